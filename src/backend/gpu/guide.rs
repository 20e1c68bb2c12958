//! A guide on the device, and the dispatches that its kernels share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::batch::{Batch, Job};
use super::device::Halt;
use super::evaluate::{Evaluation, Evaluator};
use super::fit::{BLOCK_SUMS, FitArgs};
use super::flight::FlightArgs;
use super::layout::{Arena, Table, shared_struct};
use super::moves::{self, MoveArgs, Proposal, Reversible};
use super::packer::{MixtureArgs, NEGATED, Packer, Part, TURNED};
use super::shader::{self, Kernel, wgsl};
use super::walk::{STRANDS, Stage, TRAIL, WalkArgs};
use crate::api::error::Result;
use crate::backend::walk::{MOST_DISTANCE, SCALE_RANGE, STRIDE_RANGE, runaway_energy};
use crate::numeric::triangle::row_start;
use crate::proposal::Guide;
use crate::proposal::cloud::NO_PART;
use crate::proposal::transformation::{LOGIT_REACH, LOGIT_TERMS, MAX_LOG_SCALE};

/// The longest vector, in quads, that an invocation keeps to itself.
const MAX_HELD_QUADS: usize = 16;

shared_struct! {
    /// Points, and all that is known of them.
    pub struct Cohort {
        pub points: Table,
        /// The same table as the points, if there is no transformation.
        pub positions: Table,
        pub log_jacobian: Table,
        pub log_density: Table,
        pub log_mixture: Table,
        /// Each component's term of `log_mixture`.
        pub terms: Table,
    }
}

shared_struct! {
    /// The arguments of every kernel that reads a guide. Only a walk uses those from `current` on.
    pub struct GuideArgs {
        pub mixture: MixtureArgs,
        /// What a kernel of the transformation or the domain is to take.
        pub part: Part,
        pub proposal: MoveArgs,
        pub proposed: Cohort,
        /// Not zero where the proposal counts as having zero density.
        pub barred: Table,
        /// Room for a vector that an invocation cannot keep to itself.
        pub scratch: Table,
        pub key: u64,
        pub first_particle: u32,
        pub rows: u32,
        pub fit: FitArgs,
        /// The step's, from zero.
        pub number: u32,
        pub current: Cohort,
        pub walk: WalkArgs,
        pub stage: Stage,
        pub flight: FlightArgs,
    }
}

/// The shader that reads a guide, which depends on the dimension alone, and its entry points.
pub struct GuideKernels {
    pub source: Arc<str>,
    entries: Mutex<HashMap<&'static str, Arc<Kernel>>>,
}

impl GuideKernels {
    pub fn new(evaluator: &Evaluator) -> Self {
        let logit = LOGIT_TERMS.map(|term| format!("{term:?}")).join(", ");
        let constants = format!(
            "const HELD_QUADS = {}u;\nconst NEGATED = {NEGATED}u;\nconst TURNED = {TURNED}u;\n\
             const TRAIL = {TRAIL}u;\nconst STRANDS = {STRANDS}u;\n\
             const MAX_LOG_SCALE = {MAX_LOG_SCALE:?}f;\nconst MOST_DISTANCE = {MOST_DISTANCE:?}f;\n\
             const LOGIT_REACH = {LOGIT_REACH:?}f;\nconst LOGIT_TERMS = vec3<f32>({logit});\n\
             const LOG_SCALE_RANGE = {:?}f;\nconst LOG_STRIDE_RANGE = {:?}f;\n\
             const RUNAWAY_ENERGY = {:?}f;\nconst NO_PART = {NO_PART:?}f;\n\
             const BLOCK_SUMS = {BLOCK_SUMS}u;\n",
            evaluator.dimension.div_ceil(4).min(MAX_HELD_QUADS),
            libm::log(SCALE_RANGE),
            libm::log(STRIDE_RANGE),
            runaway_energy(evaluator.dimension),
        );
        let files = wgsl!("random", "guide", "transformation", "domain", "draw", "walk", "fit");
        let parts = [&constants, files, moves::SOURCE];
        let source = shader::source::<GuideArgs>(&evaluator.gpu, evaluator.dimension, &parts);
        Self { source, entries: Mutex::default() }
    }

    pub fn entry(&self, name: &'static str) -> Arc<Kernel> {
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        entries.entry(name).or_insert_with(|| Kernel::new(&self.source, name).into()).clone()
    }
}

/// A guide that has been uploaded for one call.
pub struct DeviceGuide<'a> {
    pub evaluator: &'a Evaluator,
    pub kernels: &'a GuideKernels,
    mixture: MixtureArgs,
    pub transformation: Option<Part>,
    pub domain: Vec<Part>,
    data: wgpu::Buffer,
}

