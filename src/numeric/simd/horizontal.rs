//! Reductions across lanes, in a fixed order.

use super::{LANES, Real};

#[inline(always)]
pub fn largest<T: Real>(values: &[T]) -> T {
    let mut peaks = [T::NEG_INFINITY; LANES];
    let (vectors, rest) = values.as_chunks::<LANES>();
    for vector in vectors {
        for lane in 0..LANES {
            peaks[lane] = peaks[lane].larger(vector[lane]);
        }
    }
    rest.iter().copied().fold(across(peaks, T::larger), T::larger)
}

/// Over the length of `a`, which is a multiple of [`LANES`].
#[inline(always)]
pub fn dot<T: Real>(a: &[T], b: &[T]) -> T {
    let mut sums = [T::ZERO; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] = a[lane].mul_add(b[lane], sums[lane]);
        }
    }
    across(sums, T::add)
}

/// Combines the lanes as a tree.
#[inline(always)]
fn across<T: Real>(lanes: [T; LANES], combine: impl Fn(T, T) -> T) -> T {
    // Hidden from the optimiser, which would cut the loop that made them to this tree's widths.
    let lanes = std::hint::black_box(lanes);
    let eight: [T; 8] = std::array::from_fn(|lane| combine(lanes[lane], lanes[lane + 8]));
    let four: [T; 4] = std::array::from_fn(|lane| combine(eight[lane], eight[lane + 4]));
    combine(combine(four[0], four[2]), combine(four[1], four[3]))
}
