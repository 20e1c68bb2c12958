//! A Laplace approximation at each mode that a search without gradients finds.

use nalgebra::{DMatrix, DVector};

use crate::api::error::{Error, Result, Stop};
use crate::backend::target::Cost;
use crate::methods::search::{self, Basin};
use crate::numeric::triangle::pack_matrix;
use crate::numeric::weights::normalise;
use crate::proposal::{Component, Guide, Mixture};
use crate::runtime::density::Density;

/// A basin this far below the heaviest, in log mass, is left out.
const NEGLIGIBLE_MASS: f64 = 16.0;
/// A basin with less of the mass than this does not set the resolution.
const SIGNIFICANT_SHARE: f64 = 0.005;
/// The share of the proposal that covers what lies between and beyond the basins (Hesterberg 1995).
const DEFENSIVE_SHARE: f64 = 0.08;
/// The share of the proposal spread evenly over the basins, whose masses are only estimates.
const UNIFORM_SHARE: f64 = 0.25;

/// The highest point known: its log density is −V*.
#[derive(Clone, Debug)]
pub struct Maximum {
    pub point: Vec<f64>,
    pub log_density: f64,
}

pub struct LaplaceMixture {
    pub maximum: Maximum,
    /// Never empty.
    pub basins: Vec<Basin>,
    /// Each basin's share of the mass, by its Gaussian.
    pub shares: Vec<f64>,
    pub log_mass: f64,
}

impl LaplaceMixture {
    pub fn fit(density: &Density) -> Result<Self> {
        let (run, dimension) = (density.run, density.dimension());
        let peaks = search::survey(density)?;
        let fit_cost = 6 * (dimension * dimension + dimension + 3) as u64;
        let wanted = if density.cost() == Cost::Expensive || dimension > 16 { 24 } else { 256 };
        let attempts = (run.remaining_evaluations() / 20 / fit_cost).clamp(1, wanted) as usize;
        let mut basins = search::basins(&|points| density.evaluate(points), &peaks, attempts)?;
        let Some(heaviest) = basins.first().map(Basin::log_mass) else {
            if run.pressure(0.1) == Some(Stop::Evaluations) {
                return Err(run.stopped(Stop::Evaluations));
            }
            return Err(Error::Density(format!(
                "the density is zero at all {} points tried; check the formula, or say where to \
                 look with bounds, `center` and `scale`",
                run.evaluations()
            )));
        };

        let mut maximum =
            Maximum { point: peaks[0].point.clone(), log_density: peaks[0].log_density };
        for basin in &basins {
            if basin.log_density > maximum.log_density {
                let point = basin.centre.as_slice().to_vec();
                maximum = Maximum { point, log_density: basin.log_density };
            }
        }
        basins.retain(|basin| basin.log_mass() >= heaviest - NEGLIGIBLE_MASS);
        let (shares, log_mass) = normalise(&basins.iter().map(Basin::log_mass).collect::<Vec<_>>());
        Ok(Self { maximum, basins, shares, log_mass })
    }

    /// The indices of the basins that hold enough mass to set the resolution.
    pub fn significant(&self) -> impl Iterator<Item = usize> {
        (0..self.shares.len())
            .filter(|&index| self.shares[index] >= SIGNIFICANT_SHARE.min(self.shares[0]))
    }

    /// The mean and covariance of the basins' Gaussians, taken together.
    pub fn moments(&self) -> (DVector<f64>, DMatrix<f64>) {
        let parts = || self.basins.iter().zip(&self.shares);
        let mean: DVector<f64> = parts().map(|(basin, &share)| &basin.centre * share).sum();
        let spread = |(basin, &share): (&Basin, &f64)| {
            let offset = &basin.centre - &mean;
            (basin.covariance() + &offset * offset.transpose()) * share
        };
        let covariance = parts().map(spread).sum();
        (mean, covariance)
    }

    /// For each basin, its variances along its own axes once coordinates are divided by `scale`.
    pub fn variances(&self, scale: &[f64]) -> Vec<Vec<f64>> {
        let of_basin = |basin: &Basin| {
            let mut axes = basin.axes.clone();
            axes.row_iter_mut().zip(scale).for_each(|(mut row, &scale)| row /= scale);
            let sizes = axes.clone().try_svd(false, false, f64::EPSILON, 100 * scale.len());
            let sizes = sizes.map_or_else(|| axes.diagonal(), |svd| svd.singular_values);
            sizes.iter().map(|size| size * size).collect()
        };
        self.basins.iter().map(of_basin).collect()
    }

    /// A heavy-tailed mixture over the basins, which makes a safe proposal for the whole target.
    pub fn proposal(&self) -> Result<Guide> {
        let (mean, covariance) = self.moments();
        let even = UNIFORM_SHARE / self.basins.len() as f64;
        let mut parts = vec![(0.5 * DEFENSIVE_SHARE, &mean, 9.0 * covariance)];
        for (basin, share) in self.basins.iter().zip(&self.shares) {
            let weight = (1.0 - UNIFORM_SHARE) * share + even;
            parts.push(((1.0 - DEFENSIVE_SHARE) * weight, &basin.centre, basin.covariance()));
            if self.basins.len() <= 16 {
                parts.push((
                    0.5 * DEFENSIVE_SHARE * weight,
                    &basin.centre,
                    9.0 * basin.covariance(),
                ));
            }
        }
        let mut components: Vec<Component> = parts.into_iter().filter_map(component).collect();
        let total: f64 = components.iter().map(|part| part.weight).sum();
        components.iter_mut().for_each(|part| part.weight /= total);
        if components.is_empty() {
            return Err(Error::Density(
                "the density has no peak of finite width; check that it can be normalised".into(),
            ));
        }
        let freedom = (mean.len() as f64).max(4.0);
        Ok(Mixture { freedom, components, periodic: vec![false; mean.len()] }.into())
    }
}

fn component((weight, mean, scale): (f64, &DVector<f64>, DMatrix<f64>)) -> Option<Component> {
    let size = mean.len();
    let factor = scale.cholesky()?.unpack();
    let whitener = factor.solve_lower_triangular(&DMatrix::identity(size, size))?;
    factor.iter().chain(&whitener).all(|entry| entry.is_finite()).then(|| Component {
        weight,
        mean: mean.as_slice().to_vec(),
        factor: pack_matrix(&factor),
        whitener: pack_matrix(&whitener),
        pieces: Vec::new(),
    })
}
