//! The GPU back end: WGSL kernels in single precision, on Vulkan, Metal or Direct3D 12.

mod adapter;
mod batch;
mod cost;
mod denoise;
mod dependence;
mod device;
mod draw;
mod evaluate;
mod flight;
mod guide;
mod kernels;
mod layout;
mod moves;
mod packer;
mod pairs;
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
