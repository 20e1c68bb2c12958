//! The paper's sampler, the samplers it is compared with, and the measures of the comparison.

mod baselines;
mod diffusion;
mod metrics;
#[cfg(feature = "cli")]
mod reproduce;
mod support;
