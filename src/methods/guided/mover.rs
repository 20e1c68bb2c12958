//! Which moves to make, and how large. Each kind gets effort by the distance that it has lately
//! moved particles for an evaluation (Pasarica and Gelman, 2010), above a floor.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::blocks;
use super::context::Context;
use super::shapes::Shapes;
use super::trajectory::{TRIAL_PARTICLES, Trajectory, Trial};
use crate::api::error::Result;
use crate::backend::walk::{Base, Move, Particles, SCALE_RANGE, Step, Tally};
use crate::proposal::Guide;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Jump,
    CrankNicolson,
    Difference,
    BlockDifference,
    Redraw,
}

/// Each kind with its least share of the steps. Distance is measured against the whole population,
/// which gives no credit for mixing within a narrow mode, so the local guided move has a high one.
const FLOORS: [(Kind, f64); 5] = [
    (Kind::Jump, 0.1),
    (Kind::CrankNicolson, 0.3),
    (Kind::Difference, 0.02),
    (Kind::BlockDifference, 0.04),
    (Kind::Redraw, 0.06),
];
/// The least and the most of the work that goes to trajectories, if any does.
const TRAJECTORY_SHARES: (f64, f64) = (0.2, 0.9);
/// The steps of the other kinds that a trajectory is compared with.
const RIVAL_STEPS: usize = 12;

#[derive(Clone, Debug)]
struct Arm {
    kind: Kind,
    floor: f64,
    size: f64,
    distance: f64,
    /// The steps that it is owed.
    credit: f64,
}

#[derive(Clone, Debug)]
pub struct Mover {
    arms: Vec<Arm>,
    /// As last tuned, its share of the steps, and the steps that it is owed.
    trajectory: Option<Trajectory>,
    frequency: f64,
    credit: f64,
    /// The tunings in a row that found trajectories to be of no use.
    pub disappointments: usize,
}

impl Mover {
    pub fn new(dimension: usize) -> Self {
        let arm = |(kind, floor)| {
            let size = if kind == Kind::BlockDifference {
                1.0
            } else {
                (2.0 / (dimension as f64).sqrt()).min(1.0)
            };
            Arm {
                kind,
                floor,
                size,
                distance: if kind == Kind::Jump { 1.0 } else { 0.1 },
                credit: 0.0,
            }
        };
        Self {
            arms: FLOORS.map(arm).into(),
            trajectory: None,
            frequency: 0.0,
            credit: 0.0,
            disappointments: 0,
        }
    }

    /// Tunes trajectories for these particles, if the density has a gradient, and gives them effort
    /// by how they compare with the other moves.
    pub fn tune(
        &mut self,
        context: &mut Context,
        shapes: &Shapes,
        base: Base,
        beta: f64,
        particles: &Particles,
    ) -> Result<()> {
        self.ground();
        let cost = 8 * TRIAL_PARTICLES * context.heuristics.most_leaps;
        let affordable = !particles.is_empty() && context.affordable(cost, 0.05) == cost;
        let Some(gradient) = affordable.then(|| context.gradient_cost()).flatten() else {
            return Ok(());
        };
        // A few times as many may fill a GPU.
        let width = Some(context.heuristics.width).filter(|&width| width <= 4 * TRIAL_PARTICLES);
        let count = TRIAL_PARTICLES.max(width.unwrap_or(0));
        let trial = Trial { shapes, base, beta, particles: particles.thinned(count) };
        // At the far end they serve to find what the guide lacks, which no jump does.
        let others = match base == Base::Guide && beta == 1.0 {
            true => self.plan_drift(context, &shapes.guide, beta, RIVAL_STEPS),
            false => self.plan(context, &shapes.guide, [beta; RIVAL_STEPS]),
        };
        let (tuned, distance) =
            Trajectory::tune(context, &trial, self.trajectory.as_ref(), gradient, others)?;
        let share = (1.0 + (distance / RIVAL_STEPS as f64 / tuned.pace).powi(2)).recip();
        self.disappointments =
            if share > 0.5 * TRAJECTORY_SHARES.0 { 0 } else { self.disappointments + 1 };
        if share > TRAJECTORY_SHARES.0 {
            let share = share.min(TRAJECTORY_SHARES.1);
            (self.frequency, self.credit) = (share / (share + (1.0 - share) * tuned.cost), 0.5);
        }
        self.trajectory = Some(tuned);
        Ok(())
    }

    /// Stretches the trajectory, if need be, so that this much work holds one.
    pub fn stretch_to(&mut self, work: f64) {
        let factor = work / self.sweep(1);
        if let Some(trajectory) = self.flight().filter(|_| factor > 1.0) {
            let stretched = trajectory.stretched(factor);
            let others = (self.frequency.recip() - 1.0) * factor.sqrt();
            (self.trajectory, self.frequency) = (Some(stretched), (1.0 + others).recip());
        }
    }

    /// Gives all the work to the other moves.
    pub fn ground(&mut self) {
        self.frequency = 0.0;
    }

    /// Leaves at least half of the work to the other moves.
    pub fn halve_trajectories(&mut self) {
        let most = self.trajectory.as_ref().map_or(0.0, |own| (1.0 + own.cost).recip());
        self.frequency = self.frequency.min(most);
    }

    /// The trajectory, if it has a share of the steps.
    pub fn flight(&self) -> Option<&Trajectory> {
        self.trajectory.as_ref().filter(|_| self.frequency > 0.0)
    }

