//! Models: named parameters with priors, data, and a formula over them.

mod annotations;
mod builtin;
mod collapsed;
mod data;
mod data_section;
mod declaration;
mod definition;
mod derived;
mod document;
mod file;
mod fingerprint;
mod fit;
mod joint;
mod parameter;
mod parameters;
mod prior;
#[cfg(test)]
mod tests;
mod transform;

pub(crate) use self::transform::probit;
mod truncation;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::builtin::BUILTINS;
pub(crate) use self::collapsed::Collapsed;
pub use self::data::Array;
use self::data::Names;
use self::definition::Definition;
pub(crate) use self::definition::Space;
pub(crate) use self::parameter::Coordinate;
pub use self::parameter::{Kind, Parameter};
pub use self::parameters::Parameters;
use crate::api::error::{Error, InputError, Place, Result};
use crate::formula::gradient::with_gradient;
use crate::formula::limits::{GRADIENT_ELEMENTS, grouped};
use crate::formula::lower::lower;
use crate::formula::program::Program;
use crate::formula::reference;
use crate::formula::shape::size;
use crate::formula::source::Source;
use crate::table::read_text;

/// A density written as a formula, which compiles to SIMD code or to a shader. Cloning is cheap.
///
/// ```
/// use zodmc::model::Model;
///
/// let text = r#"
///     [parameters]
///     x = { min = -1, max = 1 }
///
///     [model]
///     potential = "x**2"
/// "#;
/// let model = Model::parse(text, ".")?;
/// assert_eq!(model.log_density(&[0.5])?, -0.25);
/// # Ok::<(), zodmc::Error>(())
/// ```
#[derive(Clone)]
pub struct Model(Arc<Definition>);

impl Model {
    /// From a formula over `parameters` and `data`, with no file.
    pub fn from_formula<'a>(
        parameters: Parameters,
        kind: Kind,
        formula: &str,
        data: impl IntoIterator<Item = (&'a str, Array)>,
    ) -> Result<Self> {
        Self::from_formula_with_derived(parameters, kind, formula, data, &[])
    }

    /// As [`Self::from_formula`], with named steps to keep as columns of the draws.
    pub fn from_formula_with_derived<'a>(
        parameters: Parameters,
        kind: Kind,
        formula: &str,
        data: impl IntoIterator<Item = (&'a str, Array)>,
        derived: &[&str],
    ) -> Result<Self> {
        parameters.check(kind)?;
        parameters.sizes().try_for_each(|(name, _)| data::check_parameter_name(name))?;
        let mut names = Names::default();
        names.parameters = parameters;
        data.into_iter().try_for_each(|(name, array)| names.add_array(name, array))?;
        let locate = |at| Place::locate(kind.key(), formula, at);
        Definition::new(
            names,
            kind,
            Source { text: formula, locate: &locate },
            (derived, &|_, error| error.into()),
        )
        .map(Self::from_definition)
    }

    fn from_definition(definition: Definition) -> Self {
        Self(Arc::new(definition))
    }

