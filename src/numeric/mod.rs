//! Arithmetic that knows nothing of models: SIMD maths, random numbers, packed triangles and
//! importance weights.

pub mod simd;
pub mod triangle;
pub mod weights;
