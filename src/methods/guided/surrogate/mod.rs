//! A stand-in for an expensive density. While the run explores and refines, it answers where it is
//! sure, and has the density evaluated where it is not (after Conrad and others, 2016). So where
//! nothing can be predicted, the run is as it would be without it. What is returned rests on real
//! values alone: there it only picks the draws that are worth evaluating.
//!
//! A committee of networks is asked first. Gaussian processes around the guide's components take what it is
//! unsure of, since they learn from few values, and at once.

mod committee;
mod network;
mod patch;
mod process;
mod region;
mod schedule;
mod screen;
#[cfg(test)]
mod tests;
mod view;

use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;

use self::committee::Committee;
use self::region::{Demand, TOLERANCE};
use self::schedule::{Rest, Training};
use self::view::View;
use crate::api::error::Result;
use crate::backend::island::{Census, Visit};
use crate::backend::kernels::{Call, Draws, Kernels};
use crate::backend::target::Cost;
use crate::backend::walk::{Base, Particles, Party, Step, Tally, Walk};
use crate::numeric::weights::NEGLIGIBLE;
use crate::proposal::Guide;
use crate::proposal::symmetry::Domain;
use crate::runtime::density::Density;

/// The miss at a stencil's centre, in nats, within which the networks have the shape of a tail.
const FORETOLD: f64 = 1.0;
/// A walk's floor has one in this many of its particles under it.
const STRAGGLERS: usize = 50;

#[derive(Default)]
pub struct Surrogate {
    /// The latest real values, and the domain that they and the networks are in.
    archive: Particles,
    domain: Domain,
    committee: Option<Committee>,
    training: Training,
    rest: Rest,
    /// Whether it may answer for the density at present.
    pub stands_in: bool,
    /// Whether it may do so far from the guide too, where it would hide any other mode.
    pub extrapolates: bool,
    /// The error of each answer that it gave, by the answer's bits, which particles carry along.
    errors: HashMap<u64, f64>,
}

impl Surrogate {
    pub fn walk(&mut self, density: &Density, parties: &mut [Party]) -> Result<Vec<Vec<Tally>>> {
        if self.is_idle() {
            return density.walk(parties);
        }
        parties.iter_mut().map(|(walk, own)| self.walk_one(density, walk, own)).collect()
    }

    pub fn temper(&mut self, density: &Density, visits: &mut [Visit]) -> Result<Vec<Census>> {
        if self.is_idle() {
            return density.temper(visits);
        }
        let mut walk = |walk: &Walk, own: &mut Particles| self.walk_one(density, walk, own);
        visits.iter_mut().map(|(stint, island)| island.temper(stint, &mut walk)).collect()
    }

    /// Whether it neither answers nor has left any answer to be replaced.
    fn is_idle(&self) -> bool {
        !self.stands_in && self.errors.is_empty()
    }

    fn walk_one(
        &mut self,
        density: &Density,
        walk: &Walk,
        particles: &mut Particles,
    ) -> Result<Vec<Tally>> {
        // The next temperature weighs these values, and it lies further on in few dimensions.
        let ahead = |step: &Step| (step.beta * (1.0 + 4.0 / density.dimension() as f64)).min(1.0);
        let beta = walk.steps.first().filter(|_| walk.base == Base::Reference).map_or(1.0, ahead);
        let stale = self.stale(particles, beta);
        let mut heights = particles.log_density.clone();
        heights.sort_unstable_by(f64::total_cmp);
        let floor = heights.get(heights.len() / STRAGGLERS).copied().unwrap_or(f64::NEG_INFINITY);
        let emulated = self.run(density, walk.guide, Demand { beta, floor }, |kernels, call| {
            renew(particles, &stale, |points| kernels.evaluate(call, points))?;
            kernels.walk(call, walk, particles)
        })?;
        if let Some(tallies) = emulated {
            return Ok(tallies);
        }
        let real = |points: &[f64]| density.evaluate(points);
        renew(particles, &stale, real)?;
        density.stand_in(&real, |kernels, call| kernels.walk(call, walk, particles))
    }

    /// The rows whose values are predictions, and too rough now. One that is too high would hold its
    /// particle for ever.
    fn stale(&self, particles: &Particles, beta: f64) -> Vec<usize> {
        self.rougher_than(
            particles,
            if self.stands_in { TOLERANCE / beta } else { f64::NEG_INFINITY },
        )
    }

