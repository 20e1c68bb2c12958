//! The floor under a guide that stays rough. Its weights have a tail that no sample gets to the end
//! of, so they are capped, and Markov chains from the sample win back what that cut off.

mod starts;
mod watch;

pub use self::starts::{Population, Start, Starts};
use self::watch::{Reading, WINDOW, Watch, highest};
use super::context::Context;
use super::coverage::{Coverage, Shortfall};
use super::delivery::{Copies, Delivery};
use super::estimate::Estimate;
use super::evidence;
use super::mover::Mover;
use super::shapes::Shapes;
use crate::api::error::{Result, Stop};
use crate::backend::walk::{Base, Step, evaluations};

/// The standard errors that chance may explain.
const CHANCE: f64 = 2.0;
/// What is left after a window of rounds, of a thing that shrinks too slowly.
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

/// The rounds that the chains have run.
struct Rounds {
    count: usize,
    /// The evaluations of each chain, and its work in steps without a gradient.
    length: usize,
    work: f64,
    /// The least work of the next round.
    least_work: f64,
    last: Vec<Step>,
    /// Their [`excess`], and the most that will do.
    excess: f64,
    most_excess: f64,
    /// After each round, the mass in doubt, or the excess if the chains were at rest.
    history: Vec<(f64, f64)>,
    is_warm_up: bool,
}

/// Of the chains: at least as many as log Z needs.
pub fn draws_wanted(context: &Context) -> usize {
    draws_needed(context).max(context.heuristics.width)
}

fn draws_needed(context: &Context) -> usize {
    context.density.run.options.n.max(context.heuristics.least_sample as usize)
}

/// The variance of a mean, less that of independent draws, over that; for as many of the chains' draws as
/// are needed. Any more are there only to fill a GPU, and fewer have fewer relatives among them.
pub fn excess(context: &Context, effective_share: f64) -> f64 {
    (effective_share.recip() - 1.0) * draws_needed(context) as f64 / draws_wanted(context) as f64
}

pub fn run(
    context: &mut Context,
    estimate: &Estimate,
    mover: &mut Mover,
    starts: Starts,
    relapses: usize,
) -> Result<Chains> {
    let (start, mut copies) = starts.choose(context, estimate, mover);
    let (heuristics, shapes) = (context.heuristics.clone(), &estimate.bridge.shapes);
    let floor = Coverage::least_ceiling(context, &shapes.guide, estimate.sample.bulk_log_z());
    let (mut watch, mut rounds) = (Watch::new(&copies, floor), Rounds::new(context, &copies));
    let mut latest = None;
    while rounds.count < heuristics.most_chain_rounds
        && rounds.run_next(context, shapes, mover, &mut copies, relapses == 0)?
    {
        watch.record(&copies);
        // A guide is too high at the points that it was fitted to, so leaving them is no creep.
        if rounds.count == 1 && start == Start::Pilot && relapses > 0 {
            watch.forgive();
        }
        // Tempering has weighed those that stay, with an error that their families show.
        let may_stay = start == Start::Tempering;
        let reading = latest.insert(watch.read(&copies, heuristics.tolerated_share, may_stay));
        // Where what is left to do shrinks slowly, a better guide or more families are the quicker cure.
        let is_better_refitted = rounds.have_stalled(reading) || rounds.is_warm_up;
        if reading.is_still && rounds.excess < rounds.most_excess && rounds.count >= WINDOW
            || is_better_refitted && context.may_relapse(relapses)
            || context.is_weary(0.8)
        {
            break;
        }
    }
    let Some(Reading { mut doubt, chance, is_stuck, .. }) = latest else {
        let run = context.density.run;
        return Err(run.stopped(run.halt().unwrap_or(Stop::Evaluations)));
    };
    let check =
        starts.fresh.filter(|_| start != Start::Tempering).map(|fresh| fresh.excess(&copies));
    if let Some((excess, error)) = check {
        doubt.share = doubt.share.max(excess - CHANCE * error);
    }
    // A creep as large as chance would have gone unseen. And chains that do not leave the tail do not
    // enter it either, so their stillness proves nothing, and they may lack as much again as they won.
    let unseen = match (is_stuck, check) {
        (false, _) => chance,
        (true, None) => watch.regained().max(0.5 * estimate.sample.capped_share()),
        (true, Some((excess, error))) => error.max(excess),
    };
    let spent = if rounds.is_warm_up { 0 } else { rounds.length * copies.chains() };
    let (log_z, log_z_error) = evidence::both_ways(context, estimate, &copies, spent)?;
    Ok(Chains {
        delivery: copies.into_delivery(context),
        log_z,
        log_z_error: log_z_error.hypot(unseen),
        doubt,
        regained: watch.regained(),
        length: rounds.length,
        last_round: rounds.last,
        start,
        is_warm_up: rounds.is_warm_up,
        rest_on_tempering: start == Start::Tempering || is_stuck && check.is_some(),
    })
}

