//! Fits an [`Arrow`] to points and the slopes at them, much as minimising the Fisher divergence would
//! (Seyboldt, Carlson and Carpenter, 2025). For a normal, two points and their slopes give its scale s,
//! and x + s² × slope is its mean. So a few hundred points do for thousands of coordinates, and they
//! need not be draws.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::arrow::{Arrow, Placing, exponentiate};
use super::basis::{Basis, pooled};
use super::coupling::{Coupling, balanced_factor, covariance};
use super::ensemble::Chain;
use super::feature::{self, Feature, Trend};
use super::scale::{self, Scale};
use crate::api::error::Result;
use crate::methods::guided::blocks;
use crate::numeric::simd::{Real, vectorize};
use crate::numeric::weights::{NEGLIGIBLE, relative};
use crate::proposal::transformation::MAX_LOG_SCALE;
use crate::runtime::density::Density;

/// Coordinates in the head. Each costs every other coordinate four multiplications a gradient.
const LARGEST_HEAD: usize = 48;
/// A longer parameter is more likely to need a scale of its own than to be a parent.
pub const LONGEST_PARENT: usize = 16;
/// The elements of a parameter that show how its scale varies.
const PILOTS: usize = 32;
/// The least points for each feature, and for each row of the head's covariance.
const POINTS_A_TERM: usize = 8;
/// A feature is dropped if the others leave less than this share of it.
const LEAST_NOVELTY: f64 = 0.02;
/// The log scale that stands for a slope which does not change, as on one side of a kink.
const FLAT: f64 = 5.0;

pub struct Observation {
    pub point: Vec<f64>,
    /// Of the log density.
    slope: Vec<f64>,
    /// For each coordinate outside the head.
    log_scales: Vec<f64>,
}

impl Observation {
    /// From two points with the same head. `None` if either has no density.
    pub fn new(chain: &Chain, other: &Chain) -> Option<Self> {
        let mut logs = vec![0.0; chain.point.len()];
        vectorize(
            #[inline(always)]
            || {
                let gap = |a: &[f64], b: &[f64], at: usize| (a[at] - b[at]).abs() + 1e-15;
                for (at, log) in logs.iter_mut().enumerate() {
                    let variance =
                        gap(&chain.point, &other.point, at) / gap(&chain.slope, &other.slope, at);
                    *log = 0.5 * Real::ln(variance);
                }
            },
        );
        logs.iter_mut().for_each(|log| *log = log.clamp(-MAX_LOG_SCALE, FLAT));
        let own = Self { point: chain.point.clone(), slope: chain.slope.clone(), log_scales: logs };
        (chain.log_density.min(other.log_density) > NEGLIGIBLE).then_some(own)
    }
}

pub struct Layout {
    /// In order.
    pub head: Vec<usize>,
    /// The other parameters' coordinates.
    pub groups: Vec<Range<usize>>,
    /// Those in the head that are scales or their logarithms.
    pub scale_axes: Vec<usize>,
    /// The same, once it is known where the density lies.
    pub scales: Vec<Arc<Scale>>,
    dimension: usize,
}

impl Layout {
    /// The shortest parameters make up the head.
    pub fn new(density: &Density) -> Result<Self> {
        let (mut parameters, mut head) = (blocks::parameters(&density.names()), Vec::new());
        parameters.sort_by_key(|own| own.len());
        parameters.retain(|own| {
            let fits = own.len() <= LONGEST_PARENT && head.len() + own.len() <= LARGEST_HEAD;
            head.extend(own.clone().filter(|_| fits));
            !fits
        });
        head.sort_unstable();
        let (scale_axes, dimension) =
            (scale::find(density, &head, &parameters)?, density.dimension());
        Ok(Self { head, groups: parameters, scale_axes, scales: Vec::new(), dimension })
    }

    /// Whether a scale in the head may govern a long parameter. Angles are for a dense guide.
    pub fn is_a_hierarchy(&self, density: &Density) -> bool {
        !self.scale_axes.is_empty()
            && !self.groups.is_empty()
            && density.coordinates().iter().all(|own| !own.periodic)
    }

    fn features(
        &self,
        observations: &[Observation],
        usual: usize,
        necks: &[usize],
    ) -> Vec<Feature> {
        let trend = |group: &Range<usize>| {
            let mean = |own: &Observation| {
                own.log_scales[group.clone()].iter().sum::<f64>() / group.len() as f64
            };
            Trend(observations.iter().map(mean).collect(), group.len())
        };
        let mut lines = self.head.clone();
        lines.retain(|&axis| self.scales.iter().all(|scale| scale.axis != axis || scale.is_a_log));
        let points = Vec::from_iter(observations.iter().map(|own| &own.point[..]));
        let trends = Vec::from_iter(self.groups.iter().map(trend));
        let mut features = feature::all((&lines, &self.scales), necks, (&points, usual), &trends);
        features.truncate(observations.len() / POINTS_A_TERM);
        features
    }

