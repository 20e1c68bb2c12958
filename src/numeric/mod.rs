//! Arithmetic that knows nothing of models: SIMD maths, random numbers, tall matrices, packed triangles,
//! quantiles and importance weights.

pub mod order;
pub mod simd;
pub mod tall;
pub mod triangle;
pub mod weights;
