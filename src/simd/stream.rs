//! Random numbers, a block at a time.

use std::f64::consts::PI;

use super::exponential::ln_normal;
use super::real::{Fit, Real};
use super::{BLOCK, Block, vectorize};

/// Generators that run side by side: one AVX-512 register of them.
const WIDTH: usize = 16;

/// (sin x / x - 1) / x² as a function of x², for |x| ≤ π/2.
#[rustfmt::skip]
const SIN_TAIL: Fit<4, 8> = Fit(
    [-0.16666666, 0.00833324214, -0.000198227395, 2.63475639e-06],
    [-0.16666666666666666, 0.008333333333333316, -0.00019841269841254974, 2.7557319219163234e-06,
     -2.5052107616996182e-08, 1.6058977312464087e-10, -7.643970296798572e-13,
     2.7314447669863995e-15],
);

/// (cos x - 1) / x² as a function of x², for |x| ≤ π/2.
#[rustfmt::skip]
const COS_TAIL: Fit<4, 8> = Fit(
    [-0.499999923, 0.0416656692, -0.00138686108, 2.34760866e-05],
    [-0.5, 0.04166666666666634, -0.0013888888888860709, 2.4801587292446213e-05,
     -2.755731776732053e-07, 2.0876630867422994e-09, -1.1464689885720029e-11,
     4.6276759850181716e-14],
);

/// Sixteen xoshiro128++ generators, seeded by SplitMix64.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub struct Stream {
    state: [[u32; WIDTH]; 4],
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
        let mut words = [0u64; 2 * WIDTH];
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
        vectorize(
            #[inline(always)]
            || {
                const HALF: usize = BLOCK / 2;
                let high = self.words();
                let low = if T::SINGLE { high } else { self.words() };
                for lane in 0..HALF {
                    let other = lane + HALF;
                    (out[lane], out[other]) =
                        normal_pair([high[lane], low[lane]], [high[other], low[other]]);
                }
            },
        );
    }

    /// Uniform, strictly between 0 and 1.
    pub fn uniform<T: Real>(&mut self, out: &mut Block<T>) {
        vectorize(
            #[inline(always)]
            || {
                let high = self.words();
                let low = if T::SINGLE { high } else { self.words() };
                let below_one =
                    T::from_f64(if T::SINGLE { 1f32.next_down().into() } else { 1f64.next_down() });
                for lane in 0..BLOCK {
                    out[lane] = positive_fraction::<T>([high[lane], low[lane]]).smaller(below_one);
                }
            },
        );
    }

    #[inline(always)]
    fn words(&mut self) -> Block<u32> {
        let mut out = Block::splat(0);
        let [mut a, mut b, mut c, mut d] = self.state;
        for row in out.as_chunks_mut::<WIDTH>().0 {
            for i in 0..WIDTH {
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
        self.state = [a, b, c, d];
        out
    }
}

const WORD: f64 = (1u64 << 31) as f64;

/// In (0, 1], from the top 31 bits of each word; f32 reads the first word alone.
#[inline(always)]
fn positive_fraction<T: Real>([high, low]: [u32; 2]) -> T {
    let rest = if T::SINGLE {
        T::from_f64(0.5 / WORD)
    } else {
        let step = 1.0 / (WORD * WORD);
        T::from_i32((low >> 1) as i32).mul_add(T::from_f64(step), T::from_f64(0.5 * step))
    };
    T::from_i32((high >> 1) as i32).mul_add(T::from_f64(1.0 / WORD), rest)
}

/// The angle covers half a turn, and the bit that the radius leaves over picks the half.
#[inline(always)]
fn normal_pair<T: Real>(radial: [u32; 2], [high, low]: [u32; 2]) -> (T, T) {
    let radius = (T::from_f64(-2.0) * ln_normal(positive_fraction::<T>(radial))).sqrt();
    let radius = if radial[0] & 1 == 0 { radius } else { -radius };
    let mut turn = T::from_i32(high as i32);
    if !T::SINGLE {
        turn = T::from_i32(low as i32).mul_add(T::from_f64(0.5 / WORD), turn + T::from_f64(0.5));
    }
    let angle = turn * T::from_f64(0.5 * PI / WORD);
    let square = angle * angle;
    let cosine = COS_TAIL.at(square).mul_add(square, T::ONE);
    let sine = SIN_TAIL.at(square).mul_add(square, T::ONE) * angle;
    (radius * cosine, radius * sine)
}
