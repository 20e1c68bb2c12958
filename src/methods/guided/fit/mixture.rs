//! A mixture grown by splitting: a component becomes two for as long as that gains more than chance
//! would, by Akaike's (1974) criterion. It starts afresh each time, so no mistake lingers.

use rand::RngExt;
use rand_pcg::Pcg64;

use crate::api::error::Result;
use crate::methods::guided::heuristics::Heuristics;
use crate::numeric::simd::vectorize;
use crate::numeric::triangle::row_start;
use crate::numeric::weights::effective_size;
use crate::proposal::cloud::{Cloud, TILE, combine, log_term};
use crate::proposal::component::normalise;
use crate::proposal::moments::Moments;
use crate::proposal::{Component, Mixture};
use crate::runtime::density::Density;

/// Sarle's coefficient of two like normals that are five standard deviations apart.
const LUMPY: f64 = 0.66;

/// Weighted points to fit. The weights add up to 1.
#[derive(Clone, Copy)]
pub struct Training<'a> {
    pub points: &'a [f64],
    pub weights: &'a [f64],
    pub periodic: &'a [bool],
}

struct Leaf {
    rows: Vec<usize>,
    component: Component,
    /// The pair that would replace it, and the gain in mean log density.
    split: Option<(Vec<Component>, f64)>,
}

/// A mixture that is still being split.
pub struct Growth<'a> {
    training: Training<'a>,
    heuristics: &'a Heuristics,
    most: usize,
    redundancy: f64,
    leaves: Vec<Leaf>,
}

/// Components, and the points that steps of EM are to take them to.
pub struct Sketch {
    cloud: Cloud,
    pub components: Vec<Component>,
    steps: usize,
}

/// Of at most `most` components. `None` if the points are too few or all the same.
pub fn sketch(
    training: Training,
    most: usize,
    heuristics: &Heuristics,
    generator: &mut Pcg64,
) -> Option<Sketch> {
    let mut growth = Growth::new(training, most, heuristics)?;
    while growth.urgency().is_some() {
        growth.split(generator);
    }
    Some(growth.finish(Vec::new(), heuristics.polishing_steps))
}

/// Takes their steps side by side, so that a GPU sums for all of them at once.
pub fn polish(density: &Density, mut sketches: Vec<&mut Sketch>) -> Result<()> {
    loop {
        sketches.retain(|sketch| sketch.steps > 0);
        if sketches.is_empty() {
            return Ok(());
        }
        let fits = Vec::from_iter(sketches.iter().map(|own| (&own.cloud, &own.components[..])));
        let moments = density.moments(&fits)?;
        sketches.iter_mut().zip(moments).for_each(|(sketch, moments)| sketch.step(&moments));
    }
}

/// One step from an earlier mixture, with no new splits.
pub fn refit(density: &Density, training: Training, earlier: &mut Mixture) -> Result<()> {
    let mut cloud = training.cloud(&Vec::from_iter(0..training.weights.len()));
    cloud.discount_copies();
    let mut sketch = Sketch { cloud, components: earlier.components.clone(), steps: 1 };
    polish(density, vec![&mut sketch])?;
    *earlier = sketch.into_mixture(earlier.freedom);
    Ok(())
}

impl Sketch {
    /// The host takes any steps that are left.
    pub fn into_mixture(mut self, freedom: f64) -> Mixture {
        while self.steps > 0 {
            self.step(&self.cloud.moments(&self.components));
        }
        normalise(&mut self.components, 1.0);
        Mixture { freedom, components: self.components, periodic: self.cloud.periodic }
    }

    fn step(&mut self, moments: &[Moments]) {
        let improved = Vec::from_iter(moments.iter().filter_map(|own| own.component(&self.cloud)));
        if !improved.is_empty() {
            self.components = improved;
        }
        self.steps -= 1;
    }
}

impl Leaf {
    /// By the square root of the mass, so that the tails are resolved too.
    fn urgency(&self) -> f64 {
        self.split.as_ref().map_or(0.0, |split| split.1 * self.component.weight.sqrt())
    }
}

