//! The surrogate around one component of a guide, in that component's own units.

use nalgebra::{DMatrix, DVector};

use super::process::{Prediction, Process};
use crate::backend::walk::Particles;
use crate::model::Coordinate;
use crate::numeric::triangle::row_start;
use crate::proposal::{Guide, offsets};

/// The error in the tempered log density that does no harm to a fit. It grows by this share of the
/// depth below the level.
pub const TOLERANCE: f64 = 0.5;
const DEPTH_SHARE: f64 = 0.3;
/// Values for each term of a quadratic, and in all. A prediction's time goes as their square.
const VALUES_A_TERM: usize = 8;
const MOST_VALUES: (usize, usize) = (100, 600);
/// Values beyond a quadratic's terms, without which misses say nothing.
const SPARE_VALUES: usize = 8;
/// The level lies this far under the lower quartile of the values in the component's bulk.
const MARGIN: f64 = 1.0;

/// What predictions are wanted for.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The power that the density is raised to.
    pub beta: f64,
    /// A log density under which hardly a proposal is accepted.
    pub floor: f64,
}

impl Demand {
    pub const STRICT: Self = Self { beta: 1.0, floor: f64::NEG_INFINITY };
}

/// The place and shape of a component.
struct Region {
    centre: Vec<f64>,
    periodic: Vec<bool>,
    whitener: DMatrix<f64>,
}

/// The coordinates that the process works in. Those with a prior between two bounds are stretched
/// without end in the latent space, which bends what the data say. So they go back to the prior's
/// quantiles, and the prior, which is known, is left out of the values.
struct Frame {
    bounded: Vec<bool>,
    /// Of the known points.
    mean: DVector<f64>,
    whitener: DMatrix<f64>,
}

pub struct Patch {
    region: Region,
    frame: Frame,
    /// The process has the log density above this level, times β.
    level: f64,
    beta: f64,
    highest: f64,
    process: Process,
}

impl Patch {
    /// From the values in `archive`, which has the latest last. `None` if too few are within reach.
    pub fn new(
        coordinates: &[Coordinate],
        (guide, component): (&Guide, usize),
        demand: Demand,
        archive: &Particles,
    ) -> Option<Self> {
        let (dimension, region) = (coordinates.len(), Region::new(guide, component)?);
        // The latest are where the run now is, and the older ones hold the outskirts.
        let (mut rows, half) = (region.within_reach(archive), capacity(dimension) / 2);
        let latest = rows.split_off(rows.len().saturating_sub(half));
        let stride = rows.len().div_ceil(half).max(1);
        let known = archive.select(&Vec::from_iter(rows.into_iter().step_by(stride).chain(latest)));

        let bulk = dimension as f64 + 2.0 * (2.0 * dimension as f64).sqrt();
        let is_inner = |(point, value): &(&[f64], f64)| {
            region.squared_distance(point) < bulk && value.is_finite()
        };
        let inner = known.rows().zip(known.log_density.iter().copied()).filter(is_inner);
        let mut values = Vec::from_iter(inner.map(|(_, value)| value));
        if known.len() < row_start(dimension + 1) + SPARE_VALUES || values.len() < SPARE_VALUES {
            return None;
        }
        values.sort_unstable_by(f64::total_cmp);
        let mut patch = Self {
            frame: Frame::new(coordinates, &region, &known)?,
            region,
            level: (values[values.len() / 4] - MARGIN / demand.beta).max(demand.floor),
            beta: demand.beta,
            highest: f64::NEG_INFINITY,
            process: Process::new(dimension),
        };
        patch.learn(&known);
        Some(patch)
    }

    /// Takes in more values, as far as there is room.
    pub fn learn(&mut self, news: &Particles) {
        let mut rows = self.region.within_reach(news);
        rows.truncate((3 * capacity(news.dimension()) / 2).saturating_sub(self.process.len()));
        let lessons = Vec::from_iter(rows.into_iter().map(|row| {
            let (value, (place, log_prior)) =
                (news.log_density[row], self.frame.enter(&self.region, news.row(row)));
            self.highest = self.highest.max(value);
            (place, self.beta * (value - log_prior - self.level))
        }));
        self.process.learn(lessons.iter().map(|(place, value)| (place.as_slice(), *value)));
    }

