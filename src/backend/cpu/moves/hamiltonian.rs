//! Hamiltonian Monte Carlo (Duane, Kennedy, Pendleton and Roweth, 1987; Neal, 2011) over positions,
//! where the guide's transformation has already straightened what it can.

use super::matrix::Matrix;
use super::{Cohort, Offer, Proposer, Stage};
use crate::api::error::{Result, Stop};
use crate::backend::cpu::potential::Potential;
use crate::backend::cpu::tape::{Machine, Tape};
use crate::backend::kernels::Call;
use crate::backend::walk::{Base, STRIDE_RANGE, Walk, runaway_energy};
use crate::numeric::simd::layout::{lanes, narrow, zeros};
use crate::numeric::simd::{BLOCK, Block, Real, Stream, vectorize};
use crate::proposal::wrap;

/// What the trajectories of one walk share.
pub struct Dynamics<'a, T> {
    walk: &'a Walk<'a>,
    tape: &'a Tape<T>,
    settings: &'a [f64],
    halt: &'a (dyn Fn() -> Option<Stop> + Sync),
    /// Each with its transpose.
    metric: [Matrix<T>; 2],
    whiteners: Vec<[Matrix<T>; 2]>,
    log_heights: Vec<T>,
}

pub struct Hamiltonian<'a, T> {
    pub dynamics: &'a Dynamics<'a, T>,
    pub beta: f64,
    pub stride: f64,
    pub leaps: usize,
}

impl<'a, T: Real> Dynamics<'a, T> {
    pub fn new(
        potential: &'a Potential<'a, T>,
        call: &Call<'a>,
        walk: &'a Walk<'a>,
    ) -> Result<Self> {
        let (mixture, dimension) = (&walk.guide.mixture, potential.dimension());
        let pulls = walk.base == Base::Guide && walk.steps.iter().any(|step| step.beta != 1.0);
        let components = mixture.components.iter().filter(|_| pulls);
        Ok(Self {
            walk,
            tape: potential.gradient_tape(false)?,
            settings: call.settings,
            halt: call.halt,
            metric: Matrix::with_transpose(walk.metric, dimension),
            whiteners: components
                .map(|part| Matrix::with_transpose(&part.whitener, dimension))
                .collect(),
            log_heights: narrow(&mixture.log_heights()),
        })
    }

    /// Sets `out` to the slope of the path's log density over positions. `None` if the run halts.
    fn force(
        &self,
        (stage, machine): (&Stage<T>, &mut Machine<T>),
        beta: f64,
        Cohort { positions, points, .. }: &mut Cohort<T>,
        out: &mut [Block<T>],
    ) -> Option<()> {
        let transformation = &stage.guide.transformation;
        points.copy_from_slice(positions);
        transformation.apply(points);
        let (width, share) = (self.tape.width(), T::from_f64(beta));
        for lanes in (0..BLOCK).step_by(width).map(|first| first..first + width) {
            for (input, values) in machine.point_mut().iter_mut().zip(&*points) {
                input[..lanes.len()].copy_from_slice(&values[lanes.clone()]);
            }
            machine.run(lanes.len()).ok()?;
            for (axis, out) in out.iter_mut().enumerate() {
                let slopes = out[lanes.clone()].iter_mut().zip(machine.gradient(axis)?);
                slopes.for_each(|(out, &slope)| *out = share * slope);
            }
        }
        match self.walk.base {
            Base::Reference => {
                self.add_reference(stage, 1.0 - beta, points, out);
                transformation.pull_back(points, out, T::ONE);
            }
            // The guide's own Jacobian cancels that share of it.
            Base::Guide => {
                transformation.pull_back(points, out, share);
                if beta != 1.0 {
                    self.add_mixture(stage, 1.0 - beta, positions, out);
                }
            }
        }
        vectorize(
            #[inline(always)]
            || {
                for block in out {
                    for slope in block.iter_mut() {
                        *slope = T::select(slope.abs() < T::INFINITY, *slope, T::ZERO);
                    }
                }
            },
        );
        Some(())
    }

    fn add_reference(
        &self,
        stage: &Stage<T>,
        power: f64,
        points: &[Block<T>],
        out: &mut [Block<T>],
    ) {
        let reference = self.walk.reference;
        for axis in (0..points.len()).filter(|&axis| !stage.mixture.periodic[axis]) {
            let centre = T::from_f64(reference.centre[axis]);
            let stiffness = T::from_f64(power / reference.scale[axis].powi(2));
            for (out, &x) in out[axis].iter_mut().zip(points[axis].iter()) {
                *out -= stiffness * (x - centre);
            }
        }
    }