impl<'a> Growth<'a> {
    /// One component, which may become `most`.
    pub fn new(training: Training<'a>, most: usize, heuristics: &'a Heuristics) -> Option<Self> {
        let rows =
            Vec::from_iter((0..training.weights.len()).filter(|&row| training.weights[row] > 0.0));
        rows.first()?;
        let mut cloud = training.cloud(&rows);
        cloud.discount_copies();
        let (whole, redundancy) = (cloud.enclose()?, cloud.redundancy);
        let mut growth = Self { training, heuristics, most, redundancy, leaves: Vec::new() };
        growth.leaves.push(growth.leaf(rows, whole, 1));
        Some(growth)
    }

    pub fn components(&self) -> impl ExactSizeIterator<Item = &Component> {
        self.leaves.iter().map(|leaf| &leaf.component)
    }

    /// That of the next split, if there is to be one.
    pub fn urgency(&self) -> Option<f64> {
        let highest = self.leaves.iter().map(Leaf::urgency).fold(0.0, f64::max);
        (highest > 0.0 && self.leaves.len() < self.most).then_some(highest)
    }

    pub fn split(&mut self, generator: &mut Pcg64) {
        let urgency = |at: &usize| self.leaves[*at].urgency();
        let next = (0..self.leaves.len()).max_by(|a, b| urgency(a).total_cmp(&urgency(b)));
        let next = next.unwrap_or(0);
        let Some((pair, _)) = self.leaves[next].split.take() else { return };
        let parent = self.leaves.remove(next);
        // Points go to one side at random, by its share: a hard cut would look like a shape to fit.
        let cloud = self.training.cloud(&parent.rows);
        let [first, second] = [0, 1].map(|side| cloud.log_terms(&pair[side]));
        let mut sides = [Vec::new(), Vec::new()];
        for (at, &row) in parent.rows.iter().enumerate() {
            let odds = libm::exp((second[at] - first[at]).clamp(-30.0, 30.0));
            sides[usize::from(generator.random::<f64>() * (1.0 + odds) > 1.0)].push(row);
        }
        let scale = parent.component.weight / (pair[0].weight + pair[1].weight);
        for (rows, component) in sides.into_iter().zip(pair) {
            let component = Component { weight: component.weight * scale, ..component };
            self.leaves.insert(next, self.leaf(rows, component, self.leaves.len() + 2));
        }
    }

    /// With some `more` components, and so many steps of EM to come.
    pub fn finish(self, more: Vec<Component>, steps: usize) -> Sketch {
        // In the leaves' order, each tile concerns few components.
        let rows = Vec::from_iter(self.leaves.iter().flat_map(|leaf| leaf.rows.iter().copied()));
        let mut cloud = self.training.cloud(&rows);
        cloud.redundancy = self.redundancy;
        let all = Vec::from_iter(self.leaves.into_iter().map(|leaf| leaf.component).chain(more));
        let steps = if all.len() > 1 { steps } else { 0 };
        Sketch { cloud, components: all, steps }
    }

    /// For a mixture of `count` components.
    fn leaf(&self, rows: Vec<usize>, component: Component, count: usize) -> Leaf {
        let is_forced = count < self.heuristics.least_components;
        let split = (count < self.most)
            .then(|| bisect(self.training, &rows, self.heuristics, is_forced))
            .flatten();
        Leaf { rows, component, split }
    }
}

impl Training<'_> {
    pub fn cloud(&self, rows: &[usize]) -> Cloud {
        Cloud::gather(self.points, self.weights, rows, self.periodic)
    }
}

/// Of one component.
fn parameters(dimension: usize) -> f64 {
    row_start(dimension + 1) as f64
}

