//! Adaptive importance sampling (Cappé and others, 2008): fit the guide, send a pilot run across the
//! bridge, move its draws, and fit again, until the weights are even and the draws stay put.

mod building;

use super::chains::Chains;
use super::context::Context;
use super::coverage::{Coverage, Shortfall};
use super::estimate::Estimate;
use super::findings::{Findings, Verdict};
use super::fit::Form;
use super::fit::contest::Contests;
use super::mover::Mover;
use super::peaks::Peaks;
use super::witnesses::Witnesses;
use super::{drift, necks, tails};
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::search::Basin;
use crate::numeric::weights::{NEGLIGIBLE, normalise};
use crate::proposal::symmetry::Domain;

/// The particles of an exploration that are fitted to and moved in each round. A larger population is for
/// the sake of its families, which only chains need.
const MOST_HEARD: usize = 16_384;

/// What is carried from one guide to the next.
pub struct Refinement {
    /// Weighted to add up to about the number of independent points that they are worth.
    training: Particles,
    /// The last pilot run's points, after local moves. No guide has been fitted to them yet.
    pub moved: Particles,
    /// From where the last guide was thinnest. They are fitted to once.
    scouts: Particles,
    /// From down any necks. They shape the transformation alone.
    divers: Particles,
    /// Gaussians along the ridges that a guide cut short, and how often some were found.
    stations: Vec<Basin>,
    tracings: usize,
    witnesses: Witnesses,
    pub mover: Mover,
    pub estimate: Option<Estimate>,
    /// What the last guide covered.
    earlier: Option<Coverage>,
    /// The log Z of each pilot run, after tempering's.
    pub history: Vec<f64>,
    /// The steps that the next bridge is to have, and the thermodynamic length of the last.
    length: usize,
    span: f64,
    contests: Contests,
    /// Whether long chains have warmed up in a single mode. Their metric is pooled, so more components
    /// would only slow them and the fit.
    is_one_lump: bool,
    /// Whether a final sample has shown the weights of a pilot run to mislead.
    strained: bool,
    /// The rounds that the guide is still given to spread, for having spread so long.
    momentum: f64,
    /// The points to fit to.
    size: f64,
}

impl Refinement {
    pub fn new(context: &Context, mover: Mover, log_z: f64) -> Self {
        let (training, scouts, witnesses, estimate, earlier) = Default::default();
        let (history, size) = (vec![log_z], context.heuristics.pilot.0);
        Self {
            training,
            scouts,
            witnesses,
            moved: Particles::default(),
            divers: Particles::default(),
            stations: Vec::new(),
            tracings: 0,
            momentum: 0.0,
            is_one_lump: false,
            strained: false,
            mover,
            estimate,
            earlier,
            history,
            length: 0,
            span: 2.0,
            contests: Contests::default(),
            size,
        }
    }

    /// Takes in the population of an exploration, and its log Z.
    pub fn hear(&mut self, context: &Context, population: Particles, log_z: f64) {
        let population = population.thinned(MOST_HEARD.max(2 * context.heuristics.width));
        let few = context.heuristics.narrowed(&population, 2 * context.heuristics.island);
        self.witnesses.hear(population, log_z);
        let worth = (few.len() / 2).max(context.heuristics.island);
        self.learn_from(context, few, worth as f64);
    }

    /// Starts from draws of a peak's Gaussian, in place of an exploration.
    pub fn assume(&mut self, context: &mut Context, peak: &Basin) {
        let count = context.heuristics.pilot.0 as usize;
        let points = (0..count).flat_map(|_| context.draw_about(peak, 1.0)).collect();
        // Should any start a walk, its first step replaces it.
        let draws = Particles::new(points, vec![NEGLIGIBLE; count]);
        self.history = vec![peak.log_mass()];
        self.learn_from(context, draws, context.heuristics.island as f64);
    }

    /// Whether the guide is rough, and no trajectories would find what it lacks.
    pub fn needs_population(&self) -> bool {
        self.estimate.as_ref().is_some_and(|estimate| estimate.is_rough)
            && self.mover.flight().is_none()
    }

    /// Adds points of the present domain that are worth `worth` independent ones.
    fn learn_from(&mut self, context: &Context, particles: Particles, worth: f64) {
        let old = std::mem::take(&mut self.training);
        let old_worth = libm::exp(normalise(&old.log_weight).1);
        // Old points fade, in case they were wrong, but only as fast as better ones come.
        let kept = old_worth * (1.0 - 0.75 * (worth / old_worth).min(1.0));
        if kept > 0.0 {
            let count = (old.len() as f64 * kept / old_worth) as usize;
            self.training = old.thinned(count.max(context.heuristics.island)).weighing(kept);
        }
        if !particles.is_empty() {
            self.training.append(particles.weighing(worth));
        }
    }

