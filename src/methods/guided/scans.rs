//! Starts for climbs along rugged coordinates, such as a period. A climb costs a thousand
//! evaluations, and as many single ones scan for the few values at which a term fits.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::context::Context;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::search::Basin;

/// Points of a coordinate's profile, and the local maxima among them that make it rugged.
const PROFILE: usize = 24;
const RUGGED: usize = 4;
/// The rise and fall in log density below which a maximum may be rounding.
const RIPPLE: f64 = 0.05;
/// How many of its own widths from a known peak a crest is taken for it, and for how many of the heaviest.
const CLEARANCE: f64 = 3.0;
const MOST_AVOIDED: usize = 256;
/// The heaviest peaks, which lend their other coordinates if they are at least so many, and so varied.
const DONORS: (usize, usize) = (8, 64);
/// Neighbouring points, of which the highest has about the best of the other coordinates.
const STRETCH: usize = 8;
/// How far the log density must fall between a crest and any higher point.
const PROMINENCE: f64 = 1.5;
/// Of the crests that lie this far under the peak, only this part of the usual number is climbed from.
const FAR_UNDER: f64 = 15.0;
const LONG_SHOTS: usize = 6;

/// Up to `count` points that differ from the peak along a rugged coordinate: the highest crests of
/// its scans, as of a periodogram, that are not among the `known` peaks. `None` if none is rugged.
pub fn starts(
    context: &mut Context,
    peak: &Basin,
    known: &[Basin],
    count: usize,
) -> Result<Option<Particles>> {
    let rugged = rugged_axes(context, peak)?;
    if rugged.is_empty() {
        return Ok(None);
    }
    let each = context.affordable(context.heuristics.scan * count, 0.05) / rugged.len();
    let mut points = Vec::new();
    for &axis in &rugged {
        let companions = companions(context, axis);
        for place in sorted_draws(context, axis, each) {
            let first = points.len();
            points.extend(&peak.centre);
            points[first + axis] = place;
            accompany(context, &mut points[first..], &companions, known);
        }
    }
    let values = context.density.evaluate(&points)?;
    let (scans, known) = (Particles::new(points, values), &known[..known.len().min(MOST_AVOIDED)]);
    let is_new = |row: &usize| {
        let mut point = scans.row(*row).to_vec();
        context.to_first_copies(&mut point);
        let holds = |other: &Basin| rugged.iter().all(|&axis| is_near(other, axis, point[axis]));
        !known.iter().any(holds)
    };
    let mut rows = Vec::new();
    for (scan, values) in scans.log_density.chunks(each.max(1)).enumerate() {
        let crests = crests(values).into_iter().map(|at| scan * each + at);
        rows.extend(crests.filter(is_new).take(count));
    }
    let height = |row: &usize| scans.log_density[*row];
    rows.sort_by(|a, b| height(b).total_cmp(&height(a)));
    let near = rows.partition_point(|row| height(row) > peak.log_density - FAR_UNDER);
    rows.truncate(count.min(near + count.div_ceil(LONG_SHOTS)));
    Ok(Some(scans.select(&rows)))
}

/// The places of the prominent maxima, the highest first.
fn crests(values: &[f64]) -> Vec<usize> {
    let higher = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
    let top = |first: usize| (first..values.len().min(first + STRETCH)).max_by(higher);
    let tops = Vec::from_iter((0..values.len()).step_by(STRETCH).filter_map(top));
    let is_prominent = |at: usize| {
        let height = values[tops[at]];
        let is_parted = |side: &mut dyn Iterator<Item = &usize>| {
            let mut heights = side.map(|&other| values[other]);
            let off_level = heights.find(|other| !(height - PROMINENCE..height).contains(other));
            off_level.is_none_or(|other| other < height)
        };
        is_parted(&mut tops[..at].iter().rev()) && is_parted(&mut tops[at + 1..].iter())
    };
    let mut crests =
        Vec::from_iter((0..tops.len()).filter(|&at| is_prominent(at)).map(|at| tops[at]));
    crests.sort_by(|a, b| higher(b, a));
    crests
}

fn sorted_draws(context: &mut Context, axis: usize, count: usize) -> Vec<f64> {
    let mut places = Vec::from_iter((0..count).map(|_| context.draw_coordinate(axis)));
    places.sort_by(f64::total_cmp);
    places
}

/// Mostly changes the other coordinates of the term too. Where peaks are many, another's values are
/// likelier to fit than a draw from the prior.
fn accompany(context: &mut Context, point: &mut [f64], companions: &[usize], known: &[Basin]) {
    let Some(&one) = companions.choose(&mut context.generator) else { return };
    let donors = &known[..known.len().min(DONORS.1)];
    match context.generator.random_range(0..10) {
        0..3 => {}
        3..8 if donors.len() >= DONORS.0 && !context.periodic[one] => {
            let donor = &donors[context.generator.random_range(0..donors.len())];
            companions.iter().for_each(|&axis| point[axis] = donor.centre[axis]);
        }
        _ => point[one] = context.draw_coordinate(one),
    }
}

fn is_near(peak: &Basin, axis: usize, place: f64) -> bool {
    (place - peak.centre[axis]).abs() < (CLEARANCE * peak.axes.row(axis).norm()).min(0.1)
}

fn rugged_axes(context: &mut Context, peak: &Basin) -> Result<Vec<usize>> {
    let (dimension, mut points) = (context.dimension(), Vec::new());
    if context.affordable(PROFILE * dimension, 0.02) < PROFILE * dimension {
        return Ok(Vec::new());
    }
    for axis in 0..dimension {
        for place in sorted_draws(context, axis, PROFILE) {
            points
                .extend((0..dimension).map(|at| if at == axis { place } else { peak.centre[at] }));
        }
    }
    let values = context.density.evaluate(&points)?;
    let is_maximum = |three: &&[f64]| three[1] > three[0].max(three[2]) + RIPPLE;
    let maxima =
        |axis: usize| values[axis * PROFILE..][..PROFILE].windows(3).filter(is_maximum).count();
    Ok((0..dimension).filter(|&axis| maxima(axis) >= RUGGED).collect())
}

/// The other coordinates of its term that may have to change with it: the angles, if there are any.
fn companions(context: &Context, axis: usize) -> Vec<usize> {
    let block = context.blocks.iter().find(|block| block.contains(&axis)).cloned();
    let mut others = block.unwrap_or_else(|| Vec::from_iter(0..context.dimension()));
    others.retain(|&other| other != axis);
    if others.iter().any(|&other| context.periodic[other]) {
        others.retain(|&other| context.periodic[other]);
    }
    others
}
