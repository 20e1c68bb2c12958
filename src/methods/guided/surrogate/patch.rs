//! The surrogate around one component of a guide, in that component's own units.

use nalgebra::{DMatrix, DVector};

use super::process::Process;
use super::region::{Demand, Prediction, Region, Standard, is_bounded, quantile, whitening};
use crate::backend::walk::Particles;
use crate::model::Coordinate;
use crate::numeric::triangle::row_start;

/// Values for each term of a quadratic, and in all. A prediction's time goes as their square.
const VALUES_A_TERM: usize = 8;
const MOST_VALUES: (usize, usize) = (100, 600);
/// Values beyond a quadratic's terms, without which misses say nothing.
const SPARE_VALUES: usize = 8;

/// The coordinates that the process works in.
struct Frame {
    bounded: Vec<bool>,
    /// Of the known points.
    mean: DVector<f64>,
    whitener: DMatrix<f64>,
}

pub struct Patch {
    region: Region,
    frame: Frame,
    /// The process has the log density above its level, times its β.
    pub standard: Standard,
    process: Process,
}

impl Patch {
    /// From the values in `archive`, which has the latest last. `None` if too few are within reach.
    pub fn new(
        coordinates: &[Coordinate],
        region: &Region,
        demand: Demand,
        archive: &Particles,
    ) -> Option<Self> {
        let dimension = coordinates.len();
        // The latest are where the run now is, and the older ones hold the outskirts.
        let (mut rows, half) = (region.within_reach(archive), capacity(dimension) / 2);
        let latest = rows.split_off(rows.len().saturating_sub(half));
        let stride = rows.len().div_ceil(half).max(1);
        let known = archive.select(&Vec::from_iter(rows.into_iter().step_by(stride).chain(latest)));
        if known.len() < row_start(dimension + 1) + SPARE_VALUES {
            return None;
        }
        let mut patch = Self {
            standard: demand.standard(region.bulk(&known, known.len()).log_density)?,
            frame: Frame::new(coordinates, region, &known)?,
            region: region.clone(),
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
            let Standard { beta, level, highest } = &mut self.standard;
            *highest = highest.max(value);
            (place, *beta * (value - log_prior - *level))
        }));
        self.process.learn(lessons.iter().map(|(place, value)| (place.as_slice(), *value)));
    }

    pub fn predict(&self, point: &[f64]) -> Option<Prediction> {
        let (place, log_prior) = self.frame.enter(&self.region, point);
        let Prediction { mean, error } = self.process.predict(place.as_slice());
        let Standard { beta, level, .. } = self.standard;
        let (mean, error) = (level + log_prior + mean / beta, error / beta);
        (mean.is_finite() && error.is_finite()).then_some(Prediction { mean, error })
    }
}

fn capacity(dimension: usize) -> usize {
    (VALUES_A_TERM * row_start(dimension + 1)).clamp(MOST_VALUES.0, MOST_VALUES.1)
}

impl Frame {
    fn new(coordinates: &[Coordinate], region: &Region, known: &Particles) -> Option<Self> {
        let dimension = coordinates.len();
        let plain = Self {
            bounded: coordinates.iter().map(is_bounded).collect(),
            mean: DVector::zeros(dimension),
            whitener: DMatrix::identity(dimension, dimension),
        };
        let places = Vec::from_iter(known.rows().map(|point| plain.enter(region, point).0));
        let (mean, whitener) = whitening(&places, 0.0)?;
        Some(Self { mean, whitener, ..plain })
    }

    /// The point's place, and the log prior that is left out, over that at the region's centre.
    fn enter(&self, region: &Region, point: &[f64]) -> (DVector<f64>, f64) {
        let (mut place, mut log_prior) = (region.offset(point), 0.0);
        for axis in (0..point.len()).filter(|&axis| self.bounded[axis]) {
            place[axis] = quantile(point[axis]);
            log_prior += 0.5 * (region.centre[axis].powi(2) - point[axis].powi(2));
        }
        (&self.whitener * (place - &self.mean), log_prior)
    }
}
