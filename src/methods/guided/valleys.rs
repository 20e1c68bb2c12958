//! Which of a mixture's components are one mode: those that no deep valley parts.

use crate::numeric::triangle::unpack;
use crate::proposal::{BlockMixture, Mixture, offsets};

/// A valley in the mixture that is no deeper than this may be a mere gap in the fit.
const DOUBTFUL_DEPTH: f64 = 6.0;
const MOST_DOUBTS: usize = 32;
const STEPS: usize = 12;
/// The components to which each is tested for a join.
const NEIGHBOURS: usize = 8;

/// The way between two components' means.
struct Path {
    ends: [usize; 2],
    /// `STEPS` positions.
    steps: Vec<f64>,
    /// The lowest log density on the way.
    pass: f64,
}

/// How far, in nats, the density must fall between two peaks for them to be two modes. In many
/// dimensions most of a mode's mass lies well below its peak.
pub fn depth(dimension: usize) -> f64 {
    1.0 + 0.05 * dimension as f64
}

/// For each component, the number of its mode. Shallow valleys are put to `ask`, which gives
/// the target's own log density at positions, if it can.
pub fn join(mixture: &Mixture, ask: impl FnOnce(&[f64]) -> Option<Vec<f64>>) -> Vec<usize> {
    let depth = depth(mixture.dimension());
    let mut groups: Vec<usize> = (0..mixture.components.len()).collect();
    let mut paths = paths(mixture);
    let assessed = BlockMixture::assess_rows(mixture, &positions(mixture, &paths));
    let heights = Vec::from_iter(assessed.into_iter().map(|(height, _)| height));
    let peaks = flood(&mut groups, &mut paths, &heights, depth);

    paths.retain(|path| {
        let [from, to] = path.ends.map(|end| groups[end]);
        from != to && peaks[from].min(peaks[to]) - path.pass < DOUBTFUL_DEPTH
    });
    paths.truncate(MOST_DOUBTS);
    if !paths.is_empty()
        && let Some(heights) = ask(&positions(mixture, &paths))
    {
        flood(&mut groups, &mut paths, &heights, depth);
    }
    groups
}

/// From each component to its nearest neighbours. A path bends at the point that the two most
/// share, so as to follow a ridge.
fn paths(mixture: &Mixture) -> Vec<Path> {
    let components = &mixture.components;
    let mut pairs = Vec::new();
    for (from, component) in components.iter().enumerate() {
        let mut others: Vec<(f64, usize)> = (0..components.len())
            .filter(|&to| to != from)
            .map(|to| {
                (
                    component.squared_length(&offsets(
                        &components[to].mean,
                        &component.mean,
                        &mixture.periodic,
                    )),
                    to,
                )
            })
            .collect();
        others.sort_by(|a, b| a.0.total_cmp(&b.0));
        pairs.extend(others.iter().take(NEIGHBOURS).map(|&(_, to)| [from.min(to), from.max(to)]));
    }
    pairs.sort_unstable();
    pairs.dedup();
    let path = |ends: [usize; 2]| {
        let (waypoint, mut steps) = (meeting_point(mixture, ends), Vec::new());
        for (end, step) in
            ends.into_iter().flat_map(|end| (1..=STEPS / 2).map(move |step| (end, step)))
        {
            let share = step as f64 / (STEPS / 2) as f64;
            let mean = &components[end].mean;
            let way = offsets(&waypoint, mean, &mixture.periodic);
            steps.extend(mean.iter().zip(way).map(|(start, way)| start + share * way));
        }
        Path { ends, steps, pass: f64::NEG_INFINITY }
    };
    pairs.into_iter().map(path).collect()
}

/// The means, and then the steps of each path.
fn positions(mixture: &Mixture, paths: &[Path]) -> Vec<f64> {
    let means = mixture.components.iter().flat_map(|component| &component.mean);
    means.chain(paths.iter().flat_map(|path| &path.steps)).copied().collect()
}

/// Joins groups over the passes, from the highest down, so that a low, broad component joins one
/// neighbour without bridging two. `heights` are at the [`positions`]. Returns each group's peak.
fn flood(groups: &mut [usize], paths: &mut [Path], heights: &[f64], depth: f64) -> Vec<f64> {
    let (at_means, along) = heights.split_at(groups.len());
    let mut peaks = at_means.to_vec();
    groups
        .iter()
        .zip(at_means)
        .for_each(|(&group, &height)| peaks[group] = peaks[group].max(height));
    for (path, steps) in paths.iter_mut().zip(along.chunks(STEPS)) {
        let ends = path.ends.map(|end| at_means[end]);
        path.pass = steps.iter().chain(&ends).copied().fold(f64::INFINITY, f64::min);
    }
    paths.sort_by(|a, b| b.pass.total_cmp(&a.pass));
    for path in paths {
        let [kept, lost] = path.ends.map(|end| groups[end]);
        if peaks[kept].min(peaks[lost]) - path.pass < depth {
            peaks[kept] = peaks[kept].max(peaks[lost]);
            groups.iter_mut().filter(|group| **group == lost).for_each(|group| *group = kept);
        }
    }
    peaks
}

/// The peak of the product of two components, taken as Gaussians.
fn meeting_point(mixture: &Mixture, ends: [usize; 2]) -> Vec<f64> {
    let dimension = mixture.dimension();
    let [(a, mean_a), (b, mean_b)] = ends.map(|index| {
        let component = &mixture.components[index];
        let whitener = unpack(dimension, &component.whitener);
        (whitener.tr_mul(&whitener), nalgebra::DVector::from_column_slice(&component.mean))
    });
    let gap =
        nalgebra::DVector::from(offsets(mean_b.as_slice(), mean_a.as_slice(), &mixture.periodic));
    let pull = &b * &gap;
    let shift = (a + b).cholesky().map_or_else(|| 0.5 * &gap, |sum| sum.solve(&pull));
    (mean_a + shift).as_slice().to_vec()
}
