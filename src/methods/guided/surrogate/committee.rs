//! Networks that learn the density over all of a guide at once (Lakshminarayanan, Pritzel and Blundell,
//! 2017). They need thousands of values, but then follow shapes that are far from any quadratic. Their error
//! is their disagreement, scaled to how they miss values that they were not shown.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};
use rand::SeedableRng;
use rand_pcg::Pcg64;
use rayon::prelude::*;

use super::network::{BATCH, Network};
use super::region::{Prediction, is_bounded, quantile, whitening};
use crate::backend::walk::Particles;
use crate::model::Coordinate;
use crate::numeric::order;
use crate::proposal::Guide;
use crate::proposal::transformation::Transformation;

const MEMBERS: usize = 3;
/// One value in this many is held out.
const HELD_OUT: usize = 8;
/// The times that each value is gone through, and the fewest steps in all.
const EPOCHS: usize = 80;
const FEWEST_STEPS: usize = 1500;
/// The share of the misses that fixes the scale of the errors, and the normal deviate that holds as many.
const COVERED: (f64, f64) = (0.8, 1.28);
/// The networks learn the root of the depth under the highest value, which in a Gaussian lump is a distance.
/// This is added first, and rounds off the top.
const ROUNDING: f64 = 2.0;
/// Depths are cut off at so many nats for each dimension, and so many more.
const DEEPEST: (f64, f64) = (4.0, 50.0);
/// What is added to the features' correlations, so that a direction along which they hardly vary is not blown up.
const RIDGE: f64 = 0.01;
/// Whitened features are drawn in past this many deviations, and then scaled by this.
const FAR: f64 = 6.0;
const FEATURE_SCALE: f64 = 0.5;

pub struct Committee {
    features: Features,
    members: Vec<Network>,
    /// The highest value, and the power of the density that depths are for.
    top: f64,
    pub beta: f64,
    /// Of the roots of the depths.
    mean: f64,
    deviation: f64,
    /// The usual variance among the members, and what turns a disagreement into an error.
    usual: f64,
    scale: f64,
}

/// What the networks are told of a point.
struct Features {
    coordinates: Vec<Coordinate>,
    /// The guide's sums of angles, which are told as well as the angles.
    windings: Transformation,
    mean: DVector<f64>,
    whitener: DMatrix<f64>,
}

impl Committee {
    /// `None` if the values `known` show no shape.
    pub fn train(
        coordinates: &[Coordinate],
        guide: &Guide,
        beta: f64,
        known: &Particles,
        seed: u64,
    ) -> Option<Self> {
        let features = Features::new(coordinates, guide, known)?;
        let values = known.rows().zip(&known.log_density);
        let values = Vec::from_iter(values.map(|(point, value)| value - features.log_prior(point)));
        let top = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let deepest = DEEPEST.0 * coordinates.len() as f64 + DEEPEST.1;
        let root = |value: &f64| ((beta * (top - value)).min(deepest) + ROUNDING).sqrt();
        let roots = DVector::from_iterator(values.len(), values.iter().map(root));
        let (mean, deviation) = (roots.mean(), roots.variance().sqrt());
        if !deviation.is_normal() {
            return None;
        }
        let inputs = features.of(&known.points);
        let (held, shown): (Vec<usize>, Vec<usize>) =
            (0..known.len()).partition(|row| row.is_multiple_of(HELD_OUT));
        let target = |row: usize| (roots[row] - mean) / deviation;
        let examples = Vec::from_iter(shown.iter().flat_map(|&row| &inputs[row]).copied());
        let targets = Vec::from_iter(shown.iter().map(|&row| target(row) as f32));
        let steps = (EPOCHS * shown.len() / BATCH).max(FEWEST_STEPS);
        let member = |number: usize| {
            let generator = Pcg64::seed_from_u64(seed.wrapping_add(number as u64));
            Network::train(&examples, &targets, steps, generator)
        };
        let members = Vec::from_par_iter((0..MEMBERS).into_par_iter().map(member));

        let votes = Vec::from_iter(held.iter().map(|&row| vote(&members, &inputs[row])));
        let usual = order::median(votes.iter().map(|(_, variance)| *variance));
        let miss = |(&row, (mean, variance)): (&usize, &(f64, f64))| {
            (mean - target(row)).abs() / (variance + usual).sqrt()
        };
        let scale = order::quantile(held.iter().zip(&votes).map(miss), COVERED.0) / COVERED.1;
        Some(Self { features, members, top, beta, mean, deviation, usual, scale })
    }

