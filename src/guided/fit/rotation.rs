//! Independent component analysis: the axes along which a density is nearest to a product.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::cloud::Cloud;
use super::linear::{self, centre, cross, weighted_mean};
use super::marginal::Profiles;
use crate::kernels::warp::Linear;

const SEARCH_STEPS: usize = 50;

/// Sources are `unmixing × (point - mean)`.
#[derive(Clone)]
pub struct Rotation {
    mean: DVector<f64>,
    unmixing: DMatrix<f64>,
}

impl Rotation {
    /// Hyvärinen's fixed-point iteration, with each source's own skewness and kurtosis as its contrast.
    pub fn search(cloud: &Cloud) -> Option<Self> {
        let (mut points, weights) = cloud.to_matrix();
        let mean = centre(&mut points, &weights);
        // Principal axes are the best first guess, where the sources differ in variance.
        let principal = cross(&points, &weights, &points).try_symmetric_eigen(1e-14, 10_000)?;
        let scales = principal.eigenvalues.map(|variance| variance.sqrt().recip());
        scales.iter().all(|scale| scale.is_finite()).then_some(())?;
        let whitener = DMatrix::from_diagonal(&scales) * principal.eigenvectors.transpose();
        let white = points * whitener.transpose();
        let mut turn = DMatrix::identity(cloud.dimension, cloud.dimension);
        for _ in 0..SEARCH_STEPS {
            let mut contrast = &white * turn.transpose();
            let mut slopes = DVector::zeros(cloud.dimension);
            for (mut source, slope) in contrast.column_iter_mut().zip(slopes.iter_mut()) {
                source.apply(|y| *y = y.clamp(-5.0, 5.0));
                let cubes = source.as_slice().iter().map(|y: &f64| y * y * y);
                let fourths = source.as_slice().iter().map(|y| (y * y) * (y * y));
                let (skewness, kurtosis) =
                    (weighted_mean(cubes, &weights), weighted_mean(fourths, &weights) - 3.0);
                // A faint contrast is followed as boldly as a strong one.
                let size = skewness.hypot(0.5 * kurtosis) + 1e-3;
                let (skewness, kurtosis) = (skewness / size, kurtosis / size);
                source.apply(|y| *y = *y * *y * (skewness / 2.0 + kurtosis / 6.0 * *y));
                *slope = kurtosis / 2.0;
            }
            let pull = cross(&contrast, &weights, &white) - DMatrix::from_diagonal(&slopes) * &turn;
            // Gaussian sources have no pull of their own; this keeps them where they are.
            let decomposition = (pull + 0.003 * &turn).try_svd(true, true, 1e-12, 1000)?;
            let next = decomposition.u? * decomposition.v_t?;
            let moved = (&next - &turn).norm_squared();
            turn = next;
            if moved < 1e-4 * cloud.dimension as f64 {
                break;
            }
        }
        Some(Self { mean, unmixing: turn * whitener })
    }

    /// A Newton step on the likelihood under the sources' fitted marginals. Sharp marginals pin the
    /// axes far more finely than their moments do.
    pub fn sharpened(&self, sources: &Cloud, profiles: &Profiles) -> Self {
        let (mut sources, weights) = sources.to_matrix();
        let dimension = sources.ncols();
        let mut scores = sources.clone();
        scores.as_mut_slice().par_chunks_mut(weights.len()).enumerate().for_each(
            |(axis, column)| {
                let profile = profiles.profile(axis);
                column.iter_mut().for_each(|y| *y = profile.score(*y));
            },
        );
        let means = centre(&mut sources, &weights);
        let power = |matrix: &DMatrix<f64>, axis| {
            weighted_mean(matrix.column(axis).iter().map(|y| y * y), &weights)
        };
        let information: Vec<f64> = (0..dimension).map(|axis| power(&scores, axis)).collect();
        let variance: Vec<f64> = (0..dimension).map(|axis| power(&sources, axis)).collect();
        let gradient = cross(&scores, &weights, &sources);
        let step = DMatrix::from_fn(dimension, dimension, |i, j| {
            // The ridge settles pairs of Gaussian sources, which any rotation fits alike.
            let stiffness = |a: usize, b: usize| information[a] * variance[b] + 0.1;
            let determinant = (stiffness(i, j) * stiffness(j, i) - 1.0).max(0.2);
            let newton = (stiffness(j, i) * gradient[(i, j)] - gradient[(j, i)]) / determinant;
            if i == j { 1.0 } else { -newton.clamp(-0.2, 0.2) }
        });
        // The sources keep their means, so that the marginals still fit.
        let unmixing = step * &self.unmixing;
        let shift = |unmixing: &DMatrix<f64>| unmixing.clone().lu().solve(&means);
        match (shift(&self.unmixing), shift(&unmixing)) {
            (Some(old), Some(new)) => Self { mean: &self.mean + old - new, unmixing },
            _ => self.clone(),
        }
    }

    pub fn layer(&self) -> Option<Linear> {
        linear::layer(&self.mean, &self.unmixing)
    }
}
