//! Guided proposals for one block of particles.

use crate::guide::BlockMixture;
use crate::guide::BlockWarp;
use crate::guide::{Guide, row_start};
use crate::simd::layout::{combine_all, lanes, zeros};
use crate::simd::{BLOCK, Block, Real, Stream, vectorize};

/// Below this many lanes, a component's proposals are cheaper to shape one by one.
const VECTOR_WORTHY_LANES: usize = 12;

pub struct BlockGuide<T> {
    pub mixture: BlockMixture<T>,
    pub warp: BlockWarp<T>,
}

/// A block of positions, with what the guide makes of them.
#[derive(Clone)]
pub struct Cohort<T> {
    pub positions: Vec<Block<T>>,
    pub log_jacobian: Block<T>,
    pub log_mixture: Block<T>,
    /// Each component's share of the mixture's density.
    pub shares: Vec<Block<T>>,
}

impl<T: Real> BlockGuide<T> {
    pub fn new(guide: &Guide) -> Self {
        Self { mixture: BlockMixture::new(&guide.mixture), warp: BlockWarp::new(&guide.warp) }
    }

    pub fn dimension(&self) -> usize {
        self.mixture.parts[0].mean.len()
    }

    pub fn empty_cohort(&self) -> Cohort<T> {
        Cohort {
            positions: zeros(self.dimension()),
            log_jacobian: Block::splat(T::ZERO),
            log_mixture: Block::splat(T::ZERO),
            shares: zeros(self.mixture.parts.len()),
        }
    }

    /// Fills in the mixture's density at the cohort's positions.
    pub fn assess(&self, cohort: &mut Cohort<T>, scratch: &mut [Block<T>]) {
        let Cohort { positions, shares, .. } = cohort;
        cohort.log_mixture = vectorize(
            #[inline(always)]
            || self.mixture.log_density(positions, scratch, shares),
        );
    }

    /// Proposes into `to` and `points`: afresh, or from a cohort with the given share of noise.
    pub fn propose(
        &self,
        from: Option<(&Cohort<T>, f64)>,
        stream: &mut Stream,
        to: &mut Cohort<T>,
        points: &mut [Block<T>],
    ) {
        // `points` is scratch until the warp fills it.
        vectorize(
            #[inline(always)]
            || self.denoise(from, stream, points, &mut to.positions),
        );
        self.assess(to, points);
        points.copy_from_slice(&to.positions);
        to.log_jacobian = self.warp.apply(points);
    }

    #[inline(always)]
    fn denoise(
        &self,
        from: Option<(&Cohort<T>, f64)>,
        stream: &mut Stream,
        noise: &mut [Block<T>],
        out: &mut [Block<T>],
    ) {
        let mixture = &self.mixture;
        let (chosen, stretch) = self.choose(from.map(|(cohort, _)| cohort), stream);
        let (shape, share) =
            from.map_or((0.5 * mixture.freedom, 1.0), |(_, share)| (mixture.power, share));
        let gamma = gamma::<T>(shape, stream);
        let variance = T::from_f64(0.5 * mixture.freedom * share * share);
        let spread = lanes(|lane| (variance * stretch[lane] / gamma[lane]).sqrt());
        for block in noise.iter_mut() {
            stream.normal(block);
            for lane in 0..BLOCK {
                block[lane] *= spread[lane];
            }
        }

        // w′ = w + pull × (m - w) + L × noise, from w = 0 with full pull in a jump.
        let pull = T::from_f64(1.0 - (1.0 - share * share).sqrt());
        match from {
            Some((cohort, _)) => out.copy_from_slice(&cohort.positions),
            None => out.fill(Block::splat(T::ZERO)),
        }
        let chosen_index = chosen.map(|index| index.to_f64() as usize);
        let mut counts = vec![0; mixture.parts.len()];
        chosen_index.iter().for_each(|&index| counts[index] += 1);
        for (index, part) in mixture.parts.iter().enumerate() {
            if counts[index] < VECTOR_WORTHY_LANES {
                continue;
            }
            let label = T::from_f64(index as f64);
            for (i, out) in out.iter_mut().enumerate() {
                let shaped = combine_all(&part.factor[row_start(i)..row_start(i + 1)], noise);
                let mean = part.mean[i];
                for lane in 0..BLOCK {
                    let moved = out[lane] + pull.mul_add(mean - out[lane], shaped[lane]);
                    out[lane] = if chosen[lane] == label { moved } else { out[lane] };
                }
            }
        }
        for (lane, &index) in chosen_index.iter().enumerate() {
            if counts[index] >= VECTOR_WORTHY_LANES {
                continue;
            }
            let part = &mixture.parts[index];
            for (i, out) in out.iter_mut().enumerate() {
                let row = part.factor[row_start(i)..row_start(i + 1)].iter().zip(noise.iter());
                let shaped =
                    row.fold(T::ZERO, |sum, (&entry, noise)| entry.mul_add(noise[lane], sum));
                out[lane] = out[lane] + pull.mul_add(part.mean[i] - out[lane], shaped);
            }
        }
    }

