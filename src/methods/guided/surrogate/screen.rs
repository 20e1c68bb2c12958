//! Of many draws from the guide, few are evaluated, each with a chance in proportion to the weight
//! that is predicted for it (Fearnhead and Clifford, 2003). Its real weight is divided by that chance
//! (Horvitz and Thompson, 1952), so a wrong prediction adds variance and no bias.

use rand::RngExt;
use rand_pcg::Pcg64;

use super::Surrogate;
use super::region::{Demand, Prediction};
use super::view::View;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::proposal::Guide;
use crate::runtime::density::Density;

/// The least weight that is predicted, over the mean. No mistake multiplies a weight by much more
/// than its inverse.
const FLOOR: f64 = 0.1;
/// The log of the most.
const LOG_CEILING: f64 = 10.0;
/// The weight that is assumed where there is no prediction. Such points are rare, and one may hold much.
const UNKNOWN: f64 = 10.0;
/// A weight that was underrated makes repeats among the draws, and those cost most far out. So a prediction is
/// raised by this share of its error for each standard deviation that its point lies out; and past so many,
/// where errors are themselves underrated, by the square of the distance.
const CAUTION: f64 = 0.3;
const FAR_OUT: f64 = 2.5;
/// The distance past which neither grows.
const FARTHEST: f64 = 5.0;

impl Surrogate {
    /// `count` evaluated points out of `candidates`, whose mean weight estimates the mass in the
    /// guide's domain; and the relative variance of that which their weights do not show. `log_mass`
    /// is a rough value of it.
    pub fn screen(
        &mut self,
        density: &Density,
        guide: &Guide,
        log_mass: f64,
        (count, candidates): (usize, usize),
        generator: &mut Pcg64,
    ) -> Result<(Particles, f64)> {
        let flat = |points: &[f64]| Ok(vec![0.0; points.len() / density.dimension()]);
        let draws = density.stand_in(&flat, |kernels, call| {
            kernels.draw(call, guide, candidates, generator.random())
        })?;
        let drawn = Particles::from(draws).alive();
        let mut view = View::new(self, density, guide, Demand::STRICT);
        let chances = chances(&priorities(&drawn, &view.guesses(&drawn), log_mass), count);
        let rows = pick(&chances, count, generator.random());

        let mut picked = drawn.select(&rows);
        picked.log_density = view.evaluate(picked.points.clone())?.log_density;
        let share = count as f64 / candidates as f64;
        let ratios = picked.log_ratios().into_iter().zip(&rows);
        picked.log_weight =
            ratios.map(|(ratio, &row)| ratio + libm::log(share / chances[row])).collect();
        // What the mean over all the candidates would have had.
        let term = |(weight, &row): (f64, &usize)| chances[row] * weight * weight;
        let squares: f64 = picked.weights().into_iter().zip(&rows).map(term).sum();
        Ok((picked.alive(), (squares - (candidates as f64).recip()).max(0.0)))
    }
}

/// What the chance of each candidate is in proportion to.
fn priorities(drawn: &Particles, guesses: &[Option<Prediction>], log_mass: f64) -> Vec<f64> {
    // In doubt, the guide is taken to be right.
    let predicted_weight = |(guess, log_base): (&Option<Prediction>, &f64)| {
        guess.map_or(UNKNOWN, |Prediction { mean, error }| {
            let log_weight = (mean - log_base - log_mass) / (1.0 + error * error);
            libm::exp(log_weight.min(LOG_CEILING)).max(FLOOR)
        })
    };
    let mut weights = Vec::from_iter(guesses.iter().zip(&drawn.log_base).map(predicted_weight));
    for (row, distance) in distances(drawn, &weights).into_iter().enumerate() {
        let (error, distance) = (guesses[row].map_or(0.0, |own| own.error), distance.min(FARTHEST));
        weights[row] *=
            libm::exp(CAUTION * error.min(1.0) * distance) * (distance / FAR_OUT).max(1.0).powi(2);
    }
    weights
}

/// How many standard deviations each point lies out, along the coordinate where that is most.
fn distances(points: &Particles, weights: &[f64]) -> Vec<f64> {
    let (total, mut most) = (weights.iter().sum::<f64>(), vec![0.0_f64; points.len()]);
    for axis in 0..points.dimension() {
        let values = || points.rows().map(|row| row[axis]).zip(weights);
        let mean = values().map(|(x, weight)| weight * x).sum::<f64>() / total;
        let variance = values().map(|(x, weight)| weight * (x - mean).powi(2)).sum::<f64>() / total;
        for (most, (x, _)) in most.iter_mut().zip(values()) {
            *most = most.max((x - mean).abs() / variance.sqrt());
        }
    }
    most
}

/// In proportion to the weights as far as none passes 1, and adding up to `count` if they can.
fn chances(weights: &[f64], count: usize) -> Vec<f64> {
    let mut sorted = weights.to_vec();
    sorted.sort_unstable_by(|a, b| b.total_cmp(a));
    let (mut rest, mut certain) = (sorted.iter().sum::<f64>(), f64::MIN_POSITIVE);
    for (taken, &weight) in sorted.iter().enumerate().take(count) {
        if weight * ((count - taken) as f64) <= rest {
            certain = rest / (count - taken) as f64;
            break;
        }
        rest -= weight;
    }
    weights.iter().map(|weight| (weight / certain).min(1.0)).collect()
}

/// Up to `count` rows, each with its chance (Madow, 1949).
fn pick(chances: &[f64], count: usize, uniform: f64) -> Vec<usize> {
    let mut sum = uniform;
    let is_picked = |&row: &usize| {
        sum += chances[row];
        let is_due = sum >= 1.0;
        sum -= f64::from(is_due);
        is_due
    };
    (0..chances.len()).filter(is_picked).take(count).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_row_is_picked_as_often_as_its_chance_says() {
        let chances = chances(&[1.0, 40.0, 2.0, 3.0, 9.0, 2.0], 3);
        assert_eq!(chances, [0.125, 1.0, 0.25, 0.375, 1.0, 0.25]);
        let mut counts = [0.0; 6];
        for step in 0..64 {
            let rows = pick(&chances, 3, (f64::from(step) + 0.5) / 64.0);
            assert_eq!(rows.len(), 3);
            rows.into_iter().for_each(|row| counts[row] += 1.0 / 64.0);
        }
        assert_eq!(chances, counts);
    }

    #[test]
    fn too_few_rows_are_all_picked() {
        assert_eq!(pick(&chances(&[0.1, 5.0], 3), 3, 0.0), [0, 1]);
    }
}
