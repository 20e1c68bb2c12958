//! What each operation means, in f64.

use super::program::{Binary, Fold, Unary};
use super::special::digamma;

/// A function of a few numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Unary(Unary),
    Binary(Binary),
    /// Of a condition and two alternatives.
    Select,
    /// Of two or more terms.
    LogSumExp,
    /// Its operand if that is above zero, or else NaN.
    Positive,
    /// A weight times a value; zero if the weight is, whatever the value.
    Weigh,
    /// Of a condition and a log density. Where the condition holds, NaN and +inf become −inf.
    Excuse,
}

impl Operation {
    #[inline(always)]
    pub fn apply(self, x: &[f64]) -> f64 {
        match self {
            Self::Unary(unary) => unary.apply(x[0]),
            Self::Binary(binary) => binary.apply(x[0], x[1]),
            Self::Select if x[0] != 0.0 => x[1],
            Self::Select => x[2],
            Self::LogSumExp => Fold::LogSumExp.apply(x),
            Self::Positive if x[0] > 0.0 => x[0],
            Self::Positive => f64::NAN,
            Self::Weigh if x[0] == 0.0 => 0.0,
            Self::Weigh => x[0] * x[1],
            Self::Excuse if x[0] == 0.0 || x[1] < f64::INFINITY => x[1],
            Self::Excuse => f64::NEG_INFINITY,
        }
    }
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Abs => x.abs(),
            Self::Sign if x == 0.0 => 0.0,
            Self::Sign => x.signum(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Expm1 => x.exp_m1(),
            Self::Log => x.ln(),
            Self::Log1p => x.ln_1p(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Arcsin => x.asin(),
            Self::Arccos => x.acos(),
            Self::Arctan => x.atan(),
            Self::Tanh => x.tanh(),
            Self::Erf => libm::erf(x),
            Self::Erfc => libm::erfc(x),
            Self::Lgamma => libm::lgamma(x),
            Self::Digamma => digamma(x),
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Remainder => match a % b {
                0.0 => 0f64.copysign(b),
                rest if (rest < 0.0) != (b < 0.0) => rest + b,
                rest => rest,
            },
            Self::Minimum | Self::Maximum if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Minimum => a.min(b),
            Self::Maximum => a.max(b),
            Self::Arctan2 => a.atan2(b),
            Self::Hypot => a.hypot(b),
            Self::Less => f64::from(a < b),
            Self::LessOrEqual => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
            Self::NotEqual => f64::from(a != b),
        }
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Less | Self::LessOrEqual | Self::Equal | Self::NotEqual)
    }
}

impl Fold {
    pub fn apply(self, terms: &[f64]) -> f64 {
        let chain = |step: Binary, start| terms.iter().fold(start, |a, &b| step.apply(a, b));
        match self {
            Self::Sum if terms.len() > 128 => {
                let (left, right) = terms.split_at(terms.len() / 2);
                self.apply(left) + self.apply(right)
            }
            Self::Sum => chain(Binary::Add, 0.0),
            Self::Product => chain(Binary::Multiply, 1.0),
            Self::Min => chain(Binary::Minimum, f64::INFINITY),
            Self::Max => chain(Binary::Maximum, f64::NEG_INFINITY),
            Self::LogSumExp => match Self::Max.apply(terms) {
                top if top.is_finite() => {
                    // Leaving the largest term out of the sum keeps the digits of tiny others.
                    let largest = terms.iter().position(|&term| term == top);
                    let others = terms.iter().enumerate().filter(|&(at, _)| Some(at) != largest);
                    top + others.map(|(_, term)| (term - top).exp()).sum::<f64>().ln_1p()
                }
                top => top,
            },
        }
    }
}
