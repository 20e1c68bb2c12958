//! Arithmetic on importance weights.

use crate::numeric::simd::horizontal::largest;
use crate::numeric::simd::{Real, vectorize};

/// Values below this stand for zero density: users write `-1e300` to mean "outside".
pub const NEGLIGIBLE: f64 = -1e30;

/// The weights scaled so that the largest is 1, and the log of that scale.
pub fn relative(log_weights: &[f64]) -> (Vec<f64>, f64) {
    let mut weights = log_weights.to_vec();
    let top = vectorize(
        #[inline(always)]
        || {
            let top = NEGLIGIBLE.larger(largest(&weights));
            // With no weight above zero, any level above them all leaves zeros.
            let level = if top > NEGLIGIBLE { top } else { 0.0 };
            for weight in &mut weights {
                // The floor is far above the subnormal numbers, which are slow.
                let gap = *weight - level;
                *weight = Real::select(gap > -600.0, Real::exp((-600.0).larger(gap)), 0.0);
            }
            top
        },
    );
    (weights, top)
}

/// The weights, adding up to one, and the log of what they added up to. All are zero, and that
/// log is −inf, when none has any weight.
pub fn normalise(log_weights: &[f64]) -> (Vec<f64>, f64) {
    let (mut weights, top) = relative(log_weights);
    let total: f64 = weights.iter().sum();
    if total > 0.0 {
        weights.iter_mut().for_each(|weight| *weight /= total);
    }
    (weights, top + libm::log(total))
}

/// Kish's effective sample size.
pub fn effective_size(weights: &[f64]) -> f64 {
    let (sum, squares) = weights.iter().fold((0.0, 0.0), |sums, w| (sums.0 + w, sums.1 + w * w));
    if squares > 0.0 { sum * sum / squares } else { 0.0 }
}

/// The weights capped so that no point can rule a fit: at a share that falls as 1/√count.
pub fn truncated(mut weights: Vec<f64>) -> Vec<f64> {
    let share = (0.25 / (weights.len() as f64).sqrt()).max(4.0 / weights.len() as f64);
    for _ in 0..3 {
        let cap = share * weights.iter().sum::<f64>();
        weights.iter_mut().for_each(|weight| *weight = weight.min(cap));
    }
    weights
}

/// Systematic resampling from one `uniform` number: `count` indices in rising order, each as often
/// as its weight asks to within one.
pub fn resample(weights: &[f64], count: usize, uniform: f64) -> Vec<usize> {
    let scale = count as f64 / weights.iter().sum::<f64>();
    let last = weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
    // Each index marks where its copies start, over the marks of those that get none.
    let (mut chosen, mut reach) = (vec![0; count + 1], uniform);
    for (index, weight) in weights.iter().enumerate().take(last + 1) {
        chosen[(reach as i64 as usize).min(count)] = index;
        reach += weight * scale;
    }
    chosen.truncate(count);
    let mut latest = 0;
    for index in &mut chosen {
        latest = latest.max(*index);
        *index = latest;
    }
    chosen
}

/// The rows with these indices.
pub fn select(rows: &[f64], width: usize, indices: &[usize]) -> Vec<f64> {
    if width > 4 {
        let mut chosen = Vec::with_capacity(indices.len() * width);
        indices.iter().for_each(|&index| chosen.extend_from_slice(&rows[index * width..][..width]));
        return chosen;
    }
    let mut chosen = vec![0.0; indices.len() * width];
    // By columns, since a call to copy each short row would cost more than the row.
    for column in 0..width {
        for (to, &from) in chosen.chunks_exact_mut(width).zip(indices) {
            to[column] = rows[from * width + column];
        }
    }
    chosen
}

/// The shape k̂ of a generalised Pareto distribution fitted to the largest weights, which come in
/// falling order, by the method of Zhang and Stephens (2009). Above 0.7, averages do not settle.
pub fn pareto_shape(largest: &[f64]) -> f64 {
    let Some((threshold, tail)) = largest.split_last().filter(|(_, tail)| tail.len() >= 8) else {
        return f64::INFINITY;
    };
    let excesses: Vec<f64> = tail.iter().map(|weight| weight - threshold).collect();
    let count = excesses.len() as f64;
    let quartile = excesses[excesses.len() * 3 / 4];
    if quartile <= 0.0 {
        // Ties: too few points have any density, or the weights have a flat top.
        return if *threshold > 0.0 { 0.0 } else { f64::INFINITY };
    }
    let shape_at =
        |rate: f64| excesses.iter().map(|excess| libm::log1p(-rate * excess)).sum::<f64>() / count;
    let points = 20 + count.sqrt() as usize;
    let rates: Vec<f64> = (0..points)
        .map(|j| {
            excesses[0].recip()
                + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile)
        })
        .collect();
    let profile = |&rate: &f64| {
        let shape = shape_at(rate);
        count * (libm::log(-rate / shape) - shape - 1.0)
    };
    let (support, _) = relative(&rates.iter().map(profile).collect::<Vec<_>>());
    let rate =
        rates.iter().zip(&support).map(|(a, b)| a * b).sum::<f64>() / support.iter().sum::<f64>();
    shape_at(rate)
}

/// Of masses that add up to 1.
pub fn entropy(masses: &[f64]) -> f64 {
    -masses.iter().filter(|&&mass| mass > 0.0).map(|&mass| mass * libm::log(mass)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn pareto_shape_recovers_known_tails() {
        let mut generator = Pcg64::seed_from_u64(1);
        for shape in [-0.3, 0.3, 0.9] {
            let mut draw = |_| (generator.random::<f64>().powf(-shape) - 1.0) / shape;
            let mut values: Vec<f64> = (0..2000).map(&mut draw).collect();
            values.sort_by(|a, b| b.total_cmp(a));
            let standard_error = (1.0 + shape) / 2000_f64.sqrt();
            assert!((pareto_shape(&values) - shape).abs() < 4.0 * standard_error, "{shape}");
        }
    }

    #[test]
    fn resampling_gives_each_weight_its_share_to_within_one() {
        let weights = [0.0, 2.5, 0.1, 0.0, 7.4, 0.0];
        let chosen = resample(&weights, 100, 0.7);
        assert_eq!(chosen.len(), 100);
        for (index, weight) in weights.iter().enumerate() {
            let copies = chosen.iter().filter(|&&chosen| chosen == index).count();
            assert!((copies as f64 - 10.0 * weight).abs() < 1.0);
        }
    }
}
