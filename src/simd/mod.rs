//! Vector arithmetic: blocks of lanes, branch-free maths, random numbers and run-time dispatch.
//!
//! The code is plain loops over lanes, which the compiler vectorises once for each instruction
//! set. Every operation is one that IEEE 754 defines exactly, and no loop reorders a sum, so
//! results are the same bits at every level.

mod block;
mod dispatch;
mod exponential;
mod real;
mod stream;

pub use block::{BLOCK, Block};
pub use dispatch::{level, vectorize};
pub use real::Real;
pub use stream::Stream;
