//! Models: named parameters with priors, data, and a formula over them.

mod parameter;
mod parameters;
mod prior;
mod transform;

pub(crate) use parameter::Coordinate;
pub use parameter::{Kind, Parameter};
pub use parameters::Parameters;
