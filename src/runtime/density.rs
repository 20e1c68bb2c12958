//! The density as methods query it: kernels, with every call counted and its anomalies examined.

use std::borrow::Cow;
use std::sync::Arc;

use rand::RngExt;
use rayon::prelude::*;

use crate::api::error::{Error, Result, Stop};
use crate::backend::ascent::{Ascent, Climber};
use crate::backend::cpu::CpuKernels;
use crate::backend::island::{Census, Visit};
use crate::backend::kernels::{
    Anomalies, Call, Columns, Denoised, Draws, Fitting, Gradients, HostDensity, Kernels,
    ProposalBatch, moments_on_host,
};
use crate::backend::target::Cost;
use crate::backend::walk::{Party, Tally, evaluations};
use crate::model::{Collapsed, Coordinate, Parameters, Space};
use crate::proposal::Guide;
use crate::proposal::moments::Moments;
use crate::runtime::run::Run;

/// Dense d × d matrices take some d² points to fit. Past this they would fill the memory before the run
/// had said anything, and only the default method on a formula does without them.
pub const MAX_DIMENSION: usize = 1000;
/// The mean error in the log density past which f32 would show in log Z.
pub const TOLERATED_ROUNDING: f64 = 0.003;
/// What one comparison of f32 with f64 may cost, and the points that it takes at any cost.
const CHECK_OPERATIONS: f64 = 1e8;
const FEWEST_CHECKS: usize = 64;
/// The operations that a laptop's CPU does while a narrow call goes to its GPU and back.
const ROUND_TRIP: f64 = 3e7;
/// What a component's share of a point costs, beside the distance between them.
const PAIR_OPERATIONS: usize = 60;
/// The size of a small cluster, and the full calls that a limit must leave room for if any is to be filled.
const WORKERS: usize = 256;
const AMPLE_CALLS: usize = 400;
const KEPT_NAN_POINTS: usize = 4096;

pub struct Density<'a> {
    pub run: &'a Run<'a>,
    kernels: &'a dyn Kernels,
    space: Space,
    collapsed: Option<&'a Collapsed>,
    coordinates: Cow<'a, [Coordinate]>,
}

/// The log density at points given one row each.
pub type Objective<'a> = dyn Fn(&[f64]) -> Result<Vec<f64>> + Sync + 'a;

struct StandIn<'a> {
    dimension: usize,
    values: &'a Objective<'a>,
}

impl HostDensity for StandIn<'_> {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&self, _: &Call, points: &[f64]) -> Result<Vec<f64>> {
        let rows = points.chunks(self.dimension);
        let is_wanted = |row: &&[f64]| !row[0].is_nan();
        let wanted = Vec::from_iter(rows.clone().filter(is_wanted).flatten().copied());
        let mut values = (self.values)(&wanted)?.into_iter();
        let value = |row| is_wanted(&row).then(|| values.next()).flatten();
        Ok(rows.map(value).map(|value| value.unwrap_or(f64::NEG_INFINITY)).collect())
    }

    fn skips_barred(&self) -> bool {
        true
    }
}

impl<'a> Density<'a> {
    /// Over the parameters in their own units; zero outside their support.
    pub fn user(run: &'a Run<'a>) -> Result<Self> {
        Self::new(run, Space::User)
    }

    /// Over unconstrained coordinates in which each proper prior is about N(0, 1).
    pub fn latent(run: &'a Run<'a>) -> Result<Self> {
        Self::new(run, Space::Latent)
    }

    pub fn new(run: &'a Run<'a>, space: Space) -> Result<Self> {
        run.ledger().space = Some(space);
        let collapsed = (space == Space::Collapsed).then(|| run.evaluator.collapsed()).flatten();
        let all = run.evaluator.parameters().coordinates();
        let coordinates = collapsed.map_or(all.into(), |own| own.project(all).into());
        Ok(Self { run, kernels: run.evaluator.kernels(space)?, space, collapsed, coordinates })
    }

