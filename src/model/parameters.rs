//! The named parameters of a target, in order.

use std::borrow::Cow;
use std::sync::Arc;

use rayon::prelude::*;

use super::declaration::Declaration;
use super::definition::Space;
use super::fingerprint::Fingerprint;
use super::joint::Joint;
use super::joint::tabled::Tabled;
use super::parameter::{Coordinate, Kind, Parameter};
use crate::api::error::{InputError, Result};
use crate::formula::graph::{Graph, NodeId};
use crate::formula::limits::{AXES, DIMENSION, grouped};
use crate::formula::operation::Operation;
use crate::formula::program::Unary;
use crate::formula::resolve::Scope;
use crate::formula::shape::{Walk, size};

/// The parameters of a target. A point lists their elements in the order they were added.
///
/// Functions and draws have a number for each [column](Self::columns). Those are the coordinates,
/// except that a simplex and a Cholesky factor have more columns than they have freedom.
///
/// ```
/// use zodmc::model::{Parameter, Parameters};
///
/// let parameters = Parameters::new()
///     .with("period", Parameter::prior("log_uniform(1.5, 100)"))?
///     .with("mu", Parameter::real().min(0.0).max(7.0).size(2))?;
/// assert_eq!(parameters.names(), ["period", "mu[0]", "mu[1]"]);
/// # Ok::<(), zodmc::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parameters {
    blocks: Vec<Block>,
    coordinates: Vec<Coordinate>,
    fixed: Vec<(String, f64)>,
    joints: Tabled,
}

/// The coordinates of one parameter.
#[derive(Clone, Debug)]
pub(super) struct Block {
    pub name: String,
    /// Its first coordinate, and its first column.
    pub first: usize,
    pub column: usize,
    pub shape: Vec<usize>,
    /// Unless its elements are alike and independent.
    pub joint: Option<Arc<Joint>>,
    fingerprint: u64,
}

impl PartialEq for Block {
    fn eq(&self, other: &Self) -> bool {
        (self.first, self.fingerprint) == (other.first, other.fingerprint)
    }
}

impl Block {
    /// The number of its columns.
    pub fn width(&self) -> usize {
        size(&self.shape)
    }

    pub fn dimension(&self) -> usize {
        self.joint.as_ref().map_or(self.width(), |joint| joint.dimension())
    }

    pub fn is_integer(&self) -> bool {
        self.joint.as_ref().is_some_and(|joint| joint.is_integer())
    }

    /// Of its coordinates: its own, or a vector's if it is joint.
    pub fn input_shape(&self) -> Vec<usize> {
        if self.joint.is_some() { vec![self.dimension()] } else { self.shape.clone() }
    }

    pub fn input(&self, graph: &mut Graph) -> NodeId {
        graph.input(self.first, self.input_shape())
    }
}

/// Such as `z[0,0]`, `z[0,1]` and so on.
pub(super) fn column_names(name: &str, shape: &[usize]) -> Vec<String> {
    let along = |axis: usize| {
        Walk::new(shape, 0, &Vec::from_iter((0..shape.len()).map(|own| i64::from(own == axis))))
    };
    let mut walks: Vec<_> = (0..shape.len()).map(along).collect();
    let column = |_| {
        let indices: Vec<_> = walks.iter_mut().map(|walk| walk.step().to_string()).collect();
        if shape.is_empty() { name.to_owned() } else { format!("{name}[{}]", indices.join(",")) }
    };
    (0..size(shape)).map(column).collect()
}

/// A formula reads a parameter's columns.
impl Scope for Parameters {
    fn find(&mut self, name: &str, graph: &mut Graph) -> Result<Option<NodeId>> {
        let Some(block) = self.blocks.iter().find(|block| block.name == name) else {
            return Ok(self.fixed.iter().find(|own| own.0 == name).map(|own| graph.number(own.1)));
        };
        let input = graph.input(block.column, block.shape.clone());
        // Rounding changes nothing, but shows that it can serve as an index.
        Ok(Some(if block.is_integer() {
            graph.map(Operation::Unary(Unary::Floor), vec![input])
        } else {
            input
        }))
    }

    fn names(&self) -> Vec<String> {
        let fixed = self.fixed.iter().map(|own| &own.0);
        self.blocks.iter().map(|block| &block.name).chain(fixed).cloned().collect()
    }
}

impl Parameters {
    /// No parameters yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a parameter, or says what is wrong with it.
    pub fn with(mut self, name: &str, parameter: Parameter) -> Result<Self> {
        let declaration = parameter.declare(name, &mut self)?;
        self.push(name, &declaration)?;
        Ok(self)
    }

