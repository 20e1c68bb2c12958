//! Local moves from a pilot run's particles. They owe little to the guide, so they show what it
//! lacks, and they are what the next guide is fitted to.

use rand::RngExt;

use super::context::Context;
use super::delivery::Copies;
use super::estimate::Estimate;
use super::mover::Mover;
use crate::api::error::Result;
use crate::backend::walk::{Base, Particles, Step, evaluations};
use crate::numeric::order::quantile;
use crate::numeric::weights::{effective_size, normalise, resample, truncated};

/// Interquartile ranges under the lower quartile, which leave out 0.04 % of a normal sample.
const FENCE: f64 = 2.0;
/// The fewest steps under a poor guide, whose heavy weights leave many copies of a point to be parted.
const POOR_STEPS: usize = 8;

/// Up to `size` copies of the pilot run's particles, and the independent points that they are
/// worth. Light components get more than their share, so that tails are fitted as well as the
/// bulk. If the pilot fell far short of the effective size `wanted`, older points make up the rest.
pub fn starts(
    context: &mut Context,
    estimate: &Estimate,
    older: &Particles,
    wanted: f64,
    size: f64,
) -> Result<(Particles, f64)> {
    let mut particles = estimate.sample.particles.clone();
    let weights = truncated(particles.weights());
    particles.log_weight = weights.iter().map(|&weight| libm::log(weight)).collect();
    let mut worth = effective_size(&weights);
    // With no modes to weigh, points that have been moved all along are better than capped weights.
    let share = if estimate.is_single && estimate.sample.efficiency() < 0.01 { 1.0 } else { 0.2 };
    let lacking = (share * wanted - worth).min(effective_size(&older.weights()));
    if lacking > 0.0 {
        particles = particles.weighing(worth);
        particles.append(older.clone().weighing(lacking));
        worth += lacking;
    }
    let (mut weights, assessed) =
        (particles.weights(), context.density.assess(&estimate.fitted, &particles.points)?);
    let owners = Vec::from_iter(assessed.into_iter().map(|(_, owner)| owner));
    let mut masses = vec![0.0; estimate.fitted.mixture.components.len()];
    owners.iter().zip(&weights).for_each(|(&owner, weight)| masses[owner] += weight);
    masses.iter_mut().for_each(|mass| *mass = mass.max(context.heuristics.lightest_mode).sqrt());
    weights.iter_mut().zip(&owners).for_each(|(weight, &owner)| *weight /= masses[owner]);
    let count = (size.min(10.0 * worth) as usize).saturating_sub(127).max(1).next_multiple_of(256);
    let [count, width] =
        [count, context.heuristics.width].map(|rows| context.affordable(rows, 0.03).max(1));
    let rows = resample(&weights, count.max(width), context.generator.random());
    let log_weight = rows.iter().map(|&row| libm::log(masses[owners[row]])).collect();
    Ok((Particles { log_weight, ..particles.select(&rows) }, (2.0 * worth).min(count as f64)))
}

/// Moves the copies, which carries them on into whatever the guide cuts short.
pub fn drift(
    context: &mut Context,
    estimate: &Estimate,
    mover: &mut Mover,
    (mut moved, mut worth): (Particles, f64),
) -> Result<(Particles, f64)> {
    let (shapes, heuristics) = (&estimate.bridge.shapes, &context.heuristics);
    let steps = match estimate.sample.efficiency() < heuristics.good_efficiency
        || !estimate.bridge.steps.is_empty()
    {
        true => (2 * heuristics.drift_steps).max(estimate.bridge.steps.len() / 5),
        false => heuristics.drift_steps,
    };
    let steps = if estimate.is_poor(heuristics) { steps.max(POOR_STEPS) } else { steps };
    let mut steps = context.affordable(steps * moved.len(), 0.2) / moved.len();
    let may_fly = estimate.sample.bulk_efficiency() < heuristics.least_efficiency
        || !estimate.bridge.steps.is_empty();
    if may_fly && mover.disappointments < heuristics.most_contests {
        let few = heuristics.drift_steps;
        mover.tune(context, shapes, Base::Guide, 1.0, &moved)?;
        let records = estimate.records(&context.heuristics, mover, moved.len());
        let flight = mover.flight().map(|own| Step { beta: 1.0, kind: own.proposal() });
        let flights = Vec::from_iter(flight.into_iter().cycle().take(2 * records));
        let cost = evaluations(&flights) * moved.len() / records;
        if cost > 0 && context.affordable(cost, 0.2) == cost {
            if records == 1 {
                shapes.walk(context, Base::Guide, 1.0, &flights, &mut moved)?;
            } else {
                let origins = Vec::from_iter((0..moved.len()).step_by(records));
                let mut chains = Copies::recording(&moved, &origins, records);
                chains.spread(context, shapes, &flights, None)?;
                moved = chains.draws;
            }
            (steps, worth) = (steps.min(few), worth.max(0.5 * moved.len() as f64));
        }
    }
    if steps == 0 {
        moved.log_base = shapes.guide.log_density(&moved.points);
    }
    let stride = context.heuristics.drift_stride;
    for done in (0..steps).step_by(stride) {
        let steps = mover.plan_drift(context, &shapes.guide, 1.0, (steps - done).min(stride));
        let tallies = shapes.walk(context, Base::Guide, 1.0, &steps, &mut moved)?;
        mover.learn(context, &steps, &tallies);
    }
    Ok((moved, worth))
}

/// Drops the points that lie far below the rest (Vrugt and others, 2009). A tempering that lagged
/// leaves some out on ridges with next to no mass, from which they would take very long to return.
pub fn without_stragglers(points: Particles) -> Particles {
    let [lower, upper] =
        [0.25, 0.75].map(|share| quantile(points.log_density.iter().copied(), share));
    let is_kept = |row: &usize| points.log_density[*row] >= lower - FENCE * (upper - lower);
    points.select(&Vec::from_iter((0..points.len()).filter(is_kept)))
}

/// Takes some of the points on past β = 1, towards π²/q. That is where the variance of the weights
/// lies, so they run out along any ridge or neck that the guide cuts short.
pub fn scout(
    context: &mut Context,
    estimate: &Estimate,
    mover: &Mover,
    points: &Particles,
) -> Result<Particles> {
    let (shapes, beta) = (&estimate.bridge.shapes, context.heuristics.scouts_beta);
    let steps = (4 * context.heuristics.drift_steps).max(estimate.bridge.steps.len() / 3);
    let count = (points.len() / 8).next_multiple_of(context.density.workers());
    let count = context.affordable(count * steps, 0.1) / steps;
    // The highest ratios get a start.
    let pull = points
        .log_ratios()
        .into_iter()
        .zip(&points.log_weight)
        .map(|(ratio, weight)| weight + (beta - 1.0) * ratio);
    let weights = truncated(normalise(&Vec::from_iter(pull)).0);
    let mut scouts = points.select(&resample(&weights, count, context.generator.random()));
    if !scouts.is_empty() {
        let steps = mover.plan_drift(context, &shapes.guide, beta, steps);
        shapes.walk(context, Base::Guide, beta, &steps, &mut scouts)?;
    }
    scouts.log_weight.fill(0.0);
    Ok(scouts)
}
