//! Exploration: a population is tempered from the reference to the target, and teaches the guide.
//!
//! It lives on two islands. Each is moved by a guide fitted to the other, because a guide fitted
//! to the points that it moves would favour them.

use rand::RngExt;

use super::fit::{Folds, Learner, Scope};
use super::population::{Pace, Population, Temperature};
use super::site::Site;
use crate::error::Result;
use crate::kernels::Reference;
use crate::weights::NEGLIGIBLE;
use crate::weights::{effective_size, relative, resample};

/// Particles of each island that are kept at each temperature.
const TRAIL: usize = 640;
/// Batches from the reference to try while few of its points have any density.
const MOST_SEEDINGS: usize = 16;
/// Jump acceptances below which the guide may add components, and may try a warp.
const GROW_BELOW: f64 = 0.7;
const RESHAPE_BELOW: f64 = 0.2;
const STUCK_BELOW: f64 = 0.02;

pub struct Exploration {
    pub learner: Learner,
    pub pace: Pace,
    islands: [Population; 2],
    /// Some of the population at each temperature. Basins that were starved later still show here.
    pub trail: Population,
    pub beta: f64,
    /// The tempering's own estimate, which is rough and owes nothing to the final guide.
    pub log_z: f64,
    pub temperatures: usize,
}

impl Exploration {
    /// Draws from the reference. Points of zero density are dropped first, since no step in
    /// temperature is small enough to keep them.
    pub fn seed(site: &mut Site) -> Result<Self> {
        let Site { density, reference, effort, generator } = site;
        let mut alive = Population::default();
        let mut tried = 0;
        while alive.len() < effort.population / 2 && tried < MOST_SEEDINGS * effort.population {
            let batch = Population::scatter(density, reference, effort.population, generator)?;
            let living: Vec<usize> =
                (0..batch.len()).filter(|&row| batch.log_density[row] > NEGLIGIBLE).collect();
            alive.append(batch.select(&living));
            tried += effort.population;
            if density.run.pressure(0.4).is_some() {
                break;
            }
        }
        let island =
            |first: usize| alive.select(&(first..alive.len()).step_by(2).collect::<Vec<_>>());
        Ok(Self {
            learner: Learner::new(density, reference, effort.most_components)?,
            pace: Pace::new(effort),
            islands: [island(0), island(1)],
            trail: Population::default(),
            beta: 0.0,
            log_z: libm::log(alive.len() as f64 / tried as f64),
            temperatures: 0,
        })
    }

    /// Whether enough of the reference had density for tempering to start.
    pub fn is_viable(&self) -> bool {
        self.islands[1].len() >= 2
    }

    /// Whether it ended with a guide so poor that hardly any jump lands.
    pub fn is_stuck(&self) -> bool {
        self.beta == 1.0 && self.pace.jump_acceptance < STUCK_BELOW
    }

    pub fn population(&self) -> Population {
        let [mut first, second] = self.islands.clone();
        first.append(second);
        first
    }

    /// Tempers to the target, or until a limit presses.
    pub fn run(&mut self, site: &mut Site) -> Result<()> {
        let Site { density, reference, effort, generator } = site;
        // Enough to shrink every coordinate by twenty orders of magnitude.
        let most_temperatures = 300 + 10 * density.dimension();
        let mut next_reshape = 2;
        while self.is_viable() && self.beta < 1.0 && self.temperatures < most_temperatures {
            if let Some(stop) = density.run.pressure(0.6) {
                density.run.cut_short(stop);
                break;
            }
            // Temperatures are spaced about evenly in log β.
            density.run.progress("exploring", 1.0 / (1.0 - 0.4 * libm::log(self.beta)));
            let weights = self.cool(reference, effort.retention);
            let mut scope =
                if self.pace.jump_acceptance < GROW_BELOW { Scope::Grow } else { Scope::Adjust };
            if self.pace.jump_acceptance < RESHAPE_BELOW && self.temperatures >= next_reshape {
                (scope, next_reshape) =
                    (Scope::Reshape, self.temperatures + 2 + self.temperatures / 8);
            }

            let mut clouds = [0, 1].map(|side| self.islands[side].distinct_cloud(&weights[side]));
            for (island, weights) in self.islands.iter_mut().zip(&weights) {
                *island = island.select(&resample(weights, effort.population / 2, generator));
            }
            let temperature = Temperature { reference, beta: self.beta };
            for (moved, fitted) in [(1, 0), (0, 1)] {
                let folds = Folds { train: &clouds[fitted], held_out: &clouds[moved] };
                self.learner.learn(folds, scope, generator.random());
                density.run.proceed()?;
                let (island, guide) = (&mut self.islands[moved], self.learner.guide());
                self.pace.refresh(
                    island,
                    density,
                    &guide,
                    temperature,
                    1.0 - effort.retention + 0.1,
                    generator,
                )?;
                (clouds[moved], scope) =
                    (island.distinct_cloud(&vec![1.0; island.len()]), Scope::Adjust);
            }
            for island in &self.islands {
                let kept = Vec::from_iter((0..island.len()).step_by(island.len().div_ceil(TRAIL)));
                self.trail.append(island.select(&kept));
            }
            self.temperatures += 1;
        }
        Ok(())
    }

    /// Raises β as far as leaves the wanted effective share, and returns each island's weights.
    fn cool(&mut self, reference: &Reference, retention: f64) -> [Vec<f64>; 2] {
        let log_normaliser = reference.log_normaliser();
        let excess = self.islands.each_ref().map(|island| {
            let rows = island.rows().zip(&island.log_density);
            rows.map(|(point, value)| value + reference.energy(point) - log_normaliser)
                .collect::<Vec<f64>>()
        });
        let pooled = excess.concat();
        let weigh = |excess: &[f64], step: f64| {
            let top = excess.iter().copied().fold(NEGLIGIBLE, f64::max);
            (
                relative(&excess.iter().map(|excess| step * (excess - top)).collect::<Vec<_>>()).0,
                step * top,
            )
        };
        let retains =
            |step: f64| effective_size(&weigh(&pooled, step).0) >= retention * pooled.len() as f64;
        let room = 1.0 - self.beta;
        let mut step = room;
        if !retains(room) {
            let (mut low, mut high) =
                (libm::log(1e-30_f64.max(1e-4 * self.beta).min(room)), libm::log(room));
            while high - low > 0.03 {
                let middle = 0.5 * (low + high);
                *(if retains(libm::exp(middle)) { &mut low } else { &mut high }) = middle;
            }
            step = libm::exp(low);
        }
        self.beta = if step >= room { 1.0 } else { self.beta + step };
        let (weights, log_scale) = weigh(&pooled, step);
        self.log_z += log_scale + libm::log(weights.iter().sum::<f64>() / weights.len() as f64);
        excess.map(|excess| weigh(&excess, step).0)
    }
}
