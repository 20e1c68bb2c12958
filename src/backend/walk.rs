//! The arguments and results of the kernel that moves particles.

use super::kernels::Reference;
use crate::proposal::Guide;

/// The factor over which a [`Move::Difference`] varies its length.
pub const SCALE_RANGE: f64 = 8.0;
/// The factor over which a [`Move::Hamiltonian`] varies its stride, so that no stiff place is a trap.
pub const STRIDE_RANGE: f64 = 3.0;
/// The most that one coordinate adds to [`Tally::distance`]: twice what a fresh draw would.
pub const MOST_DISTANCE: f64 = 4.0;

/// Metropolis–Hastings steps along the path `base^(1 - β) × density^β`, in the guide's domain.
///
/// Before each step a particle's log weight gains the rise in β times log(density / base), as in
/// annealed importance sampling (Neal, 2001).
#[derive(Clone, Copy, Debug)]
pub struct Walk<'a> {
    pub guide: &'a Guide,
    /// It is flat along angles, and the domain's group must leave it unchanged.
    pub reference: &'a Reference,
    pub base: Base,
    /// Differences between other particles' positions, one row each; at least one.
    pub differences: &'a [f64],
    /// The packed lower factor M of the inverse mass matrix, if any step is a trajectory.
    pub metric: &'a [f64],
    /// The unit of distance along each coordinate.
    pub scales: &'a [f64],
    /// The β that the particles are weighted for.
    pub beta: f64,
    pub steps: &'a [Step],
    pub key: u64,
}

/// A walk, and the particles that take it.
pub type Party<'a> = (Walk<'a>, &'a mut Particles);

impl Walk<'_> {
    pub fn has_trajectories(&self) -> bool {
        evaluations(self.steps) > self.steps.len()
    }
}

/// The density at β = 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    Reference,
    Guide,
}

#[derive(Clone, Debug)]
pub struct Step {
    /// Above zero. It may pass 1, and may fall.
    pub beta: f64,
    pub kind: Move,
}

/// What these steps take for one particle. A gradient counts as an evaluation.
pub fn evaluations(steps: &[Step]) -> usize {
    let leaps =
        |step: &Step| if let Move::Hamiltonian { leaps, .. } = step.kind { leaps } else { 0 };
    steps.len() + steps.iter().map(leaps).sum::<usize>()
}

/// The kinetic energy at which a trajectory is given up. A stable one stays near d/2.
pub fn runaway_energy(dimension: usize) -> f64 {
    (2 * dimension + 100) as f64
}

/// A proposal. Component k has mean m and factor L, the mixture has ν degrees of freedom, ξ is
/// standard normal, and G(a) is a gamma variate of shape a and scale 1.
#[derive(Clone, Debug)]
pub enum Move {
    /// Pick k by weight, and propose w′ = m + √τ L ξ with τ = ν / 2G(ν/2).
    Jump,
    /// Pick k by its share of q(w), and propose w′ = m + √(1 - s²) (w - m) + s √τ L ξ with
    /// τ = (ν + |L⁻¹(w - m)|²) / 2G((ν + d)/2), where s is the number held, in (0, 1]. This is
    /// noising w and denoising it under that component (Cotter and others, 2013).
    CrankNicolson(f64),
    /// Along these axes of the position, add ± min(1, `scale` / [`SCALE_RANGE`]ᵘ) times one of the differences,
    /// with u uniform.
    Difference { axes: Vec<usize>, scale: f64 },
    /// Pick one of these blocks of axes, draw it afresh from the reference, and fold the point into
    /// the domain. The domain's group must map the blocks onto each other.
    Redraw { blocks: Vec<Vec<usize>> },
    /// With a velocity v = ξ and ε = `stride` / [`STRIDE_RANGE`]ᵘ, do this `leaps` times: add ε M v/2 to
    /// w, add ε Mᵀ times the slope of the path's log density over positions to v, and add ε M v/2
    /// again. It is refused if |v|²/2 ever passes [`runaway_energy`]. It needs a compiled density.
    Hamiltonian { stride: f64, leaps: usize },
}

/// Weighted points.
#[derive(Clone, Debug, Default)]
pub struct Particles {
    /// One row each.
    pub points: Vec<f64>,
    pub log_density: Vec<f64>,
    /// The base's normalised log density. A walk writes it, and does not read it.
    pub log_base: Vec<f64>,
    pub log_weight: Vec<f64>,
}

/// The means over the particles of what one step did.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub accepted: f64,
    /// The mean over coordinates of the squared move, in units of the walk's scales.
    pub distance: f64,
}
