//! An open device: how to size work for it, and how to wait on it without ever panicking.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::adapter::{self, AdapterKind, AdapterSummary};
use super::shader::Pipelines;
use super::traffic::Traffic;
use crate::api::error::{Error, Result, Stop};

/// Asked between dispatches, and while waiting, whether to give up.
pub(super) type Halt<'a> = &'a (dyn Fn() -> Option<Stop> + Sync);

/// A device, its queue, and the pipelines compiled for it. Clones share them.
///
/// ```no_run
/// let gpu = zodmc::gpu::Gpu::open(false)?;
/// println!("sampling on {}", gpu.name());
/// # Ok::<(), zodmc::Error>(())
/// ```
#[derive(Clone)]
pub struct Gpu {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) profile: Profile,
    pub(super) pipelines: Arc<Pipelines>,
    adapter: AdapterSummary,
    traffic: Arc<Mutex<Traffic>>,
}

/// The sizes that suit a device. None depends on a clock, so a seed fixes the draws.
#[derive(Clone, Copy, Debug)]
pub(super) struct Profile {
    /// Invocations in a workgroup; a power of two.
    pub workgroup: u32,
    pub subgroups: bool,
    /// The arithmetic that takes a slow device of this kind some tens of milliseconds.
    pub dispatch_operations: u64,
    /// What a dispatch may grow to, rather than be too narrow to fill a GPU.
    pub filling_operations: u64,
    pub max_groups: u32,
    /// The size that a batch's state aims for: room for a wide walk under some hundreds of components.
    pub batch_words: usize,
    /// The size that no buffer may pass.
    pub max_words: usize,
}

impl Profile {
    fn of(device: &wgpu::Device, kind: AdapterKind) -> Self {
        let limits = device.limits();
        let (workgroup, dispatch_operations) = match kind {
            AdapterKind::Software => (16, 1 << 28),
            AdapterKind::Discrete => (64, 1 << 34),
            _ => (64, 1 << 32),
        };
        let widest =
            limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x);
        let max_bytes = limits.max_buffer_size.min(limits.max_storage_buffer_binding_size);
        let max_words = (max_bytes.min(u32::MAX.into()) / 4) as usize;
        Self {
            workgroup: 1 << widest.clamp(1, workgroup).ilog2(),
            subgroups: device.features().contains(wgpu::Features::SUBGROUP),
            dispatch_operations,
            filling_operations: 1 << 32,
            max_groups: limits.max_compute_workgroups_per_dimension.max(1),
            batch_words: (max_words / 2).min(1 << 24),
            max_words,
        }
    }
}

impl Gpu {
    /// Opens the best adapter: a discrete GPU before an integrated one, and a software adapter
    /// last and only if `allow_software`. See [`adapters`](super::adapters) for how to pick another.
    ///
    /// # Errors
    /// [`Error::Device`] when there is none, saying what to install.
    pub fn open(allow_software: bool) -> Result<Self> {
        let (device, queue) = adapter::open_best(adapter::wanted()?, allow_software)?;
        Ok(Self::from_device(device, queue))
    }

    /// The best adapter that is not a software one, if the machine has any.
    pub(crate) fn open_hardware() -> Result<Option<Self>> {
        let adapters = adapter::wanted()?;
        if adapters.iter().all(|(summary, _)| summary.software) {
            return Ok(None);
        }
        let (device, queue) = adapter::open_best(adapters, false)?;
        Ok(Some(Self::from_device(device, queue)))
    }

    /// The same device, as it would be driven if its driver gave this kind.
    #[cfg(test)]
    pub(crate) fn posing_as(self, kind: AdapterKind) -> Self {
        let software = kind == AdapterKind::Software;
        let adapter = AdapterSummary { kind, software, ..self.adapter };
        Self { profile: Profile::of(&self.device, kind), adapter, ..self }
    }

    #[cfg(test)]
    pub(crate) fn destroy(&self) {
        self.device.destroy();
    }

    /// Runs on the caller's own device, within its limits, and leaves its error handlers alone.
    ///
    /// No feature is needed; [`wgpu::Features::SUBGROUP`] is used if the device has it.
    pub fn from_device(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let adapter = AdapterSummary::of(device.adapter_info());
        let profile = Profile::of(&device, adapter.kind);
        Self { device, queue, profile, pipelines: Arc::default(), adapter, traffic: Arc::default() }
    }

    /// A clone that counts its own traffic.
    pub(crate) fn counted_apart(&self) -> Self {
        Self { traffic: Arc::default(), ..self.clone() }
    }

    /// The adapter's name.
    pub fn name(&self) -> &str {
        &self.adapter.name
    }

    pub(crate) fn kind(&self) -> AdapterKind {
        self.adapter.kind
    }

    /// Whether the adapter imitates a GPU on the CPU.
    pub fn is_software(&self) -> bool {
        self.adapter.software
    }

