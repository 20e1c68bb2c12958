//! What to sample: a compiled model, or the caller's own function.

use std::sync::Arc;

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::kernels::{Call, HostDensity};
use crate::model::{Kind, Model, Parameters, Space};
use crate::run::Cost;

/// Any error that a batched function may return; it comes back as [`Error::Callback`].
pub type CallbackError = Box<dyn std::error::Error + Send + Sync>;

type Batched = dyn Fn(&[f64], &mut [f64]) -> Result<(), CallbackError> + Send + Sync;

/// What a cheap closure is taken to cost: some tens of nanoseconds, with no SIMD.
const CLOSURE_OPERATIONS: f64 = 2000.0;
/// Rows between two looks at the clock and the cancellation hook.
const ROWS_PER_POLL: usize = 16;

/// A density to sample. Make one from a [`Model`] with `into`, or from a closure.
///
/// A closure is never called outside the support of its parameters.
#[derive(Clone)]
pub struct Target {
    pub(crate) source: Source,
    expensive: bool,
}

#[derive(Clone)]
pub(crate) enum Source {
    Model(Model),
    Function(Function),
}

#[derive(Clone)]
pub(crate) struct Function {
    parameters: Parameters,
    kind: Kind,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Pointwise(Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>),
    Batched(Arc<Batched>),
}

impl From<Model> for Target {
    fn from(model: Model) -> Self {
        Self { source: Source::Model(model), expensive: false }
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
        Self::function(parameters, kind, Body::Batched(Arc::new(function)))
    }

    /// A function of one [`glam`] vector, for two to four parameters.
    pub fn vector<V: Vector>(
        parameters: Parameters,
        kind: Kind,
        function: impl Fn(V) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        if parameters.dimension() != V::DIMENSION {
            return Err(Error::input(format!(
                "the function takes a vector of {} numbers, but there are {} parameters",
                V::DIMENSION,
                parameters.dimension()
            )));
        }
        Self::pointwise(parameters, kind, move |point| function(V::from_row(point)))
    }

    /// Says whether evaluations are so dear that the sampler should spend as few as it can, at the
    /// price of a less thorough search for modes. They are taken to be cheap unless this says so.
    #[must_use]
    pub fn expensive(self, expensive: bool) -> Self {
        Self { expensive, ..self }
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
            _ if self.expensive => Cost::Expensive,
            Source::Model(model) => Cost::Operations(model.program(Space::Latent, false)?.cost()),
            Source::Function(_) => Cost::Operations(CLOSURE_OPERATIONS),
        })
    }

    fn function(parameters: Parameters, kind: Kind, body: Body) -> Result<Self> {
        parameters.check(kind)?;
        Ok(Self { source: Source::Function(Function { parameters, kind, body }), expensive: false })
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

/// A function with its priors, over user or latent coordinates.
pub(crate) struct FunctionDensity {
    pub function: Function,
    pub space: Space,
}

impl HostDensity for FunctionDensity {
    fn dimension(&self) -> usize {
        self.function.parameters.dimension()
    }

    fn evaluate(&self, call: &Call, points: &[f64]) -> Result<Vec<f64>> {
        let Function { parameters, kind, .. } = &self.function;
        let dimension = self.dimension();
        let mut user = points.to_vec();
        let rows = points.par_chunks(dimension).zip(user.par_chunks_mut(dimension));
        let mut log_density: Vec<f64> = (rows.with_min_len(512))
            .map(|(point, user)| {
                let log_prior = match self.space {
                    Space::User => parameters.log_prior(*kind, user),
                    Space::Latent => {
                        parameters.to_user(point, call.settings, user);
                        parameters.latent_log_prior(*kind, point)
                    }
                };
                let usable = log_prior.is_finite() && user.iter().all(|x| x.is_finite());
                if usable { log_prior } else { f64::NEG_INFINITY }
            })
            .collect();

        let inside: Vec<usize> =
            (0..log_density.len()).filter(|&row| log_density[row].is_finite()).collect();
        for (to, &from) in inside.iter().enumerate().filter(|(to, from)| to != *from) {
            user.copy_within(from * dimension..(from + 1) * dimension, to * dimension);
        }
        let values = self.function.values(call, &user[..inside.len() * dimension])?;
        for (&row, value) in inside.iter().zip(values) {
            log_density[row] += kind.sign() * value;
        }
        Ok(log_density)
    }
}

impl Function {
    fn values(&self, call: &Call, points: &[f64]) -> Result<Vec<f64>> {
        let dimension = self.parameters.dimension();
        let mut values = vec![f64::NAN; points.len() / dimension];
        match &self.body {
            _ if values.is_empty() => {}
            Body::Batched(function) => function(points, &mut values).map_err(|error| {
                // A function that saw the run being cancelled gives up with an error of its own.
                (call.halt)().map_or(Error::Callback(error), Error::Stopped)
            })?,
            Body::Pointwise(function) => {
                let halt = call.halt;
                let chunks = points.par_chunks(ROWS_PER_POLL * dimension);
                chunks.zip(values.par_chunks_mut(ROWS_PER_POLL)).try_for_each(
                    |(rows, values)| {
                        halt().map_or(Ok(()), |stop| Err(Error::Stopped(stop)))?;
                        for (row, value) in rows.chunks(dimension).zip(values) {
                            *value = function(row);
                        }
                        Ok::<_, Error>(())
                    },
                )?;
            }
        }
        Ok(values)
    }
}
