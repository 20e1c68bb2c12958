//! The draws of warmed-up chains. While they are worth too little, every other one is dropped and the
//! chains go on at twice the spacing, so that memory stays that of the draws wanted.

use rayon::prelude::*;

use super::ensemble::{Ensemble, Landing};
use super::{Budget, CHAINS};
use crate::api::error::Result;
use crate::methods::guided::delivery::{design_effect, normal_scores, replace_by_rank};

/// The least draws from one chain, by which the effective size is measured.
const FEWEST: usize = 32;
/// The draws of a chain that count as one family, outside the head. Whole chains are so few that the
/// worst of thousands of coordinates would look twice as bad by chance.
const BATCH: usize = 16;
/// The design effect at which the draws are worth too little.
const MOST_EFFECT: f64 = 2.0;
/// The share of trajectories that may diverge.
const FEW_DIVERGENCES: f64 = 0.005;

/// Where all the chains stood at one time.
pub struct Record {
    pub points: Vec<f64>,
    pub log_density: Vec<f64>,
}

#[derive(Default)]
pub struct Records {
    pub all: Vec<Record>,
    /// Trajectories from one to the next.
    pub spacing: usize,
    pub flights: usize,
    pub divergences: usize,
    /// The largest design effect, when they were last complete.
    pub worst: f64,
}

impl Record {
    pub fn of(ensemble: &Ensemble) -> Self {
        let chains = ensemble.chains.iter();
        Self {
            points: chains.clone().flat_map(|chain| &chain.point).copied().collect(),
            log_density: chains.map(|chain| chain.log_density).collect(),
        }
    }
}

impl Records {
    pub fn wanted(draws: usize) -> usize {
        draws.div_ceil(CHAINS).max(FEWEST)
    }

    /// Until they are worth enough, or the spacing that they need would be over `widest`. On an error it
    /// keeps those that it has.
    pub fn gather(
        &mut self,
        ensemble: &mut Ensemble,
        leaps: usize,
        widest: f64,
        budget: Budget,
    ) -> Result<()> {
        let (run, wanted) = (ensemble.density.run, Self::wanted(ensemble.density.run.options.n));
        *self = Self { spacing: 1, ..Self::default() };
        loop {
            while self.all.len() < wanted {
                run.progress("sweeping", self.all.len() as f64 / wanted as f64);
                for _ in 0..self.spacing {
                    let landings = ensemble.fly(1.0, leaps)?;
                    self.flights += CHAINS;
                    self.divergences +=
                        landings.iter().filter(|&&own| own == Landing::Diverged).count();
                }
                self.all.push(Record::of(ensemble));
            }
            self.worst = self.design_effects(&ensemble.arrow.head).into_iter().fold(1.0, f64::max);
            let needed = self.spacing as f64 * self.worst / MOST_EFFECT;
            if self.worst < MOST_EFFECT || needed > widest || budget.is_used(0.5) {
                return Ok(());
            }
            let mut ages = (0..wanted).rev();
            self.all.retain(|_| ages.next().is_some_and(|age| age % 2 == 0));
            self.spacing *= 2;
        }
    }

    pub fn often_diverged(&self) -> bool {
        self.divergences as f64 > FEW_DIVERGENCES * self.flights as f64
    }

    pub fn are_sound(&self) -> bool {
        self.worst < MOST_EFFECT && !self.often_diverged()
    }

    /// For each coordinate.
    pub fn design_effects(&self, head: &[usize]) -> Vec<f64> {
        let (count, dimension) = (self.all.len(), self.all[0].points.len() / CHAINS);
        let families = |length: usize| {
            Vec::from_iter((0..CHAINS * count).map(|at| at / count * count + at % count / length))
        };
        let (chains, batches, scores) =
            (families(count), families(BATCH), normal_scores(CHAINS * count));
        let along = |axis: usize| {
            let of_chain =
                |chain: usize| self.all.iter().map(move |own| own.points[chain * dimension + axis]);
            let mut values = Vec::from_iter((0..CHAINS).flat_map(of_chain));
            if !head.contains(&axis) {
                return design_effect(&values, &batches);
            }
            replace_by_rank(&mut values, &scores);
            design_effect(&values, &chains)
        };
        (0..dimension).into_par_iter().map(along).collect()
    }
}
