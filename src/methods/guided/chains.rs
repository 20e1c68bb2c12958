//! The floor under a guide that stays rough. Its weights have a tail that no sample gets to the end
//! of, so they are capped, and Markov chains from the sample win back what that cut off. Some then
//! cross the bridge backwards, and the two directions give log Z with bounded terms (Bennett, 1976;
//! Meng and Wong, 1996; Crooks, 2000).

use rand::RngExt;

use super::context::Context;
use super::coverage::Shortfall;
use super::delivery::{Copies, Delivery, design_effect};
use super::mover::Mover;
use super::refinement::Estimate;
use crate::api::error::{Result, Stop};
use crate::backend::walk::{Base, Particles, evaluations};
use crate::numeric::weights::{resample, truncated};
use crate::proposal::component::dot;

/// The share of the chains, those of the highest π/q, that are watched for getting stuck.
const WATCHED: f64 = 0.02;
/// The share of the chains, at the start, whose π/q is under the level that gauges their creep.
const GAUGED: f64 = 0.8;
/// The chains that measure it, and the standard errors that chance may explain.
const SURVEYED: usize = 16_384;
const CHANCE: f64 = 2.0;
/// Rounds over which it is measured, in which the chains' length more than doubles.
const WINDOW: usize = 2;
/// What is left after those rounds, of a thing that shrinks too slowly.
const SLOW: f64 = 0.6;
/// Moved points that are taken for one family. Resampling left relatives side by side.
const NEIGHBOURS: usize = 8;
/// The caps on the weights that are tried, over their mean. All are above the level of roulette.
const CAPS: [f64; 8] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0];

pub struct Chains {
    pub delivery: Delivery,
    pub log_z: f64,
    pub log_z_error: f64,
    /// The mass that stayed where the guide hardly goes, or was still creeping there.
    pub doubt: Shortfall,
    /// The mass that they won back in all.
    pub regained: f64,
    /// The evaluations that each took.
    pub length: usize,
    pub start: Start,
    /// Whether only a population's families vouch for the mass beyond the guide.
    pub rest_on_tempering: bool,
}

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
    fn excess(&self, copies: &Copies) -> (f64, f64) {
        let level = quantile(&copies.draws, GAUGED);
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
    fn choose(
        self,
        context: &mut Context,
        estimate: &'a Estimate,
        mover: &mut Mover,
    ) -> (Start, Copies<'a>) {
        let (heuristics, pool) = (context.heuristics.clone(), &estimate.sample.particles);
        let count = context.density.run.options.n.max(heuristics.least_sample as usize);
        let mut copy = |points: &'a Particles, weights: Vec<f64>| {
            Copies::new(points, resample(&weights, count, context.generator.random()))
        };
        let sampled = copy(pool, truncated(pool.weights()));
        let is_blind = estimate.sample.capped_share() > heuristics.stray_share;
        let is_lacking = |fresh: &&Population| {
            is_blind || matches!(fresh.excess(&sampled), (excess, error) if excess > error)
        };
        let lacking = self.fresh.filter(is_lacking);
        if self.fresh.is_some() && lacking.is_none() && !heuristics.is_large {
            mover.ground();
        }
        // Where trajectories cross the density, they win back the mass for less than a population's
        // few families would take to part.
        match (mover.flight(), lacking) {
            (None, Some(Population { particles, families })) => {
                let mut copies = copy(particles, particles.weights());
                copies.families.iter_mut().for_each(|origin| *origin = families[*origin]);
                (Start::Tempering, copies)
            }
            (Some(_), _) if is_blind && !self.moved.is_empty() => {
                let mut copies = copy(self.moved, self.moved.weights());
                copies.families.iter_mut().for_each(|origin| *origin /= NEIGHBOURS);
                (Start::Pilot, copies)
            }
            _ => (Start::Sample, sampled),
        }
    }
}

