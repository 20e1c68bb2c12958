//! Algorithm 3 written by hand for the built-in `mixture`: once plainly, once for speed.
//!
//! Both give what the crate's kernel gives: the count and mean of the accepted proposals, or else
//! the mean of them all weighted by the density.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use crate::simd::exponential::{exp_negative, ln_normal};
use crate::simd::horizontal::{dot, largest};
use crate::simd::{BLOCK, Block, Real, Stream, vectorize};

/// A component's log density is `height - u² - v²`, with u = a dx + b dy and v = c dy.
#[derive(Clone, Copy)]
struct Component {
    mean: [f32; 2],
    whitener: [f32; 3],
    height: f32,
}

impl Component {
    #[inline(always)]
    fn at(self, x: f32, y: f32, mul_add: impl Fn(f32, f32, f32) -> f32) -> f32 {
        let (dx, dy, [a, b, c]) = (x - self.mean[0], y - self.mean[1], self.whitener);
        let (u, v) = (mul_add(a, dx, b * dy), c * dy);
        mul_add(-u, u, mul_add(-v, v, self.height))
    }
}

#[derive(Clone, Copy)]
pub struct Mixture {
    components: [Component; 4],
    pub ceiling: f32,
}

/// One trajectory's proposals.
#[derive(Clone, Copy)]
pub struct Batch {
    pub centre: [f32; 2],
    pub spread: f32,
    pub key: u64,
    pub proposals: usize,
}

pub struct Denoised {
    pub accepted: u32,
    pub mean: [f32; 2],
}

/// Sums of ξ, with the sum of their weights last.
type Sums = [f32; 3];

impl Denoised {
    fn new(accepted: Sums, weighted: Sums) -> Self {
        let [x, y, total] = if accepted[2] > 0.0 { accepted } else { weighted };
        Self { accepted: accepted[2] as u32, mean: [x / total, y / total] }
    }
}

impl Mixture {
    pub fn new(ceiling: f32) -> Self {
        let component = |(weight, mean, variance, covariance): (f32, _, f32, f32)| {
            let determinant = variance * variance - covariance * covariance;
            let a = (0.5 * variance / determinant).sqrt();
            let whitener = [a, -a * covariance / variance, (0.5 / variance).sqrt()];
            let height = (weight / (std::f32::consts::TAU * determinant.sqrt())).ln();
            Component { mean, whitener, height }
        };
        let table = [
            (0.1, [0.0, 0.0], 1.0, 0.5),
            (0.2, [0.0, 11.0], 0.3, -0.2),
            (0.3, [9.0, 9.0], 1.0, 0.3),
            (0.4, [11.0, 0.0], 1.2, -1.0),
        ];
        Self { components: table.map(component), ceiling }
    }

    #[inline(always)]
    fn parts(&self, x: f32, y: f32, mul_add: impl Fn(f32, f32, f32) -> f32 + Copy) -> [f32; 4] {
        let [a, b, c, d] = self.components;
        [a.at(x, y, mul_add), b.at(x, y, mul_add), c.at(x, y, mul_add), d.at(x, y, mul_add)]
    }

    /// One proposal at a time, with `rand` and the standard library's maths.
    pub fn scalar(&self, Batch { centre, spread, key, proposals }: Batch) -> Denoised {
        let mut generator = Pcg64Mcg::seed_from_u64(key);
        let (mut accepted, mut weighted, mut highest) = ([0.0; 3], [0.0; 3], f32::MIN);
        for _ in 0..proposals {
            let noise: Sums =
                [generator.sample(StandardNormal), generator.sample(StandardNormal), 1.0];
            let (x, y) = (centre[0] + spread * noise[0], centre[1] + spread * noise[1]);
            let parts = self.parts(x, y, |a, b, c| a * b + c);
            let peak = parts.into_iter().fold(f32::MIN, f32::max);
            let value = peak + parts.iter().map(|part| (part - peak).exp()).sum::<f32>().ln();
            if generator.random::<f32>() < (value - self.ceiling).exp() {
                accepted = std::array::from_fn(|j| accepted[j] + noise[j]);
            } else if accepted[2] == 0.0 {
                if value > highest {
                    weighted = weighted.map(|sum| sum * (highest - value).exp());
                    highest = value;
                }
                let weight = (value - highest).exp();
                weighted = std::array::from_fn(|j| weighted[j] + weight * noise[j]);
            }
        }
        Denoised::new(accepted, weighted)
    }

    /// A few passes over each block of proposals, which must be a multiple of 16.
    pub fn vectorised(&self, Batch { centre, spread, key, proposals }: Batch) -> Denoised {
        let mut stream = Stream::new(key, 0);
        let mut blocks = [Block::splat(0f32); 5];
        let (mut accepted, mut weighted, mut highest) = ([0.0; 3], [0.0; 3], f32::MIN);
        for first in (0..proposals).step_by(BLOCK) {
            let lanes = (proposals - first).min(BLOCK);
            let [xi, eta, uniform, value, rest] =
                blocks.each_mut().map(|block| &mut block[..lanes]);
            stream.fill_normal(xi);
            stream.fill_normal(eta);
            stream.fill_uniform(uniform);
            vectorize(
                #[inline(always)]
                || {
                    self.log_density(centre, spread, [xi, eta], value, rest);
                    let before = highest;
                    highest = highest.max(largest(value));
                    let (top, chance) = (highest, Real::exp(highest - self.ceiling));
                    let mut count = 0;
                    for (value, uniform) in value.iter_mut().zip(uniform.iter_mut()) {
                        *value = exp_negative(*value - top);
                        let accepts = *uniform < *value * chance;
                        count += u32::from(accepts);
                        *uniform = f32::from(accepts);
                    }
                    if count > 0 {
                        add_weighted(&mut accepted, 1.0, uniform, xi, eta);
                    } else if accepted[2] == 0.0 {
                        add_weighted(&mut weighted, exp_negative(before - top), value, xi, eta);
                    }
                },
            );
        }
        Denoised::new(accepted, weighted)
    }

    /// The largest part needs no exponential, so three do for four components.
    #[inline(always)]
    fn log_density(
        self,
        centre: [f32; 2],
        spread: f32,
        [xi, eta]: [&[f32]; 2],
        value: &mut [f32],
        total: &mut [f32],
    ) {
        let lanes = value.len();
        let (xi, eta, total) = (&xi[..lanes], &eta[..lanes], &mut total[..lanes]);
        for i in 0..lanes {
            let (x, y) = (spread.mul_add(xi[i], centre[0]), spread.mul_add(eta[i], centre[1]));
            let [a, b, c, d] = self.parts(x, y, f32::mul_add);
            let (left, right) = (a.larger(b), c.larger(d));
            let peak = left.larger(right);
            value[i] = peak;
            total[i] = (1.0 + exp_negative(a.smaller(b) - peak))
                + (exp_negative(c.smaller(d) - peak) + exp_negative(left.smaller(right) - peak));
        }
        for (value, total) in value.iter_mut().zip(total) {
            *value += ln_normal(*total);
        }
    }
}

#[inline(always)]
fn add_weighted(sums: &mut Sums, keep: f32, weights: &[f32], xi: &[f32], eta: &[f32]) {
    for (sum, values) in sums.iter_mut().zip([xi, eta, &[1.0; BLOCK]]) {
        *sum = sum.mul_add(keep, dot(weights, values));
    }
}
