//! Follows the density outwards from the ends of a sample, along each coordinate. Where a thin ridge
//! runs on past the guide, local moves only creep along it, and its mass would be lost in silence.
//! What the traces find is only proposed from, so their masses need not be exact.

use nalgebra::DVector;

use super::context::Context;
use super::coverage::Coverage;
use super::estimate::Estimate;
use crate::api::error::Result;
use crate::methods::search::Basin;
use crate::methods::search::profile::{self, Trace};

/// A trace starts from the outermost of this many draws: in the tail, but where the guide is sound.
const DRAWS: usize = 128;
/// The Newton steps that a trace of a plain tail takes. With budget for fewer, none is begun.
const USUAL_STEPS: usize = 12;
/// The same for a long ridge, for which all traces together are given budget.
const MOST_STEPS: usize = 100;

/// Gaussians along the ridges that the guide cuts short, and their share of the mass.
#[derive(Default)]
pub struct Tails {
    pub stations: Vec<Basin>,
    pub share: f64,
}

pub fn trace(context: &Context, estimate: &Estimate, coverage: &Coverage) -> Result<Tails> {
    let (dimension, particles) = (context.dimension(), &estimate.sample.particles);
    let axes = Vec::from_iter((0..dimension).filter(|&axis| !context.periodic[axis]));
    let round = 2 * axes.len() * profile::stencil_size(dimension);
    let earned = context.heuristics.tracing_share * context.density.run.evaluations() as f64;
    let budget = context.affordable((MOST_STEPS * round).min(earned as usize), 0.1);
    if dimension < 2 || particles.is_empty() || budget < USUAL_STEPS * round {
        return Ok(Tails::default());
    }
    let draws = particles.resampled(DRAWS, 0.5);
    let mut traces = Vec::new();
    for (axis, direction) in axes.into_iter().flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
        let reach = |row: &[f64]| direction * row[axis];
        let end = draws.rows().max_by(|a, b| reach(a).total_cmp(&reach(b)));
        traces.extend(end.map(|end| {
            let shape = estimate.fitted.axes_at(estimate.fitted.owners(end)[0], end);
            Trace::new(DVector::from_column_slice(end), &shape, axis, direction)
        }));
    }
    let log_z = estimate.sample.log_z();
    let floor = log_z + libm::log(context.heuristics.lightest_mode / context.domain.order());
    let size = profile::stencil_size(dimension);
    let objective = |points: &[f64]| context.surrogate.stencils(context.density, points, size);
    profile::follow(&objective, &mut traces, floor, budget)?;

    // One ridge shows along several coordinates, so the trace that found most speaks for it.
    let missed = |stations: &[Basin]| coverage.missed_peaks(stations, log_z);
    let mut found =
        Vec::from_iter(traces.into_iter().map(|trace| (missed(&trace.stations), trace.stations)));
    found.retain(|(share, _)| *share > context.heuristics.lightest_mode);
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut kept = Vec::<Basin>::new();
    for (_, mut stations) in found {
        stations.retain(|station| {
            let centre = station.centre.as_slice();
            !kept.iter().any(|known| known.reaches(centre, &context.periodic, 4.0))
        });
        kept.append(&mut stations);
    }
    Ok(Tails { share: missed(&kept), stations: kept })
}
