//! Algorithm 3 of the paper, fused: proposals are made, judged and summed a block at a time.
//!
//! Each trajectory's proposals form one or more *strands*, each with a random stream and a tally
//! of its own. A *bundle* is the strands that share a block: one, unless they are short.

use rayon::prelude::*;

use super::evaluate::{screen_lanes, tasks_worth_a_thread};
use super::potential::{Potential, ask_host, check_halt};
use super::tally::{Proposals, Sequel, Tally};
use super::tape::{Machine, Tape};
use crate::api::error::Result;
use crate::backend::kernels::{Anomalies, Call, Denoised, HostDensity, ProposalBatch};
use crate::numeric::simd::{BLOCK, Block, LANES, Real, Stream, normals_from_bits, vectorize};

/// Fewer trajectories than this are cut into strands, so that every thread has work.
const ENOUGH_STRANDS: usize = 256;

/// The most points, and the most coordinates, in one call of a host's density.
const HOST_POINTS: usize = 1 << 16;
const HOST_COORDINATES: usize = 1 << 20;

/// The most rounds that are summed in the kernel's own precision.
const UNSETTLED_ROUNDS: usize = 16;

/// Drawing one coordinate of a block, in tape operations.
const DRAWING_COST: f64 = 10.0;

pub fn denoise<T: Real>(
    potential: &Potential<T>,
    call: &mut Call,
    batch: &ProposalBatch,
) -> Result<Denoised> {
    check_halt(call)?;
    let plan = Plan::new(batch, potential.offset());
    let mut tallies = vec![Tally::EMPTY; batch.keys.len() * plan.strands];
    let mut sums = vec![0.0; tallies.len() * plan.dimension];
    let rows = sums.chunks_mut(plan.bundled * plan.dimension);
    let bundles = (tallies.chunks_mut(plan.bundled).zip(rows).enumerate())
        .map(|(number, (tallies, sums))| Bundle { first: number * plan.bundled, tallies, sums })
        .collect();
    match potential {
        Potential::Compiled(compiled) => with_tape(&compiled.tape, call, &plan, bundles)?,
        Potential::Host(host) => with_host::<T>(&**host, call, &plan, bundles)?,
    }
    Ok(plan.conclude(&tallies, &mut sums))
}

/// How a batch is cut up. It depends on the batch alone, never on the threads.
struct Plan<'a> {
    batch: &'a ProposalBatch<'a>,
    dimension: usize,
    offset: f64,
    /// For each trajectory.
    strands: usize,
    /// The blocks that a bundle takes.
    rounds: usize,
    /// The lanes of a block that each strand has.
    stride: usize,
    /// The strands in a bundle.
    bundled: usize,
}

struct Bundle<'a> {
    /// The number of its first strand.
    first: usize,
    tallies: &'a mut [Tally],
    sums: &'a mut [f64],
}

/// One strand's lanes in one round.
#[derive(Clone, Copy)]
struct Segment<'a> {
    centre: &'a [f64],
    first: usize,
    count: usize,
    /// Past the last lane of the last vector.
    end: usize,
    /// The trajectory's proposals from this round's on.
    left: usize,
}

impl<'a> Segment<'a> {
    fn new(centre: &'a [f64], first: usize, left: usize) -> Self {
        let count = left.min(BLOCK);
        Self { centre, first, count, end: first + count.next_multiple_of(LANES), left }
    }

    fn move_on(&mut self) {
        *self = Self::new(self.centre, self.first, self.left - self.count);
    }
}

impl<'a> Plan<'a> {
    fn new(batch: &'a ProposalBatch, offset: f64) -> Self {
        let proposals = (batch.proposals as usize).max(1);
        let blocks = proposals.div_ceil(BLOCK);
        let rounds = blocks.div_ceil(ENOUGH_STRANDS.div_ceil(batch.keys.len().max(1)));
        let stride = proposals.next_multiple_of(LANES).min(BLOCK);
        let (dimension, strands) = (batch.spread.len(), blocks.div_ceil(rounds));
        Self { batch, dimension, offset, strands, rounds, stride, bundled: BLOCK / stride }
    }

