//! The paper's sampler.
