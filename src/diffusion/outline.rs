//! The target as it looks through heavy noise: a Gaussian with its mean and covariance.
//!
//! That is also where proposals almost never land. The best of them then lies wherever the
//! potential happens to rise most slowly, which favours wide modes and can carry a trajectory off
//! along a tail, so this Gaussian's score is the better guess.

use nalgebra::{DMatrix, DMatrixView, DVector};

use super::frame::Frame;
use super::pilot::Pilot;
use super::schedule::noise_variance;
use super::witness::Witness;
use crate::density::Density;

/// The noise variance below which even a target with one mode shows its shape.
const LEAST_NOISE: f64 = 2.0;

pub struct Outline {
    /// In a frame that is centred on the target.
    covariance: DMatrix<f64>,
    /// The noise variance above which no mode stands out.
    least_noise: f64,
}

impl Outline {
    pub fn new(density: &Density, frame: &Frame, pilot: &Pilot, witness: Option<&Witness>) -> Self {
        let dimension = density.dimension();
        let covariance = match witness {
            Some(Witness { points, weights, .. }) => {
                let mut points = frame.locate(&density.to_own(points));
                for (point, &weight) in points.chunks_exact_mut(dimension).zip(weights) {
                    let weigh =
                        |x: &mut f64| *x = if weight > 0.0 { *x * weight.sqrt() } else { 0.0 };
                    point.iter_mut().for_each(weigh);
                }
                let columns = DMatrix::from_vec(dimension, weights.len(), points);
                &columns * columns.transpose()
            }
            None => {
                let scale = DVector::from_column_slice(&frame.scale);
                pilot.moments().1.component_div(&(&scale * scale.transpose()))
            }
        };
        let centres =
            pilot.notable().map(|index| frame.locate(pilot.basins[index].centre.as_slice()));
        let farthest = centres.map(|centre| centre.iter().map(|x| x * x).sum::<f64>());
        Self { covariance, least_noise: farthest.fold(LEAST_NOISE, f64::max) }
    }

    pub fn holds_at(&self, time: f64) -> bool {
        noise_variance(time) > self.least_noise
    }

    /// The score at each point, if the noise at `time` is heavy enough.
    pub fn score(&self, time: f64, points: &[f64]) -> Option<Vec<f64>> {
        if !self.holds_at(time) {
            return None;
        }
        let size = self.covariance.nrows();
        let noised = &self.covariance + DMatrix::identity(size, size) * noise_variance(time);
        let pull = noised.cholesky()?.inverse() * -(2.0 * time).exp();
        let scores = pull * DMatrixView::from_slice(points, size, points.len() / size);
        Some(scores.as_slice().to_vec()).filter(|scores| scores.iter().all(|s| s.is_finite()))
    }
}
