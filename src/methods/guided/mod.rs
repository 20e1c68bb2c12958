//! Guided diffusion, the default method. `docs/method.md` has it in pseudocode.
//!
//! A search finds peaks and symmetries. Then each exploration tempers a population from the priors
//! and climbs from what it met; a guide is fitted to both and refined; and the next exploration
//! checks it. An annealed bridge from the guide gives the evidence and the draws.

mod blocks;
mod bridge;
mod chains;
mod claims;
mod climbs;
mod completion;
mod context;
mod coverage;
mod delivery;
mod diagnostics;
mod drift;
mod estimate;
mod evidence;
mod exploration;
mod findings;
mod fit;
mod folding;
mod gaps;
mod glance;
mod heuristics;
mod lattice;
mod modes;
mod mover;
mod necks;
mod outcome;
mod peaks;
mod propriety;
mod reference;
mod refinement;
mod scans;
mod shapes;
mod sparse;
mod surrogate;
mod symmetries;
mod tails;
mod tempering;
#[cfg(test)]
mod tests;
mod trajectory;
mod valleys;
mod weighted;
mod witnesses;

use self::chains::{Population, Starts};
use self::context::Context;
use self::diagnostics::Diagnostics;
use self::exploration::Opinion;
#[cfg(feature = "gpu")]
pub use self::heuristics::DEAR_OPERATIONS;
use self::mover::Mover;
use self::peaks::Peaks;
use self::refinement::Refinement;
use self::tempering::Tempering;
use crate::api::error::{Error, Result, Stop};
use crate::methods::search::{self, Peak};
use crate::model::{Collapsed, Space};
use crate::runtime::density::{Density, MAX_DIMENSION};
use crate::runtime::run::{Outcome, Run};

struct State<'a> {
    context: Context<'a>,
    /// Where the survey's climbs ended.
    ends: Vec<Peak>,
    peaks: Peaks,
    /// The latest, for a run that is stopped before it has a sample.
    tempering: Option<Tempering>,
    refinement: Refinement,
    diagnostics: Diagnostics,
}

pub fn sample(run: &Run) -> Result<Outcome> {
    run.accept_tuning(&[])?;
    let is_small = |collapsed: &&Collapsed| collapsed.kept.len() <= MAX_DIMENSION;
    if let Some(collapsed) = run.evaluator.collapsed().filter(is_small) {
        let names =
            Vec::from_iter(collapsed.names.iter().map(|name| format!("`{name}`"))).join(", ");
        let (kept, all) = (collapsed.kept.len(), run.evaluator.parameters().dimension());
        let saw = format!("the log density is quadratic in {names}, given the rest");
        run.record(
            "structure",
            saw,
            format!("integrate those out, and sample {kept} of {all} dimensions"),
        );
        match sample_in(run, Space::Collapsed) {
            Err(Error::Density(cause)) => {
                run.record("structure", cause, "sample all the dimensions")
            }
            outcome => {
                run.note(format!(
                    "it integrated out {names}, in f64, and drew them given the rest"
                ));
                return outcome;
            }
        }
        run.forget();
    }
    sparse::sample(run)?.map_or_else(|| sample_in(run, Space::Torus), Ok)
}

fn sample_in(run: &Run, space: Space) -> Result<Outcome> {
    let density = Density::new(run, space)?;
    let context = Context::new(&density)?;
    let refinement = Refinement::new(&context, Mover::new(density.dimension()), f64::NEG_INFINITY);
    let (ends, peaks, diagnostics) = Default::default();
    let mut state = State { context, ends, peaks, tempering: None, refinement, diagnostics };
    match state.work() {
        Ok(()) => outcome::assemble(state, None),
        Err(Error::Stopped(stop)) => outcome::assemble(state, Some(stop)),
        Err(error) => Err(error),
    }
}

