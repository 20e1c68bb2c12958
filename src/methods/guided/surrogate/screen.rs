//! Of many draws from the guide, few are evaluated, each with a chance in proportion to the weight
//! that is predicted for it (Fearnhead and Clifford, 2003). Its real weight is divided by that chance
//! (Horvitz and Thompson, 1952), so a wrong prediction adds variance and no bias.

use rand::RngExt;
use rand_pcg::Pcg64;
use rayon::prelude::*;

use super::Surrogate;
use super::patch::Demand;
use super::process::Prediction;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::proposal::Guide;
use crate::runtime::density::Density;

/// The least weight that is predicted, over the mean. No mistake multiplies a weight by much more
/// than its inverse.
const FLOOR: f64 = 0.1;
/// The log of the most.
const LOG_CEILING: f64 = 10.0;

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
        let mut view = self.view(density, guide, Demand::STRICT);
        let owners = view.guide.owners(&drawn.points);
        view.prepare(owners.iter().copied());
        // In doubt, the guide is taken to be right.
        let predicted_weight = |(row, &owner): (usize, &usize)| {
            let patch = view.patches[owner].as_ref().filter(|own| own.reaches(drawn.row(row)));
            let prediction = patch.and_then(|own| own.predict(drawn.row(row)));
            prediction.map_or(1.0, |Prediction { mean, error }| {
                let log_weight = (mean - drawn.log_base[row] - log_mass) / (1.0 + error * error);
                libm::exp(log_weight.min(LOG_CEILING)).max(FLOOR)
            })
        };
        let weights: Vec<f64> = owners.par_iter().enumerate().map(predicted_weight).collect();
        let chances = chances(&weights, count);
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
