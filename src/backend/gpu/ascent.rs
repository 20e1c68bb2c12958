//! The host's side of `ascent.wgsl`.

use super::batch::{Batch, Output};
use super::evaluate::{Evaluation, Evaluator};
use super::layout::{Arena, Table, shared_struct, single};
use super::shader::{self, Kernel, wgsl};
use crate::api::error::Result;
use crate::backend::ascent::{Ascent, Climber, DIVE, PATIENCE, STALL, STEP};
use crate::backend::kernels::Call;
use crate::numeric::weights::NEGLIGIBLE;

shared_struct! {
    /// The points that all climbers try at once: each one's first, then each one's second, and so on.
    pub struct Tried {
        pub points: Table,
        pub values: Table,
        /// For each climber.
        pub count: u32,
        pub first_serial: u32,
    }
}

shared_struct! {
    pub struct AscentArgs {
        /// A row of [`Climber::numbers`] for each, with the log density as a pair.
        pub climbers: Table,
        pub notes: Table,
        pub reach: Table,
        pub shares: Table,
        pub witnesses: Table,
        pub best: f32,
        pub stencil: Tried,
        pub line: Tried,
    }
}

/// The evaluations of the stencils, and of the lines.
type Tables = (AscentArgs, [Evaluation; 2]);

/// The entry points, in the order of a step.
pub struct AscentKernels(pub [Kernel; 6]);

impl AscentKernels {
    pub fn new(evaluator: &Evaluator) -> Self {
        let constants = format!(
            "const STEP = {STEP:?}f;\nconst STALL = {STALL:?}f;\nconst PATIENCE = {PATIENCE}f;\n\
             const DIVE = {DIVE:?}f;\nconst NEGLIGIBLE = {NEGLIGIBLE:?}f;\n"
        );
        let parts = [&constants, wgsl!("ascent")];
        let source = shader::source::<AscentArgs>(&evaluator.gpu, evaluator.dimension, &parts);
        let entries = ["surround", "rescale", "bend", "turn_axes", "reach_out", "advance"];
        Self(entries.map(|entry| Kernel::new(&source, entry)))
    }

    pub fn run(
        &self,
        evaluator: &Evaluator,
        call: &mut Call,
        ascent: &Ascent,
        climbers: &mut [Climber],
    ) -> Result<()> {
        let columns = climbers.first().map_or(0, |first| 1 + first.numbers().count());
        let lay_out = |arena: &mut Arena, rows| lay_out(evaluator, ascent, arena, rows, columns);
        // An anomaly's serial number must fit in a word.
        let most = u32::MAX as usize / ascent.evaluations().max(1);
        let job = evaluator.job(call.halt);
        let outputs = job.run(climbers.len(), most, lay_out, |batch, tables, rows| {
            batch.upload(tables.1[0].settings, call.settings, 0);
            batch.upload(tables.0.reach, ascent.reach, 0);
            batch.upload(tables.0.shares, ascent.shares, 0);
            upload(evaluator, batch, tables.0.climbers, &climbers[rows]);
            (0..ascent.steps).try_for_each(|step| self.record(evaluator, batch, tables, step))
        })?;
        for ((args, _), output) in outputs {
            download(evaluator, &output, args.climbers, &mut climbers[output.rows.clone()]);
            call.anomalies.absorb(output.witnessed(args.witnesses));
        }
        Ok(())
    }

    fn record(
        &self,
        evaluator: &Evaluator,
        batch: &mut Batch,
        &(mut args, [around, along]): &Tables,
        step: usize,
    ) -> Result<()> {
        args.stencil.first_serial = step as u32 * (around.rows + along.rows);
        args.line.first_serial = args.stencil.first_serial + around.rows;
        let [surround, rescale, bend, turn_axes, reach_out, advance] = &self.0;
        let dimension = evaluator.dimension as u32;
        // Each takes about so many operations for a coordinate.
        let queue = |batch: &mut Batch, kernel, lanes, each: u32| {
            batch.for_rows(kernel, &args, args.climbers.rows, lanes, (each * dimension + 80).into())
        };
        queue(batch, surround, args.stencil.count, 26)?;
        evaluator
            .record(batch, Evaluation { first_serial: args.stencil.first_serial, ..around })?;
        queue(batch, rescale, dimension, 40)?;
        queue(batch, bend, 1, 130)?;
        queue(batch, turn_axes, dimension, 52)?;
        queue(batch, reach_out, args.line.count, 50)?;
        evaluator.record(batch, Evaluation { first_serial: args.line.first_serial, ..along })?;
        queue(batch, advance, 1, 300)
    }
}

fn lay_out(
    evaluator: &Evaluator,
    ascent: &Ascent,
    arena: &mut Arena,
    rows: usize,
    columns: usize,
) -> Tables {
    let dimension = evaluator.dimension;
    let [(stencil, around), (line, along)] = [2 * dimension, ascent.shares.len()].map(|count| {
        let (points, values) = (arena.table(count * rows, dimension), arena.table(count * rows, 2));
        let tried = Tried { points, values, count: count as u32, first_serial: 0 };
        (tried, evaluator.lay_out(arena, points, values))
    });
    let args = AscentArgs {
        climbers: arena.result(rows, columns),
        notes: arena.table(rows, 2 + 4 * dimension),
        reach: arena.table(1, dimension),
        shares: arena.table(1, ascent.shares.len()),
        witnesses: arena.result(2, dimension),
        best: evaluator.to_device(ascent.best) as f32,
        stencil,
        line,
    };
    (args, [around, Evaluation { settings: around.settings, ..along }])
}

fn upload(evaluator: &Evaluator, batch: &Batch, table: Table, climbers: &[Climber]) {
    let mut words = Vec::with_capacity(table.words().len());
    for climber in climbers {
        let shifted =
            Climber { heaviest: evaluator.to_device(climber.heaviest), ..climber.clone() };
        words.extend(evaluator.to_pair(climber.log_density));
        words.extend(shifted.numbers().skip(1).map(single));
    }
    batch.fill(table, |row, column| words[row * table.columns + column]);
}

fn download(evaluator: &Evaluator, output: &Output, table: Table, climbers: &mut [Climber]) {
    let view = output.table(table);
    for (row, climber) in climbers.iter_mut().enumerate() {
        let mut numbers = view.row(row);
        let log_density = evaluator.to_host(numbers.by_ref().take(2).sum());
        climber.restore(std::iter::once(log_density).chain(numbers));
        climber.heaviest = evaluator.to_host(climber.heaviest);
    }
}
