//! Large hierarchies that cannot be integrated out, and formulas past a dense guide's limit.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use zodmc::{Model, Options, Samples};

use super::structure::{assert_log_z, assert_mean, log_integral, normal};
use super::{codes, formula, run, seeded};

fn brief() -> Options {
    let mut options = seeded(1);
    options.n = 2000;
    options
}

fn is_sparse(samples: &Samples) -> bool {
    samples.report.details["warp"] == serde_json::json!(["sparse"])
}

/// A count for each group, within `spread` of 4, with a log rate about `level`.
fn counts(groups: usize, spread: f64, level: &str) -> (Model, Vec<i32>) {
    counts_and(groups, spread, level, "0")
}

fn counts_and(groups: usize, spread: f64, level: &str, term: &str) -> (Model, Vec<i32>) {
    counts_under(groups, spread, ["half_normal(1)", &format!("{level}, s"), term])
}

/// With this prior for `s`, these arguments of the groups' normal, and one more term.
fn counts_under(
    groups: usize,
    spread: f64,
    [prior, arguments, term]: [&str; 3],
) -> (Model, Vec<i32>) {
    let count = |at: usize| (4.0 + spread * (at as f64 * 2.4).sin()).round() as i32;
    let y = Vec::from_iter((0..groups).map(count));
    let parameters =
        format!("s = '{prior}'\nm = 'normal(0, 1)'\nu = {{ size = {groups} }}\n[data]\ny = {y:?}");
    let density = format!("sum(normal_lpdf(u, {arguments}) + poisson_lpmf(y, exp(u))) + {term}");
    (formula(&parameters, &density), y)
}

/// The log density of the scale, with the groups integrated out about a level of 1.4.
fn marginal(y: &[i32]) -> impl Fn(f64) -> f64 {
    let mut tally = BTreeMap::new();
    y.iter().for_each(|&count| *tally.entry(count).or_insert(0.0) += 1.0);
    move |s| {
        let chance = |count: i32| {
            let joint = |z: f64| {
                let u = 1.4 + s * z;
                (normal(z, 1.0) + f64::from(count) * u - u.exp()).exp()
            };
            let sum = (-80..=80).map(|at| 0.1 * joint(0.1 * f64::from(at))).sum::<f64>();
            (sum / (1..=count).map(f64::from).product::<f64>()).ln()
        };
        let groups = tally.iter().map(|(&count, times)| times * chance(count));
        2f64.ln() + normal(s, 1.0) + groups.sum::<f64>()
    }
}

/// At the smaller spread the counts vary no more than chance has them, so the scale has a neck.
#[test]
fn a_centred_hierarchy_of_counts_is_right_down_to_its_neck() {
    for spread in [4.0, 2.8] {
        let (model, y) = counts(240, spread, "1.4");
        let (samples, marginal) = (run(model, &brief()).unwrap(), marginal(&y));
        assert!(is_sparse(&samples));
        let log_z = log_integral(0.0, 1.5, &marginal);
        assert_log_z(&samples, log_z);
        let mean = (log_integral(0.0, 1.5, |s| marginal(s) + s.ln()) - log_z).exp();
        assert_mean(&samples, mean, |row| row[0]);
        let under = (log_integral(0.0, 0.9 * mean, &marginal) - log_z).exp();
        assert_mean(&samples, under, |row| f64::from(row[0] < 0.9 * mean));
    }
}

