//! A program gives the same answers however it is cut into stages.

use super::super::plan::{Cuts, Plan, Step};
use super::*;
use crate::backend::conformance::variant::{call, shared_gpu};
use crate::formula::program::{ArrayId, CounterId, Index, Statement, Unary};

const FINE: Cuts = Cuts { split: 20, chunk: 12, stage: 30 };

fn datum(row: usize) -> f64 {
    (row % 7) as f64 / 8.0 - 0.25
}

/// Loops over `rows` that share values and arrays in every way that the planner tells apart. Its
/// "gradient" is a histogram of the rows' terms.
pub fn tangle(rows: u32) -> Program {
    use {Binary::*, Operand::Constant};
    let mut b = Builder::new(2, 0);
    b.program.data = (0..rows as usize).map(datum).collect();
    b.program.lookups = (0..rows).map(|row| u32::from(row % 3 == 0)).collect();
    let [terms, scratch, bins, carried] = [rows as usize, 2, 2, 1].map(|length| b.array(length));
    b.program.gradient = Some(bins);
    let (x, y) = (b.input(0), b.input(1));
    let at = |i: CounterId| index(0, &[(i, 1)]);
    let load = |b: &mut Builder, array: ArrayId, index| b.assign(Expression::Load(array, index));
    let store =
        |b: &mut Builder, array, index, value| b.push(Statement::Store { array, index, value });
    for (array, cell) in [(bins, 0), (bins, 1), (carried, 0)] {
        store(&mut b, array, index(cell, &[]), y);
    }

    // Each pass has its own cell of `terms`, its own `scratch`, and only adds to `bins`.
    let [sum, top] = b.repeat(rows, [Fold::Sum, Fold::Max], |b, i| {
        let datum = b.assign(Expression::Data(at(i)));
        store(b, scratch, index(1, &[]), datum);
        let datum = load(b, scratch, index(1, &[]));
        let value = b.binary(Multiply, x, datum);
        store(b, terms, at(i), value);
        let index = Index { lookups: vec![at(i)], ..Index::default() };
        b.push(Statement::Accumulate { array: bins, index, value });
        [value; 2]
    });
    // Each pass needs the one before, and reads `terms` backwards.
    b.repeat(rows, [], |b, i| {
        let before = load(b, carried, index(0, &[]));
        let term = load(b, terms, index(i64::from(rows) - 1, &[(i, -1)]));
        let half = b.binary(Multiply, before, Constant(0.5));
        let after = b.binary(Add, half, term);
        store(b, carried, index(0, &[]), after);
        []
    });
    // Short loops around long ones.
    let [nested] = b.repeat(2, [Fold::LogSumExp], |b, j| {
        b.repeat(3, [Fold::Sum], |b, k| {
            let shift = b.assign(Expression::Data(index(0, &[(j, 3), (k, 1)])));
            let [inner] = b.repeat(4 * rows, [Fold::Min], |b, _| [b.binary(Subtract, top, shift)]);
            [inner]
        })
    });
    let last = load(&mut b, carried, index(0, &[]));
    let root = b.assign(Expression::Unary(Unary::Sqrt, y));
    let mean = b.binary(Divide, sum, Constant(rows.into()));
    let result = [nested, last, root].into_iter().fold(mean, |all, part| b.binary(Add, all, part));
    b.finish(result)
}

/// The value and histogram that [`tangle`] should give.
fn untangled(rows: usize, x: f64, y: f64) -> (f64, [f64; 2]) {
    let terms: Vec<f64> = (0..rows).map(|row| x * datum(row)).collect();
    let mut bins = [y; 2];
    terms.iter().enumerate().for_each(|(row, term)| bins[usize::from(row % 3 == 0)] += term);
    let carried = terms.iter().rev().fold(y, |before, term| 0.5 * before + term);
    let top = Fold::Max.apply(&terms);
    let sums = [0, 3].map(|first| (first..first + 3).map(|row| top - datum(row)).sum());
    let mean = terms.iter().sum::<f64>() / rows as f64;
    (mean + Fold::LogSumExp.apply(&sums) + carried + y.sqrt(), bins)
}

fn cut(program: &Program, cuts: Cuts) -> GpuKernels {
    let same = program.clone();
    let value = Program { gradient: None, ..program.clone() };
    GpuKernels::with_cuts(shared_gpu(), &value, Box::new(move || Ok(same.clone())), cuts).unwrap()
}

