//! A check that does not trust the guide: points that came by another way should not lie where π/q
//! is far above what the guide's own sample saw.

use super::context::Context;
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::search::Basin;
use crate::proposal::Guide;
use crate::proposal::component::dot;
use crate::proposal::symmetry::Domain;

/// The share of a sample's own mass that may lie above its ceiling.
const OWN_SHARE: f64 = 0.01;

#[derive(Clone)]
pub struct Coverage {
    guide: Guide,
    /// The log π/q above which a point is an outlier.
    ceiling: f64,
    /// The share of outliers in the guide's own sample, and its effective size.
    expected: f64,
    size: f64,
}

/// Mass that the guide's sample lacked.
#[derive(Clone, Default)]
pub struct Shortfall {
    /// Its share, less what chance could explain.
    pub share: f64,
    /// The coordinates along which it lies furthest from the rest.
    pub axes: Vec<usize>,
}

impl Shortfall {
    /// The larger.
    pub fn or(self, other: Self) -> Self {
        if other.share > self.share { other } else { self }
    }
}

impl Coverage {
    /// From weighted points of the density, which are worth `size` independent ones.
    pub fn new(
        context: &Context,
        guide: &Guide,
        points: &Particles,
        log_z: f64,
        size: f64,
    ) -> Self {
        let mut ratios = Vec::from_iter(points.log_ratios().into_iter().zip(points.weights()));
        let mut ceiling = Self::least_ceiling(context, guide, log_z);
        ratios.retain(|(ratio, _)| *ratio > ceiling);
        ratios.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut expected = 0.0;
        for (ratio, weight) in ratios {
            if expected + weight > OWN_SHARE {
                ceiling = ratio;
                break;
            }
            expected += weight;
        }
        // Where a bridge is needed, outliers are common, and a sample sees only so far into them.
        Self { guide: guide.clone(), ceiling, expected, size }
    }

    /// The log π/q under which no point is an outlier.
    pub fn least_ceiling(context: &Context, guide: &Guide, log_z: f64) -> f64 {
        log_z - libm::log(guide.domain.order() / context.heuristics.covered_ratio)
    }

    /// How many of these points, which lie in the guide's domain, are outliers.
    pub fn outliers(&self, particles: &Particles) -> usize {
        let pairs = particles.log_density.iter().zip(self.guide.log_density(&particles.points));
        pairs.filter(|&(value, log_guide)| value - log_guide > self.ceiling).count()
    }

    /// How much higher another guide's log density is, on average over its own moved sample.
    pub fn gain_of(&self, context: &mut Context, particles: &Particles, domain: &Domain) -> f64 {
        let some = particles.thinned(2048);
        let mut points = some.points.clone();
        context.refold(&mut points, domain, &self.guide.domain);
        // Capped, so that a few outliers do not decide.
        let gains = some
            .log_base
            .iter()
            .zip(self.guide.log_density(&points))
            .map(|(new, old)| (new - old).clamp(-8.0, 8.0));
        gains.zip(some.weights()).map(|(gain, weight)| gain * weight).sum::<f64>()
            - libm::log(domain.order() / self.guide.domain.order())
    }

    /// The mass of the peaks that are outliers, by Laplace's rule, over that of the guide's sample.
    pub fn missed_peaks(&self, basins: &[Basin], log_z: f64) -> f64 {
        let mut centres =
            Vec::from_iter(basins.iter().flat_map(|basin| basin.centre.iter().copied()));
        self.guide.domain.fold_rows(&mut centres, self.guide.mixture.dimension());
        let peaks = basins.iter().zip(self.guide.log_density(&centres));
        let missed =
            peaks.filter(|(basin, log_guide)| basin.log_density - log_guide > self.ceiling);
        // An empty `sum` is -0, which would be printed so.
        missed.fold(0.0, |mass, (basin, _)| mass + libm::exp(basin.log_mass() - log_z))
            * self.guide.domain.order()
    }

    /// For weighted points of the density, which lie in `domain`, and of which `redundancy` are
    /// worth one independent point.
    pub fn shortfall(
        &self,
        context: &mut Context,
        particles: &Particles,
        domain: &Domain,
        redundancy: f64,
    ) -> Result<Shortfall> {
        let mut refolded = particles.clone();
        context.refold(&mut refolded.points, domain, &self.guide.domain);
        refolded.log_base = context.density.log_guide(&self.guide, &refolded.points)?;
        Ok(self.shortfall_of_walkers(&refolded, redundancy))
    }

    /// The same for points that have walked under this guide, and so carry its density.
    pub fn shortfall_of_walkers(&self, particles: &Particles, redundancy: f64) -> Shortfall {
        let mut weights = particles.weights();
        let ratios = weights.iter_mut().zip(particles.log_ratios());
        ratios.filter(|(_, ratio)| *ratio <= self.ceiling).for_each(|(weight, _)| *weight = 0.0);
        let chance = (self.expected / self.size + redundancy * dot(&weights, &weights)).sqrt();
        let share = (weights.iter().sum::<f64>() - self.expected - 2.0 * chance).max(0.0);
        Shortfall {
            share,
            axes: if share > 0.0 { particles.outlying_axes(&weights) } else { Vec::new() },
        }
    }
}
