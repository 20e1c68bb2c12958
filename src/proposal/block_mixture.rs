//! The mixture's density over a block of positions.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::component::Piece;
use super::{Component, Mixture, wrap};
use crate::numeric::simd::exponential::ln_normal;
use crate::numeric::simd::layout::{STRIP, lanes, load, narrow, zeros};
use crate::numeric::simd::{BLOCK, Block, Real, vectorize};
use crate::numeric::triangle::row_start;

/// The rows of a factor that are multiplied at once.
const PANEL: usize = 8;

/// A [`Mixture`] in a kernel's precision.
///
/// With p = (ν + d)/2, a component's term in the density is `exp(top) × remoteness⁻ᵖ`, where
/// `remoteness = handicap × (1 + δ²/ν)`. Shares are then powers of ratios, with no `exp` or `log`.
pub struct BlockMixture<T> {
    pub parts: Vec<Part<T>>,
    /// The pieces that products share.
    pieces: Vec<Gauge<T>>,
    pub freedom: f64,
    pub periodic: Vec<bool>,
    /// p
    pub power: f64,
    top: T,
    /// The least ratio that is raised to p, which keeps clear of slow subnormal numbers.
    floor: T,
}

pub struct Part<T> {
    pub weight: T,
    pub mean: Vec<T>,
    /// L in panels of rows, each by columns as far as its last row reaches.
    panels: Vec<[T; PANEL]>,
    distance: Distance<T>,
    pub handicap: T,
}

/// How a component's δ² is had.
enum Distance<T> {
    Own(Gauge<T>),
    /// As the sum of these pieces'.
    Shared(Vec<usize>),
}

/// What measures δ² along some coordinates.
struct Gauge<T> {
    /// Each with the mean along it.
    axes: Vec<(usize, T)>,
    whitener: Vec<T>,
}

impl<T: Real> BlockMixture<T> {
    pub fn new(mixture: &Mixture) -> Self {
        let power = 0.5 * (mixture.freedom + mixture.dimension() as f64);
        let heights = mixture.log_heights();
        let top = heights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let (mut pieces, mut places) = (Vec::new(), HashMap::new());
        let mut place_of = |piece: &Arc<Piece>| {
            *places.entry(Arc::as_ptr(piece)).or_insert_with(|| {
                pieces.push(Gauge::new(piece.axes.iter().copied(), &piece.component));
                pieces.len() - 1
            })
        };
        let parts = (mixture.components.iter().zip(heights))
            .map(|(component, height)| Part {
                weight: T::from_f64(component.weight),
                mean: narrow(&component.mean),
                panels: panels(&component.factor, mixture.dimension()),
                distance: match component.pieces.is_empty() {
                    true => Distance::Own(Gauge::new(0.., component)),
                    false => Distance::Shared(component.pieces.iter().map(&mut place_of).collect()),
                },
                handicap: T::from_f64(libm::exp((top - height) / power)),
            })
            .collect();
        let floor = T::from_f64(libm::exp(-57.0 / power));
        let periodic = mixture.periodic.clone();
        Self {
            parts,
            pieces,
            freedom: mixture.freedom,
            periodic,
            power,
            top: T::from_f64(top),
            floor,
        }
    }

    /// Returns log q, and leaves each component's share of q in `shares`.
    pub fn log_density(&self, positions: &[Block<T>], shares: &mut [Block<T>]) -> Block<T> {
        vectorize(
            #[inline(always)]
            || {
                let least = self.measure(positions, shares);
                self.apportion(&least, shares)
            },
        )
    }

    /// Writes the remoteness of each component, and returns the least.
    #[inline(always)]
    fn measure(&self, positions: &[Block<T>], out: &mut [Block<T>]) -> Block<T> {
        let mut offsets = vec![Strip([T::ZERO; STRIP]); positions.len()];
        let far = T::from_f64(1e30);
        let mut least = Block::splat(far);
        let mut shared = zeros(self.pieces.len());
        for (piece, out) in self.pieces.iter().zip(&mut shared) {
            piece.squared_distance(positions, &self.periodic, &mut offsets, out);
        }
        for (part, remoteness) in self.parts.iter().zip(out) {
            match &part.distance {
                Distance::Own(gauge) => {
                    gauge.squared_distance(positions, &self.periodic, &mut offsets, remoteness)
                }
                Distance::Shared(places) => {
                    *remoteness = shared[places[0]];
                    for term in places[1..].iter().map(|&place| &shared[place]) {
                        for lane in 0..BLOCK {
                            remoteness[lane] += term[lane];
                        }
                    }
                }
            }
            let slope = part.handicap / T::from_f64(self.freedom);
            for lane in 0..BLOCK {
                // `smaller` also turns the NaN of an overflowed position into "far".
                remoteness[lane] = far.smaller(slope.mul_add(remoteness[lane], part.handicap));
                least[lane] = least[lane].smaller(remoteness[lane]);
            }
        }
        least
    }

    /// Turns what [`Self::measure`] wrote into shares, and returns log q.
    #[inline(always)]
    fn apportion(&self, least: &Block<T>, shares: &mut [Block<T>]) -> Block<T> {
        let mut total = Block::splat(T::ZERO);
        for share in shares.iter_mut() {
            self.raise(least, share);
            for lane in 0..BLOCK {
                total[lane] += share[lane];
            }
        }
        let normaliser = lanes(|lane| T::ONE / total[lane]);
        for share in shares.iter_mut() {
            for lane in 0..BLOCK {
                share[lane] *= normaliser[lane];
            }
        }
        let power = T::from_f64(self.power);
        lanes(
            #[inline(always)]
            |lane| self.top + ln_normal(total[lane]) - power * ln_normal(least[lane]),
        )
    }

