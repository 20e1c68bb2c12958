//! Resuming, and refusing to.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tempfile::TempDir;
use zodmc::{
    Compute, Error, Kind, Method, Model, Options, Parameter, Parameters, Sampler, Samples, Target,
};

use crate::sampler::CancelAt;
use crate::{assert_same, codes, run, seeded, square, two_bumps};

const KIND: Kind = Kind::LogLikelihood;
/// Where the header has its version, and its checksum.
const VERSION_AT: usize = 16;
const CHECKSUM_AT: usize = 36;

fn scratch() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.zodmc");
    (folder, path)
}

fn keeping(path: &Path, mut options: Options) -> Options {
    options.checkpoint = Some(path.into());
    options
}

fn bumps() -> Target {
    Target::pointwise(square(), KIND, two_bumps).unwrap().expensive(true)
}

/// [`bumps`], failing after `most` evaluations, with its count of them.
fn counted(most: u64) -> (Target, Arc<AtomicU64>) {
    let calls = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&calls);
    let target = Target::streamed(square(), KIND, move |batch| {
        for (row, point) in batch.points().chunks(2).enumerate() {
            if counter.load(Ordering::Relaxed) == most {
                return Err("the cluster went away".into());
            }
            counter.fetch_add(1, Ordering::Relaxed);
            batch.finish(row, &[two_bumps(point)]);
        }
        Ok(())
    });
    (target.unwrap().expensive(true), calls)
}

/// The evaluations that the checkpoint is said to have held.
pub fn held(notes: &[String]) -> u64 {
    let note =
        notes.iter().find_map(|note| note.split_once("it held ")).expect("it did not resume");
    note.1.split(' ').next().unwrap().replace(',', "").parse().unwrap()
}

/// Puts the header right for a file whose length has changed.
fn commit(bytes: &mut [u8]) {
    let length = bytes.len() as u64;
    bytes[VERSION_AT + 4..][..8].copy_from_slice(&length.to_le_bytes());
    let checksum = crc32fast::hash(&bytes[..CHECKSUM_AT]);
    bytes[CHECKSUM_AT..][..4].copy_from_slice(&checksum.to_le_bytes());
}

pub fn without_records(file: &[u8], kind: u8) -> Vec<u8> {
    let (header, mut rest) = file.split_at(CHECKSUM_AT + 4);
    let mut kept = header.to_vec();
    while !rest.is_empty() {
        let length = u64::from_le_bytes(rest[1..9].try_into().unwrap()) as usize;
        let record = rest.split_off(..length + 13).unwrap();
        kept.extend(if record[0] == kind { &[] } else { record });
    }
    commit(&mut kept);
    kept
}

#[track_caller]
fn assert_refused(target: impl Into<Target>, options: &Options, reason: &str) {
    let path = options.checkpoint.as_ref().unwrap();
    let before = fs::read(path).unwrap();
    let Err(Error::Input(error)) = run(target, options) else { panic!("not refused: {reason}") };
    assert!(error.message.contains(path.to_str().unwrap()), "{error}");
    assert!(error.message.contains(reason), "{error}");
    assert!(fs::read(path).unwrap() == before, "the file was changed");
}

fn a_little(path: &Path) -> Options {
    let mut options = keeping(path, seeded(1));
    options.max_evaluations = Some(500);
    options
}

#[test]
fn a_function_is_never_asked_twice_however_often_it_fails() {
    let (unbroken, unbroken_calls) = counted(u64::MAX);
    let unbroken = run(unbroken, &seeded(1)).unwrap();
    let whole = unbroken_calls.load(Ordering::Relaxed);

    let (_folder, path) = scratch();
    let (mut calls, mut attempts) = (0, 0);
    let resumed: Samples = loop {
        let (target, count) = counted(whole / 4 + 7);
        let result = run(target, &keeping(&path, seeded(1)));
        (calls, attempts) = (calls + count.load(Ordering::Relaxed), attempts + 1);
        match result {
            Err(Error::Callback(_)) => assert!(attempts < 6),
            other => break other.unwrap(),
        }
    };
    assert_same(&resumed, &unbroken);
    // Each resumption checks the function at up to 65 points.
    assert!(attempts >= 4 && calls <= whole + 65 * attempts, "{calls} calls, against {whole}");
}

