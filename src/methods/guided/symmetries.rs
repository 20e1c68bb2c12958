//! Finding the swaps of labels, changes of sign and half turns that leave the density as it is.
//!
//! Only values are used, so it works for a function too. Candidates come three ways: permutations
//! are built a coordinate at a time, as in the search for a graph's automorphisms (McKay, 1981);
//! small sets of signs are listed; and two peaks of one height show the map between them.

use rand::seq::IndexedRandom;

use super::blocks;
use super::blocks::orbit;
use super::context::Context;
use crate::api::error::Result;
use crate::methods::search::Basin;
use crate::numeric::weights::NEGLIGIBLE;
use crate::proposal::offsets;
use crate::proposal::symmetry::{Domain, Source, Symmetry};
use crate::runtime::density::Density;

/// Peaks, and draws from the reference, at which a candidate must hold.
const TEST_PEAKS: usize = 8;
const TEST_DRAWS: usize = 4;
/// How far coordinates are displaced to tell them apart: a little, and enough to cross a jump.
const DISPLACEMENTS: [f64; 2] = [0.03, 0.4];
/// Peaks whose heights differ by less than this may be copies.
const SAME_HEIGHT: f64 = 0.05;

/// Whether two log densities in f64 differ by no more than a sum taken in another order would.
/// Normal equations lose more digits than a sum.
pub fn agree(density: &Density, a: f64, b: f64) -> bool {
    let allowed = if density.collapsed().is_some() { 1e-6 } else { 1e-8 };
    a.max(b) < NEGLIGIBLE || (a - b).abs() <= allowed + 1e-12 * a.abs().min(b.abs())
}

struct Finder<'a, 'b> {
    context: &'a mut Context<'b>,
    peaks: &'a [Basin],
    /// For each coordinate, the first that has the same prior.
    classes: Vec<usize>,
    tests: Vec<f64>,
    values: Vec<f64>,
    found: Vec<Symmetry>,
    group: Domain,
    /// The evaluations that may still be spent.
    allowance: usize,
}

/// Generators of the symmetries that move some peak to another place.
pub fn find(context: &mut Context, basins: &[Basin]) -> Result<Vec<Symmetry>> {
    let (coordinates, dimension) = (context.density.coordinates(), context.dimension());
    let allowance = context.affordable(4 * context.heuristics.symmetry_trials, 0.03);
    if basins.is_empty() || allowance < 4 * (TEST_PEAKS + TEST_DRAWS) {
        return Ok(Vec::new());
    }
    let class = |axis: usize| {
        (0..axis).find(|&other| coordinates[other] == coordinates[axis]).unwrap_or(axis)
    };
    let peaks = &basins[..basins.len().min(TEST_PEAKS)];
    let mut tests = Vec::new();
    for peak in peaks.iter().cycle().take(TEST_PEAKS) {
        tests.extend(context.draw_about(peak, 0.5));
    }
    tests.extend((0..TEST_DRAWS * dimension).map(|at| context.draw_coordinate(at % dimension)));
    let values = context.density.evaluate_afar(&tests)?;
    if values.iter().all(|&value| value < NEGLIGIBLE) {
        return Ok(Vec::new());
    }
    let (classes, found, group) =
        ((0..dimension).map(class).collect(), Vec::new(), Domain::default());
    let mut finder = Finder { context, peaks, classes, tests, values, found, group, allowance };
    for displacement in DISPLACEMENTS {
        finder.permutations(displacement)?;
    }
    finder.offer(finder.between_peaks(basins))?;
    finder.signs()?;
    Ok(finder.found)
}

impl Finder<'_, '_> {
    /// `None` once the allowance is spent.
    fn evaluate(&mut self, points: &[f64]) -> Result<Option<Vec<f64>>> {
        let Some(left) = self.allowance.checked_sub(points.len() / self.classes.len()) else {
            return Ok(None);
        };
        self.allowance = left;
        self.context.density.evaluate_afar(points).map(Some)
    }

    /// One that moves no peak would only cut a lump into slivers.
    fn is_wanted(&self, candidate: &Symmetry) -> bool {
        let moves = |peak: &Basin| {
            let centre = peak.centre.as_slice();
            peak.squared_length(&offsets(&candidate.apply(centre), centre, &self.context.periodic))
                > 4.0
        };
        self.peaks.iter().any(moves) && !self.group.has(candidate)
    }