    /// For the first round.
    fn segments(&self, bundle: &Bundle) -> impl Iterator<Item = Segment<'a>> {
        (bundle.first..).take(bundle.tallies.len()).enumerate().map(|(place, strand)| {
            let made = strand % self.strands * self.rounds * BLOCK;
            let centre = &self.batch.centres[strand / self.strands * self.dimension..];
            let left = (self.batch.proposals as usize).saturating_sub(made);
            Segment::new(&centre[..self.dimension], place * self.stride, left)
        })
    }

    fn conclude(&self, tallies: &[Tally], sums: &mut [f64]) -> Denoised {
        let (trajectories, dimension) = (self.batch.keys.len(), self.dimension);
        let mut denoised = Denoised {
            accepted: Vec::with_capacity(trajectories),
            accepted_mean: vec![0.0; trajectories * dimension],
            weighted_mean: vec![0.0; trajectories * dimension],
            highest: Vec::with_capacity(trajectories),
        };
        let strands = tallies.chunks(self.strands).zip(sums.chunks_mut(self.strands * dimension));
        for (trajectory, (tallies, sums)) in strands.enumerate() {
            let (mut tally, (sums, later_sums)) = (tallies[0], sums.split_at_mut(dimension));
            for (&later, later_sums) in tallies[1..].iter().zip(later_sums.chunks(dimension)) {
                tally.absorb(sums, later, later_sums);
            }
            denoised.accepted.push(tally.accepted);
            denoised.highest.push(tally.highest + self.offset);
            let (means, total) = match tally.accepted {
                0 => (&mut denoised.weighted_mean, tally.weight),
                accepted => (&mut denoised.accepted_mean, accepted.into()),
            };
            if total > 0.0 {
                for (mean, sum) in means[trajectory * dimension..].iter_mut().zip(sums) {
                    *mean = *sum / total;
                }
            }
        }
        denoised
    }
}

/// The block in which one bundle at a time makes its proposals.
struct Proposer<'a, T> {
    plan: &'a Plan<'a>,
    streams: Vec<Stream>,
    segments: Vec<Segment<'a>>,
    noise: Vec<Block<T>>,
    /// Random, for the tests of acceptance.
    bits: Block<T>,
    /// Only a bundle of one strand has several rounds.
    sequel: Sequel<T>,
}

impl<'a, T: Real> Proposer<'a, T> {
    fn new(plan: &'a Plan<'a>) -> Self {
        let zeros = Block::splat(T::ZERO);
        let (streams, segments, noise) = (Vec::new(), Vec::new(), vec![zeros; plan.dimension]);
        Self { plan, streams, segments, noise, bits: zeros, sequel: Sequel::new(plan.dimension) }
    }

    /// Draws a round's random numbers, and returns the lanes in use.
    fn draw(&mut self, bundle: &Bundle, round: usize) -> usize {
        let Plan { batch, strands, .. } = *self.plan;
        if round == 0 {
            let stream =
                |strand| Stream::new(batch.keys[strand / strands], (strand % strands) as u64);
            self.streams.clear();
            self.streams.extend((bundle.first..).take(bundle.tallies.len()).map(stream));
            self.segments.clear();
            self.segments.extend(self.plan.segments(bundle));
        } else {
            self.segments.iter_mut().for_each(Segment::move_on);
        }
        let (paired, odd) = self.noise.as_chunks_mut::<2>();
        for (stream, &Segment { first, end, .. }) in self.streams.iter_mut().zip(&self.segments) {
            for block in paired.as_flattened_mut().iter_mut().chain([&mut self.bits]) {
                stream.fill_bits(&mut block[first..end]);
            }
            if let [last] = odd {
                stream.fill_normal(&mut last[first..end]);
            }
        }
        let lanes = self.segments.last().map_or(0, |last| last.end);
        for [radial, angular] in paired {
            normals_from_bits(&mut radial[..lanes], &mut angular[..lanes]);
        }
        lanes
    }

    fn place(&self, point: &mut [[T; BLOCK]]) {
        vectorize(
            #[inline(always)]
            move || {
                for &Segment { centre, first, end, .. } in &self.segments {
                    let axes = point
                        .iter_mut()
                        .zip(&self.noise)
                        .zip(centre.iter().zip(self.plan.batch.spread));
                    for ((lanes, noise), (&centre, &spread)) in axes {
                        let (centre, spread) = (T::from_f64(centre), T::from_f64(spread));
                        for (x, noise) in lanes[first..end].iter_mut().zip(&noise[first..end]) {
                            *x = spread.mul_add(*noise, centre);
                        }
                    }
                }
            },
        );
    }

