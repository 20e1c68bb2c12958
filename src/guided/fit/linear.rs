//! Weighted linear algebra on points held as the rows of a matrix.

use nalgebra::{DMatrix, DVector};

use crate::kernels::warp::Linear;

/// `Σ weight × left-rowᵀ × right-row`
pub fn cross(left: &DMatrix<f64>, weights: &[f64], right: &DMatrix<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(left.ncols(), left.nrows(), |axis, row| weights[row] * left[(row, axis)])
        * right
}

pub fn weighted_mean(values: impl IntoIterator<Item = f64>, weights: &[f64]) -> f64 {
    values.into_iter().zip(weights).map(|(value, weight)| value * weight).sum()
}

/// Subtracts the mean from the points, and returns it.
pub fn centre(points: &mut DMatrix<f64>, weights: &[f64]) -> DVector<f64> {
    let means = points.column_iter_mut().map(|mut column| {
        let mean = weighted_mean(column.iter().copied(), weights);
        column.add_scalar_mut(-mean);
        mean
    });
    DVector::from_vec(means.collect())
}

/// W such that centred points times Wᵀ have unit covariance.
pub fn whitener(centred: &DMatrix<f64>, weights: &[f64]) -> Option<DMatrix<f64>> {
    cross(centred, weights, centred).cholesky()?.l().try_inverse()
}

/// The coefficients of weighted least squares, with a trace of ridge for features that repeat.
pub fn regress(
    features: &DMatrix<f64>,
    weights: &[f64],
    response: &DVector<f64>,
) -> Option<DVector<f64>> {
    let mut gram = cross(features, weights, features);
    gram.set_diagonal(&gram.diagonal().map(|entry| entry * (1.0 + 1e-13) + 1e-300));
    let weighted = response.component_mul(&DVector::from_column_slice(weights));
    Some(gram.cholesky()?.solve(&features.tr_mul(&weighted)))
}

/// The layer whose inverse is `w = inverse × (z - offset)`.
pub fn layer(offset: &DVector<f64>, inverse: &DMatrix<f64>) -> Option<Linear> {
    let decomposition = inverse.clone().lu();
    let log_jacobian =
        -decomposition.u().diagonal().iter().map(|pivot| libm::log(pivot.abs())).sum::<f64>();
    let by_rows = |matrix: &DMatrix<f64>| matrix.transpose().as_slice().to_vec();
    let matrix = by_rows(&decomposition.try_inverse()?);
    let linear = Linear {
        offset: offset.as_slice().to_vec(),
        matrix,
        inverse: by_rows(inverse),
        log_jacobian,
    };
    log_jacobian.is_finite().then_some(linear)
}
