//! The surrogate as one guide and temperature see it.

use std::sync::OnceLock;

use rand::RngExt;
use rayon::prelude::*;

use super::Surrogate;
use super::committee::Committee;
use super::patch::Patch;
use super::region::{Demand, Prediction, Region, Standard};
use super::schedule::{FEWEST_LEARNT, are_useful};
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::proposal::Guide;
use crate::runtime::density::Density;

/// The latest evaluations that are kept, and those of them that the networks learn.
const ARCHIVE: usize = 12_288;
const MOST_LEARNT: usize = 6000;
/// The latest values in a region that set its standard, and the points that show how good patches are.
const GAUGED: usize = 128;
/// Points that are evaluated before patches predict the rest again. It doubles each time.
const FIRST_LESSON: usize = 32;
/// An error of the networks that no patch is asked to better.
const SLIGHT_ERROR: f64 = 0.1;
/// A mean error of the patches that networks would not better.
const UNBEATEN_ERROR: f64 = 0.04;

pub struct View<'a> {
    surrogate: &'a mut Surrogate,
    density: &'a Density<'a>,
    /// Without its products, which lie where the other components do.
    guide: Guide,
    demand: Demand,
    /// For each component.
    neighbourhoods: Vec<Option<Neighbourhood>>,
    uses_patches: bool,
    /// The points that patches were asked about, and those that they answered.
    asked: usize,
    answered: usize,
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        self.surrogate.rest.note_call(self.asked, self.answered);
    }
}

/// A region, with what is made for it when it is first asked about.
struct Neighbourhood {
    region: Region,
    /// With whether the networks meet it there. They may all agree in smoothing over a narrow mode.
    standard: OnceLock<Option<(Standard, bool)>>,
    patch: Option<Patch>,
}

impl<'a> View<'a> {
    pub fn new(
        surrogate: &'a mut Surrogate,
        density: &'a Density<'a>,
        guide: &Guide,
        demand: Demand,
    ) -> Self {
        let (count, archive) = (surrogate.archive.len(), &mut surrogate.archive);
        if count > ARCHIVE {
            *archive = archive.select(&Vec::from_iter(count - ARCHIVE..count));
        }
        if surrogate.domain != guide.domain {
            guide.domain.fold_rows(&mut archive.points, density.dimension());
            (surrogate.domain, surrogate.committee) = (guide.domain.clone(), None);
        }
        // They know only the top of what a new tempering starts with.
        surrogate.committee.take_if(|own| own.beta > 2.0 * demand.beta);
        let guide = guide.without_products();
        let neighbourhood = |component: usize| {
            let region = Region::new(&guide, component)?;
            Some(Neighbourhood { region, standard: OnceLock::new(), patch: None })
        };
        let neighbourhoods = (0..guide.mixture.components.len()).map(neighbourhood).collect();
        let (uses_patches, asked, answered) = (surrogate.rest.is_over(), 0, 0);
        Self { surrogate, density, guide, demand, neighbourhoods, uses_patches, asked, answered }
    }

    /// The log density at each point, real or surely predicted.
    pub fn values(&mut self, points: &[f64]) -> Result<Vec<f64>> {
        let mut all =
            Particles::new(points.to_vec(), vec![0.0; points.len() / self.density.dimension()]);
        self.guide.domain.fold_rows(&mut all.points, self.density.dimension());
        let owners = self.guide.owners(&all.points);
        let (mut open, mut is_first) = (Vec::from_iter(0..all.len()), true);
        let mut lesson = if self.uses_patches { FIRST_LESSON } else { FEWEST_LEARNT };
        while !open.is_empty() {
            if self.study() || is_first {
                let sure = self.by_committee(&all, &owners, &open, true);
                self.surrogate.training.answers += sure.iter().flatten().count();
                self.answer(&mut all, &mut open, sure);
            }
            if self.uses_patches {
                let count = open.len();
                let sure = self.by_patches(&all, &owners, &open, true);
                self.answer(&mut all, &mut open, sure);
                self.asked += if is_first { count } else { 0 };
                self.answered += count - open.len();
            }
            let rows =
                open.split_off(if open.len() < 2 * lesson { 0 } else { open.len() - lesson });
            if !rows.is_empty() {
                let news = self.evaluate(all.select(&rows).points)?;
                let patches =
                    self.neighbourhoods.iter_mut().flatten().flat_map(|own| &mut own.patch);
                patches.for_each(|patch| patch.learn(&news));
                all.replace(&rows, &news);
            }
            (lesson, is_first) = (2 * lesson, false);
        }
        Ok(all.log_density)
    }

