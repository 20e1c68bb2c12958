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
mod particles;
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
use self::coverage::{Coverage, Shortfall};
use self::diagnostics::Diagnostics;
use self::estimate::Estimate;
#[cfg(feature = "gpu")]
pub use self::heuristics::DEAR_OPERATIONS;
use self::heuristics::Heuristics;
use self::mover::Mover;
use self::peaks::Peaks;
use self::refinement::Refinement;
use self::tempering::Tempering;
use crate::api::error::{Error, Result, Stop};
use crate::backend::walk::Particles;
use crate::methods::search::{self, Peak};
use crate::model::{Collapsed, Space};
use crate::runtime::density::{Density, MAX_DIMENSION};
use crate::runtime::run::{Outcome, Run};

/// The share of the budget at which restarts end: after a tempering, and in place of one.
const RESTARTS_SHARE: (f64, f64) = (0.25, 0.72);
/// The share past which there is no second exploration, and no later one. The second is worth more, since
/// the run must warn without it.
const CHECKING_SHARE: (f64, f64) = (0.55, 0.4);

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

/// What the explorations so far say of the guide.
enum Opinion {
    /// It was fitted to the only one.
    First,
    /// The last went beyond what an earlier guide covered.
    Beyond(Coverage),
    Settled,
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
            let is_needed = self.needs_another(&std::mem::replace(&mut opinion, Opinion::Settled));
            if is_needed && self.tempering_is_lost() {
                if let Some(coverage) = self.climb_again()? {
                    opinion = Opinion::Beyond(coverage);
                    continue;
                }
            } else if is_needed {
                let population = self.explore()?;
                if let Some(coverage) = self.check(&population) {
                    (news, opinion) = (Some(population), Opinion::Beyond(coverage));
                    continue;
                }
                fresh = self.return_to_guide(population);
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

    /// Tempers a fresh population and climbs from its trail. Returns the population.
    fn explore(&mut self) -> Result<Particles> {
        let (run, context) = (self.context.density.run, &mut self.context);
        let before = std::mem::take(&mut context.domain);
        let (heuristics, spent) = (&context.heuristics, run.evaluations());
        // The chains of a rough guide may have to start from it.
        let evaluations =
            context.affordable((heuristics.exploring_share * heuristics.patience) as usize, 0.2);
        let affordable = 0.5 * evaluations as f64 / self.diagnostics.particle_cost;
        let island = match self.refinement.needs_population() {
            true => heuristics
                .largest_island
                .min(affordable as usize)
                .next_multiple_of(256)
                .max(heuristics.island),
            false => heuristics.island,
        };
        if self.refinement.needs_population() {
            (context.heuristics.mixing, context.heuristics.most_steps) =
                context.heuristics.thorough;
        }
        context.allow_surrogate(!self.refinement.needs_population());
        let tempering = self.tempering.insert(Tempering::start(context, island)?);
        tempering.run(context)?;
        self.refinement.refold(context, &before);
        let population = tempering.population();
        self.diagnostics.record(tempering, population.len(), run.evaluations() - spent);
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
            let trail = tempering.trail.clone();
            self.restart(&trail, log_z, RESTARTS_SHARE.0)?;
        }
        Ok(population)
    }

    /// As far as this share of the budget goes.
    fn restart(&mut self, trail: &Particles, log_z: f64, share: f64) -> Result<()> {
        let context = &mut self.context;
        let log_mass = log_z - libm::log(context.domain.order());
        let (rounds, added) = self.peaks.restart(context, trail, log_mass, share)?;
        let saw = format!(
            "{}; {rounds} rounds added {:.1} % of that",
            outcome::describe_peaks(&self.peaks),
            100.0 * added
        );
        context.density.run.record("restarts", saw, "give the guide any that it lacks");
        self.diagnostics.restarts_added = added;
        Ok(())
    }

    /// Whether tempering found so little of the mass that another would be evaluations thrown away.
    fn tempering_is_lost(&self) -> bool {
        let (heuristics, estimate) = (&self.context.heuristics, self.refinement.estimate.as_ref());
        let lag = estimate.map_or(0.0, |own| own.log_z() - self.diagnostics.tempering_log_z);
        let is_late = self.context.is_weary(CHECKING_SHARE.1);
        heuristics.expensive
            && lag > if is_late { heuristics.credible_lag } else { heuristics.tempering_bias }
    }

    /// Restarts in its place, from its trail and from where the guide is thinnest. Returns what the guide
    /// covers, if they found peaks beyond that.
    fn climb_again(&mut self) -> Result<Option<Coverage>> {
        let (Some(tempering), Some(estimate)) = (&self.tempering, &self.refinement.estimate) else {
            return Ok(None);
        };
        let (mut trail, mut heavy) = (tempering.trail.clone(), estimate.sample.particles.clone());
        heavy.log_weight.iter_mut().for_each(|log_weight| *log_weight *= 2.0);
        trail.append(heavy.resampled(trail.len(), 0.5));
        // Laplace's rule may leave every peak far too light, so they are held against each other.
        let log_z = self.peaks.log_mass() + libm::log(self.context.domain.order());
        let coverage = estimate.coverage(&self.context);
        self.restart(&trail, log_z, RESTARTS_SHARE.1)?;
        let missed = coverage.missed_peaks(&self.peaks.unfolded(&self.context), log_z);
        self.diagnostics.explorations += 1;
        self.diagnostics.disagreement = Shortfall::default();
        let found = missed.min(self.diagnostics.restarts_added);
        Ok((found > self.context.heuristics.tolerated_share).then_some(coverage))
    }