    fn rougher_than(&self, particles: &Particles, tolerance: f64) -> Vec<usize> {
        let is_stale = |&row: &usize| {
            self.errors
                .get(&particles.log_density[row].to_bits())
                .is_some_and(|&own| own > tolerance)
        };
        (0..particles.len()).filter(is_stale).collect()
    }

    /// With real values in place of any predictions. Early in a tempering, those may be thousands too high.
    pub fn confirm(&self, density: &Density, mut particles: Particles) -> Result<Particles> {
        let predicted = self.rougher_than(&particles, f64::NEG_INFINITY);
        renew(&mut particles, &predicted, |points| density.evaluate(points))?;
        Ok(particles)
    }

    /// The log density on stencils of `size` points, each with its centre first. The centres are evaluated,
    /// and where the networks foretold one, they give the differences around it.
    pub fn stencils(&self, density: &Density, points: &[f64], size: usize) -> Result<Vec<f64>> {
        let Some(committee) = self.committee.as_ref().filter(|own| own.beta == 1.0) else {
            return density.evaluate(points);
        };
        let mut all =
            Particles::new(points.to_vec(), vec![0.0; points.len() / density.dimension()]);
        self.domain.fold_rows(&mut all.points, density.dimension());
        let (predictions, mut open) = (committee.predict(&all.points), Vec::new());
        let centres = Vec::from_iter((0..all.len()).step_by(size));
        for (&centre, real) in centres.iter().zip(density.evaluate(&all.select(&centres).points)?) {
            let (rows, miss) = (centre..centre + size, real - predictions[centre].mean);
            if miss.abs().max(predictions[centre].error) < FORETOLD {
                rows.for_each(|row| all.log_density[row] = predictions[row].mean + miss);
            } else {
                open.extend(rows.skip(1));
            }
            all.log_density[centre] = real;
        }
        let rest = density.evaluate(&all.select(&open).points)?;
        open.into_iter().zip(rest).for_each(|(row, value)| all.log_density[row] = value);
        Ok(all.log_density)
    }

    /// Takes note of real values.
    pub fn learn(&mut self, known: &Particles) {
        self.archive.append(Particles::new(known.points.clone(), known.log_density.clone()));
        self.training.news += known.len();
    }

    /// The queries that it has answered.
    pub fn answers(&self) -> usize {
        self.errors.len()
    }

    pub fn draw(
        &mut self,
        density: &Density,
        guide: &Guide,
        count: usize,
        key: u64,
    ) -> Result<Draws> {
        let draw = |kernels: &dyn Kernels, call: &mut Call| kernels.draw(call, guide, count, key);
        match self.run(density, guide, Demand::STRICT, draw)? {
            Some(draws) => Ok(draws),
            // With a few loose angles, a third of the draws are barred, and need no value.
            None if density.cost() == Cost::Expensive => {
                density.stand_in(&|points| density.evaluate(points), draw)
            }
            None => density.draw(guide, count, key),
        }
    }

    pub fn evaluate(
        &mut self,
        density: &Density,
        guide: &Guide,
        points: &[f64],
    ) -> Result<Vec<f64>> {
        self.run(density, guide, Demand::STRICT, |kernels, call| kernels.evaluate(call, points))?
            .map_or_else(|| density.evaluate(points), Ok)
    }

    /// `None` if the density itself is to be asked.
    fn run<T>(
        &mut self,
        density: &Density,
        guide: &Guide,
        demand: Demand,
        kernel: impl FnOnce(&dyn Kernels, &mut Call) -> Result<T>,
    ) -> Result<Option<T>> {
        if !self.stands_in {
            return Ok(None);
        }
        let view = Mutex::new(View::new(self, density, guide, demand));
        let lock = || view.lock().unwrap_or_else(PoisonError::into_inner);
        density.stand_in(&|points| lock().values(points), kernel).map(Some)
    }
}

fn renew(
    particles: &mut Particles,
    rows: &[usize],
    values: impl FnOnce(&[f64]) -> Result<Vec<f64>>,
) -> Result<()> {
    if !rows.is_empty() {
        let renewed = rows.iter().zip(values(&particles.select(rows).points)?);
        // No particle may stand where there is no density: its next step takes it away.
        renewed.for_each(|(&row, value)| particles.log_density[row] = value.max(NEGLIGIBLE));
    }
    Ok(())
}
