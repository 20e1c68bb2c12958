//! Metropolis–Hastings steps for blocks of particles.
//!
//! Each step is staged as propose, evaluate, accept. A compiled density takes a few blocks through
//! all the steps while they are in cache, and a density on the host sees whole batches.

use rayon::prelude::*;

use super::evaluate::Repeated;
use super::moves::{Cohort, Dynamics, Offer, Proposer, Stage, proposer};
use super::potential::Potential;
use crate::api::error::Result;
use crate::backend::kernels::{Anomalies, Call};
use crate::backend::walk::{Base, MOST_DISTANCE, Particles, Tally, Walk};
use crate::numeric::simd::exponential::ln_normal;
use crate::numeric::simd::horizontal::dot;
use crate::numeric::simd::layout::{lanes, load, store, zeros};
use crate::numeric::simd::{BLOCK, Block, Real, Stream, vectorize};
use crate::proposal::wrap;

/// One block of particles, kept in blocks from the first step to the last.
struct Walkers<T> {
    current: Cohort<T>,
    offer: Offer<T>,
    /// Less the potential's offset, as are the weights.
    log_density: Block<T>,
    log_base: Block<T>,
    log_weight: Block<f64>,
    /// 1 in the lanes that hold a particle.
    used: Block<T>,
    ever_moved: Block<T>,
    stream: Stream,
}

struct Job<'a, T> {
    potential: &'a Potential<'a, T>,
    walk: &'a Walk<'a>,
    stage: Stage<'a, T>,
    proposers: Vec<Box<dyn Proposer<T> + 'a>>,
}

pub fn walk<T: Real>(
    potential: &Potential<T>,
    call: &mut Call,
    walk: &Walk,
    particles: &mut Particles,
) -> Result<Vec<Tally>> {
    let dynamics =
        walk.has_trajectories().then(|| Dynamics::new(potential, call, walk)).transpose()?;
    let proposers = walk.steps.iter().map(|step| proposer(walk, step, dynamics.as_ref())).collect();
    let job = Job { potential, walk, stage: Stage::new(walk.guide, walk.differences), proposers };
    let (count, dimension) = (particles.log_density.len(), job.stage.dimension());
    let size = match potential {
        Potential::Compiled(_) => BLOCK,
        Potential::Host(_) => count.max(1),
    };
    particles.log_base.resize(count, 0.0);
    let values = (particles.log_density.par_chunks_mut(size))
        .zip(particles.log_base.par_chunks_mut(size))
        .zip(particles.log_weight.par_chunks_mut(size));
    let groups = particles.points.par_chunks_mut(size * dimension).zip(values).enumerate();
    let results: Vec<(Vec<Tally>, Anomalies)> = groups
        .map(|(group, (points, ((log_density, log_base), log_weight)))| {
            let mut call = Call { anomalies: Anomalies::default(), ..*call };
            let tallies = job.run(&mut call, group, points, [log_density, log_base, log_weight])?;
            Ok((tallies, call.anomalies))
        })
        .collect::<Result<_>>()?;

    let mut means = vec![Tally::default(); walk.steps.len()];
    for (tallies, anomalies) in results {
        call.anomalies.absorb(anomalies);
        for (mean, sum) in means.iter_mut().zip(tallies) {
            mean.accepted += sum.accepted / count as f64;
            mean.distance += sum.distance / (count * dimension) as f64;
        }
    }
    Ok(means)
}

