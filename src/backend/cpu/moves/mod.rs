//! The proposals of [`Move`], each for one block of particles.

mod difference;
mod guided;
mod hamiltonian;
mod matrix;
mod redraw;

use self::difference::Difference;
pub use self::guided::Guided;
pub use self::hamiltonian::Dynamics;
use self::hamiltonian::Hamiltonian;
use self::redraw::Redraw;
use crate::backend::walk::{Move, Step, Walk};
use crate::numeric::simd::layout::{lanes, narrow, zeros};
use crate::numeric::simd::{BLOCK, Block, Real, Stream, vectorize};
use crate::proposal::{BlockMixture, Guide};

pub trait Proposer<T>: Sync {
    /// Fills in `offer`. It need not bar the points outside the guide's domain.
    fn propose(
        &self,
        stage: &Stage<T>,
        from: &Cohort<T>,
        stream: &mut Stream,
        offer: &mut Offer<T>,
    );
}

/// There must be `dynamics` for a trajectory.
pub fn proposer<'a, T: Real>(
    walk: &'a Walk,
    &Step { beta, ref kind }: &'a Step,
    dynamics: Option<&'a Dynamics<'a, T>>,
) -> Box<dyn Proposer<T> + 'a> {
    match kind {
        &Move::Hamiltonian { stride, leaps } => {
            Box::new(Hamiltonian { dynamics: dynamics.expect("a trajectory"), beta, stride, leaps })
        }
        Move::Jump => Box::new(Guided(None)),
        Move::CrankNicolson(noise) => Box::new(Guided(Some(*noise))),
        Move::Difference { axes, scale } => Box::new(Difference { axes, scale: *scale }),
        Move::Redraw { blocks } => Box::new(Redraw { blocks, reference: walk.reference }),
    }
}

/// What the moves of one call share, in the kernel's precision.
pub struct Stage<'a, T> {
    pub guide: &'a Guide,
    pub mixture: BlockMixture<T>,
    /// One row each.
    differences: Vec<T>,
}

/// A block of points, with what the guide makes of them.
pub struct Cohort<T> {
    pub points: Vec<Block<T>>,
    pub positions: Vec<Block<T>>,
    pub log_mixture: Block<T>,
    /// The mixture's log density, less the transformation's log Jacobian.
    pub log_guide: Block<T>,
    /// Each component's share of the mixture's density.
    pub shares: Vec<Block<T>>,
}

pub struct Offer<T> {
    pub cohort: Cohort<T>,
    /// The log of the chance of proposing the way back, over that of the way there.
    pub log_correction: Block<T>,
    /// Not zero in the lanes that count as having zero density.
    pub barred: Block<u32>,
}

impl<'a, T: Real> Stage<'a, T> {
    pub fn new(guide: &'a Guide, differences: &[f64]) -> Self {
        Self { guide, mixture: BlockMixture::new(&guide.mixture), differences: narrow(differences) }
    }

    pub fn dimension(&self) -> usize {
        self.guide.mixture.dimension()
    }

    pub fn cohort(&self) -> Cohort<T> {
        Cohort {
            points: zeros(self.dimension()),
            positions: zeros(self.dimension()),
            log_mixture: Block::splat(T::ZERO),
            log_guide: Block::splat(T::ZERO),
            shares: zeros(self.mixture.parts.len()),
        }
    }

    pub fn offer(&self) -> Offer<T> {
        Offer {
            cohort: self.cohort(),
            log_correction: Block::splat(T::ZERO),
            barred: Block([0; BLOCK]),
        }
    }

    pub fn propose(
        &self,
        by: &dyn Proposer<T>,
        from: &Cohort<T>,
        stream: &mut Stream,
        offer: &mut Offer<T>,
    ) {
        offer.barred.fill(0);
        by.propose(self, from, stream, offer);
        vectorize(
            #[inline(always)]
            || self.guide.domain.bar(&offer.cohort.points, &mut offer.barred),
        );
    }

    /// Fills in the rest of a cohort from its points.
    pub fn assess(&self, cohort: &mut Cohort<T>) {
        cohort.positions.copy_from_slice(&cohort.points);
        let log_jacobian = self.guide.transformation.undo(&mut cohort.positions);
        self.weigh(cohort, &log_jacobian);
    }

    /// Fills in the rest of a cohort from its positions, and returns the log Jacobian.
    fn transform(&self, cohort: &mut Cohort<T>) -> Block<T> {
        cohort.points.copy_from_slice(&cohort.positions);
        let log_jacobian = self.guide.transformation.apply(&mut cohort.points);
        self.weigh(cohort, &log_jacobian);
        log_jacobian
    }

    fn weigh(&self, cohort: &mut Cohort<T>, log_jacobian: &Block<T>) {
        cohort.log_mixture = self.mixture.log_density(&cohort.positions, &mut cohort.shares);
        cohort.log_guide = lanes(|lane| cohort.log_mixture[lane] - log_jacobian[lane]);
    }
}
