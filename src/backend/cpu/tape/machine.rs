//! Runs a tape over a block of points.

use std::cell::Cell;
use std::ops::Range;

use super::dot::{Entries, Factor, dot};
use super::functions::{copy, splat};
use super::op::{Along, Feed, Memory, Op, Pair, Register, STRETCH, Scalar, Slot, Source, Vector};
use super::terms::{File, sum};
use super::{Tape, functions, log_sums};
use crate::api::error::{Error, Result, Stop};
use crate::formula::program::{Binary, Index};
use crate::numeric::simd::{BLOCK, LANES, Real};

/// Operations between two polls of `halt`: a few milliseconds.
const PATIENCE: usize = 200_000;

/// A tape with larger scratch arrays than this runs on fewer lanes at a time.
const SCRATCH_BYTES: usize = 16 << 20;

/// The same if it rereads them, as in factoring a matrix: they should then stay in the L2 cache.
const REREAD_BYTES: usize = 1 << 20;

/// Numbers that start on a cache line.
struct Aligned<T> {
    storage: Vec<T>,
    start: usize,
}

impl<T: Real> Aligned<T> {
    fn zeroed(length: usize) -> Self {
        let storage = vec![T::ZERO; length + 2 * LANES];
        let start = storage.as_ptr().align_offset(64).min(LANES);
        Self { storage, start }
    }

    fn values(&self) -> &[T] {
        &self.storage[self.start..]
    }

    fn values_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..]
    }
}

#[derive(Clone, Copy, Default)]
struct Counter {
    pass: u32,
    /// The first operation of the loop's body.
    body: usize,
}

/// One thread's working memory for a tape.
pub struct Machine<'a, T> {
    tape: &'a Tape<T>,
    halt: &'a (dyn Fn() -> Option<Stop> + Sync),
    registers: Aligned<T>,
    /// `width` lanes for each entry.
    scratch: Aligned<T>,
    width: usize,
    slots: Vec<T>,
    /// For each slot.
    totals: Vec<f64>,
    counters: Vec<Counter>,
    since_poll: usize,
}

impl<T: Real> Tape<T> {
    /// The most points whose gradients one run can hold.
    pub fn width(&self) -> usize {
        let bytes = if self.rereads { REREAD_BYTES } else { SCRATCH_BYTES };
        let affordable = bytes / (self.scratch * size_of::<T>()).max(1);
        1 << affordable.clamp(LANES, BLOCK).ilog2()
    }
}

impl<'a, T: Real> Machine<'a, T> {
    pub fn new(
        tape: &'a Tape<T>,
        settings: &[f64],
        halt: &'a (dyn Fn() -> Option<Stop> + Sync),
    ) -> Self {
        let mut slots = tape.slots.clone();
        let own_settings = &mut slots[Slot::FIRST_SETTING.0 as usize..][..tape.settings];
        for (slot, &setting) in own_settings.iter_mut().zip(settings) {
            *slot = T::from_f64(setting);
        }
        Self {
            tape,
            halt,
            registers: Aligned::zeroed(tape.registers * BLOCK),
            scratch: Aligned::zeroed(tape.scratch * tape.width()),
            width: tape.width(),
            totals: vec![0.0; slots.len()],
            slots,
            counters: vec![Counter::default(); tape.counters],
            since_poll: 0,
        }
    }

    /// A block of lanes for each coordinate, to be set before each run.
    #[inline(always)]
    pub fn point_mut(&mut self) -> &mut [[T; BLOCK]] {
        &mut self.registers.values_mut().as_chunks_mut().0[..self.tape.dimension]
    }

    /// The log density less the tape's offset, in the first `count` lanes of a whole block.
    pub fn run(&mut self, count: usize) -> Result<&mut [T]> {
        let end = count.next_multiple_of(LANES);
        for start in (0..end).step_by(self.width) {
            self.interpret(start..end.min(start + self.width)).map_err(Error::Stopped)?;
        }
        Ok(&mut self.registers.values_mut()[self.tape.result.0 as usize * BLOCK..][..BLOCK])
    }

