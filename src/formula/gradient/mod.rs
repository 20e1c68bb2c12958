//! Reverse-mode differentiation, from program to program.
//!
//! The reverse of a loop runs each pass again and then goes back through it. Only loads from
//! arrays that change are recorded, since those cannot be made again, and only loops that store to
//! such arrays must run their passes backwards.

mod transpose;

use std::collections::{BTreeMap, BTreeSet};

use self::transpose::Transposed;
use crate::formula::builder::Builder;
use crate::formula::program::Binary::{self, Add, Divide, Equal, Less, Multiply, Subtract};
use crate::formula::program::Operand::{self, Constant};
use crate::formula::program::{
    ArrayId, CounterId, Expression, Fold, Index, Loop, Program, Reduction, Statement, Unary,
    ValueId,
};
use crate::formula::real::Real;

const ZERO: Operand = Constant(0.0);
const ONE: Operand = Constant(1.0);

/// The same program, which also fills [`Program::gradient`]. Each array of `program` that does
/// not change must be stored to before any of it is loaded, as lowering ensures.
pub fn with_gradient(mut program: Program) -> Program {
    let mut builder = Builder::new(program.dimension, program.settings);
    builder.program.arrays.clone_from(&program.arrays);
    let mut reverser = Reverser {
        gradient: cleared(&mut builder, program.dimension),
        array_adjoints: program
            .arrays
            .iter()
            .map(|&length| cleared(&mut builder, length))
            .collect(),
        builder,
        copies: vec![ZERO; program.values],
        active: vec![false; program.values],
        counters: vec![(CounterId(0), None); program.counters],
        adjoints: BTreeMap::new(),
        changing: program.changing.iter().copied().collect(),
        records: BTreeMap::new(),
        nest: Vec::new(),
        transposed: None,
        has_finite_data: program.data.iter().all(|x| x.is_finite()),
    };
    reverser.forward(&program.body, true);
    let result = reverser.copy(program.result);
    reverser
        .credit(finite_part(&program.body, program.result), Adjoint { value: ONE, masked: false });
    reverser.backward(&program.body);

    let (gradient, built) = (Some(reverser.gradient), reverser.builder.program);
    let (data, lookups) = (std::mem::take(&mut program.data), std::mem::take(&mut program.lookups));
    let mut program = Program { data, lookups, result, gradient, offset: program.offset, ..built };
    program.changing = reverser.changing.into_iter().collect();
    let mut live = vec![false; program.values];
    mark(&mut live, result);
    prune(&mut program.body, &mut live);
    program
}

/// A program with a gradient, less the work that only its value needs.
pub fn slopes_only(mut program: Program) -> Program {
    prune(&mut program.body, &mut vec![false; program.values]);
    Program { result: ZERO, ..program }
}

/// What `result` is wherever it is finite, so that the slopes need not wait for the total.
fn finite_part(body: &[Statement], result: Operand) -> Operand {
    let sides = body.iter().rev().find_map(|statement| match *statement {
        Statement::Let(id, Expression::Select(_, a, b)) if Operand::Value(id) == result => {
            Some([a, b])
        }
        _ => None,
    });
    let is_never_finite = |side: Operand| matches!(side, Constant(value) if !value.is_finite());
    match sides.map(|sides| sides.map(|side| finite_part(body, side))) {
        Some([a, b]) if a == b || is_never_finite(b) => a,
        Some([a, b]) if is_never_finite(a) => b,
        _ => result,
    }
}

/// A new array of zeros.
fn cleared(builder: &mut Builder, length: usize) -> ArrayId {
    let array = builder.array(length);
    let index = Index { strides: vec![(builder.open_loop(), 1)], ..Index::default() };
    builder.push(Statement::Store { array, index, value: ZERO });
    builder.close_loop(length as u32, &[]);
    array
}

/// The derivative of the result by a value.
#[derive(Clone, Copy)]
struct Adjoint {
    value: Operand,
    /// Whether it may be zero because the value went unused, as on the other side of a `where`.
    /// The value's own derivatives may then be NaN, and must not be multiplied in.
    masked: bool,
}

