//! The batched operations that every method is written against, and that each back end supplies.
//!
//! Points cross this boundary in f64, one row each. Log densities come back with NaN and +inf
//! replaced by -inf and noted in [`Call::anomalies`]. A kernel's output depends on its arguments
//! alone, never on the thread count.

use rayon::prelude::*;

use super::ascent::{Ascent, Climber};
use super::island::{Census, Visit};
use super::walk::{Particles, Party, Tally, Walk};
use crate::api::error::{Result, Stop};
use crate::numeric::simd::layout::{store, zeros};
use crate::numeric::simd::{BLOCK, Block};
use crate::proposal::cloud::Cloud;
use crate::proposal::moments::Moments;
use crate::proposal::{Component, Guide};

/// One density on one back end.
pub trait Kernels: Send + Sync {
    /// The log density at each point.
    fn evaluate(&self, call: &mut Call, points: &[f64]) -> Result<Vec<f64>>;

    /// The same for points that are in blocks already, which spares a CPU from turning them round.
    fn scan(&self, call: &mut Call, points: &Columns) -> Result<Vec<f64>> {
        self.evaluate(call, &points.rows())
    }

    /// The log density and its gradient at each point.
    fn differentiate(&self, call: &mut Call, points: &[f64]) -> Result<Gradients>;

    /// Whether this back end can hold the gradient's program.
    fn can_differentiate(&self) -> bool {
        true
    }

    /// Algorithm 3 of the paper for every centre: propose, accept or reject, and reduce.
    fn denoise(&self, call: &mut Call, batch: &ProposalBatch) -> Result<Denoised>;

    /// `count` independent draws from the guide.
    fn draw(&self, call: &mut Call, guide: &Guide, count: usize, key: u64) -> Result<Draws>;

    /// Takes each particle through the steps, and says what each step did.
    fn walk(&self, call: &mut Call, walk: &Walk, particles: &mut Particles) -> Result<Vec<Tally>>;

    /// The same for several walks, which a GPU does with one readback.
    fn walk_each(&self, call: &mut Call, parties: &mut [Party]) -> Result<Vec<Vec<Tally>>> {
        parties.iter_mut().map(|(walk, particles)| self.walk(call, walk, particles)).collect()
    }

    /// Takes each island through its stint.
    fn temper(&self, call: &mut Call, visits: &mut [Visit]) -> Result<Vec<Census>> {
        temper_on_host(self, call, visits)
    }

    /// As [`Guide::assess`].
    fn assess(&self, _: &Call, guide: &Guide, points: &[f64]) -> Result<Vec<(f64, usize)>> {
        Ok(guide.assess(points))
    }

    /// [`Cloud::moments`] for each cloud under its components.
    fn moments(&self, _: &Call, fits: &[Fitting]) -> Result<Vec<Vec<Moments>>> {
        Ok(moments_on_host(fits))
    }

    /// Takes each climber uphill.
    fn ascend(&self, call: &mut Call, ascent: &Ascent, climbers: &mut [Climber]) -> Result<()> {
        ascent.run(|points| self.evaluate(call, points), climbers, 1)
    }

    /// The rows that a call needs to keep the processor busy, if that is many.
    fn width(&self) -> usize {
        0
    }

    /// The work of one evaluation as this back end has compiled it, in its own units.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    fn operations(&self) -> Option<f64> {
        None
    }
}

pub type Fitting<'a> = (&'a Cloud, &'a [Component]);

/// The kernels only walk.
pub fn temper_on_host(
    kernels: &(impl Kernels + ?Sized),
    call: &mut Call,
    visits: &mut [Visit],
) -> Result<Vec<Census>> {
    let mut walk = |walk: &Walk, particles: &mut Particles| kernels.walk(call, walk, particles);
    visits.iter_mut().map(|(stint, island)| island.temper(stint, &mut walk)).collect()
}

pub fn moments_on_host(fits: &[Fitting]) -> Vec<Vec<Moments>> {
    fits.par_iter().map(|(cloud, components)| cloud.moments(components)).collect()
}

/// What a kernel is told and tells back, beside its own arguments and result.
pub struct Call<'a> {
    /// The values of the program's settings.
    pub settings: &'a [f64],
    /// Polled every few milliseconds of work; a kernel gives up with [`crate::Error::Stopped`].
    pub halt: &'a (dyn Fn() -> Option<Stop> + Sync),
    pub anomalies: Anomalies,
}

/// Values of the log density that are neither a number nor -inf.
#[derive(Clone, Debug, Default)]
pub struct Anomalies {
    pub nan_count: u64,
    pub nan_point: Option<Vec<f64>>,
    pub infinite_point: Option<Vec<f64>>,
}

impl Anomalies {
    /// Notes `value` if it is an anomaly, and returns what it counts as.
    #[inline]
    pub fn screen(&mut self, value: f64, point: impl FnOnce() -> Vec<f64>) -> f64 {
        if value < f64::INFINITY { value } else { self.note(value, point) }
    }

