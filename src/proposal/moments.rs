//! The weighted sums from which a component is estimated.

use super::cloud::{Cloud, TILE, Tile};
use super::{Component, wrap};
use crate::numeric::simd::keep_passes_apart;
use crate::numeric::triangle::{pack, row_start};

/// The partial sums that are kept of each moment.
const PARTS: usize = 8;

/// Sums over points, taken about an origin near their mean so that no digits are lost.
#[derive(Clone, Debug)]
pub struct Moments {
    pub origin: Vec<f64>,
    /// Of the weights, and of their squares.
    pub mass: f64,
    pub squared_mass: f64,
    pub first: Vec<f64>,
    /// A packed lower triangle.
    pub second: Vec<f64>,
}

impl Moments {
    /// From those of each component over some parts of the points, about the same origins.
    pub fn add_up(parts: Vec<Vec<Self>>) -> Vec<Self> {
        let add = |mut all: Vec<Self>, part: Vec<Self>| {
            all.iter_mut().zip(&part).for_each(|(own, other)| own.absorb(other));
            all
        };
        parts.into_iter().reduce(add).unwrap_or_default()
    }

    fn absorb(&mut self, other: &Self) {
        self.mass += other.mass;
        self.squared_mass += other.squared_mass;
        let own = self.first.iter_mut().chain(&mut self.second);
        own.zip(other.first.iter().chain(&other.second)).for_each(|(sum, more)| *sum += more);
    }

    /// With the mass as its weight. `None` if too few points count for a shape.
    pub fn component(&self, cloud: &Cloud) -> Option<Component> {
        let (mass, least) = (self.mass, self.origin.len() as f64 + 3.0);
        let count = mass * mass / self.squared_mass;
        if count.is_nan() || count < least {
            return None;
        }
        let shift = Vec::from_iter(self.first.iter().map(|first| first / mass));
        let entry = |i: usize, j: usize| self.second[row_start(i) + j] / mass - shift[i] * shift[j];
        let covariance = pack(shift.len(), entry);
        let place = |((origin, shift), &periodic): ((&f64, &f64), &bool)| {
            if periodic { wrap(origin + shift) } else { origin + shift }
        };
        let mean = self.origin.iter().zip(&shift).zip(&cloud.periodic).map(place).collect();
        Component::from_covariance(mass, mean, &covariance, (count / cloud.redundancy).max(least))
    }
}

/// [`Moments`] that are still being added up.
#[derive(Clone)]
pub(super) struct PartialSums {
    mass: [f64; PARTS],
    squared_mass: [f64; PARTS],
    first: Vec<[f64; PARTS]>,
    /// A packed lower triangle.
    second: Vec<[f64; PARTS]>,
}

#[inline(always)]
fn accumulate(sums: &mut [f64; PARTS], a: &Tile, b: &Tile) {
    keep_passes_apart();
    let mut parts = *sums;
    for (a, b) in a.as_chunks::<PARTS>().0.iter().zip(b.as_chunks::<PARTS>().0) {
        for part in 0..PARTS {
            parts[part] = a[part].mul_add(b[part], parts[part]);
        }
    }
    *sums = parts;
}

impl PartialSums {
    pub fn new(dimension: usize) -> Self {
        let zero = [0.0; PARTS];
        Self {
            mass: zero,
            squared_mass: zero,
            first: vec![zero; dimension],
            second: vec![zero; row_start(dimension)],
        }
    }

    #[inline(always)]
    pub fn add(&mut self, offsets: &[Tile], weights: &Tile) {
        accumulate(&mut self.mass, weights, &[1.0; TILE]);
        accumulate(&mut self.squared_mass, weights, weights);
        if weights.iter().all(|&weight| weight == 0.0) {
            return;
        }
        for (i, offset) in offsets.iter().enumerate() {
            accumulate(&mut self.first[i], weights, offset);
            let mut weighted = *weights;
            for lane in 0..TILE {
                weighted[lane] *= offset[lane];
            }
            for (second, other) in
                self.second[row_start(i)..row_start(i + 1)].iter_mut().zip(offsets)
            {
                accumulate(second, &weighted, other);
            }
        }
    }

    pub fn total(&self, origin: &[f64]) -> Moments {
        let total = |parts: &[f64; PARTS]| parts.iter().sum::<f64>();
        Moments {
            origin: origin.to_vec(),
            mass: total(&self.mass),
            squared_mass: total(&self.squared_mass),
            first: self.first.iter().map(total).collect(),
            second: self.second.iter().map(total).collect(),
        }
    }
}
