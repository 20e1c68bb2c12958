//! One guide, and all that has been drawn from it.

use super::bridge::Bridge;
use super::chains::Chains;
use super::context::Context;
use super::coverage::{Coverage, Shortfall};
use super::heuristics::Heuristics;
use super::mover::Mover;
use super::valleys;
use super::weighted::WeightedSample;
use crate::proposal::Guide;
use crate::proposal::marginal::Marginal;

/// The guide, its bridge, and the sample that they have given.
pub struct Estimate {
    /// Without its defences.
    pub fitted: Guide,
    pub bridge: Bridge,
    pub sample: WeightedSample,
    /// What the guide was last seen to lack.
    pub shortfall: Shortfall,
    /// Whether there are no modes to weigh against each other.
    pub is_single: bool,
    /// Whether its weights alone will not do, and the chains that then follow them.
    pub is_rough: bool,
    pub chains: Option<Chains>,
}

impl Estimate {
    pub fn new(context: &Context, fitted: Guide, bridge: Bridge) -> Self {
        // In many dimensions a skewed lump is split too.
        let is_one_lump = fitted.mixture.components.len() == 1
            || context.heuristics.is_large
                && valleys::join(&fitted.mixture, |_| None).windows(2).all(|two| two[0] == two[1]);
        Self {
            is_single: is_one_lump
                && !fitted.transformation.marginals.iter().any(Marginal::has_a_gap),
            is_rough: !bridge.steps.is_empty(),
            fitted,
            bridge,
            sample: WeightedSample::default(),
            shortfall: Shortfall::default(),
            chains: None,
        }
    }

    pub fn log_z(&self) -> f64 {
        self.chains.as_ref().map_or(self.sample.log_z(), |chains| chains.log_z)
    }

    /// How many of `count` draws each chain is to give. Short chains keep the shares that weights gave
    /// to the modes, so long ones are for a single mode that trajectories cross.
    pub fn records(&self, heuristics: &Heuristics, mover: &Mover, count: usize) -> usize {
        match self.is_single && mover.flight().is_some() {
            true => (count / heuristics.fewest_chains).clamp(1, heuristics.most_records),
            false => 1,
        }
    }

    pub fn log_z_error(&self) -> f64 {
        self.chains.as_ref().map_or(self.sample.log_z_error(), |chains| chains.log_z_error)
    }

    pub fn coverage(&self, context: &Context) -> Coverage {
        let (points, size) = match &self.chains {
            Some(Chains { delivery, .. }) => (&delivery.draws, delivery.effective_size),
            None => (&self.sample.particles, self.sample.effective_size()),
        };
        Coverage::new(context, &self.bridge.shapes.guide, points, self.log_z(), size)
    }

    /// Whether even the bulk of its weights is uneven, or would be without the bridge.
    pub fn is_poor(&self, heuristics: &Heuristics) -> bool {
        self.sample.bulk_efficiency() < 2.0 * heuristics.least_efficiency
            || !self.bridge.steps.is_empty()
    }
}
