//! Langevin moves on many chains at once, adjusted or not.

use rand::RngExt;
use rand_pcg::Pcg64;

use crate::density::Density;
use crate::diffusion::noise::Noise;
use crate::error::{InputError, Result};
use crate::kernels::Gradients;

const STREAM: u64 = 0x3a1a;
/// The drift along a coordinate is cut off at this many deviations of the step's noise. Near a
/// mode it never is; far out, a steep potential would otherwise throw the chain away.
const STEEPEST: f64 = 4.0;

/// Points, with the density's own value and gradient at each.
#[derive(Clone, Debug, Default)]
pub struct Chains {
    pub points: Vec<f64>,
    pub log_density: Vec<f64>,
    pub gradient: Vec<f64>,
}

impl Chains {
    pub fn count(&self) -> usize {
        self.log_density.len()
    }

    pub fn dimension(&self) -> usize {
        self.points.len() / self.count()
    }

    pub fn select(&self, rows: impl Iterator<Item = usize>) -> Self {
        let (mut chosen, dimension) = (Self::default(), self.dimension());
        for row in rows {
            chosen.points.extend_from_slice(&self.points[row * dimension..][..dimension]);
            chosen.gradient.extend_from_slice(&self.gradient[row * dimension..][..dimension]);
            chosen.log_density.push(self.log_density[row]);
        }
        chosen
    }

    pub fn exchange(&mut self, other: &mut Self, row: usize) {
        let span = row * self.dimension()..(row + 1) * self.dimension();
        self.points[span.clone()].swap_with_slice(&mut other.points[span.clone()]);
        self.gradient[span.clone()].swap_with_slice(&mut other.gradient[span]);
        std::mem::swap(&mut self.log_density[row], &mut other.log_density[row]);
    }
}

/// What the chains move on: the density to the power `beta`, times a Gaussian. Tempering and
/// denoising both have this form.
pub struct Tilt<'a> {
    /// Above zero.
    pub beta: f64,
    /// The Gaussian's centre, one row a chain. If there are fewer rows, they repeat.
    pub centres: &'a [f64],
    /// Along each coordinate.
    pub precision: Vec<f64>,
}

impl<'a> Tilt<'a> {
    /// The posterior of a draw that was seen at `centres` through noise of these deviations.
    pub fn denoising(centres: &'a [f64], deviations: &[f64]) -> Self {
        Self { beta: 1.0, centres, precision: deviations.iter().map(|sd| sd.powi(-2)).collect() }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    /// MALA, which leaves its target invariant.
    Metropolis,
    /// Every move is taken, save into zero density.
    Unadjusted,
}

pub struct Walker<'a> {
    pub density: &'a Density<'a>,
    pub noise: Noise,
    pub generator: Pcg64,
}

impl<'a> Walker<'a> {
    /// With no gradient its Metropolis moves are a random walk, which is as exact.
    pub fn new(density: &'a Density<'a>) -> Self {
        let mut generator = density.run.generator(STREAM);
        Self { density, noise: Noise::new(&mut generator), generator }
    }

    pub fn uniform(&mut self) -> f64 {
        self.generator.random()
    }

    pub fn start(&self, points: Vec<f64>) -> Result<Chains> {
        let Gradients { log_density, gradient } = if self.density.has_gradient() {
            self.density.differentiate(&points)?
        } else {
            let log_density = self.density.evaluate(&points)?;
            Gradients { log_density, gradient: vec![0.0; points.len()] }
        };
        Ok(Chains { points, log_density, gradient })
    }

    /// The factor by which to change a stride that had this acceptance, to near the best one.
    pub fn correction(&self, acceptance: f64) -> f64 {
        let best = if self.density.has_gradient() { 0.574 } else { 0.3 };
        (acceptance - best).exp()
    }

