//! The arguments and results of the kernel that tempers a population, and its work on the host.

use std::any::Any;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::walk::{Particles, Tally, Walk};
use crate::api::error::Result;
use crate::numeric::weights::{normalise, resample};
use crate::proposal::symmetry::Domain;

/// Equally weighted particles on the path from the reference to the density. A GPU keeps them from
/// stint to stint, so the host sees only what each [`Census`] shows.
pub struct Island {
    /// These two are out of date while the island is `resident`.
    pub particles: Particles,
    /// For each particle, the one at the start that it descends from. Relatives lie side by side.
    pub ancestors: Vec<usize>,
    /// Where a back end has put them. A stint that shows them all brings them home.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    pub resident: Option<Box<dyn Any + Send + Sync>>,
}

/// What an island does between two looks by the host.
#[derive(Clone, Copy, Debug)]
pub struct Stint<'a> {
    pub resampling: Option<Resampling<'a>>,
    /// From the reference, with every step at its β.
    pub walk: Walk<'a>,
    /// The census shows the first particle, and then one in so many.
    pub stride: usize,
}

/// Systematic resampling by the weights (density / reference)^`rise`.
#[derive(Clone, Copy, Debug)]
pub struct Resampling<'a> {
    pub rise: f64,
    /// Where the particles lie. They go to the walk's domain, through a uniform copy of each.
    pub domain: &'a Domain,
}

pub type Visit<'a> = (Stint<'a>, &'a mut Island);

pub struct Census {
    /// The log of the mean weight; zero with no resampling.
    pub log_gain: f64,
    /// The log density of the particles shown as they set out on the walk, and its ratio to the reference.
    pub first_heights: Vec<f64>,
    pub first_ratios: Vec<f64>,
    pub shown: Particles,
    pub tallies: Vec<Tally>,
}

impl Stint<'_> {
    /// For the resampling, apart from the walk's own streams.
    pub fn generator(&self) -> Pcg64 {
        Pcg64::seed_from_u64(self.walk.key)
    }
}

impl Island {
    /// The ancestors are numbered from `first`.
    pub fn new(particles: Particles, first: usize) -> Self {
        Self { ancestors: (first..first + particles.len()).collect(), particles, resident: None }
    }

    /// Does a stint on the host, given a kernel that walks.
    pub fn temper(
        &mut self,
        stint: &Stint,
        walk: impl FnOnce(&Walk, &mut Particles) -> Result<Vec<Tally>>,
    ) -> Result<Census> {
        let (Self { particles, ancestors, .. }, mut log_gain) = (self, 0.0);
        if let Some(Resampling { rise, domain }) = stint.resampling {
            let (mut generator, count, dimension) =
                (stint.generator(), particles.len(), particles.dimension());
            let log_weights = Vec::from_iter(particles.log_ratios().iter().map(|own| rise * own));
            let (weights, log_total) = normalise(&log_weights);
            let rows = resample(&weights, count, generator.random());
            domain.refold(
                &mut particles.points,
                dimension,
                &stint.walk.guide.domain,
                &mut generator,
            );
            *particles = particles.select(&rows);
            *ancestors = rows.iter().map(|&row| ancestors[row]).collect();
            log_gain = log_total - libm::log(count as f64);
        }
        let (first_heights, first_ratios) = (particles.log_density.clone(), particles.log_ratios());
        let tallies = walk(&stint.walk, particles)?;
        let census =
            Census { log_gain, first_heights, first_ratios, shown: particles.clone(), tallies };
        Ok(census.every(stint.stride))
    }
}

impl Census {
    /// From one that shows all.
    pub fn every(self, stride: usize) -> Self {
        if stride == 1 {
            return self;
        }
        let [first_heights, first_ratios] = [self.first_heights, self.first_ratios]
            .map(|all| all.into_iter().step_by(stride).collect());
        Self { first_heights, first_ratios, shown: self.shown.every(stride), ..self }
    }
}