/// Ids and operands of the given program are "old"; their copies are in the builder's.
struct Reverser {
    builder: Builder,
    gradient: ArrayId,
    array_adjoints: Vec<ArrayId>,
    /// The latest copy of each old value.
    copies: Vec<Operand>,
    /// Whether an old value varies smoothly with the point.
    active: Vec<bool>,
    /// The latest copy of each old counter, with its last pass if it runs backwards.
    counters: Vec<(CounterId, Option<i64>)>,
    changing: BTreeSet<ArrayId>,
    /// What each old load from a changing array gave, at every pass of the loops around it.
    records: BTreeMap<ValueId, ArrayId>,
    /// The old loops that are open, with their lengths.
    nest: Vec<(CounterId, u32)>,
    /// What the statements reversed so far in the current body add to each old value's adjoint.
    adjoints: BTreeMap<ValueId, Adjoint>,
    /// The products that wait for the end of the outermost loop, if it allows that.
    transposed: Option<Vec<Transposed>>,
    has_finite_data: bool,
}

impl Reverser {
    fn copy(&self, old: Operand) -> Operand {
        match old {
            Operand::Value(id) => self.copies[id.0 as usize],
            constant => constant,
        }
    }

    fn is_active(&self, old: Operand) -> bool {
        matches!(old, Operand::Value(id) if self.active[id.0 as usize])
    }

    fn index(&self, old: &Index) -> Index {
        let lookups = old.lookups.iter().map(|lookup| self.index(lookup)).collect();
        let mut index = Index { base: old.base, strides: Vec::new(), lookups };
        for &(counter, stride) in &old.strides {
            let (counter, last) = self.counters[counter.0 as usize];
            index.base += stride * last.unwrap_or(0);
            index.strides.push((counter, if last.is_some() { -stride } else { stride }));
        }
        index
    }

    /// Where the record of the load `id` is for the passes in hand, if it needs one.
    fn record(&mut self, id: ValueId, old: &Expression) -> Option<(ArrayId, Index)> {
        let is_changing =
            matches!(old, Expression::Load(array, _) if self.changing.contains(array));
        if !is_changing || self.nest.is_empty() {
            return None;
        }
        let (mut index, mut length) = (Index::default(), 1usize);
        for &(counter, passes) in self.nest.iter().rev().filter(|(_, passes)| *passes > 1) {
            index.strides.push((counter, length as i64));
            // Such a program is refused for its size.
            length = length.saturating_mul(passes as usize).min(u32::MAX as usize);
        }
        let array = *self.records.entry(id).or_insert_with(|| self.builder.array(length));
        Some((array, self.index(&index)))
    }

    fn changes_an_array(&self, body: &[Statement]) -> bool {
        body.iter().any(|statement| match statement {
            Statement::Store { array, .. } => self.changing.contains(array),
            Statement::Loop(each) => self.changes_an_array(&each.body),
            _ => false,
        })
    }

    fn forward(&mut self, body: &[Statement], with_stores: bool) {
        for statement in body {
            match statement {
                Statement::Let(id, old) => {
                    let copy = match *old {
                        Expression::Input(ref at) => Expression::Input(self.index(at)),
                        Expression::Setting(setting) => Expression::Setting(setting),
                        Expression::Data(ref at) => Expression::Data(self.index(at)),
                        Expression::Load(array, ref at) => Expression::Load(array, self.index(at)),
                        Expression::Unary(unary, x) => Expression::Unary(unary, self.copy(x)),
                        Expression::Binary(binary, a, b) => {
                            Expression::Binary(binary, self.copy(a), self.copy(b))
                        }
                        Expression::Select(c, a, b) => {
                            Expression::Select(self.copy(c), self.copy(a), self.copy(b))
                        }
                        Expression::LogSumExp(ref terms) => Expression::LogSumExp(
                            terms.iter().map(|&term| self.copy(term)).collect(),
                        ),
                    };
                    self.copies[id.0 as usize] = match self.record(*id, old) {
                        None => self.builder.assign(copy),
                        Some((array, index)) if with_stores => {
                            let value = self.builder.assign(copy);
                            self.builder.push(Statement::Store { array, index, value });
                            value
                        }
                        Some((array, index)) => self.builder.assign(Expression::Load(array, index)),
                    };
                    self.active[id.0 as usize] = match *old {
                        Expression::Input(_) | Expression::Load(..) => true,
                        Expression::Unary(unary, _) if unary.traits().stepwise => false,
                        Expression::Binary(binary, ..) if binary.is_comparison() => false,
                        Expression::Select(_, a, b) => self.is_active(a) || self.is_active(b),
                        _ => old.operands().into_iter().any(|x| self.is_active(x)),
                    };
                }
                Statement::Store { array, index, value } if with_stores => {
                    let (index, value) = (self.index(index), self.copy(*value));
                    self.builder.push(Statement::Store { array: *array, index, value });
                }
                Statement::Store { .. } => {}
                &Statement::Leave { condition, usual } => {
                    self.builder.push(Statement::Leave { condition: self.copy(condition), usual });
                }
                Statement::Accumulate { .. } => unreachable!("only gradients accumulate"),
                Statement::Loop(each) => {
                    self.open(each, with_stores, false);
                    let folds: Vec<_> =
                        each.reductions.iter().map(|r| (r.fold, self.copy(r.term))).collect();
                    let results = self.close(each, &folds);
                    for (reduction, result) in each.reductions.iter().zip(results) {
                        self.copies[reduction.result.0 as usize] = result;
                        self.active[reduction.result.0 as usize] = self.is_active(reduction.term);
                    }
                }
            }
        }
    }

