//! Finding modes, apart from weighing them, with values of the density alone.

mod ascent;
mod basin;
mod climb;
mod curvature;
pub mod profile;
mod shortlist;
mod stencil;
mod survey;

pub use ascent::{advance, basins_at, climbers, crowd, sprint, step_cost};
pub use basin::{Basin, basins};
pub use curvature::remeasure;
pub use survey::{glance, survey};

use crate::numeric::weights::NEGLIGIBLE;
use crate::runtime::density::Objective;

/// Where a local search stands.
#[derive(Clone, Debug)]
pub struct Peak {
    pub point: Vec<f64>,
    pub log_density: f64,
    /// Along each coordinate, about how far the log density takes to fall by a half.
    pub widths: Vec<f64>,
}

impl Peak {
    /// The log mass of a Gaussian with these widths. It understates a tilted ridge.
    pub fn rough_mass(&self) -> f64 {
        self.log_density + self.widths.iter().map(|width| libm::log(2.5 * width)).sum::<f64>()
    }
}
