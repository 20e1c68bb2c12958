//! A scale in the head, as its logarithm.

use std::ops::Range;

use crate::api::error::Result;
use crate::model::Coordinate;
use crate::runtime::density::Density;

/// It is tabled this many steps either way, over which it changes by up to this much at first. A table is
/// good to 0.001, which ten thousand children notice little.
const KNOTS: usize = 32;
const RISE: f64 = 0.25;
/// The step that measures its slope, and the least slope that is believed.
const NUDGE: f64 = 1e-5;
const LEAST_SLOPE: f64 = 0.1;

/// How far to either side of zero a parameter is tried as a logarithm, and the children's step there.
const TRIAL: (f64, f64) = (4.0, 0.1);
/// The least slope of the children's log precision along it. A variance gives 1, on the half of the way
/// where their data do not outweigh it.
const LEAST_POWER: f64 = 0.3;

/// The positive coordinates of the head. If it has none, those on which a group's precision depends
/// exponentially.
pub fn find(density: &Density, head: &[usize], groups: &[Range<usize>]) -> Result<Vec<usize>> {
    let mut found = Vec::from_iter(head.iter().copied().filter(|&axis| is_positive(density, axis)));
    if found.is_empty() && !groups.is_empty() && density.gradient_cost().is_some() {
        for &axis in head {
            found.extend(is_a_log(density, axis, groups)?.then_some(axis));
        }
    }
    Ok(found)
}

fn is_positive(density: &Density, axis: usize) -> bool {
    density.coordinates()[axis].support.0 >= 0.0
}

fn is_a_log(density: &Density, axis: usize, groups: &[Range<usize>]) -> Result<bool> {
    let modest = Vec::from_iter(density.coordinates().iter().map(Coordinate::of_order_one));
    let point = |(side, step): (f64, f64)| {
        let mut point = Vec::from_iter(modest.iter().map(|own| own.0));
        point[axis] += side * TRIAL.0 * modest[axis].1;
        for child in groups.iter().cloned().flatten() {
            point[child] += step * TRIAL.1 * modest[child].1 * (1.0 + child as f64).sin();
        }
        point
    };
    let points = [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)].map(point).concat();
    let (slopes, user) =
        (density.differentiate_afar(&points)?.gradient, density.to_user(&points).0);
    let at = |row: usize, axis: usize| row * modest.len() + axis;
    let is_stiffened = |group: &Range<usize>| {
        let [low, high] = [0, 2].map(|row| {
            let change = |child| (slopes[at(row + 1, child)] - slopes[at(row, child)]).abs();
            libm::log(group.clone().map(change).sum())
        });
        let power = (high - low).abs() / (user[at(2, axis)] - user[at(0, axis)]);
        power.is_finite() && power > LEAST_POWER
    };
    Ok(groups.iter().any(is_stiffened))
}

pub struct Scale {
    pub axis: usize,
    /// Whether the parameter is the logarithm itself.
    pub is_a_log: bool,
    first: f64,
    spacing: f64,
    logs: Vec<f64>,
}

impl Scale {
    /// For use about this point. `None` if it under- or overflows there.
    pub fn new(density: &Density, axis: usize, centre: &[f64]) -> Option<Self> {
        let (mut point, is_a_log) = (centre.to_vec(), !is_positive(density, axis));
        let mut log_at = |latent: f64| {
            point[axis] = latent;
            let value = density.to_user(&point).0[axis];
            Some(if is_a_log { value } else { libm::log(value) }).filter(|log| log.is_finite())
        };
        let slope = (log_at(centre[axis] + NUDGE)? - log_at(centre[axis])?) / NUDGE;
        let spacing = RISE / slope.max(1.0);
        let first = centre[axis] - KNOTS as f64 * spacing;
        let logs = (0..=2 * KNOTS).map(|knot| log_at(first + knot as f64 * spacing));
        Some(Self { axis, is_a_log, first, spacing, logs: logs.collect::<Option<_>>()? })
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
