//! From the sampler's draws to the user's: any parameters that were integrated out are drawn given
//! the rest, and all are taken to their own units.

use super::context::Context;
use crate::api::error::{Error, Result};
use crate::backend::cpu::tabulate;
use crate::backend::walk::Particles;
use crate::model::{Collapsed, Space};
use crate::runtime::density::{Density, TOLERATED_ROUNDING};
use crate::runtime::run::Outcome;

/// The numbers that are completed at once, which bounds memory.
const CHUNK: usize = 1 << 22;

pub fn in_user_units(context: &mut Context, draws: &Particles) -> Result<Outcome> {
    let (density, mut heights) = (context.density, Vec::with_capacity(draws.len()));
    let Some(collapsed) = density.collapsed() else {
        let points = converted(density, &draws.points, &draws.log_density, &mut heights);
        return Ok(Outcome { points, log_density: Some(heights), ..Outcome::default() });
    };
    let whole = Density::new(density.run, Space::Torus)?;
    let (mut points, mut gap) = (Vec::with_capacity(draws.len() * whole.dimension()), 0.0);
    for part in draws.points.chunks((CHUNK / whole.dimension()).max(256) * density.dimension()) {
        let (latent, values) =
            complete(&whole, collapsed, &collapsed.embed(part, || context.normal()), &mut gap)?;
        points.append(&mut converted(&whole, &latent, &values, &mut heights));
    }
    judge(gap / draws.len() as f64)?;
    Ok(Outcome { points, log_density: Some(heights), ..Outcome::default() })
}

/// Fails if rounding has spoilt the integral at these points, so that a run need not end to see it.
pub fn check(density: &Density, points: &[f64]) -> Result<()> {
    let Some(collapsed) = density.collapsed().filter(|_| !points.is_empty()) else { return Ok(()) };
    let (whole, mut gap) = (Density::new(density.run, Space::Torus)?, 0.0);
    let (_, values) = complete(&whole, collapsed, &collapsed.embed(points, || 1.0), &mut gap)?;
    judge(gap / values.len() as f64)
}

/// Returns the points, and appends their log densities.
fn converted(
    density: &Density,
    latent: &[f64],
    values: &[f64],
    heights: &mut Vec<f64>,
) -> Vec<f64> {
    let (points, log_jacobians) = density.to_user(latent);
    heights.extend(values.iter().zip(log_jacobians).map(|(value, jacobian)| value - jacobian));
    points
}

/// Whole points and the density at each. Adds to `gap` how far those are from what the integral
/// took them to be.
fn complete(
    whole: &Density,
    collapsed: &Collapsed,
    normals: &[f64],
    gap: &mut f64,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let dimension = whole.dimension();
    let table = tabulate(collapsed.completion()?, normals, dimension + 1)?;
    let rows = || table.chunks(dimension + 1);
    let points = Vec::from_iter(rows().flat_map(|row| &row[..dimension]).copied());
    let values = whole.verify(&points)?;
    // `min` takes NaN for the worst too.
    *gap += values
        .iter()
        .zip(rows())
        .map(|(value, row)| (value - row[dimension]).abs().min(1e3))
        .sum::<f64>();
    Ok((points, values))
}

fn judge(gap: f64) -> Result<()> {
    match gap > TOLERATED_ROUNDING {
        true => Err(Error::Density(format!("rounding puts the integral off by {gap:.3}"))),
        false => Ok(()),
    }
}
