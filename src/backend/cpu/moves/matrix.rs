//! A triangular matrix that multiplies every point of a block.

use std::ops::Range;

use crate::numeric::simd::{BLOCK, Block, Real, vectorize};
use crate::numeric::triangle::row_start;

/// The rows that are multiplied at once. Their sums fill half of the registers.
const PANEL: usize = 4;

/// Each panel of rows is held by columns, over the span outside which it is zero.
pub struct Matrix<T> {
    columns: Vec<[T; PANEL]>,
    spans: Vec<Range<usize>>,
}

impl<T: Real> Matrix<T> {
    /// A packed lower triangle, and its transpose.
    pub fn with_transpose(triangle: &[f64], dimension: usize) -> [Self; 2] {
        let entry = |i: usize, j: usize| match j <= i && i < dimension {
            true => T::from_f64(triangle[row_start(i) + j]),
            false => T::ZERO,
        };
        [
            Self::new(dimension, |top| 0..dimension.min(top + PANEL), entry),
            Self::new(dimension, |top| top..dimension, |i, j| entry(j, i)),
        ]
    }

    fn new(
        dimension: usize,
        span: impl Fn(usize) -> Range<usize>,
        entry: impl Fn(usize, usize) -> T,
    ) -> Self {
        let tops = || (0..dimension).step_by(PANEL);
        let places = tops().flat_map(|top| span(top).map(move |j| (top, j)));
        let columns = places.map(|(top, j)| std::array::from_fn(|i| entry(top + i, j))).collect();
        Self { columns, spans: tops().map(&span).collect() }
    }

    /// Adds `factor` times the product with `vectors` to `out`, lane by lane.
    pub fn add_product(&self, factor: &Block<T>, vectors: &[Block<T>], out: &mut [Block<T>]) {
        match T::SINGLE {
            true => self.by_strips::<16>(factor, vectors, out),
            false => self.by_strips::<8>(factor, vectors, out),
        }
    }

    /// The strips of one point's coordinates are put side by side, where those of blocks would
    /// evict each other.
    fn by_strips<const N: usize>(
        &self,
        factor: &Block<T>,
        vectors: &[Block<T>],
        out: &mut [Block<T>],
    ) {
        let mut strips = vec![[T::ZERO; N]; vectors.len()];
        vectorize(
            #[inline(always)]
            || {
                for at in 0..BLOCK / N {
                    for j in 0..vectors.len() {
                        strips[j] = vectors[j].as_chunks::<N>().0[at];
                    }
                    let (factor, mut columns) = (factor.as_chunks::<N>().0[at], &self.columns[..]);
                    for (panel, span) in self.spans.iter().enumerate() {
                        let (own, rest) = columns.split_at(span.len());
                        let (strips, mut sums) =
                            (&strips[span.start..][..own.len()], [[T::ZERO; N]; PANEL]);
                        for j in 0..own.len() {
                            for i in 0..PANEL {
                                for lane in 0..N {
                                    sums[i][lane] =
                                        own[j][i].mul_add(strips[j][lane], sums[i][lane]);
                                }
                            }
                        }
                        let sums = std::hint::black_box(sums);
                        for i in 0..PANEL.min(out.len() - PANEL * panel) {
                            let out = &mut out[PANEL * panel + i].as_chunks_mut::<N>().0[at];
                            for lane in 0..N {
                                out[lane] = factor[lane].mul_add(sums[i][lane], out[lane]);
                            }
                        }
                        columns = rest;
                    }
                }
            },
        );
    }
}
