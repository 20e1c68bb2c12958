//! Blocks of coordinates that hardly depend on one another, as the parameters of separate planets,
//! lines or sources do.

use super::Training;
use crate::numeric::weights::{effective_size, entropy};

/// Of equal mass, along each coordinate. A few thousand points then give the information to 0.01.
const BINS: usize = 6;
/// The normalised cut over which two sides are one block. Parting a coordinate from the rest makes 1.
const WORST_CUT: f64 = 0.6;

pub type Block = Vec<usize>;

/// Into two blocks, then three, and so on up to `most`, for as long as a cut is clean.
pub fn partitions(training: Training, most: usize) -> Vec<Vec<Block>> {
    let information = mutual_information(training);
    let (mut blocks, mut found) = (vec![Vec::from_iter(0..information.len())], Vec::new());
    while blocks.len() < most {
        let cuts =
            blocks.iter().enumerate().filter_map(|(at, own)| Some((at, cut(&information, own)?)));
        let Some((at, (_, sides))) = cuts.min_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { break };
        blocks.splice(at..=at, sides);
        found.push(blocks.clone());
    }
    found
}

/// The least normalised cut (Shi and Malik, 2000) among sides that are grown from each coordinate by
/// the strongest tie.
fn cut(information: &[Vec<f64>], block: &[usize]) -> Option<(f64, [Block; 2])> {
    let tie = |from: &[usize], to: &[usize]| {
        from.iter().flat_map(|&i| to.iter().map(move |&j| information[i][j])).sum::<f64>()
    };
    let mut best: Option<(f64, [Block; 2])> = None;
    for first in 0..block.len() {
        let mut rest = block.to_vec();
        let mut side = vec![rest.remove(first)];
        while rest.len() > 2 {
            let ties = rest.iter().map(|&axis| tie(&side, &[axis])).enumerate();
            side.push(rest.remove(ties.max_by(|a, b| a.1.total_cmp(&b.1))?.0));
            let across = tie(&side, &rest);
            let cost = across / tie(&side, block) + across / tie(&rest, block);
            if cost < best.as_ref().map_or(WORST_CUT, |best| best.0) {
                side.sort_unstable();
                best = Some((cost, [side.clone(), rest.clone()]));
            }
        }
    }
    best
}

/// Between each two coordinates, less what chance gives (Miller, 1955).
fn mutual_information(training: Training) -> Vec<Vec<f64>> {
    let dimension = training.periodic.len();
    let bins = Vec::from_iter((0..dimension).map(|axis| bins_along(training, axis)));
    let chance = ((BINS - 1) * (BINS - 1)) as f64 / effective_size(training.weights);
    let mut information = vec![vec![0.0; dimension]; dimension];
    for (i, j) in (0..dimension).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (mut joint, mut margins) = ([[0.0; BINS]; BINS], [[0.0; BINS]; 2]);
        for ((&a, &b), weight) in bins[i].iter().zip(&bins[j]).zip(training.weights) {
            joint[a][b] += weight;
            margins[0][a] += weight;
            margins[1][b] += weight;
        }
        let own = entropy(margins.as_flattened()) - entropy(joint.as_flattened()) - chance;
        (information[i][j], information[j][i]) = (own.max(0.0), own.max(0.0));
    }
    information
}

/// The bin of each point.
fn bins_along(Training { points, weights, periodic }: Training, axis: usize) -> Vec<usize> {
    let value = |row: usize| points[row * periodic.len() + axis];
    let mut rows = Vec::from_iter(0..weights.len());
    rows.sort_by(|&a, &b| value(a).total_cmp(&value(b)));
    let (mut bins, mut below) = (vec![0; rows.len()], 0.0);
    for row in rows {
        bins[row] = ((below * BINS as f64) as usize).min(BINS - 1);
        below += weights[row];
    }
    bins
}
