//! From scattered starts to chains in the bulk of the density, with a guide and a trajectory that suit
//! it. Each window of trajectories is followed by a fit to its points.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::DVector;

use super::approach::{self, Walker};
use super::arrow::{Arrow, Placing, dot};
use super::ensemble::{Chain, Ensemble, Landing};
use super::fit::{Layout, Observation};
use super::scale::Scale;
use super::{Budget, CHAINS};
use crate::api::error::Result;
use crate::methods::guided::heuristics::MANY_DIMENSIONS;
use crate::numeric::order::median;
use crate::runtime::density::Density;

const FIRST_STRIDE: f64 = 0.1;
/// Trajectories in a window, and those at its start whose points are not fitted to.
const WINDOW: (usize, usize) = (12, 2);
/// The least windows, in which the guide gets to follow the scales, and the most.
const WINDOWS: Range<usize> = 4..60;
const MOST_LEAPS: usize = 256;
const ACCEPTANCE: f64 = 0.85;
/// A quarter of an orbit under the guide renews a chain. Jitter shortens it on average.
const QUARTER_TURN: f64 = 1.3 * FRAC_PI_2;
/// The standard errors by which no summary may shift in a window.
const LEAST_SHIFT: f64 = 3.0;
/// The correlation across a window at which the chains still remember too much.
const MOST_MEMORY: f64 = 0.5;
/// The factor by which a trajectory's duration changes, once the guide has settled.
const LITTLE_CHANGE: Range<f64> = 0.7..1.4;
/// How many times as far out scouts go, once no spread of the positions is over `SCOUTED`.
const REACH: Range<f64> = 1.5..2.5;
const SCOUTED: f64 = 3.0;
/// The standard deviation of a scale's logarithm from which its neck may hold mass, and how far down that
/// scouts go: to where a ten-thousandth is left.
const LOOSE_SCALE: f64 = 0.17;
const DEPTH: Range<f64> = 1.0..8.0;
/// By how many nats, and how many more for each coordinate, a scout may fall short and still be fitted to.
/// Further out there is no mass, or else the guide gets there in a later window.
const LOST: (f64, f64) = (15.0, 0.2);
/// The spread of a position past which chance does not explain it, and its tails may be heavy.
const UNRULY: f64 = 1.12;
/// How often the last stride may be shortened, and by what.
const SHORTENINGS: (usize, f64) = (4, 0.65);
/// The [`flare`] under which a dense guide is several times as fast. Groups under a scale that only they
/// inform give about 0.5 or more, and coefficients under a noise scale about 0.05.
const LEAST_FLARE: f64 = 0.25;
/// The most that a trajectory takes under a guide that fits.
const FEW_LEAPS: usize = 4;

/// How far the warm-up has come.
pub struct Tuning {
    duration: f64,
    /// What the stride is shortened by, for the divergences of earlier draws.
    caution: f64,
    pub leaps: usize,
    pub windows: usize,
    pub has_settled: bool,
    /// Whether it stopped early, for a dense guide to take over.
    pub is_needless: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            duration: QUARTER_TURN,
            caution: 1.0,
            leaps: 0,
            windows: 0,
            has_settled: false,
            is_needless: false,
        }
    }
}

/// Chains near the bulk, with a first guide. The layout gets its scales there.
pub fn start<'a>(density: &'a Density<'a>, layout: &mut Layout) -> Result<Ensemble<'a>> {
    let (dimension, mut generator) = (density.dimension(), density.run.generator(1));
    let walkers = approach::walkers(density, &mut generator)?;
    let usual = |row: fn(&Walker) -> &[f64]| {
        Vec::from_iter((0..dimension).map(|axis| median(walkers.iter().map(|own| row(own)[axis]))))
    };
    let (centre, lengths) = (usual(|own| &own.point), usual(|own| &own.lengths));
    let scales = layout.scale_axes.iter().filter_map(|&axis| Scale::new(density, axis, &centre));
    layout.scales = scales.map(Arc::new).collect();
    let chain = |own: Walker| Chain::at(own.point, own.slope, own.log_density, FIRST_STRIDE);
    let arrow = Arrow::diagonal(&layout.head, centre, lengths);
    Ok(Ensemble::new(density, arrow, walkers.into_iter().map(chain).collect(), generator))
}

