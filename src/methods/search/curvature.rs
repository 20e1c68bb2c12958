//! A peak's Gaussian from all its second differences. A climb leaves axes that are only roughly
//! conjugate, and in a dozen dimensions that understates a peak's mass tenfold.

use nalgebra::DMatrix;

use super::{Basin, NEGLIGIBLE, Objective, stencil};
use crate::api::error::Result;
use crate::numeric::triangle::places;

/// The step of a difference, in axes.
const STEP: f64 = 0.3;
/// A curvature below this, in units of the axes', comes of a jump, a saddle or a bent ridge.
const LEAST_CURVATURE: f64 = 0.03;

/// Takes d(d + 1) evaluations. The basin stays as it is unless the density is near quadratic.
pub fn remeasure(objective: &Objective, basin: Basin) -> Result<Basin> {
    let dimension = basin.centre.len();
    let mut points = Vec::new();
    stencil::append(&basin.centre, &basin.axes, STEP, 0.5 * STEP, &mut points);
    let values = objective(&points)?;
    if values.iter().any(|&value| value < NEGLIGIBLE) {
        return Ok(basin);
    }
    let mut falls = DMatrix::zeros(dimension, dimension);
    for ((i, j), sides) in places(dimension).zip(values.chunks(2)) {
        falls[(i, j)] = (2.0 * basin.log_density - sides[0] - sides[1]) / (STEP * STEP);
        falls[(j, i)] = falls[(i, j)];
    }
    let entry = |i, j| 2.0 * falls[(i, j)] - 0.5 * (falls[(i, i)] + falls[(j, j)]);
    let hessian = DMatrix::from_fn(dimension, dimension, entry);
    let margin = &hessian - DMatrix::identity(dimension, dimension) * LEAST_CURVATURE;
    let factor = margin.cholesky().and_then(|_| hessian.cholesky());
    let axes = factor.and_then(|factor| factor.l().solve_lower_triangular(&basin.axes.transpose()));
    let measured =
        axes.and_then(|axes| Basin::new(basin.centre.clone(), basin.log_density, axes.transpose()));
    Ok(measured.unwrap_or(basin))
}

#[cfg(test)]
mod tests {
    use nalgebra::DVector;

    use super::*;

    fn mass_after(height: impl Fn(&[f64]) -> f64 + Sync) -> f64 {
        let basin = Basin::new(DVector::zeros(2), 0.0, DMatrix::identity(2, 2)).unwrap();
        let objective = |points: &[f64]| Ok(points.chunks(2).map(&height).collect());
        remeasure(&objective, basin).unwrap().log_mass() - std::f64::consts::TAU.ln()
    }

    #[test]
    fn finds_the_mass_that_a_correlation_hides_from_the_axes() {
        let mass = mass_after(|x| -0.5 * (x[0] * x[0] + x[1] * x[1]) - 0.9 * x[0] * x[1]);
        assert!((mass + 0.5 * 0.19_f64.ln()).abs() < 1e-9, "{mass}");
    }

    #[test]
    fn leaves_a_saddle_alone() {
        assert!(
            mass_after(|x| -0.5 * (x[0] * x[0] + x[1] * x[1]) - 2.0 * x[0] * x[1]).abs() < 1e-9
        );
    }
}
