//! The reverse of a product of a data matrix with a vector. Row by row it would add to memory at
//! every element. Instead the rows' adjoints are kept, and each column takes one inner product.

use super::Reverser;
use crate::formula::builder::Builder;
use crate::formula::program::{
    ArrayId, Binary, CounterId, Expression, Fold, Index, Loop, Operand, Reduction, Statement,
};

/// Fewer rows gain nothing, and more would not stay in cache.
const ROWS: std::ops::RangeInclusive<u32> = 16..=1024;
const FEWEST_COLUMNS: u32 = 9;

/// `target[at] += Σ adjoints[row] × Data[matrix]`, with indices in the old counters.
pub struct Transposed {
    rows: (CounterId, u32),
    columns: (CounterId, u32),
    adjoints: ArrayId,
    matrix: Index,
    target: ArrayId,
    at: Index,
}

/// Whether nothing in a loop over rows needs the adjoints of what it only reads.
pub fn allows(rows: &Loop) -> bool {
    let only_computes = |statement: &Statement| match statement {
        Statement::Let(..) => true,
        Statement::Loop(inner) => inner.body.iter().all(|line| matches!(line, Statement::Let(..))),
        _ => false,
    };
    ROWS.contains(&rows.length) && rows.body.iter().all(only_computes)
}

impl Reverser {
    /// Whether this loop makes only such products, which are then left for later.
    pub(super) fn postpone(&mut self, columns: &Loop) -> bool {
        let (Some(_), &[rows], FEWEST_COLUMNS..) =
            (&self.transposed, &self.nest[..], columns.length)
        else {
            return false;
        };
        let factors =
            columns.reductions.iter().map(|reduction| self.factors(columns, reduction, rows.0));
        let Some(factors) = factors.collect::<Option<Vec<_>>>() else { return false };
        for (reduction, (matrix, target, at)) in columns.reductions.iter().zip(factors) {
            let Some(adjoint) = self.adjoints.remove(&reduction.result) else { continue };
            let adjoints = self.builder.array(rows.1 as usize);
            let index = self.index(&Index { strides: vec![(rows.0, 1)], ..Index::default() });
            self.builder.push(Statement::Store { array: adjoints, index, value: adjoint.value });
            let columns = (columns.counter, columns.length);
            self.transposed.iter_mut().for_each(|all| {
                all.push(Transposed {
                    rows,
                    columns,
                    adjoints,
                    matrix: matrix.clone(),
                    target,
                    at: at.clone(),
                })
            });
        }
        true
    }

    /// The data's index, and where the vector's adjoint goes.
    fn factors(
        &self,
        columns: &Loop,
        sum: &Reduction,
        row: CounterId,
    ) -> Option<(Index, ArrayId, Index)> {
        let definition = |operand: Operand| {
            columns.body.iter().find_map(|line| match line {
                Statement::Let(value, own) if operand == Operand::Value(*value) => Some(own),
                _ => None,
            })
        };
        let (Fold::Sum, &Expression::Binary(Binary::Multiply, a, b)) =
            (sum.fold, definition(sum.term)?)
        else {
            return None;
        };
        let (matrix, vector) = match (definition(a)?, definition(b)?) {
            (Expression::Data(matrix), vector) | (vector, Expression::Data(matrix)) => {
                (matrix, vector)
            }
            _ => return None,
        };
        let (target, at) = match vector {
            Expression::Input(at) => (self.gradient, at),
            Expression::Load(array, at) => (self.array_adjoints[array.0 as usize], at),
            _ => return None,
        };
        let is_plain = matrix.lookups.is_empty() && at.lookups.is_empty();
        let is_shared = at.strides.iter().all(|&(counter, _)| counter != row);
        (is_plain && is_shared).then(|| (matrix.clone(), target, at.clone()))
    }
}

impl Transposed {
    pub fn write(&self, builder: &mut Builder) {
        let (column, row) = (builder.open_loop(), builder.open_loop());
        let renamed = |old: &Index| {
            let stride = |&(own, stride): &(CounterId, i64)| {
                (if own == self.columns.0 { column } else { row }, stride)
            };
            Index { strides: old.strides.iter().map(stride).collect(), ..old.clone() }
        };
        let entry = builder.assign(Expression::Data(renamed(&self.matrix)));
        let along = Index { strides: vec![(row, 1)], ..Index::default() };
        let adjoint = builder.assign(Expression::Load(self.adjoints, along));
        let product = builder.binary(Binary::Multiply, entry, adjoint);
        let value = builder.close_loop(self.rows.1, &[(Fold::Sum, product)])[0];
        builder.push(Statement::Accumulate { array: self.target, index: renamed(&self.at), value });
        builder.close_loop(self.columns.1, &[]);
    }
}
