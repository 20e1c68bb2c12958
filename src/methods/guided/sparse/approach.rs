//! From scattered starts to near the bulk of the density, before there is anything to fit a guide to.
//! Under a vague prior that may be thousands of widths away, and the widths differ as much. So each
//! coordinate steps by Barker's rule (Livingstone and Zanella, 2022), which no slope can throw far, with a
//! length of its own that adapts as in Rprop (Riedmiller and Braun, 1993). These are not yet draws.

use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;
use rayon::prelude::*;

use super::CHAINS;
use crate::api::error::{Error, Result};
use crate::methods::guided::outcome::empty;
use crate::model::Coordinate;
use crate::numeric::order::median;
use crate::numeric::simd::{LANES, Real, Stream};
use crate::numeric::weights::NEGLIGIBLE;
use crate::runtime::density::Density;
use crate::runtime::start;

/// Each walker starts at the widest of these shares of the priors' width that is not hopeless, or else
/// where the parameters are of order one.
const SPREADS: [f64; 4] = [1.0, 0.3, 0.1, 0.01];
/// Hopeless is this many nats for each coordinate under the others.
const HOPELESS: f64 = 10.0;
const FIRST_LENGTH: f64 = 0.01;
/// What a length is multiplied by as a rule, and once it has stepped across a peak.
const GROWTH: f64 = 1.2;
const SHRINKAGE: f64 = 0.5;
/// The change in log density over a step from which a slope's change of sign counts as that, since the other
/// coordinates' steps change signs too.
const CROSSING: f64 = 0.5;
/// The steps of a round, in which a length can grow a hundredfold, and the least and most rounds.
const ROUND: usize = 25;
const ROUNDS: Range<usize> = 2..40;

#[derive(Clone)]
pub struct Walker {
    pub point: Vec<f64>,
    pub slope: Vec<f64>,
    pub log_density: f64,
    /// About the density's width along each coordinate, given the rest.
    pub lengths: Vec<f64>,
}

/// One for each chain. Those that the caller gave a start for set out from there.
pub fn walkers(density: &Density, generator: &mut Pcg64) -> Result<Vec<Walker>> {
    let dimension = density.dimension();
    let mut points = Vec::from_iter(start::chosen(density)?.into_iter().map(|given| given.0));
    points.truncate(CHAINS / 2);
    points.append(&mut scattered(density, CHAINS - points.len(), generator)?);
    let points = Vec::from_iter(points.iter().cycle().take(CHAINS).flatten().copied());
    if points.is_empty() {
        return Err(empty(density.run));
    }
    let found = density.differentiate(&points)?;
    let rows = points.chunks(dimension).zip(found.gradient.chunks(dimension));
    let at = |((point, slope), log_density): ((&[f64], &[f64]), f64)| Walker {
        point: point.to_vec(),
        slope: slope.to_vec(),
        log_density,
        lengths: vec![FIRST_LENGTH; dimension],
    };
    let mut walkers = Vec::from_iter(rows.zip(found.log_density).map(at));
    for round in 1..ROUNDS.end {
        let before = Vec::from_iter(walkers.iter().map(|own| own.log_density));
        match (0..ROUND).try_for_each(|_| step(density, &mut walkers, generator.random())) {
            // The warm-up then meets the same limit, with points to return.
            Err(Error::Stopped(_)) => break,
            stepped => stepped?,
        }
        // The log density of a draw varies by about the root of the dimension.
        let has_risen =
            |(own, before): &(&Walker, f64)| own.log_density > before + (dimension as f64).sqrt();
        let rising = walkers.iter().zip(before).filter(has_risen).count();
        if round >= ROUNDS.start && 3 * rising < CHAINS || density.run.pressure(0.1).is_some() {
            break;
        }
    }
    let floor = median(walkers.iter().map(|own| own.log_density)) - HOPELESS * dimension as f64;
    walkers.retain(|own| own.log_density >= floor);
    Ok(walkers.iter().cycle().take(CHAINS).cloned().collect())
}

/// Up to `count` points with some density.
fn scattered(density: &Density, count: usize, generator: &mut Pcg64) -> Result<Vec<Vec<f64>>> {
    let dimension = density.dimension();
    let normals: Vec<f64> =
        (0..count * dimension).map(|_| generator.sample(StandardNormal)).collect();
    let shrunk = |spread: &f64| Vec::from_iter(normals.iter().map(|z| spread * z));
    let mut kinds = Vec::from_iter(SPREADS.iter().map(shrunk));
    let modest = Vec::from_iter(density.coordinates().iter().map(Coordinate::of_order_one));
    let pairs = normals.iter().zip(modest.iter().cycle());
    kinds.push(pairs.map(|(z, (centre, spread))| centre + spread * z).collect());
    let values = kinds.iter().map(|points| density.evaluate_afar(points));
    let values = values.collect::<Result<Vec<_>>>()?;
    let first_hopeful = |at: usize| {
        let best = values.iter().map(|own| own[at]).fold(f64::NEG_INFINITY, f64::max);
        let floor = (best - HOPELESS * dimension as f64).max(NEGLIGIBLE);
        let kind = values.iter().position(|own| own[at] > floor)?;
        Some(kinds[kind][at * dimension..][..dimension].to_vec())
    };
    Ok((0..count).filter_map(first_hopeful).collect())
}

fn step(density: &Density, walkers: &mut [Walker], key: u64) -> Result<()> {
    let dimension = density.dimension();
    let mut points = vec![0.0; walkers.len() * dimension];
    points.par_chunks_mut(dimension).zip(&*walkers).enumerate().for_each(|(at, (row, own))| {
        own.propose(Stream::new(key, at as u64), row);
    });
    let found = density.differentiate_afar(&points)?;
    walkers.par_iter_mut().enumerate().for_each(|(at, own)| {
        let row = at * dimension..(at + 1) * dimension;
        own.consider(&points[row.clone()], &found.gradient[row], found.log_density[at]);
    });
    Ok(())
}

impl Walker {
    fn propose(&self, mut stream: Stream, out: &mut [f64]) {
        let mut uniforms = vec![0.0; out.len().next_multiple_of(LANES)];
        stream.fill_uniform(&mut uniforms);
        for (axis, x) in out.iter_mut().enumerate() {
            let length = self.lengths[axis];
            let is_up = uniforms[axis] * (1.0 + Real::exp(-length * self.slope[axis])) < 1.0;
            *x = self.point[axis] + if is_up { length } else { -length };
        }
    }

    /// Moves there, unless it is far lower.
    fn consider(&mut self, point: &[f64], slope: &[f64], log_density: f64) {
        let is_taken = log_density > self.log_density - point.len() as f64
            && slope.iter().all(|own| own.is_finite());
        let otherwise = match is_taken {
            true => GROWTH,
            false if log_density > NEGLIGIBLE => GROWTH.recip(),
            false => SHRINKAGE,
        };
        for ((length, before), after) in self.lengths.iter_mut().zip(&self.slope).zip(slope) {
            let has_crossed = before * after < 0.0 && *length * (before - after).abs() > CROSSING;
            *length *= if has_crossed { SHRINKAGE } else { otherwise };
        }
        if is_taken {
            self.point.copy_from_slice(point);
            self.slope.copy_from_slice(slope);
            self.log_density = log_density;
        }
    }
}
