//! Guided diffusion.
