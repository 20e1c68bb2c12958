//! Sums and differences of angles. Where data fix one, as they fix an orbit's longitude but not its
//! periastron, the density is a band that winds round the torus, and a mixture needs a string of
//! components for it. With the sum as a coordinate it needs one.

use super::Training;
use crate::numeric::weights::{entropy, resample};
use crate::proposal::transformation::Conditional;

/// The bins of a turn, and the points that fill them. Chance then changes an entropy by about 0.01.
const BINS: usize = 32;
const POINTS: usize = 1024;
/// The fall in entropy that is worth a change of coordinates.
const LEAST_GAIN: f64 = 0.25;
/// An angle whose entropy is this far under a uniform one's does not wind, and a covariance serves it.
const CONFINED: f64 = 1.5;

/// An angle at each point, in 256ths of a turn.
type Column = Vec<u8>;

/// In the order in which they take a position to a point. Each angle in turn, the loosest first, has
/// another added or taken away for as long as that tightens it, as in the reduction of a lattice's basis.
pub fn fit(Training { points, weights, periodic }: Training) -> Vec<Conditional> {
    let angles = Vec::from_iter((0..periodic.len()).filter(|&axis| periodic[axis]));
    if angles.len() < 2 {
        return Vec::new();
    }
    let rows = resample(weights, POINTS, 0.5);
    let column = |&axis: &usize| {
        let parts =
            |&row: &usize| (128.0 * points[row * periodic.len() + axis]).floor() as i64 as u8;
        Column::from_iter(rows.iter().map(parts))
    };
    let mut columns = Vec::from_iter(angles.iter().map(column));
    let mut order = Vec::from_iter(columns.iter().map(|own| looseness(own)).zip(0..));
    order.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut found = Vec::new();
    for (mut least, child) in order {
        while least > libm::log(BINS as f64) - CONFINED {
            let others = (0..angles.len()).filter(|&parent| parent != child);
            let tried = others.flat_map(|parent| [1, -1].map(|sign| (parent, sign))).map(
                |(parent, sign)| {
                    let rest = less(&columns[child], sign, &columns[parent]);
                    (looseness(&rest), rest, parent, sign)
                },
            );
            let best = tried.min_by(|a, b| a.0.total_cmp(&b.0));
            let Some((loose, rest, parent, sign)) = best.filter(|best| best.0 < least - LEAST_GAIN)
            else {
                break;
            };
            (least, columns[child]) = (loose, rest);
            found.insert(0, Conditional::winding(angles[child], sign.into(), angles[parent]));
        }
    }
    found
}

fn less(child: &[u8], sign: i8, parent: &[u8]) -> Column {
    child
        .iter()
        .zip(parent)
        .map(|(own, other)| own.wrapping_sub(other.wrapping_mul(sign as u8)))
        .collect()
}

fn looseness(column: &[u8]) -> f64 {
    let (mut masses, each) = ([0.0; BINS], (column.len() as f64).recip());
    column.iter().for_each(|&angle| masses[usize::from(angle) * BINS / 256] += each);
    entropy(&masses)
}