    /// Each lane's component, and 1 + δ²/ν from it (1 in a jump).
    #[inline(always)]
    fn choose(&self, from: Option<&Cohort<T>>, stream: &mut Stream) -> (Block<T>, Block<T>) {
        let mut remaining = Block::splat(T::ZERO);
        stream.uniform(&mut remaining);
        let mut chosen = Block::splat(T::ZERO);
        let (mut chosen_share, mut handicap) = (Block::splat(T::ONE), Block::splat(T::ONE));
        for (index, part) in self.mixture.parts.iter().enumerate() {
            let label = T::from_f64(index as f64);
            let shares = from.map_or(Block::splat(part.weight), |cohort| cohort.shares[index]);
            for lane in 0..BLOCK {
                // Rounding may leave the shares a hair short of 1; the last real one takes it.
                let reached = (remaining[lane] > T::ZERO) & (shares[lane] > T::from_f64(1e-12));
                chosen[lane] = if reached { label } else { chosen[lane] };
                chosen_share[lane] = if reached { shares[lane] } else { chosen_share[lane] };
                handicap[lane] = if reached { part.handicap } else { handicap[lane] };
                remaining[lane] -= shares[lane];
            }
        }
        let stretch = match from {
            None => Block::splat(T::ONE),
            Some(Cohort { log_mixture, .. }) => lanes(
                #[inline(always)]
                |lane| self.mixture.stretch(log_mixture[lane], chosen_share[lane], handicap[lane]),
            ),
        };
        (chosen, stretch)
    }
}

/// Gamma variates of a shape of at least 1, by Marsaglia and Tsang's rejection method.
#[inline(always)]
fn gamma<T: Real>(shape: f64, stream: &mut Stream) -> Block<T> {
    let centre = T::from_f64(shape - 1.0 / 3.0);
    let slope = T::from_f64(1.0 / (9.0 * shape - 3.0).sqrt());
    let [mut variates, mut normal, mut uniform] = [Block::splat(T::ZERO); 3];
    loop {
        stream.normal(&mut normal);
        stream.uniform(&mut uniform);
        let mut missing = false;
        for lane in 0..BLOCK {
            let root = slope.mul_add(normal[lane], T::ONE);
            let cube = root * root * root;
            let half_square = T::from_f64(0.5) * normal[lane] * normal[lane];
            // A cube below zero has a NaN logarithm, and so is rejected.
            let accepted =
                uniform[lane].ln() < centre.mul_add(T::ONE - cube + cube.ln(), half_square);
            let fresh = accepted & (variates[lane] == T::ZERO);
            variates[lane] = if fresh { centre * cube } else { variates[lane] };
            missing |= variates[lane] == T::ZERO;
        }
        if !missing {
            return variates;
        }
    }
}
