//! Whether to fold by each part of the symmetry group, and which coordinate is to order the labels.
//!
//! Folding pays when it lays far-apart copies on each other, and harms when it cuts up one lump. So
//! the choice is the one under which the particles take the least volume, copies counted.

use rand::RngExt;

use super::context::Context;
use super::fit::Training;
use super::symmetries::agree;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::model::probit;
use crate::numeric::weights::select;
use crate::proposal::symmetry::{Domain, Symmetry};

/// Coordinates that are tried as the key of one part.
const MOST_KEYS: usize = 8;
/// Particles at which a group is tested again, before they are folded by it.
const TESTS: usize = 24;
/// What another choice must gain, in log volume, to replace the present one.
const INERTIA: f64 = 0.1;
/// The share of a large group's log order that folding must gain, for the many walls that it puts up.
const MARGIN: f64 = 0.25;

/// The log volume that anchors must save, over the best order of the labels.
const ANCHORS_LEAD: f64 = 0.5;
/// Values that are tried as a level's anchor, and the points that judge them.
const TRIED_ANCHORS: usize = 48;
const JUDGES: usize = 64;

/// For each set of generators that shares no coordinate with the rest, its domain under each key.
pub fn options(generators: &[Symmetry], periodic: &[bool]) -> Vec<Vec<Domain>> {
    let mut parts: Vec<(Vec<Symmetry>, Vec<usize>)> = Vec::new();
    for generator in generators {
        let mut joined = (vec![generator.clone()], Vec::from_iter(generator.support()));
        let touches =
            |part: &mut (_, Vec<usize>)| generator.support().any(|axis| part.1.contains(&axis));
        for (members, axes) in parts.extract_if(.., touches) {
            joined.0.extend(members);
            joined.1.extend(axes);
        }
        // Ordering an angle cuts its circle, so angles come last.
        joined.1.sort_by_key(|&axis| (periodic[axis], axis));
        joined.1.dedup();
        parts.push(joined);
    }
    let domains = |(members, axes): &(Vec<Symmetry>, Vec<usize>)| {
        let (mut seen, mut domains) = (Vec::new(), Vec::new());
        for &key in axes {
            if !seen.contains(&key) && domains.len() < MOST_KEYS {
                let mut orbit = super::blocks::orbit(key, members);
                orbit.sort_unstable();
                let rest = axes.iter().filter(|axis| !orbit.contains(axis));
                domains.push(Domain::new(members, orbit.iter().chain(rest).copied()));
                seen.extend(orbit);
            }
        }
        domains
    };
    parts.iter().map(domains).collect()
}

/// Gives each part of the group another option, if that beats its others at these particles: a domain
/// in which each term keeps its label. Where one term wanders past the rest, as one that the data do not
/// need does, any order would shift their labels, and multiply the shapes to fit. It is a kind of
/// pivotal reordering (Marin and others, 2005).
pub fn offer_anchors(context: &mut Context, particles: &Particles) {
    let (points, dimension) = (unfolded_sample(context, particles), context.dimension());
    let Context { foldings, periodic, domain: present, .. } = context;
    let volume = |domain: &Domain| {
        let mut folded = points.clone();
        domain.fold_rows(&mut folded, dimension);
        gaussian_entropy(&folded, periodic)
    };
    for options in foldings {
        let is_ordered = |domain: &Domain| domain.levels[0].anchor.is_none();
        options.retain(|domain| is_ordered(domain) || present.levels.contains(&domain.levels[0]));
        let least = options.iter().map(volume).fold(f64::INFINITY, f64::min);
        let rivals = options.iter().filter(|domain| is_ordered(domain));
        let rivals = rivals.map(|domain| anchored(domain, &points, dimension));
        let best =
            rivals.map(|domain| (volume(&domain), domain)).min_by(|a, b| a.0.total_cmp(&b.0));
        options.extend(best.filter(|best| best.0 < least - ANCHORS_LEAD).map(|best| best.1));
    }
}

/// With each level in turn anchored where most points have a value close by.
fn anchored(domain: &Domain, points: &[f64], dimension: usize) -> Domain {
    let stride = (points.len() / dimension).div_ceil(JUDGES).max(1);
    let mut judges = Vec::from_iter(points.chunks(dimension).step_by(stride).flatten().copied());
    let mut levels = domain.levels.clone();
    for level in &mut levels {
        let offered =
            |row: &[f64]| Vec::from_iter(level.sources().map(|own| own.of(row[own.axis])));
        let values = Vec::from_iter(judges.chunks(dimension).map(offered));
        let spread = |anchor: f64| {
            let gap =
                |own: &Vec<f64>| own.iter().map(|x| (x - anchor).abs()).fold(f64::MAX, f64::min);
            values.iter().map(gap).sum::<f64>()
        };
        let tried =
            values.iter().flatten().take(TRIED_ANCHORS).map(|&value| (spread(value), value));
        // Kernels hold it in f32.
        level.anchor = tried.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| (best.1 as f32).into());
        Domain { levels: vec![level.clone()] }.fold_rows(&mut judges, dimension);
    }
    Domain { levels }
}

