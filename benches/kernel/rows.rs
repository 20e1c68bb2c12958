//! Likelihoods that sum over many rows of data, in f32 on one thread.

use std::f32::consts::{LN_2, PI, TAU};

use anyhow::{Result, ensure};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use zodmc::model::Array;
use zodmc::{Kind, Model, Parameter, Parameters, Precision};

use crate::sampler;
use crate::simd::exponential::{exp_negative, ln_1p_positive, ln_normal};
use crate::simd::horizontal::dot;
use crate::simd::{BLOCK, Block, Real, trigonometry, vectorize};
use crate::timing::{cpu_seconds, time_each};

const POINTS: usize = BLOCK;

/// The sum over the rows at each point (a, b, s).
type ByHand = fn(&[[f32; 3]], &Columns) -> Vec<f64>;

struct Columns {
    x: Vec<f32>,
    y: Vec<f32>,
    /// 1 where y is above zero, else 0.
    hit: Vec<f32>,
}

/// A loop by hand, from one row's term and from the sum of those terms to the log density.
/// It takes a block of rows at a time, which then serves every point from the cache.
macro_rules! by_hand {
    (
        |$point:pat_param, $row:pat_param| $term:expr,
        |$sum:ident, $rows:ident, $s:pat_param| $whole:expr
    ) => {
        |points, columns| {
            let mut sums = vec![0.0; points.len()];
            let [xs, ys, hits] =
                [&columns.x, &columns.y, &columns.hit].map(|c| c.chunks(8 * BLOCK));
            vectorize(
                #[inline(always)]
                || {
                    for ((xs, ys), hits) in xs.zip(ys).zip(hits) {
                        for (&$point, sum) in points.iter().zip(&mut sums) {
                            *sum += sum_rows(
                                [xs, ys, hits],
                                #[inline(always)]
                                |$row| $term,
                            );
                        }
                    }
                },
            );
            let $rows = columns.x.len() as f64;
            let whole = |($sum, &[_, _, $s]): (f64, &[f32; 3])| $whole;
            sums.into_iter().zip(points).map(whole).collect()
        }
    };
}

/// Four vectors of running sums hide the latency of adding. Rows come in multiples of 64.
#[inline(always)]
fn sum_rows([xs, ys, hits]: [&[f32]; 3], term: impl Fn([f32; 3]) -> f32) -> f64 {
    const WIDTH: usize = 64;
    let mut sums = [0f32; WIDTH];
    let [xs, ys, hits] = [xs, ys, hits].map(|column| column.as_chunks::<WIDTH>().0);
    for ((xs, ys), hits) in xs.iter().zip(ys).zip(hits) {
        for lane in 0..WIDTH {
            sums[lane] += term([xs[lane], ys[lane], hits[lane]]);
        }
    }
    dot(&std::hint::black_box(sums), &Block::splat(1.0)[..]).into()
}

fn normal(squares: f64, rows: f64, s: f32) -> f64 {
    -0.5 * squares / f64::from(s * s) - rows * f64::from((s * TAU.sqrt()).ln())
}

fn cases() -> [(&'static str, ByHand); 6] {
    [
        (
            "normal_lpdf(y, a + b*x, s)",
            by_hand!(|[a, b, _], [x, y, _]| (y - b.mul_add(x, a)).powi(2), |sum, n, s| normal(
                sum, n, s
            )),
        ),
        (
            "laplace_lpdf(y, a + b*x, s)",
            by_hand!(|[a, b, _], [x, y, _]| (y - b.mul_add(x, a)).abs(), |sum, n, s| {
                -sum / f64::from(s) - n * f64::from(s.ln() + LN_2)
            }),
        ),
        (
            "cauchy_lpdf(y, a + b*x, s)",
            by_hand!(
                |[a, b, s], [x, y, _]| {
                    let z = (y - b.mul_add(x, a)) * s.recip();
                    ln_normal(z.mul_add(z, 1.0))
                },
                |sum, n, s| -sum - n * f64::from((s * PI).ln())
            ),
        ),
        (
            "normal_lpdf(y, a*exp(b*x), s)",
            by_hand!(
                |[a, b, _], [x, y, _]| a.mul_add(Real::exp(b * x), -y).powi(2),
                |sum, n, s| { normal(sum, n, s) }
            ),
        ),
        (
            "normal_lpdf(y, a*sin(b*x), s)",
            by_hand!(
                |[a, b, _], [x, y, _]| a.mul_add(trigonometry::sin(b * x).value, -y).powi(2),
                |sum, n, s| normal(sum, n, s)
            ),
        ),
        (
            "bernoulli_logit_lpmf(hit, a + b*x)",
            by_hand!(
                |[a, b, _], [x, _, hit]| {
                    let against = hit.mul_add(-2.0, 1.0) * b.mul_add(x, a);
                    against.larger(0.0) + ln_1p_positive(exp_negative(-against.abs()))
                },
                |sum, _n, _| -sum
            ),
        ),
    ]
}

pub fn report() -> Result<()> {
    let mut generator = Pcg64::seed_from_u64(2);
    let points = [(); POINTS].map(|()| [(); 3].map(|()| generator.random_range(0.5f32..1.5)));
    let flat = Vec::from_iter(points.as_flattened().iter().map(|&x| f64::from(x)));
    println!("\nPicoseconds a row and point (time over that of a loop by hand)");
    println!("  {:36}{:>16}{:>16}{:>16}   f32 error", "rows", 1 << 10, 1 << 15, 1 << 20);
    for (term, by_hand) in cases() {
        print!("  {term:36}");
        let mut error = 0.0;
        for rows in [1 << 10, 1 << 15, 1 << 20] {
            let x = Vec::from_iter((0..rows).map(|_| generator.random_range(-2f32..2.0)));
            let y = Vec::from_iter(x.iter().map(|x| 1.0 + x + generator.random_range(-2.0..2.0)));
            let columns = Columns { hit: y.iter().map(|&y| f32::from(y > 0.0)).collect(), x, y };
            let model = model(term, &columns)?;
            let sampler = sampler(&model, Precision::F32, 1)?;

            let truth = model.log_density(&flat[..3])?;
            let by_hand_error = (by_hand(&points[..1], &columns)[0] / truth - 1.0).abs();
            ensure!(by_hand_error < 1e-5, "the loop by hand computes something else");
            error = (sampler.log_density(&flat[..3])?[0] / truth - 1.0).abs();

            let [tape, hand] = time_each(
                cpu_seconds,
                0.2,
                [&mut || Ok(sampler.log_density(&flat)?), &mut || Ok(by_hand(&points, &columns))],
            )?;
            print!("{:8.1} ({:4.2}x)", tape * 1e12 / (rows * POINTS) as f64, tape / hand);
        }
        println!("   {error:.1e}");
    }
    Ok(())
}

fn model(term: &str, Columns { x, y, hit }: &Columns) -> Result<Model> {
    let parameters = (["a", "b", "s"].into_iter())
        .try_fold(Parameters::new(), |all, name| all.with(name, Parameter::real()))?;
    let array = |column: &[f32]| Array::from(Vec::from_iter(column.iter().map(|&v| f64::from(v))));
    let data = [("x", array(x)), ("y", array(y)), ("hit", array(hit))];
    Ok(Model::from_formula(parameters, Kind::LogDensity, &format!("sum({term})"), data)?)
}
