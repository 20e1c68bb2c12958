//! The signs that a guided run is not to be trusted, in plain words.

use serde::Serialize;

use super::context::Context;
use super::coverage::Shortfall;
use super::estimate::Estimate;
use super::propriety::Impropriety;
use super::tempering::Tempering;

const LARGEST_LOG_Z_ERROR: f64 = 0.03;
/// An error from both directions of the bridge that is so large that they hardly meet, and it is itself
/// in doubt.
const UNMET_ERROR: f64 = 0.1;
/// The last pilot runs, whose scatter says how far off a doubtful log Z may be.
const RECENT: usize = 4;

/// What a run measured about itself. It becomes the report's details.
#[derive(Clone, Default, Serialize)]
pub struct Diagnostics {
    pub explorations: usize,
    pub population: usize,
    pub temperatures: usize,
    pub refits: usize,
    pub components: usize,
    pub warp: Vec<&'static str>,
    pub bridge_steps: usize,
    /// The evaluations that each chain took, if the guide was rough.
    pub chain_length: usize,
    /// The queries that a surrogate answered in the density's place.
    pub surrogate_answers: usize,
    /// The effective share of the particles that cross the bridge.
    pub guide_efficiency: f64,
    pub pareto_k: f64,
    pub tempering_log_z: f64,
    /// The share of the last independent exploration that the guide did not cover.
    pub uncovered_share: f64,
    pub moved_share: Option<f64>,
    pub duplicate_share: f64,
    pub modes_found: usize,
    pub symmetries: Vec<String>,
    /// The parameters that were drawn from their normal distribution given the rest.
    pub integrated_out: Vec<String>,
    /// Of the domain that was sampled.
    pub copies: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ordered: Option<serde_json::Value>,
    #[serde(skip)]
    pub uneven: bool,
    #[serde(skip)]
    pub unsettled: bool,
    /// Whether a poor guide went without a second exploration, for want of budget.
    #[serde(skip)]
    pub unchecked: bool,
    /// The evaluations that the last tempering took for each particle.
    #[serde(skip)]
    pub particle_cost: f64,
    /// How often the final sample sent the guide back to be refined.
    #[serde(skip)]
    pub relapses: usize,
    /// The share of the peaks' mass that the last restarts added.
    #[serde(skip)]
    pub restarts_added: f64,
    /// What the last exploration found, if no later one confirmed that to be all.
    #[serde(skip)]
    pub disagreement: Shortfall,
    #[serde(skip)]
    pub improper: Option<Impropriety>,
}

impl Diagnostics {
    pub fn record(&mut self, tempering: &Tempering, population: usize, evaluations: u64) {
        self.particle_cost = evaluations as f64 / population as f64;
        self.explorations += 1;
        self.population = population;
        self.temperatures = tempering.temperatures;
        self.tempering_log_z = if tempering.beta == 1.0 { tempering.log_z } else { f64::NAN };
    }