    /// For points given one row each.
    pub fn predict(&self, points: &[f64]) -> Vec<Prediction> {
        let prediction = |(inputs, point): (Vec<f32>, &[f64])| {
            let (mean, variance) = vote(&self.members, &inputs);
            let root = (self.mean + self.deviation * mean).max(0.0);
            let error = self.deviation * self.scale * (variance + self.usual).sqrt();
            Prediction {
                mean: self.top
                    + self.features.log_prior(point)
                    + (ROUNDING - root * root) / self.beta,
                error: 2.0 * root.max(1.0) * error / self.beta,
            }
        };
        let rows = points.par_chunks(self.features.coordinates.len());
        self.features
            .of(points)
            .into_par_iter()
            .zip(rows)
            .with_min_len(64)
            .map(prediction)
            .collect()
    }
}

/// The members' mean and variance.
fn vote(members: &[Network], inputs: &[f32]) -> (f64, f64) {
    let votes = members.iter().map(|member| f64::from(member.predict(inputs)));
    let votes = DVector::from_iterator(members.len(), votes);
    (votes.mean(), votes.variance())
}

impl Features {
    /// White over the higher half of the points.
    fn new(coordinates: &[Coordinate], guide: &Guide, known: &Particles) -> Option<Self> {
        let winding = guide.transformation.conditionals.iter().filter(|own| own.winds);
        let mut features = Self {
            coordinates: coordinates.to_vec(),
            windings: Transformation {
                marginals: Vec::new(),
                conditionals: winding.cloned().collect(),
            },
            mean: DVector::zeros(0),
            whitener: DMatrix::zeros(0, 0),
        };
        let median = order::median(known.log_density.iter().copied());
        let high = Vec::from_iter((0..known.len()).filter(|&row| known.log_density[row] >= median));
        let places = features.raw(&known.select(&high).points);
        (features.mean, features.whitener) = whitening(&places, RIDGE)?;
        Some(features)
    }

    fn raw(&self, points: &[f64]) -> Vec<DVector<f64>> {
        let dimension = self.coordinates.len();
        let unwound = self.windings.undo_rows(points, dimension).0;
        let on_circle = |angle: f64| [libm::cos(PI * angle), libm::sin(PI * angle)];
        let of_point = |(point, unwound): (&[f64], &[f64])| {
            let mut all = Vec::new();
            for (axis, own) in self.coordinates.iter().enumerate() {
                match own.periodic {
                    true => all.extend(on_circle(point[axis])),
                    false if is_bounded(own) => all.push(quantile(point[axis])),
                    false => all.push(point[axis]),
                }
                if self.windings.conditionals.iter().any(|winding| winding.child == axis) {
                    all.extend(on_circle(unwound[axis]));
                }
            }
            DVector::from_vec(all)
        };
        points.chunks(dimension).zip(unwound.chunks(dimension)).map(of_point).collect()
    }

    /// With a constant, for the bias.
    fn of(&self, points: &[f64]) -> Vec<Vec<f32>> {
        let tame = |x: &f64| (FEATURE_SCALE * FAR * libm::asinh(x / FAR)) as f32;
        let white = |raw: DVector<f64>| {
            (&self.whitener * (raw - &self.mean)).iter().map(tame).chain([1.0]).collect()
        };
        self.raw(points).into_iter().map(white).collect()
    }

    /// What is left out of the values: about the log prior.
    fn log_prior(&self, point: &[f64]) -> f64 {
        let proper =
            self.coordinates.iter().zip(point).filter(|(own, _)| own.proper && !own.periodic);
        proper.map(|(_, z)| -0.5 * z * z).sum()
    }
}
