//! The guide at the target: it is drawn from, judged by its weights, and refitted while that pays.

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;

use super::effort::Effort;
use super::fit::{Cloud, Folds, Learner, Scope};
use super::harvest::Harvest;
use super::population::{Pace, Population, Temperature};
use super::weights::resample;
use crate::density::Density;
use crate::error::{Result, Stop};
use crate::kernels::Reference;
use crate::kernels::guide::Guide;

/// An efficiency that no refit is likely to better by much.
const EXCELLENT: f64 = 0.75;
/// Below this efficiency a warp is worth looking for.
const POOR: f64 = 0.45;
/// Refits in all, however often the weights turn out uneven.
const MOST_REFITS: usize = 24;
/// Draws in one kernel call.
const LARGEST_BATCH: f64 = 65_536.0;
/// The fewest effective draws on which log Z and the diagnostics rest, however few are wanted.
const FEWEST_EFFECTIVE: f64 = 2000.0;

pub struct Refinery {
    pub learner: Learner,
    pub guide: Guide,
    pub harvest: Harvest,
    pub pace: Pace,
    pub refits: usize,
    /// log Z before each refit.
    pub history: Vec<f64>,
}

/// What every stage at the target works with.
pub struct Site<'a> {
    pub density: &'a Density<'a>,
    pub reference: &'a Reference,
    pub effort: Effort,
    pub generator: Pcg64,
}

impl Site<'_> {
    pub fn target(&self) -> Temperature<'_> {
        Temperature { reference: self.reference, beta: 1.0 }
    }
}

impl Refinery {
    pub fn new(learner: Learner, pace: Pace, site: &Site) -> Self {
        let capacity =
            (5 * site.density.run.options.n / 2).max(8 * site.effort.population).max(40_000);
        Self {
            guide: learner.guide(),
            learner,
            harvest: Harvest::new(capacity),
            pace,
            refits: 0,
            history: Vec::new(),
        }
    }

    /// Whether a few draws outweigh the rest: the mark of a region that the guide all but misses.
    pub fn is_uneven(&self) -> bool {
        let dominance = self.harvest.dominance();
        dominance > 0.2 || dominance > 0.04 && self.harvest.pareto_shape() > 0.7
    }

    /// Starts afresh after the learner has changed.
    pub fn restart(&mut self) {
        self.guide = self.learner.guide();
        self.harvest.clear();
    }

    /// Refits until the guide is good or stops improving.
    pub fn polish(&mut self, site: &mut Site) -> Result<()> {
        let (mut best, mut stalls, mut reshaped) = (0.0, 0, false);
        loop {
            site.density.run.progress("refining", self.harvest.efficiency());
            self.draw(site, 2.0 * site.effort.population as f64)?;
            let (efficiency, uneven) = (self.harvest.efficiency(), self.is_uneven());
            stalls = if efficiency > 1.08 * best { 0 } else { stalls + 1 };
            best = efficiency.max(best);
            let patience = if efficiency < POOR { 2 } else { 1 };
            let done = efficiency >= EXCELLENT || stalls >= patience;
            if done && !uneven || stalls > 4 || !self.may_refit(site) {
                return Ok(());
            }
            reshaped = (efficiency < POOR || uneven) && !reshaped;
            self.refit(site, if reshaped { Scope::Reshape } else { Scope::Grow })?;
        }
    }

    /// Draws until the pool can give the draws that were asked for.
    pub fn fill(&mut self, site: &mut Site) -> Result<()> {
        let n = site.density.run.options.n;
        let wanted = FEWEST_EFFECTIVE.max(n as f64);
        loop {
            let have = self.harvest.effective_size();
            site.density.run.progress("drawing", have / wanted);
            let uneven = self.is_uneven();
            if uneven && self.may_refit(site) {
                let scope =
                    if self.refits.is_multiple_of(2) { Scope::Reshape } else { Scope::Grow };
                self.refit(site, scope)?;
                self.draw(site, 4.0 * site.effort.population as f64)?;
                continue;
            }
            let short = 0.9 * wanted - have;
            if short <= 0.0 && self.harvest.distinctness(n) >= site.effort.distinctness
                || self.harvest.drawn() >= site.effort.most_draws
            {
                return Ok(());
            }
            if let Some(stop) = site.density.run.pressure(0.9).filter(|stop| *stop == Stop::Seconds)
            {
                site.density.run.cut_short(stop);
                return Ok(());
            }
            let least = self.harvest.drawn() * if site.effort.thrifty { 0.06 } else { 0.2 };
            self.draw(
                site,
                (short / self.harvest.efficiency()).max(least).clamp(256.0, LARGEST_BATCH),
            )?;
        }
    }

