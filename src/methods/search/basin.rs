//! A Gaussian for each distinct peak, from differences taken at the peak's own scale.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::{Objective, Peak, stencil};
use crate::api::error::Result;
use crate::proposal::symmetry::Symmetry;
use crate::proposal::{offsets, wrap};

const ROUNDS: usize = 6;
/// Peaks fitted in one batch. More would waste fits on peaks that prove to be the same.
const GROUP: usize = 16;
/// A fall in log density beyond this is a wall, not curvature.
const WALL: f64 = 12.0;
const NEWTON_SHARES: [f64; 3] = [1.0, 0.5, 0.2];

/// A peak and the Gaussian that matches it.
#[derive(Clone, Debug)]
pub struct Basin {
    pub centre: DVector<f64>,
    pub log_density: f64,
    /// The covariance is `axes × axesᵀ`.
    pub axes: DMatrix<f64>,
    inverse_axes: DMatrix<f64>,
    /// The standard deviation of each coordinate.
    widths: Vec<f64>,
    log_volume: f64,
}

fn widths(axes: &DMatrix<f64>) -> Vec<f64> {
    axes.row_iter().map(|row| row.norm()).collect()
}

/// The distinct basins among `peaks`, which come best first, from at most `attempts` fits of up
/// to 6 (d² + d + 3) evaluations each. The heaviest is first.
pub fn basins(objective: &Objective, peaks: &[Peak], attempts: usize) -> Result<Vec<Basin>> {
    let mut found: Vec<Basin> = Vec::new();
    let mut waiting: Vec<&Peak> = peaks.iter().collect();
    let mut attempted = 0;
    while attempted < attempts && !waiting.is_empty() {
        // The first few fits rule out most peaks, so groups start small.
        let size = (attempts - attempted).min(GROUP).min(1 + attempted);
        let mut group: Vec<Basin> = Vec::new();
        waiting.retain(|peak| {
            let taken = group.len() < size && !group.iter().any(|rough| rough.holds(&peak.point));
            group.extend(taken.then(|| Basin::around(peak)));
            !taken
        });
        attempted += group.len();
        let rough = group.clone();
        for basin in fit(objective, group)? {
            waiting.retain(|peak| !basin.holds(&peak.point));
            let same = |known: &Basin| {
                known.holds(basin.centre.as_slice()) && basin.holds(known.centre.as_slice())
            };
            if basin.log_mass().is_finite() && !found.iter().any(same) {
                found.push(basin);
            }
        }
        waiting.retain(|peak| !rough.iter().any(|rough| rough.holds(&peak.point)));
    }
    found.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    Ok(found)
}

impl Basin {
    /// `None` if the axes do not span the space.
    pub fn new(centre: DVector<f64>, log_density: f64, axes: DMatrix<f64>) -> Option<Self> {
        let factors = axes.clone().lu();
        let log_volume = factors.u().diagonal().iter().map(|pivot| libm::log(pivot.abs())).sum();
        let (inverse_axes, widths) = (factors.try_inverse()?, widths(&axes));
        let basin = Self { centre, log_density, axes, inverse_axes, widths, log_volume };
        (basin.log_mass().is_finite() && basin.centre.iter().all(|x| x.is_finite()))
            .then_some(basin)
    }

    /// Its copy under a symmetry.
    pub fn image(&self, symmetry: &Symmetry) -> Self {
        let mut image = self.clone();
        image.centre.copy_from_slice(&symmetry.apply(self.centre.as_slice()));
        for (axis, source) in symmetry.0.iter().enumerate() {
            let sign = if source.negated { -1.0 } else { 1.0 };
            image.axes.set_row(axis, &(self.axes.row(source.axis) * sign));
            image.inverse_axes.set_column(axis, &(self.inverse_axes.column(source.axis) * sign));
            image.widths[axis] = self.widths[source.axis];
        }
        image
    }

