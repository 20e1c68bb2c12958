//! Points in white coordinates, and the shears that make directions among them coordinates.

use nalgebra::{DMatrix, DVector};

use crate::numeric::tall;
use crate::proposal::transformation::{Conditional, Edge, Parent, Spline};

/// Points with their mean taken off and their covariance L Lᵀ divided out.
pub struct Frame {
    pub mean: DVector<f64>,
    pub factor: DMatrix<f64>,
    whitener: DMatrix<f64>,
    /// One row each.
    pub white: DMatrix<f64>,
}

/// Takes off and returns each column's mean.
fn centre(columns: &mut DMatrix<f64>) -> DVector<f64> {
    let means = columns.row_mean_tr();
    columns
        .column_iter_mut()
        .zip(&means)
        .for_each(|(mut column, mean)| column.add_scalar_mut(-mean));
    means
}

/// L and L⁻¹ for the covariance of centred columns.
pub fn factors(centred: &DMatrix<f64>) -> Option<[DMatrix<f64>; 2]> {
    let columns = tall::columns(centred);
    factors_of(tall::symmetric_cross(&columns, &columns) / centred.nrows() as f64)
}

pub fn factors_of(covariance: DMatrix<f64>) -> Option<[DMatrix<f64>; 2]> {
    let factor = covariance.cholesky()?.unpack();
    let inverse =
        factor.solve_lower_triangular(&DMatrix::identity(factor.nrows(), factor.nrows()))?;
    Some([factor, inverse])
}

impl Frame {
    /// Of these `axes` of the points.
    pub fn new(points: &[f64], dimension: usize, axes: &[usize]) -> Option<Self> {
        let entry = |row: usize, at: usize| points[row * dimension + axes[at]];
        let mut columns = DMatrix::from_fn(points.len() / dimension, axes.len(), entry);
        let mean = centre(&mut columns);
        let [factor, whitener] = factors(&columns)?;
        let white = tall::times(&columns, &whitener.transpose());
        Some(Self { mean, factor, whitener, white })
    }

    /// The covariance of each white coordinate with one value for each point.
    pub fn covariances(&self, values: &[f64]) -> DVector<f64> {
        tall::project(&tall::columns(&self.white), values) / values.len() as f64
    }

    /// How far a standard deviation of each coordinate moves u, the position along a direction.
    pub fn sway(&self, direction: &DVector<f64>) -> DVector<f64> {
        let normal = self.whitener.tr_mul(direction);
        normal.map_with_location(|at, _, share| share * self.factor.row(at).norm())
    }

    /// Takes u back to the coordinate that it stood in for: the one that rises most with it.
    pub fn shear(&self, direction: &DVector<f64>, axes: &[usize]) -> Conditional {
        let (normal, pivot) = (self.whitener.tr_mul(direction), self.sway(direction).imax());
        shear(&normal, &self.mean, pivot, axes)
    }

    /// The same for a whole basis, one coordinate at a time, as in Gauss–Jordan elimination.
    pub fn rotation(&self, directions: &DMatrix<f64>, axes: &[usize]) -> Vec<Conditional> {
        let (mut normals, mut mean) = (self.whitener.tr_mul(directions), self.mean.clone());
        // Of the coordinates that are not yet replaced.
        let mut spreads = DVector::from_fn(axes.len(), |at, _| self.factor.row(at).norm());
        let mut steps = Vec::new();
        for next in 0..axes.len() {
            let pivot = normals.column(next).component_mul(&spreads).iamax();
            let normal = normals.column(next) * normals[(pivot, next)].signum();
            steps.push(shear(&normal, &mean, pivot, axes));
            for mut later in normals.column_iter_mut().skip(next + 1) {
                let share = later[pivot] / normal[pivot];
                later.axpy(-share, &normal, 1.0);
                later[pivot] = share;
            }
            (mean[pivot], spreads[pivot]) = (0.0, 0.0);
        }
        steps.reverse();
        steps
    }
}

/// From u = `normal` · (x − `mean`), in the pivot's place, to the pivot's own x.
fn shear(normal: &DVector<f64>, mean: &DVector<f64>, pivot: usize, axes: &[usize]) -> Conditional {
    let slant = |at: usize| {
        let mut shift = Spline { centre: mean[at], ..Spline::ZERO };
        shift.coefficients[0] = -normal[at] / normal[pivot];
        Parent { axis: axes[at], edge: Edge::Open, shift, log_scale: Spline::ZERO }
    };
    let parents = (0..axes.len()).filter(|&at| at != pivot).map(slant).collect();
    let log_scale = -libm::log(normal[pivot]);
    Conditional { child: axes[pivot], shift: mean[pivot], log_scale, parents, winds: false }
}