    /// A prediction for each point that is within reach, however unsure. Patches are slow, so they are asked
    /// only if they do well on the first few.
    pub fn guesses(&mut self, all: &Particles) -> Vec<Option<Prediction>> {
        let (owners, mut rows) = (self.guide.owners(&all.points), Vec::from_iter(0..all.len()));
        let error = |guess: &Option<Prediction>| guess.map_or(1.0, |own| own.error.min(1.0));
        let is_needed = self.uses_patches || self.surrogate.committee.is_none();
        let gauged = &rows[..rows.len().min(if is_needed { GAUGED } else { 0 })];
        let some = self.by_patches(all, &owners, gauged, false);
        if some.iter().map(error).sum::<f64>() < UNBEATEN_ERROR * some.len() as f64 {
            return self.by_patches(all, &owners, &rows, false);
        }
        self.study();
        let mut guesses = self.by_committee(all, &owners, &rows, false);
        let is_bettered = |&(local, guess): &(&_, &_)| error(local) < 0.5 * error(guess);
        (self.asked, self.answered) =
            (some.len(), some.iter().zip(&guesses).filter(is_bettered).count());
        if !is_needed
            || !are_useful(self.asked, self.answered) && self.surrogate.committee.is_some()
        {
            return guesses;
        }
        rows.retain(|&row| guesses[row].is_none_or(|own| own.error > SLIGHT_ERROR));
        for (&row, local) in rows.iter().zip(self.by_patches(all, &owners, &rows, false)) {
            let both = guesses[row].into_iter().chain(local);
            guesses[row] = both.min_by(|a, b| a.error.total_cmp(&b.error));
        }
        guesses
    }

    pub fn evaluate(&mut self, points: Vec<f64>) -> Result<Particles> {
        let values = self.density.evaluate(&points)?;
        let news = Particles::new(points, values);
        self.surrogate.learn(&news);
        Ok(news)
    }

    /// Gives the `open` rows their predictions, and leaves those that have none.
    fn answer(
        &mut self,
        all: &mut Particles,
        open: &mut Vec<usize>,
        sure: Vec<Option<Prediction>>,
    ) {
        for (row, prediction) in std::mem::take(open).into_iter().zip(sure) {
            match prediction {
                Some(Prediction { mean, error }) => {
                    all.log_density[row] = mean;
                    self.surrogate.errors.insert(mean.to_bits(), error);
                }
                None => open.push(row),
            }
        }
    }

    /// Trains the networks afresh, if that is due. Returns whether it did.
    fn study(&mut self) -> bool {
        let Surrogate { archive, training, .. } = &*self.surrogate;
        if !training.is_due() {
            return false;
        }
        let owners = self.guide.owners(&archive.points);
        let is_near = |&row: &usize| self.around(owners[row], archive.row(row)).is_some();
        let rows = Vec::from_iter((0..archive.len()).rev().filter(is_near).take(MOST_LEARNT));
        let (known, coordinates) = (archive.select(&rows), self.density.coordinates());
        self.surrogate.training.begin(known.len());
        if known.len() < FEWEST_LEARNT {
            return false;
        }
        let seed = self.density.run.generator(self.density.run.evaluations()).random();
        self.surrogate.committee =
            Committee::train(coordinates, &self.guide, self.demand.beta, &known, seed);
        self.neighbourhoods.iter_mut().flatten().for_each(|own| _ = own.standard.take());
        true
    }

    /// That of its owner, if the point is within its reach.
    fn around(&self, owner: usize, point: &[f64]) -> Option<&Neighbourhood> {
        self.neighbourhoods[owner].as_ref().filter(|own| own.region.reaches(point))
    }

    fn by_committee(
        &self,
        all: &Particles,
        owners: &[usize],
        rows: &[usize],
        must_be_sure: bool,
    ) -> Vec<Option<Prediction>> {
        let Surrogate { committee: Some(committee), archive, .. } = &*self.surrogate else {
            return vec![None; rows.len()];
        };
        let checked = |(&row, prediction): (&usize, Prediction)| {
            let Neighbourhood { region, standard, .. } = self.around(owners[row], all.row(row))?;
            let (standard, is_borne_out) = (*standard.get_or_init(|| {
                let bulk = region.bulk(archive, GAUGED);
                let standard = self.demand.standard(bulk.log_density.clone())?;
                let predictions = committee.predict(&bulk.points);
                Some((standard, standard.bears_out(&predictions, &bulk.log_density)))
            }))?;
            (!must_be_sure || is_borne_out && standard.admits(&prediction)).then_some(prediction)
        };
        rows.iter().zip(committee.predict(&all.select(rows).points)).map(checked).collect()
    }

    fn by_patches(
        &mut self,
        all: &Particles,
        owners: &[usize],
        rows: &[usize],
        must_be_sure: bool,
    ) -> Vec<Option<Prediction>> {
        let (coordinates, archive) = (self.density.coordinates(), &self.surrogate.archive);
        let mut is_wanted = vec![false; self.neighbourhoods.len()];
        rows.iter().for_each(|&row| is_wanted[owners[row]] = true);
        for (own, _) in self.neighbourhoods.iter_mut().zip(is_wanted).filter(|(_, wanted)| *wanted)
        {
            if let Some(Neighbourhood { region, patch: patch @ None, .. }) = own {
                *patch = Patch::new(coordinates, region, self.demand, archive);
            }
        }
        let extrapolates = must_be_sure && self.surrogate.extrapolates;
        let predict = |&row: &usize| {
            let Neighbourhood { region, patch, .. } = self.neighbourhoods[owners[row]].as_ref()?;
            let patch = patch.as_ref().filter(|_| extrapolates || region.reaches(all.row(row)))?;
            patch.predict(all.row(row)).filter(|own| !must_be_sure || patch.standard.admits(own))
        };
        rows.par_iter().map(predict).collect()
    }
}
