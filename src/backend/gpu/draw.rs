//! The host's side of `draw.wgsl`.

use super::evaluate::Evaluator;
use super::guide::{DeviceGuide, GuideArgs, GuideKernels};
use super::layout::Arena;
use super::moves::Proposal;
use super::packer::Packer;
use crate::api::error::Result;
use crate::backend::kernels::{Call, Draws};
use crate::backend::walk::Move;
use crate::proposal::Guide;

pub fn run(
    evaluator: &Evaluator,
    kernels: &GuideKernels,
    call: &mut Call,
    guide: &Guide,
    count: usize,
    key: u64,
) -> Result<Draws> {
    let mut packer = Packer::default();
    let jump = Proposal::new(&Move::Jump, &mut packer);
    let guide = DeviceGuide::new(evaluator, kernels, guide, packer)?;
    let lay_out = |arena: &mut Arena, rows| {
        let drawn = guide.cohort(arena, rows, true);
        let (args, evaluation) = guide.lay_out(arena, drawn);
        arena.results.push(args.barred);
        (args, evaluation)
    };
    let outputs = guide.job(call.halt).run(count, count, lay_out, |batch, tables, rows| {
        let args = GuideArgs { key, first_particle: rows.start as u32, ..tables.0 };
        batch.upload(tables.1.settings, call.settings, 0);
        guide.record_proposal(batch, &jump, &args, tables.1)?;
        guide.record(batch, "total", &args, 0)
    })?;

    let mut draws = Draws::default();
    for ((GuideArgs { proposed: drawn, barred, .. }, _), output) in outputs {
        let [points, log_mixture, log_jacobian, barred] =
            [drawn.points, drawn.log_mixture, drawn.log_jacobian, barred].map(|t| output.table(t));
        draws.points.append(&mut points.to_rows());
        for (row, log_density) in evaluator.read(&output, drawn.log_density).enumerate() {
            draws.log_guide.push(log_mixture.value(row) - log_jacobian.value(row));
            let is_barred = barred.word(row) != 0;
            draws.log_density.push(if is_barred { f64::NEG_INFINITY } else { log_density });
        }
        call.anomalies.absorb(output.anomalies(|row, _| points.row(row).collect()));
    }
    Ok(draws)
}