    /// Opens a copy of a loop, with its body. Passes are skipped one by one, and never left, so
    /// that each has its record and they can run backwards.
    fn open(&mut self, each: &Loop, with_stores: bool, backwards: bool) {
        let last = backwards.then_some(i64::from(each.length) - 1);
        self.counters[each.counter.0 as usize] = (self.builder.open_loop(), last);
        self.nest.push((each.counter, each.length));
        if skips(each) {
            self.builder.open_loop();
        }
        self.forward(&each.body, with_stores);
    }

    fn close(&mut self, each: &Loop, folds: &[(Fold, Operand)]) -> Vec<Operand> {
        self.nest.pop();
        if skips(each) {
            self.builder.close_loop(1, &[]);
        }
        self.builder.close_loop(each.length, folds)
    }

    fn credit(&mut self, old: Operand, mut adjoint: Adjoint) {
        let (Operand::Value(id), true) = (old, self.is_active(old)) else { return };
        if let Some(earlier) = self.adjoints.get(&id) {
            adjoint.value = self.builder.binary(Add, earlier.value, adjoint.value);
            adjoint.masked |= earlier.masked;
        }
        self.adjoints.insert(id, adjoint);
    }

    /// Credits `old` with the adjoint times a derivative.
    fn chain(&mut self, old: Operand, adjoint: Adjoint, derivative: Operand) {
        let mut value = self.builder.binary(Multiply, adjoint.value, derivative);
        if adjoint.masked && !matches!(derivative, Constant(finite) if finite.is_finite()) {
            value = self.builder.select(adjoint.value, value, ZERO);
        }
        self.credit(old, Adjoint { value, ..adjoint });
    }

    /// Credits `old` with the adjoint where `condition` is as `wanted`.
    fn route(&mut self, old: Operand, adjoint: Adjoint, condition: Operand, wanted: bool) {
        let (then, otherwise) = if wanted { (adjoint.value, ZERO) } else { (ZERO, adjoint.value) };
        let value = self.builder.select(condition, then, otherwise);
        self.credit(old, Adjoint { value, masked: true });
    }

    /// A term of a log-sum-exp counts by its share, which is nothing if it is −inf.
    fn share(&mut self, old: Operand, adjoint: Adjoint, total: Operand) {
        let gap = self.builder.binary(Subtract, self.copy(old), total);
        let share = self.builder.unary(Unary::Exp, gap);
        self.credit_share(old, adjoint, share);
    }

    fn credit_share(&mut self, old: Operand, adjoint: Adjoint, share: Operand) {
        self.chain(old, adjoint, share);
        if let Operand::Value(id) = old {
            self.adjoints.entry(id).and_modify(|adjoint| adjoint.masked = true);
        }
    }

    fn backward(&mut self, body: &[Statement]) {
        for statement in body.iter().rev() {
            match statement {
                Statement::Let(id, expression) => {
                    if let Some(adjoint) = self.adjoints.remove(id) {
                        self.expression(expression, self.copies[id.0 as usize], adjoint);
                    }
                }
                Statement::Store { array, index, value } => {
                    let (adjoints, index) =
                        (self.array_adjoints[array.0 as usize], self.index(index));
                    let load = Expression::Load(adjoints, index.clone());
                    let adjoint = Adjoint { value: self.builder.assign(load), masked: true };
                    if self.changing.contains(array) {
                        self.builder.push(Statement::Store { array: adjoints, index, value: ZERO });
                    }
                    self.credit(*value, adjoint);
                }
                Statement::Accumulate { .. } | Statement::Leave { .. } => {}
                Statement::Loop(each) => self.reverse_loop(each),
            }
        }
    }

