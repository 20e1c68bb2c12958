//! Hamiltonian chains in lockstep, along the path from an [`Arrow`] to the density. Between kicks, the
//! coordinates that it fits well follow its own orbits exactly (Shahbaba, Lan, Johnson and Neal, 2014),
//! so that only what it has wrong limits the stride. The rest go straight, since far out in a heavy tail
//! the kicks would have to undo an orbit.

use nalgebra::DVector;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64;
use rayon::prelude::*;

use super::arrow::{Arrow, Placing, add_scaled, dot, log_normal};
use super::fit::Observation;
use crate::api::error::Result;
use crate::numeric::simd::{LANES, Stream};
use crate::numeric::weights::NEGLIGIBLE;
use crate::runtime::density::Density;

/// The error in energy at which a trajectory is given up.
const DIVERGENCE: f64 = 1000.0;
/// And that under which it was still calm.
const CALM: f64 = 3.0;
/// The factor over which strides vary, so that no stiff place is a trap and no orbit closes.
const JITTER: f64 = 2.0;
/// The longest step in the logarithm of a loose scale: a factor of twenty.
const HOP: f64 = 3.0;
/// So that such steps take a fifth of the evaluations.
const LEAPS_A_HOP: usize = 4;

#[derive(Clone)]
pub struct Chain {
    pub position: Vec<f64>,
    pub point: Vec<f64>,
    /// Of the log density, over points.
    pub slope: Vec<f64>,
    pub log_density: f64,
    /// log π/q, and its slope over positions.
    pub log_ratio: f64,
    force: Vec<f64>,
    placing: Placing,
    /// The longest that it takes.
    pub stride: f64,
}

