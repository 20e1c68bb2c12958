//! Sampling on a `wgpu::Device` that the application has opened for its own work.

use anyhow::Result;
use zodmc::gpu::{Gpu, wgpu};
use zodmc::{Compute, Model, Options, Sampler, output};

fn main() -> Result<()> {
    let instance = wgpu::Instance::default();
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))?;
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;

    // Both are handles, so the application keeps its own.
    let gpu = Gpu::from_device(device.clone(), queue.clone());
    let sampler = Sampler::on_gpu(Model::builtin("mixture")?, &Compute::default(), gpu)?;
    println!("{}", output::summary(&sampler.sample(&Options::default())?));
    Ok(())
}