    fn accumulate(&mut self, array: ArrayId, old: &Index, value: Operand) {
        self.builder.push(Statement::Accumulate { array, index: self.index(old), value });
    }

    /// Derivatives by inactive operands are written too, and pruned later.
    fn expression(&mut self, old: &Expression, result: Operand, adjoint: Adjoint) {
        match *old {
            Expression::Setting(_) | Expression::Data(_) => {}
            Expression::Input(ref at) => self.accumulate(self.gradient, at, adjoint.value),
            Expression::Load(array, ref at) => {
                self.accumulate(self.array_adjoints[array.0 as usize], at, adjoint.value);
            }
            Expression::Unary(unary, x) => {
                let slopes =
                    self.builder.trace([self.copy(x), result], |[x, z]| unary.slopes(x, z));
                self.chain(x, adjoint, slopes[0]);
            }
            Expression::Binary(Binary::Minimum | Binary::Maximum, a, b) => {
                let first = self.builder.binary(Equal, self.copy(a), result);
                self.route(a, adjoint, first, true);
                self.route(b, adjoint, first, false);
            }
            Expression::Binary(Multiply, a, b) if a == b => {
                let value = self.builder.binary(Multiply, adjoint.value, Constant(2.0));
                self.chain(a, Adjoint { value, ..adjoint }, self.copy(a));
            }
            Expression::Binary(binary, a, b) => {
                let copies = [self.copy(a), self.copy(b), result];
                let slopes = self.builder.trace(copies, |[a, b, z]| binary.slopes(a, b, z));
                self.chain(a, adjoint, slopes[0]);
                self.chain(b, adjoint, slopes[1]);
            }
            Expression::Select(condition, then, otherwise) => {
                self.route(then, adjoint, self.copy(condition), true);
                self.route(otherwise, adjoint, self.copy(condition), false);
            }
            // Two shares need no logarithm.
            Expression::LogSumExp(ref terms) if terms.len() == 2 => {
                for (own, other) in [(terms[0], terms[1]), (terms[1], terms[0])] {
                    let copies = [self.copy(own), self.copy(other)];
                    let share =
                        self.builder.trace(copies, |[a, b]| vec![((b - a).exp() + 1.0).recip()]);
                    // Beside a constant, as in a softplus, a term is not meant to be −inf.
                    match other {
                        Constant(_) => self.chain(own, adjoint, share[0]),
                        Operand::Value(_) => self.credit_share(own, adjoint, share[0]),
                    }
                }
            }
            Expression::LogSumExp(ref terms) => {
                terms.iter().for_each(|&term| self.share(term, adjoint, result))
            }
        }
    }

    fn reverse_loop(&mut self, each: &Loop) {
        if self.postpone(each) {
            return;
        }
        let is_outermost = self.nest.is_empty();
        if is_outermost {
            self.transposed = (self.has_finite_data && transpose::allows(each)).then(Vec::new);
        }
        let mut seeds = Vec::new();
        for reduction in &each.reductions {
            if let Some(adjoint) = self.adjoints.remove(&reduction.result) {
                seeds.push((reduction, adjoint, self.tallies(each, reduction)));
            }
        }
        let outer = std::mem::take(&mut self.adjoints);
        self.open(each, false, self.changes_an_array(&each.body));
        for (reduction, adjoint, tallies) in seeds {
            self.seed(reduction, adjoint, &tallies);
        }
        self.backward(&each.body);
        // What is left belongs to values from outside the loop.
        let inner = std::mem::replace(&mut self.adjoints, outer);
        let folds: Vec<_> = inner.values().map(|adjoint| (Fold::Sum, adjoint.value)).collect();
        let totals = match each.early_end() {
            Some(_) if !folds.is_empty() => self.close_with_sums(each, &folds),
            _ => self.close(each, &folds),
        };
        for ((id, adjoint), value) in inner.into_iter().zip(totals) {
            self.credit(Operand::Value(id), Adjoint { value, ..adjoint });
        }
        for product in self.transposed.take_if(|_| is_outermost).into_iter().flatten() {
            product.write(&mut self.builder);
        }
    }

