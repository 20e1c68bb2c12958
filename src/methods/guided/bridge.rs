//! Annealed importance sampling from the guide q to the density π, through q^(1 - β) π^β (Neal,
//! 2001). With no steps it is plain importance sampling, and each step buys back some of what the
//! guide has wrong. The particles are independent, so the error of log Z follows from their weights.

use rand::RngExt;

use super::chains::draws_wanted;
use super::context::Context;
use super::delivery::Copies;
use super::estimate::Estimate;
use super::mover::Mover;
use super::shapes::Shapes;
use super::tempering::longest_rise;
use super::weighted::WeightedSample;
use crate::api::error::Result;
use crate::backend::walk::{Base, Particles, Step, evaluations};
use crate::numeric::weights::resample;

/// Particles that choose the steps. They are not part of the sample.
const SCOUTS: usize = 512;
/// Particles in flight at once, and the evaluations of one batch, which a stopped run loses.
const MOST_PARTICLES: usize = 1 << 16;
const MOST_EVALUATIONS: usize = 1 << 20;

/// A screened batch is this part of the sample so far, which bounds what the last one wastes.
const SCREENED_GROWTH: usize = 32;
/// Effective candidates for each evaluation, and the most candidates. Fewer would leave the heavy
/// ones heavy.
const CANDIDATES: f64 = 14.0;
const MOST_CANDIDATES: f64 = 48.0;
/// The share by which a sample that is large enough grows at a time, while that repays itself.
const GROWTH: f64 = 0.1;
/// The most that it grows in all, for each draw. Beyond that it meets new outliers as fast as it tames old ones.
const MOST_GROWTH: f64 = 1.0;
/// The excess variance of the draws that is near a warning, should moves fail to part them.
const RISKY_EXCESS: f64 = 0.8;
/// More than a surrogate's usual errors leave, so that it comes of a place where the guide is thin.
const LASTING_EXCESS: f64 = 0.25;
/// The effective share, for the worst coordinate, at which the rest of a sample costs several refits.
const SLOW_EFFICIENCY: f64 = 0.02;

/// What the last pilot run showed.
#[derive(Clone, Copy)]
struct Pilot {
    log_z: f64,
    efficiency: f64,
}

pub struct Bridge {
    pub shapes: Shapes,
    pub steps: Vec<Step>,
}

impl Bridge {
    /// Lays out about `length` steps, evenly in thermodynamic length (Syed and others, 2024), and
    /// tunes each on the way. `span` is that length as last measured, and is updated.
    pub fn new(
        context: &mut Context,
        shapes: Shapes,
        mover: &mut Mover,
        length: usize,
        span: &mut f64,
    ) -> Result<Self> {
        let mut bridge = Self { shapes, steps: Vec::new() };
        if length == 0 {
            return Ok(bridge);
        }
        let mut scouts = bridge
            .draw(context, context.affordable(SCOUTS * length, 0.1).div_ceil(length).max(1))?;
        let stride = (length / context.heuristics.bridge_stages).clamp(2, 64);
        let pace = (*span * stride as f64 / length as f64).min(1.0);
        let (mut beta, mut covered) = (0.0, 0.0);
        // Trajectories that did not pay at the far end would not on the way.
        let mut next_tuning = if mover.flight().is_some() { 0.0 } else { f64::INFINITY };
        while beta < 1.0 && !scouts.is_empty() {
            // Unweighted, since weights that had collapsed would hide the length that is left.
            scouts.log_weight.fill(0.0);
            let mut rise = longest_rise(&scouts, libm::exp(-pace * pace), 1.0 - beta);
            if bridge.steps.len() > 2 * length {
                rise = rise.max((1.0 - beta).min(0.1));
            }
            let end = if rise < 1.0 - beta { beta + rise } else { 1.0 };
            if end > next_tuning {
                let middle = beta.midpoint(end);
                mover.tune(context, &bridge.shapes, Base::Guide, middle, &scouts)?;
                next_tuning = 4.0 * end;
            }
            let steps = mover.plan(
                context,
                &bridge.shapes.guide,
                (1..=stride).map(|at| end - (end - beta) * (stride - at) as f64 / stride as f64),
            );
            let tallies = bridge.shapes.walk(context, Base::Guide, beta, &steps, &mut scouts)?;
            mover.learn(context, &steps, &tallies);
            bridge.steps.extend(steps);
            (beta, covered) = (end, covered + pace);
        }
        *span = (covered - 0.5 * pace).max(0.5);
        Ok(bridge)
    }

