//! A closure over many points at once, which may fail, and whose evaluations are dear.

use anyhow::Result;
use zodmc::{
    CallbackError, Compute, Kind, Options, Parameter, Parameters, Sampler, Target, output,
};

/// The size of a population after a year of logistic growth, in daily steps.
fn simulate(rate: f64, capacity: f64) -> Result<f64, CallbackError> {
    let day = |size: f64, _| size + rate / 365.0 * size * (1.0 - size / capacity);
    Some((0..365).fold(10.0, day)).filter(|size| size.is_finite()).ok_or("it diverged".into())
}

fn main() -> Result<()> {
    let parameters = Parameters::new()
        .with("rate", Parameter::prior("log_uniform(1, 20)"))?
        .with("capacity", Parameter::prior("uniform(50, 500)"))?;
    let target = Target::batched(parameters, Kind::LogLikelihood, |points, values| {
        for (point, value) in points.chunks(2).zip(values) {
            *value = -0.5 * ((simulate(point[0], point[1])? - 200.0) / 20.0).powi(2);
        }
        Ok(())
    })?;

    let sampler = Sampler::new(target.expensive(true), &Compute::default())?;
    println!("{}", output::summary(&sampler.sample(&Options::default())?));
    Ok(())
}
