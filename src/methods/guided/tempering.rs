//! Tempered sequential Monte Carlo from the reference to the density (Del Moral, Doucet and Jasra,
//! 2006), with temperatures chosen by the effective sample size (Zhou, Johansen and Aston, 2016).
//!
//! The particles live on two islands, each moved by what was fitted to the other: a proposal fitted
//! to the points that it moves is biased. On a GPU there is one, so large that few of its points are fitted to.
//! It stays on the device, and the host steers by a sample of it.

use rand::RngExt;

use super::context::Context;
use super::fit::{Fit, Form};
use super::folding;
use super::mover::Mover;
use super::shapes::Shapes;
use crate::api::error::Result;
use crate::backend::island::{Census, Island, Resampling, Stint};
use crate::backend::walk::{Base, Particles, Step};
use crate::numeric::weights::{normalise, relative};

/// A guard against a path that never ends, as an improper density's may not.
const MOST_TEMPERATURES: usize = 1000;
/// How many times its size an island may draw, when most of the reference has zero density.
const MOST_SCATTERS: usize = 64;
/// Particles that each temperature leaves in the trail.
const FOOTPRINTS: usize = 64;
/// Particles that gauge a rise in β.
const GAUGED: usize = 1024;
/// The usual islands that a sample of a GPU's is as large as. Weighted, it is then worth more than one of those.
const SHOWN: usize = 4;
/// A GPU is given this many times the work that should do, since a second readback costs more.
const SPARE: f64 = 1.4;

