//! A matrix that multiplies every point of a block.

use std::ops::Range;

use crate::numeric::simd::layout::STRIP;
use crate::numeric::simd::{BLOCK, Block, Real, vectorize};
use crate::proposal::{Strip, row_start};

/// Each row is held over a span of the columns, and is zero elsewhere.
pub struct Matrix<T> {
    entries: Vec<T>,
    spans: Vec<Range<usize>>,
}

impl<T: Real> Matrix<T> {
    /// A packed lower triangle, and its transpose.
    pub fn with_transpose(triangle: &[f64], dimension: usize) -> [Self; 2] {
        let entry = |i: usize, j: usize| triangle[row_start(i) + j];
        [Self::new(dimension, |i| 0..i + 1, entry), Self::new(dimension, |i| i..dimension, |i, j| entry(j, i))]
    }

    fn new(
        dimension: usize,
        span: impl Fn(usize) -> Range<usize>,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let spans = Vec::from_iter((0..dimension).map(span));
        let rows = spans.iter().enumerate().flat_map(|(i, span)| span.clone().map(move |j| (i, j)));
        Self { entries: rows.map(|(i, j)| T::from_f64(entry(i, j))).collect(), spans }
    }

    /// Adds `factor` times the product with `vectors` to `out`, lane by lane.
    pub fn add_product(&self, factor: &Block<T>, vectors: &[Block<T>], out: &mut [Block<T>]) {
        let mut strips = vec![Strip([T::ZERO; STRIP]); vectors.len()];
        vectorize(
            #[inline(always)]
            || {
                for at in 0..BLOCK / STRIP {
                    for (strip, vector) in strips.iter_mut().zip(vectors) {
                        strip.0 = vector.as_chunks::<STRIP>().0[at];
                    }
                    let (factor, mut entries) = (&factor.as_chunks::<STRIP>().0[at], &self.entries[..]);
                    for (span, out) in self.spans.iter().zip(&mut *out) {
                        let (row, rest) = entries.split_at(span.len());
                        let mut sum = [T::ZERO; STRIP];
                        for (&entry, strip) in row.iter().zip(&strips[span.clone()]) {
                            for (sum, &x) in sum.iter_mut().zip(&strip.0) {
                                *sum = entry.mul_add(x, *sum);
                            }
                        }
                        let out = &mut out.as_chunks_mut::<STRIP>().0[at];
                        for lane in 0..STRIP {
                            out[lane] = factor[lane].mul_add(sum[lane], out[lane]);
                        }
                        entries = rest;
                    }
                }
            },
        );
    }
}
