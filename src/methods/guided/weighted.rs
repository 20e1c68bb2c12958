//! Independent weighted particles from the bridge, and the evidence that they give.

use rand::RngExt;
use rand_pcg::Pcg64;

use crate::backend::walk::Particles;
use crate::numeric::weights::{self, relative};

/// Particles lighter than this share of the mean are thinned by Russian roulette, which bounds
/// memory and adds no bias.
const ROULETTE: f64 = 0.25;

#[derive(Clone)]
pub struct WeightedSample {
    /// Their log weights are of the whole density, copies of the domain included.
    pub particles: Particles,
    /// With those of no weight.
    pub drawn: f64,
    /// Whether some of their log densities are a surrogate's.
    pub is_emulated: bool,
    /// Whether some were picked by a surrogate, so that their weights are not those of their paths.
    pub is_screened: bool,
    /// The variance of the sum of the weights, over the squared mean, that they do not show.
    hidden_variance: f64,
    /// The logs of the sum of the weights, and of their squares.
    log_sum: f64,
    log_squares: f64,
}

impl Default for WeightedSample {
    fn default() -> Self {
        let none = f64::NEG_INFINITY;
        Self {
            particles: Particles::default(),
            drawn: 0.0,
            is_emulated: false,
            is_screened: false,
            hidden_variance: 0.0,
            log_sum: none,
            log_squares: none,
        }
    }
}

fn log_add(a: f64, b: f64) -> f64 {
    weights::normalise(&[a, b]).1
}

impl WeightedSample {
    /// Adds what is left of `drawn` particles.
    pub fn add(&mut self, mut batch: Particles, drawn: usize, generator: &mut Pcg64) {
        let (weights, top) = relative(&batch.log_weight);
        let (sum, squares) =
            weights.iter().fold((0.0, 0.0), |sums, w| (sums.0 + w, sums.1 + w * w));
        self.drawn += drawn as f64;
        if sum == 0.0 {
            return;
        }
        self.log_sum = log_add(self.log_sum, top + libm::log(sum));
        self.log_squares = log_add(self.log_squares, 2.0 * top + libm::log(squares));
        // One huge weight must not thin all the others, so the level ignores the largest.
        let capped = weights::truncated(weights.clone());
        let level = ROULETTE * capped.iter().sum::<f64>() / drawn as f64;
        let rows = Vec::from_iter((0..batch.len()).filter(|&row| {
            weights[row] >= level || weights[row] > level * generator.random::<f64>()
        }));
        let floor = top + libm::log(level);
        batch.log_weight.iter_mut().for_each(|log_weight| *log_weight = log_weight.max(floor));
        batch.keep(&rows);
        self.particles.append(batch);
    }

    /// For a screened batch of `drawn` particles whose mean weight has this much more relative variance.
    pub fn note_screening(&mut self, variance: f64, drawn: usize) {
        self.is_screened = true;
        self.hidden_variance += variance * (drawn as f64).powi(2);
    }

    pub fn log_z(&self) -> f64 {
        self.log_sum - libm::log(self.drawn)
    }

    /// Kish's.
    pub fn effective_size(&self) -> f64 {
        if self.particles.is_empty() {
            0.0
        } else {
            libm::exp(2.0 * self.log_sum - self.log_squares)
        }
    }

    pub fn efficiency(&self) -> f64 {
        self.effective_size() / self.drawn.max(1.0)
    }

    /// With the largest weights capped.
    pub fn bulk_efficiency(&self) -> f64 {
        weights::effective_size(&weights::truncated(self.particles.weights())) / self.drawn.max(1.0)
    }

    /// The share of the weight that capping the largest takes off.
    pub fn capped_share(&self) -> f64 {
        1.0 - weights::truncated(self.particles.weights()).iter().sum::<f64>()
    }

    /// With the largest weights capped, so a little low, but not thrown by one of them.
    pub fn bulk_log_z(&self) -> f64 {
        self.log_z() + libm::log1p(-self.capped_share())
    }

    /// The effective size for the mean of a coordinate, along the one that has least. It is under
    /// Kish's where the heavy particles lie far out.
    pub fn least_size(&self) -> f64 {
        let squares = Vec::from_iter(self.particles.weights().iter().map(|weight| weight * weight));
        self.particles.spreads_under(&squares).into_iter().fold(0.0, f64::max).recip()
    }

    /// How much the variance of a mean of `n` resampled draws would exceed that of independent ones, for
    /// the worst coordinate, were the sample `growth` times as large. The excess is that of the repeats.
    pub fn excess_variance(&self, n: usize, growth: f64) -> f64 {
        let pairs = |weight: &f64| {
            let due = n as f64 * weight / growth;
            due.floor() * (2.0 * due - due.floor() - 1.0) * growth / n as f64
        };
        let emphasis = Vec::from_iter(self.particles.weights().iter().map(pairs));
        self.particles.spreads_under(&emphasis).into_iter().fold(0.0, f64::max)
    }

    pub fn log_z_error(&self) -> f64 {
        let shown = (self.effective_size().recip() - self.drawn.recip()).max(0.0);
        (shown + self.hidden_variance / self.drawn.max(1.0).powi(2)).sqrt()
    }

    /// Whether a few weights rule, so that the stated error is not to be trusted.
    pub fn is_uneven(&self) -> bool {
        let (shape, largest) = self.tail();
        shape > 0.7 && largest > 0.15
    }

    /// The tail shape k̂ of the weights (Vehtari and others, 2024), and the share of the sum of
    /// their squares that the largest has.
    pub fn tail(&self) -> (f64, f64) {
        let (mut weights, top) = relative(&self.particles.log_weight);
        let count = ((3.0 * self.drawn.sqrt()) as usize).min(weights.len() / 5);
        if count < weights.len() {
            weights.select_nth_unstable_by(count, |a, b| b.total_cmp(a));
        }
        weights.truncate(count);
        weights.sort_unstable_by(|a, b| b.total_cmp(a));
        (weights::pareto_shape(&weights), libm::exp(2.0 * top - self.log_squares))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// Half of the draws come in pairs from 50 particles, and the rest singly from the other 150.
    #[test]
    fn repeats_add_variance_until_the_sample_is_large_enough_to_have_none() {
        let mut particles = Particles::new([-1.0, 1.0].repeat(100), vec![0.0; 200]);
        particles.log_weight[..50].fill(3.0_f64.ln());
        let mut sample = WeightedSample::default();
        sample.add(particles, 200, &mut Pcg64::seed_from_u64(1));
        assert!((sample.excess_variance(200, 1.0) - 0.5).abs() < 1e-9);
        assert!(sample.excess_variance(200, 2.0) < 1e-9);
    }
}