/// The truths are integrals over the log of the scale, whose prior takes the place of the half-normal.
#[test]
fn a_scale_may_be_written_as_its_log_or_as_a_precision_with_a_vague_prior() {
    type Function = fn(f64) -> f64;
    let vague: Function = |log| {
        let (shape, precision) = (0.001_f64, (-2.0 * log).exp());
        shape * (shape * precision).ln() - shape * precision - libm::lgamma(shape) + 2f64.ln()
    };
    let cases: [(_, _, Function, Function); 2] = [
        ("normal(0, 1)", "1.4, exp(s)", |log| normal(log, 1.0), |s| s),
        ("gamma(0.001, 0.001)", "1.4, 1/sqrt(s)", vague, |s| -0.5 * s.ln()),
    ];
    for (prior, arguments, log_prior, log_scale) in cases {
        let (model, y) = counts_under(240, 4.0, [prior, arguments, "0"]);
        let (samples, marginal) = (run(model, &brief()).unwrap(), marginal(&y));
        assert!(
            is_sparse(&samples) && samples.report.evaluations < 2_000_000,
            "{:?}",
            samples.report
        );
        let joint =
            |log: f64| marginal(log.exp()) - 2f64.ln() - normal(log.exp(), 1.0) + log_prior(log);
        let log_z = log_integral(-5.0, 1.0, joint);
        assert_log_z(&samples, log_z);
        let mean = (log_integral(-5.0, 1.0, |log| joint(log) + log) - log_z).exp();
        assert_mean(&samples, mean, |row| log_scale(row[0]).exp());
    }
}

/// The noise scale is positive and stands beside a long parameter, but governs no funnel.
#[test]
fn a_regression_is_left_to_a_dense_guide() {
    let y = Vec::from_iter((0..400).map(|at| (f64::from(at) * 2.4).sin()));
    let group = Vec::from_iter((0..400).map(|at| at % 20));
    let parameters = format!(
        "s = 'half_normal(1)'\nb = {{ prior = 'normal(0, 1)', size = 20 }}\n[data]\ny = {y:?}\ng = {group:?}"
    );
    let samples =
        run(formula(&parameters, "sum(student_t_lpdf(y, 30, b[g], s))"), &brief()).unwrap();
    assert!(samples.report.details["stages"].to_string().contains("hardly widen"));
    assert!(!is_sparse(&samples) && codes(&samples).is_empty());
}

#[test]
fn chains_in_two_modes_give_a_warning_or_give_way_to_a_search() {
    let mut options = brief();
    options.max_evaluations = Some(150_000);
    let samples = run(counts(210, 4.0, "abs(m)").0, &options).unwrap();
    assert!(is_sparse(&samples) && codes(&samples).contains(&"few_effective_draws"));

    let samples = run(counts(50, 4.0, "abs(m)").0, &brief()).unwrap();
    assert!(samples.report.details["stages"].to_string().contains("with a dense guide"));
    assert_mean(&samples, 0.5, |row| f64::from(row[1] > 0.0));
}

#[test]
fn a_wall_in_the_formula_costs_no_warning_and_a_cliff_is_told_of() {
    let (model, y) = counts_and(240, 4.0, "1.4", "where(m > 0, 0, -inf)");
    let samples = run(model, &brief()).unwrap();
    assert_log_z(&samples, log_integral(0.0, 1.5, marginal(&y)) - 2f64.ln());
    assert_mean(&samples, (2.0 / PI).sqrt(), |row| row[1]);

    let (model, _) = counts_and(210, 4.0, "1.4", "where(m > -1.7, 0, -2000)");
    let mut options = brief();
    options.max_evaluations = Some(300_000);
    let samples = run(model, &options).unwrap();
    assert!(codes(&samples).contains(&"divergences"), "{:?}", codes(&samples));
}

#[test]
fn a_run_that_stops_in_its_warm_up_says_that_its_points_are_no_draws() {
    let mut options = brief();
    options.max_evaluations = Some(1000);
    let samples = run(counts(240, 4.0, "1.4").0, &options).unwrap();
    assert!(codes(&samples).contains(&"unfinished_exploration"), "{:?}", codes(&samples));
    assert_eq!(samples.report.log_z, None);
}

/// exp(x) is a gamma variate of shape 30.
#[test]
fn any_formula_goes_past_a_thousand_dimensions() {
    let model = formula("x = { size = 1001 }", "sum(30*x - exp(x) - lgamma(30))");
    let samples = run(model, &brief()).unwrap();
    assert_log_z(&samples, 0.0);
    assert_mean(&samples, 30.0, |x| x.iter().map(|x| x.exp()).sum::<f64>() / 1001.0);
}