impl<'a> DeviceGuide<'a> {
    /// Uploads the guide, after whatever else the call has given to `packer`.
    pub fn new(
        evaluator: &'a Evaluator,
        kernels: &'a GuideKernels,
        guide: &Guide,
        mut packer: Packer,
    ) -> Result<Self> {
        let Guide { mixture, transformation, domain } = guide;
        Ok(Self {
            evaluator,
            kernels,
            mixture: packer.mixture(mixture),
            transformation: (!transformation.is_identity())
                .then(|| packer.transformation(transformation)),
            domain: packer.domain(domain),
            data: evaluator.gpu.constants(&packer.words)?,
        })
    }

    pub fn job<'b>(&'b self, halt: Halt<'b>) -> Job<'b> {
        Job { guide_data: &self.data, ..self.evaluator.job(halt) }
    }

    /// If `returned`, its points and their logs go back to the host.
    pub fn cohort(&self, arena: &mut Arena, rows: usize, returned: bool) -> Cohort {
        let dimension = self.evaluator.dimension;
        let allot = if returned { Arena::result } else { Arena::table };
        let points = allot(arena, rows, dimension);
        Cohort {
            points,
            positions: self.transformation.map_or(points, |_| arena.table(rows, dimension)),
            log_jacobian: allot(arena, rows, 1),
            log_density: allot(arena, rows, 2),
            log_mixture: allot(arena, rows, 1),
            terms: arena.table(rows, self.components()),
        }
    }

    pub fn components(&self) -> usize {
        self.mixture.components as usize
    }

    /// Allots the rest of what it takes to propose and evaluate this cohort.
    pub fn lay_out(&self, arena: &mut Arena, proposed: Cohort) -> (GuideArgs, Evaluation) {
        (
            self.args(arena, proposed),
            self.evaluator.lay_out(arena, proposed.points, proposed.log_density),
        )
    }

    /// The same with no evaluation.
    pub fn args(&self, arena: &mut Arena, proposed: Cohort) -> GuideArgs {
        let Table { rows, columns: dimension, .. } = proposed.points;
        let spills = dimension > 4 * MAX_HELD_QUADS || !self.domain.is_empty();
        GuideArgs {
            mixture: self.mixture,
            proposed,
            barred: arena.table(rows, 1),
            scratch: arena.table(rows, if spills { dimension } else { 0 }),
            rows: rows as u32,
            ..GuideArgs::default()
        }
    }

    /// The arithmetic of a product with a triangular matrix, loads included.
    pub fn product_operations(&self) -> u64 {
        let quads = self.evaluator.dimension.div_ceil(4);
        (56 * row_start(quads) + 30 * quads + 40) as u64
    }

    /// Queues a kernel that takes each row a few times through its coordinates and its terms, and
    /// does `more` operations besides.
    pub fn record(
        &self,
        batch: &mut Batch,
        entry: &'static str,
        args: &GuideArgs,
        more: u64,
    ) -> Result<()> {
        let usual = 80 * self.evaluator.dimension as u64 + 40 * u64::from(self.mixture.components);
        batch.for_rows(&self.kernels.entry(entry), args, args.rows as usize, 1, usual + more + 400)
    }

    pub fn record_parts(
        &self,
        batch: &mut Batch,
        entry: &'static str,
        args: &GuideArgs,
        parts: &[Part],
    ) -> Result<()> {
        parts.iter().try_for_each(|&part| {
            self.record(batch, entry, &GuideArgs { part, ..*args }, 40 * u64::from(part.passes))
        })
    }

    /// Queues the terms of the mixture's density at the proposed positions.
    pub fn record_terms(&self, batch: &mut Batch, args: &GuideArgs) -> Result<()> {
        let MixtureArgs { components, span, .. } = self.mixture;
        let operations = u64::from(span) * self.product_operations();
        let (rows, lanes) = (args.rows as usize, components.div_ceil(span));
        batch.for_rows(&self.kernels.entry("weigh"), args, rows, lanes, operations)
    }

    /// Queues the positions of the proposed points, and their terms.
    pub fn record_assessment(&self, batch: &mut Batch, args: &GuideArgs) -> Result<()> {
        self.record_parts(batch, "undo", args, self.transformation.as_slice())?;
        self.record_terms(batch, args)
    }

    /// Queues a proposal, and all that is to be known of it but the total of its terms.
    pub fn record_proposal(
        &self,
        batch: &mut Batch,
        proposal: &Proposal,
        args: &GuideArgs,
        evaluation: Evaluation,
    ) -> Result<()> {
        let args = &GuideArgs { proposal: proposal.args, ..*args };
        self.record(batch, proposal.entry, args, self.product_operations())?;
        if proposal.reversible == Reversible::Reference {
            self.record_parts(batch, "fold_into_domain", args, &self.domain)?;
            self.record_assessment(batch, args)?;
        } else {
            self.record_parts(batch, "apply", args, self.transformation.as_slice())?;
            self.record_parts(batch, "confine", args, &self.domain)?;
            self.record_terms(batch, args)?;
        }
        let first_serial = args.number * args.rows;
        self.evaluator.record(batch, Evaluation { first_serial, ..evaluation })
    }
}