pub fn run(
    context: &mut Context,
    estimate: &Estimate,
    mover: &mut Mover,
    starts: Starts,
    may_give_up: bool,
) -> Result<Chains> {
    let (start, mut copies) = starts.choose(context, estimate, mover);
    let heuristics = context.heuristics.clone();
    let (shapes, count) = (&estimate.bridge.shapes, copies.draws.len());
    let floor = estimate.sample.bulk_log_z()
        - libm::log(shapes.guide.domain.order() / heuristics.covered_ratio);
    let (mut length, mut work, mut doubt) =
        (0, 0.0_f64, Shortfall { share: 1.0, axes: Vec::new() });
    let level = quantile(&copies.draws, GAUGED);
    let (mut unseen, mut is_stuck) = (0.0, false);
    let (mut gauges, mut history) = (vec![gauge(&copies.draws, level)], Vec::new());
    for round in 0..heuristics.most_chain_rounds {
        let watched = highest(&copies.draws);
        if round % 4 == 0 && (round > 0 || mover.flight().is_some()) {
            // Later rounds are for those that lag.
            let laggards = (round > 0).then(|| copies.draws.select(&watched));
            let had_flight = mover.flight().is_some();
            mover.tune(
                context,
                shapes,
                Base::Guide,
                1.0,
                laggards.as_ref().unwrap_or(&copies.draws),
            )?;
            if round > 0 && !had_flight {
                mover.halve_trajectories();
            }
        }
        // Each round is half as long as all before it, so it tests their memory at its own scale.
        let more = (0.5 * work).max(mover.sweep(heuristics.first_length / 2));
        let mut steps = mover.plan_work(context, &shapes.guide, more);
        while context.affordable(evaluations(&steps) * count, 0.7) < evaluations(&steps) * count {
            steps.pop();
        }
        if steps.is_empty() || !copies.spread(context, shapes, &steps, Some(mover))? {
            break;
        }
        (length, work) = (length + evaluations(&steps), work + more);
        gauges.push(gauge(&copies.draws, level));
        let (creep, chance) =
            creep(&gauges[(round + 1).saturating_sub(WINDOW)], &gauges[round + 1]);
        unseen = chance;
        let mut stuck = still_watched(&copies.draws, &watched, floor);
        // Tempering has weighed those of its own, with an error that their families show.
        stuck.share *= f64::from(start != Start::Tempering);
        is_stuck = stuck.share > 0.5 * WATCHED;
        let is_still =
            creep < CHANCE * chance + heuristics.tolerated_share && stuck.share < 0.65 * WATCHED;
        doubt = Shortfall { share: stuck.share.max(creep - chance), ..stuck };
        let excess = copies.effective_share(context).recip() - 1.0;
        let is_distinct = excess < heuristics.distinct_share.recip() - 1.0;
        // Where what is left to do shrinks slowly, a better guide or more families are the quicker cure.
        history.push(if is_still { (0.0, excess) } else { (doubt.share, 0.0) });
        let is_slow = round > 2 * WINDOW && {
            let (then, now) = (history[round - WINDOW], history[round]);
            now.0 > SLOW * then.0 && then.0 > 0.0
                || now.1 > SLOW * then.1 && now.1 > 2.0 && then.1 > 0.0
        };
        if is_still && is_distinct && round + 1 >= WINDOW
            || is_slow && may_give_up
            || context.is_weary(0.8)
        {
            break;
        }
    }
    if length == 0 {
        let run = context.density.run;
        return Err(run.stopped(run.halt().unwrap_or(Stop::Evaluations)));
    }
    let check =
        starts.fresh.filter(|_| start != Start::Tempering).map(|fresh| fresh.excess(&copies));
    if let Some((excess, error)) = check {
        doubt.share = doubt.share.max(excess - CHANCE * error);
    }
    // Chains that do not leave the tail do not enter it either, so their stillness proves nothing.
    if is_stuck {
        unseen =
            check.map_or(0.5 * estimate.sample.capped_share(), |(excess, error)| error.max(excess));
    }
    let stride =
        if estimate.bridge.steps.is_empty() { 1 } else { count / heuristics.least_sample as usize };
    let affordable =
        context.affordable(count * estimate.bridge.cost(), 1.0) / estimate.bridge.cost();
    let rows = Vec::from_iter((0..count).step_by(stride.max(count / affordable.max(1))));
    let backwards = estimate.bridge.cross_back(context, copies.draws.select(&rows))?;
    let families = Vec::from_iter(rows.iter().map(|&row| copies.families[row]));
    let (log_z, log_z_error) = acceptance_ratio(estimate, &backwards, &families);
    // A creep as large as chance would have gone unseen.
    let log_z_error = log_z_error.hypot(unseen);
    let rest_on_tempering = start == Start::Tempering || is_stuck && check.is_some();
    Ok(Chains {
        delivery: copies.into_delivery(context),
        log_z,
        log_z_error,
        doubt,
        regained: creep(&gauges[0], &gauges[gauges.len() - 1]).0,
        length,
        start,
        rest_on_tempering,
    })
}

