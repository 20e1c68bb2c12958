//! The CPU back end: a tape run over blocks of points, one point a lane, on rayon's ambient pool.

mod denoise;
mod evaluate;
pub mod guide;
mod kernels;
mod potential;
mod tally;
mod tape;
#[cfg(test)]
mod tests;

pub use kernels::CpuKernels;
pub use potential::Potential;
