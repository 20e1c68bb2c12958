//! Where tempering starts: a Gaussian that covers both the priors, or hints, and the peaks.

use super::context::Context;
use crate::api::error::Result;
use crate::backend::kernels::Reference;
use crate::methods::search::Peak;
use crate::model::Coordinate;
use crate::runtime::density::Density;

/// The spread of the reference along an unbounded coordinate, in units of its `scale`.
const OPEN_SCALE: f64 = 3.0;
/// Points that gauge how much mass lies where the hints point.
const MASS_PROBES: usize = 256;

/// Widens the reference to the peaks that may hold mass. Height alone would favour the neck of a
/// funnel, which holds none.
pub fn widen(context: &mut Context, peaks: &[Peak]) -> Result<()> {
    let density = context.density;
    let heaviest = peaks.iter().map(Peak::rough_mass).fold(f64::NEG_INFINITY, f64::max);
    let mut floor = heaviest - 12.0 - 2.0 * context.dimension() as f64;
    if density.coordinates().iter().any(|coordinate| !coordinate.proper) {
        let count = context.affordable(MASS_PROBES, 0.02).max(1);
        let top =
            context.scatter(count)?.log_ratios().into_iter().fold(f64::NEG_INFINITY, f64::max);
        floor = floor.max(top - libm::log(count as f64) - 5.0);
    }
    context.reference =
        covering(density, &Vec::from_iter(peaks.iter().filter(|peak| peak.rough_mass() >= floor)));
    Ok(())
}

/// Makes the reference share the density's symmetries, without narrowing it.
pub fn symmetrise(context: &mut Context) {
    let Reference { centre, scale } = &mut context.reference;
    let mut ends =
        Vec::from_iter(centre.iter().zip(&*scale).map(|(c, s)| (c - 3.0 * s, c + 3.0 * s)));
    loop {
        let before = ends.clone();
        for (axis, source) in
            context.symmetries.iter().flat_map(|symmetry| symmetry.0.iter().enumerate())
        {
            let (low, high) = ends[source.axis];
            let (low, high) = if source.negated { (-high, -low) } else { (low, high) };
            ends[axis] = (ends[axis].0.min(low), ends[axis].1.max(high));
        }
        if ends == before {
            break;
        }
    }
    (*centre, *scale) =
        ends.iter().map(|(low, high)| (0.5 * (low + high), (high - low) / 6.0)).unzip();
}

pub fn covering(density: &Density, peaks: &[&Peak]) -> Reference {
    let cover = |(axis, coordinate): (usize, &Coordinate)| {
        if coordinate.periodic {
            return (0.0, 1.0 / 3.0_f64.sqrt());
        }
        let base: f64 = if coordinate.proper { 1.0 } else { OPEN_SCALE };
        let (mut low, mut high) = (-3.0 * base, 3.0 * base);
        // The mouth of a funnel is wider than is any use, so no peak counts as wider than most.
        let mut widths: Vec<f64> = peaks.iter().map(|peak| peak.widths[axis]).collect();
        widths.sort_by(f64::total_cmp);
        for peak in peaks {
            let (place, width) = (peak.point[axis], widths[widths.len() / 4]);
            // A prior's own tails are wide enough for any peak within them.
            let margin = if coordinate.proper { 0.0 } else { 0.8 * place.abs() + 3.0 * width };
            (low, high) = (low.min(place - margin), high.max(place + margin));
        }
        (0.5 * (low + high), (high - low) / if coordinate.proper { 6.0 } else { 5.0 })
    };
    let (centre, scale) = density.coordinates().iter().enumerate().map(cover).unzip();
    Reference { centre, scale }
}