    /// Tests the candidates at one point, and those that pass at all.
    fn offer(&mut self, mut candidates: Vec<Symmetry>) -> Result<()> {
        let dimension = self.classes.len();
        candidates.retain(|candidate| self.is_wanted(candidate));
        candidates.truncate(self.allowance / 2);
        let top = (0..self.values.len())
            .max_by(|&a, &b| self.values[a].total_cmp(&self.values[b]))
            .unwrap_or(0);
        let images = Vec::from_iter(
            candidates
                .iter()
                .flat_map(|map| map.apply(&self.tests[top * dimension..][..dimension])),
        );
        for (candidate, value) in
            candidates.into_iter().zip(self.evaluate(&images)?.unwrap_or_default())
        {
            if agree(self.context.density, value, self.values[top]) && !self.group.has(&candidate) {
                let images = Vec::from_iter(
                    self.tests.chunks(dimension).flat_map(|test| candidate.apply(test)),
                );
                let Some(values) = self.evaluate(&images)? else { break };
                if values.iter().zip(&self.values).all(|(&a, &b)| agree(self.context.density, a, b))
                {
                    self.group.extend(candidate.clone());
                    self.found.push(candidate);
                }
            }
        }
        Ok(())
    }

    /// At a point where like coordinates are equal, displacing either of two that swap gives the
    /// same value. The rest of the swap follows by displacing each other coordinate in turn.
    fn permutations(&mut self, displacement: f64) -> Result<()> {
        let dimension = self.classes.len();
        let mut background = vec![0.0; dimension];
        for class in 0..dimension {
            let members =
                Vec::from_iter((0..dimension).filter(|&axis| self.classes[axis] == class));
            if let Some(&model) = members.choose(&mut self.context.generator) {
                let value = self.peaks[0].centre[model] + displacement * self.context.normal();
                members.iter().for_each(|&axis| background[axis] = value);
            }
        }
        let displaced = |axis: usize| {
            let mut point = background.clone();
            point[axis] += displacement;
            point
        };
        let Some(colours) = self.evaluate(&Vec::from_iter((0..dimension).flat_map(displaced)))?
        else {
            return Ok(());
        };
        let density = self.context.density;
        let alike =
            |a: usize, b: usize| colours[a] > NEGLIGIBLE && agree(density, colours[a], colours[b]);
        let mut target = background.clone();
        target.iter_mut().for_each(|x| *x += displacement * self.context.normal());
        for (first, second) in
            (0..dimension).flat_map(|second| (0..second).map(move |first| (first, second)))
        {
            let apart = |peak: &Basin| {
                (peak.centre[first] - peak.centre[second]).abs() > 0.5 * peak.axes.row(first).norm()
            };
            if self.classes[first] == self.classes[second]
                && alike(first, second)
                && self.peaks.iter().any(apart)
                && orbit(first, &self.found)
                    .iter()
                    .all(|&member| member >= first && member != second)
                && let Some(candidate) =
                    self.complete([first, second], &background, &target, &alike)?
            {
                self.offer(vec![candidate])?;
            }
        }
        Ok(())
    }

    /// A permutation that takes `first` to `second`, and moves as little else as it can.
    fn complete(
        &mut self,
        [first, second]: [usize; 2],
        background: &[f64],
        target: &[f64],
        alike: &dyn Fn(usize, usize) -> bool,
    ) -> Result<Option<Symmetry>> {
        let dimension = background.len();
        let (mut point, mut image) = (background.to_vec(), background.to_vec());
        let mut sources: Vec<Option<usize>> = vec![None; dimension];
        let rest = (0..dimension).filter(|axis| ![first, second].contains(axis));
        for axis in [first, second].into_iter().chain(rest) {
            point[axis] = target[axis];
            let free = |place: &usize| {
                sources[*place].is_none()
                    && self.classes[*place] == self.classes[axis]
                    && (*place == axis || alike(axis, *place))
            };
            let mut places = if axis == first {
                vec![second]
            } else {
                Vec::from_iter((0..dimension).filter(free))
            };
            // First where it is, then where a swap would put it.
            places.sort_by_key(|&place| (place != axis, Some(place) != sources[axis]));
            let mut chosen = places.first().copied().filter(|_| places.len() == 1);
            if places.len() > 1 {
                let trial = |&place: &usize| {
                    [&image[..place], &[target[axis]], &image[place + 1..]].concat()
                };
                for some in [&places[..1], &places[1..]] {
                    let trials =
                        Vec::from_iter(point.iter().copied().chain(some.iter().flat_map(trial)));
                    let Some(values) = self.evaluate(&trials)? else { return Ok(None) };
                    chosen = some
                        .iter()
                        .zip(&values[1..])
                        .find(|(_, value)| agree(self.context.density, **value, values[0]))
                        .map(|(place, _)| *place);
                    if chosen.is_some() {
                        break;
                    }
                }
            }
            let Some(place) = chosen else { return Ok(None) };
            (sources[place], image[place]) = (Some(axis), target[axis]);
        }
        Ok(Some(Symmetry(sources.into_iter().flatten().map(Source::plain).collect())))
    }

