//! Starts for the peaks that complete a parallelogram of three known ones. Where modes multiply, as
//! mirror images and aliases do, they lie on a lattice at some angle to the axes. Climbs collect its
//! last points only slowly, but a corner takes one evaluation to try.

use rand::RngExt;

use super::context::Context;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::search::Basin;
use crate::proposal::offsets;

/// Corners that are tried for each known peak, and in all. Among 2⁸ mirror images one corner in ten
/// is a peak, so each is met a dozen times.
const TRIES: usize = 128;
const MOST_TRIES: usize = 1 << 15;
/// How far under the lowest of its three peaks a corner may lie, since their places are rough.
const FALL: f64 = 4.0;
/// The squared distance, in a peak's own widths, within which a point is on that peak.
const REACH: f64 = 25.0;

/// Up to `count` corners that are high, on no known peak, and apart from each other.
pub fn starts(context: &mut Context, basins: &[Basin], count: usize) -> Result<Particles> {
    let mut found = Particles::default();
    if basins.len() < 3 {
        return Ok(found);
    }
    let (mut corners, mut parents) = (Vec::new(), Vec::new());
    for _ in 0..context.affordable((TRIES * basins.len()).min(MOST_TRIES), 0.05) {
        let [base, from, to] =
            [(); 3].map(|()| &basins[context.generator.random_range(0..basins.len())]);
        let first = corners.len();
        let parts = base.centre.iter().zip(&to.centre).zip(&from.centre);
        corners.extend(parts.map(|((base, to), from)| base + (to - from)));
        context.wrap(&mut corners[first..]);
        parents.push((base, base.log_density.min(from.log_density).min(to.log_density) - FALL));
    }
    let values = context.density.evaluate(&corners)?;
    for ((corner, value), (base, floor)) in
        corners.chunks(context.dimension()).zip(values).zip(parents)
    {
        let is_near =
            |other: &[f64]| base.squared_length(&offsets(corner, other, &context.periodic)) < REACH;
        let is_new = found.len() < count
            && value > floor
            && !basins.iter().any(|known| known.reaches(corner, &context.periodic, REACH))
            && !found.rows().any(is_near);
        if is_new {
            found.append(Particles::new(corner.to_vec(), vec![value]));
        }
    }
    Ok(found)
}
