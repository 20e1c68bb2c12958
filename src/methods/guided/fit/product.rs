//! A product of mixtures, one for each block of coordinates, written out as a single mixture. Shapes
//! multiply across blocks, so a joint fit needs points for each combination of them. Here every point
//! teaches every block.

use std::sync::Arc;

use rand_pcg::Pcg64;

use super::dependence::Block;
use super::mixture::{Growth, Training};
use crate::methods::guided::heuristics::Heuristics;
use crate::numeric::weights::{self, effective_size};
use crate::proposal::component::{Piece, normalise};
use crate::proposal::{BlockMixture, Component, Mixture, offsets};

/// The points by which a combination is taken to be as common as independence has it.
const PRIOR_POINTS: f64 = 6.0;
/// Of EM, beyond a joint fit's. A block has few coordinates, so they cost little and do not overfit.
const EXTRA_STEPS: usize = 4;
/// Splits take this part of the components before the peaks have their turn.
const ROOM_FOR_PEAKS: usize = 8;
/// The log of how far a peak must stand above the product, and its Gaussian above one block's mixture,
/// for that block to lack it. Any fit is up to about half of this too low at a peak.
const STANDING_OUT: f64 = 2.5;
/// The least and the most weight of a peak's piece, whose mass is known only roughly.
const PEAK_WEIGHTS: (f64, f64) = (1e-3, 0.05);

/// The points in one block's coordinates.
struct View<'a> {
    axes: &'a [usize],
    points: Vec<f64>,
    periodic: Vec<bool>,
}

/// The mixture of one block.
struct Factor {
    pieces: Vec<Arc<Piece>>,
    /// For each point, its component; and the mass of each component's points.
    owners: Vec<usize>,
    masses: Vec<f64>,
}

/// Each of the `peaks` weighs its share of the mass, and the heaviest is first. `None` if a block has no fit.
pub fn fit(
    training: Training,
    blocks: &[Block],
    peaks: &[Component],
    heuristics: &Heuristics,
    generator: &mut Pcg64,
) -> Option<Mixture> {
    let views = Vec::from_iter(blocks.iter().map(|axes| View::new(training, axes)));
    let most = heuristics.most_products;
    let start = |view| Growth::new(View::training(view, training), most, heuristics);
    let mut growths = views.iter().map(start).collect::<Option<Vec<_>>>()?;
    let mut extras = vec![Vec::new(); views.len()];
    grow(&mut growths, &extras, most / ROOM_FOR_PEAKS, generator);
    let fitted = Vec::from_iter(growths.iter().map(|own| own.components().cloned().collect()));
    extras = lacking(&views, fitted, peaks, most / 2);
    grow(&mut growths, &extras, 3 * most / 4, generator);
    let steps = heuristics.polishing_steps + EXTRA_STEPS;
    let finish =
        |(growth, more): (Growth, _)| growth.finish(more, steps).into_mixture(heuristics.freedom);
    let mut mixtures = Vec::from_iter(growths.into_iter().zip(extras).map(finish));
    // EM drops the pieces that have next to no points, which may be for want of a piece.
    let fitted = mixtures.iter().map(|own| own.components.clone()).collect();
    for (mixture, mut more) in mixtures.iter_mut().zip(lacking(&views, fitted, peaks, most)) {
        mixture.components.append(&mut more);
    }
    let factor = |(view, mixture)| Factor::new(view, mixture, training.weights, heuristics);
    let factors = Vec::from_iter(views.iter().zip(mixtures).map(factor));
    Some(multiply(training, &factors, heuristics.freedom))
}

/// Splits where that gains most for the combinations that it adds, up to `most` of those.
fn grow(growths: &mut [Growth], extras: &[Vec<Component>], most: usize, generator: &mut Pcg64) {
    loop {
        let sizes =
            growths.iter().zip(extras).map(|(own, more)| own.components().len() + more.len());
        let sizes = Vec::from_iter(sizes);
        let open = (0..sizes.len()).filter(|&at| has_room(&sizes, at, most));
        let scored = open.filter_map(|at| Some((growths[at].urgency()? * sizes[at] as f64, at)));
        let Some((_, at)) = scored.max_by(|a, b| a.0.total_cmp(&b.0)) else { return };
        growths[at].split(generator);
    }
}

/// Whether the block `at` may have another piece.
fn has_room(sizes: &[usize], at: usize, most: usize) -> bool {
    sizes.iter().product::<usize>() / sizes[at] * (sizes[at] + 1) <= most
}

