//! Following a run, and cancelling it from another thread.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use zodmc::{Compute, Error, Model, Observer, Options, Progress, Sampler};

#[derive(Default)]
struct Console {
    stage: Mutex<&'static str>,
    stop: AtomicBool,
}

impl Observer for Console {
    fn progress(&self, progress: &Progress) {
        if std::mem::replace(&mut *self.stage.lock().unwrap(), progress.stage) != progress.stage {
            println!("{}, after {} evaluations", progress.stage, progress.evaluations);
        }
    }

    fn cancelled(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

fn main() -> Result<()> {
    let sampler = Sampler::new(Model::builtin("random7")?, &Compute::default())?;
    let mut options = Options::default();
    options.n = 2_000_000;

    let console = Console::default();
    let result = std::thread::scope(|scope| {
        scope.spawn(|| {
            std::thread::sleep(Duration::from_millis(300));
            console.stop.store(true, Ordering::Relaxed);
        });
        sampler.sample_with(&options, &console)
    });
    match result {
        Ok(samples) => println!("{} draws; {:#?}", samples.report.n, samples.report.warnings),
        Err(stopped @ Error::Stopped(_)) => println!("{stopped}"),
        Err(error) => return Err(error.into()),
    }
    Ok(())
}
