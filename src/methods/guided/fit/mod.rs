//! Learning the guide from weighted points, and from the peaks that they miss.

mod autoregression;
pub mod contest;
mod dependence;
mod frame;
mod kinship;
mod marginals;
mod mixture;
mod peaks;
mod product;
mod pursuit;
pub mod stack;
#[cfg(test)]
mod tests;
mod turning;
mod windings;

use rand::SeedableRng;
use rand_pcg::Pcg64;
use rayon::prelude::*;

use self::kinship::Kinship;
use self::mixture::Sketch;
pub use self::mixture::Training;
pub use self::peaks::resolving;
use super::context::Context;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::search::Basin;
use crate::model::Coordinate;
use crate::numeric::weights::normalise;
use crate::proposal::component;
use crate::proposal::transformation::{Edge, Transformation};
use crate::proposal::{Component, Guide, Mixture};

/// The weight of divers in the choice of a form. It credits carrying a neck on past the last draw.
const DIVERS_VOTE: f64 = 0.1;
/// The same credit, in mean log density, for a neck that no diver can follow.
const TURNED_CREDIT: f64 = 0.25;
/// The lead in mean log density by which a form with no neck must win. Two fits differ as much by chance.
const LEAST_LEAD: f64 = 0.08;
/// The share of the points that the missed peaks must fit best, for each to get a component.
const WORTH_ALL_PEAKS: f64 = 0.25;
/// How many times as far along a parent its stretched component reaches.
const STRETCH: f64 = 2.5;
/// Of the copies that hedge a poor fit. They cut the mass that it all but misses by about a third.
const HEDGE_WIDTH: f64 = 1.3;
const HEDGE_SHARE: f64 = 0.15;

/// A parent that sets the scale of several children.
pub struct Hub {
    pub axis: usize,
    children: usize,
    /// The sign of the way along it in which they narrow.
    pub narrowing: f64,
}

/// What stands between the mixture and the density.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// Maps of each coordinate given a few others: for funnels, and products of factors.
    Axial,
    /// The same after a linear change of coordinates.
    Turned,
    /// Shifts by curves along any direction: for ridges that no coordinate follows.
    Oblique,
}

pub struct Fit {
    pub guide: Guide,
    pub form: Form,
    /// One component over all the points.
    whole: Option<Component>,
}

/// A fit but for its mixture's last steps.
struct Outline {
    form: Form,
    transformation: Transformation,
    sketch: Sketch,
    whole: Option<Component>,
}

impl Outline {
    fn new(
        context: &Context,
        [particles, divers]: [&Particles; 2],
        most: usize,
        form: Form,
        generator: &mut Pcg64,
    ) -> Option<Self> {
        particles.log_density.first()?;
        let mut transformation = match form {
            Form::Plain => Transformation::default(),
            _ => Some(transformation(context, particles, divers, form, generator))
                .filter(|found| !found.is_identity())?,
        };
        let (periodic, weights) = (&context.periodic, &particles.weights());
        // The other steps leave angles alone.
        transformation.conditionals.extend(windings::fit(Training {
            points: &particles.points,
            weights,
            periodic,
        }));
        let positions = transformation.undo_rows(&particles.points, periodic.len()).0;
        let training = Training { points: &positions, weights, periodic };
        let sketch = mixture::sketch(training, most, &context.heuristics, generator)?;
        let whole = (sketch.components.len() > 1)
            .then(|| training.cloud(&Vec::from_iter(0..weights.len())).enclose())
            .flatten();
        Some(Self { form, transformation, sketch, whole })
    }
}

impl Fit {
    /// A mixture of at most `most` components. `divers` shape only the transformation. `None` if
    /// the points are too few, or no transformation of this form shows.
    pub fn new(
        context: &mut Context,
        particles: &Particles,
        divers: &Particles,
        most: usize,
        form: Form,
    ) -> Result<Option<Self>> {
        let mut generator = Pcg64::from_rng(&mut context.generator);
        let outline = Outline::new(context, [particles, divers], most, form, &mut generator);
        Ok(Self::complete(context, Vec::from_iter(outline))?.pop())
    }

