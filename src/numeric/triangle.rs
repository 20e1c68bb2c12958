//! Lower triangles that are packed by rows.

use nalgebra::DMatrix;

/// Where a row starts; `row_start(d)` is the triangle's length.
pub const fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// The row and column of each entry, in order.
pub fn places(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

pub fn pack(size: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    places(size).map(|(i, j)| entry(i, j)).collect()
}

pub fn pack_matrix(matrix: &DMatrix<f64>) -> Vec<f64> {
    pack(matrix.nrows(), |i, j| matrix[(i, j)])
}

/// With zeros above the diagonal.
pub fn unpack(size: usize, packed: &[f64]) -> DMatrix<f64> {
    DMatrix::from_fn(size, size, |i, j| if j <= i { packed[row_start(i) + j] } else { 0.0 })
}
