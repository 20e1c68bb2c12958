//! The GPU back end: WGSL kernels in single precision, on Vulkan, Metal or Direct3D 12.

mod adapter;
mod ascent;
mod batch;
mod cost;
mod denoise;
mod dependence;
mod device;
mod draw;
mod evaluate;
mod fit;
mod flight;
mod guide;
mod island;
mod kernels;
mod layout;
mod moves;
mod packer;
mod pairs;
mod parking;
mod plan;
mod potential;
mod shader;
#[cfg(test)]
mod tests;
mod traffic;
mod walk;

pub(crate) use adapter::wanted as wanted_adapters;
pub use adapter::{AdapterKind, AdapterSummary, adapters};
pub use device::Gpu;
pub(crate) use kernels::GpuKernels;
/// The version of `wgpu` whose device [`Gpu::from_device`] takes.
pub use wgpu;

/// The points at which this program fills a GPU.
pub(crate) fn width(program: &crate::formula::program::Program) -> usize {
    plan::Plan::new(program, plan::Cuts::USUAL).width()
}
