//! Resuming a run that was killed.
