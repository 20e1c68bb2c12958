//! How each value of a program is used, which decides how freely it may be rewritten.

use crate::formula::primitive::Shows;
use crate::formula::program::{
    Binary, Expression, Fold, Loop, Operand, Program, Statement, Unary, ValueId,
};

/// What the users of a value can see of its rounding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rigour {
    /// A few ulp are no matter.
    #[default]
    Loose,
    /// The sign of a zero picks the sign of an infinity, as in `1 / (1 - p)`.
    SignedZero,
    /// The last bit picks a side of a jump, as in `floor(x / 49)`.
    Exact,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Squaring counts once.
    pub uses: u32,
    pub sine: bool,
    pub cosine: bool,
    pub rigour: Rigour,
    /// Whether more than arithmetic is done to it before it is squared, so that no sum of squares
    /// is linear in it.
    pub is_bent: bool,
}

pub struct Survey {
    values: Vec<Usage>,
    arrays: Vec<Rigour>,
}

impl Survey {
    pub fn of(program: &Program) -> Self {
        let mut survey = Self {
            values: vec![Usage::default(); program.values],
            arrays: vec![Rigour::Loose; program.arrays.len()],
        };
        survey.note(program.result, Rigour::Loose);
        survey.body(&program.body);
        survey
    }

    pub fn usage(&self, value: ValueId) -> Usage {
        self.values[value.0 as usize]
    }

    /// Backwards, so that every use of a value is seen before its definition.
    fn body(&mut self, body: &[Statement]) {
        for statement in body.iter().rev() {
            match statement {
                Statement::Let(value, expression) => {
                    self.expression(expression, self.usage(*value).rigour);
                    self.bend(expression, self.usage(*value).is_bent);
                }
                Statement::Store { array, value, .. }
                | Statement::Accumulate { array, value, .. } => {
                    if let Some(usage) = self.note(*value, self.arrays[array.0 as usize]) {
                        usage.is_bent = true;
                    }
                }
                Statement::Leave { condition, .. } => drop(self.note(*condition, Rigour::Exact)),
                Statement::Loop(Loop { body, reductions, .. }) => {
                    for reduction in reductions {
                        let rigour = match reduction.fold {
                            Fold::LogSumExp => Rigour::Loose,
                            _ => self.usage(reduction.result).rigour,
                        };
                        self.note(reduction.term, rigour);
                    }
                    self.body(body);
                }
            }
        }
    }

    fn expression(&mut self, expression: &Expression, rigour: Rigour) {
        match *expression {
            Expression::Input(_) | Expression::Setting(_) | Expression::Data(_) => {}
            Expression::Load(array, _) => {
                let stored = &mut self.arrays[array.0 as usize];
                *stored = rigour.max(*stored);
            }
            Expression::Unary(function, a) => {
                let rigour = asked(function.traits().shows[0], rigour);
                if let Some(usage) = self.note(a, rigour) {
                    usage.sine |= function == Unary::Sin;
                    usage.cosine |= function == Unary::Cos;
                }
            }
            Expression::Binary(Binary::Multiply, a, b) if a == b => {
                self.note(a, asked(Shows::Size, rigour));
            }
            // Rounding does not carry a number to infinity.
            Expression::Binary(function, a, b)
                if function.is_comparison() && [a, b].iter().any(is_infinite) =>
            {
                self.note(a, Rigour::Loose);
                self.note(b, Rigour::Loose);
            }
            Expression::Binary(function, a, b) => {
                let [left, right] = function.traits().shows.map(|shows| asked(shows, rigour));
                self.note(a, left);
                self.note(b, right);
            }
            Expression::Select(condition, then, otherwise) => {
                self.note(condition, Rigour::Exact);
                self.note(then, rigour);
                self.note(otherwise, rigour);
            }
            Expression::LogSumExp(ref terms) => {
                for &term in terms {
                    self.note(term, Rigour::Loose);
                }
            }
        }
    }

    fn bend(&mut self, expression: &Expression, is_bent: bool) {
        use Binary::{Add, Divide, Multiply, Subtract};
        let operands = match *expression {
            Expression::Binary(Multiply, a, b) if a == b => return,
            Expression::Binary(Add | Subtract | Multiply | Divide, ..)
            | Expression::Unary(Unary::Negate, _)
                if !is_bent =>
            {
                return;
            }
            _ => expression.operands(),
        };
        for operand in operands {
            if let Operand::Value(value) = operand {
                self.values[value.0 as usize].is_bent = true;
            }
        }
    }

    fn note(&mut self, operand: Operand, rigour: Rigour) -> Option<&mut Usage> {
        let Operand::Value(value) = operand else { return None };
        let usage = &mut self.values[value.0 as usize];
        usage.uses += 1;
        usage.rigour = usage.rigour.max(rigour);
        Some(usage)
    }
}

/// What is asked of an operand, when `rigour` is asked of the result.
fn asked(shows: Shows, rigour: Rigour) -> Rigour {
    match shows {
        Shows::Nothing => Rigour::Loose,
        Shows::Sign => rigour.min(Rigour::SignedZero),
        Shows::Size if rigour == Rigour::SignedZero => Rigour::Loose,
        Shows::Size | Shows::All => rigour,
        Shows::Pole => rigour.max(Rigour::SignedZero),
        Shows::Jump => Rigour::Exact,
    }
}

fn is_infinite(operand: &Operand) -> bool {
    matches!(operand, Operand::Constant(value) if value.is_infinite())
}