    /// The head is fitted to the first `usual` observations. The rest lie further out.
    pub fn fit(&self, observations: &[Observation], usual: usize, necks: &[usize]) -> Arrow {
        let (count, features) = (observations.len(), self.features(observations, usual, necks));
        let values = |feature: &Feature| {
            Vec::from_iter(observations.iter().map(|own| feature.at(&own.point)))
        };
        let values = Vec::from_iter(features.iter().map(values));
        let [of_scale, even] = [Feature::suits_a_scale, Feature::suits_a_mean].map(|suits| {
            let suited = (0..features.len()).filter(|&at| suits(&features[at]));
            Basis::new(vec![1.0; count], suited, &values, LEAST_NOVELTY)
        });

        let mut arrow = Arrow::identity(&self.head, self.dimension);
        [arrow.log_scale.slopes, arrow.shift.slopes] = [&of_scale, &even].map(|basis| {
            let length = |at: usize| if basis.features.contains(&at) { self.dimension } else { 0 };
            (0..features.len()).map(|at| vec![0.0; length(at)]).collect()
        });
        arrow.features = features;
        for group in &self.groups {
            let log_scale_of = |axis: usize| {
                of_scale
                    .project(&Vec::from_iter(observations.iter().map(|own| own.log_scales[axis])))
            };
            let log_scales = pooled(group.clone().into_par_iter().map(log_scale_of).collect());
            let scales_of = |axis: usize| {
                let mut scales = of_scale.fitted(&log_scales[axis - group.start]);
                exponentiate(&mut scales);
                scales
                    .into_iter()
                    .zip(observations)
                    .map(move |(scale, own)| (scale, own.point[axis], own.slope[axis]))
            };
            // A point tells the mean to within a share of the scale, and of its way there.
            let pilots = group.clone().step_by(group.len().div_ceil(PILOTS));
            let mut log_weights = vec![0.0; count];
            for axis in pilots.clone() {
                for (log_weight, (scale, _, slope)) in log_weights.iter_mut().zip(scales_of(axis)) {
                    *log_weight -=
                        2.0 * libm::log(scale.hypot(scale * scale * slope)) / pilots.len() as f64;
                }
            }
            let of_shift =
                Basis::new(relative(&log_weights).0, even.features.clone(), &values, 1e-9);
            let shift_of = |axis: usize| {
                of_shift.project(&Vec::from_iter(
                    scales_of(axis).map(|(scale, x, slope)| x + scale * scale * slope),
                ))
            };
            let shifts = pooled(group.clone().into_par_iter().map(shift_of).collect());
            for (axis, (own_shift, own_scale)) in group.clone().zip(shifts.iter().zip(&log_scales))
            {
                of_shift.write(own_shift, axis, &mut arrow.shift);
                of_scale.write(own_scale, axis, &mut arrow.log_scale);
            }
        }
        let [mut positions, mut slopes] = pulled_back(&arrow, &observations[..usual]);
        let heads = [&positions, &slopes].map(|own| own.select_rows(&self.head));
        (arrow.centre, arrow.factor) = fit_head(heads);
        for &axis in &self.head {
            [&mut positions, &mut slopes].into_iter().for_each(|own| own.row_mut(axis).fill(0.0));
        }
        arrow.coupling = Coupling::fit(&positions, &slopes, &self.head).unwrap_or_default();
        arrow
    }
}

/// The positions, and the slopes of their log density, a column for each.
fn pulled_back(arrow: &Arrow, observations: &[Observation]) -> [DMatrix<f64>; 2] {
    let dimension = arrow.shift.constant.len();
    let [mut positions, mut slopes] = [(); 2].map(|()| vec![0.0; dimension * observations.len()]);
    let columns = positions.par_chunks_mut(dimension).zip(slopes.par_chunks_mut(dimension));
    columns.zip(observations).for_each(|((position, out), Observation { point, slope, .. })| {
        let mut placing = Placing::new(dimension);
        arrow.to_position(point, position, &mut placing);
        arrow.pull_back(point, &placing, slope, out);
    });
    [positions, slopes].map(|own| DMatrix::from_vec(dimension, observations.len(), own))
}

/// The head's mean and a factor of its covariance, from its points and the slopes along it.
fn fit_head([heads, slopes]: [DMatrix<f64>; 2]) -> (DVector<f64>, DMatrix<f64>) {
    let (centre, is_dense) = (heads.column_mean(), heads.ncols() >= POINTS_A_TERM * heads.nrows());
    let (spread, stiffness) = (covariance(heads), covariance(slopes));
    let each = spread.diagonal().zip_map(&stiffness.diagonal(), |a, b| (a / b).powf(0.25));
    let each = each.map(|scale| if scale.is_normal() { scale } else { 1.0 });
    let dense = balanced_factor(spread, &stiffness).filter(|_| is_dense);
    (centre, dense.unwrap_or_else(|| DMatrix::from_diagonal(&each)))
}
