//! Runs with a surrogate: what they save, and that what they return is the density's own.

use std::f64::consts::TAU;
use std::sync::{Arc, Mutex};

use zodmc::{Kind, Parameter, Parameters, Target};

use super::{assert_none, codes, faults, known, named, run, seeded};

fn in_a_box(dimension: usize, function: fn(&[f64]) -> f64) -> Target {
    let prior = Parameter::prior("uniform(-10, 10)").size(dimension);
    let parameters = Parameters::new().with("x", prior).unwrap();
    Target::pointwise(parameters, Kind::LogLikelihood, function).unwrap().expensive(true)
}

/// Each coordinate follows the one before, and the second is bent along the first. It integrates to 1.
fn bent_chain(x: &[f64]) -> f64 {
    let normal = |gap: f64, sd: f64| -0.5 * (gap / sd).powi(2) - (sd * TAU.sqrt()).ln();
    let links = x[1..].windows(2).map(|pair| normal(pair[1] - 0.7 * pair[0], 0.3));
    normal(x[0] - 1.0, 0.5) + normal(x[1] - 0.2 * x[0] * x[0], 0.3) + links.sum::<f64>()
}

#[test]
fn a_thousand_draws_of_one_smooth_mode_take_under_three_thousand_evaluations() {
    for (dimension, seed) in [(3, 1), (6, 2), (10, 3)] {
        let mut options = seeded(seed);
        options.n = 1000;
        let samples = run(in_a_box(dimension, bent_chain), &options).unwrap();
        let report = &samples.report;
        assert!(codes(&samples).is_empty() && report.evaluations <= 3000, "{report:?}");
        let miss = report.log_z.unwrap() + dimension as f64 * 20.0_f64.ln();
        assert!(miss.abs() < 4.0 * report.log_z_error.unwrap(), "{miss}: {report:?}");
        // x[1] has the mean 0.2 (1 + 0.25), and a variance of 0.135.
        let mean = samples.rows().map(|row| row[1]).sum::<f64>() / 1000.0;
        assert!((mean - 0.25).abs() < 4.0 * (0.135 / report.effective_sample_size.unwrap()).sqrt());
    }
}

#[test]
fn a_glance_that_meets_a_valley_gives_way_to_the_whole_search() {
    let two_bumps = |x: &[f64]| {
        let bump = |place: f64| -2.0 * x.iter().map(|x| (x - place).powi(2)).sum::<f64>();
        let (first, second) = (bump(-1.0), bump(5.0) + 3.0_f64.ln());
        first.max(second) + (-(first - second).abs()).exp().ln_1p()
    };
    for seed in 1..=4 {
        let mut options = seeded(seed);
        options.n = 1000;
        let samples = run(in_a_box(4, two_bumps), &options).unwrap();
        let share = samples.rows().filter(|row| row[0] > 2.0).count() as f64 / 1000.0;
        assert!((share - 0.75).abs() < 4.0 * (0.75 * 0.25 / 500.0_f64).sqrt(), "{share}");
    }
}

/// The ripple is far too fine for the surrogate to learn, and a run on predictions would average it.
#[test]
fn draws_follow_what_the_surrogate_cannot_see() {
    let rippled = |x: &[f64]| {
        let step = if (500.0 * x[0]).sin() > 0.0 { 1.2_f64 } else { 0.8 };
        step.ln() - 0.5 * (x[0] * x[0] + x[1] * x[1])
    };
    let samples = run(in_a_box(2, rippled), &seeded(1)).unwrap();
    let report = &samples.report;
    assert!(report.details["surrogate_answers"].as_u64().unwrap() > 1000);
    let share = samples.rows().filter(|row| (500.0 * row[0]).sin() > 0.0).count() as f64 / 1e4;
    assert!((share - 0.6).abs() < 4.0 * (0.24 / report.effective_sample_size.unwrap()).sqrt());
    assert!((report.log_z.unwrap() - (TAU / 400.0).ln()).abs() < 4.0 * report.log_z_error.unwrap());
    for (row, value) in samples.rows().zip(&samples.log_density) {
        assert!((rippled(row) - 400.0_f64.ln() - value).abs() < 1e-9);
    }
}

#[test]
fn a_surrogate_saves_evaluations_and_keeps_the_answers() {
    let models = named(&["mixture_far", "barrier", "mixture5d", "galaxies", "spike", "wrapped"]);
    let mut log_ratio = 0.0;
    assert_none(models.iter().flat_map(|known| {
        let target = || Target::from(known::load(&known.name));
        let [with, without] =
            [target().expensive(true), target().frugal()].map(|own| run(own, &seeded(1)).unwrap());
        log_ratio += (with.report.evaluations as f64 / without.report.evaluations as f64).ln();
        faults(known, &with)
    }));
    let ratio = (log_ratio / models.len() as f64).exp();
    assert!(ratio < 0.8, "{ratio}");
}

#[test]
fn a_function_s_calls_keep_256_workers_busy() {
    let (model, sizes) = (known::load("random7_boxed"), Arc::new(Mutex::new(Vec::new())));
    let (parameters, noted) = (model.parameters().clone(), Arc::clone(&sizes));
    let function = move |points: &[f64], values: &mut [f64]| {
        noted.lock().unwrap().push(values.len());
        for (value, point) in values.iter_mut().zip(points.chunks(7)) {
            *value = model.log_density(point).unwrap();
        }
        Ok(())
    };
    let target = Target::batched(parameters, Kind::LogDensity, function).unwrap();
    let evaluations = run(target.frugal(), &seeded(1)).unwrap().report.evaluations;
    let rounds: usize = sizes.lock().unwrap().iter().map(|size| size.div_ceil(256)).sum();
    assert!(evaluations as f64 > 0.85 * 256.0 * rounds as f64, "{evaluations} in {rounds} rounds");
}

#[test]
fn no_limit_returns_predictions_in_silence() {
    let (mut warned, mut exact) = (0, 0);
    for limit in (300..6000).step_by(270) {
        let mut options = seeded(1);
        options.max_evaluations = Some(limit);
        let Ok(samples) = run(in_a_box(3, bent_chain), &options) else { continue };
        assert!(samples.report.evaluations <= limit);
        let is_real =
            |(row, value): (&[f64], &f64)| (bent_chain(row) - 8e3_f64.ln() - value).abs() < 1e-9;
        if codes(&samples).contains(&"unchecked_surrogate") {
            warned += 1;
        } else {
            assert!(samples.rows().zip(&samples.log_density).all(is_real), "{limit}");
            exact += 1;
        }
    }
    assert!(exact > warned, "{exact} exact, and {warned} warned");
}

#[test]
fn a_checkpoint_does_not_hold_predictions_against_the_function() {
    let mut predicted = 0;
    // About a third of the seeds stop on predictions, and only under the tightest limits.
    for (seed, limit) in (1..=16).flat_map(|seed| [(seed, 200), (seed, 250)]) {
        let (folder, mut options) = (tempfile::tempdir().unwrap(), seeded(seed));
        options.checkpoint = Some(folder.path().join("run.zodmc"));
        options.max_evaluations = Some(limit);
        let samples = run(in_a_box(3, bent_chain), &options).unwrap();
        if codes(&samples).contains(&"unchecked_surrogate") {
            predicted += 1;
            run(in_a_box(3, bent_chain), &options).unwrap();
        }
    }
    assert!(predicted > 0);
}
