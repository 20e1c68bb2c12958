//! Log densities and log masses, for priors and for formulas alike.
//!
//! Each is −inf outside its support and NaN for invalid arguments.

use std::f64::consts::{FRAC_PI_2, LN_2, PI, TAU};

use super::program::{Binary, Unary};
use super::real::Real;
use super::special::{LOG_SQRT_TAU, log_i0};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Uniform,
    LogUniform,
    Normal,
    HalfNormal,
    Lognormal,
    Cauchy,
    HalfCauchy,
    StudentT,
    Laplace,
    Exponential,
    Gamma,
    InvGamma,
    Beta,
    Weibull,
    Rayleigh,
    Pareto,
    Logistic,
    VonMises,
    HalfStudentT,
    PowerLaw,
    Sine,
    Cosine,
}

/// Each family's name, and its arguments in Stan's order.
pub const FAMILIES: [(&str, Family, &[&str]); 22] = [
    ("uniform", Family::Uniform, &["low", "high"]),
    ("log_uniform", Family::LogUniform, &["low", "high"]),
    ("normal", Family::Normal, &["mean", "sd"]),
    ("half_normal", Family::HalfNormal, &["scale"]),
    ("lognormal", Family::Lognormal, &["log_mean", "log_sd"]),
    ("cauchy", Family::Cauchy, &["center", "scale"]),
    ("half_cauchy", Family::HalfCauchy, &["scale"]),
    ("student_t", Family::StudentT, &["degrees", "center", "scale"]),
    ("laplace", Family::Laplace, &["center", "scale"]),
    ("exponential", Family::Exponential, &["rate"]),
    ("gamma", Family::Gamma, &["shape", "rate"]),
    ("inv_gamma", Family::InvGamma, &["shape", "scale"]),
    ("beta", Family::Beta, &["a", "b"]),
    ("weibull", Family::Weibull, &["shape", "scale"]),
    ("rayleigh", Family::Rayleigh, &["scale"]),
    ("pareto", Family::Pareto, &["minimum", "shape"]),
    ("logistic", Family::Logistic, &["center", "scale"]),
    ("von_mises", Family::VonMises, &["center", "concentration"]),
    ("half_student_t", Family::HalfStudentT, &["degrees", "scale"]),
    ("power_law", Family::PowerLaw, &["exponent", "low", "high"]),
    ("sine", Family::Sine, &[]),
    ("cosine", Family::Cosine, &[]),
];

impl Family {
    pub fn log_density<R: Real>(self, x: R, arguments: &[R]) -> R {
        let none = [x.constant(0.0)];
        let arguments = if arguments.is_empty() { &none } else { arguments };
        self.log_kernel(x, arguments) + self.log_normalizer(arguments)
    }

    /// The terms without `x`. They are NaN exactly when an argument is invalid, so the test for
    /// that is made once for a sum over many `x`. A family with no arguments takes one, and ignores it.
    pub fn log_normalizer<R: Real>(self, arguments: &[R]) -> R {
        let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
        let log_scale = || last.positive().ln();
        match self {
            Self::Uniform => -(last - first).positive().ln(),
            Self::LogUniform => -(last.ln() - first.positive().ln()).positive().ln(),
            Self::Normal | Self::Lognormal => -log_scale() - LOG_SQRT_TAU,
            Self::HalfNormal => -log_scale() + (LN_2 - LOG_SQRT_TAU),
            Self::Cauchy => -log_scale() - PI.ln(),
            Self::HalfCauchy => -log_scale() + (LN_2 - PI.ln()),
            Self::StudentT => {
                let degrees = first.positive();
                let ratio = (degrees * 0.5 + 0.5).lgamma() - (degrees * 0.5).lgamma();
                ratio - (degrees * PI).ln() * 0.5 - log_scale()
            }
            Self::Laplace => -log_scale() - LN_2,
            Self::Exponential => log_scale(),
            Self::Gamma | Self::InvGamma => first * log_scale() - first.positive().lgamma(),
            Self::Beta => {
                (first + last).lgamma() - first.positive().lgamma() - last.positive().lgamma()
            }
            Self::Weibull => first.positive().ln() - log_scale(),
            Self::Rayleigh => log_scale() * -2.0,
            Self::Pareto => log_scale() + last * first.positive().ln(),
            Self::Logistic => -log_scale(),
            Self::VonMises => invalid_if(last.below(0.0)) - log_i0(last) - TAU.ln(),
            Self::HalfStudentT => Self::StudentT.log_normalizer(arguments) + LN_2,
            Self::PowerLaw => {
                let (power, span) = (first + 1.0, (last.ln() - arguments[1].ln()).positive());
                let end = power.above(0.0).select(last, arguments[1].positive());
                let share = -(-power.abs() * span).unary(Unary::Expm1) / power.abs();
                -(power * end.ln()) - power.select(share, span).ln()
            }
            Self::Sine | Self::Cosine => first.constant(-LN_2),
        }
    }

