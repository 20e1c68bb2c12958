//! A rising map of one coordinate that makes its marginal a standard normal. With one on every
//! coordinate, a single component fits a product of factors, however many modes that has.

use crate::numeric::simd::exponential::ln_normal;
use crate::numeric::simd::layout::lanes;
use crate::numeric::simd::{BLOCK, Block, Real, vectorize};

/// The positions within which all but a twentieth of the mass lies.
const BULK: f64 = 2.0;
/// The depth of a valley, in nats, that neither noise makes nor a trajectory crosses with ease.
const VALLEY: f64 = 2.5;

/// Of the image by the position, between two knots.
pub fn slope(ends: &[[f64; 2]]) -> f64 {
    (ends[1][1] - ends[0][1]) / (ends[1][0] - ends[0][0])
}

/// Straight between knots, and on past the outermost.
#[derive(Clone, Debug)]
pub struct Marginal {
    pub axis: usize,
    /// At least two pairs of a position and its image, both strictly rising.
    pub knots: Vec<[f64; 2]>,
}

impl Marginal {
    /// The piece that each value lies in, where the first number of each is its start.
    pub(super) fn locate<T: Real>(pieces: &[[T; 3]], values: &Block<T>) -> Block<u32> {
        let mut index = Block([0_u32; BLOCK]);
        vectorize(
            #[inline(always)]
            || {
                for &[start, ..] in &pieces[1..] {
                    for lane in 0..BLOCK {
                        index[lane] += u32::from(values[lane] >= start);
                    }
                }
            },
        );
        index
    }

    /// Whether the density that it gives has a valley. The tails are left out: so
    /// few points shape them that they are jagged by chance.
    pub fn has_a_gap(&self) -> bool {
        let height = |ends: &[[f64; 2]]| {
            let middle = ends[0][0].midpoint(ends[1][0]);
            (middle.abs() < BULK).then(|| -0.5 * middle * middle - libm::log(slope(ends)))
        };
        let heights = Vec::from_iter(self.knots.windows(2).filter_map(height));
        let top = |some: &[f64]| some.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        (0..heights.len())
            .any(|at| top(&heights[..at]).min(top(&heights[at + 1..])) > heights[at] + VALLEY)
    }

    /// From positions to their images if `onwards`, or else back. Adds the log of the onward slope.
    pub(super) fn map<T: Real>(
        &self,
        values: &mut Block<T>,
        log_jacobian: &mut Block<T>,
        onwards: bool,
    ) {
        let (from, to) = (usize::from(!onwards), usize::from(onwards));
        let piece = |ends: &[[f64; 2]]| {
            let slope = (ends[1][to] - ends[0][to]) / (ends[1][from] - ends[0][from]);
            [ends[0][from], ends[0][to], slope].map(T::from_f64)
        };
        let pieces = Vec::from_iter(self.knots.windows(2).map(piece));
        let sign = if onwards { T::ONE } else { -T::ONE };
        let index = Self::locate(&pieces, values);
        vectorize(
            #[inline(always)]
            || {
                let slopes = lanes(|lane| {
                    let [start, image, slope] = pieces[index[lane] as usize];
                    values[lane] = image + slope * (values[lane] - start);
                    slope
                });
                for lane in 0..BLOCK {
                    log_jacobian[lane] += sign * ln_normal(slopes[lane]);
                }
            },
        );
    }
}
