//! Scalar code with counted loops: what the block tape and the WGSL are both made from.

pub use super::primitive::{Binary, Unary};

/// Computes a log density at one point.
///
/// Each value is assigned once. It is visible from its statement to the end of the enclosing
/// body, nested loops included; a loop's results are visible after the loop. Arithmetic follows
/// IEEE 754 and NumPy, NaN and infinities included.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    /// The number of coordinates of a point.
    pub dimension: usize,
    /// The number of settings: numbers that change between calls but not between points.
    pub settings: usize,
    /// Constants that loops read, through [`Expression::Data`].
    pub data: Vec<f64>,
    /// Integer tables that loops read, through [`Index::lookups`].
    pub lookups: Vec<u32>,
    /// The length of each scratch array. They hold nothing until stored to.
    pub arrays: Vec<usize>,
    /// The arrays whose elements are stored again and again, so that order matters.
    pub changing: Vec<ArrayId>,
    /// The number of values.
    pub values: usize,
    /// The number of loop counters; each loop has its own.
    pub counters: usize,
    pub body: Vec<Statement>,
    /// The log density less `offset`.
    pub result: Operand,
    /// A constant that the host adds in f64, so that it costs f32 no digits.
    pub offset: f64,
    /// The array that the host reads back: the gradient, or else the derived columns.
    pub gradient: Option<ArrayId>,
}

/// Makes the program that also computes the gradient, for the methods that ask for one.
pub type GradientProgram = Box<dyn Fn() -> crate::api::error::Result<Program> + Send + Sync>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ValueId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CounterId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ArrayId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    Constant(f64),
    Value(ValueId),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    Let(ValueId, Expression),
    /// `array[index] = value`
    Store {
        array: ArrayId,
        index: Index,
        value: Operand,
    },
    /// `array[index] += value`
    Accumulate {
        array: ArrayId,
        index: Index,
        value: Operand,
    },
    Loop(Loop),
    /// Ends the innermost loop if the condition is not zero. That loop has no reductions, nothing
    /// before this in a pass changes an array that outlives the pass, and the condition would hold
    /// at all later passes too. Where it depends on the point, the rest of the pass must change
    /// nothing either, so that a block of points can go on until all are done.
    Leave {
        condition: Operand,
        /// The number of passes that run, for estimates of cost.
        usual: u32,
    },
}

/// Runs `body` for `counter` in `0..length`, which is never empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Loop {
    pub counter: CounterId,
    pub length: u32,
    pub body: Vec<Statement>,
    pub reductions: Vec<Reduction>,
}

impl Loop {
    /// How many passes usually run, if it may end early.
    pub fn early_end(&self) -> Option<u32> {
        self.body.iter().find_map(|statement| match statement {
            Statement::Leave { usual, .. } => Some(self.length.min(*usual)),
            _ => None,
        })
    }
}

/// Folds `term`, as it stands at the end of each pass of a loop, into `result`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reduction {
    pub result: ValueId,
    pub fold: Fold,
    pub term: Operand,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fold {
    /// Back ends add long sums in blocks, so that they stay accurate in f32.
    Sum,
    Product,
    Min,
    Max,
    LogSumExp,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Expression {
    /// A coordinate of the point.
    Input(Index),
    #[cfg_attr(not(test), expect(dead_code, reason = "only tests give a program settings"))]
    Setting(u32),
    Data(Index),
    Load(ArrayId, Index),
    Unary(Unary, Operand),
    Binary(Binary, Operand, Operand),
    /// `where(condition, then, otherwise)`; any condition but zero is true, NaN too.
    Select(Operand, Operand, Operand),
    /// Of two or more terms.
    LogSumExp(Vec<Operand>),
}

impl Expression {
    pub fn operands(&self) -> Vec<Operand> {
        match *self {
            Self::Unary(_, x) => vec![x],
            Self::Binary(_, a, b) => vec![a, b],
            Self::Select(condition, a, b) => vec![condition, a, b],
            Self::LogSumExp(ref terms) => terms.clone(),
            _ => Vec::new(),
        }
    }
}

/// `base + Σ stride × counter + Σ Program::lookups[lookup]`, always in bounds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Index {
    pub base: i64,
    pub strides: Vec<(CounterId, i64)>,
    pub lookups: Vec<Index>,
}
