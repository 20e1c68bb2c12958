//! Zeroth-order diffusion Monte Carlo.

#![warn(missing_docs)]

mod baselines;
mod checkpoint;
#[cfg(feature = "cli")]
pub mod cli;
mod cpu;
pub mod diffusion;
mod error;
mod formula;
#[cfg(feature = "gpu")]
pub mod gpu;
mod guided;
mod kernels;
pub mod metrics;
pub mod model;
mod options;
pub mod output;
#[cfg(feature = "plot")]
pub mod plot;
mod report;
#[cfg(feature = "cli")]
mod reproduce;
mod search;
mod simd;
mod table;

pub use error::{Error, InputError, Place, Result, Stop};
pub use options::{Backend, Compute, Method, Options, Precision, Schedule, Tuning};
pub use report::{Mode, Report, Samples, Warning};
