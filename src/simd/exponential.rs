//! Exponentials and logarithms, without branches.

use std::f64::consts::{LN_2, LOG2_E};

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

/// (2 artanh(s) / s - 2) / s² as a function of s², for |s| ≤ 3 - 2√2, in f64.
#[rustfmt::skip]
const ARTANH_TAIL: [f64; 7] = [
    0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
    0.18182889125261723, 0.15331721600556042, 0.14616449685043406,
];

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
    let x = mantissa - T::ONE;
    let near_one = if T::SINGLE {
        polynomial(x, LN_TAIL).mul_add(x * x, x)
    } else {
        let s = x / (mantissa + T::ONE);
        let square = s * s;
        s.mul_add(polynomial(square, ARTANH_TAIL).mul_add(square, -x), x)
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

#[inline(always)]
pub fn ln_1p<T: Real>(x: T) -> T {
    let sum = T::ONE + x;
    let rounded_away = x - (sum - T::ONE);
    let value = if sum < T::INFINITY { ln_normal(sum) + rounded_away / sum } else { sum };
    let value = if sum == T::ZERO { T::NEG_INFINITY } else { value };
    if sum < T::ZERO { T::NAN } else { value }
}
