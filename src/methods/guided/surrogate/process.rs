//! A Gaussian process with a quadratic trend, whose error is scaled to how well it predicts each
//! nearby value from the others (Rasmussen and Williams, 2006, chapters 2 and 5).

use super::region::Prediction;
use crate::numeric::simd::horizontal::dot;
use crate::numeric::simd::{LANES, vectorize};
use crate::proposal::component;

/// The variance of the trend over that of the rest, so that a quadratic is learnt first.
const TREND: f64 = 100.0;
/// The squared length scale for each dimension. Two draws of a standard normal lie 2 apart.
const SMOOTHNESS: f64 = 4.0;
/// The variance of a value over that of the process, which keeps the factor well conditioned.
const NUGGET: f64 = 1e-6;
/// A value that is further below zero than this gains noise, by the share of the process's deviation
/// for each unit. So a steep wall does not bend the fit of the floor.
const SHALLOW: f64 = 3.0;
const BLUR: f64 = 0.03;
/// Where values are cut off for the fit, and where all predictions below count as right.
const DEEPEST: f64 = -300.0;
const IRRELEVANT: f64 = -8.0;
/// The kernel is squared this often to weigh the misses around a point: a neighbourhood of about
/// one unit in few dimensions, and everything in many.
const NARROWINGS: usize = 4;

/// For points of about unit scale, and values that matter above zero.
pub struct Process {
    /// One list for each coordinate.
    columns: Vec<Vec<f64>>,
    values: Vec<f64>,
    /// The rows of the inverse of the covariance's Cholesky factor, padded to whole vectors.
    inverse: Vec<Vec<f64>>,
    /// The inverse covariance times the values, and its diagonal.
    coefficients: Vec<f64>,
    precisions: Vec<f64>,
    /// For each value, its squared miss when left out, over the variance that was predicted.
    misses: Vec<f64>,
}

impl Process {
    pub fn new(dimension: usize) -> Self {
        let (values, inverse, coefficients, precisions, misses) = Default::default();
        let columns = vec![Vec::new(); dimension];
        Self { columns, values, inverse, coefficients, precisions, misses }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn learn<'a>(&mut self, known: impl Iterator<Item = (&'a [f64], f64)>) {
        for (point, value) in known {
            vectorize(
                #[inline(always)]
                || self.append(point, value.max(DEEPEST)),
            );
        }
        let left_out = self.values.iter().zip(&self.coefficients).zip(&self.precisions);
        let miss = |((&value, coefficient), precision): ((&f64, &f64), &f64)| {
            let predicted = value - coefficient / precision;
            let variance = (precision.recip() - blur(value)).max(NUGGET);
            (predicted.max(IRRELEVANT) - value.max(IRRELEVANT)).powi(2) / variance
        };
        self.misses = left_out.map(miss).collect();
    }

    /// There must be values.
    pub fn predict(&self, point: &[f64]) -> Prediction {
        vectorize(
            #[inline(always)]
            || {
                let (covariances, mut nearness, own) = self.covariances(point);
                let mut explained = 0.0;
                for row in &self.inverse {
                    explained += dot(row, &covariances).powi(2);
                }
                for _ in 0..NARROWINGS {
                    nearness.iter_mut().for_each(|near| *near *= *near);
                }
                let scale = component::dot(&self.misses, &nearness) / nearness.iter().sum::<f64>();
                let error = (scale * (own - explained).max(NUGGET)).sqrt();
                Prediction { mean: component::dot(&self.coefficients, &covariances), error }
            },
        )
    }

    /// With each value, padded to whole vectors; the part of those that is not the trend's; and the
    /// point's own variance.
    #[inline(always)]
    fn covariances(&self, point: &[f64]) -> (Vec<f64>, Vec<f64>, f64) {
        let (size, count) = (point.len() as f64, self.len());
        let (mut products, mut nearness) = (vec![0.0; count], vec![0.0; count]);
        for (column, x) in self.columns.iter().zip(point) {
            for ((product, gap), known) in products.iter_mut().zip(&mut nearness).zip(column) {
                *product += x * known;
                *gap += (x - known) * (x - known);
            }
        }
        let trend = |product: f64| TREND * (1.0 + product / size).powi(2);
        for (product, gap) in products.iter_mut().zip(&mut nearness) {
            *gap = (1.0 + *gap / (SMOOTHNESS * size)).recip();
            *product = trend(*product) + *gap;
        }
        products.resize(count.next_multiple_of(LANES), 0.0);
        (products, nearness, trend(point.iter().map(|x| x * x).sum()) + 1.0 + NUGGET)
    }

    #[inline(always)]
    fn append(&mut self, point: &[f64], value: f64) {
        let ((covariances, _, own), count) = (self.covariances(point), self.len());
        let (mut last, mut explained) = (vec![0.0; (count + 1).next_multiple_of(LANES)], 0.0);
        for row in &self.inverse {
            let entry = dot(row, &covariances);
            last.iter_mut().zip(row).for_each(|(sum, x)| *sum -= entry * x);
            explained += entry * entry;
        }
        last[count] = 1.0;
        let scale = ((own - explained).max(NUGGET) + blur(value)).sqrt().recip();
        last.iter_mut().for_each(|x| *x *= scale);

        self.columns.iter_mut().zip(point).for_each(|(column, x)| column.push(*x));
        self.values.push(value);
        self.coefficients.push(0.0);
        self.precisions.push(0.0);
        let white: f64 = self.values.iter().zip(&last).map(|(value, x)| value * x).sum();
        for ((coefficient, precision), x) in
            self.coefficients.iter_mut().zip(&mut self.precisions).zip(&last)
        {
            (*coefficient, *precision) = (*coefficient + white * x, *precision + x * x);
        }
        self.inverse.push(last);
    }
}

fn blur(value: f64) -> f64 {
    (BLUR * (-value - SHALLOW).max(0.0)).powi(2)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_pcg::Pcg64;

    use super::*;

    /// The miss and the stated error at 500 fresh points, after learning `count` values.
    fn trial(dimension: usize, count: usize, height: fn(&[f64]) -> f64) -> Vec<(f64, f64)> {
        let mut generator = Pcg64::seed_from_u64(1);
        let points: Vec<f64> =
            (0..(count + 500) * dimension).map(|_| generator.sample(StandardNormal)).collect();
        let (known, fresh) = points.split_at(count * dimension);
        let mut process = Process::new(dimension);
        process.learn(known.chunks(dimension).map(|point| (point, height(point))));
        let test = |point: &[f64]| {
            let Prediction { mean, error } = process.predict(point);
            ((mean - height(point)).abs(), error)
        };
        fresh.chunks(dimension).map(test).collect()
    }

    #[test]
    fn learns_a_skewed_lump_and_knows_how_well() {
        let results = trial(5, 200, |x| {
            8.0 - x.iter().map(|x| 0.5 * x * x).sum::<f64>()
                + 0.3 * x[0] * x[1]
                + (x[2] + x[3]).sin()
        });
        let count = |test: fn(&&(f64, f64)) -> bool| results.iter().filter(test).count();
        assert!(count(|(_, error)| *error < 0.25) > 450);
        assert!(count(|(miss, error)| *miss < 3.0 * error) > 475);
    }

    #[test]
    fn is_not_sure_of_a_wrong_value_beside_a_wall() {
        let results =
            trial(2, 100, |x| if x[0] > 0.5 { f64::NEG_INFINITY } else { 5.0 - x[1] * x[1] });
        assert!(results.iter().all(|(miss, error)| *miss < 1.0 || *error > 0.25));
    }
}
