//! Arithmetic on forms: the instruction selection.
//!
//! Sums may be reordered and constants multiplied through them, which changes a result by no more
//! than rounding its operands would. Nothing is expanded: a difference is taken before it is scaled
//! or squared.

use super::emitter::{Depth, Emitter};
use super::form::{Form, Part, Term, Uniform};
use super::op::{Factor, Register, Shape, Slot, Source, Vector};
use crate::formula::program::{Binary, Unary};

/// Constants are merged only within this range, so that f32 overflows where it would have.
const MERGEABLE: std::ops::RangeInclusive<f64> = 1e-12..=1e12;

/// Each waiting term may hold a register, and they should all stay in L1.
const MOST_TERMS: usize = 12;

impl Emitter {
    pub fn add(&mut self, mut a: Form, b: Form) -> Form {
        if let Some(difference) = self.difference(&a, &b).or_else(|| self.difference(&b, &a)) {
            return difference;
        }
        a.constant = match (a.constant, b.constant) {
            (only, nothing) | (nothing, only) if nothing == Uniform::NOTHING => only,
            (first, second) => self.scalar_binary(Binary::Add, first, second),
        };
        a.terms.extend(b.terms);
        if a.terms.len() > MOST_TERMS {
            a.terms = vec![self.register(Form::sum_of(a.terms)).into()];
        }
        a
    }

    /// `a + b` as one factor, if `a` is a register and `b` a uniform or an opposite register.
    fn difference(&mut self, a: &Form, b: &Form) -> Option<Form> {
        let (sign, register) = a.single()?.signed_register()?;
        let minus = match b.uniform() {
            Some(Uniform::Known(0.0)) => return None,
            Some(shift) => {
                let shift = self.times_sign(-sign, shift);
                Source::Slot(self.slot(shift))
            }
            None => match b.single()?.signed_register()? {
                (other_sign, other) if other_sign == -sign => Source::Register(other),
                _ => return None,
            },
        };
        Some(Form::linear(Uniform::Known(sign), Factor { register, minus }))
    }

    fn times_sign(&mut self, sign: f64, value: Uniform) -> Uniform {
        if sign < 0.0 { self.scalar_unary(Unary::Negate, value) } else { value }
    }

    /// The product of two weights, unless it might leave the range of f32 on its own.
    fn merged(&mut self, a: Uniform, b: Uniform) -> Option<Uniform> {
        match (a, b) {
            (Uniform::Known(sign), other) | (other, Uniform::Known(sign)) if sign.abs() == 1.0 => {
                Some(self.times_sign(sign, other))
            }
            (Uniform::Known(a), Uniform::Known(b)) => {
                MERGEABLE.contains(&(a * b).abs()).then_some(Uniform::Known(a * b))
            }
            (Uniform::Known(known), _) | (_, Uniform::Known(known)) => {
                MERGEABLE.contains(&known.abs()).then(|| self.scalar_binary(Binary::Multiply, a, b))
            }
            _ => None,
        }
    }

    pub fn negate(&mut self, form: Form) -> Form {
        self.scale(Uniform::Known(-1.0), form)
    }

    pub fn scale(&mut self, by: Uniform, form: Form) -> Form {
        if let Some(uniform) = form.uniform() {
            let merged = self.merged(by, uniform);
            return merged
                .unwrap_or_else(|| self.scalar_binary(Binary::Multiply, by, uniform))
                .into();
        }
        // An infinite weight does not distribute, and a slot may hold one.
        let distributes = matches!(by, Uniform::Known(by) if MERGEABLE.contains(&by.abs()));
        if (distributes || form.single().is_some())
            && let Some(scaled) = self.distributed(by, &form)
        {
            return scaled;
        }
        let (weight, factor) = self.factor(form);
        match self.merged(by, weight) {
            Some(weight) => Form::linear(weight, factor),
            None => Form::linear(by, self.register(Form::linear(weight, factor)).into()),
        }
    }

    fn distributed(&mut self, by: Uniform, form: &Form) -> Option<Form> {
        let scaled = |term: &Term| Some(Term { weight: self.merged(by, term.weight)?, ..*term });
        let mut scaled = Form::sum_of(form.terms.iter().map(scaled).collect::<Option<_>>()?);
        if form.constant != Uniform::NOTHING {
            scaled.constant = self.merged(by, form.constant)?;
        }
        Some(scaled)
    }