    /// Moves every chain once, and returns the share of moves that pass Metropolis's test.
    /// `stride` is the noise's deviation along each coordinate: √(2h) for a step of size h.
    pub fn step(
        &mut self,
        chains: &mut Chains,
        tilt: &Tilt,
        stride: &[f64],
        rule: Rule,
    ) -> Result<f64> {
        // With the length known, the compiler unrolls the loops over a row.
        match stride.len() {
            2 => self.step_rows(chains, tilt, stride, rule, 2),
            dimension => self.step_rows(chains, tilt, stride, rule, dimension),
        }
    }

    #[inline(always)]
    fn step_rows(
        &mut self,
        chains: &mut Chains,
        tilt: &Tilt,
        stride: &[f64],
        rule: Rule,
        dimension: usize,
    ) -> Result<f64> {
        let (stride, precision) = (&stride[..dimension], &tilt.precision[..dimension]);
        let drift = |axis: usize, gradient: f64, offset: f64| {
            let slope = tilt.beta * gradient - precision[axis] * offset;
            (0.5 * stride[axis] * slope).clamp(-STEEPEST, STEEPEST)
        };
        let centres = || tilt.centres.chunks_exact(dimension).cycle();

        let noise = self.noise.normal(chains.points.len());
        let mut moved = chains.points.clone();
        let rows = chains.gradient.chunks_exact(dimension).zip(noise.chunks_exact(dimension));
        for ((point, (gradient, noise)), centre) in
            moved.chunks_exact_mut(dimension).zip(rows).zip(centres())
        {
            for axis in 0..dimension {
                let drift = drift(axis, gradient[axis], point[axis] - centre[axis]);
                point[axis] += stride[axis] * (drift + noise[axis]);
            }
        }
        let proposed = self.start(moved)?;

        let thresholds = self.noise.log_uniform(chains.count());
        let mut passed = 0;
        for (row, centre) in centres().take(thresholds.len()).enumerate() {
            let at = row * dimension;
            let (point, gradient) =
                (&mut chains.points[at..][..dimension], &mut chains.gradient[at..][..dimension]);
            let (new_point, new_gradient) =
                (&proposed.points[at..][..dimension], &proposed.gradient[at..][..dimension]);
            let (old, new) = (chains.log_density[row], proposed.log_density[row]);
            let mut log_ratio = tilt.beta * (new - old);
            for (axis, noise) in noise[at..][..dimension].iter().enumerate() {
                let (from, to) = (point[axis] - centre[axis], new_point[axis] - centre[axis]);
                let back =
                    noise + drift(axis, gradient[axis], from) + drift(axis, new_gradient[axis], to);
                log_ratio += 0.5 * (noise * noise - back * back);
                log_ratio += 0.5 * precision[axis] * (from - to) * (from + to);
            }
            let passes = log_ratio > thresholds[row];
            passed += usize::from(passes);
            // A chain in zero density wanders until it finds some.
            let moves = passes
                | (old == f64::NEG_INFINITY)
                | ((rule == Rule::Unadjusted) & (new > f64::NEG_INFINITY));
            let pick = |new: f64, old: f64| std::hint::select_unpredictable(moves, new, old);
            chains.log_density[row] = pick(new, old);
            for axis in 0..dimension {
                point[axis] = pick(new_point[axis], point[axis]);
                gradient[axis] = pick(new_gradient[axis], gradient[axis]);
            }
        }
        Ok(passed as f64 / thresholds.len() as f64)
    }
}

/// For the methods that have no form without a gradient.
pub fn require_gradient(density: &Density) -> Result<()> {
    if density.has_gradient() {
        return Ok(());
    }
    let method = density.run.options.method;
    let error = InputError::new(format!("`{method}` needs a gradient, and a function has none"));
    let hint = "write the density as a formula, or use guided, paper, proximal, ais, smc, \
                tempering or rejection";
    Err(error.hint(hint).into())
}

pub fn scaled(values: &[f64], factor: f64) -> Vec<f64> {
    values.iter().map(|value| value * factor).collect()
}
