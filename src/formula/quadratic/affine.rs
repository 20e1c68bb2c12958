//! An array that is affine in the unknowns, as a few terms that each have a sparse constant matrix.

use crate::formula::operation::Operation;
use crate::formula::real::Real;
use crate::formula::shape::{Walk, size};
use crate::formula::symbol::Symbol;
use crate::formula::tensor::{Pick, offsets};

/// Stands among the unknowns for the number 1.
pub const ONE: usize = usize::MAX;
/// Each pair of terms can take a pass over the data.
const MOST_TERMS: usize = 64;

/// For each element, some unknowns with their coefficients.
pub type Rows = Vec<Vec<(usize, f64)>>;

/// What depends on the other inputs: a single number times an array. Neither need be there.
#[derive(Clone, Copy, Default)]
pub struct Factor<'g> {
    pub scalar: Option<Symbol<'g>>,
    pub array: Option<Symbol<'g>>,
}

#[derive(Clone)]
pub struct Term<'g> {
    pub factor: Factor<'g>,
    pub rows: Rows,
}

#[derive(Clone)]
pub struct Affine<'g> {
    pub shape: Vec<usize>,
    pub terms: Vec<Term<'g>>,
}

/// In one order, so that a product is one node whichever way it is asked for.
fn product<'g>(a: Option<Symbol<'g>>, b: Option<Symbol<'g>>) -> Option<Symbol<'g>> {
    a.into_iter().chain(b).reduce(|a, b| if a.node < b.node { a * b } else { b * a })
}

impl<'g> Factor<'g> {
    fn of(value: Symbol<'g>) -> Self {
        match value.size() {
            1 => Self { scalar: Some(value.reshape(&[])), array: None },
            _ => Self { scalar: None, array: Some(value) },
        }
    }

    pub fn times(self, other: Self) -> Self {
        Self { scalar: product(self.scalar, other.scalar), array: product(self.array, other.array) }
    }

    fn is(self, other: Self) -> bool {
        let nodes = |own: Self| [own.scalar, own.array].map(|part| part.map(|part| part.node));
        nodes(self) == nodes(other)
    }
}

impl<'g> Affine<'g> {
    /// The unknowns from `first` on.
    pub fn unknowns(first: usize, shape: &[usize]) -> Self {
        Self::plain(
            shape,
            (first..first + size(shape)).map(|unknown| vec![(unknown, 1.0)]).collect(),
        )
    }

    /// Of an array that has no unknowns.
    pub fn known(value: Symbol<'g>) -> Self {
        Self::plain(&value.shape(), vec![vec![(ONE, 1.0)]; value.size()]).times(value)
    }

    fn plain(shape: &[usize], rows: Rows) -> Self {
        Self { shape: shape.to_vec(), terms: vec![Term { factor: Factor::default(), rows }] }
    }

    /// By an array that has no unknowns, and broadcasts to this one's shape.
    pub fn times(mut self, by: Symbol<'g>) -> Self {
        let values = by.graph.borrow().values(by.node).cloned();
        for term in &mut self.terms {
            match &values {
                Some(values) => {
                    for (row, at) in
                        term.rows.iter_mut().zip(Walk::broadcasting(&by.shape(), &self.shape))
                    {
                        row.iter_mut().for_each(|entry| entry.1 *= values[at]);
                        row.retain(|entry| entry.1 != 0.0);
                    }
                }
                None => term.factor = term.factor.times(Factor::of(by)),
            }
        }
        self.terms.retain(|term| term.rows.iter().any(|row| !row.is_empty()));
        self
    }

