//! The samplers that the paper compares with.