pub struct Ensemble<'a> {
    pub density: &'a Density<'a>,
    pub arrow: Arrow,
    pub chains: Vec<Chain>,
    pub generator: Pcg64,
    /// The coordinates that go straight.
    pub unruly: Vec<usize>,
    /// The scales that may have necks, each with the step that multiplies it by e.
    pub necks: Vec<(usize, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Landing {
    /// With its chance of being accepted.
    Flown(f64),
    /// It stepped calmly to where there is no density, which no shorter stride would have spared it.
    Walled,
    Diverged,
}

/// One chain's trajectory under way.
struct Flight {
    velocity: Vec<f64>,
    stride: f64,
    first_energy: f64,
    error: f64,
    /// Once it has been given up.
    crash: Option<Landing>,
}

impl Chain {
    pub fn at(point: Vec<f64>, slope: Vec<f64>, log_density: f64, stride: f64) -> Self {
        let [position, force] = [(); 2].map(|()| vec![0.0; point.len()]);
        let placing = Placing::new(point.len());
        Self { position, point, slope, log_density, log_ratio: 0.0, force, placing, stride }
    }

    /// Works out the ratio and the force, from all the rest.
    fn weigh(&mut self, arrow: &Arrow, log_jacobian: f64) {
        let Self { position, point, slope, force, placing, .. } = self;
        arrow.pull_back(point, placing, slope, force);
        add_scaled(force, 1.0, position);
        self.log_ratio = self.log_density + log_jacobian - log_normal(position);
    }

    /// An estimate of the log mass at its head, which is too low by what the guide has wrong there.
    pub fn log_mass(&self, head: &[usize]) -> f64 {
        self.log_ratio - 0.5 * head.iter().map(|&axis| self.position[axis].powi(2)).sum::<f64>()
    }

    fn energy(&self, velocity: &[f64], beta: f64) -> f64 {
        0.5 * (dot(&self.position, &self.position) + dot(velocity, velocity))
            - beta * self.log_ratio
    }
}

impl<'a> Ensemble<'a> {
    pub fn new(
        density: &'a Density<'a>,
        arrow: Arrow,
        chains: Vec<Chain>,
        generator: Pcg64,
    ) -> Self {
        let mut ensemble = Self {
            density,
            unruly: arrow.head.clone(),
            necks: Vec::new(),
            arrow,
            chains,
            generator,
        };
        ensemble.locate();
        ensemble
    }

    pub fn adopt(&mut self, arrow: Arrow) {
        self.arrow = arrow;
        self.locate();
    }

    /// Works out each chain's position from its point.
    fn locate(&mut self) {
        let arrow = &self.arrow;
        self.chains.par_iter_mut().for_each(|chain| {
            let log_jacobian =
                arrow.to_position(&chain.point, &mut chain.position, &mut chain.placing);
            chain.weigh(arrow, log_jacobian);
        });
    }

    /// Puts each chain at a fresh draw from the guide.
    pub fn redraw(&mut self) -> Result<()> {
        let mut chains = self.chains.clone();
        chains.iter_mut().zip(self.normals()).for_each(|(chain, own)| chain.position = own);
        self.evaluate(&mut chains)?;
        self.chains = chains;
        Ok(())
    }

    /// The chains with other heads, which take the rest along.
    pub fn scouts(&self, head: impl Fn(usize, &Chain) -> DVector<f64>) -> Result<Vec<Chain>> {
        let mut scouts = self.chains.clone();
        for (at, scout) in scouts.iter_mut().enumerate() {
            self.arrow.put_head(&self.arrow.whiten(head(at, scout)), &mut scout.position);
        }
        self.evaluate(&mut scouts)?;
        Ok(scouts)
    }

    /// What these chains show, with the help of points half way to the guide's mean.
    pub fn observe(&self, chains: &[Chain]) -> Result<Vec<Observation>> {
        let mut others = chains.to_vec();
        for Chain { position, .. } in &mut others {
            let head = self.arrow.head_of(position);
            position.iter_mut().for_each(|w| *w *= 0.5);
            self.arrow.put_head(&head, position);
        }
        self.evaluate(&mut others)?;
        Ok(chains
            .par_iter()
            .zip(&others)
            .filter_map(|(own, other)| Observation::new(own, other))
            .collect())
    }

    /// One trajectory each, at this β.
    pub fn fly(&mut self, beta: f64, leaps: usize) -> Result<Vec<Landing>> {
        let (mut ends, velocities) = (self.chains.clone(), self.normals());
        let mut flights =
            Vec::from_iter(ends.iter().zip(velocities).map(|(chain, velocity)| Flight {
                stride: chain.stride * JITTER.powf(-self.generator.random::<f64>()),
                first_energy: chain.energy(&velocity, beta),
                error: 0.0,
                crash: None,
                velocity,
            }));
        for _ in 0..leaps {
            ends.par_iter_mut().zip(&mut flights).for_each(|(chain, flight)| {
                flight.kick(chain, beta, &self.unruly);
                flight.drift(chain, &self.unruly);
            });
            self.evaluate(&mut ends)?;
            ends.par_iter_mut().zip(&mut flights).for_each(|(chain, flight)| {
                flight.kick(chain, beta, &self.unruly);
                flight.watch(chain, beta);
            });
        }
        let landings = Vec::from_iter(flights.iter().map(Flight::landing));
        for ((chain, end), landing) in self.chains.iter_mut().zip(ends).zip(&landings) {
            if self.generator.random::<f64>() < landing.chance() {
                *chain = end;
            }
        }
        for _ in 0..leaps.div_ceil(LEAPS_A_HOP) {
            self.hop(beta)?;
        }
        Ok(landings)
    }

    /// A long Metropolis step of one loose scale, which takes its children along. A neck is so long that
    /// trajectories would seldom reach its end, and then stay there.
    fn hop(&mut self, beta: f64) -> Result<()> {
        let Some(&(axis, unit)) = self.necks.choose(&mut self.generator) else { return Ok(()) };
        let steps =
            Vec::from_iter(self.chains.iter().map(|_| self.generator.random_range(-HOP..HOP)));
        let ends = self.scouts(|at, chain| {
            let mut point = chain.point.clone();
            point[axis] += unit * steps[at];
            self.arrow.head_of(&point)
        })?;
        for (chain, end) in self.chains.iter_mut().zip(ends) {
            if libm::log(self.generator.random()) < chain.energy(&[], beta) - end.energy(&[], beta)
            {
                *chain = end;
            }
        }
        Ok(())
    }

    /// A standard normal vector for each chain.
    fn normals(&mut self) -> Vec<Vec<f64>> {
        let (key, dimension) = (self.generator.random(), self.density.dimension());
        let draw = |chain: usize| {
            let mut normals = vec![0.0; dimension.next_multiple_of(LANES)];
            Stream::new(key, chain as u64).fill_normal(&mut normals);
            normals.truncate(dimension);
            normals
        };
        (0..self.chains.len()).into_par_iter().map(draw).collect()
    }

    /// Works out all the rest from their positions.
    fn evaluate(&self, chains: &mut [Chain]) -> Result<()> {
        let (arrow, dimension) = (&self.arrow, self.density.dimension());
        let mut points = vec![0.0; chains.len() * dimension];
        let place = |(chain, row): (&mut Chain, &mut [f64])| {
            let log_jacobian =
                arrow.to_point(&chain.position, &mut chain.point, &mut chain.placing);
            row.copy_from_slice(&chain.point);
            log_jacobian
        };
        let rows = points.par_chunks_mut(dimension);
        let log_jacobians: Vec<f64> = chains.par_iter_mut().zip(rows).map(place).collect();
        let found = self.density.differentiate_afar(&points)?;
        chains.par_iter_mut().enumerate().for_each(|(at, chain)| {
            chain.slope.copy_from_slice(&found.gradient[at * dimension..][..dimension]);
            chain.log_density = found.log_density[at];
            chain.weigh(arrow, log_jacobians[at]);
        });
        Ok(())
    }
}

impl Landing {
    pub fn chance(self) -> f64 {
        if let Self::Flown(chance) = self { chance } else { 0.0 }
    }
}

impl Flight {
    fn watch(&mut self, chain: &Chain, beta: f64) {
        let error = chain.energy(&self.velocity, beta) - self.first_energy;
        if self.crash.is_none() && (error.is_nan() || error >= DIVERGENCE) {
            let is_walled = chain.log_density <= NEGLIGIBLE && self.error.abs() < CALM;
            self.crash = Some(if is_walled { Landing::Walled } else { Landing::Diverged });
        }
        self.error = error;
    }

    fn landing(&self) -> Landing {
        self.crash.unwrap_or_else(|| Landing::Flown(libm::exp(-self.error.max(0.0))))
    }

    fn kick(&mut self, chain: &Chain, beta: f64, unruly: &[usize]) {
        let half = 0.5 * self.stride;
        add_scaled(&mut self.velocity, half * beta, &chain.force);
        unruly.iter().for_each(|&axis| self.velocity[axis] -= half * chain.position[axis]);
    }

    /// One that has been given up waits in the guide's middle, where the density is quick to evaluate.
    fn drift(&mut self, Chain { position, .. }: &mut Chain, unruly: &[usize]) {
        if self.crash.is_some() {
            return position.fill(0.0);
        }
        let ((sine, cosine), Self { velocity, stride, .. }) = (libm::sincos(self.stride), self);
        let straight = |&axis: &usize| (position[axis] + *stride * velocity[axis], velocity[axis]);
        let ends = Vec::from_iter(unruly.iter().map(straight));
        for (w, v) in position.iter_mut().zip(&mut *velocity) {
            (*w, *v) = (cosine * *w + sine * *v, cosine * *v - sine * *w);
        }
        unruly.iter().zip(ends).for_each(|(&axis, end)| (position[axis], velocity[axis]) = end);
    }
}
