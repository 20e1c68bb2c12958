//! The log density, and its gradient, at a batch of points.

use rayon::prelude::*;

use super::potential::{Potential, ask_host, check_halt};
use super::tape::{Machine, Tape};
use crate::api::error::Result;
use crate::backend::kernels::{Anomalies, Call, Gradients};
use crate::formula::program::Program;
use crate::numeric::simd::layout::zeros;
use crate::numeric::simd::{BLOCK, Block, LANES, Real};

/// The tape operations that repay handing work to another thread: some 50 µs.
const WORTH_A_THREAD: f64 = 2500.0;
/// The coordinates that pass between rows and lanes together: one cache line of each row.
const TILE: usize = 8;

/// The fewest tasks of this cost that a thread should take at once.
pub(super) fn tasks_worth_a_thread(cost: f64) -> usize {
    (WORTH_A_THREAD / cost).ceil() as usize
}

/// The points in a task: a block, or part of one if a slow tape would leave threads idle.
/// No lane depends on another, so the split changes no result.
fn task_size<T: Real>(tape: &Tape<T>, count: usize) -> usize {
    let threads = rayon::current_num_threads();
    let is_slow = threads > 1 && tape.cost() > WORTH_A_THREAD;
    let mut size = tape.width();
    while is_slow && size > LANES && count.div_ceil(size) < threads {
        size /= 2;
    }
    size
}

/// Runs `work` on each task, with its number and a machine.
fn for_each_task<T: Real, Task: Send>(
    tape: &Tape<T>,
    call: &Call,
    tasks: Vec<Task>,
    work: impl Fn(&mut Machine<T>, usize, Task) -> Result<()> + Sync + Send,
) -> Result<()> {
    check_halt(call)?;
    let tasks = tasks.into_par_iter().enumerate().with_min_len(tasks_worth_a_thread(tape.cost()));
    tasks.try_for_each_init(
        || Machine::new(tape, call.settings, call.halt),
        |machine, (number, task)| work(machine, number, task),
    )
}

/// Sets `values` to the log density at the rows from `first` on.
fn run_rows<T: Real>(
    tape: &Tape<T>,
    machine: &mut Machine<T>,
    rows: &[f64],
    first: usize,
    values: &mut [f64],
) -> Result<()> {
    let dimension = tape.dimension();
    let rows = &rows[first * dimension..][..values.len() * dimension];
    for (tile, registers) in machine.point_mut().chunks_mut(TILE).enumerate() {
        for (lane, row) in rows.chunks_exact(dimension).enumerate() {
            for (lanes, &x) in registers.iter_mut().zip(&row[tile * TILE..]) {
                lanes[lane] = T::from_f64(x);
            }
        }
        // Zeros could send the spare lanes down a slow path at every step.
        for lanes in registers {
            let spare = lanes[0];
            lanes[values.len()..values.len().next_multiple_of(LANES)].fill(spare);
        }
    }
    let results = machine.run(values.len())?;
    for (value, result) in values.iter_mut().zip(results) {
        *value = result.to_f64() + tape.offset();
    }
    Ok(())
}

/// Writes the array that the last run filled, with a row of `width` for each lane.
fn store_rows<T: Real>(machine: &Machine<T>, width: usize, rows: &mut [f64]) {
    for first in (0..width).step_by(TILE) {
        let columns: [&[T]; TILE] = std::array::from_fn(|at| {
            machine.gradient((first + at).min(width - 1)).unwrap_or_default()
        });
        for (lane, row) in rows.chunks_exact_mut(width).enumerate() {
            for (out, lanes) in row[first..].iter_mut().zip(&columns) {
                *out = lanes.get(lane).map_or(0.0, |value| value.to_f64());
            }
        }
    }
}

/// The array that `program` fills, of `width` elements, at each row: in f64, and unscreened.
pub fn tabulate(program: &Program, rows: &[f64], width: usize) -> Result<Vec<f64>> {
    let tape = Tape::<f64>::compile(program);
    let mut table = vec![0.0; rows.len() / tape.dimension() * width];
    let size = task_size(&tape, table.len() / width);
    let call = Call { settings: &[], halt: &|| None, anomalies: Anomalies::default() };
    for_each_task(
        &tape,
        &call,
        table.chunks_mut(size * width).collect(),
        |machine, number, part| {
            run_rows(&tape, machine, rows, number * size, &mut vec![0.0; part.len() / width])?;
            store_rows(machine, width, part);
            Ok(())
        },
    )?;
    Ok(table)
}

fn screen_rows(call: &mut Call, values: &mut [f64], rows: &[f64], dimension: usize) {
    for (value, row) in values.iter_mut().zip(rows.chunks_exact(dimension)) {
        *value = call.anomalies.screen(*value, || row.to_vec());
    }
}

