//! One component of a mixture: a place and a shape.

use std::sync::Arc;

use crate::numeric::triangle::{pack, row_start};

/// The most that rounding may move a draw, in units of its component's width.
const TOLERATED_BLUR: f64 = 0.05;

/// Triangular matrices are packed by rows: row i starts at [`row_start`]`(i)`.
#[derive(Clone, Debug)]
pub struct Component {
    pub weight: f64,
    pub mean: Vec<f64>,
    /// L, the lower Cholesky factor of the scale matrix.
    pub factor: Vec<f64>,
    /// L⁻¹
    pub whitener: Vec<f64>,
    /// The pieces that it is the product of, if any. A kernel measures each once for all that share it.
    pub pieces: Vec<Arc<Piece>>,
}

/// A component over some of the coordinates, which are in order.
#[derive(Debug)]
pub struct Piece {
    pub axes: Vec<usize>,
    pub component: Component,
}

fn row(triangle: &[f64], row: usize) -> &[f64] {
    &triangle[row_start(row)..row_start(row + 1)]
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Rescales the weights to add up to `total`.
pub fn normalise(components: &mut [Component], total: f64) {
    let rescale = total / components.iter().map(|component| component.weight).sum::<f64>();
    components.iter_mut().for_each(|component| component.weight *= rescale);
}

impl Component {
    /// With independent coordinates.
    pub fn diagonal(weight: f64, mean: Vec<f64>, scales: &[f64]) -> Self {
        let mut factor = vec![0.0; row_start(mean.len())];
        scales.iter().enumerate().for_each(|(i, &scale)| factor[row_start(i) + i] = scale);
        Self { weight, whitener: invert(&factor, mean.len()), mean, factor, pieces: Vec::new() }
    }

    /// Of pieces that between them have each coordinate once.
    pub fn product(pieces: Vec<Arc<Piece>>) -> Self {
        let dimension = pieces.iter().map(|piece| piece.axes.len()).sum();
        let [mut factor, mut whitener] = [(); 2].map(|()| vec![0.0; row_start(dimension)]);
        let mut mean = vec![0.0; dimension];
        for Piece { axes, component } in pieces.iter().map(Arc::as_ref) {
            for (i, &row) in axes.iter().enumerate() {
                mean[row] = component.mean[i];
                for (j, &column) in axes[..=i].iter().enumerate() {
                    factor[row_start(row) + column] = component.factor[row_start(i) + j];
                    whitener[row_start(row) + column] = component.whitener[row_start(i) + j];
                }
            }
        }
        let weight = pieces.iter().map(|piece| piece.component.weight).product();
        Self { weight, mean, factor, whitener, pieces }
    }

    /// From a packed covariance that `count` points gave, which may be infinite.
    ///
    /// Each coordinate's regression on the earlier ones is shrunk by the rule of James and Stein
    /// (1961). Unlike shrinking the matrix, that removes noise and never blurs a thin direction.
    pub fn from_covariance(
        weight: f64,
        mean: Vec<f64>,
        packed: &[f64],
        count: f64,
    ) -> Option<Self> {
        let dimension = mean.len();
        let mut whitener = invert(&cholesky(packed, dimension)?, dimension);
        for i in 0..dimension {
            let row = &mut whitener[row_start(i)..row_start(i + 1)];
            let residual = row[i].powi(-2);
            let explained = packed[row_start(i) + i] - residual;
            let load = (i as f64 / count).min(0.7);
            let unbiased = residual / (1.0 - load);
            let kept =
                if explained > load * unbiased { 1.0 - load * unbiased / explained } else { 0.0 };
            let precision = (unbiased * (1.0 + kept * load)).sqrt().recip();
            let rescale = kept * precision / row[i];
            row.iter_mut().for_each(|entry| *entry *= rescale);
            row[i] = precision;
        }
        let factor = invert(&whitener, dimension);
        // Kernels hold these in f32.
        let fits = [&factor, &whitener, &mean].into_iter().flatten().all(|x| x.abs() < 1e30);
        fits.then_some(Self { weight, mean, factor, whitener, pieces: Vec::new() })
    }

    /// L Lᵀ, packed.
    pub fn covariance(&self) -> Vec<f64> {
        let entry = |i, j| dot(row(&self.factor, i), row(&self.factor, j));
        pack(self.mean.len(), entry)
    }

    /// Its marginal over these coordinates.
    pub fn marginal(&self, axes: &[usize]) -> Option<Self> {
        let entry =
            |i: usize, j: usize| dot(row(&self.factor, axes[i]), row(&self.factor, axes[j]));
        let mean = axes.iter().map(|&axis| self.mean[axis]).collect();
        Self::from_covariance(self.weight, mean, &pack(axes.len(), entry), f64::INFINITY)
    }

    /// The marginal scale of one coordinate.
    pub fn scale(&self, axis: usize) -> f64 {
        dot(row(&self.factor, axis), row(&self.factor, axis)).sqrt()
    }

    /// L⁻¹ × `offset`
    pub fn whiten(&self, offset: &[f64]) -> Vec<f64> {
        (0..offset.len()).map(|i| dot(row(&self.whitener, i), offset)).collect()
    }

    /// |L⁻¹ × `offset`|²
    pub fn squared_length(&self, offset: &[f64]) -> f64 {
        (0..offset.len()).map(|i| dot(row(&self.whitener, i), offset).powi(2)).sum()
    }

    /// L⁻ᵀ × `white`: the normal whose product with an offset is `white` · L⁻¹ × offset.
    pub fn normal_to(&self, white: &[f64]) -> Vec<f64> {
        let mut normal = vec![0.0; white.len()];
        for (i, coefficient) in white.iter().enumerate() {
            let terms = normal.iter_mut().zip(row(&self.whitener, i));
            terms.for_each(|(sum, entry)| *sum += coefficient * entry);
        }
        normal
    }

    /// One standard deviation along the longest axis, by power iteration.
    pub fn long_axis(&self) -> Vec<f64> {
        let dimension = self.mean.len();
        let mut axis =
            Vec::from_iter((0..dimension).map(|i| self.scale(i) * (1.0 + i as f64).sin()));
        for _ in 0..8 {
            let mut white = vec![0.0; dimension];
            for (i, coefficient) in axis.iter().enumerate() {
                let terms = white.iter_mut().zip(row(&self.factor, i));
                terms.for_each(|(sum, entry)| *sum += coefficient * entry);
            }
            let length = dot(&white, &white).sqrt();
            axis = (0..dimension).map(|i| dot(row(&self.factor, i), &white) / length).collect();
        }
        axis
    }

    /// log det L
    pub fn log_volume(&self) -> f64 {
        (0..self.mean.len()).map(|i| libm::log(self.factor[row_start(i) + i])).sum()
    }

    pub fn widened(&self, by: f64) -> Self {
        Self {
            weight: self.weight,
            mean: self.mean.clone(),
            factor: self.factor.iter().map(|entry| entry * by).collect(),
            whitener: self.whitener.iter().map(|entry| entry / by).collect(),
            pieces: Vec::new(),
        }
    }

    /// With weight 1, and `by` times the scale along one coordinate.
    pub fn stretched(&self, axis: usize, by: f64) -> Self {
        let mut covariance = self.covariance();
        covariance[row_start(axis) + axis] *= by * by;
        Self::from_covariance(1.0, self.mean.clone(), &covariance, f64::INFINITY)
            .unwrap_or_else(|| self.widened(by))
    }

    /// Widens it if it is too thin for numbers of this relative spacing. Rounding would throw its
    /// draws out of it, and their weights would be wrong.
    pub fn resolve(&mut self, resolution: f64) {
        let axes = 0..self.mean.len();
        let sizes = Vec::from_iter(axes.clone().map(|i| self.mean[i].abs() + self.scale(i)));
        let blur = |i| {
            let terms = row(&self.whitener, i).iter().zip(&sizes).map(|(a, b)| (a * b).powi(2));
            resolution * terms.sum::<f64>().sqrt()
        };
        let worst = axes.map(blur).fold(0.0, f64::max);
        if worst > TOLERATED_BLUR {
            let mut covariance = self.covariance();
            for (i, size) in sizes.iter().enumerate() {
                let variance = &mut covariance[row_start(i) + i];
                *variance += (size * resolution / TOLERATED_BLUR).powi(2) + 1e-13 * *variance;
            }
            *self =
                Self::from_covariance(self.weight, self.mean.clone(), &covariance, f64::INFINITY)
                    .unwrap_or_else(|| self.widened(worst / TOLERATED_BLUR));
        }
    }
}

/// Pivots are floored, so that a direction with no spread comes out thin rather than failing.
pub fn cholesky(matrix: &[f64], dimension: usize) -> Option<Vec<f64>> {
    let mut factor = matrix.to_vec();
    for i in 0..dimension {
        for j in 0..=i {
            let known = factor[row_start(i)..][..j].iter().zip(&factor[row_start(j)..]);
            let rest = matrix[row_start(i) + j] - known.map(|(a, b)| a * b).sum::<f64>();
            factor[row_start(i) + j] = match j == i {
                true => rest.max(1e-15 * matrix[row_start(i) + i]).sqrt(),
                false => rest / factor[row_start(j) + j],
            };
        }
        if !factor[row_start(i) + i].is_normal() {
            return None;
        }
    }
    Some(factor)
}

pub fn invert(lower: &[f64], dimension: usize) -> Vec<f64> {
    let mut inverse = vec![0.0; lower.len()];
    for i in 0..dimension {
        let (earlier, row) = inverse[..row_start(i + 1)].split_at_mut(row_start(i));
        row[i] = 1.0;
        for k in (0..i).filter(|&k| lower[row_start(i) + k] != 0.0) {
            let terms = row.iter_mut().zip(&earlier[row_start(k)..row_start(k + 1)]);
            terms.for_each(|(entry, known)| *entry -= lower[row_start(i) + k] * known);
        }
        row.iter_mut().for_each(|entry| *entry /= lower[row_start(i) + i]);
    }
    inverse
}