    #[cold]
    fn note(&mut self, value: f64, point: impl FnOnce() -> Vec<f64>) -> f64 {
        if value.is_nan() {
            self.nan_count += 1;
            self.nan_point.get_or_insert_with(point);
        } else {
            self.infinite_point.get_or_insert_with(point);
        }
        f64::NEG_INFINITY
    }

    /// Adds those of a later part of the batch.
    pub fn absorb(&mut self, later: Self) {
        self.nan_count += later.nan_count;
        self.nan_point = self.nan_point.take().or(later.nan_point);
        self.infinite_point = self.infinite_point.take().or(later.infinite_point);
    }
}

/// `count` points, with coordinate j of block b in `blocks[b × dimension + j]`.
pub struct Columns {
    pub blocks: Vec<Block<f32>>,
    pub dimension: usize,
    pub count: usize,
}

impl Columns {
    pub fn zeroed(dimension: usize, count: usize) -> Self {
        Self { blocks: zeros(count.div_ceil(BLOCK) * dimension), dimension, count }
    }

    pub fn coordinate(&self, row: usize, axis: usize) -> f64 {
        self.blocks[row / BLOCK * self.dimension + axis][row % BLOCK].into()
    }

    pub fn row(&self, row: usize) -> Vec<f64> {
        (0..self.dimension).map(|axis| self.coordinate(row, axis)).collect()
    }

    pub fn rows(&self) -> Vec<f64> {
        let mut rows = vec![0.0; self.count * self.dimension];
        let parts = self.blocks.chunks(self.dimension).zip(rows.chunks_mut(BLOCK * self.dimension));
        parts.for_each(|(blocks, rows)| store(blocks, rows));
        rows
    }
}

pub struct Gradients {
    pub log_density: Vec<f64>,
    /// One row a point; zero where the log density or its gradient is not finite.
    pub gradient: Vec<f64>,
}

/// `proposals` draws of `centre + spread × ξ` for each centre, with ξ standard normal.
pub struct ProposalBatch<'a> {
    /// One row a trajectory.
    pub centres: &'a [f64],
    /// One for each coordinate.
    pub spread: &'a [f64],
    /// The key of each trajectory's random stream.
    pub keys: &'a [u64],
    pub proposals: u32,
    /// -V*: a proposal is accepted with probability min(1, exp(log density - ceiling)).
    pub ceiling: f64,
}

/// The reduction of a [`ProposalBatch`]. Means are of ξ, which costs f32 no digits far from zero.
pub struct Denoised {
    /// For each trajectory.
    pub accepted: Vec<u32>,
    /// The mean of the accepted ξ, one row a trajectory; zero where none was accepted.
    pub accepted_mean: Vec<f64>,
    /// The mean of all ξ weighted by the density, one row a trajectory. It is needed only where
    /// none was accepted, and is zero where every proposal had zero density.
    pub weighted_mean: Vec<f64>,
    /// The highest log density among each trajectory's proposals.
    pub highest: Vec<f64>,
}

/// Independent draws from a guide, in latent coordinates.
#[derive(Clone, Debug, Default)]
pub struct Draws {
    pub points: Vec<f64>,
    /// -inf outside the guide's domain, and over half a turn from the component's mean.
    pub log_density: Vec<f64>,
    /// The guide's normalised log density: the mixture's, less the transformation's log Jacobian.
    pub log_guide: Vec<f64>,
}

/// A Gaussian with independent coordinates: where tempering starts.
#[derive(Clone, Debug)]
pub struct Reference {
    pub centre: Vec<f64>,
    pub scale: Vec<f64>,
}

impl Reference {
    /// The log density at the centre, when it is flat along the coordinates that are `periodic`.
    pub fn log_height_on_torus(&self, periodic: &[bool]) -> f64 {
        let root = std::f64::consts::TAU.sqrt();
        let width = |(scale, &periodic): (&f64, &bool)| if periodic { 2.0 } else { root * scale };
        -self.scale.iter().zip(periodic).map(width).map(libm::log).sum::<f64>()
    }

    /// How far the log density at `point` is below that.
    pub fn energy_on_torus(&self, point: &[f64], periodic: &[bool]) -> f64 {
        let axes = (0..point.len()).filter(|&axis| !periodic[axis]);
        0.5 * axes.map(|j| ((point[j] - self.centre[j]) / self.scale[j]).powi(2)).sum::<f64>()
    }

    pub fn log_normaliser(&self) -> f64 {
        let log_scales: f64 = self.scale.iter().map(|&scale| libm::log(scale)).sum();
        -log_scales - 0.5 * self.scale.len() as f64 * libm::log(std::f64::consts::TAU)
    }
}

/// A density that only the host can evaluate, such as a closure.
pub trait HostDensity: Send + Sync {
    fn dimension(&self) -> usize;

    /// The log density at each point, with NaN and +inf as they came.
    fn evaluate(&self, call: &Call, points: &[f64]) -> Result<Vec<f64>>;

    /// Whether it wants NaN as the first coordinate of each point whose value will not be used.
    fn skips_barred(&self) -> bool {
        false
    }
}