    /// Gives the warnings, and returns the error of log Z, widened by whatever they doubt.
    pub fn warn(
        &self,
        context: &Context,
        estimate: &Estimate,
        history: &[f64],
        effective_size: f64,
    ) -> f64 {
        let (run, heuristics, sample) =
            (context.density.run, &context.heuristics, &estimate.sample);
        let (log_z, stated) = (estimate.log_z(), estimate.log_z_error());
        if let Some(sign) = &self.improper {
            let advice =
                "Give each parameter that the formula does not pin down a prior or bounds.";
            let message = format!(
                "the density looks improper, with no finite integral: {sign}. The draws and log Z mean nothing. {advice}"
            );
            run.warn("improper", message);
            return stated;
        }
        let recent = history[1..].iter().rev().take(RECENT);
        let scatter = recent.map(|earlier| (earlier - log_z).abs()).fold(stated, f64::max);
        let regained = estimate.chains.as_ref().map_or(0.0, |chains| chains.regained);
        let lacking = estimate.shortfall.share.hypot(heuristics.remainder * regained);
        let (mut error, mut doubts) = (stated.hypot(lacking), Vec::new());
        // Where the heaviest particles lie.
        let hardest = || {
            sample
                .particles
                .outlying_axes(&Vec::from_iter(sample.particles.weights().iter().map(|w| w * w)))
        };
        let reshape = |axes: &[usize]| {
            format!(
                "The trouble lies most along {}. {}",
                list(context, axes),
                advice(estimate, axes)
            )
        };

        let drifting = (self.unsettled || estimate.chains.is_some())
            && estimate.shortfall.share > heuristics.confirmed_share;
        if self.uneven || drifting {
            error = error.max(scatter).max(estimate.shortfall.share);
            let sign = match drifting {
                true => format!(
                    "{:.1} % of the draws still drift to where the guide hardly goes",
                    100.0 * estimate.shortfall.share
                ),
                false => {
                    format!("a few points outweigh the rest (Pareto k = {:.2})", self.pareto_k)
                }
            };
            let axes = if drifting { &estimate.shortfall.axes } else { &hardest() };
            doubts.push((
                "uneven_weights",
                format!(
                    "{sign} after {} refits, so the tails may be too thin. {}",
                    self.refits,
                    reshape(axes)
                ),
            ));
        }
        let wanted = run.options.n as f64;
        if effective_size < 0.5 * wanted || stated > LARGEST_LOG_Z_ERROR {
            let is_unsure = match estimate.chains {
                Some(_) => stated > UNMET_ERROR,
                None => sample.effective_size() < 100.0,
            };
            error = error.max(if is_unsure { scatter } else { 0.0 });
            let sign = match effective_size < 0.5 * wanted {
                true => format!(
                    "the {wanted} draws are worth about {effective_size:.0} independent ones"
                ),
                false => "log Z is loose".to_owned(),
            };
            let efficiency = 100.0 * self.guide_efficiency;
            doubts.push((
                "few_effective_draws",
                format!(
                    "{sign}, because only {efficiency:.2} % of the particles count. {}",
                    reshape(&hardest())
                ),
            ));
        }
        let search =
            "Narrow their priors, or give `center` and `scale`, and compare runs with `repeats`.";
        if self.disagreement.share > 0.0 {
            let Shortfall { share, axes } = &self.disagreement;
            error = error.max(-libm::log1p(-share.min(0.99)));
            doubts.push((
                "explorations_disagree",
                format!(
                    "the last of {} independent explorations still found {:.1} % of the mass where the others had found none, at other values of {}, so more modes may be missing. {search}",
                    self.explorations, 100.0 * share, list(context, axes)
                ),
            ));
        }
        if self.unchecked {
            error = error.max(scatter);
            let advice = "Raise the limit on time or evaluations, or narrow the priors.";
            doubts.push(("thin_search", format!("the density is hard to fit, most along {}, and too little budget was left to explore it a second time, so modes may be missing. {advice}", list(context, &hardest()))));
        }
        if self.tempering_log_z > log_z + heuristics.tempering_slack
            && self.uncovered_share > heuristics.confirmed_share
        {
            error = error.max(0.5 * (self.tempering_log_z - log_z));
            doubts.push((
                "lost_mass",
                format!(
                    "tempering gave log Z = {:.2} but the draws account for only {log_z:.2}, so they may miss part of the density, most likely along {}. {search}",
                    self.tempering_log_z, list(context, &hardest())
                ),
            ));
        }
        for (code, message) in doubts {
            run.warn(
                code,
                format!("{message} log Z may be off by {:.2} or more.", (2.0 * error).max(0.01)),
            );
        }
        error
    }
}

fn list(context: &Context, axes: &[usize]) -> String {
    let names = context.density.names();
    Vec::from_iter(axes.iter().map(|&axis| format!("`{}`", names[axis]))).join(", ")
}

/// A funnel shows as a coordinate that the transformation made the scale of several others.
fn advice(estimate: &Estimate, axes: &[usize]) -> &'static str {
    let parents = estimate.fitted.transformation.conditionals.iter().flat_map(|step| &step.parents);
    let scaled = parents.filter(|parent| axes.contains(&parent.axis) && parent.makes_a_neck());
    match scaled.count() {
        3.. => {
            "One of them sets the scale of other parameters: write those as that scale times a standard normal."
        }
        _ => {
            "If the data fix only a combination of them, make that combination a parameter; otherwise narrow their priors."
        }
    }
}
