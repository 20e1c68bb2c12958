//! Vector arithmetic: blocks of lanes, branch-free maths, random numbers and run-time dispatch.
//!
//! The code is plain loops over lanes, which the compiler vectorises once for each instruction
//! set. Every operation is one that IEEE 754 defines exactly, no loop reorders a sum, and no lane
//! depends on its neighbours, so results are the same bits at every level and batch size.

pub mod arithmetic;
mod block;
mod checked;
mod dispatch;
pub mod exponential;
pub mod horizontal;
pub mod layout;
mod primitives;
mod real;
pub mod special;
mod stream;
#[cfg(test)]
mod tests;
pub mod trigonometry;

pub use block::{BLOCK, Block, LANES};
pub use checked::Checked;
pub use dispatch::{keep_passes_apart, level, vectorize};
pub use real::Real;
pub use stream::{Stream, normals_from_bits, positive_fraction};