    /// Of an offset, in its standard deviations.
    pub fn squared_length(&self, offset: &[f64]) -> f64 {
        let mut white = vec![0.0; offset.len()];
        for (column, x) in self.inverse_axes.as_slice().chunks(offset.len()).zip(offset) {
            white.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * x);
        }
        white.iter().map(|x| x * x).sum()
    }

    /// Whether the point is within this squared length of the centre.
    pub fn reaches(&self, point: &[f64], periodic: &[bool], squared_length: f64) -> bool {
        let centre = self.centre.as_slice();
        // Of a thousand peaks nearly all are far, and one coordinate shows it.
        let is_near = |axis: usize| {
            let gap = point[axis] - centre[axis];
            let gap = if periodic[axis] { wrap(gap) } else { gap };
            gap * gap < squared_length * self.widths[axis].powi(2)
        };
        (0..point.len()).all(is_near)
            && self.squared_length(&offsets(point, centre, periodic)) < squared_length
    }

    /// Whether a climb that ended at this height went higher, by more than two climbs differ.
    pub fn is_under(&self, log_density: f64) -> bool {
        log_density > self.log_density + 0.1
    }

    /// The squared length within which a climb that ended at this height is on the same peak.
    pub fn squared_reach(&self, log_density: f64) -> f64 {
        4.0 + 2.0 * (self.log_density - log_density).abs().min(self.centre.len() as f64)
    }

    pub fn peak(&self) -> Peak {
        let widths = self.widths.clone();
        Peak { point: self.centre.as_slice().to_vec(), log_density: self.log_density, widths }
    }

    /// The log of the Gaussian's integral.
    pub fn log_mass(&self) -> f64 {
        let dimension = self.centre.len() as f64;
        self.log_density + self.log_volume + 0.5 * dimension * libm::log(std::f64::consts::TAU)
    }

    pub fn covariance(&self) -> DMatrix<f64> {
        &self.axes * self.axes.transpose()
    }

    fn around(peak: &Peak) -> Self {
        let widths = DVector::from_column_slice(&peak.widths);
        Self {
            centre: DVector::from_column_slice(&peak.point),
            log_density: peak.log_density,
            axes: DMatrix::from_diagonal(&widths),
            inverse_axes: DMatrix::from_diagonal(&widths.map(f64::recip)),
            widths: peak.widths.clone(),
            log_volume: widths.iter().map(|&width| libm::log(width)).sum(),
        }
    }

    fn holds(&self, point: &[f64]) -> bool {
        let reach = (self.centre.len() as f64).sqrt() + 2.0;
        let mut squares = 0.0;
        self.inverse_axes.row_iter().all(|row| {
            let terms = row.iter().zip(point).zip(&self.centre);
            squares += terms.map(|((entry, x), centre)| entry * (x - centre)).sum::<f64>().powi(2);
            squares < reach * reach
        })
    }

    /// A step each way along every axis, and along the mean of every pair of axes.
    fn stencil(&self, points: &mut Vec<f64>) {
        stencil::append(&self.centre, &self.axes, 1.0, 0.5, points);
    }

    /// Reshapes the axes to the curvature that the stencil saw. Returns the Newton step, and
    /// whether the fit has settled.
    fn reshape(&mut self, values: &[f64]) -> (DVector<f64>, bool) {
        let dimension = self.centre.len();
        let falls = |i: usize, j: usize| {
            let at = i * (i + 1) + 2 * j;
            [values[at], values[at + 1]].map(|value| self.log_density - value)
        };
        let walled = |falls: [f64; 2]| falls[0] + falls[1] >= 2.0 * WALL;
        let mut slope = DVector::zeros(dimension);
        let mut curvature = DMatrix::zeros(dimension, dimension);
        for i in 0..dimension {
            let [ahead, behind] = falls(i, i);
            if walled([ahead, behind]) {
                // A peak against a wall has the width of its open side.
                curvature[(i, i)] = 2.0 * ahead.min(behind).clamp(0.5, WALL);
                continue;
            }
            (slope[i], curvature[(i, i)]) = (0.5 * (behind - ahead), ahead + behind);
            for j in (0..i).filter(|&j| !walled(falls(j, j)) && !walled(falls(i, j))) {
                let [ahead, behind] = falls(i, j);
                let mixed = 2.0 * (ahead + behind) - 0.5 * (curvature[(i, i)] + curvature[(j, j)]);
                (curvature[(i, j)], curvature[(j, i)]) = (mixed, mixed);
            }
        }
        let Some(eigen) = curvature.try_symmetric_eigen(1e-12, 100 * dimension) else {
            return (DVector::zeros(dimension), true);
        };
        let stretch = eigen.eigenvalues.map(|value| value.abs().max(0.04).sqrt().recip());
        let change = &eigen.eigenvectors * DMatrix::from_diagonal(&stretch);
        let undo =
            DMatrix::from_diagonal(&stretch.map(f64::recip)) * eigen.eigenvectors.transpose();
        let step = change.tr_mul(&slope);
        self.axes *= change;
        self.widths = widths(&self.axes);
        self.inverse_axes = undo * &self.inverse_axes;
        self.log_volume += stretch.iter().map(|&stretch| libm::log(stretch)).sum::<f64>();
        let settled =
            step.norm() < 0.5 && stretch.iter().all(|stretch| (0.7..1.4).contains(stretch));
        (&self.axes * step, settled)
    }
}

/// Newton's method on each basin, in lockstep.
fn fit(objective: &Objective, mut active: Vec<Basin>) -> Result<Vec<Basin>> {
    let mut done = Vec::new();
    for _ in 0..ROUNDS {
        if active.is_empty() {
            break;
        }
        let mut points = Vec::new();
        active.iter().for_each(|basin| basin.stencil(&mut points));
        let values = objective(&points)?;
        let stencils = values.par_chunks(values.len() / active.len());
        let steps: Vec<_> = active
            .par_iter_mut()
            .zip(stencils)
            .map(|(basin, values)| basin.reshape(values))
            .collect();

        let trials: Vec<DVector<f64>> = (active.iter().zip(&steps))
            .flat_map(|(basin, (step, _))| NEWTON_SHARES.map(|share| &basin.centre + step * share))
            .collect();
        let values = objective(&trials.iter().flatten().copied().collect::<Vec<_>>())?;
        let mut trials = trials.into_iter().zip(values);
        for (mut basin, (_, settled)) in std::mem::take(&mut active).into_iter().zip(steps) {
            for (trial, value) in trials.by_ref().take(NEWTON_SHARES.len()) {
                if value > basin.log_density {
                    (basin.centre, basin.log_density) = (trial, value);
                }
            }
            if settled { &mut done } else { &mut active }.push(basin);
        }
    }
    done.append(&mut active);
    Ok(done)
}
