//! The way in: choose a back end, run a method, and assemble its report.

mod annotate;
#[cfg(feature = "gpu")]
mod choice;
mod columns;
mod each;
mod log;
mod oracle;
mod repeats;
#[cfg(feature = "gpu")]
pub(crate) mod speeds;
mod warnings;
#[cfg(feature = "gpu")]
mod workload;

use std::sync::Arc;

use rand::TryRng;

pub use self::log::Log;
pub use self::oracle::RejectionOracle;
use crate::api::error::{Error, InputError, Result, Stop};
use crate::api::options::{Backend, Compute, Method, Options, Precision};
use crate::api::report::{Report, Samples};
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::backend::kernels::{Anomalies, Call};
use crate::backend::target::{Source, Target};
use crate::model::{Collapsed, Parameters, Space};
use crate::output::digits::grouped;
use crate::runtime::checkpoint::Checkpoint;
use crate::runtime::density::{Density, MAX_DIMENSION};
use crate::runtime::engine::{Engine, Processor};
use crate::runtime::run::{Evaluator, Observer, Outcome, Run};
use crate::runtime::start;

/// The most numbers that the draws of one run may hold: 8 GB.
const MAX_VALUES: usize = 1 << 30;
const MAX_THREADS: usize = 4096;
const MAX_REPEATS: usize = 1000;
/// Draws at which f32 is compared with f64.
const PRECISION_CHECKS: usize = 2048;
/// The work of the draws' log densities past which a GPU's own, once checked, are left to stand.
const MOST_REPEATED_OPERATIONS: f64 = 1e9;
/// What an interrupted run may still spend on its draws' log densities.
const PATIENCE_SECONDS: f64 = 0.25;

/// A target made ready to run, any number of times, without being compiled again.
///
/// ```
/// use zodmc::{Compute, Model, Options, Sampler};
///
/// let sampler = Sampler::new(Model::builtin("mixture")?, &Compute::default())?;
/// let mut options = Options::default();
/// options.seed = Some(1);
/// let samples = sampler.sample(&options)?;
/// assert_eq!(samples.rows().len(), 10_000);
/// assert_eq!(samples.report.modes.len(), 4);
/// # Ok::<(), zodmc::Error>(())
/// ```
pub struct Sampler {
    compute: Compute,
    pool: rayon::ThreadPool,
    double: Arc<Engine>,
    /// The engine that runs first, where that is not `double`.
    single: Option<Engine>,
    #[cfg(feature = "gpu")]
    hardware: choice::Hardware,
}

impl Sampler {
    /// Prepares `target` for the hardware that `compute` names.
    pub fn new(target: impl Into<Target>, compute: &Compute) -> Result<Self> {
        Self::build(target.into(), compute, open_gpu)
    }

    /// Prepares a model for a GPU that the caller has opened, whatever `compute.backend` says.
    #[cfg(feature = "gpu")]
    pub fn on_gpu(target: impl Into<Target>, compute: &Compute, gpu: Gpu) -> Result<Self> {
        let compute = Compute { backend: Backend::Gpu, ..compute.clone() };
        Self::build(target.into(), &compute, || Ok(Processor::Gpu(gpu.counted_apart())))
    }

    /// The target's parameters, in the order of a point's coordinates.
    pub fn parameters(&self) -> &Parameters {
        self.double.parameters()
    }

    /// Runs a method.
    pub fn sample(&self, options: &Options) -> Result<Samples> {
        self.sample_with(options, &())
    }

