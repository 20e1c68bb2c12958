//! Many independent local searches in lockstep, by parabolas along one line at a time.

use super::{NEGLIGIBLE, Objective, Peak};
use crate::api::error::Result;

/// How many widths one line search may travel.
const LEAP: f64 = 8.0;
/// A search that gains less than this in a pass has arrived.
const SETTLED: f64 = 0.02;
/// One that gains less than this may stand for others that come close.
const NEAR_THE_TOP: f64 = 1.0;
/// The most searches that each is compared with.
const LEADERS: usize = 64;
/// The points of a search that looks ahead: its leap, and two sides about each of two places.
pub const LOOKING_AHEAD: usize = 5;
/// The coordinates in one batch that gauges widths, which bounds memory.
const GAUGED_NUMBERS: usize = 1 << 21;

/// The evaluations that one pass of one search takes.
pub fn pass_cost(dimension: usize) -> usize {
    3 * (dimension + 1)
}

/// Gives each search one line search along every coordinate, then one along the way that it went,
/// which follows ridges. Returns those still climbing, moves those that have settled to
/// `arrived`, and drops those that follow another. If there are `workers` to spare, it takes fewer calls.
pub fn pass(
    objective: &Objective,
    mut peaks: Vec<Peak>,
    arrived: &mut Vec<Peak>,
    workers: usize,
) -> Result<Vec<Peak>> {
    let Some(dimension) = peaks.first().map(|peak| peak.point.len()) else { return Ok(peaks) };
    let (before, mut sides) = (peaks.clone(), Vec::new());
    for number in 0..=dimension {
        let line = Line { number, before: &before };
        if sides.is_empty() {
            let mut points = Vec::with_capacity(2 * peaks.len() * dimension);
            (0..peaks.len()).for_each(|index| line.sides(index, &peaks[index].point, &mut points));
            sides = objective(&points)?;
        }
        let looks_ahead = number < dimension && LOOKING_AHEAD * peaks.len() <= workers;
        sides = line.search(objective, &mut peaks, &sides, looks_ahead)?;
    }

    let mut moved: Vec<(Peak, Peak)> = peaks.into_iter().zip(before).collect();
    moved.sort_unstable_by(|a, b| b.0.log_density.total_cmp(&a.0.log_density));
    let mut leaders: Vec<Peak> = arrived.iter().take(LEADERS).cloned().collect();
    let mut climbing = Vec::new();
    for (peak, before) in moved {
        if leaders.iter().any(|leader| follows(&peak, leader)) {
            continue;
        }
        let gain = peak.log_density - before.log_density;
        if gain < NEAR_THE_TOP && leaders.len() < LEADERS {
            leaders.push(peak.clone());
        }
        let steady = |(now, was): (&f64, &f64)| (0.4..2.5).contains(&(now / was));
        let settled = gain < SETTLED && peak.widths.iter().zip(&before.widths).all(steady);
        if settled { &mut *arrived } else { &mut climbing }.push(peak);
    }
    Ok(climbing)
}

/// Whether a search has come so close to another, by the widths of both, that it would end there.
fn follows(peak: &Peak, leader: &Peak) -> bool {
    let shortfall = leader.log_density - peak.log_density;
    let widths = peak.widths.iter().zip(&leader.widths);
    let mut axes = peak.point.iter().zip(&leader.point).zip(widths);
    axes.all(|((x, y), (own, other))| (x - y).abs() < 2.0 * own.min(*other))
        && (-SETTLED..peak.point.len() as f64).contains(&shortfall)
}

/// Those that follow none of the highest, the highest first.
pub fn distinct(mut peaks: Vec<Peak>) -> Vec<Peak> {
    peaks.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
    let mut kept = Vec::new();
    for peak in peaks {
        if !kept.iter().take(LEADERS).any(|leader| follows(&peak, leader)) {
            kept.push(peak);
        }
    }
    kept
}

/// Measures the widths afresh, for searches that were still on the move.
pub fn gauge(objective: &Objective, peaks: &mut [Peak]) -> Result<()> {
    let dimension = peaks.first().map_or(1, |peak| peak.point.len());
    for peaks in peaks.chunks_mut(GAUGED_NUMBERS.div_ceil(2 * dimension * dimension)) {
        let mut points = Vec::new();
        for (peak, axis) in peaks.iter().flat_map(|peak| std::iter::repeat(peak).zip(0..dimension))
        {
            for side in [-1.0, 1.0] {
                let start = points.len();
                points.extend_from_slice(&peak.point);
                points[start + axis] += side * peak.widths[axis];
            }
        }
        for (peak, values) in peaks.iter_mut().zip(objective(&points)?.chunks(2 * dimension)) {
            for (width, sides) in peak.widths.iter_mut().zip(values.chunks(2)) {
                // Against a wall, the open side stands for both.
                let is_walled = sides[0].min(sides[1]) < NEGLIGIBLE;
                let sides =
                    if is_walled { 2.0 * sides[0].max(sides[1]) } else { sides[0] + sides[1] };
                *width /= (2.0 * peak.log_density - sides).clamp(1.0, 1e24).sqrt();
            }
        }
    }
    Ok(())
}

