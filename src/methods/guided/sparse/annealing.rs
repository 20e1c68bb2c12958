//! log Z from chains that are annealed from the density to the guide, and from the guide back (Crooks,
//! 2000). The thermodynamic length grows as the root of the dimension, so the paths are few and long.

use super::ensemble::Ensemble;
use super::warm_up::moments;
use super::{Budget, CHAINS};
use crate::api::error::Result;
use crate::methods::guided::evidence::acceptance_ratio;

/// The steps of a first path, which measures the length.
const FIRST_STEPS: usize = 16;
/// The error that is aimed at.
const GOAL: f64 = 0.02;
/// The least that is spent, as a share of what the chains took.
const LEAST_SHARE: f64 = 0.3;
/// The variance of the log weights up to which both directions overlap enough to show the error.
const MOST_VARIANCE: f64 = 4.0;
/// How many steps a chain takes to forget its log weight's last term.
const MEMORY: f64 = 2.0;

pub struct Evidence {
    pub log_z: f64,
    pub error: f64,
    pub steps: usize,
}

/// The evaluations that it would take to reach the goal, going by where the chains stand.
pub fn likely_cost(ensemble: &Ensemble, leaps: usize) -> f64 {
    // By the quartiles, since the bridge is long only at its very end for a chain down a neck.
    let mut ratios = Vec::from_iter(ensemble.chains.iter().map(|chain| chain.log_ratio));
    ratios.sort_unstable_by(f64::total_cmp);
    let variance = ((ratios[3 * CHAINS / 4] - ratios[CHAINS / 4]) / 1.35).powi(2);
    MEMORY * variance * leaps as f64 / (GOAL * GOAL)
}

/// From chains that stand at draws. It spends up to what they have `spent`, or more if the two directions
/// would not meet otherwise or the run is `tentative`. `None` if they did not meet.
pub fn evidence(
    ensemble: &mut Ensemble,
    leaps: usize,
    spent: f64,
    budget: Budget,
) -> Result<Option<Evidence>> {
    let draws = ensemble.chains.clone();
    let even = Vec::from_iter((0..=FIRST_STEPS).rev().map(|at| at as f64 / FIRST_STEPS as f64));
    let spreads = anneal(ensemble, &even, leaps)?.1;
    let length = spreads.iter().sum::<f64>() / FIRST_STEPS as f64;

    let cost = (2 * CHAINS * leaps) as f64;
    let steps_for = |variance: f64| MEMORY * length * length / variance;
    let wanted = steps_for(2.0 * CHAINS as f64 * GOAL * GOAL);
    let steps = if budget.is_tentative { wanted } else { wanted.min(spent / cost) };
    let least = steps_for(0.5 * MOST_VARIANCE).max(LEAST_SHARE * spent / cost);
    let (steps, left) = (steps.max(least), budget.for_the_bridge());
    if steps_for(2.0 * MOST_VARIANCE) * cost > left {
        return Ok(None);
    }
    let mut betas = schedule(&spreads, (steps.min(left / cost) as usize).max(FIRST_STEPS));

    ensemble.chains = draws;
    let back = anneal(ensemble, &betas, leaps)?.0;
    ensemble.redraw()?;
    betas.reverse();
    let out = anneal(ensemble, &betas, leaps)?.0;
    let reached = Vec::from_iter(out.iter().copied().filter(|log| log.is_finite()));
    let (low, high) = (moments(&reached).0, moments(&back).0);
    let families = Vec::from_iter(0..CHAINS);
    let (log_z, error) =
        acceptance_ratio((&reached, CHAINS as f64), (&back, &families), low.midpoint(high));
    // The gap between the two means is that variance.
    let evidence = Evidence { log_z, error, steps: betas.len() - 1 };
    Ok(Some(evidence).filter(|_| high - low < 2.0 * MOST_VARIANCE && error.is_finite()))
}

/// Takes the chains through these β. Returns the log weight that each path has on its way out, and the
/// standard deviation of log π/q in each step.
fn anneal(ensemble: &mut Ensemble, betas: &[f64], leaps: usize) -> Result<(Vec<f64>, Vec<f64>)> {
    let (mut log_weights, mut spreads) = (vec![0.0; CHAINS], Vec::new());
    for (step, ends) in betas.windows(2).enumerate() {
        ensemble.density.run.progress("annealing", step as f64 / betas.len() as f64);
        if step > 0 {
            ensemble.fly(ends[0], leaps)?;
        }
        let ratios = Vec::from_iter(ensemble.chains.iter().map(|chain| chain.log_ratio));
        let rise = (ends[1] - ends[0]).abs();
        log_weights.iter_mut().zip(&ratios).for_each(|(log, ratio)| *log += rise * ratio);
        spreads.push(moments(&ratios).1.sqrt());
    }
    Ok((log_weights, spreads))
}

/// From 1 down to 0, evenly in thermodynamic length, given the `spreads` over equal falls.
fn schedule(spreads: &[f64], steps: usize) -> Vec<f64> {
    let lengths = Vec::from_iter(spreads.iter().map(|spread| spread.max(1e-9)));
    let beta = |step: usize| {
        let mut left = lengths.iter().sum::<f64>() * step as f64 / steps as f64;
        let mut fall = 0.0;
        for length in &lengths {
            fall += (left / length).clamp(0.0, 1.0) / lengths.len() as f64;
            left -= length;
        }
        1.0 - fall
    };
    (0..steps).map(beta).chain([0.0]).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn steps_are_short_where_the_weights_vary() {
        let betas = super::schedule(&[3.0, 1.0], 4);
        let wanted = [1.0, 5.0 / 6.0, 4.0 / 6.0, 0.5, 0.0];
        assert_eq!(betas.len(), wanted.len());
        assert!(betas.iter().zip(wanted).all(|(beta, wanted)| (beta - wanted).abs() < 1e-12));
    }
}