    /// The evaluations that one particle takes.
    pub fn cost(&self) -> usize {
        evaluations(&self.steps) + 1
    }

    /// Sends up to `count` particles across, and adds them to the sample.
    pub fn cross(
        &self,
        context: &mut Context,
        count: usize,
        sample: &mut WeightedSample,
    ) -> Result<()> {
        let most = (MOST_EVALUATIONS / self.cost())
            .clamp(1024, MOST_PARTICLES)
            .min((1 << 21) / context.dimension());
        let count = count.min(most).max(context.heuristics.width).next_multiple_of(256);
        let count = (context.affordable(count * self.cost(), 1.0) / self.cost()).max(1);
        let answers = context.surrogate.answers();
        let mut particles = self.draw(context, count)?;
        match self.steps.is_empty() {
            true => particles.log_weight = particles.log_ratios(),
            false => {
                _ = self.shapes.walk(context, Base::Guide, 0.0, &self.steps, &mut particles)?
            }
        }
        sample.is_emulated |= context.surrogate.answers() > answers;
        self.unload(context, particles, count, sample);
        Ok(())
    }

    /// The same where there are no steps, for real values that the surrogate picks by this `pilot` run.
    /// The batches do not depend on `n`, so that a checkpoint serves a run that wants more.
    fn cross_screened(
        &self,
        context: &mut Context,
        pilot: Pilot,
        sample: &mut WeightedSample,
    ) -> Result<()> {
        let count = (sample.drawn as usize / SCREENED_GROWTH + 1).next_multiple_of(256);
        let count = context.affordable(count, 1.0).max(1);
        let factor = (CANDIDATES / pilot.efficiency).min(MOST_CANDIDATES) as usize;
        let Context { surrogate, density, generator, .. } = context;
        let guide = &self.shapes.guide;
        let log_mass = pilot.log_z - libm::log(guide.domain.order());
        let (particles, variance) =
            surrogate.screen(density, guide, log_mass, (count, factor * count), generator)?;
        sample.note_screening(variance, count);
        self.unload(context, particles, count, sample);
        Ok(())
    }

    fn unload(
        &self,
        context: &mut Context,
        mut particles: Particles,
        drawn: usize,
        sample: &mut WeightedSample,
    ) {
        let log_copies = libm::log(self.shapes.guide.domain.order());
        particles.log_weight.iter_mut().for_each(|log_weight| *log_weight += log_copies);
        sample.add(particles, drawn, &mut context.generator);
    }

    /// Takes draws of the density back, and returns the log weight that each path would have had on
    /// its way out, in the domain.
    pub fn cross_back(&self, context: &mut Context, mut draws: Particles) -> Result<Vec<f64>> {
        let steps = Vec::from_iter(self.steps.iter().rev().skip(1).cloned());
        draws.log_weight.fill(0.0);
        self.shapes.walk(context, Base::Guide, 1.0, &steps, &mut draws)?;
        let (last, ratios) = (steps.last().map_or(1.0, |step| step.beta), draws.log_ratios());
        Ok(ratios.iter().zip(&draws.log_weight).map(|(ratio, fall)| last * ratio - fall).collect())
    }

    fn draw(&self, context: &mut Context, count: usize) -> Result<Particles> {
        let (guide, key) = (&self.shapes.guide, context.generator.random());
        Ok(Particles::from(context.surrogate.draw(context.density, guide, count, key)?).alive())
    }
}