    pub(super) fn push(&mut self, name: &str, declaration: &Declaration) -> Result<(), InputError> {
        let about = |mut error: InputError| {
            error.message = format!("the parameter `{}` {}", name.escape_debug(), error.message);
            error
        };
        let refuse = |message: &str| Err(about(InputError::new(message)));
        if name.trim().is_empty() || name.contains(char::is_control) {
            return refuse("needs another name: one line of text");
        }
        if name == "log_density" {
            return refuse("needs another name: the draws have a column called that");
        }
        if self.has(name) {
            return refuse("is given twice");
        }
        self.joints = Tabled::default();
        if let Some(value) = declaration.parameter.fixed {
            if declaration.parameter != Parameter::fixed(value) {
                return refuse("is fixed, so it must be a number and have nothing else");
            }
            self.fixed.push((name.to_owned(), value));
            return Ok(());
        }
        let (first, (shape, count)) = (self.dimension(), declaration.extent().map_err(about)?);
        if shape.len() > AXES {
            return refuse(&format!("can have at most {AXES} axes"));
        }
        if count == 0 {
            return refuse("needs a size of at least 1");
        }
        if count > DIMENSION - first {
            return refuse(&format!(
                "takes the dimension past its limit of {}",
                grouped(DIMENSION)
            ));
        }
        let (joint, fingerprint) = match declaration.plain() {
            Some((parameter, prior)) => {
                self.coordinates.resize(first + count, parameter.coordinate(prior).map_err(about)?);
                (None, parameter.fingerprint(name, prior))
            }
            None => {
                let (joint, coordinates) = Joint::new(declaration).map_err(about)?;
                self.coordinates.extend(coordinates);
                (Some(Arc::new(joint)), declaration.fingerprint(name))
            }
        };
        let (name, column) = (name.to_owned(), self.width());
        self.blocks.push(Block { name, first, column, shape, joint, fingerprint });
        Ok(())
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.blocks.iter().any(|own| own.name == name) || self.fixed.iter().any(|own| own.0 == name)
    }

    /// The number of coordinates that are free to vary.
    pub fn dimension(&self) -> usize {
        self.coordinates.len()
    }

    /// The name of each coordinate, such as `period` or `mu[0]`.
    pub fn names(&self) -> Vec<String> {
        let own = |block: &Block| {
            let columns = column_names(&block.name, &block.shape);
            match &block.joint {
                Some(joint) => joint.free(&columns),
                None => columns,
            }
        };
        self.blocks.iter().flat_map(own).collect()
    }

    /// Each parameter's name, with the number of its coordinates unless it is a single number.
    pub fn sizes(&self) -> impl Iterator<Item = (&str, Option<usize>)> {
        let size = |block: &Block| (!block.shape.is_empty()).then(|| block.dimension());
        self.blocks.iter().map(move |block| (block.name.as_str(), size(block)))
    }

    /// The name of each column: every element of every parameter, such as `mu[0]` or `z[0,1]`.
    pub fn columns(&self) -> Vec<String> {
        self.shapes().flat_map(|(name, shape)| column_names(name, shape)).collect()
    }

    /// Each parameter's name, with the shape that its columns fill row by row.
    pub fn shapes(&self) -> impl Iterator<Item = (&str, &[usize])> {
        self.blocks.iter().map(|block| (block.name.as_str(), &block.shape[..]))
    }