impl Tuning {
    /// Until the chains are steady, or on from there.
    pub fn run(&mut self, ensemble: &mut Ensemble, layout: &Layout, budget: Budget) -> Result<()> {
        if self.windows == 0 {
            let observations = ensemble.observe(&ensemble.chains)?;
            if !observations.is_empty() {
                ensemble.adopt(layout.fit(&observations, observations.len(), &[]));
            }
        }
        let mut steady = 0;
        loop {
            ensemble.density.run.progress("warming up", 1.0 - 0.85_f64.powi(self.windows as i32));
            steady = if self.window(ensemble, layout)? { steady + 1 } else { 0 };
            self.has_settled = self.windows >= WINDOWS.start && steady >= 2;
            self.is_needless = budget.is_tentative && self.favours_a_dense_guide(ensemble, layout);
            if self.is_needless {
                return Ok(());
            }
            if self.windows + 1 == WINDOWS.start || self.has_settled {
                let points = ensemble.chains.iter().flat_map(|chain| &chain.point);
                ensemble.density.check_precision(&Vec::from_iter(points.copied()))?;
            }
            if self.has_settled || self.windows >= WINDOWS.end || budget.is_used(0.4) {
                break;
            }
        }
        if budget.is_tentative && !self.has_settled {
            self.leaps = leaps_in(self.duration, usual_stride(ensemble));
            return Ok(());
        }
        self.leaps = fix_stride(ensemble, self.duration, self.caution)?;
        Ok(())
    }

    /// Where there is no funnel. In few dimensions that is settled as soon as the guide follows the head,
    /// and in more only if trajectories are long, as correlations make them.
    fn favours_a_dense_guide(&self, ensemble: &Ensemble, layout: &Layout) -> bool {
        let is_in_question = match ensemble.density.dimension() <= MANY_DIMENSIONS {
            true => self.windows == WINDOWS.start / 2,
            false => {
                self.has_settled && leaps_in(self.duration, usual_stride(ensemble)) > FEW_LEAPS
            }
        };
        is_in_question && flare(ensemble, layout) < LEAST_FLARE
    }

    pub fn take_more_care(&mut self) {
        self.caution *= SHORTENINGS.1;
    }

    /// Returns whether the chains and the guide stayed about as they were.
    fn window(&mut self, ensemble: &mut Ensemble, layout: &Layout) -> Result<bool> {
        let (before, mut observations) = (summaries(ensemble, layout), Vec::new());
        // Far from the bulk, a new fit gains more than a long trajectory.
        let most = 4 + 2 * self.windows.pow(2);
        for flight in 0..WINDOW.0 {
            let leaps = leaps_in(self.duration, usual_stride(ensemble));
            let landings = ensemble.fly(1.0, leaps.min(most))?;
            ensemble.chains.iter_mut().zip(landings).for_each(|(chain, own)| adapt(chain, own));
            if flight >= WINDOW.1 {
                observations.append(&mut ensemble.observe(&ensemble.chains)?);
            }
        }
        let (after, usual) = (summaries(ensemble, layout), observations.len());
        self.windows += 1;
        if usual == 0 {
            return Ok(false);
        }
        if self.duration < SCOUTED * QUARTER_TURN && self.windows > 1 {
            observations.append(&mut scout(ensemble, layout)?);
        }
        let necks = Vec::from_iter(ensemble.necks.iter().map(|neck| neck.0));
        ensemble.adopt(layout.fit(&observations, usual, &necks));
        let spreads = spreads(ensemble, layout, &observations[..usual]);
        let is_unruly = |axis: &usize| spreads[*axis] > UNRULY || layout.head.contains(axis);
        ensemble.unruly = (0..ensemble.density.dimension()).filter(is_unruly).collect();
        let duration = QUARTER_TURN * spreads.into_iter().fold(1.0, f64::max);
        let change = duration / std::mem::replace(&mut self.duration, duration);
        Ok(LITTLE_CHANGE.contains(&change) && before.iter().zip(&after).all(is_steady))
    }
}

