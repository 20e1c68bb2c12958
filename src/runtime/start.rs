//! Points that the caller, or an older checkpoint, gives the search to climb from as well.

use crate::api::error::{Error, InputError, Result};
use crate::api::options::{Method, Options};
use crate::backend::target::Cost;
use crate::model::Parameters;
use crate::numeric::weights::{NEGLIGIBLE, select};
use crate::output::digits::grouped;
use crate::runtime::density::Density;

/// The most given points that are climbed from: about a quarter of the search's own climbs.
const MOST: usize = 256;
/// The same for an expensive density, where these climbs are a good part of the whole cost.
const MOST_IF_EXPENSIVE: usize = 32;
/// A climb takes some 20 evaluations a coordinate, and these may have a tenth of a limit.
const ALLOWANCE_A_COORDINATE: u64 = 200;

pub fn check(options: &Options, parameters: &Parameters) -> Result<()> {
    let (points, dimension) = (&options.start, parameters.dimension());
    if points.is_empty() {
        return Ok(());
    }
    if options.method != Method::Guided {
        let message = format!("the method `{}` does not use the option `start`", options.method);
        return Err(InputError::new(message).hint("remove it, or use the default method").into());
    }
    if !points.len().is_multiple_of(dimension) {
        return Err(Error::input(format!(
            "a point of `start` has {dimension} coordinates ({}), but {} numbers were given",
            parameters.names().join(", "),
            points.len()
        )));
    }
    if let Some(at) = points.iter().position(|x| !x.is_finite()) {
        let (name, row) = (&parameters.names()[at % dimension], at / dimension + 1);
        return Err(Error::input(format!("point {row} of `start` has {name} = {}", points[at])));
    }
    let faults = points.chunks(dimension).map(|point| outside(parameters, point));
    if let Some(axes) = faults.collect::<Option<Vec<usize>>>() {
        let (axis, (low, high)) = (axes[0], parameters.coordinates()[axes[0]].support);
        return Err(Error::input(format!(
            "no point of `start` is within the priors: the first has {} = {}, which is not from \
             {low} to {high}",
            parameters.names()[axis],
            points[axis]
        )));
    }
    Ok(())
}

/// A coordinate that lies outside its support.
fn outside(parameters: &Parameters, point: &[f64]) -> Option<usize> {
    let supports = parameters.coordinates().iter().map(|coordinate| coordinate.support);
    supports.zip(point).position(|((low, high), x)| !(low..=high).contains(x))
}

/// The given points that are to be climbed from, in the density's coordinates, with their log
/// densities.
pub fn chosen(density: &Density) -> Result<Vec<(Vec<f64>, f64)>> {
    let (run, dimension) = (density.run, density.dimension());
    let given = run.options.start.chunks(density.parameters().dimension());
    let count = given.len();
    if count == 0 {
        return Ok(Vec::new());
    }
    let inside = given.filter(|point| outside(density.parameters(), point).is_none());
    let inside = density.to_own(&Vec::from_iter(inside.flatten().copied()));
    let most = if density.cost() == Cost::Expensive { MOST_IF_EXPENSIVE } else { MOST };
    let affordable = run.remaining_evaluations() / (ALLOWANCE_A_COORDINATE * dimension as u64);
    let rows = representatives(&inside, dimension, affordable.clamp(1, most as u64) as usize);
    let points = select(&inside, dimension, &rows);
    let valued = points.chunks(dimension).map(<[f64]>::to_vec).zip(density.evaluate(&points)?);
    let chosen = Vec::from_iter(valued.filter(|(_, value)| *value > NEGLIGIBLE));
    let left_out = match count - inside.len() / dimension + rows.len() - chosen.len() {
        0 => String::new(),
        lost => format!("; the density is zero at {} of them", grouped(lost as u64)),
    };
    let [used, count] = [chosen.len(), count].map(|number| grouped(number as u64));
    run.note(format!("the search also climbed from {used} of {count} given points{left_out}"));
    Ok(chosen)
}

/// Up to `most` rows. Half are evenly spaced, and so go by mass if the points are draws. Each of
/// the rest is the farthest from those before it (Gonzalez, 1985), so that light modes get one too.
fn representatives(points: &[f64], dimension: usize, most: usize) -> Vec<usize> {
    let count = points.len() / dimension;
    if count <= most {
        return (0..count).collect();
    }
    let range = |axis: usize| {
        let values = || points[axis..].iter().step_by(dimension).copied();
        values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)
    };
    let ranges = Vec::from_iter((0..dimension).map(|axis| range(axis).max(f64::MIN_POSITIVE)));
    let (mut rows, mut gaps, even) = (Vec::new(), vec![f64::INFINITY; count], most.div_ceil(2));
    for pick in 0..most {
        let farthest = || (0..count).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b])).unwrap_or(0);
        let row = if pick < even { pick * count / even } else { farthest() };
        rows.push(row);
        let picked = &points[row * dimension..][..dimension];
        for (gap, point) in gaps.iter_mut().zip(points.chunks(dimension)) {
            let axes = point.iter().zip(picked).zip(&ranges);
            *gap = gap.min(axes.map(|((x, y), range)| ((x - y) / range).powi(2)).sum());
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::representatives;

    #[test]
    fn a_lone_point_and_a_tight_heavy_cluster_both_get_a_representative() {
        let mut points = Vec::from_iter((0..900).flat_map(|k| [f64::from(k), 0.0]));
        points.extend([450.5, 0.0].repeat(300));
        points.extend([300.0, 1e-6]);
        let rows = representatives(&points, 2, 16);
        assert_eq!(rows.len(), 16);
        assert!(rows.contains(&1200) && rows.iter().any(|row| (900..1200).contains(row)));
    }
}