impl<T: Real> Job<'_, T> {
    /// Takes some particles through every step, and returns the sums of each.
    fn run(
        &self,
        call: &mut Call,
        first_block: usize,
        points: &mut [f64],
        [log_density, log_base, log_weight]: [&mut [f64]; 3],
    ) -> Result<Vec<Tally>> {
        let (dimension, offset) = (self.stage.dimension(), self.potential.offset());
        let blocks = points.chunks(BLOCK * dimension).zip(log_density.chunks(BLOCK));
        let start = |(block, (rows, values))| self.start(block, rows, values);
        let mut all: Vec<Walkers<T>> = (first_block..).zip(blocks).map(start).collect();
        let (mut proposed, mut values) = (zeros(all.len() * dimension), zeros(all.len()));
        let mut evaluator = Repeated::new(self.potential, call);
        let (mut tallies, mut beta) = (Vec::new(), self.walk.beta);
        for (step, proposer) in self.walk.steps.iter().zip(&self.proposers) {
            all.par_iter_mut().zip(proposed.par_chunks_mut(dimension)).for_each(
                |(walkers, out)| {
                    let Walkers { current, stream, offer, .. } = walkers;
                    self.stage.propose(&**proposer, current, stream, offer);
                    out.copy_from_slice(&offer.cohort.points);
                    self.potential.mark_barred(out, &offer.barred);
                },
            );
            evaluator.run(call, &proposed, log_density.len(), &mut values)?;
            let mut sum = Tally::default();
            for (walkers, values) in all.iter_mut().zip(&values) {
                vectorize(
                    #[inline(always)]
                    || self.accept(walkers, values, step.beta, step.beta - beta, &mut sum),
                );
            }
            tallies.push(sum);
            beta = step.beta;
        }

        let mut moved_to = vec![0.0; BLOCK * dimension];
        for (first, walkers) in (0..).step_by(BLOCK).zip(&all) {
            store(&walkers.current.points, &mut moved_to);
            for (lane, row) in (first..log_density.len().min(first + BLOCK)).enumerate() {
                log_base[row] = walkers.log_base[lane].to_f64();
                log_weight[row] += walkers.log_weight[lane] + (beta - self.walk.beta) * offset;
                // A particle that stays keeps all its digits.
                if walkers.ever_moved[lane] > T::ZERO {
                    log_density[row] = walkers.log_density[lane].to_f64() + offset;
                    points[row * dimension..][..dimension]
                        .copy_from_slice(&moved_to[lane * dimension..][..dimension]);
                }
            }
        }
        Ok(tallies)
    }

    fn start(&self, block: usize, rows: &[f64], log_density: &[f64]) -> Walkers<T> {
        let (mut current, offset) = (self.stage.cohort(), self.potential.offset());
        load(rows, &mut current.points);
        self.stage.assess(&mut current);
        Walkers {
            log_base: self.log_base(&current),
            current,
            offer: self.stage.offer(),
            log_density: lanes(|lane| {
                T::from_f64(log_density.get(lane).map_or(0.0, |v| v - offset))
            }),
            log_weight: Block::splat(0.0),
            used: lanes(|lane| if lane < log_density.len() { T::ONE } else { T::ZERO }),
            ever_moved: Block::splat(T::ZERO),
            stream: Stream::new(self.walk.key, block as u64),
        }
    }

    #[inline(always)]
    fn log_base(&self, cohort: &Cohort<T>) -> Block<T> {
        if self.walk.base == Base::Guide {
            return cohort.log_guide;
        }
        let (reference, periodic) = (self.walk.reference, &self.stage.mixture.periodic);
        let mut total = Block::splat(T::from_f64(reference.log_height_on_torus(periodic)));
        for (axis, values) in cohort.points.iter().enumerate().filter(|(axis, _)| !periodic[*axis])
        {
            let centre = T::from_f64(reference.centre[axis]);
            let sharpness = T::from_f64(std::f64::consts::FRAC_1_SQRT_2 / reference.scale[axis]);
            for lane in 0..BLOCK {
                let standard = (values[lane] - centre) * sharpness;
                total[lane] -= standard * standard;
            }
        }
        total
    }

    #[inline(always)]
    fn accept(
        &self,
        walkers: &mut Walkers<T>,
        values: &Block<T>,
        beta: f64,
        rise: f64,
        sum: &mut Tally,
    ) {
        let Walkers { current: old, offer, log_density, log_base, log_weight, .. } = walkers;
        let (new, log_new_base) = (&offer.cohort, self.log_base(&offer.cohort));
        if rise != 0.0 {
            for lane in 0..BLOCK {
                log_weight[lane] += rise * (log_density[lane].to_f64() - log_base[lane].to_f64());
            }
        }
        let (beta, rest) = (T::from_f64(beta), T::from_f64(1.0 - beta));
        let mut accepted = Block::splat(T::ZERO);
        walkers.stream.uniform(&mut accepted);
        for lane in 0..BLOCK {
            let log_ratio = beta * (values[lane] - log_density[lane])
                + rest * (log_new_base[lane] - log_base[lane])
                + offer.log_correction[lane];
            let passes = (ln_normal(accepted[lane]) < log_ratio) & (offer.barred[lane] == 0);
            accepted[lane] = T::select(passes, walkers.used[lane], T::ZERO);
            walkers.ever_moved[lane] += accepted[lane];
        }

        let (mut distance, most) = (Block::splat(T::ZERO), T::from_f64(MOST_DISTANCE));
        for (axis, (before, after)) in old.points.iter().zip(&new.points).enumerate() {
            let periodic = self.stage.mixture.periodic[axis];
            let sharpness = T::from_f64(self.walk.scales[axis].recip());
            for lane in 0..BLOCK {
                let gap = after[lane] - before[lane];
                let gap = T::select(periodic, wrap(gap), gap) * sharpness;
                distance[lane] += most.smaller(gap * gap);
            }
        }
        sum.accepted += dot(&*accepted, &*accepted).to_f64();
        sum.distance += dot(&*accepted, &*distance).to_f64();

        keep(&accepted, log_density, values);
        keep(&accepted, log_base, &log_new_base);
        keep(&accepted, &mut old.log_mixture, &new.log_mixture);
        keep(&accepted, &mut old.log_guide, &new.log_guide);
        for (kept, offered) in [
            (&mut old.points, &new.points),
            (&mut old.positions, &new.positions),
            (&mut old.shares, &new.shares),
        ] {
            for (kept, offered) in kept.iter_mut().zip(offered) {
                keep(&accepted, kept, offered);
            }
        }
    }
}

#[inline(always)]
fn keep<T: Real>(accepted: &Block<T>, kept: &mut Block<T>, offered: &Block<T>) {
    for lane in 0..BLOCK {
        kept[lane] = T::select(accepted[lane] > T::ZERO, offered[lane], kept[lane]);
    }
}
