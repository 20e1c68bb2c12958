//! Sums over weighted points.

/// The weights, adding up to one, and the log of what they added up to. All are zero, and that
/// log is −inf, when every log weight is −inf.
pub fn normalise(log_weights: &[f64]) -> (Vec<f64>, f64) {
    let top = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if top == f64::NEG_INFINITY {
        return (vec![0.0; log_weights.len()], top);
    }
    // Most weights of a wide proposal are far below rounding, and not worth an exponential.
    let relative = |&log: &f64| if log - top < -40.0 { 0.0 } else { (log - top).exp() };
    let mut weights: Vec<f64> = log_weights.iter().map(relative).collect();
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    (weights, top + total.ln())
}

/// Kish's effective size of normalised weights.
pub fn effective_size(weights: &[f64]) -> f64 {
    let squares: f64 = weights.iter().map(|weight| weight * weight).sum();
    if squares > 0.0 { squares.recip() } else { 0.0 }
}

/// Systematic resampling: `count` indices, in order, from normalised weights and a uniform number.
pub fn resample(weights: &[f64], count: usize, uniform: f64) -> impl Iterator<Item = usize> {
    let last = weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
    let (mut index, mut reached) = (0, weights[0]);
    (0..count).map(move |draw| {
        while index < last && reached <= (draw as f64 + uniform) / count as f64 {
            index += 1;
            reached += weights[index];
        }
        index
    })
}

/// The mean and standard deviation of each coordinate.
#[derive(Clone, Debug)]
pub struct Moments {
    pub mean: Vec<f64>,
    pub deviation: Vec<f64>,
}

impl Moments {
    pub fn of(points: &[f64], dimension: usize) -> Self {
        let count = points.len() / dimension;
        Self::weighted(points, &vec![1.0 / count as f64; count])
    }

    /// Under normalised weights, one for each row.
    pub fn weighted(points: &[f64], weights: &[f64]) -> Self {
        let dimension = points.len() / weights.len();
        let average = |axis: usize, term: &dyn Fn(f64) -> f64| -> f64 {
            let column = points[axis..].iter().step_by(dimension).zip(weights);
            column.filter(|(_, weight)| **weight > 0.0).map(|(&x, weight)| weight * term(x)).sum()
        };
        let mean: Vec<f64> = (0..dimension).map(|axis| average(axis, &|x| x)).collect();
        let deviation = |axis| average(axis, &|x| (x - mean[axis]).powi(2)).sqrt();
        Self { deviation: (0..dimension).map(deviation).collect(), mean }
    }
}
