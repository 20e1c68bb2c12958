//! Loops, matrices and differential equations against NumPy, with their gradients.

use super::variant::{Variant, call};
use crate::formula::gradient::with_gradient;
use crate::formula::random::{Case, DIMENSION};
use crate::formula::tests::known::{self, cases, point};
use crate::formula::tests::statements::random_statements;

on_every_backend!(
    statements_match_numpy,
    #[ignore = "slow for a software driver to compile; scripts/check-drivers runs it"]
    equations_match_scipy,
    random_statements_match_the_reference,
    #[ignore = "slow for a software driver to compile; scripts/check-drivers runs it"]
    long_loops_match_the_reference,
    a_path_does_not_depend_on_its_neighbours,
);

/// `within` is the relative error that the formula itself allows.
fn check(variant: Variant, case: &Case, expected: f64, within: f64) {
    let (program, point) = (case.program(), point());
    let differentiated = with_gradient(program.clone());
    let slopes = differentiated.evaluate_with_gradient(&point, &[]).1;
    let kernels = variant.compile(&program, Box::new(move || Ok(differentiated.clone())));
    let roundings = 2000.0 + within / variant.epsilon();
    let found = kernels.evaluate(&mut call(), &point).unwrap()[0];
    variant.assert_close(found, expected, roundings, &case.text);
    let found = kernels.differentiate(&mut call(), &point).unwrap();
    let size = slopes.iter().fold(1.0, |most: f64, slope| most.max(slope.abs()));
    for (found, slope) in found.gradient.iter().zip(slopes).filter(|_| expected.is_finite()) {
        variant.assert_close(found / size, slope / size, roundings, &case.text);
    }
}

fn statements_match_numpy(variant: Variant) {
    cases(known::STATEMENTS).for_each(|(case, value)| check(variant, &case, value, 1e-11));
}

fn equations_match_scipy(variant: Variant) {
    cases(known::LINEAR_ALGEBRA).for_each(|(case, value)| check(variant, &case, value, 1e-11));
    cases(known::DIFFERENTIAL_EQUATIONS)
        .for_each(|(case, value)| check(variant, &case, value, 3e-5));
}

fn random_statements_match_the_reference(variant: Variant) {
    for seed in 0..if variant == Variant::CpuDouble { 200 } else { 12 } {
        let [case, plain] = random_statements(seed);
        check(variant, &case, plain.reference(&point()), 0.0);
    }
}

/// A GPU cuts each of these into stages.
fn long_loops_match_the_reference(variant: Variant) {
    for text in [
        "y = sin(arange(9000))\nx = ones(9000)\nfor t in range(1, 9000):\n  \
         x[t] = y[t] + a*x[t - 1]\nmean(x*x)",
        "s = a\nfor t in range(9000):\n  if t % 3 == 0:\n    s = sin(s) + b\n  s = s/2\ns",
        "x = arange(30)/9\nlogdet(exp(-a*abs(x[:, None] - x)))",
    ] {
        let case = Case::parse(text).unwrap();
        check(variant, &case, case.reference(&point()), 0.0);
    }
}

fn a_path_does_not_depend_on_its_neighbours(variant: Variant) {
    let text = "def f(y, t):\n  return -a*(y - cos(t))\nsum(odeint(f, [0], [0, 1, 2]))";
    let program = Case::parse(text).unwrap().program();
    let kernels = variant.compile(&program, super::variant::no_gradient());
    let points = [0.1, 1e9, 300.0, 2.0].map(|rate| [rate; DIMENSION]);
    let mut noted = call();
    let together = kernels.evaluate(&mut noted, points.as_flattened()).unwrap();
    assert_eq!(noted.anomalies.nan_count, 1);
    for (point, value) in points.iter().zip(together) {
        assert_eq!(kernels.evaluate(&mut call(), point).unwrap(), [value]);
    }
}
