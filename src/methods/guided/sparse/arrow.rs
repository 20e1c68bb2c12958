//! A guide whose size is linear in the dimension. A few hyperparameters, the head, are jointly normal.
//! Given them, each other coordinate is normal, with a mean and a log scale that are linear in their
//! features. So each group is as centred or as non-centred as its data call for (Papaspiliopoulos,
//! Roberts and Sköld, 2007), however the model was written.

use nalgebra::{DMatrix, DVector};

use super::feature::Feature;
use crate::formula::special::LOG_SQRT_TAU;
use crate::numeric::simd::{LANES, Real, horizontal, vectorize};
use crate::proposal::transformation::MAX_LOG_SCALE;

/// A mean or a log scale for every coordinate. It is zero along the head.
pub struct Affine {
    pub constant: Vec<f64>,
    /// For each feature.
    pub slopes: Vec<Vec<f64>>,
}

/// The map from standard normal positions to points.
pub struct Arrow {
    pub head: Vec<usize>,
    pub centre: DVector<f64>,
    /// A lower triangle.
    pub factor: DMatrix<f64>,
    pub features: Vec<Feature>,
    pub shift: Affine,
    pub log_scale: Affine,
}

impl Affine {
    fn at(&self, features: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&self.constant);
        self.slopes
            .iter()
            .zip(features)
            .for_each(|(slopes, &value)| add_scaled(out, value, slopes));
    }
}

impl Arrow {
    /// The one that changes nothing.
    pub fn identity(head: &[usize], dimension: usize) -> Self {
        let blank = || Affine { constant: vec![0.0; dimension], slopes: Vec::new() };
        let (centre, factor) =
            (DVector::zeros(head.len()), DMatrix::identity(head.len(), head.len()));
        Self {
            head: head.to_vec(),
            centre,
            factor,
            features: Vec::new(),
            shift: blank(),
            log_scale: blank(),
        }
    }

    /// Sets the point and each coordinate's scale, and returns the log Jacobian.
    pub fn to_point(&self, position: &[f64], point: &mut [f64], scales: &mut [f64]) -> f64 {
        let head = &self.centre + &self.factor * self.head_of(position);
        self.put_head(&head, point);
        let log_jacobian = self.place(&self.features_at(point), point, scales);
        for ((x, scale), w) in point.iter_mut().zip(&*scales).zip(position) {
            *x += scale * w;
        }
        self.put_head(&head, point);
        log_jacobian
    }

    /// The reverse.
    pub fn to_position(&self, point: &[f64], position: &mut [f64], scales: &mut [f64]) -> f64 {
        let log_jacobian = self.place(&self.features_at(point), position, scales);
        for ((w, scale), x) in position.iter_mut().zip(&*scales).zip(point) {
            *w = (x - *w) / scale;
        }
        self.put_head(&self.whiten(self.head_of(point)), position);
        log_jacobian
    }

    pub fn log_density(&self, point: &[f64]) -> f64 {
        let [mut position, mut scales] = [(); 2].map(|()| vec![0.0; point.len()]);
        let log_jacobian = self.to_position(point, &mut position, &mut scales);
        log_normal(&position) - log_jacobian
    }

    /// From the slope of the log density at a point, sets that of the log density of positions.
    pub fn pull_back(&self, [position, point, scales, slope]: [&[f64]; 4], out: &mut [f64]) {
        for (((out, slope), scale), w) in out.iter_mut().zip(slope).zip(scales).zip(position) {
            *out = slope * scale * w + 1.0;
        }
        let mut head = self.head_of(slope);
        for (at, feature) in self.features.iter().enumerate() {
            let pull = dot(&self.shift.slopes[at], slope) + dot(&self.log_scale.slopes[at], out);
            head[self.head.partition_point(|&axis| axis < feature.axis)] +=
                feature.at(point).1 * pull;
        }
        out.iter_mut()
            .zip(slope)
            .zip(scales)
            .for_each(|((out, slope), scale)| *out = slope * scale);
        self.put_head(&self.factor.tr_mul(&head), out);
    }

    pub fn head_of(&self, row: &[f64]) -> DVector<f64> {
        DVector::from_iterator(self.head.len(), self.head.iter().map(|&axis| row[axis]))
    }

    /// The head's position.
    pub fn whiten(&self, mut head: DVector<f64>) -> DVector<f64> {
        head -= &self.centre;
        self.factor.solve_lower_triangular_mut(&mut head);
        head
    }

    pub fn put_head(&self, head: &DVector<f64>, row: &mut [f64]) {
        self.head.iter().zip(head.iter()).for_each(|(&axis, &value)| row[axis] = value);
    }

    fn features_at(&self, point: &[f64]) -> Vec<f64> {
        self.features.iter().map(|feature| feature.at(point).0).collect()
    }

    /// Sets each coordinate's mean and scale, and returns the log Jacobian.
    fn place(&self, features: &[f64], shifts: &mut [f64], scales: &mut [f64]) -> f64 {
        self.shift.at(features, shifts);
        self.log_scale.at(features, scales);
        scales.iter_mut().for_each(|log| *log = log.clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE));
        let of_head = self.factor.diagonal().iter().map(|&own| libm::log(own)).sum::<f64>();
        let log_jacobian = of_head + scales.iter().sum::<f64>();
        exponentiate(scales);
        log_jacobian
    }
}

/// The log density of positions.
pub fn log_normal(position: &[f64]) -> f64 {
    -0.5 * dot(position, position) - LOG_SQRT_TAU * position.len() as f64
}

pub fn exponentiate(values: &mut [f64]) {
    vectorize(
        #[inline(always)]
        || {
            for value in values {
                *value = Real::exp(*value);
            }
        },
    );
}

pub fn add_scaled(sums: &mut [f64], factor: f64, terms: &[f64]) {
    vectorize(
        #[inline(always)]
        || {
            let terms = &terms[..sums.len()];
            for at in 0..sums.len() {
                sums[at] += factor * terms[at];
            }
        },
    );
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let whole = a.len() / LANES * LANES;
    let rest = crate::proposal::component::dot(&a[whole..], &b[whole..]);
    rest + vectorize(
        #[inline(always)]
        || horizontal::dot(&a[..whole], &b[..whole]),
    )
}
