//! The next guide and its bridge, from all that a refinement has learnt.

use super::Refinement;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::guided::bridge::Bridge;
use crate::methods::guided::context::Context;
use crate::methods::guided::estimate::Estimate;
use crate::methods::guided::fit::{Fit, Form, stack};
use crate::methods::guided::folding;
use crate::methods::guided::peaks::Peaks;
use crate::methods::guided::shapes::Shapes;
use crate::proposal::Guide;

/// A guide that no pilot run has tried.
struct Draft {
    /// Without its defences.
    fitted: Guide,
    guide: Guide,
    /// The peaks that the fit had missed.
    missed: usize,
}

impl Refinement {
    /// A new guide and bridge, and the number of peaks that the fit had missed.
    pub(super) fn build(
        &mut self,
        context: &mut Context,
        peaks: &Peaks,
        pilot: usize,
    ) -> Result<(Estimate, usize)> {
        if !context.foldings.is_empty() && !self.training.is_empty() {
            let before = context.domain.clone();
            folding::offer_anchors(context, &self.training);
            folding::choose(context, &self.training)?;
            self.refold(context, &before);
        }
        let heuristics = &mut context.heuristics;
        if self
            .estimate
            .as_ref()
            .is_some_and(|last| last.sample.bulk_efficiency() < 0.2 * heuristics.least_efficiency)
        {
            heuristics.least_components = heuristics.forced_components;
        }
        let most = self.most_components(context);
        let mut points = self.training.clone().weighing(1.0);
        points.append(std::mem::take(&mut self.scouts));
        let (usual, poor) = context.heuristics.witnesses_share;
        let share = if self.needs_population() { poor } else { usual }
            * self.witnesses.credence(context, self.estimate.as_ref());
        if share > context.heuristics.lightest_mode {
            let (all, usual) = (&self.witnesses.particles, 3 * context.heuristics.island);
            points.append(context.heuristics.narrowed(all, usual).weighing(share));
        }
        folding::shuffle(context, &mut points.points);
        let is_due = self.contests.is_due(context, pilot, self.estimate.as_ref());
        let fit = self.contests.fit(context, &points, &self.divers, most, is_due)?;
        let mut draft = self.draft(context, fit, peaks, &points, pilot == 0);
        // A fit costs no evaluations, and a pilot run from an unlucky one costs many.
        if context.heuristics.expensive && self.is_unlucky(context, &draft.guide) {
            context.heuristics.least_components = context.heuristics.forced_components;
            self.contests.form = Form::Plain;
            let fit = self.contests.fit(context, &points, &self.divers, most, false)?;
            draft = self.draft(context, fit, peaks, &points, pilot == 0);
        }
        let Draft { fitted, guide, missed } = draft;
        let shapes = Shapes::new(context, guide, &self.training);
        let bridge = Bridge::new(context, shapes, &mut self.mover, self.length, &mut self.span)?;
        Ok((Estimate::new(context, fitted, bridge), missed))
    }

    /// From a fit to these points, which may be the `first` of a refinement.
    fn draft(
        &self,
        context: &mut Context,
        fit: Option<Fit>,
        peaks: &Peaks,
        points: &Particles,
        first: bool,
    ) -> Draft {
        let log_z =
            if fit.is_some() { self.history[self.history.len() - 1] } else { f64::NEG_INFINITY };
        let mut fit = fit.unwrap_or_else(|| Fit::blank(context));
        let (log_z, basins) = (log_z.max(peaks.log_mass() - 50.0), peaks.unfolded(context));
        let missed = fit.cover(context, &basins, log_z, first, points);
        fit.cover(context, &self.stations, log_z, true, points);
        let mut guide = fit.defended(context);
        if fit.guide.mixture.components.len() > 1 {
            let most = self.most_components(context);
            stack::add_products(context, &mut guide, points, (&basins, log_z), most);
        }
        if context.heuristics.expensive
            && self.estimate.as_ref().is_some_and(|last| last.is_poor(&context.heuristics))
        {
            fit.hedge(&mut guide);
        }
        Draft { fitted: fit.guide, guide, missed }
    }

    fn most_components(&self, context: &Context) -> usize {
        if self.is_one_lump { 1 } else { context.heuristics.most_components }
    }

    /// Whether a guide is far worse than the last, even at the points that it was fitted to.
    fn is_unlucky(&self, context: &mut Context, guide: &Guide) -> bool {
        let Some(earlier) = self.earlier.as_ref().filter(|_| !self.training.is_empty()) else {
            return false;
        };
        let mut some = self.training.thinned(context.heuristics.island);
        some.log_base = guide.log_density(&some.points);
        earlier.gain_of(context, &some, &guide.domain) < -context.heuristics.bridged_gain
    }
}