    /// What the guide covers, if the exploration may have found mass beyond that.
    fn check(&mut self, population: &Particles) -> Option<Coverage> {
        let estimate = self.refinement.estimate.as_ref()?;
        let coverage = estimate.coverage(&self.context);
        let (context, log_z) = (&mut self.context, estimate.log_z());
        let Heuristics { tempering_slack: slack, tolerated_share, stray_share, .. } =
            context.heuristics;
        let tolerated = if self.peaks.have_misled { stray_share } else { tolerated_share };
        let lead = self.diagnostics.tempering_log_z - log_z;
        // An exploration that found far less mass speaks for that much less.
        let standing = libm::exp(lead + slack).min(1.0);
        let domain = context.domain.clone();
        let strays = standing * coverage.shortfall(context, population, &domain, 4.0).share;
        let of_peaks = coverage
            .missed_peaks(&self.peaks.unfolded(context), log_z)
            .min(self.diagnostics.restarts_added);
        // What a rough guide lacks is left to its chains, unless they would have to start with much.
        let allowed = match (estimate.is_rough, self.refinement.needs_population()) {
            (false, _) => context.heuristics.confirmed_share,
            (true, true) => context.heuristics.stray_share,
            (true, false) => f64::INFINITY,
        };
        let doubtful = strays > allowed || of_peaks > tolerated;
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
        doubtful.then_some(coverage)
    }

    /// Goes back to the guide's own domain. The population comes too, if chains may need it and its
    /// tempering found about all of the mass.
    fn return_to_guide(&mut self, mut particles: Particles) -> Option<Population> {
        let (context, estimate) = (&mut self.context, self.refinement.estimate.as_ref()?);
        let (guide, lead) = (
            &estimate.bridge.shapes.guide,
            self.diagnostics.tempering_log_z - estimate.sample.bulk_log_z(),
        );
        let explored = std::mem::replace(&mut context.domain, guide.domain.clone());
        let is_wanted = estimate.is_rough && lead > -context.heuristics.credible_lag;
        if is_wanted {
            context.refold(&mut particles.points, &explored, &guide.domain);
            particles.log_base = guide.log_density(&particles.points);
        }
        self.refinement.refold(context, &explored);
        Some(Population {
            particles,
            families: self.tempering.as_ref().filter(|_| is_wanted)?.families(),
        })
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

    /// Whether to explore again. After a first exploration: unless the search, tempering and an
    /// excellent guide all agree. After a later one: if it did find mass. And for any rough guide.
    fn needs_another(&mut self, opinion: &Opinion) -> bool {
        let Some(estimate) = &self.refinement.estimate else { return false };
        let share = match opinion {
            Opinion::First if self.tempering_is_lost() => 0.95 * RESTARTS_SHARE.1,
            Opinion::First => CHECKING_SHARE.0,
            _ => CHECKING_SHARE.1,
        };
        let (context, sample) = (&mut self.context, &estimate.sample);
        let (heuristics, diagnostics) = (context.heuristics.clone(), &mut self.diagnostics);
        let lead = diagnostics.tempering_log_z - estimate.log_z();
        let is_curious = match opinion {
            Opinion::First if estimate.is_rough => true,
            Opinion::First
                if heuristics.expensive && self.peaks.basins.len() < heuristics.many_peaks =>
            {
                lead > heuristics.tempering_slack
            }
            Opinion::First => {
                sample.efficiency() <= heuristics.good_efficiency
                    || lead.abs() > heuristics.tempering_slack
            }
            Opinion::Beyond(earlier) => {
                let found =
                    earlier.shortfall(context, &sample.particles, &estimate.fitted.domain, 1.0);
                let tolerated = if estimate.is_rough {
                    heuristics.rough_share
                } else {
                    heuristics.confirmed_share
                };
                let is_news = found.share > tolerated;
                self.peaks.have_misled = found.share < heuristics.tolerated_share;
                diagnostics.disagreement = if is_news { found } else { Shortfall::default() };
                is_news
            }
            Opinion::Settled => false,
        };
        let is_first = matches!(opinion, Opinion::First);
        if is_curious && (!is_first || lead > heuristics.tempering_slack) {
            context.heuristics.island *= 2;
            context.heuristics.climbers *= 2;
        } else if is_curious && lead < -heuristics.tempering_slack {
            // Tempering missed what the climbs found, so it is they that may find more.
            context.heuristics.climbers *= 2;
        }
        // One that is dear would hardly show more than a single mode the next time.
        let cost = diagnostics.particle_cost * diagnostics.population as f64;
        let is_futile = estimate.is_single
            && lead < heuristics.tempering_slack
            && !heuristics.expensive
            && cost > heuristics.exploring_share * heuristics.patience
            && self.peaks.basins.len() < 2;
        let (needed, weary) = (
            (is_curious || self.refinement.needs_population()) && !is_futile,
            context.is_weary(share),
        );
        diagnostics.unchecked |= needed && weary && is_first && estimate.is_rough;
        needed && !weary && diagnostics.explorations < heuristics.most_explorations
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
