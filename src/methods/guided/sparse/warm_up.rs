//! From scattered starts to chains in the bulk of the density, with a guide and a trajectory that suit
//! it. Each window of trajectories is followed by a fit to its points.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::arrow::{Arrow, dot};
use super::ensemble::{Chain, Ensemble, Landing};
use super::feature::Feature;
use super::fit::{Layout, Observation};
use super::{Budget, CHAINS};
use crate::api::error::Result;
use crate::methods::guided::outcome::empty;
use crate::numeric::weights::NEGLIGIBLE;
use crate::runtime::density::Density;
use crate::runtime::start;

/// Each chain starts at the widest of these shares of the priors' width that is not hopeless.
const SPREADS: [f64; 4] = [1.0, 0.3, 0.1, 0.01];
/// Hopeless is this many nats for each coordinate under the narrowest.
const HOPELESS: f64 = 10.0;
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
/// The nats for each coordinate by which a scout may fall short, and its slope still show the way back.
const LOST: f64 = 100.0;
/// The spread of a position past which chance does not explain it, and its tails may be heavy.
const UNRULY: f64 = 1.12;
/// How often the last stride may be shortened, and by what.
const SHORTENINGS: (usize, f64) = (4, 0.65);

/// How far the warm-up has come.
pub struct Tuning {
    duration: f64,
    /// What the stride is shortened by, for the divergences of earlier draws.
    caution: f64,
    pub leaps: usize,
    pub windows: usize,
    pub has_settled: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { duration: QUARTER_TURN, caution: 1.0, leaps: 0, windows: 0, has_settled: false }
    }
}

/// Chains at scattered points and at any that the caller gave, with a first guide.
pub fn start<'a>(density: &'a Density<'a>, layout: &Layout) -> Result<Ensemble<'a>> {
    let (dimension, mut generator) = (density.dimension(), density.run.generator(1));
    let mut points = Vec::from_iter(start::chosen(density)?.into_iter().map(|given| given.0));
    points.truncate(CHAINS / 2);
    points.append(&mut scattered(density, CHAINS - points.len(), &mut generator)?);
    let points = Vec::from_iter(points.iter().cycle().take(CHAINS).flatten().copied());
    if points.is_empty() {
        return Err(empty(density.run));
    }
    let found = density.differentiate(&points)?;
    let rows = points.chunks(dimension).zip(found.gradient.chunks(dimension));
    let chains = Vec::from_iter(rows.zip(found.log_density).map(|((point, slope), value)| {
        Chain::at(point.to_vec(), slope.to_vec(), value, FIRST_STRIDE)
    }));
    let mut ensemble =
        Ensemble::new(density, Arrow::identity(&layout.head, dimension), chains, generator);
    let observations = ensemble.observe(&ensemble.chains)?;
    if !observations.is_empty() {
        ensemble.adopt(layout.fit(&observations, observations.len()));
    }
    Ok(ensemble)
}

/// Up to `count` points with some density.
fn scattered(density: &Density, count: usize, generator: &mut Pcg64) -> Result<Vec<Vec<f64>>> {
    let dimension = density.dimension();
    let normals: Vec<f64> =
        (0..count * dimension).map(|_| generator.sample(StandardNormal)).collect();
    let shrunk = |row: &[f64], spread: f64| Vec::from_iter(row.iter().map(|z| spread * z));
    let values = SPREADS.iter().map(|&spread| density.evaluate_afar(&shrunk(&normals, spread)));
    let values = values.collect::<Result<Vec<_>>>()?;
    let widest = |(at, row): (usize, &[f64])| {
        let floor = (values[SPREADS.len() - 1][at] - HOPELESS * dimension as f64).max(NEGLIGIBLE);
        Some(shrunk(row, SPREADS[values.iter().position(|own| own[at] > floor)?]))
    };
    Ok(normals.chunks(dimension).enumerate().filter_map(widest).collect())
}

impl Tuning {
    /// Until the chains are steady, or on from there.
    pub fn run(&mut self, ensemble: &mut Ensemble, layout: &Layout, budget: Budget) -> Result<()> {
        let mut steady = 0;
        loop {
            ensemble.density.run.progress("warming up", 1.0 - 0.85_f64.powi(self.windows as i32));
            steady = if self.window(ensemble, layout)? { steady + 1 } else { 0 };
            self.has_settled = self.windows >= WINDOWS.start && steady >= 2;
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
            let scouts = scout(ensemble, layout)?;
            observations.append(&mut ensemble.observe(&scouts)?);
        }
        ensemble.adopt(layout.fit(&observations, usual));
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
fn scout(ensemble: &mut Ensemble, layout: &Layout) -> Result<Vec<Chain>> {
    let (arrow, chains) = (&ensemble.arrow, &ensemble.chains);
    let across = |range: Range<f64>, at: usize| {
        range.start + (range.end - range.start) * at as f64 / CHAINS as f64
    };
    let mut scouts = ensemble.scouts(|at, chain| {
        &arrow.centre + (arrow.head_of(&chain.point) - &arrow.centre) * across(REACH, at)
    })?;
    let is_loose = |own: &&Feature| {
        let logs = Vec::from_iter(chains.iter().map(|chain| own.at(&chain.point).0));
        own.is_a_log()
            && (moments(&logs).1.sqrt() > LOOSE_SCALE || ensemble.loose.contains(&own.axis))
    };
    let loose = Vec::from_iter(layout.candidates.iter().filter(is_loose));
    for scale in &loose {
        scouts.append(&mut ensemble.scouts(|at, chain| {
            let mut point = chain.point.clone();
            point[scale.axis] = scale.lowered(&point, across(DEPTH, at));
            arrow.head_of(&point)
        })?);
    }
    let lowest = chains.iter().map(|chain| chain.log_ratio).fold(f64::INFINITY, f64::min);
    let floor = lowest - LOST * ensemble.density.dimension() as f64;
    scouts.retain(|scout| scout.log_ratio > floor);
    ensemble.loose = loose.iter().map(|scale| scale.axis).collect();
    Ok(scouts)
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
    let mut strides = Vec::from_iter(ensemble.chains.iter().map(|chain| chain.stride));
    *strides.select_nth_unstable_by(CHAINS / 2, f64::total_cmp).1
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
    let [mut position, mut scales] = [(); 2].map(|()| vec![0.0; dimension]);
    let mut sums = vec![[0.0; 2]; dimension + layout.groups.len()];
    for Observation { point, .. } in observations {
        ensemble.arrow.to_position(point, &mut position, &mut scales);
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
