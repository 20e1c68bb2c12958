//! A closure over a glam vector.

use anyhow::Result;
use zodmc::glam::{DVec2, dvec2};
use zodmc::{Compute, Kind, Options, Parameter, Parameters, Sampler, Target};

fn main() -> Result<()> {
    // Two beacons' ranges leave two places where a receiver can be.
    let ranges = [(dvec2(-3.0, 0.0), 5.0), (dvec2(3.0, 0.0), 5.0)];
    let parameters = Parameters::new().with("place", Parameter::real().size(2))?;
    let target = Target::vector(parameters, Kind::Potential, move |place: DVec2| {
        ranges.iter().map(|&(beacon, range)| 50.0 * (place.distance(beacon) - range).powi(2)).sum()
    })?;

    let samples = Sampler::new(target, &Compute::default())?.sample(&Options::default())?;
    for mode in &samples.report.modes {
        println!("{:.0} % near {:.1}", 100.0 * mode.weight, DVec2::from_slice(&mode.location));
    }
    Ok(())
}