impl State<'_> {
    fn work(&mut self) -> Result<()> {
        if self.context.heuristics.is_brief && self.work_briefly()? {
            return Ok(());
        }
        self.search()?;
        let (mut news, mut opinion) = (Some(self.explore()?), Opinion::First);
        loop {
            if let Some(population) = news.take() {
                self.refinement.hear(&self.context, population, self.diagnostics.tempering_log_z);
            }
            self.refine()?;
            if self.diagnostics.improper.is_some() {
                return Ok(());
            }
            let mut fresh = None;
            let is_needed =
                self.needs_another(&std::mem::replace(&mut opinion, Opinion::Settled))?;
            if is_needed && self.tempering_is_lost() {
                if let Some(coverage) = self.climb_again()? {
                    opinion = Opinion::Beyond(coverage);
                    continue;
                }
            } else if is_needed {
                let population = self.explore()?;
                if let Some(coverage) = self.check(&population)? {
                    (news, opinion) = (Some(population), Opinion::Beyond(coverage));
                    continue;
                }
                fresh = self.return_to_guide(population)?;
            }
            if self.fill(fresh.as_ref())? {
                return Ok(());
            }
        }
    }

    /// Climbs from many starts, and looks for symmetries among the peaks.
    fn search(&mut self) -> Result<()> {
        let (run, context) = (self.context.density.run, &mut self.context);
        self.ends = search::survey(context.density)?;
        reference::widen(context, &self.ends)?;
        self.peaks.follow(context, &self.ends)?;
        run.record("search", outcome::describe_peaks(&self.peaks), "look for symmetries");

        context.symmetries = symmetries::find(context, &self.peaks.basins)?;
        context.foldings = folding::options(&context.symmetries, &context.periodic);
        reference::symmetrise(context);
        self.peaks.merge_copies(context);
        let order: f64 = context.foldings.iter().map(|options| options[0].order()).product();
        match context.symmetries.len() {
            0 => run.record("symmetries", "none that moves a peak", "sample all of the space"),
            count => run.record(
                "symmetries",
                format!("{count}, which make {order} copies"),
                "fold wherever that lays copies on each other",
            ),
        }
        Ok(())
    }

    fn refine(&mut self) -> Result<()> {
        if self.diagnostics.improper.is_some() {
            self.context.heuristics.most_pilots = 1;
        }
        self.context.allow_surrogate(true);
        self.diagnostics.unsettled = !self.refinement.run(&mut self.context, &mut self.peaks)?;
        let found = self.refinement.estimate.as_ref();
        found.map(|_| ()).ok_or_else(|| outcome::empty(self.context.density.run))
    }

    /// Completes the sample, and runs the chains of a rough guide. Returns false if they show that
    /// it must be fitted again.
    fn fill(&mut self, fresh: Option<&Population>) -> Result<bool> {
        let (run, context) = (self.context.density.run, &mut self.context);
        let Some(estimate) = self.refinement.estimate.as_mut() else {
            return Ok(true);
        };
        context.allow_surrogate(false);
        let is_uneven = bridge::fill(
            context,
            estimate,
            self.refinement.mover.flight().is_some(),
            !self.diagnostics.unsettled,
            self.diagnostics.relapses,
        )?;
        let sample = &estimate.sample;
        let saw = format!(
            "log Z {:.4} ± {:.4}, from {:.0} particles worth {:.0}",
            sample.log_z(),
            sample.log_z_error(),
            sample.drawn,
            sample.effective_size()
        );
        let decided = match (is_uneven, estimate.is_rough) {
            (true, _) => "a few weights rule, so fit again",
            (_, true) => "cap the weights, and run chains",
            _ => "resample, and move the copies apart",
        };
        run.record("bridge", saw, decided);
        let relapses = if estimate.is_rough { self.run_chains(fresh)? } else { is_uneven };
        if relapses {
            self.diagnostics.relapses += 1;
            self.context.allow_surrogate(true);
            self.refinement.relapse(&mut self.context)?;
        }
        Ok(!relapses)
    }

    /// Returns whether the guide is to be fitted again, to their draws.
    fn run_chains(&mut self, fresh: Option<&Population>) -> Result<bool> {
        let (run, context) = (self.context.density.run, &mut self.context);
        let Some(estimate) = &self.refinement.estimate else { return Ok(false) };
        let (mover, moved) = (&mut self.refinement.mover, &self.refinement.moved);
        let chains = chains::run(
            context,
            estimate,
            mover,
            Starts { fresh, moved },
            self.diagnostics.relapses,
        )?;
        let saw = format!(
            "log Z {:.4} ± {:.4} from both directions, after {} evaluations a chain from {} moved {:.1} % of the mass",
            chains.log_z,
            chains.log_z_error,
            chains.length,
            chains.start.name(),
            100.0 * chains.regained
        );
        let share = chains.delivery.effective_size / chains.delivery.draws.len() as f64;
        let excess = chains::excess(context, share);
        let is_loose = chains.log_z_error > context.heuristics.loose_error || excess > 1.0;
        if is_loose && chains.rest_on_tempering {
            // Both fall in proportion to the number of families.
            let growth = (2.0 * excess).clamp(2.0, 6.0);
            context.heuristics.largest_island =
                (self.diagnostics.population as f64 * 0.5 * growth) as usize;
            context.heuristics.exploring_share *= 2.0;
        }
        run.estimate(chains.log_z);
        self.refinement.adopt(context, chains)?;
        let doubt = self.refinement.estimate.as_ref().map_or(0.0, |own| own.shortfall.share);
        let is_doubtful = doubt > context.heuristics.confirmed_share || is_loose;
        let relapses = is_doubtful && context.may_relapse(self.diagnostics.relapses);
        if is_doubtful && run.pressure(0.5) == Some(Stop::Evaluations) {
            run.cut_short(Stop::Evaluations);
        }
        let saw = format!("{saw}; {:.1} % of the mass is in doubt", 100.0 * doubt);
        run.record("chains", saw, if relapses { "fit again, to them" } else { "keep their ends" });
        run.proceed()?;
        Ok(relapses)
    }
}