#[test]
fn independent_passes_run_side_by_side_and_others_in_turn() {
    let plan = Plan::new(&tangle(50), FINE);
    let sliced: Vec<_> = plan.stages.iter().filter(|stage| stage.slice.is_some()).collect();
    let shapes = sliced.iter().map(|stage| (stage.lanes(), stage.repeats.len()));
    assert_eq!(shapes.take(3).collect::<Vec<_>>(), [(5, 0), (1, 1), (17, 2)]);
    assert!(plan.steps.iter().any(|step| matches!(step, Step::Repeat(2, _))));
    assert_eq!(Plan::new(&tangle(50), Cuts::USUAL).stages.len(), 1);
}

#[test]
fn cut_programs_give_the_uncut_answer() {
    let points: Vec<f64> = (0..19).flat_map(|i| [f64::from(i) / 4.0 - 2.0, f64::from(i)]).collect();
    for (rows, cuts) in [(50, Cuts::USUAL), (50, FINE), (70_000, Cuts::USUAL)] {
        let found = cut(&tangle(rows), cuts).differentiate(&mut call(), &points).unwrap();
        let truth = points.chunks(2).map(|point| untangled(rows as usize, point[0], point[1]));
        let (values, bins): (Vec<_>, Vec<_>) = truth.unzip();
        assert_all_close(&found.log_density, &values, 2e-6);
        assert_all_close(&found.gradient, bins.as_flattened(), 2e-6);
    }
}

#[test]
fn staged_denoising_matches_fused() {
    let mut program = bowl(30);
    // NaN where the first coordinate is negative, and otherwise a bowl that accepts a fair share.
    let mut builder = Builder::new(30, 0);
    builder.program = program.clone();
    let first = builder.input(0);
    let root = builder.assign(Expression::Unary(Unary::Sqrt, first));
    let flatter = builder.binary(Binary::Multiply, program.result, Operand::Constant(0.1));
    let result = builder.binary(Binary::Subtract, flatter, root);
    program = builder.finish(result);

    let [(fused, fused_notes), (staged, staged_notes)] = [Cuts::USUAL, FINE].map(|cuts| {
        let (kernels, mut noted) = (cut(&program, cuts), call());
        assert_eq!(kernels.evaluator.whole.is_some(), cuts.split == Cuts::USUAL.split);
        (denoise(&kernels, &mut noted, 5, 40_000).unwrap(), noted.anomalies)
    });
    for (fused, staged) in fused.accepted.iter().zip(&staged.accepted) {
        assert!(*fused > 100 && fused.abs_diff(*staged) <= 1, "{fused} and {staged}");
    }
    assert_all_close(&staged.weighted_mean, &fused.weighted_mean, 1e-5);
    assert_all_close(&staged.highest, &fused.highest, 1e-5);
    assert_eq!(staged_notes.nan_count, fused_notes.nan_count);
    assert_all_close(&staged_notes.nan_point.unwrap(), &fused_notes.nan_point.unwrap(), 1e-6);
}

#[test]
fn a_gradient_whose_values_are_parked_matches_differences() {
    use crate::model::{Model, Space};

    let text = "[parameters]\nx = { min = -2, max = 3, size = 30 }\n[data]\nt = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]\n\
        [model]\nlog_density = 'sum(sin(x[1:]*x[:-1])) + sum(cos(t*mean(x**2)))'";
    let model = Model::parse(text, ".").unwrap();
    let program = model.program(Space::Latent, false).unwrap();
    let exact = crate::backend::cpu::CpuKernels::<f64>::compiled(&program, no_gradient());
    let gradient = Box::new(move || model.program(Space::Latent, true));
    let kernels = GpuKernels::new(&plain_gpu(), &program, gradient).unwrap();
    assert!(!kernels.gradient(true).unwrap().plan.stages[0].reloads.is_empty());

    let point = Vec::from_iter((0..30).map(|axis| f64::from(axis + 1).sin()));
    let slope = |axis: usize| {
        let mut ends = point.repeat(2);
        (ends[axis], ends[30 + axis]) = (point[axis] + 1e-6, point[axis] - 1e-6);
        let values = exact.evaluate(&mut call(), &ends).unwrap();
        (values[0] - values[1]) / 2e-6
    };
    let found = kernels.differentiate(&mut call(), &point).unwrap();
    assert_all_close(&found.gradient, &Vec::from_iter((0..30).map(slope)), 1e-3);
}
