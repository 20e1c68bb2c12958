//! Guesses at which coordinates make up one term of a model, from their names and order alone. They
//! steer moves and restarts, so a wrong guess costs only time.

use std::collections::BTreeMap;
use std::ops::Range;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::context::Context;
use crate::proposal::symmetry::{Domain, Symmetry};

/// The longest run of neighbours that is taken for a term: an eccentric orbit has five.
const LONGEST_RUN: usize = 5;
/// The most images of a block that one move chooses among.
const MOST_IMAGES: usize = 32;

/// The coordinates of each parameter.
pub fn parameters(names: &[String]) -> Vec<Range<usize>> {
    let runs = names.chunk_by(|a, b| a.split('[').next() == b.split('[').next());
    runs.scan(0, |end, own| Some(std::mem::replace(end, *end + own.len())..*end)).collect()
}

/// The coordinates that share an index, as in `period[1]` and `phase[1]`, or `period2` and `k2`.
pub fn from_names(names: &[String]) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (axis, name) in names.iter().enumerate() {
        let name = name.trim_end_matches(']');
        let index = &name[name.trim_end_matches(|c: char| c.is_ascii_digit()).len()..];
        if !index.is_empty() {
            groups.entry(index).or_default().push(axis);
        }
    }
    groups.into_values().filter(|axes| axes.len() > 1).collect()
}

/// A block by index, or else a run of neighbours, which is often a single one.
pub fn random(context: &mut Context) -> Vec<usize> {
    let (dimension, generator) = (context.periodic.len(), &mut context.generator);
    if generator.random_bool(0.6)
        && let Some(block) = context.blocks.choose(generator)
    {
        return block.clone();
    }
    let length = if generator.random_bool(0.4) {
        1
    } else {
        generator.random_range(1..=LONGEST_RUN.min(dimension))
    };
    let first = generator.random_range(0..=dimension - length);
    (first..first + length).collect()
}

/// Two blocks of one length that may be like terms.
pub fn random_pair(context: &mut Context) -> Option<[Vec<usize>; 2]> {
    let first = random(context);
    let mut others = context.blocks.clone();
    if !others.contains(&first) {
        let starts = 0..=context.dimension() - first.len();
        let aligned = starts.filter(|start| start.abs_diff(first[0]) % first.len() == 0);
        others = aligned.map(|start| (start..start + first.len()).collect()).collect();
    }
    others.retain(|other| other.len() == first.len() && *other != first);
    Some([others.choose(&mut context.generator)?.clone(), first])
}

/// The images of a block under the domain's group; or of its first axis, if those are too many.
pub fn images(block: Vec<usize>, domain: &Domain) -> Vec<Vec<usize>> {
    let (mut found, mut next) = (vec![block], 0);
    while next < found.len() {
        if found.len() > MOST_IMAGES && found[0].len() > 1 {
            return images(vec![found[0][0]], domain);
        }
        for element in domain.levels.iter().flat_map(|level| &level.transversal) {
            let mut image = Vec::from_iter(found[next].iter().map(|&axis| element.0[axis].axis));
            image.sort_unstable();
            if !found.contains(&image) {
                found.push(image);
            }
        }
        next += 1;
    }
    found
}

/// The coordinates that the generators can bring to `axis`.
pub fn orbit(axis: usize, generators: &[Symmetry]) -> Vec<usize> {
    let (mut found, mut next) = (vec![axis], 0);
    while next < found.len() {
        for generator in generators {
            let source = generator.0[found[next]].axis;
            if !found.contains(&source) {
                found.push(source);
            }
        }
        next += 1;
    }
    found
}