    /// A loop that may end early can have no reductions, so its sums go through an array.
    fn close_with_sums(&mut self, each: &Loop, sums: &[(Fold, Operand)]) -> Vec<Operand> {
        let array = self.builder.array(sums.len());
        let cells = || (0..sums.len() as i64).map(|base| Index { base, ..Index::default() });
        for (index, &(_, value)) in cells().zip(sums) {
            self.builder.push(Statement::Accumulate { array, index, value });
        }
        self.close(each, &[]);
        let body = &mut self.builder.program.body;
        let before = body.len() - 1;
        body.splice(
            before..before,
            cells().map(|index| Statement::Store { array, index, value: ZERO }),
        );
        cells().map(|index| self.builder.assign(Expression::Load(array, index))).collect()
    }

    /// What a pass needs to know of the others: for an extreme, how many tie; for a product,
    /// how many are zero, and the product of the rest.
    fn tallies(&mut self, each: &Loop, reduction: &Reduction) -> Vec<Operand> {
        if matches!(reduction.fold, Fold::Sum | Fold::LogSumExp) {
            return Vec::new();
        }
        self.open(each, false, false);
        let (term, result) = (self.copy(reduction.term), self.copies[reduction.result.0 as usize]);
        let folds = match reduction.fold {
            Fold::Product => vec![
                (Fold::Sum, self.builder.binary(Equal, term, ZERO)),
                (Fold::Product, self.builder.select(term, term, ONE)),
            ],
            _ => vec![(Fold::Sum, self.builder.binary(Equal, term, result))],
        };
        self.close(each, &folds)
    }

    fn seed(&mut self, reduction: &Reduction, adjoint: Adjoint, tallies: &[Operand]) {
        let (old, result) = (reduction.term, self.copies[reduction.result.0 as usize]);
        let (term, builder) = (self.copy(old), &mut self.builder);
        match reduction.fold {
            Fold::Sum => self.credit(old, adjoint),
            Fold::LogSumExp => self.share(old, adjoint, result),
            Fold::Min | Fold::Max => {
                let value = builder.binary(Divide, adjoint.value, tallies[0]);
                let chosen = builder.binary(Equal, term, result);
                self.route(old, Adjoint { value, ..adjoint }, chosen, true);
            }
            Fold::Product => {
                let own_zeros = builder.binary(Equal, term, ZERO);
                let other_zeros = builder.binary(Less, own_zeros, tallies[0]);
                let divisor = builder.select(term, term, ONE);
                let others = builder.binary(Divide, tallies[1], divisor);
                let derivative = builder.select(other_zeros, ZERO, others);
                self.chain(old, adjoint, derivative);
            }
        }
    }
}

fn skips(each: &Loop) -> bool {
    each.length > 1 && each.early_end().is_some()
}

fn mark(live: &mut [bool], operand: Operand) {
    if let Operand::Value(id) = operand {
        live[id.0 as usize] = true;
    }
}

/// Drops what leads neither to a live value nor to an array.
fn prune(body: &mut Vec<Statement>, live: &mut [bool]) {
    body.reverse();
    let mut is_followed = false;
    let mut is_needed = |statement: &mut Statement, is_followed: bool| match statement {
        Statement::Leave { .. } if !is_followed => false,
        Statement::Leave { condition, .. } => {
            mark(live, *condition);
            true
        }
        Statement::Let(id, _) if !live[id.0 as usize] => false,
        Statement::Let(_, expression) => {
            expression.operands().into_iter().for_each(|operand| mark(live, operand));
            true
        }
        Statement::Store { value, .. } | Statement::Accumulate { value, .. } => {
            mark(live, *value);
            true
        }
        Statement::Loop(each) => {
            each.reductions.retain(|reduction| live[reduction.result.0 as usize]);
            each.reductions.iter().for_each(|reduction| mark(live, reduction.term));
            prune(&mut each.body, live);
            !(each.body.is_empty() && each.reductions.is_empty())
        }
    };
    body.retain_mut(|statement| {
        let kept = is_needed(statement, is_followed);
        is_followed |= kept;
        kept
    });
    body.reverse();
}
