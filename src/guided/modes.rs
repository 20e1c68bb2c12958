//! The modes of the draws: the guide's components, joined wherever no deep valley parts them.

use std::collections::BTreeMap;

use super::fit::{Assessment, Cloud, unwarp};
use super::population::Population;
use crate::guide::warp::{Layer, Marginal};
use crate::guide::{Guide, Mixture};
use crate::simd::BLOCK;

/// How far, in nats, the density must fall between two peaks for them to be two modes.
const VALLEY_DEPTH: f64 = 1.0;
const STEPS: usize = 12;
/// The components to which each is tested for a join.
const NEIGHBOURS: usize = 8;
const CHUNK: usize = 32 * BLOCK;

/// Each mode's share of the draws, and its draw that is highest by `heights`. The heaviest is first.
pub fn find(guide: &Guide, draws: &Population, heights: &[f64]) -> Vec<(f64, usize)> {
    let groups = join(&guide.mixture);
    let valleys = match guide.warp.layers.first() {
        Some(Layer::Marginal(marginal)) => {
            marginal.knots.chunks(Marginal::SEGMENTS + 1).map(valleys).collect()
        }
        _ => Vec::new(),
    };
    let parted: Vec<(usize, &Vec<f64>)> =
        valleys.iter().enumerate().filter(|(_, cuts)| !cuts.is_empty()).collect();
    let dimension = guide.mixture.dimension();

    let mut modes: BTreeMap<Vec<usize>, (usize, usize)> = BTreeMap::new();
    let mut label = Vec::new();
    for (chunk, rows) in draws.points.chunks(CHUNK * dimension).enumerate() {
        let positions =
            unwarp(&guide.warp.layers, &Cloud::new(rows, &vec![1.0; rows.len() / dimension])).0;
        let owners = Assessment::new(&guide.mixture, &positions).owners();
        for (row, &owner) in owners.iter().take(positions.len).enumerate() {
            let at = |axis: usize| positions.blocks[row / BLOCK * dimension + axis][row % BLOCK];
            label.clear();
            label.push(groups[owner]);
            label.extend(
                parted.iter().map(|(axis, cuts)| cuts.partition_point(|&cut| cut < at(*axis))),
            );
            let index = chunk * CHUNK + row;
            match modes.get_mut(&label) {
                Some((count, best)) => {
                    *count += 1;
                    *best = if heights[index] > heights[*best] { index } else { *best };
                }
                None => _ = modes.insert(label.clone(), (1, index)),
            }
        }
    }
    let mut modes: Vec<(usize, usize)> = modes.into_values().collect();
    modes.sort_by_key(|&(count, best)| (std::cmp::Reverse(count), best));
    modes.into_iter().map(|(count, best)| (count as f64 / draws.len() as f64, best)).collect()
}

/// For each component, the number of its mode. Passes are flooded from the highest down, so a low,
/// broad component joins one neighbour without bridging two.
pub fn join(mixture: &Mixture) -> Vec<usize> {
    let means: Vec<&[f64]> =
        mixture.components.iter().map(|component| &component.mean[..]).collect();
    let assess = |rows: &[f64]| {
        Assessment::new(mixture, &Cloud::new(rows, &vec![1.0; rows.len() / mixture.dimension()]))
    };
    let values = |assessment: Assessment| {
        assessment.log_density.iter().flat_map(|block| block.0).collect::<Vec<f64>>()
    };
    let mut peaks = values(assess(&means.concat()));

    let mut pairs = Vec::new();
    for (from, component) in mixture.components.iter().enumerate() {
        let mut others: Vec<(f64, usize)> = (0..means.len())
            .filter(|&to| to != from)
            .map(|to| (component.squared_distance(means[to]), to))
            .collect();
        others.sort_by(|a, b| a.0.total_cmp(&b.0));
        pairs.extend(others.iter().take(NEIGHBOURS).map(|&(_, to)| (from, to)));
    }
    let mut groups: Vec<usize> = (0..means.len()).collect();
    if pairs.is_empty() {
        return groups;
    }
    // Each path bends at the point that the two components most share, so as to follow a ridge.
    let mut path = Vec::new();
    for &(from, to) in &pairs {
        let waypoint = meeting_point(mixture, from, to);
        for (start, step) in
            [from, to].into_iter().flat_map(|start| (1..=STEPS / 2).map(move |step| (start, step)))
        {
            let share = step as f64 / (STEPS / 2) as f64;
            path.extend(means[start].iter().zip(&waypoint).map(|(a, b)| a + share * (b - a)));
        }
    }
    let along = values(assess(&path));
    let mut passes: Vec<(f64, (usize, usize))> = (along.chunks(STEPS).zip(pairs))
        .map(|(path, (from, to))| {
            (path.iter().copied().fold(peaks[from].min(peaks[to]), f64::min), (from, to))
        })
        .collect();
    passes.sort_by(|a, b| b.0.total_cmp(&a.0));
    // In many dimensions most of a mode's mass lies well below its peak.
    let depth = VALLEY_DEPTH + 0.05 * mixture.dimension() as f64;
    for (pass, (from, to)) in passes {
        let (kept, lost) = (groups[from], groups[to]);
        if peaks[kept].min(peaks[lost]) - pass < depth {
            peaks[kept] = peaks[kept].max(peaks[lost]);
            groups.iter_mut().filter(|group| **group == lost).for_each(|group| *group = kept);
        }
    }
    groups
}

/// The peak of the product of two components, taken as Gaussians.
fn meeting_point(mixture: &Mixture, first: usize, second: usize) -> Vec<f64> {
    let dimension = mixture.dimension();
    let [(a, mean_a), (b, mean_b)] = [first, second].map(|index| {
        let component = &mixture.components[index];
        let entry = |i, j| {
            if j <= i { component.whitener[crate::guide::row_start(i) + j] } else { 0.0 }
        };
        let whitener = nalgebra::DMatrix::from_fn(dimension, dimension, entry);
        (whitener.tr_mul(&whitener), nalgebra::DVector::from_column_slice(&component.mean))
    });
    let pull = &b * (&mean_b - &mean_a);
    let shift =
        (a + b).cholesky().map_or_else(|| 0.5 * (&mean_b - &mean_a), |sum| sum.solve(&pull));
    (mean_a + shift).as_slice().to_vec()
}

/// The positions at which one coordinate's marginal has a deep valley.
fn valleys(knots: &[f64]) -> Vec<f64> {
    let width = 2.0 * Marginal::REACH / Marginal::SEGMENTS as f64;
    let position = |segment: usize| (segment as f64 + 0.5) * width - Marginal::REACH;
    let mut cuts = Vec::new();
    let (mut crest, mut trough) = (f64::NEG_INFINITY, (f64::INFINITY, 0.0));
    for (segment, ends) in knots.windows(2).enumerate() {
        let height = -0.5 * position(segment).powi(2) - libm::log(ends[1] - ends[0]);
        if crest.min(height) - trough.0 > VALLEY_DEPTH {
            cuts.push(trough.1);
            crest = f64::NEG_INFINITY;
        }
        if height > crest {
            (crest, trough) = (height, (height, position(segment)));
        } else if height < trough.0 {
            trough = (height, position(segment));
        }
    }
    cuts
}