    /// The components' slopes are averaged by their shares, which are rescaled as they come.
    fn add_mixture(
        &self,
        stage: &Stage<T>,
        power: f64,
        positions: &[Block<T>],
        out: &mut [Block<T>],
    ) {
        let (mixture, ones) = (&stage.mixture, Block::splat(T::ONE));
        let [freedom, tail] = [mixture.freedom, mixture.power].map(T::from_f64);
        let [mut offsets, mut white, mut sum] = [(); 3].map(|()| zeros::<T>(positions.len()));
        let (mut top, mut total) = (Block::splat(T::from_f64(-1e30)), Block::splat(T::ZERO));
        for ((part, [whitener, transpose]), &height) in
            mixture.parts.iter().zip(&self.whiteners).zip(&self.log_heights)
        {
            for (axis, offsets) in offsets.iter_mut().enumerate() {
                *offsets = lanes(|lane| positions[axis][lane] - part.mean[axis]);
            }
            wrap_angles(&mixture.periodic, &mut offsets);
            white.fill(Block::splat(T::ZERO));
            whitener.add_product(&ones, &offsets, &mut white);
            let (squares, mut pull) = (squared_length(&white), ones);
            vectorize(
                #[inline(always)]
                || {
                    let (mut kept, floor) = (ones, T::from_f64(-40.0));
                    for lane in 0..BLOCK {
                        let term = height - tail * (squares[lane] / freedom).ln_1p();
                        let highest = top[lane].larger(term);
                        let share = floor.larger(term - highest).exp();
                        kept[lane] = floor.larger(top[lane] - highest).exp();
                        (top[lane], total[lane]) = (highest, total[lane] * kept[lane] + share);
                        pull[lane] = share / (freedom + squares[lane]);
                    }
                    for sum in &mut sum {
                        for lane in 0..BLOCK {
                            sum[lane] *= kept[lane];
                        }
                    }
                },
            );
            transpose.add_product(&pull, &white, &mut sum);
        }
        let factor = lanes(|lane| T::from_f64(-2.0 * power * mixture.power) / total[lane]);
        for (out, sum) in out.iter_mut().zip(&sum) {
            for lane in 0..BLOCK {
                out[lane] += factor[lane] * sum[lane];
            }
        }
    }
}

impl<T: Real> Proposer<T> for Hamiltonian<'_, T> {
    fn propose(
        &self,
        stage: &Stage<T>,
        from: &Cohort<T>,
        stream: &mut Stream,
        offer: &mut Offer<T>,
    ) {
        let Dynamics { tape, settings, halt, metric: [metric, transpose], .. } = self.dynamics;
        let Offer { cohort: to, barred, log_correction } = offer;
        let [mut velocity, mut force] = [(); 2].map(|()| zeros(stage.dimension()));
        velocity.iter_mut().for_each(|block| stream.normal(block));
        let mut stride = Block::splat(T::ZERO);
        stream.uniform(&mut stride);
        let (longest, range) = (T::from_f64(self.stride), T::from_f64(libm::log(STRIDE_RANGE)));
        stride = lanes(|lane| longest * (-range * stride[lane]).exp());

        let (first, limit) = (squared_length(&velocity), 2.0 * runaway_energy(stage.dimension()));
        let (mut machine, mut last) = (Machine::new(tape, settings, *halt), first);
        to.positions.copy_from_slice(&from.positions);
        for leap in 0..=self.leaps {
            let share = T::from_f64(if leap == 0 || leap == self.leaps { 0.5 } else { 1.0 });
            metric.add_product(&lanes(|lane| share * stride[lane]), &velocity, &mut to.positions);
            wrap_angles(&stage.mixture.periodic, &mut to.positions);
            if leap == self.leaps {
                break;
            }
            if self.dynamics.force((stage, &mut machine), self.beta, to, &mut force).is_none() {
                barred.fill(1);
                break;
            }
            transpose.add_product(&stride, &force, &mut velocity);
            last = squared_length(&velocity);
            for lane in 0..BLOCK {
                let is_sound = last[lane] < T::from_f64(limit);
                if !is_sound {
                    (barred[lane], stride[lane]) = (1, T::ZERO);
                    velocity.iter_mut().for_each(|block| block[lane] = T::ZERO);
                }
            }
        }
        // A runaway may be anywhere, and the density's faults there are of no concern.
        for lane in (0..BLOCK).filter(|&lane| barred[lane] != 0) {
            to.positions
                .iter_mut()
                .zip(&from.positions)
                .for_each(|(to, from)| to[lane] = from[lane]);
        }
        let log_jacobian = stage.transform(to);
        *log_correction = lanes(|lane| {
            let before = from.log_mixture[lane] - from.log_guide[lane];
            log_jacobian[lane] - before + T::from_f64(0.5) * (first[lane] - last[lane])
        });
    }
}

fn squared_length<T: Real>(vector: &[Block<T>]) -> Block<T> {
    let mut squares = Block::splat(T::ZERO);
    vectorize(
        #[inline(always)]
        || {
            for block in vector {
                for lane in 0..BLOCK {
                    squares[lane] = block[lane].mul_add(block[lane], squares[lane]);
                }
            }
        },
    );
    squares
}

fn wrap_angles<T: Real>(periodic: &[bool], vector: &mut [Block<T>]) {
    vectorize(
        #[inline(always)]
        || {
            for (block, _) in vector.iter_mut().zip(periodic).filter(|(_, periodic)| **periodic) {
                for angle in block.iter_mut() {
                    *angle = wrap(*angle);
                }
            }
        },
    );
}