/// Points in the head's tails, and far down the neck of any scale that may have one, so that the guide
/// holds where no chain has been yet.
fn scout(ensemble: &mut Ensemble, layout: &Layout) -> Result<Vec<Observation>> {
    let (arrow, chains) = (&ensemble.arrow, &ensemble.chains);
    let across = |range: Range<f64>, at: usize| {
        range.start + (range.end - range.start) * at as f64 / CHAINS as f64
    };
    let floor = median(chains.iter().map(|own| own.log_mass(&layout.head)))
        - LOST.0
        - LOST.1 * ensemble.density.dimension() as f64;
    let survivors = |head: &dyn Fn(usize, &Chain) -> DVector<f64>| -> Result<Vec<Chain>> {
        Ok(ensemble
            .scouts(head)?
            .into_iter()
            .filter(|own| own.log_mass(&layout.head) > floor)
            .collect())
    };
    let mut found = survivors(&|at, chain| {
        &arrow.centre + (arrow.head_of(&chain.point) - &arrow.centre) * across(REACH, at)
    })?;
    let mut necks = Vec::new();
    for scale in &layout.scales {
        let (logs, slopes): (Vec<_>, Vec<_>) =
            chains.iter().map(|own| scale.log(own.point[scale.axis])).unzip();
        if moments(&logs).1.sqrt() < LOOSE_SCALE
            && ensemble.necks.iter().all(|own| own.0 != scale.axis)
        {
            continue;
        }
        // A scale's mass lingers below it, and a precision's above.
        for way in [-1.0, 1.0] {
            found.append(&mut survivors(&|at, chain| {
                let mut point = chain.point.clone();
                point[scale.axis] = scale.raised(point[scale.axis], way * across(DEPTH, at));
                arrow.head_of(&point)
            })?);
        }
        necks.push((scale.axis, median(slopes).max(1.0).recip()));
    }
    ensemble.necks = necks;
    ensemble.observe(&found)
}

/// The variance of a coordinate's log scale among the chains, summed over the coordinates: the nats that
/// a guide of fixed scales would lose.
fn flare(ensemble: &Ensemble, layout: &Layout) -> f64 {
    let dimension = ensemble.density.dimension();
    let (mut point, mut placing) = (vec![0.0; dimension], Placing::new(dimension));
    let mut logs = vec![Vec::new(); dimension];
    for chain in &ensemble.chains {
        ensemble.arrow.to_point(&chain.position, &mut point, &mut placing);
        logs.iter_mut().zip(&placing.scales).for_each(|(own, &scale)| own.push(libm::log(scale)));
    }
    // No child varies more than the head's scales do, so anything beyond that is noise of the fit.
    let variance = |scale: &Arc<Scale>| {
        let log = |chain: &Chain| scale.log(chain.point[scale.axis]).0;
        moments(&Vec::from_iter(ensemble.chains.iter().map(log))).1
    };
    let most = layout.scales.iter().map(variance).sum::<f64>();
    logs.iter().map(|own| moments(own).1.min(most)).sum()
}

/// Each chain has a stride of its own for now, so that none stays stuck where it started.
fn adapt(chain: &mut Chain, landing: Landing) {
    let change = match landing {
        // A little all the same, since what looks like a wall may be an overflow.
        Landing::Walled => -0.1,
        Landing::Flown(0.99..) => 0.3,
        _ => landing.chance() - ACCEPTANCE,
    };
    chain.stride = (chain.stride * libm::exp(change)).min(QUARTER_TURN);
}

