//! Groups of maps that swap coordinates, negate them, and turn angles by half a turn.
//!
//! A group is held as a stabiliser chain (Sims, 1970; built as in Knuth, 1991). The chain gives its
//! order, a uniform element, and a fundamental domain: the points at which each level's coordinate
//! is the most extreme of all that the level's elements could put there, or the nearest to an anchor.

use rand::{Rng, RngExt};

use super::wrap;
use crate::numeric::simd::{BLOCK, Block, Real};

/// What one coordinate of an image is: `±x[axis]`, plus half a turn if `turned`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source {
    pub axis: usize,
    pub negated: bool,
    pub turned: bool,
}

impl Source {
    pub fn plain(axis: usize) -> Self {
        Self { axis, negated: false, turned: false }
    }

    /// Its value, given that of its axis.
    #[inline(always)]
    pub fn of<T: Real>(self, value: T) -> T {
        let signed = T::select(self.negated, -value, value);
        if self.turned { wrap(signed + T::ONE) } else { signed }
    }

    /// The same sign and turn, applied to `inner`.
    fn after(self, inner: Self) -> Self {
        Self { negated: self.negated ^ inner.negated, turned: self.turned ^ inner.turned, ..inner }
    }
}

/// The source of each coordinate of the image.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symmetry(pub Vec<Source>);

impl Symmetry {
    pub fn identity(dimension: usize) -> Self {
        Self((0..dimension).map(Source::plain).collect())
    }

    pub fn apply(&self, point: &[f64]) -> Vec<f64> {
        self.0.iter().map(|source| source.of(point[source.axis])).collect()
    }

    /// The same in place.
    fn change<T: Real>(&self, point: &mut [T], scratch: &mut Vec<T>) {
        scratch.clear();
        scratch.extend_from_slice(point);
        point.iter_mut().zip(&self.0).for_each(|(x, source)| *x = source.of(scratch[source.axis]));
    }

    /// `inner` first, then this.
    pub fn after(&self, inner: &Self) -> Self {
        Self(self.0.iter().map(|source| source.after(inner.0[source.axis])).collect())
    }

    pub fn inverse(&self) -> Self {
        let mut inverse = self.clone();
        for (axis, source) in self.0.iter().enumerate() {
            inverse.0[source.axis] = Source { axis, ..*source };
        }
        inverse
    }

    /// The coordinates that it changes.
    pub fn support(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|&axis| self.0[axis] != Source::plain(axis))
    }
}

/// One link of the chain.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    pub axis: usize,
    /// One element for each source that `axis` can have, with the identity first.
    pub transversal: Vec<Symmetry>,
    /// The domain has the value nearest to this on `axis`, if it does not have an extreme one.
    pub anchor: Option<f64>,
    generators: Vec<Symmetry>,
}

impl Level {
    fn new(axis: usize, dimension: usize) -> Self {
        let transversal = vec![Symmetry::identity(dimension)];
        Self { axis, transversal, anchor: None, generators: Vec::new() }
    }

    /// What the value on `axis` is nearest to in the domain. With no anchor that is infinite, and such that
    /// labels rise, and a free sign is positive.
    pub fn goal(&self) -> f64 {
        let flips = |source: Source| source.axis == self.axis && source.negated;
        self.anchor.unwrap_or(if self.sources().any(flips) {
            f64::INFINITY
        } else {
            f64::NEG_INFINITY
        })
    }

    /// The function of a value on `axis` that is highest in the domain.
    #[inline(always)]
    fn merit<T: Real>(&self) -> impl Fn(T) -> T + Copy {
        let (goal, is_anchored) = (self.goal(), self.anchor.is_some());
        let (anchor, direction) = (T::from_f64(goal), T::from_f64(goal.signum()));
        #[inline(always)]
        move |value: T| T::select(is_anchored, -(value - anchor).abs(), direction * value)
    }

