//! The guide, as kernels read it: a mixture of Student-t components, seen through a transformation
//! and kept to one fundamental domain of the density's symmetries.

mod block_mixture;
pub mod cloud;
pub mod component;
mod features;
pub mod marginal;
pub mod moments;
mod pullback;
pub mod symmetry;
pub mod transformation;

pub use block_mixture::BlockMixture;
pub use component::Component;
use nalgebra::DMatrix;
use symmetry::Domain;
use transformation::Transformation;

use crate::numeric::simd::Real;
use crate::numeric::triangle::row_start;

/// A density that is easy to draw from and close to the target.
#[derive(Clone, Debug)]
pub struct Guide {
    pub mixture: Mixture,
    /// From the mixture's coordinates (a position) to the density's (a point).
    pub transformation: Transformation,
    /// Points outside it count as having zero density.
    pub domain: Domain,
}

/// log q(w) = logsumexp over k of `log_height(k) - (ν + d)/2 × log(1 + |L⁻¹(w - m)|²/ν)`.
///
/// Along an angle, w - m is [`wrap`]ped. A draw that lands over half a turn from its component's
/// mean counts as having zero density, so that q stays the exact density of the others.
#[derive(Clone, Debug)]
pub struct Mixture {
    /// ν, shared by all components; at least 2.
    pub freedom: f64,
    /// Never empty. The weights add up to 1.
    pub components: Vec<Component>,
    /// Which coordinates are angles, whose circle is -1 to 1.
    pub periodic: Vec<bool>,
}

/// The angle from -1 to 1 that is a whole number of turns away.
#[inline(always)]
pub fn wrap<T: Real>(angle: T) -> T {
    let half = T::from_f64(0.5);
    T::from_f64(-2.0).mul_add(half.mul_add(angle, half).floor(), angle)
}

/// `to - from`, the short way round along each angle.
pub fn offsets(to: &[f64], from: &[f64], periodic: &[bool]) -> Vec<f64> {
    let gaps = to.iter().zip(from).map(|(to, from)| to - from);
    gaps.zip(periodic).map(|(gap, &periodic)| if periodic { wrap(gap) } else { gap }).collect()
}

impl From<Mixture> for Guide {
    fn from(mixture: Mixture) -> Self {
        Self { mixture, transformation: Transformation::default(), domain: Domain::default() }
    }
}

impl Guide {
    /// For points given one row each: log q, and the component with the largest share of it.
    pub fn assess(&self, points: &[f64]) -> Vec<(f64, usize)> {
        if self.transformation.is_identity() {
            return BlockMixture::assess_rows(&self.mixture, points);
        }
        let (positions, log_jacobians) =
            self.transformation.undo_rows(points, self.mixture.dimension());
        let mut assessed = BlockMixture::assess_rows(&self.mixture, &positions);
        assessed
            .iter_mut()
            .zip(log_jacobians)
            .for_each(|((log_q, _), jacobian)| *log_q -= jacobian);
        assessed
    }

    pub fn log_density(&self, points: &[f64]) -> Vec<f64> {
        self.assess(points).into_iter().map(|(log_q, _)| log_q).collect()
    }

    pub fn owners(&self, points: &[f64]) -> Vec<usize> {
        self.assess(points).into_iter().map(|(_, owner)| owner).collect()
    }

    /// With only the components that are not products. Their weights are left as they were.
    pub fn without_products(&self) -> Self {
        let Mixture { freedom, components, periodic } = &self.mixture;
        let components = components.iter().filter(|own| own.pieces.is_empty()).cloned().collect();
        Self {
            mixture: Mixture { freedom: *freedom, components, periodic: periodic.clone() },
            transformation: self.transformation.clone(),
            domain: self.domain.clone(),
        }
    }

    /// The axes of a component, as the transformation makes them at a point.
    pub fn axes_at(&self, component: usize, point: &[f64]) -> DMatrix<f64> {
        const STEP: f64 = 0.01;
        let (dimension, factor) = (point.len(), &self.mixture.components[component].factor);
        let mut positions = self.transformation.undo_rows(point, dimension).0.repeat(dimension + 1);
        for (j, position) in positions.chunks_mut(dimension).take(dimension).enumerate() {
            (j..dimension).for_each(|i| position[i] += STEP * factor[row_start(i) + j]);
        }
        let points = self.transformation.apply_rows(&positions, dimension);
        let (ends, centre) = points.split_at(dimension * dimension);
        let steps =
            ends.chunks(dimension).flat_map(|end| offsets(end, centre, &self.mixture.periodic));
        DMatrix::from_iterator(dimension, dimension, steps) / STEP
    }
}

impl Mixture {
    pub fn dimension(&self) -> usize {
        self.periodic.len()
    }

    /// For each component, the log of its weight times its density at its own mean.
    pub fn log_heights(&self) -> Vec<f64> {
        let (freedom, dimension) = (self.freedom, self.dimension() as f64);
        let normaliser = libm::lgamma(0.5 * (freedom + dimension))
            - libm::lgamma(0.5 * freedom)
            - 0.5 * dimension * libm::log(freedom * std::f64::consts::PI);
        let height = |part: &Component| normaliser + libm::log(part.weight) - part.log_volume();
        self.components.iter().map(height).collect()
    }

    /// Adds components that share `share` of the weight in proportion to their own.
    pub fn extend(&mut self, mut newcomers: Vec<Component>, share: f64) {
        if !newcomers.is_empty() {
            component::normalise(&mut self.components, 1.0 - share);
            component::normalise(&mut newcomers, share);
            self.components.append(&mut newcomers);
        }
    }
}
