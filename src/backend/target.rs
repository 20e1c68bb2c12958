//! What to sample: a compiled model, or the caller's own function.

use std::sync::Arc;

use crate::api::error::{Error, Result};
use crate::backend::closure::{Batch, Body, CallbackError, Function};
use crate::model::{Kind, Model, Parameters, Space};

/// What a cheap closure is taken to cost: some tens of nanoseconds, with no SIMD.
const CLOSURE_OPERATIONS: f64 = 2000.0;

/// What an evaluation costs. It is never measured, so that a seed fixes the draws.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cost {
    /// About this many simple vectorised operations.
    Operations(f64),
    /// So much that nothing else counts.
    Expensive,
}

impl Cost {
    /// Infinite if nothing else counts.
    pub fn operations(self) -> f64 {
        if let Self::Operations(each) = self { each } else { f64::INFINITY }
    }
}

/// A density to sample. Make one from a [`Model`] with `into`, or from a closure.
///
/// A closure is never called outside the support of its parameters.
///
/// ```
/// use zodmc::{Compute, Kind, Options, Parameter, Parameters, Sampler, Target};
///
/// let parameters = Parameters::new().with("rate", Parameter::prior("exponential(1)"))?;
/// let target = Target::pointwise(parameters, Kind::LogLikelihood, |point| -3.0 * point[0])?;
/// let samples = Sampler::new(target, &Compute::default())?.sample(&Options::default())?;
/// let evidence = samples.report.log_z.unwrap().exp();
/// assert!((evidence - 0.25).abs() < 0.01);
/// # Ok::<(), zodmc::Error>(())
/// ```
#[derive(Clone)]
pub struct Target {
    pub(crate) source: Source,
    pub(crate) thrift: Thrift,
}

/// How far a run goes to save evaluations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Thrift {
    None,
    /// By a smaller search and smaller samples.
    Frugal,
    /// By a surrogate as well.
    Utmost,
}

#[derive(Clone)]
pub(crate) enum Source {
    Model(Model),
    Function(Function),
}

impl From<Model> for Target {
    fn from(model: Model) -> Self {
        Self { source: Source::Model(model), thrift: Thrift::None }
    }
}

impl Target {
    /// A function of one point, which is called from all cores at once.
    pub fn pointwise(
        parameters: Parameters,
        kind: Kind,
        function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::function(parameters, kind, Body::Pointwise(Arc::new(function)))
    }

    /// A function of many points, one row each, that writes one value for each.
    pub fn batched(
        parameters: Parameters,
        kind: Kind,
        function: impl Fn(&[f64], &mut [f64]) -> Result<(), CallbackError> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::streamed(parameters, kind, move |batch| {
            let mut values = vec![f64::NAN; batch.remaining()];
            function(batch.points(), &mut values)?;
            batch.finish(0, &values);
            Ok(())
        })
    }

    /// A function that finishes a [`Batch`] piece by piece, in any order, as a cluster would. A
    /// checkpoint keeps each piece as it comes.
    pub fn streamed(
        parameters: Parameters,
        kind: Kind,
        function: impl Fn(&mut Batch) -> Result<(), CallbackError> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::function(parameters, kind, Body::Streamed(Arc::new(function)))
    }

    /// A function of one [`glam`] vector, for two to four parameters.
    pub fn vector<V: Vector>(
        parameters: Parameters,
        kind: Kind,
        function: impl Fn(V) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        if parameters.width() != V::DIMENSION {
            return Err(Error::input(format!(
                "the function takes a vector of {} numbers, but there are {} parameters",
                V::DIMENSION,
                parameters.width()
            )));
        }
        Self::pointwise(parameters, kind, move |point| function(V::from_row(point)))
    }

    /// Says whether an evaluation takes milliseconds or more. The sampler then spends as few as it
    /// can, at the price of its own time and of a less thorough search for modes. They are taken to
    /// be cheap unless this says so.
    #[must_use]
    pub fn expensive(self, expensive: bool) -> Self {
        Self { thrift: if expensive { Thrift::Utmost } else { Thrift::None }, ..self }
    }

    /// For a density of unknown cost: the sampler spares evaluations as far as that takes next to
    /// none of its own time. This and [`Self::expensive`] replace each other.
    #[must_use]
    pub fn frugal(self) -> Self {
        Self { thrift: Thrift::Frugal, ..self }
    }

    /// The parameters, in the order of a point's coordinates.
    pub fn parameters(&self) -> &Parameters {
        match &self.source {
            Source::Model(model) => model.parameters(),
            Source::Function(function) => &function.parameters,
        }
    }

    pub(crate) fn cost(&self) -> Result<Cost> {
        Ok(match &self.source {
            _ if self.thrift != Thrift::None => Cost::Expensive,
            Source::Model(model) => Cost::Operations(model.program(Space::Latent, false)?.cost()),
            Source::Function(_) => Cost::Operations(CLOSURE_OPERATIONS),
        })
    }

    fn function(parameters: Parameters, kind: Kind, body: Body) -> Result<Self> {
        parameters.check(kind)?;
        let function = Function { parameters, kind, body, memory: None };
        Ok(Self { source: Source::Function(function), thrift: Thrift::None })
    }
}

/// A [`glam`] vector that can stand for a point.
pub trait Vector: sealed::FromRow {}

mod sealed {
    pub trait FromRow {
        const DIMENSION: usize;
        fn from_row(row: &[f64]) -> Self;
    }
}

macro_rules! vectors {
    ($($vector:ident: [$real:ty; $dimension:literal]),+) => {$(
        impl Vector for glam::$vector {}

        impl sealed::FromRow for glam::$vector {
            const DIMENSION: usize = $dimension;

            fn from_row(row: &[f64]) -> Self {
                Self::from_array(std::array::from_fn(|i| row[i] as $real))
            }
        }
    )+};
}
vectors!(DVec2: [f64; 2], DVec3: [f64; 3], DVec4: [f64; 4]);
vectors!(Vec2: [f32; 2], Vec3: [f32; 3], Vec4: [f32; 4]);
