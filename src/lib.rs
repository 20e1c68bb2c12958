//! Draws and evidence for densities with far-apart modes, jumps or no gradient, by zeroth-order
//! diffusion Monte Carlo.
//!
//! Make a [`Target`] from a [`Model`] file or a closure, prepare it once with [`Sampler::new`], and
//! run it with [`Sampler::sample`]. Read [`Report::warnings`] before you trust the [`Samples`].
//!
//! The default features are `gpu`, the wgpu back end, and `cli`, the command, which brings `plot`.

#![warn(missing_docs)]

mod baselines;
mod caveats;
mod checkpoint;
#[cfg(feature = "cli")]
pub mod cli;
mod cpu;
mod density;
pub mod diffusion;
mod engine;
mod error;
mod formula;
mod function;
#[cfg(feature = "gpu")]
pub mod gpu;
mod guide;
mod guided;
mod kernels;
pub mod metrics;
pub mod model;
mod options;
mod oracle;
pub mod output;
#[cfg(feature = "plot")]
pub mod plot;
mod report;
#[cfg(feature = "cli")]
mod reproduce;
mod restore;
mod run;
mod sampler;
mod search;
mod simd;
mod table;
mod target;
#[cfg(test)]
mod twins;
mod weights;
#[cfg(feature = "gpu")]
mod workload;

pub use error::{Error, InputError, Place, Result, Stop};
pub use function::{Batch, CallbackError};
pub use glam;
pub use model::{Kind, Model, Parameter, Parameters};
pub use options::{Backend, Compute, Method, Options, Precision, Schedule, Tuning};
pub use oracle::RejectionOracle;
pub use report::{Mode, Report, Samples, Warning};
pub use run::{Observer, Progress};
pub use sampler::Sampler;
pub use target::{Target, Vector};
