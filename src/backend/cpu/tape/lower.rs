//! The walk from a program's statements to the tape's operations.

use std::collections::HashMap;

use super::dot::inner_products;
use super::emitter::Emitter;
use super::form::{Form, Part, Term, Uniform};
use super::op::{Along, Dot, Memory, Op, Pair, Register, Scalar, Shape, Slot, Source, Vector};
use super::usage::{Rigour, Survey, Usage};
use crate::formula::program::{
    ArrayId, Binary, CounterId, Expression, Fold, Index, Loop, Operand, Program, Statement, Unary,
    ValueId,
};

/// Loops this short cost more to set up than to write out.
const SHORT_LOOP: u32 = 8;

/// Loops over coordinates are written out up to this length, to read the point where it lies.
const COORDINATE_LOOP: u32 = 128;

/// The most statements that writing out one loop may give.
const MOST_UNROLLED: usize = 4096;

/// Operations on as many registers as there are values.
pub struct Lowered {
    pub ops: Vec<Op>,
    pub slots: Vec<f64>,
    pub result: Register,
    pub array_starts: Vec<usize>,
}

pub fn lower(program: &Program) -> Lowered {
    let start_of = |end: &mut usize, length| Some(std::mem::replace(end, *end + length));
    let mut walk = Walk {
        program,
        survey: Survey::of(program),
        emitter: Emitter::new(program.dimension, program.settings),
        forms: vec![Uniform::NOTHING.into(); program.values],
        unrolled_passes: vec![None; program.counters],
        array_starts: program.arrays.iter().scan(0, start_of).collect(),
        stored: vec![HashMap::new(); program.arrays.len()],
    };
    walk.body(&program.body);
    let result = walk.register(program.result);
    let (ops, slots) = walk.emitter.finish();
    Lowered { ops, slots, result, array_starts: walk.array_starts }
}

struct Walk<'a> {
    program: &'a Program,
    survey: Survey,
    emitter: Emitter,
    forms: Vec<Form>,
    /// The value of each counter whose loop is being written out.
    unrolled_passes: Vec<Option<i64>>,
    array_starts: Vec<usize>,
    /// For each array, the entries whose values are still in registers.
    stored: Vec<HashMap<Index, Register>>,
}

