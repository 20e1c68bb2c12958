//! What the CPU kernels evaluate: a compiled program, or a function of the host's.

use std::sync::{Arc, OnceLock};

use super::tape::Tape;
use crate::api::error::{Error, Result};
use crate::backend::kernels::{Call, HostDensity};
use crate::formula::gradient::slopes_only;
use crate::formula::program::{GradientProgram, Program};
use crate::numeric::simd::{Block, Real};

pub enum Potential<'h, T> {
    Compiled(Box<Compiled<T>>),
    /// Called with whole batches from the calling thread, since it may be a Python function.
    Host(Arc<dyn HostDensity + 'h>),
}

pub struct Compiled<T> {
    pub(super) tape: Tape<T>,
    gradient_program: GradientProgram,
    /// With the value, and without it.
    gradient_tapes: [OnceLock<Tape<T>>; 2],
}

impl<T: Real> Potential<'_, T> {
    pub fn compiled(program: &Program, gradient_program: GradientProgram) -> Self {
        let tape = Tape::compile(program);
        Self::Compiled(Box::new(Compiled {
            tape,
            gradient_program,
            gradient_tapes: Default::default(),
        }))
    }

    pub fn dimension(&self) -> usize {
        match self {
            Self::Compiled(compiled) => compiled.tape.dimension(),
            Self::Host(host) => host.dimension(),
        }
    }

    /// What to add to a block's values to get log densities.
    pub fn offset(&self) -> f64 {
        match self {
            Self::Compiled(compiled) => compiled.tape.offset(),
            Self::Host(_) => 0.0,
        }
    }

    /// Marks the barred ones among a block of points, for a host that skips those.
    pub(super) fn mark_barred(&self, points: &mut [Block<T>], barred: &Block<u32>) {
        if matches!(self, Self::Host(host) if host.skips_barred()) {
            let marked =
                points[0].iter_mut().zip(barred.iter()).filter(|(_, barred)| **barred != 0);
            marked.for_each(|(x, _)| *x = T::from_f64(f64::NAN));
        }
    }

    /// Compiled on first use: most methods never ask.
    pub(super) fn gradient_tape(&self, with_value: bool) -> Result<&Tape<T>> {
        let Self::Compiled(compiled) = self else {
            return Err(Error::input(
                "this method needs the gradient, which only a model file can give; \
                 `guided` and `paper` need none",
            ));
        };
        let kept = &compiled.gradient_tapes[usize::from(!with_value)];
        if let Some(tape) = kept.get() {
            return Ok(tape);
        }
        let program = (compiled.gradient_program)()?;
        let program = if with_value { program } else { slopes_only(program) };
        Ok(kept.get_or_init(|| Tape::compile(&program)))
    }
}

pub(super) fn check_halt(call: &Call) -> Result<()> {
    (call.halt)().map_or(Ok(()), |stop| Err(Error::Stopped(stop)))
}

/// The host's log density at each row, screened.
pub(super) fn ask_host(host: &dyn HostDensity, call: &mut Call, rows: &[f64]) -> Result<Vec<f64>> {
    check_halt(call)?;
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let points = rows.chunks_exact(host.dimension());
    let mut values = host.evaluate(call, rows)?;
    if values.len() != points.len() {
        let (given, wanted) = (values.len(), points.len());
        return Err(Error::input(format!("the density gave {given} values for {wanted} points")));
    }
    for (value, point) in values.iter_mut().zip(points) {
        *value = call.anomalies.screen(*value, || point.to_vec());
    }
    Ok(values)
}