    /// Runs a method, with hooks for progress and cancellation.
    pub fn sample_with(&self, options: &Options, observer: &dyn Observer) -> Result<Samples> {
        self.check(options)?;
        self.pool.install(|| {
            let seed = options.seed.map_or_else(fresh_seed, Ok)?;
            let (first, notes) = self.engine_for(options);
            let engines = [first, self.single.as_ref().unwrap_or(first), &*self.double];
            let run_all = |options: &Options, seed, evaluators: [&dyn Evaluator; 3]| {
                repeats::sample(options, seed, observer, &|options, seed, observer| {
                    let mut run = Run::new(options, seed, evaluators[0], observer);
                    let ladder = [0, 1, 2].map(|rung| (engines[rung], evaluators[rung]));
                    (self.conduct(&mut run, ladder, notes.clone()), run.evaluations())
                })
            };
            let Some(path) = &options.checkpoint else {
                return run_all(options, seed, engines.map(|engine| engine as _));
            };
            let halt = || observer.cancelled().then_some(Stop::Interrupted);
            let checkpoint = Checkpoint::open(path, self.double.target(), options, seed, &halt)?;
            let remembering = checkpoint.remembering().map(Engine::double).transpose()?;
            let recorded =
                engines.map(|engine| checkpoint.record(remembering.as_deref().unwrap_or(engine)));
            checkpoint.close(run_all(
                &checkpoint.with_inherited_starts(options),
                checkpoint.seed(),
                recorded.each_ref().map(|recorded| recorded as _),
            ))
        })
    }

    /// The log density, priors included, at points given one row each. It is worked out in f64
    /// unless the GPU or f32 was asked for. NaN and +inf come back as they are.
    pub fn log_density(&self, points: &[f64]) -> Result<Vec<f64>> {
        let (dimension, width) = (self.parameters().dimension(), self.parameters().width());
        if !points.len().is_multiple_of(width) {
            return Err(Error::input(format!(
                "a point has {width} coordinates ({}), but {} numbers were given",
                self.parameters().columns().join(", "),
                points.len()
            )));
        }
        let Compute { backend, precision, .. } = self.compute;
        let engine = match &self.single {
            Some(single) if backend == Backend::Gpu || precision == Precision::F32 => single,
            _ => &self.double,
        };
        let kernels = engine.kernels(Space::User)?;
        let evaluate = |points: &[f64]| {
            let mut call = Call { settings: &[], halt: &|| None, anomalies: Anomalies::default() };
            let values = self.pool.install(|| kernels.evaluate(&mut call, points))?;
            Ok::<_, Error>((values, call.anomalies))
        };
        let found: Vec<_> =
            points.chunks(width).map(|row| self.parameters().point_of(row)).collect();
        let points: Vec<f64> = found.iter().flatten().flatten().copied().collect();
        let (mut values, anomalies) = evaluate(&points)?;
        if anomalies.nan_count > 0 || anomalies.infinite_point.is_some() {
            // Kernels turn both into -inf and keep one example, so each is asked about alone.
            let rows = values.iter_mut().zip(points.chunks(dimension));
            for (value, point) in rows.filter(|(value, _)| !value.is_finite()) {
                match evaluate(point)?.1 {
                    Anomalies { nan_count: 1.., .. } => *value = f64::NAN,
                    Anomalies { infinite_point: Some(_), .. } => *value = f64::INFINITY,
                    _ => {}
                }
            }
        }
        let mut values = values.into_iter();
        let value = |point: &Option<_>| point.as_ref().and_then(|_| values.next());
        Ok(found.iter().map(value).map(|value| value.unwrap_or(f64::NEG_INFINITY)).collect())
    }

    /// The operations of one evaluation on this back end, as `Backend::Auto` reckons them.
    #[cfg(all(feature = "gpu", feature = "cli"))]
    pub(crate) fn operations(&self) -> Option<f64> {
        match self.compute.backend {
            Backend::Gpu => workload::on_gpu(&self.double),
            _ => workload::on_cpu(&self.double),
        }
    }

    /// Lends a run to code that queries the density without being a method.
    pub(crate) fn with_run<T: Send>(
        &self,
        options: &Options,
        work: impl FnOnce(&Run) -> Result<T> + Send,
    ) -> Result<T> {
        self.check_dimension(options)?;
        let seed = options.seed.map_or_else(fresh_seed, Ok)?;
        self.pool.install(|| work(&Run::new(options, seed, self.engine_for(options).0, &())))
    }

