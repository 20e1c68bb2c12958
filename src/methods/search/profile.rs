//! Profile traces (Bates and Watts, 1988): one coordinate is stepped outwards, and at each station
//! Newton's method finds the top of the others. Laplace's rule then gives the mass there (Tierney
//! and Kadane, 1986). So a trace follows a thin ridge however it bends, which random steps cannot.

use nalgebra::{DMatrix, DVector};

use super::{Basin, NEGLIGIBLE, Objective, stencil};
use crate::api::error::Result;

/// The step of a difference, in axes: long enough to dwarf f32's rounding.
const STEP: f64 = 0.5;
/// Newton steps at one station, after which it is tried again at a shorter stride.
const MOST_ATTEMPTS: usize = 6;
/// Failures in a row that end a trace.
const MOST_FAILURES: usize = 2;
/// How far a station should lie from where the last two point, in standard deviations. The ridge
/// then stays within one of each station's Gaussian.
const BEND: f64 = 3.0;
/// The most that the log mass should change in one stride.
const FALL: f64 = 1.5;

/// One coordinate's profile, in one direction.
pub struct Trace {
    held: usize,
    /// The signed step in that coordinate.
    stride: f64,
    /// The top of the slice so far, and axes that span it, each about a standard deviation long.
    top: Slice,
    /// Where the present station was expected, and where its next stencil goes.
    expected: DVector<f64>,
    trial: DVector<f64>,
    /// The change in all coordinates for a unit change in the held one.
    tangent: DVector<f64>,
    /// The last station, and the log of its marginal density.
    last: Option<(Slice, f64)>,
    attempts: usize,
    failures: usize,
    ended: bool,
    /// A Gaussian for each stretch of the ridge.
    pub stations: Vec<Basin>,
}

#[derive(Clone)]
struct Slice {
    centre: DVector<f64>,
    log_density: f64,
    axes: DMatrix<f64>,
}

/// Carries the traces on in lockstep, each until a station's log mass is under `floor`, and all
/// within `budget` evaluations.
pub fn follow(
    objective: &Objective,
    traces: &mut [Trace],
    floor: f64,
    mut budget: usize,
) -> Result<()> {
    let mut points = Vec::new();
    loop {
        let active = Vec::from_iter(traces.iter_mut().filter(|trace| !trace.ended));
        let Some(size) = active.first().map(|trace| stencil_size(trace.trial.len())) else {
            return Ok(());
        };
        let Some(left) = budget.checked_sub(size * active.len()) else { return Ok(()) };
        budget = left;
        points.clear();
        active.iter().for_each(|trace| trace.stencil(&mut points));
        for (trace, values) in active.into_iter().zip(objective(&points)?.chunks(size)) {
            trace.advance(values, floor);
        }
    }
}

/// The evaluations of one Newton step.
pub fn stencil_size(dimension: usize) -> usize {
    1 + dimension * (dimension - 1)
}

impl Trace {
    /// From a point about which the density has roughly the covariance `axes × axesᵀ`, in at least
    /// two dimensions. `direction` is ±1.
    pub fn new(point: DVector<f64>, axes: &DMatrix<f64>, held: usize, direction: f64) -> Self {
        let (along, width) = (axes.row(held).transpose().normalize(), axes.row(held).norm());
        // Householder's reflection turns all axes but the first across the held coordinate.
        let mut mirror = along.clone();
        mirror[0] += along[0].signum();
        let turned = axes - axes * &mirror * mirror.transpose() * (2.0 / mirror.norm_squared());
        let mut across = turned.remove_column(0);
        across.row_mut(held).fill(0.0);
        Self {
            held,
            stride: direction * 0.7 * width,
            top: Slice { centre: point.clone(), log_density: f64::NEG_INFINITY, axes: across },
            expected: point.clone(),
            trial: point,
            tangent: axes * along / width,
            last: None,
            attempts: 0,
            failures: 0,
            ended: !(width > 0.0 && axes.iter().all(|x| x.is_finite())),
            stations: Vec::new(),
        }
    }

    /// The trial, and a step each way along each axis and each sum of two.
    fn stencil(&self, points: &mut Vec<f64>) {
        points.extend(self.trial.iter());
        stencil::append(&self.trial, &self.top.axes, STEP, STEP, points);
    }

    fn advance(&mut self, values: &[f64], floor: f64) {
        self.attempts += 1;
        let sound = values.iter().all(|&value| value > NEGLIGIBLE && value.is_finite());
        if !sound || values[0] < self.top.log_density - 1.0 {
            self.trial = self.top.centre.lerp(&self.trial, 0.3);
        } else if self.newton_step(values) {
            return self.arrive(floor);
        }
        if self.attempts >= MOST_ATTEMPTS {
            (self.failures, self.stride) = (self.failures + 1, 0.4 * self.stride);
            self.ended = self.failures >= MOST_FAILURES;
            self.set_out();
        }
    }

