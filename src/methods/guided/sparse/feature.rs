//! The functions of the head on which the other coordinates' means and log scales depend.
//!
//! A child's precision is its prior's plus its data's, and one of those goes as a power of its parent. So
//! its log scale is a softplus of the parent's logarithm, and its mean is shared between the two by the
//! logistic function of that.

use std::sync::Arc;

use super::arrow::dot;
use super::scale::Scale;
use super::warm_up::moments;

/// Those of a standard deviation, a variance, a precision, and a multiplier of standard children.
const POWERS: [f64; 4] = [-2.0, -1.0, 1.0, 2.0];
/// A bend is sought this many steps of this length to either side of the logarithm's mean.
const PLACES: (i32, f64) = (10, 0.5);
/// The points that it is fitted to.
const POINTS: usize = 200;

/// `power × (log - middle)` is the log of the ratio between the two precisions.
#[derive(Clone, Copy)]
struct Bend {
    power: f64,
    middle: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Curve {
    Softplus,
    Log,
    Share,
    /// The root of the product of both shares, as the mean of a standard child goes.
    Bump,
}

#[derive(Clone)]
pub struct Feature {
    /// A function of a scale.
    curve: Option<(Arc<Scale>, Bend, Curve)>,
    /// Times a coordinate, less its mean.
    line: Option<(usize, f64)>,
    /// Less this.
    mean: f64,
}

/// The mean log scale of one parameter's elements at each point, and their number.
pub struct Trend(pub Vec<f64>, pub usize);

/// The most needed first. The first `usual` points are the chains' own. Down the `necks`, a child ceases
/// to follow what it follows elsewhere.
pub fn all(
    (lines, scales): (&[usize], &[Arc<Scale>]),
    necks: &[usize],
    (points, usual): (&[&[f64]], usize),
    trends: &[Trend],
) -> Vec<Feature> {
    let mean = |value: &dyn Fn(&[f64]) -> f64| {
        points[..usual].iter().map(|point| value(point)).sum::<f64>() / usual as f64
    };
    let lines = Vec::from_iter(lines.iter().map(|&axis| Some((axis, mean(&|point| point[axis])))));
    let bent = |scale: &Arc<Scale>| (scale.clone(), Bend::fit(scale, points, trends));
    let scales = Vec::from_iter(scales.iter().map(bent));
    let mut parts = Vec::from_iter(lines.iter().map(|&line| (None, line)));
    for curve in [Curve::Softplus, Curve::Log, Curve::Share, Curve::Bump] {
        parts.extend(scales.iter().map(|(own, bend)| (Some((own.clone(), *bend, curve)), None)));
    }
    for (own, bend) in scales.iter().filter(|(own, _)| necks.contains(&own.axis)) {
        parts.extend(lines.iter().map(|&line| (Some((own.clone(), *bend, Curve::Share)), line)));
    }
    let centred = |(curve, line)| {
        let feature = Feature { curve, line, mean: 0.0 };
        Feature { mean: mean(&|point| feature.at(point)), ..feature }
    };
    parts.into_iter().map(centred).collect()
}

impl Feature {
    /// Down a funnel's neck a mean levels off, and must be right to a share of the scale that is left.
    pub fn suits_a_mean(&self) -> bool {
        !matches!(self.curve, Some((.., Curve::Softplus | Curve::Log)))
    }

    pub fn suits_a_scale(&self) -> bool {
        self.curve.is_none() || self.line.is_none()
    }

    pub fn at(&self, point: &[f64]) -> f64 {
        self.curve_at(point).0 * self.line_at(point) - self.mean
    }

    /// Along each coordinate that it depends on.
    pub fn slopes(&self, point: &[f64]) -> impl Iterator<Item = (usize, f64)> {
        let (value, slope) = self.curve_at(point);
        let of_curve = self.curve.as_ref().map(|own| (own.0.axis, slope * self.line_at(point)));
        of_curve.into_iter().chain(self.line.map(|(axis, _)| (axis, value)))
    }

    fn line_at(&self, point: &[f64]) -> f64 {
        self.line.map_or(1.0, |(axis, mean)| point[axis] - mean)
    }

    /// Its value and its slope.
    fn curve_at(&self, point: &[f64]) -> (f64, f64) {
        let Some((scale, bend, curve)) = &self.curve else { return (1.0, 0.0) };
        let (log, slope) = scale.log(point[scale.axis]);
        let (odds, slope) = (bend.power * (log - bend.middle), bend.power * slope);
        let share = || (1.0 + libm::exp(-odds)).recip();
        match curve {
            Curve::Softplus => (softplus(odds), share() * slope),
            Curve::Log => (odds, slope),
            Curve::Share => {
                let share = share();
                (share, share * (1.0 - share) * slope)
            }
            Curve::Bump => {
                let share = share();
                let bump = (share * (1.0 - share)).sqrt();
                (bump, bump * (0.5 - share) * slope)
            }
        }
    }
}

impl Bend {
    /// The one that explains most of a trend.
    fn fit(scale: &Scale, points: &[&[f64]], trends: &[Trend]) -> Self {
        let stride = points.len().div_ceil(POINTS);
        let log_at = |point: &&[f64]| scale.log(point[scale.axis]).0;
        let logs = Vec::from_iter(points.iter().step_by(stride).map(log_at));
        let few = |trend: &Trend| Vec::from_iter(trend.0.iter().step_by(stride).copied());
        let trends = Vec::from_iter(trends.iter().map(|trend| (few(trend), trend.1 as f64)));
        let gain = |bend: &Self| {
            let log_scale = |log: &f64| -0.5 * softplus(bend.power * (log - bend.middle));
            let mut curve = Vec::from_iter(logs.iter().map(log_scale));
            let mean = moments(&curve).0;
            curve.iter_mut().for_each(|own| *own -= mean);
            let each = trends
                .iter()
                .map(|(own, size)| size * (2.0 * dot(own, &curve) - dot(&curve, &curve)));
            each.fold(f64::NEG_INFINITY, f64::max)
        };
        let centre = moments(&logs).0;
        let middles = (-PLACES.0..=PLACES.0).map(|step| centre + PLACES.1 * f64::from(step));
        let bends = middles.flat_map(|middle| POWERS.map(|power| Self { power, middle }));
        let best = bends.map(|bend| (gain(&bend), bend)).max_by(|a, b| a.0.total_cmp(&b.0));
        best.expect("there are places").1
    }
}

fn softplus(x: f64) -> f64 {
    x.max(0.0) + libm::log1p(libm::exp(-x.abs()))
}
