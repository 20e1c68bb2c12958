//! `auto` on whatever adapter the machine has, posing as one of each kind.

use super::*;
use crate::backend::gpu::AdapterKind::{self, Discrete, Integrated, Software, Unknown, Virtual};
use crate::model::{Array, Kind, Model, Parameter, Parameters};
use crate::{Backend, Compute, Error, Method, Observer, Precision, Progress, Report, Sampler};

const CURVE: &str = "sum(normal_lpdf(y, a*exp(-b*t), 0.3))";
const LINE: &str = "sum(normal_lpdf(y, a + b*t, 0.3))";

fn fit(formula: &str, rows: u32) -> Model {
    let t = Vec::from_iter((0..rows).map(|row| f64::from(row) / f64::from(rows)));
    let y = Vec::from_iter((0..).zip(&t).map(|(row, t)| (-t).exp() + 0.4 * f64::from(row).sin()));
    let prior = || Parameter::prior("normal(0, 2)");
    let parameters = Parameters::new().with("a", prior()).unwrap().with("b", prior()).unwrap();
    let data = [("t", Array::from(t)), ("y", Array::from(y))];
    Model::from_formula(parameters, Kind::LogLikelihood, formula, data).unwrap()
}

fn beside(gpu: Gpu, speeds: Speeds, model: &Model, threads: usize) -> Sampler {
    let compute = Compute { threads: Some(threads), ..Compute::default() };
    let mut sampler = Sampler::new(model.clone(), &compute).unwrap();
    let engine = sampler.double.single(Processor::Gpu(gpu.clone())).into();
    sampler.hardware = Hardware { device: Arc::new(Ok(Some((gpu, speeds))).into()), engine };
    sampler
}

fn posing_as(kind: AdapterKind) -> Gpu {
    Gpu::open(true).unwrap().posing_as(kind)
}

#[test]
fn the_choice_follows_the_work_and_the_kind_and_not_the_threads() {
    let guided = Options::default();
    let paper = Options { method: Method::Paper, ..Options::default() };
    let capped = Options { max_evaluations: Some(100_000), ..paper.clone() };
    let [small, large, line] = [fit(CURVE, 100), fit(CURVE, 300_000), fit(LINE, 300_000)];
    let cases = [
        ("a small fit", &small, &guided, false),
        ("a large fit", &large, &guided, true),
        ("a regression that the CPU collapses", &line, &guided, false),
        ("the paper's method", &small, &paper, true),
        ("the same, cut short", &small, &capped, false),
    ];
    for kind in [Discrete, Integrated, Virtual, Unknown, Software] {
        let gpu = posing_as(kind);
        for (name, model, options, repays) in cases {
            for threads in [1, 64] {
                let sampler = beside(gpu.clone(), Speeds::usual(kind), model, threads);
                let is_taken = sampler.engine_for(options).0.backend() == Backend::Gpu;
                assert_eq!(is_taken, repays && kind != Software, "{name}, {kind}, {threads}");
            }
        }
    }
}

#[test]
fn a_gpu_that_was_measured_to_be_slow_is_passed_over_with_a_note() {
    let slow = Speeds { gpu: 0.1 * USUAL_CPU, ..Speeds::usual(Discrete) };
    let sampler = beside(posing_as(Discrete), slow, &fit(CURVE, 300_000), 1);
    let (engine, notes) = sampler.engine_for(&Options::default());
    assert_eq!(engine.backend(), Backend::Cpu);
    assert!(notes[0].contains("should be quicker"), "{notes:?}");
}

fn brief() -> Options {
    Options { seed: Some(1), n: 2000, ..Options::default() }
}

/// Runs as `auto` does once it has chosen the GPU.
fn conduct(sampler: &Sampler, observer: &dyn Observer) -> crate::Result<crate::Samples> {
    use crate::runtime::run::{Evaluator, Run};
    let gpu = sampler.hardware.engine.get().unwrap();
    let engines = [gpu, sampler.single.as_ref().unwrap(), &*sampler.double];
    let ladder = engines.map(|engine| (engine, engine as &dyn Evaluator));
    sampler.conduct(&mut Run::new(&brief(), 1, gpu, observer), ladder, Vec::new())
}

fn on_cpu(model: &Model) -> crate::Samples {
    let compute = Compute { backend: Backend::Cpu, ..Compute::default() };
    Sampler::new(model.clone(), &compute).unwrap().sample(&brief()).unwrap()
}

#[test]
fn a_hardware_profile_gives_the_cpus_evidence_and_reports_its_counts() {
    let model = fit(CURVE, 100);
    let sampler = beside(posing_as(Integrated), Speeds::usual(Integrated), &model, 1);
    let (gpu, cpu) = (conduct(&sampler, &()).unwrap().report, on_cpu(&model).report);
    assert_eq!((gpu.backend, gpu.precision), (Backend::Gpu, Precision::F32));
    let error = gpu.log_z_error.unwrap().hypot(cpu.log_z_error.unwrap());
    assert!((gpu.log_z.unwrap() - cpu.log_z.unwrap()).abs() < 4.0 * error);
    let count = |key| gpu.details["gpu"][key].as_f64().unwrap();
    let parts = count("host_seconds") + count("waiting_seconds") + count("compiling_seconds");
    assert!((parts - gpu.seconds).abs() < 1e-9);
    assert!(count("wide_share") > 0.9 && (1.0..=50.0).contains(&count("readbacks")), "{gpu:?}");
}

struct Saboteur(Gpu);

impl Observer for Saboteur {
    fn progress(&self, progress: &Progress) {
        if progress.evaluations > 0 {
            self.0.destroy();
        }
    }
}

#[test]
fn a_lost_gpu_hands_the_run_to_the_cpu_unless_it_was_asked_for() {
    let (model, gpu) = (fit(CURVE, 100), posing_as(Discrete));
    let sampler = beside(gpu.clone(), Speeds::usual(Discrete), &model, 1);
    let samples = conduct(&sampler, &Saboteur(gpu.clone())).unwrap();
    let Report { backend, notes, details, .. } = &samples.report;
    assert!(*backend == Backend::Cpu && !details.contains_key("gpu"));
    assert!(notes[0].contains("was lost") && notes[0].ends_with("on the CPU"), "{notes:?}");
    assert!(samples.values == on_cpu(&model).values);

    let asked = Sampler::on_gpu(model, &Compute::default(), gpu).unwrap().sample(&brief());
    assert!(matches!(asked, Err(Error::Device(message)) if message.ends_with("CPU back end")));
}
