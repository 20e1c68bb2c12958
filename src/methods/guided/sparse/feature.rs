//! The functions of the head on which the other coordinates' means and log scales depend.

use std::sync::Arc;

use crate::runtime::density::Density;

/// A scale's logarithm is tabled over latent values up to this either way, at this spacing. A table is
/// good to 0.001, which ten thousand children notice little.
const REACH: f64 = 8.0;
const SPACING: f64 = 0.25;

/// A function of one coordinate, less its mean.
#[derive(Clone)]
pub struct Feature {
    pub axis: usize,
    /// For a positive parameter, whose logarithm then stands for the coordinate.
    logs: Option<Arc<[f64]>>,
    /// If not zero, it is the logistic function of this multiple of that, from `middle`. So goes the
    /// share of a child that the data decide, which vanishes with a scale or a variance.
    sharpness: f64,
    middle: f64,
    mean: f64,
}

impl Feature {
    /// Those of these coordinates, the plain ones first.
    pub fn all(density: &Density, axes: &[usize]) -> Vec<Self> {
        let plain = |&axis: &usize| Self {
            axis,
            logs: table_of_logs(density, axis),
            sharpness: 0.0,
            middle: 0.0,
            mean: 0.0,
        };
        let plain = Vec::from_iter(axes.iter().map(plain));
        let scales = plain.iter().filter(|own| own.logs.is_some());
        let shares =
            scales.flat_map(|own| [2.0, 1.0].map(|sharpness| Self { sharpness, ..own.clone() }));
        plain.iter().cloned().chain(shares).collect()
    }

    /// The same, with a mean of zero over these points.
    pub fn centred<'a>(&self, points: impl ExactSizeIterator<Item = &'a [f64]> + Clone) -> Self {
        let mean = |value: &dyn Fn(&[f64]) -> f64| {
            points.clone().map(value).sum::<f64>() / points.len() as f64
        };
        let moved = Self {
            middle: 1.0 + mean(&|point| self.base(point[self.axis]).0),
            mean: 0.0,
            ..self.clone()
        };
        Self { mean: mean(&|point| moved.at(point).0), ..moved }
    }

    /// Whether it is the plain logarithm of a positive parameter.
    pub fn is_a_log(&self) -> bool {
        self.logs.is_some() && self.sharpness == 0.0
    }

    /// The coordinate at which such a logarithm is lower by `fall`, by Newton's method.
    pub fn lowered(&self, point: &[f64], fall: f64) -> f64 {
        let (start, mut latent) = (point[self.axis], point[self.axis]);
        for _ in 0..4 {
            let (log, slope) = self.base(latent);
            latent -= (log - self.base(start).0 + fall) / slope.max(0.1);
        }
        latent.max(-REACH)
    }

    /// Its value, and its slope.
    pub fn at(&self, point: &[f64]) -> (f64, f64) {
        let (base, slope) = self.base(point[self.axis]);
        if self.sharpness == 0.0 {
            return (base - self.mean, slope);
        }
        let share = (1.0 + libm::exp(self.sharpness * (self.middle - base))).recip();
        (share - self.mean, self.sharpness * share * (1.0 - share) * slope)
    }

    /// A table is read as a quadratic B-spline, which goes on straight past its ends.
    fn base(&self, latent: f64) -> (f64, f64) {
        let Some(logs) = &self.logs else { return (latent, 1.0) };
        let place = (latent + REACH) / SPACING;
        let knot = (place.round() as usize).clamp(1, logs.len() - 2);
        let (before, after) = (logs[knot] - logs[knot - 1], logs[knot + 1] - logs[knot]);
        let (offset, bend) = (place - knot as f64, after - before);
        let inside = offset.clamp(-0.5, 0.5);
        let slope = before.midpoint(after) + bend * inside;
        (logs[knot] + slope * offset + bend * (0.125 - 0.5 * inside * inside), slope / SPACING)
    }
}

/// With the other coordinates at zero. `None` unless the parameter is positive.
fn table_of_logs(density: &Density, axis: usize) -> Option<Arc<[f64]>> {
    let mut point = vec![0.0; density.dimension()];
    let log_at = |knot: usize| {
        point[axis] = knot as f64 * SPACING - REACH;
        Some(libm::log(density.to_user(&point).0[axis])).filter(|log| log.is_finite())
    };
    let is_positive = density.coordinates()[axis].support.0 >= 0.0;
    is_positive.then(|| (0..=(2.0 * REACH / SPACING) as usize).map(log_at).collect())?
}
