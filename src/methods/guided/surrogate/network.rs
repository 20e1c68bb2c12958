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

/// One number for each unit, aligned so that no vector straddles two cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Units([f32; WIDTH]);

const ZEROS: Units = Units([0.0; WIDTH]);

pub struct Network {
    inputs: usize,
    /// What each input, and then each unit of each hidden layer but the last, gives the next layer. The
    /// last row is what the last layer gives the output.
    weights: Vec<Units>,
}

/// What one hidden layer made of each example of a batch.
#[derive(Clone)]
struct Layer {
    values: [Units; BATCH],
    slopes: [Units; BATCH],
}

impl Network {
    /// From examples of about unit scale, one row of `features` each. One feature should be constant.
    pub fn train(features: &[f32], targets: &[f32], steps: usize, mut generator: Pcg64) -> Self {
        let inputs = features.len() / targets.len();
        let mut first = |row: usize| {
            let scale = (if row < inputs { inputs } else { WIDTH } as f32).sqrt().recip();
            Units(std::array::from_fn(|_| scale * generator.sample::<f32, _>(StandardNormal)))
        };
        let weights = Vec::from_iter((0..=inputs + (DEPTH - 1) * WIDTH).map(&mut first));
        let [mut gradient, mut means, mut squares] = [(); 3].map(|()| vec![ZEROS; weights.len()]);
        let mut layers = vec![Layer { values: [ZEROS; BATCH], slopes: [ZEROS; BATCH] }; DEPTH];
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
                    network.differentiate(&batch, &mut layers, &mut gradient);
                    let rows = network.weights.iter_mut().zip(&gradient);
                    for ((Units(weight), Units(slope)), (Units(mean), Units(square))) in
                        rows.zip(means.iter_mut().zip(&mut squares))
                    {
                        for unit in 0..WIDTH {
                            mean[unit] += RENEWAL.0 * (slope[unit] - mean[unit]);
                            square[unit] += RENEWAL.1 * (slope[unit] * slope[unit] - square[unit]);
                            let change = stride * mean[unit] / (square[unit].sqrt() + 1e-8);
                            weight[unit] = kept * weight[unit] - change;
                        }
                    }
                },
            );
        }
        network
    }

    pub fn predict(&self, features: &[f32]) -> f32 {
        vectorize(
            #[inline(always)]
            || {
                let mut values = self.activate(0, features).0;
                for layer in 1..DEPTH {
                    values = self.activate(layer, &values.0).0;
                }
                dot(&values.0, &self.output().0)
            },
        )
    }

    /// The place in `weights` of what feeds a hidden layer.
    #[inline(always)]
    fn rows(&self, layer: usize) -> std::ops::Range<usize> {
        match layer {
            0 => 0..self.inputs,
            _ => self.inputs + (layer - 1) * WIDTH..self.inputs + layer * WIDTH,
        }
    }

    #[inline(always)]
    fn output(&self) -> &Units {
        &self.weights[self.weights.len() - 1]
    }

    /// A layer's values from those `before` it, and their slopes.
    #[inline(always)]
    fn activate(&self, layer: usize, before: &[f32]) -> (Units, Units) {
        let Units(sums) = combine(before.iter().copied().zip(&self.weights[self.rows(layer)]));
        let (mut values, mut slopes) = (ZEROS, ZEROS);
        // Squareplus (Barron, 2021): a smooth ramp that takes no exponential.
        for (unit, sum) in sums.into_iter().enumerate() {
            let (root, is_bias) = (sum.mul_add(sum, 1.0).sqrt(), unit == WIDTH - 1);
            values.0[unit] = if is_bias { 1.0 } else { 0.5 * (sum + root - 1.0) };
            slopes.0[unit] = if is_bias { 0.0 } else { 0.5 + 0.5 * sum / root };
        }
        (values, slopes)
    }

    /// The gradient of the batch's loss, by back-propagation. It goes a layer at a time, whose weights then
    /// stay in the cache.
    #[inline(always)]
    fn differentiate(
        &self,
        batch: &[(&[f32], f32); BATCH],
        layers: &mut [Layer],
        gradient: &mut [Units],
    ) {
        for layer in 0..DEPTH {
            for (example, &(features, _)) in batch.iter().enumerate() {
                let before =
                    if layer == 0 { features } else { &layers[layer - 1].values[example].0 };
                (layers[layer].values[example], layers[layer].slopes[example]) =
                    self.activate(layer, before);
            }
        }
        let (last, mut pulls, mut misses) =
            (&layers[DEPTH - 1].values, [ZEROS; BATCH], [0.0; BATCH]);
        for (example, &(_, target)) in batch.iter().enumerate() {
            let miss = dot(&last[example].0, &self.output().0) - target;
            misses[example] = miss / (miss * miss + OUTLYING * OUTLYING).sqrt();
            pulls[example] = combine([(misses[example], self.output())]);
        }
        gradient[self.weights.len() - 1] = combine(misses.into_iter().zip(last));
        for layer in (0..DEPTH).rev() {
            for (Units(pull), Units(slopes)) in pulls.iter_mut().zip(&layers[layer].slopes) {
                pull.iter_mut().zip(slopes).for_each(|(pull, slope)| *pull *= slope);
            }
            for (from, row) in gradient[self.rows(layer)].iter_mut().enumerate() {
                *row = match layer {
                    0 => combine(batch.iter().map(|(features, _)| features[from]).zip(&pulls)),
                    _ => {
                        combine(layers[layer - 1].values.iter().map(|own| own.0[from]).zip(&pulls))
                    }
                };
            }
            if layer > 0 {
                let mut transposed = [ZEROS; WIDTH];
                for (from, row) in self.weights[self.rows(layer)].iter().enumerate().take(WIDTH) {
                    (0..WIDTH).for_each(|to| transposed[to].0[from] = row.0[to]);
                }
                for pull in &mut pulls {
                    *pull = combine(pull.0.iter().copied().zip(&transposed));
                }
            }
        }
    }
}

/// The sum of rows, each times its factor.
#[inline(always)]
fn combine<'a>(terms: impl IntoIterator<Item = (f32, &'a Units)>) -> Units {
    let mut sums = [0.0; WIDTH];
    for (factor, Units(row)) in terms {
        for unit in 0..WIDTH {
            sums[unit] = factor.mul_add(row[unit], sums[unit]);
        }
    }
    Units(sums)
}
