//! Components for the peaks that a fit has missed, by Laplace's rule.

use super::{Fit, Form, Training, mixture};
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::guided::context::Context;
use crate::methods::search::Basin;
use crate::numeric::triangle::pack;
use crate::proposal::{Component, Guide, offsets};

/// A peak that stands this many times above the fit has no component of its own.
const UNRESOLVED_RATIO: f64 = 2.5;
/// The most peaks that are added to tell modes apart.
const MOST_RESOLVED: usize = 64;

/// The component and the log mass of each peak that may hold mass, and that the guide proposes less
/// than once in `ratio` times its due. `log_z` is the mass in the guide's domain.
pub fn missed(
    context: &Context,
    guide: &Guide,
    basins: &[Basin],
    log_z: f64,
    ratio: f64,
) -> (Vec<Component>, Vec<f64>) {
    let heaviest = basins.iter().map(Basin::log_mass).fold(log_z, f64::max);
    let lightest = heaviest + libm::log(context.heuristics.lightest_mode);
    let notable = basins.iter().filter(|basin| basin.log_mass() > lightest);
    let folded = Vec::from_iter(notable.map(|basin| context.fold_basin(basin)));
    let centres = Vec::from_iter(folded.iter().flat_map(|basin| basin.centre.iter().copied()));
    (folded.iter().zip(guide.log_density(&centres)))
        .filter(|(basin, log_guide)| basin.log_density - log_guide - log_z > ratio.ln())
        .filter_map(|(basin, _)| {
            let mut component = component_for(guide, basin)?;
            component.resolve(context.resolution);
            Some((component, basin.log_mass()))
        })
        .unzip()
}

/// The component of each peak that may hold mass, which weighs its share of `log_z`, that of all copies.
pub fn notable(context: &Context, guide: &Guide, basins: &[Basin], log_z: f64) -> Vec<Component> {
    let log_z = log_z - libm::log(context.domain.order());
    let (components, log_masses) = missed(context, guide, basins, log_z, 0.0);
    let weighed = |(own, log_mass): (Component, f64)| Component {
        weight: libm::exp(log_mass - log_z),
        ..own
    };
    components.into_iter().zip(log_masses).map(weighed).collect()
}

/// A guide for the draws that has a component for each mode. One broad component over several light
/// modes serves to draw from, but would list them as one.
pub fn resolving(
    context: &mut Context,
    guide: &Guide,
    draws: &Particles,
    basins: &[Basin],
    log_z: f64,
) -> Result<Guide> {
    let (log_z, most) =
        (log_z - libm::log(context.domain.order()), context.heuristics.most_components);
    // Maps of the quantiles close the valleys.
    let plain = (!guide.transformation.marginals.is_empty())
        .then(|| Fit::new(context, draws, &Particles::default(), most, Form::Plain));
    let mut guide = plain.transpose()?.flatten().map_or_else(|| guide.clone(), |fit| fit.guide);
    if add_unresolved(context, &mut guide, basins, log_z) {
        // A step of EM draws the broad ones back. It also drops those with a handful of draws.
        let points = guide.transformation.undo_rows(&draws.points, context.dimension()).0;
        let weights = &vec![1.0 / draws.len() as f64; draws.len()];
        let training = Training { points: &points, weights, periodic: &context.periodic };
        mixture::refit(context.density, training, &mut guide.mixture)?;
        add_unresolved(context, &mut guide, basins, log_z);
    }
    Ok(guide)
}

/// Returns whether there were any.
fn add_unresolved(context: &Context, guide: &mut Guide, basins: &[Basin], log_z: f64) -> bool {
    let (mut components, log_masses) = missed(context, guide, basins, log_z, UNRESOLVED_RATIO);
    components.truncate(MOST_RESOLVED);
    for (component, log_mass) in components.iter_mut().zip(log_masses) {
        component.weight = libm::exp(log_mass - log_z).min(1.0);
    }
    let added: f64 = components.iter().map(|part| part.weight).sum();
    guide.mixture.extend(components, added / (1.0 + added));
    added > 0.0
}

/// The peak's Gaussian in the mixture's coordinates.
fn component_for(guide: &Guide, basin: &Basin) -> Option<Component> {
    const STEP: f64 = 0.01;
    let dimension = basin.centre.len();
    let mut points = basin.centre.as_slice().to_vec();
    basin.axes.column_iter().for_each(|axis| points.extend((&basin.centre + axis * STEP).iter()));
    let positions = guide.transformation.undo_rows(&points, dimension).0;
    let (mean, ends) = positions.split_at(dimension);
    let steps = ends.chunks(dimension).map(|end| offsets(end, mean, &guide.mixture.periodic));
    let steps = Vec::from_iter(steps);
    let entry = |i: usize, j: usize| {
        steps.iter().map(|step| step[i] * step[j]).sum::<f64>() / (STEP * STEP)
    };
    let covariance = pack(dimension, entry);
    Component::from_covariance(1.0, mean.to_vec(), &covariance, f64::INFINITY)
}