/// Sends particles across until the sample is large enough. Returns true if it stopped for the guide
/// to be refitted, which has happened `relapses` times.
pub fn fill(
    context: &mut Context,
    estimate: &mut Estimate,
    flies: bool,
    settled: bool,
    relapses: usize,
) -> Result<bool> {
    let (run, heuristics) = (context.density.run, context.heuristics.clone());
    let Estimate { bridge, sample, is_rough, is_single, .. } = estimate;
    // Under a limit that leaves no room for chains, the weights are all that there is.
    let shortest = draws_wanted(context) * heuristics.first_length;
    let has_room = |context: &Context| context.affordable(shortest, 1.0) == shortest;
    *is_rough &= has_room(context);
    // The chains then start from the pilot runs, and log Z sends out what it needs.
    if *is_rough && flies && *is_single {
        return Ok(false);
    }
    let surplus = match (*is_rough, flies) {
        (false, _) => heuristics.surplus.0,
        (true, false) => heuristics.surplus.1,
        // Trajectories part many copies for less than a path across costs.
        (true, true) => 0.0,
    };
    // Chains compare these weights with the plain ones of their own draws, so they get none screened.
    let is_screened = heuristics.emulates && bridge.steps.is_empty() && !*is_rough;
    let pilot = is_screened
        .then(|| Pilot { log_z: sample.bulk_log_z(), efficiency: sample.bulk_efficiency() });
    let send = |context: &mut Context, count: f64, sample: &mut WeightedSample| match pilot {
        Some(pilot) => bridge.cross_screened(context, pilot, sample),
        None => bridge.cross(context, count as usize, sample),
    };
    if sample.is_emulated || sample.is_screened && *is_rough {
        let mut real = WeightedSample::default();
        send(context, sample.drawn, &mut real)?;
        *sample = real;
    }
    // Screened weights are so even that far fewer give log Z.
    let least = if is_screened { heuristics.least_screened } else { heuristics.least_sample };
    let goal = (surplus * run.options.n as f64).max(least);
    let most = match *is_rough {
        true => goal / heuristics.lowest_overlap,
        false => heuristics.patience + goal / heuristics.least_efficiency * f64::from(settled),
    };
    let size = |sample: &WeightedSample| match *is_rough {
        true => sample.bulk_efficiency() * sample.drawn,
        false => sample.effective_size().min(heuristics.far_allowance * sample.least_size()),
    };
    let mut before = size(sample);
    let is_loose =
        |sample: &WeightedSample| is_screened && sample.log_z_error() > heuristics.loose_error;
    // Where evaluations count, a larger sample is the cheapest way to fewer repeats among the draws.
    let may_grow = heuristics.expensive && !heuristics.is_brief && !*is_rough;
    let enough = goal / sample.bulk_efficiency() + MOST_GROWTH * run.options.n as f64;
    while (before < goal || is_loose(sample) || may_grow && growth_repays(context, sample, enough))
        && sample.drawn < most
        && !(*is_rough && context.is_weary(0.7))
    {
        run.progress("drawing", (before / goal).min(1.0));
        let count =
            if before < goal { 1.03 * (goal / before - 1.0) } else { GROWTH } * sample.drawn;
        send(context, count.min(3.0 * sample.drawn), sample)?;
        let after = size(sample);
        let is_uneven = (after < before || after >= goal) && sample.is_uneven()
            || sample.efficiency() < 0.4 * heuristics.least_efficiency;
        // A light mode far out that the guide hardly proposes can cost more draws than a refit does.
        let is_slow = after < 0.5 * goal && after < SLOW_EFFICIENCY * sample.drawn
            || is_screened && may_grow && refit_repays(context, sample, enough);
        if !*is_rough && (is_uneven || is_slow) && context.may_relapse(relapses) {
            return Ok(true);
        }
        if !*is_rough && is_uneven && has_room(context) {
            *is_rough = true;
            return fill(context, estimate, flies, settled, relapses);
        }
        before = after;
    }
    Ok(false)
}

/// Whether the heavy particles so far would cost the draws more, even among `enough` particles, than a new guide
/// and sample would cost the run. Under a surrogate, the guide is next to free.
fn refit_repays(context: &Context, sample: &WeightedSample, enough: f64) -> bool {
    let (run, growth) = (context.density.run, (enough / sample.drawn).max(1.0));
    let excess = sample.excess_variance(run.options.n, growth) / growth;
    excess > LASTING_EXCESS && excess * run.evaluations() as f64 > sample.drawn
}

/// Whether a larger sample would raise the draws' worth by more than it would the run's evaluations. It may
/// pass `enough` particles only to ward off a warning.
fn growth_repays(context: &Context, sample: &WeightedSample, enough: f64) -> bool {
    let (run, pool) = (context.density.run, &sample.particles);
    let spent = run.evaluations() as f64;
    let repays =
        |now: f64, then: f64| (spent + GROWTH * sample.drawn) * (1.0 + then) < spent * (1.0 + now);
    let [now, then] =
        [1.0, 1.0 + GROWTH].map(|growth| sample.excess_variance(run.options.n, growth));
    let is_at_risk = || {
        let copies = Copies::new(pool, resample(&pool.weights(), run.options.n, 0.5));
        let excess = copies.effective_share(context).recip() - 1.0;
        excess > RISKY_EXCESS && repays(excess, excess / (1.0 + GROWTH))
    };
    !context.is_weary(0.7) && (sample.drawn < enough && repays(now, then) || is_at_risk())
}