    /// One coordinate of the gradient, after a run on at most [`Tape::width`] lanes.
    pub fn gradient(&self, coordinate: usize) -> Option<&[T]> {
        let entry = self.tape.gradient? + coordinate;
        Some(&self.scratch.values()[entry * self.width..][..self.width])
    }

    fn interpret(&mut self, lanes: Range<usize>) -> Result<(), Stop> {
        let Tape { ops, data, lookups, .. } = self.tape;
        let file = File {
            cells: cells(&mut self.registers.values_mut()[lanes.start..]),
            slots: cells(&mut self.slots),
            vectors: lanes.len() / LANES,
        };
        let (scratch, width) = (cells(self.scratch.values_mut()), self.width);
        let counters = &mut self.counters[..];
        let mut next = 0;
        while let Some(op) = ops.get(next) {
            next += 1;
            match *op {
                Op::Scalar(out, ref scalar) => {
                    let value = match *scalar {
                        Scalar::Data(ref index, times) => {
                            data[locate(index, counters, lookups)] * file.slot(times)
                        }
                        Scalar::Unary(function, a) => {
                            T::from_f64(function.apply(file.slot(a).to_f64()))
                        }
                        Scalar::Binary(function, a, b) => {
                            scalar_binary(function, file.slot(a), file.slot(b))
                        }
                        Scalar::Select([condition, then, otherwise]) => file
                            .slot(if file.slot(condition) == T::ZERO { otherwise } else { then }),
                        Scalar::Total => {
                            T::from_f64(std::mem::take(&mut self.totals[out.0 as usize]))
                        }
                    };
                    file.slots[out.0 as usize].set(value);
                }
                Op::Vector(out, Vector::Sum(start, ref addend)) => sum(&file, out, start, addend),
                Op::Vector(out, Vector::Splat(slot)) => splat(file.lanes(out), file.slot(slot)),
                Op::Vector(out, Vector::Input(ref index)) => {
                    let coordinate = Register(locate(index, counters, lookups) as u32);
                    copy(file.lanes(out), file.lanes(coordinate), false);
                }
                Op::Vector(out, Vector::Scratch(_, ref index)) => {
                    let entry = &scratch[locate(index, counters, lookups) * width..];
                    copy(file.lanes(out), entry, false);
                }
                Op::Vector(out, Vector::Dot(ref product)) => {
                    let factor = |&Along { memory, ref first, stride }: &Along| {
                        let (first, stride) = (locate(first, counters, lookups), stride as isize);
                        let (items, lanes) = match memory {
                            Memory::Data => {
                                return Factor::Uniform(Entries { items: data, first, stride });
                            }
                            Memory::Point => (file.cells, BLOCK),
                            Memory::Scratch(_) => (scratch, width),
                        };
                        let (first, stride) = (first * lanes, stride * lanes as isize);
                        Factor::Varying(Entries { items, first, stride })
                    };
                    let factors = product.factors.each_ref().map(factor);
                    dot(file.lanes(out), &factors, product.length as usize);
                    self.since_poll += product.cost() as usize;
                }
                Op::Store { ref index, value, add, .. } => {
                    let entry = &scratch[locate(index, counters, lookups) * width..];
                    copy(entry, file.lanes(value), add);
                }
                Op::Vector(out, Vector::Exp(a)) => functions::exp(file.lanes(out), file.affine(a)),
                Op::Vector(out, Vector::Sin(a)) => functions::sin(file.lanes(out), file.affine(a)),
                Op::Vector(out, Vector::Cos(a)) => functions::cos(file.lanes(out), file.affine(a)),
                Op::Row(counter, ref feeds) => {
                    let pass = i64::from(counters[counter.0 as usize].pass);
                    for &Feed { out, times, base, stride } in feeds {
                        let entry = data[(base + stride * pass) as usize];
                        file.slots[out.0 as usize].set(entry * file.slot(times));
                    }
                }
                Op::Vector(out, Vector::Unary(function, a)) => {
                    functions::unary(function, file.lanes(out), file.lanes(a));
                }
                Op::Vector(out, Vector::Binary(function, a, b)) => {
                    functions::binary(function, file.lanes(out), file.lanes(a), file.lanes(b));
                }
                Op::Vector(out, Vector::Select([condition, then, otherwise])) => {
                    let choices = [file.lanes(condition), file.lanes(then), file.lanes(otherwise)];
                    functions::select(file.lanes(out), choices);
                }
                Op::Vector(out, Vector::LogSum([peak, rest])) => {
                    log_sums::log_sum(file.lanes(out), [file.lanes(peak), file.lanes(rest)]);
                }
                Op::Pair([sine, cosine], Pair::SinCos(angle)) => {
                    functions::sin_cos(file.lanes(sine), file.lanes(cosine), file.affine(angle));
                }
                Op::Pair(ref out, Pair::PeakAndRest(ref terms)) => {
                    log_sums::peak_and_rest(&file, out, terms)
                }
                Op::Update([a, b], update, x) => {
                    log_sums::update(update, [file.lanes(a), file.lanes(b), file.lanes(x)]);
                }
                Op::Tally { total, term } => {
                    self.totals[total.0 as usize] += file.slot(term).to_f64();
                }
                Op::Leave { condition, after } => {
                    let holds = match condition {
                        Source::Slot(slot) => file.slot(slot) != T::ZERO,
                        Source::Register(own) => file.lanes(own).iter().all(|x| x.get() != T::ZERO),
                    };
                    if holds {
                        next = after;
                    }
                }
                Op::Begin { counter, .. } => {
                    counters[counter.0 as usize] = Counter { pass: 0, body: next };
                }
                Op::Repeat { counter, length } => {
                    let counter = &mut counters[counter.0 as usize];
                    counter.pass += 1;
                    if counter.pass < length && !counter.pass.is_multiple_of(STRETCH) {
                        next = counter.body;
                    }
                }
                Op::End { counter, length } => {
                    let Counter { pass, body } = counters[counter.0 as usize];
                    poll(&mut self.since_poll, (next - body) * STRETCH as usize, self.halt)?;
                    if pass < length {
                        next = body;
                    }
                }
            }
        }
        // The caller's own work on a block grows with the dimension.
        poll(&mut self.since_poll, ops.len() + 10 * self.tape.dimension, self.halt)
    }
}