    /// The totals so far, over all clones but those counted apart.
    pub(crate) fn traffic(&self) -> Traffic {
        *self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn count(&self, change: impl FnOnce(&mut Traffic)) {
        change(&mut self.traffic.lock().unwrap_or_else(PoisonError::into_inner));
    }

    /// An error that names this device, followed by `what` it did.
    pub(super) fn failure(&self, what: impl fmt::Display) -> Error {
        Error::Device(format!("the GPU ({}) {what}", self.name()))
    }

    pub(super) fn lost(&self) -> Error {
        self.failure("was lost: its driver was reset, or the device was removed or destroyed")
    }

    /// Runs `work`, returning the errors that `wgpu` would otherwise panic with.
    pub(super) fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
        let mut scopes =
            [Validation, Internal, OutOfMemory].map(|filter| self.device.push_error_scope(filter));
        // Scopes end innermost first, also when they are dropped by a panic.
        scopes.reverse();
        let result = work();
        let errors = scopes.map(|scope| pollster::block_on(scope.pop()));
        match errors.into_iter().flatten().next() {
            None => result,
            Some(wgpu::Error::OutOfMemory { .. }) => Err(self.failure("ran out of memory")),
            // Whatever was made on a lost device is invalid, which is a symptom and not the cause.
            Some(_) if self.is_lost() => Err(self.lost()),
            Some(error) => {
                let cause = error.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
                Err(self.failure(format_args!("refused the work ({cause})")))
            }
        }
    }

    fn is_lost(&self) -> bool {
        self.device.as_core().is_some_and(|core| !core.is_valid())
    }

    /// Waits until the queue is empty and `done` holds, asking `halt` every few milliseconds.
    pub(super) fn wait(&self, halt: Halt, mut done: impl FnMut() -> bool) -> Result<()> {
        let start = Instant::now();
        let outcome = loop {
            if let Some(stop) = halt() {
                break Err(Error::Stopped(stop));
            }
            match self.poll(Duration::from_millis(5)) {
                Ok(true) if done() => break Ok(()),
                Ok(_) if !self.is_lost() => {}
                Ok(_) => break Err(self.lost()),
                Err(error) => break Err(error),
            }
        };
        self.count(|traffic| traffic.waiting_seconds += start.elapsed().as_secs_f64());
        outcome
    }

    /// Whether the work submitted so far ended within `timeout`.
    fn poll(&self, timeout: Duration) -> Result<bool> {
        use wgpu::wgc::device::WaitIdleError;
        // `wgpu::Device::poll` panics when the driver reports a loss; the layer below returns it.
        let core = self.device.as_core().ok_or_else(|| self.failure("is not a native device"))?;
        let wait = wgpu::wgt::PollType::Wait { submission_index: None, timeout: Some(timeout) };
        match core.poll(wait) {
            Ok(_) => Ok(true),
            Err(WaitIdleError::Timeout) => Ok(false),
            Err(_) if self.is_lost() => Err(self.lost()),
            Err(cause) => Err(self.failure(format_args!("failed ({cause})"))),
        }
    }

    pub(super) fn buffer(&self, words: usize, usage: wgpu::BufferUsages) -> Result<wgpu::Buffer> {
        if words > self.profile.max_words {
            let [needed, allowed] =
                [words, self.profile.max_words].map(|words| words as f64 * 4e-6);
            return Err(self.failure(format_args!(
                "allows buffers of {allowed:.1} MB, and this model needs one of {needed:.1} MB"
            )));
        }
        Ok(self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            // A binding may not be empty, whatever type a shader reads it as.
            size: 4 * words.max(4) as u64,
            usage,
            mapped_at_creation: false,
        }))
    }

    /// A buffer that kernels work in. It starts as zeros.
    pub(super) fn state(&self, words: usize) -> Result<wgpu::Buffer> {
        use wgpu::BufferUsages as Usage;
        self.buffer(words, Usage::STORAGE | Usage::COPY_DST | Usage::COPY_SRC)
    }

    /// Writes `words` at word `start`, after the work submitted so far and before any later.
    pub(super) fn write(&self, buffer: &wgpu::Buffer, start: u32, words: &[u32]) {
        self.queue.write_buffer(buffer, 4 * u64::from(start), bytemuck::cast_slice(words));
        self.count(|traffic| traffic.bytes_up += 4 * words.len() as u64);
    }

    /// A buffer that kernels only read.
    pub(super) fn constants(&self, words: &[u32]) -> Result<wgpu::Buffer> {
        let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_DST;
        self.guarded(|| {
            let buffer = self.buffer(words.len(), usage)?;
            self.write(&buffer, 0, words);
            Ok(buffer)
        })
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gpu").field("adapter", &self.adapter).finish_non_exhaustive()
    }
}
