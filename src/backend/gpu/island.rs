//! The host's side of `island.wgsl`. An island has a buffer of its own, which outlasts a call. A walk
//! copies its rows out of that and back, a batch at a time.

use rand::RngExt;

use super::batch::{Batch, Output, Sent};
use super::cost::MAX_PASSES;
use super::evaluate::Evaluator;
use super::guide::GuideArgs;
use super::layout::{Arena, Table, shared_struct, single};
use super::shader::{self, Kernel, wgsl};
use super::walk::{Walker, Whereabouts};
use crate::api::error::Result;
use crate::backend::island::{Census, Island, Stint};
use crate::backend::kernels::Call;
use crate::backend::walk::Particles;

/// The neighbouring rows whose weights one invocation adds up.
const STRAND: usize = 64;
/// The columns of a particle after its point: its log density as a pair, the reference's, and its ancestor.
const LOGS: usize = 3;
const EXTRAS: usize = LOGS + 1;

shared_struct! {
    pub struct IslandArgs {
        pub source: Table,
        pub into: Table,
        pub running: Table,
        pub strands: Table,
        /// The highest log ratio, and the sum of the weights under it.
        pub summary: Table,
        pub columns: u32,
        pub stride: u32,
        pub rise: f32,
        /// Of the first pick, in mean weights.
        pub offset: f32,
    }
}

/// The entry points, in the order of a stint.
pub struct IslandKernels(pub [Kernel; 5]);

pub struct Resident {
    buffer: wgpu::Buffer,
    /// The particles are its source, and resampling puts them into the other table.
    args: IslandArgs,
    /// Room for what is shown, before the walk and after it.
    first: Table,
    last: Table,
}

/// A stint that the device has been given.
pub struct Underway<'a> {
    walker: Walker<'a>,
    stint: Stint<'a>,
    resident: Box<Resident>,
    /// Of the walk's batches.
    walks: Vec<GuideArgs>,
    first: Table,
    last: Table,
}

impl Resident {
    /// With the words that they take.
    fn tables(count: usize, dimension: usize) -> (IslandArgs, [Table; 2], usize) {
        let mut arena = Arena::default();
        let [source, into] = [(); 2].map(|()| arena.table(count, dimension + EXTRAS));
        let args = IslandArgs {
            source,
            into,
            running: arena.table(count, 1),
            strands: arena.table(count.div_ceil(STRAND), 3),
            summary: arena.table(1, 2),
            ..IslandArgs::default()
        };
        let shown = [arena.table(count, LOGS), arena.table(count.div_ceil(2), dimension + LOGS)];
        (args, shown, arena.words)
    }

    pub fn has_room(evaluator: &Evaluator, island: &Island) -> bool {
        let count = island.ancestors.len();
        (1..=STRAND * MAX_PASSES as usize / 2).contains(&count)
            && Self::tables(count, evaluator.dimension).2 <= evaluator.gpu.profile.max_words
    }

    fn new(evaluator: &Evaluator, count: usize) -> Result<Self> {
        let (args, [first, last], words) = Self::tables(count, evaluator.dimension);
        let buffer = evaluator.gpu.guarded(|| evaluator.gpu.state(words))?;
        Ok(Self { buffer, args, first, last })
    }
}

impl IslandKernels {
    pub fn new(evaluator: &Evaluator) -> Self {
        let parts = [&format!("const STRAND = {STRAND}u;\n"), wgsl!("island")];
        let source = shader::source::<IslandArgs>(&evaluator.gpu, evaluator.dimension, &parts);
        let entries = ["find_tops", "add_weights", "join_strands", "pick", "show"];
        Self(entries.map(|entry| Kernel::new(&source, entry)))
    }