    /// The signs and turns that a coordinate can take, the plain one first.
    fn variants(&self, axis: usize) -> impl Iterator<Item = Source> + use<> {
        let count = if self.context.periodic[axis] { 4 } else { 2 };
        (0..count).map(move |bits| Source { axis, negated: bits & 1 == 1, turned: bits & 2 == 2 })
    }

    /// For peaks of one height, the map that takes each coordinate of one to its nearest match.
    fn between_peaks(&self, basins: &[Basin]) -> Vec<Symmetry> {
        let dimension = self.classes.len();
        let matching = |from: &Basin, to: &Basin| {
            let mut free = vec![true; dimension];
            let source = |place: usize| {
                let like = (0..dimension)
                    .filter(|&axis| free[axis] && self.classes[axis] == self.classes[place]);
                let width = to.axes.row(place).norm();
                // Within a fraction of a width, staying put is the better guess.
                let miss = |source: &Source| {
                    (source.of(from.centre[source.axis]) - to.centre[place]).abs()
                        + 0.1 * width * f64::from(*source != Source::plain(place))
                };
                let best = like
                    .flat_map(|axis| self.variants(axis))
                    .min_by(|a, b| miss(a).total_cmp(&miss(b)))?;
                free[best.axis] = false;
                (miss(&best) < width).then_some(best)
            };
            (0..dimension).map(source).collect::<Option<_>>().map(Symmetry)
        };
        let mut by_height = Vec::from_iter(basins.iter().take(8 * TEST_PEAKS));
        by_height.sort_by(|a, b| a.log_density.total_cmp(&b.log_density));
        let level = by_height
            .windows(2)
            .filter(|pair| pair[1].log_density - pair[0].log_density < SAME_HEIGHT);
        level.filter_map(|pair| matching(pair[0], pair[1])).collect()
    }

    /// Changes of sign or turn in one, two or three coordinates or whole parameters, and in all.
    fn signs(&mut self) -> Result<()> {
        let dimension = self.classes.len();
        let coordinates = self.context.density.coordinates();
        let reflects = |axis: &usize| {
            coordinates[*axis].support.0.is_finite() == coordinates[*axis].support.1.is_finite()
        };
        let negate = |axes: &mut dyn Iterator<Item = usize>| {
            Vec::from_iter(
                axes.filter(reflects).map(|axis| Source { negated: true, ..Source::plain(axis) }),
            )
        };
        let mut atoms = vec![negate(&mut (0..dimension))];
        let parameters = blocks::parameters(&self.context.density.names());
        let vectors = parameters.into_iter().filter(|own| own.len() > 1);
        atoms.extend(vectors.map(|mut own| negate(&mut own)));
        atoms.extend(self.context.blocks.iter().map(|block| negate(&mut block.iter().copied())));
        atoms.retain(|atom| atom.len() > 1);
        atoms.extend(
            (0..dimension)
                .filter(reflects)
                .flat_map(|axis| self.variants(axis).skip(1))
                .map(|source| vec![source]),
        );

        // Each set is listed with its last atom, and grows by later ones only.
        let mut sets = vec![(Symmetry::identity(dimension), 0)];
        for _ in 0..3 {
            let grown = sets.iter().flat_map(|(set, next)| {
                let fits = |(_, atom): &(usize, &Vec<Source>)| {
                    atom.iter().all(|source| set.0[source.axis] == Source::plain(source.axis))
                };
                atoms.iter().enumerate().skip(*next).filter(fits).map(|(at, atom)| {
                    let mut set = set.clone();
                    atom.iter().for_each(|&source| set.0[source.axis] = source);
                    (set, at + 1)
                })
            });
            sets = grown
                .take(self.context.heuristics.symmetry_trials * 12 / dimension.max(12))
                .collect();
            self.offer(sets.iter().map(|(set, _)| set.clone()).collect())?;
        }
        Ok(())
    }
}

/// In words, such as `mu[0] ↔ mu[1], a → -a`.
pub fn describe(symmetry: &Symmetry, names: &[String]) -> String {
    let change = |axis: usize| {
        let source = symmetry.0[axis];
        let image = format!(
            "{}{}{}",
            if source.negated { "-" } else { "" },
            names[source.axis],
            if source.turned { " + half a turn" } else { "" }
        );
        let swapped = source.axis != axis && symmetry.0[source.axis] == Source { axis, ..source };
        match swapped {
            true => (axis < source.axis).then(|| format!("{} ↔ {image}", names[axis])),
            false => Some(format!("{} → {image}", names[axis])),
        }
    };
    Vec::from_iter(symmetry.support().filter_map(change)).join(", ")
}
