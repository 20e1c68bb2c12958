//! A run on a thread of its own, which asks Python for the values of its function.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use zodmc::{Batch, CallbackError, Log, Observer, Progress, Sampler, Samples, Stage, Target};

use crate::convert::{from_bytes, raise, to_bytes};
use crate::draws::Draws;
use crate::model::{Model, Parameters, kind};
use crate::settings::Settings;

/// The longest that either side goes without looking for a reason to stop.
pub const POLL: Duration = Duration::from_millis(50);

/// The first of some consecutive rows, and their values.
type Piece = (usize, Vec<f64>);

enum Event {
    Points(Vec<f64>, Sender<Piece>),
    Ended(Box<zodmc::Result<Samples>>),
}

struct Status {
    cancelled: AtomicBool,
    /// Whether the run has no more use for the batch that Python is working on.
    stopping: AtomicBool,
    progress: Mutex<Option<Progress>>,
    log: Log,
    /// What the log has written and Python has yet to print.
    lines: Mutex<Receiver<String>>,
}

impl Status {
    fn new(verbosity: u8) -> Self {
        let (sender, lines) = mpsc::channel();
        Self {
            cancelled: false.into(),
            stopping: false.into(),
            progress: Mutex::default(),
            log: Log::new(verbosity, move |line| drop(sender.send(line.to_owned()))),
            lines: Mutex::new(lines),
        }
    }
}

impl Observer for Status {
    fn progress(&self, progress: &Progress) {
        *lock(&self.progress) = Some(progress.clone());
        self.log.progress(progress);
    }

    fn stage(&self, stage: &Stage) {
        self.log.stage(stage);
    }

    fn cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

#[pyclass(frozen, module = "zodmc._native")]
pub struct Run {
    status: Arc<Status>,
    events: Mutex<Receiver<Event>>,
    /// Where the values of the present batch go.
    reply: Mutex<Option<Sender<Piece>>>,
}

#[pymethods]
impl Run {
    #[staticmethod]
    fn of_model(model: &Model, expensive: bool, settings: Settings) -> PyResult<Self> {
        Self::start(&settings, |_, _| Ok(Target::from(model.0.clone()).expensive(expensive)))
    }

    #[staticmethod]
    fn of_function(
        parameters: &Parameters,
        keyword: &str,
        expensive: Option<bool>,
        settings: Settings,
    ) -> PyResult<Self> {
        Self::start(&settings, |status, events| {
            let function = move |batch: &mut Batch| ask(&status, &events, batch);
            let target = Target::streamed(parameters.0.clone(), kind(keyword), function)?;
            Ok(match expensive {
                Some(expensive) => target.expensive(expensive),
                None => target.frugal(),
            })
        })
    }

    fn poll<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        match py.detach(|| lock(&self.events).recv_timeout(POLL)) {
            Ok(Event::Points(points, reply)) => {
                *lock(&self.reply) = (!self.status.cancelled()).then_some(reply);
                Ok(Some(to_bytes(py, &points).into_any()))
            }
            Ok(Event::Ended(ended)) => {
                Ok(Some(Bound::new(py, Draws(ended.map_err(raise)?))?.into_any()))
            }
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => {
                Err(PyRuntimeError::new_err("the sampler's thread ended without a result"))
            }
        }
    }

    fn supply(&self, first: usize, values: &[u8]) {
        if let Some(reply) = &*lock(&self.reply) {
            // The run may have stopped listening, which `poll` will explain.
            let _ = reply.send((first, from_bytes(values)));
        }
    }

    fn close_batch(&self) {
        *lock(&self.reply) = None;
    }

    fn cancel(&self) {
        self.status.cancelled.store(true, Ordering::Relaxed);
        self.close_batch();
    }

    fn is_stopping(&self) -> bool {
        self.status.stopping.load(Ordering::Relaxed) || self.status.cancelled()
    }

    fn lines(&self) -> Vec<String> {
        lock(&self.status.lines).try_iter().collect()
    }

    fn progress(&self) -> Option<(&'static str, f64, u64, Option<f64>)> {
        let progress = lock(&self.status.progress);
        progress.as_ref().map(|at| (at.stage, at.fraction, at.evaluations, at.log_z))
    }
}

impl Run {
    fn start(
        settings: &Settings,
        target: impl FnOnce(Arc<Status>, Sender<Event>) -> zodmc::Result<Target>,
    ) -> PyResult<Self> {
        let status = Arc::new(Status::new(settings.verbose));
        let (sender, events) = mpsc::channel();
        let target = target(Arc::clone(&status), sender.clone()).map_err(raise)?;
        let compute = settings.compute().map_err(raise)?;
        let options = settings.options().map_err(raise)?;
        let observer = Arc::clone(&status);
        thread::Builder::new().name("zodmc".into()).stack_size(16 << 20).spawn(move || {
            let sampler = Sampler::new(target, &compute);
            let ended = sampler.and_then(|sampler| {
                let mut samples = sampler.sample_with(&options, &*observer)?;
                sampler.annotate(&mut samples);
                Ok(samples)
            });
            let _ = sender.send(Event::Ended(Box::new(ended)));
        })?;
        Ok(Self { status, events: Mutex::new(events), reply: Mutex::default() })
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.cancel();
    }
}

/// Takes values until Python has given them all or closes the batch. Even a run that must stop
/// waits for that, so that a checkpoint gets the evaluation that was under way.
fn ask(status: &Status, events: &Sender<Event>, batch: &mut Batch) -> Result<(), CallbackError> {
    const CLOSED: &str = "Python closed the batch";
    let (reply, pieces) = mpsc::channel();
    status.stopping.store(false, Ordering::Relaxed);
    events.send(Event::Points(batch.points().to_vec(), reply)).map_err(|_| CLOSED)?;
    while batch.remaining() > 0 {
        match pieces.recv_timeout(POLL) {
            Ok((first, values)) => batch.finish(first, &values),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err(CLOSED.into()),
        }
        if batch.is_cancelled() {
            status.stopping.store(true, Ordering::Relaxed);
        }
    }
    Ok(())
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
