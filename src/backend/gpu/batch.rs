//! Work on the device: its state, its dispatches cut to size, and the one readback at its end.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use wgpu::BufferUsages as Usage;

use super::device::{Gpu, Halt};
use super::layout::{Arena, Grid, Shared, Status, Table, align, single};
use super::shader::{self, Kernel};
use super::traffic::WIDE;
use crate::api::error::Result;
use crate::backend::kernels::Anomalies;

/// The room for one dispatch's arguments; a multiple of every device's alignment.
const LAUNCH_WORDS: usize = 128;
const MAX_QUEUED: usize = 256;

/// The size of a kernel's grid, and of the work in it.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub groups: usize,
    /// The grid's second dimension.
    pub lanes: u32,
    /// The arithmetic of one invocation.
    pub operations: u64,
    /// What the kernel should add to [`Status::work`].
    pub work: u64,
}

/// One call of a back end, in as many batches as the device's memory asks for.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub gpu: &'a Gpu,
    pub halt: Halt<'a>,
    pub program_data: &'a wgpu::Buffer,
    pub guide_data: &'a wgpu::Buffer,
}

impl<'a> Job<'a> {
    /// Runs `count` rows, at most `most` to a batch, and reads all their results back at once.
    ///
    /// `lay_out` allots the tables for a number of rows, and `record` fills them and dispatches.
    pub fn run<T>(
        self,
        count: usize,
        most: usize,
        lay_out: impl Fn(&mut Arena, usize) -> T,
        record: impl Fn(&mut Batch<'a>, &T, Range<usize>) -> Result<()>,
    ) -> Result<Vec<(T, Output)>> {
        self.read_back(self.send(count, most, lay_out, record)?)
    }

    /// The same, but for the readback, which several jobs on one device may share.
    pub fn send<T>(
        self,
        count: usize,
        most: usize,
        lay_out: impl Fn(&mut Arena, usize) -> T,
        record: impl Fn(&mut Batch<'a>, &T, Range<usize>) -> Result<()>,
    ) -> Result<Vec<(T, Sent)>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        // Batches are of one size, so that the last is as wide as the rest.
        let size = count.div_ceil(count.div_ceil(self.rows_that_fit(&lay_out).min(most).max(1)));
        self.gpu.guarded(|| {
            let mut sent = Vec::new();
            for start in (0..count).step_by(size) {
                let rows = start..count.min(start + size);
                let mut arena = Arena::default();
                let tables = lay_out(&mut arena, rows.len());
                let mut batch = Batch::new(self, self.gpu.state(arena.words)?)?;
                record(&mut batch, &tables, rows.clone())?;
                sent.push((tables, batch.finish(arena.results, rows)?));
            }
            Ok(sent)
        })
    }

    /// One batch, on a `state` that outlasts it.
    pub fn send_on(
        self,
        state: &wgpu::Buffer,
        results: Vec<Table>,
        record: impl FnOnce(&mut Batch<'a>) -> Result<()>,
    ) -> Result<Sent> {
        self.gpu.guarded(|| {
            let mut batch = Batch::new(self, state.clone())?;
            record(&mut batch)?;
            batch.finish(results, 0..0)
        })
    }

    pub fn read_back<T>(&self, sent: Vec<(T, Sent)>) -> Result<Vec<(T, Output)>> {
        if sent.is_empty() { Ok(Vec::new()) } else { self.gpu.guarded(|| self.map_and_read(sent)) }
    }

    fn rows_that_fit<T>(&self, lay_out: impl Fn(&mut Arena, usize) -> T) -> usize {
        let [fixed, one] = [0, 1].map(|rows| {
            let mut arena = Arena::default();
            lay_out(&mut arena, rows);
            arena.words
        });
        self.gpu.profile.batch_words.saturating_sub(fixed) / (one - fixed)
    }

    fn map_and_read<T>(&self, sent: Vec<(T, Sent)>) -> Result<Vec<(T, Output)>> {
        let map = |(_, batch): &(T, Sent)| {
            let mapped = Arc::new(OnceLock::new());
            let answer = mapped.clone();
            let callback = move |result: Result<_, _>| _ = answer.set(result.is_ok());
            batch.staging.map_async(wgpu::MapMode::Read, .., callback);
            mapped
        };
        let answers: Vec<_> = sent.iter().map(map).collect();
        self.gpu.wait(self.halt, || answers.iter().all(|mapped| mapped.get().is_some()))?;
        self.gpu.count(|traffic| traffic.readbacks += 1);
        if answers.iter().any(|mapped| mapped.get() != Some(&true)) {
            return Err(self.gpu.lost());
        }
        sent.into_iter().map(|(tables, batch)| Ok((tables, batch.read(self.gpu)?))).collect()
    }
}

/// Into a batch's state, or out of it.
#[derive(Clone, Copy)]
pub enum Way {
    In,
    Out,
}

struct Dispatch {
    pipeline: wgpu::ComputePipeline,
    groups: u32,
    lanes: u32,
    /// Its arithmetic, if it is wide.
    wide_operations: u64,
}

/// Rows whose state is on the device together.
pub struct Batch<'a> {
    job: Job<'a>,
    layout: wgpu::BindGroupLayout,
    bindings: wgpu::BindGroup,
    launches: wgpu::Buffer,
    state: wgpu::Buffer,
    status: wgpu::Buffer,
    /// Not yet submitted, with their arguments and their arithmetic.
    queued: Vec<Dispatch>,
    arguments: Vec<u32>,
    operations: u64,
    work: u32,
}

impl<'a> Batch<'a> {
    fn new(job: Job<'a>, state: wgpu::Buffer) -> Result<Self> {
        let gpu = job.gpu;
        let launches = gpu.buffer(MAX_QUEUED * LAUNCH_WORDS, Usage::UNIFORM | Usage::COPY_DST)?;
        let status = gpu.buffer(Status::WORDS, Usage::STORAGE | Usage::COPY_SRC)?;
        let entry = |(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer,
                offset: 0,
                size: wgpu::BufferSize::new(4 * LAUNCH_WORDS as u64).filter(|_| binding == 0),
            }),
        };
        let buffers = [&launches, &state, &status, job.program_data, job.guide_data];
        let entries: Vec<_> = (0..).zip(buffers).map(entry).collect();
        let layout = shader::bind_group_layout(gpu);
        let descriptor =
            wgpu::BindGroupDescriptor { label: None, layout: &layout, entries: &entries };
        let bindings = gpu.device.create_bind_group(&descriptor);
        let (queued, arguments) = (Vec::new(), Vec::new());
        Ok(Self {
            job,
            layout,
            bindings,
            launches,
            state,
            status,
            queued,
            arguments,
            operations: 0,
            work: 0,
        })
    }

    /// Fills a table, before any dispatch, with the word for each row and column.
    pub fn fill(&self, table: Table, word: impl Fn(usize, usize) -> u32) {
        let mut words = Vec::with_capacity(table.words().len());
        for column in 0..table.columns {
            words.extend((0..table.rows).map(|row| word(row, column)));
        }
        self.job.gpu.write(&self.state, table.start as u32, &words);
    }

    /// Fills a table from `values`, whose row `first` becomes the table's first.
    pub fn upload(&self, table: Table, values: &[f64], first: usize) {
        self.fill(table, |row, column| single(values[(first + row) * table.columns + column]));
    }

    /// After the dispatches so far, copies between its own tables and those of another buffer. Each pair is of
    /// one of each, whose row `first` stands for the first of its own.
    pub fn exchange(
        &mut self,
        way: Way,
        other: &wgpu::Buffer,
        first: usize,
        pairs: &[[Table; 2]],
    ) -> Result<()> {
        let state = self.state.clone();
        self.submit(|encoder| {
            for &[own, theirs] in pairs {
                // Whole columns lie end to end.
                let (runs, length) = match own.rows == theirs.rows {
                    true => (1, own.words().len()),
                    false => (own.columns, own.rows),
                };
                for run in 0..runs {
                    let [here, there, length] =
                        [own.part(run, 1).start, theirs.part(run, 1).start + first, length]
                            .map(|words| 4 * words as u64);
                    match way {
                        Way::In => {
                            encoder.copy_buffer_to_buffer(other, there, &state, here, length)
                        }
                        Way::Out => {
                            encoder.copy_buffer_to_buffer(&state, here, other, there, length)
                        }
                    }
                }
            }
        })
    }

    /// Runs an invocation of `kernel` for each of `rows` × `lanes`.
    pub fn for_rows(
        &mut self,
        kernel: &Kernel,
        args: &impl Shared,
        rows: usize,
        lanes: u32,
        operations: u64,
    ) -> Result<()> {
        let groups = rows.div_ceil(self.job.gpu.profile.workgroup as usize);
        let work = rows as u64 * u64::from(lanes);
        self.launch(kernel, args, Extent { groups, lanes, operations, work })
    }

    /// Runs `kernel` over a grid, in slices that no watchdog or limit objects to.
    pub fn launch(&mut self, kernel: &Kernel, args: &impl Shared, extent: Extent) -> Result<()> {
        let profile = self.job.gpu.profile;
        let pipeline = kernel.pipeline(self.job.gpu, &self.layout)?;
        let group_operations = extent.operations.max(1) * u64::from(profile.workgroup);
        let filling = extent.operations.saturating_mul(2 * WIDE).min(profile.filling_operations);
        let affordable = (profile.dispatch_operations.max(filling) / group_operations).max(1);
        let slice = |most: u64| most.clamp(1, profile.max_groups.into()) as u32;
        let all_groups = extent.groups as u32;
        // Slices are of one size, so that the last is as wide as the rest.
        let even = |all: u32, most: u32| all.div_ceil(all.div_ceil(most).max(1)).max(1);
        let width = even(all_groups, slice(affordable));
        let height = even(extent.lanes, slice(affordable / u64::from(width)));
        for first_lane in (0..extent.lanes).step_by(height as usize) {
            for first_group in (0..all_groups).step_by(width as usize) {
                let groups = width.min(all_groups - first_group);
                let lanes = height.min(extent.lanes - first_lane);
                let operations = group_operations * u64::from(groups) * u64::from(lanes);
                let full = self.queued.len() == MAX_QUEUED
                    || self.operations + operations > profile.dispatch_operations;
                if full && !self.queued.is_empty() {
                    self.submit(|_| ())?;
                }
                Grid { first_group, first_lane, zero: 0 }.encode(&mut self.arguments);
                args.encode(&mut self.arguments);
                align(&mut self.arguments, LAUNCH_WORDS);
                assert_eq!(self.arguments.len(), (self.queued.len() + 1) * LAUNCH_WORDS);
                let invocations =
                    u64::from(groups) * u64::from(lanes) * u64::from(profile.workgroup);
                let wide_operations = if invocations >= WIDE { operations } else { 0 };
                let pipeline = pipeline.clone();
                self.queued.push(Dispatch { pipeline, groups, lanes, wide_operations });
                self.operations += operations;
            }
        }
        self.work = self.work.wrapping_add(extent.work as u32);
        Ok(())
    }

    /// Submits the queued dispatches and `then`. The commands are encoded while the last
    /// submission runs but sent after it, so that a halt never has more than one to wait for.
    fn submit(&mut self, then: impl FnOnce(&mut wgpu::CommandEncoder)) -> Result<()> {
        let gpu = self.job.gpu;
        let mut encoder = gpu.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for (slot, dispatch) in self.queued.iter().enumerate() {
            pass.set_pipeline(&dispatch.pipeline);
            pass.set_bind_group(0, &self.bindings, &[(4 * LAUNCH_WORDS * slot) as u32]);
            pass.dispatch_workgroups(dispatch.groups, dispatch.lanes, 1);
        }
        drop(pass);
        then(&mut encoder);
        let commands = encoder.finish();
        gpu.wait(self.job.halt, || true)?;
        gpu.write(&self.launches, 0, &self.arguments);
        gpu.queue.submit([commands]);
        gpu.count(|traffic| {
            traffic.submissions += 1;
            traffic.operations += self.operations;
            traffic.wide_operations +=
                self.queued.iter().map(|each| each.wide_operations).sum::<u64>();
            traffic.dispatches += self.queued.len() as u64;
        });
        self.queued.clear();
        self.arguments.clear();
        self.operations = 0;
        Ok(())
    }

    fn finish(mut self, results: Vec<Table>, rows: Range<usize>) -> Result<Sent> {
        let words = results.iter().map(|table| table.words().len()).sum::<usize>() + Status::WORDS;
        let staging = self.job.gpu.buffer(words, Usage::MAP_READ | Usage::COPY_DST)?;
        let (state, status) = (self.state.clone(), self.status.clone());
        self.submit(|encoder| {
            let parts = results.iter().map(|table| (&state, table.words()));
            let mut at = 0;
            for (buffer, part) in parts.chain([(&status, 0..Status::WORDS)]) {
                let [start, length] = [part.start, part.len()].map(|words| 4 * words as u64);
                encoder.copy_buffer_to_buffer(buffer, start, &staging, at, length);
                at += length;
            }
        })?;
        Ok(Sent { staging, results, rows, work: self.work })
    }
}

