//! A closure over one point, called from all cores.

use anyhow::Result;
use zodmc::{Compute, Kind, Options, Parameter, Parameters, Sampler, Target, output};

fn main() -> Result<()> {
    // Gull's lighthouse: where is a lamp whose flashes reach the shore at these places?
    let flashes = [-6.1, -5.2, -4.9, -4.4, 4.3, 4.8, 5.1, 6.2];
    let parameters = Parameters::new()
        .with("along", Parameter::prior("uniform(-10, 10)"))?
        .with("offshore", Parameter::prior("uniform(0, 2)"))?;
    let target = Target::pointwise(parameters, Kind::LogLikelihood, move |point| {
        let (along, offshore) = (point[0], point[1]);
        let density = |x: &f64| offshore / (offshore.powi(2) + (x - along).powi(2));
        flashes.iter().map(|x| (density(x) / std::f64::consts::PI).ln()).sum()
    })?;

    let samples = Sampler::new(target, &Compute::default())?.sample(&Options::default())?;
    println!("{}", output::summary(&samples));
    Ok(())
}
