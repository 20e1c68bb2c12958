//! Tempered sequential Monte Carlo from the reference to the density (Del Moral, Doucet and Jasra,
//! 2006), with temperatures chosen by the effective sample size (Zhou, Johansen and Aston, 2016).
//!
//! The particles live on two islands, each moved by what was fitted to the other: a proposal fitted
//! to the points that it moves is biased. On a GPU there is one, so large that few of its points are fitted to.

use rand::RngExt;

use super::context::Context;
use super::fit::{Fit, Form};
use super::folding;
use super::mover::Mover;
use super::shapes::Shapes;
use crate::api::error::Result;
use crate::backend::walk::{Base, Particles};
use crate::numeric::weights::{normalise, relative, resample};

/// A guard against a path that never ends, as an improper density's may not.
const MOST_TEMPERATURES: usize = 1000;
/// How many times its size an island may draw, when most of the reference has zero density.
const MOST_SCATTERS: usize = 64;
/// Particles that each temperature leaves in the trail.
const FOOTPRINTS: usize = 64;
/// Particles that gauge a rise in β.
const GAUGED: usize = 1024;
/// A GPU is given this many times the work that should do, since a second readback costs more.
const SPARE: f64 = 1.4;

pub struct Tempering {
    islands: Vec<Particles>,
    /// For each particle, the one at the first temperature that it descends from.
    ancestors: Vec<Vec<usize>>,
    pub beta: f64,
    /// Rough, and apt to be low.
    pub log_z: f64,
    pub temperatures: usize,
    /// Some particles from each temperature, as starts for climbs.
    pub trail: Particles,
    pub mover: Mover,
    /// The first temperature at which trajectories may be tuned again.
    next_tuning: usize,
    /// The work that a GPU is given before the next readback.
    stint: f64,
}

impl Tempering {
    /// Scatters this many on each island. There are none if too few had any density.
    pub fn start(context: &mut Context, island: usize) -> Result<Self> {
        let width = context.heuristics.width;
        let is_vast = width >= 4 * context.heuristics.island;
        let filling = if is_vast { width / 2 } else { width };
        let size = 2 * context.affordable(island.max(filling), 0.01).max(4);
        let islands = if is_vast && size >= width { 1 } else { 2 };
        let (mut all, mut drawn) = (Particles::default(), 0);
        while all.len() < size / 2
            && (drawn == 0 || drawn < context.affordable(MOST_SCATTERS * size, 0.1))
        {
            all.append(context.scatter(size)?.alive());
            drawn += size;
        }
        if context.surrogate.stands_in {
            context.surrogate.learn(&all);
        }
        let log_z = libm::log(all.len() as f64 / drawn as f64);
        let count = if all.len() < 4 { 0 } else { size / islands };
        let island = |first: usize| {
            all.select(&Vec::from_iter((first..all.len()).step_by(islands).cycle().take(count)))
        };
        let mover = Mover::new(context.dimension());
        Ok(Self {
            islands: (0..islands).map(island).collect(),
            ancestors: (0..islands).map(|at| (at * count..(at + 1) * count).collect()).collect(),
            beta: 0.0,
            log_z,
            temperatures: 0,
            trail: Particles::default(),
            mover,
            next_tuning: 0,
            stint: 2.0,
        })
    }

    pub fn population(&self) -> Particles {
        let mut all = Particles::default();
        self.islands.iter().for_each(|island| all.append(island.clone()));
        all
    }

    /// At most so many of the population, evenly spaced.
    fn some(&self, count: usize) -> Particles {
        let (mut some, each) = (Particles::default(), count / self.islands.len());
        self.islands.iter().for_each(|island| some.append(island.thinned(each)));
        some
    }

    /// Of the population. Relatives lie side by side.
    pub fn families(&self) -> Vec<usize> {
        self.ancestors.concat()
    }