#[test]
fn every_method_resumes_after_it_is_cancelled() {
    let model = Model::builtin("mixture").unwrap();
    for &method in Method::ALL {
        let mut options = seeded(1);
        (options.method, options.n, options.max_evaluations) = (method, 600, Some(400_000));
        for target in [model.clone().into(), bumps()] {
            let sampler = Sampler::new(target, &Compute::default()).unwrap();
            let unbroken = match sampler.sample(&options) {
                Err(error) if error.to_string().contains("gradient") => continue,
                other => other.unwrap(),
            };
            let (_folder, path) = scratch();
            let options = keeping(&path, options.clone());
            let _ =
                sampler.sample_with(&options, &CancelAt(unbroken.report.evaluations / 2, 0.into()));
            assert_same(&sampler.sample(&options).unwrap(), &unbroken);
        }
    }
}

#[test]
fn whole_waves_of_trajectories_are_kept_however_cheap_their_steps() {
    let (_folder, path) = scratch();
    let mut options = keeping(&path, seeded(1));
    (options.method, options.tuning.proposals) = (Method::Paper, Some(64));
    let [first, second] =
        [(); 2].map(|()| run(Model::builtin("mixture").unwrap(), &options).unwrap());
    assert_same(&first, &second);
    assert_eq!(crate::untimed(&first.report.details), crate::untimed(&second.report.details));
    let steps = first.report.details["steps"].as_u64().unwrap();
    assert!(held(&second.report.notes) >= 2000 * 64 * steps);
}

#[test]
fn without_a_seed_the_stored_one_is_used() {
    let (_folder, path) = scratch();
    let mut options = a_little(&path);
    options.seed = None;
    let [first, second] = [(); 2].map(|()| run(bumps(), &options).unwrap());
    assert_eq!(first.report.seed, second.report.seed);
    assert_same(&first, &second);
}

#[test]
fn a_run_that_met_a_limit_can_go_on_without_it() {
    let (_folder, path) = scratch();
    assert!(codes(&run(bumps(), &a_little(&path)).unwrap()).contains(&"max_evaluations"));
    let mut hurried = keeping(&path, seeded(1));
    hurried.max_seconds = Some(0.005);
    let _ = run(bumps(), &hurried);
    let resumed = run(bumps(), &keeping(&path, seeded(1))).unwrap();
    assert_same(&resumed, &run(bumps(), &seeded(1)).unwrap());
}

#[test]
fn nan_is_warned_of_again_on_resuming() {
    let function = |point: &[f64]| if point[1] > 1.0 { f64::NAN } else { two_bumps(point) };
    let target = Target::pointwise(square(), KIND, function).unwrap().expensive(true);
    let (_folder, path) = scratch();
    let [first, second] =
        [(); 2].map(|()| run(target.clone(), &keeping(&path, seeded(1))).unwrap());
    assert!(codes(&second).contains(&"nan") && held(&second.report.notes) > 0);
    assert_same(&first, &second);
}

#[test]
fn another_problem_or_run_is_refused() {
    let (_folder, path) = scratch();
    let options = a_little(&path);
    run(bumps(), &options).unwrap();

    let shifted = Target::pointwise(square(), KIND, |point| two_bumps(point) + 1e-5).unwrap();
    assert_refused(shifted, &options, "its function gave");
    let density = Target::pointwise(square(), Kind::LogDensity, two_bumps).unwrap();
    assert_refused(density, &options, "`log_likelihood`");
    for (name, prior, reason) in
        [("y", "uniform(-10, 10)", "x[0], x[1]"), ("x", "normal(0, 9)", "priors")]
    {
        let parameters = Parameters::new().with(name, Parameter::prior(prior).size(2)).unwrap();
        assert_refused(Target::pointwise(parameters, KIND, two_bumps).unwrap(), &options, reason);
    }
    assert_refused(bumps(), &keeping(&path, seeded(2)), "`seed` is 1, not 2");
    let mut other = options.clone();
    other.method = Method::Paper;
    assert_refused(bumps(), &other, "`method` is guided, not paper");

    let model = |datum: f64| {
        Model::from_formula(square(), KIND, "-sum((x - y)**2)", [("y", datum.into())]).unwrap()
    };
    assert_refused(model(1.0), &options, "of a function");
    fs::remove_file(&path).unwrap();
    run(model(1.0), &options).unwrap();
    assert_refused(model(1.000_000_1), &options, "other data");
}

