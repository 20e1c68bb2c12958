//! The floor under a guide that stays rough. Its weights have a tail that no sample gets to the end
//! of, so they are capped, and Markov chains from the sample win back what that cut off. Some then
//! cross the bridge backwards, and the two directions give log Z with bounded terms (Bennett, 1976;
//! Meng and Wong, 1996; Crooks, 2000).

use rand::RngExt;

use super::context::Context;
use super::coverage::Shortfall;
use super::delivery::{Copies, Delivery};
use super::mover::Mover;
use super::refinement::Estimate;
use crate::api::error::Result;
use crate::backend::walk::{Base, Particles, evaluations};
use crate::numeric::weights::{resample, truncated};

/// The share of the chains, those of the highest π/q, that are watched for getting stuck.
const WATCHED: f64 = 0.02;
/// The chains that show whether any mean is still moving, and by how many standard errors it must.
const SURVEYED: usize = 8192;
const TREND: f64 = 4.5;
/// The caps on the weights that are tried, over their mean. All are above the level of roulette.
const CAPS: [f64; 8] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0];

pub struct Chains {
    pub delivery: Delivery,
    pub log_z: f64,
    pub log_z_error: f64,
    /// Those that stayed where the guide hardly goes, whose number is therefore in doubt.
    pub stuck: Shortfall,
    /// The evaluations that each took.
    pub length: usize,
}

pub fn run(context: &mut Context, estimate: &Estimate, mover: &mut Mover) -> Result<Chains> {
    let (pool, shapes) = (&estimate.sample.particles, &estimate.bridge.shapes);
    let (run, heuristics) = (context.density.run, context.heuristics.clone());
    let count = run.options.n.max(heuristics.least_sample as usize);
    let mut copies = Copies::new(pool, resample(&truncated(pool.weights()), count, context.generator.random()));
    let floor = estimate.sample.bulk_log_z() - libm::log(shapes.guide.domain.order() / heuristics.covered_ratio);
    let (mut length, mut work, mut stuck) = (0, 0.0_f64, Shortfall { share: WATCHED, axes: Vec::new() });
    for round in 0..heuristics.most_chain_rounds {
        let watched = highest(&copies.draws);
        if round % 2 == 0 {
            mover.tune(context, shapes, Base::Guide, 1.0, &copies.draws.select(&watched))?;
        }
        // Each round is half as long as all before it, so it tests their memory at its own scale.
        let more = (0.5 * work).max(mover.sweep(heuristics.first_length));
        let mut steps = mover.plan_work(context, &shapes.guide, more);
        while context.affordable(evaluations(&steps) * count, 0.7) < evaluations(&steps) * count {
            steps.pop();
        }
        let before = copies.draws.thinned(SURVEYED);
        if steps.is_empty() || !copies.spread(context, shapes, &steps, Some(mover))? {
            break;
        }
        (length, work) = (length + evaluations(&steps), work + more);
        let earlier = std::mem::replace(&mut stuck, still_watched(&copies.draws, &watched, floor));
        let is_trending = is_trending(&before, &copies.draws.thinned(SURVEYED));
        if std::env::var("DBG").is_ok() { eprintln!("  round {round} len {length} stuck {:.4} trend {is_trending} mixed {:.2} z {:.3?} top {:.1} above {:.3} t {:.1}", stuck.share, copies.effective_share(context), acceptance_ratio(estimate, &copies.draws.log_ratios(), 1e4), top_level(&copies.draws)-floor, copies.draws.log_ratios().iter().filter(|r| **r > floor+2.0).count() as f64 / count as f64, run.seconds()); } // DEV
        if is_trending {
            stuck.share = WATCHED;
        }
        let is_mixed = copies.effective_share(context) > heuristics.distinct_share;
        let is_hopeless = round > 2 && !is_trending && stuck.share > 0.9 * earlier.share;
        if stuck.share < heuristics.tolerated_share && is_mixed || is_hopeless || context.is_weary(0.8) {
            break;
        }
    }
    let delivery = copies.into_delivery(context);
    let returning = delivery.draws.thinned(heuristics.least_sample as usize);
    let backwards = match estimate.bridge.steps.is_empty() {
        true => delivery.draws.log_ratios(),
        false => estimate.bridge.cross_back(context, returning)?,
    };
    let worth = delivery.effective_size.min(backwards.len() as f64);
    let (log_z, log_z_error) = acceptance_ratio(estimate, &backwards, worth);
    Ok(Chains { delivery, log_z, log_z_error, stuck, length })
}

/// The log π/q that the watched share of the points exceed.
fn top_level(draws: &Particles) -> f64 {
    let (mut ratios, rank) = (draws.log_ratios(), (WATCHED * draws.len() as f64) as usize);
    *ratios.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1
}

fn highest(draws: &Particles) -> Vec<usize> {
    let (ratios, level) = (draws.log_ratios(), top_level(draws));
    (0..draws.len()).filter(|&row| ratios[row] >= level).collect()
}

/// Of the `watched`, those that are still among the highest, and above `floor`.
fn still_watched(draws: &Particles, watched: &[usize], floor: f64) -> Shortfall {
    let (ratios, level) = (draws.log_ratios(), top_level(draws).max(floor));
    let mut marks = vec![0.0; draws.len()];
    watched.iter().filter(|&&row| ratios[row] >= level).for_each(|&row| marks[row] = 1.0);
    let share = (marks.iter().sum::<f64>() / draws.len() as f64 - WATCHED * WATCHED).max(0.0);
    Shortfall { share, axes: draws.outlying_axes(&marks) }
}

/// Whether the same chains have moved the mean of a coordinate, or of log π/q.
fn is_trending(before: &Particles, after: &Particles) -> bool {
    let is_shifted = |changes: &mut dyn Iterator<Item = f64>| {
        let (sum, squares) = changes.fold((0.0, 0.0), |sums, x| (sums.0 + x, sums.1 + x * x));
        sum * sum > TREND * TREND * squares
    };
    let along = |axis: usize| is_shifted(&mut after.rows().zip(before.rows()).map(|(a, b)| a[axis] - b[axis]));
    (0..after.dimension()).any(along)
        || is_shifted(&mut after.log_ratios().iter().zip(before.log_ratios()).map(|(a, b)| a - b))
}

/// log Z and its error. For any cap c, the mean of min(W, c) on the way out is Z times the mean of
/// min(1, c/W) on the way back. `backwards` has the log weights, which are worth `worth`.
fn acceptance_ratio(estimate: &Estimate, backwards: &[f64], worth: f64) -> (f64, f64) {
    let (sample, log_copies) = (&estimate.sample, libm::log(estimate.fitted.domain.order()));
    // The log of the mean, and its variance.
    let mean = |terms: &mut dyn Iterator<Item = f64>, count: f64, worth: f64| {
        let (sum, squares) = terms.fold((0.0, 0.0), |sums, x| (sums.0 + x, sums.1 + x * x));
        (libm::log(sum / count), (count * squares / (sum * sum) - 1.0).max(0.0) / worth)
    };
    let capped = |cap: f64| {
        let log_cap = sample.bulk_log_z() + libm::log(cap);
        let out = sample.particles.log_weight.iter().map(|log| libm::exp((log - log_cap).min(0.0)));
        let back = backwards.iter().map(|log| libm::exp((log_cap - log - log_copies).min(0.0)));
        let out = mean(&mut { out }, sample.drawn, sample.drawn);
        let back = mean(&mut { back }, backwards.len() as f64, worth);
        (log_cap + out.0 - back.0, (out.1 + back.1).sqrt())
    };
    CAPS.into_iter().map(capped).min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are caps")
}
