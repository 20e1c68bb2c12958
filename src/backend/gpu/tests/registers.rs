//! The kernels as Mesa's RADV compiles them for a laptop's AMD chip, which it does with no such chip.

use std::borrow::Cow;
use std::process::Command;

use wgpu::hal::{self, Adapter as _, Device as _};

use super::super::{AdapterKind, shader};
use super::*;
use crate::model::{Model, Space};

/// The Radeon 680M, of the Ryzen 6000 series.
const CHIP: &str = "rembrandt";
/// Half of what a lane may have, so that other waves can run while one waits for memory.
const MOST_REGISTERS: u32 = 128;
/// `ZODMC_MODELS` may list other files, with spaces between them.
const MODELS: &str = "examples/models/k2_24_eccentric.toml examples/models/galaxies.toml \
    examples/models/hd164922.toml tests/suite/many_well32.toml tests/suite/correlated30.toml \
    tests/suite/many_well16_turned.toml tests/suite/narrow_among_wide12.toml";

/// The driver reports only on standard error, so the test runs itself again to read that.
#[test]
#[ignore = "needs Mesa's RADV; scripts/check-drivers runs it"]
fn no_kernel_spills_or_takes_half_of_the_registers() {
    if std::env::var_os("RADV_FORCE_FAMILY").is_some() {
        return compile_all();
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--nocapture", "no_kernel_spills"])
        .envs([("RADV_FORCE_FAMILY", CHIP), ("RADV_DEBUG", "shaderstats,nocache")])
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{report}");
    let measure = |part: &str| {
        let count = |label: &str| -> u32 {
            let line = part.lines().find_map(|line| line.strip_prefix(label));
            line.unwrap_or_else(|| panic!("no {label} in {part}")).trim().parse().unwrap()
        };
        let spilled = count("Spilled VGPRs:") + count("Scratch size:");
        (count("VGPRs:"), spilled, part.lines().next().unwrap().to_owned())
    };
    let mut kernels = Vec::from_iter(report.split("KERNEL ").skip(1).map(measure));
    kernels.sort();
    println!("{} kernels; the largest is {:?}", kernels.len(), kernels.last().unwrap());
    kernels.retain(|(registers, spilled, _)| *registers > MOST_REGISTERS || *spilled > 0);
    assert_eq!(kernels, []);
}

fn compile_all() {
    let gpu = Gpu::open(true).unwrap().posing_as(AdapterKind::Integrated);
    let mut sources = Vec::new();
    for path in std::env::var("ZODMC_MODELS").unwrap_or(MODELS.into()).split_whitespace() {
        let model = Model::open(path).unwrap();
        let program = model.program(Space::Torus, false).unwrap();
        let gradient = Box::new(move || model.program(Space::Torus, true));
        let kernels = GpuKernels::new(&gpu, &program, gradient).unwrap();
        let mut add = |name: &str, source| sources.push((format!("{path}, {name}"), source));
        let slopes = kernels.gradient(false).unwrap();
        kernels.evaluator.kernels.iter().for_each(|own| add("value", own.source.clone()));
        slopes.kernels.iter().for_each(|own| add("gradient", own.source.clone()));
        add("paper", kernels.denoiser.denoise.source.clone());
        add("ascent", kernels.climbing.0[0].source.clone());
        add("island", kernels.islands.0[0].source.clone());
        add("guide", kernels.guided.source.clone());
    }
    let is_radv = |(summary, _): &(adapter::AdapterSummary, _)| summary.name.contains("RADV");
    let (_, chip) = adapter::ranked().into_iter().find(is_radv).expect("RADV is not installed");
    // SAFETY: the objects are made as wgpu makes them, never used, and outlived by what they came from.
    // wgpu itself will not open a device that can run nothing.
    unsafe {
        let chip = chip.as_hal::<hal::api::Vulkan>().unwrap();
        let features = wgpu::Features::SUBGROUP;
        let opened = chip.open(features, &Default::default(), &Default::default()).unwrap();
        let device = &std::mem::ManuallyDrop::new(opened).device;
        let (label, flags, entries) =
            (None, hal::BindGroupLayoutFlags::empty(), shader::bindings());
        let group = hal::BindGroupLayoutDescriptor { label, flags, entries: &entries };
        let group = device.create_bind_group_layout(&group).unwrap();
        let layout = &device
            .create_pipeline_layout(&hal::PipelineLayoutDescriptor {
                label,
                flags: hal::PipelineLayoutFlags::empty(),
                bind_group_layouts: &[Some(&group)],
                immediate_size: 0,
            })
            .unwrap();
        for (name, source) in sources {
            let (parsed, info) = validated(&source);
            let entries = Vec::from_iter(parsed.entry_points.iter().map(|own| own.name.clone()));
            let input = hal::NagaShader { module: Cow::Owned(parsed), info, debug_source: None };
            let checks = hal::ShaderModuleDescriptor { label, runtime_checks: shader::checks() };
            let module =
                &device.create_shader_module(&checks, hal::ShaderInput::Naga(input)).unwrap();
            for entry_point in &entries {
                eprintln!("KERNEL {name}, {entry_point}");
                let stage = hal::ProgrammableStage {
                    module,
                    entry_point,
                    constants: &Default::default(),
                    zero_initialize_workgroup_memory: false,
                };
                let pipeline = hal::ComputePipelineDescriptor { label, layout, stage, cache: None };
                device.create_compute_pipeline(&pipeline).unwrap();
            }
        }
    }
}
