//! The floor under a guide that stays rough. Its weights have a tail that no sample gets to the end
//! of, so they are capped, and Markov chains from the sample win back what that cut off.

use rand::RngExt;

use super::context::Context;
use super::coverage::{Coverage, Shortfall};
use super::delivery::{Copies, Delivery};
use super::evidence::{self, log_mean, under};
use super::mover::Mover;
use super::refinement::Estimate;
use crate::api::error::{Result, Stop};
use crate::backend::walk::{Base, Particles, Step, evaluations};
use crate::numeric::weights::{resample, truncated};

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
/// From one round of long chains to the next. The first rounds overstate their memory.
const MOST_STRETCH: f64 = 4.0;
/// Long chains that still need this much after their first rounds are better served by a new fit.
const WARM_UP_STRETCH: f64 = 2.0;
/// The excess variance at which long chains have parted their draws. A few in a slow tail make any less
/// cost several times as much.
const LONG_EXCESS: f64 = 0.92;
/// Trajectories from one draw of a long chain to the next, past which they are stretched instead. A
/// scale needs a few, since each changes the energy only so far.
const FLIGHTS: f64 = 4.0;
/// Moved points that are taken for one family. Resampling left relatives side by side.
const NEIGHBOURS: usize = 8;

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
    /// The steps of their last round.
    pub last_round: Vec<Step>,
    pub start: Start,
    /// Whether they stopped early, to give better points to fit than the guide had.
    pub is_warm_up: bool,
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

/// Of the chains: at least as many as log Z needs.
pub fn draws_wanted(context: &Context) -> usize {
    let heuristics = &context.heuristics;
    context.density.run.options.n.max(heuristics.least_sample as usize).max(heuristics.width)
}

pub fn run(
    context: &mut Context,
    estimate: &Estimate,
    mover: &mut Mover,
    starts: Starts,
    relapses: usize,
) -> Result<Chains> {
    let (start, mut copies) = starts.choose(context, estimate, mover);
    let heuristics = context.heuristics.clone();
    let (shapes, count) = (&estimate.bridge.shapes, copies.chains());
    let floor = Coverage::least_ceiling(context, &shapes.guide, estimate.sample.bulk_log_z());
    let (mut length, mut work, mut doubt) =
        (0, 0.0_f64, Shortfall { share: 1.0, axes: Vec::new() });
    let level = quantile(&copies.draws, GAUGED);
    let (mut unseen, mut is_stuck, mut last_round) = (0.0, false, Vec::new());
    let (mut gauges, mut history) = (vec![gauge(&copies, level)], Vec::new());
    let (mut excess, most_excess) = (f64::INFINITY, heuristics.distinct_share.recip() - 1.0);
    let most_excess = if copies.records > 1 { LONG_EXCESS } else { most_excess };
    let (mut least_work, mut is_warm_up) = (0.0, false);
    for round in 0..heuristics.most_chain_rounds {
        let watched = highest(&copies.heads());
        // Later rounds are for those that lag, unless long chains need them to part their draws.
        let is_parting = copies.records > 1 && excess > most_excess;
        if round % 4 == 0 && if round == 0 { mover.flight().is_some() } else { !is_parting } {
            let laggards = (round > 0).then(|| copies.draws.select(&highest(&copies.draws)));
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
        let shortest = copies.records as f64 * mover.sweep(heuristics.first_length / 2);
        let more = (0.5 * work).max(shortest).max(least_work);
        if is_parting {
            mover.stretch_to(more / (copies.records as f64 * FLIGHTS));
        }
        let mut steps = mover.plan(context, &shapes.guide, vec![1.0; mover.steps_in(more)]);
        while context.affordable(evaluations(&steps) * count, 0.7) < evaluations(&steps) * count {
            steps.pop();
        }
        if steps.is_empty() || !copies.spread(context, shapes, &steps, Some(mover))? {
            break;
        }
        (length, work, last_round) = (length + evaluations(&steps), work + more, steps);
        gauges.push(gauge(&copies, level));
        // A guide is too high at the points that it was fitted to, so leaving them is no creep.
        if round == 0 && start == Start::Pilot && relapses > 0 {
            gauges[0] = gauges[1].clone();
        }
        let (creep, chance) =
            creep(&gauges[(round + 1).saturating_sub(WINDOW)], &gauges[round + 1]);
        unseen = chance;
        let mut stuck = still_watched(&copies.heads(), &watched, floor);
        // Tempering has weighed those of its own, with an error that their families show.
        stuck.share *= f64::from(start != Start::Tempering);
        is_stuck = stuck.share > 0.5 * WATCHED;
        let is_still =
            creep < CHANCE * chance + heuristics.tolerated_share && stuck.share < 0.65 * WATCHED;
        doubt = Shortfall { share: stuck.share.max(creep - chance), ..stuck };
        excess = copies.effective_share(context).recip() - 1.0;
        let is_distinct = excess < most_excess;
        if copies.records > 1 {
            let factor = stretch(excess, 0.6 * most_excess);
            let left = heuristics.patience - context.density.run.evaluations() as f64;
            least_work = more * factor.min(0.7 * left / (evaluations(&last_round) * count) as f64);
            let is_slow = factor > if heuristics.is_large { 1.0 } else { WARM_UP_STRETCH };
            is_warm_up = relapses == 0 && round + 1 == WINDOW && is_slow;
        }
        // Where what is left to do shrinks slowly, a better guide or more families are the quicker cure.
        history.push(if is_still { (0.0, excess) } else { (doubt.share, 0.0) });
        let is_slow = round > 2 * WINDOW && {
            let (then, now) = (history[round - WINDOW], history[round]);
            now.0 > SLOW * then.0 && then.0 > 0.0
                || now.1 > SLOW * then.1 && now.1 > 2.0 && then.1 > 0.0
        };
        if is_still && is_distinct && round + 1 >= WINDOW
            || (is_slow || is_warm_up) && relapses < heuristics.most_relapses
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
    let spent = if is_warm_up { 0 } else { length * count };
    let (log_z, log_z_error) = evidence::both_ways(context, estimate, &copies, spent)?;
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
        last_round,
        start,
        is_warm_up,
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

/// How much further apart a chain's draws must lie for their excess variance to fall to `wanted`, if
/// their correlation decays geometrically.
fn stretch(excess: f64, wanted: f64) -> f64 {
    let log_correlation = |excess: f64| libm::log(excess / (excess + 2.0));
    (log_correlation(wanted) / log_correlation(excess.max(wanted))).min(MOST_STRETCH)
}

/// For each chain, how far its draws are under the level.
fn gauge(copies: &Copies, level: f64) -> Vec<f64> {
    let mean = |ratios: &[f64]| {
        ratios.iter().map(|&ratio| under(level, ratio)).sum::<f64>() / ratios.len() as f64
    };
    let stride = copies.chains().div_ceil(SURVEYED);
    copies.draws.log_ratios().chunks(copies.records).step_by(stride).map(mean).collect()
}

/// The share of the mass that has crossed the level between two gaugings, and its standard error.
fn creep(before: &[f64], after: &[f64]) -> (f64, f64) {
    let changes = before.iter().zip(after).map(|(before, after)| before - after);
    let (sum, squares) = changes.fold((0.0_f64, 0.0), |sums, x| (sums.0 + x, sums.1 + x * x));
    let total: f64 = before.iter().sum();
    (sum.abs() / total, f64::sqrt(squares) / total)
}
