//! Integrating the unknowns out one at a time: a sparse LDLᵀ factorisation, written into the graph,
//! in the order of least degree (Tinney and Walker, 1967).

use std::collections::{BTreeMap, BTreeSet};

use super::{ONE, Quadratic};
use crate::formula::distribution::unless;
use crate::formula::program::Binary;
use crate::formula::real::Real;
use crate::formula::special::LOG_SQRT_TAU;
use crate::formula::symbol::Symbol;

/// Entries that the elimination may update: in all, and for each unknown.
const MOST_UPDATES: (usize, usize) = (30_000, 15);
/// A generous bound on the relative error that one update leaves in f64.
const ROUNDING: f64 = 4e-16;
/// The updates that a coefficient's own error is worth.
const FIRST_ERROR: f64 = 5.0;
/// An error that is not allowed for. Its bound follows the order of the unknowns, and would hide a
/// symmetry among them.
const HARMLESS: f64 = 1e-4;
/// The share of its diagonal by which a pivot must be negative for rounding to be ruled out.
const CLEARLY: f64 = 1e-6;

/// The unknowns' normal distribution, given the other inputs.
pub struct Gaussian<'g> {
    /// The log of the integral over them. Where rounding could have raised it, it is lowered by as
    /// much, so that no false mode appears. It is +inf where the integral is.
    pub log_marginal: Symbol<'g>,
    /// The log density at their mean, lowered likewise.
    pub log_peak: Symbol<'g>,
    pivots: Vec<Pivot<'g>>,
}

/// An unknown, given those that are eliminated after it.
struct Pivot<'g> {
    unknown: usize,
    variance: Symbol<'g>,
    mean: Symbol<'g>,
    /// How far that falls for a unit of each of the others.
    slopes: Vec<(usize, Symbol<'g>)>,
}

impl<'g> Quadratic<'g> {
    /// `None` if an unknown has no square, or the factor fills in too far.
    pub fn integrate(self, unknowns: &[usize]) -> Option<Gaussian<'g>> {
        let zero = self.rest.constant(0.0);
        let coefficient = |i: usize, j: usize| self.coefficients.get(&(i, j)).copied();
        let diagonal = |&unknown: &usize| Some((unknown, coefficient(unknown, unknown)? * -2.0));
        let diagonals: BTreeMap<usize, Symbol> =
            unknowns.iter().map(diagonal).collect::<Option<_>>()?;
        // The precision's rows without their diagonal, and the slope at zero.
        let mut rows =
            BTreeMap::from_iter(unknowns.iter().map(|&unknown| (unknown, BTreeMap::new())));
        for (&(i, j), &value) in self.coefficients.iter().filter(|((i, j), _)| i != j && *j != ONE)
        {
            rows.get_mut(&i)?.insert(j, -value);
            rows.get_mut(&j)?.insert(i, -value);
        }
        let mut pulls =
            BTreeMap::from_iter(unknowns.iter().map(|&i| (i, coefficient(i, ONE).unwrap_or(zero))));
        let mut queue =
            BTreeSet::from_iter(rows.iter().map(|(&unknown, row)| (row.len(), unknown)));

        let at_zero = coefficient(ONE, ONE).unwrap_or(zero);
        let (mut gain, mut log_determinant, mut doubt, mut least) =
            (zero, zero, at_zero.abs() * FIRST_ERROR, zero);
        // A running bound on each pivot's error (Higham, 2002): the sizes that went into it, and how many.
        let mut errors = BTreeMap::from_iter(
            diagonals.iter().map(|(&i, &diagonal)| (i, (diagonal, FIRST_ERROR))),
        );
        let (mut remaining, mut pivots, mut updates) = (diagonals.clone(), Vec::new(), 0);
        while let Some((degree, unknown)) = queue.pop_first() {
            updates += 6 + degree * (degree + 5) / 2;
            if updates > MOST_UPDATES.0 + MOST_UPDATES.1 * unknowns.len() {
                return None;
            }
            let (row, pivot, diagonal) =
                (rows.remove(&unknown)?, remaining[&unknown], diagonals[&unknown]);
            let (variance, pull) = (pivot.positive().recip(), pulls[&unknown]);
            let (mean, slopes) = (
                pull * variance,
                Vec::from_iter(row.iter().map(|(&j, &entry)| (j, entry * variance))),
            );
            (gain, log_determinant) = (gain + pull * mean, log_determinant + pivot.ln());
            let (size, count) = errors[&unknown];
            doubt = doubt + (size * variance * count) * (pull * mean + 5.0);
            least = least.binary(Binary::Minimum, pivot + diagonal.abs() * CLEARLY);
            for &(j, slope) in &slopes {
                queue.remove(&(rows[&j].len(), j));
                rows.get_mut(&j)?.remove(&unknown);
                pulls.insert(j, pulls[&j] - slope * pull);
                errors.entry(j).and_modify(|own| {
                    *own = (own.0 + slope.square() * size, own.1.max(count) + 1.0)
                });
                remaining.insert(j, remaining[&j] - slope * row[&j]);
            }
            for (at, &(j, slope)) in slopes.iter().enumerate() {
                for &(k, _) in &slopes[at + 1..] {
                    let change = slope * row[&k];
                    let entry = rows[&j].get(&k).map_or(-change, |&entry| entry - change);
                    rows.get_mut(&j)?.insert(k, entry);
                    rows.get_mut(&k)?.insert(j, entry);
                }
            }
            queue.extend(slopes.iter().map(|&(j, _)| (rows[&j].len(), j)));
            pivots.push(Pivot { unknown, variance, mean, slopes });
        }

        let log_peak = self.rest + (at_zero + gain * 0.5)
            - (doubt * ROUNDING - HARMLESS).binary(Binary::Maximum, zero);
        let value = log_peak - log_determinant * 0.5 + LOG_SQRT_TAU * unknowns.len() as f64;
        // Overflow in the factor is no fault of the density's, but what the other terms give is.
        let [nan, infinite] = [f64::NAN, f64::INFINITY].map(|value| zero.constant(value));
        let value = unless(value.below(f64::INFINITY).complement(), value);
        let value = least.below(0.0).or(self.rest.equals(infinite)).select(infinite, value);
        let log_marginal = unless(self.barred, self.rest.differs(self.rest).select(nan, value));
        Some(Gaussian { log_marginal, log_peak, pivots })
    }
}

impl<'g> Gaussian<'g> {
    /// Each unknown, from a standard normal for each.
    pub fn draw(&self, normal: impl Fn(usize) -> Symbol<'g>) -> BTreeMap<usize, Symbol<'g>> {
        let mut values = BTreeMap::new();
        for Pivot { unknown, variance, mean, slopes } in self.pivots.iter().rev() {
            let centred = *mean + variance.sqrt() * normal(*unknown);
            let value =
                slopes.iter().fold(centred, |sum, (other, slope)| sum - *slope * values[other]);
            values.insert(*unknown, value);
        }
        values
    }
}