/// A batch whose results are on their way to `staging`.
pub struct Sent {
    staging: wgpu::Buffer,
    results: Vec<Table>,
    rows: Range<usize>,
    work: u32,
}

impl Sent {
    fn read(self, gpu: &Gpu) -> Result<Output> {
        let view = self.staging.get_mapped_range(..).map_err(|_| gpu.lost())?;
        gpu.count(|traffic| traffic.bytes_down += view.len() as u64);
        let mut words = vec![0u32; view.len() / 4];
        bytemuck::cast_slice_mut(&mut words).copy_from_slice(&view);
        let status: Status =
            bytemuck::pod_read_unaligned(&view[view.len() - size_of::<Status>()..]);
        if status.work != self.work {
            return Err(gpu.failure(format_args!(
                "left work undone (it counted {} items of {}), as a driver does when it cuts \
                 long kernels short",
                status.work, self.work
            )));
        }
        Ok(Output { words, results: self.results, rows: self.rows, status })
    }
}

/// The results of a batch, on the host.
pub struct Output {
    words: Vec<u32>,
    results: Vec<Table>,
    /// The batch's place among the job's rows.
    pub rows: Range<usize>,
    status: Status,
}

impl Output {
    /// The contents of one of the arena's results, or of some of its columns.
    pub fn table(&self, table: Table) -> View<'_> {
        let (mut start, wanted) = (0, table.words());
        for result in self.results.iter().map(Table::words) {
            if result.start <= wanted.start && wanted.end <= result.end {
                start += wanted.start - result.start;
                break;
            }
            start += result.len();
        }
        View { words: &self.words[start..start + wanted.len()], rows: table.rows }
    }

    /// The batch's anomalies, given the points of the serial numbers that the kernels noted. The
    /// second argument of `point` is 0 for NaN and 1 for +inf.
    pub fn anomalies(&self, point: impl Fn(usize, usize) -> Vec<f64>) -> Anomalies {
        let first = |mark: u32, kind| (mark != 0).then(|| point(!mark as usize, kind));
        Anomalies {
            nan_count: self.status.nan_count.into(),
            nan_point: first(self.status.first_nan, 0),
            infinite_point: first(self.status.first_infinite, 1),
        }
    }

    /// The batch's anomalies, whose points a kernel wrote to the two rows of `witnesses`.
    pub fn witnessed(&self, witnesses: Table) -> Anomalies {
        self.anomalies(|_, kind| self.table(witnesses).row(kind).collect())
    }
}

/// A table that has been read back.
#[derive(Clone, Copy)]
pub struct View<'a> {
    words: &'a [u32],
    rows: usize,
}

impl<'a> View<'a> {
    /// The word in the first column. The rows of each further column follow those of the last.
    pub fn word(self, row: usize) -> u32 {
        self.words[row]
    }

    /// The same as a number.
    pub fn value(self, row: usize) -> f64 {
        f32::from_bits(self.word(row)).into()
    }

    /// All its numbers, one row after another.
    pub fn to_rows(self) -> Vec<f64> {
        let columns = self.words.len() / self.rows.max(1);
        let mut rows = Vec::with_capacity(self.words.len());
        for row in 0..self.rows {
            rows.extend((0..columns).map(|column| self.value(column * self.rows + row)));
        }
        rows
    }

    pub fn row(self, row: usize) -> impl Iterator<Item = f64> + Clone + 'a {
        self.words[row..].iter().step_by(self.rows).map(|&word| f32::from_bits(word).into())
    }
}
