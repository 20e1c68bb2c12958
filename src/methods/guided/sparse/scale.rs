//! A positive parameter in the head, as its logarithm.

use crate::runtime::density::Density;

/// It is tabled this many steps either way, over which it changes by up to this much at first. A table is
/// good to 0.001, which ten thousand children notice little.
const KNOTS: usize = 32;
const RISE: f64 = 0.25;
/// The step that measures its slope, and the least slope that is believed.
const NUDGE: f64 = 1e-5;
const LEAST_SLOPE: f64 = 0.1;

pub struct Scale {
    pub axis: usize,
    first: f64,
    spacing: f64,
    logs: Vec<f64>,
}

impl Scale {
    /// For use about this point. `None` unless the parameter is positive.
    pub fn new(density: &Density, axis: usize, centre: &[f64]) -> Option<Self> {
        if density.coordinates()[axis].support.0 < 0.0 {
            return None;
        }
        let mut point = centre.to_vec();
        let mut log_at = |latent: f64| {
            point[axis] = latent;
            Some(libm::log(density.to_user(&point).0[axis])).filter(|log| log.is_finite())
        };
        let slope = (log_at(centre[axis] + NUDGE)? - log_at(centre[axis])?) / NUDGE;
        let spacing = RISE / slope.max(1.0);
        let first = centre[axis] - KNOTS as f64 * spacing;
        let logs = (0..=2 * KNOTS).map(|knot| log_at(first + knot as f64 * spacing));
        Some(Self { axis, first, spacing, logs: logs.collect::<Option<_>>()? })
    }

    /// The logarithm and its slope, by a quadratic B-spline that goes on straight past the table's ends.
    pub fn log(&self, latent: f64) -> (f64, f64) {
        let (Self { logs, spacing, .. }, place) = (self, (latent - self.first) / self.spacing);
        let knot = (place.round() as usize).clamp(1, logs.len() - 2);
        let (before, after) = (logs[knot] - logs[knot - 1], logs[knot + 1] - logs[knot]);
        let (offset, bend) = (place - knot as f64, after - before);
        let inside = offset.clamp(-0.5, 0.5);
        let slope = before.midpoint(after) + bend * inside;
        (logs[knot] + slope * offset + bend * (0.125 - 0.5 * inside * inside), slope / spacing)
    }

    /// The coordinate at which the logarithm is higher by `rise`, by Newton's method.
    pub fn raised(&self, start: f64, rise: f64) -> f64 {
        let (mut latent, wanted) = (start, self.log(start).0 + rise);
        for _ in 0..4 {
            let (log, slope) = self.log(latent);
            latent -= (log - wanted) / slope.max(LEAST_SLOPE);
        }
        latent.clamp(start - 2.0 * rise.abs(), start + 2.0 * rise.abs())
    }
}