    fn append_rows(&self, rows: &mut Vec<f64>) {
        for &Segment { centre, first, count, .. } in &self.segments {
            for lane in first..first + count {
                let parts = centre.iter().zip(self.plan.batch.spread).zip(&self.noise);
                rows.extend(
                    parts.map(|((centre, spread), noise)| centre + spread * noise[lane].to_f64()),
                );
            }
        }
    }

    /// Tallies the round, and overwrites `log_density`.
    fn judge(
        &mut self,
        round: usize,
        log_density: &mut [T],
        bundle: &mut Bundle,
        anomalies: &mut Anomalies,
    ) {
        vectorize(
            #[inline(always)]
            move || {
                let Self { plan, segments, noise, bits, sequel, .. } = self;
                let ceiling = plan.batch.ceiling - plan.offset;
                for (strand, &Segment { centre, first, count, end, .. }) in
                    segments.iter().enumerate()
                {
                    let tally = &mut bundle.tallies[strand];
                    let sums = &mut bundle.sums[strand * plan.dimension..][..plan.dimension];
                    let (log_density, bits) = (&mut log_density[first..end], &mut bits[first..end]);
                    log_density[count..].fill(T::NEG_INFINITY);
                    let point = |lane: usize| {
                        let coordinate = |j: usize| {
                            let spread = T::from_f64(plan.batch.spread[j]);
                            spread.mul_add(noise[j][first + lane], T::from_f64(centre[j])).to_f64()
                        };
                        (0..plan.dimension).map(coordinate).collect()
                    };
                    if !log_density.iter().fold(true, |all, value| all & (*value < T::INFINITY)) {
                        screen_lanes(anomalies, log_density, point);
                    }
                    if tally.accepted == 0 {
                        tally.take(sums, ceiling, Proposals { log_density, bits, noise, first });
                        continue;
                    }
                    sequel.take(T::from_f64(ceiling), log_density, bits, noise);
                    if round + 1 == plan.rounds || round.is_multiple_of(UNSETTLED_ROUNDS) {
                        sequel.settle(tally, sums);
                    }
                }
            },
        );
    }
}

fn with_tape<T: Real>(
    tape: &Tape<T>,
    call: &mut Call,
    plan: &Plan,
    bundles: Vec<Bundle>,
) -> Result<()> {
    let cost = plan.rounds as f64 * (tape.cost() + DRAWING_COST * plan.dimension as f64);
    let start = || (Machine::new(tape, call.settings, call.halt), Proposer::new(plan));
    let anomalies = (bundles.into_par_iter().with_min_len(tasks_worth_a_thread(cost)))
        .map_init(start, |(machine, proposer), mut bundle| -> Result<_> {
            let mut anomalies = Anomalies::default();
            for round in 0..plan.rounds {
                let lanes = proposer.draw(&bundle, round);
                proposer.place(machine.point_mut());
                proposer.judge(round, machine.run(lanes)?, &mut bundle, &mut anomalies);
            }
            Ok(anomalies)
        })
        .try_reduce(Anomalies::default, |mut earlier, later| {
            earlier.absorb(later);
            Ok(earlier)
        })?;
    call.anomalies.absorb(anomalies);
    Ok(())
}

fn with_host<T: Real>(
    host: &dyn HostDensity,
    call: &mut Call,
    plan: &Plan,
    mut bundles: Vec<Bundle>,
) -> Result<()> {
    let at_once = (HOST_POINTS.min(HOST_COORDINATES / plan.dimension) / BLOCK).max(1);
    let mut proposers = Vec::new();
    proposers.resize_with(at_once.min(bundles.len()), || Proposer::<T>::new(plan));
    let (mut rows, mut log_density) = (Vec::new(), [T::ZERO; BLOCK]);
    for bundles in bundles.chunks_mut(at_once) {
        for round in 0..plan.rounds {
            rows.clear();
            for (proposer, bundle) in proposers.iter_mut().zip(&*bundles) {
                proposer.draw(bundle, round);
                proposer.append_rows(&mut rows);
            }
            let mut values = ask_host(host, call, &rows)?.into_iter();
            for (proposer, bundle) in proposers.iter_mut().zip(&mut *bundles) {
                for &Segment { first, count, .. } in &proposer.segments {
                    let lanes = &mut log_density[first..first + count];
                    lanes.iter_mut().zip(&mut values).for_each(|(to, x)| *to = T::from_f64(x));
                }
                proposer.judge(round, &mut log_density, bundle, &mut call.anomalies);
            }
        }
    }
    Ok(())
}