    /// The work in which there is a trajectory, or else `least`. The unit is a step without one.
    pub fn sweep(&self, least: usize) -> f64 {
        let period = self.flight().map_or(0.0, |flight| flight.cost + self.frequency.recip() - 1.0);
        period.max(least as f64)
    }

    pub fn work(&self, steps: &[Step]) -> f64 {
        let cost = |step: &Step| match (&step.kind, &self.trajectory) {
            (Move::Hamiltonian { .. }, Some(trajectory)) => trajectory.cost,
            _ => 1.0,
        };
        steps.iter().map(cost).sum()
    }

    /// The steps that come to this much work.
    pub fn steps_in(&self, work: f64) -> usize {
        let each = self.flight().map_or(1.0, |flight| 1.0 + self.frequency * (flight.cost - 1.0));
        (work / each).ceil() as usize
    }

    /// One step at each of `betas`.
    pub fn plan(
        &mut self,
        context: &mut Context,
        guide: &Guide,
        betas: impl IntoIterator<Item = f64>,
    ) -> Vec<Step> {
        let free = 1.0 - self.arms.iter().map(|arm| arm.floor).sum::<f64>();
        // Squared, so that the best kind gets most.
        let total: f64 = self.arms.iter().map(|arm| arm.distance.powi(2)).sum::<f64>().max(1e-300);
        let mut step = |beta| {
            self.credit += self.frequency;
            if let Some(trajectory) = self.trajectory.as_ref().filter(|_| self.credit >= 1.0) {
                self.credit -= 1.0;
                return Step { beta, kind: trajectory.proposal() };
            }
            self.arms
                .iter_mut()
                .for_each(|arm| arm.credit += arm.floor + free * arm.distance.powi(2) / total);
            let next = (0..self.arms.len())
                .max_by(|&a, &b| self.arms[a].credit.total_cmp(&self.arms[b].credit));
            let arm = &mut self.arms[next.unwrap_or(0)];
            arm.credit -= 1.0;
            Step { beta, kind: arm.proposal(context, guide) }
        };
        betas.into_iter().map(&mut step).collect()
    }

    /// Local steps at one β, every other one of which owes nothing to the guide.
    pub fn plan_drift(
        &self,
        context: &mut Context,
        guide: &Guide,
        beta: f64,
        count: usize,
    ) -> Vec<Step> {
        let last = if guide.transformation.bends().is_empty() {
            Kind::Redraw
        } else {
            Kind::BlockDifference
        };
        let order = [Kind::Difference, Kind::BlockDifference, last]
            .into_iter()
            .flat_map(|kind| [Kind::CrankNicolson, kind]);
        let step = |kind| Step { beta, kind: self.arms[kind as usize].proposal(context, guide) };
        order.cycle().take(count).map(step).collect()
    }

    /// Adapts to what the steps did, and returns the distance that they moved.
    pub fn learn(&mut self, context: &Context, steps: &[Step], tallies: &[Tally]) -> f64 {
        for (step, tally) in steps.iter().zip(tallies) {
            let (kind, size, largest) = match &step.kind {
                Move::Jump => (Kind::Jump, 1.0, 1.0),
                &Move::CrankNicolson(noise) => (Kind::CrankNicolson, noise, 1.0),
                Move::Difference { axes, scale } if axes.len() == context.dimension() => {
                    (Kind::Difference, *scale, SCALE_RANGE.sqrt())
                }
                Move::Difference { scale, .. } => {
                    (Kind::BlockDifference, *scale, SCALE_RANGE.sqrt())
                }
                Move::Redraw { .. } => (Kind::Redraw, 1.0, 1.0),
                Move::Hamiltonian { .. } => {
                    if let Some(Trajectory { refused, .. }) = &mut self.trajectory {
                        *refused = 0.6 * *refused + 0.4 * (1.0 - tally.accepted);
                    }
                    continue;
                }
            };
            let arm = &mut self.arms[kind as usize];
            let surplus = (tally.accepted + 0.03) / (context.heuristics.acceptance + 0.03);
            arm.size = (size * surplus.sqrt()).clamp(1e-9, largest);
            arm.distance = 0.6 * arm.distance + 0.4 * tally.distance;
        }
        tallies.iter().map(|tally| tally.distance).sum()
    }
}

impl Arm {
    fn proposal(&self, context: &mut Context, guide: &Guide) -> Move {
        match self.kind {
            Kind::Jump => Move::Jump,
            Kind::CrankNicolson => Move::CrankNicolson(self.size),
            Kind::Difference => {
                Move::Difference { axes: (0..context.dimension()).collect(), scale: self.size }
            }
            // A parent carries its children along, which is how a funnel's neck is reached.
            Kind::BlockDifference => {
                match guide.transformation.bends().choose(&mut context.generator) {
                    Some(step) if context.generator.random_bool(0.7) => {
                        Move::Difference { axes: vec![step.parents[0].axis], scale: self.size }
                    }
                    _ => Move::Difference { axes: blocks::random(context), scale: self.size },
                }
            }
            // Each particle picks a coordinate of its own, so that one step tries them all.
            Kind::Redraw if context.generator.random_bool(0.3) => {
                Move::Redraw { blocks: (0..context.dimension()).map(|axis| vec![axis]).collect() }
            }
            Kind::Redraw => {
                Move::Redraw { blocks: blocks::images(blocks::random(context), &context.domain) }
            }
        }
    }
}
