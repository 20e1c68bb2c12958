//! The host's side of `denoise.wgsl`.

use super::batch::{Batch, Extent, Output};
use super::cost::{Cost, MAX_PASSES};
use super::evaluate::{Evaluation, Evaluator, POTENTIAL_SUPPORT};
use super::layout::{Arena, Table, shared_struct};
use super::shader::{self, Kernel, wgsl};
use crate::api::error::Result;
use crate::backend::kernels::{Call, Denoised, ProposalBatch};

/// The most arithmetic for one invocation, which a GPU runs no faster than a slow CPU would.
const MAX_OPERATIONS: u64 = 1 << 20;

/// The most proposals that an invocation adds up in f32 before they join the totals.
const MAX_ROUNDS: u64 = 1024;

/// The most coordinates that an invocation holds; a multiple of four. Each takes five registers.
const MAX_HELD: usize = 12;

/// A ceiling farther out than any long sum is no bound on the values, and would swamp them.
const FARTHEST_ORIGIN: f64 = 1e9;

shared_struct! {
    pub struct Proposals {
        pub settings: Table,
        pub centres: Table,
        pub spread: Table,
        pub keys: Table,
        /// The proposals in hand and their log densities, unless the kernel is fused.
        pub points: Table,
        pub log_density: Table,
        pub accepted: Table,
        pub accepted_sum: Table,
        /// Relative to `highest`.
        pub weight: Table,
        pub weighted_sum: Table,
        /// A copy for each lane.
        pub highest: Table,
        pub witnesses: Table,
        pub trajectories: u32,
        /// The range of each trajectory's proposals that is in hand.
        pub first_proposal: u32,
        pub proposals: u32,
        /// What `ceiling` and `highest` are measured from.
        pub origin: f32,
        pub ceiling: f32,
    }
}

pub struct Denoiser {
    pub propose: Kernel,
    pub denoise: Kernel,
    pub witness: Kernel,
    fused: bool,
    /// Of one proposal in `denoise`.
    cost: Cost,
}

impl Denoiser {
    pub fn new(evaluator: &Evaluator) -> Self {
        let Evaluator { gpu, dimension, whole, .. } = evaluator;
        let held = MAX_HELD.min(*dimension);
        let whole = whole.as_ref().filter(|_| held == *dimension);
        let mut cost = Cost { passes: 4 + 2 * held as u64, operations: proposal_operations(held) };
        let mut potential = "fn potential(lane: u32, repeat: u32) -> Pair { return Pair(); }";
        if let Some((text, own)) = whole {
            potential = text;
            cost = cost.plus(*own);
        }
        let fused = whole.is_some();
        let switch = format!("const FUSED = {fused};\nconst HELD = {held}u;\n");
        let reduce =
            if gpu.profile.subgroups { wgsl!("reduce_subgroup") } else { wgsl!("reduce_tree") };
        let parts = [POTENTIAL_SUPPORT, reduce, wgsl!("random", "denoise"), &switch, potential];
        let source = shader::source::<Proposals>(gpu, *dimension, &parts);
        let [propose, denoise, witness] =
            ["propose", "denoise", "witness"].map(|entry| Kernel::new(&source, entry));
        Self { propose, denoise, witness, fused, cost }
    }

    /// How many of a trajectory's proposals one dispatch of `denoise` takes.
    fn range_length(&self, evaluator: &Evaluator, proposals: u32) -> u32 {
        let profile = evaluator.gpu.profile;
        let rounds = (MAX_PASSES / self.cost.passes).min(MAX_OPERATIONS / self.cost.operations);
        let mut most = rounds.clamp(1, MAX_ROUNDS) as u32 * profile.workgroup;
        if !self.fused {
            most = most.min((profile.batch_words / 2 / evaluator.words_per_point()).max(1) as u32);
        }
        // Ranges of equal length leave no dispatch nearly empty.
        proposals.div_ceil(proposals.div_ceil(most).max(1)).max(1)
    }

