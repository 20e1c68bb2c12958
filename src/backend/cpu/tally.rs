//! Accepts or rejects proposals, and keeps all that their mean needs.

use crate::numeric::simd::exponential::exp_negative;
use crate::numeric::simd::horizontal::{dot, largest};
use crate::numeric::simd::{BLOCK, Block, LANES, Real, keep_passes_apart, positive_fraction};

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
    /// Random, for the tests.
    pub bits: &'a mut [T],
    /// ξ for each coordinate, from lane `first` on.
    pub noise: &'a [Block<T>],
    pub first: usize,
}

impl Tally {
    pub const EMPTY: Self = Self { accepted: 0, highest: f64::NEG_INFINITY, weight: 0.0 };

    /// Until one is accepted. Overwrites the proposals' log densities and bits.
    #[inline(always)]
    pub fn take<T: Real>(&mut self, sums: &mut [f64], ceiling: f64, proposals: Proposals<T>) {
        let Proposals { log_density, bits, noise, first } = proposals;
        let highest = self.highest.larger(largest(log_density).to_f64());
        let before = std::mem::replace(&mut self.highest, highest);
        let mut accepted = 0;
        if highest == f64::NEG_INFINITY {
            return;
        }
        // One exponential serves both the test and the weight: a proposal above the ceiling is
        // accepted for sure, and then no weight is needed.
        let reference = T::from_f64(highest.min(ceiling));
        let chance = exp_negative(T::from_f64(reference.to_f64() - ceiling));
        for (value, bits) in log_density.iter_mut().zip(bits.iter_mut()) {
            *value = exp_negative((*value - reference).smaller(T::ZERO));
            *bits = verdict(*bits, *value * chance);
            accepted += u32::from(*bits > T::ZERO);
        }
        let (weights, kept) = if accepted > 0 {
            (&*bits, 0.0)
        } else {
            let shrink = exp_negative(before - highest);
            self.weight = self.weight * shrink + dot(log_density, &[T::ONE; BLOCK]).to_f64();
            (&*log_density, shrink)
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

/// The rounds of a strand that follow its first acceptance. They need no weights, so nothing waits for the
/// highest, and the lanes are put together only at the end.
pub struct Sequel<T> {
    accepted: [T; LANES],
    highest: [T; LANES],
    sums: Vec<[T; LANES]>,
}

impl<T: Real> Sequel<T> {
    pub fn new(dimension: usize) -> Self {
        Self {
            accepted: [T::ZERO; LANES],
            highest: [T::NEG_INFINITY; LANES],
            sums: vec![[T::ZERO; LANES]; dimension],
        }
    }

    /// For screened proposals, from the first lane on. Overwrites their bits.
    #[inline(always)]
    pub fn take(&mut self, ceiling: T, log_density: &[T], bits: &mut [T], noise: &[Block<T>]) {
        let (mut counts, mut highest) = (self.accepted, self.highest);
        for (values, bits) in
            log_density.as_chunks::<LANES>().0.iter().zip(bits.as_chunks_mut::<LANES>().0)
        {
            keep_passes_apart();
            let mut verdicts = *bits;
            for lane in 0..LANES {
                let chance = exp_negative((values[lane] - ceiling).smaller(T::ZERO));
                verdicts[lane] = verdict(verdicts[lane], chance);
                counts[lane] += verdicts[lane];
                highest[lane] = highest[lane].larger(values[lane]);
            }
            *bits = verdicts;
        }
        (self.accepted, self.highest) = (counts, highest);
        for (kept, noise) in self.sums.iter_mut().zip(noise) {
            let mut sums = *kept;
            for (verdicts, noise) in
                bits.as_chunks::<LANES>().0.iter().zip(noise.as_chunks::<LANES>().0)
            {
                for lane in 0..LANES {
                    sums[lane] = verdicts[lane].mul_add(noise[lane], sums[lane]);
                }
            }
            *kept = sums;
        }
    }

    /// Adds it to the strand's tally, and leaves it empty.
    #[inline(always)]
    pub fn settle(&mut self, tally: &mut Tally, sums: &mut [f64]) {
        let highest = std::mem::replace(&mut self.highest, [T::NEG_INFINITY; LANES]);
        tally.highest = tally.highest.larger(largest(&highest).to_f64());
        let total = |lanes: &mut [T; LANES]| {
            dot(&std::mem::replace(lanes, [T::ZERO; LANES]), &[T::ONE; LANES]).to_f64()
        };
        tally.accepted += total(&mut self.accepted) as u32;
        for (sum, lanes) in sums.iter_mut().zip(&mut self.sums) {
            *sum += total(lanes);
        }
    }
}

/// 1 with this chance, and otherwise 0.
#[inline(always)]
fn verdict<T: Real>(bits: T, chance: T) -> T {
    T::select(positive_fraction(bits) <= chance, T::ONE, T::ZERO)
}