    pub fn parameters(&self) -> &'a Parameters {
        self.run.evaluator.parameters()
    }

    /// Those that it is a function of, which are all unless it is collapsed.
    pub fn coordinates(&self) -> &[Coordinate] {
        &self.coordinates
    }

    pub fn names(&self) -> Vec<String> {
        let names = self.parameters().names();
        self.collapsed.map(|own| own.project(&names)).unwrap_or(names)
    }

    pub fn dimension(&self) -> usize {
        self.coordinates.len()
    }

    pub fn collapsed(&self) -> Option<&'a Collapsed> {
        self.collapsed
    }

    pub fn cost(&self) -> Cost {
        match (self.run.evaluator.cost(), self.collapsed) {
            (Cost::Operations(_), Some(own)) => {
                Cost::Operations(self.lane_width() * own.marginal.cost())
            }
            (cost, _) => cost,
        }
    }

    /// A collapsed density is always in f64, of which half as many fill a vector.
    fn lane_width(&self) -> f64 {
        if self.collapsed.is_some() { 2.0 } else { 1.0 }
    }

    pub fn has_gradient(&self) -> bool {
        self.run.evaluator.is_compiled()
    }

    /// The operations of one gradient, if there is one and it fits in memory.
    pub fn gradient_cost(&self) -> Option<f64> {
        Some(self.run.evaluator.gradient_cost(self.space)? * self.lane_width())
    }

    pub fn space(&self) -> Space {
        self.space
    }

    /// The points in the user's units, and the log Jacobian that this density includes at each.
    /// What is integrated out is put at its latent zero.
    pub fn to_user(&self, points: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (parameters, space) = (self.parameters(), self.space.uncollapsed());
        let whole = self.collapsed.map(|own| own.embed(points, || 0.0));
        let (points, dimension) = (whole.as_deref().unwrap_or(points), parameters.dimension());
        let mut user = points.to_vec();
        if space == Space::User {
            return (user, vec![0.0; points.len() / dimension]);
        }
        let log_jacobians = (points.par_chunks(dimension).zip(user.par_chunks_mut(dimension)))
            .with_min_len(1024)
            .map(|(latent, user)| parameters.to_user(latent, space, user))
            .collect();
        (user, log_jacobians)
    }

    /// Whole points given in the user's units, in this density's coordinates.
    pub fn to_own(&self, user: &[f64]) -> Vec<f64> {
        let (dimension, mut points) = (self.parameters().dimension(), user.to_vec());
        if self.space != Space::User {
            for (user, latent) in user.chunks(dimension).zip(points.chunks_mut(dimension)) {
                self.parameters().to_latent(user, self.space.uncollapsed(), latent);
            }
        }
        self.collapsed.map(|own| own.project(&points)).unwrap_or(points)
    }

    /// The place in a whole point of one of its coordinates.
    pub fn place_of(&self, axis: usize) -> usize {
        self.collapsed.map_or(axis, |own| own.kept[axis])
    }

    /// The rows that a call needs to fill a GPU; zero on a CPU.
    pub fn width(&self) -> usize {
        self.kernels.width()
    }

    /// The evaluations that a function's calls are filled up to a multiple of. It is the same with any pool or
    /// none, so that a seed fixes the draws; and 1 where each evaluation counts.
    pub fn workers(&self) -> usize {
        let is_sparing = self.run.evaluator.repays_a_surrogate()
            || self.run.remaining_evaluations() < (AMPLE_CALLS * WORKERS) as u64;
        if self.cost() == Cost::Expensive && !is_sparing { WORKERS } else { 1 }
    }

    /// Whether a GPU would take so many rows through so many steps.
    pub fn goes_to_gpu(&self, rows: usize, steps: usize) -> bool {
        self.width() > 0 && !self.is_slight(rows, self.work(rows * steps, 0))
    }

    /// Of evaluations that each take `more` operations besides.
    fn work(&self, evaluations: usize, more: usize) -> f64 {
        evaluations as f64 * (self.cost().operations() + more as f64)
    }

    /// Whether a call cannot fill the GPU, and the CPU would be done before it had come back from there.
    fn is_slight(&self, rows: usize, work: f64) -> bool {
        rows < self.width() && work <= ROUND_TRIP
    }

    fn kernels_for(&self, rows: usize, work: f64) -> Result<&dyn Kernels> {
        match self.is_slight(rows, work) {
            true => Ok(self.run.evaluator.precise_kernels(self.space)?.unwrap_or(self.kernels)),
            false => Ok(self.kernels),
        }
    }

    /// For one evaluation of each row.
    fn kernels_for_rows(&self, rows: usize) -> Result<&dyn Kernels> {
        self.kernels_for(rows, self.work(rows, 0))
    }

    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        let kernels = self.kernels_for_rows(self.rows(points) as usize)?;
        self.query(self.rows(points), |call| kernels.evaluate(call, points))
    }

    pub fn scan(&self, points: &Columns) -> Result<Vec<f64>> {
        let kernels = self.kernels_for_rows(points.count)?;
        self.query(points.count as u64, |call| kernels.scan(call, points))
    }

    /// For probes so far out that overflow says nothing about the density: it counts as zero.
    pub fn evaluate_afar(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.run.charge(self.rows(points))?;
        let kernels = self.run.evaluator.precise_kernels(self.space)?.unwrap_or(self.kernels);
        match self.uncounted(kernels, points) {
            Err(Error::Callback(_)) => Ok(vec![f64::NEG_INFINITY; self.rows(points) as usize]),
            other => Ok(other?.0),
        }
    }

    /// For finished draws of a compiled density, which no limit may cost.
    pub fn verify(&self, points: &[f64]) -> Result<Vec<f64>> {
        Ok(self.attend(&|| None, |call| self.kernels.evaluate(call, points))?.0)
    }

    pub fn differentiate(&self, points: &[f64]) -> Result<Gradients> {
        self.query(self.rows(points), |call| self.kernels.differentiate(call, points))
    }

    /// For trajectories, which may run off to where the density's faults are of no concern.
    pub fn differentiate_afar(&self, points: &[f64]) -> Result<Gradients> {
        self.run.charge(self.rows(points))?;
        let kernels = self.kernels_for_rows(self.rows(points) as usize)?;
        Ok(self.attend(&|| self.run.halt(), |call| kernels.differentiate(call, points))?.0)
    }

    pub fn denoise(&self, batch: &ProposalBatch) -> Result<Denoised> {
        let count = batch.keys.len() as u64 * u64::from(batch.proposals);
        self.query(count, |call| self.kernels.denoise(call, batch))
    }

    pub fn draw(&self, guide: &Guide, count: usize, key: u64) -> Result<Draws> {
        self.query(count as u64, |call| self.kernels.draw(call, guide, count, key))
    }

    pub fn walk(&self, parties: &mut [Party]) -> Result<Vec<Vec<Tally>>> {
        let (mut widest, mut count, mut work) = (0, 0, 0.0);
        for (walk, particles) in &*parties {
            let rows = particles.log_density.len();
            let own = rows * evaluations(walk.steps);
            work += self.work(own, walk.guide.mixture.components.len() * self.dimension().pow(2));
            (widest, count) = (widest.max(rows), count + own);
        }
        let kernels = self.kernels_for(widest, work)?;
        self.query(count as u64, |call| kernels.walk_each(call, parties))
    }

    pub fn temper(&self, visits: &mut [Visit]) -> Result<Vec<Census>> {
        let each = |(stint, island): &Visit| island.ancestors.len() * evaluations(stint.walk.steps);
        let count = visits.iter().map(each).sum::<usize>();
        self.query(count as u64, |call| self.kernels.temper(call, visits))
    }

    /// [`Guide::assess`], on the GPU if that pays. It takes no evaluations, so no limit stops it.
    pub fn assess(&self, guide: &Guide, points: &[f64]) -> Result<Vec<(f64, usize)>> {
        match self.repays_a_trip(self.rows(points) as usize * guide.mixture.components.len()) {
            true => Ok(self.attend(&|| None, |call| self.kernels.assess(call, guide, points))?.0),
            false => Ok(guide.assess(points)),
        }
    }

    pub fn log_guide(&self, guide: &Guide, points: &[f64]) -> Result<Vec<f64>> {
        Ok(self.assess(guide, points)?.into_iter().map(|(log_q, _)| log_q).collect())
    }

    /// The sums for a step of EM, on the same terms.
    pub fn moments(&self, fits: &[Fitting]) -> Result<Vec<Vec<Moments>>> {
        match self.repays_a_trip(fits.iter().map(|(cloud, parts)| cloud.len() * parts.len()).sum())
        {
            true => Ok(self.attend(&|| None, |call| self.kernels.moments(call, fits))?.0),
            false => Ok(moments_on_host(fits)),
        }
    }

    /// Whether a GPU is to measure so many pairs of a point and a component.
    fn repays_a_trip(&self, pairs: usize) -> bool {
        self.width() > 0
            && (pairs * (self.dimension().pow(2) + PAIR_OPERATIONS)) as f64 > ROUND_TRIP
    }

    pub fn ascend(&self, ascent: &Ascent, climbers: &mut [Climber]) -> Result<()> {
        let stencils = climbers.len() * 2 * self.dimension();
        let kernels = self.kernels_for(stencils, self.work(stencils * ascent.steps, 0))?;
        let count = climbers.len() * ascent.evaluations();
        self.query(count as u64, |call| kernels.ascend(call, ascent, climbers))
    }

    /// Runs a kernel on other `values` than the density's. They are not asked for barred points, and only what
    /// they ask of the density is counted.
    pub fn stand_in<T>(
        &self,
        values: &Objective,
        kernel: impl FnOnce(&dyn Kernels, &mut Call) -> Result<T>,
    ) -> Result<T> {
        let kernels =
            CpuKernels::<f64>::host(Arc::new(StandIn { dimension: self.dimension(), values }));
        Ok(self.attend(&|| self.run.halt(), |call| kernel(&kernels, call))?.0)
    }

    /// Compares f32 with f64 at points that carry weight. If they differ enough to matter it says
    /// so in the ledger, and fails when the sampler can start again in f64.
    pub fn check_precision(&self, points: &[f64]) -> Result<()> {
        let Some(precise) = self.run.evaluator.precise_kernels(self.space)? else {
            return Ok(());
        };
        // Points that an f32 kernel made lie on its lattice, where its coarseness would not show.
        let mut generator = self.run.generator(u64::MAX);
        let half_step = 0.5 * f64::from(f32::EPSILON);
        let mut jitter = |x: &f64| x * (1.0 + half_step * generator.random_range(-1.0..1.0));
        let most = match self.cost() {
            Cost::Operations(each) => FEWEST_CHECKS.max((CHECK_OPERATIONS / each) as usize),
            Cost::Expensive => FEWEST_CHECKS,
        };
        let rows = points.chunks(self.dimension());
        let stride = rows.len().div_ceil(most).max(1);
        let points: Vec<f64> = rows.step_by(stride).flatten().map(&mut jitter).collect();
        let coarse = self.uncounted(self.kernels, &points)?.0;
        let fine = self.uncounted(precise, &points)?.0;
        // Capped, so that the odd point which lands across a jump does not decide alone.
        let gap = |(a, b): (&f64, &f64)| if a == b { 0.0 } else { (a - b).abs().min(1.0) };
        let rounding = coarse.iter().zip(&fine).map(gap).sum::<f64>() / fine.len().max(1) as f64;
        if rounding > TOLERATED_ROUNDING {
            self.run.ledger().rounding = Some(rounding);
            // With half of a budget spent, rough draws and a warning beat a second start.
            if self.run.can_raise_precision && self.run.pressure(0.5).is_none() {
                return Err(Error::Density("single precision is too coarse".into()));
            }
        }
        Ok(())
    }

    /// A point in the user's units, as `a = 1, b[0] = 2`.
    pub fn describe(parameters: &Parameters, user: &[f64]) -> String {
        let (names, row) = (parameters.columns(), parameters.to_columns(user));
        let pairs = names.iter().zip(row.iter()).map(|(name, value)| format!("{name} = {value:?}"));
        pairs.collect::<Vec<_>>().join(", ")
    }

    fn rows(&self, points: &[f64]) -> u64 {
        (points.len() / self.dimension()) as u64
    }

    fn uncounted(&self, kernels: &dyn Kernels, points: &[f64]) -> Result<(Vec<f64>, Anomalies)> {
        self.attend(&|| self.run.interruption(), |call| kernels.evaluate(call, points))
    }

    fn query<T>(&self, count: u64, kernel: impl FnOnce(&mut Call) -> Result<T>) -> Result<T> {
        self.run.charge(count)?;
        let (result, anomalies) = self.attend(&|| self.run.halt(), kernel)?;
        self.examine(anomalies)?;
        Ok(result)
    }

    fn attend<T>(
        &self,
        halt: &(dyn Fn() -> Option<Stop> + Sync),
        kernel: impl FnOnce(&mut Call) -> Result<T>,
    ) -> Result<(T, Anomalies)> {
        let mut call = Call { settings: &[], halt, anomalies: Anomalies::default() };
        match kernel(&mut call) {
            Err(Error::Stopped(stop)) => Err(self.run.stopped(stop)),
            result => Ok((result?, call.anomalies)),
        }
    }

    fn examine(&self, anomalies: Anomalies) -> Result<()> {
        if let Some(user) =
            self.confirm(anomalies.infinite_point, |a| a.infinite_point.is_some())?
        {
            return Err(Error::Density(format!(
                "the log density is +inf at {}; a density must be finite everywhere, so check the \
                 formula there or exclude the point with bounds",
                Self::describe(self.parameters(), &user)
            )));
        }
        if let Some(user) = self.confirm(anomalies.nan_point, |a| a.nan_count > 0)? {
            let mut ledger = self.run.ledger();
            ledger.nan_count += anomalies.nan_count;
            if ledger.nan_points.len() < KEPT_NAN_POINTS {
                ledger.nan_points.push(user);
            }
        }
        Ok(())
    }

    /// The point in the user's units, unless its anomaly came of rounding: of f32's narrow range,
    /// or of a latent coordinate so far out that the parameter lands on its bound.
    fn confirm(
        &self,
        point: Option<Vec<f64>>,
        recurs: impl Fn(&Anomalies) -> bool,
    ) -> Result<Option<Vec<f64>>> {
        let Some(point) = point else { return Ok(None) };
        if let Some(precise) = self.run.evaluator.precise_kernels(self.space)?
            && !recurs(&self.uncounted(precise, &point)?.1)
        {
            return Ok(None);
        }
        let user = self.to_user(&point).0;
        let inside = user.iter().zip(self.parameters().coordinates()).all(|(&x, coordinate)| {
            let (low, high) = coordinate.support;
            let clear_of =
                |bound: f64| !bound.is_finite() || (x - bound).abs() > 1e-100 + 1e-15 * bound.abs();
            x.abs() < 1e100 && clear_of(low) && clear_of(high)
        });
        Ok(inside.then_some(user))
    }
}
