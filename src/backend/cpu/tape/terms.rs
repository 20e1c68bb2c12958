//! The fused sums that do most of a tape's arithmetic.

use std::cell::Cell;

use super::op::{Addend, Argument, Factor, Register, Shape, Slot, Source};
use crate::numeric::simd::{BLOCK, LANES, Real, vectorize};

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
    pub fn vectors(self, register: Register) -> &'a [[Cell<T>; LANES]] {
        &self.cells.as_chunks().0[register.0 as usize * (BLOCK / LANES)..][..self.vectors]
    }

    #[inline(always)]
    pub fn affine(self, (base, (times, other)): Argument) -> (&'a Lanes<T>, T, &'a Lanes<T>) {
        (self.lanes(base), self.slot(times), self.lanes(other))
    }

    #[inline(always)]
    pub fn slot(self, slot: Slot) -> T {
        self.slots[slot.0 as usize].get()
    }
}

/// Sets `$out` to `$start` plus something: `$sum` gives a lane, from its `$first` value.
/// Each vector is read whole before it is written, so `$out` may be among the operands.
macro_rules! pass {
    ($file:ident, $out:ident, $start:ident, |$first:ident, $v:ident, $i:ident| $sum:expr) => {
        match $start {
            Source::Slot(slot) => {
                let $first = $file.slot(slot);
                pass!($file, $out, |$v, $i| $sum);
            }
            Source::Register(register) => {
                let start = $file.vectors(register);
                pass!($file, $out, |$v, $i| {
                    let $first = start[$v][$i].get();
                    $sum
                });
            }
        }
    };
    ($file:ident, $out:ident, |$v:ident, $i:ident| $sum:expr) => {{
        let out = $file.vectors($out);
        for $v in 0..$file.vectors {
            let mut sums = [T::ZERO; LANES];
            for ($i, sum) in sums.iter_mut().enumerate() {
                *sum = $sum;
            }
            for lane in 0..LANES {
                out[$v][lane].set(sums[lane]);
            }
        }
    }};
}

/// Gives the loops in `$body` a function of their own, which keeps them quick to compile.
macro_rules! apart {
    ($file:ident, $body:expr) => {
        vectorize(
            #[inline(always)]
            move || {
                let $file = *$file;
                $body
            },
        )
    };
}

#[inline(always)]
pub fn sum<T: Real>(file: &File<T>, out: Register, start: Source, addend: &Addend) {
    // `start + left × right`, where the two depend on the weight `w` and the factor's value `x`.
    macro_rules! term {
        (
            $weight:ident, $factor:ident, $($name:ident = $value:expr;)*
            |$w:ident, $x:ident, $v:ident, $i:ident| $both:expr
        ) => {
            apart!(file, {
                let Factor { register, plus, minus } = *$factor;
                let ($w, minus) = (file.slot(*$weight), file.slot(minus));
                let first = file.vectors(register);
                $(let $name = $value;)*
                if let Some((times, second)) = plus {
                    let (times, second) = (file.slot(times), file.vectors(second));
                    pass!(file, out, start, |sum, $v, $i| {
                        let $x = times.mul_add(second[$v][$i].get(), first[$v][$i].get()) - minus;
                        let (left, right) = $both;
                        left.mul_add(right, sum)
                    })
                } else {
                    pass!(file, out, start, |sum, $v, $i| {
                        let $x = first[$v][$i].get() - minus;
                        let (left, right) = $both;
                        left.mul_add(right, sum)
                    })
                }
            })
        };
    }
    match addend {
        Addend::Term(weight, Shape::Linear(factor)) => term!(weight, factor, |w, x, v, i| (w, x)),
        Addend::Term(weight, Shape::Absolute(factor)) => {
            term!(weight, factor, |w, x, v, i| (w, x.abs()))
        }
        Addend::Term(weight, Shape::Square(factor)) => {
            term!(weight, factor, |w, x, v, i| (w * x, x))
        }
        Addend::Term(weight, Shape::SquareTimes(factor, other)) => term!(
            weight, factor,
            y = file.vectors(*other);
            |w, x, v, i| (w * x * x, y[v][i].get())
        ),
        Addend::Term(weight, Shape::SquareOver(factor, other)) => term!(
            weight, factor,
            y = file.vectors(*other);
            |w, x, v, i| (w, x * x / y[v][i].get())
        ),
        Addend::Term(weight, Shape::Product(factor, other)) => term!(
            weight, factor,
            y = file.vectors(other.0);
            shift = file.slot(other.1);
            |w, x, v, i| (w * x, y[v][i].get() - shift)
        ),
        Addend::Term(weight, Shape::Misfit(a, b)) => apart!(file, {
            let (w, times, minus) = (file.slot(*weight), file.slot(a.0), file.slot(b.1));
            let (a, b) = (file.vectors(a.1), file.vectors(b.0));
            pass!(file, out, start, |sum, v, i| {
                let x = (times * a[v][i].get()).mul_add(b[v][i].get(), -minus);
                (w * x).mul_add(x, sum)
            })
        }),
        Addend::Combination([a, b, c, d]) => apart!(file, {
            let (wa, wb, wc, wd) = (file.slot(a.0), file.slot(b.0), file.slot(c.0), file.slot(d.0));
            let (a, b) = (file.vectors(a.1), file.vectors(b.1));
            let (c, d) = (file.vectors(c.1), file.vectors(d.1));
            pass!(file, out, start, |sum, v, i| {
                let sum = wb.mul_add(b[v][i].get(), wa.mul_add(a[v][i].get(), sum));
                wd.mul_add(d[v][i].get(), wc.mul_add(c[v][i].get(), sum))
            })
        }),
        Addend::Quadratic { of: [x, y], squares, cross } => apart!(file, {
            let (xs, ys) = (file.vectors(x.0), file.vectors(y.0));
            let (x_shift, y_shift) = (file.slot(x.1), file.slot(y.1));
            let (xx, yy) = (file.slot(squares[0]), file.slot(squares[1]));
            if let Some(cross) = *cross {
                let xy = file.slot(cross);
                pass!(file, out, start, |sum, v, i| {
                    let (x, y) = (xs[v][i].get() - x_shift, ys[v][i].get() - y_shift);
                    xx.mul_add(x, xy * y).mul_add(x, (yy * y).mul_add(y, sum))
                })
            } else {
                pass!(file, out, start, |sum, v, i| {
                    let (x, y) = (xs[v][i].get() - x_shift, ys[v][i].get() - y_shift);
                    (yy * y).mul_add(y, (xx * x).mul_add(x, sum))
                })
            }
        }),
    }
}
