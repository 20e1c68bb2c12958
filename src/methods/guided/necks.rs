//! Dives down the necks of funnels, which no local move follows far: a scale is stepped towards
//! zero, and each other coordinate is drawn again from a parabola through its conditional density.
//! What the divers find is only fitted to, so this need not be exact.

use std::ops::Range;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::context::Context;
use super::coverage::Coverage;
use super::estimate::Estimate;
use super::fit::Fit;
use super::shapes::Shapes;
use crate::api::error::Result;
use crate::backend::walk::{Base, Particles, Step, evaluations};
use crate::numeric::order::median;
use crate::numeric::weights::resample;
use crate::proposal::Guide;
use crate::proposal::component::dot;

/// Coordinates that are tried after one pilot run.
const MOST_NECKS: usize = 4;
/// The most steps of a dive, each of about a standard deviation of the scale's coordinate.
const DEPTH: usize = 6;
/// In few dimensions, a scale that is fixed to within this share of its prior's width has no neck.
const LEAST_WIDTH: f64 = 0.25;
/// The rise in log density over a standard deviation that suggests one. A skew gives at most 1.
const LEAST_RISE: f64 = 1.5;
/// The draws that measure it.
const SURVEYED: usize = 2048;
/// The loss in log mass at which a diver is out of the running.
const LOST: f64 = 9.0;

/// The divers at each depth, and a rough share of the mass that they found beyond the guide.
#[derive(Default)]
pub struct Soundings {
    pub divers: Particles,
    pub share: f64,
    pub axes: Vec<usize>,
}

/// The divers at one depth.
struct Level {
    axis: usize,
    /// Of all that set out, the share of the mass that each stands for.
    mass: f64,
    rows: Range<usize>,
}

/// From these draws of the density. Divers that come back within the steps of `release` do not count:
/// chains that take those steps leave the neck, and so they enter it as they should.
pub fn sound(
    context: &mut Context,
    estimate: &Estimate,
    coverage: &Coverage,
    draws: &Particles,
    release: &[Step],
) -> Result<Soundings> {
    let (divers, levels) = dive(context, estimate, draws)?;
    let beyond = |divers: &Particles| {
        let share_at = |level: &Level| {
            let outliers = coverage.outliers(&divers.select(&Vec::from_iter(level.rows.clone())));
            level.mass * (outliers as f64 - 2.0 * (outliers as f64).sqrt())
        };
        let necks = levels.chunk_by(|a, b| a.axis == b.axis);
        Vec::from_iter(necks.map(|own| (own[0].axis, own.iter().map(share_at).fold(0.0, f64::max))))
    };
    let (mut shares, tolerated) = (beyond(&divers), context.heuristics.tolerated_share);
    let cost = evaluations(release) * divers.len();
    if shares.iter().any(|(_, share)| *share > tolerated) && context.affordable(cost, 0.5) == cost {
        let mut released = divers.clone();
        estimate.bridge.shapes.walk(context, Base::Guide, 1.0, release, &mut released)?;
        shares = beyond(&released);
    }
    let axes = shares.iter().filter(|(_, share)| *share > tolerated).map(|(axis, _)| *axis);
    Ok(Soundings { divers, share: shares.iter().map(|own| own.1).sum(), axes: axes.collect() })
}

fn dive(
    context: &mut Context,
    estimate: &Estimate,
    draws: &Particles,
) -> Result<(Particles, Vec<Level>)> {
    let (Shapes { guide, scales, .. }, dimension) = (&estimate.bridge.shapes, context.dimension());
    let (mut found, mut levels) = (Particles::default(), Vec::new());
    let cost = 3 * dimension * DEPTH * MOST_NECKS;
    let count = context.affordable(context.heuristics.divers * cost, 0.1) / cost;
    if dimension < 4 || count < 8 || draws.is_empty() {
        return Ok((found, levels));
    }
    let mut necks =
        Vec::from_iter(Fit::hubs(&estimate.fitted).iter().map(|hub| (hub.axis, hub.narrowing)));
    let mut others = suspects(context, draws, scales);
    others.retain(|other| necks.iter().all(|neck| neck.0 != other.0));
    necks.append(&mut others);
    for (axis, direction) in necks.into_iter().take(MOST_NECKS) {
        let divers = draws.resampled(count, context.generator.random());
        let mut dive = Dive::new(divers, scales);
        let surface = dive.sweep(context, guide, axis)?;
        for _ in 0..DEPTH {
            let step = direction * 0.8 * scales[axis].min(2.0);
            dive.divers.points.iter_mut().skip(axis).step_by(dimension).for_each(|z| *z += step);
            // A shift keeps volumes, so each gain is an importance weight.
            let gains = Vec::from_iter(
                dive.sweep(context, guide, axis)?
                    .iter()
                    .zip(&surface)
                    .map(|(deep, high)| deep - high),
            );
            let mut deep =
                dive.divers.select(&Vec::from_iter((0..count).filter(|&row| gains[row] > -LOST)));
            if deep.len() < count / 4 {
                break;
            }
            // The median, since a sweep leaves each gain with an error of some nats.
            let mass = libm::exp(median(gains).min(0.0)) / count as f64;
            context.domain.fold_rows(&mut deep.points, dimension);
            deep.log_weight.fill(0.0);
            levels.push(Level { axis, mass, rows: found.len()..found.len() + deep.len() });
            found.append(deep);
        }
    }
    Ok((found, levels))
}

