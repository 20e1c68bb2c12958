//! Sends climbers uphill, in steps that suit the back end, and makes Gaussians of where they end.

use nalgebra::DVector;

use super::{Basin, NEGLIGIBLE, Peak};
use crate::api::error::Result;
use crate::backend::ascent::{Ascent, Climber, STEP};
use crate::runtime::density::Density;

/// The shares of a Newton step that are always tried, in the order in which a climber looks ahead.
const SHARES: [f64; 4] = [1.0, 2.5, 0.3, 0.06];
/// The range of any more, which a GPU tries in the same time.
const MORE_SHARES: (f64, f64) = (0.02, 6.0);
/// Directions between the axes along which a finished Gaussian is checked.
const DIAGONALS: usize = 3;
/// The work of a stint that takes a small GPU a few milliseconds, what laying out one point adds to its
/// evaluation, and the most times its least length that a stint has.
const STINT_OPERATIONS: f64 = 2e9;
const STEERING: f64 = 1000.0;
const MOST_STINTS: usize = 2;
/// From this many on, turning the axes is much of a step's work, so a crowd has enough of those to fill a GPU too.
const MANY_AXES: usize = 16;
/// Past this, a crowd's axes would take more memory and time than the climbs save.
const MOST_CROWDED_DIMENSIONS: usize = 200;

/// The evaluations that one step of one climber takes.
pub fn step_cost(dimension: usize) -> usize {
    2 * dimension + SHARES.len()
}

/// Enough steps to make the axes conjugate, and then to come near a top.
pub fn least_stint(dimension: usize) -> usize {
    8 + dimension.min(16)
}

/// The steps that a GPU takes these climbers between two readbacks. While they are cheap it takes more than
/// the least, which spares the host from following each of them.
fn stint(density: &Density, climbers: usize) -> usize {
    let (dimension, each) = (density.dimension(), density.cost().operations() + STEERING);
    let (least, step) = (least_stint(dimension), (climbers * step_cost(dimension)) as f64 * each);
    ((STINT_OPERATIONS / step) as usize).clamp(least, MOST_STINTS * least)
}

/// The climbers whose stencils fill a GPU, and at least `usual`. `None` on a CPU, or if a limit leaves
/// no room for a [`sprint`] of so many.
pub fn crowd(density: &Density, usual: usize) -> Option<usize> {
    let (width, dimension) = (density.width(), density.dimension());
    let each = if dimension < MANY_AXES { 2 * dimension } else { dimension };
    // A quarter more, for those that start where there is no density.
    let count = usual.max((width * 5 / 4).div_ceil(each));
    let cost = 2 * count * step_cost(dimension) * stint(density, count);
    let is_affordable = 10 * cost as u64 <= density.run.remaining_evaluations();
    (width > 0 && dimension <= MOST_CROWDED_DIMENSIONS && is_affordable).then_some(count)
}

/// For the starts that have any density.
pub fn climbers(starts: &[Peak]) -> Vec<Climber> {
    let alive = starts.iter().filter(|start| start.log_density > NEGLIGIBLE);
    alive.map(|start| Climber::new(&start.point, start.log_density, &start.widths)).collect()
}

/// Takes a crowd through one stint of at most `most` steps, with none given up.
pub fn sprint(
    density: &Density,
    climbers: &mut [Climber],
    most: usize,
    reach: &[f64],
) -> Result<()> {
    let best = climbers.iter().map(|own| own.log_density).fold(f64::NEG_INFINITY, f64::max);
    let mut left = stint(density, climbers.len()).min(most);
    while left > 0 && !climbers.is_empty() {
        left -= advance(density, climbers, left, best, reach)?;
    }
    Ok(())
}

/// Takes one step, or on a GPU a stint of at most `most`, and returns how many. `best` is the height of the
/// heaviest peak, and no axis grows longer than `reach` along any coordinate.
pub fn advance(
    density: &Density,
    climbers: &mut [Climber],
    most: usize,
    best: f64,
    reach: &[f64],
) -> Result<usize> {
    let (stencil, mut shares, mut steps) = (2 * reach.len(), SHARES.to_vec(), 1);
    let stint = stint(density, climbers.len()).min(most);
    if density.goes_to_gpu(climbers.len() * stencil, stint) {
        steps = stint;
        let filling = density.width().div_ceil(climbers.len().max(1)).min(stencil);
        let (more, (least, most)) = (filling.saturating_sub(SHARES.len()), MORE_SHARES);
        let rung = |at: usize| least * libm::pow(most / least, (at + 1) as f64 / more as f64);
        shares.extend((0..more).map(rung));
    }
    let ascent = Ascent { best, reach, shares: &shares, steps };
    match density.workers() {
        1 => density.ascend(&ascent, climbers)?,
        workers => ascent.run(|points| density.evaluate(points), climbers, workers)?,
    }
    Ok(steps)
}

/// The highest first.
pub fn basins_at(density: &Density, mut done: Vec<Climber>) -> Result<Vec<Basin>> {
    done.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
    let mut points = Vec::new();
    done.iter().for_each(|end| append_diagonals(end, &mut points));
    let values = density.evaluate(&points)?;
    let basins = done.into_iter().zip(values.chunks(2 * DIAGONALS));
    Ok(basins.filter_map(|(end, values)| into_basin(end, values)).collect())
}

/// A step each way along a few sums of all the axes.
fn append_diagonals(end: &Climber, points: &mut Vec<f64>) {
    let dimension = end.point.len();
    for pattern in 0..DIAGONALS {
        let sign = |j: usize, _| if (j + 1) >> pattern & 1 == 0 { 1.0 } else { -1.0 };
        let step =
            &end.axes * DVector::from_fn(dimension, sign) * (STEP / (dimension as f64).sqrt());
        points.extend((&end.point + &step).iter().chain((&end.point - &step).iter()));
    }
}

/// Narrowed as far as the values on its diagonals show it too wide, which axes that are not yet
/// conjugate are. Otherwise its mass could be overstated without bound.
fn into_basin(end: Climber, values: &[f64]) -> Option<Basin> {
    let fall = |pair: &[f64]| 2.0 * end.log_density - pair[0] - pair[1];
    let falls = values.chunks(2).filter(|pair| pair[0].min(pair[1]) > NEGLIGIBLE).map(fall);
    let curvature = falls.reduce(f64::min).unwrap_or(0.0) / (STEP * STEP);
    Basin::new(end.point, end.log_density, end.axes / (0.5 * curvature).max(1.0).sqrt())
}
