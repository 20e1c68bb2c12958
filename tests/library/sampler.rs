//! Hooks, reuse, and samples that travel.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use zodmc::{Compute, Error, Model, Observer, Progress, Sampler, Samples, Stop, output};

use crate::{assert_same, codes, run, seeded};

fn mixture() -> Model {
    Model::builtin("mixture").unwrap()
}

/// Cancels the run once it has reported this many evaluations.
pub struct CancelAt(pub u64, pub AtomicU64);

impl Observer for CancelAt {
    fn progress(&self, progress: &Progress) {
        self.1.store(progress.evaluations, Ordering::Relaxed);
    }

    fn cancelled(&self) -> bool {
        self.1.load(Ordering::Relaxed) >= self.0
    }
}

#[test]
fn a_reused_sampler_gives_what_fresh_ones_do() {
    let sampler = Sampler::new(mixture(), &Compute::default()).unwrap();
    let [first, second, again] = std::thread::scope(|scope| {
        let sampler = &sampler;
        let runs = [1, 2, 1].map(|seed| scope.spawn(move || sampler.sample(&seeded(seed))));
        runs.map(|run| run.join().unwrap().unwrap())
    });
    assert_same(&first, &again);
    assert_same(&second, &run(mixture(), &seeded(2)).unwrap());
    assert!(first.values != second.values);
}

#[test]
fn progress_is_reported_in_order() {
    struct Log(Mutex<Vec<Progress>>);
    impl Observer for Log {
        fn progress(&self, progress: &Progress) {
            self.0.lock().unwrap().push(progress.clone());
        }
    }
    let (sampler, log) =
        (Sampler::new(mixture(), &Compute::default()).unwrap(), Log([].to_vec().into()));
    let report = sampler.sample_with(&seeded(1), &log).unwrap().report;
    let log = log.0.into_inner().unwrap();
    assert!(log.is_sorted_by_key(|at| at.evaluations));
    assert!(log.iter().all(|at| (0.0..=1.0).contains(&at.fraction)));
    let last = log.last().unwrap();
    assert!(last.stage != log[0].stage && (1..=report.evaluations).contains(&last.evaluations));
}

#[test]
fn a_cancelled_run_returns_what_it_has_or_says_that_it_has_nothing() {
    let sampler = Sampler::new(mixture(), &Compute::default()).unwrap();
    let at_once = sampler.sample_with(&seeded(1), &CancelAt(0, 0.into()));
    assert!(matches!(at_once, Err(Error::Stopped(Stop::Interrupted))));

    let mut options = seeded(1);
    options.n = 200_000;
    let whole = sampler.sample(&options).unwrap().report.evaluations;
    let cut = sampler.sample_with(&options, &CancelAt(whole / 2, 0.into())).unwrap();
    assert!(codes(&cut).contains(&"interrupted"));
    assert!(cut.report.n > 0 && cut.report.evaluations < whole);
}

#[test]
fn samples_are_restored_from_their_parts() {
    let mut options = seeded(1);
    options.max_evaluations = Some(20_000);
    let samples = run(mixture(), &options).unwrap();
    let report = serde_json::to_string(&samples.report).unwrap();
    let Samples { names, values, log_density, .. } = samples.clone();

    let short = Samples::restore(names.clone(), values[1..].into(), log_density.clone(), &report);
    assert!(matches!(short, Err(Error::Input(_))));
    let restored = Samples::restore(names, values, log_density, &report).unwrap();
    assert_eq!(output::summary(&restored), output::summary(&samples));
    assert_eq!(restored.report.warnings, samples.report.warnings);
}

#[cfg(feature = "gpu")]
#[test]
fn it_runs_on_the_callers_gpu_device() {
    use zodmc::gpu::{Gpu, wgpu};

    let instance = wgpu::Instance::default();
    let adapter = pollster::block_on(instance.request_adapter(&Default::default())).unwrap();
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default())).unwrap();
    let gpu = Gpu::from_device(device.clone(), queue);
    let sampler = Sampler::on_gpu(mixture(), &Compute::default(), gpu).unwrap();
    let report = sampler.sample(&seeded(1)).unwrap().report;
    assert_eq!((report.backend, report.device), (zodmc::Backend::Gpu, adapter.get_info().name));
    assert!(report.log_z.unwrap().abs() < 4.0 * report.log_z_error.unwrap());

    device.destroy();
    assert!(matches!(sampler.sample(&seeded(1)), Err(Error::Device(_))));
}
