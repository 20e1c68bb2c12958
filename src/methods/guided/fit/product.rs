//! A product of mixtures, one for each block of coordinates, written out as a single mixture. Shapes
//! multiply across blocks, so a joint fit needs points for each combination of them. Here every point
//! teaches every block.

use std::sync::Arc;

use rand_pcg::Pcg64;

use super::dependence::Block;
use super::{Training, mixture};
use crate::methods::guided::heuristics::Heuristics;
use crate::numeric::weights::effective_size;
use crate::proposal::component::{Piece, normalise};
use crate::proposal::{BlockMixture, Component, Mixture};

/// The points by which a combination is taken to be as common as independence has it.
const PRIOR_POINTS: f64 = 6.0;
/// Of EM, beyond a joint fit's. A block has few coordinates, so they cost little and do not overfit.
const EXTRA_STEPS: usize = 4;

/// The mixture of one block.
struct Factor {
    pieces: Vec<Arc<Piece>>,
    /// For each point, its component; and the mass of each component's points.
    owners: Vec<usize>,
    masses: Vec<f64>,
}

/// `None` if a block has no fit.
pub fn fit(
    training: Training,
    blocks: &[Block],
    heuristics: &Heuristics,
    generator: &mut Pcg64,
) -> Option<Mixture> {
    let (mut blocks, mut factors, mut count) = (Vec::from_iter(blocks), Vec::new(), 1);
    // The largest comes last, and gets what the others leave.
    blocks.sort_by_key(|block| block.len());
    for (done, block) in blocks.iter().enumerate() {
        let share = ((heuristics.most_products / count) as f64)
            .powf(((blocks.len() - done) as f64).recip());
        let factor = Factor::fit(training, block, share as usize, heuristics, generator)?;
        count *= factor.pieces.len();
        factors.push(factor);
    }
    let mut seen = vec![0.0; count];
    for (row, weight) in training.weights.iter().enumerate() {
        seen[factors.iter().rfold(0, |cell, own| cell * own.masses.len() + own.owners[row])] +=
            weight;
    }
    let prior = PRIOR_POINTS / effective_size(training.weights);
    let combine = |(mut cell, seen): (usize, f64)| {
        let (mut pieces, mut expected) = (Vec::new(), 1.0);
        for factor in &factors {
            let at = cell % factor.pieces.len();
            pieces.push(factor.pieces[at].clone());
            (expected, cell) = (expected * factor.masses[at], cell / factor.pieces.len());
        }
        let whole = Component::product(pieces);
        Component { weight: whole.weight * (seen + prior) / (expected + prior), ..whole }
    };
    let mut components = Vec::from_iter(seen.into_iter().enumerate().map(combine));
    normalise(&mut components, 1.0);
    Some(Mixture { freedom: heuristics.freedom, components, periodic: training.periodic.to_vec() })
}

impl Factor {
    fn fit(
        training: Training,
        axes: &[usize],
        most: usize,
        heuristics: &Heuristics,
        generator: &mut Pcg64,
    ) -> Option<Self> {
        let rows = training.points.chunks(training.periodic.len());
        let points = Vec::from_iter(rows.flat_map(|row| axes.iter().map(|&axis| row[axis])));
        let periodic = Vec::from_iter(axes.iter().map(|&axis| training.periodic[axis]));
        let own = Training { points: &points, periodic: &periodic, ..training };
        let mut mixture = mixture::fit(own, most, heuristics, generator)?;
        for _ in 0..EXTRA_STEPS {
            mixture = mixture::refit(own, &mixture, heuristics);
        }
        let assessed = BlockMixture::assess_rows(&mixture, &points);
        let owners = Vec::from_iter(assessed.into_iter().map(|(_, owner)| owner));
        let mut masses = vec![0.0; mixture.components.len()];
        owners.iter().zip(training.weights).for_each(|(&owner, weight)| masses[owner] += weight);
        super::even_out(&mut mixture.components, heuristics.even_share);
        let piece = |component| Arc::new(Piece { axes: axes.to_vec(), component });
        Some(Self { pieces: mixture.components.into_iter().map(piece).collect(), owners, masses })
    }
}