#[test]
fn a_truncated_or_damaged_file_is_refused() {
    let (_folder, path) = scratch();
    let options = a_little(&path);
    run(bumps(), &options).unwrap();
    let whole = fs::read(&path).unwrap();
    let refused = |bytes: &[u8], reason| {
        fs::write(&path, bytes).unwrap();
        assert_refused(bumps(), &options, reason);
    };
    for length in (0..60).chain((60..whole.len()).step_by(997)).chain([whole.len() - 1]) {
        refused(&whole[..length], "truncated");
    }
    for at in (VERSION_AT + 4..60).chain((60..whole.len()).step_by(997)) {
        let mut flipped = whole.clone();
        flipped[at] ^= 0x10;
        refused(&flipped, "damaged");
    }
    refused(b"x,y\n1,2\n", "other kind of file");
    let mut later = whole;
    later[VERSION_AT] = 2;
    refused(&later, "later release");
}

#[test]
fn a_torn_write_and_an_unknown_record_are_passed_over() {
    let (_folder, path) = scratch();
    let first = run(bumps(), &a_little(&path)).unwrap();
    let mut bytes = fs::read(&path).unwrap();
    let record = [&[200][..], &3u64.to_le_bytes(), b"new"].concat();
    bytes.extend(record.iter().chain(&crc32fast::hash(&record).to_le_bytes()));
    commit(&mut bytes);
    fs::write(&path, [&bytes[..], &[2, 99, 0, 0]].concat()).unwrap();

    let resumed = run(bumps(), &a_little(&path)).unwrap();
    assert_same(&resumed, &first);
    assert!(held(&resumed.report.notes) > 0);
}

/// The file was written by release 0.1.0, and must never be written again. Its values came from
/// NumPy and differ in their last digits, as another machine's would.
#[test]
fn a_file_of_the_first_release_still_resumes() {
    let (_folder, path) = scratch();
    fs::write(&path, include_bytes!("release-0.1.0.zodmc")).unwrap();
    let mut options = keeping(&path, seeded(1));
    options.seed = None;
    let shifted = Target::pointwise(square(), KIND, |point| two_bumps(point) + 1.0).unwrap();
    assert_refused(shifted, &options, "its function gave");
    let report = run(bumps(), &options).unwrap().report;
    assert!(report.seed == 1 && held(&report.notes) <= 200);
    assert!(report.notes.iter().any(|note| note.contains("also climbed from")));
    assert!((report.log_z.unwrap() + 400f64.ln()).abs() < 4.0 * report.log_z_error.unwrap());
}

#[test]
fn a_mistaken_call_leaves_no_checkpoint_in_the_way() {
    let (folder, path) = scratch();
    let mut options = keeping(&path, seeded(1));
    options.tuning.horizon = Some(2.0);
    assert!(matches!(run(bumps(), &options), Err(Error::Input(_))));
    assert!(!path.exists());

    let (target, calls) = counted(u64::MAX);
    for unusable in [folder.path(), &folder.path().join("missing/run.zodmc")] {
        assert!(matches!(run(target.clone(), &a_little(unusable)), Err(Error::Input(_))));
    }
    assert_eq!(calls.load(Ordering::Relaxed), 0);
}

#[cfg(unix)]
#[test]
fn a_checkpoint_lost_midway_costs_a_warning_and_not_the_run() {
    let (_folder, path) = scratch();
    let doomed = path.clone();
    let target = Target::batched(square(), KIND, move |points, values| {
        let _ = fs::remove_file(&doomed);
        points.chunks(2).zip(values).for_each(|(point, value)| *value = two_bumps(point));
        Ok(())
    });
    let samples = run(target.unwrap().expensive(true), &keeping(&path, seeded(1))).unwrap();
    assert_eq!(codes(&samples), ["checkpoint"]);
    assert!(samples.values == run(bumps(), &seeded(1)).unwrap().values);
}

#[cfg(feature = "gpu")]
#[test]
fn a_gpu_run_is_the_same_with_a_checkpoint_and_from_it() {
    let (mut compute, (_folder, path)) = (Compute::default(), scratch());
    compute.backend = zodmc::Backend::Gpu;
    let sampler = Sampler::new(Model::builtin("mixture").unwrap(), &compute).unwrap();
    let plain = sampler.sample(&seeded(1)).unwrap();
    let [first, again] = [(); 2].map(|()| sampler.sample(&keeping(&path, seeded(1))).unwrap());
    assert!(first.values == plain.values && again.values == plain.values);
    // How much it held depends on the clock, and on whether the driver had the shaders already.
    assert!(again.report.notes.iter().any(|note| note.starts_with("resumed from")));
}
