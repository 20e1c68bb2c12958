//! Tuning Hamiltonian trajectories on a few particles that are then thrown away: the stride by the
//! share accepted (Beskos and others, 2013), and the length by how far the slowest coordinates move
//! for the work (Pasarica and Gelman, 2010).

use std::ops::Range;

use nalgebra::DMatrix;

use super::context::Context;
use super::shapes::Shapes;
use crate::api::error::Result;
use crate::backend::walk::{Base, Move, Particles, Step};
use crate::proposal::{Guide, offsets};

/// One block of the CPU's lanes, which measures a distance to about a tenth.
pub const TRIAL_PARTICLES: usize = 256;
/// Leaps that try a stride. Longer trajectories are also refused for crossing a fold.
const TRIAL_LEAPS: usize = 4;
/// A stride of 2 is the most that a Gaussian with the metric's own shape allows.
const LONGEST_STRIDE: f64 = 2.0;
const MOST_TRIALS: usize = 12;
/// The corrections of a stride that are too small to need another trial.
const NEAR: Range<f64> = 0.75..1.33;
/// The multiples of a stride that a GPU tries for one readback. One of them is then near.
const LADDER: [f64; 6] = [0.12, 0.2, 0.35, 0.6, 1.0, 1.7];
/// The ratio of one length to the next that is tried, and the gain that makes it the better.
const GROWTH: f64 = 1.7;
const CLEAR_GAIN: f64 = 1.08;
/// A share of refusals so low that no stiff place of note is barred.
const FEW_REFUSALS: f64 = 0.03;

#[derive(Clone, Debug)]
pub struct Trajectory {
    stride: f64,
    leaps: usize,
    /// Its work, in steps that need no gradient.
    pub cost: f64,
    /// How far it moves the slowest coordinates for one such step's work.
    pub pace: f64,
    /// The share that has been refused of late.
    pub refused: f64,
}

/// Particles at one place on a path, from which any steps can be tried.
pub struct Trial<'a> {
    pub shapes: &'a Shapes,
    pub base: Base,
    pub beta: f64,
    pub particles: Particles,
}

impl Trial<'_> {
    /// For each list of steps, the share that its last step moved, and where the particles end.
    fn run(&self, context: &mut Context, lists: &[Vec<Step>]) -> Result<Vec<(f64, Particles)>> {
        let mut moved = vec![self.particles.clone(); lists.len()];
        let parties =
            lists.iter().zip(&mut moved).map(|(steps, own)| (self.shapes, &steps[..], own));
        let tallies = Shapes::walk_each(context, self.base, self.beta, parties)?;
        let accepted = tallies.iter().map(|own| own.last().map_or(0.0, |tally| tally.accepted));
        Ok(accepted.zip(moved).collect())
    }

    /// A soft least over directions of the mean squared move, in standard deviations.
    fn distance(&self, context: &Context, moved: &Particles) -> f64 {
        let (dimension, count) = (context.dimension(), moved.len());
        // One column for each particle.
        let gaps = |others: &mut dyn Iterator<Item = &[f64]>| {
            let pairs = others.zip(self.particles.rows());
            let all = pairs.flat_map(|(to, from)| offsets(to, from, &context.periodic));
            let scaled = all.zip(self.shapes.scales.iter().cycle()).map(|(gap, scale)| gap / scale);
            DMatrix::from_iterator(dimension, count, scaled)
        };
        let moves = gaps(&mut moved.rows());
        let slowness = |row: usize| count as f64 / (moves.row(row).norm_squared() + 1e-30);
        let mut slowest = ((0..dimension).map(|row| slowness(row).powi(4)).sum::<f64>()
            / dimension as f64)
            .powf(0.25);
        // A slow direction may be a small part of every coordinate (Molgedey and Schuster, 1994).
        if count >= 4 * dimension {
            let spread = gaps(&mut self.particles.rows().cycle().skip(count / 2));
            let whitened = (&moves * moves.transpose())
                .cholesky()
                .and_then(|root| root.l().solve_lower_triangular(&spread));
            let oblique = whitened.map_or(0.0, |white| {
                0.5 * (&white * white.transpose()).norm() / (dimension as f64).sqrt()
            });
            slowest = slowest.max(oblique);
        }
        slowest.recip()
    }

    fn flight(&self, stride: f64, leaps: usize) -> Vec<Step> {
        vec![Step { beta: self.beta, kind: Move::Hamiltonian { stride, leaps } }]
    }

    /// A stride that is accepted often enough, from this one on; and the distance that `rivals` move.
    fn stride(
        &self,
        context: &mut Context,
        (mut stride, leaps): (f64, usize),
        rivals: Vec<Step>,
    ) -> Result<(f64, f64)> {
        let ladder = if context.heuristics.width > 0 { &LADDER[..] } else { &[1.0] };
        let refusals = 1.0 - context.heuristics.leap_acceptance;
        // The error in energy, and so the share refused, goes as the square of the stride.
        let correction = |&(accepted, _): &(f64, Particles)| match 1.0 - accepted {
            0.9.. => 0.2,
            refused => (refusals / refused.max(0.0)).sqrt().min(2.0),
        };
        let (mut lists, mut rival) = (vec![rivals], None);
        for _ in 0..MOST_TRIALS {
            lists.extend(ladder.iter().map(|rung| self.flight(rung * stride, leaps)));
            let found = self.run(context, &std::mem::take(&mut lists))?;
            rival.get_or_insert_with(|| self.distance(context, &found[0].1));
            let factors =
                Vec::from_iter(found[found.len() - ladder.len()..].iter().map(correction));
            let longest = factors.iter().rposition(|&factor| factor >= NEAR.start).unwrap_or(0);
            stride = (stride * ladder[longest] * factors[longest]).min(LONGEST_STRIDE);
            if NEAR.contains(&factors[longest]) || stride == LONGEST_STRIDE {
                break;
            }
        }
        Ok((stride, rival.unwrap_or(0.0)))
    }
}