/// The best pair found for these rows and its gain, if that is worth a component or is forced.
fn bisect(
    training: Training,
    rows: &[usize],
    heuristics: &Heuristics,
    is_forced: bool,
) -> Option<(Vec<Component>, f64)> {
    let dimension = training.periodic.len();
    let enough = heuristics.points_to_split;
    let some = Vec::from_iter(rows.iter().copied().step_by(rows.len().div_ceil(enough).max(1)));
    some.first()?;
    let mut cloud = training.cloud(&some);
    let count = effective_size(cloud.weights.as_flattened());
    if count < 4.0 * (dimension as f64 + 3.0) {
        return None;
    }
    cloud.discount_copies();
    let count = count / cloud.redundancy;
    let parent = cloud.enclose()?;
    let (mass, needed) = (parent.weight, heuristics.split_gain + parameters(dimension) / count);
    let (mut normals, alone) = directions(&cloud, &parent);
    normals
        .retain(|normal| !heuristics.is_large || bimodality_along(&cloud, &parent, normal) > LUMPY);
    let step = |pair: &[Component]| {
        let (improved, total) = cloud.improve(pair);
        (improved.len() == 2).then_some((improved, total / mass - alone))
    };
    let start = |normal: &Vec<f64>| {
        let [near, far] = cloud.divide(&parent.mean, normal);
        step(&[near?, far?])
    };
    let (mut pair, mut gain) =
        normals.iter().filter_map(start).max_by(|a, b| a.1.total_cmp(&b.1))?;
    for left in (0..heuristics.splitting_steps).rev() {
        let before = gain;
        // A side that dwindles to a few outliers is still best out of the way of the next split.
        let Some(next) = step(&pair) else { break };
        (pair, gain) = next;
        let hopeless = gain + left as f64 * (gain - before) < needed;
        if hopeless || gain - before < 0.05 * gain {
            break;
        }
    }
    (gain > needed || is_forced).then_some((pair, gain.max(1e-6)))
}

/// Normals of planes to cut along: the longest axis, for a ridge; the coordinate most like two
/// lumps; and Mardia's (1970) direction of skewness, for a funnel or a light mode. Also the
/// parent's mean log density.
fn directions(cloud: &Cloud, parent: &Component) -> (Vec<Vec<f64>>, f64) {
    let dimension = parent.mean.len();
    let (mut offsets, mut sums) = (vec![[0.0; TILE]; dimension], vec![[[0.0; TILE]; 3]; dimension]);
    let mut energies = [0.0; TILE];
    vectorize(
        #[inline(always)]
        || {
            for (points, weights) in cloud.tiles() {
                cloud.offsets(points, &parent.mean, &mut offsets);
                let term = log_term(parent, 0.0, &offsets);
                for lane in 0..TILE {
                    energies[lane] -= weights[lane] * term[lane];
                }
                for (offset, [skew, third, fourth]) in offsets.iter().zip(&mut sums) {
                    for lane in 0..TILE {
                        let (x, weighted) = (offset[lane], weights[lane] * offset[lane]);
                        skew[lane] -= weighted * term[lane];
                        third[lane] += weighted * x * x;
                        fourth[lane] += weighted * x * x * x;
                    }
                }
            }
        },
    );
    let mean = |sums: &[f64; TILE]| sums.iter().sum::<f64>() / parent.weight;
    let across = |offset: &[f64]| parent.normal_to(&parent.whiten(offset));
    let bimodality = |axis: usize| {
        sarle([parent.scale(axis).powi(2), mean(&sums[axis][1]), mean(&sums[axis][2])])
    };
    let lumpiest = (0..dimension).max_by(|&a, &b| bimodality(a).total_cmp(&bimodality(b)));
    let mut normals =
        vec![Vec::from_iter((0..dimension).map(|axis| f64::from(Some(axis) == lumpiest)))];
    if dimension > 1 {
        normals.push(across(&parent.long_axis()));
        normals.push(across(&Vec::from_iter(sums.iter().map(|sums| mean(&sums[0])))));
    }
    (normals, -mean(&energies) - parent.log_volume())
}

/// From the second to the fourth central moments. It is 1 for two spikes and 1/3 for a normal.
fn sarle([second, third, fourth]: [f64; 3]) -> f64 {
    (third * third / second + second * second) / fourth
}

fn bimodality_along(cloud: &Cloud, parent: &Component, normal: &[f64]) -> f64 {
    let (mut offsets, mut sums) = (vec![[0.0; TILE]; normal.len()], [0.0; 3]);
    for (points, weights) in cloud.tiles() {
        cloud.offsets(points, &parent.mean, &mut offsets);
        let along = vectorize(
            #[inline(always)]
            || combine(normal, &offsets),
        );
        for (x, weight) in along.iter().zip(weights) {
            sums.iter_mut()
                .zip(2..)
                .for_each(|(sum, power)| *sum += weight * x.powi(power) / parent.weight);
        }
    }
    sarle(sums)
}