    /// On an error the particles stay as they were at some temperature.
    pub fn run(&mut self, context: &mut Context) -> Result<()> {
        let mut fits = [None, None];
        let (mut heights, mut is_lagging) = (Vec::new(), true);
        while (self.beta < 1.0 || is_lagging)
            && self.temperatures < MOST_TEMPERATURES
            && !self.islands[0].is_empty()
        {
            context.density.run.progress("exploring", 1.0 / (1.0 - 0.2 * libm::log(self.beta)));
            self.reweight(context);
            // Splitting afresh costs several times what following does.
            let afresh = self.temperatures.is_multiple_of(context.heuristics.refit_interval)
                || self.beta == 1.0;
            if afresh {
                self.refold(context)?;
                fits = [None, None];
            }
            let others = self.islands.iter().zip(&mut fits).rev();
            let shapes = Vec::from_iter(others.map(|(other, fit)| shapes(context, other, fit)));
            for (island, ancestors) in self.islands.iter_mut().zip(&mut self.ancestors) {
                let rows = resample(&island.weights(), island.len(), context.generator.random());
                (*island, *ancestors) =
                    (island.select(&rows), rows.iter().map(|&row| ancestors[row]).collect());
                island.log_weight.fill(0.0);
            }
            if self.beta == 1.0 {
                heights.push(self.islands[0].log_density.clone());
            }
            self.mix(context, &shapes)?;
            // Particles that lag behind a funnel catch up more cheaply here than under a guide.
            is_lagging = self.mover.flight().is_some()
                && (1..context.heuristics.most_warm_ups).contains(&heights.len())
                && has_shifted(&heights[(heights.len() - 1) / 2], &self.islands[0].log_density);
            let island = &self.islands[self.temperatures % self.islands.len()];
            self.trail.append(island.thinned(FOOTPRINTS));
            self.temperatures += 1;
        }
        Ok(())
    }

    fn reweight(&mut self, context: &Context) {
        let rise = longest_rise(&self.some(GAUGED), context.heuristics.retention, 1.0 - self.beta);
        self.beta = if rise < 1.0 - self.beta { self.beta + rise } else { 1.0 };
        let mut totals = Vec::new();
        for island in &mut self.islands {
            island.log_weight = island.log_ratios().iter().map(|ratio| rise * ratio).collect();
            totals.push(normalise(&island.log_weight).1);
        }
        self.log_z +=
            normalise(&totals).1 - libm::log((self.islands.len() * self.islands[0].len()) as f64);
    }

    fn refold(&mut self, context: &mut Context) -> Result<()> {
        if !context.foldings.is_empty() {
            let before = context.domain.clone();
            folding::choose(context, &self.some(8 * context.heuristics.island))?;
            let now = context.domain.clone();
            self.islands
                .iter_mut()
                .for_each(|island| context.refold(&mut island.points, &before, &now));
        }
        Ok(())
    }

    fn mix(&mut self, context: &mut Context, shapes: &[Shapes]) -> Result<()> {
        let (heuristics, start) = (context.heuristics.clone(), self.islands[0].log_ratios());
        let (mut distance, mut work, mut progress) = (0.0, 0.0, 0.0_f64);
        while progress < 1.0 && work < self.most_work(context) {
            let count = match heuristics.width {
                1.. => self.mover.steps_in(self.stint.min(self.most_work(context) - work)).max(2),
                // A kind that has just crossed the population needs no more than a step or two.
                _ if work == 0.0 || self.mover.flight().is_some() => 2,
                _ => heuristics.stride,
            };
            let steps = self.mover.plan(context, &shapes[0].guide, vec![self.beta; count]);
            let share = 1.0 / shapes.len() as f64;
            let parties = shapes.iter().zip(&mut self.islands);
            let parties = parties.map(|(shapes, island)| (shapes, &steps[..], island));
            for tallies in Shapes::walk_each(context, Base::Reference, self.beta, parties)? {
                distance += share * self.mover.learn(context, &steps, &tallies);
            }
            work += self.mover.work(&steps);
            progress = distance / heuristics.mixing;
            // The weights follow the ratios, which in a funnel lag behind most coordinates.
            if progress >= 1.0 && !heuristics.expensive {
                let renewed = renewal(&start, &self.islands[0].log_ratios());
                progress = progress.min(renewed / (0.7 * heuristics.mixing));
            }
            self.stint = work * (SPARE / progress.max(0.25) - 1.0).max(0.5);
        }
        self.stint = work * (SPARE / progress.max(1.0)).max(0.7);
        if (progress < 1.0 || self.mover.flight().is_some())
            && self.temperatures >= self.next_tuning
        {
            self.mover.tune(context, &shapes[0], Base::Reference, self.beta, &self.islands[0])?;
            let intervals = if self.mover.flight().is_some() { 1 } else { 2 };
            self.next_tuning = self.temperatures + intervals * heuristics.tuning_interval;
        }
        Ok(())
    }