impl Walk<'_> {
    fn body(&mut self, body: &[Statement]) {
        for statement in body {
            match statement {
                Statement::Let(value, expression) => {
                    let form = self.expression(expression, self.survey.usage(*value));
                    self.define(*value, form);
                }
                Statement::Store { array, index, value }
                | Statement::Accumulate { array, index, value } => {
                    let (index, value) = (self.scratch_index(*array, index), self.register(*value));
                    let add = matches!(statement, Statement::Accumulate { .. });
                    let stored = &mut self.stored[array.0 as usize];
                    if add || !is_fixed(&index) {
                        stored.clear();
                    } else {
                        stored.insert(index.clone(), value);
                    }
                    self.emitter.push(Op::Store { array: *array, index, value, add });
                }
                Statement::Leave { condition, .. } => {
                    let condition = match self.form(*condition).uniform() {
                        Some(uniform) => Source::Slot(self.emitter.slot(uniform)),
                        None => Source::Register(self.register(*condition)),
                    };
                    self.emitter.push(Op::Leave { condition, after: 0 });
                }
                Statement::Loop(looped) => self.repeat(looped),
            }
        }
    }

    fn repeat(&mut self, looped: &Loop) {
        let is_short = unrolled_size(looped).is_some();
        // Written out over registers, a product with data can become part of a QR factor.
        let is_bent = looped.reductions.iter().all(|own| self.survey.usage(own.result).is_bent);
        let stays = |dot: &Dot| {
            let [left, right] = &dot.factors;
            looped.length <= SHORT_LOOP
                || !is_bent && left.memory == Memory::Data && self.is_at_hand(right)
        };
        match inner_products(looped).filter(|dots| !(is_short && dots.iter().any(stays))) {
            Some(dots) => {
                for (Dot { factors, length }, reduction) in dots.into_iter().zip(&looped.reductions)
                {
                    let factors = factors.map(|own| Along { first: self.first(&own), ..own });
                    let dot = Vector::Dot(Box::new(Dot { factors, length }));
                    let sum = self.emitter.unshared(self.emitter.depth(), dot);
                    self.define(reduction.result, sum.into());
                }
            }
            None if is_short => self.unroll(looped),
            None => {
                self.forget_stores(&looped.body);
                self.keep(looped);
                self.forget_stores(&looped.body);
            }
        }
    }

    fn first(&self, Along { memory, first, .. }: &Along) -> Index {
        match *memory {
            Memory::Scratch(array) => self.scratch_index(array, first),
            Memory::Data | Memory::Point => self.index(first),
        }
    }

    /// Whether its first entry is in a register.
    fn is_at_hand(&self, along: &Along) -> bool {
        let first = self.first(along);
        match along.memory {
            Memory::Scratch(array) => self.stored[array.0 as usize].contains_key(&first),
            Memory::Data | Memory::Point => is_fixed(&first),
        }
    }

    fn forget_stores(&mut self, body: &[Statement]) {
        for statement in body {
            match statement {
                Statement::Store { array, .. } | Statement::Accumulate { array, .. } => {
                    self.stored[array.0 as usize].clear();
                }
                Statement::Loop(looped) => self.forget_stores(&looped.body),
                Statement::Let(..) | Statement::Leave { .. } => {}
            }
        }
    }

    /// A value with several users is computed now, unless each can repeat it for nothing.
    fn define(&mut self, value: ValueId, mut form: Form) {
        let is_free = match form.single().map(|term| term.part) {
            Some(Part::Shape(Shape::Square(factor))) => factor.plus.is_none(),
            _ => form.uniform().is_some(),
        };
        if self.survey.usage(value).uses > 1 && !is_free {
            let (weight, factor) = self.emitter.factor(form);
            form = Form::linear(weight, factor);
        }
        self.forms[value.0 as usize] = form;
    }

    fn keep(&mut self, looped: &Loop) {
        let &Loop { counter, length, ref body, ref reductions } = looped;
        self.emitter.open_loop(counter, looped.early_end().unwrap_or(length));
        self.body(body);
        let mut foldings = Vec::new();
        for reduction in reductions {
            let term = self.form(reduction.term);
            foldings.push(self.emitter.fold(reduction.fold, term, length, self.program));
        }
        self.emitter.push(Op::Repeat { counter, length });
        for op in foldings.iter_mut().flat_map(|folding| folding.after_stretch.drain(..)) {
            self.emitter.push(op);
        }
        self.emitter.close_loop(counter, length);
        for (reduction, folding) in reductions.iter().zip(foldings) {
            let result = folding.result(&mut self.emitter);
            self.define(reduction.result, result);
        }
    }

    fn unroll(&mut self, looped: &Loop) {
        let mut gathered = vec![Vec::new(); looped.reductions.len()];
        for pass in 0..looped.length {
            self.unrolled_passes[looped.counter.0 as usize] = Some(pass.into());
            self.body(&looped.body);
            for (reduction, terms) in looped.reductions.iter().zip(&mut gathered) {
                let mut term = self.form(reduction.term);
                if let Some(function) = binary_of(reduction.fold)
                    && let Some(so_far) = terms.pop()
                {
                    term = self.binary(
                        function,
                        so_far,
                        term,
                        self.survey.usage(reduction.result).rigour,
                    );
                }
                terms.push(term);
            }
        }
        for (reduction, terms) in looped.reductions.iter().zip(gathered) {
            // The other folds have left one term, which is its own log-sum-exp.
            let result = self.emitter.log_sum(terms);
            self.define(reduction.result, result);
        }
    }

    fn expression(&mut self, expression: &Expression, usage: Usage) -> Form {
        match *expression {
            Expression::Input(ref index) => match self.index(index) {
                index if is_fixed(&index) => Register(index.base as u32).into(),
                index => self.emitter.vector(Vector::Input(index)).into(),
            },
            Expression::Setting(number) => {
                Uniform::Slot(Slot(Slot::FIRST_SETTING.0 + number)).into()
            }
            Expression::Data(ref index) => match self.index(index) {
                index if is_fixed(&index) => {
                    Uniform::Known(self.program.data[index.base as usize]).into()
                }
                index => self.emitter.data(index, 1.0).into(),
            },
            Expression::Load(array, ref index) => {
                let index = self.scratch_index(array, index);
                match self.stored[array.0 as usize].get(&index) {
                    Some(&register) => register.into(),
                    None => self
                        .emitter
                        .unshared(self.emitter.depth(), Vector::Scratch(array, index))
                        .into(),
                }
            }
            Expression::Unary(function, a) => self.unary(function, a, usage.rigour),
            Expression::Binary(function, a, b) => {
                let (first, second) = (self.form(a), self.form(b));
                let is_square = function == Binary::Multiply && a == b;
                if is_square && usage.rigour < Rigour::Exact {
                    return self.emitter.square(first);
                }
                self.binary(function, first, second, usage.rigour)
            }
            Expression::Select(condition, then, otherwise) => {
                self.select([condition, then, otherwise])
            }
            Expression::LogSumExp(ref terms) => {
                let terms = terms.iter().map(|&term| self.form(term)).collect();
                self.emitter.log_sum(terms)
            }
        }
    }

    fn unary(&mut self, function: Unary, a: Operand, rigour: Rigour) -> Form {
        let form = self.form(a);
        let emitter = &mut self.emitter;
        if let Some(uniform) = form.uniform() {
            return emitter.scalar_unary(function, uniform).into();
        }
        let is_loose = rigour == Rigour::Loose;
        let is_paired = matches!(a, Operand::Value(angle)
            if self.survey.usage(angle).sine && self.survey.usage(angle).cosine);
        match function {
            Unary::Negate if is_loose => emitter.negate(form),
            Unary::Abs if is_loose => emitter.absolute(form),
            Unary::Log if is_loose => Part::Log(emitter.register(form)).into(),
            Unary::Log1p if is_loose => Part::Log1p(emitter.register(form)).into(),
            Unary::Sin | Unary::Cos if is_paired => {
                let both = Pair::SinCos(emitter.argument(form));
                emitter.pair(both)[usize::from(function == Unary::Cos)].into()
            }
            _ => {
                let is_bare =
                    matches!(form.single().and_then(Term::signed_register), Some((1.0, _)));
                let vector = match function {
                    Unary::Exp if !is_bare => Vector::Exp(emitter.argument(form)),
                    Unary::Sin if !is_bare => Vector::Sin(emitter.argument(form)),
                    Unary::Cos if !is_bare => Vector::Cos(emitter.argument(form)),
                    _ => Vector::Unary(function, emitter.register(form)),
                };
                emitter.vector(vector).into()
            }
        }
    }

    fn binary(&mut self, function: Binary, a: Form, b: Form, rigour: Rigour) -> Form {
        let emitter = &mut self.emitter;
        if let (Some(a), Some(b)) = (a.uniform(), b.uniform()) {
            return emitter.scalar_binary(function, a, b).into();
        }
        if rigour > Rigour::Loose {
            return exactly(emitter, function, a, b).into();
        }
        match function {
            Binary::Add => emitter.add(a, b),
            Binary::Subtract => {
                let negated = emitter.negate(b);
                emitter.add(a, negated)
            }
            Binary::Multiply => emitter.multiply(a, b),
            Binary::Divide if prefers_reciprocal(emitter, &a, &b) => {
                let reciprocal = self.binary(function, Uniform::ONE.into(), b, Rigour::Exact);
                self.emitter.multiply(a, reciprocal)
            }
            Binary::Divide => (emitter.with_square(&a, &b, Shape::SquareOver))
                .unwrap_or_else(|| exactly(emitter, function, a, b).into()),
            _ => exactly(emitter, function, a, b).into(),
        }
    }

    fn select(&mut self, operands: [Operand; 3]) -> Form {
        let forms = operands.map(|operand| self.form(operand));
        let emitter = &mut self.emitter;
        match forms.each_ref().map(Form::uniform) {
            [Some(Uniform::Known(condition)), ..] => {
                forms[if condition == 0.0 { 2 } else { 1 }].clone()
            }
            [Some(condition), Some(then), Some(otherwise)] => {
                let slots = [condition, then, otherwise].map(|uniform| emitter.slot(uniform));
                emitter.scalar(Scalar::Select(slots)).into()
            }
            _ => {
                let registers = forms.map(|form| emitter.register(form));
                emitter.vector(Vector::Select(registers)).into()
            }
        }
    }

    fn form(&self, operand: Operand) -> Form {
        match operand {
            Operand::Constant(value) => Uniform::Known(value).into(),
            Operand::Value(value) => self.forms[value.0 as usize].clone(),
        }
    }

    fn register(&mut self, operand: Operand) -> Register {
        self.emitter.register(self.form(operand))
    }

    /// With the counters of unrolled loops filled in.
    fn index(&self, index: &Index) -> Index {
        let mut filled = Index { base: index.base, ..Index::default() };
        for &(counter, stride) in &index.strides {
            match self.unrolled_passes[counter.0 as usize] {
                Some(pass) => filled.base += stride * pass,
                None => filled.strides.push((counter, stride)),
            }
        }
        for lookup in index.lookups.iter().map(|lookup| self.index(lookup)) {
            if is_fixed(&lookup) {
                filled.base += i64::from(self.program.lookups[lookup.base as usize]);
            } else {
                filled.lookups.push(lookup);
            }
        }
        filled
    }

    fn scratch_index(&self, array: ArrayId, index: &Index) -> Index {
        let mut index = self.index(index);
        index.base += self.array_starts[array.0 as usize] as i64;
        index
    }
}

