//! Starts for climbs in the gaps between known modes. In many dimensions the widest mode owns all
//! the far field, so neither the priors nor tempering enter the basin of one that is half as wide.
//! But it is apt to lie among the others, where it shows as density that they do not explain.

use super::context::Context;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::search::Basin;
use crate::numeric::triangle::pack_matrix;
use crate::numeric::weights::normalise;
use crate::proposal::{Component, Mixture, offsets};

/// Probes are strewn at these multiples of the modes' own scatter.
const SCATTERS: [f64; 3] = [0.9, 1.15, 1.4];
/// The heaviest peaks, whose Gaussians predict the density.
const MOST_KNOWN: usize = 32;
/// The share of the mass from which a mode marks out the region to probe.
const NOTABLE: f64 = 0.02;
/// The scatter of the modes along a coordinate, in squared widths, from which it tells them apart.
const TELLING: f64 = 0.3;
/// The climbs then cost about a fifth of the probes, in 12 dimensions.
const PROBES_A_CLIMB: usize = 2000;
/// One probe in this many is nudged, by this share of the way to the mode that should own it.
const SUSPECTS: usize = 16;
const NUDGE: f64 = 0.03;

/// Those that most exceed what the peaks predict, and those that gain least on the
/// way to their peak, which needs no Gaussian shape. `peaks` has the heaviest first.
pub fn starts(context: &mut Context, peaks: &[Basin]) -> Result<Particles> {
    let (peaks, dimension) = (&peaks[..peaks.len().min(MOST_KNOWN)], context.dimension());
    let (shares, log_mass) = normalise(&Vec::from_iter(peaks.iter().map(Basin::log_mass)));
    let notable = &peaks[..shares.partition_point(|&share| share > NOTABLE)];
    let (region, spanned) = region(context, notable);
    let size = context.affordable(probes(spanned).min(context.heuristics.most_probes), 0.03);
    let count = (context.heuristics.climbers / 2).max(size / PROBES_A_CLIMB);
    let gaussians = peaks.iter().zip(shares).map(|(peak, share)| gaussian(peak, share)).collect();
    let (Some(components), 2.., 1..) = (gaussians, notable.len(), size / SUSPECTS) else {
        return Ok(Particles::default());
    };
    let mixture = Mixture { freedom: 1e6, components, periodic: context.periodic.clone() };
    let points = strew(context, &region, size);
    let (predicted, values) =
        (context.density.assess(&mixture.into(), &points)?, context.density.evaluate(&points)?);
    let (probes, owner) = (Particles::new(points, values), |row: usize| &peaks[predicted[row].1]);
    let shortfall =
        |row: usize| (owner(row).log_density - probes.log_density[row]).max(dimension as f64);
    let excess =
        |row: usize| (probes.log_density[row] - predicted[row].0 - log_mass) / shortfall(row);
    let mut rows = least(Vec::from_iter((0..size).map(|row| (-excess(row), row))), size / SUSPECTS);
    let suspects = rows.split_off(rows.len().min(count.div_ceil(2)));

    let mut nudged = Vec::new();
    for &row in &suspects {
        let way = offsets(owner(row).centre.as_slice(), probes.row(row), &context.periodic);
        nudged.extend(probes.row(row).iter().zip(way).map(|(x, way)| x + NUDGE * way));
    }
    let gains = (suspects.iter().zip(context.density.evaluate(&nudged)?))
        .map(|(&row, value)| ((value - probes.log_density[row]) / shortfall(row), row));
    rows.extend(least(gains.collect(), count / 2));
    Ok(probes.select(&rows).alive())
}

/// In 12 dimensions one in 4,000 meets a mode half as wide as the rest; under 5, the first search has
/// been there.
fn probes(dimension: usize) -> usize {
    if dimension < 5 { 0 } else { dimension.min(12).pow(5) / 3 }
}

/// The rows with the least scores, in order.
fn least(mut scored: Vec<(f64, usize)>, count: usize) -> Vec<usize> {
    scored.retain(|(score, _)| score.is_finite());
    let order = |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0);
    if count < scored.len() {
        scored.select_nth_unstable_by(count, order);
        scored.truncate(count);
    }
    scored.sort_unstable_by(order);
    scored.into_iter().map(|(_, row)| row).collect()
}

fn gaussian(peak: &Basin, share: f64) -> Option<Component> {
    let (packed, mean) = (pack_matrix(&peak.covariance()), peak.centre.as_slice().to_vec());
    Component::from_covariance(share.max(1e-30), mean, &packed, f64::INFINITY)
}

/// The middle of the modes and their scatter along each coordinate, and the dimensions that they span.
fn region(context: &Context, modes: &[Basin]) -> (Vec<(f64, f64)>, usize) {
    let mean =
        |value: &dyn Fn(&Basin) -> f64| modes.iter().map(value).sum::<f64>() / modes.len() as f64;
    let axes = Vec::from_iter((0..context.dimension()).map(|axis| {
        let (centre, width) =
            (mean(&|mode| mode.centre[axis]), mean(&|mode| mode.axes.row(axis).norm()));
        (centre, width, mean(&|mode| ((mode.centre[axis] - centre) / width).powi(2)))
    }));
    // A few modes show poorly how far apart they lie along any one axis, so that is pooled. But if they
    // agree along most, as peaks on one ridge do, the gaps lie along the rest.
    let telling = axes.iter().filter(|axis| axis.2 > TELLING).count();
    let spanned = if 2 * telling >= axes.len() { axes.len() } else { telling };
    let pooled = axes.iter().map(|axis| axis.2).sum::<f64>() / spanned.max(1) as f64;
    let spread = |(&(centre, width, own), widest): (&(f64, f64, f64), &f64)| {
        let is_spanned = spanned == axes.len() || own > TELLING;
        let scatter = if is_spanned { 0.8 * pooled + 0.2 * own } else { 1.0 };
        (centre, (width * scatter.sqrt()).min(*widest))
    };
    (axes.iter().zip(&context.reference.scale).map(spread).collect(), spanned)
}

/// Points of the region, folded as the peaks are.
fn strew(context: &mut Context, region: &[(f64, f64)], count: usize) -> Vec<f64> {
    let mut points = context.normals(count * region.len());
    for (point, scatter) in points.chunks_mut(region.len()).zip(SCATTERS.into_iter().cycle()) {
        point
            .iter_mut()
            .zip(region)
            .for_each(|(x, (centre, scale))| *x = centre + scatter * scale * *x);
    }
    context.to_first_copies(&mut points);
    points
}
