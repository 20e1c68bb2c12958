//! The models in `tests/suite`, with their known answers.

use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use zodmc::{Model, Samples};

pub struct Known {
    pub name: String,
    pub group: String,
    pub log_z: f64,
    /// How well `log_z` itself is known.
    pub log_z_error: f64,
    /// Formulas that test one draw, with their probabilities.
    pub events: Vec<(String, f64)>,
    /// The one warning that the model must earn.
    pub warning: Option<String>,
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/suite")
}

pub fn load(name: &str) -> Model {
    Model::load(folder().join(format!("{name}.toml"))).unwrap()
}

/// Every model that has an answer.
pub fn all() -> Vec<Known> {
    let text = std::fs::read_to_string(folder().join("expected.toml")).unwrap();
    let number = |value: &DeValue| value.as_float().unwrap().as_str().parse::<f64>().unwrap();
    let table = DeTable::parse(&text).unwrap().into_inner();
    let known = table.iter().filter_map(|(name, entry)| {
        let field = |key: &str| entry.get_ref().get(key).map(|value| value.get_ref());
        let text = |key: &str| field(key).map(|value| value.as_str().unwrap().to_owned());
        let events = field("events")?.as_table().unwrap().iter();
        Some(Known {
            name: name.get_ref().to_string(),
            group: text("group")?,
            log_z: number(field("log_z")?),
            log_z_error: field("log_z_error").map_or(0.0, number),
            events: events
                .map(|(event, p)| (event.get_ref().to_string(), number(p.get_ref())))
                .collect(),
            warning: text("warning"),
        })
    });
    known.collect()
}

/// The share of the draws for which `event`, a formula over the model's parameters, holds.
pub fn frequency(model: &Model, samples: &Samples, event: &str) -> f64 {
    let declare = |(name, size): (&str, Option<usize>)| match size {
        Some(size) => format!("{name} = {{ size = {size} }}\n"),
        None => format!("{name} = {{}}\n"),
    };
    let parameters: String = model.parameters().sizes().map(declare).collect();
    let text = format!("[parameters]\n{parameters}[model]\nlog_density = \"where({event}, 1, 0)\"");
    let test = Model::parse(&text, folder()).unwrap();
    samples.rows().map(|row| test.log_density(row).unwrap()).sum::<f64>() / samples.report.n as f64
}
