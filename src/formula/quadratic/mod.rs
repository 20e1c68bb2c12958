//! A log density that is quadratic in some inputs, given the rest, as its matrix. Amplitudes,
//! regression coefficients and normal random effects under normal errors are such inputs.

mod affine;
mod degree;
mod elimination;

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use self::affine::{Affine, ONE, Term};
use self::degree::barred_side;
pub use self::degree::{HIGHER, degrees};
use super::graph::NodeId;
use super::operation::Operation;
use super::program::{Binary, Fold, Unary};
use super::real::Real;
use super::shape::{broadcast, size};
use super::symbol::Symbol;
use super::tensor::{Rule, Tensor};

/// The coefficients that may be handled in all: about a tenth of a second's worth.
const MOST_WORK: usize = 3_000_000;
/// A sum over more than one element in this many runs over them all, in the loop of its neighbours.
const DENSE: usize = 4;

/// Σ coefficient × xᵢ × xⱼ over pairs with i ≤ j, where an unknown may be [`ONE`].
pub struct Quadratic<'g> {
    coefficients: BTreeMap<(usize, usize), Symbol<'g>>,
    /// The terms that have no unknown.
    rest: Symbol<'g>,
    /// Not zero where the density is zero.
    barred: Symbol<'g>,
}

/// A constant times up to two numbers: what scales a whole term, and a sum over its elements.
type Monomials = BTreeMap<[Option<NodeId>; 2], f64>;

struct Collector<'g, 'a> {
    root: Symbol<'g>,
    degrees: &'a [u8],
    affines: HashMap<NodeId, Rc<Affine<'g>>>,
    sums: BTreeMap<(usize, usize), Monomials>,
    rest: Symbol<'g>,
    barred: Symbol<'g>,
    work: usize,
}

impl<'g> Quadratic<'g> {
    /// For a scalar of degree two in a graph with no steps. `None` if it is too large.
    pub fn of(root: Symbol<'g>, degrees: &[u8]) -> Option<Self> {
        let (zero, (affines, sums)) = (root.constant(0.0), Default::default());
        let mut collector =
            Collector { root, degrees, affines, sums, rest: zero, barred: zero, work: 0 };
        let needed = root.graph.borrow().last_uses(&[root.node]);
        for node in
            (0..needed.len()).filter(|&at| needed[at].is_some() && degrees[at] == 1).map(NodeId)
        {
            let affine = collector.derive(node)?;
            collector.spend(affine.entries())?;
            collector.affines.insert(node, Rc::new(affine));
        }
        let mut pending = vec![(root.node, root.constant(1.0), Vec::new())];
        while let Some((node, weight, shape)) = pending.pop() {
            collector.spend(100)?;
            let parts = collector.collect(node, weight, &shape)?;
            pending.extend(parts);
        }
        let Collector { sums, rest, barred, .. } = collector;
        let monomial = |(nodes, constant): ([Option<NodeId>; 2], f64)| {
            let symbols = nodes.into_iter().flatten().map(|node| Symbol { node, ..root });
            symbols.fold(root.constant(constant), |product, factor| product * factor)
        };
        let is_finite =
            sums.values().flat_map(Monomials::values).all(|constant| constant.is_finite());
        let polynomial = |(pair, terms): (_, Monomials)| {
            Some((pair, terms.into_iter().map(monomial).reduce(|a, b| a + b)?))
        };
        is_finite.then(|| Self {
            coefficients: sums.into_iter().filter_map(polynomial).collect(),
            rest,
            barred,
        })
    }
}

