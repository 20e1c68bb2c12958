//! Further fits to the same points, added to a guide with the shares that held-out points give them
//! (Smyth and Wolpert, 1999). They cost many components, so they are for when only evaluations count.

use super::{Training, dependence, held_out, mixture, peaks, product};
use crate::backend::walk::Particles;
use crate::methods::guided::context::Context;
use crate::methods::search::Basin;
use crate::numeric::weights::normalise;
use crate::proposal::component::dot;
use crate::proposal::{Guide, Mixture};

/// Beyond this, each block would get too few of the components.
const MOST_BLOCKS: usize = 4;
/// How many times the components of a joint fit a product must be allowed, to be worth trying.
const LEAST_GROWTH: usize = 4;
/// The share under which a fit is not worth its components.
const LEAST_SHARE: f64 = 0.1;
/// The least share of the guide that was there before, which alone has the peaks and the blanket.
pub const JOINT_SHARE: f64 = 0.2;
/// No more than this leave too few to hold out.
const FEWEST_POINTS: usize = 512;
/// Of EM for the shares.
const STEPS: usize = 30;

/// Adds products of mixtures to a guide of at most `most` components that was fitted to these points.
/// They take in the `basins` that one block lacks, whose masses are held against `log_z`.
pub fn add_products(
    context: &mut Context,
    guide: &mut Guide,
    particles: &Particles,
    (basins, log_z): (&[Basin], f64),
    most: usize,
) {
    if context.heuristics.most_products <= LEAST_GROWTH * most || particles.len() <= FEWEST_POINTS {
        return;
    }
    let peaks = &peaks::notable(context, guide, basins, log_z);
    let Context { heuristics, periodic, generator, resolution, .. } = context;
    let (held, mut seen) = held_out(particles);
    seen.points = guide.transformation.undo_rows(&seen.points, periodic.len()).0;
    let training = Training { points: &seen.points, weights: &seen.weights(), periodic };
    let partitions = dependence::partitions(training, MOST_BLOCKS);
    let product = |blocks: &Vec<_>| product::fit(training, blocks, peaks, heuristics, generator);
    let mut rivals = Vec::from_iter(partitions.iter().filter_map(product));
    if rivals.is_empty() {
        return;
    }
    // The guide has seen the held points, so another joint fit stands for it.
    let Some(joint) = mixture::sketch(training, most, heuristics, generator) else { return };
    let joint = joint.into_mixture(heuristics.freedom);
    rivals.insert(0, joint);
    let at_held = |mixture: &Mixture| {
        Guide { mixture: mixture.clone(), ..guide.clone() }.log_density(&held.points)
    };
    let densities = Vec::from_iter(rivals.iter().map(at_held));
    let shares = shares(&densities, &held.weights());
    let mut total = shares[0].max(JOINT_SHARE);
    for (mut rival, share) in
        rivals.into_iter().zip(shares).skip(1).filter(|own| own.1 > LEAST_SHARE)
    {
        rival.components.iter_mut().for_each(|part| part.resolve(*resolution));
        total += share;
        guide.mixture.extend(rival.components, share / total);
    }
}

/// Those that make these log densities' blend likeliest.
fn shares(log_densities: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let at_point =
        |row: usize| normalise(&Vec::from_iter(log_densities.iter().map(|own| own[row]))).0;
    let relative = Vec::from_iter((0..weights.len()).map(at_point));
    let mut shares = vec![1.0; log_densities.len()];
    for _ in 0..STEPS {
        let mut next = vec![0.0; shares.len()];
        for (own, weight) in relative.iter().zip(weights) {
            let blend = dot(own, &shares).max(f64::MIN_POSITIVE);
            (0..next.len()).for_each(|at| next[at] += weight * own[at] * shares[at] / blend);
        }
        shares = next;
    }
    shares
}
