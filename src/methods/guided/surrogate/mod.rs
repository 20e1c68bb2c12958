//! A stand-in for an expensive density. While the run explores and refines, it answers where it is
//! sure, and has the density evaluated where it is not (after Conrad and others, 2016). So where
//! nothing can be predicted, the run is as it would be without it. What is returned rests on real
//! values alone: there it only picks the draws that are worth evaluating.

mod patch;
mod process;
mod screen;

use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
use rayon::prelude::*;

use self::patch::{Demand, Patch};
use self::process::Prediction;
use crate::api::error::Result;
use crate::backend::kernels::{Call, Draws, Kernels};
use crate::backend::target::Cost;
use crate::backend::walk::{Base, Particles, Party, Step, Tally, Walk};
use crate::numeric::weights::NEGLIGIBLE;
use crate::proposal::Guide;
use crate::runtime::density::Density;

/// The latest evaluations that are kept.
const ARCHIVE: usize = 8192;
/// Points that are evaluated before the rest are predicted again. It doubles each time.
const FIRST_LESSON: usize = 32;
/// After a call in which it answered less than this share, it sits out some calls: twice as many
/// each time, up to the most. That bounds the time that it wastes on a rugged density.
const USEFUL_SHARE: f64 = 0.2;
const LONGEST_REST: usize = 16;
/// A walk's floor has one in this many of its particles under it.
const STRAGGLERS: usize = 50;

#[derive(Default)]
pub struct Surrogate {
    archive: Particles,
    /// Whether it may answer for the density at present.
    pub stands_in: bool,
    /// Whether it may do so far from the guide too, where it would hide any other mode.
    pub extrapolates: bool,
    /// The error of each answer that it gave, by the answer's bits, which particles carry along.
    errors: HashMap<u64, f64>,
    /// The calls that it is still to sit out, and the length of its last rest.
    resting: usize,
    rest: usize,
}

/// The surrogate as one guide and temperature see it.
struct View<'a> {
    density: &'a Density<'a>,
    /// Without its products, which lie where the other components do.
    guide: Guide,
    demand: Demand,
    extrapolates: bool,
    archive: &'a mut Particles,
    errors: &'a mut HashMap<u64, f64>,
    /// For each component, once it is asked about and has values enough.
    patches: Vec<Option<Patch>>,
    asked: usize,
    answered: usize,
}

impl Surrogate {
    pub fn walk(&mut self, density: &Density, parties: &mut [Party]) -> Result<Vec<Vec<Tally>>> {
        if !self.stands_in && self.errors.is_empty() {
            return density.walk(parties);
        }
        parties.iter_mut().map(|(walk, own)| self.walk_one(density, walk, own)).collect()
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
        let tolerance = if self.stands_in { patch::TOLERANCE / beta } else { f64::NEG_INFINITY };
        let is_stale = |&row: &usize| {
            self.errors
                .get(&particles.log_density[row].to_bits())
                .is_some_and(|&own| own > tolerance)
        };
        (0..particles.len()).filter(is_stale).collect()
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
        if !self.stands_in || self.resting > 0 {
            self.resting = self.resting.saturating_sub(1);
            return Ok(None);
        }
        let view = Mutex::new(self.view(density, guide, demand));
        let lock = || view.lock().unwrap_or_else(PoisonError::into_inner);
        let result = density.stand_in(&|points| lock().values(points), kernel)?;
        let View { asked, answered, .. } =
            view.into_inner().unwrap_or_else(PoisonError::into_inner);
        let is_useless = (answered as f64) < USEFUL_SHARE * asked as f64;
        self.rest = if is_useless { (2 * self.rest + 1).min(LONGEST_REST) } else { 0 };
        self.resting = self.rest / 2;
        Ok(Some(result))
    }

    fn view<'a>(&'a mut self, density: &'a Density, guide: &Guide, demand: Demand) -> View<'a> {
        let count = self.archive.len();
        if count > ARCHIVE {
            self.archive = self.archive.select(&Vec::from_iter(count - ARCHIVE..count));
        }
        guide.domain.fold_rows(&mut self.archive.points, density.dimension());
        let guide = guide.without_products();
        let patches = guide.mixture.components.iter().map(|_| None).collect();
        let Self { archive, errors, extrapolates, .. } = self;
        View {
            density,
            guide,
            demand,
            extrapolates: *extrapolates,
            archive,
            errors,
            patches,
            asked: 0,
            answered: 0,
        }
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

impl View<'_> {
    /// The log density at each point, real or surely predicted.
    fn values(&mut self, points: &[f64]) -> Result<Vec<f64>> {
        let mut asked =
            Particles::new(points.to_vec(), vec![0.0; points.len() / self.density.dimension()]);
        self.guide.domain.fold_rows(&mut asked.points, self.density.dimension());
        let owners = self.guide.owners(&asked.points);
        let (mut open, mut lesson) = (Vec::from_iter(0..asked.len()), FIRST_LESSON);
        self.asked += open.len();
        while !open.is_empty() {
            self.prepare(open.iter().map(|&row| owners[row]));
            let predictions: Vec<_> =
                open.par_iter().map(|&row| self.if_sure(owners[row], asked.row(row))).collect();
            for (row, prediction) in std::mem::take(&mut open).into_iter().zip(predictions) {
                let Some(Prediction { mean, error }) = prediction else {
                    open.push(row);
                    continue;
                };
                asked.log_density[row] = mean;
                self.errors.insert(mean.to_bits(), error);
                self.answered += 1;
            }
            let rows =
                open.split_off(if open.len() < 2 * lesson { 0 } else { open.len() - lesson });
            if !rows.is_empty() {
                let news = self.evaluate(asked.select(&rows).points)?;
                self.patches.iter_mut().flatten().for_each(|patch| patch.learn(&news));
                asked.replace(&rows, &news);
            }
            lesson *= 2;
        }
        Ok(asked.log_density)
    }

    fn if_sure(&self, component: usize, point: &[f64]) -> Option<Prediction> {
        let patch = self.patches[component].as_ref()?;
        (self.extrapolates || patch.reaches(point)).then(|| patch.if_sure(point))?
    }

    /// Fits the patches of these components, where they are missing.
    fn prepare(&mut self, components: impl Iterator<Item = usize>) {
        let mut tried = vec![false; self.patches.len()];
        for component in components {
            if !std::mem::replace(&mut tried[component], true) && self.patches[component].is_none()
            {
                self.patches[component] = Patch::new(
                    self.density.coordinates(),
                    (&self.guide, component),
                    self.demand,
                    self.archive,
                );
            }
        }
    }

    fn evaluate(&mut self, points: Vec<f64>) -> Result<Particles> {
        let values = self.density.evaluate(&points)?;
        let news = Particles::new(points, values);
        self.archive.append(news.clone());
        Ok(news)
    }
}
