//! Weighted least squares on a few features, for thousands of responses.

use super::arrow::{Affine, add_scaled, dot};

/// How many of a chain's points are worth one independent point.
const REDUNDANCY: f64 = 1.5;

/// Columns over the observations that are orthonormal under some weights. The first is constant.
pub struct Basis {
    /// The features that it has taken in.
    pub features: Vec<usize>,
    columns: Vec<Vec<f64>>,
    weights: Vec<f64>,
    /// Each column times those.
    weighted: Vec<Vec<f64>>,
    /// Each column as a sum of multiples of 1 and the features.
    recipes: Vec<Vec<f64>>,
}

/// Coefficients in a [`Basis`], and the variance of each.
pub struct Regression {
    coefficients: Vec<f64>,
    noise: f64,
}

impl Basis {
    /// Takes in each of the `features`, if the earlier ones leave over this share of its `values`.
    pub fn new(
        weights: Vec<f64>,
        features: impl IntoIterator<Item = usize>,
        values: &[Vec<f64>],
        novelty: f64,
    ) -> Self {
        let (ones, (columns, weighted, recipes)) = (vec![1.0; weights.len()], Default::default());
        let mut basis = Self { features: Vec::new(), columns, weights, weighted, recipes };
        basis.extend(ones, 0.0);
        for feature in features {
            if basis.extend(values[feature].clone(), novelty) {
                basis.features.push(feature);
            }
        }
        basis
    }

    fn extend(&mut self, mut column: Vec<f64>, novelty: f64) -> bool {
        let length = |column: &[f64]| dot(&product(column, &self.weights), column).sqrt();
        let (whole, mut recipe) = (length(&column), vec![0.0; self.columns.len()]);
        for (at, other) in self.columns.iter().enumerate() {
            let along = dot(&column, &self.weighted[at]);
            add_scaled(&mut column, -along, other);
            add_scaled(&mut recipe[..=at], -along, &self.recipes[at]);
        }
        let left = length(&column);
        let is_new = left > novelty * whole && left > 1e-9;
        if is_new {
            recipe.push(1.0);
            column.iter_mut().chain(&mut recipe).for_each(|x| *x /= left);
            self.weighted.push(product(&column, &self.weights));
            self.columns.push(column);
            self.recipes.push(recipe);
        }
        is_new
    }

    pub fn project(&self, values: &[f64]) -> Regression {
        let coefficients = Vec::from_iter(self.weighted.iter().map(|column| dot(column, values)));
        let left = dot(&product(values, &self.weights), values) - dot(&coefficients, &coefficients);
        Regression { coefficients, noise: REDUNDANCY * left.max(0.0) / values.len() as f64 }
    }

    pub fn fitted(&self, regression: &Regression) -> Vec<f64> {
        let mut sums = vec![0.0; self.weights.len()];
        let terms = self.columns.iter().zip(&regression.coefficients);
        terms.for_each(|(column, &coefficient)| add_scaled(&mut sums, coefficient, column));
        sums
    }

    pub fn write(&self, regression: &Regression, axis: usize, affine: &mut Affine) {
        for (coefficient, recipe) in regression.coefficients.iter().zip(&self.recipes) {
            affine.constant[axis] += coefficient * recipe[0];
            for (&feature, multiple) in self.features.iter().zip(&recipe[1..]) {
                affine.slopes[feature][axis] += coefficient * multiple;
            }
        }
    }
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

/// Draws each slope towards its mean over a parameter's elements, as far as noise explains their
/// scatter (James and Stein, 1961). Thousands of small errors would otherwise add up to a large one.
pub fn pooled(mut regressions: Vec<Regression>) -> Vec<Regression> {
    let count = regressions.len() as f64;
    let noise = regressions.iter().map(|own| own.noise).sum::<f64>() / count;
    for term in 1..regressions[0].coefficients.len() {
        let all = || regressions.iter().map(|own| own.coefficients[term]);
        let mean = all().sum::<f64>() / count;
        let signal = (all().map(|x| (x - mean).powi(2)).sum::<f64>() / count - noise).max(0.0);
        for Regression { coefficients, noise } in &mut regressions {
            let doubt = *noise / (*noise + signal).max(f64::MIN_POSITIVE);
            coefficients[term] -= doubt * (coefficients[term] - mean);
        }
    }
    regressions
}
