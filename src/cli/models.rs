//! `zodmc models`.

use anyhow::Result;
use clap::Args;
use clap::builder::PossibleValuesParser;

use super::terminal;
use crate::model::Model;

/// List the built-in models, or print one's file
#[derive(Args)]
#[command(after_help = "Example:\n  zodmc models mixture > mine.toml")]
pub(super) struct Arguments {
    /// The model to print
    #[arg(value_parser = PossibleValuesParser::new(Model::builtin_names()))]
    name: Option<String>,
}

pub(super) fn run(Arguments { name }: Arguments) -> Result<()> {
    if let Some(name) = name {
        return terminal::print(Model::builtin_source(&name)?);
    }
    let width = Model::builtin_names().map(str::len).max().unwrap_or(0);
    let mut list = String::new();
    for name in Model::builtin_names() {
        list += &format!("{name:width$}  {}\n", description(Model::builtin_source(name)?));
    }
    terminal::print(&list)
}

/// The first sentence of the comment that opens a model file.
fn description(source: &str) -> String {
    let comment: String = source.lines().map_while(|line| line.strip_prefix('#')).collect();
    comment.split_inclusive(". ").next().unwrap_or("").trim().to_owned()
}