#[inline(always)]
fn cells<T>(values: &mut [T]) -> &[Cell<T>] {
    Cell::from_mut(values).as_slice_of_cells()
}

#[inline(always)]
fn poll(since: &mut usize, work: usize, halt: &dyn Fn() -> Option<Stop>) -> Result<(), Stop> {
    *since += work;
    if *since < PATIENCE {
        return Ok(());
    }
    *since = 0;
    halt().map_or(Ok(()), Err)
}

#[inline(always)]
fn locate(index: &Index, counters: &[Counter], lookups: &[u32]) -> usize {
    let mut at = index.base;
    for &(counter, stride) in &index.strides {
        at += stride * i64::from(counters[counter.0 as usize].pass);
    }
    for lookup in &index.lookups {
        at += look_up(lookup, counters, lookups);
    }
    at as usize
}

fn look_up(index: &Index, counters: &[Counter], lookups: &[u32]) -> i64 {
    lookups[locate(index, counters, lookups)].into()
}

#[inline(always)]
fn scalar_binary<T: Real>(function: Binary, a: T, b: T) -> T {
    match function {
        Binary::Add => a + b,
        Binary::Multiply => a * b,
        Binary::Divide => a / b,
        _ => T::from_f64(function.apply(a.to_f64(), b.to_f64())),
    }
}
