//! The formula language, from text to scalar code.

pub mod program;
