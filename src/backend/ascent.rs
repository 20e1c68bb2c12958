//! The arguments of the kernel that takes climbers uphill, and its steps on the host.
//!
//! Each climber keeps conjugate axes that are about one standard deviation long, takes central
//! differences along them, and updates them by BFGS in product form (Coope, 1987). So it follows a
//! thin ridge at any angle, and ends with a Gaussian for its peak.

use nalgebra::{DMatrix, DVector};

use crate::api::error::Result;
use crate::numeric::weights::NEGLIGIBLE;

/// The step of a difference, in axes: long enough to dwarf f32's rounding.
pub const STEP: f64 = 0.3;
/// A step that gains less than this, in nats, is a stall.
pub const STALL: f64 = 0.005;
/// Stalls in a row after which a climber has arrived.
pub const PATIENCE: usize = 3;
/// The loss of log mass that shows a dive down a funnel's neck, where the density rises for ever.
pub const DIVE: f64 = 15.0;
const ROOT_TAU: f64 = 2.506_628_274_631;

/// Quasi-Newton steps from values alone. A climber that has arrived, or is diving, takes no more.
#[derive(Debug)]
pub struct Ascent<'a> {
    /// The height of the heaviest peak known. Far below it, rounding is in proportion to the shortfall.
    pub best: f64,
    /// Along each coordinate, the most that an axis or a Newton step may span.
    pub reach: &'a [f64],
    /// The multiples of a Newton step that are tried at once.
    pub shares: &'a [f64],
    pub steps: usize,
}

#[derive(Clone, Debug)]
pub struct Climber {
    pub point: DVector<f64>,
    pub log_density: f64,
    pub axes: DMatrix<f64>,
    /// The last step, which is zero unless it was a Newton step, and the slope before it; along the axes.
    pub step: DVector<f64>,
    pub slope: DVector<f64>,
    /// The running mean of the gain in a step.
    pub pace: f64,
    pub stalls: usize,
    /// The log volume of its Gaussian.
    pub log_volume: f64,
    /// The most log mass that its Gaussian has had while it fitted.
    pub heaviest: f64,
}

/// Points, one row each, and the log density at them.
#[derive(Clone, Copy)]
struct Tried<'a> {
    points: &'a [f64],
    values: &'a [f64],
}

impl Ascent<'_> {
    /// The most that one climber takes.
    pub fn evaluations(&self) -> usize {
        self.steps * (2 * self.reach.len() + self.shares.len())
    }

    /// In lockstep, with two calls of `evaluate` for each step.
    pub fn run(
        &self,
        mut evaluate: impl FnMut(&[f64]) -> Result<Vec<f64>>,
        climbers: &mut [Climber],
    ) -> Result<()> {
        for _ in 0..self.steps {
            let mut active = Vec::from_iter(climbers.iter_mut().filter(|own| !own.has_ended()));
            if active.is_empty() {
                break;
            }
            let mut points = Vec::with_capacity(active.len() * 2 * self.reach.len().pow(2));
            active.iter().for_each(|climber| climber.stencil(self.best, &mut points));
            let (values, mut trials) = (evaluate(&points)?, Vec::new());
            let stencils = Tried { points: &points, values: &values }.shared_by(active.len());
            let plans = active.iter_mut().zip(stencils.clone());
            let steady =
                Vec::from_iter(plans.map(|(own, around)| own.plan(self, around, &mut trials)));
            let values = evaluate(&trials)?;
            let lines = Tried { points: &trials, values: &values }.shared_by(active.len());
            for ((climber, is_steady), (around, along)) in
                active.into_iter().zip(steady).zip(stencils.zip(lines))
            {
                climber.advance(self.shares, is_steady, around, along);
            }
        }
        Ok(())
    }
}

impl<'a> Tried<'a> {
    fn shared_by(self, count: usize) -> impl Iterator<Item = Self> + Clone {
        let [points, values] = [self.points, self.values].map(|all| all.chunks(all.len() / count));
        points.zip(values).map(|(points, values)| Self { points, values })
    }

    /// Its place, its value and its point.
    fn highest(self) -> (usize, f64, &'a [f64]) {
        let Self { points, values } = self;
        let top = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0);
        let dimension = points.len() / values.len();
        (top, values[top], &points[top * dimension..][..dimension])
    }
}

impl Climber {
    /// With axes of these lengths along the coordinates.
    pub fn new(point: &[f64], log_density: f64, widths: &[f64]) -> Self {
        Self {
            point: DVector::from_column_slice(point),
            log_density,
            axes: DMatrix::from_diagonal(&DVector::from_column_slice(widths)),
            step: DVector::zeros(point.len()),
            slope: DVector::zeros(point.len()),
            pace: 0.0,
            stalls: 0,
            log_volume: widths.iter().map(|width| libm::log(width * ROOT_TAU)).sum(),
            heaviest: f64::NEG_INFINITY,
        }
    }

    pub fn log_mass(&self) -> f64 {
        self.log_density + self.log_volume
    }

    pub fn has_arrived(&self) -> bool {
        self.stalls >= PATIENCE
    }

    pub fn has_ended(&self) -> bool {
        self.has_arrived() || self.log_mass() < self.heaviest - DIVE
    }

