//! Guided diffusion, the default method.
//!
//! A search finds peaks. Tempering teaches a guide, which is then refined at the target and
//! checked against the peaks and against further explorations. Importance sampling from it gives
//! the evidence and a pool of points, and an exact sweep turns those into the draws.

mod coverage;
mod delivery;
mod diagnostics;
mod effort;
mod fit;
mod frame;
mod harvest;
mod modes;
mod population;
mod propriety;
mod refinery;
mod tempering;
mod weights;

use crate::density::Density;
use crate::error::{Error, Result};
use crate::report::Mode;
use crate::run::{Outcome, Run};
use crate::search::{self, Peak};
use diagnostics::{Diagnostics, Impropriety, LOST_MASS};
use effort::Effort;
use population::Population;
use refinery::{Refinery, Site};
use tempering::Exploration;

/// The share of an exploration that the guide may leave uncovered and still agree with it.
const AGREEMENT: f64 = 0.004;
/// Local searches that are witness enough, when the guide covers them all and fits well.
const THOROUGH_SEARCH: usize = 100;
const MOST_MODES_LISTED: usize = 1000;
const PRECISION_CHECKS: usize = 1024;

pub fn sample(run: &Run) -> Result<Outcome> {
    run.accept_tuning(&[])?;
    let uncut = Density::latent(run)?;
    let mut peaks = search::survey(&uncut)?;
    let density = frame::cut_between(&uncut, &mut peaks);
    let reference = frame::reference(&density, &peaks);
    let mut site = Site {
        density: &density,
        reference: &reference,
        effort: Effort::new(&density),
        generator: run.generator(1),
    };

    let mut exploration =
        Exploration::seed(&density, &reference, &site.effort, &mut site.generator)?;
    if peaks.is_empty() && !exploration.is_viable() {
        return Err(empty(run));
    }
    let explored = exploration.run(&density, &reference, &site.effort, &mut site.generator);
    let mut refinery = Refinery::new(exploration.learner.clone(), exploration.pace.clone(), &site);
    let mut diagnostics = Diagnostics::default();
    let worked = explored
        .and_then(|()| work(&mut site, &mut refinery, &exploration, &peaks, &mut diagnostics));
    match worked {
        Ok(()) if refinery.harvest.is_empty() => Err(empty(run)),
        Err(Error::Stopped(_)) if refinery.harvest.is_empty() && exploration.is_viable() => {
            Ok(unfinished(&density, &exploration))
        }
        Ok(()) | Err(Error::Stopped(_)) if !refinery.harvest.is_empty() => {
            finish(&mut site, &refinery, diagnostics)
        }
        other => other.map(|()| Outcome::default()),
    }
}

/// Everything between the first exploration and a full pool.
fn work(
    site: &mut Site,
    refinery: &mut Refinery,
    first: &Exploration,
    peaks: &[Peak],
    diagnostics: &mut Diagnostics,
) -> Result<()> {
    let density = site.density;
    diagnostics.record(first, &site.effort);
    if first.beta == 1.0 {
        let points = first.population().points;
        density
            .check_precision(&points[..points.len().min(PRECISION_CHECKS * density.dimension())])?;
    }
    refinery.polish(site)?;
    if !refinery.harvest.is_empty() {
        let typical = weights::resample(&refinery.harvest.weights, 256, &mut site.generator);
        if let Some(axis) =
            propriety::runaway_axis(density, &refinery.harvest.pool.select(&typical))?
        {
            diagnostics.improper =
                Some(Impropriety::Along(density.parameters().names().swap_remove(axis)));
            return Ok(());
        }
    }
    let missed = mend(site, refinery, peaks)?;

    let lost = first.log_z > refinery.harvest.log_z() + 0.5 * LOST_MASS;
    let witnessed = site.effort.thrifty
        || peaks.len() >= THOROUGH_SEARCH && refinery.harvest.efficiency() > 0.5;
    if first.is_viable() && (missed > AGREEMENT || lost || !witnessed) {
        seek_agreement(site, refinery, peaks, diagnostics)?;
    }
    refinery.fill(site)
}

/// Covers the peaks that the guide misses, and returns the share of the mass that they held.
fn mend(site: &mut Site, refinery: &mut Refinery, peaks: &[Peak]) -> Result<f64> {
    let mut missed = 0.0;
    for _ in 0..3 {
        let share = coverage::cover(refinery, site, peaks)?;
        if share > 0.0 {
            refinery.polish(site)?;
        }
        missed += share * (1.0 - missed);
        if share < AGREEMENT {
            break;
        }
    }
    Ok(missed)
}