pub struct Tempering {
    islands: Vec<Island>,
    /// What the last stint showed of each: all of it on a CPU, and at the end.
    shown: Vec<Particles>,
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
        let island = |at: usize| {
            let rows = Vec::from_iter((at..all.len()).step_by(islands).cycle().take(count));
            Island::new(all.select(&rows), at * count)
        };
        let (islands, mover) =
            (Vec::from_iter((0..islands).map(island)), Mover::new(context.dimension()));
        Ok(Self {
            shown: islands.iter().map(|own| own.particles.every(stride(context, own))).collect(),
            islands,
            beta: 0.0,
            log_z,
            temperatures: 0,
            trail: Particles::default(),
            mover,
            next_tuning: 0,
            stint: 2.0,
        })
    }

    /// All of it, unless the run was cut short.
    pub fn population(&self) -> Particles {
        Particles {
            log_weight: vec![0.0; self.shown.iter().map(Particles::len).sum()],
            ..self.some(usize::MAX)
        }
    }

    /// At most so many of the population, evenly spaced.
    fn some(&self, count: usize) -> Particles {
        let (mut some, each) = (Particles::default(), count / self.shown.len());
        self.shown.iter().for_each(|island| some.append(island.thinned(each)));
        some
    }

    /// Of the population. Relatives lie side by side.
    pub fn families(&self) -> Vec<usize> {
        self.islands.iter().flat_map(|island| island.ancestors.iter().copied()).collect()
    }

    /// On an error the particles stay as they were at some temperature.
    pub fn run(&mut self, context: &mut Context) -> Result<()> {
        let mut fits = [None, None];
        let (mut heights, mut is_lagging) = (Vec::new(), true);
        while (self.beta < 1.0 || is_lagging)
            && self.temperatures < MOST_TEMPERATURES
            && !self.shown[0].is_empty()
        {
            context.density.run.progress("exploring", 1.0 / (1.0 - 0.2 * libm::log(self.beta)));
            let (rise, domain) = (self.reweight(context), context.domain.clone());
            // Splitting afresh costs several times what following does.
            let afresh = self.temperatures.is_multiple_of(context.heuristics.refit_interval)
                || self.beta == 1.0;
            if afresh {
                self.refold(context)?;
                fits = [None, None];
            }
            let size = self.islands[0].ancestors.len();
            let others = self.shown.iter().zip(&mut fits).rev();
            let shapes = others.map(|(other, fit)| shapes(context, other, size, fit));
            let shapes = shapes.collect::<Result<Vec<_>>>()?;
            let is_idle = rise == 0.0 && domain == context.domain;
            let first_heights = self.mix(
                context,
                &shapes,
                (!is_idle).then_some(Resampling { rise, domain: &domain }),
            )?;
            if self.beta == 1.0 {
                heights.push(first_heights);
            }
            // Particles that lag behind a funnel catch up more cheaply here than under a guide.
            is_lagging = self.mover.flight().is_some()
                && (1..context.heuristics.most_warm_ups).contains(&heights.len())
                && has_shifted(&heights[(heights.len() - 1) / 2], &self.shown[0].log_density);
            let island = &self.shown[self.temperatures % self.shown.len()];
            self.trail.append(island.thinned(FOOTPRINTS));
            self.temperatures += 1;
        }
        Ok(())
    }

    /// Raises β, weighs what is shown for it, and returns the rise.
    fn reweight(&mut self, context: &Context) -> f64 {
        let rise = longest_rise(&self.some(GAUGED), context.heuristics.retention, 1.0 - self.beta);
        self.beta = if rise < 1.0 - self.beta { self.beta + rise } else { 1.0 };
        for island in &mut self.shown {
            island.log_weight = island.log_ratios().iter().map(|ratio| rise * ratio).collect();
        }
        rise
    }

    /// The islands themselves follow when they are resampled.
    fn refold(&mut self, context: &mut Context) -> Result<()> {
        if !context.foldings.is_empty() {
            let before = context.domain.clone();
            folding::choose(context, &self.some(8 * context.heuristics.island))?;
            let now = context.domain.clone();
            self.shown
                .iter_mut()
                .for_each(|island| context.refold(&mut island.points, &before, &now));
        }
        Ok(())
    }

    /// Takes every island through the steps, and returns how far they moved and the first's census.
    fn visit(
        &mut self,
        context: &mut Context,
        shapes: &[Shapes],
        resampling: Option<Resampling>,
        steps: &[Step],
    ) -> Result<(f64, Census)> {
        let is_last = self.beta == 1.0 || self.temperatures + 1 == MOST_TEMPERATURES;
        let stride = if is_last { 1 } else { stride(context, &self.islands[0]) };
        let Context { generator, reference, surrogate, density, .. } = context;
        let stints = shapes.iter().map(|shapes| {
            let walk =
                shapes.course(reference, Base::Reference, self.beta, steps, generator.random());
            Stint { resampling, walk, stride }
        });
        let mut censuses =
            surrogate.temper(density, &mut Vec::from_iter(stints.zip(&mut self.islands)))?;
        let (share, mut distance) = (1.0 / censuses.len() as f64, 0.0);
        self.log_z += normalise(&Vec::from_iter(censuses.iter().map(|own| own.log_gain))).1
            + libm::log(share);
        for (census, shown) in censuses.iter_mut().zip(&mut self.shown) {
            *shown = std::mem::take(&mut census.shown);
            distance += share * self.mover.learn(context, steps, &census.tallies);
        }
        Ok((distance, censuses.swap_remove(0)))
    }

    /// Returns the log densities that the first island showed before it moved.
    fn mix(
        &mut self,
        context: &mut Context,
        shapes: &[Shapes],
        mut resampling: Option<Resampling>,
    ) -> Result<Vec<f64>> {
        let (heuristics, mut first) = (context.heuristics.clone(), None);
        let (mut distance, mut work, mut progress) = (0.0, 0.0, 0.0_f64);
        while progress < 1.0 && work < self.most_work(context) {
            let count = match heuristics.width {
                1.. => self.mover.steps_in(self.stint.min(self.most_work(context) - work)).max(2),
                // A kind that has just crossed the population needs no more than a step or two.
                _ if work == 0.0 || self.mover.flight().is_some() => 2,
                _ => heuristics.stride,
            };
            let steps = self.mover.plan(context, &shapes[0].guide, vec![self.beta; count]);
            let (moved, census) = self.visit(context, shapes, resampling.take(), &steps)?;
            let start = &first.get_or_insert(census).first_ratios;
            (distance, work) = (distance + moved, work + self.mover.work(&steps));
            progress = distance / heuristics.mixing;
            // The weights follow the ratios, which in a funnel lag behind most coordinates.
            if progress >= 1.0 && !heuristics.expensive {
                let renewed = renewal(start, &self.shown[0].log_ratios());
                progress = progress.min(renewed / (0.7 * heuristics.mixing));
            }
            self.stint = work * (SPARE / progress.max(0.25) - 1.0).max(0.5);
        }
        self.stint = work * (SPARE / progress.max(1.0)).max(0.7);
        if (progress < 1.0 || self.mover.flight().is_some())
            && self.temperatures >= self.next_tuning
        {
            self.mover.tune(context, &shapes[0], Base::Reference, self.beta, &self.shown[0])?;
            let intervals = if self.mover.flight().is_some() { 1 } else { 2 };
            self.next_tuning = self.temperatures + intervals * heuristics.tuning_interval;
        }
        Ok(first.map_or(Vec::new(), |census| census.first_heights))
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

/// One particle in so many is shown.
fn stride(context: &Context, island: &Island) -> usize {
    match context.heuristics.width {
        0 => 1,
        _ => (island.ancestors.len() / (SHOWN * context.heuristics.island)).max(1),
    }
}

/// From what is shown of an island of this size.
fn shapes(
    context: &mut Context,
    shown: &Particles,
    size: usize,
    fit: &mut Option<Fit>,
) -> Result<Shapes> {
    // A larger island is for its families, and would only slow the fit.
    let count = 2 * context.heuristics.island;
    let island = &match size > 2 * count {
        true => shown.resampled(count, context.generator.random()),
        false => shown.thinned(count),
    };
    match fit {
        Some(fit) => fit.follow(context, island)?,
        None => {
            let most = context.heuristics.most_components / 4 + 1;
            *fit = Fit::new(context, island, &Particles::default(), most, Form::Plain)?;
        }
    }
    let guide = fit
        .as_ref()
        .map_or_else(|| Fit::blank(context).defended(context), |fit| fit.defended(context));
    Ok(Shapes::new(context, guide, island))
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
