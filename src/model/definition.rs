//! A model once it is read: its log density as a graph, in either space.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::OnceLock;

use super::collapsed::Collapsed;
use super::data::{Array, Names};
use super::derived::Derived;
use super::fingerprint::Fingerprint;
use super::parameter::Kind;
use super::parameters::Parameters;
use crate::api::error::{Error, InputError, Result};
use crate::formula::graph::Graph;
use crate::formula::operation::Operation;
use crate::formula::program::{Fold, Program};
use crate::formula::real::Real;
use crate::formula::resolve::{self, Formula, Resolved};
use crate::formula::source::Source;
use crate::formula::symbol::Symbol;

/// The coordinates that a program takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Space {
    /// The parameters in their own units. The density is zero outside their support.
    User,
    /// Unconstrained, with the Jacobian included.
    Latent,
    /// As `Latent`, but a periodic coordinate stays on its circle, which is -1 to 1.
    Torus,
    /// As `Torus`, without the parameters that a [`Collapsed`] has integrated out.
    Collapsed,
}

impl Space {
    pub const COUNT: usize = 4;

    pub fn uncollapsed(self) -> Self {
        if self == Self::Collapsed { Self::Torus } else { self }
    }
}

pub(super) struct Definition {
    pub parameters: Parameters,
    pub kind: Kind,
    pub formula: Formula,
    pub derived: Derived,
    pub factors_a_matrix: bool,
    pub solves_an_ode: bool,
    pub fingerprint: u64,
    pub data_files: Vec<PathBuf>,
    pub notes: Vec<String>,
    /// The data that the formula uses.
    pub data: BTreeMap<String, Array>,
    /// For each space, once it is asked for.
    pub programs: [OnceLock<Program>; Space::COUNT],
    pub collapsed: OnceLock<Option<Collapsed>>,
}

impl Definition {
    /// `refuse` gives a place to an error about the derived name with this number.
    pub fn new(
        mut names: Names,
        kind: Kind,
        source: Source,
        (derived, refuse): (&[&str], &dyn Fn(usize, InputError) -> Error),
    ) -> Result<Self> {
        let nothing = kind.sign() * f64::NEG_INFINITY;
        let Resolved { value: formula, steps, names: known, factors_a_matrix, solves_an_ode } =
            resolve::formula(source, &mut names, nothing, derived)?;
        let derived = Derived::new(&names.parameters, derived, steps, &known)
            .map_err(|(at, error)| refuse(at, error))?;
        let fingerprint = fingerprint(&names, kind, source)?;
        Ok(Self {
            parameters: names.parameters,
            kind,
            formula,
            derived,
            factors_a_matrix,
            solves_an_ode,
            fingerprint,
            data_files: names.files,
            notes: names.notes,
            data: names.used,
            programs: Default::default(),
            collapsed: OnceLock::new(),
        })
    }

    /// The whole log density.
    pub fn density(&self, space: Space) -> Formula {
        let graph = RefCell::new(Graph::default());
        let [flagged, total] = self.terms(&graph, space);
        let root = match space {
            Space::User => flagged.select(total.constant(f64::NEG_INFINITY), total),
            // A density that is singular on a bound is not at fault when rounding puts a point there.
            _ => Symbol::apply(Operation::Excuse, &[flagged, total]),
        }
        .node;
        Formula { graph: graph.into_inner(), root }
    }

    /// A flag for points that are outside the support in user space, or numerically extreme in
    /// latent; and the log density at the others.
    pub fn terms<'g>(&self, graph: &'g RefCell<Graph>, space: Space) -> [Symbol<'g>; 2] {
        let zero = Symbol::build(graph, |graph| graph.number(0.0));
        let (mut log_prior, mut flagged) = (zero, zero);
        let largest = |x| Symbol::reduce_all(x, Fold::Max);
        let mut inputs = HashMap::new();
        for block in self.parameters.blocks() {
            let coordinate = self.parameters.coordinates()[block.first].in_space(space);
            let input = Symbol::build(graph, |graph| block.input(graph));
            if let Some(joint) = &block.joint {
                let part = joint.part(input, space, self.kind, &inputs);
                inputs.insert(block.column, part.value.node);
                (log_prior, flagged) = (log_prior + part.log_prior, flagged.or(part.flagged));
                continue;
            }
            inputs.insert(block.column, input.node);
            let (prior, flags) = match space {
                Space::User => {
                    let (low, high) = coordinate.support;
                    let below = if low.is_finite() { input.below(low) } else { zero };
                    let above = if high.is_finite() { input.above(high) } else { zero };
                    (coordinate.log_prior(self.kind, input), Some(largest(below.or(above))))
                }
                _ => {
                    inputs.insert(block.column, coordinate.transform.user(input).node);
                    (
                        coordinate.latent_log_prior(self.kind, input),
                        coordinate.transform.is_extreme(input, largest),
                    )
                }
            };
            log_prior = log_prior + prior.reduce_all(Fold::Sum);
            flagged = flags.map_or(flagged, |flags| flagged.or(flags));
        }
        let Formula { graph: own, root } = &self.formula;
        let value = Symbol::build(graph, |graph| graph.import(own, *root, &inputs));
        [flagged, value * self.kind.sign() + log_prior]
    }
}

/// Of what the formula says, whatever its spacing and comments, and of the data that it uses.
fn fingerprint(names: &Names, kind: Kind, source: Source) -> Result<u64> {
    let mut hash = Fingerprint(names.parameters.fingerprint()).text(kind.key()).formula(source)?;
    for (name, Array { shape, values, .. }) in &names.used {
        let lengths = shape.iter().map(|&length| length as f64);
        hash = hash.text(name).word(shape.len() as u64).numbers(lengths);
        hash = hash.numbers(values.iter().copied());
    }
    Ok(hash.0)
}
