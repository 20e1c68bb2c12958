//! Rough costs, in simple operations.

use super::operation::Operation;
use super::program::{Binary, Expression, Fold, Program, Statement, Unary};

/// Of an exponential, a logarithm or a sine.
const ELEMENTARY: f64 = 8.0;

impl Program {
    /// About the number of simple operations in one evaluation.
    pub fn cost(&self) -> f64 {
        body_cost(&self.body)
    }
}

fn body_cost(body: &[Statement]) -> f64 {
    let cost = |statement: &Statement| match statement {
        Statement::Let(_, Expression::Unary(unary, _)) => Operation::Unary(*unary).cost(1),
        Statement::Let(_, Expression::Binary(binary, ..)) => Operation::Binary(*binary).cost(2),
        Statement::Let(_, Expression::LogSumExp(terms)) => Operation::LogSumExp.cost(terms.len()),
        Statement::Loop(each) => {
            let folds: f64 = each.reductions.iter().map(|reduction| reduction.fold.cost()).sum();
            f64::from(each.length) * (body_cost(&each.body) + folds)
        }
        _ => 1.0,
    };
    body.iter().map(cost).sum()
}

impl Operation {
    pub fn cost(self, operands: usize) -> f64 {
        use {Binary::*, Unary::*};
        match self {
            Self::Unary(Negate | Abs | Sign | Floor | Ceil) => 1.0,
            Self::Unary(Sqrt) | Self::Binary(Divide) => ELEMENTARY / 2.0,
            Self::Unary(Erf | Erfc | Lgamma | Digamma) | Self::Binary(Power | Arctan2) => {
                2.0 * ELEMENTARY
            }
            Self::Unary(_) | Self::Binary(Remainder | Hypot) => ELEMENTARY,
            Self::LogSumExp => operands as f64 * Fold::LogSumExp.cost() + ELEMENTARY,
            _ => 1.0,
        }
    }
}

impl Fold {
    /// For each term.
    pub fn cost(self) -> f64 {
        if self == Self::LogSumExp { ELEMENTARY + 3.0 } else { 1.0 }
    }
}
