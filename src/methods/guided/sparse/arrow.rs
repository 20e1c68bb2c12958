//! A guide whose size is linear in the dimension. A few hyperparameters, the head, are jointly normal.
//! Given them, each other coordinate is normal, with a mean and a log scale that are linear in their
//! features. So each group is as centred or as non-centred as its data call for (Papaspiliopoulos,
//! Roberts and Sköld, 2007), however the model was written. A [`Coupling`] of low rank joins them.

use nalgebra::{DMatrix, DVector};

use super::coupling::Coupling;
use super::feature::Feature;
use crate::formula::special::LOG_SQRT_TAU;
use crate::numeric::simd::{LANES, Real, horizontal, vectorize};
use crate::proposal::transformation::MAX_LOG_SCALE;

/// A mean or a log scale for every coordinate. It is zero along the head.
pub struct Affine {
    pub constant: Vec<f64>,
    /// For each feature. Those of one that it does not use are empty.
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
    /// It leaves the head as it is.
    pub coupling: Coupling,
}

/// Each coordinate's scale at a point, and how many of those it lies from its mean.
#[derive(Clone)]
pub struct Placing {
    pub scales: Vec<f64>,
    pub scores: Vec<f64>,
}

impl Placing {
    pub fn new(dimension: usize) -> Self {
        Self { scales: vec![0.0; dimension], scores: vec![0.0; dimension] }
    }
}

impl Affine {
    fn at(&self, features: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&self.constant);
        for (slopes, &value) in self.slopes.iter().zip(features) {
            add_scaled(&mut out[..slopes.len()], value, slopes);
        }
    }

    /// The slope, along this feature, of its inner product with `weights`.
    fn pull(&self, feature: usize, weights: &[f64]) -> f64 {
        dot(&self.slopes[feature], &weights[..self.slopes[feature].len()])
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
            coupling: Coupling::default(),
        }
    }

    /// The one with these means and scales, whatever the head.
    pub fn diagonal(head: &[usize], means: Vec<f64>, scales: Vec<f64>) -> Self {
        let mut arrow = Self::identity(head, means.len());
        arrow.centre = arrow.head_of(&means);
        arrow.factor = DMatrix::from_diagonal(&arrow.head_of(&scales));
        for axis in (0..means.len()).filter(|axis| !head.contains(axis)) {
            arrow.shift.constant[axis] = means[axis];
            arrow.log_scale.constant[axis] = libm::log(scales[axis]);
        }
        arrow
    }

    /// Sets the point and its placing, and returns the log Jacobian.
    pub fn to_point(&self, position: &[f64], point: &mut [f64], placing: &mut Placing) -> f64 {
        let Placing { scales, scores } = placing;
        let head = &self.centre + &self.factor * self.head_of(position);
        self.put_head(&head, point);
        let log_jacobian = self.place(&self.features_at(point), point, scales);
        scores.copy_from_slice(position);
        self.coupling.stretch(scores);
        for ((x, scale), score) in point.iter_mut().zip(&*scales).zip(&*scores) {
            *x += scale * score;
        }
        self.put_head(&head, point);
        log_jacobian
    }

    /// The reverse.
    pub fn to_position(&self, point: &[f64], position: &mut [f64], placing: &mut Placing) -> f64 {
        let Placing { scales, scores } = placing;
        let log_jacobian = self.place(&self.features_at(point), scores, scales);
        for ((score, scale), x) in scores.iter_mut().zip(&*scales).zip(point) {
            *score = (x - *score) / scale;
        }
        self.put_head(&self.whiten(self.head_of(point)), scores);
        position.copy_from_slice(scores);
        self.coupling.unstretch(position);
        log_jacobian
    }

    pub fn log_density(&self, point: &[f64]) -> f64 {
        let mut position = vec![0.0; point.len()];
        let log_jacobian = self.to_position(point, &mut position, &mut Placing::new(point.len()));
        log_normal(&position) - log_jacobian
    }

    /// From the slope of the log density at a point, sets that of the log density of positions.
    pub fn pull_back(&self, point: &[f64], placing: &Placing, slope: &[f64], out: &mut [f64]) {
        let Placing { scales, scores } = placing;
        for (((out, slope), scale), score) in out.iter_mut().zip(slope).zip(scales).zip(scores) {
            *out = slope * scale * score + 1.0;
        }
        let mut head = self.head_of(slope);
        for (at, feature) in self.features.iter().enumerate() {
            let pull = self.shift.pull(at, slope) + self.log_scale.pull(at, out);
            for (axis, slope) in feature.slopes(point) {
                head[self.head.partition_point(|&other| other < axis)] += slope * pull;
            }
        }
        out.iter_mut()
            .zip(slope)
            .zip(scales)
            .for_each(|((out, slope), scale)| *out = slope * scale);
        self.put_head(&self.factor.tr_mul(&head), out);
        self.coupling.stretch(out);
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
        self.features.iter().map(|feature| feature.at(point)).collect()
    }

    /// Sets each coordinate's mean and scale, and returns the log Jacobian.
    fn place(&self, features: &[f64], shifts: &mut [f64], scales: &mut [f64]) -> f64 {
        self.shift.at(features, shifts);
        self.log_scale.at(features, scales);
        scales.iter_mut().for_each(|log| *log = log.clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE));
        let of_head = self.factor.diagonal().iter().map(|&own| libm::log(own)).sum::<f64>();
        let log_jacobian = of_head + self.coupling.log_determinant() + scales.iter().sum::<f64>();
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
