//! Where the surrogate may answer, and how well it must.

use nalgebra::{DMatrix, DVector};

use crate::backend::walk::Particles;
use crate::model::Coordinate;
use crate::proposal::{Guide, offsets};

/// The error in the tempered log density that does no harm to a fit. It grows by this share of the
/// depth below the level.
pub const TOLERANCE: f64 = 0.5;
const DEPTH_SHARE: f64 = 0.3;
/// The fewest values in a component's bulk that show its level.
const FEWEST_VALUES: usize = 8;
/// One prediction in this many may miss by twice the tolerance, as it would if its error were just that.
const WILD: usize = 20;
/// The level lies this far under their lower quartile.
const MARGIN: f64 = 1.0;

/// Of the log density.
#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    pub mean: f64,
    pub error: f64,
}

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

    /// For a region with these values in its bulk. `None` if there are too few.
    pub fn standard(self, mut values: Vec<f64>) -> Option<Standard> {
        values.sort_unstable_by(f64::total_cmp);
        (values.len() >= FEWEST_VALUES).then(|| Standard {
            beta: self.beta,
            level: (values[values.len() / 4] - MARGIN / self.beta).max(self.floor),
            highest: values[values.len() - 1],
        })
    }
}

/// A demand as it applies to one region.
#[derive(Clone, Copy)]
pub struct Standard {
    pub beta: f64,
    /// The log density under which errors matter ever less.
    pub level: f64,
    pub highest: f64,
}

impl Standard {
    /// A new height is worth a look in any case.
    pub fn admits(&self, &Prediction { mean, error }: &Prediction) -> bool {
        error < self.tolerance(mean) && mean < self.highest + 1.0 / self.beta
    }

    /// Whether it admits enough of these predictions, and hardly any that is far from its real value.
    pub fn bears_out(&self, predictions: &[Prediction], values: &[f64]) -> bool {
        let admitted = predictions.iter().zip(values).filter(|(own, _)| self.admits(own));
        let is_wild = |&(own, &value): &(&Prediction, &f64)| {
            (own.mean - value).abs() > 2.0 * self.tolerance(own.mean.max(value))
        };
        let count = admitted.clone().count();
        count >= FEWEST_VALUES && admitted.filter(is_wild).count() * WILD <= count
    }

    fn tolerance(&self, log_density: f64) -> f64 {
        TOLERANCE / self.beta + DEPTH_SHARE * (self.level - log_density).max(0.0)
    }
}

/// The place and shape of one component of a guide.
#[derive(Clone)]
pub struct Region {
    pub centre: Vec<f64>,
    periodic: Vec<bool>,
    whitener: DMatrix<f64>,
}

impl Region {
    pub fn new(guide: &Guide, component: usize) -> Option<Self> {
        let mean = &guide.mixture.components[component].mean;
        let centre = guide.transformation.apply_rows(mean, mean.len());
        let whitener = guide.axes_at(component, &centre).try_inverse()?;
        Some(Self { centre, periodic: guide.mixture.periodic.clone(), whitener })
    }

    pub fn offset(&self, point: &[f64]) -> DVector<f64> {
        DVector::from_vec(offsets(point, &self.centre, &self.periodic))
    }

    fn squared_distance(&self, point: &[f64]) -> f64 {
        (&self.whitener * self.offset(point)).norm_squared()
    }

    /// True of all but some thousandths of the component's draws.
    pub fn reaches(&self, point: &[f64]) -> bool {
        self.squared_distance(point) < 4.0 * (point.len() + 4) as f64
    }

    pub fn within_reach(&self, known: &Particles) -> Vec<usize> {
        (0..known.len()).filter(|&row| self.reaches(known.row(row))).collect()
    }

    /// The latest `most` of the points `known` in its bulk.
    pub fn bulk(&self, known: &Particles, most: usize) -> Particles {
        let dimension = self.centre.len() as f64;
        let edge = dimension + 2.0 * (2.0 * dimension).sqrt();
        let is_inner = |&row: &usize| {
            known.log_density[row].is_finite() && self.squared_distance(known.row(row)) < edge
        };
        known.select(&Vec::from_iter((0..known.len()).rev().filter(is_inner).take(most)))
    }
}

/// The mean of these places, and the matrix that makes their offsets from it white. `ridge` is added to each
/// coordinate's correlation with itself. `None` if they do not span the space.
pub fn whitening(places: &[DVector<f64>], ridge: f64) -> Option<(DVector<f64>, DMatrix<f64>)> {
    let mut all = DMatrix::from_columns(places);
    let mean = all.column_mean();
    all.column_iter_mut().for_each(|mut place| place -= &mean);
    let mut covariance = &all * all.transpose() / places.len() as f64;
    covariance.set_diagonal(&(covariance.diagonal() * (1.0 + ridge)));
    let identity = DMatrix::identity(mean.len(), mean.len());
    Some((mean, covariance.cholesky()?.l().solve_lower_triangular(&identity)?))
}

/// Whether a coordinate has a prior between two bounds. It is then stretched without end in the latent space,
/// which bends what the data say. So it is learnt by its [`quantile`], and the prior, which is known, is left
/// out of the values.
pub fn is_bounded(own: &Coordinate) -> bool {
    own.proper && !own.periodic && (own.support.1 - own.support.0).is_finite()
}

/// Between -1 and 1.
pub fn quantile(latent: f64) -> f64 {
    libm::erf(latent * std::f64::consts::FRAC_1_SQRT_2)
}
