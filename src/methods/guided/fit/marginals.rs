//! Learning each [`Marginal`] from its coordinate's quantiles, as in Gaussianization (Chen and
//! Gopinath, 2000).

use super::mixture::Training;
use crate::methods::guided::heuristics::Heuristics;
use crate::model::probit;
use crate::numeric::weights::effective_size;
use crate::proposal::marginal::{Marginal, slope};

/// Enough to draw two narrow wells to within a per cent.
const MOST_PIECES: f64 = 48.0;
/// Effective points in a piece, below which its slope is mostly noise.
const LEAST_POINTS: f64 = 12.0;
/// The share of the points in each tail. Tails are made wide, since no point speaks for them.
const TAIL: f64 = 0.002;

/// For those of `axes` that are far enough from normal.
pub fn fit(
    training: Training,
    axes: impl Iterator<Item = usize>,
    heuristics: &Heuristics,
) -> Vec<Marginal> {
    let (dimension, count) = (training.periodic.len(), training.weights.len());
    let rows = Vec::from_iter((0..count).step_by(count.div_ceil(2 * heuristics.points_to_regress)));
    let weights = Vec::from_iter(rows.iter().map(|&row| training.weights[row]));
    let (mass, size) = (weights.iter().sum::<f64>(), effective_size(&weights));
    let marginal = |axis: usize| {
        let values = rows.iter().map(|row| training.points[row * dimension + axis]);
        let mut sorted = Vec::from_iter(values.zip(weights.iter().map(|weight| weight / mass)));
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let knots = knots(&sorted, LEAST_POINTS / size)?;
        let chance = knots.len() as f64 / size;
        (gain(&sorted, &knots) > heuristics.parent_gain + chance)
            .then_some(Marginal { axis, knots })
    };
    axes.filter(|&axis| !training.periodic[axis]).filter_map(marginal).collect()
}

/// For weighted values in rising order. They are evenly spaced along the curve, so that both a
/// narrow peak and the gap beside it get some.
fn knots(sorted: &[(f64, f64)], least_share: f64) -> Option<Vec<[f64; 2]>> {
    let (mut below, mut next, mut curve) = (0.0, TAIL.max(0.5 * least_share), Vec::new());
    let end = 1.0 - next;
    for &(value, weight) in sorted {
        let share = below + 0.5 * weight;
        if share >= next && share < end {
            curve.push([probit(share, 1.0 - share), value]);
            next = share + least_share;
        }
        below += weight;
    }
    let (first, last) = (*curve.first()?, *curve.last()?);
    let length = |a: &[f64; 2], b: &[f64; 2]| {
        (0..2).map(|i| (b[i] - a[i]) / (last[i] - first[i])).sum::<f64>()
    };
    let mut knots = vec![first];
    for (at, point) in curve.iter().enumerate() {
        let (previous, beyond) = (knots[knots.len() - 1], curve.get(at + 1));
        // Closer images would round to one in f32.
        let distinct = point[1] - previous[1] > 1e-5 * (point[1].abs() + last[1] - first[1]);
        if distinct && beyond.is_none_or(|beyond| length(&previous, beyond) > 2.0 / MOST_PIECES) {
            knots.push(*point);
        }
    }
    let tail = |end: [f64; 2], inner: [f64; 2], side: f64| {
        [end[0] + side, end[1] + side * 1.3 * slope(&[end, inner]).max(slope(&[first, last]))]
    };
    let count = Some(knots.len()).filter(|&count| count > 4)?;
    knots.push(tail(knots[count - 1], knots[count - 3], 1.0));
    knots.insert(0, tail(knots[0], knots[2], -1.0));
    Some(knots)
}

/// The rise in mean log density from the best normal to the image of a standard one.
fn gain(sorted: &[(f64, f64)], knots: &[[f64; 2]]) -> f64 {
    let mean: f64 = sorted.iter().map(|(value, weight)| weight * value).sum();
    let variance: f64 = sorted.iter().map(|(value, weight)| weight * (value - mean).powi(2)).sum();
    let (mut total, mut rest) = (0.5 + 0.5 * libm::log(variance), sorted);
    for (at, ends) in knots.windows(2).enumerate() {
        let is_last = at + 2 == knots.len();
        let (inside, beyond) =
            rest.split_at(rest.partition_point(|point| is_last || point.0 < ends[1][1]));
        let slope = slope(ends);
        let log_slope = libm::log(slope);
        let cost =
            |value: f64| log_slope + 0.5 * (ends[0][0] + (value - ends[0][1]) / slope).powi(2);
        total -= inside.iter().map(|&(value, weight)| weight * cost(value)).sum::<f64>();
        rest = beyond;
    }
    total
}
