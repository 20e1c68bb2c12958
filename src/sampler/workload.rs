//! How much work a run is likely to be. It follows from sizes alone, never from a clock.

use crate::api::options::{Method, Options};
use crate::backend::gpu;
use crate::backend::target::{Cost, Source};
use crate::methods::guided::DEAR_OPERATIONS;
use crate::model::{Collapsed, Space};
use crate::runtime::engine::Engine;
use crate::runtime::run::Evaluator;

/// Making and judging one proposal.
const PROPOSAL_OPERATIONS: f64 = 100.0;
/// One operation of the CPU's tape fuses about this many of the program's.
const FUSED_OPERATIONS: f64 = 5.0;
/// The evaluations of an easy problem, for each dimension and each row that fills a GPU.
const WIDE_STEPS: f64 = 30.0;

/// The operations of one evaluation, with its proposal, on a GPU.
pub fn on_gpu(double: &Engine) -> Option<f64> {
    let Source::Model(model) = &double.target().source else { return None };
    let operations = match double.cost() {
        Cost::Operations(operations) => operations,
        Cost::Expensive => model.program(Space::Latent, false).ok()?.cost(),
    };
    Some(operations + PROPOSAL_OPERATIONS)
}

/// The same on the CPU, where a regression may take no time at all: see `least_squares.rs`.
pub fn on_cpu(double: &Engine) -> Option<f64> {
    let fused = FUSED_OPERATIONS * double.kernels(Space::User).ok()?.operations()?;
    Some(on_gpu(double)?.min(fused + PROPOSAL_OPERATIONS))
}

/// Less those of the dimensions that it integrates out.
pub fn evaluations_on_cpu(double: &Engine, options: &Options) -> f64 {
    let collapsed = (options.method == Method::Guided).then(|| double.collapsed()).flatten();
    let kept = |own: &Collapsed| own.kept.len() as f64 / double.parameters().dimension() as f64;
    evaluations(double, options) * collapsed.map_or(1.0, kept)
}

/// With those of the populations that fill it.
pub fn evaluations_on_gpu(double: &Engine, options: &Options) -> f64 {
    let width = match (&double.target().source, options.method) {
        (Source::Model(model), Method::Guided) => {
            model.program(Space::Latent, false).map_or(0, |program| gpu::width(&program))
        }
        _ => 0,
    };
    let steps = WIDE_STEPS * double.parameters().dimension() as f64;
    let expected = evaluations(double, options).max(steps * width as f64);
    options.max_evaluations.map_or(expected, |most| expected.min(most as f64))
}

/// Those of an easy problem: the default method spends more on a hard one, which nothing foretells.
pub fn evaluations(double: &Engine, options: &Options) -> f64 {
    let (draws, dimension) = (options.n as f64, double.parameters().dimension() as f64);
    let steps = options.tuning.steps.map_or(100.0, |steps| steps as f64);
    let is_cheap = matches!(double.cost(), Cost::Operations(each) if each <= DEAR_OPERATIONS);
    let expected = match options.method {
        Method::Guided if is_cheap => 4e4 * dimension + 3.0 * draws,
        Method::Guided => 6e3 * dimension + 1.2 * draws,
        Method::Paper | Method::Rdmc | Method::Rsdmc | Method::Slips => {
            draws * steps * options.tuning.proposals.map_or(2000.0, f64::from)
        }
        _ => draws * steps,
    };
    options.max_evaluations.map_or(expected, |most| expected.min(most as f64))
}
