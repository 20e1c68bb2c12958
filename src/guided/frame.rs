//! From the peaks that the search found: where to cut angles open, and where tempering starts.

use crate::density::Density;
use crate::kernels::Reference;
use crate::search::Peak;

/// The spread of the reference along an unbounded coordinate, in units of its `scale`.
const OPEN_SCALE: f64 = 3.0;

/// The peaks that are high enough to hold mass.
fn contenders(peaks: &[Peak]) -> &[Peak] {
    let Some(best) = peaks.first() else { return peaks };
    let floor = best.log_density - 12.0 - 2.0 * best.point.len() as f64;
    &peaks[..peaks.partition_point(|peak| peak.log_density >= floor)]
}

/// The density with each periodic coordinate cut in the widest gap between the peaks, so that no
/// mode is split. The peaks are moved into its coordinates.
pub fn cut_between<'a>(density: &Density<'a>, peaks: &mut [Peak]) -> Density<'a> {
    let points: Vec<f64> = peaks.iter().flat_map(|peak| peak.point.iter().copied()).collect();
    let (user, dimension) = (density.to_user(&points).0, density.dimension());
    let coordinates = density.parameters().coordinates().iter().enumerate();
    let seams: Vec<f64> = (coordinates.filter(|(_, coordinate)| coordinate.periodic))
        .map(|(axis, coordinate)| {
            let (low, high) = coordinate.support;
            let rows = user.chunks(dimension).take(contenders(peaks).len());
            widest_gap(rows.map(|row| (row[axis] - low) / (high - low)).collect())
        })
        .collect();
    let moved = !seams.is_empty();
    let recut = density.with_seams(seams);
    if moved {
        for (peak, point) in peaks.iter_mut().zip(recut.to_own(&user).chunks(dimension)) {
            peak.point.copy_from_slice(point);
        }
    }
    recut
}

/// The middle of the widest gap between turns on the circle [0, 1).
fn widest_gap(mut turns: Vec<f64>) -> f64 {
    turns.sort_by(f64::total_cmp);
    turns.extend(turns.first().map(|first| first + 1.0));
    let widest = turns.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
    widest.map_or(0.0, |gap| (0.5 * (gap[0] + gap[1])).fract())
}

/// A Gaussian that covers both where the priors or hints point and where the peaks are.
pub fn reference(density: &Density, peaks: &[Peak]) -> Reference {
    let peaks = contenders(peaks);
    let cover = |(axis, coordinate): (usize, &crate::model::Coordinate)| {
        let base: f64 = if coordinate.proper { 1.0 } else { OPEN_SCALE };
        let (mut low, mut high) = (-3.0 * base, 3.0 * base);
        for peak in peaks {
            let (place, width) = (peak.point[axis], peak.widths[axis]);
            // A prior's own tails are wide enough for any peak within them.
            let margin = if coordinate.proper { 0.0 } else { 0.8 * place.abs() + 3.0 * width };
            (low, high) = (low.min(place - margin), high.max(place + margin));
        }
        (0.5 * (low + high), (high - low) / 6.0 * if coordinate.proper { 1.0 } else { 1.2 })
    };
    let (centre, scale) = density.parameters().coordinates().iter().enumerate().map(cover).unzip();
    Reference { centre, scale }
}
