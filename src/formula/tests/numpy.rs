//! Formulas against what NumPy and SciPy give for the same text.

use super::known::{self, Known, cases, point};
use super::slope;
use crate::formula::gradient::with_gradient;
use crate::formula::random::{Case, Expected};

fn check(table: &[(&str, f64)]) {
    let point = point();
    for &(text, value) in table {
        let case = Case::parse(text).unwrap_or_else(|error| panic!("{error}"));
        let expected = Expected { value, tolerance: 1e-11 * (1.0 + value.abs().min(1e3)) };
        let programs = [case.program(), case.rolled_program()].map(|p| p.evaluate(&point, &[]));
        for found in programs.into_iter().chain([case.reference(&point)]) {
            assert!(expected.admits(found), "{text} is {found}, not {value}");
        }
    }
}

#[test]
fn operators_match_numpy() {
    check(&[
        ("-a**2 + 2**-b**2 - 2**3**a", -5.079056459776),
        ("a - b - 1 + a/b/3*2", 0.6),
        ("b % a + a % b + 7 // b + 1 // 0.1", 2.75),
        ("b**3 + b**-2 + a**b + 10**b", 0.1758690416171),
        ("b**a", f64::NAN),
        ("1_000.5e-1 + .5 + 2.", 102.55),
        ("sum(w*((w > 0) & ~(w >= 1) | (w == w[0])))", 1.015625),
        ("sum((w > 0) + (w > 1)) + sum((w < 0)*(w != 1))", 11.0),
        ("v @ d3 + w @ m @ v + sum(m @ v*d11)", 5.195498668051),
        ("sum((m.T @ (m*w[:, None]))[0]*d3)", 10.91015625),
        ("sum(m[None, :2] @ (m[:3]*v) @ v)", 5.954162597656),
    ]);
}

#[test]
fn subscripts_match_numpy() {
    check(&[
        ("w[-1] + m[-2, 1] + m[3][0]*a", -0.140625),
        ("w[2:9:3] @ d3 + w[::-4] @ v", -1.180908203125),
        ("w[-3:] @ d3 + w[8:5:-1] @ d3 + w[-50:3] @ d3", -0.328125),
        ("sum(w[5:2]) + prod(w[20:]) + sum(w[None:50])", 2.71875),
        ("sum(v[group40]*d40)", 1.830476897459),
        ("sum(w[[0, -1, 4]]*d3)", 0.46875),
        ("sum((m*v)[[1, 2, 5], [0, 2, 1]]*d3)", 0.99609375),
        ("sum((m*v)[:, [2, 0]][:, 0]*d11)", -2.093549260194),
        ("sum((m*v)[[[1], [4]], [0, 2, 1]] @ d3)", 3.8671875),
        ("sum((m*v)[None][0, :, [2, 0]] @ d11*[1, 3])", -2.453035423631),
        ("sum((m*v)[None][:, 2, [2, 0]] @ [1, 3])", 0.46875),
        ("sum(w[d11 > 0]**2) + sum(d40[group40 == 1]*a)", 3.273409450119),
        ("sum(w[:, None]*v[None, :]*m)", -4.398681640625),
        ("sum([[a, 1], [b, 2]] @ [3, 5]*[1, 7])", 51.0),
    ]);
}

#[test]
fn functions_match_numpy() {
    check(&[
        ("exp(b) + log(a) + log1p(a) + expm1(b)", -0.155056690796),
        ("log10(a) + log2(a) + floor(log10(1000))", 2.460023764113),
        ("sqrt(a) + abs(b) + floor(b) + 3*ceil(b) + 9*sign(b)", -11.88397459622),
        ("sin(b) + cos(b)*2 + tan(b)*3", -9.347048916154),
        ("arcsin(a) + arccos(a)*2 + arctan(b) + arctan2(a, b)", 3.998648343356),
        ("tanh(b) + sinh(b)*2 + cosh(b)*3 + hypot(a, b)", 3.070887804635),
        ("erf(b) + erfc(a)*2 + lgamma(b)", 1.021220365673),
        ("minimum(a, b) + maximum(a, b)*2 + sum(clip(w, b/2, a))", 0.828125),
        ("where(b > 0, log(b), a) + logaddexp(a, b)", 1.626928011043),
        ("maximum(log(b), a)", f64::NAN),
        ("logaddexp(-inf, a - inf)", f64::NEG_INFINITY),
        ("prod(v) + mean(w) + min(w) + max(m*v)*2 + len(m)", 15.52828979492),
        ("norm(w) + logsumexp(w) + norm(m*v, axis=0) @ d3", 6.9971171923),
        ("sum(logsumexp(m*v, axis=-1)*d11) + sum(m*v, 0) @ d3", 8.701720978138),
        ("sum(m/max(m*v, axis=1, keepdims=True))", 16.1156626506),
        ("sum(m*v, axis=(0, 1)) + mean(w, axis=None)", 10.0234375),
    ]);
}

