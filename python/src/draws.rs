//! A result's summary, files and plots.

use std::path::PathBuf;

use pyo3::prelude::*;
use zodmc::plot::{Format, Plot};
use zodmc::{Samples, output};

use crate::convert::{from_bytes, raise};

#[pyclass(frozen, module = "zodmc._native")]
pub struct Draws(Samples);

#[pymethods]
impl Draws {
    #[new]
    fn new(names: Vec<String>, values: &[u8], log_density: &[u8], report: &str) -> PyResult<Self> {
        let (values, log_density) = (from_bytes(values), from_bytes(log_density));
        Samples::restore(names, values, log_density, report).map(Self).map_err(raise)
    }

    fn summary(&self, py: Python<'_>) -> String {
        py.detach(|| output::summary(&self.0))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| output::write(&self.0, path)).map_err(raise)
    }

    fn save_plot(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| Plot::from(&self.0).save(path)).map_err(raise)
    }

    fn render(&self, py: Python<'_>, format: &str) -> PyResult<Vec<u8>> {
        let format = match format {
            "png" => Format::Png,
            "svg" => Format::Svg,
            _ => Format::Html,
        };
        py.detach(|| Plot::from(&self.0).render(format)).map_err(raise)
    }
}
