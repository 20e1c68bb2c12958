//! Where a density is evaluated: the contract in [`kernels`], and those who keep it.

pub mod ascent;
pub mod closure;
#[cfg(test)]
mod conformance;
pub mod cpu;
#[cfg(feature = "gpu")]
pub mod gpu;
pub mod island;
pub mod kernels;
mod particles;
pub mod target;
pub mod walk;
