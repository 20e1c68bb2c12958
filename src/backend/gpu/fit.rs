//! The host's side of `fit.wgsl`.

use nalgebra::{DMatrix, DVector};

use super::batch::{Batch, Sent, View};
use super::cost::MAX_PASSES;
use super::evaluate::Evaluator;
use super::guide::{DeviceGuide, GuideArgs, GuideKernels};
use super::layout::{Arena, Table, shared_struct, single};
use super::packer::Packer;
use super::traffic::WIDE;
use crate::api::error::Result;
use crate::backend::kernels::{Call, Fitting};
use crate::numeric::triangle::{pack_matrix, row_start, unpack};
use crate::proposal::cloud::Cloud;
use crate::proposal::component::normalise;
use crate::proposal::moments::Moments;
use crate::proposal::{Component, Guide, Mixture};

/// The fewest and the most points that one invocation sums. Short strands fill the device, and long ones
/// save memory.
const STRAND: (usize, usize) = (8, 64);
/// For a block: its second moments by column, the first moments of its rows, and the two masses.
pub const BLOCK_SUMS: usize = 16 + 4 + 2;
/// Each block whitens its points again, so the work grows as the cube of the dimension. Past this the host sums.
pub const MOST_FITTED_DIMENSIONS: usize = 64;
/// So many that the terms are a Gaussian's.
const GAUSSIAN_FREEDOM: f64 = 1e9;

shared_struct! {
    pub struct FitArgs {
        pub owners: Table,
        pub weights: Table,
        /// [`BLOCK_SUMS`] rows for each block of each component: with a column for each strand, and in all.
        pub strands: Table,
        pub sums: Table,
        /// The points in a strand.
        pub strand: u32,
    }
}

pub fn assess(
    evaluator: &Evaluator,
    kernels: &GuideKernels,
    call: &Call,
    guide: &Guide,
    points: &[f64],
) -> Result<Vec<(f64, usize)>> {
    let guide = DeviceGuide::new(evaluator, kernels, guide, Packer::default())?;
    let lay_out = |arena: &mut Arena, rows| {
        let cohort = guide.cohort(arena, rows, false);
        arena.results.push(cohort.log_mixture);
        let fit = FitArgs { owners: arena.result(rows, 1), ..FitArgs::default() };
        GuideArgs { fit, ..guide.args(arena, cohort) }
    };
    let (count, mut answers) = (points.len() / evaluator.dimension, Vec::new());
    let outputs = guide.job(call.halt).run(count, count, lay_out, |batch, args, rows| {
        batch.upload(args.proposed.points, points, rows.start);
        guide.record_assessment(batch, args)?;
        guide.record(batch, "find_owner", args, 0)
    })?;
    for (args, output) in outputs {
        let [logs, owners] =
            [args.proposed.log_mixture, args.fit.owners].map(|own| output.table(own));
        answers
            .extend((0..output.rows.len()).map(|row| (logs.value(row), owners.word(row) as usize)));
    }
    Ok(answers)
}

pub fn moments(
    evaluator: &Evaluator,
    kernels: &GuideKernels,
    call: &Call,
    fits: &[Fitting],
) -> Result<Vec<Vec<Moments>>> {
    let mut sent = Vec::new();
    for (fit, &(cloud, components)) in fits.iter().enumerate() {
        let (periodic, mut components) = (cloud.periodic.clone(), components.to_vec());
        normalise(&mut components, 1.0);
        let mixture = Mixture { freedom: GAUSSIAN_FREEDOM, components, periodic };
        let guide = DeviceGuide::new(evaluator, kernels, &mixture.into(), Packer::default())?;
        sent.extend(send(&guide, call, cloud)?.into_iter().map(|(args, own)| ((fit, args), own)));
    }
    let mut parts = vec![Vec::new(); fits.len()];
    for ((fit, args), output) in evaluator.job(call.halt).read_back(sent)? {
        let (sums, components) = (output.table(args.fit.sums), fits[fit].1);
        let each = args.fit.sums.rows / components.len();
        let own = |(at, component)| unwhiten(component, sums, at * each);
        parts[fit].push(components.iter().enumerate().map(own).collect());
    }
    Ok(parts.into_iter().map(Moments::add_up).collect())
}

/// The job's rows are strands.
fn send(guide: &DeviceGuide, call: &Call, cloud: &Cloud) -> Result<Vec<(GuideArgs, Sent)>> {
    let (blocks, components) = (row_start(cloud.periodic.len().div_ceil(4)), guide.components());
    let strand = (cloud.len() * blocks * components / WIDE as usize).clamp(STRAND.0, STRAND.1);
    let lay_out = |arena: &mut Arena, strands| {
        let (rows, sums) = (strands * strand, components * blocks * BLOCK_SUMS);
        let fit = FitArgs {
            weights: arena.table(rows, 1),
            strands: arena.table(sums, strands),
            sums: arena.result(sums, 1),
            strand: strand as u32,
            ..FitArgs::default()
        };
        let cohort = guide.cohort(arena, rows, false);
        GuideArgs { fit, ..guide.args(arena, cohort) }
    };
    let (strands, last) = (cloud.len().div_ceil(strand), cloud.len() - 1);
    let record = |batch: &mut Batch, args: &GuideArgs, strands: std::ops::Range<usize>| {
        let (first, weights) = (strands.start * strand, cloud.weights.as_flattened());
        batch.fill(args.proposed.points, |row, axis| {
            single(cloud.coordinate(last.min(first + row), axis))
        });
        batch.fill(args.fit.weights, |row, _| weights.get(first + row).copied().map_or(0, single));
        guide.record_terms(batch, args)?;
        guide.record(batch, "apportion", args, 0)?;
        // A point has shares in a few components.
        let each = 12 + 4 * guide.product_operations() / components.min(blocks) as u64;
        let [sum, join] = ["sum_strand", "join_sums"].map(|entry| guide.kernels.entry(entry));
        batch.for_rows(
            &sum,
            args,
            strands.len() * blocks,
            components as u32,
            strand as u64 * each,
        )?;
        batch.for_rows(&join, args, args.fit.sums.rows, 1, 10 * strands.len() as u64)
    };
    guide.job(call.halt).send(strands, MAX_PASSES as usize, lay_out, record)
}

/// From the component's sums, which start at this row.
fn unwhiten(component: &Component, sums: View, start: usize) -> Moments {
    let dimension = component.mean.len();
    let sum = |down: usize, across: usize, at: usize| {
        sums.value(start + (row_start(down / 4) + across / 4) * BLOCK_SUMS + at)
    };
    let second = |i: usize, j: usize| sum(i, j, 4 * (j % 4) + i % 4);
    let second = DMatrix::from_fn(dimension, dimension, |i, j| second(i.max(j), i.min(j)));
    let first = DVector::from_fn(dimension, |i, _| sum(i, 0, 16 + i % 4));
    let factor = unpack(dimension, &component.factor);
    Moments {
        // As the device has it.
        origin: component.mean.iter().map(|&mean| f64::from(mean as f32)).collect(),
        mass: sum(0, 0, 20),
        squared_mass: sum(0, 0, 21),
        first: (&factor * first).data.into(),
        second: pack_matrix(&(&factor * second * factor.transpose())),
    }
}
