//! One density on one device.

use std::sync::OnceLock;

use super::ascent::AscentKernels;
use super::denoise::Denoiser;
use super::device::Gpu;
use super::evaluate::Evaluator;
use super::guide::GuideKernels;
use super::plan::Cuts;
use super::{draw, walk};
use crate::api::error::Result;
use crate::backend::ascent::{Ascent, Climber};
use crate::backend::kernels::{Call, Denoised, Draws, Gradients, Kernels, ProposalBatch};
use crate::backend::walk::{Particles, Party, Tally, Walk};
use crate::formula::gradient::slopes_only;
use crate::formula::program::{GradientProgram, Program};
use crate::proposal::Guide;

/// The kernels of a program. Each pipeline is compiled once, when it is first needed.
pub struct GpuKernels {
    pub(super) evaluator: Evaluator,
    pub(super) denoiser: Denoiser,
    pub(super) guided: GuideKernels,
    pub(super) climbing: AscentKernels,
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
}

impl Kernels for GpuKernels {
    fn evaluate(&self, call: &mut Call, points: &[f64]) -> Result<Vec<f64>> {
        self.evaluator.evaluate(call, points)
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
        let flies = parties.iter().any(|(walk, _)| walk.has_trajectories());
        let slopes = flies.then(|| self.gradient(false)).transpose()?;
        walk::run((&self.evaluator, slopes), &self.guided, call, parties)
    }

    fn ascend(&self, call: &mut Call, ascent: &Ascent, climbers: &mut [Climber]) -> Result<()> {
        self.climbing.run(&self.evaluator, call, ascent, climbers)
    }
}
