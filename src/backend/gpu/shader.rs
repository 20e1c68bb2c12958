//! Shader sources put together from their files, and pipelines compiled when first needed.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use super::device::Gpu;
use super::layout::{Grid, Shared, Status};
use crate::api::error::Result;

/// The text of files in `shaders/`, joined.
macro_rules! wgsl {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $name, ".wgsl"))),+)
    };
}
pub(super) use wgsl;

/// The buffers of `launch.wgsl`, in the order of their bindings.
const BINDINGS: [wgpu::BufferBindingType; 5] = [
    wgpu::BufferBindingType::Uniform,
    wgpu::BufferBindingType::Storage { read_only: false },
    wgpu::BufferBindingType::Storage { read_only: false },
    wgpu::BufferBindingType::Storage { read_only: true },
    wgpu::BufferBindingType::Storage { read_only: true },
];

/// A whole shader: what all kernels share, with `A` as their arguments, and then `parts`.
pub fn source<A: Shared>(gpu: &Gpu, dimension: usize, parts: &[&str]) -> Arc<str> {
    let mut source = String::from(Status::WGSL);
    Grid::declare(&mut source);
    A::declare(&mut source);
    let _ = writeln!(source, "alias Args = {};", A::NAME);
    let _ = writeln!(source, "const DIMENSION = {dimension}u;");
    let _ = writeln!(source, "const WORKGROUP = {}u;", gpu.profile.workgroup);
    source.push_str(wgsl!("launch", "ieee", "exponential", "trigonometry", "fold", "pair"));
    source.extend(parts.iter().copied());
    source.into()
}

/// The one layout that serves every kernel, so that a batch needs one bind group.
pub fn bind_group_layout(gpu: &Gpu) -> wgpu::BindGroupLayout {
    let descriptor = wgpu::BindGroupLayoutDescriptor { label: None, entries: &bindings() };
    gpu.device.create_bind_group_layout(&descriptor)
}

pub fn bindings() -> Vec<wgpu::BindGroupLayoutEntry> {
    let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty: wgpu::BindingType::Buffer {
            ty,
            has_dynamic_offset: binding == 0,
            min_binding_size: None,
        },
        count: None,
    };
    (0..).zip(BINDINGS).map(entry).collect()
}

/// The counter that wgpu adds to every loop keeps drivers from unrolling short ones.
pub fn checks() -> wgpu::ShaderRuntimeChecks {
    wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() }
}

/// The pipelines of some tens of models, which bounds what a long-lived device holds on to.
const MOST_KEPT: usize = 256;

/// Locked while its pipeline is compiled, so that no other thread repeats the work.
type Slot = Arc<Mutex<Option<wgpu::ComputePipeline>>>;

/// A device's pipelines by source and entry point. Models that differ only in data share them.
#[derive(Default)]
pub struct Pipelines(Mutex<HashMap<(Arc<str>, &'static str), Slot>>);

impl Pipelines {
    fn slot(&self, kernel: &Kernel) -> Slot {
        let mut slots = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if slots.len() >= MOST_KEPT {
            slots.clear();
        }
        slots.entry((kernel.source.clone(), kernel.entry)).or_default().clone()
    }
}

/// An entry point of a shader.
pub struct Kernel {
    pub source: Arc<str>,
    pub entry: &'static str,
    pipeline: OnceLock<wgpu::ComputePipeline>,
}

impl Kernel {
    pub fn new(source: &Arc<str>, entry: &'static str) -> Self {
        Self { source: source.clone(), entry, pipeline: OnceLock::new() }
    }

    pub fn pipeline(
        &self,
        gpu: &Gpu,
        layout: &wgpu::BindGroupLayout,
    ) -> Result<&wgpu::ComputePipeline> {
        if let Some(pipeline) = self.pipeline.get() {
            return Ok(pipeline);
        }
        let slot = gpu.pipelines.slot(self);
        let mut kept = slot.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pipeline) = &*kept {
            return Ok(self.pipeline.get_or_init(|| pipeline.clone()));
        }
        let start = Instant::now();
        let pipeline = gpu.guarded(|| Ok(self.compile(&gpu.device, layout)))?;
        gpu.count(|traffic| {
            traffic.pipelines += 1;
            traffic.compiling_seconds += start.elapsed().as_secs_f64();
        });
        *kept = Some(pipeline.clone());
        Ok(self.pipeline.get_or_init(|| pipeline))
    }

    fn compile(
        &self,
        device: &wgpu::Device,
        layout: &wgpu::BindGroupLayout,
    ) -> wgpu::ComputePipeline {
        let label = Some(self.entry);
        let source = wgpu::ShaderSource::Wgsl((*self.source).into());
        // SAFETY: every loop in the shaders, written or generated, counts up or down to a bound.
        let module = unsafe {
            device.create_shader_module_trusted(
                wgpu::ShaderModuleDescriptor { label, source },
                checks(),
            )
        };
        let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label,
            bind_group_layouts: &[Some(layout)],
            immediate_size: 0,
        });
        device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&layout),
            module: &module,
            entry_point: label,
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[],
                // The reductions write their shared memory before they read it.
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        })
    }
}