impl<T: Real> Potential<'_, T> {
    pub(super) fn evaluate_rows(&self, call: &mut Call, rows: &[f64]) -> Result<Vec<f64>> {
        let tape = match self {
            Self::Compiled(compiled) => &compiled.tape,
            Self::Host(host) => return ask_host(&**host, call, rows),
        };
        let mut values = vec![0.0; rows.len() / tape.dimension()];
        let size = task_size(tape, values.len());
        for_each_task(tape, call, values.chunks_mut(size).collect(), |machine, number, values| {
            run_rows(tape, machine, rows, number * size, values)
        })?;
        screen_rows(call, &mut values, rows, tape.dimension());
        Ok(values)
    }

    pub(super) fn differentiate_rows(&self, call: &mut Call, rows: &[f64]) -> Result<Gradients> {
        let (tape, dimension) = (self.gradient_tape(true)?, self.dimension());
        let mut log_density = vec![0.0; rows.len() / dimension];
        let mut gradient = vec![0.0; rows.len()];
        let size = task_size(tape, log_density.len());
        let tasks = log_density.chunks_mut(size).zip(gradient.chunks_mut(size * dimension));
        for_each_task(tape, call, tasks.collect(), |machine, number, (values, slopes)| {
            run_rows(tape, machine, rows, number * size, values)?;
            store_rows(machine, dimension, slopes);
            for (row, value) in slopes.chunks_exact_mut(dimension).zip(values) {
                if !(value.is_finite()
                    && row.iter().fold(true, |all, slope| all & slope.is_finite()))
                {
                    row.fill(0.0);
                }
            }
            Ok(())
        })?;
        screen_rows(call, &mut log_density, rows, dimension);
        Ok(Gradients { log_density, gradient })
    }

    /// The screened log density at the first `count` points in these blocks.
    pub(super) fn log_densities<S: Real>(
        &self,
        call: &mut Call,
        points: &[Block<S>],
        count: usize,
    ) -> Result<Vec<f64>> {
        let mut blocks = zeros(count.div_ceil(BLOCK));
        self.evaluate_blocks(call, points, count, &mut blocks)?;
        let (mut values, offset) = (Vec::with_capacity(blocks.len() * BLOCK), self.offset());
        for block in &blocks {
            values.extend(block.iter().map(|value| value.to_f64() + offset));
        }
        values.truncate(count);
        Ok(values)
    }

    /// Sets `out[b]` to the screened log density, less [`Self::offset`], of the points in block b,
    /// whose coordinate j is `points[b × dimension + j]`. Lanes past `count` get -inf.
    pub fn evaluate_blocks<S: Real>(
        &self,
        call: &mut Call,
        points: &[Block<S>],
        count: usize,
        out: &mut [Block<T>],
    ) -> Result<()> {
        let dimension = self.dimension();
        let block_of = |point: usize| &points[point / BLOCK * dimension..][..dimension];
        let row = |point: usize| block_of(point).iter().map(move |x| x[point % BLOCK].to_f64());
        let mut used = Vec::with_capacity(out.len());
        for (number, block) in out.iter_mut().enumerate() {
            let (lanes, spare) =
                block.split_at_mut(count.saturating_sub(number * BLOCK).min(BLOCK));
            spare.fill(T::NEG_INFINITY);
            used.push(lanes);
        }
        match self {
            Self::Host(host) => {
                let values = ask_host(&**host, call, &Vec::from_iter((0..count).flat_map(row)))?;
                for (lane, value) in used.iter_mut().flat_map(|lanes| &mut **lanes).zip(values) {
                    *lane = T::from_f64(value);
                }
            }
            Self::Compiled(compiled) => {
                let size = task_size(&compiled.tape, count);
                let tasks = used.iter_mut().flat_map(|lanes| lanes.chunks_mut(size)).collect();
                for_each_task(&compiled.tape, call, tasks, |machine, number, values: &mut [T]| {
                    let (first, width) = (number * size, values.len().next_multiple_of(LANES));
                    for (lanes, block) in machine.point_mut().iter_mut().zip(block_of(first)) {
                        for (lane, x) in lanes.iter_mut().zip(&block[first % BLOCK..][..width]) {
                            *lane = T::from_f64(x.to_f64());
                        }
                    }
                    values.copy_from_slice(&machine.run(values.len())?[..values.len()]);
                    Ok(())
                })?;
            }
        }
        for (number, lanes) in used.into_iter().enumerate() {
            screen_lanes(&mut call.anomalies, lanes, |lane| row(number * BLOCK + lane).collect());
        }
        Ok(())
    }
}

/// Evaluates blocks again and again, keeping a machine between the times where one block is all.
pub(super) struct Repeated<'a, T> {
    potential: &'a Potential<'a, T>,
    machine: Option<Machine<'a, T>>,
}

impl<'a, T: Real> Repeated<'a, T> {
    pub fn new(potential: &'a Potential<'a, T>, call: &Call<'a>) -> Self {
        let machine = match potential {
            Potential::Compiled(compiled) if compiled.tape.width() == BLOCK => {
                Some(Machine::new(&compiled.tape, call.settings, call.halt))
            }
            _ => None,
        };
        Self { potential, machine }
    }

    /// As [`Potential::evaluate_blocks`].
    pub fn run(
        &mut self,
        call: &mut Call,
        points: &[Block<T>],
        count: usize,
        out: &mut [Block<T>],
    ) -> Result<()> {
        let (Some(machine), [values]) = (&mut self.machine, &mut *out) else {
            return self.potential.evaluate_blocks(call, points, count, out);
        };
        check_halt(call)?;
        for (lanes, block) in machine.point_mut().iter_mut().zip(points) {
            lanes.copy_from_slice(&block[..]);
        }
        values[..count].copy_from_slice(&machine.run(count)?[..count]);
        values[count..].fill(T::NEG_INFINITY);
        let point = |lane: usize| points.iter().map(|x| x[lane].to_f64()).collect();
        screen_lanes(&mut call.anomalies, &mut values[..count], point);
        Ok(())
    }
}

/// Replaces NaN and +inf by -inf, and notes them with the `point` of their lane.
#[inline(always)]
pub(super) fn screen_lanes<T: Real>(
    anomalies: &mut Anomalies,
    values: &mut [T],
    point: impl Fn(usize) -> Vec<f64>,
) {
    // Counted, since flags would be packed into bytes.
    let mut ordinary = 0;
    for &value in values.iter() {
        ordinary += u32::from(value < T::INFINITY);
    }
    if ordinary as usize != values.len() {
        for (lane, value) in values.iter_mut().enumerate() {
            *value = T::from_f64(anomalies.screen(value.to_f64(), || point(lane)));
        }
    }
}
