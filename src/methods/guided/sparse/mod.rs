//! The default method for a hierarchy, and for any formula of so many dimensions that no work may
//! be quadratic in them. Chains from scattered starts fit a sparse guide and give the draws, and a bridge
//! to that guide gives log Z.

mod annealing;
mod approach;
mod arrow;
mod basis;
mod coupling;
mod ensemble;
mod feature;
mod fit;
mod outcome;
mod records;
mod scale;
#[cfg(test)]
mod tests;
mod warm_up;

use self::annealing::Evidence;
use self::ensemble::Ensemble;
use self::fit::{LONGEST_PARENT, Layout};
use self::records::Records;
use self::warm_up::{Tuning, moments};
use super::context::Context;
use super::peaks::Peaks;
use super::reference;
use crate::api::error::{Error, Result};
use crate::methods::search::{self, Basin};
use crate::runtime::density::{Density, MAX_DIMENSION};
use crate::runtime::run::{Outcome, Run};

/// Enough to fill the vectors of four threads, and to tell a fifth's change in the effective size.
/// Each has a warm-up to pay for.
const CHAINS: usize = 64;
/// Up to this dimension a dense guide takes about a minute, and a search for modes some seconds.
const MOST_SEARCHED: usize = 200;
/// The operations after which a run that is not done gives up and warns: some ten minutes' worth.
const PATIENCE: f64 = 2e12;
/// What the host spends on each coordinate at each leap, in the same operations.
const HANDLING: f64 = 30.0;
/// The evaluations that it may take where a dense guide could take over: for each dimension, and draw.
const TENTATIVE: (f64, f64) = (10_000.0, 60.0);
/// The spacing of the draws beyond which the chains warm up again first, each time. They have then been
/// in tails that the guide was not fitted to.
const SPACINGS: [f64; 3] = [4.0, 8.0, f64::INFINITY];
/// In nats: how light a peak may be beside the chains' mode, and how far over their log π/q it may lie.
const PEAK_MARGIN: f64 = 10.0;

#[derive(Clone, Copy)]
struct Budget<'a> {
    run: &'a Run<'a>,
    /// The run's evaluations before it, and those that it allows.
    first: f64,
    evaluations: f64,
    /// Whether it gives way to a dense guide, rather than warn or leave log Z loose.
    is_tentative: bool,
}

#[derive(Default)]
struct Findings {
    tuning: Tuning,
    records: Records,
    evidence: Option<Evidence>,
}

