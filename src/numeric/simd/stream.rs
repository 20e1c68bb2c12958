//! Random numbers, a block at a time.

use std::f64::consts::PI;

use super::exponential::ln_normal;
use super::real::by_precision;
use super::trigonometry::{cos_of_reduced, sin_of_reduced};
use super::{Block, LANES, Real, vectorize};

/// Sixteen xoshiro128++ generators, seeded by SplitMix64.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub struct Stream {
    state: [[u32; LANES]; 4],
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// SplitMix64's bijection.
#[inline(always)]
fn mix(z: u64) -> u64 {
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

impl Stream {
    /// Each pair of `key` and `index` names a stream independent of the others.
    pub fn new(key: u64, index: u64) -> Self {
        let start = mix(key.wrapping_add(GOLDEN));
        let start = mix(start ^ mix(index).wrapping_add(GOLDEN));
        let mut words = [0u64; 2 * LANES];
        vectorize(
            #[inline(always)]
            || {
                for (at, word) in words.iter_mut().enumerate() {
                    *word = mix(start.wrapping_add(GOLDEN.wrapping_mul(at as u64)));
                }
            },
        );
        Self { state: bytemuck::cast(words) }
    }

    /// Standard normal, by Box and Muller's method. They reach 6.6 in f32 and 9.3 in f64.
    pub fn normal<T: Real>(&mut self, out: &mut Block<T>) {
        self.fill_normal(&mut out.0);
    }

    /// Uniform, strictly between 0 and 1.
    pub fn uniform<T: Real>(&mut self, out: &mut Block<T>) {
        self.fill_uniform(&mut out.0);
    }

    /// [`Self::normal`] for any multiple of [`LANES`].
    pub fn fill_normal<T: Real>(&mut self, out: &mut [T]) {
        let (paired, odd) = out.split_at_mut(out.len() / (2 * LANES) * (2 * LANES));
        self.fill_pairs(paired);
        if !odd.is_empty() {
            let mut pair = [T::ZERO; 2 * LANES];
            self.fill_pairs(&mut pair);
            odd.copy_from_slice(&pair[..LANES]);
        }
    }

    fn fill_pairs<T: Real>(&mut self, out: &mut [T]) {
        self.fill_bits(out);
        let (radial, angular) = out.split_at_mut(out.len() / 2);
        normals_from_bits(radial, angular);
    }

    /// [`Self::uniform`] for any multiple of [`LANES`].
    pub fn fill_uniform<T: Real>(&mut self, out: &mut [T]) {
        self.fill_bits(out);
        uniforms_from_bits(out);
    }

    /// For [`normals_from_bits`] or [`positive_fraction`], which can serve many streams at once.
    pub fn fill_bits<T: Real>(&mut self, out: &mut [T]) {
        self.fill_words(bytemuck::cast_slice_mut(out));
    }

    fn fill_words(&mut self, out: &mut [u32]) {
        debug_assert!(out.len().is_multiple_of(LANES));
        let state = &mut self.state;
        vectorize(
            #[inline(always)]
            move || {
                let [mut a, mut b, mut c, mut d] = *state;
                for row in out.as_chunks_mut::<LANES>().0 {
                    for i in 0..LANES {
                        row[i] = a[i].wrapping_add(d[i]).rotate_left(7).wrapping_add(a[i]);
                        let shifted = b[i] << 9;
                        c[i] ^= a[i];
                        d[i] ^= b[i];
                        b[i] ^= c[i];
                        a[i] ^= d[i];
                        c[i] ^= shifted;
                        d[i] = d[i].rotate_left(11);
                    }
                }
                *state = [a, b, c, d];
            },
        );
    }
}

/// Turns each lane of the two into a pair of independent standard normals.
pub fn normals_from_bits<T: Real>(radial: &mut [T], angular: &mut [T]) {
    vectorize(
        #[inline(always)]
        move || {
            // The angle covers half a turn, and a bit that the radius leaves picks the half.
            // Two short passes keep more work in flight than one long chain of dependent steps.
            for bits in radial.iter_mut() {
                let radius = (T::from_f64(-2.0) * ln_normal(positive_fraction(*bits))).sqrt();
                *bits = radius.negate_if_odd(*bits);
            }
            for (first, second) in radial.iter_mut().zip(angular) {
                let (radius, angle) = (*first, half_turn(*second));
                *first = radius * cos_of_reduced(angle);
                *second = radius * sin_of_reduced(angle);
            }
        },
    );
}

fn uniforms_from_bits<T: Real>(lanes: &mut [T]) {
    vectorize(
        #[inline(always)]
        move || {
            let below_one = by_precision(1f32.next_down().into(), 1f64.next_down());
            for bits in lanes {
                *bits = positive_fraction(*bits).smaller(below_one);
            }
        },
    );
}

const WORD: f64 = (1u64 << 31) as f64;

/// In (0, 1], from the top 31 bits of each word.
#[inline(always)]
pub fn positive_fraction<T: Real>(bits: T) -> T {
    let (high, low) = bits.words();
    let rest = if T::SINGLE {
        T::from_f64(0.5 / WORD)
    } else {
        let step = 1.0 / (WORD * WORD);
        T::from_i32((low >> 1) as i32).mul_add(T::from_f64(step), T::from_f64(0.5 * step))
    };
    T::from_i32((high >> 1) as i32).mul_add(T::from_f64(1.0 / WORD), rest)
}

/// An angle between -π/2 and π/2.
#[inline(always)]
fn half_turn<T: Real>(bits: T) -> T {
    let (high, low) = bits.words();
    let mut steps = T::from_i32(high as i32);
    if !T::SINGLE {
        steps = T::from_i32(low as i32).mul_add(T::from_f64(0.5 / WORD), steps + T::from_f64(0.5));
    }
    steps * T::from_f64(0.5 * PI / WORD)
}

#[cfg(test)]
mod tests {
    use super::super::BLOCK;
    use super::*;

    /// Every generator's next word is `word`.
    fn about_to_give(word: u32) -> Stream {
        Stream { state: [[0; LANES], [1; LANES], [2; LANES], [word.rotate_right(7); LANES]] }
    }

    #[test]
    fn generators_follow_the_published_recurrence() {
        let mut stream = Stream { state: [1, 2, 3, 4].map(|word| [word; LANES]) };
        // Worked by hand: rotl(1 + 4, 7) + 1, then the state is 7, 0, 1026, 6 << 11.
        let mut words = [[0; LANES]; 2];
        stream.fill_words(words.as_flattened_mut());
        assert_eq!(words, [[641; LANES], [((7 + (6 << 11)) << 7) + 7; LANES]]);
    }

    #[test]
    fn extreme_words_stay_inside_the_interval_and_reach_far() {
        let mut block = Block::splat(0f32);
        for word in [0, u32::MAX] {
            about_to_give(word).uniform(&mut block);
            assert!(0.0 < block[0] && block[0] < 1.0);
            about_to_give(word).normal(&mut block);
            assert_eq!(block[0].hypot(block[BLOCK / 2]) > 6.6, word == 0);
            assert!(block[0].is_finite());
        }
    }
}