/// Explores again, harder each time, until an exploration finds nothing that the guide misses.
fn seek_agreement(
    site: &mut Site,
    refinery: &mut Refinery,
    peaks: &[Peak],
    diagnostics: &mut Diagnostics,
) -> Result<()> {
    let density = site.density;
    for _ in 0..site.effort.second_opinions {
        if let Some(stop) = density.run.pressure(0.35) {
            density.run.cut_short(stop);
            break;
        }
        let mut other =
            Exploration::seed(density, site.reference, &site.effort, &mut site.generator)?;
        other.run(density, site.reference, &site.effort, &mut site.generator)?;
        if other.beta < 1.0 {
            break;
        }
        diagnostics.record(&other, &site.effort);
        let population = other.population();
        let strays = coverage::strays(refinery, &population);
        diagnostics.uncovered_share = strays.len() as f64 / population.len() as f64;
        diagnostics.disagreed = diagnostics.uncovered_share > AGREEMENT;
        if !diagnostics.disagreed && other.log_z < refinery.harvest.log_z() + LOST_MASS {
            break;
        }
        refinery.absorb(site, &strays, diagnostics.uncovered_share)?;
        mend(site, refinery, peaks)?;
        site.effort.escalate();
        refinery.learner.most_components =
            refinery.learner.most_components.max(site.effort.most_components);
    }
    Ok(())
}

fn finish(site: &mut Site, refinery: &Refinery, mut diagnostics: Diagnostics) -> Result<Outcome> {
    let (density, harvest) = (site.density, &refinery.harvest);
    let delivery = delivery::deliver(refinery, site)?;
    let mut outcome = in_user_units(density, &delivery.draws);
    let heights = outcome.log_density.as_deref().unwrap_or_default();
    let modes = modes::find(&refinery.learner.fitted(), &delivery.draws, heights);
    let describe = |&(weight, best): &(f64, usize)| Mode {
        weight,
        location: weights::select(&outcome.points, density.dimension(), &[best]),
        log_density: heights[best],
    };
    outcome.modes = modes.iter().take(MOST_MODES_LISTED).map(describe).collect();

    let unbounded = density.parameters().coordinates().iter().any(|coordinate| !coordinate.proper);
    if diagnostics.improper.is_none()
        && unbounded
        && propriety::keeps_growing(&refinery.history)
        && refinery.is_uneven()
    {
        diagnostics.improper = Some(Impropriety::GrowingMass);
    }
    let diagnostics = Diagnostics {
        refits: refinery.refits,
        components: refinery.guide.mixture.components.len(),
        warp: refinery.learner.warp_names(),
        guide_efficiency: harvest.efficiency(),
        pareto_k: harvest.pareto_shape(),
        moved_share: delivery.moved,
        duplicate_share: delivery.duplicates,
        modes_found: modes.len(),
        uneven: harvest.drawn() > 0.0 && refinery.is_uneven(),
        ..diagnostics
    };
    diagnostics.warn(density.run, harvest.log_z(), harvest.log_z_error(), delivery.effective_size);
    if let Ok(serde_json::Value::Object(details)) = serde_json::to_value(diagnostics) {
        outcome.details = details;
    }
    Ok(Outcome {
        log_z: Some(harvest.log_z()),
        log_z_error: Some(harvest.log_z_error()),
        effective_sample_size: Some(delivery.effective_size),
        ..outcome
    })
}

/// The population of an exploration that was stopped, which is wider than the target.
fn unfinished(density: &Density, exploration: &Exploration) -> Outcome {
    density.run.warn(
        "unfinished_exploration",
        format!(
            "the run stopped while still exploring, at inverse temperature {:.2e} of 1, so the points returned are \
             its population and not draws from the density. Let it run longer.",
            exploration.beta
        ),
    );
    let population = exploration.population();
    let kept: Vec<usize> = (0..population.len().min(density.run.options.n)).collect();
    in_user_units(density, &population.select(&kept))
}

fn in_user_units(density: &Density, draws: &Population) -> Outcome {
    let (points, log_jacobians) = density.to_user(&draws.points);
    let log_density = draws
        .log_density
        .iter()
        .zip(log_jacobians)
        .map(|(value, log_jacobian)| value - log_jacobian);
    Outcome { points, log_density: Some(log_density.collect()), ..Outcome::default() }
}

fn empty(run: &Run) -> Error {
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