#[test]
fn densities_match_scipy() {
    check(&[
        ("uniform_lpdf(a, b, 2)", -1.178654996342),
        ("log_uniform_lpdf(a, 0.5, 9)", -0.7737030573499),
        ("normal_lpdf(b, 1, a)", -5.131256460753),
        ("half_normal_lpdf(2, a)", -3.493664835749),
        ("lognormal_lpdf(2, b, a)", -4.680688943818),
        ("cauchy_lpdf(b, 1, a)", -3.159632906392),
        ("half_cauchy_lpdf(2, a)", -2.25713549665),
        ("student_t_lpdf(b, 3.5, 1, a)", -3.565964289387),
        ("laplace_lpdf(b, 1, a)", -3.405465108108),
        ("exponential_lpdf(2, a)", -1.787682072452),
        ("sum(gamma_lpdf(positive40, 1 - b, a))", -68.79670432557),
        ("inv_gamma_lpdf(2, 3.5, a)", -5.702023168448),
        ("beta_lpdf(a, 3.5, -b)", 0.6400908812411),
        ("sum(poisson_lpmf(group40, a))", -51.5511414995),
        ("sum(binomial_lpmf(group40, 5, a))", -163.6840517558),
        ("sum(bernoulli_logit_lpmf(group40 > 0, b*d40))", -55.43241143307),
        ("gamma_lpdf(a - 0.75, 1, 2) + beta_lpdf(a + 0.25, 2, 1)", 1.38629436112),
        ("poisson_lpmf(0, a - 0.75) + binomial_lpmf(3, 3, a + 0.25)", 0.0),
        ("uniform_lpdf(b, 0, 1)", f64::NEG_INFINITY),
        ("log_uniform_lpdf(b, 1, 2)", f64::NEG_INFINITY),
        ("half_normal_lpdf(b, 1)", f64::NEG_INFINITY),
        ("half_cauchy_lpdf(b, 1)", f64::NEG_INFINITY),
        ("lognormal_lpdf(a - 0.75, 0, 1)", f64::NEG_INFINITY),
        ("exponential_lpdf(b, 1)", f64::NEG_INFINITY),
        ("gamma_lpdf(b, 2, 1)", f64::NEG_INFINITY),
        ("inv_gamma_lpdf(a - 0.75, 2, 1)", f64::NEG_INFINITY),
        ("beta_lpdf(-b, 2, 2)", f64::NEG_INFINITY),
        ("poisson_lpmf(1.5, a)", f64::NEG_INFINITY),
        ("sum(poisson_lpmf(group40, positive40*exp(2000*a)))", f64::NEG_INFINITY),
        ("sum(neg_binomial_2_lpmf(group40, positive40*exp(2000*a), 2))", f64::NEG_INFINITY),
        ("binomial_lpmf(4, 3, a)", f64::NEG_INFINITY),
        ("bernoulli_logit_lpmf(2, a)", f64::NEG_INFINITY),
        ("uniform_lpdf(0, a, b)", f64::NAN),
        ("log_uniform_lpdf(1, b, 2)", f64::NAN),
        ("normal_lpdf(1, 0, b)", f64::NAN),
        ("sum(normal_lpdf(d40, 0, a - 0.75))", f64::NAN),
        ("half_normal_lpdf(-1, b)", f64::NAN),
        ("student_t_lpdf(1, b, 0, 1)", f64::NAN),
        ("exponential_lpdf(1, b)", f64::NAN),
        ("gamma_lpdf(-1, b, 1)", f64::NAN),
        ("inv_gamma_lpdf(1, 1, b)", f64::NAN),
        ("beta_lpdf(0.5, 2, b)", f64::NAN),
        ("poisson_lpmf(0, b)", f64::NAN),
        ("binomial_lpmf(3, 3, -b)", f64::NAN),
    ]);
}

/// To a relative error of `within`, and with the gradient.
fn check_known(known: Known, within: f64) {
    let point = point();
    for (case, value) in cases(known) {
        let text = &case.text;
        let expected = Expected { value, tolerance: within * (1.0 + value.abs().min(1e3)) };
        assert!(expected.admits(case.reference(&point)), "{text} is {}", case.reference(&point));
        for program in [case.program(), case.rolled_program()] {
            let (found, gradient) = with_gradient(program).evaluate_with_gradient(&point, &[]);
            assert!(expected.admits(found), "{text} compiles to {found}, not {value}");
            for (axis, found) in gradient.into_iter().enumerate() {
                let Some(slope) = slope(|x| case.reference(x), &point, axis) else { continue };
                let is_near = (found - slope).abs() < 1e-5 * (1.0 + slope.abs());
                assert!(is_near, "{text} has the slope {found} on {axis}, not {slope}");
            }
        }
    }
}

#[test]
fn special_functions_and_further_densities_match_scipy() {
    check_known(known::ELEMENTWISE, 1e-11);
    check_known(known::DENSITIES, 1e-11);
}

#[test]
fn array_functions_match_numpy() {
    check_known(known::ARRAYS, 1e-11);
}

#[test]
fn statements_match_python() {
    check_known(known::STATEMENTS, 1e-11);
}

#[test]
fn equations_match_scipy() {
    check_known(known::LINEAR_ALGEBRA, 1e-11);
    // Each step may be off by a millionth, and there are some tens of steps.
    check_known(known::DIFFERENTIAL_EQUATIONS, 3e-5);
}
