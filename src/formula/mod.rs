//! The formula language, from text to scalar code.
//!
//! `text → syntax → graph → program`: [`resolve`] builds the graph of arrays, [`reference`]
//! evaluates it plainly, and `lower` turns it into the scalar code that the back ends run.

pub mod builder;
mod cost;
pub mod distribution;
pub mod functions;
pub mod gradient;
pub mod graph;
#[cfg(test)]
mod interpreter;
pub mod limits;
#[cfg(test)]
mod listing;
pub mod lower;
mod nest;
pub mod operation;
mod operators;
pub mod primitive;
pub mod program;
pub mod quadratic;
#[cfg(test)]
pub mod random;
pub mod real;
pub mod reference;
pub mod resolve;
pub mod shape;
pub mod source;
pub mod special;
mod statement;
pub mod step;
mod subscript;
pub mod symbol;
mod syntax;
pub mod tensor;
#[cfg(test)]
pub mod tests;
pub mod token;
mod value;