fn is_fixed(index: &Index) -> bool {
    index.strides.is_empty() && index.lookups.is_empty()
}

fn binary_of(fold: Fold) -> Option<Binary> {
    match fold {
        Fold::Sum => Some(Binary::Add),
        Fold::Product => Some(Binary::Multiply),
        Fold::Min => Some(Binary::Minimum),
        Fold::Max => Some(Binary::Maximum),
        Fold::LogSumExp => None,
    }
}

/// One operation with one rounding, as IEEE 754 has it.
fn exactly(emitter: &mut Emitter, function: Binary, a: Form, b: Form) -> Register {
    let (constant, weight, operand) = match (function, a.uniform(), b.uniform()) {
        (Binary::Add, Some(shift), _) => (shift, Uniform::ONE, b),
        (Binary::Add, _, Some(shift)) => (shift, Uniform::ONE, a),
        (Binary::Subtract, Some(from), _) => (from, Uniform::Known(-1.0), b),
        (Binary::Multiply, Some(by), _) => (Uniform::NOTHING, by, b),
        (Binary::Multiply, _, Some(by)) => (Uniform::NOTHING, by, a),
        _ => {
            let vector = Vector::Binary(function, emitter.register(a), emitter.register(b));
            return emitter.vector(vector);
        }
    };
    let term = Term::new(weight, Shape::Linear(emitter.register(operand).into()));
    let sum = Vector::Sum(Source::Slot(emitter.slot(constant)), emitter.addend(term));
    emitter.vector(sum)
}

