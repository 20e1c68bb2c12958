//! A model with its linear parameters integrated out (Liu, 1994; Golub and Pereyra, 1973). Where the
//! log density is quadratic in them given the rest, a sampler needs to move only the rest, whose
//! marginal has none of the ridges and funnels that tied the two together.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::OnceLock;

use super::definition::{Definition, Space};
use super::parameters::Block;
use crate::api::error::Result;
use crate::formula::graph::Graph;
use crate::formula::lower::lower_within;
use crate::formula::operation::Operation;
use crate::formula::program::{ArrayId, Program};
use crate::formula::quadratic::{HIGHER, Quadratic, degrees};
use crate::formula::real::Real;
use crate::formula::resolve::Formula;
use crate::formula::step::{Step, Write};
use crate::formula::symbol::Symbol;
use crate::formula::tensor::Pick;

/// The least share of the coordinates that is worth the dearer evaluations, which are in f64 too.
const LEAST_SHARE: f64 = 0.3;
/// How much dearer they may be: this many times, and this many operations for each entry of the
/// matrices that a guide would otherwise multiply by.
const MOST_COST: (f64, f64) = (6.0, 20.0);
/// The operations that may be written out. Each group of a hierarchy takes some thirty.
const CODE: usize = 600_000;

pub(crate) struct Collapsed {
    /// The latent coordinates that are left, in order.
    pub kept: Vec<usize>,
    /// The names of the parameters that are not.
    pub names: Vec<String>,
    /// The log density of those that are left, on the torus.
    pub marginal: Program,
    completion: Formula,
    dimension: usize,
    completing: OnceLock<Program>,
}

impl Collapsed {
    /// `None` unless that pays, when one evaluation of the whole takes this many operations.
    pub(super) fn new(definition: &Definition, cost: f64) -> Option<Self> {
        let (blocks, dimension) =
            (definition.parameters.blocks(), definition.parameters.dimension());
        let graph = RefCell::new(Graph::default());
        let [flagged, total] = definition.terms(&graph, Space::Torus);
        let degrees_in = |linear: &[&Block]| {
            let is_linear = |first| linear.iter().any(|block| block.first == first);
            degrees(&graph.borrow(), flagged.node.max(total.node), is_linear)
        };
        // Of two parameters that multiply each other, the longer is taken.
        let (mut candidates, mut linear) = (Vec::from_iter(blocks), Vec::new());
        candidates.sort_by_key(|block| std::cmp::Reverse(block.dimension()));
        for block in candidates.into_iter().filter(|_| graph.borrow().steps.is_empty()) {
            linear.push(block);
            let degrees = degrees_in(&linear);
            if degrees[total.node.0] == HIGHER || degrees[flagged.node.0] > 0 {
                linear.pop();
            }
        }
        linear.sort_by_key(|block| block.first);
        let coordinates = |block: &&Block| block.first..block.first + block.dimension();
        let unknowns = Vec::from_iter(linear.iter().flat_map(coordinates));
        let (count, size) = (unknowns.len(), dimension as f64);
        if count < 2 || count == dimension || (count as f64) < LEAST_SHARE * size {
            return None;
        }
        let gaussian = Quadratic::of(total, &degrees_in(&linear))?.integrate(&unknowns)?;

        let (mut marginal, mut kept, mut inputs) = (Graph::default(), Vec::new(), HashMap::new());
        for block in blocks.iter().filter(|block| !linear.contains(block)) {
            inputs.insert(block.first, marginal.input(kept.len(), block.input_shape()));
            kept.extend(coordinates(&block));
        }
        let root = Symbol::apply(Operation::Excuse, &[flagged, gaussian.log_marginal]).node;
        let root = marginal.import(&graph.borrow(), root, &inputs);
        let marginal = lower_within(&marginal, root, kept.len(), CODE).ok()?;
        if marginal.cost() > MOST_COST.0 * cost + MOST_COST.1 * size * size {
            return None;
        }

        let input = |at: usize| Symbol::build(&graph, |graph| graph.input(at, Vec::new()));
        let drawn = gaussian.draw(input);
        let squares =
            unknowns.iter().fold(total.constant(0.0), |sum, &at| sum + input(at).square());
        let columns = (0..dimension).map(|at| drawn.get(&at).copied().unwrap_or_else(|| input(at)));
        let columns = Vec::from_iter(columns.chain([gaussian.log_peak - squares * 0.5]));
        let (root, mut graph) = (total.constant(0.0).node, graph.take());
        let variable = graph.variable(vec![columns.len()]);
        graph.steps.extend(columns.iter().zip(0..).map(|(value, start)| {
            let picks = vec![Pick { start, ..Pick::default() }];
            Step::Write(Write { variable, shape: Vec::new(), picks, value: value.node })
        }));
        let names = linear.iter().map(|block| block.name.clone()).collect();
        Some(Self {
            kept,
            names,
            marginal,
            completion: Formula { graph, root },
            dimension,
            completing: OnceLock::new(),
        })
    }

    /// Takes a whole point that has standard normals for the linear parameters, and fills an array
    /// with the point that has draws of them, and the log density that it should have.
    pub fn completion(&self) -> Result<&Program> {
        if let Some(program) = self.completing.get() {
            return Ok(program);
        }
        let program =
            lower_within(&self.completion.graph, self.completion.root, self.dimension, 2 * CODE)?;
        Ok(self.completing.get_or_init(|| Program { gradient: Some(ArrayId(0)), ..program }))
    }

    /// A whole point for each, with `fill` for the linear parameters.
    pub fn embed(&self, points: &[f64], mut fill: impl FnMut() -> f64) -> Vec<f64> {
        let mut whole = Vec::with_capacity(points.len() / self.kept.len() * self.dimension);
        for point in points.chunks(self.kept.len()) {
            let mut kept = self.kept.iter().zip(point).peekable();
            let next =
                |axis| kept.next_if(|own| *own.0 == axis).map_or_else(&mut fill, |own| *own.1);
            whole.extend((0..self.dimension).map(next));
        }
        whole
    }

    /// The coordinates that are left of each whole point.
    pub fn project<T: Clone>(&self, whole: &[T]) -> Vec<T> {
        let rows = whole.chunks(self.dimension);
        rows.flat_map(|row| self.kept.iter().map(|&axis| row[axis].clone())).collect()
    }
}