    /// The number of columns.
    pub(crate) fn width(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.column + block.width())
    }

    fn has_other_columns(&self) -> bool {
        self.blocks.iter().flat_map(|block| &block.joint).any(|joint| joint.has_other_columns())
    }

    /// The columns of points in the user's units, one row each.
    pub(crate) fn to_columns<'a>(&self, points: &'a [f64]) -> Cow<'a, [f64]> {
        if !self.has_other_columns() {
            return points.into();
        }
        let row = |point| self.joints.complete(&self.blocks, point);
        points.par_chunks(self.dimension()).flat_map_iter(row).collect::<Vec<_>>().into()
    }

    /// The point that has these columns, unless they are no simplex, say, where one is due.
    pub(crate) fn point_of(&self, columns: &[f64]) -> Option<Vec<f64>> {
        if self.has_other_columns() {
            self.joints.point_of(&self.blocks, columns)
        } else {
            Some(columns.to_vec())
        }
    }

    /// What a run should say of them.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let is_off =
            |block: &&Block| block.joint.as_ref().is_some_and(|j| j.is_off_by_a_constant());
        self.blocks.iter().filter(is_off).map(|Block { name, .. }| {
            format!("the elements of `{name}` are ordered but have different priors, so log Z is off by a constant")
        })
    }

    /// The coordinates that have a prior and a map of their own, each with its place.
    fn plain(&self, space: Space) -> impl Iterator<Item = (usize, Coordinate)> {
        let blocks = self.blocks.iter().filter(|block| block.joint.is_none());
        blocks
            .flat_map(|block| block.first..block.first + block.width())
            .map(move |at| (at, self.coordinates[at].in_space(space)))
    }

    pub(super) fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub(crate) fn coordinates(&self) -> &[Coordinate] {
        &self.coordinates
    }

    /// A hash of the names, sizes, priors, bounds and hints.
    pub(crate) fn fingerprint(&self) -> u64 {
        let hash =
            self.blocks.iter().fold(Fingerprint::EMPTY, |hash, own| hash.word(own.fingerprint));
        self.fixed.iter().fold(hash, |hash, (name, value)| hash.text(name).numbers([*value])).0
    }

    /// Refuses parameters that a target of this kind cannot have.
    pub(crate) fn check(&self, kind: Kind) -> Result<()> {
        Ok(self.check_each(kind).map_err(|(_, error)| error)?)
    }

    /// A refusal comes with the number of the parameter at fault.
    pub(super) fn check_each(&self, kind: Kind) -> Result<(), (usize, InputError)> {
        if self.blocks.is_empty() {
            return Err((0, InputError::new("there are no parameters to sample")));
        }
        let improper = self.blocks.iter().position(|block| !self.coordinates[block.first].proper);
        let (Kind::LogLikelihood, Some(at)) = (kind, improper) else { return Ok(()) };
        let name = &self.blocks[at].name;
        let error = InputError::new(format!("under `log_likelihood`, `{name}` needs a prior"));
        Err((at, error.hint("give it a prior or both `min` and `max`, or use `log_density`")))
    }

    /// −inf outside the support, for a periodic coordinate too: copies of its range would have
    /// infinite mass.
    pub(crate) fn log_prior(&self, kind: Kind, user: &[f64]) -> f64 {
        let is_inside = |(coordinate, &x): (&Coordinate, &f64)| {
            coordinate.support.0 <= x && x <= coordinate.support.1 && x.is_finite()
        };
        if !self.coordinates.iter().zip(user).all(is_inside) {
            return f64::NEG_INFINITY;
        }
        let plain =
            self.plain(Space::User).fold(0.0, |sum, (at, own)| sum + own.log_prior(kind, user[at]));
        plain + self.joints.log_prior(&self.blocks, Space::User, kind, user)
    }

    pub(crate) fn log_prior_of_columns(&self, kind: Kind, columns: &[f64]) -> f64 {
        self.point_of(columns).map_or(f64::NEG_INFINITY, |point| self.log_prior(kind, &point))
    }

    /// The log prior plus the log Jacobian. Unlike their sum, it stays exact where a coordinate
    /// rounds to a bound.
    pub(crate) fn latent_log_prior(&self, kind: Kind, space: Space, latent: &[f64]) -> f64 {
        let plain: f64 =
            self.plain(space).map(|(at, own)| own.latent_log_prior(kind, latent[at])).sum();
        if self.blocks.iter().all(|block| block.joint.is_none()) {
            return plain;
        }
        let mut point = latent.to_vec();
        self.plain(space).for_each(|(at, own)| point[at] = own.transform.user(latent[at]));
        plain + self.joints.log_prior(&self.blocks, space, kind, &point)
    }

    /// Maps a latent point strictly inside the support, and returns the log Jacobian.
    pub(crate) fn to_user(&self, latent: &[f64], space: Space, user: &mut [f64]) -> f64 {
        let mut log_jacobian = 0.0;
        user.copy_from_slice(latent);
        for (at, Coordinate { transform, .. }) in self.plain(space) {
            user[at] = transform.user(latent[at]);
            log_jacobian += transform.log_jacobian(latent[at]);
        }
        log_jacobian += self.joints.to_user(&self.blocks, space, user);
        for (coordinate, x) in self.coordinates.iter().zip(user) {
            let (low, high) = coordinate.support;
            if *x <= low || *x >= high {
                // A normal number, so that its reciprocal is finite.
                let margin = f64::MIN_POSITIVE;
                *x =
                    x.max(low.next_up().max(low + margin)).min(high.next_down().min(high - margin));
            }
        }
        log_jacobian
    }

    /// Whether every ordered parameter rises. Far out in latent space, neighbours round to a tie.
    pub(crate) fn is_in_order(&self, user: &[f64]) -> bool {
        let mut ordered = self
            .blocks
            .iter()
            .filter(|block| block.joint.as_ref().is_some_and(|it| it.is_ordered()));
        ordered.all(|block| user[block.first..][..block.dimension()].is_sorted_by(|a, b| a < b))
    }

    /// The inverse of [`Self::to_user`].
    pub(crate) fn to_latent(&self, user: &[f64], space: Space, latent: &mut [f64]) {
        self.plain(space).for_each(|(at, own)| latent[at] = own.transform.latent(user[at]));
        self.joints.to_latent(&self.blocks, space, user, latent);
    }
}
