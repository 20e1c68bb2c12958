//! What moves are shaped by. None of it may depend on the particles that are moved.

use std::cell::OnceCell;

use nalgebra::DMatrix;
use rand::RngExt;

use super::context::Context;
use super::fit::Training;
use crate::api::error::Result;
use crate::backend::kernels::Reference;
use crate::backend::walk::{Base, Particles, Step, Tally, Walk};
use crate::numeric::triangle::{pack_matrix, unpack};
use crate::numeric::weights::{resample, select};
use crate::proposal::{BlockMixture, Guide, offsets};

/// Differences in a table: enough directions for any step, and few enough to stay in cache.
const DIFFERENCES: usize = 512;

#[derive(Clone)]
pub struct Shapes {
    pub guide: Guide,
    pub scales: Vec<f64>,
    /// Of some other particles, and the differences between them.
    positions: Vec<f64>,
    differences: Vec<f64>,
    metric: OnceCell<Vec<f64>>,
}

impl Shapes {
    pub fn new(context: &mut Context, guide: Guide, others: &Particles) -> Self {
        let (periodic, metric) = (&context.periodic, OnceCell::new());
        let count = DIFFERENCES.min(others.len());
        let rows = resample(&others.weights(), count, context.generator.random());
        let training =
            Training { points: &others.points, weights: &vec![1.0; others.len()], periodic };
        let Some(scales) = rows.first().and_then(|_| training.cloud(&rows).scales()) else {
            let scales = context.reference.scale.clone();
            return Self {
                guide,
                positions: Vec::new(),
                differences: scales.clone(),
                scales,
                metric,
            };
        };
        let points = select(&others.points, periodic.len(), &rows);
        let positions = guide.transformation.undo_rows(&points, periodic.len()).0;
        let all = Vec::from_iter(positions.chunks(periodic.len()));
        let difference = |position: &&[f64]| {
            offsets(position, all[context.generator.random_range(0..rows.len())], periodic)
        };
        let differences = all.iter().flat_map(difference).collect();
        Self { guide, scales, positions, differences, metric }
    }

    /// Takes particles that are weighted for `beta` through these steps.
    pub fn walk(
        &self,
        context: &mut Context,
        base: Base,
        beta: f64,
        steps: &[Step],
        particles: &mut Particles,
    ) -> Result<Vec<Tally>> {
        if steps.is_empty() {
            return Ok(Vec::new());
        }
        Ok(Self::walk_each(context, base, beta, [(self, steps, particles)])?.concat())
    }

    /// The same for several sets of particles, each with its own shapes and at least one step.
    pub fn walk_each<'a>(
        context: &mut Context,
        base: Base,
        beta: f64,
        parties: impl IntoIterator<Item = (&'a Self, &'a [Step], &'a mut Particles)>,
    ) -> Result<Vec<Vec<Tally>>> {
        let Context { generator, reference, surrogate, density, .. } = context;
        let reference = &*reference;
        let mut parties = Vec::from_iter(parties.into_iter().map(|(shapes, steps, particles)| {
            (shapes.course(reference, base, beta, steps, generator.random()), particles)
        }));
        surrogate.walk(density, &mut parties)
    }

    pub fn course<'a>(
        &'a self,
        reference: &'a Reference,
        base: Base,
        beta: f64,
        steps: &'a [Step],
        key: u64,
    ) -> Walk<'a> {
        let Self { guide, differences, scales, .. } = self;
        let mut walk =
            Walk { guide, reference, base, differences, metric: &[], scales, beta, steps, key };
        if walk.has_trajectories() {
            walk.metric = self.metric.get_or_init(|| self.pooled_factor());
        }
        walk
    }

    /// The factor whose precision is the mean of the components', so that a ridge is about as stiff
    /// in every direction wherever it bends. Each is scaled to one size first, or the thinnest
    /// would rule.
    fn pooled_factor(&self) -> Vec<f64> {
        let (components, dimension) = (&self.guide.mixture.components, self.scales.len());
        let mut counts = vec![0.0_f64; components.len()];
        let owners = BlockMixture::assess_rows(&self.guide.mixture, &self.positions);
        owners.iter().for_each(|&(_, owner)| counts[owner] += 1.0);
        let largest = (0..counts.len()).rev().max_by(|&a, &b| counts[a].total_cmp(&counts[b]));
        let (largest, total) = (largest.unwrap_or(0), owners.len() as f64);
        if counts[largest] >= 0.9 * total {
            return components[largest].factor.clone();
        }
        // In the largest's white coordinates, where no digits are lost.
        let (frame, mut precision) =
            (unpack(dimension, &components[largest].factor), DMatrix::zeros(dimension, dimension));
        let mut log_size = 0.0;
        for (component, count) in components.iter().zip(counts).filter(|(_, count)| *count > 0.0) {
            let whitener = unpack(dimension, &component.whitener) * &frame;
            let size = whitener.norm_squared();
            precision += whitener.tr_mul(&whitener) * (count / total / size);
            log_size += count / total * libm::log(size);
        }
        let covariance = (precision * libm::exp(log_size)).cholesky().map(|root| root.inverse());
        let factor = match covariance.and_then(|covariance| covariance.cholesky()) {
            Some(root) => frame * root.unpack(),
            None => frame,
        };
        pack_matrix(&factor)
    }
}
