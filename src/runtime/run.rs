//! One run of a method: its options, random streams, budget, and what it has to say.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use rand::SeedableRng;
use rand_pcg::Pcg64;

use crate::api::error::{Error, InputError, Result, Stop};
use crate::api::options::Options;
use crate::api::report::{Mode, Stage, Warning};
use crate::backend::kernels::Kernels;
use crate::backend::target::Cost;
use crate::model::{Collapsed, Parameters, Space};

/// Hooks into a run. They may be called from any thread, and often, so keep them quick.
pub trait Observer: Sync {
    /// Told how far the run has come.
    fn progress(&self, _progress: &Progress) {}

    /// Told of each stage as it ends.
    fn stage(&self, _stage: &Stage) {}

    /// Return true to stop. The run returns the draws that it has, with an `interrupted` warning.
    fn cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// A word for what the method is doing.
    pub stage: &'static str,
    /// The part of this stage that is done, from 0 to 1.
    pub fraction: f64,
    /// Queries of the density so far.
    pub evaluations: u64,
    /// The latest estimate of log Z, once there is one.
    pub log_z: Option<f64>,
}

/// A target on a back end, as a run sees it.
pub trait Evaluator: Sync {
    fn parameters(&self) -> &Parameters;

    fn kernels(&self, space: Space) -> Result<&dyn Kernels>;

    /// The same density in f64, when `kernels` works in f32.
    fn precise_kernels(&self, space: Space) -> Result<Option<&dyn Kernels>>;

    fn cost(&self) -> Cost;

    /// Whether milliseconds are well spent to save an evaluation.
    fn repays_a_surrogate(&self) -> bool {
        false
    }

    /// The operations of one gradient, if there is one and it fits in memory.
    fn gradient_cost(&self, _space: Space) -> Option<f64> {
        None
    }

    /// What it has in [`Space::Collapsed`], if that space is open to it.
    fn collapsed(&self) -> Option<&Collapsed> {
        None
    }

    /// Whether the target is a formula, and so has a gradient.
    fn is_compiled(&self) -> bool;

    /// See [`Run::remember`].
    fn remember(&self, _run: &Run, work: &mut dyn FnMut() -> Result<Arrays>) -> Result<Arrays> {
        work()
    }
}

/// The result of a stretch of work, in the form that a checkpoint stores.
pub type Arrays = Vec<Vec<f64>>;

/// What a method returns.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// Equally weighted draws in the user's units, one row each.
    pub points: Vec<f64>,
    /// At each draw, with no Jacobian. Where it is missing the sampler evaluates it.
    pub log_density: Option<Vec<f64>>,
    pub log_z: Option<f64>,
    pub log_z_error: Option<f64>,
    pub effective_sample_size: Option<f64>,
    pub modes: Vec<Mode>,
    pub details: serde_json::Map<String, serde_json::Value>,
}

/// Everything that a run has noticed so far.
#[derive(Debug, Default)]
pub struct Ledger {
    pub warnings: Vec<Warning>,
    pub notes: Vec<String>,
    pub stages: Vec<Stage>,
    /// The latest estimate, for reports of progress.
    pub log_z: Option<f64>,
    /// The limit that cut the run short.
    pub stop: Option<Stop>,
    pub nan_count: u64,
    /// Some of the points that gave NaN, in the user's units.
    pub nan_points: Vec<Vec<f64>>,
    /// The coordinates that the method last worked in.
    pub space: Option<Space>,
    /// The mean error of the log density in f32, once it is found to matter.
    pub rounding: Option<f64>,
}

pub struct Run<'a> {
    pub options: &'a Options,
    pub evaluator: &'a dyn Evaluator,
    pub seed: u64,
    /// Whether to give up as soon as f32 proves too coarse, because an f64 run will follow.
    pub can_raise_precision: bool,
    observer: &'a dyn Observer,
    started: Instant,
    evaluations: AtomicU64,
    ledger: Mutex<Ledger>,
}

impl<'a> Run<'a> {
    pub fn new(
        options: &'a Options,
        seed: u64,
        evaluator: &'a dyn Evaluator,
        observer: &'a dyn Observer,
    ) -> Self {
        Self {
            options,
            evaluator,
            seed,
            can_raise_precision: false,
            observer,
            started: Instant::now(),
            evaluations: AtomicU64::new(0),
            ledger: Mutex::default(),
        }
    }

    /// Starts afresh on another evaluator, charged with what was spent so far.
    pub fn restart(&mut self, evaluator: &'a dyn Evaluator) {
        self.forget();
        (self.evaluator, self.can_raise_precision) = (evaluator, false);
    }

    /// Drops what an attempt that failed had noticed, apart from its stages.
    pub fn forget(&self) {
        let mut ledger = self.ledger();
        *ledger = Ledger { stages: std::mem::take(&mut ledger.stages), ..Ledger::default() };
    }