    /// The terms with `x`.
    pub fn log_kernel<R: Real>(self, x: R, arguments: &[R]) -> R {
        let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
        let standard = |deviation: R| deviation / last.positive();
        let not_positive = || x.binary(Binary::LessOrEqual, x.constant(0.0));
        let beyond_range = || x.less(first).or(last.less(x));
        match self {
            Self::Uniform => unless(beyond_range(), x * 0.0),
            Self::LogUniform => unless(beyond_range(), -x.ln()),
            Self::Normal => standard(x - first).square() * -0.5,
            Self::HalfNormal => unless(x.below(0.0), standard(x).square() * -0.5),
            Self::Lognormal => {
                unless(not_positive(), standard(x.ln() - first).square() * -0.5 - x.ln())
            }
            Self::Cauchy => -standard(x - first).square().ln_1p(),
            Self::HalfCauchy => unless(x.below(0.0), -standard(x).square().ln_1p()),
            Self::StudentT => {
                let degrees = first.positive();
                (standard(x - arguments[1]).square() / degrees).ln_1p() * (degrees + 1.0) * -0.5
            }
            Self::Laplace => -standard((x - first).abs()),
            Self::Exponential => unless(x.below(0.0), -last * x),
            Self::Gamma => unless(x.below(0.0), (first - 1.0).weigh(x.ln()) - last * x),
            Self::InvGamma => unless(not_positive(), -(first + 1.0) * x.ln() - last / x),
            Self::Beta => unless(
                x.below(0.0).or(x.above(1.0)),
                (first - 1.0).weigh(x.ln()) + (last - 1.0).weigh((-x).ln_1p()),
            ),
            Self::Weibull => {
                let log = standard(x).ln();
                unless(x.below(0.0), (first - 1.0).weigh(log) - (first * log).exp())
            }
            Self::Rayleigh => unless(x.below(0.0), x.ln() - standard(x).square() * 0.5),
            Self::Pareto => unless(x.less(first), -(last + 1.0) * x.ln()),
            Self::Logistic => {
                let distance = standard((x - first).abs());
                -distance - (-distance).exp().ln_1p() * 2.0
            }
            Self::VonMises => last * (x - first).unary(Unary::Cos),
            Self::HalfStudentT => {
                unless(x.below(0.0), Self::StudentT.log_kernel(x, &[first, x.constant(0.0), last]))
            }
            Self::PowerLaw => unless(x.less(arguments[1]).or(last.less(x)), first.weigh(x.ln())),
            Self::Sine => unless(x.below(0.0).or(x.above(PI)), x.unary(Unary::Sin).abs().ln()),
            Self::Cosine => unless(x.abs().above(FRAC_PI_2), x.unary(Unary::Cos).abs().ln()),
        }
    }
}

/// A mean that has overflowed gives −inf, not inf − inf. No finite one has a log over this.
fn log_of_mean<R: Real>(mean: R) -> R {
    mean.ln().binary(Binary::Minimum, mean.constant(710.0))
}

pub fn poisson<R: Real>(count: R, rate: R) -> R {
    let value = count.weigh(log_of_mean(rate)) - rate - (count + 1.0).lgamma();
    unless(not_a_count(count), value) + invalid_if(rate.below(0.0))
}

pub fn binomial<R: Real>(count: R, trials: R, chance: R) -> R {
    let rest = trials - count;
    let ways = (trials + 1.0).lgamma() - (count + 1.0).lgamma() - (rest + 1.0).lgamma();
    let value = ways + count.weigh(chance.ln()) + rest.weigh((-chance).ln_1p());
    unless(not_a_count(count).or(rest.below(0.0)), value)
        + invalid_if(not_a_count(trials))
        + invalid_if(chance.below(0.0).or(chance.above(1.0)))
}

pub fn poisson_log<R: Real>(count: R, log_rate: R) -> R {
    unless(not_a_count(count), count.weigh(log_rate) - log_rate.exp() - (count + 1.0).lgamma())
}

pub fn negative_binomial<R: Real>(count: R, mean: R, shape: R) -> R {
    let shape = shape.positive();
    let ways = (count + shape).lgamma() - shape.lgamma() - (count + 1.0).lgamma();
    let value =
        ways + count.weigh(log_of_mean(mean / shape)) - (count + shape) * (mean / shape).ln_1p();
    unless(not_a_count(count), value) + invalid_if(mean.below(0.0))
}

pub fn binomial_logit<R: Real>(count: R, trials: R, log_odds: R) -> R {
    let rest = trials - count;
    let ways = (trials + 1.0).lgamma() - (count + 1.0).lgamma() - (rest + 1.0).lgamma();
    let value = ways - count.weigh((-log_odds).softplus()) - rest.weigh(log_odds.softplus());
    unless(not_a_count(count).or(rest.below(0.0)), value) + invalid_if(not_a_count(trials))
}

pub fn bernoulli_logit<R: Real>(outcome: R, log_odds: R) -> R {
    let against = (outcome * -2.0 + 1.0) * log_odds;
    unless(not_a_count(outcome).or(outcome.above(1.0)), -against.log_add_exp(outcome.constant(0.0)))
}

fn not_a_count<R: Real>(x: R) -> R {
    x.below(0.0).or(x.unary(Unary::Floor).less(x))
}

pub fn unless<R: Real>(outside: R, value: R) -> R {
    outside.select(value.constant(f64::NEG_INFINITY), value)
}

pub fn invalid_if<R: Real>(condition: R) -> R {
    condition.select(condition.constant(f64::NAN), condition.constant(0.0))
}
