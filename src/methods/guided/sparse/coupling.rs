//! The few directions along which a guide's children move together, as abilities and difficulties do in a
//! test: each is pinned by the others, and all of them only by their prior. The directions are those of
//! the force that a guide without them leaves, which the many independent coordinates add no noise to.

use nalgebra::{DMatrix, DVector};

use super::arrow::{add_scaled, dot};

/// Each costs every coordinate four multiplications a gradient.
const MOST_DIRECTIONS: usize = 40;
/// The least points for each.
const POINTS_A_DIRECTION: usize = 12;
/// Of subspace iteration (Halko, Martinsson and Tropp, 2011). A direction need not be exact.
const ITERATIONS: usize = 3;
/// The factor by which the variance along a direction must differ from 1.
const LEAST_STRETCH: f64 = 1.3;

/// A symmetric map that stretches orthonormal directions, each by its factor, and leaves the rest.
#[derive(Default)]
pub struct Coupling(Vec<(Vec<f64>, f64)>);

impl Coupling {
    /// From positions and the slopes of the log density there, a column for each, all zero along `held`.
    pub fn fit(positions: &DMatrix<f64>, slopes: &DMatrix<f64>, held: &[usize]) -> Option<Self> {
        let (mut forces, count) = (positions + slopes, positions.ncols());
        forces.apply(|own| *own = if own.is_finite() { *own } else { 0.0 });
        let rank = MOST_DIRECTIONS
            .min(count / POINTS_A_DIRECTION)
            .min((positions.nrows() - held.len()) / 2);
        let mut basis =
            forces.select_columns(&Vec::from_iter((0..rank).map(|at| at * count / rank)));
        for _ in 0..ITERATIONS {
            basis = (&forces * (basis.transpose() * &forces).transpose()).qr().q();
        }
        held.iter().for_each(|&axis| basis.row_mut(axis).fill(0.0));
        let across = basis.transpose();
        let spread = covariance(&across * positions);
        let root = balanced_factor(spread.clone(), &covariance(&across * slopes))?;
        let modes = (&root * root.transpose()).try_symmetric_eigen(1e-12, 1000)?;
        let pairs = modes.eigenvectors.column_iter().zip(&modes.eigenvalues);
        // The slopes chose the directions, so only the positions can confirm them.
        let is_confirmed = |along: DVector<f64>, variance: f64| {
            let both = [variance, along.dot(&(&spread * &along))];
            both.iter().all(|&own| own > LEAST_STRETCH)
                || both.iter().all(|own| own.recip() > LEAST_STRETCH)
        };
        let kept = pairs.filter(|(along, variance)| is_confirmed(along.into_owned(), **variance));
        Some(Self(kept.map(|(along, own)| ((&basis * along).data.into(), own.sqrt())).collect()))
    }

    pub fn stretch(&self, row: &mut [f64]) {
        for (direction, factor) in &self.0 {
            add_scaled(row, (factor - 1.0) * dot(direction, row), direction);
        }
    }

    pub fn unstretch(&self, row: &mut [f64]) {
        for (direction, factor) in &self.0 {
            add_scaled(row, (factor.recip() - 1.0) * dot(direction, row), direction);
        }
    }

    pub fn log_determinant(&self) -> f64 {
        libm::log(self.0.iter().map(|own| own.1).product())
    }
}

/// Of these columns.
pub fn covariance(mut columns: DMatrix<f64>) -> DMatrix<f64> {
    let mean = columns.column_mean();
    columns.column_iter_mut().for_each(|mut column| column -= &mean);
    &columns * columns.transpose() / columns.ncols() as f64
}

/// A lower factor of the geometric mean of the points' covariance and the inverse of their slopes'.
pub fn balanced_factor(spread: DMatrix<f64>, stiffness: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let root = spread.cholesky().filter(|_| !stiffness.is_empty())?.unpack();
    let mut white = (root.tr_mul(stiffness) * &root).try_symmetric_eigen(1e-12, 1000)?;
    white.eigenvalues.apply(|value| *value = value.sqrt().recip());
    Some(&root * white.recompose().cholesky()?.unpack())
        .filter(|factor| factor.iter().all(|x| x.is_finite()))
}
