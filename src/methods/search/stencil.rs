//! The points from which all second differences about a centre are taken.

use nalgebra::{DMatrix, DVector};

use crate::numeric::triangle::places;

/// Appends a step each way for each place of a triangle: `along` times an axis, or `across` times the
/// sum of two.
pub fn append(
    centre: &DVector<f64>,
    axes: &DMatrix<f64>,
    along: f64,
    across: f64,
    points: &mut Vec<f64>,
) {
    let (dimension, centre) = (centre.len(), centre.as_slice());
    let axis = |column: usize| &axes.as_slice()[column * dimension..][..dimension];
    for (i, j) in places(axes.ncols()) {
        let share = if i == j { 0.5 * along } else { across };
        for side in [share, -share] {
            let steps = axis(i).iter().zip(axis(j)).map(|(a, b)| side * (a + b));
            points.extend(centre.iter().zip(steps).map(|(x, step)| x + step));
        }
    }
}
