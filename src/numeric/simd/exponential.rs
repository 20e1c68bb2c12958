//! Exponentials and logarithms, without branches.

use std::f64::consts::{LN_2, LOG2_E};

use super::Checked;
use super::real::{Fit, Real, by_precision, polynomial};

/// (eˣ - 1 - x) / x² for |x| ≤ ln 2 / 2.
#[rustfmt::skip]
const EXP_TAIL: Fit<5, 11> = Fit(
    [0.5, 0.166665767, 0.0416665542, 0.00836323288, 0.00139262508],
    [0.5, 0.1666666666666667, 0.04166666666666667, 0.008333333333326084, 0.0013888888888883711,
     0.0001984126987500228, 2.480158732567746e-05, 2.755725517000089e-06, 2.755727347871858e-07,
     2.5105312729622103e-08, 2.09147553258932e-09],
);

/// (ln(1 + x) - x) / x² for 1 + x between √½ and √2, in f32.
#[rustfmt::skip]
const LN_TAIL: [f64; 9] = [
    -0.499999976, 0.3333333, -0.250007812, 0.200012345, -0.166266456, 0.14204856, -0.131275557,
    0.127226728, -0.076736415,
];

/// (2 artanh(s) / s - 2) / s² as a function of s², for |s| ≤ 3 - 2√2.
#[rustfmt::skip]
const ARTANH_TAIL: Fit<4, 8> = Fit(
    [0.666666666, 0.400001218, 0.285508208, 0.233304672],
    [0.6666666666666666, 0.4000000000000088, 0.28571428570803614, 0.22222222391713917,
     0.18181795640132906, 0.15386239702814658, 0.13268773138656886, 0.13086626147840102],
);

/// 2 (eˣ - 1) / x for |x| ≤ ln 2 / 2: one term shorter than [`EXP_TAIL`], and an ulp worse.
#[rustfmt::skip]
const TWICE_EXP_SLOPE: Fit<5, 11> = Fit(
    [2.0, 0.999987392, 0.333331534, 0.083752127, 0.01672646576],
    [2.0, 1.000000000000001, 0.3333333333333334, 0.08333333333314479, 0.016666666666652168,
     0.0027777777865502, 0.0003968253975000456, 4.960300802885381e-05, 5.511451034000178e-06,
     5.525299109286439e-07, 5.0210625459244206e-08],
);

/// What rounding takes from ln 2.
#[inline(always)]
fn ln_2_rest<T: Real>() -> T {
    by_precision(LN_2 - LN_2 as f32 as f64, 2.3190468138462996e-17)
}

/// (r, carrier of n) with x = r + n ln 2.
#[inline(always)]
fn reduce<T: Real>(x: T) -> (T, T) {
    let carrier = x.mul_add(T::from_f64(LOG2_E), T::ROUNDER);
    let n = carrier - T::ROUNDER;
    (n.mul_add(-ln_2_rest::<T>(), n.mul_add(T::from_f64(-LN_2), x)), carrier)
}

#[inline(always)]
pub fn exp<T: Real>(x: T) -> T {
    let bounded = x.larger(by_precision(-110.0, -760.0)).smaller(by_precision(90.0, 711.0));
    let (r, carrier) = reduce(bounded);
    EXP_TAIL.at(r).mul_add(r, T::ONE).mul_add(r, T::ONE).times_power_of_two(carrier)
}

/// The logarithm of `mantissa × 2^exponent`, for the parts that [`Real::split`] gives.
#[inline(always)]
pub fn ln_of_parts<T: Real>(mantissa: T, exponent: T) -> T {
    ln_of_excess(mantissa, mantissa - T::ONE, exponent)
}

/// The same, where `x` is the mantissa less 1 and may have more digits than it. The square of a tiny `x` is
/// kept from being subnormal, which Intel processors are very slow at.
#[inline(always)]
fn ln_of_excess<T: Real>(mantissa: T, x: T, exponent: T) -> T {
    let near_one = if T::SINGLE {
        polynomial(x, LN_TAIL).mul_add(x * (mantissa - T::ONE), x)
    } else {
        let s = x / (mantissa + T::ONE);
        let square = s.mul_add(s, T::MIN_POSITIVE);
        s.mul_add(ARTANH_TAIL.at(square).mul_add(square, -x), x)
    };
    exponent.mul_add(T::from_f64(LN_2), near_one)
}

/// The logarithm of a number known to be positive, normal and finite.
#[inline(always)]
pub fn ln_normal<T: Real>(x: T) -> T {
    let (mantissa, exponent) = x.split();
    ln_of_parts(mantissa, exponent)
}

