//! Accepts or rejects proposals, and keeps all that their mean needs.

use crate::numeric::simd::exponential::exp_negative;
use crate::numeric::simd::horizontal::dot;
use crate::numeric::simd::{BLOCK, Block, Real, positive_fraction};

/// Goes with a row of sums of ξ: over the accepted proposals if there are any, and until then over
/// all of them, weighted by exp(log density - `highest`).
#[derive(Clone, Copy)]
pub struct Tally {
    pub accepted: u32,
    pub highest: f64,
    /// The sum of those weights.
    pub weight: f64,
}

/// Some proposals of one trajectory, in whole vectors.
pub struct Proposals<'a, T> {
    /// Screened; -inf in spare lanes.
    pub log_density: &'a mut [T],
    pub highest: T,
    /// Random, for the tests.
    pub bits: &'a mut [T],
    /// ξ for each coordinate, from lane `first` on.
    pub noise: &'a [Block<T>],
    pub first: usize,
}

impl Tally {
    pub const EMPTY: Self = Self { accepted: 0, highest: f64::NEG_INFINITY, weight: 0.0 };

    /// Overwrites the proposals' log densities and bits.
    #[inline(always)]
    pub fn take<T: Real>(&mut self, sums: &mut [f64], ceiling: f64, proposals: Proposals<T>) {
        let Proposals { log_density, highest, bits, noise, first } = proposals;
        let highest = self.highest.larger(highest.to_f64());
        let before = std::mem::replace(&mut self.highest, highest);
        let mut accepted = 0;
        let (weights, kept) = if self.accepted > 0 {
            // No weight is needed any more, so nothing waits for the highest.
            let ceiling = T::from_f64(ceiling);
            for (value, bits) in log_density.iter().zip(bits.iter_mut()) {
                *bits = verdict(*bits, exp_negative((*value - ceiling).smaller(T::ZERO)));
                accepted += u32::from(*bits > T::ZERO);
            }
            if accepted == 0 {
                return;
            }
            (&*bits, 1.0)
        } else if highest > f64::NEG_INFINITY {
            // One exponential serves both the test and the weight: a proposal above the ceiling is
            // accepted for sure, and then no weight is needed.
            let reference = T::from_f64(highest.min(ceiling));
            let chance = exp_negative(T::from_f64(reference.to_f64() - ceiling));
            for (value, bits) in log_density.iter_mut().zip(bits.iter_mut()) {
                *value = exp_negative((*value - reference).smaller(T::ZERO));
                *bits = verdict(*bits, *value * chance);
                accepted += u32::from(*bits > T::ZERO);
            }
            if accepted > 0 {
                (&*bits, 0.0)
            } else {
                let shrink = exp_negative(before - highest);
                self.weight = self.weight * shrink + dot(log_density, &[T::ONE; BLOCK]).to_f64();
                (&*log_density, shrink)
            }
        } else {
            return;
        };
        self.accepted += accepted;
        for (sum, noise) in sums.iter_mut().zip(noise) {
            *sum = *sum * kept + dot(weights, &noise[first..]).to_f64();
        }
    }

    /// Takes in the tally of other proposals of the same trajectory.
    pub fn absorb(&mut self, sums: &mut [f64], other: Self, other_sums: &[f64]) {
        let highest = self.highest.max(other.highest);
        let shrink = |from: f64| if from == highest { 1.0 } else { exp_negative(from - highest) };
        let (mut own, mut others) = (shrink(self.highest), shrink(other.highest));
        self.highest = highest;
        self.weight = own * self.weight + others * other.weight;
        if self.accepted > 0 || other.accepted > 0 {
            (own, others) = (self.accepted.min(1).into(), other.accepted.min(1).into());
        }
        self.accepted += other.accepted;
        for (sum, other_sum) in sums.iter_mut().zip(other_sums) {
            *sum = own * *sum + others * other_sum;
        }
    }
}

/// 1 with this chance, and otherwise 0.
#[inline(always)]
fn verdict<T: Real>(bits: T, chance: T) -> T {
    T::select(positive_fraction(bits) <= chance, T::ONE, T::ZERO)
}
