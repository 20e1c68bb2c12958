//! One array-valued operation, and its plain evaluation in f64.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::operation::Operation;
use super::program::Fold;
use super::shape::{Walk, size, strides};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub usize);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Tensor {
    pub shape: Vec<usize>,
    pub rule: Rule,
    pub operands: Vec<NodeId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Rule {
    Constant(Numbers),
    /// Consecutive coordinates of the point, from this one on.
    Input(usize),
    Setting(u32),
    /// Elementwise, with broadcasting.
    Map(Operation),
    /// Along this axis.
    Reduce(Fold, usize),
    /// With a pick for each axis of the operand.
    Gather(Vec<Pick>),
    /// The operands, all of one shape, along a new first axis.
    Stack,
}

/// An index along one axis of an operand: `start + Σ step × index` over the axes of the result,
/// then looked up in `table` if there is one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pick {
    pub start: i64,
    pub steps: Vec<i64>,
    pub table: Option<Numbers>,
}

impl Pick {
    /// Follows one of the result's `rank` axes.
    pub fn along(axis: usize, rank: usize) -> Self {
        Self {
            start: 0,
            steps: (0..rank).map(|other| i64::from(other == axis)).collect(),
            table: None,
        }
    }
}

/// Shared numbers that are equal when their bits are.
#[derive(Clone, Debug)]
pub struct Numbers(pub Arc<[f64]>);

impl Numbers {
    fn bits(&self) -> &[u64] {
        bytemuck::cast_slice(&self.0)
    }
}

impl PartialEq for Numbers {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.bits() == other.bits()
    }
}

impl Eq for Numbers {}

impl Hash for Numbers {
    /// A spread of the numbers tells long arrays apart well enough.
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bits().iter().step_by(self.0.len() / 64 + 1).for_each(|bits| bits.hash(state));
    }
}

/// An operand's shape and elements.
pub type View<'a> = (&'a [usize], &'a [f64]);

impl Tensor {
    pub fn size(&self) -> usize {
        size(&self.shape)
    }

    pub fn evaluate(&self, operands: &[View], point: &[f64], settings: &[f64]) -> Arc<[f64]> {
        let elements = 0..self.size();
        match &self.rule {
            Rule::Constant(numbers) => numbers.0.clone(),
            _ if elements.is_empty() => Arc::new([]),
            Rule::Input(first) => point[*first..][..elements.end].into(),
            Rule::Setting(setting) => Arc::new([settings[*setting as usize]]),
            Rule::Map(operation) => {
                let walk = |&(shape, values)| (Walk::broadcasting(shape, &self.shape), values);
                let mut walks: Vec<(Walk, &[f64])> = operands.iter().map(walk).collect();
                let mut arguments = vec![0.0; walks.len()];
                let element = |_| {
                    for (argument, (walk, values)) in arguments.iter_mut().zip(&mut walks) {
                        *argument = values[walk.step()];
                    }
                    operation.apply(&arguments)
                };
                elements.map(element).collect()
            }
            Rule::Reduce(fold, axis) => {
                let (shape, values) = operands[0];
                let (length, inner) = (shape[*axis], size(&shape[axis + 1..]));
                let mut terms = Vec::with_capacity(length);
                let element = |at: usize| {
                    let first = at / inner * inner * length + at % inner;
                    terms.clear();
                    terms.extend((0..length).map(|k| values[first + k * inner]));
                    fold.apply(&terms)
                };
                elements.map(element).collect()
            }
            Rule::Gather(picks) => {
                let (shape, values) = operands[0];
                let strides = strides(shape, shape.len());
                let walk = |pick: &Pick| Walk::new(&self.shape, pick.start, &pick.steps);
                let mut walks: Vec<_> = picks.iter().map(walk).collect();
                let element = |_| {
                    let mut offset = 0;
                    for ((pick, walk), &stride) in picks.iter().zip(&mut walks).zip(&strides) {
                        let at = walk.step();
                        let index = pick.table.as_ref().map_or(at, |table| table.0[at] as usize);
                        offset += index * stride as usize;
                    }
                    values[offset]
                };
                elements.map(element).collect()
            }
            Rule::Stack => {
                let each = elements.end / operands.len();
                elements.map(|at| operands[at / each].1[at % each]).collect()
            }
        }
    }
}
