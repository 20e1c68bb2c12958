//! The tape's instruction set.

use crate::formula::program::{Binary, CounterId, Index, Unary};

/// Holds one number for each point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Register(pub u32);

/// Holds one number for all points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot(pub u32);

impl Slot {
    pub const ZERO: Self = Self(0);
    /// The settings follow in order.
    pub const FIRST_SETTING: Self = Self(1);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    Slot(Slot),
    Register(Register),
}

/// `register - minus`. Subtracting before scaling keeps the digits of a point near a far mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Factor {
    pub register: Register,
    pub minus: Source,
}

impl From<Register> for Factor {
    fn from(register: Register) -> Self {
        Self { register, minus: Source::Slot(Slot::ZERO) }
    }
}

impl Factor {
    /// The register, if nothing is taken from it.
    pub fn bare(self) -> Option<Register> {
        (self == self.register.into()).then_some(self.register)
    }
}

/// Arithmetic that costs no more than its loads and its store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Linear(Factor),
    Absolute(Factor),
    Square(Factor),
    /// `(factor × scale)²`, for a scale whose own square might overflow.
    ScaledSquare(Factor, Source),
    /// `factor × (register - slot)`
    Product(Factor, Register, Slot),
}

/// What a slot is set to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Data(Index),
    Unary(Unary, Slot),
    Binary(Binary, Slot, Slot),
    Select([Slot; 3]),
    /// What [`Op::Tally`] has added up for this slot, which then starts again.
    Total,
}

/// What a register is set to. Only `Term` may read the register that it sets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Vector {
    Splat(Slot),
    Input(Index),
    Scratch(Index),
    /// `start + weight × shape`
    Term {
        start: Source,
        weight: Slot,
        shape: Shape,
    },
    Unary(Unary, Register),
    Binary(Binary, Register, Register),
    Select([Register; 3]),
    /// The value of a log-sum-exp held as a peak and a rest: `peak + ln(1 + rest)`.
    LogSum([Register; 2]),
}

/// What two registers are set to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Pair {
    SinCos(Register),
    /// The peak of two to four terms, and the sum of exp(term - peak) over the others.
    PeakAndRest(Vec<Register>),
}

/// How a pair of running registers takes in one more number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update {
    /// A sum and its rounding error.
    CompensatedSum,
    /// A product's mantissa and exponent.
    SplitProduct,
    PeakAndRest,
}

/// A loop is `Begin`, its body, `Repeat`, what it does after every [`STRETCH`] passes and after
/// the last, and `End`.
#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    Scalar(Slot, Scalar),
    Vector(Register, Vector),
    Pair([Register; 2], Pair),
    Update([Register; 2], Update, Register),
    /// Adds, in f64, to what [`Scalar::Total`] will give `total`.
    Tally {
        total: Slot,
        term: Slot,
    },
    Store {
        index: Index,
        value: Register,
        add: bool,
    },
    Begin {
        counter: CounterId,
        length: u32,
    },
    Repeat {
        counter: CounterId,
        length: u32,
    },
    End {
        counter: CounterId,
        length: u32,
    },
}

/// The passes of a loop that share one partial sum.
pub const STRETCH: u32 = 32;

/// A place that an operation reads, open to renaming.
pub enum Read<'a> {
    Slot(Slot),
    Register(&'a mut Register),
}

/// Calls its argument for each place that is read.
pub trait Reads {
    fn reads(&mut self, visit: &mut impl FnMut(Read));
}

macro_rules! visit {
    ($visit:ident: $($part:expr),*) => {{ $($part.reads($visit);)* }};
}

impl Reads for Slot {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        visit(Read::Slot(*self));
    }
}

impl Reads for Register {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        visit(Read::Register(self));
    }
}

impl<Part: Reads> Reads for [Part] {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        self.iter_mut().for_each(|part| part.reads(visit));
    }
}

impl Reads for Source {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        match self {
            Self::Slot(slot) => slot.reads(visit),
            Self::Register(register) => register.reads(visit),
        }
    }
}

impl Reads for Factor {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        visit!(visit: self.register, self.minus);
    }
}

impl Reads for Shape {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        match self {
            Self::Linear(a) | Self::Absolute(a) | Self::Square(a) => a.reads(visit),
            Self::ScaledSquare(a, scale) => visit!(visit: a, scale),
            Self::Product(a, b, minus) => visit!(visit: a, b, minus),
        }
    }
}

impl Reads for Scalar {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        match self {
            Self::Data(_) | Self::Total => {}
            Self::Unary(_, a) => a.reads(visit),
            Self::Binary(_, a, b) => visit!(visit: a, b),
            Self::Select(all) => all.reads(visit),
        }
    }
}

impl Reads for Vector {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        match self {
            Self::Input(_) | Self::Scratch(_) => {}
            Self::Splat(slot) => slot.reads(visit),
            Self::Term { start, weight, shape } => visit!(visit: start, weight, shape),
            Self::Unary(_, a) => a.reads(visit),
            Self::Binary(_, a, b) => visit!(visit: a, b),
            Self::Select(all) => all.reads(visit),
            Self::LogSum(both) => both.reads(visit),
        }
    }
}

impl Reads for Pair {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        match self {
            Self::SinCos(angle) => angle.reads(visit),
            Self::PeakAndRest(terms) => terms.reads(visit),
        }
    }
}

/// The running registers of an `Update` count among its [`Op::outputs`] alone.
impl Reads for Op {
    fn reads(&mut self, visit: &mut impl FnMut(Read)) {
        match self {
            Self::Scalar(_, scalar) => scalar.reads(visit),
            Self::Vector(_, vector) => vector.reads(visit),
            Self::Pair(_, pair) => pair.reads(visit),
            Self::Update(_, _, value) | Self::Store { value, .. } => value.reads(visit),
            Self::Tally { term, .. } => term.reads(visit),
            Self::Begin { .. } | Self::Repeat { .. } | Self::End { .. } => {}
        }
    }
}

impl Op {
    pub fn outputs(&mut self) -> &mut [Register] {
        match self {
            Self::Vector(out, _) => std::slice::from_mut(out),
            Self::Pair(out, _) | Self::Update(out, ..) => out,
            _ => &mut [],
        }
    }
}

/// The number of operations that one run executes.
pub fn executed(ops: &[Op]) -> f64 {
    let mut passes = vec![1.0];
    let mut total = 0.0;
    for op in ops {
        total += passes[passes.len() - 1];
        match *op {
            Op::Begin { length, .. } => passes.push(passes[passes.len() - 1] * f64::from(length)),
            Op::Repeat { length, .. } => {
                passes.pop();
                passes.push(passes[passes.len() - 1] * f64::from(length.div_ceil(STRETCH)));
            }
            Op::End { .. } => drop(passes.pop()),
            _ => {}
        }
    }
    total
}
