//! From the graph of arrays to scalar code with loops.
//!
//! `expand` writes one element of each array as scalar expressions of loop counters, `simplify`
//! rewrites those, and `schedule` puts each in the outermost loop that it can stand in.

mod algebra;
mod code;
mod expand;
mod facts;
mod position;
mod schedule;
mod simplify;

use self::expand::{Unrolling, expand};
use super::builder::Builder;
use super::graph::{Graph, NodeId};
use super::limits::{CODE, WORK, grouped};
use super::program::Program;
use crate::api::error::InputError;

/// The program for a scalar node. It takes the coordinates to be finite.
pub fn lower(graph: &Graph, root: NodeId, dimension: usize) -> Result<Program, InputError> {
    lower_within(graph, root, dimension, CODE)
}

/// With at most this many operations written out.
pub fn lower_within(
    graph: &Graph,
    root: NodeId,
    dimension: usize,
    most: usize,
) -> Result<Program, InputError> {
    let small = (8_000 + 16 * graph.nodes().len()).min(most);
    // Less and less is unrolled until the code is small. Loops can also fail, for want of
    // scratch space, and then long code is the last resort.
    let attempts = [(8, 32, small), (8, 8, small), (3, 3, small), (1, 1, most), (8, 32, most)];
    let attempt = |(any_axis, parameter_axis, budget)| {
        lower_with(graph, root, dimension, Unrolling { any_axis, parameter_axis, budget })
    };
    attempts.into_iter().find_map(attempt).ok_or_else(|| {
        InputError::new(format!(
            "the formula is too large to compile: the limits are {} operations written out, \
             and {WORK:e} with loops multiplied out",
            grouped(most)
        ))
    })
}

fn lower_with(
    graph: &Graph,
    root: NodeId,
    dimension: usize,
    unrolling: Unrolling,
) -> Option<Program> {
    let (mut code, mut actions, value) = expand(graph, root, unrolling)?;
    let (result, offset) = simplify::simplify(&mut code, value, code::roots(&mut actions));
    let builder = Builder::new(dimension, 0);
    let program = schedule::schedule(builder, &code, &graph.variables, &mut actions, result);
    let program = Program { offset, ..program };
    (program.cost() <= WORK).then_some(program)
}

/// With every axis as a loop.
#[cfg(test)]
pub fn lower_rolled(graph: &Graph, root: NodeId, dimension: usize) -> Program {
    let unrolling = Unrolling { any_axis: 1, parameter_axis: 1, budget: CODE };
    lower_with(graph, root, dimension, unrolling).expect("the formula is small")
}
