//! Models whose linear parameters are integrated out, and densities that no guide fits well.

use std::f64::consts::TAU;

use zodmc::{Model, Samples};

use super::{codes, formula, run, seeded};

pub fn normal(x: f64, variance: f64) -> f64 {
    -0.5 * (x * x / variance + (TAU * variance).ln())
}

/// The log of the integral of exp(`log_density`) from `low` to `high`, by the midpoint rule.
pub fn log_integral(low: f64, high: f64, log_density: impl Fn(f64) -> f64) -> f64 {
    let step = (high - low) / 4000.0;
    let logs = Vec::from_iter((0..4000).map(|at| log_density(low + (f64::from(at) + 0.5) * step)));
    let top = logs.iter().copied().fold(f64::MIN, f64::max);
    top + (step * logs.iter().map(|log| (log - top).exp()).sum::<f64>()).ln()
}

#[track_caller]
pub fn assert_log_z(samples: &Samples, truth: f64) {
    let (log_z, error) = (samples.report.log_z.unwrap(), samples.report.log_z_error.unwrap());
    assert_eq!(codes(samples), [""; 0]);
    assert!((log_z - truth).abs() < 4.0 * error, "{log_z} ± {error}, not {truth}");
}

/// Of a function of the draws, with its variance taken from them.
#[track_caller]
pub fn assert_mean(samples: &Samples, truth: f64, value: impl Fn(&[f64]) -> f64) {
    let values = Vec::from_iter(samples.rows().map(value));
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let variance = values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64;
    let error = (variance / samples.report.effective_sample_size.unwrap()).sqrt();
    assert!((mean - truth).abs() < 4.0 * error, "{mean} ± {error}, not {truth}");
}

/// One observation of each group, with unit noise, so that each is normal given the scale.
fn hierarchy(groups: usize) -> (Model, Vec<f64>) {
    let y = Vec::from_iter((0..groups).map(|at| 2.0 * (at as f64 * 2.4).sin()));
    let parameters = format!("s = 'half_normal(1)'\nu = {{ size = {groups} }}\n[data]\ny = {y:?}");
    (formula(&parameters, "sum(normal_lpdf(u, 0, s) + normal_lpdf(y, u, 1))"), y)
}

fn assert_hierarchy_is_right(samples: &Samples, y: &[f64]) {
    let marginal = |s: f64| {
        2f64.ln() + normal(s, 1.0) + y.iter().map(|&y| normal(y, 1.0 + s * s)).sum::<f64>()
    };
    let log_z = log_integral(0.0, 6.0, marginal);
    let kept =
        (log_integral(0.0, 6.0, |s| marginal(s) + (s * s / (1.0 + s * s)).ln()) - log_z).exp();
    assert_log_z(samples, log_z);
    assert_mean(samples, kept * y[2], |row| row[3]);
}

#[test]
fn a_normal_hierarchy_past_the_limit_on_dimension_is_integrated_out() {
    let ((model, y), mut options) = (hierarchy(1500), seeded(1));
    options.n = 2000;
    let samples = run(model.clone(), &options).unwrap();
    assert_eq!(samples.report.details["integrated_out"], serde_json::json!(["u"]));
    assert_hierarchy_is_right(&samples, &y);
    let first = samples.rows().next().unwrap();
    assert!((model.log_density(first).unwrap() - samples.log_density[0]).abs() < 1e-6);
}

/// Noise of 1e-9 of the signal leaves normal equations no digits.
#[test]
fn an_integral_that_rounding_spoils_is_given_up() {
    let parameters = "s = 'log_uniform(1e-10, 1e-8)'\na = 'normal(1, 1e-6)'\nb = 'normal(0, 100)'";
    let samples =
        run(formula(parameters, "normal_lpdf(7, b, s) + normal_lpdf(1, a, 1e-6)"), &seeded(1))
            .unwrap();
    assert_eq!(samples.report.details["integrated_out"], serde_json::json!([]));
    assert!(samples.report.details["stages"].to_string().contains("sample all the dimensions"));
    assert_log_z(&samples, normal(7.0, 1e4) + normal(0.0, 2e-12));
}

/// Each coordinate is skewed, and all are mixed, so that no guide comes within several nats.
#[test]
fn trajectories_and_chains_carry_a_skewed_density_in_many_dimensions() {
    const SIZE: usize = 60;
    let density = "y = x - 2*mean(x)\\ny = y + 0.7*concatenate([[0], y[:-1]])\\nsum(y - exp(y))";
    let samples = run(formula(&format!("x = {{ size = {SIZE} }}"), density), &seeded(1)).unwrap();
    assert!(samples.report.details["chain_length"].as_u64().unwrap() > 0);
    // Both maps keep volumes, and exp(y) is an exponential variate.
    assert_log_z(&samples, 0.0);
    assert_mean(&samples, 1.0, |x| (x[0] - 2.0 * x.iter().sum::<f64>() / SIZE as f64).exp());
}
