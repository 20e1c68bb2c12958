//! The points that chains start from.

use rand::RngExt;

use super::draws_wanted;
use super::watch::gauged_level;
use crate::backend::walk::Particles;
use crate::methods::guided::context::Context;
use crate::methods::guided::delivery::Copies;
use crate::methods::guided::estimate::Estimate;
use crate::methods::guided::evidence::{log_mean, under};
use crate::methods::guided::mover::Mover;
use crate::numeric::weights::{resample, truncated};

/// Moved points that are taken for one family. Resampling left relatives side by side.
const NEIGHBOURS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Sample,
    Tempering,
    Pilot,
}

impl Start {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sample => "the sample",
            Self::Tempering => "tempering",
            Self::Pilot => "the pilot runs",
        }
    }
}

/// What they may start from, beside the sample.
#[derive(Clone, Copy)]
pub struct Starts<'a> {
    /// If they do not, it checks them.
    pub fresh: Option<&'a Population>,
    /// Points that have been moved through all the pilot runs. They are none unless there is a
    /// single mode, since they carry no record of how the modes' shares came about.
    pub moved: &'a Particles,
}

/// Particles of the density that owe nothing to the guide, in its domain.
pub struct Population {
    pub particles: Particles,
    pub families: Vec<usize>,
}

impl Population {
    /// How far its share of mass beyond the bulk of the `copies` exceeds theirs, and the standard
    /// error of that.
    pub(super) fn excess(&self, copies: &Copies) -> (f64, f64) {
        let level = gauged_level(&copies.draws);
        let [own, theirs] = [(&self.particles, &self.families), (&copies.draws, &copies.families)]
            .map(|(points, families)| {
                log_mean(
                    &Vec::from_iter(points.log_ratios().iter().map(|ratio| under(level, *ratio))),
                    families,
                )
            });
        (theirs.0 - own.0, (own.1 + theirs.1).sqrt())
    }
}

impl<'a> Starts<'a> {
    pub(super) fn choose(
        self,
        context: &mut Context,
        estimate: &'a Estimate,
        mover: &mut Mover,
    ) -> (Start, Copies<'a>) {
        let (heuristics, pool) = (context.heuristics.clone(), &estimate.sample.particles);
        let (count, uniform) = (draws_wanted(context), context.generator.random());
        let copy = |points: &'a Particles, weights: Vec<f64>, records: usize| {
            Copies::recording(
                points,
                &resample(&weights, count.div_ceil(records), uniform),
                records,
            )
        };
        let sampled = |records| copy(pool, truncated(pool.weights()), records);
        let is_blind = estimate.sample.capped_share() > heuristics.stray_share;
        let is_lacking = |fresh: &&Population| {
            is_blind || matches!(fresh.excess(&sampled(1)), (excess, error) if excess > error)
        };
        let lacking = self.fresh.filter(is_lacking);
        if self.fresh.is_some() && lacking.is_none() && !heuristics.is_large {
            mover.ground();
        }
        let records = estimate.records(&heuristics, mover, count);
        // Where trajectories cross the density, they win back the mass for less than a population's
        // few families would take to part.
        match (mover.flight(), lacking) {
            (None, Some(Population { particles, families })) => {
                let mut copies = copy(particles, particles.weights(), records);
                copies.families.iter_mut().for_each(|origin| *origin = families[*origin]);
                (Start::Tempering, copies)
            }
            (Some(_), _) if (is_blind || records > 1) && !self.moved.is_empty() => {
                let mut copies = copy(self.moved, self.moved.weights(), records);
                copies.families.iter_mut().for_each(|origin| *origin /= NEIGHBOURS);
                (Start::Pilot, copies)
            }
            _ => (Start::Sample, sampled(records)),
        }
    }
}
