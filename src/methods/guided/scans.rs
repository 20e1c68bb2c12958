//! Starts for climbs along rugged coordinates, such as a period. A climb costs a thousand
//! evaluations, and as many single ones scan for the few values at which a term fits.

use std::ops::Range;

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
/// How many of its own widths a scan keeps from a known peak, and from how many of the heaviest.
const CLEARANCE: f64 = 4.0;
const MOST_AVOIDED: usize = 64;
/// Peaks that are varied enough to lend their other coordinates.
const LEAST_DONORS: usize = 8;

/// Up to `count` points that differ from the peak along a rugged coordinate, each the best of many.
/// They keep clear of the `known` peaks, which would otherwise win every scan.
pub fn starts(
    context: &mut Context,
    peak: &Basin,
    known: &[Basin],
    count: usize,
) -> Result<Particles> {
    let (rugged, dimension) = (rugged_axes(context, peak)?, context.dimension());
    let each = context.affordable(context.heuristics.scan * count, 0.05) / count.max(1);
    let (mut points, mut ends) = (Vec::new(), vec![0]);
    for &axis in rugged.iter().cycle().take(if each == 0 { 0 } else { count }) {
        let companions = companions(context, axis);
        let is_on_the_way = |other: &&Basin| {
            let mut held = rugged.iter().filter(|&&held| held != axis);
            held.all(|&held| surroundings(peak, held).contains(&other.centre[held]))
        };
        let taken = known.iter().filter(is_on_the_way).map(|other| surroundings(other, axis));
        let taken = Vec::from_iter(taken.take(MOST_AVOIDED).chain([surroundings(peak, axis)]));
        for _ in 0..each {
            let (first, value) = (points.len(), context.draw_coordinate(axis));
            if taken.iter().all(|range| !range.contains(&value)) {
                points.extend(&peak.centre);
                points[first + axis] = value;
                accompany(context, &mut points[first..], &companions, known);
            }
        }
        ends.push(points.len() / dimension);
    }
    let values = context.density.evaluate(&points)?;
    let top = |ends: &[usize]| (ends[0]..ends[1]).max_by(|&a, &b| values[a].total_cmp(&values[b]));
    let tops = Vec::from_iter(ends.windows(2).filter_map(top));
    Ok(Particles::new(points, values).select(&tops))
}

/// Mostly changes the other coordinates of the term too. Where peaks are many, another's values are
/// likelier to fit than a draw from the prior.
fn accompany(context: &mut Context, point: &mut [f64], companions: &[usize], known: &[Basin]) {
    let Some(&one) = companions.choose(&mut context.generator) else { return };
    let donors = &known[..known.len().min(MOST_AVOIDED)];
    match context.generator.random_range(0..10) {
        0..3 => {}
        3..8 if donors.len() >= LEAST_DONORS && !context.periodic[one] => {
            let donor = &donors[context.generator.random_range(0..donors.len())];
            companions.iter().for_each(|&axis| point[axis] = donor.centre[axis]);
        }
        _ => point[one] = context.draw_coordinate(one),
    }
}

fn surroundings(peak: &Basin, axis: usize) -> Range<f64> {
    let reach = (CLEARANCE * peak.axes.row(axis).norm()).min(0.1);
    peak.centre[axis] - reach..peak.centre[axis] + reach
}

fn rugged_axes(context: &mut Context, peak: &Basin) -> Result<Vec<usize>> {
    let (dimension, mut points) = (context.dimension(), Vec::new());
    if context.affordable(PROFILE * dimension, 0.02) < PROFILE * dimension {
        return Ok(Vec::new());
    }
    for axis in 0..dimension {
        let mut places = Vec::from_iter((0..PROFILE).map(|_| context.draw_coordinate(axis)));
        places.sort_by(f64::total_cmp);
        for place in places {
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