    /// Sends the resampling, the walk, and the look at its end, and appends their batches to `sent`.
    pub fn send<'a>(
        &self,
        walker: Walker<'a>,
        call: &Call,
        stint: Stint<'a>,
        island: &mut Island,
        sent: &mut Vec<Sent>,
    ) -> Result<Underway<'a>> {
        let (evaluator, count) = (walker.evaluator(), island.ancestors.len());
        let (job, dimension) = (evaluator.job(call.halt), evaluator.dimension);
        let kept = island.resident.take().and_then(|kept| kept.downcast::<Resident>().ok());
        let is_new = kept.is_none();
        let mut resident =
            kept.map_or_else(|| Resident::new(evaluator, count).map(Box::new), Ok)?;
        let Resident { buffer, args, first, last } = &mut *resident;
        let rows = count.div_ceil(stint.stride);
        let first = Table { rows, ..*first };
        sent.push(job.send_on(buffer, vec![args.summary, first], |batch| {
            if is_new {
                upload(&walker, batch, args.source, island);
            }
            if let Some(resampling) = stint.resampling {
                let (rise, offset) = (resampling.rise as f32, stint.generator().random());
                self.record_resampling(batch, IslandArgs { rise, offset, ..*args })?;
                (args.source, args.into) = (args.into, args.source);
            }
            self.record_showing(batch, args.source.part(dimension, LOGS), first, stint.stride)
        })?);

        let whereabouts = Whereabouts::Device { buffer, table: args.source };
        let (walks, batches): (Vec<_>, Vec<_>) =
            walker.send(call, &whereabouts)?.into_iter().unzip();
        sent.extend(batches);

        let last = if stint.stride == 1 { args.source } else { Table { rows, ..*last } };
        sent.push(job.send_on(buffer, vec![last], |batch| match stint.stride {
            1 => Ok(()),
            stride => self.record_showing(batch, args.source, last, stride),
        })?);
        Ok(Underway { walker, stint, resident, walks, first, last })
    }

    fn record_resampling(&self, batch: &mut Batch, args: IslandArgs) -> Result<()> {
        let [find_tops, add_weights, join_strands, pick, _] = &self.0;
        let args = IslandArgs { columns: args.source.columns as u32, ..args };
        let (strands, along) = (args.strands.rows, 150 * STRAND as u64);
        batch.for_rows(find_tops, &args, strands, 1, along)?;
        batch.for_rows(add_weights, &args, strands, 1, 2 * along + 10 * strands as u64)?;
        batch.for_rows(join_strands, &args, 1, 1, 30 * strands as u64)?;
        batch.for_rows(pick, &args, args.source.rows, 1, 300 + 16 * u64::from(args.columns))
    }

    fn record_showing(
        &self,
        batch: &mut Batch,
        source: Table,
        into: Table,
        stride: usize,
    ) -> Result<()> {
        let (columns, stride) = (into.columns as u32, stride as u32);
        let args = IslandArgs { source, into, columns, stride, ..IslandArgs::default() };
        batch.for_rows(&self.0[4], &args, into.rows, 1, 16 * u64::from(columns))
    }
}

fn upload(walker: &Walker, batch: &Batch, table: Table, island: &Island) {
    let (evaluator, Island { particles, ancestors, .. }) = (walker.evaluator(), island);
    let dimension = evaluator.dimension;
    batch.upload(table.leading(dimension), &particles.points, 0);
    batch.fill(table.part(dimension, EXTRAS), |row, column| match column {
        0 | 1 => evaluator.to_pair(particles.log_density[row])[column],
        2 => single(particles.log_base[row] - walker.log_constant),
        _ => ancestors[row] as u32,
    });
}

impl Underway<'_> {
    /// Takes its own batches from the front of `outputs`.
    pub fn census(self, call: &mut Call, island: &mut Island, outputs: &mut &[Output]) -> Census {
        let Self { walker, stint, resident, walks, first, last } = self;
        let own = outputs.split_off(..walks.len() + 2).unwrap_or_default();
        let (evaluator, count) = (walker.evaluator(), island.ancestors.len());
        let logs = |output: &Output, table: Table| -> [Vec<f64>; 2] {
            let log_density = evaluator.read(output, table.leading(2)).collect();
            let log_reference = output.table(table.part(2, 1));
            [
                log_density,
                (0..table.rows).map(|row| walker.log_constant + log_reference.value(row)).collect(),
            ]
        };
        let [first_heights, first_bases] = logs(&own[0], first);
        let first_ratios =
            first_heights.iter().zip(first_bases).map(|(own, base)| own - base).collect();
        let log_gain = stint.resampling.map_or(0.0, |resampling| {
            let summary = own[0].table(resident.args.summary);
            let top = evaluator.to_host(summary.value(0)) - walker.log_constant;
            resampling.rise * top + libm::log(summary.value(1) / count as f64)
        });
        let mut tallies = walker.no_tallies();
        for (args, output) in walks.iter().zip(&own[1..]) {
            walker.tally(call, output, args, count, &mut tallies);
        }

        let (output, dimension) = (&own[own.len() - 1], evaluator.dimension);
        let [log_density, log_base] = logs(output, last.part(dimension, LOGS));
        let points = output.table(last.leading(dimension)).to_rows();
        let shown = Particles { log_base, ..Particles::new(points, log_density) };
        if stint.stride == 1 {
            let ancestors = output.table(last.part(dimension + LOGS, 1));
            island.ancestors = (0..count).map(|row| ancestors.word(row) as usize).collect();
            island.particles = shown.clone();
        } else {
            island.resident = Some(resident);
        }
        Census { log_gain, first_heights, first_ratios, shown, tallies }
    }
}