fn leaps_in(duration: f64, stride: f64) -> usize {
    ((duration / stride).ceil() as usize).min(MOST_LEAPS)
}

fn usual_stride(ensemble: &Ensemble) -> f64 {
    median(ensemble.chains.iter().map(|chain| chain.stride))
}

/// Gives all the chains one stride, at which none diverges. Returns the leaps.
fn fix_stride(ensemble: &mut Ensemble, duration: f64, caution: f64) -> Result<usize> {
    let (mut stride, mut leaps) = (caution * usual_stride(ensemble), 0);
    for _ in 0..=SHORTENINGS.0 {
        leaps = leaps_in(duration, stride);
        let fitting = stride.min(duration / leaps as f64);
        ensemble.chains.iter_mut().for_each(|chain| chain.stride = fitting);
        let landings = (0..WINDOW.0 / 2).map(|_| ensemble.fly(1.0, leaps));
        let mut landings = landings.collect::<Result<Vec<_>>>()?.concat();
        landings.retain(|&own| own != Landing::Walled);
        let accepted = landings.iter().map(|own| own.chance()).sum::<f64>();
        if !landings.contains(&Landing::Diverged)
            && accepted > (ACCEPTANCE - 0.15) * landings.len() as f64
        {
            break;
        }
        stride = SHORTENINGS.1 * fitting;
    }
    Ok(leaps)
}

/// What mixes slowest, for each chain: the log density, the head, and each other parameter's mean.
fn summaries(ensemble: &Ensemble, layout: &Layout) -> Vec<Vec<f64>> {
    let each = |value: &dyn Fn(&Chain) -> f64| Vec::from_iter(ensemble.chains.iter().map(value));
    let head = layout.head.iter().map(|&axis| each(&|chain| chain.point[axis]));
    let groups =
        layout.groups.iter().map(|own| each(&|chain| moments(&chain.point[own.clone()]).0));
    [each(&|chain| chain.log_density)].into_iter().chain(head).chain(groups).collect()
}

/// Whether a summary has kept its mean, while the chains forgot their values of it.
fn is_steady((before, after): (&Vec<f64>, &Vec<f64>)) -> bool {
    let changes = Vec::from_iter(before.iter().zip(after).map(|(before, after)| after - before));
    let (shift, scatter) = moments(&changes);
    shift * shift * changes.len() as f64 <= LEAST_SHIFT * LEAST_SHIFT * scatter
        && scatter >= (1.0 - MOST_MEMORY) * (moments(before).1 + moments(after).1)
}

/// The standard deviation of the positions along each coordinate, and then each long parameter's mean.
fn spreads(ensemble: &Ensemble, layout: &Layout, observations: &[Observation]) -> Vec<f64> {
    let dimension = ensemble.density.dimension();
    let (mut position, mut placing) = (vec![0.0; dimension], Placing::new(dimension));
    let mut sums = vec![[0.0; 2]; dimension + layout.groups.len()];
    for Observation { point, .. } in observations {
        ensemble.arrow.to_position(point, &mut position, &mut placing);
        let means = layout
            .groups
            .iter()
            .map(|own| position[own.clone()].iter().sum::<f64>() / (own.len() as f64).sqrt());
        for (sums, w) in sums.iter_mut().zip(position.iter().copied().chain(means)) {
            *sums = [sums[0] + w, sums[1] + w * w];
        }
    }
    let count = observations.len() as f64;
    let variances = sums.iter().map(|[sum, squares]| squares / count - (sum / count).powi(2));
    variances.map(f64::sqrt).collect()
}

/// The mean and the variance.
pub fn moments(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let offsets = Vec::from_iter(values.iter().map(|x| x - mean));
    (mean, dot(&offsets, &offsets) / values.len() as f64)
}