    /// Moves the training points into the present domain.
    pub fn refold(&mut self, context: &mut Context, from: &Domain) {
        if *from != context.domain && !self.moved.is_empty() {
            self.moved = Particles::default();
        }
        for particles in
            [&mut self.training, &mut self.scouts, &mut self.divers, &mut self.witnesses.particles]
        {
            context.refold(&mut particles.points, from, &context.domain.clone());
        }
    }

    /// Returns whether the guide settled.
    pub fn run(&mut self, context: &mut Context, peaks: &mut Peaks) -> Result<bool> {
        let run = context.density.run;
        if self
            .estimate
            .as_ref()
            .and_then(|own| own.chains.as_ref())
            .is_some_and(|own| own.is_warm_up)
        {
            return self.follow_warm_up(context, peaks).map(|()| true);
        }
        for pilot in 0..context.heuristics.most_pilots {
            run.progress("refining", (1.0 - 0.7_f64.powi(pilot as i32)).min(0.99));
            let (mut estimate, missed) = self.build(context, peaks, pilot)?;
            let sent = self.send_pilot(context, &mut estimate);
            let size = estimate.sample.effective_size();
            // A pilot that was cut short may be worth less than the one before.
            if size > 0.0
                && (sent.is_ok()
                    || self
                        .estimate
                        .as_ref()
                        .is_none_or(|last| last.sample.effective_size() < size))
            {
                self.history.push(estimate.sample.log_z());
                run.estimate(estimate.sample.log_z());
                self.estimate = Some(estimate);
            }
            sent?;
            let Some(findings) = self.examine(context, missed, size > 0.0)? else {
                self.training = Particles::default();
                continue;
            };
            let mut verdict = findings.verdict(&context.heuristics, pilot, self.strained);
            // A surrogate's errors make a guide look poor, and real pilot runs cost less than chains or a bridge.
            let is_emulated = self.estimate.as_ref().is_some_and(|own| own.sample.is_emulated);
            if is_emulated && matches!(verdict, Verdict::Rough | Verdict::Lengthen) {
                context.allow_surrogate(false);
                verdict = Verdict::Refit;
            }
            let (settled, weary) =
                (matches!(verdict, Verdict::Sound | Verdict::Rough), context.is_weary(0.6));
            let is_flown = verdict == Verdict::Rough && self.mover.flight().is_some();
            // Where evaluations count, traces that led to nothing are not followed by more.
            let were_idle =
                context.heuristics.expensive && self.tracings > 0 && findings.grown == Some(0.0);
            let cut_short =
                settled && !weary && !is_flown && !were_idle && self.cuts_a_ridge_short(context)?;
            let decided = match verdict {
                _ if cut_short => "follow a ridge further",
                Verdict::Sound => "keep this guide",
                Verdict::Rough => "keep this guide, and run chains from it",
                _ if weary => "keep this guide, for want of budget",
                _ => self.remedy(context, &findings, verdict),
            };
            if let Some(estimate) = &mut self.estimate {
                estimate.is_rough |= verdict == Verdict::Rough
                    || !settled && findings.efficiency < context.heuristics.least_efficiency;
                run.record(
                    "refinement",
                    findings.describe(estimate, self.contests.form, missed),
                    decided,
                );
            }
            if settled && !cut_short || weary {
                return Ok(settled);
            }
            if let Some(estimate) = self.estimate.as_ref().filter(|_| context.heuristics.expensive)
            {
                peaks.follow_outliers(context, &estimate.sample.particles)?;
            }
        }
        Ok(false)
    }

    /// Fits a guide to the draws of chains that have warmed up, from which they then go on. Those have
    /// had all the moves that a pilot run would give them.
    fn follow_warm_up(&mut self, context: &mut Context, peaks: &Peaks) -> Result<()> {
        let (mut estimate, _) = self.build(context, peaks, 0)?;
        self.send_pilot(context, &mut estimate)?;
        self.moved.log_base = estimate.bridge.shapes.guide.log_density(&self.moved.points);
        let saw = format!(
            "log Z {:.3}, {:.1} % effective but for outliers",
            estimate.log_z(),
            100.0 * estimate.sample.bulk_efficiency()
        );
        context.density.run.record("refinement", saw, "keep this guide, and let the chains go on");
        self.history.push(estimate.log_z());
        self.estimate = Some(Estimate { is_rough: true, ..estimate });
        Ok(())
    }