/// For each block, the pieces for the peaks that it alone lacks, up to `most` combinations. A term that the
/// data do not need has a host of narrow peaks, too light for splits to find.
fn lacking(
    views: &[View],
    mut fitted: Vec<Vec<Component>>,
    peaks: &[Component],
    most: usize,
) -> Vec<Vec<Component>> {
    let before = Vec::from_iter(fitted.iter().map(Vec::len));
    for peak in peaks {
        let pieces = views.iter().map(|view| peak.marginal(view.axes));
        let Some(mut pieces) = pieces.collect::<Option<Vec<_>>>() else { continue };
        let own = |at: usize| views[at].log_density(&fitted[at], &pieces[at].mean);
        let heights = Vec::from_iter((0..views.len()).map(own));
        let log_ratio = libm::log(peak.weight) - peak.log_volume() - heights.iter().sum::<f64>();
        let lead = |at: usize| -pieces[at].log_volume() - heights[at];
        let Some(at) = (0..views.len()).max_by(|&a, &b| lead(a).total_cmp(&lead(b))) else { break };
        let rest = (0..views.len()).filter(|&other| other != at).map(lead).fold(0.0, f64::max);
        let sizes = Vec::from_iter(fitted.iter().map(Vec::len));
        if log_ratio.min(lead(at) - rest) > STANDING_OUT && has_room(&sizes, at, most) {
            let weight = libm::exp(log_ratio - lead(at)).clamp(PEAK_WEIGHTS.0, PEAK_WEIGHTS.1);
            fitted[at].push(Component { weight, ..pieces.swap_remove(at) });
        }
    }
    fitted.into_iter().zip(before).map(|(mut all, count)| all.split_off(count)).collect()
}

/// With each combination weighed by the points that it has.
fn multiply(training: Training, factors: &[Factor], freedom: f64) -> Mixture {
    let count = factors.iter().map(|own| own.pieces.len()).product();
    let mut seen = vec![0.0; count];
    for (row, weight) in training.weights.iter().enumerate() {
        seen[factors.iter().rfold(0, |cell, own| cell * own.masses.len() + own.owners[row])] +=
            weight;
    }
    let prior = PRIOR_POINTS / effective_size(training.weights);
    let combine = |(mut cell, seen): (usize, f64)| {
        let (mut pieces, mut expected) = (Vec::new(), 1.0);
        for factor in factors {
            let at = cell % factor.pieces.len();
            pieces.push(factor.pieces[at].clone());
            (expected, cell) = (expected * factor.masses[at], cell / factor.pieces.len());
        }
        let whole = Component::product(pieces);
        Component { weight: whole.weight * (seen + prior) / (expected + prior), ..whole }
    };
    let mut components = Vec::from_iter(seen.into_iter().enumerate().map(combine));
    normalise(&mut components, 1.0);
    Mixture { freedom, components, periodic: training.periodic.to_vec() }
}

impl<'a> View<'a> {
    fn new(training: Training, axes: &'a [usize]) -> Self {
        let rows = training.points.chunks(training.periodic.len());
        let points = rows.flat_map(|row| axes.iter().map(|&axis| row[axis])).collect();
        Self { axes, points, periodic: axes.iter().map(|&axis| training.periodic[axis]).collect() }
    }

    fn training<'b>(&'b self, whole: Training<'b>) -> Training<'b> {
        Training { points: &self.points, periodic: &self.periodic, ..whole }
    }

    /// Of these pieces as Gaussians, but for d log √2π.
    fn log_density(&self, pieces: &[Component], point: &[f64]) -> f64 {
        let term = |piece: &Component| {
            let squares = piece.squared_length(&offsets(point, &piece.mean, &self.periodic));
            libm::log(piece.weight) - piece.log_volume() - 0.5 * squares
        };
        weights::normalise(&Vec::from_iter(pieces.iter().map(term))).1
    }
}

impl Factor {
    fn new(view: &View, mut mixture: Mixture, weights: &[f64], heuristics: &Heuristics) -> Self {
        let assessed = BlockMixture::assess_rows(&mixture, &view.points);
        let owners = Vec::from_iter(assessed.into_iter().map(|(_, owner)| owner));
        let mut masses = vec![0.0; mixture.components.len()];
        owners.iter().zip(weights).for_each(|(&owner, weight)| masses[owner] += weight);
        super::even_out(&mut mixture.components, heuristics.even_share);
        let piece = |component| Arc::new(Piece { axes: view.axes.to_vec(), component });
        Self { pieces: mixture.components.into_iter().map(piece).collect(), owners, masses }
    }
}
