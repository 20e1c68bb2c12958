//! A program on the device, and the kernels that evaluate it at given points.

use super::batch::{Batch, Job, Output};
use super::cost::Cost;
use super::device::{Gpu, Halt};
use super::layout::{Arena, Table, shared_struct, single};
use super::plan::{Cuts, Plan, Step};
use super::shader::{self, Kernel, wgsl};
use super::{pairs, potential};
use crate::api::error::{Error, Result};
use crate::backend::kernels::{Call, Columns, Gradients};
use crate::formula::program::Program;

/// How the kernels hold a log density of -inf.
pub const NOTHING: f64 = f32::MIN as f64;

/// The files that a generated `potential` calls into, beyond those that every shader has.
pub const POTENTIAL_SUPPORT: &str = wgsl!("special", "potential");

shared_struct! {
    pub struct Evaluation {
        pub settings: Table,
        pub points: Table,
        pub workspace: Table,
        /// Pairs of f32.
        pub log_density: Table,
        /// The tables' rows that are in use.
        pub rows: u32,
        /// The serial number under which an anomaly in the first row is noted.
        pub first_serial: u32,
        /// The passes of the host's loops so far.
        pub repeat: u32,
    }
}

pub struct Evaluator {
    pub gpu: Gpu,
    pub dimension: usize,
    /// The text and cost of `potential`, when it is one stage that needs no workspace.
    pub whole: Option<(String, Cost)>,
    /// For each stage of the plan.
    pub kernels: Vec<Kernel>,
    pub plan: Plan,
    settings: usize,
    offset: f64,
    data: wgpu::Buffer,
}

impl Evaluator {
    pub fn new(gpu: &Gpu, program: &Program, cuts: Cuts) -> Result<Self> {
        let Program { dimension, settings, offset, .. } = *program;
        let data = gpu.constants(&potential::data_words(program))?;
        let plan = Plan::new(program, cuts);
        if plan.is_beyond_the_host() {
            let reason = "one pass of a loop or a branch of this formula is too long for a GPU";
            return Err(Error::Device(reason.into()));
        }
        let kernels = (plan.stages.iter())
            .map(|stage| {
                let last = format!("const LAST_STAGE = {};\n", stage.result.is_some());
                let potential = potential::wgsl(program, &plan, stage);
                let parts = [POTENTIAL_SUPPORT, wgsl!("evaluate"), &last, &potential];
                Kernel::new(&shader::source::<Evaluation>(gpu, dimension, &parts), "evaluate")
            })
            .collect();
        let whole = match &plan.stages[..] {
            [stage] if plan.columns == 0 => {
                Some((potential::wgsl(program, &plan, stage), Cost::of(&stage.body)))
            }
            _ => None,
        };
        Ok(Self { gpu: gpu.clone(), dimension, whole, kernels, plan, settings, offset, data })
    }

    /// A job whose kernels read no guide.
    pub fn job<'a>(&'a self, halt: Halt<'a>) -> Job<'a> {
        Job { gpu: &self.gpu, halt, program_data: &self.data, guide_data: &self.data }
    }

    /// The log density that the kernels' `value` stands for.
    pub fn to_host(&self, value: f64) -> f64 {
        if value == NOTHING { f64::NEG_INFINITY } else { value + self.offset }
    }

    /// The finite number that stands for `log_density` in the kernels.
    pub fn to_device(&self, log_density: f64) -> f64 {
        (log_density - self.offset).clamp(NOTHING, -NOTHING)
    }

    /// The same as the words of a pair.
    pub fn to_pair(&self, log_density: f64) -> [u32; 2] {
        pairs::split(self.to_device(log_density)).map(f32::to_bits)
    }

    /// Whether its log densities have more digits than one f32 holds.
    pub fn has_pairs(&self) -> bool {
        !self.plan.paired.is_empty()
    }

    /// The state that one point takes: itself, its workspace and its log density.
    pub fn words_per_point(&self) -> usize {
        self.dimension + self.plan.columns + 2
    }

