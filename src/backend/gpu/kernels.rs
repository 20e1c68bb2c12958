//! One density on one device.

use std::sync::OnceLock;

use super::ascent::AscentKernels;
use super::denoise::Denoiser;
use super::device::Gpu;
use super::evaluate::Evaluator;
use super::guide::GuideKernels;
use super::island::{IslandKernels, Resident};
use super::plan::Cuts;
use super::walk::Walker;
use super::{draw, fit, walk};
use crate::api::error::Result;
use crate::backend::ascent::{Ascent, Climber};
use crate::backend::island::{Census, Visit};
use crate::backend::kernels::{
    Call, Columns, Denoised, Draws, Fitting, Gradients, Kernels, ProposalBatch, moments_on_host,
    temper_on_host,
};
use crate::backend::walk::{Particles, Party, Tally, Walk};
use crate::formula::gradient::slopes_only;
use crate::formula::program::{GradientProgram, Program};
use crate::proposal::Guide;
use crate::proposal::moments::Moments;
use crate::proposal::symmetry::Domain;

/// The kernels of a program. Each pipeline is compiled once, when it is first needed.
pub struct GpuKernels {
    pub(super) evaluator: Evaluator,
    pub(super) denoiser: Denoiser,
    pub(super) guided: GuideKernels,
    pub(super) climbing: AscentKernels,
    pub(super) islands: IslandKernels,
    cuts: Cuts,
    differentiator: GradientProgram,
    /// With the value, and without it.
    gradients: [OnceLock<Evaluator>; 2],
}

impl GpuKernels {
    /// Uploads the program's data. `gradient` is called if a gradient is ever asked for.
    pub fn new(gpu: &Gpu, program: &Program, gradient: GradientProgram) -> Result<Self> {
        Self::with_cuts(gpu, program, gradient, Cuts::USUAL)
    }

    pub(super) fn with_cuts(
        gpu: &Gpu,
        program: &Program,
        differentiator: GradientProgram,
        cuts: Cuts,
    ) -> Result<Self> {
        let evaluator = Evaluator::new(gpu, program, cuts)?;
        let (denoiser, guided) = (Denoiser::new(&evaluator), GuideKernels::new(&evaluator));
        Ok(Self {
            climbing: AscentKernels::new(&evaluator),
            islands: IslandKernels::new(&evaluator),
            evaluator,
            denoiser,
            guided,
            cuts,
            differentiator,
            gradients: Default::default(),
        })
    }

    pub(super) fn gradient(&self, with_value: bool) -> Result<&Evaluator> {
        let kept = &self.gradients[usize::from(!with_value)];
        if let Some(evaluator) = kept.get() {
            return Ok(evaluator);
        }
        let program = (self.differentiator)()?;
        let program = if with_value { program } else { slopes_only(program) };
        let evaluator = Evaluator::new(&self.evaluator.gpu, &program, self.cuts)?;
        Ok(kept.get_or_init(|| evaluator))
    }

    /// For particles that lie in the `former` domain.
    fn walker<'a>(&'a self, walk: Walk<'a>, former: &Domain) -> Result<Walker<'a>> {
        let slopes = walk.has_trajectories().then(|| self.gradient(false)).transpose()?;
        Walker::new(&self.evaluator, slopes, &self.guided, walk, former)
    }
}

impl Kernels for GpuKernels {
    fn evaluate(&self, call: &mut Call, points: &[f64]) -> Result<Vec<f64>> {
        self.evaluator.evaluate(call, points)
    }

    fn scan(&self, call: &mut Call, points: &Columns) -> Result<Vec<f64>> {
        self.evaluator.scan(call, points)
    }

    fn differentiate(&self, call: &mut Call, points: &[f64]) -> Result<Gradients> {
        self.gradient(true)?.differentiate(call, points)
    }

    fn can_differentiate(&self) -> bool {
        self.gradient(false).is_ok()
    }

    fn width(&self) -> usize {
        self.evaluator.plan.width()
    }

    fn denoise(&self, call: &mut Call, batch: &ProposalBatch) -> Result<Denoised> {
        self.denoiser.run(&self.evaluator, call, batch)
    }

    fn draw(&self, call: &mut Call, guide: &Guide, count: usize, key: u64) -> Result<Draws> {
        draw::run(&self.evaluator, &self.guided, call, guide, count, key)
    }

    fn walk(&self, call: &mut Call, walk: &Walk, particles: &mut Particles) -> Result<Vec<Tally>> {
        Ok(self.walk_each(call, &mut [(*walk, particles)])?.concat())
    }

    fn walk_each(&self, call: &mut Call, parties: &mut [Party]) -> Result<Vec<Vec<Tally>>> {
        let walkers = parties.iter().map(|(walk, _)| self.walker(*walk, &walk.guide.domain));
        walk::run(&self.evaluator, &walkers.collect::<Result<Vec<_>>>()?, call, parties)
    }

    fn temper(&self, call: &mut Call, visits: &mut [Visit]) -> Result<Vec<Census>> {
        if !visits.iter().all(|(_, island)| Resident::has_room(&self.evaluator, island)) {
            return temper_on_host(self, call, visits);
        }
        let (mut underway, mut sent) = (Vec::new(), Vec::new());
        for (stint, island) in &mut *visits {
            let former = stint.resampling.map_or(&stint.walk.guide.domain, |own| own.domain);
            let walker = self.walker(stint.walk, former)?;
            underway.push(self.islands.send(walker, call, *stint, island, &mut sent)?);
        }
        let sent = sent.into_iter().map(|batch| ((), batch)).collect();
        let (_, outputs): ((), Vec<_>) =
            self.evaluator.job(call.halt).read_back(sent)?.into_iter().unzip();
        let (mut outputs, stints) = (&outputs[..], underway.into_iter().zip(visits));
        Ok(stints.map(|(own, (_, island))| own.census(call, island, &mut outputs)).collect())
    }

    fn assess(&self, call: &Call, guide: &Guide, points: &[f64]) -> Result<Vec<(f64, usize)>> {
        fit::assess(&self.evaluator, &self.guided, call, guide, points)
    }

    fn moments(&self, call: &Call, fits: &[Fitting]) -> Result<Vec<Vec<Moments>>> {
        match self.evaluator.dimension > fit::MOST_FITTED_DIMENSIONS {
            true => Ok(moments_on_host(fits)),
            false => fit::moments(&self.evaluator, &self.guided, call, fits),
        }
    }

    fn ascend(&self, call: &mut Call, ascent: &Ascent, climbers: &mut [Climber]) -> Result<()> {
        self.climbing.run(&self.evaluator, call, ascent, climbers)
    }
}
