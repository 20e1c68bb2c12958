//! Weighted points, and their sums for expectation–maximisation of a mixture of Gaussians (Dempster, Laird
//! and Rubin, 1977).

use std::f64::consts::PI;
use std::ops::Range;

use rayon::prelude::*;

use super::moments::{Moments, PartialSums};
use super::{Component, wrap};
use crate::numeric::simd::{Real, keep_passes_apart, vectorize};
use crate::numeric::triangle::row_start;

/// The points whose sums fit in registers together.
pub const TILE: usize = 32;
/// The tiles that one thread takes at a time.
const TASK: usize = 64;
/// A component this many nats below the best takes no part in a point.
pub const NO_PART: f64 = 9.0;

pub type Tile = [f64; TILE];

/// Weighted points, a tile of each coordinate at a time. Spare lanes have no weight.
pub struct Cloud {
    tiles: Vec<Tile>,
    pub weights: Vec<Tile>,
    pub periodic: Vec<bool>,
    /// How many of its points are worth one independent point.
    pub redundancy: f64,
}

impl Cloud {
    pub fn gather(points: &[f64], weights: &[f64], rows: &[usize], periodic: &[bool]) -> Self {
        let (dimension, count) = (periodic.len(), rows.len().div_ceil(TILE));
        let mut cloud = Self {
            tiles: vec![[0.0; TILE]; count * dimension],
            weights: vec![[0.0; TILE]; count],
            periodic: periodic.to_vec(),
            redundancy: 1.0,
        };
        for at in 0..count * TILE {
            let (tile, lane, row) = (at / TILE, at % TILE, rows[at.min(rows.len() - 1)]);
            cloud.weights[tile][lane] = if at < rows.len() { weights[row] } else { 0.0 };
            for (tile, &x) in cloud.tiles[tile * dimension..]
                .iter_mut()
                .zip(&points[row * dimension..][..dimension])
            {
                tile[lane] = x;
            }
        }
        cloud
    }

    /// Sets the redundancy. Resampling leaves copies of a point side by side, so what moves have
    /// left of their likeness shows between neighbours, as in an autoregressive series.
    pub fn discount_copies(&mut self) {
        let tiles =
            self.tiles.chunks(self.periodic.len()).step_by(self.weights.len().div_ceil(16).max(1));
        let likeness = |axis: usize| {
            let (mut near, mut far) = (0.0, 1e-300);
            for (tile, other) in tiles.clone().zip(tiles.clone().cycle().skip(1)) {
                let (values, others) = (&tile[axis], &other[axis]);
                for lane in 1..TILE {
                    near += (values[lane] - values[lane - 1]).abs();
                    far += (values[lane] - others[(lane + TILE / 2) % TILE]).abs();
                }
            }
            1.0 - (near / far).powi(2)
        };
        let correlation =
            (0..self.periodic.len()).map(likeness).sum::<f64>() / self.periodic.len() as f64;
        let squared = correlation.clamp(0.0, 0.85).powi(2);
        self.redundancy = (1.0 + squared) / (1.0 - squared);
    }

    /// Each tile's coordinates, and its weights.
    pub fn tiles(&self) -> impl Iterator<Item = (&[Tile], &Tile)> {
        self.tiles.chunks(self.periodic.len()).zip(&self.weights)
    }

    /// With the spare lanes.
    pub fn len(&self) -> usize {
        self.weights.len() * TILE
    }

    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    pub fn coordinate(&self, point: usize, axis: usize) -> f64 {
        self.tiles[point / TILE * self.periodic.len() + axis][point % TILE]
    }

    /// One component with the points' mean and covariance, and their mass as its weight.
    pub fn enclose(&self) -> Option<Component> {
        let origin = Vec::from_iter((0..self.periodic.len()).map(|axis| self.centre(axis)));
        let [whole, _] = self.divide(&origin, &vec![0.0; origin.len()]);
        whole
    }

    /// The standard deviation of each coordinate. `None` if one has none.
    pub fn scales(&self) -> Option<Vec<f64>> {
        let scale = |axis: usize| {
            let (centre, mut sums) = (self.centre(axis), [0.0; 2]);
            for (x, weight) in
                self.tiles().flat_map(|(points, weights)| points[axis].iter().zip(weights))
            {
                let offset = if self.periodic[axis] { wrap(x - centre) } else { x - centre };
                sums = [sums[0] + weight * offset * offset, sums[1] + weight];
            }
            Some((sums[0] / sums[1]).sqrt()).filter(|scale| (1e-30..1e30).contains(scale))
        };
        (0..self.periodic.len()).map(scale).collect()
    }

    /// A component for the points up to the plane through `origin` with this normal, and one for
    /// those past it.
    pub fn divide(&self, origin: &[f64], normal: &[f64]) -> [Option<Component>; 2] {
        let mut sides = [(); 2].map(|()| PartialSums::new(origin.len()));
        let mut offsets = vec![[0.0; TILE]; origin.len()];
        vectorize(
            #[inline(always)]
            || {
                for (points, weights) in self.tiles() {
                    self.offsets(points, origin, &mut offsets);
                    let along = combine(normal, &offsets);
                    for (side, past) in sides.iter_mut().zip([false, true]) {
                        let mut own = *weights;
                        for lane in 0..TILE {
                            own[lane] = Real::select((along[lane] > 0.0) == past, own[lane], 0.0);
                        }
                        side.add(&offsets, &own);
                    }
                }
            },
        );
        sides.map(|side| side.total(origin).component(self))
    }