impl<'g> Collector<'g, '_> {
    fn spend(&mut self, work: usize) -> Option<()> {
        self.work = self.work.saturating_add(work);
        (self.work <= MOST_WORK).then_some(())
    }

    fn symbol(&self, node: NodeId) -> Symbol<'g> {
        Symbol { node, ..self.root }
    }

    fn tensor(&self, node: NodeId) -> Tensor {
        self.root.graph.borrow().nodes()[node.0].clone()
    }

    /// Of a node of degree zero or one, broadcast to `shape`.
    fn affine(&self, node: NodeId, shape: &[usize]) -> Affine<'g> {
        match self.affines.get(&node) {
            Some(affine) => affine.broadcast(shape),
            None => Affine::known(self.symbol(node)).broadcast(shape),
        }
    }

    /// From those of its operands.
    fn derive(&mut self, node: NodeId) -> Option<Affine<'g>> {
        let Tensor { shape, rule, operands } = self.tensor(node);
        self.spend(4 * size(&shape))?;
        let (operand, known) = (
            |place: usize| self.affine(operands[place], &shape),
            |place: usize| self.symbol(operands[place]),
        );
        let minus = self.root.constant(-1.0);
        Some(match rule {
            Rule::Input(first) => Affine::unknowns(first, &shape),
            Rule::Reduce(_, axis) => self.affines[&operands[0]].sum(axis)?,
            Rule::Gather(picks) => self.affines[&operands[0]].gather(&shape, &picks),
            Rule::Stack => {
                let each = |(place, &item): (usize, &NodeId)| {
                    self.affine(item, &shape[1..]).listed(place, shape[0])
                };
                let mut items = operands.iter().enumerate().map(each);
                (shape[0] * size(&shape) <= MOST_WORK).then_some(())?;
                let first = items.next()?;
                items.try_fold(first, Affine::plus)?
            }
            Rule::Map(Operation::Unary(Unary::Negate)) => operand(0).times(minus),
            Rule::Map(Operation::Binary(Binary::Add)) => operand(0).plus(operand(1))?,
            Rule::Map(Operation::Binary(Binary::Subtract)) => {
                operand(0).plus(operand(1).times(minus))?
            }
            Rule::Map(Operation::Binary(Binary::Divide)) => operand(0).times(known(1).recip()),
            Rule::Map(Operation::Binary(Binary::Multiply)) => {
                let side = usize::from(self.degrees[operands[0].0] == 0);
                operand(side).times(known(1 - side))
            }
            Rule::Map(Operation::Select) => {
                operand(1).masked(known(0), true).plus(operand(2).masked(known(0), false))?
            }
            _ => return None,
        })
    }

    /// Adds the sum of `weight` × `node` over all of `shape`, or returns the parts that make it up.
    fn collect(
        &mut self,
        node: NodeId,
        weight: Symbol<'g>,
        shape: &[usize],
    ) -> Option<Vec<(NodeId, Symbol<'g>, Vec<usize>)>> {
        let (Tensor { rule, operands, .. }, one) = (self.tensor(node), self.root.constant(1.0));
        let degree = |place: usize| self.degrees[operands[place].0];
        let part = |place: usize, weight| (operands[place], weight, shape.to_vec());
        let factors = match (self.degrees[node.0], rule) {
            (0, _) => {
                self.rest =
                    self.rest + (weight * self.symbol(node)).broadcast(shape).reduce_all(Fold::Sum);
                return Some(Vec::new());
            }
            (1, _) => [node, one.node],
            (_, Rule::Reduce(_, axis)) => {
                let own = self.symbol(operands[0]).shape();
                let (mut shape, at) = (shape.to_vec(), shape.len() + 1 - own.len() + axis);
                let weight = if weight.size() == 1 {
                    weight.reshape(&[])
                } else {
                    weight.broadcast(&shape).with_axis(at)
                };
                shape.insert(at, 1);
                return Some(vec![(operands[0], weight, broadcast(&shape, &own)?)]);
            }
            (_, Rule::Map(Operation::Binary(Binary::Power))) => [operands[0]; 2],
            (_, Rule::Map(Operation::Binary(Binary::Multiply))) if degree(0) == 1 => {
                [operands[0], operands[1]]
            }
            (_, Rule::Map(operation)) => {
                return Some(match operation {
                    Operation::Unary(Unary::Negate) => vec![part(0, -weight)],
                    Operation::Binary(Binary::Add) => vec![part(0, weight), part(1, weight)],
                    Operation::Binary(Binary::Subtract) => vec![part(0, weight), part(1, -weight)],
                    Operation::Binary(Binary::Divide) => {
                        vec![part(0, weight / self.symbol(operands[1]))]
                    }
                    Operation::Binary(Binary::Multiply) => {
                        let side = usize::from(degree(0) == 0);
                        vec![part(side, weight * self.symbol(operands[1 - side]))]
                    }
                    _ => {
                        let side = barred_side(&self.root.graph.borrow(), &operands)?;
                        let holds = self.symbol(operands[0]).differs(one.constant(0.0));
                        let barred = if side == 1 { holds } else { holds.complement() };
                        self.barred = self.barred.or(barred.reduce_all(Fold::Max));
                        vec![part(3 - side, weight)]
                    }
                });
            }
            _ => return None,
        };
        self.spend(4 * size(shape))?;
        let weights = Affine::known(weight).broadcast(shape);
        let [left, right] = factors.map(|factor| self.affine(factor, shape));
        for weights in &weights.terms {
            for (a, b) in left.terms.iter().flat_map(|a| right.terms.iter().map(move |b| (a, b))) {
                self.add_product([weights, a, b], shape)?;
            }
        }
        Some(Vec::new())
    }

    /// The first term has no unknown.
    fn add_product(&mut self, [weights, a, b]: [&Term<'g>; 3], shape: &[usize]) -> Option<()> {
        self.spend(a.rows.iter().zip(&b.rows).map(|(a, b)| 1 + a.len() * b.len()).sum())?;
        let factor = weights.factor.times(a.factor.times(b.factor));
        // For each pair of unknowns, the constants by element. With no array, they are added up now.
        let mut columns: BTreeMap<(usize, usize), BTreeMap<usize, f64>> = BTreeMap::new();
        for (element, ((weights, a), b)) in
            weights.rows.iter().zip(&a.rows).zip(&b.rows).enumerate()
        {
            let (element, weight) =
                (factor.array.map_or(0, |_| element), weights.iter().map(|own| own.1).sum::<f64>());
            for (&(i, left), &(j, right)) in
                a.iter().flat_map(|left| b.iter().map(move |right| (left, right)))
            {
                *columns.entry((i.min(j), i.max(j))).or_default().entry(element).or_default() +=
                    weight * (left * right);
            }
        }
        for (pair, column) in columns {
            let (sum, constant) = match factor.array {
                None => (None, column[&0]),
                Some(array) => {
                    self.spend(100 + column.len())?;
                    let (sum, constant) = weighted_sum(array.broadcast(shape), &column);
                    (Some(sum.node), constant)
                }
            };
            let key = [factor.scalar.map(|scalar| scalar.node), sum];
            *self.sums.entry(pair).or_default().entry(key).or_default() += constant;
        }
        Some(())
    }
}

/// Over the elements that have a weight, as a node and a constant that multiplies it.
fn weighted_sum<'g>(array: Symbol<'g>, weights: &BTreeMap<usize, f64>) -> (Symbol<'g>, f64) {
    let first = weights.values().next().copied().unwrap_or(0.0);
    if weights.len() == array.size() && weights.values().all(|&weight| weight == first) {
        return (array.reduce_all(Fold::Sum), first);
    }
    let products = if DENSE * weights.len() > array.size() {
        let all = (0..array.size()).map(|element| weights.get(&element).copied().unwrap_or(0.0));
        array * array.array(array.shape(), all.collect())
    } else {
        let picked =
            array.flattened().take(0, weights.keys().map(|&element| element as f64).collect());
        picked * array.array(vec![weights.len()], weights.values().copied().collect())
    };
    (products.reduce_all(Fold::Sum), 1.0)
}
