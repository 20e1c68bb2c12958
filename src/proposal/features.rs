//! The features of a transformation's parents, worked out once for all their children.

use super::transformation::{Edge, LOGIT_REACH, LOGIT_TERMS, Parent, features};
use crate::numeric::simd::{BLOCK, Block, Real};

/// Parents that are remembered: more than a hierarchy has hyperparameters, and within the L1 cache.
const MOST_KNOWN: usize = 6;

/// A parent's axis and edge, until its coordinate changes.
type Key = Option<(usize, Edge)>;

pub struct Features<T> {
    known: Vec<(Key, [Block<T>; 4])>,
    next: usize,
    ones: Block<T>,
}

impl<T: Real> Default for Features<T> {
    fn default() -> Self {
        Self { known: Vec::new(), next: 0, ones: Block::splat(T::ONE) }
    }
}

impl<T: Real> Features<T> {
    /// For a coordinate that changes.
    pub fn forget(&mut self, axis: usize) {
        for (key, _) in &mut self.known {
            key.take_if(|key| key.0 == axis);
        }
    }

    /// Both of the parent's [`features`], and the slope of each by its coordinate.
    #[inline(always)]
    pub fn of<'a>(&'a mut self, parent: &Parent, values: &'a [Block<T>]) -> [&'a Block<T>; 4] {
        let (values, key) = (&values[parent.axis], Some((parent.axis, parent.edge)));
        if parent.edge == Edge::Open {
            return [values, values, &self.ones, &self.ones];
        }
        if let Some(at) = self.known.iter().position(|own| own.0 == key) {
            return self.known[at].1.each_ref();
        }
        let at = self.next % MOST_KNOWN;
        self.next += 1;
        self.known.resize(self.next.min(MOST_KNOWN), (None, [self.ones; 4]));
        self.known[at].0 = key;
        let [first, second, first_rate, second_rate] = &mut self.known[at].1;
        let (is_log, reach) = (parent.edge == Edge::Log, T::from_f64(LOGIT_REACH));
        let [a, b, c] = [0, 1, 2].map(|n| T::from_f64((2 * n + 1) as f64 * LOGIT_TERMS[n]));
        for lane in 0..BLOCK {
            let (z, [quantile, log]) = (values[lane], features(values[lane], Edge::Probit));
            let steepness = c.mul_add(z * z, b).mul_add(z * z, a);
            let rate = T::select(z.abs() < reach, (T::ONE - quantile) * steepness, T::ZERO);
            (first[lane], first_rate[lane]) = (quantile, quantile * rate);
            second[lane] = T::select(is_log, z, log);
            second_rate[lane] = T::select(is_log, T::ONE, rate);
        }
        self.known[at].1.each_ref()
    }
}
