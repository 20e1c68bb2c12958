//! Explorations: each looks for mass by ways that owe nothing to the guide, and so checks it.

use super::chains::Population;
use super::coverage::{Coverage, Shortfall};
use super::estimate::Estimate;
use super::heuristics::Heuristics;
use super::refinement::Refinement;
use super::tempering::Tempering;
use super::{State, outcome, propriety};
use crate::api::error::Result;
use crate::backend::walk::Particles;

/// The share of the budget at which restarts end: after a tempering, and in place of one.
const RESTARTS_SHARE: (f64, f64) = (0.25, 0.72);
/// The share past which those would not get through a round.
const LAST_RESTARTS: f64 = 0.68;
/// The share past which there is no second exploration, and no later one. The second is worth more, since
/// the run must warn without it.
const CHECKING_SHARE: (f64, f64) = (0.55, 0.4);

/// What the explorations so far say of the guide.
pub enum Opinion {
    /// It was fitted to the only one.
    First,
    /// The last went beyond what an earlier guide covered.
    Beyond(Coverage),
    Settled,
}

impl State<'_> {
    /// Tempers a fresh population and climbs from its trail. Returns the population.
    pub(super) fn explore(&mut self) -> Result<Particles> {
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
    pub(super) fn tempering_is_lost(&self) -> bool {
        let (heuristics, estimate) = (&self.context.heuristics, self.refinement.estimate.as_ref());
        let lag = estimate.map_or(0.0, |own| own.log_z() - self.diagnostics.tempering_log_z);
        let is_late = self.context.is_weary(CHECKING_SHARE.1);
        heuristics.expensive
            && lag > if is_late { heuristics.credible_lag } else { heuristics.tempering_bias }
    }

    /// Restarts in its place, from its trail and from where the guide is thinnest. Returns what the guide
    /// covers, if they found peaks beyond that.
    pub(super) fn climb_again(&mut self) -> Result<Option<Coverage>> {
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
    pub(super) fn check(&mut self, population: &Particles) -> Result<Option<Coverage>> {
        let Some(estimate) = &self.refinement.estimate else { return Ok(None) };
        let coverage = estimate.coverage(&self.context);
        let (context, log_z) = (&mut self.context, estimate.log_z());
        let Heuristics { tempering_slack: slack, tolerated_share, stray_share, .. } =
            context.heuristics;
        let tolerated = if self.peaks.have_misled { stray_share } else { tolerated_share };
        let lead = self.diagnostics.tempering_log_z - log_z;
        // An exploration that found far less mass speaks for that much less.
        let standing = libm::exp(lead + slack).min(1.0);
        let domain = context.domain.clone();
        let strays = standing * coverage.shortfall(context, population, &domain, 4.0)?.share;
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
        Ok(doubtful.then_some(coverage))
    }

    /// Goes back to the guide's own domain. The population comes too, if chains may need it and its
    /// tempering found about all of the mass.
    pub(super) fn return_to_guide(
        &mut self,
        mut particles: Particles,
    ) -> Result<Option<Population>> {
        let (context, Some(estimate)) = (&mut self.context, &self.refinement.estimate) else {
            return Ok(None);
        };
        let (guide, lead) = (
            &estimate.bridge.shapes.guide,
            self.diagnostics.tempering_log_z - estimate.sample.bulk_log_z(),
        );
        let explored = std::mem::replace(&mut context.domain, guide.domain.clone());
        let is_wanted = estimate.is_rough && lead > -context.heuristics.credible_lag;
        if is_wanted {
            context.refold(&mut particles.points, &explored, &guide.domain);
            particles.log_base = context.density.log_guide(guide, &particles.points)?;
        }
        self.refinement.refold(context, &explored);
        let tempering = self.tempering.as_ref().filter(|_| is_wanted);
        Ok(tempering.map(|own| Population { particles, families: own.families() }))
    }

    /// Whether to explore again. After a first exploration: unless the search, tempering and an
    /// excellent guide all agree. After a later one: if it did find mass. And for any rough guide.
    pub(super) fn needs_another(&mut self, opinion: &Opinion) -> Result<bool> {
        let Some(estimate) = &self.refinement.estimate else { return Ok(false) };
        let share = match opinion {
            Opinion::First if self.tempering_is_lost() => LAST_RESTARTS,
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
                    earlier.shortfall(context, &sample.particles, &estimate.fitted.domain, 1.0)?;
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
        Ok(needed && !weary && diagnostics.explorations < heuristics.most_explorations)
    }
}