/// The log π/q that this share of the points lie under.
fn quantile(draws: &Particles, share: f64) -> f64 {
    let (mut ratios, rank) = (draws.log_ratios(), (share * draws.len() as f64) as usize);
    *ratios.select_nth_unstable_by(rank, f64::total_cmp).1
}

fn highest(draws: &Particles) -> Vec<usize> {
    let (ratios, level) = (draws.log_ratios(), quantile(draws, 1.0 - WATCHED));
    (0..draws.len()).filter(|&row| ratios[row] >= level).collect()
}

/// Of the `watched`, those that are still among the highest, and above `floor`.
fn still_watched(draws: &Particles, watched: &[usize], floor: f64) -> Shortfall {
    let (ratios, level) = (draws.log_ratios(), quantile(draws, 1.0 - WATCHED).max(floor));
    let mut marks = vec![0.0; draws.len()];
    watched.iter().filter(|&&row| ratios[row] >= level).for_each(|&row| marks[row] = 1.0);
    let share = (marks.iter().sum::<f64>() / draws.len() as f64 - WATCHED * WATCHED).max(0.0);
    Shortfall { share, axes: draws.outlying_axes(&marks) }
}

/// 1 if the log is under the level, and less the further it is above.
fn under(level: f64, log: f64) -> f64 {
    libm::exp((level - log).min(0.0))
}

fn gauge(draws: &Particles, level: f64) -> Vec<f64> {
    let ratios = draws.log_ratios().into_iter().step_by(draws.len().div_ceil(SURVEYED));
    ratios.map(|ratio| under(level, ratio)).collect()
}

/// The log of the mean, and its variance.
fn log_mean(terms: &[f64], families: &[usize]) -> (f64, f64) {
    let (count, sum) = (terms.len() as f64, terms.iter().sum::<f64>());
    let variance = (dot(terms, terms) / (sum * sum) - count.recip()).max(0.0);
    (libm::log(sum / count), variance * design_effect(terms, families).max(1.0))
}

/// The share of the mass that has crossed the level between two gaugings, and its standard error.
fn creep(before: &[f64], after: &[f64]) -> (f64, f64) {
    let changes = before.iter().zip(after).map(|(before, after)| before - after);
    let (sum, squares) = changes.fold((0.0_f64, 0.0), |sums, x| (sums.0 + x, sums.1 + x * x));
    let total: f64 = before.iter().sum();
    (sum.abs() / total, f64::sqrt(squares) / total)
}

/// log Z and its error. For any cap c, the mean of min(W, c) on the way out is Z times the mean of
/// min(1, c/W) on the way back, where `backwards` has the log weights in the domain.
fn acceptance_ratio(estimate: &Estimate, backwards: &[f64], families: &[usize]) -> (f64, f64) {
    let (sample, log_copies) = (&estimate.sample, libm::log(estimate.fitted.domain.order()));
    let bulk = sample.bulk_log_z();
    let capped = |cap: f64| {
        let log_cap = bulk + libm::log(cap);
        let out =
            Vec::from_iter(sample.particles.log_weight.iter().map(|log| under(*log, log_cap)));
        let (sum, back) =
            (out.iter().sum::<f64>(), backwards.iter().map(|log| under(log_cap, log + log_copies)));
        let (log_back, variance) = log_mean(&Vec::from_iter(back), families);
        let variance = variance + (dot(&out, &out) / (sum * sum) - sample.drawn.recip()).max(0.0);
        (log_cap + libm::log(sum / sample.drawn) - log_back, variance.sqrt())
    };
    CAPS.into_iter().map(capped).min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are caps")
}
