//! Checking the guide against points that were found without it, and mending what it misses.

use super::fit::{Assessment, unwarp};
use super::population::Population;
use super::refinery::{Refinery, Site};
use crate::cpu::guide::BlockWarp;
use crate::error::Result;
use crate::kernels::guide::Guide;
use crate::search::{Basin, Peak, basins};

/// A peak is unexplained where the density is this many nats above the guide's share of it.
const PEAK_SURPRISE: f64 = 2.0;
/// The same for a particle, of which a few always stray where the guide is thin.
const PARTICLE_SURPRISE: f64 = 4.0;
/// Basins with less of the mass than this are left to the guide's tails.
const LEAST_MASS: f64 = 1e-4;

/// log (π / Z q) at each point.
pub fn surprises(refinery: &Refinery, population: &Population) -> Vec<f64> {
    let (positions, log_jacobians) = unwarp(&refinery.guide.warp.layers, &population.cloud());
    let log_mixture = Assessment::new(&refinery.guide.mixture, &positions).log_density;
    let log_guide = log_mixture
        .iter()
        .zip(&log_jacobians)
        .flat_map(|(q, j)| q.iter().zip(j.iter()).map(|(q, j)| q - j));
    let log_z = refinery.harvest.log_z().max(f64::MIN);
    population
        .log_density
        .iter()
        .zip(log_guide)
        .map(|(value, guide)| value - guide - log_z)
        .collect()
}

/// The particles that the guide would hardly ever propose, highest first.
pub fn strays(refinery: &Refinery, population: &Population) -> Population {
    let bar = PARTICLE_SURPRISE - libm::log(refinery.harvest.efficiency().max(1e-3));
    let surprises = surprises(refinery, population);
    let mut chosen: Vec<usize> =
        (0..population.len()).filter(|&row| surprises[row] > bar).collect();
    chosen.sort_by(|&a, &b| population.log_density[b].total_cmp(&population.log_density[a]));
    population.select(&chosen)
}

/// Gives a component to each basin among the peaks that holds mass and that the guide misses.
/// Returns that mass, as a share of the new total.
pub fn cover(refinery: &mut Refinery, site: &Site, peaks: &[Peak]) -> Result<f64> {
    if peaks.is_empty() || site.density.run.pressure(0.7).is_some() {
        return Ok(0.0);
    }
    let log_z = refinery.harvest.log_z().max(f64::MIN);
    // Widths along the axes understate a tilted ridge, so the first cut is generous.
    let bar = log_z - if site.effort.thrifty { 14.0 } else { 25.0 };
    let rough_mass = |peak: &Peak| {
        peak.log_density + peak.widths.iter().map(|width| libm::log(2.5 * width)).sum::<f64>()
    };
    let surprises = surprises(refinery, &as_population(peaks.iter()));
    let missed = peaks
        .iter()
        .zip(surprises)
        .filter(|(peak, surprise)| *surprise > PEAK_SURPRISE && rough_mass(peak) > bar);
    let missed: Vec<&Peak> = missed.map(|(peak, _)| peak).collect();
    if missed.is_empty() {
        return Ok(0.0);
    }

    let guide = &refinery.guide;
    let warp = BlockWarp::<f64>::new(&guide.warp);
    let warped = |positions: &[f64]| {
        let (points, log_jacobians) = warp.apply_to_rows(positions, site.density.dimension());
        Ok(site
            .density
            .evaluate(&points)?
            .iter()
            .zip(log_jacobians)
            .map(|(value, j)| value + j)
            .collect())
    };
    let mut found: Vec<Basin> =
        basins(&warped, &in_positions(guide, &missed), site.effort.basin_fits)?;
    let heaviest = found.first().map_or(log_z, |basin| basin.log_mass().max(log_z));
    // A search that had not arrived may have led back to a peak that the guide does hold.
    let centres: Vec<f64> = found.iter().flat_map(|basin| basin.centre.iter().copied()).collect();
    let (points, log_jacobians) = warp.apply_to_rows(&centres, site.density.dimension());
    let log_density =
        found.iter().zip(log_jacobians).map(|(basin, j)| basin.log_density - j).collect();
    if !found.is_empty() {
        let mut surprises =
            self::surprises(refinery, &Population { points, log_density }).into_iter();
        found.retain(|basin| {
            surprises.next() > Some(PEAK_SURPRISE)
                && basin.log_mass() > heaviest + libm::log(LEAST_MASS)
        });
    }
    if found.is_empty() {
        return Ok(0.0);
    }
    let added: f64 = found.iter().map(|basin| libm::exp(basin.log_mass() - heaviest)).sum();
    refinery.learner.pin(&found, log_z);
    refinery.restart();
    Ok(added / (added + libm::exp(log_z - heaviest)))
}

fn as_population<'a>(peaks: impl Iterator<Item = &'a Peak> + Clone) -> Population {
    Population {
        points: peaks.clone().flat_map(|peak| peak.point.iter().copied()).collect(),
        log_density: peaks.map(|peak| peak.log_density).collect(),
    }
}

/// The peaks in the coordinates of the guide's mixture.
fn in_positions(guide: &Guide, peaks: &[&Peak]) -> Vec<Peak> {
    if guide.warp.layers.is_empty() {
        return peaks.iter().map(|&peak| peak.clone()).collect();
    }
    let dimension = guide.mixture.dimension();
    let mut population = as_population(peaks.iter().copied());
    let here = population.particles(guide);
    population
        .points
        .iter_mut()
        .zip(peaks.iter().flat_map(|peak| &peak.widths))
        .for_each(|(x, width)| *x += width);
    let nearby = population.particles(guide);
    let rows = here.positions.chunks(dimension).zip(nearby.positions.chunks(dimension));
    (rows.zip(here.log_density.iter().zip(&here.log_jacobian)))
        .map(|((here, nearby), (value, log_jacobian))| Peak {
            point: here.to_vec(),
            log_density: value + log_jacobian,
            widths: here.iter().zip(nearby).map(|(a, b)| (a - b).abs().max(1e-12)).collect(),
        })
        .collect()
}