    /// Returns whether the trial was already at the top, with axes of the right shape.
    fn newton_step(&mut self, values: &[f64]) -> bool {
        let size = self.top.axes.ncols();
        let pair = |i: usize, j: usize| &values[1 + i * (i + 1) + 2 * j..][..2];
        let fall = |i, j| (2.0 * values[0] - pair(i, j)[0] - pair(i, j)[1]) / (STEP * STEP);
        let slope = DVector::from_fn(size, |i, _| (pair(i, i)[0] - pair(i, i)[1]) / (2.0 * STEP));
        let curvature = DMatrix::from_fn(size, size, |i, j| match i == j {
            true => fall(i, i),
            false => 0.5 * (fall(i.max(j), i.min(j)) - fall(i, i) - fall(j, j)),
        });
        let eigen = curvature.symmetric_eigen();
        let steady = eigen.eigenvalues.iter().all(|value| (0.4..2.5).contains(value));
        let stretches = eigen.eigenvalues.map(|value| value.abs().sqrt().recip().min(3.0));
        let reshaping = eigen.eigenvectors * DMatrix::from_diagonal(&stretches);
        let (step, axes) = (reshaping.tr_mul(&slope), &self.top.axes * reshaping);
        let centre = self.trial.clone();
        self.trial += &axes * &step;
        self.top = Slice { centre, log_density: values[0], axes };
        let arrived = steady && step.norm() < 1.0;
        if arrived {
            self.top.centre.copy_from(&self.trial);
            self.top.log_density += 0.5 * step.norm_squared();
        }
        arrived
    }

    /// Records the station, and picks the next stride by how well this one was foreseen.
    fn arrive(&mut self, floor: f64) {
        let Slice { centre, log_density, axes } = &self.top;
        if let Some((last, _)) = &self.last {
            self.tangent = (centre - &last.centre) / self.stride;
        }
        let mut all = axes.clone().insert_column(0, 0.0);
        all.set_column(0, &(&self.tangent * (0.5 * self.stride)));
        let Some(station) = Basin::new(centre.clone(), *log_density, all) else {
            self.ended = true;
            return;
        };
        let log_marginal = station.log_mass() - libm::log(self.stride.abs());
        if let Some((_, before)) = self.last {
            let bend = station.squared_length((centre - &self.expected).as_slice()).sqrt();
            let change = (BEND / bend).sqrt().min(FALL / (log_marginal - before).abs());
            self.stride *= change.clamp(0.5, 1.6);
            self.ended = station.log_mass() < floor && log_marginal < before;
        }
        self.stations.push(station);
        (self.last, self.failures) = (Some((self.top.clone(), log_marginal)), 0);
        self.set_out();
    }

    /// One stride on from the last station. With none, the search for the first goes on.
    fn set_out(&mut self) {
        self.attempts = 0;
        let Some((last, _)) = &self.last else { return };
        self.expected = &last.centre + &self.tangent * self.stride;
        self.expected[self.held] = last.centre[self.held] + self.stride;
        self.trial.copy_from(&self.expected);
        let (centre, axes) = (self.expected.clone(), last.axes.clone());
        self.top = Slice { centre, log_density: f64::NEG_INFINITY, axes };
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    /// x is standard normal, and the others lie within 0.01 of a twisted cubic.
    #[test]
    fn gives_the_marginal_density_along_a_thin_twisted_ridge() {
        let height = |x: &[f64]| {
            -0.5 * x[0] * x[0]
                - 5e3 * ((x[1] - x[0].powi(2)).powi(2) + (x[2] - x[0].powi(3)).powi(2))
        };
        let objective = |points: &[f64]| Ok(points.chunks(3).map(height).collect());
        let (start, axes) = (DVector::from_element(3, 1.0), DMatrix::identity(3, 3) * 0.05);
        let mut traces = [Trace::new(start, &axes, 0, 1.0)];
        let log_z = 1.5 * TAU.ln() + 2.0 * 0.01_f64.ln();
        follow(&objective, &mut traces, log_z - 10.0, 10_000).unwrap();

        let stations = &traces[0].stations;
        assert!(stations.last().unwrap().centre[0] > 3.0);
        for station in stations {
            let (x, width) = (station.centre[0], station.axes.row(0).norm());
            let marginal = station.log_mass() - log_z - (width * TAU.sqrt()).ln();
            assert!((marginal + 0.5 * (x * x + TAU.ln())).abs() < 1e-3, "{x}: {marginal}");
        }
    }

    #[test]
    fn keeps_its_budget_on_a_ridge_with_no_end() {
        let spent = std::sync::atomic::AtomicUsize::new(0);
        let objective = |points: &[f64]| {
            spent.fetch_add(points.len() / 2, std::sync::atomic::Ordering::Relaxed);
            Ok(points.chunks(2).map(|x| -0.5 * x[1] * x[1]).collect())
        };
        let mut traces = [Trace::new(DVector::zeros(2), &DMatrix::identity(2, 2), 0, -1.0)];
        follow(&objective, &mut traces, -10.0, 100).unwrap();
        assert_eq!(spent.into_inner(), 99);
    }
}