    /// `1 + δ²/ν` for the component that has this share of this density.
    #[inline(always)]
    pub fn stretch(&self, log_density: T, share: T, handicap: T) -> T {
        ((self.top - log_density - share.ln()) * T::from_f64(1.0 / self.power)).exp() / handicap
    }

    /// Replaces each remoteness by `(least / remoteness)ᵖ`.
    #[inline(always)]
    fn raise(&self, least: &Block<T>, values: &mut Block<T>) {
        let floor = self.floor;
        if self.power.fract() != 0.0 {
            let power = T::from_f64(self.power);
            for lane in 0..BLOCK {
                values[lane] = (power * floor.larger(least[lane] / values[lane]).ln()).exp();
            }
            return;
        }
        let power = self.power as u32;
        let strips = values.as_chunks_mut::<STRIP>().0.iter_mut().zip(least.as_chunks::<STRIP>().0);
        for (values, least) in strips {
            let mut base = [T::ZERO; STRIP];
            for lane in 0..STRIP {
                base[lane] = floor.larger(least[lane] / values[lane]);
            }
            let mut result = base;
            for bit in (0..power.ilog2()).rev() {
                for value in &mut result {
                    *value *= *value;
                }
                if power >> bit & 1 == 1 {
                    for lane in 0..STRIP {
                        result[lane] *= base[lane];
                    }
                }
            }
            *values = result;
        }
    }
}

impl BlockMixture<f64> {
    /// For each position, log q and the component with the largest share.
    pub fn assess_rows(mixture: &Mixture, positions: &[f64]) -> Vec<(f64, usize)> {
        let (packed, dimension) = (Self::new(mixture), mixture.dimension());
        let assess = |(blocks, shares): &mut (Vec<Block<f64>>, Vec<Block<f64>>), rows: &[f64]| {
            load(rows, blocks);
            let log_density = packed.log_density(blocks, shares);
            let (mut best, mut owner) = (shares[0], [0; BLOCK]);
            for (index, share) in shares.iter().enumerate() {
                for lane in 0..BLOCK {
                    let better = share[lane] > best[lane];
                    owner[lane] = std::hint::select_unpredictable(better, index, owner[lane]);
                    best[lane] = best[lane].larger(share[lane]);
                }
            }
            Vec::from_iter(log_density.into_iter().zip(owner).take(rows.len() / dimension))
        };
        let scratch = || (zeros(dimension), zeros(packed.parts.len()));
        let blocks = positions.par_chunks(BLOCK * dimension).with_min_len(8);
        blocks.map_init(scratch, assess).collect::<Vec<_>>().concat()
    }
}

/// Strips of one point's coordinates lie side by side, where those of blocks would evict each other.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Strip<T>([T; STRIP]);

fn panels<T: Real>(factor: &[f64], dimension: usize) -> Vec<[T; PANEL]> {
    let entry = |i: usize, j: usize| match j <= i && i < dimension {
        true => T::from_f64(factor[row_start(i) + j]),
        false => T::ZERO,
    };
    let panel = |first: usize| {
        let columns = 0..dimension.min(first + PANEL);
        columns.map(move |j| std::array::from_fn(|i| entry(first + i, j)))
    };
    (0..dimension).step_by(PANEL).flat_map(panel).collect()
}

impl<T: Real> Part<T> {
    /// Sets one lane of `out` to L × `noise`.
    #[inline(always)]
    pub fn shape(&self, noise: &[T], out: &mut [Block<T>], lane: usize) {
        let mut panels = &self.panels[..];
        for (first, out) in (0..).step_by(PANEL).zip(out.chunks_mut(PANEL)) {
            let (columns, rest) = panels.split_at(first + out.len());
            let mut sum = [T::ZERO; PANEL];
            for (column, &factor) in columns.iter().zip(noise) {
                for i in 0..PANEL {
                    sum[i] = column[i].mul_add(factor, sum[i]);
                }
            }
            for (out, sum) in out.iter_mut().zip(std::hint::black_box(sum)) {
                out[lane] = sum;
            }
            panels = rest;
        }
    }
}

impl<T: Real> Gauge<T> {
    fn new(axes: impl Iterator<Item = usize>, component: &Component) -> Self {
        Self {
            axes: axes.zip(narrow(&component.mean)).collect(),
            whitener: narrow(&component.whitener),
        }
    }

    /// δ²
    #[inline(always)]
    fn squared_distance(
        &self,
        positions: &[Block<T>],
        periodic: &[bool],
        offsets: &mut [Strip<T>],
        out: &mut Block<T>,
    ) {
        for (strip, out) in out.as_chunks_mut::<STRIP>().0.iter_mut().enumerate() {
            *out = [T::ZERO; STRIP];
            for (i, &(axis, mean)) in self.axes.iter().enumerate() {
                let (position, offset) =
                    (&positions[axis].as_chunks::<STRIP>().0[strip], &mut offsets[i].0);
                for lane in 0..STRIP {
                    offset[lane] = position[lane] - mean;
                }
                if periodic[axis] {
                    for offset in offset {
                        *offset = wrap(*offset);
                    }
                }
                let mut white = [T::ZERO; STRIP];
                for (&entry, offset) in
                    self.whitener[row_start(i)..row_start(i + 1)].iter().zip(&*offsets)
                {
                    for (white, &offset) in white.iter_mut().zip(&offset.0) {
                        *white = entry.mul_add(offset, *white);
                    }
                }
                for lane in 0..STRIP {
                    out[lane] = white[lane].mul_add(white[lane], out[lane]);
                }
            }
        }
    }
}
