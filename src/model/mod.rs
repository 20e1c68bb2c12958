//! Model files: parameters, priors, data and a formula.
