//! The CPU's side of the contract with the methods.

use std::sync::Arc;

use super::potential::Potential;
use crate::api::error::Result;
use crate::backend::kernels::{
    Call, Columns, Denoised, Draws, Gradients, HostDensity, Kernels, ProposalBatch,
};
use crate::backend::walk::{Particles, Tally, Walk};
use crate::formula::program::{GradientProgram, Program};
use crate::numeric::simd::Real;
use crate::proposal::Guide;

/// One density on the CPU, in the precision `T`.
pub struct CpuKernels<'h, T> {
    potential: Potential<'h, T>,
}

impl<'h, T: Real> CpuKernels<'h, T> {
    pub fn compiled(program: &Program, gradient: GradientProgram) -> Self {
        Self { potential: Potential::compiled(program, gradient) }
    }

    pub fn host(density: Arc<dyn HostDensity + 'h>) -> Self {
        Self { potential: Potential::Host(density) }
    }
}

impl<T: Real> Kernels for CpuKernels<'_, T> {
    fn evaluate(&self, call: &mut Call, points: &[f64]) -> Result<Vec<f64>> {
        self.potential.evaluate_rows(call, points)
    }

    fn scan(&self, call: &mut Call, points: &Columns) -> Result<Vec<f64>> {
        self.potential.log_densities(call, &points.blocks, points.count)
    }

    fn differentiate(&self, call: &mut Call, points: &[f64]) -> Result<Gradients> {
        self.potential.differentiate_rows(call, points)
    }

    fn denoise(&self, call: &mut Call, batch: &ProposalBatch) -> Result<Denoised> {
        super::denoise::denoise(&self.potential, call, batch)
    }

    fn draw(&self, call: &mut Call, guide: &Guide, count: usize, key: u64) -> Result<Draws> {
        super::draw::draw(&self.potential, call, guide, count, key)
    }

    fn walk(&self, call: &mut Call, walk: &Walk, particles: &mut Particles) -> Result<Vec<Tally>> {
        super::walk::walk(&self.potential, call, walk, particles)
    }

    fn operations(&self) -> Option<f64> {
        match &self.potential {
            Potential::Compiled(compiled) => Some(compiled.tape.cost()),
            Potential::Host(_) => None,
        }
    }
}
