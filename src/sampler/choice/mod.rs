//! Whether `Backend::Auto` takes a GPU.

#[cfg(test)]
mod tests;

use std::sync::{Arc, OnceLock};

use super::speeds::{Speeds, USUAL_CPU, USUAL_OVERHEAD};
use super::workload;
use crate::api::error::Result;
use crate::api::options::Options;
use crate::backend::gpu::Gpu;
use crate::runtime::engine::{Engine, Processor};

/// `None` if the machine has no hardware GPU.
type Opened = Result<Option<(Gpu, Speeds)>>;

/// The machine's GPU, looked for when a run is first long enough to need one.
#[derive(Default)]
pub struct Hardware {
    device: Arc<OnceLock<Opened>>,
    engine: OnceLock<Engine>,
}

impl Hardware {
    /// For another sampler, so that the device is opened once.
    pub fn share(&self) -> Self {
        Self { device: Arc::clone(&self.device), engine: OnceLock::new() }
    }

    /// The GPU's engine if it should be the quicker, or else any note on why a GPU goes unused.
    pub fn choose(
        &self,
        double: &Arc<Engine>,
        options: &Options,
    ) -> (Option<&Engine>, Option<String>) {
        let evaluations = workload::evaluations(double, options);
        let is_long = |work: &f64| work / USUAL_CPU > USUAL_OVERHEAD;
        let Some(each) = workload::on_gpu(double).filter(|each| is_long(&(each * evaluations)))
        else {
            return (None, None);
        };
        let on_cpu = workload::on_cpu(double)
            .map(|each| each * workload::evaluations_on_cpu(double, options));
        let Some(on_cpu) = on_cpu.filter(is_long) else { return (None, None) };
        let on_gpu = || each * workload::evaluations_on_gpu(double, options);
        match self.device.get_or_init(|| Ok(Gpu::open_hardware()?.map(with_speeds))) {
            Ok(None) => (None, None),
            Err(cause) => (None, Some(format!("the run is on the CPU, since {cause}"))),
            Ok(Some((gpu, speeds)))
                if speeds.overhead + on_gpu() / speeds.gpu < on_cpu / speeds.cpu =>
            {
                let build = || double.single(Processor::Gpu(gpu.counted_apart()));
                (Some(self.engine.get_or_init(build)), None)
            }
            Ok(Some((gpu, _))) => {
                let name = gpu.name();
                (None, Some(format!("the run is on the CPU, which should be quicker than {name}")))
            }
        }
    }
}

fn with_speeds(gpu: Gpu) -> (Gpu, Speeds) {
    let measured = Speeds::file().and_then(|file| Speeds::stored(&file).remove(gpu.name()));
    let speeds = measured.unwrap_or(Speeds::usual(gpu.kind()));
    (gpu, speeds)
}