/// The reciprocal of a subnormal overflows where a quotient may not, as in `w / sum(w)`. So a
/// divisor that varies is inverted only under a loop's data.
fn prefers_reciprocal(emitter: &Emitter, a: &Form, b: &Form) -> bool {
    match (a.uniform(), b.uniform()) {
        (_, Some(Uniform::Known(divisor))) => (1.0 / divisor as f32).is_normal(),
        (_, Some(Uniform::Slot(_))) => true,
        (Some(dividend), _) => emitter.depth_of(dividend) > emitter.depth_of(b.clone()),
        _ => false,
    }
}

/// The statements that a loop becomes, if it is to be written out.
fn unrolled_size(looped: &Loop) -> Option<usize> {
    let is_worth_it = looped.length <= SHORT_LOOP
        || (looped.length <= COORDINATE_LOOP && walks_the_point(&looped.body, looped.counter));
    let size = size(&looped.body).saturating_mul(looped.length as usize);
    (is_worth_it && size <= MOST_UNROLLED && looped.early_end().is_none()).then_some(size)
}

fn size(body: &[Statement]) -> usize {
    let of_statement = |statement: &Statement| match statement {
        Statement::Loop(looped) => unrolled_size(looped).unwrap_or_else(|| size(&looped.body)),
        _ => 1,
    };
    body.iter().map(of_statement).sum()
}

fn walks_the_point(body: &[Statement], counter: CounterId) -> bool {
    body.iter().any(|statement| match statement {
        Statement::Let(_, Expression::Input(index) | Expression::Load(_, index)) => {
            index.strides.iter().any(|s| s.0 == counter)
        }
        Statement::Loop(inner) => walks_the_point(&inner.body, counter),
        _ => false,
    })
}
