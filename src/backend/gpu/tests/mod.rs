//! What only the GPU back end does. What it shares with the CPU's is tested in `conformance`.

mod digits;
mod failures;
#[cfg(target_os = "linux")]
mod registers;
mod shaders;
mod sizes;
mod stages;

use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

use super::{Gpu, GpuKernels, adapter};
use crate::backend::conformance::builder::index;
use crate::backend::conformance::variant::{call, no_gradient};
use crate::backend::kernels::{Call, Denoised, Draws, Kernels, ProposalBatch, Reference};
use crate::backend::walk::{Base, Move, Particles, Step, Tally, Walk};
use crate::formula::builder::Builder;
use crate::formula::program::{Binary, Expression, Fold, Operand, Program};
use crate::proposal::Guide;

/// A device of the test's own, with default limits and no features, whose traffic is its alone.
fn plain_gpu() -> Gpu {
    let (_, adapter) = adapter::ranked().into_iter().next().expect("no adapter");
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default())).unwrap();
    Gpu::from_device(device, queue)
}

fn validated(source: &str) -> (naga::Module, ModuleInfo) {
    let module = naga::front::wgsl::parse_str(source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::SUBGROUP);
    validator.subgroup_stages(naga::valid::ShaderStages::COMPUTE);
    validator.subgroup_operations(naga::valid::SubgroupOperationSet::all());
    let info = validator.validate(&module).unwrap();
    (module, info)
}

/// The log density -|x|²/2.
fn bowl(dimension: usize) -> Program {
    let mut builder = Builder::new(dimension, 0);
    let [squares] = builder.repeat(dimension as u32, [Fold::Sum], |builder, i| {
        let x = builder.assign(Expression::Input(index(0, &[(i, 1)])));
        [builder.binary(Binary::Multiply, x, x)]
    });
    let result = builder.binary(Binary::Multiply, squares, Operand::Constant(-0.5));
    builder.finish(result)
}

fn compile(gpu: &Gpu, program: &Program) -> GpuKernels {
    GpuKernels::new(gpu, program, no_gradient()).unwrap()
}

/// Denoises `count` trajectories with centres in [0, 1) and unit spread, under a ceiling of zero.
fn denoise(
    kernels: &GpuKernels,
    call: &mut Call,
    count: usize,
    proposals: u32,
) -> crate::Result<Denoised> {
    let dimension = kernels.evaluator.dimension;
    let centres: Vec<f64> = (0..count * dimension).map(|i| (i % 8) as f64 / 8.0).collect();
    let (spread, keys) = (vec![1.0; dimension], (0..count as u64).collect::<Vec<_>>());
    let batch =
        ProposalBatch { centres: &centres, spread: &spread, keys: &keys, proposals, ceiling: 0.0 };
    kernels.denoise(call, &batch)
}

/// Draws from the guide, and anneals the draws from a standard normal through `moves`.
fn draw_and_walk(
    kernels: &GpuKernels,
    walking: &mut Call,
    guide: &Guide,
    count: usize,
    moves: &[Move],
) -> crate::Result<(Particles, Vec<Tally>)> {
    let dimension = guide.mixture.dimension();
    let Draws { points, log_density, .. } = kernels.draw(&mut call(), guide, count, 1)?;
    let mut particles =
        Particles { points, log_density, log_base: Vec::new(), log_weight: vec![0.0; count] };
    let step = |(kind, number): (&Move, u32)| Step {
        beta: f64::from(number) / moves.len() as f64,
        kind: kind.clone(),
    };
    let walk = Walk {
        guide,
        reference: &Reference { centre: vec![0.0; dimension], scale: vec![1.0; dimension] },
        base: Base::Reference,
        differences: &vec![0.01; dimension],
        metric: &Vec::from_iter(
            (0..dimension).flat_map(|row| (0..=row).map(move |column| f64::from(row == column))),
        ),
        scales: &vec![1.0; dimension],
        beta: 0.0,
        steps: &Vec::from_iter(moves.iter().zip(1..).map(step)),
        key: 2,
    };
    let tallies = kernels.walk(walking, &walk, &mut particles)?;
    Ok((particles, tallies))
}

#[track_caller]
fn assert_all_close(got: &[f64], want: &[f64], tolerance: f64) {
    assert_eq!(got.len(), want.len());
    for (got, want) in got.iter().zip(want) {
        let close = (got - want).abs() <= tolerance * (1.0 + want.abs());
        assert!(got == want || close, "{got}, not {want}");
    }
}
