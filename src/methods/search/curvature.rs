//! A peak's Gaussian from all its second differences. A climb leaves axes that are only roughly
//! conjugate, and in a dozen dimensions that understates a peak's mass tenfold.

use nalgebra::DMatrix;

use super::{Basin, NEGLIGIBLE, Objective, stencil};
use crate::api::error::Result;
use crate::numeric::triangle::places;

/// The step of a difference, in axes.
const STEP: f64 = 0.3;
/// A curvature below this, in units of the axes', comes of a jump, a saddle or a bent ridge; or of axes that
/// are far too short, or nearly parallel. So they are stretched, by at most this much, and tried again.
const LEAST_CURVATURE: f64 = 0.03;
const MOST_STRETCH: f64 = 30.0;
const ATTEMPTS: usize = 3;

/// Takes d(d + 1) evaluations for each basin and attempt. One stays as it is unless the density is near
/// quadratic there.
pub fn remeasure(objective: &Objective, basins: Vec<&mut Basin>) -> Result<()> {
    let mut open = Vec::from_iter(basins.into_iter().map(|basin| (basin.axes.clone(), basin)));
    for _ in 0..ATTEMPTS {
        let mut points = Vec::new();
        for (axes, basin) in &open {
            stencil::append(&basin.centre, axes, STEP, 0.5 * STEP, &mut points);
        }
        if points.is_empty() {
            break;
        }
        let values = objective(&points)?;
        let mut stencils = values.chunks(values.len() / open.len());
        open.retain_mut(|(axes, basin)| {
            let least = stencils.next().and_then(|values| reshape(axes, basin.log_density, values));
            if least.is_some_and(|least| least > LEAST_CURVATURE)
                && let Some(own) = Basin::new(basin.centre.clone(), basin.log_density, axes.clone())
            {
                **basin = own;
            }
            least.is_some_and(|least| least.abs() <= LEAST_CURVATURE)
        });
    }
    Ok(())
}

/// Fits the axes to the values on their stencil about a peak of this height, and returns the least
/// curvature that those showed. `None` beside a wall.
fn reshape(axes: &mut DMatrix<f64>, height: f64, values: &[f64]) -> Option<f64> {
    if values.iter().any(|&value| value < NEGLIGIBLE) {
        return None;
    }
    let dimension = axes.ncols();
    let mut falls = DMatrix::zeros(dimension, dimension);
    for ((i, j), sides) in places(dimension).zip(values.chunks(2)) {
        falls[(i, j)] = (2.0 * height - sides[0] - sides[1]) / (STEP * STEP);
        falls[(j, i)] = falls[(i, j)];
    }
    let entry = |i, j| 2.0 * falls[(i, j)] - 0.5 * (falls[(i, i)] + falls[(j, j)]);
    let hessian = DMatrix::from_fn(dimension, dimension, entry);
    let eigen = hessian.try_symmetric_eigen(1e-12, 100 * dimension)?;
    let stretches = eigen.eigenvalues.map(|value| value.abs().sqrt().recip().min(MOST_STRETCH));
    *axes *= eigen.eigenvectors * DMatrix::from_diagonal(&stretches);
    Some(eigen.eigenvalues.min())
}

#[cfg(test)]
mod tests {
    use nalgebra::DVector;

    use super::*;

    fn mass_from(axes: [f64; 4], height: impl Fn(&[f64]) -> f64 + Sync) -> f64 {
        let axes = DMatrix::from_column_slice(2, 2, &axes);
        let mut basin = Basin::new(DVector::zeros(2), 0.0, axes).unwrap();
        remeasure(&|points| Ok(points.chunks(2).map(&height).collect()), vec![&mut basin]).unwrap();
        basin.log_mass() - std::f64::consts::TAU.ln()
    }

    fn mass_after(height: impl Fn(&[f64]) -> f64 + Sync) -> f64 {
        mass_from([1.0, 0.0, 0.0, 1.0], height)
    }

    #[test]
    fn parts_axes_that_a_climb_left_nearly_parallel() {
        let mass = mass_from([1.0, 0.0, 1.0, 1e-3], |x| -0.5 * (x[0] * x[0] + x[1] * x[1]));
        assert!(mass.abs() < 1e-9, "{mass}");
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
