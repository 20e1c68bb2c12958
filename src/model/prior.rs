//! A named prior, in the user's units and on the latent line.

use std::f64::consts::{FRAC_PI_2, LN_2, PI};

use super::transform::{Curve, Transform, log_cosh, log_normal, probit, tail};
use crate::formula::distribution::Family;
use crate::formula::program::Unary;
use crate::formula::real::Real;
use crate::formula::special::{LOG_SQRT_TAU, digamma, trigamma};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prior {
    pub family: Family,
    /// The first, second and last argument, however many there are: `[a, a, a]`, `[a, b, b]`.
    pub arguments: [f64; 3],
    log_normalizer: f64,
}

impl Prior {
    /// The arguments must be valid.
    pub fn new(family: Family, given: &[f64]) -> Self {
        let arguments = [0, 1, 2].map(|at: usize| given[at.min(given.len() - 1)]);
        Self { family, arguments, log_normalizer: family.log_normalizer(given) }
    }

    pub fn support(&self) -> (f64, f64) {
        use Family::*;
        match self.family {
            Uniform | LogUniform => (self.arguments[0], self.arguments[1]),
            Beta => (0.0, 1.0),
            Normal | Cauchy | StudentT | Laplace => (f64::NEG_INFINITY, f64::INFINITY),
            HalfNormal | Lognormal | HalfCauchy | Exponential | Gamma | InvGamma => {
                (0.0, f64::INFINITY)
            }
        }
    }

    pub fn log_density<R: Real>(&self, x: R) -> R {
        self.family.log_kernel(x, &self.arguments.map(|a| x.constant(a))) + self.log_normalizer
    }

    /// A map under which the prior has a mean near 0 and a standard deviation near 1.
    pub fn transform(&self) -> Transform {
        let [first, second, last] = self.arguments;
        let line = |shift, rate| Transform { shift, rate, curve: Curve::Line };
        let ray = |shift, rate| Transform {
            shift,
            rate,
            curve: Curve::Ray { edge: 0.0, direction: 1.0 },
        };
        let student = |degrees: f64, center| Transform {
            shift: 0.0,
            rate: (0.5 * trigamma(0.5 * degrees)).sqrt(),
            curve: Curve::Sinh { center, scale: last * degrees.sqrt() },
        };
        // The log of a gamma variate has the mean digamma(shape) and the variance trigamma(shape).
        match self.family {
            Family::Uniform => Transform::standard(Curve::Interval { low: first, high: last }),
            Family::LogUniform => {
                Transform::standard(Curve::LogInterval { low: first.ln(), high: last.ln() })
            }
            Family::Normal => line(first, last),
            Family::Laplace => line(first, last * 2f64.sqrt()),
            Family::Cauchy => student(1.0, first),
            Family::StudentT => student(first, second),
            Family::Lognormal => ray(first, last),
            Family::HalfNormal => {
                ray(last.ln() + 0.5 * (digamma(0.5) + LN_2), 0.5 * trigamma(0.5).sqrt())
            }
            Family::HalfCauchy => ray(last.ln(), FRAC_PI_2),
            Family::Exponential => ray(digamma(1.0) - last.ln(), trigamma(1.0).sqrt()),
            Family::Gamma => ray(digamma(first) - last.ln(), trigamma(first).sqrt()),
            Family::InvGamma => ray(last.ln() - digamma(first), trigamma(first).sqrt()),
            Family::Beta => {
                let logit_mean = digamma(first) - digamma(last);
                let logit_sd = (trigamma(first) + trigamma(last)).sqrt();
                let [low, high] =
                    [-logit_sd, logit_sd].map(|side| probit_of_logit(logit_mean + side));
                let curve = Curve::Interval { low: 0.0, high: 1.0 };
                Transform { shift: 0.5 * (low + high), rate: 0.5 * (high - low), curve }
            }
        }
    }

    /// The log density of `z` under [`Self::transform`], in forms that never pass through `x`
    /// and so stay exact where `x` rounds to a bound.
    pub fn latent_log_density<R: Real>(&self, transform: &Transform, z: R) -> R {
        let [first, _, last] = self.arguments;
        let from = |origin: f64| z * transform.rate + (transform.shift - origin);
        // Of the log of a gamma variate, less the log of its mean.
        let log_gamma = |shape: f64, w: R| {
            (w - w.unary(Unary::Expm1)) * shape + (shape * (shape.ln() - 1.0) - libm::lgamma(shape))
        };
        let of_inner = match self.family {
            Family::Uniform | Family::LogUniform | Family::Normal | Family::Lognormal => {
                return log_normal(z);
            }
            Family::Laplace => -(from(first) / last).abs() + self.log_normalizer,
            Family::Cauchy => -log_cosh(from(0.0)) - PI.ln(),
            Family::HalfCauchy => -log_cosh(from(last.ln())) - PI.ln(),
            Family::StudentT => {
                log_cosh(from(0.0)) * -first + (self.log_normalizer + (last * first.sqrt()).ln())
            }
            Family::HalfNormal => log_gamma(0.5, from(last.ln()) * 2.0) + LN_2,
            Family::Exponential => log_gamma(1.0, from(-last.ln())),
            Family::Gamma => log_gamma(first, from(first.ln() - last.ln())),
            Family::InvGamma => log_gamma(first, -from(last.ln() - first.ln())),
            Family::Beta => {
                let u = transform.inner(z);
                let (near, far) = (log_tail(u), (-tail(u)).ln_1p());
                let [of_x, of_rest] =
                    [(near, far), (far, near)].map(|(a, b)| u.below(0.0).select(a, b));
                z.constant(first - 1.0).weigh(of_x)
                    + z.constant(last - 1.0).weigh(of_rest)
                    + log_normal(u)
                    + self.log_normalizer
            }
        };
        of_inner + transform.rate.ln()
    }
}

fn probit_of_logit(logit: f64) -> f64 {
    match logit.abs() {
        ..600.0 => probit(logit.exp(), 1.0),
        far => (2.0 * far).sqrt().copysign(logit),
    }
}

/// `log Φ(-|u|)`, by its asymptotic series where the tail would underflow in f32.
fn log_tail<R: Real>(u: R) -> R {
    let r = u.constant(1.0) / u.square();
    let series = r * (r * (r * (r * (r * -945.0 + 105.0) - 15.0) + 3.0) - 1.0) + 1.0;
    let far = (series / u.abs()).ln() - u.square() * 0.5 - LOG_SQRT_TAU;
    u.abs().below(12.0).select(tail(u).ln(), far)
}