    /// Allots what is needed to evaluate `points` into `log_density`.
    pub fn lay_out(&self, arena: &mut Arena, points: Table, log_density: Table) -> Evaluation {
        Evaluation {
            settings: arena.table(1, self.settings),
            workspace: arena.table(points.rows, self.plan.columns),
            points,
            log_density,
            rows: points.rows as u32,
            ..Evaluation::default()
        }
    }

    /// Queues every stage. The settings must have been uploaded.
    pub fn record(&self, batch: &mut Batch, args: Evaluation) -> Result<()> {
        self.record_steps(batch, &self.plan.steps, args)
    }

    fn record_steps(&self, batch: &mut Batch, steps: &[Step], args: Evaluation) -> Result<()> {
        steps.iter().try_for_each(|step| match step {
            &Step::Stage(index) => {
                let stage = &self.plan.stages[index];
                let operations = Cost::of(&stage.body).operations + 40;
                batch.for_rows(
                    &self.kernels[index],
                    &args,
                    args.rows as usize,
                    stage.lanes(),
                    operations,
                )
            }
            Step::Repeat(length, steps) => (0..*length).try_for_each(|pass| {
                let repeat = args.repeat * length + pass;
                self.record_steps(batch, steps, Evaluation { repeat, ..args })
            }),
        })
    }

    /// The log density at `count` points, given each one's coordinate along each axis; and the first `columns`
    /// of each one's workspace.
    fn run(
        &self,
        call: &mut Call,
        count: usize,
        coordinate: impl Fn(usize, usize) -> f64,
        columns: usize,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let dimension = self.dimension;
        let lay_out = |arena: &mut Arena, rows| {
            let (points, log_density) = (arena.table(rows, dimension), arena.result(rows, 2));
            let args = self.lay_out(arena, points, log_density);
            arena.results.push(args.workspace.leading(columns));
            args
        };
        let outputs = self.job(call.halt).run(count, count, lay_out, |batch, args, rows| {
            batch.upload(args.settings, call.settings, 0);
            batch.fill(args.points, |row, axis| single(coordinate(rows.start + row, axis)));
            self.record(batch, *args)
        })?;
        let mut log_density = Vec::with_capacity(count);
        let mut workspace = Vec::with_capacity(count * columns);
        for (args, output) in outputs {
            log_density.extend(self.read(&output, args.log_density));
            workspace.append(&mut output.table(args.workspace.leading(columns)).to_rows());
            let point = |row, _| {
                (0..dimension).map(|axis| coordinate(output.rows.start + row, axis)).collect()
            };
            call.anomalies.absorb(output.anomalies(point));
        }
        Ok((log_density, workspace))
    }

    /// The log densities in a table that has been read back.
    pub fn read(&self, output: &Output, table: Table) -> impl Iterator<Item = f64> {
        let values = output.table(table);
        (0..table.rows)
            .map(move |row| self.to_host(values.value(row) + values.value(table.rows + row)))
    }

    pub fn evaluate(&self, call: &mut Call, points: &[f64]) -> Result<Vec<f64>> {
        Ok(self.run_rows(call, points, 0)?.0)
    }

    pub fn scan(&self, call: &mut Call, points: &Columns) -> Result<Vec<f64>> {
        Ok(self.run(call, points.count, |row, axis| points.coordinate(row, axis), 0)?.0)
    }

    fn run_rows(
        &self,
        call: &mut Call,
        points: &[f64],
        columns: usize,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let dimension = self.dimension;
        self.run(
            call,
            points.len() / dimension,
            |row, axis| points[row * dimension + axis],
            columns,
        )
    }

    /// For a program that computes a gradient.
    pub fn differentiate(&self, call: &mut Call, points: &[f64]) -> Result<Gradients> {
        let (log_density, mut gradient) = self.run_rows(call, points, self.dimension)?;
        for (value, row) in log_density.iter().zip(gradient.chunks_exact_mut(self.dimension)) {
            if !value.is_finite() || !row.iter().all(|slope| slope.is_finite()) {
                row.fill(0.0);
            }
        }
        Ok(Gradients { log_density, gradient })
    }
}
