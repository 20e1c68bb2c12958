//! Telling a density whose integral is infinite.

use std::fmt;

use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::search::Peak;
use crate::runtime::density::Density;

/// Two distances to look at, in units of the draws' own reach.
const OUTWARD: [f64; 2] = [1e2, 1e5];
/// Nearer along a ridge, whose direction is known less exactly.
const ALONG_RIDGE: [f64; 2] = [10.0, 1e3];
/// The latent places that lie 1e-20 and 1e-30 of a range from its end.
const INWARD: [f64; 2] = [9.262, 11.464];
/// Draws this far out along a bounded coordinate are pressed against its end.
const PRESSED: f64 = 7.0;
/// Draws this far out along the logarithm of a distance from a bound have left the range of f64.
const OVERFLOWED: f64 = 710.0;
/// What the mass in each decade may lose between the two distances, and still add up to infinity.
const LEVEL: f64 = 0.1;

#[derive(Clone, Debug)]
pub enum Impropriety {
    Along(String),
    Ridge,
    GrowingMass,
}

impl fmt::Display for Impropriety {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Along(name) => write!(f, "its mass does not fall off along `{name}`"),
            Self::Ridge => write!(
                f,
                "it stays level along a ridge, so some combination of the parameters is free"
            ),
            Self::GrowingMass => write!(f, "log Z rose each time the search was widened"),
        }
    }
}

/// Two points on a way out, the second further.
struct Probe {
    points: [Vec<f64>; 2],
    /// What turns the change in log density into the change in log mass a decade.
    log_stretch: f64,
    verdict: Impropriety,
}

/// Looks along each way out for mass that does not thin out from one decade to the next.
pub fn examine(
    density: &Density,
    draws: &Particles,
    peaks: &[Peak],
) -> Result<Option<Impropriety>> {
    let Some(typical) = draws.rows().nth(draws.len() / 2) else { return Ok(None) };
    let names = density.names();
    let open_stretch = libm::log(OUTWARD[1] / OUTWARD[0]);
    let mut probes = Vec::new();
    for (axis, coordinate) in density.coordinates().iter().enumerate() {
        for side in [-1.0, 1.0] {
            let reach = draws.rows().map(|row| side * row[axis]).fold(1.0, f64::max);
            let (places, log_stretch) =
                match (coordinate.support.0.is_finite(), coordinate.support.1.is_finite()) {
                    (true, true) if reach > PRESSED => (INWARD, libm::log(INWARD[0] / INWARD[1])),
                    _ if coordinate.proper => continue,
                    (false, false) => (OUTWARD.map(|factor| factor * reach), open_stretch),
                    // With one bound the latent coordinate is a logarithm already.
                    (low, high) if low != high && reach > OVERFLOWED => {
                        return Ok(Some(Impropriety::Along(names[axis].clone())));
                    }
                    _ => (OUTWARD.map(|factor| reach.min(40.0) + libm::log(factor)), 0.0),
                };
            let points = places
                .map(|place| [&typical[..axis], &[side * place], &typical[axis + 1..]].concat());
            probes.push(Probe {
                points,
                log_stretch,
                verdict: Impropriety::Along(names[axis].clone()),
            });
        }
    }
    if density.coordinates().iter().any(|coordinate| !coordinate.proper) {
        let points = ridge(draws, peaks);
        probes.extend(points.map(|points| Probe {
            points,
            log_stretch: libm::log(ALONG_RIDGE[1] / ALONG_RIDGE[0]),
            verdict: Impropriety::Ridge,
        }));
    }
    if probes.is_empty() || 2 * probes.len() as u64 > density.run.remaining_evaluations() {
        return Ok(None);
    }
    let values = density
        .evaluate_afar(&Vec::from_iter(probes.iter().flat_map(|probe| probe.points.concat())))?;
    // A level floor far below the draws is a stand-in for zero, not mass.
    let floor = draws.log_density[draws.len() / 2] - 100.0;
    let holds_up = |(probe, values): &(Probe, &[f64])| {
        values[1] > floor && values[1] + probe.log_stretch > values[0] - LEVEL
    };
    Ok(probes.into_iter().zip(values.chunks(2)).find(holds_up).map(|(probe, _)| probe.verdict))
}

/// Far along the line through the highest peak and the furthest one that is as high.
fn ridge(draws: &Particles, peaks: &[Peak]) -> Option<[Vec<f64>; 2]> {
    let top = peaks.first()?;
    let distance = |point: &[f64]| {
        point.iter().zip(&top.point).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
    };
    let level = peaks.iter().take_while(|peak| {
        peak.log_density > top.log_density - 1e-12 * (1.0 + top.log_density.abs())
    });
    let other = level.max_by(|a, b| distance(&a.point).total_cmp(&distance(&b.point)))?;
    let reach = draws.rows().map(distance).fold(0.0, f64::max) / distance(&other.point);
    let along = |factor: f64| {
        top.point.iter().zip(&other.point).map(|(a, b)| a + factor * reach * (b - a)).collect()
    };
    reach.is_finite().then(|| ALONG_RIDGE.map(along))
}

/// Whether log Z has risen over the last few refits, as it does when every wider guide finds more.
/// Tempering and the first guide are low on many a proper density.
pub fn keeps_growing(history: &[f64]) -> bool {
    history.len() >= 6 && history[history.len() - 1] > history[history.len() - 4] + 2.0
}