    /// Whether traces found enough mass beyond a settled guide for another fit. Less goes into the
    /// error.
    fn cuts_a_ridge_short(&mut self, context: &Context) -> Result<bool> {
        let heuristics = &context.heuristics;
        let (Some(estimate), Some(coverage)) = (&mut self.estimate, &self.earlier) else {
            return Ok(false);
        };
        if self.tracings >= heuristics.most_tracings {
            return Ok(false);
        }
        let mut tails = tails::trace(context, estimate, coverage)?;
        if tails.share < 0.5 * heuristics.tolerated_share {
            estimate.shortfall.share = estimate.shortfall.share.max(tails.share);
            return Ok(false);
        }
        self.stations.append(&mut tails.stations);
        self.tracings += 1;
        Ok(true)
    }

    /// Learns from a final sample that proved uneven, or from chains that did not settle.
    pub fn relapse(&mut self, context: &mut Context) -> Result<()> {
        let heuristics = &context.heuristics;
        match self.estimate.as_ref().and_then(|estimate| estimate.chains.as_ref()) {
            None => _ = self.examine(context, 0, true)?,
            Some(chains) if chains.is_warm_up => self.is_one_lump = true,
            // The two directions overlap too little, or the weights were needed after all.
            Some(chains)
                if !chains.rest_on_tempering
                    && (chains.log_z_error > heuristics.loose_error || self.strained) =>
            {
                self.length = (2 * self.length).max(heuristics.first_length);
            }
            Some(_) => self.strained = true,
        }
        self.strained |= self.size >= context.heuristics.pilot.1;
        self.size = (2.0 * self.size).min(context.heuristics.pilot.1);
        Ok(())
    }

    /// Takes in the chains from the present guide, and checks them as it would a pilot run.
    pub fn adopt(&mut self, context: &mut Context, chains: Chains) -> Result<()> {
        let draws = chains.delivery.draws.thinned(context.heuristics.pilot.1 as usize);
        let (stuck, worth) =
            (chains.doubt.clone(), chains.delivery.effective_size.min(draws.len() as f64));
        if chains.is_warm_up {
            (self.moved, self.training) = (draws.clone(), Particles::default());
        }
        let Some(estimate) = &mut self.estimate else { return Ok(()) };
        estimate.chains = Some(chains);
        let coverage = estimate.coverage(context);
        let unseen = self.look_beyond(context, &coverage, &draws, true)?;
        self.estimate.iter_mut().for_each(|own| own.shortfall = stuck.clone().or(unseen.clone()));
        self.earlier = Some(coverage);
        self.learn_from(context, draws, worth);
        Ok(())
    }

    /// What divers from these draws, and perhaps the witnesses, find beyond the guide.
    fn look_beyond(
        &mut self,
        context: &mut Context,
        coverage: &Coverage,
        draws: &Particles,
        with_witnesses: bool,
    ) -> Result<Shortfall> {
        let Some(estimate) = &self.estimate else { return Ok(Shortfall::default()) };
        let release = estimate
            .chains
            .as_ref()
            .filter(|own| !own.is_warm_up)
            .map_or(&[][..], |chains| &chains.last_round);
        let soundings = necks::sound(context, estimate, coverage, draws, release)?;
        if soundings.share > context.heuristics.tolerated_share && self.contests.form == Form::Plain
        {
            self.contests.call();
        }
        self.divers = soundings.divers.weighing(context.heuristics.scouts_share);
        let found = Shortfall { share: soundings.share.min(1.0), axes: soundings.axes };
        if !with_witnesses {
            return Ok(found);
        }
        Ok(found.or(self.witnesses.examine(context, estimate, &self.mover, coverage)?))
    }

    /// The effective size of a pilot run. Over a bridge, moving copies apart is the cheaper way to
    /// points to fit.
    fn wanted(&self, context: &Context) -> f64 {
        let least = 0.5 * context.heuristics.pilot.0.min(context.heuristics.least_sample);
        (self.size / (1.0 + self.length as f64 / 8.0)).max(least)
    }

    /// Enough for the effective size that is wanted, unless the efficiency is too low to be worth it.
    fn send_pilot(&self, context: &mut Context, estimate: &mut Estimate) -> Result<()> {
        let (Estimate { bridge, sample, .. }, wanted) = (estimate, self.wanted(context));
        let floor = context.heuristics.least_efficiency * if self.length == 0 { 1.5 } else { 3.0 };
        let most =
            context.affordable((wanted / floor) as usize * bridge.cost(), 0.3) / bridge.cost();
        // A GPU draws too many sooner than it comes back for more.
        let last = self.estimate.as_ref().filter(|_| context.heuristics.width > 0);
        let mut efficiency = last.map_or(0.8, |last| last.sample.bulk_efficiency().max(floor));
        while sample.drawn == 0.0
            || efficiency * sample.drawn < 0.8 * wanted && sample.drawn < most as f64
        {
            let count = (wanted / efficiency).min(most as f64) - sample.drawn;
            bridge.cross(context, count as usize, sample)?;
            efficiency = sample.bulk_efficiency();
            if efficiency < 0.003 {
                break;
            }
        }
        Ok(())
    }