    /// The generator numbered `stream` of this run's seed.
    pub fn generator(&self, stream: u64) -> Pcg64 {
        Pcg64::seed_from_u64(self.seed ^ stream.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29))
    }

    /// Refuses any setting of [`crate::Tuning`] that the method does not use.
    pub fn accept_tuning(&self, used: &[&str]) -> Result<()> {
        let Some(unused) = self.options.tuning.given().find(|name| !used.contains(name)) else {
            return Ok(());
        };
        let method = self.options.method;
        let hint = match used {
            [] => {
                format!("`{method}` needs no tuning; remove the option, or choose another method")
            }
            _ => format!("`{method}` takes {}", used.join(", ")),
        };
        let message = format!("the method `{method}` does not use the option `{unused}`");
        Err(InputError::new(message).hint(hint).into())
    }

    /// Does `work`, unless a checkpoint has its result. It is for long stretches of queries whose
    /// own results are too bulky to store. `work` may depend on the options and on earlier queries
    /// alone, may not warn or note, and must return all that it changes and later code reads.
    pub fn remember(&self, mut work: impl FnMut() -> Result<Arrays>) -> Result<Arrays> {
        self.evaluator.remember(self, &mut work)
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives a reason to doubt the answer: what happened, and what to change.
    pub fn warn(&self, code: &'static str, message: impl Into<String>) {
        self.ledger().warnings.push(Warning { code, message: message.into() });
    }

    /// Records a choice that casts no doubt on the answer.
    pub fn note(&self, message: impl Into<String>) {
        self.ledger().notes.push(message.into());
    }

    /// Ends a stage, which began where the last one ended.
    pub fn record(&self, stage: &'static str, saw: impl Into<String>, decided: impl Into<String>) {
        let mut ledger = self.ledger();
        let before = |part: fn(&Stage) -> f64| ledger.stages.iter().map(part).sum::<f64>();
        let record = Stage {
            stage,
            saw: saw.into(),
            decided: decided.into(),
            evaluations: self.evaluations() - before(|stage| stage.evaluations as f64) as u64,
            seconds: self.seconds() - before(|stage| stage.seconds),
        };
        ledger.stages.push(record.clone());
        drop(ledger);
        self.observer.stage(&record);
    }

    pub fn progress(&self, stage: &'static str, fraction: f64) {
        let fraction = fraction.clamp(0.0, 1.0);
        let (evaluations, log_z) = (self.evaluations(), self.ledger().log_z);
        self.observer.progress(&Progress { stage, fraction, evaluations, log_z });
    }

    /// Gives the log Z that reports of progress carry from now on.
    pub fn estimate(&self, log_z: f64) {
        self.ledger().log_z = Some(log_z).filter(|log_z| log_z.is_finite());
    }

    pub fn evaluations(&self) -> u64 {
        self.evaluations.load(Ordering::Relaxed)
    }

    /// What is left under the limit; `u64::MAX` with none.
    pub fn remaining_evaluations(&self) -> u64 {
        let limit = self.options.max_evaluations;
        limit.map_or(u64::MAX, |limit| limit.saturating_sub(self.evaluations()))
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// The limit of which more than `share` is used, if there is one.
    pub fn pressure(&self, share: f64) -> Option<Stop> {
        let Options { max_evaluations, max_seconds, .. } = self.options;
        if max_evaluations.is_some_and(|limit| self.evaluations() as f64 > share * limit as f64) {
            return Some(Stop::Evaluations);
        }
        max_seconds.is_some_and(|limit| self.seconds() > share * limit).then_some(Stop::Seconds)
    }

    /// Records that a limit cost the answer some of its quality, which the report will warn of.
    pub fn cut_short(&self, stop: Stop) {
        let mut ledger = self.ledger();
        if ledger.stop.is_none() || stop == Stop::Interrupted {
            ledger.stop = Some(stop);
        }
    }

    /// Why work must stop now, if it must.
    pub fn halt(&self) -> Option<Stop> {
        let late = || self.options.max_seconds.is_some_and(|limit| self.seconds() > limit);
        self.interruption().or_else(|| late().then_some(Stop::Seconds))
    }

    /// The one reason to stop even the checks that no limit applies to.
    pub fn interruption(&self) -> Option<Stop> {
        self.observer.cancelled().then_some(Stop::Interrupted)
    }

    /// Fails if work must stop now; for long stretches that query nothing.
    pub fn proceed(&self) -> Result<()> {
        self.halt().map_or(Ok(()), |stop| Err(self.stopped(stop)))
    }

    /// Takes `count` evaluations from the budget, or none if they do not all fit.
    pub fn charge(&self, count: u64) -> Result<()> {
        self.proceed()?;
        if count > self.remaining_evaluations() {
            return Err(self.stopped(Stop::Evaluations));
        }
        self.count(count);
        Ok(())
    }

    /// Counts evaluations whatever the budget.
    pub fn count(&self, count: u64) {
        self.evaluations.fetch_add(count, Ordering::Relaxed);
    }

    pub fn stopped(&self, stop: Stop) -> Error {
        self.cut_short(stop);
        Error::Stopped(stop)
    }
}
