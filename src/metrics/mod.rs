//! Distances between samples.
