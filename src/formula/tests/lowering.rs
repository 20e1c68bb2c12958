//! The shape of compiled code, and the rewrites that must not be made.

use crate::formula::random::{Case, DIMENSION};

/// The operations inside loops, as the listing names them.
fn in_loops(text: &str) -> Vec<String> {
    let listing = Case::parse(text).unwrap().program().to_string();
    let lines = listing.lines().filter(|line| line.starts_with("  "));
    let operation =
        |line: &str| line.split_once("= ")?.1.split([' ', '[']).next().map(str::to_owned);
    lines.filter_map(operation).collect()
}

fn value(text: &str, a: f64, b: f64) -> f64 {
    let point = [&[a, b][..], &[1.0; DIMENSION - 2]].concat();
    Case::parse(text).unwrap().program().evaluate(&point, &[])
}

#[test]
fn a_regression_leaves_only_its_residuals_in_the_loop() {
    let operations = in_loops("sum(normal_lpdf(d40, a + b*positive40, v[0]))");
    assert_eq!(operations, ["Data", "Multiply", "Add", "Data", "Subtract", "Multiply", "Sum"]);
}

#[test]
fn jitter_takes_no_root() {
    for errors in ["positive40", "group40"] {
        let operations = in_loops(&format!("sum(normal_lpdf(d40, a, hypot({errors}, b)))"));
        let count = |name: &str| operations.iter().filter(|found| *found == name).count();
        assert_eq!(["Sqrt", "Hypot", "Log", "Divide"].map(count), [0, 0, 1, 1], "{operations:?}");
    }
}

#[test]
fn a_factor_on_the_error_bars_leaves_the_loop() {
    let text = "sum(normal_lpdf(d40, a, b*positive40))";
    let operations = in_loops(text);
    let cheap = ["Data", "Subtract", "Multiply", "Sum"];
    assert!(operations.iter().all(|found| cheap.contains(&found.as_str())), "{operations:?}");
    let point = [&[0.5, 2.0][..], &[1.0; DIMENSION - 2]].concat();
    assert!((value(text, 0.5, 2.0) - Case::parse(text).unwrap().reference(&point)).abs() < 1e-11);
    assert!(value(text, 0.5, 0.0).is_nan() && value(text, 0.5, -1.0).is_nan());
}

#[test]
fn an_invariant_divisor_is_inverted_once() {
    assert_eq!(in_loops("sum(sin(2*pi*(d40 - 3)/a))"), ["Data", "Multiply", "Sin", "Sum"]);
}

#[test]
fn sums_of_data_alone_need_no_loop() {
    for text in ["sum(poisson_lpmf(group40, a))", "sum(gamma_lpdf(positive40, exp(a), b))"] {
        assert_eq!(in_loops(text), [""; 0], "{text}");
    }
}

#[test]
fn like_loops_are_fused_and_group_values_are_computed_once() {
    let listing = Case::parse("r = sin(a*d40)\nsum(r)*max(r)").unwrap().program().to_string();
    assert_eq!(listing.matches("for ").count(), 1, "{listing}");
    let program = Case::parse("sum(log(exp(v)[group40] + positive40))").unwrap().program();
    assert_eq!(program.arrays, [3]);
}

#[test]
fn constants_go_to_the_offset() {
    for text in [
        "a*a - 1e9",
        "-0.5*(a*a + 2e9)",
        "sum(sin(a*d40) - 2.5e7)",
        "where(a > 0, a - 1e9, -inf)",
        "logaddexp(a - 1e9, b - 2e9)",
    ] {
        assert_eq!(Case::parse(text).unwrap().program().offset, -1e9, "{text}");
    }
}

#[test]
fn rewrites_keep_digits_and_jumps() {
    assert_eq!(value("floor(floor(a)/49)", 49.5, 0.0), 1.0);
    assert_eq!(value("floor(a)/49", 49.5, 0.0), 1.0);
    assert_eq!(value("floor(floor(a)*0.1*3*10)", 3.5, 0.0), (3.0 * 0.1 * 3.0 * 10f64).floor());
    assert_eq!(value("log(1 - a + 1e-30)", 1.0, 0.0), 1e-30f64.ln());
    assert_eq!(value("log(a - b + 1e-30)", 1.0, 1.0), 1e-30f64.ln());
    assert_eq!(value("0.1*(a - 2455000)", 2455000.25, 0.0), 0.025);
    assert_eq!(value("1e-200*a*1e-200", 1e300, 0.0), 1e-200 * 1e300 * 1e-200);
    assert_eq!(value("p = exp(-a)\nwhere(p > 0, p/p, 7)", 800.0, 0.0), 7.0);
    assert_eq!(value("poisson_lpmf(1*(b > 0), 2*exp(-a))", 800.0, 0.0), 0.0);
    assert!(value("0*log(a)", 0.0, 0.0).is_nan());
    assert!(value("log(a) - log(a)", 0.0, 0.0).is_nan());
    assert!(value("sum(d40/a)", 0.0, 0.0).is_nan());
    assert!(value("sqrt(a)**2", -1.0, 0.0).is_nan());
}
