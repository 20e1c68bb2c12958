//! Linear changes of coordinates, after which a shape that followed none of them follows the new ones.

use nalgebra::{DMatrix, DVector};

use super::frame::{Frame, factors};
use super::mixture::Training;
use crate::methods::guided::heuristics::Heuristics;
use crate::numeric::tall::{columns, cross, product, times};
use crate::numeric::weights::{resample, select};
use crate::proposal::transformation::Conditional;

/// Each round sharpens the funnel's axis, and so sees further down its neck.
const ROUNDS: usize = 3;
/// The least change of the log scale over a standard deviation that makes a funnel.
const LEAST_SLOPE: f64 = 0.35;
/// A direction with more of its variance than this from one coordinate is that coordinate.
const AXIAL_SHARE: f64 = 0.9;
/// Steps of independent component analysis, which converges in about ten where there is a basis to find.
const UNMIXING_STEPS: usize = 25;
/// The last of them, which may bend the right angles. A sample's chance correlations would otherwise
/// blur each narrow lump with the others.
const FREE_STEPS: usize = 4;
/// Sarle's coefficient for a direction with two lumps. It is 5/9 for a uniform and 1 for two spikes.
const LUMPY: f64 = 0.65;
/// Fewer lumpy directions make few enough modes for a mixture.
const LEAST_LUMPY: usize = 4;
/// A change of all d coordinates costs as much as d components, which past this is too dear.
const MOST_UNMIXED: usize = 48;

/// In the order in which they take a position to a point. None if no change is called for.
pub fn fit(training: Training, heuristics: &Heuristics) -> Option<Vec<Conditional>> {
    let dimension = training.periodic.len();
    let axes = Vec::from_iter((0..dimension).filter(|&axis| !training.periodic[axis]));
    if axes.len() < 3 {
        return None;
    }
    let rows =
        resample(training.weights, heuristics.points_to_regress.min(training.weights.len()), 0.5);
    let frame = Frame::new(&select(training.points, dimension, &rows), dimension, &axes)?;
    match independent_directions(&frame) {
        Some(directions) => Some(frame.rotation(&directions, &axes)),
        None => Some(vec![frame.shear(&funnel_direction(&frame)?, &axes)]),
    }
}

fn is_oblique(frame: &Frame, direction: &DVector<f64>) -> bool {
    let sway = frame.sway(direction);
    sway.amax().powi(2) < AXIAL_SHARE * sway.norm_squared()
}

/// A basis along which modes multiply, by FastICA (Hyvärinen, 1999) on skewness and kurtosis.
fn independent_directions(frame: &Frame) -> Option<DMatrix<f64>> {
    let (count, size) = (frame.white.nrows() as f64, frame.white.ncols());
    if !(LEAST_LUMPY..=MOST_UNMIXED).contains(&size) {
        return None;
    }
    let (mut directions, mut lumpiness) = (DMatrix::identity(size, size), vec![0.0; size]);
    for left in (0..UNMIXING_STEPS).rev() {
        let mut scores = times(&frame.white, &directions);
        let all = scores.as_mut_slice().chunks_mut(frame.white.nrows());
        for (along, lumpiness) in all.zip(&mut lumpiness) {
            let squares = product(along, along);
            let moments = cross(&[&squares], &[along, &squares]) / count;
            let (third, fourth) = (moments[0], moments[1]);
            *lumpiness = (third * third + 1.0) / fourth;
            along
                .iter_mut()
                .for_each(|u| *u *= 3.0 * third * *u + (fourth - 3.0) * (*u * *u - 3.0));
        }
        let pulls = cross(&columns(&frame.white), &columns(&scores)) / count;
        if left >= FREE_STEPS {
            let nearest = pulls.try_svd(true, true, 1e-10, 1000)?;
            directions = nearest.u? * nearest.v_t?;
            continue;
        }
        for at in (0..size).filter(|&at| lumpiness[at] > LUMPY) {
            directions.set_column(at, &pulls.column(at).normalize());
        }
    }
    let lumpy = directions.column_iter().zip(lumpiness).filter(|(_, lumpiness)| *lumpiness > LUMPY);
    let oblique = lumpy.filter(|(direction, _)| is_oblique(frame, &direction.into_owned())).count();
    (oblique >= LEAST_LUMPY && directions.determinant().abs() > 0.1).then_some(directions)
}

/// The direction in which a funnel's log scale is linear, by regressing the log size of the residuals
/// (Harvey, 1976).
fn funnel_direction(frame: &Frame) -> Option<DVector<f64>> {
    let mut slope = frame.covariances(log_sizes(&frame.white).as_slice());
    for _ in 0..ROUNDS {
        slope = refit(frame, &slope).filter(|slope| slope.norm() > 0.5 * LEAST_SLOPE)?;
    }
    let sway = frame.sway(&slope);
    let upward = slope.normalize() * sway[sway.iamax()].signum();
    (is_oblique(frame, &slope) && slope.norm() > LEAST_SLOPE).then_some(upward)
}

/// Of each row.
fn log_sizes(rows: &DMatrix<f64>) -> DVector<f64> {
    rows.component_mul(rows).column_sum().map(|square| 0.5 * libm::log(square))
}

/// The gradient of the log scale in white coordinates, given the last guess of it.
fn refit(frame: &Frame, slope: &DVector<f64>) -> Option<DVector<f64>> {
    let (white, direction) = (&frame.white, slope.normalize());
    let (along, log_scales) = (white * &direction, white * slope);
    let precisions = log_scales.map(|log_scale| libm::exp(-log_scale.clamp(-8.0, 8.0)));
    let standardised = |mut columns: DMatrix<f64>| {
        columns.column_iter_mut().for_each(|mut column| column.component_mul_assign(&precisions));
        columns
    };
    // The line down the middle, on which the points in the neck have most to say.
    let terms = standardised(DMatrix::from_columns(&[along.map(|_| 1.0), along]));
    let points = standardised(white.clone().remove_column(direction.iamax()));
    let line = terms.tr_mul(&terms).cholesky()?.solve(&terms.tr_mul(&points));
    let residuals = points - terms * line;
    let [_, whitener] = factors(&residuals)?;
    let log_scales = log_scales + log_sizes(&times(&residuals, &whitener.transpose()));
    let slope = frame.covariances(log_scales.as_slice());
    slope.iter().all(|x| x.is_finite()).then_some(slope)
}
