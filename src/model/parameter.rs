//! One parameter: as the user describes it, and as the sampler sees it.

use std::f64::consts::LN_2;

use super::declaration::Declaration;
use super::definition::Space;
use super::fingerprint::Fingerprint;
use super::prior::Prior;
use super::transform::{Curve, Transform};
use super::truncation::Truncation;
use crate::api::error::{InputError, Place, Result};
use crate::formula::distribution::{FAMILIES, Family};
use crate::formula::real::Real;
use crate::formula::resolve::{Formula, Scope};
use crate::formula::source::Source;

/// What a formula or a function gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The log of a density, up to a constant.
    LogDensity,
    /// The negative of a log density.
    Potential,
    /// A log likelihood. Every parameter is then normalised, so log Z is the evidence.
    LogLikelihood,
}

impl Kind {
    pub(crate) const ALL: [Self; 3] = [Self::LogDensity, Self::Potential, Self::LogLikelihood];

    /// Its key in a model file.
    pub(crate) fn key(self) -> &'static str {
        match self {
            Self::LogDensity => "log_density",
            Self::Potential => "potential",
            Self::LogLikelihood => "log_likelihood",
        }
    }

    /// The factor that turns such a value into a term of the log density.
    pub(crate) fn sign(self) -> f64 {
        if self == Self::Potential { -1.0 } else { 1.0 }
    }
}

/// A number, a vector or a matrix to be sampled, with its prior or its bounds.
///
/// It is checked when it is added to [`Parameters`](super::Parameters).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parameter {
    pub(super) prior: Option<String>,
    pub(super) fixed: Option<f64>,
    pub(super) min: Option<f64>,
    pub(super) max: Option<f64>,
    pub(super) shape: Vec<usize>,
    pub(super) periodic: bool,
    pub(super) ordered: bool,
    pub(super) center: Option<f64>,
    pub(super) scale: Option<f64>,
}

impl Parameter {
    /// Flat over the real line, until it is given bounds.
    pub fn real() -> Self {
        Self::default()
    }

    /// With a prior as a model file writes it, such as `"normal(0, 10)"`. Its arguments may use
    /// the parameters that were added before it.
    pub fn prior(prior: impl Into<String>) -> Self {
        Self { prior: Some(prior.into()), ..Self::default() }
    }

    /// A number that formulas and later priors can name. It has no coordinate and no column.
    pub fn fixed(value: f64) -> Self {
        Self { fixed: Some(value), ..Self::default() }
    }

    /// Sets the lower bound. A prior is cut there and normalised again.
    pub fn min(self, min: f64) -> Self {
        Self { min: Some(min), ..self }
    }

    /// Sets the upper bound. A prior is cut there and normalised again.
    pub fn max(self, max: f64) -> Self {
        Self { max: Some(max), ..self }
    }

    /// Makes it a vector, whose elements share the prior and the bounds.
    pub fn size(self, size: usize) -> Self {
        self.shape(&[size])
    }

