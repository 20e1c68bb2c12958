//! Tempering's particles. They are moved but never weighted, so they speak for what a guide fits too
//! poorly for its own draws to show.

use super::context::Context;
use super::coverage::{Coverage, Shortfall};
use super::estimate::Estimate;
use super::mover::Mover;
use crate::api::error::Result;
use crate::backend::walk::{Base, Particles};

pub struct Witnesses {
    pub particles: Particles,
    /// How many there were, before any was dismissed.
    sworn: f64,
    /// The most log Z that their tempering gave.
    pub testimony: f64,
}

impl Default for Witnesses {
    fn default() -> Self {
        Self { particles: Particles::default(), sworn: 1.0, testimony: f64::NEG_INFINITY }
    }
}

impl Witnesses {
    /// Takes in the population of an exploration, and its log Z.
    pub fn hear(&mut self, population: Particles, log_z: f64) {
        // An unfinished tempering has none, and is believed.
        self.testimony = if log_z.is_nan() { f64::INFINITY } else { self.testimony.max(log_z) };
        self.particles = self.particles.thinned(population.len() / 2);
        self.particles.append(population);
        self.sworn = self.particles.len().max(1) as f64;
    }

    /// The share of the mass for which they may speak. A tempering that found far less than the guide
    /// was caught in light modes.
    pub fn credence(&self, context: &Context, estimate: Option<&Estimate>) -> f64 {
        let lead = self.testimony - estimate.map_or(self.testimony, Estimate::log_z);
        let each = libm::exp(lead + context.heuristics.tempering_bias).min(1.0) / self.sworn;
        each * self.particles.len() as f64
    }

    /// Moves them on, and returns the mass that they then show beyond the guide.
    pub fn examine(
        &mut self,
        context: &mut Context,
        estimate: &Estimate,
        mover: &Mover,
        coverage: &Coverage,
    ) -> Result<Shortfall> {
        // So few could show nothing that counts.
        if self.credence(context, Some(estimate)) < 0.5 * context.heuristics.tolerated_share {
            return Ok(Shortfall::default());
        }
        self.follow(context, estimate, mover)?;
        let mut unseen = coverage.shortfall_of_walkers(&self.particles, 4.0);
        unseen.share *= self.credence(context, Some(estimate));
        Ok(unseen)
    }

    /// Dismisses those that end where the pilot run found next to no mass.
    fn follow(&mut self, context: &mut Context, estimate: &Estimate, mover: &Mover) -> Result<()> {
        let (shapes, count) = (&estimate.bridge.shapes, self.particles.len().max(1));
        let steps = (3 * context.heuristics.drift_steps).max(estimate.bridge.steps.len() / 3);
        let steps = context.affordable(steps * count, 0.1) / count;
        let steps = mover.plan_drift(context, &shapes.guide, 1.0, steps);
        if self.particles.is_empty() || steps.is_empty() {
            self.particles.log_base = shapes.guide.log_density(&self.particles.points);
            return Ok(());
        }
        shapes.walk(context, Base::Guide, 1.0, &steps, &mut self.particles)?;
        let usual = estimate.sample.log_z() - libm::log(shapes.guide.domain.order());
        let floor = usual - libm::log(2.0 * context.heuristics.covered_ratio);
        let ratios = self.particles.log_ratios();
        let kept = Vec::from_iter((0..ratios.len()).filter(|&row| ratios[row] > floor));
        self.particles.keep(&kept);
        Ok(())
    }
}
