//! The fused operation `start + weight × shape`, which does most of a tape's arithmetic.

use std::cell::Cell;

use super::op::{Register, Shape, Slot, Source};
use crate::simd::{BLOCK, LANES, Real};

/// A register's lanes. They are cells because an operation reads and writes the same file.
pub type Lanes<T> = [Cell<T>];

/// The registers and slots, as one operation sees them.
#[derive(Clone, Copy)]
pub struct File<'a, T> {
    /// [`BLOCK`] cells from one register's start to the next's.
    pub cells: &'a Lanes<T>,
    pub slots: &'a [Cell<T>],
    /// The lanes in use, over [`LANES`].
    pub vectors: usize,
}

impl<'a, T: Real> File<'a, T> {
    #[inline(always)]
    pub fn lanes(self, register: Register) -> &'a Lanes<T> {
        self.vectors(register).as_flattened()
    }

    #[inline(always)]
    fn vectors(self, register: Register) -> &'a [[Cell<T>; LANES]] {
        &self.cells.as_chunks().0[register.0 as usize * (BLOCK / LANES)..][..self.vectors]
    }

    #[inline(always)]
    pub fn slot(self, slot: Slot) -> T {
        self.slots[slot.0 as usize].get()
    }
}

/// A number for each lane of each vector, from a slot or a register.
trait Operand<T>: Copy {
    fn at(self, vector: usize, lane: usize) -> T;
}

#[derive(Clone, Copy)]
struct Same<T>(T);

impl<T: Real> Operand<T> for Same<T> {
    #[inline(always)]
    fn at(self, _: usize, _: usize) -> T {
        self.0
    }
}

impl<T: Real> Operand<T> for &[[Cell<T>; LANES]] {
    #[inline(always)]
    fn at(self, vector: usize, lane: usize) -> T {
        self[vector][lane].get()
    }
}

/// Compiles `$body` once for a slot and once for a register.
macro_rules! with_source {
    ($file:ident, $name:ident = $source:expr, $body:expr) => {
        match $source {
            Source::Slot(slot) => {
                let $name = Same($file.slot(slot));
                $body
            }
            Source::Register(register) => {
                let $name = $file.vectors(register);
                $body
            }
        }
    };
}

#[inline(always)]
pub fn term<T: Real>(file: File<T>, out: Register, start: Source, weight: Slot, shape: &Shape) {
    let (out, weight) = (file.vectors(out), file.slot(weight));
    // A vector is read whole before it is written, so `out` may be one of the operands.
    macro_rules! pass {
        ($factor:expr, |$x:ident, $vector:ident, $lane:ident| $two_factors:expr) => {{
            let register = file.vectors($factor.register);
            with_source!(
                file,
                minus = $factor.minus,
                with_source!(file, start = start, {
                    for $vector in 0..file.vectors {
                        let mut sums = [T::ZERO; LANES];
                        for ($lane, sum) in sums.iter_mut().enumerate() {
                            let $x = register.at($vector, $lane) - minus.at($vector, $lane);
                            let (left, right) = $two_factors;
                            *sum = left.mul_add(right, start.at($vector, $lane));
                        }
                        for lane in 0..LANES {
                            out[$vector][lane].set(sums[lane]);
                        }
                    }
                })
            )
        }};
    }
    match *shape {
        Shape::Linear(factor) => pass!(factor, |x, vector, lane| (weight, x)),
        Shape::Absolute(factor) => pass!(factor, |x, vector, lane| (weight, x.abs())),
        Shape::Square(factor) => pass!(factor, |x, vector, lane| (weight * x, x)),
        Shape::ScaledSquare(factor, scale) => with_source!(file, scale = scale, {
            pass!(factor, |x, vector, lane| {
                let scaled = x * scale.at(vector, lane);
                (weight * scaled, scaled)
            })
        }),
        Shape::Product(factor, other, minus) => {
            let (other, shift) = (file.vectors(other), file.slot(minus));
            pass!(factor, |x, vector, lane| (weight * x, other.at(vector, lane) - shift));
        }
    }
}
