//! The host's side of `moves/hamiltonian.wgsl`.

use super::batch::Batch;
use super::evaluate::{Evaluation, Evaluator};
use super::guide::{DeviceGuide, GuideArgs};
use super::layout::{Arena, Table, shared_struct};
use super::moves::MoveArgs;
use crate::api::error::Result;

shared_struct! {
    /// What a trajectory keeps from leap to leap.
    pub struct FlightArgs {
        pub velocity: Table,
        /// The stride, and the first velocity's squared length.
        pub motion: Table,
        pub gradient: Table,
        pub force: Table,
        pub whitened: Table,
        /// The place of its factor.
        pub metric: u32,
    }
}

/// The gradient's program on the device. It reads the same data as the density's.
pub struct Flight<'a> {
    pub slopes: &'a Evaluator,
    pub metric: u32,
}

impl Flight<'_> {
    /// The gradient's own value goes where the density's will overwrite it.
    pub fn lay_out(&self, arena: &mut Arena, density: Evaluation) -> (FlightArgs, Evaluation) {
        let Table { rows, columns, .. } = density.points;
        let own = self.slopes.lay_out(arena, density.points, density.log_density);
        let [velocity, force, whitened] = [(); 3].map(|()| arena.table(rows, columns));
        let (motion, gradient) = (arena.table(rows, 2), own.workspace.leading(columns));
        let args = FlightArgs { velocity, motion, gradient, force, whitened, metric: self.metric };
        (args, Evaluation { settings: density.settings, ..own })
    }

    /// Queues all of a trajectory but its last drift.
    pub fn record(
        &self,
        batch: &mut Batch,
        guide: &DeviceGuide,
        args: &GuideArgs,
        (stride, leaps): (f64, usize),
        slopes: Evaluation,
    ) -> Result<()> {
        let with = |size: f64, count: u32| GuideArgs {
            proposal: MoveArgs { size: size as f32, count, list: 0 },
            ..*args
        };
        let (product, part) =
            (guide.product_operations(), guide.transformation.unwrap_or_default());
        guide.record(batch, "take_off", &with(stride, 0), 0)?;
        for leap in 0..leaps {
            guide.record(batch, "drift", &with(if leap == 0 { 0.5 } else { 1.0 }, 0), product)?;
            guide.record_parts(batch, "apply", args, guide.transformation.as_slice())?;
            self.slopes.record(batch, slopes)?;
            guide.record(
                batch,
                "pull_back",
                &GuideArgs { part, ..*args },
                120 * u64::from(part.passes),
            )?;
            if args.stage.powers.mixture != 0.0 {
                guide.record_terms(batch, args)?;
                let (components, span) = (args.mixture.components, args.mixture.span);
                for first in (0..components).step_by(span as usize) {
                    guide.record(
                        batch,
                        "add_mixture",
                        &with(0.0, first),
                        2 * u64::from(span) * product,
                    )?;
                }
            }
            guide.record(batch, "kick", args, product)?;
        }
        Ok(())
    }
}