/// Some of the particles, by weight, each at a uniform one of its copies under the present domain.
fn unfolded_sample(context: &mut Context, particles: &Particles) -> Vec<f64> {
    let count = (256 + 8 * context.dimension()).min(particles.len());
    let mut points = particles.resampled(count, context.generator.random()).points;
    context.refold(&mut points, &context.domain.clone(), &Domain::default());
    points
}

/// Sets the domain for particles that lie in the present one. A part of the group that fails at
/// them is dropped for good.
pub fn choose(context: &mut Context, particles: &Particles) -> Result<()> {
    let (dimension, before) = (context.dimension(), context.domain.clone());
    let mut points = unfolded_sample(context, particles);
    let count = points.len() / dimension;
    let scores = Vec::from_iter(
        (0..count).map(|rank| probit(rank as f64 + 0.5, (count - rank) as f64 - 0.5)),
    );
    let mut chosen = Domain::default();
    for options in std::mem::take(&mut context.foldings) {
        let originals = points.clone();
        context.refold(&mut points, &options[0], &Domain::default());
        let volumes = |domain: &Domain| {
            let mut folded = points.clone();
            domain.fold_rows(&mut folded, dimension);
            let present = domain.levels.first().is_some_and(|level| before.levels.contains(level));
            let copies = libm::log(domain.order()) - INERTIA * f64::from(present);
            let [gaussian, copula] =
                entropies(&folded, &scores, &context.periodic).map(|entropy| entropy + copies);
            (gaussian, gaussian.min(copula))
        };
        let unfolded = volumes(&Domain::default());
        let best = options
            .iter()
            .map(|domain| (volumes(domain), domain))
            .min_by(|a, b| a.0.0.total_cmp(&b.0.0));
        // It must part lumps, and not lose to marginals that fit a product of factors as it stands.
        let pays = |(folded, domain): &((f64, f64), &Domain)| {
            folded.0 < unfolded.0 - MARGIN * (libm::log(domain.order()) - 4.0).max(0.0)
                && folded.1 < unfolded.1 + 1.0
        };
        if let Some((_, domain)) = best.filter(pays) {
            if !before.levels.contains(&domain.levels[0]) && !holds(context, &originals, &points)? {
                context.symmetries.retain(|symmetry| !domain.has(symmetry));
                points = originals;
                continue;
            }
            chosen.levels.extend(domain.levels.iter().cloned());
            domain.fold_rows(&mut points, dimension);
        }
        context.foldings.push(options);
    }
    context.domain = chosen;
    Ok(())
}

/// Applies a random element of each part of the group that is not folded, so that a fit shares what
/// it learns among the copies.
pub fn shuffle(context: &mut Context, points: &mut [f64]) {
    let folded = |options: &Vec<Domain>| {
        options.iter().any(|domain| context.domain.levels.contains(&domain.levels[0]))
    };
    let loose = Vec::from_iter(
        context
            .foldings
            .iter()
            .filter(|options| !folded(options))
            .map(|options| options[0].clone()),
    );
    loose.iter().for_each(|part| context.refold(points, part, &Domain::default()));
}

/// The log volume that points take, up to a constant, under a Gaussian and under a Gaussian
/// copula. Marginals' entropies are from spacings (Vasicek, 1976). `scores` are the normal
/// deviates of the ranks.
fn entropies(points: &[f64], scores: &[f64], periodic: &[bool]) -> [f64; 2] {
    let (count, dimension) = (scores.len(), periodic.len());
    let (mut ranked, mut stretch, gap) = (points.to_vec(), 0.0, (count / 16).max(1));
    for axis in 0..dimension {
        let mut sorted =
            Vec::from_iter((0..count).map(|row| (points[row * dimension + axis], row)));
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        sorted
            .iter()
            .zip(scores)
            .for_each(|((_, row), score)| ranked[row * dimension + axis] = *score);
        for low in (0..count.saturating_sub(1)).step_by(gap) {
            let high = (low + gap).min(count - 1);
            let slope = (sorted[high].0 - sorted[low].0) / (scores[high] - scores[low]);
            stretch += libm::log(slope.max(1e-300)) * (high - low) as f64 / count as f64;
        }
    }
    [
        gaussian_entropy(points, periodic),
        gaussian_entropy(&ranked, &vec![false; dimension]) + stretch,
    ]
}

fn gaussian_entropy(points: &[f64], periodic: &[bool]) -> f64 {
    let rows = Vec::from_iter(0..points.len() / periodic.len());
    let training = Training { points, weights: &vec![1.0; rows.len()], periodic };
    let whole = rows.first().and_then(|_| training.cloud(&rows).enclose());
    whole.map_or(f64::INFINITY, |whole| whole.log_volume())
}

/// Whether the density is the same at some of the points as at their images.
pub fn holds(context: &Context, points: &[f64], images: &[f64]) -> Result<bool> {
    let count = points.len() / context.dimension();
    let rows = Vec::from_iter((0..count).step_by(count.div_ceil(TESTS).max(1)));
    let both = [points, images].map(|rows_of| select(rows_of, context.dimension(), &rows));
    let values = context.density.evaluate_afar(&both.concat())?;
    Ok(values.iter().zip(&values[rows.len()..]).all(|(&a, &b)| agree(context.density, a, b)))
}
