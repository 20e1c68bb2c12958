//! The chain rule through a transformation: from slopes over points to slopes over positions.

use super::marginal::Marginal;
use super::transformation::{
    Conditional, Edge, LOGIT_REACH, LOGIT_TERMS, MAX_LOG_SCALE, Parent, SCALE_TERMS, SHIFT_TERMS,
    Transformation, features, scale_basis,
};
use crate::numeric::simd::layout::lanes;
use crate::numeric::simd::{BLOCK, Block, Real, vectorize};

impl Transformation {
    /// Turns the slopes of a function at some points into those over their positions, and adds
    /// `power` times the slopes of the log Jacobian. The points are left in disorder.
    pub fn pull_back<T: Real>(&self, points: &mut [Block<T>], slopes: &mut [Block<T>], power: T) {
        self.conditionals.iter().rev().for_each(|step| step.pull_back(points, slopes, power));
        for step in &self.marginals {
            step.pull_back(&points[step.axis], &mut slopes[step.axis], power);
        }
    }
}

impl Conditional {
    /// Undoes it too, as the steps before it need.
    fn pull_back<T: Real>(&self, values: &mut [Block<T>], slopes: &mut [Block<T>], power: T) {
        vectorize(
            #[inline(always)]
            || {
                let ([shift, log_scale], limit) = (self.place(values), T::from_f64(MAX_LOG_SCALE));
                let (by_shift, mut by_log_scale) = (slopes[self.child], Block::splat(T::ZERO));
                let (child, slope) = (&mut values[self.child], &mut slopes[self.child]);
                for lane in 0..BLOCK {
                    let scale = limit.smaller((-limit).larger(log_scale[lane])).exp();
                    let offset = child[lane] - shift[lane];
                    by_log_scale[lane] = by_shift[lane].mul_add(offset, power);
                    (child[lane], slope[lane]) = (offset / scale, slope[lane] * scale);
                }
                for parent in &self.parents {
                    let pulls = [&by_shift, &by_log_scale];
                    parent.pull_back(&values[parent.axis], pulls, &mut slopes[parent.axis]);
                }
            },
        );
    }
}

impl Parent {
    /// Given the slopes by the child's shift and by its log scale.
    #[inline(always)]
    fn pull_back<T: Real>(&self, values: &Block<T>, pulls: [&Block<T>; 2], out: &mut Block<T>) {
        let [mut first, mut second] = [*values; 2];
        let [mut first_rate, mut second_rate] = [Block::splat(T::ONE); 2];
        if self.edge != Edge::Open {
            let (is_log, reach) = (self.edge == Edge::Log, T::from_f64(LOGIT_REACH));
            let [a, b, c] = [0, 1, 2].map(|n| T::from_f64((2 * n + 1) as f64 * LOGIT_TERMS[n]));
            for lane in 0..BLOCK {
                let (z, [quantile, log]) = (values[lane], features(values[lane], Edge::Probit));
                let steepness = c.mul_add(z * z, b).mul_add(z * z, a);
                let rate = T::select(z.abs() < reach, (T::ONE - quantile) * steepness, T::ZERO);
                (first[lane], first_rate[lane]) = (quantile, quantile * rate);
                second[lane] = T::select(is_log, z, log);
                second_rate[lane] = T::select(is_log, T::ONE, rate);
            }
        }
        let mut slope = Block::splat(T::ZERO);
        if self.shift.is_linear() {
            self.shift.add(|_| [T::ONE], &first, &mut slope);
        } else {
            self.shift.add(shift_slopes, &first, &mut slope);
        }
        let sharpness = T::from_f64(self.shift.sharpness);
        for lane in 0..BLOCK {
            out[lane] += pulls[0][lane] * slope[lane] * sharpness * first_rate[lane];
        }
        if !self.log_scale.is_zero() {
            slope.fill(T::ZERO);
            self.log_scale.add(scale_slopes, &second, &mut slope);
            let sharpness = T::from_f64(self.log_scale.sharpness);
            for lane in 0..BLOCK {
                out[lane] += pulls[1][lane] * slope[lane] * sharpness * second_rate[lane];
            }
        }
    }
}

#[inline(always)]
fn shift_slopes<T: Real>(t: T) -> [T; SHIFT_TERMS] {
    let [_, size, above, below] = scale_basis(t);
    [T::ONE, t + t, size + size, above + above, below + below]
}

#[inline(always)]
fn scale_slopes<T: Real>(t: T) -> [T; SCALE_TERMS] {
    let step = |holds| T::select(holds, T::ONE, T::ZERO);
    [T::ONE, T::ONE.copysign(t), step(t > T::ONE), step(t < -T::ONE)]
}

impl Marginal {
    /// For each piece, how fast the log of the slope changes with the position. It really moves in
    /// steps at the knots, which a trajectory would not feel.
    fn bends(&self) -> Vec<f64> {
        let log_slope = |ends: &[[f64; 2]]| libm::log((ends[1][1] - ends[0][1]) / (ends[1][0] - ends[0][0]));
        let logs = Vec::from_iter(self.knots.windows(2).map(log_slope));
        let bend = |piece: usize| match piece == 0 || piece + 1 == logs.len() {
            true => 0.0,
            false => 0.5 * (logs[piece + 1] - logs[piece - 1]) / (self.knots[piece + 1][0] - self.knots[piece][0]),
        };
        (0..logs.len()).map(bend).collect()
    }

    fn pull_back<T: Real>(&self, images: &Block<T>, slopes: &mut Block<T>, power: T) {
        let piece = |(ends, bend): (&[[f64; 2]], f64)| {
            [ends[0][1], (ends[1][1] - ends[0][1]) / (ends[1][0] - ends[0][0]), bend].map(T::from_f64)
        };
        let pieces = Vec::from_iter(self.knots.windows(2).zip(self.bends()).map(piece));
        let index = Self::locate(&pieces, images);
        *slopes = lanes(|lane| {
            let [_, slope, bend] = pieces[index[lane] as usize];
            slopes[lane] * slope + power * bend
        });
    }
}