    /// Makes it an array of this shape, such as a matrix. A point lists its elements row by row.
    pub fn shape(self, shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), ..self }
    }

    /// Makes the elements of a vector rise.
    pub fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    /// Joins the ends of its range, which must be flat, as for an angle.
    pub fn periodic(self) -> Self {
        Self { periodic: true, ..self }
    }

    /// Hints where to look, when there is neither a prior nor a pair of bounds.
    pub fn center(self, center: f64) -> Self {
        Self { center: Some(center), ..self }
    }

    /// Hints how widely to look, when there is neither a prior nor a pair of bounds.
    pub fn scale(self, scale: f64) -> Self {
        Self { scale: Some(scale), ..self }
    }

    /// Of what was written, and of no number computed from it.
    pub(super) fn fingerprint(&self, name: &str, prior: Option<Prior>) -> u64 {
        let family = FAMILIES.iter().find(|known| prior.is_some_and(|own| own.family == known.1));
        let hash = Fingerprint::EMPTY.text(name).text(family.map_or("", |known| known.0));
        let hash = hash.numbers(prior.into_iter().flat_map(|prior| prior.arguments));
        let hash = hash.word(self.shape.first().map_or(0, |&size| size as u64));
        let hash = self.shape.iter().skip(1).fold(hash, |hash, &length| hash.word(length as u64));
        let hash = hash.word(self.periodic.into());
        let options = [self.min, self.max, self.center, self.scale];
        options.into_iter().fold(hash, |hash, x| hash.word(x.is_some().into()).numbers(x)).0
    }

    /// Reads the prior that [`Self::prior`] was given.
    pub(super) fn declare(self, name: &str, earlier: &mut dyn Scope) -> Result<Declaration> {
        let mut declaration = Declaration::new(self.clone());
        if let Some(text) = &self.prior {
            let locate = |at| Place::locate(format!("the prior of `{name}`"), text, at);
            declaration.set_prior(Source { text, locate: &locate }, earlier)?;
        }
        declaration.bounds =
            [self.min, self.max].map(|bound| Some(Formula::constant(Vec::new(), [bound?].into())));
        Ok(declaration)
    }

    /// Each of its elements. A refusal says what the parameter "has" or "is".
    pub(super) fn coordinate(&self, prior: Option<Prior>) -> Result<Coordinate, InputError> {
        let refuse = |message: &str| Err(InputError::new(message));
        let (min, max) = (self.min.unwrap_or(f64::NEG_INFINITY), self.max.unwrap_or(f64::INFINITY));
        if min.partial_cmp(&max).is_none_or(|order| order.is_ge()) {
            return refuse(&format!("needs min < max, but has min = {min} and max = {max}"));
        }
        if self.scale.is_some_and(|scale| !(scale > 0.0 && scale.is_finite())) {
            return refuse("needs a finite scale above zero");
        }
        if self.center.is_some_and(|center| !(min < center && center < max)) {
            return refuse("needs a finite center between its bounds");
        }
        let whole = prior.map_or((min, max), |prior| prior.support());
        let (low, high) = (min.max(whole.0), max.min(whole.1));
        if low >= high {
            return refuse("has bounds that leave nothing of its prior");
        }
        let prior = prior.map(|prior| match prior.family {
            Family::Uniform | Family::LogUniform => Prior::new(prior.family, &[low, high]),
            Family::PowerLaw => Prior::new(prior.family, &[prior.arguments[0], low, high]),
            _ => prior,
        });
        let bounded = low.is_finite() && high.is_finite();
        if bounded && !((high - low).is_finite() && low.next_up() < high) {
            return refuse("has a range too wide or too narrow for double precision");
        }
        let is_circle = prior.is_some_and(|p| p.family == Family::VonMises) && whole == (low, high);
        let transform = match prior {
            _ if self.periodic && !is_circle => {
                if !bounded || prior.is_some_and(|prior| prior.family != Family::Uniform) {
                    return Err(InputError::new("is periodic, so it needs a flat range")
                        .hint("give it a `uniform` prior, or `min` and `max`"));
                }
                Transform::standard(Curve::Interval { low, high })
            }
            Some(prior) if prior.support() == (low, high) => prior.transform(),
            _ if bounded => Transform::standard(Curve::Interval { low, high }),
            _ if low.is_finite() => self.ray(low, 1.0),
            _ if high.is_finite() => self.ray(high, -1.0),
            _ => Transform {
                shift: self.center.unwrap_or(0.0),
                rate: self.scale.unwrap_or(1.0),
                curve: Curve::Line,
            },
        };
        let cut = prior.filter(|prior| prior.support() != (low, high));
        let cut = cut.map(|prior| Truncation::new(&prior, (low, high), transform.curve));
        let transform = cut.map_or(transform, |cut| cut.transform);
        if !(transform.shift.is_finite() && transform.rate.is_normal()) {
            return refuse("is too wide or too narrow for double precision");
        }
        let proper = bounded || prior.is_some();
        let (support, log_mass) = ((low, high), cut.map(|cut| cut.log_mass));
        Ok(Coordinate {
            support,
            periodic: self.periodic || is_circle,
            proper,
            prior,
            log_mass,
            transform,
        })
    }

    fn ray(&self, edge: f64, direction: f64) -> Transform {
        let distance = self.center.map(|center| (center - edge).abs());
        let rate = distance.zip(self.scale).map_or(1.0, |(far, scale)| (scale / far).ln_1p());
        let shift = distance.or(self.scale).unwrap_or(1.0).ln();
        Transform { shift, rate, curve: Curve::Ray { edge, direction } }
    }
}

/// One element of a parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Coordinate {
    /// The bounds, which are infinite where there are none.
    pub support: (f64, f64),
    pub periodic: bool,
    /// Whether it has a prior or both bounds, and so is roughly standard normal when latent.
    pub proper: bool,
    pub(super) prior: Option<Prior>,
    /// Of the prior between the bounds, if they cut it.
    pub(super) log_mass: Option<f64>,
    pub(super) transform: Transform,
}

impl Coordinate {
    /// With the transform that it has in this space.
    pub(super) fn in_space(&self, space: Space) -> Self {
        if !(self.periodic && space == Space::Torus) {
            return *self;
        }
        let (low, high) = self.support;
        Self { transform: Transform::standard(Curve::Circle { low, high }), ..*self }
    }

    /// The latent centre and spread of values of order one, if it is free or positive. A prior such as
    /// gamma(0.001, 0.001) is written for those, but has next to no mass there.
    pub(crate) fn of_order_one(&self) -> (f64, f64) {
        let [centre, next] = match self.support {
            (f64::NEG_INFINITY, f64::INFINITY) => [0.0, 1.0],
            (0.0, f64::INFINITY) => [1.0, std::f64::consts::E],
            _ => return (0.0, 1.0),
        }
        .map(|x| self.transform.latent(x));
        (centre, (next - centre).min(1.0))
    }

    /// The log of the flat density that stands in for a prior.
    fn log_level(&self, kind: Kind) -> f64 {
        let normalised = kind == Kind::LogLikelihood && self.proper;
        if normalised { -(self.support.1 - self.support.0).ln() } else { 0.0 }
    }

    /// For `x` within the bounds.
    pub(super) fn log_prior<R: Real>(&self, kind: Kind, x: R) -> R {
        match &self.prior {
            Some(prior) => prior.log_density(x) - self.log_mass.unwrap_or(0.0),
            None => x * 0.0 + self.log_level(kind),
        }
    }

    /// The log prior plus the log Jacobian.
    pub(super) fn latent_log_prior<R: Real>(&self, kind: Kind, z: R) -> R {
        match &self.prior {
            Some(_) if self.log_mass.is_some() => {
                self.log_prior(kind, self.transform.user(z)) + self.transform.log_jacobian(z)
            }
            Some(Prior { family: Family::Uniform, .. })
                if matches!(self.transform.curve, Curve::Circle { .. }) =>
            {
                z * 0.0 - LN_2
            }
            Some(prior) => prior.latent_log_density(&self.transform, z),
            None => self.transform.log_jacobian(z) + self.log_level(kind),
        }
    }
}