    pub fn sources(&self) -> impl Iterator<Item = Source> {
        self.transversal.iter().map(|element| element.0[self.axis])
    }

    /// The element with this level's part taken out of it, if the level has that part.
    fn sift(&self, element: &Symmetry) -> Option<Symmetry> {
        let part =
            self.transversal.iter().find(|part| part.0[self.axis] == element.0[self.axis])?;
        Some(element.after(&part.inverse()))
    }
}

/// A group, and its fundamental domain. The default is the trivial group, and all of space.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Domain {
    pub levels: Vec<Level>,
}

impl Domain {
    /// The group that `generators` span. Its domain orders the first of `keys` that it can, and
    /// so on; they must include every coordinate that a generator changes.
    pub fn new(generators: &[Symmetry], keys: impl IntoIterator<Item = usize>) -> Self {
        let Some(first) = generators.first() else { return Self::default() };
        let mut levels =
            Vec::from_iter(keys.into_iter().map(|axis| Level::new(axis, first.0.len())));
        generators.iter().for_each(|generator| grow(&mut levels, generator.clone()));
        levels.retain(|level| level.transversal.len() > 1);
        Self { levels }
    }

    /// Adds a generator. The new keys come last.
    pub fn extend(&mut self, generator: Symmetry) {
        for axis in generator.support() {
            if self.levels.iter().all(|level| level.axis != axis) {
                self.levels.push(Level::new(axis, generator.0.len()));
            }
        }
        grow(&mut self.levels, generator);
    }

    pub fn is_everything(&self) -> bool {
        self.levels.is_empty()
    }

    /// The number of elements, and so of copies of the domain.
    pub fn order(&self) -> f64 {
        self.levels.iter().map(|level| level.transversal.len() as f64).product()
    }

    pub fn has(&self, element: &Symmetry) -> bool {
        is_member(&self.levels, element)
    }

    pub fn random_element(&self, dimension: usize, generator: &mut impl Rng) -> Symmetry {
        self.levels.iter().fold(Symmetry::identity(dimension), |so_far, level| {
            level.transversal[generator.random_range(0..level.transversal.len())].after(&so_far)
        })
    }

    /// Moves points from this domain to another, through a uniform copy of each.
    pub fn refold(&self, rows: &mut [f64], dimension: usize, to: &Self, generator: &mut impl Rng) {
        if self == to {
            return;
        }
        // All the copies under elements that the other has too would fold to the same point.
        if !self.levels.iter().flat_map(|level| &level.generators).all(|own| to.has(own)) {
            let mut scratch = Vec::new();
            for row in rows.chunks_mut(dimension) {
                for Level { transversal, .. } in &self.levels {
                    transversal[generator.random_range(0..transversal.len())]
                        .change(row, &mut scratch);
                }
            }
        }
        to.fold_rows(rows, dimension);
    }

    /// Moves a point to its copy in the domain.
    pub fn fold<T: Real>(&self, point: &mut [T], scratch: &mut Vec<T>) {
        for level in &self.levels {
            if let Some(element) = level.folding_element(point, level.merit()) {
                element.change(point, scratch);
            }
        }
    }

    pub fn fold_rows(&self, rows: &mut [f64], dimension: usize) {
        let mut scratch = Vec::new();
        for level in &self.levels {
            let merit = level.merit();
            for row in rows.chunks_mut(dimension) {
                if let Some(element) = level.folding_element(row, merit) {
                    element.change(row, &mut scratch);
                }
            }
        }
    }

    /// The element that takes a point to its copy in the domain.
    pub fn folding_element(&self, point: &[f64]) -> Symmetry {
        self.levels.iter().fold(Symmetry::identity(point.len()), |so_far, level| {
            match level.folding_element(&so_far.apply(point), level.merit()) {
                Some(element) => element.after(&so_far),
                None => so_far,
            }
        })
    }