    fn complete(context: &Context, mut outlines: Vec<Outline>) -> Result<Vec<Self>> {
        mixture::polish(context.density, outlines.iter_mut().map(|own| &mut own.sketch).collect())?;
        let fit = |Outline { form, transformation, sketch, whole }| {
            let mut mixture = sketch.into_mixture(context.heuristics.freedom);
            mixture.components.iter_mut().for_each(|part| part.resolve(context.resolution));
            let whole = whole.filter(|_| mixture.components.len() > 1);
            Self {
                guide: Guide { mixture, transformation, domain: context.domain.clone() },
                form,
                whole,
            }
        };
        Ok(outlines.into_iter().map(fit).collect())
    }

    /// Of the form that does best at points that none has seen.
    pub fn best(
        context: &mut Context,
        particles: &Particles,
        divers: &Particles,
        most: usize,
    ) -> Result<Option<Self>> {
        let (mut held, seen) = held_out(particles);
        held.append(divers.clone().weighing(DIVERS_VOTE));
        let (mut generator, context) = (Pcg64::from_rng(&mut context.generator), &*context);
        let forms = [Form::Axial, Form::Turned, Form::Oblique].into_iter();
        let forms = forms.filter(|&form| form == Form::Axial || !context.heuristics.is_large);
        let entrants = Vec::from_iter(forms.map(|form| (form, Pcg64::from_rng(&mut generator))));
        let enter = |(form, mut own)| Outline::new(context, [&seen, divers], most, form, &mut own);
        let mut outlines: Vec<_> = entrants.into_par_iter().filter_map(enter).collect();
        let points = if outlines.is_empty() { particles } else { &seen };
        outlines.extend(Outline::new(context, [points, divers], most, Form::Plain, &mut generator));
        let mut rivals = Self::complete(context, outlines)?;
        let Some(plain) = rivals.pop_if(|last| last.form == Form::Plain) else { return Ok(None) };
        let (without, weights) = (plain.guide.log_density(&held.points), held.weights());
        let gain = |fit: &Self| {
            let gains = fit.guide.log_density(&held.points).into_iter().zip(&without).zip(&weights);
            gains
                .map(|((with, without), weight)| weight * (-8.0_f64).max(with - without).min(8.0))
                .sum::<f64>()
        };
        let size = |fit: &Self| fit.guide.mixture.components.len();
        let credit = |fit: &Self| match (Self::hubs(&fit.guide).is_empty(), fit.form) {
            // A true funnel leaves the mixture little to do.
            (false, Form::Turned) if 2 * size(fit) <= size(&plain) => TURNED_CREDIT,
            (false, Form::Axial) => 0.0,
            _ => -LEAST_LEAD,
        };
        let scored = rivals.into_iter().map(|fit| (gain(&fit) + credit(&fit), fit));
        let best = scored.filter(|(gain, _)| *gain > 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
        Ok(Some(best.map_or(plain, |best| best.1)))
    }

    /// One step of EM towards points that have changed little.
    pub fn follow(&mut self, context: &Context, particles: &Particles) -> Result<()> {
        let training = Training {
            points: &self.guide.transformation.undo_rows(&particles.points, context.dimension()).0,
            weights: &particles.weights(),
            periodic: &context.periodic,
        };
        mixture::refit(context.density, training, &mut self.guide.mixture)?;
        self.guide.mixture.components.iter_mut().for_each(|part| part.resolve(context.resolution));
        Ok(())
    }

    /// The reference, for when there are no points to fit.
    pub fn blank(context: &Context) -> Self {
        let reference = &context.reference;
        let components = vec![Component::diagonal(1.0, reference.centre.clone(), &reference.scale)];
        let mixture = Mixture {
            freedom: context.heuristics.freedom,
            components,
            periodic: context.periodic.clone(),
        };
        let guide = Guide { domain: context.domain.clone(), ..mixture.into() };
        Self { guide, form: Form::Plain, whole: None }
    }

    /// Gives a component to each peak that may hold mass and that the fit proposes too rarely.
    /// `log_z` is the mass that the fit stands for. Returns how many there were. Unless it is the
    /// `first` fit, they have been tried before and get less.
    pub fn cover(
        &mut self,
        context: &Context,
        basins: &[Basin],
        log_z: f64,
        first: bool,
        fitted: &Particles,
    ) -> usize {
        let (heuristics, log_z) = (&context.heuristics, log_z - libm::log(context.domain.order()));
        let (mut components, mut log_masses) =
            peaks::missed(context, &self.guide, basins, log_z, heuristics.covered_ratio);
        log_masses.insert(0, log_z);
        if components.is_empty() {
            return 0;
        }
        // Laplace's masses are rough, so half of the weight follows them only loosely.
        let (known, masses) = (normalise(&log_masses).0[0], normalise(&log_masses[1..]).0);
        let roots: f64 = masses.iter().map(|mass| mass.sqrt()).sum();
        components
            .iter_mut()
            .zip(masses)
            .for_each(|(part, mass)| part.weight = (mass + mass.sqrt() / roots).max(1e-3));
        // Where modes outnumber what a fit can resolve, their own Gaussians may do better.
        let won = self.share_won_by(&components, &fitted.thinned(1024));
        if won < WORTH_ALL_PEAKS {
            components.truncate(heuristics.most_components / if first { 1 } else { 4 });
        }
        let share = (1.0 - known).clamp(0.02, if first { 0.5 } else { 0.2 }).max(won.min(0.9));
        let added = components.len();
        self.guide.mixture.extend(components, share);
        added
    }

    /// The share of the points at which a mixture of these components has the higher density.
    fn share_won_by(&self, components: &[Component], particles: &Particles) -> f64 {
        let mut rival = self.guide.clone();
        rival.mixture.components = components.to_vec();
        component::normalise(&mut rival.mixture.components, 1.0);
        let [ours, theirs] =
            [&self.guide, &rival].map(|guide| guide.log_density(&particles.points));
        let contests = ours.iter().zip(theirs).zip(particles.weights());
        contests.filter(|((ours, theirs), _)| theirs > ours).map(|(_, weight)| weight).sum()
    }

    /// Up to three, those with most children first.
    pub fn hubs(guide: &Guide) -> Vec<Hub> {
        let hub = |axis| Hub { axis, children: 0, narrowing: 0.0 };
        let mut hubs = Vec::from_iter((0..guide.mixture.dimension()).map(hub));
        let parents = guide.transformation.conditionals.iter().flat_map(|step| &step.parents);
        for parent in parents.filter(|parent| parent.makes_a_neck()) {
            hubs[parent.axis].children += 1;
            hubs[parent.axis].narrowing -= parent.log_scale.coefficients[0];
        }
        hubs.retain(|hub| hub.children > 2);
        hubs.iter_mut().for_each(|hub| hub.narrowing = hub.narrowing.signum());
        hubs.sort_by_key(|hub| std::cmp::Reverse(hub.children));
        hubs.truncate(3);
        hubs
    }

    /// The fit, spread a little so that it can notice its own mistakes: a defensive mixture
    /// (Hesterberg, 1995).
    pub fn defended(&self, context: &Context) -> Guide {
        let (heuristics, mut guide) = (&context.heuristics, self.guide.clone());
        let components = &mut guide.mixture.components;
        even_out(components, heuristics.even_share);
        let whole = self.whole.as_ref().unwrap_or(&components[0]);
        let mut blanket = whole.widened(1.0 + 1.5 / (whole.mean.len() as f64).sqrt());
        blanket.resolve(context.resolution);
        let stretched =
            Self::hubs(&self.guide).iter().map(|hub| whole.stretched(hub.axis, STRETCH)).collect();
        guide.mixture.extend(stretched, heuristics.stretched_share);
        guide.mixture.extend(vec![blanket], heuristics.blanket_share);
        guide
    }

    /// Adds a wider copy of each component to the guide. Where the points were too few for the shape,
    /// there are gaps between the components that the blanket is too thin to fill.
    pub fn hedge(&self, guide: &mut Guide) {
        let copies = self.guide.mixture.components.iter().map(|part| part.widened(HEDGE_WIDTH));
        guide.mixture.extend(copies.collect(), HEDGE_SHARE);
    }
}

/// An eighth of the points, weighing 1, and the rest. In runs, since neighbours are often copies.
fn held_out(particles: &Particles) -> (Particles, Particles) {
    let (held, seen): (Vec<_>, Vec<_>) = (0..particles.len()).partition(|row| row / 64 % 8 == 7);
    (particles.select(&held).weighing(1.0), particles.select(&seen))
}

/// Deals this share of the weight evenly.
fn even_out(components: &mut [Component], share: f64) {
    let even = share / components.len() as f64;
    components.iter_mut().for_each(|part| part.weight = (1.0 - share) * part.weight + even);
    component::normalise(components, 1.0);
}

fn transformation(
    context: &Context,
    particles: &Particles,
    divers: &Particles,
    form: Form,
    generator: &mut Pcg64,
) -> Transformation {
    let Context { heuristics, periodic, density, .. } = context;
    let training = Training { points: &particles.points, weights: &particles.weights(), periodic };
    if form == Form::Oblique {
        return Transformation {
            conditionals: pursuit::fit(training, heuristics, generator),
            marginals: Vec::new(),
        };
    }
    let mut all = particles
        .thinned(heuristics.points_to_regress.saturating_sub(divers.len()).max(divers.len()))
        .weighing(1.0);
    all.append(divers.clone());
    let mut edges = Vec::from_iter(density.coordinates().iter().map(edge));
    let mut turn = Transformation::default();
    if form == Form::Turned {
        let Some(shears) = turning::fit(training, heuristics) else { return turn };
        shears.iter().for_each(|shear| edges[shear.child] = Edge::Open);
        turn.conditionals = shears;
        all.points = turn.undo_rows(&all.points, periodic.len()).0;
    }
    let regressed = Training { points: &all.points, weights: &all.weights(), periodic };
    // A whole new basis is one in which the coordinates are independent.
    let mut conditionals = match turn.conditionals.len() {
        0 | 1 => autoregression::fit(
            regressed,
            &edges,
            &Kinship::new(&density.names(), heuristics.is_large),
            heuristics,
        ),
        _ => Vec::new(),
    };
    // A marginal would hold a parent to the range that it has so far.
    let mut childless = Vec::from_iter(0..periodic.len());
    for parent in conditionals.iter().flat_map(|step| &step.parents) {
        childless.retain(|&axis| axis != parent.axis);
    }
    conditionals.append(&mut turn.conditionals);
    let mut found = Transformation { conditionals, marginals: Vec::new() };
    // Trajectories do not feel a marginal's kinks, and are refused for them once there are many.
    if heuristics.is_large {
        return found;
    }
    let residuals = found.undo_rows(&particles.points, periodic.len()).0;
    found.marginals = marginals::fit(
        Training { points: &residuals, ..training },
        childless.into_iter(),
        heuristics,
    );
    found
}

fn edge(coordinate: &Coordinate) -> Edge {
    match (coordinate.support.0.is_finite(), coordinate.support.1.is_finite()) {
        (true, true) => Edge::Probit,
        (true, false) => Edge::Log,
        (false, _) => Edge::Open,
    }
}
