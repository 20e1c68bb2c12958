//! The chain rule through a transformation: from slopes over points to slopes over positions.

use super::features::Features;
use super::marginal::{Marginal, slope};
use super::transformation::{
    Conditional, MAX_LOG_SCALE, Parent, SCALE_TERMS, SHIFT_TERMS, Spline, Transformation,
    scale_basis,
};
use super::wrap;
use crate::numeric::simd::layout::lanes;
use crate::numeric::simd::{BLOCK, Block, Real, vectorize};

impl Transformation {
    /// Turns the slopes of a function at some points into those over their positions, and adds
    /// `power` times the slopes of the log Jacobian. The points are left in disorder.
    pub fn pull_back<T: Real>(&self, points: &mut [Block<T>], slopes: &mut [Block<T>], power: T) {
        let mut known = Features::default();
        self.conditionals
            .iter()
            .rev()
            .for_each(|step| step.pull_back(points, slopes, &mut known, power));
        for step in &self.marginals {
            step.pull_back(&points[step.axis], &mut slopes[step.axis], power);
        }
    }
}

impl Conditional {
    /// Undoes it too, as the steps before it need.
    fn pull_back<T: Real>(
        &self,
        values: &mut [Block<T>],
        slopes: &mut [Block<T>],
        known: &mut Features<T>,
        power: T,
    ) {
        vectorize(
            #[inline(always)]
            || {
                let ([shift, mut by_log_scale], limit) =
                    (self.place(values, known), T::from_f64(MAX_LOG_SCALE));
                let by_shift = slopes[self.child];
                let (child, slope) = (&mut values[self.child], &mut slopes[self.child]);
                for lane in 0..BLOCK {
                    let rest = child[lane] - shift[lane];
                    child[lane] = T::select(self.winds, wrap(rest), rest);
                }
                if !self.only_shifts() {
                    for lane in 0..BLOCK {
                        let scale = limit.smaller((-limit).larger(by_log_scale[lane])).exp();
                        by_log_scale[lane] = by_shift[lane].mul_add(child[lane], power);
                        (child[lane], slope[lane]) = (child[lane] / scale, slope[lane] * scale);
                    }
                }
                for parent in &self.parents {
                    parent.pull_back(
                        known.of(parent, values),
                        [&by_shift, &by_log_scale],
                        &mut slopes[parent.axis],
                    );
                }
            },
        );
    }
}

impl Parent {
    /// Given the slopes by the child's shift and by its log scale.
    #[inline(always)]
    fn pull_back<T: Real>(
        &self,
        [first, second, first_rate, second_rate]: [&Block<T>; 4],
        pulls: [&Block<T>; 2],
        out: &mut Block<T>,
    ) {
        match self.shift.is_linear() {
            true => self.shift.add_slope(|_| [T::ONE], [first, first_rate, pulls[0]], out),
            false => self.shift.add_slope(shift_slopes, [first, first_rate, pulls[0]], out),
        }
        if !self.log_scale.is_zero() {
            self.log_scale.add_slope(scale_slopes, [second, second_rate, pulls[1]], out);
        }
    }
}

impl<const TERMS: usize> Spline<TERMS> {
    /// Adds `pull` times its slope by the parent, given the slopes of its first terms.
    #[inline(always)]
    fn add_slope<T: Real, const USED: usize>(
        &self,
        slopes: impl Fn(T) -> [T; USED],
        [features, rate, pull]: [&Block<T>; 3],
        out: &mut Block<T>,
    ) {
        let (centre, sharpness) = (T::from_f64(self.centre), T::from_f64(self.sharpness));
        let coefficients =
            self.coefficients.map(|coefficient| T::from_f64(coefficient * self.sharpness));
        for lane in 0..BLOCK {
            let (terms, mut slope) = (slopes((features[lane] - centre) * sharpness), T::ZERO);
            for term in 0..USED {
                slope = coefficients[term].mul_add(terms[term], slope);
            }
            out[lane] = (slope * rate[lane]).mul_add(pull[lane], out[lane]);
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
        let logs = Vec::from_iter(self.knots.windows(2).map(slope).map(libm::log));
        let bend = |piece: usize| match piece == 0 || piece + 1 == logs.len() {
            true => 0.0,
            false => {
                0.5 * (logs[piece + 1] - logs[piece - 1])
                    / (self.knots[piece + 1][0] - self.knots[piece][0])
            }
        };
        (0..logs.len()).map(bend).collect()
    }

    fn pull_back<T: Real>(&self, images: &Block<T>, slopes: &mut Block<T>, power: T) {
        let piece =
            |(ends, bend): (&[[f64; 2]], f64)| [ends[0][1], slope(ends), bend].map(T::from_f64);
        let pieces = Vec::from_iter(self.knots.windows(2).zip(self.bends()).map(piece));
        let index = Self::locate(&pieces, images);
        *slopes = lanes(|lane| {
            let [_, slope, bend] = pieces[index[lane] as usize];
            slopes[lane] * slope + power * bend
        });
    }
}
