//! Local searches that use values of the density alone.
