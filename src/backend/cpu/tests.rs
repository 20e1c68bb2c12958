use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::potential::Potential;
use super::*;
use crate::api::error::{Error, Result, Stop};
use crate::backend::kernels::{Anomalies, Call, Denoised, HostDensity, Kernels, ProposalBatch};
use crate::model::{Kind, Model, Parameter, Parameters, Space};
use crate::numeric::simd::{BLOCK, Block, Real};

fn call() -> Call<'static> {
    Call { settings: &[], halt: &|| None, anomalies: Anomalies::default() }
}

/// Over `a` and `b`, with `x` rising from 0 to 1.
fn model(formula: &str, rows: u32) -> Model {
    let parameters = Parameters::new().with("a", Parameter::real()).unwrap();
    let parameters = parameters.with("b", Parameter::real()).unwrap();
    let x = Vec::from_iter((0..rows).map(|row| f64::from(row) / f64::from(rows)));
    Model::from_formula(parameters, Kind::LogDensity, formula, [("x", x.into())]).unwrap()
}

fn compiled<T: Real>(formula: &str, rows: u32) -> CpuKernels<'static, T> {
    let model = model(formula, rows);
    let program = model.program(Space::User, false).unwrap();
    CpuKernels::compiled(&program, Box::new(move || model.program(Space::User, true)))
}

/// Keeps the size of each batch that it is shown.
struct Host {
    model: Model,
    batches: Mutex<Vec<usize>>,
}

fn host(formula: &str) -> Arc<Host> {
    Arc::new(Host { model: model(formula, 1), batches: Mutex::default() })
}

impl HostDensity for Host {
    fn dimension(&self) -> usize {
        2
    }

    fn evaluate(&self, _: &Call, points: &[f64]) -> Result<Vec<f64>> {
        self.batches.lock().unwrap().push(points.len() / 2);
        points.chunks(2).map(|point| self.model.log_density(point)).collect()
    }
}

const GAUSSIAN: &str = "7 - (a**2 + b**2)/2";
const CENTRE: [f64; 2] = [1.0, -0.5];
const SPREAD: [f64; 2] = [1.5, 0.75];

fn denoise(
    kernels: &dyn Kernels,
    call: &mut Call,
    (trajectories, proposals): (usize, u32),
    ceiling: f64,
) -> Result<Denoised> {
    let (centres, keys) = (CENTRE.repeat(trajectories), Vec::from_iter(0..trajectories as u64));
    let batch =
        ProposalBatch { centres: &centres, spread: &SPREAD, keys: &keys, proposals, ceiling };
    kernels.denoise(call, &batch)
}

/// Several to a block, a ragged last block, and few enough trajectories to be cut into strands.
const SHAPES: [(usize, u32); 7] =
    [(20_001, 1), (3001, 17), (1001, 100), (301, 257), (300, 1000), (7, 20_001), (1, 100_000)];

/// For [`GAUSSIAN`]: the chance of acceptance under a ceiling of 7, and the mean of accepted ξ.
fn closed_form() -> (f64, [f64; 2]) {
    let variance = |j: usize| 1.0 + SPREAD[j] * SPREAD[j];
    let chance = |j: usize| (-0.5 * CENTRE[j] * CENTRE[j] / variance(j)).exp() / variance(j).sqrt();
    (chance(0) * chance(1), [0, 1].map(|j| -CENTRE[j] * SPREAD[j] / variance(j)))
}

#[test]
fn denoising_matches_its_closed_form_in_every_shape_of_batch() {
    let (chance, mean) = closed_form();
    for kernels in [&compiled::<f32>(GAUSSIAN, 1) as &dyn Kernels, &compiled::<f64>(GAUSSIAN, 1)] {
        for shape in SHAPES {
            let denoised = denoise(kernels, &mut call(), shape, 7.0).unwrap();
            let accepted = f64::from(denoised.accepted.iter().sum::<u32>());
            let expected = chance * shape.0 as f64 * f64::from(shape.1);
            assert!((accepted - expected).abs() < 4.5 * expected.sqrt(), "{shape:?}");
            for (j, mean) in mean.into_iter().enumerate() {
                let rows = denoised.accepted_mean.chunks(2).zip(&denoised.accepted);
                let sum: f64 = rows.map(|(row, &count)| row[j] * f64::from(count)).sum();
                assert!((sum / accepted - mean).abs() < 4.0 / accepted.sqrt(), "{shape:?}");
            }
            assert!(denoised.highest.iter().all(|&highest| highest <= 7.0));
        }
    }
}

#[test]
fn empty_batches_fall_back_on_the_weighted_mean() {
    let ((chance, mean), kernels) = (closed_form(), compiled::<f32>(GAUSSIAN, 1));
    for shape in [(256, 20_000), (3, 200_001)] {
        let denoised = denoise(&kernels, &mut call(), shape, 1000.0).unwrap();
        assert!(denoised.accepted.iter().all(|&count| count == 0));
        assert!(denoised.highest.iter().all(|&highest| highest > 6.99));
        // Weighting is no noisier than rejecting.
        let error = 1.0 / (chance * f64::from(shape.1)).sqrt();
        for row in denoised.weighted_mean.chunks(2) {
            assert!((0..2).all(|j| (row[j] - mean[j]).abs() < 4.5 * error), "{row:?}");
        }
    }
}

#[test]
fn a_ceiling_far_too_low_accepts_all_that_has_density() {
    let kernels = compiled::<f32>("where(a > 1, 300*b, -inf)", 1);
    let denoised = denoise(&kernels, &mut call(), (1, 40_000), -1e4).unwrap();
    assert!(denoised.accepted[0].abs_diff(20_000) < 450);
}

