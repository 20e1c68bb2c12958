//! From the sampler's draws to the user's: any parameters that were integrated out are drawn given
//! the rest, and all are taken to their own units.

use super::context::Context;
use crate::api::error::{Error, Result};
use crate::backend::cpu::tabulate;
use crate::backend::walk::Particles;
use crate::model::{Collapsed, Space};
use crate::runtime::density::{Density, TOLERATED_ROUNDING};
use crate::runtime::run::Outcome;

pub fn in_user_units(context: &mut Context, draws: &Particles) -> Result<Outcome> {
    let Some(collapsed) = context.density.collapsed() else {
        return Ok(converted(context.density, draws));
    };
    let whole = Density::new(context.density.run, Space::Torus)?;
    Ok(converted(&whole, &complete(context, collapsed, &whole, draws)?))
}

fn converted(density: &Density, draws: &Particles) -> Outcome {
    let (points, log_jacobians) = density.to_user(&draws.points);
    let log_density =
        draws.log_density.iter().zip(log_jacobians).map(|(value, jacobian)| value - jacobian);
    Outcome { points, log_density: Some(log_density.collect()), ..Outcome::default() }
}

/// It fails unless the `whole` density at each draw is what the integral took it to be.
fn complete(
    context: &mut Context,
    collapsed: &Collapsed,
    whole: &Density,
    draws: &Particles,
) -> Result<Particles> {
    let (dimension, normals) = (whole.dimension(), collapsed.embed(&draws.points, || context.normal()));
    let table = tabulate(collapsed.completion()?, &normals, dimension + 1)?;
    drop(normals);
    let rows = || table.chunks(dimension + 1);
    let points = Vec::from_iter(rows().flat_map(|row| &row[..dimension]).copied());
    let values = whole.verify(&points)?;
    // `min` takes NaN for the worst too.
    let gaps = values.iter().zip(rows()).map(|(value, row)| (value - row[dimension]).abs().min(1e3));
    match gaps.sum::<f64>() / values.len() as f64 {
        gap if gap > TOLERATED_ROUNDING => Err(Error::Density(format!("the integral is off by {gap:.3}"))),
        _ => Ok(Particles::new(points, values)),
    }
}