    /// The mean, which for an angle is the direction of the mean on the circle.
    fn centre(&self, axis: usize) -> f64 {
        let terms = || self.tiles().flat_map(|(points, weights)| points[axis].iter().zip(weights));
        if self.periodic[axis] {
            // Parabolas stand in for the sine and cosine: only a rough centre is needed.
            let wave = |x: f64| x * (1.0 - x.abs());
            let add = |(sine, cosine), (x, w): (&f64, &f64)| {
                (sine + w * wave(*x), cosine + w * wave(0.5 - x.abs()))
            };
            let (sine, cosine) = terms().fold((0.0, 0.0), add);
            return libm::atan2(sine, cosine) / PI;
        }
        let (sum, mass) = terms().fold((0.0, 0.0), |(sum, mass), (x, w)| (sum + w * x, mass + w));
        sum / mass
    }

    #[inline(always)]
    pub fn offsets(&self, points: &[Tile], origin: &[f64], out: &mut [Tile]) {
        for (((out, points), origin), &periodic) in
            out.iter_mut().zip(points).zip(origin).zip(&self.periodic)
        {
            keep_passes_apart();
            let mut offsets = *points;
            for offset in &mut offsets {
                *offset -= origin;
            }
            if periodic {
                for offset in &mut offsets {
                    *offset = wrap(*offset);
                }
            }
            *out = offsets;
        }
    }

    /// For each point, the log of the component's weight times its density, but for d log √2π.
    pub fn log_terms(&self, component: &Component) -> Vec<f64> {
        let mut offsets = vec![[0.0; TILE]; self.periodic.len()];
        let (mut terms, height) = (Vec::new(), log_height(component));
        vectorize(
            #[inline(always)]
            || {
                for (points, _) in self.tiles() {
                    self.offsets(points, &component.mean, &mut offsets);
                    terms.extend(log_term(component, height, &offsets));
                }
            },
        );
        terms
    }

    /// One step. Returns the components that points still want, each with its mass as its weight,
    /// and the sum of the weights times log q before the step, but for d log √2π.
    pub fn improve(&self, components: &[Component]) -> (Vec<Component>, f64) {
        let (moments, total) = self.apportion(components, 0..self.weights.len());
        (moments.iter().filter_map(|own| own.component(self)).collect(), total)
    }

    /// For each component, the sums of its shares of the points.
    pub fn moments(&self, components: &[Component]) -> Vec<Moments> {
        let tiles = self.weights.len();
        let task =
            |task: usize| self.apportion(components, task * TASK..tiles.min((task + 1) * TASK)).0;
        let parts: Vec<_> = (0..tiles.div_ceil(TASK)).into_par_iter().map(task).collect();
        Moments::add_up(parts)
    }

    fn apportion(&self, components: &[Component], tiles: Range<usize>) -> (Vec<Moments>, f64) {
        let dimension = self.periodic.len();
        let mass: f64 = components.iter().map(|component| component.weight).sum();
        let heights =
            Vec::from_iter(components.iter().map(|part| log_height(part) - libm::log(mass)));
        let mut moments = vec![PartialSums::new(dimension); components.len()];
        let (mut offsets, mut terms) =
            (vec![[0.0; TILE]; dimension], vec![[0.0; TILE]; components.len()]);
        let (mut near, mut total) = (Vec::new(), [0.0; TILE]);
        vectorize(
            #[inline(always)]
            || {
                for (points, weights) in self.tiles().take(tiles.end).skip(tiles.start) {
                    let mut top = [-1e300; TILE];
                    for ((component, &height), terms) in
                        components.iter().zip(&heights).zip(&mut terms)
                    {
                        self.offsets(points, &component.mean, &mut offsets);
                        *terms = log_term(component, height, &offsets);
                        for lane in 0..TILE {
                            top[lane] = top[lane].larger(terms[lane]);
                        }
                    }
                    let mut sum = [1e-300; TILE];
                    near.clear();
                    for (index, terms) in terms.iter_mut().enumerate() {
                        let mut matters = false;
                        for lane in 0..TILE {
                            terms[lane] = (-60.0).larger(terms[lane] - top[lane]);
                            matters |= terms[lane] > -NO_PART;
                        }
                        if matters {
                            near.push(index);
                            for lane in 0..TILE {
                                let counts = terms[lane] > -NO_PART;
                                terms[lane] = Real::select(counts, Real::exp(terms[lane]), 0.0);
                                sum[lane] += terms[lane];
                            }
                        }
                    }
                    for lane in 0..TILE {
                        total[lane] += weights[lane] * (top[lane] + Real::ln(sum[lane]));
                        sum[lane] = weights[lane] / sum[lane];
                    }
                    for &index in &near {
                        for lane in 0..TILE {
                            terms[index][lane] *= sum[lane];
                        }
                        self.offsets(points, &components[index].mean, &mut offsets);
                        moments[index].add(&offsets, &terms[index]);
                    }
                }
            },
        );
        let moments = components.iter().zip(moments).map(|(old, sums)| sums.total(&old.mean));
        (moments.collect(), total.iter().sum())
    }
}

/// Σ `coefficients[j] × tiles[j]`
#[inline(always)]
pub fn combine(coefficients: &[f64], tiles: &[Tile]) -> Tile {
    let mut sum = [0.0; TILE];
    for (coefficient, tile) in coefficients.iter().zip(tiles) {
        for lane in 0..TILE {
            sum[lane] = coefficient.mul_add(tile[lane], sum[lane]);
        }
    }
    sum
}

fn log_height(component: &Component) -> f64 {
    libm::log(component.weight) - component.log_volume()
}

#[inline(always)]
pub fn log_term(component: &Component, height: f64, offsets: &[Tile]) -> Tile {
    let mut term = [height; TILE];
    for i in 0..offsets.len() {
        let white = combine(&component.whitener[row_start(i)..row_start(i + 1)], offsets);
        for lane in 0..TILE {
            term[lane] = (-0.5 * white[lane]).mul_add(white[lane], term[lane]);
        }
    }
    term
}