    /// All that it holds, for [`Self::restore`].
    pub fn numbers(&self) -> impl Iterator<Item = f64> {
        let Self { log_density, pace, stalls, log_volume, heaviest, .. } = *self;
        let vectors = self.point.iter().chain(&self.step).chain(&self.slope).chain(&self.axes);
        [log_density, pace, stalls as f64, log_volume, heaviest].into_iter().chain(vectors.copied())
    }

    pub fn restore(&mut self, mut numbers: impl Iterator<Item = f64>) {
        let stalls;
        [self.log_density, self.pace, stalls, self.log_volume, self.heaviest] =
            std::array::from_fn(|_| numbers.next().unwrap_or(f64::NAN));
        self.stalls = stalls as usize;
        let Self { point, step, slope, axes, .. } = self;
        let places = point.iter_mut().chain(step).chain(slope).chain(axes);
        places.zip(numbers).for_each(|(place, number)| *place = number);
    }

    fn spacing(&self, best: f64) -> f64 {
        STEP * (0.03 * (best - self.log_density).max(0.0).sqrt()).clamp(1.0, 1e6)
    }

    fn stencil(&self, best: f64, points: &mut Vec<f64>) {
        let (spacing, point) = (self.spacing(best), self.point.as_slice());
        for axis in self.axes.as_slice().chunks(point.len()) {
            for side in [spacing, -spacing] {
                points.extend(point.iter().zip(axis).map(|(x, along)| x + side * along));
            }
        }
    }

    /// Rescales and turns the axes, and appends the trials along the Newton step. Returns whether the
    /// axes were already of the right length.
    fn plan(&mut self, ascent: &Ascent, around: Tried, trials: &mut Vec<f64>) -> bool {
        let (spacing, reach) = (self.spacing(ascent.best), ascent.reach);
        let span = |vector: &[f64]| {
            vector.iter().zip(reach).fold(0.0, |most, (x, reach)| (x / reach).abs().max(most))
        };
        let (mut slope, mut is_steady) = (DVector::zeros(reach.len()), true);
        for (j, sides) in around.values.chunks(2).enumerate() {
            let [ahead, behind] =
                [sides[0], sides[1]].map(|value| (value - self.log_density) / spacing);
            let curvature = -(ahead + behind) / spacing;
            let (rise, wanted) = match sides[0].min(sides[1]) > NEGLIGIBLE {
                true => (0.5 * (ahead - behind), curvature.abs().sqrt().recip().clamp(0.02, 3.0)),
                false => (0.0, 0.5),
            };
            let stretch = wanted.min(span(self.axes.column(j).as_slice()).recip());
            is_steady &= (0.5..2.0).contains(&stretch);
            self.axes.column_mut(j).scale_mut(stretch);
            self.log_volume += libm::log(stretch);
            slope[j] = rise * stretch;
            (self.step[j], self.slope[j]) = (self.step[j] / stretch, self.slope[j] * stretch);
        }
        if is_steady {
            self.heaviest = self.heaviest.max(self.log_mass());
        }
        let (step, change) = (&self.step, &self.slope - &slope);
        let bend = step.dot(&change);
        if bend > 1e-3 * step.norm() * change.norm() {
            let turn = change / bend - step / (bend.sqrt() * step.norm());
            self.axes.ger(-1.0, &(&self.axes * step), &turn, 1.0);
            self.log_volume += libm::log(step.norm() / bend.sqrt());
            slope -= turn * step.dot(&slope);
        }
        let mut newton = &self.axes * &slope;
        let length = span(newton.as_slice()).max(1.0);
        newton /= length;
        if !newton.iter().all(|x| x.is_finite()) {
            newton.fill(0.0);
        }
        for share in ascent.shares {
            trials.extend(self.point.iter().zip(&newton).map(|(x, step)| x + share * step));
        }
        (self.step, self.slope) = (&slope / length, slope);
        is_steady
    }

    /// The stencil's highest point serves where the density has jumps.
    fn advance(&mut self, shares: &[f64], is_steady: bool, around: Tried, along: Tried) {
        let (before, near, far) = (self.log_density, around.highest(), along.highest());
        let is_newton = far.1 > before.max(near.1);
        let (top, value, point) = if is_newton { far } else { near };
        if value > before {
            self.point.copy_from_slice(point);
            self.log_density = value;
        }
        match is_newton {
            true => self.step *= shares[top],
            false => self.step.fill(0.0),
        }
        let gain = self.log_density - before;
        self.pace = 0.7 * self.pace + 0.3 * gain;
        self.stalls = match gain < STALL {
            true => self.stalls + usize::from(is_steady || self.pace < 0.1 * STALL),
            false => 0,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A parabola a hundred times as long as it is wide, which peaks at 0. Its draws lie 1 below that
    /// on average.
    #[test]
    fn follows_a_thin_curved_ridge_into_its_bulk() {
        let height = |x: &[f64]| -0.5 * (x[0] - 1.0).powi(2) - 5e3 * (x[1] - x[0] * x[0]).powi(2);
        let mut climbers = [Climber::new(&[-1.2, 1.0], height(&[-1.2, 1.0]), &[0.03; 2])];
        let (best, shares) = (f64::NEG_INFINITY, &[2.5, 1.0, 0.3, 0.06]);
        let ascent = Ascent { best, reach: &[1.0; 2], shares, steps: 400 };
        ascent.run(|points| Ok(points.chunks(2).map(height).collect()), &mut climbers).unwrap();
        assert!(climbers[0].log_density > -1.0, "{climbers:?}");
    }
}
