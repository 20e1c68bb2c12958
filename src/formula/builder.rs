//! Writes a program statement by statement.

use super::program::{
    ArrayId, Binary, CounterId, Expression, Fold, Loop, Operand, Program, Reduction, Statement,
    Unary, ValueId,
};

/// Statements go to the innermost open loop.
pub struct Builder {
    pub program: Program,
    /// Each open loop's counter, with the body that surrounds the loop.
    open: Vec<(CounterId, Vec<Statement>)>,
}

impl Builder {
    pub fn new(dimension: usize, settings: usize) -> Self {
        let program = Program {
            dimension,
            settings,
            data: Vec::new(),
            lookups: Vec::new(),
            arrays: Vec::new(),
            values: 0,
            counters: 0,
            body: Vec::new(),
            result: Operand::Constant(0.0),
            offset: 0.0,
            gradient: None,
        };
        Self { program, open: Vec::new() }
    }

    fn fresh_value(&mut self) -> ValueId {
        self.program.values += 1;
        ValueId(self.program.values as u32 - 1)
    }

    pub fn array(&mut self, length: usize) -> ArrayId {
        self.program.arrays.push(length);
        ArrayId(self.program.arrays.len() as u32 - 1)
    }

    pub fn push(&mut self, statement: Statement) {
        self.program.body.push(statement);
    }

    pub fn assign(&mut self, expression: Expression) -> Operand {
        let value = self.fresh_value();
        self.push(Statement::Let(value, expression));
        Operand::Value(value)
    }

    pub fn unary(&mut self, unary: Unary, x: Operand) -> Operand {
        match x {
            Operand::Constant(x) => Operand::Constant(unary.apply(x)),
            _ => self.assign(Expression::Unary(unary, x)),
        }
    }

    pub fn binary(&mut self, binary: Binary, a: Operand, b: Operand) -> Operand {
        match (binary, a, b) {
            (_, Operand::Constant(a), Operand::Constant(b)) => {
                Operand::Constant(binary.apply(a, b))
            }
            (Binary::Multiply, Operand::Constant(1.0), x)
            | (Binary::Multiply, x, Operand::Constant(1.0)) => x,
            _ => self.assign(Expression::Binary(binary, a, b)),
        }
    }

    pub fn select(&mut self, condition: Operand, then: Operand, otherwise: Operand) -> Operand {
        match condition {
            Operand::Constant(0.0) => otherwise,
            Operand::Constant(_) => then,
            _ => self.assign(Expression::Select(condition, then, otherwise)),
        }
    }

    pub fn open_loop(&mut self) -> CounterId {
        let counter = CounterId(self.program.counters as u32);
        self.program.counters += 1;
        self.open.push((counter, std::mem::take(&mut self.program.body)));
        counter
    }

    /// Returns the result of each fold.
    pub fn close_loop(&mut self, length: u32, folds: &[(Fold, Operand)]) -> Vec<Operand> {
        let (counter, outer) = self.open.pop().expect("a loop is open");
        let body = std::mem::replace(&mut self.program.body, outer);
        let reduction = |&(fold, term)| Reduction { result: self.fresh_value(), fold, term };
        let reductions: Vec<_> = folds.iter().map(reduction).collect();
        let results = reductions.iter().map(|reduction| Operand::Value(reduction.result)).collect();
        self.push(Statement::Loop(Loop { counter, length, body, reductions }));
        results
    }
}