#[test]
fn a_host_gets_bounded_batches_and_gives_what_the_tape_gives() {
    let formula = "where(a > 3, log(-1), 7 - (a**2 + b**2)/2)";
    for shape in SHAPES {
        let (host, mut calls) = (host(formula), [call(), call()]);
        let by_host = denoise(&CpuKernels::<f64>::host(host.clone()), &mut calls[0], shape, 8.0);
        let by_tape = denoise(&compiled::<f64>(formula, 1), &mut calls[1], shape, 8.0);
        let (by_host, by_tape) = (by_host.unwrap(), by_tape.unwrap());
        assert_eq!(by_host.accepted, by_tape.accepted);
        let mut pairs = by_host.weighted_mean.iter().zip(&by_tape.weighted_mean);
        assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-12));
        assert_eq!(calls[0].anomalies.nan_count, calls[1].anomalies.nan_count);
        assert!(calls.iter().all(|call| call.anomalies.nan_point.as_ref().unwrap()[0] > 3.0));

        let batches = host.batches.lock().unwrap();
        assert_eq!(batches.iter().sum::<usize>(), shape.0 * shape.1 as usize);
        assert!(batches.iter().all(|&points| points <= 1 << 16));
    }
}

#[test]
fn blocks_are_screened_and_spare_lanes_stay_unseen() {
    let formula = "log(a) - log(b)";
    let mut points = [Block::splat(2.0), Block::splat(1.0)].repeat(3);
    (points[0][5], points[3][7], points[2][44]) = (-1.0, 0.0, -1.0);
    let (host, program) = (host(formula), model(formula, 1).program(Space::User, false).unwrap());
    let compiled = Potential::compiled(&program, Box::new(|| unreachable!()));
    for potential in [Potential::<f64>::Host(host.clone()), compiled] {
        let (mut call, mut out) = (call(), [Block::splat(0.0); 3]);
        potential.evaluate_blocks(&mut call, &points, 300, &mut out).unwrap();
        for (point, &value) in out.iter().flat_map(|block| block.iter()).enumerate() {
            if point == 5 || point == BLOCK + 7 || point >= 300 {
                assert_eq!(value, f64::NEG_INFINITY);
            } else {
                assert!((value + potential.offset() - 2f64.ln()).abs() < 1e-15);
            }
        }
        let Anomalies { nan_count, nan_point, infinite_point } = call.anomalies;
        assert_eq!((nan_count, nan_point), (1, Some(vec![-1.0, 1.0])));
        assert_eq!(infinite_point, Some(vec![2.0, 0.0]));
    }
    assert_eq!(*host.batches.lock().unwrap(), [300]);
}

#[test]
fn results_are_the_same_bits_on_any_number_of_threads() {
    let kernels = compiled::<f32>("sum(cauchy_lpdf(x, a, b))/1000", 1000);
    let points = Vec::from_iter((0..200).map(|k| f64::from(k - 20) / 50.0));
    let results = [1, 2, 5].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            let mut call = call();
            let values = kernels.evaluate(&mut call, &points).unwrap();
            let gradient = kernels.differentiate(&mut call, &points).unwrap().gradient;
            let batches = [(3, 2000), (300, 20)].map(|shape| {
                let batch = denoise(&kernels, &mut call, shape, 1.0).unwrap();
                (batch.accepted, batch.accepted_mean, batch.weighted_mean, batch.highest)
            });
            (values, gradient, batches, call.anomalies.nan_count, call.anomalies.nan_point)
        })
    });
    assert!(results[0].3 > 0);
    assert!(results[0] == results[1] && results[0] == results[2]);
}

#[test]
fn gradients_match_their_closed_form_or_are_zero() {
    let kernels = compiled::<f64>("sum(sin(a*x)) + log(b)", 100);
    let points = Vec::from_iter((0..300).flat_map(|k| [f64::from(k) / 100.0, f64::from(k - 1)]));
    let gradient = kernels.differentiate(&mut call(), &points).unwrap().gradient;
    assert_eq!(gradient[..4], [0.0; 4]);
    for (point, row) in points.chunks(2).zip(gradient.chunks(2)).skip(2) {
        let slope = (0..100).map(|k| f64::from(k) / 100.0).map(|x| x * (point[0] * x).cos());
        assert!((row[0] - slope.sum::<f64>()).abs() < 1e-12);
        assert!((row[1] * point[1] - 1.0).abs() < 1e-15);
    }
    let of_host = CpuKernels::<f64>::host(host("a")).differentiate(&mut call(), &points);
    assert!(matches!(of_host, Err(Error::Input(error)) if error.message.contains("gradient")));
}

#[test]
fn kernels_stop_in_the_middle_of_their_work() {
    let polls = AtomicUsize::new(0);
    let halt = || (polls.fetch_add(1, Relaxed) >= 2).then_some(Stop::Interrupted);
    let stopping = || {
        polls.store(0, Relaxed);
        Call { halt: &halt, ..call() }
    };
    let long_sum = compiled::<f32>("sum(sin(a*x + b))", 400_000).evaluate(&mut stopping(), &CENTRE);
    assert!(matches!(long_sum, Err(Error::Stopped(Stop::Interrupted))));
    for kernels in [compiled::<f64>(GAUSSIAN, 1), CpuKernels::host(host(GAUSSIAN))] {
        let endless = denoise(&kernels, &mut stopping(), (1000, u32::MAX), 7.0);
        assert!(matches!(endless, Err(Error::Stopped(Stop::Interrupted))));
    }
}