    /// At one temperature, however little the particles move.
    fn most_work(&self, context: &Context) -> f64 {
        let heuristics = &context.heuristics;
        let trajectories = if self.beta == 1.0 {
            heuristics.most_trajectories.1
        } else {
            heuristics.most_trajectories.0
        };
        match self.mover.flight() {
            Some(_) => trajectories * self.mover.sweep(heuristics.most_steps / 3),
            None => heuristics.most_steps as f64,
        }
    }
}

/// Whether the mean of these values has changed by over two standard errors.
fn has_shifted(before: &[f64], after: &[f64]) -> bool {
    let changes = || before.iter().zip(after).map(|(before, after)| after - before);
    changes().sum::<f64>().powi(2) > 4.0 * changes().map(|change| change * change).sum::<f64>()
}

/// The mean squared change in these values, over their variance. Fresh draws make 2.
fn renewal(before: &[f64], after: &[f64]) -> f64 {
    let mean = after.iter().sum::<f64>() / after.len() as f64;
    let changes = before.iter().zip(after).map(|(before, after)| (after - before).powi(2));
    (changes.sum::<f64>() + 1e-9) / (after.iter().map(|x| (x - mean).powi(2)).sum::<f64>() + 1e-9)
}

fn shapes(context: &mut Context, island: &Particles, fit: &mut Option<Fit>) -> Shapes {
    // A larger island is for its families, and would only slow the fit.
    let count = 2 * context.heuristics.island;
    let island = &match island.len() > 2 * count {
        true => island.resampled(count, context.generator.random()),
        false => island.thinned(count),
    };
    match fit {
        Some(fit) => fit.follow(context, island),
        None => {
            *fit = Fit::new(
                context,
                island,
                &Particles::default(),
                context.heuristics.most_components / 4 + 1,
                Form::Plain,
            )
        }
    }
    let guide = fit
        .as_ref()
        .map_or_else(|| Fit::blank(context).defended(context), |fit| fit.defended(context));
    Shapes::new(context, guide, island)
}

/// The rise in β, up to `most`, whose conditional effective share of the particles is `retention`.
pub fn longest_rise(particles: &Particles, retention: f64, most: f64) -> f64 {
    let some = particles.thinned(GAUGED);
    let (weights, ratios) = (some.weights(), some.log_ratios());
    let keeps = |rise: f64| {
        let factors = relative(&Vec::from_iter(ratios.iter().map(|ratio| rise * ratio))).0;
        let (sum, squares) = (weights.iter().zip(factors)).fold((0.0, 0.0), |sums, (w, factor)| {
            (sums.0 + w * factor, sums.1 + w * factor * factor)
        });
        sum * sum >= retention * squares
    };
    if keeps(most) {
        return most;
    }
    let (mut low, mut high) = (-80.0, libm::log(most));
    for _ in 0..12 {
        let middle = 0.5 * (low + high);
        *(if keeps(libm::exp(middle)) { &mut low } else { &mut high }) = middle;
    }
    libm::exp(low)
}
