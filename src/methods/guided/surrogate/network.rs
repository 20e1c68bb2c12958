//! A small neural network for regression, trained by Adam with decoupled weight decay (Kingma and Ba,
//! 2015; Loshchilov and Hutter, 2019). Its sums run in a fixed order, so a seed gives the same bits anywhere.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use crate::numeric::simd::horizontal::dot;
use crate::numeric::simd::vectorize;

/// The units of a layer, which just fit in the registers of AVX2. The last is always 1, for the bias.
const WIDTH: usize = 64;
/// Hidden layers. Two predict as well from a few thousand values, and three go on gaining from more.
const DEPTH: usize = 3;
/// The examples of one step.
pub const BATCH: usize = 64;
/// The highest rate, which is reached after so many steps and falls to nothing by the last.
const RATE: f32 = 0.015;
const WARM_UP: f32 = 100.0;
/// Less lets it learn the examples by heart, and costs a fifth in error on fresh points.
const DECAY: f32 = 0.04;
/// How much of each step goes into the running means of the gradient and of its square.
const RENEWAL: (f32, f32) = (0.1, 0.01);
/// The miss past which the loss grows linearly, so that a jump does not bend the fit around it.
const OUTLYING: f32 = 0.05;

/// One number for each unit.
type Units = [f32; WIDTH];

pub struct Network {
    inputs: usize,
    /// What each input, and then each unit of each hidden layer but the last, gives the next layer. The
    /// last row is what the last layer gives the output.
    weights: Vec<Units>,
}

/// What each hidden layer made of one example.
#[derive(Clone, Copy)]
struct Pass {
    values: [Units; DEPTH],
    slopes: [Units; DEPTH],
}

impl Network {
    /// From examples of about unit scale, one row of `features` each. One feature should be constant.
    pub fn train(features: &[f32], targets: &[f32], steps: usize, mut generator: Pcg64) -> Self {
        let inputs = features.len() / targets.len();
        let mut first = |row: usize| {
            let scale = (if row < inputs { inputs } else { WIDTH } as f32).sqrt().recip();
            std::array::from_fn(|_| scale * generator.sample::<f32, _>(StandardNormal))
        };
        let weights = Vec::from_iter((0..=inputs + (DEPTH - 1) * WIDTH).map(&mut first));
        let [mut gradient, mut mean, mut square] =
            [(); 3].map(|()| vec![[0.0; WIDTH]; weights.len()]);
        let (mut network, mut unrenewed) = (Self { inputs, weights }, 1.0);
        for step in 0..steps {
            let batch = [(); BATCH].map(|()| generator.random_range(0..targets.len()));
            let batch = batch.map(|row| (&features[row * inputs..][..inputs], targets[row]));
            let rate = RATE * (step as f32 / WARM_UP).min(1.0) * (1.0 - step as f32 / steps as f32);
            unrenewed *= 1.0 - RENEWAL.1;
            let (kept, stride) = (1.0 - rate * DECAY, rate * (1.0 - unrenewed).sqrt());
            vectorize(
                #[inline(always)]
                || {
                    network.differentiate(&batch, &mut gradient);
                    let means = mean.as_flattened_mut().iter_mut().zip(square.as_flattened_mut());
                    let weights = network.weights.as_flattened_mut().iter_mut();
                    for ((weight, slope), (mean, square)) in
                        weights.zip(gradient.as_flattened()).zip(means)
                    {
                        *mean += RENEWAL.0 * (slope - *mean);
                        *square += RENEWAL.1 * (slope * slope - *square);
                        *weight = kept * *weight - stride * *mean / (square.sqrt() + 1e-8);
                    }
                },
            );
        }
        network
    }

    pub fn predict(&self, features: &[f32]) -> f32 {
        vectorize(
            #[inline(always)]
            || self.forward(features, &mut Pass::EMPTY.clone()),
        )
    }

    /// The place in `weights` of what feeds a hidden layer, or the output after the last.
    #[inline(always)]
    fn rows(&self, layer: usize) -> std::ops::Range<usize> {
        match layer {
            0 => 0..self.inputs,
            _ => {
                self.inputs + (layer - 1) * WIDTH
                    ..self.weights.len().min(self.inputs + layer * WIDTH)
            }
        }
    }

    #[inline(always)]
    fn forward(&self, features: &[f32], pass: &mut Pass) -> f32 {
        for layer in 0..DEPTH {
            let before = if layer == 0 { features } else { &pass.values[layer - 1] };
            let sums = combine(before.iter().copied().zip(&self.weights[self.rows(layer)]));
            let (values, slopes) = (&mut pass.values[layer], &mut pass.slopes[layer]);
            // Squareplus (Barron, 2021): a smooth ramp that takes no exponential.
            for unit in 0..WIDTH {
                let root = sums[unit].mul_add(sums[unit], 1.0).sqrt();
                values[unit] = 0.5 * (sums[unit] + root - 1.0);
                slopes[unit] = 0.5 + 0.5 * sums[unit] / root;
            }
            (values[WIDTH - 1], slopes[WIDTH - 1]) = (1.0, 0.0);
        }
        dot(&pass.values[DEPTH - 1], &self.weights[self.rows(DEPTH).start])
    }

    /// The gradient of the batch's loss, by back-propagation.
    #[inline(always)]
    fn differentiate(&self, batch: &[(&[f32], f32); BATCH], gradient: &mut [Units]) {
        let (mut passes, mut pulls) = (vec![Pass::EMPTY; BATCH], [[0.0; WIDTH]; BATCH]);
        let (output, mut misses) = (self.rows(DEPTH).start, [0.0; BATCH]);
        for (example, &(features, target)) in batch.iter().enumerate() {
            let miss = self.forward(features, &mut passes[example]) - target;
            misses[example] = miss / (miss * miss + OUTLYING * OUTLYING).sqrt();
            pulls[example] = combine([(misses[example], &self.weights[output])]);
        }
        gradient[output] =
            combine(misses.into_iter().zip(passes.iter().map(|pass| &pass.values[DEPTH - 1])));
        for layer in (0..DEPTH).rev() {
            for (pull, pass) in pulls.iter_mut().zip(&passes) {
                pull.iter_mut().zip(&pass.slopes[layer]).for_each(|(pull, slope)| *pull *= slope);
            }
            for (from, row) in gradient[self.rows(layer)].iter_mut().enumerate() {
                let value = |example: usize| match layer {
                    0 => batch[example].0[from],
                    _ => passes[example].values[layer - 1][from],
                };
                *row = combine((0..BATCH).map(value).zip(&pulls));
            }
            if layer > 0 {
                let mut transposed = [[0.0; WIDTH]; WIDTH];
                for (from, row) in self.weights[self.rows(layer)].iter().enumerate().take(WIDTH) {
                    (0..WIDTH).for_each(|to| transposed[to][from] = row[to]);
                }
                for pull in &mut pulls {
                    *pull = combine(pull.iter().copied().zip(&transposed));
                }
            }
        }
    }
}

impl Pass {
    const EMPTY: Self = Self { values: [[0.0; WIDTH]; DEPTH], slopes: [[0.0; WIDTH]; DEPTH] };
}

/// The sum of rows, each times its factor.
#[inline(always)]
fn combine<'a>(terms: impl IntoIterator<Item = (f32, &'a Units)>) -> Units {
    let mut sums = [0.0; WIDTH];
    for (factor, row) in terms {
        for unit in 0..WIDTH {
            sums[unit] = factor.mul_add(row[unit], sums[unit]);
        }
    }
    sums
}