    /// Widens the guide over points that it missed, which stand for `share` of the mass.
    pub fn absorb(&mut self, site: &mut Site, strays: &Population, share: f64) -> Result<()> {
        if strays.len() == 0 || self.harvest.is_empty() {
            return Ok(());
        }
        // Few as they may be, the strays are multiplied and spread out until they can be fitted.
        let size = site.effort.population;
        let copies = resample(&vec![1.0; strays.len()], size / 2, &mut site.generator);
        let mut population = strays.select(&copies);
        let mut scout = self.learner.clone();
        scout.adopt(&strays.cloud(), &strays.cloud(), 0.5, site.generator.random());
        let levels: Vec<_> =
            self.pace.local_levels(if site.effort.thrifty { 3 } else { 12 }).collect();
        let key = site.generator.random();
        population.sweep(site.density, &scout.guide(), site.target(), &levels, key)?;
        let half = |side: usize| {
            population.select(&(side..population.len()).step_by(2).collect::<Vec<_>>()).cloud()
        };
        self.learner.adopt(&half(0), &half(1), share.clamp(0.05, 0.9), site.generator.random());
        self.restart();
        self.polish(site)
    }

    fn may_refit(&self, site: &Site) -> bool {
        self.refits < MOST_REFITS
            && !self.harvest.is_empty()
            && site.density.run.pressure(0.7).is_none()
    }

    fn draw(&mut self, site: &mut Site, count: f64) -> Result<()> {
        let count = (count as u64).min(site.density.run.remaining_evaluations().max(1));
        let draws = site.density.draw(&self.guide, count as usize, site.generator.random())?;
        self.harvest.add(draws, &mut site.generator);
        Ok(())
    }

    fn refit(&mut self, site: &mut Site, scope: Scope) -> Result<()> {
        let uneven = self.is_uneven();
        let [first, second] =
            match uneven || self.harvest.pool_size() < 0.2 * site.effort.population as f64 {
                true => self.spread_heavy_draws(site)?,
                false => self.pool_halves(),
            };
        self.learner.learn(
            Folds { train: &first, held_out: &second },
            scope,
            site.generator.random(),
        );
        site.density.run.proceed()?;
        if scope == Scope::Grow || !site.effort.thrifty {
            self.learner.learn(
                Folds { train: &second, held_out: &first },
                Scope::Grow,
                site.generator.random(),
            );
        }
        self.learner.learn_all(&first, &second);
        self.refits += 1;
        self.history.push(self.harvest.log_z());
        self.guide = self.learner.guide();
        // Draws that hinted at missing mass mostly understate it, so only even ones are kept.
        match uneven {
            true => self.harvest.clear(),
            false => {
                self.harvest.retire_guide(self.harvest.efficiency().min(EXCELLENT) / EXCELLENT)
            }
        }
        Ok(())
    }

    fn pool_halves(&self) -> [Cloud; 2] {
        let Harvest { pool, weights, .. } = &self.harvest;
        let negligible = 1e-3 * weights.iter().sum::<f64>() / weights.len() as f64;
        let useful: Vec<usize> =
            (0..weights.len()).filter(|&index| weights[index] > negligible).collect();
        [0, 1].map(|side| {
            let own: Vec<usize> = useful.iter().copied().skip(side).step_by(2).collect();
            Cloud::new(
                &pool.select(&own).points,
                &own.iter().map(|&index| weights[index]).collect::<Vec<_>>(),
            )
        })
    }

    /// A lone heavy draw is too little to fit. Many copies of it are left to wander, so that they
    /// map the region that it came from.
    fn spread_heavy_draws(&mut self, site: &mut Site) -> Result<[Cloud; 2]> {
        let (weights, size) = (&self.harvest.weights, 2 * site.effort.population);
        let squares: Vec<f64> = weights.iter().map(|weight| weight * weight).collect();
        let mut chosen = resample(weights, size - size / 8, &mut site.generator);
        chosen.extend(resample(&squares, size / 8, &mut site.generator));
        chosen.shuffle(&mut site.generator);
        let mut population: Population = self.harvest.pool.select(&chosen);
        let levels: Vec<_> =
            self.pace.local_levels(if site.effort.thrifty { 3 } else { 12 }).collect();
        let key = site.generator.random();
        let moves = population.sweep(site.density, &self.guide, site.target(), &levels, key)?;
        self.pace.adapt(&moves, 0..levels.len());
        Ok([0..size / 2, size / 2..size]
            .map(|half| population.select(&half.collect::<Vec<_>>()).cloud()))
    }
}
