//! From the state of a run, finished or stopped, to what it returns.

use serde_json::json;

use super::context::Context;
use super::diagnostics::Diagnostics;
use super::estimate::Estimate;
use super::peaks::Peaks;
use super::propriety::{self, Impropriety};
use super::tempering::Tempering;
use super::{State, completion, delivery, fit, modes, symmetries};
use crate::api::error::{Error, Result, Stop};
use crate::api::report::Mode;
use crate::backend::walk::Particles;
use crate::numeric::weights::select;
use crate::output::summary::Marginal;
use crate::proposal::Guide;
use crate::proposal::symmetry::Domain;
use crate::proposal::transformation::Transformation;
use crate::runtime::density::Density;
use crate::runtime::run::{Outcome, Run};

const MOST_MODES_LISTED: usize = 1000;

pub fn assemble(state: State, stop: Option<Stop>) -> Result<Outcome> {
    let State { mut context, peaks, tempering, mut refinement, mut diagnostics, .. } = state;
    let (density, run) = (context.density, context.density.run);
    let is_emulated = refinement
        .estimate
        .as_ref()
        .map_or(context.surrogate.answers() > 0, |own| own.sample.is_emulated);
    context.allow_surrogate(false);
    if is_emulated && diagnostics.improper.is_none() {
        run.warn(
            "unchecked_surrogate",
            "the run stopped before real evaluations had checked its surrogate, so the draws, their \
             log densities and log Z are predictions in part. Let it run longer.",
        );
    }
    let Some(estimate) = &mut refinement.estimate else {
        let points = tempering.and_then(|tempering| unfinished(&mut context, &tempering));
        return points.transpose()?.ok_or_else(|| stop.map_or_else(|| empty(run), Error::Stopped));
    };
    context.domain = estimate.fitted.domain.clone();
    let mut delivery = match &mut estimate.chains {
        Some(chains) => std::mem::take(&mut chains.delivery).truncated(run.options.n),
        None => delivery::deliver(&mut context, estimate, &mut refinement.mover)?,
    };
    let (Estimate { fitted, bridge, sample, chains, .. }, log_z) = (&*estimate, estimate.log_z());
    let mut outcome = completion::in_user_units(&mut context, &delivery.draws)?;
    let basins = peaks.unfolded(&context);
    let resolved = fit::resolving(&mut context, fitted, &delivery.draws, &basins, log_z)?;
    let modes = list_modes(&context, &resolved, &delivery.draws, &outcome)?;
    let ordered =
        (!context.domain.is_everything()).then(|| ordered_summary(density, &outcome.points));
    if ordered.is_some() {
        context.refold(&mut delivery.draws.points, &fitted.domain, &Domain::default());
        outcome = completion::in_user_units(&mut context, &delivery.draws)?;
    }

    let unbounded = density.coordinates().iter().any(|coordinate| !coordinate.proper);
    if unbounded && diagnostics.unsettled && propriety::keeps_growing(&refinement.history) {
        diagnostics.improper.get_or_insert(Impropriety::GrowingMass);
    }
    let names = density.names();
    let diagnostics = Diagnostics {
        refits: refinement.history.len() - 1,
        components: bridge.shapes.guide.mixture.components.len(),
        warp: transformation_kinds(&fitted.transformation),
        bridge_steps: bridge.steps.len(),
        guide_efficiency: sample.efficiency(),
        pareto_k: sample.tail().0,
        moved_share: delivery.moved,
        duplicate_share: delivery.duplicates,
        modes_found: modes.len(),
        symmetries: context
            .symmetries
            .iter()
            .map(|symmetry| symmetries::describe(symmetry, &names))
            .collect(),
        integrated_out: density.collapsed().map_or(Vec::new(), |own| own.names.clone()),
        copies: fitted.domain.order(),
        ordered,
        surrogate_answers: context.surrogate.answers(),
        chain_length: chains.as_ref().map_or(0, |chains| chains.length),
        uneven: chains.is_none() && sample.is_uneven(),
        ..diagnostics
    };
    let log_z_error =
        diagnostics.warn(&context, estimate, &refinement.history, delivery.effective_size);
    if let serde_json::Value::Object(details) = json!(diagnostics) {
        outcome.details = details;
    }
    Ok(Outcome {
        log_z: Some(log_z),
        log_z_error: Some(log_z_error),
        effective_sample_size: Some(delivery.effective_size),
        modes: modes.into_iter().take(MOST_MODES_LISTED).collect(),
        ..outcome
    })
}

fn transformation_kinds(transformation: &Transformation) -> Vec<&'static str> {
    let counts = [
        ("bend", transformation.bends().len()),
        ("winding", transformation.conditionals.len() - transformation.bends().len()),
        ("marginals", transformation.marginals.len()),
    ];
    counts.into_iter().filter(|(_, count)| *count > 0).map(|(kind, _)| kind).collect()
}

/// For draws in the domain, and the same in the user's units.
fn list_modes(
    context: &Context,
    guide: &Guide,
    draws: &Particles,
    user: &Outcome,
) -> Result<Vec<Mode>> {
    let heights = user.log_density.as_deref().unwrap_or_default();
    let describe = |mode: modes::Found| Mode {
        weight: mode.weight,
        location: select(&user.points, context.density.parameters().dimension(), &[mode.best]),
        log_density: heights[mode.best],
        copies: mode.copies,
    };
    Ok(modes::find(context, guide, draws, heights)?.into_iter().map(describe).collect())
}

/// The summary of each parameter with its labels in order, where its mean says something.
fn ordered_summary(density: &Density, points: &[f64]) -> serde_json::Value {
    json!(Marginal::all(&density.parameters().names(), points))
}

/// The population of an exploration that was stopped, which is wider than the target.
fn unfinished(context: &mut Context, tempering: &Tempering) -> Option<Result<Outcome>> {
    let mut population = tempering.population().thinned(context.density.run.options.n);
    population.log_density.first()?;
    context.refold(&mut population.points, &context.domain.clone(), &Domain::default());
    context.density.run.warn(
        "unfinished_exploration",
        format!(
            "the run stopped while still exploring, at inverse temperature {:.2e} of 1, so the points \
             returned are its population and not draws from the density. Let it run longer.",
            tempering.beta
        ),
    );
    Some(completion::in_user_units(context, &population))
}

pub fn describe_peaks(peaks: &Peaks) -> String {
    match peaks.basins.len() {
        0 => "no peak that holds mass".into(),
        1 => format!("1 peak, of log mass {:.2} by Laplace's rule", peaks.log_mass()),
        count => format!("{count} peaks, of log mass {:.2} by Laplace's rule", peaks.log_mass()),
    }
}

pub fn empty(run: &Run) -> Error {
    let nans = match run.ledger().nan_count {
        0 => String::new(),
        count => format!(" ({count} of them gave NaN)"),
    };
    Error::Density(format!(
        "the density looks empty: it was zero at the {} points tried{nans}. Check the formula with `zodmc eval`, or \
         narrow the bounds, or give `center` and `scale`, to where it is positive",
        run.evaluations()
    ))
}