#[inline(always)]
pub fn ln<T: Real>(x: T) -> T {
    const LIFT: u32 = 60;
    let subnormal = x < T::MIN_POSITIVE;
    let lifted = if subnormal { x * T::from_f64((1u64 << LIFT) as f64) } else { x };
    let (mantissa, exponent) = lifted.split();
    let exponent = if subnormal { exponent - T::from_f64(LIFT.into()) } else { exponent };
    let value = if x < T::INFINITY { ln_of_parts(mantissa, exponent) } else { x };
    let value = if x == T::ZERO { T::NEG_INFINITY } else { value };
    if x < T::ZERO { T::NAN } else { value }
}

/// ln(1 + x) for an x that is NaN, or finite and not negative: quicker than [`ln_1p`], and two ulps worse.
#[inline(always)]
pub fn ln_1p_positive<T: Real>(x: T) -> T {
    let (mantissa, exponent) = (T::ONE + x).split();
    let is_halved = mantissa < T::ONE + x;
    ln_of_excess(mantissa, T::select(is_halved, mantissa - T::ONE, x), exponent)
}

/// ln(1 + x) for an x that is NaN, or finite and above -1.
#[inline(always)]
fn ln_1p_inside<T: Real>(x: T) -> T {
    let sum = T::ONE + x;
    let rounded_away = x - (sum - T::ONE);
    // The correction is below an ulp of `sum`, so a tangent stands in well for 1 / sum.
    rounded_away.mul_add((T::ONE - x).larger(T::ZERO), ln_normal(sum))
}

#[inline(always)]
pub fn ln_1p<T: Real>(x: T) -> T {
    let value = if x < T::INFINITY && x != T::ZERO { ln_1p_inside(x) } else { x };
    let value = if x == -T::ONE { T::NEG_INFINITY } else { value };
    if x < -T::ONE { T::NAN } else { value }
}

/// eˣ for x ≤ 0 or NaN, in fewer steps than [`exp`]. What is nearly subnormal becomes zero.
#[inline(always)]
pub fn exp_negative<T: Real>(x: T) -> T {
    // Twice the series times half the power: the first is over 1, and the second is normal or zero.
    let (bounded, rounder) = (x.larger(by_precision(-87.3, -708.4)), T::ROUNDER - T::ONE);
    let carrier = bounded.mul_add(T::from_f64(LOG2_E), rounder);
    let r = (carrier - rounder).mul_add(T::from_f64(-LN_2), bounded);
    TWICE_EXP_SLOPE.at(r).mul_add(r, T::ONE + T::ONE) * T::power_of_two(carrier)
}

#[inline(always)]
pub fn exp_m1<T: Real>(x: T) -> T {
    let (r, carrier) = reduce(x.larger(T::from_f64(-40.0)).smaller(by_precision(88.9, 709.9)));
    let small = EXP_TAIL.at(r).mul_add(r * r, r);
    // Half of 2ⁿ is finite even where 2ⁿ is not.
    let half = T::power_of_two(carrier - T::ONE);
    let half_value = half.mul_add(small, half - T::from_f64(0.5));
    if x.abs() < T::from_f64(1e-20) { x } else { half_value + half_value }
}

#[inline(always)]
pub fn tanh<T: Real>(x: T) -> T {
    let grown = exp_m1((x + x).abs().smaller(T::from_f64(60.0)));
    (grown / (grown + T::from_f64(2.0))).copysign(x)
}

/// e^(high + low), for a `low` that is a rounding error of `high`.
#[inline(always)]
pub(super) fn exp_of_sum<T: Real>(high: T, low: T) -> T {
    let value = exp(high);
    if value < T::INFINITY && value > T::ZERO { value.mul_add(low, value) } else { value }
}

/// The logarithm of a positive normal number as an unevaluated sum, good to several more bits.
#[inline(always)]
fn ln_extended<T: Real>(x: T) -> (T, T) {
    let (mantissa, exponent) = x.split();
    let (above, two) = (mantissa - T::ONE, T::from_f64(2.0));
    let reciprocal = T::ONE / (mantissa + T::ONE);
    let s = above * reciprocal;
    let s_low = s.mul_add(-above, s.mul_add(-two, above)) * reciprocal;
    let square = s * s;
    let tail = (ARTANH_TAIL.at(square) * square).mul_add(s, s_low * square.mul_add(two, two));
    let whole = exponent * T::from_f64(LN_2);
    let whole_low = exponent.mul_add(ln_2_rest(), exponent.mul_add(T::from_f64(LN_2), -whole));
    let rough = s.mul_add(two, whole);
    let rest = s.mul_add(two, whole - rough) + whole_low + tail;
    let high = rough + rest;
    (high, rest - (high - rough))
}

/// Sound for a positive normal base and a finite result.
#[inline(always)]
pub fn power<T: Real>(base: T, exponent: T) -> Checked<T> {
    let (high, low) = ln_extended(base);
    let product = high * exponent;
    let value = exp_of_sum(product, low.mul_add(exponent, high.mul_add(exponent, -product)));
    Checked { value, sound: base.is_positive_normal() & (value < T::INFINITY) }
}