    /// Reads a model file. Its data files are looked for beside it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let name = path.display().to_string();
        file::check_length(&name, path.metadata().map_or(0, |metadata| metadata.len()))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        file::read(&name, &read_text(path)?, folder).map(Self::from_definition)
    }

    /// Reads the text of a model file. Its data files are looked for in `folder`.
    pub fn parse(text: &str, folder: impl AsRef<Path>) -> Result<Self> {
        file::read("model", text, folder.as_ref()).map(Self::from_definition)
    }

    /// One of [`Self::builtin_names`].
    pub fn builtin(name: &str) -> Result<Self> {
        file::read(name, Self::builtin_source(name)?, Path::new("")).map(Self::from_definition)
    }

    /// The names of the built-in models.
    pub fn builtin_names() -> impl Iterator<Item = &'static str> {
        BUILTINS.into_iter().map(|(name, _)| name)
    }

    /// The model file of a built-in. Its first line is a comment that describes it.
    pub fn builtin_source(name: &str) -> Result<&'static str> {
        let found = BUILTINS.into_iter().find(|(own, _)| *own == name);
        found.map(|(_, text)| text).ok_or_else(|| {
            let error =
                InputError::new(format!("there is no built-in model `{}`", name.escape_debug()));
            error.suggest(name, Self::builtin_names()).into()
        })
    }

    /// The built-in of this name, or else the file at this path.
    pub fn open(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        let name = path.to_string_lossy();
        if Self::builtin_names().any(|builtin| builtin == name) {
            return Self::builtin(&name);
        }
        if !matches!(path.try_exists(), Ok(false)) {
            return Self::load(path);
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        let beside = Path::new(".").join(folder).read_dir().into_iter().flatten().flatten();
        let mut files: Vec<_> = beside
            .map(|entry| folder.join(entry.file_name()).to_string_lossy().into_owned())
            .filter(|file| file.contains(".toml") && !file.ends_with("Cargo.toml"))
            .collect();
        files.sort_unstable();
        let valid = files.iter().map(String::as_str).chain(BUILTINS.map(|(name, _)| name));
        let message = format!("`{name}` is neither a file nor a built-in model");
        Err(InputError::new(message).suggest(&name, valid).into())
    }

    /// What is sampled.
    pub fn parameters(&self) -> &Parameters {
        &self.0.parameters
    }

    /// The name and the shape of each step that is kept. Their columns follow the parameters'.
    pub fn derived(&self) -> impl Iterator<Item = (&str, &[usize])> {
        self.0.derived.shapes()
    }

    /// The name of each column of its draws: the parameters', and then the derived.
    pub fn columns(&self) -> Vec<String> {
        [self.parameters().columns(), self.0.derived.columns()].concat()
    }

    /// The names of the derived columns, and the program that makes them from the parameters'.
    pub(crate) fn derived_columns(&self) -> Result<Option<(Vec<String>, Program)>> {
        let program = self.0.derived.program(self.parameters().width())?;
        Ok(program.map(|program| (self.0.derived.columns(), program)))
    }

    /// Whether it factors a matrix, which rounding in f32 can make look singular.
    pub(crate) fn factors_a_matrix(&self) -> bool {
        self.0.factors_a_matrix
    }

    /// Whether it solves a differential equation, which fails at the far ends of most priors.
    pub(crate) fn solves_an_ode(&self) -> bool {
        self.0.solves_an_ode
    }

    /// The data files that it was read from.
    pub fn data_files(&self) -> &[PathBuf] {
        &self.0.data_files
    }

    /// Choices made in reading it, which every run reports.
    pub(crate) fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// The log density, priors included, at a point that has a number for each of the parameters'
    /// columns. It is evaluated plainly, in double precision.
    ///
    /// The only error is a point of the wrong length.
    pub fn log_density(&self, point: &[f64]) -> Result<f64> {
        let Definition { parameters, kind, formula, .. } = &*self.0;
        let (given, dimension) = (point.len(), parameters.width());
        if given != dimension {
            let names: Vec<_> = parameters
                .shapes()
                .map(|(name, shape)| match shape {
                    [] => name.to_owned(),
                    _ => format!("{} of {name}", size(shape)),
                })
                .collect();
            let names = names.join(", ");
            return Err(Error::input(format!(
                "a point has {dimension} coordinates ({names}), not {given}"
            )));
        }
        Ok(match parameters.log_prior_of_columns(*kind, point) {
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            prior => prior + kind.sign() * reference::evaluate(&formula.graph, formula.root, point),
        })
    }

    /// The log density as scalar code, priors included.
    pub(crate) fn program(&self, space: Space, gradient: bool) -> Result<Program> {
        let kept = &self.0.programs[space as usize];
        let collapsed = (space == Space::Collapsed).then(|| self.collapsed()).flatten();
        let program = match collapsed.map(|own| &own.marginal).or(kept.get()) {
            Some(program) => program.clone(),
            None => {
                let density = self.0.density(space);
                let dimension = self.parameters().dimension();
                let program = lower(&density.graph, density.root, dimension)?;
                kept.get_or_init(|| program).clone()
            }
        };
        let program = if gradient { with_gradient(program) } else { program };
        if gradient && program.arrays.iter().sum::<usize>() > GRADIENT_ELEMENTS {
            return Err(Error::input(format!(
                "the gradient of this formula must remember over {} numbers for each point; \
                 use a method that needs no gradient",
                grouped(GRADIENT_ELEMENTS)
            )));
        }
        Ok(program)
    }

    /// The model without its linear parameters, if it has enough of them.
    pub(crate) fn collapsed(&self) -> Option<&Collapsed> {
        let collapse = || Collapsed::new(&self.0, self.program(Space::Latent, false).ok()?.cost());
        self.0.collapsed.get_or_init(collapse).as_ref()
    }

    /// A hash of the parameters, the formula and the data that it uses.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.0.fingerprint
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.parameters().names();
        f.debug_struct("Model")
            .field("parameters", &names)
            .field("kind", &self.0.kind)
            .finish_non_exhaustive()
    }
}