/// One line of a pass: along the coordinate of this number, or after the last of those along the way since `before`.
#[derive(Clone, Copy)]
struct Line<'a> {
    number: usize,
    before: &'a [Peak],
}

impl Line<'_> {
    /// Appends the point so many steps from where search number `index` stands.
    fn along(self, index: usize, from: &[f64], distance: f64, points: &mut Vec<f64>) {
        let (before, first) = (&self.before[index], points.len());
        if self.number < from.len() {
            points.extend_from_slice(from);
            points[first + self.number] += distance * before.widths[self.number];
        } else {
            let ways = from.iter().zip(&before.point);
            points.extend(ways.map(|(x, start)| x + distance * (0.5 * (x - start))));
        }
    }

    /// A step behind, and a step ahead.
    fn sides(self, index: usize, from: &[f64], points: &mut Vec<f64>) {
        [-1.0, 1.0].into_iter().for_each(|side| self.along(index, from, side, points));
    }

    /// Tries the top of the parabola through the values on each search's `sides`, keeps the best point, and
    /// fits the step to it. If it `looks_ahead`, the same call has the sides of the next line about both of
    /// the places where a search may end, and it returns those that were needed.
    fn search(
        self,
        objective: &Objective,
        peaks: &mut [Peak],
        sides: &[f64],
        looks_ahead: bool,
    ) -> Result<Vec<f64>> {
        let (dimension, next) = (peaks[0].point.len(), Self { number: self.number + 1, ..self });
        let (mut points, mut end) = (Vec::with_capacity(peaks.len() * dimension), Vec::new());
        for (index, (peak, sides)) in peaks.iter_mut().zip(sides.chunks(2)).enumerate() {
            let (leap, factor) = plan(sides[0] - peak.log_density, sides[1] - peak.log_density);
            peak.widths.get_mut(self.number).into_iter().for_each(|width| *width *= factor);
            end.clear();
            self.along(index, &peak.point, leap, &mut end);
            points.extend_from_slice(&end);
            if looks_ahead {
                next.sides(index, &end, &mut points);
            }
            let (side, value) =
                if sides[1] > sides[0] { (1.0, sides[1]) } else { (-1.0, sides[0]) };
            if value > peak.log_density {
                end.clear();
                self.along(index, &peak.point, side, &mut end);
                peak.point.copy_from_slice(&end);
                peak.log_density = value;
            }
            if looks_ahead {
                next.sides(index, &peak.point, &mut points);
            }
        }
        let (each, mut needed) = (if looks_ahead { LOOKING_AHEAD } else { 1 }, Vec::new());
        let values = objective(&points)?;
        let tried = points.chunks(each * dimension).zip(values.chunks(each));
        for (peak, (points, values)) in peaks.iter_mut().zip(tried) {
            let has_leapt = values[0] > peak.log_density;
            if has_leapt {
                peak.point.copy_from_slice(&points[..dimension]);
                peak.log_density = values[0];
            }
            needed.extend(values[1..].chunks(2).nth(usize::from(!has_leapt)).unwrap_or_default());
        }
        Ok(needed)
    }
}

/// From the gains one step behind and ahead: how many steps to leap, and how to scale the step.
fn plan(behind: f64, ahead: f64) -> (f64, f64) {
    let uphill = if ahead >= behind { 1.0 } else { -1.0 };
    if behind.min(ahead) < NEGLIGIBLE {
        // Against a wall: away from it if that gains, and otherwise halfway to it.
        return if behind.max(ahead) > 0.0 { (2.0 * uphill, 0.7) } else { (-0.4 * uphill, 0.35) };
    }
    let curvature = -(behind + ahead);
    if curvature <= 0.0 {
        return (3.0 * uphill, 3.0);
    }
    let leap = (0.5 * (ahead - behind) / curvature).clamp(-LEAP, LEAP);
    (leap, curvature.sqrt().recip().clamp(0.1, 3.0).max(0.4 * leap.abs()))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn looking_ahead_leads_to_the_same_places_in_one_call_a_line() {
        let height = |x: &[f64]| (3.0 * x[0]).sin() - (x[1] - x[0] * x[2]).powi(2) - x[2].powi(4);
        let after_a_pass = |workers: usize| {
            let calls = AtomicUsize::new(0);
            let objective = |points: &[f64]| {
                calls.fetch_add(1, Ordering::Relaxed);
                Ok(points.chunks(3).map(height).collect())
            };
            let start = |number: i32| {
                let point =
                    Vec::from_iter((1..=3).map(|axis| 3.0 * f64::from(axis * number).sin()));
                Peak { log_density: height(&point), point, widths: vec![0.4; 3] }
            };
            let ends = pass(&objective, (1..=20).map(start).collect(), &mut Vec::new(), workers);
            let ends = ends.unwrap().into_iter().map(|end| (end.point, end.widths));
            (Vec::from_iter(ends), calls.into_inner())
        };
        let (plain, ahead) = (after_a_pass(1), after_a_pass(100));
        assert!(plain.0.len() > 10);
        assert_eq!((ahead.0, ahead.1, plain.1), (plain.0, 5, 8));
    }
}
