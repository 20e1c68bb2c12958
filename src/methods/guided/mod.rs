//! Guided diffusion, the default method. `docs/method.md` has it in pseudocode.
//!
//! A search finds peaks and symmetries. Then each exploration tempers a population from the priors
//! and climbs from what it met; a guide is fitted to both and refined; and the next exploration
//! checks it. An annealed bridge from the guide gives the evidence and the draws.

mod blocks;
mod bridge;
mod chains;
mod context;
mod coverage;
mod delivery;
mod diagnostics;
mod drift;
mod findings;
mod fit;
mod folding;
mod gaps;
mod heuristics;
mod modes;
mod mover;
mod necks;
mod outcome;
mod particles;
mod peaks;
mod propriety;
mod reference;
mod refinement;
mod scans;
mod shapes;
mod symmetries;
mod tails;
mod tempering;
#[cfg(test)]
mod tests;
mod trajectory;
mod valleys;
mod weighted;

use self::context::Context;
use self::coverage::{Coverage, Shortfall};
use self::diagnostics::Diagnostics;
use self::mover::Mover;
use self::peaks::Peaks;
use self::refinement::{Estimate, Refinement};
use self::tempering::Tempering;
use crate::api::error::{Error, Result};
use crate::backend::walk::Particles;
use crate::methods::search::{self, Peak};
use crate::model::Space;
use crate::runtime::density::Density;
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
    let density = Density::new(run, Space::Torus)?;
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
        self.search()?;
        loop {
            let population = self.explore()?;
            let earlier = self.coverage();
            if !self.check(&population, earlier.as_ref()) {
                break;
            }
            self.refinement.hear(&self.context, population, self.diagnostics.tempering_log_z);
            self.refine()?;
            if !self.needs_second_opinion(earlier.as_ref()) {
                break;
            }
        }
        while self.diagnostics.improper.is_none() && !self.fill()? {
            self.refine()?;
        }
        Ok(())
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

    /// Tempers a fresh population and climbs from its trail. Returns the population.
    fn explore(&mut self) -> Result<Particles> {
        let (run, context) = (self.context.density.run, &mut self.context);
        let before = std::mem::take(&mut context.domain);
        let tempering = self.tempering.insert(Tempering::start(context)?);
        tempering.run(context)?;
        self.refinement.refold(context, &before);
        let population = tempering.population();
        self.diagnostics.record(tempering, population.len());
        let saw = format!(
            "log Z {:.2}, from {} particles at {} temperatures, folded {} times",
            tempering.log_z,
            population.len(),
            tempering.temperatures,
            context.domain.order()
        );
        let log_z = self.refinement.estimate.as_ref().map_or(tempering.log_z, Estimate::log_z);
        run.estimate(log_z);
        run.record("tempering", saw, "climb from its trail");
        if self.refinement.estimate.is_none() {
            self.refinement = Refinement::new(context, tempering.mover.clone(), tempering.log_z);
            context.check_precision(&population)?;
            self.diagnostics.improper =
                propriety::examine(context.density, &population, &self.ends)?;
        }
        if self.diagnostics.improper.is_none() {
            let (rounds, added) = self.peaks.restart(
                context,
                &tempering.trail,
                log_z - libm::log(context.domain.order()),
            )?;
            let saw = format!(
                "{}; {rounds} rounds added {:.1} % of that",
                outcome::describe_peaks(&self.peaks),
                100.0 * added
            );
            run.record("restarts", saw, "give the guide any that it lacks");
            self.diagnostics.restarts_added = added;
        }
        Ok(population)
    }

    fn coverage(&self) -> Option<Coverage> {
        Some(self.refinement.estimate.as_ref()?.coverage(&self.context))
    }

    /// Whether the exploration may have found mass that the guide lacks.
    fn check(&mut self, population: &Particles, coverage: Option<&Coverage>) -> bool {
        let (Some(coverage), Some(estimate)) = (coverage, &self.refinement.estimate) else {
            return true;
        };
        let (context, log_z) = (&mut self.context, estimate.log_z());
        let (slack, tolerated) =
            (context.heuristics.tempering_slack, context.heuristics.tolerated_share);
        let lead = self.diagnostics.tempering_log_z - log_z;
        // An exploration that found far less mass speaks for that much less.
        let standing = libm::exp(lead + slack).min(1.0);
        let domain = context.domain.clone();
        let strays = standing * coverage.shortfall(context, population, &domain, 4.0).share;
        let of_peaks = coverage
            .missed_peaks(&self.peaks.unfolded(context), log_z)
            .min(self.diagnostics.restarts_added);
        let doubtful = strays > context.heuristics.confirmed_share || of_peaks > tolerated;
        self.diagnostics.uncovered_share = strays;
        self.diagnostics.disagreement = Shortfall::default();
        let saw = format!(
            "the guide lacks {:.1} % of the new population and {:.1} % in new peaks; tempering's log Z is {lead:+.2} from the guide's",
            100.0 * strays,
            100.0 * of_peaks
        );
        context.density.run.record(
            "check",
            saw,
            if doubtful { "refine the guide with them" } else { "trust the guide" },
        );
        if !doubtful {
            // The population is not needed, and the guide keeps its own domain.
            context.domain = estimate.fitted.domain.clone();
            self.refinement.refold(context, &domain);
        }
        doubtful
    }

    fn refine(&mut self) -> Result<()> {
        if self.diagnostics.improper.is_some() {
            self.context.heuristics.most_pilots = 1;
        }
        loop {
            self.diagnostics.unsettled = !self.refinement.run(&mut self.context, &self.peaks)?;
            let Some(estimate) = &self.refinement.estimate else {
                return Err(outcome::empty(self.context.density.run));
            };
            // Only its chains can tell a second exploration what a rough guide covers.
            if !estimate.is_rough || self.diagnostics.improper.is_some() || self.fill()? {
                return Ok(());
            }
        }
    }

    /// After a first exploration: unless the search, tempering and an excellent guide all agree.
    /// After a later one: if it did find mass.
    fn needs_second_opinion(&mut self, earlier: Option<&Coverage>) -> bool {
        let (Some(estimate), None) = (&self.refinement.estimate, &self.diagnostics.improper) else {
            return false;
        };
        let (context, sample) = (&mut self.context, &estimate.sample);
        let heuristics = context.heuristics.clone();
        let lead = self.diagnostics.tempering_log_z - estimate.log_z();
        let needed = match earlier {
            None if heuristics.expensive
                && self.peaks.basins.len() < heuristics.many_peaks
                && !estimate.is_rough =>
            {
                lead > heuristics.tempering_slack
            }
            None => {
                let simple = !estimate.is_rough && sample.efficiency() > heuristics.good_efficiency;
                !simple || lead.abs() > heuristics.tempering_slack
            }
            Some(earlier) => {
                self.diagnostics.disagreement =
                    earlier.shortfall(context, estimate.points(), &estimate.fitted.domain, 1.0);
                self.diagnostics.disagreement.share > heuristics.confirmed_share
            }
        };
        if !needed {
            self.diagnostics.disagreement = Shortfall::default();
        } else if earlier.is_some() || lead > heuristics.tempering_slack {
            context.heuristics.island *= 2;
            context.heuristics.climbers *= 2;
        } else if lead < -heuristics.tempering_slack {
            // Tempering missed what the climbs found, so it is they that may find more.
            context.heuristics.climbers *= 2;
        }
        let weary = context.is_weary(0.4);
        self.diagnostics.unchecked =
            needed && weary && earlier.is_none() && estimate.is_rough;
        needed && !weary && self.diagnostics.explorations < heuristics.most_explorations
    }

    /// Completes the sample, and runs the chains of a rough guide. Returns false if they show that
    /// it must be fitted again.
    fn fill(&mut self) -> Result<bool> {
        let (run, context) = (self.context.density.run, &mut self.context);
        let Some(estimate) = self.refinement.estimate.as_mut().filter(|own| own.chains.is_none()) else {
            return Ok(true);
        };
        let may_relapse = self.diagnostics.relapses < context.heuristics.most_relapses;
        let is_uneven = bridge::fill(context, estimate, !self.diagnostics.unsettled, may_relapse)?;
        let (sample, mut relapses) = (&estimate.sample, is_uneven);
        let saw = format!(
            "log Z {:.4} ± {:.4}, from {:.0} particles worth {:.0}",
            sample.log_z(),
            sample.log_z_error(),
            sample.drawn,
            sample.effective_size()
        );
        let decided = match (relapses, estimate.is_rough) {
            (true, _) => "a few weights rule, so fit again",
            (_, true) => "cap the weights, and run chains",
            _ => "resample, and move the copies apart",
        };
        run.record("bridge", saw, decided);
        if estimate.is_rough {
            let chains = chains::run(context, estimate, &mut self.refinement.mover)?;
            let saw = format!(
                "log Z {:.4} ± {:.4} from both directions, after {} evaluations a chain",
                chains.log_z, chains.log_z_error, chains.length
            );
            run.estimate(chains.log_z);
            self.refinement.adopt(context, chains)?;
            let doubt = self.refinement.estimate.as_ref().map_or(0.0, |own| own.shortfall.share);
            relapses = doubt > 2.0 * context.heuristics.tolerated_share && may_relapse && !context.is_weary(0.5);
            let saw = format!("{saw}; {:.1} % of the mass is in doubt", 100.0 * doubt);
            run.record("chains", saw, if relapses { "fit again, to them" } else { "keep their ends" });
            run.proceed()?;
        }
        if relapses {
            self.diagnostics.relapses += 1;
            self.refinement.relapse(context)?;
        }
        Ok(!relapses)
    }
}