impl Rounds {
    fn new(context: &Context, copies: &Copies) -> Self {
        let short_excess = context.heuristics.distinct_share.recip() - 1.0;
        Self {
            count: 0,
            length: 0,
            work: 0.0,
            least_work: 0.0,
            last: Vec::new(),
            excess: f64::INFINITY,
            most_excess: if copies.records > 1 { LONG_EXCESS } else { short_excess },
            history: Vec::new(),
            is_warm_up: false,
        }
    }

    /// Returns false if a limit leaves no room for it.
    fn run_next(
        &mut self,
        context: &mut Context,
        shapes: &Shapes,
        mover: &mut Mover,
        copies: &mut Copies,
        is_first_guide: bool,
    ) -> Result<bool> {
        let (records, count) = (copies.records as f64, copies.chains());
        let is_parting = copies.records > 1 && self.excess > self.most_excess;
        self.tune(context, shapes, mover, copies, is_parting)?;
        // Each round is half as long as all before it, so it tests their memory at its own scale.
        let shortest = records * mover.sweep(context.heuristics.first_length / 2);
        let work = (0.5 * self.work).max(shortest).max(self.least_work);
        if is_parting {
            mover.stretch_to(work / (records * FLIGHTS));
        }
        let mut steps = mover.plan(context, &shapes.guide, vec![1.0; mover.steps_in(work)]);
        while context.affordable(evaluations(&steps) * count, 0.7) < evaluations(&steps) * count {
            steps.pop();
        }
        if steps.is_empty() || !copies.spread(context, shapes, &steps, Some(mover))? {
            return Ok(false);
        }
        let length = evaluations(&steps);
        (self.count, self.length, self.work) =
            (self.count + 1, self.length + length, self.work + work);
        (self.excess, self.last) = (excess(context, copies.effective_share(context)), steps);
        if copies.records > 1 {
            let factor = stretch(self.excess, 0.6 * self.most_excess);
            let left = context.heuristics.patience - context.density.run.evaluations() as f64;
            self.least_work = work * factor.min(0.7 * left / (length * count) as f64);
            let most = if context.heuristics.is_large { 1.0 } else { WARM_UP_STRETCH };
            self.is_warm_up = is_first_guide && self.count == WINDOW && factor > most;
        }
        Ok(true)
    }

    /// At first for all the chains. Later rounds are for those that lag, unless long chains need them to
    /// part their draws.
    fn tune(
        &self,
        context: &mut Context,
        shapes: &Shapes,
        mover: &mut Mover,
        copies: &Copies,
        is_parting: bool,
    ) -> Result<()> {
        let had_flight = mover.flight().is_some();
        if self.count == 0 && had_flight {
            mover.tune(context, shapes, Base::Guide, 1.0, &copies.draws)?;
        } else if self.count > 0 && self.count.is_multiple_of(2 * WINDOW) && !is_parting {
            let laggards = copies.draws.select(&highest(&copies.draws));
            mover.tune(context, shapes, Base::Guide, 1.0, &laggards)?;
            if !had_flight {
                mover.halve_trajectories();
            }
        }
        Ok(())
    }

    /// Takes in the last round's reading.
    fn have_stalled(&mut self, reading: &Reading) -> bool {
        let now = if reading.is_still { (0.0, self.excess) } else { (reading.doubt.share, 0.0) };
        self.history.push(now);
        self.count > 2 * WINDOW + 1 && {
            let then = self.history[self.count - 1 - WINDOW];
            now.0 > SLOW * then.0 && then.0 > 0.0
                || now.1 > SLOW * then.1 && now.1 > 2.0 && then.1 > 0.0
        }
    }
}

/// How much further apart a chain's draws must lie for their excess variance to fall to `wanted`, if
/// their correlation decays geometrically.
fn stretch(excess: f64, wanted: f64) -> f64 {
    let log_correlation = |excess: f64| libm::log(excess / (excess + 2.0));
    (log_correlation(wanted) / log_correlation(excess.max(wanted))).min(MOST_STRETCH)
}
