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
    /// The first half of its next step, if that is done.
    pub(super) around: Option<Stencil>,
}

/// Points, one row each, and the log density at them once they have been tried.
#[derive(Clone, Debug, Default)]
struct Trial {
    points: Vec<f64>,
    values: Vec<f64>,
}

/// A step of `spacing` each way along every axis.
#[derive(Clone, Debug)]
pub(super) struct Stencil {
    spacing: f64,
    sides: Trial,
}

/// One climber's part in a call.
enum Request {
    Stencil(Stencil),
    Line(Line),
}

struct Line {
    around: Stencil,
    is_steady: bool,
    along: Trial,
    /// About some of the places where the step may end.
    ahead: Vec<(Vec<f64>, Stencil)>,
}

impl Ascent<'_> {
    /// The most that one climber takes.
    pub fn evaluations(&self) -> usize {
        self.steps * (2 * self.reach.len() + self.shares.len())
    }

    /// With two calls of `evaluate` for each step: one for the stencils, and one along the Newton steps.
    ///
    /// A call is filled up to a multiple of `width` with the stencils of the next step, about the places
    /// where this one is likeliest to end. A climber that ends on one goes the same way, a call sooner.
    pub fn run(
        &self,
        mut evaluate: impl FnMut(&[f64]) -> Result<Vec<f64>>,
        climbers: &mut [Climber],
        width: usize,
    ) -> Result<()> {
        let dimension = self.reach.len();
        for _ in 0..2 * self.steps {
            let mut active = Vec::from_iter(climbers.iter_mut().filter(|own| !own.has_ended()));
            if active.is_empty() {
                break;
            }
            let mut requests = Vec::from_iter(active.iter_mut().map(|own| own.request(self)));
            let trials = requests.iter_mut().flat_map(Request::trials);
            let rows = trials.map(|trial| trial.points.len()).sum::<usize>() / dimension;
            let room = (rows.next_multiple_of(width) - rows) / (2 * dimension);
            self.look_ahead(&active, &mut requests, room);

            let trials = Vec::from_iter(requests.iter_mut().flat_map(Request::trials));
            let points = Vec::from_iter(trials.iter().map(|trial| &trial.points[..])).concat();
            let mut values = evaluate(&points)?.into_iter();
            for trial in trials {
                trial.values.extend(values.by_ref().take(trial.points.len() / dimension));
            }
            for (climber, request) in active.into_iter().zip(requests) {
                climber.around = match request {
                    Request::Stencil(around) => Some(around),
                    Request::Line(line) => climber.advance(self.shares, line),
                };
            }
        }
        Ok(())
    }

    /// Deals out up to `room` stencils: in the order of the shares, and last for a Newton step that fails.
    fn look_ahead(&self, climbers: &[&mut Climber], requests: &mut [Request], mut room: usize) {
        for guess in 0..=self.shares.len() {
            for (climber, request) in climbers.iter().zip(&mut *requests) {
                let (Request::Line(line), 1..) = (request, room) else { continue };
                let (_, height, nearby) = line.around.sides.highest();
                let fallback =
                    if height > climber.log_density { nearby } else { climber.point.as_slice() };
                let end = line.along.points.chunks(fallback.len()).nth(guess).unwrap_or(fallback);
                line.ahead.push((end.to_vec(), climber.stencil(end, self.best)));
                room -= 1;
            }
        }
    }
}

impl Request {
    fn trials(&mut self) -> impl Iterator<Item = &mut Trial> {
        let (first, ahead) = match self {
            Self::Stencil(around) => (&mut around.sides, &mut [][..]),
            Self::Line(line) => (&mut line.along, &mut line.ahead[..]),
        };
        std::iter::once(first).chain(ahead.iter_mut().map(|(_, stencil)| &mut stencil.sides))
    }
}

impl Trial {
    /// Its place, its value and its point.
    fn highest(&self) -> (usize, f64, &[f64]) {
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
            around: None,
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

    fn stencil(&self, centre: &[f64], best: f64) -> Stencil {
        let spacing = STEP * (0.03 * (best - self.log_density).max(0.0).sqrt()).clamp(1.0, 1e6);
        let mut points = Vec::with_capacity(2 * self.axes.len());
        for axis in self.axes.as_slice().chunks(centre.len()) {
            for side in [spacing, -spacing] {
                points.extend(centre.iter().zip(axis).map(|(x, along)| x + side * along));
            }
        }
        Stencil { spacing, sides: Trial { points, values: Vec::new() } }
    }

    fn request(&mut self, ascent: &Ascent) -> Request {
        match self.around.take() {
            Some(around) => Request::Line(self.plan(ascent, around)),
            None => Request::Stencil(self.stencil(self.point.as_slice(), ascent.best)),
        }
    }

    /// Rescales and turns the axes, and lays trials along the Newton step. It is steady if the axes were
    /// already of the right length.
    fn plan(&mut self, ascent: &Ascent, around: Stencil) -> Line {
        let (spacing, reach) = (around.spacing, ascent.reach);
        let span = |vector: &[f64]| {
            vector.iter().zip(reach).fold(0.0, |most, (x, reach)| (x / reach).abs().max(most))
        };
        let (mut slope, mut is_steady) = (DVector::zeros(reach.len()), true);
        for (j, sides) in around.sides.values.chunks(2).enumerate() {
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
        let mut along = Trial::default();
        for share in ascent.shares {
            along.points.extend(self.point.iter().zip(&newton).map(|(x, step)| x + share * step));
        }
        (self.step, self.slope) = (&slope / length, slope);
        Line { around, is_steady, along, ahead: Vec::new() }
    }

    /// The stencil's highest point serves where the density has jumps. Returns the next stencil, if that
    /// was tried too.
    fn advance(&mut self, shares: &[f64], line: Line) -> Option<Stencil> {
        let Line { around, is_steady, along, ahead } = line;
        let (before, near, far) = (self.log_density, around.sides.highest(), along.highest());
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
        ahead.into_iter().find(|(end, _)| end == self.point.as_slice()).map(|(_, next)| next)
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
        ascent.run(|points| Ok(points.chunks(2).map(height).collect()), &mut climbers, 1).unwrap();
        assert!(climbers[0].log_density > -1.0, "{climbers:?}");
    }

    #[test]
    fn looking_ahead_leads_to_the_same_ends_in_fewer_calls_that_are_no_wider() {
        let height = |x: &[f64]| -0.5 * (x[0] - 1.0).powi(2) - 50.0 * (x[1] - x[0] * x[0]).powi(2);
        let climb = |width: usize| {
            let start = |x: [f64; 2]| Climber::new(&x, height(&x), &[0.03; 2]);
            let (mut climbers, mut sizes) = ([[-1.2, 1.0], [3.0, 0.0]].map(start), Vec::new());
            let (best, shares) = (f64::NEG_INFINITY, &[1.0, 2.5, 0.3, 0.06]);
            let evaluate = |points: &[f64]| {
                sizes.push(points.len() / 2);
                Ok(points.chunks(2).map(height).collect())
            };
            let ascent = Ascent { best, reach: &[1.0; 2], shares, steps: 400 };
            ascent.run(evaluate, &mut climbers, width).unwrap();
            (climbers.map(|own| Vec::from_iter(own.numbers())), sizes)
        };
        let (ends, plain) = climb(1);
        for width in [24, 64] {
            let (same, sizes) = climb(width);
            assert_eq!(same, ends);
            assert!(sizes.len() < plain.len() && sizes.iter().all(|&size| size <= width));
        }
        assert_eq!(climb(64).1.len(), plain.len() / 2 + 1);
    }
}
