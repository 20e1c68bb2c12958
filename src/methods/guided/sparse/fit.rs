//! Fits an [`Arrow`] to points and the slopes at them, much as minimising the Fisher divergence would
//! (Seyboldt, Carlson and Carpenter, 2025). For a normal, two points and their slopes give its scale s,
//! and x + s² × slope is its mean. So a few hundred points do for thousands of coordinates, and they
//! need not be draws.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::arrow::{Arrow, exponentiate};
use super::basis::{Basis, pooled};
use super::ensemble::Chain;
use super::feature::Feature;
use crate::methods::guided::blocks;
use crate::numeric::simd::{Real, vectorize};
use crate::numeric::weights::{NEGLIGIBLE, relative};
use crate::proposal::transformation::MAX_LOG_SCALE;
use crate::runtime::density::Density;

/// Coordinates in the head. Each costs every other coordinate four multiplications a gradient.
const LARGEST_HEAD: usize = 48;
/// A longer parameter is more likely to need a scale of its own than to be a parent.
const LONGEST_PARENT: usize = 16;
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
    pub candidates: Vec<Feature>,
    dimension: usize,
}

impl Layout {
    /// The shortest parameters make up the head.
    pub fn new(density: &Density) -> Self {
        let (mut parameters, mut head) = (blocks::parameters(&density.names()), Vec::new());
        parameters.sort_by_key(|own| own.len());
        parameters.retain(|own| {
            let fits = own.len() <= LONGEST_PARENT && head.len() + own.len() <= LARGEST_HEAD;
            head.extend(own.clone().filter(|_| fits));
            !fits
        });
        let candidates = Feature::all(density, &head);
        head.sort_unstable();
        Self { head, groups: parameters, candidates, dimension: density.dimension() }
    }

    /// Whether a scale in the head may govern a long parameter. Angles are for a dense guide.
    pub fn is_a_hierarchy(&self, density: &Density) -> bool {
        let coordinates = density.coordinates();
        self.head.iter().any(|&axis| coordinates[axis].support.0 >= 0.0)
            && !self.groups.is_empty()
            && coordinates.iter().all(|own| !own.periodic)
    }

    /// The head is fitted to the first `usual` observations. The rest lie further out.
    pub fn fit(&self, observations: &[Observation], usual: usize) -> Arrow {
        let (count, points) = (observations.len(), observations.iter().map(|own| &own.point[..]));
        let centred = self.candidates.iter().map(|own| own.centred(points.clone().take(usual)));
        let features = Vec::from_iter(centred.take(count / POINTS_A_TERM));
        let values = |feature: &Feature| Vec::from_iter(points.clone().map(|x| feature.at(x).0));
        let values = Vec::from_iter(features.iter().map(values));
        let of_scale = Basis::new(vec![1.0; count], 0..features.len(), &values, LEAST_NOVELTY);
        // Down a funnel's neck a mean levels off, and must be right to a share of the scale that is left.
        let bounded = (0..features.len()).filter(|&at| !features[at].is_a_log());
        let even = Basis::new(vec![1.0; count], bounded, &values, LEAST_NOVELTY);

        let mut arrow = Arrow::identity(&self.head, self.dimension);
        arrow.shift.slopes = vec![vec![0.0; self.dimension]; features.len()];
        (arrow.log_scale.slopes, arrow.features) = (arrow.shift.slopes.clone(), features);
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
        (arrow.centre, arrow.factor) = fit_head(&arrow, &observations[..usual]);
        arrow
    }
}

/// The head's mean, and a factor of the geometric mean of its covariance and the inverse covariance of
/// the slopes along it. `arrow` leaves the head as it is.
fn fit_head(arrow: &Arrow, observations: &[Observation]) -> (DVector<f64>, DMatrix<f64>) {
    let size = arrow.head.len();
    if size == 0 {
        return (arrow.centre.clone(), arrow.factor.clone());
    }
    let pulled = |Observation { point, slope, .. }: &Observation| {
        let [mut position, mut scales, mut out] = [(); 3].map(|()| vec![0.0; point.len()]);
        arrow.to_position(point, &mut position, &mut scales);
        arrow.pull_back([&position, point, &scales, slope], &mut out);
        (arrow.head_of(point), arrow.head_of(&out))
    };
    let (heads, slopes): (Vec<_>, Vec<_>) = observations.par_iter().map(pulled).unzip();
    let ((centre, spread), (_, stiffness)) = (moments(&heads), moments(&slopes));
    let each = spread.diagonal().zip_map(&stiffness.diagonal(), |a, b| (a / b).powf(0.25));
    let each = each.map(|scale| if scale.is_normal() { scale } else { 1.0 });
    let dense = (observations.len() >= POINTS_A_TERM * size).then(|| {
        let root = spread.cholesky()?.unpack();
        let mut white = (root.tr_mul(&stiffness) * &root).try_symmetric_eigen(1e-12, 1000)?;
        white.eigenvalues.apply(|value| *value = value.sqrt().recip());
        Some(&root * white.recompose().cholesky()?.unpack())
    });
    let dense = dense.flatten().filter(|factor| factor.iter().all(|x| x.is_finite()));
    (centre, dense.unwrap_or_else(|| DMatrix::from_diagonal(&each)))
}

/// The mean and the covariance.
fn moments(vectors: &[DVector<f64>]) -> (DVector<f64>, DMatrix<f64>) {
    let mut all = DMatrix::from_columns(vectors);
    let mean = all.column_mean();
    all.column_iter_mut().for_each(|mut column| column -= &mean);
    (mean, &all * all.transpose() / vectors.len() as f64)
}
