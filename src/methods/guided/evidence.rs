//! log Z from both directions of the bridge, which keeps every term bounded (Bennett, 1976; Meng and
//! Wong, 1996; Crooks, 2000). For any cap c, the mean of min(W, c) on the way out is Z times the mean
//! of min(1, c/W) on the way back.

use super::context::Context;
use super::delivery::{Copies, design_effect};
use super::estimate::Estimate;
use super::weighted::WeightedSample;
use crate::api::error::Result;
use crate::proposal::component::dot;

/// The caps that are tried are the mean weight, doubled up to this often. All are above the level of
/// roulette.
const DOUBLINGS: i32 = 14;
/// The error that more paths on the way out may still lower, as a share of a loose one.
const GOAL: f64 = 0.6;
/// Their most, as a share of the run's patience. They get it though chains have used all of that, lest
/// those be in vain.
const ALLOWANCE: f64 = 0.1;

/// log Z and its error. Paths out are far cheaper than draws of the density, so more are sent while
/// that helps, up to what the chains have `spent`, or the [`ALLOWANCE`].
pub fn both_ways(
    context: &mut Context,
    estimate: &Estimate,
    copies: &Copies,
    spent: usize,
) -> Result<(f64, f64)> {
    let (Estimate { bridge, sample, .. }, count) = (estimate, copies.draws.len());
    let wanted = match bridge.steps.is_empty() {
        true => count,
        false => context.heuristics.width.max(context.heuristics.least_sample as usize),
    };
    let affordable = context.affordable(wanted * bridge.cost(), 1.0) / bridge.cost();
    let rows = Vec::from_iter((0..count).step_by((count / affordable.max(1)).max(1)));
    let families = Vec::from_iter(rows.iter().map(|&row| copies.families[row]));
    let log_copies = libm::log(estimate.fitted.domain.order());
    let mut back = bridge.cross_back(context, copies.draws.select(&rows))?;
    back.iter_mut().for_each(|log_weight| *log_weight += log_copies);

    let (mut out, mut drawn) = (sample.particles.log_weight.clone(), sample.drawn);
    let spent = spent.min((ALLOWANCE * context.heuristics.patience) as usize);
    let most = drawn + (context.affordable(spent, 0.5) / bridge.cost()) as f64;
    let log_mean_weight = sample.bulk_log_z();
    loop {
        let ratio = |doublings: i32| {
            let log_cap = log_mean_weight + f64::from(doublings) * std::f64::consts::LN_2;
            acceptance_ratio((&out, drawn), (&back, &families), log_cap)
        };
        let best = (0..=DOUBLINGS).map(ratio).min_by(|a, b| a.1.total_cmp(&b.1));
        let (log_z, error) = best.expect("there are caps");
        let goal = (2.0 * drawn).min(most);
        if error < GOAL * context.heuristics.loose_error
            || goal < 1.2 * drawn
            || context.density.run.pressure(0.8).is_some()
        {
            return Ok((log_z, error));
        }
        while drawn < goal {
            let mut batch = WeightedSample::default();
            bridge.cross(context, (goal - drawn) as usize, &mut batch)?;
            out.append(&mut batch.particles.log_weight);
            drawn += batch.drawn;
        }
    }
}

/// From the log weights that are left of so many paths out, and those of paths back.
pub fn acceptance_ratio(
    (out, drawn): (&[f64], f64),
    (back, families): (&[f64], &[usize]),
    log_cap: f64,
) -> (f64, f64) {
    let out = Vec::from_iter(out.iter().map(|&log| under(log, log_cap)));
    let back = Vec::from_iter(back.iter().map(|&log| under(log_cap, log)));
    let (sum, (log_back, variance)) = (out.iter().sum::<f64>(), log_mean(&back, families));
    let variance = variance + (dot(&out, &out) / (sum * sum) - drawn.recip()).max(0.0);
    (log_cap + libm::log(sum / drawn) - log_back, variance.sqrt())
}

/// 1 if the log is under the level, and less the further it is above.
pub fn under(level: f64, log: f64) -> f64 {
    libm::exp((level - log).min(0.0))
}

/// The log of the mean, and its variance.
pub fn log_mean(terms: &[f64], families: &[usize]) -> (f64, f64) {
    let (count, sum) = (terms.len() as f64, terms.iter().sum::<f64>());
    let variance = (dot(terms, terms) / (sum * sum) - count.recip()).max(0.0);
    (libm::log(sum / count), variance * design_effect(terms, families).max(1.0))
}