    pub fn reaches(&self, point: &[f64]) -> bool {
        self.region.reaches(point)
    }

    /// Of the log density.
    pub fn predict(&self, point: &[f64]) -> Option<Prediction> {
        let (place, log_prior) = self.frame.enter(&self.region, point);
        let Prediction { mean, error } = self.process.predict(place.as_slice());
        let (mean, error) = (self.level + log_prior + mean / self.beta, error / self.beta);
        (mean.is_finite() && error.is_finite()).then_some(Prediction { mean, error })
    }

    /// The same, if it is good enough. A new height is worth a look in any case.
    pub fn if_sure(&self, point: &[f64]) -> Option<Prediction> {
        self.predict(point).filter(|&Prediction { mean, error }| {
            error < TOLERANCE / self.beta + DEPTH_SHARE * (self.level - mean).max(0.0)
                && mean < self.highest + 1.0 / self.beta
        })
    }
}

fn capacity(dimension: usize) -> usize {
    (VALUES_A_TERM * row_start(dimension + 1)).clamp(MOST_VALUES.0, MOST_VALUES.1)
}

impl Region {
    fn new(guide: &Guide, component: usize) -> Option<Self> {
        let mean = &guide.mixture.components[component].mean;
        let centre = guide.transformation.apply_rows(mean, mean.len());
        let whitener = guide.axes_at(component, &centre).try_inverse()?;
        Some(Self { centre, periodic: guide.mixture.periodic.clone(), whitener })
    }

    fn offset(&self, point: &[f64]) -> DVector<f64> {
        DVector::from_vec(offsets(point, &self.centre, &self.periodic))
    }

    fn squared_distance(&self, point: &[f64]) -> f64 {
        (&self.whitener * self.offset(point)).norm_squared()
    }

    /// True of all but some thousandths of the component's draws.
    fn reaches(&self, point: &[f64]) -> bool {
        self.squared_distance(point) < 4.0 * (point.len() + 4) as f64
    }

    fn within_reach(&self, known: &Particles) -> Vec<usize> {
        (0..known.len()).filter(|&row| self.reaches(known.row(row))).collect()
    }
}

impl Frame {
    fn new(coordinates: &[Coordinate], region: &Region, known: &Particles) -> Option<Self> {
        let is_bounded = |own: &Coordinate| {
            own.proper && !own.periodic && (own.support.1 - own.support.0).is_finite()
        };
        let dimension = coordinates.len();
        let plain = Self {
            bounded: coordinates.iter().map(is_bounded).collect(),
            mean: DVector::zeros(dimension),
            whitener: DMatrix::identity(dimension, dimension),
        };
        let places = Vec::from_iter(known.rows().map(|point| plain.enter(region, point).0));
        let mut places = DMatrix::from_columns(&places);
        let mean = places.column_mean();
        places.column_iter_mut().for_each(|mut place| place -= &mean);
        let factor = (&places * places.transpose() / known.len() as f64).cholesky()?;
        Some(Self { mean, whitener: factor.l().solve_lower_triangular(&plain.whitener)?, ..plain })
    }

    /// The point's place, and the log prior that is left out, over that at the region's centre.
    fn enter(&self, region: &Region, point: &[f64]) -> (DVector<f64>, f64) {
        let (mut place, mut log_prior) = (region.offset(point), 0.0);
        for axis in (0..point.len()).filter(|&axis| self.bounded[axis]) {
            place[axis] = libm::erf(point[axis] * std::f64::consts::FRAC_1_SQRT_2);
            log_prior += 0.5 * (region.centre[axis].powi(2) - point[axis].powi(2));
        }
        (&self.whitener * (place - &self.mean), log_prior)
    }
}
