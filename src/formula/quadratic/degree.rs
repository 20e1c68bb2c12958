//! The degree of each node as a polynomial in some of the inputs.

use crate::formula::graph::{Graph, NodeId};
use crate::formula::operation::Operation;
use crate::formula::program::{Binary, Fold, Unary};
use crate::formula::tensor::{Rule, Tensor};

/// Any degree above two, and whatever is no polynomial or is one in a way that is not followed.
pub const HIGHER: u8 = 3;

/// For each node up to `root`. `is_unknown` is asked of the first coordinate of each input.
pub fn degrees(graph: &Graph, root: NodeId, is_unknown: impl Fn(usize) -> bool) -> Vec<u8> {
    let mut degrees: Vec<u8> = Vec::new();
    for Tensor { rule, operands, .. } in &graph.nodes()[..=root.0] {
        let of = |place: usize| degrees[operands[place].0];
        let highest = (0..operands.len()).map(of).max().unwrap_or(0);
        let degree = match rule {
            Rule::Input(first) => u8::from(is_unknown(*first)),
            _ if highest == 0 => 0,
            Rule::Reduce(Fold::Sum, _) => highest,
            Rule::Gather(_) | Rule::Stack if highest == 1 => 1,
            Rule::Map(operation) => match operation {
                Operation::Unary(Unary::Negate)
                | Operation::Binary(Binary::Add | Binary::Subtract) => highest,
                Operation::Binary(Binary::Multiply) => of(0) + of(1),
                Operation::Binary(Binary::Divide) if of(1) == 0 => highest,
                Operation::Binary(Binary::Power) if is_all(graph, operands[1], 2.0) => 2 * highest,
                // The side that is not taken may be NaN, which no weight of zero would hide.
                Operation::Select
                    if of(0) == 0 && (highest == 1 || barred_side(graph, operands).is_some()) =>
                {
                    highest
                }
                _ => HIGHER,
            },
            _ => HIGHER,
        };
        degrees.push(degree.min(HIGHER));
    }
    degrees
}

/// The place of the operand of a `Select` that stands for zero density.
pub fn barred_side(graph: &Graph, operands: &[NodeId]) -> Option<usize> {
    (1..=2).find(|&side| is_all(graph, operands[side], f64::NEG_INFINITY))
}

fn is_all(graph: &Graph, node: NodeId, value: f64) -> bool {
    graph.values(node).is_some_and(|values| values.iter().all(|&own| own == value))
}
