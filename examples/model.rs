//! A model compiled from a formula and data in memory, with its draws written to a file.

use anyhow::Result;
use zodmc::{Compute, Kind, Model, Options, Parameter, Parameters, Sampler, output};

fn main() -> Result<()> {
    // A sine sampled once a day cannot tell a frequency from its aliases.
    let time: Vec<f64> = (0..20).map(f64::from).collect();
    let signal: Vec<f64> = time.iter().map(|t| (std::f64::consts::TAU * 0.2 * t).sin()).collect();

    let parameters = Parameters::new()
        .with("frequency", Parameter::prior("uniform(0, 2)"))?
        .with("amplitude", Parameter::prior("normal(0, 2)"))?;
    let formula = "sum(normal_lpdf(signal, amplitude*sin(2*pi*frequency*time), 0.3))";
    let data = [("time", time.into()), ("signal", signal.into())];
    let model = Model::from_formula(parameters, Kind::LogLikelihood, formula, data)?;

    let samples = Sampler::new(model, &Compute::default())?.sample(&Options::default())?;
    println!("{}", output::summary(&samples));
    for warning in &samples.report.warnings {
        eprintln!("warning: {}", warning.message);
    }
    let path = std::env::temp_dir().join("zodmc-aliases.csv");
    output::write(&samples, &path)?;
    println!("the draws are in {}", path.display());
    Ok(())
}
