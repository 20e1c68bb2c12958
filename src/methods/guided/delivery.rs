//! From the weighted sample to equally weighted draws: resample, then move the copies apart.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::context::Context;
use super::mover::Mover;
use super::refinement::Estimate;
use super::shapes::Shapes;
use crate::api::error::{Error, Result};
use crate::backend::walk::{Base, Move, Particles, Step, evaluations};
use crate::numeric::weights::resample;
use crate::proposal::offsets;

/// The coordinates of the draws that are moved at once, which bounds memory.
const CHUNK: usize = 1 << 21;
/// A run that was stopped has no time to spin a small sample out into millions of copies.
const MOST_WHEN_STOPPED: usize = 200_000;
/// The effective share of the draws above which moving them is not worth an expensive evaluation.
const DISTINCT: f64 = 0.7;
const MOST_ROUNDS: usize = 8;

#[derive(Default)]
pub struct Delivery {
    /// In the domain, and in random order.
    pub draws: Particles,
    pub effective_size: f64,
    /// The share of draws that moved, if there were steps.
    pub moved: Option<f64>,
    /// The share of draws that repeat another exactly.
    pub duplicates: f64,
}

/// Resampled points, with those of one origin side by side.
pub struct Copies<'a> {
    pub draws: Particles,
    pool: &'a Particles,
    origins: Vec<usize>,
    walked: bool,
}

/// For a sample whose weights can be trusted.
pub fn deliver(context: &mut Context, estimate: &Estimate, mover: &mut Mover) -> Result<Delivery> {
    let (pool, run) = (&estimate.sample.particles, context.density.run);
    let n = match run.halt() {
        Some(_) => run.options.n.min(pool.len()).min(MOST_WHEN_STOPPED),
        None => run.options.n,
    };
    let mut copies = Copies::new(pool, resample(&pool.weights(), n, context.generator.random()));
    let count = match context.heuristics.expensive && copies.effective_share(context) > DISTINCT {
        true => 0,
        false => (0.7 / estimate.sample.efficiency()).clamp(1.0, 16.0) as usize,
    };
    for round in 0..MOST_ROUNDS {
        let steps = match count < 4 && round == 0 {
            true => vec![Step { beta: 1.0, kind: Move::Jump }; count],
            false => mover.plan(context, &estimate.fitted, vec![1.0; count]),
        };
        let steps = &steps[..context.affordable(evaluations(&steps) * n, 1.0) * count / (evaluations(&steps) * n).max(1)];
        if steps.is_empty()
            || !copies.spread(context, &estimate.bridge.shapes, steps, None)?
            || copies.effective_share(context) > context.heuristics.distinct_share
        {
            break;
        }
    }
    Ok(copies.into_delivery(context))
}

impl Delivery {
    /// The first `n`.
    pub fn truncated(self, n: usize) -> Self {
        // Fewer draws have fewer siblings among them.
        let (all, kept) = (self.draws.len() as f64, n.min(self.draws.len()) as f64);
        let excess = (all / self.effective_size - 1.0) * kept / all;
        let draws = if kept < all { self.draws.thinned(n) } else { self.draws };
        Self { draws, effective_size: kept / (1.0 + excess), duplicates: self.duplicates * kept / all, ..self }
    }
}

impl<'a> Copies<'a> {
    pub fn new(pool: &'a Particles, origins: Vec<usize>) -> Self {
        let mut draws = pool.select(&origins);
        draws.log_weight.fill(0.0);
        Self { draws, pool, origins, walked: false }
    }

    /// Whether all took the steps. A limit only leaves the rest where they are.
    pub fn spread(
        &mut self,
        context: &mut Context,
        shapes: &Shapes,
        steps: &[Step],
        mut learner: Option<&mut Mover>,
    ) -> Result<bool> {
        let (count, dimension) = (self.draws.len(), self.draws.dimension());
        let chunk = (CHUNK / dimension.max(64)).next_multiple_of(256);
        for rows in (0..count).step_by(chunk).map(|first| first..count.min(first + chunk)) {
            context.density.run.progress("sweeping", rows.start as f64 / count as f64);
            let mut part = self.draws.select(&Vec::from_iter(rows.clone()));
            let tallies = match shapes.walk(context, Base::Guide, 1.0, steps, &mut part) {
                Err(Error::Stopped(_)) => return Ok(false),
                other => other?,
            };
            if let Some(mover) = learner.take() {
                mover.learn(context, steps, &tallies);
            }
            self.draws.points[rows.start * dimension..rows.end * dimension].copy_from_slice(&part.points);
            self.draws.log_density[rows.clone()].copy_from_slice(&part.log_density);
            self.draws.log_base[rows].copy_from_slice(&part.log_base);
            self.walked = true;
        }
        Ok(true)
    }

    /// Copies count as one draw as far as they are still correlated, along the coordinate that is
    /// most so.
    pub fn effective_share(&self, context: &Context) -> f64 {
        let (n, siblings) = (self.origins.len(), self.siblings());
        let squares = |partner: &dyn Fn(usize) -> usize| {
            let mut sums = vec![0.0; context.dimension()];
            for &row in siblings.iter().step_by(siblings.len().div_ceil(4096).max(1)) {
                let gaps = offsets(self.draws.row(row), self.draws.row(partner(row)), &context.periodic);
                sums.iter_mut().zip(gaps).for_each(|(sum, gap)| *sum += gap * gap);
            }
            sums
        };
        let (within, between) = (squares(&|row| row - 1), squares(&|row| (row + n / 2) % n));
        let ratios = within.iter().zip(between).map(|(within, between)| within / between);
        let correlation = if self.repeats() == siblings.len() { 1.0 } else { 1.0 - ratios.fold(1.0, f64::min) };
        let families = self.origins.chunk_by(|a, b| a == b);
        let pairs: usize = families.map(|family| family.len() * (family.len() - 1)).sum();
        n as f64 / (n as f64 + correlation * pairs as f64)
    }

    pub fn into_delivery(self, context: &mut Context) -> Delivery {
        let (n, starts) = (self.origins.len(), self.origins.iter().map(|&row| self.pool.row(row)));
        let moved = starts.zip(self.draws.rows()).filter(|(start, row)| start != row).count();
        let mut order = Vec::from_iter(0..n);
        order.shuffle(&mut context.generator);
        Delivery {
            effective_size: self.effective_share(context) * n as f64,
            moved: self.walked.then_some(moved as f64 / n as f64),
            duplicates: self.repeats() as f64 / n as f64,
            draws: self.draws.select(&order),
        }
    }

    /// The rows that have the origin of the one before them.
    fn siblings(&self) -> Vec<usize> {
        (1..self.origins.len()).filter(|&row| self.origins[row] == self.origins[row - 1]).collect()
    }

    fn repeats(&self) -> usize {
        let is_repeat = |&&row: &&usize| self.draws.row(row) == self.draws.row(row - 1);
        self.siblings().iter().filter(is_repeat).count()
    }
}