    fn build(
        target: Target,
        compute: &Compute,
        gpu: impl FnOnce() -> Result<Processor>,
    ) -> Result<Self> {
        check_threads(compute)?;
        let double = Engine::double(target)?;
        let single = match (compute.backend, compute.precision) {
            (Backend::Gpu, _) | (_, Precision::F32) if !double.is_compiled() => {
                let error = InputError::new("a function runs on the CPU, in f64");
                return Err(error
                    .hint("write it as a formula to run it on a GPU or in f32")
                    .into());
            }
            (Backend::Gpu, Precision::F64) => {
                let error = InputError::new("the GPU back end works in f32 only");
                return Err(error.hint("use the CPU back end for f64").into());
            }
            (Backend::Gpu, _) => Some(double.single(gpu()?)),
            (_, Precision::F64) => None,
            _ => double.is_compiled().then(|| double.single(Processor::CpuSingle)),
        };
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(compute.threads.unwrap_or(0))
            // Callers' functions run on these threads and expect a main thread's stack.
            .stack_size(16 << 20)
            .build()
            .map_err(|cause| Error::Device(format!("cannot start threads: {cause}")))?;
        Ok(Self {
            compute: compute.clone(),
            pool,
            double,
            single,
            #[cfg(feature = "gpu")]
            hardware: Default::default(),
        })
    }

    fn check_dimension(&self, options: &Options) -> Result<()> {
        let dimension = self.parameters().dimension();
        let is_sparse = options.method == Method::Guided
            && self.double.is_compiled()
            && self.compute.backend != Backend::Gpu;
        if dimension <= MAX_DIMENSION || is_sparse {
            return Ok(());
        }
        let error = InputError::new(format!(
            "there are {} dimensions, and past {} only the default method runs, on a formula and on the CPU",
            grouped(dimension as u64),
            grouped(MAX_DIMENSION as u64)
        ));
        Err(error
            .hint("write the density in a model file, and leave `method` and `backend` unset")
            .into())
    }

    fn check(&self, options: &Options) -> Result<()> {
        self.check_dimension(options)?;
        if !(1..=MAX_REPEATS).contains(&options.repeats) {
            return Err(Error::input(format!(
                "`repeats` must be from 1 to {MAX_REPEATS}, not {}",
                options.repeats
            )));
        }
        // Every repeat's draws are held until they are pooled.
        let most = MAX_VALUES / (self.parameters().dimension() + 1) / options.repeats;
        if !(1..=most).contains(&options.n) {
            return Err(Error::input(format!(
                "the number of draws must be from 1 to {most} for this model, not {}",
                options.n
            )));
        }
        if options.max_seconds.is_some_and(|seconds| seconds.is_nan() || seconds <= 0.0) {
            return Err(Error::input("`max_seconds` must be above zero"));
        }
        if options.max_evaluations == Some(0) {
            return Err(Error::input("`max_evaluations` must be above zero"));
        }
        start::check(options, self.parameters())
    }

    /// Whether it may go to the CPU in f64.
    fn is_free(&self) -> bool {
        self.compute.precision == Precision::Auto && self.compute.backend != Backend::Gpu
    }

    /// What a run on the CPU would integrate out.
    fn collapsed(&self, options: &Options) -> Option<&Collapsed> {
        let may_be_double = self.is_free() || self.single.is_none();
        (may_be_double && options.method == Method::Guided).then(|| self.double.collapsed())?
    }

    /// Rounding can make a matrix look singular, and no check at the draws sees the hole it leaves.
    fn needs_double(&self) -> bool {
        self.is_free()
            && matches!(&self.double.target().source, Source::Model(m) if m.factors_a_matrix())
    }

    /// The engine that a run starts on, and anything to be said of that choice.
    fn engine_for(&self, options: &Options) -> (&Engine, Vec<String>) {
        let Some(single) = &self.single else { return (&self.double, Vec::new()) };
        if self.needs_double() {
            return (&self.double, Vec::new());
        }
        // Integrating out gains more than f32 would, though less than a GPU on much data.
        let cpu = if self.collapsed(options).is_some() { &self.double } else { single };
        #[cfg(feature = "gpu")]
        if self.compute.backend == Backend::Auto && self.parameters().dimension() <= MAX_DIMENSION {
            let (gpu, note) = self.hardware.choose(&self.double, options);
            return (gpu.unwrap_or(cpu), Vec::from_iter(note));
        }
        (cpu, Vec::new())
    }