/// The trajectories of one stride that have been tried. A leap costs `each`.
struct Lengths<'a> {
    trial: &'a Trial<'a>,
    stride: f64,
    each: f64,
    tried: Vec<Trajectory>,
}

impl Lengths<'_> {
    /// Of about so many leaps. A GPU tries the next longer and shorter with it.
    fn measure(&mut self, context: &mut Context, length: f64) -> Result<Trajectory> {
        let (most, stride) = (context.heuristics.most_leaps, self.stride);
        let whole = |length: f64| (length.round() as usize).clamp(1, most);
        let wanted = whole(length);
        let place =
            |leaps: usize, tried: &[Trajectory]| tried.iter().position(|own| own.leaps == leaps);
        let at = place(wanted, &self.tried).unwrap_or(self.tried.len());
        if at == self.tried.len() {
            let factors = if context.heuristics.width > 0 {
                &[1.0, GROWTH, 1.0 / GROWTH][..]
            } else {
                &[1.0]
            };
            let mut lengths =
                Vec::from_iter(factors.iter().map(|factor| whole(factor * wanted as f64)));
            lengths.retain(|&leaps| place(leaps, &self.tried).is_none());
            let lists =
                Vec::from_iter(lengths.iter().map(|&leaps| self.trial.flight(stride, leaps)));
            for (leaps, (accepted, moved)) in
                lengths.into_iter().zip(self.trial.run(context, &lists)?)
            {
                let cost = 1.0 + self.each * leaps as f64;
                let pace = self.trial.distance(context, &moved) / cost;
                self.tried.push(Trajectory { stride, leaps, cost, pace, refused: 1.0 - accepted });
            }
        }
        Ok(self.tried[at].clone())
    }
}

impl Trajectory {
    /// Starts from the `earlier` one. A gradient takes this many operations. Returns also how far the
    /// `rivals` move the slowest coordinates.
    pub fn tune(
        context: &mut Context,
        trial: &Trial,
        earlier: Option<&Self>,
        gradient: f64,
        rivals: Vec<Step>,
    ) -> Result<(Self, f64)> {
        let first = 1.5 * (context.dimension() as f64).powf(-0.25);
        let (before, leaps) = earlier.map_or((first, 3), |known| (known.stride, known.leaps));
        let (stride, rival) = trial.stride(context, (before, leaps.min(TRIAL_LEAPS)), rivals)?;

        let (most, each) = (context.heuristics.most_leaps, leap_cost(context, trial, gradient));
        let mut lengths = Lengths { trial, stride, each, tried: Vec::new() };
        let mut best = lengths.measure(context, (before / stride).min(2.0) * leaps as f64)?;
        for factor in [GROWTH, GROWTH.recip()] {
            let start = best.leaps;
            while (factor > 1.0 && best.leaps < most) || (factor < 1.0 && best.leaps > 1) {
                let other = lengths.measure(context, factor * best.leaps as f64)?;
                if other.pace < CLEAR_GAIN * best.pace {
                    break;
                }
                best = other;
            }
            if best.leaps != start {
                break;
            }
        }
        Ok((best, rival))
    }

    /// With this many times the leaps. Its stride is shortened first, for the sake of stiff places, as
    /// far as it is still refused; the rest makes it longer, for the sake of wide ones.
    pub fn stretched(&self, factor: f64) -> Self {
        let shortening = (self.refused / FEW_REFUSALS).sqrt().clamp(1.0, factor.sqrt());
        let leaps = (factor * self.leaps as f64).round() as usize;
        let cost = 1.0 + (self.cost - 1.0) * leaps as f64 / self.leaps as f64;
        Self { stride: self.stride / shortening, leaps, cost, ..*self }
    }

    pub fn proposal(&self) -> Move {
        Move::Hamiltonian { stride: self.stride, leaps: self.leaps }
    }
}

/// The work of one leap over that of a step with no gradient, from counts of operations.
fn leap_cost(context: &Context, trial: &Trial, gradient: f64) -> f64 {
    let Guide { mixture, transformation, .. } = &trial.shapes.guide;
    let (size, components) = (context.dimension() as f64, mixture.components.len() as f64);
    let parents: usize = transformation.conditionals.iter().map(|step| step.parents.len()).sum();
    let (product, mapping) = (0.5 * size * size + 5.0 * size, 30.0 * parents as f64);
    let step = context.operations + 500.0 + 40.0 * size + (components + 3.0) * product + mapping;
    let pulls = if trial.base == Base::Guide && trial.beta != 1.0 { components } else { 0.0 };
    (gradient + 100.0 + 2.0 * (1.0 + pulls) * product + 3.0 * mapping) / step
}
