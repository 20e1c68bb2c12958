//! Products with a few very long columns, as a regression has, vectorised along the columns.

use nalgebra::{DMatrix, DVector};

use super::simd::{keep_passes_apart, vectorize};

/// The partial sums that are kept of each product, and the products that are taken together.
const PARTS: usize = 8;
const TOGETHER: usize = 4;
/// The rows that are taken at a time, so that they stay in the nearest cache.
const STRETCH: usize = 256;
/// The rows whose sums fit in registers together.
const HELD: usize = 32;

pub fn columns(matrix: &DMatrix<f64>) -> Vec<&[f64]> {
    matrix.as_slice().chunks(matrix.nrows().max(1)).collect()
}

/// AᵀB, given the columns of each.
pub fn cross(left: &[&[f64]], right: &[&[f64]]) -> DMatrix<f64> {
    let rows = left.first().map_or(0, |column| column.len());
    let (whole, groups) = (rows / PARTS * PARTS, right.len().div_ceil(TOGETHER));
    let mut sums = vec![[[0.0; PARTS]; TOGETHER]; groups * left.len()];
    vectorize(
        #[inline(always)]
        || {
            for start in (0..whole).step_by(STRETCH) {
                let rows = start..whole.min(start + STRETCH);
                for (group, sums) in right.chunks(TOGETHER).zip(sums.chunks_mut(left.len())) {
                    let group = std::array::from_fn(|at| &group[at % group.len()][rows.clone()]);
                    for (column, sums) in left.iter().zip(sums) {
                        accumulate(sums, &column[rows.clone()], group);
                    }
                }
            }
        },
    );
    DMatrix::from_fn(left.len(), right.len(), |i, j| {
        let rest = left[i][whole..].iter().zip(&right[j][whole..]).map(|(a, b)| a * b);
        sums[j / TOGETHER * left.len() + i][j % TOGETHER].into_iter().chain(rest).sum()
    })
}

#[inline(always)]
fn accumulate(sums: &mut [[f64; PARTS]; TOGETHER], column: &[f64], group: [&[f64]; TOGETHER]) {
    keep_passes_apart();
    let (mut parts, column) = (*sums, column.as_chunks::<PARTS>().0);
    let group = group.map(|other| &other.as_chunks::<PARTS>().0[..column.len()]);
    for (at, own) in column.iter().enumerate() {
        for (parts, other) in parts.iter_mut().zip(group) {
            for part in 0..PARTS {
                parts[part] = own[part].mul_add(other[at][part], parts[part]);
            }
        }
    }
    *sums = parts;
}

/// The same where AᵀB is symmetric, for about half of the work.
pub fn symmetric_cross(left: &[&[f64]], right: &[&[f64]]) -> DMatrix<f64> {
    let mut product = DMatrix::zeros(left.len(), right.len());
    for (first, group) in (0..).step_by(TOGETHER).zip(right.chunks(TOGETHER)) {
        let below = cross(&left[first..], group);
        product.view_mut((first, first), below.shape()).copy_from(&below);
    }
    product.fill_upper_triangle_with_lower_triangle();
    product
}

/// Aᵀv
pub fn project(columns: &[&[f64]], vector: &[f64]) -> DVector<f64> {
    DVector::from_column_slice(cross(&[vector], columns).as_slice())
}

/// AF, by columns as F is. A must have a column.
pub fn combine(columns: &[&[f64]], factors: &[f64]) -> Vec<f64> {
    let (rows, factors) = (columns[0].len(), factors.chunks(columns.len()));
    let (whole, mut all) = (rows / HELD * HELD, vec![0.0; rows * factors.len()]);
    vectorize(
        #[inline(always)]
        || {
            for start in (0..whole).step_by(HELD) {
                for (out, factors) in all.chunks_mut(rows).zip(factors.clone()) {
                    let mut sums = [0.0; HELD];
                    for (column, factor) in columns.iter().zip(factors) {
                        let values = &column[start..start + HELD];
                        for row in 0..HELD {
                            sums[row] = factor.mul_add(values[row], sums[row]);
                        }
                    }
                    out[start..start + HELD].copy_from_slice(&sums);
                }
            }
        },
    );
    for (out, factors) in all.chunks_mut(rows.max(1)).zip(factors) {
        for (row, sum) in out.iter_mut().enumerate().skip(whole) {
            *sum = columns.iter().zip(factors).map(|(column, factor)| factor * column[row]).sum();
        }
    }
    all
}

/// The same for matrices.
pub fn times(tall: &DMatrix<f64>, factors: &DMatrix<f64>) -> DMatrix<f64> {
    DMatrix::from_vec(tall.nrows(), factors.ncols(), combine(&columns(tall), factors.as_slice()))
}

/// Element by element.
pub fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sizes that leave a part of every kind of group over.
    #[test]
    fn agrees_with_the_general_routines() {
        let entry = |i: usize, j: usize| ((i * i + 7 * j) as f64).sin();
        let (a, b) =
            (DMatrix::from_fn(531, 7, entry), DMatrix::from_fn(531, 5, |i, j| entry(j, i)));
        let factors = DMatrix::from_fn(7, 3, entry);
        assert!((cross(&columns(&a), &columns(&b)) - a.tr_mul(&b)).amax() < 1e-10);
        assert!((symmetric_cross(&columns(&a), &columns(&a)) - a.tr_mul(&a)).amax() < 1e-10);
        assert!((project(&columns(&a), columns(&b)[2]) - a.tr_mul(&b.column(2))).amax() < 1e-10);
        assert!((times(&a, &factors) - &a * &factors).amax() < 1e-10);
    }
}