/// Coordinates that may have a neck, each with the sign of the way down it. Where the others narrow, the
/// density rises, whether the coordinate is a scale, a precision or the log of either.
fn suspects(context: &mut Context, draws: &Particles, scales: &[f64]) -> Vec<(usize, f64)> {
    let (dimension, coordinates) = (context.dimension(), context.density.coordinates());
    let rows = resample(&draws.weights(), draws.len().min(SURVEYED), context.generator.random());
    let centred = |value: &dyn Fn(usize) -> f64| {
        let mean = rows.iter().map(|&row| value(row)).sum::<f64>() / rows.len() as f64;
        Vec::from_iter(rows.iter().map(|&row| value(row) - mean))
    };
    let heights = centred(&|row| draws.log_density[row]);
    let rise_along = |axis: usize| {
        let places = centred(&|row| draws.row(row)[axis]);
        dot(&places, &heights) / (rows.len() as f64 * dot(&places, &places)).sqrt()
    };
    let open = (0..dimension).filter(|&axis| !context.periodic[axis]);
    let mut rises = Vec::from_iter(open.map(|axis| (axis, rise_along(axis))));
    rises.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    let (steep, level): (Vec<_>, Vec<_>) =
        rises.into_iter().partition(|(_, rise)| rise.abs() > LEAST_RISE);
    // A guide that has cut a neck off shows little of the rise, and makes the scale look hardly wider
    // than the 1/√(2n) to which n children fix its log.
    let least_width = LEAST_WIDTH.min((2.0 * dimension as f64).sqrt().recip());
    let is_a_scale = |axis: &usize| {
        coordinates[*axis].support == (0.0, f64::INFINITY) && scales[*axis] > least_width
    };
    let mut loose = Vec::from_iter(level.into_iter().map(|(axis, _)| axis).filter(is_a_scale));
    loose.shuffle(&mut context.generator);
    let steep = steep.into_iter().map(|(axis, rise)| (axis, rise.signum()));
    steep.chain(loose.into_iter().map(|axis| (axis, -1.0))).collect()
}

struct Dive {
    divers: Particles,
    /// Each diver's conditional scale along each coordinate, as last measured.
    widths: Vec<f64>,
}

impl Dive {
    fn new(divers: Particles, scales: &[f64]) -> Self {
        let widths =
            scales.iter().cycle().take(divers.points.len()).map(|scale| 0.5 * scale).collect();
        Self { divers, widths }
    }

    /// Draws each coordinate but `held` in turn. Returns the log density over that of the draws.
    fn sweep(&mut self, context: &mut Context, guide: &Guide, held: usize) -> Result<Vec<f64>> {
        let (dimension, count) = (context.dimension(), self.divers.len());
        let mut log_masses = vec![0.0; count];
        for axis in (0..dimension).filter(|&axis| axis != held) {
            if context.periodic[axis] {
                continue;
            }
            let mut stencils = Vec::with_capacity(3 * self.divers.points.len());
            for (row, widths) in self.divers.rows().zip(self.widths.chunks(dimension)) {
                for side in [-1.0, 0.0, 1.0] {
                    stencils.extend(row);
                    let at = stencils.len() - dimension + axis;
                    stencils[at] += side * widths[axis];
                }
            }
            for (row, values) in
                context.surrogate.evaluate(context.density, guide, &stencils)?.chunks(3).enumerate()
            {
                let (at, fall) = (row * dimension + axis, 2.0 * values[1] - values[0] - values[2]);
                if fall > 0.01 && fall.is_finite() {
                    let (top, noise) = (0.5 * (values[2] - values[0]) / fall, context.normal());
                    self.divers.points[at] +=
                        self.widths[at] * (top + noise / fall.sqrt()).clamp(-6.0, 6.0);
                    self.widths[at] /= fall.sqrt();
                    log_masses[row] += 0.5 * noise * noise - 0.5;
                }
                log_masses[row] += libm::log(self.widths[at]);
            }
        }
        self.divers.log_density =
            context.surrogate.evaluate(context.density, guide, &self.divers.points)?;
        Ok(log_masses
            .iter()
            .zip(&self.divers.log_density)
            .map(|(mass, value)| mass + value)
            .collect())
    }
}