    pub fn multiply(&mut self, a: Form, b: Form) -> Form {
        match (a.uniform(), b.uniform()) {
            (Some(by), _) => return self.scale(by, b),
            (_, Some(by)) => return self.scale(by, a),
            _ => {}
        }
        let ((a_weight, mut a), (b_weight, mut b)) = (self.factor(a), self.factor(b));
        let weight = self.merged(a_weight, b_weight).unwrap_or_else(|| {
            b = self.register(Form::linear(b_weight, b)).into();
            a_weight
        });
        if a == b {
            return Term::new(weight, Shape::Square(a)).into();
        }
        if matches!(b.minus, Source::Register(_)) || a.bare().is_some() {
            std::mem::swap(&mut a, &mut b);
        }
        let (register, minus) = match b.minus {
            Source::Slot(minus) => (b.register, minus),
            Source::Register(_) => (self.register(Form::linear(Uniform::ONE, b)), Slot::ZERO),
        };
        Term::new(weight, Shape::Product(a, register, minus)).into()
    }

    pub fn square(&mut self, form: Form) -> Form {
        if let Some(Term { weight, part: Part::Shape(Shape::Product(factor, scale, Slot::ZERO)) }) =
            form.single()
            && let Some(weight) = self.merged(weight, weight)
        {
            return Term::new(weight, Shape::ScaledSquare(factor, Source::Register(scale))).into();
        }
        let (weight, factor) = self.factor(form);
        let term = match self.merged(weight, weight) {
            Some(weight) => Term::new(weight, Shape::Square(factor)),
            None => {
                let scale = Source::Slot(self.slot(weight));
                Term::new(Uniform::ONE, Shape::ScaledSquare(factor, scale))
            }
        };
        term.into()
    }

    pub fn absolute(&mut self, form: Form) -> Form {
        let (weight, factor) = self.factor(form);
        Term::new(self.scalar_unary(Unary::Abs, weight), Shape::Absolute(factor)).into()
    }

    /// Computes all of a form but a weight and a shift, which its user gets for nothing.
    pub fn factor(&mut self, form: Form) -> (Uniform, Factor) {
        if let Some(Term { weight, part: Part::Shape(Shape::Linear(factor)) }) = form.single() {
            return (weight, factor);
        }
        let mut signs = form.terms.iter().filter_map(|term| term.signed_register());
        let Some((sign, _)) = signs.next() else {
            return (Uniform::ONE, self.register(form).into());
        };
        // A register with weight 1 can start the sum, which saves a pass.
        let sum = self.scale(Uniform::Known(sign), Form::sum_of(form.terms));
        let mut factor = Factor::from(self.register(sum));
        if form.constant != Uniform::NOTHING {
            let shift = self.times_sign(-sign, form.constant);
            factor.minus = Source::Slot(self.slot(shift));
        }
        (Uniform::Known(sign), factor)
    }

    /// Computes a form, in one pass for each term.
    pub fn register(&mut self, form: Form) -> Register {
        let Form { constant, mut terms } = self.hoist(form);
        for term in &mut terms {
            term.part = Part::Shape(self.shape(term.part));
        }
        let is_register = |term: &Term| matches!(term.signed_register(), Some((1.0, _)));
        let first = terms.iter().position(is_register).filter(|_| constant == Uniform::NOTHING);
        let mut start = match first.and_then(|at| terms.remove(at).signed_register()) {
            Some((_, register)) => Source::Register(register),
            None => Source::Slot(self.slot(constant)),
        };
        for term in terms {
            let pass = self.pass(start, term);
            start = Source::Register(self.vector(pass));
        }
        match start {
            Source::Register(register) => register,
            Source::Slot(slot) => self.vector(Vector::Splat(slot)),
        }
    }

    /// The operation that gives `start + term`.
    pub fn pass(&mut self, start: Source, term: Term) -> Vector {
        Vector::Term { start, weight: self.slot(term.weight), shape: self.shape(term.part) }
    }

    fn shape(&mut self, part: Part) -> Shape {
        let vector = match part {
            Part::Shape(shape) => return shape,
            Part::Log(register) => Vector::Unary(Unary::Log, register),
            Part::LogSum(both, _) => Vector::LogSum(both),
        };
        Shape::Linear(self.vector(vector).into())
    }

    /// Adds up, outside the form's innermost loop, the terms that do not change in it.
    fn hoist(&mut self, form: Form) -> Form {
        let depth = self.depth_of(form.clone());
        let (outer, mut inner) = self.split(form.clone(), depth);
        if outer.terms.is_empty() {
            return form;
        }
        inner.terms.insert(0, self.register(outer).into());
        inner
    }

    /// What stays the same in the loop at `depth`, and what changes.
    pub fn split(&self, form: Form, depth: Depth) -> (Form, Form) {
        let (outer, inner) = form.terms.iter().partition(|&&term| self.depth_of(term) < depth);
        let (mut outer, mut inner) = (Form::sum_of(outer), Form::sum_of(inner));
        let side = if self.depth_of(form.constant) < depth { &mut outer } else { &mut inner };
        side.constant = form.constant;
        (outer, inner)
    }
}