/// `None` if the density is better left to a dense guide.
pub fn sample(run: &Run) -> Result<Option<Outcome>> {
    let dimension = run.evaluator.parameters().dimension();
    if dimension <= LONGEST_PARENT || !run.evaluator.is_compiled() {
        return Ok(None);
    }
    let density = Density::latent(run)?;
    let mut layout = Layout::new(&density)?;
    let is_suited = layout.is_a_hierarchy(&density)
        && density.cost().operations().is_finite()
        && density.gradient_cost().is_some();
    // So few chains would leave a GPU idle.
    let is_for_a_gpu = density.width() > CHAINS && dimension <= MOST_SEARCHED;
    if (!is_suited || is_for_a_gpu) && dimension <= MAX_DIMENSION {
        return Ok(None);
    }
    run.record(
        "structure",
        format!("{dimension} dimensions, of which {} are in short parameters", layout.head.len()),
        "run chains, under a guide in which the rest depend on those alone",
    );
    let (budget, mut findings) = (Budget::new(&density), Findings::default());
    let mut ensemble = match warm_up::start(&density, &mut layout) {
        Err(Error::Density(_)) if budget.is_tentative => return Ok(None),
        started => started?,
    };
    match findings.work(&mut ensemble, &layout, budget) {
        Ok(None) | Err(Error::Stopped(_)) => Ok(Some(outcome::assemble(findings, &ensemble))),
        Ok(Some(reason)) => {
            run.record("check", reason, "start again, with a dense guide");
            run.forget();
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

impl<'a> Budget<'a> {
    fn new(density: &Density<'a>) -> Self {
        let (run, size) = (density.run, density.dimension() as f64);
        let operations = Some(density.cost().operations()).filter(|own| own.is_finite());
        let is_tentative = density.dimension() <= MOST_SEARCHED;
        let evaluations = match is_tentative {
            true => TENTATIVE.0 * size + TENTATIVE.1 * run.options.n as f64,
            false => PATIENCE / (operations.unwrap_or(0.0) + HANDLING * size),
        };
        Self { run, first: run.evaluations() as f64, evaluations, is_tentative }
    }

    fn is_used(self, share: f64) -> bool {
        self.run.pressure(share).is_some()
            || self.run.evaluations() as f64 > self.first + share * self.evaluations
    }

    /// It has an allowance of its own, since the draws are safe by then.
    fn for_the_bridge(self) -> f64 {
        self.evaluations.min(self.run.remaining_evaluations() as f64)
    }
}

impl Findings {
    /// Returns why a tentative run gives way, if it does.
    fn work(
        &mut self,
        ensemble: &mut Ensemble,
        layout: &Layout,
        budget: Budget,
    ) -> Result<Option<&'static str>> {
        let (run, Self { tuning, records, evidence }) = (budget.run, self);
        for widest in SPACINGS {
            tuning.run(ensemble, layout, budget)?;
            let Tuning { leaps, windows, has_settled, is_needless, .. } = *tuning;
            if is_needless {
                return Ok(Some("the long parameters hardly widen or narrow with the rest"));
            }
            let state = if has_settled { "settled" } else { "still drifted" };
            let saw = format!("the chains {state} after {windows} fits");
            run.record("warm-up", saw, format!("take {leaps} leaps a trajectory"));
            let sampling = (Records::wanted(run.options.n) * CHAINS * leaps) as f64;
            let cost = sampling + annealing::likely_cost(ensemble, leaps);
            if budget.is_tentative && (!has_settled || cost > budget.evaluations) {
                return Ok(Some("the guide is too rough"));
            }

            records.gather(ensemble, leaps, widest, budget)?;
            let Records { spacing, flights, divergences, worst, .. } = *records;
            let saw = format!(
                "at one draw in {spacing} trajectories, {worst:.1} are worth one; {divergences} of {flights} diverged"
            );
            let is_done = records.are_sound() || widest.is_infinite() || budget.is_used(0.4);
            run.record("chains", saw, if is_done { "keep the draws" } else { "warm up again" });
            if is_done {
                break;
            } else if records.often_diverged() {
                tuning.take_more_care();
            }
        }
        if budget.is_tentative && !records.are_sound() {
            return Ok(Some("the chains do not agree, or diverge"));
        }

        let ratios = moments(&Vec::from_iter(ensemble.chains.iter().map(|chain| chain.log_ratio)));
        let spent = run.evaluations() as f64 - budget.first;
        if !budget.is_tentative {
            run.note(format!(
                "there was no search for modes, but for the starts of {CHAINS} chains"
            ));
        } else if misses_a_peak(ensemble, ratios)? {
            return Ok(Some("a peak that holds mass lies away from the chains"));
        }
        *evidence = annealing::evidence(ensemble, tuning.leaps, spent, budget)?;
        match evidence {
            Some(Evidence { log_z, error, steps }) => {
                let saw =
                    format!("log Z {log_z:.3} ± {error:.3} from both directions, in {steps} steps");
                run.record("bridge", saw, "keep it");
            }
            None if budget.is_tentative => return Ok(Some("the bridge's directions do not meet")),
            None => {
                run.record("bridge", "its two directions would not meet", "give no log Z");
                run.note("the guide is too far from the density for log Z to be had in time");
            }
        }
        Ok(None)
    }
}

/// Whether the search finds one, given the mean and the variance of the chains' log π/q.
fn misses_a_peak(ensemble: &Ensemble, (mean, variance): (f64, f64)) -> Result<bool> {
    let (density, mut peaks) = (ensemble.density, Peaks::default());
    let (mut context, ends) = (Context::new(density)?, search::survey(density)?);
    reference::widen(&mut context, &ends)?;
    peaks.follow(&context, &ends)?;
    density.run.record(
        "search",
        super::outcome::describe_peaks(&peaks),
        "test them against the guide",
    );
    let is_missed = |peak: &Basin| {
        let log_ratio = peak.log_density - ensemble.arrow.log_density(peak.centre.as_slice());
        peak.log_mass() > mean - variance - PEAK_MARGIN && log_ratio > mean + variance + PEAK_MARGIN
    };
    Ok(peaks.basins.iter().any(is_missed))
}
