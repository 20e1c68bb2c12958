//! Plain f64 mathematics to hold the kernels against. It shares no code with them.

use std::f64::consts::PI;

use rand::RngExt;
use rand_distr::{ChiSquared, StandardNormal};
use rand_pcg::Pcg64;

use crate::numeric::triangle::row_start;
use crate::proposal::marginal::Marginal;
use crate::proposal::transformation::{Conditional, Edge, Transformation};
use crate::proposal::{Component, Guide, Mixture};

/// The degrees of freedom of every mixture here; [`student_cdf`] is for this value.
pub const FREEDOM: f64 = 4.0;

pub fn student_cdf(t: f64) -> f64 {
    let s = t / (FREEDOM + t * t).sqrt();
    0.5 + 0.75 * s - 0.25 * s.powi(3)
}

pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / std::f64::consts::SQRT_2)
}

/// Fails unless `values` are uniform on (0, 1), by a Kolmogorov-Smirnov test of size 10⁻⁵.
#[track_caller]
pub fn assert_uniform(values: impl Iterator<Item = f64>, what: &str) {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let n = values.len() as f64;
    let gap = |(rank, value): (usize, &f64)| (value - (rank as f64 + 0.5) / n).abs();
    let statistic = values.iter().enumerate().map(gap).fold(0.0, f64::max) * n.sqrt();
    assert!(statistic < 2.47, "{what}: the Kolmogorov-Smirnov statistic is {statistic:.2}");
}

/// Fails unless the mean of independent `values` is within 4.5 standard errors of `truth`.
#[track_caller]
pub fn assert_mean(values: impl Iterator<Item = f64>, truth: f64, what: &str) {
    let values: Vec<f64> = values.collect();
    let n = values.len() as f64;
    let mean = values.iter().sum::<f64>() / n;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (n - 1.0);
    let error = (variance / n).sqrt();
    assert!((mean - truth).abs() <= 4.5 * error, "{what}: {mean} ± {error}, not {truth}");
}

/// The same angle, from -1 to 1.
pub fn on_circle(angle: f64) -> f64 {
    (angle + 1.0).rem_euclid(2.0) - 1.0
}

/// `to - from`, the short way round along angles.
pub fn gaps(to: &[f64], from: &[f64], periodic: &[bool]) -> Vec<f64> {
    let gap = |i: usize| if periodic[i] { on_circle(to[i] - from[i]) } else { to[i] - from[i] };
    (0..to.len()).map(gap).collect()
}

fn times_triangle(triangle: &[f64], vector: &[f64]) -> Vec<f64> {
    let entry = |i: usize| (0..=i).map(|j| triangle[row_start(i) + j] * vector[j]).sum();
    (0..vector.len()).map(entry).collect()
}

fn log_mixture(mixture: &Mixture, position: &[f64]) -> f64 {
    let dimension = position.len() as f64;
    let power = 0.5 * (FREEDOM + dimension);
    let term = |part: &Component| {
        let white = times_triangle(&part.whitener, &gaps(position, &part.mean, &mixture.periodic));
        let squares: f64 = white.iter().map(|x| x * x).sum();
        let volume: f64 = (0..position.len()).map(|i| part.factor[row_start(i) + i]).product();
        (part.weight / volume).ln() - power * (squares / FREEDOM).ln_1p()
    };
    let terms: Vec<f64> = mixture.components.iter().map(term).collect();
    let highest = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let constant =
        libm::lgamma(power) - libm::lgamma(0.5 * FREEDOM) - 0.5 * dimension * (FREEDOM * PI).ln();
    constant + highest + terms.iter().map(|term| (term - highest).exp()).sum::<f64>().ln()
}

/// The chance that a draw from the mixture lies less far along `direction` than `position` does.
/// The direction has no part along an angle.
pub fn projected_cdf(mixture: &Mixture, direction: &[f64], position: &[f64]) -> f64 {
    let dimension = direction.len();
    let share = |part: &Component| {
        let along: f64 = (0..dimension).map(|i| direction[i] * (position[i] - part.mean[i])).sum();
        let column = |j: usize| -> f64 {
            (j..dimension).map(|i| direction[i] * part.factor[row_start(i) + j]).sum()
        };
        let scale = (0..dimension).map(|j| column(j).powi(2)).sum::<f64>().sqrt();
        part.weight * student_cdf(along / scale)
    };
    mixture.components.iter().map(share).sum()
}

