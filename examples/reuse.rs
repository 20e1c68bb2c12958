//! One sampler for many runs: the model is compiled once.

use anyhow::{Context, Result};
use zodmc::{Compute, Model, Options, Sampler};

fn main() -> Result<()> {
    let sampler = Sampler::new(Model::builtin("barrier")?, &Compute::default())?;
    let mut options = Options::default();
    for seed in 1..=5 {
        options.seed = Some(seed);
        let report = sampler.sample(&options)?.report;
        let (log_z, error) = report.log_z.zip(report.log_z_error).context("no evidence")?;
        println!("seed {seed}: log Z = {log_z:.4} ± {error:.4}, in {:.3} s", report.seconds);
    }
    Ok(())
}
