//! A target on one back end at one precision, compiled when first needed and then kept.

use std::sync::{Arc, OnceLock};

use crate::api::error::Result;
use crate::api::options::{Backend, Precision};
use crate::backend::closure::FunctionDensity;
use crate::backend::cpu::CpuKernels;
#[cfg(feature = "gpu")]
use crate::backend::gpu::{Gpu, GpuKernels};
use crate::backend::kernels::Kernels;
use crate::backend::target::{Cost, Source, Target, Thrift};
use crate::formula::gradient::slopes_only;
use crate::model::{Collapsed, Parameters, Space};
use crate::runtime::run::Evaluator;

#[derive(Clone)]
pub enum Processor {
    CpuSingle,
    CpuDouble,
    #[cfg(feature = "gpu")]
    Gpu(Gpu),
}

pub struct Engine {
    processor: Processor,
    target: Target,
    cost: Cost,
    /// The f64 engine, if this one is not it.
    precise: Option<Arc<Engine>>,
    /// For each space.
    kernels: [OnceLock<Box<dyn Kernels>>; Space::COUNT],
}

impl Engine {
    /// The f64 engine, which every target has.
    pub fn double(target: Target) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            processor: Processor::CpuDouble,
            cost: target.cost()?,
            target,
            precise: None,
            kernels: Default::default(),
        }))
    }

    /// An f32 engine for the same model.
    pub fn single(self: &Arc<Self>, processor: Processor) -> Self {
        Self {
            processor,
            target: self.target.clone(),
            cost: self.cost,
            precise: Some(Arc::clone(self)),
            kernels: Default::default(),
        }
    }

    pub fn target(&self) -> &Target {
        &self.target
    }

    pub fn backend(&self) -> Backend {
        match self.processor {
            Processor::CpuSingle | Processor::CpuDouble => Backend::Cpu,
            #[cfg(feature = "gpu")]
            Processor::Gpu(_) => Backend::Gpu,
        }
    }

    #[cfg(feature = "gpu")]
    pub fn gpu(&self) -> Option<&Gpu> {
        match &self.processor {
            Processor::Gpu(gpu) => Some(gpu),
            _ => None,
        }
    }

    pub fn device_name(&self) -> String {
        #[cfg(feature = "gpu")]
        if let Some(gpu) = self.gpu() {
            return gpu.name().to_owned();
        }
        format!("{} × {}", crate::numeric::simd::level(), rayon::current_num_threads())
    }

    pub fn precision(&self) -> Precision {
        if self.precise.is_some() { Precision::F32 } else { Precision::F64 }
    }

    fn compile(&self, space: Space) -> Result<Box<dyn Kernels>> {
        let model = match &self.target.source {
            Source::Model(model) => model.clone(),
            Source::Function(function) => {
                let expensive = self.cost == Cost::Expensive;
                let density = FunctionDensity { function: function.clone(), space, expensive };
                return Ok(Box::new(CpuKernels::<f64>::host(Arc::new(density))));
            }
        };
        let program = model.program(space, false)?;
        let gradient = Box::new(move || model.program(space, true));
        Ok(match &self.processor {
            Processor::CpuSingle => Box::new(CpuKernels::<f32>::compiled(&program, gradient)),
            Processor::CpuDouble => Box::new(CpuKernels::<f64>::compiled(&program, gradient)),
            #[cfg(feature = "gpu")]
            Processor::Gpu(gpu) => Box::new(GpuKernels::new(gpu, &program, gradient)?),
        })
    }
}

impl Evaluator for Engine {
    fn parameters(&self) -> &Parameters {
        self.target.parameters()
    }

    fn kernels(&self, space: Space) -> Result<&dyn Kernels> {
        let slot = &self.kernels[space as usize];
        if let Some(kernels) = slot.get() {
            return Ok(kernels.as_ref());
        }
        let kernels = self.compile(space)?;
        Ok(slot.get_or_init(|| kernels).as_ref())
    }

    fn precise_kernels(&self, space: Space) -> Result<Option<&dyn Kernels>> {
        self.precise.as_ref().map(|engine| engine.kernels(space)).transpose()
    }

    fn gradient_cost(&self, space: Space) -> Option<f64> {
        let Source::Model(model) = &self.target.source else { return None };
        let cost = slopes_only(model.program(space, true).ok()?).cost();
        self.kernels(space).ok()?.can_differentiate().then_some(cost)
    }

    /// Its normal equations need f64, and make each evaluation dearer still.
    fn collapsed(&self) -> Option<&Collapsed> {
        match (&self.target.source, &self.processor) {
            (Source::Model(model), Processor::CpuDouble) if self.cost != Cost::Expensive => {
                model.collapsed()
            }
            _ => None,
        }
    }

    fn repays_a_surrogate(&self) -> bool {
        self.target.thrift == Thrift::Utmost
    }

    fn is_compiled(&self) -> bool {
        matches!(self.target.source, Source::Model(_))
    }

    fn cost(&self) -> Cost {
        self.cost
    }
}
