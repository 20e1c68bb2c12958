//! The modes of the draws, and how many copies the symmetries make of each.

use std::collections::BTreeMap;

use super::context::Context;
use super::valleys;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::proposal::component::dot;
use crate::proposal::symmetry::{Domain, Symmetry};
use crate::proposal::{Guide, offsets};

/// Modes whose copies are counted by asking the density. Lighter ones are taken to have all.
const MOST_COUNTED: usize = 16;
/// Elements of the group that are tried on each.
const MOST_MIRRORS: usize = 128;
/// High draws of a mode, from which the one nearest to each mirror is picked.
const MOST_FOOTHOLDS: usize = 256;
/// Where a way is probed for a valley. Uneven, or on a lattice of modes they could all land on peaks.
const SHARES: [f64; 3] = [0.13, 0.31, 0.5];
/// The share of the draws under which a group may be a mere sliver of another, and the most that are tried.
const SLIVER: f64 = 0.005;
const MOST_SLIVERS: usize = 16;
/// Draws among which a sliver's neighbour is sought.
const MOST_NEIGHBOURS: usize = 4096;

pub struct Found {
    /// The share of the draws, in all copies together.
    pub weight: f64,
    /// Its draw that is highest by the `heights` given.
    pub best: usize,
    pub copies: f64,
}

/// For draws in the guide's domain. The heaviest is first.
pub fn find(
    context: &Context,
    guide: &Guide,
    draws: &Particles,
    heights: &[f64],
) -> Result<Vec<Found>> {
    let dimension = context.dimension();
    let groups = valleys::join(&guide.mixture, |positions| {
        ask(context, &guide.transformation.apply_rows(positions, dimension))
    });
    let mut members: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (row, (_, owner)) in context.density.assess(guide, &draws.points)?.into_iter().enumerate() {
        members.entry(groups[owner]).or_default().push(row);
    }
    let mut modes = Vec::from_iter(members.into_values());
    modes.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
    absorb_slivers(context, draws, &mut modes);
    modes.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
    let mirrors = mirrors(context, &guide.domain);
    let found = |(rank, rows): (usize, Vec<usize>)| {
        let higher =
            |best: usize, &row: &usize| if heights[row] > heights[best] { row } else { best };
        let own = (rank < MOST_COUNTED).then(|| stabiliser(context, &mirrors, draws, &rows));
        Found {
            weight: rows.len() as f64 / draws.len() as f64,
            best: rows.iter().fold(rows[0], higher),
            copies: guide.domain.order() / own.flatten().unwrap_or(1.0),
        }
    };
    Ok(modes.into_iter().enumerate().map(found).collect())
}

/// A component far down a slope owns a few draws, and its mean says little of where they are. So a
/// light group joins that of the nearest higher draw, unless a valley parts its own top from that.
fn absorb_slivers(context: &Context, draws: &Particles, modes: &mut Vec<Vec<usize>>) {
    let (height, stride) =
        (|row: usize| draws.log_density[row], draws.len().div_ceil(MOST_NEIGHBOURS));
    let is_light = |rank: &usize| (modes[*rank].len() as f64) < SLIVER * draws.len() as f64;
    for rank in Vec::from_iter((1..modes.len()).rev().filter(is_light).take(MOST_SLIVERS)) {
        let Some(&top) = modes[rank].iter().max_by(|a, b| height(**a).total_cmp(&height(**b)))
        else {
            continue;
        };
        let heavier = modes[..rank]
            .iter()
            .enumerate()
            .flat_map(|(owner, rows)| rows.iter().step_by(stride).map(move |&row| (owner, row)));
        let ways = heavier.filter(|&(_, row)| height(row) > height(top)).map(|(owner, row)| {
            let gap = offsets(draws.row(row), draws.row(top), &context.periodic);
            (dot(&gap, &gap), owner, gap)
        });
        let Some((_, owner, gap)) = ways.min_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
        let along =
            |share: f64| draws.row(top).iter().zip(&gap).map(move |(x, gap)| x + share * gap);
        let between = Vec::from_iter(
            SHARES.into_iter().chain(SHARES.map(|share| 1.0 - share)).flat_map(along),
        );
        let floor = height(top) - valleys::depth(context.dimension());
        if ask(context, &between).is_some_and(|way| way.iter().all(|&value| value > floor)) {
            let rows = modes.remove(rank);
            modes[owner].extend(rows);
        }
    }
}

/// The generators that are folded by and their conjugates, which in a large group are its swaps and
/// reflections; then their products, which in a small one are all the rest.
fn mirrors(context: &Context, domain: &Domain) -> Vec<Symmetry> {
    let generators =
        Vec::from_iter(context.symmetries.iter().filter(|symmetry| domain.has(symmetry)));
    let mut found = Vec::from_iter(generators.iter().map(|&generator| generator.clone()));
    for conjugate in [true, false] {
        let mut next = 0;
        while next < found.len() && found.len() < MOST_MIRRORS {
            for generator in &generators {
                let product = generator.after(&found[next]);
                let element = if conjugate { product.after(&generator.inverse()) } else { product };
                if element.support().next().is_some() && !found.contains(&element) {
                    found.push(element);
                }
            }
            next += 1;
        }
    }
    found
}

/// The order of the group of those mirrors whose image of a mode no valley parts from it.
fn stabiliser(
    context: &Context,
    mirrors: &[Symmetry],
    draws: &Particles,
    rows: &[usize],
) -> Option<f64> {
    mirrors.first()?;
    let top = rows.iter().map(|&row| draws.log_density[row]).fold(f64::MIN, f64::max);
    let floor = top - valleys::depth(context.dimension());
    let high = Vec::from_iter(rows.iter().filter(|&&row| draws.log_density[row] >= floor));
    let footholds = high.iter().step_by(high.len().div_ceil(MOST_FOOTHOLDS).max(1));
    let mut between = Vec::new();
    for mirror in mirrors {
        let ways = footholds.clone().map(|&&row| {
            let point = draws.row(row);
            let gap = offsets(&mirror.apply(point), point, &context.periodic);
            (gap.iter().map(|gap| gap * gap).sum::<f64>(), point, gap)
        });
        let (_, point, gap) = ways.min_by(|a, b| a.0.total_cmp(&b.0))?;
        for share in SHARES {
            between.extend(point.iter().zip(&gap).map(|(x, gap)| x + share * gap));
        }
    }
    let values = ask(context, &between)?;
    let joined = mirrors
        .iter()
        .zip(values.chunks(SHARES.len()))
        .filter(|(_, way)| way.iter().all(|&value| value > floor));
    let joined = Vec::from_iter(joined.map(|(mirror, _)| mirror.clone()));
    Some(Domain::new(&joined, 0..context.dimension()).order())
}

/// The log density at these points, unless a limit is in the way or the density fails. It only
/// tidies the list of modes, which is not worth losing finished draws for.
fn ask(context: &Context, points: &[f64]) -> Option<Vec<f64>> {
    let count = points.len() / context.dimension();
    let allowed = context.affordable(count, 1.0) == count && context.density.run.halt().is_none();
    allowed.then(|| context.density.evaluate(points).ok())?
}
