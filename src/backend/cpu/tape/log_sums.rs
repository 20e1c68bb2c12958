//! Sums that stay accurate and in range: of exponentials, of logarithms, and of many terms.

use std::f64::consts::LOG2_E;

use super::op::{Register, Update};
use super::terms::{File, Lanes};
use crate::numeric::simd::exponential::{exp_negative, ln_1p_positive};
use crate::numeric::simd::{LANES, Real, vectorize};

/// The larger and the smaller; a NaN ends up as one of them.
#[inline(always)]
fn ordered<T: Real>(a: T, b: T) -> (T, T) {
    (b.larger(a), a.smaller(b))
}

/// exp(lower - peak); if both are the same infinity, any finite number, since the peak decides.
#[inline(always)]
fn share<T: Real>(lower: T, peak: T) -> T {
    let gap = lower - peak;
    exp_negative(if lower == peak { T::ZERO } else { gap })
}

/// For two to four terms.
#[inline(always)]
pub fn peak_and_rest<T: Real>(file: &File<T>, out: &[Register; 2], terms: &[Register]) {
    match terms.len() {
        2 => peak_and_rest_of::<T, 2>(file, out, terms),
        3 => peak_and_rest_of::<T, 3>(file, out, terms),
        _ => peak_and_rest_of::<T, 4>(file, out, terms),
    }
}

#[inline(always)]
fn peak_and_rest_of<T: Real, const N: usize>(
    file: &File<T>,
    out: &[Register; 2],
    registers: &[Register],
) {
    vectorize(
        #[inline(always)]
        move || {
            let (peaks, rests) = (file.vectors(out[0]), file.vectors(out[1]));
            let mut terms = [peaks; N];
            for k in 0..N {
                terms[k] = file.vectors(registers[k]);
            }
            for vector in 0..peaks.len() {
                let (mut peak, mut rest) = ([T::ZERO; LANES], [T::ZERO; LANES]);
                for lane in 0..LANES {
                    let mut lower = [T::ZERO; N];
                    peak[lane] = terms[0][vector][lane].get();
                    for k in 1..N {
                        (peak[lane], lower[k]) = ordered(peak[lane], terms[k][vector][lane].get());
                    }
                    rest[lane] = share(lower[1], peak[lane]);
                    for &lower in &lower[2..] {
                        rest[lane] += share(lower, peak[lane]);
                    }
                }
                for (out, values) in [(peaks, peak), (rests, rest)] {
                    for lane in 0..LANES {
                        out[vector][lane].set(values[lane]);
                    }
                }
            }
        },
    );
}

pub fn log_sum<T: Real>(out: &Lanes<T>, [peak, rest]: [&Lanes<T>; 2]) {
    vectorize(
        #[inline(always)]
        move || {
            for ((out, peak), rest) in out.iter().zip(peak).zip(rest) {
                out.set(peak.get() + ln_1p_positive(rest.get()));
            }
        },
    );
}

#[inline(always)]
fn each<T: Real>([a, b, x]: [&Lanes<T>; 3], mut step: impl FnMut(T, T, T) -> (T, T)) {
    for ((a, b), x) in a.iter().zip(b).zip(x) {
        let next = step(a.get(), b.get(), x.get());
        a.set(next.0);
        b.set(next.1);
    }
}

/// `registers` are the two running ones, then the one to take in.
pub fn update<T: Real>(update: Update, registers: [&Lanes<T>; 3]) {
    vectorize(
        #[inline(always)]
        move || match update {
            Update::CompensatedSum => each(registers, add_compensated),
            Update::PeakAndRest => each(registers, add_exponential),
            Update::SplitProduct => multiply_split(registers),
            Update::Growth => grow(registers),
        },
    );
}

/// Knuth's two-sum.
#[inline(always)]
fn add_compensated<T: Real>(total: T, error: T, x: T) -> (T, T) {
    let sum = total + x;
    let taken = sum - total;
    let lost = (total - (sum - taken)) + (x - taken);
    (sum, T::select(lost.abs() < T::INFINITY, error + lost, error))
}

#[inline(always)]
fn add_exponential<T: Real>(peak: T, rest: T, x: T) -> (T, T) {
    let (higher, lower) = ordered(peak, x);
    let share = share(lower, higher);
    (higher, T::select(x > peak, rest.mul_add(share, share), rest + share))
}

/// A factor that is tiny, huge, negative or NaN goes into the exponent as its logarithm.
#[inline(always)]
fn multiply_split<T: Real>(registers: [&Lanes<T>; 3]) {
    let is_ordinary = |x: T| (x > T::MIN_POSITIVE + T::MIN_POSITIVE) & (x + x < T::INFINITY);
    let mut all_ordinary = true;
    each(
        registers,
        #[inline(always)]
        |mantissa, exponent, x| {
            all_ordinary &= is_ordinary(x);
            let (mantissa, bits) = (if is_ordinary(x) { mantissa * x } else { mantissa }).split();
            (mantissa, exponent + bits)
        },
    );
    if !all_ordinary {
        each(
            registers,
            #[inline(always)]
            |mantissa, exponent, x| {
                let mended = x.ln().mul_add(T::from_f64(LOG2_E), exponent);
                (mantissa, if is_ordinary(x) { exponent } else { mended })
            },
        );
    }
}

/// A growth that leaves the range where it is accurate becomes a logarithm and starts again.
#[inline(always)]
fn grow<T: Real>(registers @ [growths, _, xs]: [&Lanes<T>; 3]) {
    let grown = |growth: T, x: T| x.mul_add(growth + T::ONE, growth);
    let is_ordinary = |x: T| (x >= T::from_f64(-0.5)) & (x < T::from_f64(1e18));
    let mut all_ordinary = true;
    for (growth, x) in growths.iter().zip(xs) {
        all_ordinary &= is_ordinary(x.get()) & is_ordinary(grown(growth.get(), x.get()));
    }
    if all_ordinary {
        for (growth, x) in growths.iter().zip(xs) {
            growth.set(grown(growth.get(), x.get()));
        }
        return;
    }
    each(
        registers,
        #[inline(always)]
        |growth, overflow, x| {
            let next = grown(growth, x);
            let (kept, spilled) = if is_ordinary(x) { (T::ZERO, next) } else { (growth, x) };
            let mended = (kept, overflow + spilled.ln_1p());
            if is_ordinary(x) & is_ordinary(next) { (next, overflow) } else { mended }
        },
    );
}