/// The chance that a draw's angle is within half a turn of its component's, and below `angle`.
pub fn angle_cdf(mixture: &Mixture, axis: usize, angle: f64) -> f64 {
    let share = |part: &Component| {
        let below = |offset: f64| student_cdf(offset.clamp(-1.0, 1.0) / part.scale(axis));
        let arc = |turn: f64| {
            below(angle + turn - part.mean[axis]) - below(-1.0 + turn - part.mean[axis])
        };
        part.weight * [-2.0, 0.0, 2.0].map(arc).iter().sum::<f64>()
    };
    mixture.components.iter().map(share).sum()
}

fn shift_and_log_scale(conditional: &Conditional, point: &[f64]) -> (f64, f64) {
    let (mut shift, mut log_scale) = (conditional.shift, conditional.log_scale);
    for parent in &conditional.parents {
        let z = point[parent.axis];
        let clamped = z.clamp(-6.0, 6.0);
        let logit = 1.5976 * clamped + 0.0705 * clamped.powi(3) - 0.0004 * clamped.powi(5);
        let quantile = 1.0 / (1.0 + (-logit).exp());
        let (first, second) = match parent.edge {
            Edge::Open => (z, z),
            Edge::Probit => (quantile, quantile.ln()),
            Edge::Log => (quantile, z),
        };
        let t = (first - parent.shift.centre) * parent.shift.sharpness;
        let [a, b, c, d, e] = parent.shift.coefficients;
        shift += t * (a + b * t + c * t.abs())
            + d * (t - 1.0).max(0.0).powi(2)
            + e * (t + 1.0).min(0.0).powi(2);
        let t = (second - parent.log_scale.centre) * parent.log_scale.sharpness;
        let [f, g, h, i] = parent.log_scale.coefficients;
        log_scale += f * t + g * t.abs() + h * (t - 1.0).max(0.0) + i * (t + 1.0).min(0.0);
    }
    (shift, log_scale.clamp(-30.0, 30.0))
}

/// The position that is taken to `point`, and the log Jacobian there.
pub fn untransform(transformation: &Transformation, point: &[f64]) -> (Vec<f64>, f64) {
    let (mut position, mut log_jacobian) = (point.to_vec(), 0.0);
    for conditional in transformation.conditionals.iter().rev() {
        let (shift, log_scale) = shift_and_log_scale(conditional, &position);
        let rest = (position[conditional.child] - shift) * (-log_scale).exp();
        position[conditional.child] = if conditional.winds { on_circle(rest) } else { rest };
        log_jacobian += log_scale;
    }
    for Marginal { axis, knots } in &transformation.marginals {
        let (value, slope) = interpolate(knots, 1, position[*axis]);
        position[*axis] = value;
        log_jacobian -= slope.ln();
    }
    (position, log_jacobian)
}

/// The other column's value and slope where column `from` of the knots is `x`.
fn interpolate(knots: &[[f64; 2]], from: usize, x: f64) -> (f64, f64) {
    let upper = knots.partition_point(|knot| knot[from] <= x).clamp(1, knots.len() - 1);
    let (a, b) = (knots[upper - 1], knots[upper]);
    let slope = (b[1 - from] - a[1 - from]) / (b[from] - a[from]);
    (a[1 - from] + slope * (x - a[from]), slope)
}

pub fn log_guide(guide: &Guide, point: &[f64]) -> f64 {
    let (position, log_jacobian) = untransform(&guide.transformation, point);
    log_mixture(&guide.mixture, &position) - log_jacobian
}

/// A draw from the guide in all of space, unless it is over half a turn from its component.
pub fn draw(guide: &Guide, random: &mut Pcg64) -> Option<Vec<f64>> {
    let Mixture { components, periodic, .. } = &guide.mixture;
    let mut left: f64 = random.random();
    let part = components.iter().find(|part| {
        left -= part.weight;
        left < 0.0
    })?;
    let spread = (FREEDOM / random.sample(ChiSquared::new(FREEDOM).unwrap())).sqrt();
    let normal = |_| spread * random.sample::<f64, _>(StandardNormal);
    let mut point = times_triangle(&part.factor, &Vec::from_iter(periodic.iter().map(normal)));
    for (axis, x) in point.iter_mut().enumerate() {
        if periodic[axis] && x.abs() > 1.0 {
            return None;
        }
        *x = if periodic[axis] { on_circle(*x + part.mean[axis]) } else { *x + part.mean[axis] };
    }
    for Marginal { axis, knots } in &guide.transformation.marginals {
        point[*axis] = interpolate(knots, 0, point[*axis]).0;
    }
    for conditional in &guide.transformation.conditionals {
        let (shift, log_scale) = shift_and_log_scale(conditional, &point);
        let image = shift + log_scale.exp() * point[conditional.child];
        point[conditional.child] = if conditional.winds { on_circle(image) } else { image };
    }
    Some(point)
}
