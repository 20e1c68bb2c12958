//! From the weighted sample to equally weighted draws: resample, then move the copies apart.

use std::borrow::Cow;
use std::iter::repeat_n;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::context::Context;
use super::estimate::Estimate;
use super::mover::Mover;
use super::shapes::Shapes;
use crate::api::error::{Error, Result};
use crate::backend::walk::{Base, Move, Particles, Step, evaluations};
use crate::model::probit;
use crate::numeric::weights::resample;
use crate::proposal::wrap;

/// The coordinates of the draws that are moved at once, which bounds memory.
const CHUNK: usize = 1 << 21;
/// A run that was stopped has no time to spin a small sample out into millions of copies.
const MOST_WHEN_STOPPED: usize = 200_000;
const MOST_ROUNDS: usize = 8;
/// The least number of draws that show how alike relatives are.
const SURVEYED: usize = 16_384;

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
    /// The same for points that descend from one, which may be further back than their origin.
    pub families: Vec<usize>,
    /// The draws that each chain gives. They lie side by side, the latest first.
    pub records: usize,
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
    // A step wins back about half of what the copies lost, which may not repay an evaluation each.
    let is_enough = |share: f64| {
        share > context.heuristics.distinct_share
            && 0.5 * (share.recip() - 1.0) * (run.evaluations() as f64) < n as f64
    };
    let count = match context.heuristics.expensive && is_enough(copies.effective_share(context)) {
        true => 0,
        false => (0.7 / estimate.sample.efficiency()).clamp(1.0, 16.0) as usize,
    };
    for round in 0..MOST_ROUNDS {
        let steps = match count < 4 && round == 0 {
            true => vec![Step { beta: 1.0, kind: Move::Jump }; count],
            false => mover.plan(context, &estimate.fitted, vec![1.0; count]),
        };
        let steps = &steps[..context.affordable(evaluations(&steps) * n, 1.0) * count
            / (evaluations(&steps) * n).max(1)];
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
        Self {
            draws,
            effective_size: kept / (1.0 + excess),
            duplicates: self.duplicates * kept / all,
            ..self
        }
    }
}

impl<'a> Copies<'a> {
    pub fn new(pool: &'a Particles, origins: Vec<usize>) -> Self {
        Self::recording(pool, &origins, 1)
    }

    /// A chain from each origin, which gives this many draws. Few long chains forget their starts
    /// for far less than many short ones (Dau and Chopin, 2022).
    pub fn recording(pool: &'a Particles, origins: &[usize], records: usize) -> Self {
        let origins = Vec::from_iter(origins.iter().flat_map(|&row| repeat_n(row, records)));
        let mut draws = pool.select(&origins);
        draws.log_weight.fill(0.0);
        Self { draws, pool, families: origins.clone(), origins, records, walked: false }
    }

    pub fn chains(&self) -> usize {
        self.draws.len() / self.records
    }

    /// Where each chain stands.
    pub fn heads(&self) -> Cow<'_, Particles> {
        match self.records {
            1 => Cow::Borrowed(&self.draws),
            _ => Cow::Owned(self.draws.thinned(self.chains())),
        }
    }

    /// Takes each chain through the steps, and records it at even intervals. Returns whether all
    /// took them: a limit only leaves the rest where they are.
    pub fn spread(
        &mut self,
        context: &mut Context,
        shapes: &Shapes,
        steps: &[Step],
        mut learner: Option<&mut Mover>,
    ) -> Result<bool> {
        let (count, records) = (self.chains(), self.records);
        let chunk = (CHUNK / self.draws.dimension().max(64)).next_multiple_of(256);
        for chains in (0..count).step_by(chunk).map(|first| first..count.min(first + chunk)) {
            context.density.run.progress("sweeping", chains.start as f64 / count as f64);
            let rows = |age: usize| Vec::from_iter(chains.clone().map(|at| at * records + age));
            let mut part = self.draws.select(&rows(0));
            for record in 0..records {
                let [from, to] = [record, record + 1].map(|end| end * steps.len() / records);
                let tallies =
                    match shapes.walk(context, Base::Guide, 1.0, &steps[from..to], &mut part) {
                        Err(Error::Stopped(_)) => return Ok(false),
                        other => other?,
                    };
                if let Some(mover) = learner.as_mut().filter(|_| chains.start == 0) {
                    mover.learn(context, &steps[from..to], &tallies);
                }
                self.draws.replace(&rows(records - 1 - record), &part);
                self.walked = true;
            }
        }
        Ok(true)
    }

    /// Relatives count as one draw as far as they are still alike, along the coordinate that is
    /// most so.
    pub fn effective_share(&self, context: &Context) -> f64 {
        let (count, dimension) = (self.draws.len().min(SURVEYED), context.dimension());
        let stretches = self.draws.len() / count;
        // Whole stretches of rows, so that families stay together.
        let rows = Vec::from_iter(
            (0..self.draws.len()).filter(|row| (row / 1024).is_multiple_of(stretches)),
        );
        let families = Vec::from_iter(rows.iter().map(|&row| self.families[row]));
        // A few draws far out in a tail would otherwise rule what long chains are worth.
        let scores = (self.records > 1).then(|| normal_scores(rows.len()));
        let along = |axis: usize| {
            let value = |row: usize| self.draws.points[row * dimension + axis];
            let shown = |&row: &usize| {
                if context.periodic[axis] { wrap(value(row) - value(0)) } else { value(row) }
            };
            let mut values = Vec::from_iter(rows.iter().map(shown));
            scores.iter().for_each(|scores| replace_by_rank(&mut values, scores));
            design_effect(&values, &families)
        };
        (0..dimension).map(along).fold(1.0, f64::max).recip()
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

    fn repeats(&self) -> usize {
        self.draws.rows().zip(self.draws.rows().skip(1)).filter(|(row, next)| row == next).count()
    }
}

/// The normal quantiles that stand for so many values in order, as in the bulk effective size of
/// Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
pub fn normal_scores(count: usize) -> Vec<f64> {
    let share = |rank: usize| (rank as f64 + 0.5) / count as f64;
    (0..count).map(|rank| probit(share(rank), 1.0 - share(rank))).collect()
}

pub fn replace_by_rank(values: &mut [f64], scores: &[f64]) {
    let mut order = Vec::from_iter(values.iter().copied().zip(0..));
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    order.into_iter().zip(scores).for_each(|((_, row), &score)| values[row] = score);
}

/// The variance of the mean of these values, over what it would be if relatives were independent
/// (Kish, 1965; Chan and Lai, 2013). Each family's values lie side by side.
pub fn design_effect(values: &[f64], families: &[usize]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let (mut together, mut apart, mut rest) = (0.0, 0.0, values);
    for family in families.chunk_by(|a, b| a == b) {
        let own = rest.split_off(..family.len()).unwrap_or_default();
        let share = family.len() as f64 / values.len() as f64;
        // A large family draws the mean towards itself.
        together += own.iter().map(|x| x - mean).sum::<f64>().powi(2) / (1.0 - share).max(1e-9);
        apart += own.iter().map(|x| (x - mean).powi(2)).sum::<f64>();
    }
    let is_one_family = families.first() == families.last();
    if is_one_family || apart == 0.0 { values.len() as f64 } else { together / apart }
}