    /// Moves the latest sample's particles, and learns from them. `None` if the pilot had none.
    fn examine(
        &mut self,
        context: &mut Context,
        missed: usize,
        fresh: bool,
    ) -> Result<Option<Findings>> {
        let (wanted, domain) = (self.wanted(context), context.domain.clone());
        let Some(estimate) = self.estimate.as_ref().filter(|_| fresh) else { return Ok(None) };
        let coverage = estimate.coverage(context);
        let starts = drift::starts(context, estimate, &self.training, wanted, self.size)?;
        let (mut moved, worth) = drift::drift(context, estimate, &mut self.mover, starts)?;
        let has_lagged =
            self.witnesses.testimony < estimate.log_z() - context.heuristics.tempering_bias;
        if has_lagged && estimate.is_single && self.mover.flight().is_some() {
            moved = drift::without_stragglers(moved);
        }
        let few = context.heuristics.narrowed(&moved, self.size as usize);
        let scouts = drift::scout(context, estimate, &self.mover, &few)?;
        let escaped = coverage.outliers(&scouts) as f64
            > context.heuristics.escaped_share * scouts.len() as f64;
        self.scouts = scouts.weighing(context.heuristics.scouts_share);
        let is_doubtful = self.earlier.is_some()
            || estimate.sample.efficiency() < context.heuristics.good_efficiency;
        let unseen = self.look_beyond(context, &coverage, &moved, is_doubtful)?;
        let drifted = coverage.shortfall_of_walkers(&moved, 2.0).or(unseen);

        let Some(estimate) = &mut self.estimate else { return Ok(None) };
        let (sample, earlier) = (&estimate.sample, self.earlier.as_ref());
        let grown = earlier
            .map(|earlier| earlier.shortfall(context, &sample.particles, &domain, 1.0))
            .transpose()?;
        let findings = Findings {
            efficiency: sample.efficiency(),
            bulk: sample.bulk_efficiency(),
            drifted: drifted.share,
            grown: grown.as_ref().map(|grown| grown.share),
            gain: earlier
                .map_or(f64::INFINITY, |earlier| earlier.gain_of(context, &moved, &domain)),
            untried: grown.is_none() && (missed > 0 || escaped),
            creeping: escaped && self.momentum >= 1.0,
            flown: estimate.is_single && self.mover.flight().is_some(),
            refits: self.history.len() - 1,
            uneven: sample.is_uneven(),
            dispensable: estimate.is_single
                || self.witnesses.testimony > sample.bulk_log_z() - context.heuristics.credible_lag,
            bridged: !estimate.bridge.steps.is_empty(),
        };
        let spreading =
            findings.grown.is_some_and(|grown| grown > context.heuristics.tolerated_share);
        if spreading || findings.grown.is_none() {
            context.check_precision(&sample.particles)?;
        }
        self.momentum = if spreading {
            (self.momentum + context.heuristics.momentum).min(3.0)
        } else {
            (self.momentum - 1.0).max(0.0)
        };
        estimate.shortfall = drifted.or(grown.unwrap_or_default());
        self.earlier = Some(coverage);
        self.moved = if estimate.is_single { moved } else { Particles::default() };
        self.learn_from(context, few, worth);
        Ok(Some(findings))
    }

    /// A few outliers are for the next fit to take in. A poor bulk that refits do not mend needs steps.
    fn remedy(&mut self, context: &Context, findings: &Findings, verdict: Verdict) -> &'static str {
        let (heuristics, bulk) = (&context.heuristics, findings.bulk);
        // While the guide is still spreading, many small rounds get further than a few large ones.
        if findings.grown.is_none_or(|grown| grown < 0.05) || bulk < heuristics.least_efficiency {
            self.size = (1.6 * self.size).min(heuristics.pilot.1);
        }
        let is_worse = findings.is_worse(heuristics);
        if is_worse {
            self.contests.call();
        }
        if verdict != Verdict::Lengthen || is_worse && self.contests.form != Form::Plain {
            return "fit again";
        }
        let steps = self.estimate.as_ref().map_or(0, |estimate| estimate.bridge.steps.len());
        let factor = (-libm::log(bulk)).clamp(1.7, 4.0);
        self.length =
            ((steps.midpoint(self.length) as f64 * factor) as usize).max(heuristics.first_length);
        "fit again, and lengthen the bridge"
    }
}
