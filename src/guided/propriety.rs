//! Telling a density whose integral is infinite.

use super::population::Population;
use crate::density::Density;
use crate::error::Result;

const PROBED_DRAWS: usize = 5;
/// How far out to look, in units of the draws' own reach.
const FAR: f64 = 1e5;

/// An unbounded coordinate along which the density falls no faster than 1/distance, judged by
/// pushing typical draws far out along it.
pub fn runaway_axis(density: &Density, draws: &Population) -> Result<Option<usize>> {
    let coordinates = density.parameters().coordinates();
    let probed: Vec<(&[f64], f64)> = draws
        .rows()
        .zip(draws.log_density.iter().copied())
        .step_by(draws.len().div_ceil(PROBED_DRAWS))
        .collect();
    let (mut points, mut trials) = (Vec::new(), Vec::new());
    for (axis, coordinate) in
        coordinates.iter().enumerate().filter(|(_, coordinate)| !coordinate.proper)
    {
        let reach = draws.rows().map(|row| row[axis].abs()).fold(1.0, f64::max);
        // With one bound the latent coordinate is a logarithm, whose Jacobian does the weighing.
        let open = !coordinate.support.0.is_finite() && !coordinate.support.1.is_finite();
        let (distance, allowance) =
            if open { (FAR * reach, libm::log(FAR)) } else { (libm::log(FAR), 0.0) };
        for direction in [-1.0, 1.0] {
            for &(point, _) in &probed {
                let start = points.len();
                points.extend_from_slice(point);
                points[start + axis] += direction * distance;
            }
            trials.push((axis, allowance));
        }
    }
    if trials.is_empty() || points.len() as u64 > density.run.remaining_evaluations() {
        return Ok(None);
    }
    let values = density.evaluate_afar(&points)?;
    let holds_up = |(values, (_, allowance)): &(&[f64], (usize, f64))| {
        let kept =
            values.iter().zip(&probed).filter(|(far, (_, near))| *far + allowance > near - 1.0);
        2 * kept.count() > probed.len()
    };
    Ok(values.chunks(probed.len()).zip(trials).find(holds_up).map(|(_, (axis, _))| axis))
}

/// Whether log Z has risen at each of the last few refits, as it does when every wider guide
/// finds more mass.
pub fn keeps_growing(history: &[f64]) -> bool {
    history.len() >= 4 && history[history.len() - 1] > history[history.len() - 4] + 1.0
}