    /// Sets the lanes of `barred` whose points lie outside the domain.
    #[inline(always)]
    pub fn bar<T: Real>(&self, points: &[Block<T>], barred: &mut Block<u32>) {
        for level in &self.levels {
            let (own, merit) = (&points[level.axis], level.merit::<T>());
            for source in level.sources().skip(1) {
                let other = &points[source.axis];
                for lane in 0..BLOCK {
                    barred[lane] |= u32::from(merit(source.of(other[lane])) > merit(own[lane]));
                }
            }
        }
    }
}

impl Level {
    /// `None` for the identity.
    fn folding_element<T: Real>(&self, point: &[T], merit: impl Fn(T) -> T) -> Option<&Symmetry> {
        let (mut best, mut chosen) = (merit(point[self.axis]), None);
        for (element, source) in self.transversal.iter().zip(self.sources()).skip(1) {
            let value = merit(source.of(point[source.axis]));
            if value > best {
                (best, chosen) = (value, Some(element));
            }
        }
        chosen
    }
}

fn is_member(levels: &[Level], element: &Symmetry) -> bool {
    let rest = levels.iter().try_fold(element.clone(), |rest, level| level.sift(&rest));
    rest.is_some_and(|rest| rest.support().next().is_none())
}

/// Adds an element that fixes the axes of all earlier levels.
fn grow(levels: &mut [Level], element: Symmetry) {
    if is_member(levels, &element) {
        return;
    }
    let Some((level, deeper)) = levels.split_first_mut() else { return };
    let mut waiting = Vec::from_iter(level.transversal.iter().map(|part| part.after(&element)));
    level.generators.push(element);
    while let Some(product) = waiting.pop() {
        match level.sift(&product) {
            Some(rest) => grow(deeper, rest),
            None => {
                waiting.extend(level.generators.iter().map(|generator| product.after(generator)));
                level.transversal.push(product);
            }
        }
    }
}

#[cfg(test)]
pub mod tests {
    use rand::SeedableRng;
    use rand_pcg::Pcg64;

    use super::*;

    /// Three terms of an amplitude and a phase each. Terms swap, and half a turn undoes a sign.
    pub fn waves() -> Vec<Symmetry> {
        let swap = |a: usize, b: usize| {
            let mut element = Symmetry::identity(6);
            element.0.swap(a, b);
            element.0.swap(a + 3, b + 3);
            element
        };
        let mut flip = Symmetry::identity(6);
        (flip.0[0].negated, flip.0[3].turned) = (true, true);
        vec![swap(0, 1), swap(1, 2), flip]
    }

    #[test]
    fn every_copy_of_a_point_folds_to_the_same_one_whatever_the_keys() {
        let mut generator = Pcg64::seed_from_u64(1);
        let (plain, mixed) = ([0, 1, 2, 3, 4, 5], [4, 0, 5, 2, 1, 3]);
        for (keys, anchor) in
            [(plain, None), (mixed, None), (plain, Some(0.8)), (mixed, Some(-0.2))]
        {
            let mut domain = Domain::new(&waves(), keys);
            domain.levels[0].anchor = anchor;
            assert_eq!(domain.order(), 48.0);
            let point = [0.3, -1.7, 0.9, -0.125, 0.75, 0.5];
            let folded = domain.folding_element(&point).apply(&point);
            let mut copies = Vec::new();
            for _ in 0..1000 {
                let mut copy = domain.random_element(6, &mut generator).apply(&point);
                if !copies.contains(&copy) {
                    copies.push(copy.clone());
                }
                domain.fold_rows(&mut copy, 6);
                assert_eq!(copy, folded);
            }
            assert_eq!(copies.len(), 48);
        }
    }

    #[test]
    fn a_group_knows_its_members() {
        let domain = Domain::new(&waves(), 0..6);
        let mut lone_sign = Symmetry::identity(6);
        lone_sign.0[2].negated = true;
        assert!(!domain.has(&lone_sign));
        lone_sign.0[5].turned = true;
        assert!(domain.has(&lone_sign));
    }
}