    pub fn run(
        &self,
        evaluator: &Evaluator,
        call: &mut Call,
        proposals: &ProposalBatch,
    ) -> Result<Denoised> {
        let (count, dimension) = (proposals.keys.len(), evaluator.dimension);
        let length = self.range_length(evaluator, proposals.proposals);
        let ceiling = evaluator.to_device(proposals.ceiling);
        let is_near = evaluator.has_pairs() && ceiling.abs() < FARTHEST_ORIGIN;
        let origin = if is_near { ceiling as f32 } else { 0.0 };
        let lay_out = |arena: &mut Arena, rows: usize| {
            let staged = if self.fused { 0 } else { rows * length as usize };
            let (points, log_density) = (arena.table(staged, dimension), arena.table(staged, 2));
            let evaluation = evaluator.lay_out(arena, points, log_density);
            let args = Proposals {
                settings: evaluation.settings,
                centres: arena.table(rows, dimension),
                spread: arena.table(1, dimension),
                keys: arena.table(rows, 2),
                points,
                log_density,
                accepted: arena.result(rows, 1),
                accepted_sum: arena.result(rows, dimension),
                weight: arena.result(rows, 1),
                weighted_sum: arena.result(rows, dimension),
                highest: arena.result(rows, dimension.div_ceil(MAX_HELD)),
                witnesses: arena.result(2, dimension),
                trajectories: rows as u32,
                first_proposal: 0,
                proposals: length,
                origin,
                ceiling: (ceiling - f64::from(origin)) as f32,
            };
            (args, evaluation)
        };
        // Each proposal of a batch has a serial number of 32 bits.
        let most = (u32::MAX / proposals.proposals.max(1)) as usize;
        let outputs =
            evaluator.job(call.halt).run(count, most, lay_out, |batch, tables, rows| {
                let (args, evaluation) = *tables;
                let keys = &proposals.keys[rows.clone()];
                batch.upload(args.settings, call.settings, 0);
                batch.upload(args.centres, proposals.centres, rows.start);
                batch.upload(args.spread, proposals.spread, 0);
                batch.fill(args.keys, |row, half| (keys[row] >> (32 * half)) as u32);
                // With no proposals, one empty range still sets `highest`.
                for first_proposal in (0..proposals.proposals.max(1)).step_by(length as usize) {
                    let proposals = length.min(proposals.proposals - first_proposal);
                    let args = Proposals { first_proposal, proposals, ..args };
                    self.record_range(evaluator, batch, args, evaluation)?;
                }
                batch.for_rows(&self.witness, &args, 2, 1, proposal_operations(dimension))
            })?;

        let mut denoised = Denoised {
            accepted: Vec::with_capacity(count),
            accepted_mean: Vec::with_capacity(count * dimension),
            weighted_mean: Vec::with_capacity(count * dimension),
            highest: Vec::with_capacity(count),
        };
        for ((args, _), output) in outputs {
            read_means(&output, &args, &mut denoised);
            let highest = output.table(args.highest);
            let on_host = |row| evaluator.to_host(highest.value(row)) + f64::from(origin);
            denoised.highest.extend((0..output.rows.len()).map(on_host));
            call.anomalies.absorb(output.witnessed(args.witnesses));
        }
        Ok(denoised)
    }

    fn record_range(
        &self,
        evaluator: &Evaluator,
        batch: &mut Batch,
        args: Proposals,
        evaluation: Evaluation,
    ) -> Result<()> {
        let rows = args.trajectories * args.proposals;
        if !self.fused {
            let operations = proposal_operations(evaluator.dimension);
            batch.for_rows(&self.propose, &args, rows as usize, 1, operations)?;
            let first_serial = args.first_proposal * args.trajectories;
            evaluator.record(batch, Evaluation { rows, first_serial, ..evaluation })?;
        }
        let rounds = args.proposals.div_ceil(evaluator.gpu.profile.workgroup);
        let reduction = 60 * (evaluator.dimension.min(MAX_HELD) as u64 + 2);
        let lanes = args.highest.columns as u32;
        let extent = Extent {
            groups: args.trajectories as usize,
            lanes,
            operations: u64::from(rounds) * self.cost.operations + reduction,
            work: u64::from(rows) * u64::from(lanes),
        };
        batch.launch(&self.denoise, &args, extent)
    }
}

/// The arithmetic of making and tallying one proposal.
fn proposal_operations(coordinates: usize) -> u64 {
    160 + 50 * coordinates as u64
}

fn read_means(output: &Output, args: &Proposals, denoised: &mut Denoised) {
    let [accepted, accepted_sum, weight, weighted_sum] =
        [args.accepted, args.accepted_sum, args.weight, args.weighted_sum]
            .map(|table| output.table(table));
    let mean = |total: f64| move |sum: f64| if total > 0.0 { sum / total } else { 0.0 };
    for row in 0..output.rows.len() {
        denoised.accepted.push(accepted.word(row));
        denoised.accepted_mean.extend(accepted_sum.row(row).map(mean(accepted.word(row).into())));
        denoised.weighted_mean.extend(weighted_sum.row(row).map(mean(weight.value(row))));
    }
}