    /// Runs on the first engine, again on the second if a GPU that was not asked for fails, and
    /// again on the third if f32 will not do. Each comes with the evaluator that stands for it.
    fn conduct<'a>(
        &self,
        run: &mut Run<'a>,
        [(mut engine, _), spare, precise]: [(&Engine, &'a dyn Evaluator); 3],
        mut notes: Vec<String>,
    ) -> Result<Samples> {
        #[cfg(feature = "gpu")]
        let traffic = engine.gpu().map(Gpu::traffic);
        let is_free = self.compute.backend != Backend::Gpu;
        let can_raise_precision = is_free
            && engine.precision() == Precision::F32
            && self.compute.precision == Precision::Auto;
        run.can_raise_precision = can_raise_precision;

        let mut outcome = attempt(run);
        if let (Backend::Gpu, Err(Error::Device(cause))) = (engine.backend(), &outcome) {
            if !is_free {
                return Err(Error::Device(format!("{cause}; try the CPU back end")));
            }
            notes.push(format!("{cause}, so the run started again on the CPU"));
            run.record("device", cause.as_str(), "start again on the CPU");
            run.restart(spare.1);
            (engine, run.can_raise_precision) = (spare.0, can_raise_precision);
            outcome = attempt(run);
        }
        if let Some(reason) = reason_to_raise_precision(run, &outcome) {
            notes.push(format!("{reason}, so the run moved to f64 on the CPU"));
            run.record("precision", reason, "start again in f64");
            run.restart(precise.1);
            (engine, outcome) = (precise.0, attempt(run));
        }
        run.ledger().notes.splice(0..0, notes);
        #[cfg_attr(not(feature = "gpu"), expect(unused_mut))]
        let mut samples = self.report(run, engine, outcome?)?;
        #[cfg(feature = "gpu")]
        if let (Some(gpu), Some(before)) = (engine.gpu(), traffic) {
            let Report { details, notes, seconds, .. } = &mut samples.report;
            details.insert("gpu".into(), (gpu.traffic() - before).details(*seconds));
            if gpu.is_software() {
                notes.push(format!("{} is a software adapter, not a GPU", gpu.name()));
            }
        }
        Ok(samples)
    }

    fn report(&self, run: &Run, engine: &Engine, outcome: Outcome) -> Result<Samples> {
        let Outcome { points, log_density, .. } = outcome;
        let names = self.parameters().names();
        let n = points.len() / names.len();
        let log_density = match log_density {
            Some(known) if engine.precision() == Precision::F64 || run.halt().is_some() => known,
            Some(known) if is_dear_to_repeat(engine, n) && run.ledger().rounding.is_none() => {
                run.note("the draws' log densities are the GPU's, checked against f64 at some");
                known
            }
            rough => precise_log_density(run, &points)?.or(rough).unwrap_or(vec![f64::NAN; n]),
        };
        let source = &self.double.target().source;
        warnings::add(
            run,
            &points,
            matches!(source, Source::Model(model) if model.solves_an_ode()),
        );
        if let Source::Model(model) = source {
            model.notes().iter().for_each(|note| run.note(note.clone()));
        }
        if self.needs_double() {
            run.note("the formula factors a matrix, so it ran in f64 on the CPU".to_owned());
        }
        record_finish(run, n);
        let ledger = std::mem::take(&mut *run.ledger());
        let mut details = outcome.details;
        details.insert("stages".into(), serde_json::json!(ledger.stages));
        let report = Report {
            method: run.options.method.name(),
            backend: engine.backend(),
            device: engine.device_name(),
            precision: engine.precision(),
            seed: run.seed,
            n,
            evaluations: run.evaluations(),
            seconds: run.seconds(),
            log_z: outcome.log_z,
            log_z_error: outcome.log_z_error,
            effective_sample_size: outcome.effective_sample_size,
            modes: outcome.modes,
            warnings: ledger.warnings,
            notes: ledger.notes,
            details,
        };
        let annotations = Default::default();
        let samples = Samples { names, values: points, log_density, report, annotations };
        columns::complete(self.double.target(), samples)
    }
}

fn check_threads(compute: &Compute) -> Result<()> {
    if compute.threads.is_some_and(|threads| !(1..=MAX_THREADS).contains(&threads)) {
        return Err(Error::input(format!("`threads` must be from 1 to {MAX_THREADS}")));
    }
    Ok(())
}

/// Runs the method, then compares f32 with f64 at its draws.
fn attempt(run: &Run) -> Result<Outcome> {
    let outcome = match run.options.method {
        Method::Guided => crate::methods::guided::sample(run),
        Method::Paper => crate::methods::diffusion::sample(run),
        _ => crate::methods::baselines::sample(run),
    }?;
    let space = run.ledger().space;
    if let (Some(space), None) = (space.map(Space::uncollapsed), run.halt()) {
        let density = Density::new(run, space)?;
        let rows = outcome.points.chunks(density.dimension());
        let stride = rows.len().div_ceil(PRECISION_CHECKS).max(1);
        let checked: Vec<f64> = rows.step_by(stride).flatten().copied().collect();
        match density.check_precision(&density.to_own(&checked)) {
            Err(Error::Stopped(_)) => {}
            checked => checked?,
        }
    }
    Ok(outcome)
}

/// The last stage, which is the only one of a method that records none.
fn record_finish(run: &Run, draws: usize) {
    let codes = Vec::from_iter(run.ledger().warnings.iter().map(|warning| warning.code));
    let decided = match codes.is_empty() {
        true => "return them".to_owned(),
        false => format!("return them, and warn of {}", codes.join(", ")),
    };
    run.record("finish", format!("{} draws", grouped(draws as u64)), decided);
}

/// Whether the host would take longer over `n` log densities than a GPU over much of the run.
fn is_dear_to_repeat(engine: &Engine, n: usize) -> bool {
    let is_cheap = engine.cost().operations() * (n as f64) < MOST_REPEATED_OPERATIONS;
    engine.backend() == Backend::Gpu && !is_cheap
}

/// In f64, at the draws; `None` if the run is interrupted and this would keep the user waiting.
fn precise_log_density(run: &Run, points: &[f64]) -> Result<Option<Vec<f64>>> {
    let evaluator = run.evaluator;
    if !evaluator.is_compiled() {
        run.count((points.len() / evaluator.parameters().dimension()) as u64);
    }
    let precise = evaluator.precise_kernels(Space::User)?;
    let kernels = precise.map_or_else(|| evaluator.kernels(Space::User), Ok)?;
    let started = run.seconds();
    let halt = || run.interruption().filter(|_| run.seconds() > started + PATIENCE_SECONDS);
    let mut call = Call { settings: &[], halt: &halt, anomalies: Anomalies::default() };
    match (kernels.evaluate(&mut call, points), run.interruption()) {
        (Err(_), Some(stop)) => {
            run.cut_short(stop);
            Ok(None)
        }
        (values, _) => values.map(Some),
    }
}

fn reason_to_raise_precision(run: &Run, outcome: &Result<Outcome>) -> Option<String> {
    if !run.can_raise_precision {
        return None;
    }
    let rounding = run.ledger().rounding;
    match (rounding, outcome) {
        (Some(rounding), Err(Error::Density(_))) => {
            Some(format!("in f32 the log density is off by {rounding:.3}"))
        }
        // What underflows or overflows in f32 can look empty.
        (None, Err(Error::Density(_))) => Some("the density could not be sampled in f32".into()),
        _ => None,
    }
}

/// Small enough to survive a trip through JSON, and to type.
fn fresh_seed() -> Result<u64> {
    let drawn = rand::rngs::SysRng.try_next_u32();
    drawn.map(u64::from).map_err(|cause| Error::input(format!("give a seed: {cause}")))
}

#[cfg(feature = "gpu")]
fn open_gpu() -> Result<Processor> {
    Gpu::open(true).map(Processor::Gpu)
}

#[cfg(not(feature = "gpu"))]
fn open_gpu() -> Result<Processor> {
    Err(Error::Device("this build has no GPU back end; build it with the `gpu` feature".into()))
}
