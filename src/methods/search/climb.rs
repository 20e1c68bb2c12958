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
/// The coordinates in one batch that gauges widths, which bounds memory.
const GAUGED_NUMBERS: usize = 1 << 21;

/// The evaluations that one pass of one search takes.
pub fn pass_cost(dimension: usize) -> usize {
    3 * (dimension + 1)
}

/// Gives each search one line search along every coordinate, then one along the way that it went,
/// which follows ridges. Returns those still climbing, moves those that have settled to
/// `arrived`, and drops those that follow another.
pub fn pass(
    objective: &Objective,
    mut peaks: Vec<Peak>,
    arrived: &mut Vec<Peak>,
) -> Result<Vec<Peak>> {
    let Some(dimension) = peaks.first().map(|peak| peak.point.len()) else { return Ok(peaks) };
    let before = peaks.clone();
    let mut steps = vec![0.0; peaks.len() * dimension];
    for axis in 0..dimension {
        for (step, peak) in steps.chunks_mut(dimension).zip(&peaks) {
            step.fill(0.0);
            step[axis] = peak.widths[axis];
        }
        let factors = search_lines(objective, &mut peaks, &steps)?;
        for (peak, factor) in peaks.iter_mut().zip(factors) {
            peak.widths[axis] *= factor;
        }
    }
    for ((step, peak), before) in steps.chunks_mut(dimension).zip(&peaks).zip(&before) {
        for (axis, step) in step.iter_mut().enumerate() {
            *step = 0.5 * (peak.point[axis] - before.point[axis]);
        }
    }
    search_lines(objective, &mut peaks, &steps)?;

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

/// Tries a step each way and the top of the parabola through them, keeps the best, and returns the
/// factor by which each step should change.
fn search_lines(objective: &Objective, peaks: &mut [Peak], steps: &[f64]) -> Result<Vec<f64>> {
    let dimension = steps.len() / peaks.len();
    let along = |distances: &dyn Fn(usize) -> f64, out: &mut Vec<f64>| {
        for (index, (peak, step)) in peaks.iter().zip(steps.chunks(dimension)).enumerate() {
            let distance = distances(index);
            out.extend(peak.point.iter().zip(step).map(|(x, step)| x + distance * step));
        }
    };
    let mut points = Vec::with_capacity(2 * steps.len());
    along(&|_| -1.0, &mut points);
    along(&|_| 1.0, &mut points);
    let sides = objective(&points)?;
    let (behind, ahead) = sides.split_at(peaks.len());
    let plans: Vec<(f64, f64)> = (peaks.iter().zip(behind.iter().zip(ahead)))
        .map(|(peak, (behind, ahead))| plan(behind - peak.log_density, ahead - peak.log_density))
        .collect();
    points.clear();
    along(&|index| plans[index].0, &mut points);
    let leaps = objective(&points)?;

    for (index, (peak, step)) in peaks.iter_mut().zip(steps.chunks(dimension)).enumerate() {
        let mut best = 0.0;
        for (distance, value) in
            [(-1.0, behind[index]), (1.0, ahead[index]), (plans[index].0, leaps[index])]
        {
            if value > peak.log_density {
                (best, peak.log_density) = (distance, value);
            }
        }
        peak.point.iter_mut().zip(step).for_each(|(x, step)| *x += best * step);
    }
    Ok(plans.into_iter().map(|(_, factor)| factor).collect())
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
