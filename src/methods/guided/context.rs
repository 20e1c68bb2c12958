//! What every stage works with.

use std::sync::OnceLock;

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::heuristics::Heuristics;
use super::surrogate::Surrogate;
use super::{blocks, completion};
use crate::api::error::Result;
use crate::backend::kernels::Reference;
use crate::backend::walk::Particles;
use crate::methods::search::Basin;
use crate::numeric::simd::{BLOCK, Stream};
use crate::proposal::symmetry::{Domain, Symmetry};
use crate::proposal::wrap;
use crate::runtime::density::Density;

/// Points at which f32 is compared with f64.
const PRECISION_CHECKS: usize = 256;

pub struct Context<'a> {
    pub density: &'a Density<'a>,
    pub heuristics: Heuristics,
    pub generator: Pcg64,
    pub periodic: Vec<bool>,
    /// Sets of coordinates that may make up one term of the model.
    pub blocks: Vec<Vec<usize>>,
    /// Where tempering starts.
    pub reference: Reference,
    /// Generators of the symmetries found.
    pub symmetries: Vec<Symmetry>,
    /// For each part of their group that commutes with the rest, the ways to fold by it.
    pub foldings: Vec<Vec<Domain>>,
    /// Where particles are kept at present.
    pub domain: Domain,
    /// The relative spacing of the kernels' numbers.
    pub resolution: f64,
    /// Of one evaluation, and of one gradient once that is asked for.
    pub operations: f64,
    gradient: OnceLock<Option<f64>>,
    /// Through which guides' draws and walks reach the density.
    pub surrogate: Surrogate,
}

impl<'a> Context<'a> {
    pub fn new(density: &'a Density<'a>) -> Result<Self> {
        let run = density.run;
        let single = run.evaluator.precise_kernels(density.space())?.is_some();
        Ok(Self {
            density,
            heuristics: Heuristics::new(density),
            generator: run.generator(1),
            periodic: density.coordinates().iter().map(|c| c.periodic).collect(),
            blocks: blocks::from_names(&density.names()),
            reference: super::reference::covering(density, &[]),
            symmetries: Vec::new(),
            foldings: Vec::new(),
            domain: Domain::default(),
            resolution: if single { f64::from(f32::EPSILON) } else { f64::EPSILON },
            operations: density.cost().operations(),
            gradient: OnceLock::new(),
            surrogate: Surrogate::default(),
        })
    }

    pub fn dimension(&self) -> usize {
        self.periodic.len()
    }

    /// The operations of a gradient, if there is one. Its program is made when first asked for.
    pub fn gradient_cost(&self) -> Option<f64> {
        let is_counted = self.operations.is_finite();
        *self.gradient.get_or_init(|| is_counted.then(|| self.density.gradient_cost()).flatten())
    }

    /// Says whether the surrogate, if the run has one, may answer for the density from now on.
    pub fn allow_surrogate(&mut self, is_allowed: bool) {
        self.surrogate.stands_in = is_allowed && self.heuristics.emulates;
    }

    /// `count`, or as many as take this share of the evaluations that a limit leaves.
    pub fn affordable(&self, count: usize, share: f64) -> usize {
        count.min((share * self.density.run.remaining_evaluations() as f64) as usize)
    }

    /// Whether so much is spent that the run should settle for what it has.
    pub fn is_weary(&self, share: f64) -> bool {
        let run = self.density.run;
        // Time is used further, since nothing is lost by running into its limit.
        let late =
            run.options.max_seconds.is_some_and(|limit| run.seconds() > share.sqrt() * limit);
        let limit = run.options.max_evaluations.map_or(f64::INFINITY, |limit| limit as f64);
        late || run.evaluations() as f64 > share * self.heuristics.patience.min(limit)
    }

    /// Whether the guide may go back to be refined, after so many times.
    pub fn may_relapse(&self, relapses: usize) -> bool {
        relapses < self.heuristics.most_relapses && !self.is_weary(0.5)
    }

    /// Fails if rounding is too coarse where these particles have their weight.
    pub fn check_precision(&self, particles: &Particles) -> Result<()> {
        let points = particles.heaviest(PRECISION_CHECKS);
        completion::check(self.density, &points)?;
        self.density.check_precision(&points)
    }

    /// One coordinate of a draw from the reference.
    pub fn draw_coordinate(&mut self, axis: usize) -> f64 {
        match self.periodic[axis] {
            true => self.generator.random_range(-1.0..1.0),
            false => self.reference.centre[axis] + self.reference.scale[axis] * self.normal(),
        }
    }

    /// A draw from the peak's Gaussian, at this share of its width.
    pub fn draw_about(&mut self, basin: &Basin, share: f64) -> Vec<f64> {
        let noise = nalgebra::DVector::from_fn(self.dimension(), |_, _| share * self.normal());
        let mut point: Vec<f64> = (&basin.centre + &basin.axes * noise).data.into();
        self.wrap(&mut point);
        point
    }

    pub fn normal(&mut self) -> f64 {
        self.generator.sample(StandardNormal)
    }

    /// Drawn a block at a time.
    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        let mut stream = Stream::new(self.generator.random(), 0);
        let mut normals = vec![0.0; count.next_multiple_of(BLOCK)];
        normals.chunks_mut(BLOCK).for_each(|block| stream.fill_normal(block));
        normals.truncate(count);
        normals
    }

    /// Draws from the reference, in the domain, with the density at each.
    pub fn scatter(&mut self, count: usize) -> Result<Particles> {
        let dimension = self.dimension();
        let mut points = self.normals(count * dimension);
        for axis in 0..dimension {
            let (centre, scale) = (self.reference.centre[axis], self.reference.scale[axis]);
            for x in points.iter_mut().skip(axis).step_by(dimension) {
                *x = if self.periodic[axis] {
                    self.draw_coordinate(axis)
                } else {
                    centre + scale * *x
                };
            }
        }
        self.domain.fold_rows(&mut points, dimension);
        let log_density = self.density.evaluate(&points)?;
        let height = self.reference.log_height_on_torus(&self.periodic);
        let log_base = points
            .chunks(dimension)
            .map(|row| height - self.reference.energy_on_torus(row, &self.periodic))
            .collect();
        Ok(Particles { log_base, ..Particles::new(points, log_density) })
    }

    pub fn wrap(&self, point: &mut [f64]) {
        let angles = point.iter_mut().zip(&self.periodic).filter(|(_, periodic)| **periodic);
        angles.for_each(|(angle, _)| *angle = wrap(*angle));
    }

    /// Takes points from one domain to another, through a uniform copy of each.
    pub fn refold(&mut self, points: &mut [f64], from: &Domain, to: &Domain) {
        from.refold(points, self.periodic.len(), to, &mut self.generator);
    }

    /// The copy that stands for all the peak's copies, whatever the present domain.
    pub fn first_copy(&self, mut basin: Basin) -> Basin {
        self.wrap(basin.centre.as_mut_slice());
        for options in &self.foldings {
            basin = basin.image(&options[0].folding_element(basin.centre.as_slice()));
        }
        basin
    }

    /// The same for points, one row each.
    pub fn to_first_copies(&self, points: &mut [f64]) {
        if self.periodic.contains(&true) {
            points.chunks_mut(self.dimension()).for_each(|point| self.wrap(point));
        }
        self.foldings.iter().for_each(|options| options[0].fold_rows(points, self.dimension()));
    }

    pub fn fold_basin(&self, basin: &Basin) -> Basin {
        match self.domain.is_everything() {
            true => basin.clone(),
            false => basin.image(&self.domain.folding_element(basin.centre.as_slice())),
        }
    }
}