    /// Zero, whatever it was, wherever the condition is not as `wanted`.
    pub fn masked(mut self, condition: Symbol<'g>, wanted: bool) -> Self {
        let (zero, one) = (condition.constant(0.0), condition.constant(1.0));
        let values = condition.graph.borrow().values(condition.node).cloned();
        for Term { factor, rows } in &mut self.terms {
            if let Some(values) = &values {
                let rows = rows.iter_mut().zip(Walk::broadcasting(&condition.shape(), &self.shape));
                rows.filter(|(_, at)| (values[*at] != 0.0) != wanted)
                    .for_each(|(row, _)| row.clear());
            }
            if values.is_none() || factor.array.is_some() {
                let kept = product(factor.scalar.take(), factor.array).unwrap_or(one);
                let [then, otherwise] = if wanted { [kept, zero] } else { [zero, kept] };
                factor.array =
                    Some(Symbol::apply(Operation::Select, &[condition, then, otherwise]));
            }
        }
        self
    }

    /// Of one shape. `None` if that makes too many terms.
    pub fn plus(mut self, other: Self) -> Option<Self> {
        for term in other.terms {
            match self.terms.iter_mut().find(|own| own.factor.is(term.factor)) {
                Some(own) => {
                    own.rows.iter_mut().zip(term.rows).for_each(|(row, more)| row.extend(more))
                }
                None => self.terms.push(term),
            }
        }
        (self.terms.len() <= MOST_TERMS).then_some(self)
    }

    pub fn broadcast(&self, shape: &[usize]) -> Self {
        self.rearranged(shape, &Vec::from_iter(Walk::broadcasting(&self.shape, shape)), |array| {
            array
        })
    }

    pub fn gather(&self, shape: &[usize], picks: &[Pick]) -> Self {
        let sources = Vec::from_iter(offsets(&self.shape, shape, picks, &[]));
        self.rearranged(shape, &sources, |array| {
            array.broadcast(&self.shape).gather(shape.to_vec(), picks.to_vec())
        })
    }

    fn rearranged(
        &self,
        shape: &[usize],
        sources: &[usize],
        rule: impl Fn(Symbol<'g>) -> Symbol<'g>,
    ) -> Self {
        let term = |Term { factor, rows }: &Term<'g>| Term {
            factor: Factor { array: factor.array.map(&rule), ..*factor },
            rows: sources.iter().map(|&source| rows[source].clone()).collect(),
        };
        Self { shape: shape.to_vec(), terms: self.terms.iter().map(term).collect() }
    }

    /// As the item at `place` in a list of `count` whose others are zero.
    pub fn listed(&self, place: usize, count: usize) -> Self {
        let (mut list, each) =
            (self.broadcast(&[&[count], &self.shape[..]].concat()), size(&self.shape));
        for term in &mut list.terms {
            let items = term.rows.chunks_mut(each).enumerate();
            items.filter(|(item, _)| *item != place).for_each(|(_, rows)| rows.fill(Vec::new()));
        }
        list
    }

    /// Along this axis. A factor that varies along it makes a term of each slice.
    pub fn sum(&self, axis: usize) -> Option<Self> {
        let (length, inner) = (self.shape[axis], size(&self.shape[axis + 1..]));
        let shape = [&self.shape[..axis], &self.shape[axis + 1..]].concat();
        let mut total = Self { shape: shape.clone(), terms: Vec::new() };
        for Term { factor, rows } in &self.terms {
            for slice in 0..length {
                let source = |at: usize| (at / inner * length + slice) * inner + at % inner;
                let sliced = factor.array.map(|array| {
                    let own =
                        [vec![1; self.shape.len() - array.shape().len()], array.shape()].concat();
                    Factor::of(array.reshape(&own).move_axis(axis, 0).row(slice % own[axis]))
                });
                let factor = Factor { array: None, ..*factor }.times(sliced.unwrap_or_default());
                let rows = (0..size(&shape)).map(|at| rows[source(at)].clone()).collect();
                let terms = vec![Term { factor, rows }];
                total = total.plus(Self { shape: shape.clone(), terms })?;
            }
        }
        Some(total)
    }

    pub fn entries(&self) -> usize {
        self.terms.iter().flat_map(|term| &term.rows).map(|row| 1 + row.len()).sum()
    }
}
