mod collapsed;
mod data;
mod files;
mod joint;
mod priors;
mod programs;

use super::Model;

fn model(parameters: &str, formula: &str) -> Model {
    let text = format!("[parameters]\n{parameters}\n[model]\n{formula}");
    Model::parse(&text, ".").unwrap_or_else(|error| panic!("{error}"))
}

fn assert_close(found: f64, expected: f64, tolerance: f64, about: &str) {
    let close = (found - expected).abs() / (1.0 + expected.abs()) <= tolerance;
    assert!(close || found == expected, "{about}: {found}, not {expected}");
}
