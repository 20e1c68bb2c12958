//! The search for peaks: scatter many starts, and let the promising ones climb, each on its own.
//!
//! Nothing is resampled, so a narrow mode is not starved by a wide one. Each start is probed once
//! nearby. Its slope over its shortfall from the best value is about the inverse of its distance
//! to its own summit, however narrow that is, so the starts nearest to a summit can be picked out.

use rand::RngExt;
use rayon::prelude::*;

use super::{NEGLIGIBLE, Peak, climb};
use crate::density::Density;
use crate::error::Result;
use crate::model::{Coordinate, Space};
use crate::run::Cost;
use crate::simd::{BLOCK, Block, Stream};

/// Operations for one survey: about a tenth of a second.
const WORK: f64 = 1.5e9;
/// What the host spends on each coordinate of a point, in the same operations.
const HANDLING: f64 = 50.0;
/// The spreads, in units of its `scale`, at which starts are strewn along an unbounded coordinate.
const SPREADS: [f64; 16] =
    [1.0, 1.0, 2.0, 3.0, 3.0, 5.0, 5.0, 8.0, 12.0, 20.0, 30.0, 50.0, 100.0, 300.0, 1e3, 1e4];
/// Users' own functions often raise errors far from where they make sense.
const FUNCTION_SPREADS: usize = 12;
const PROBE: f64 = 0.004;
const FIRST_STEP: f64 = 0.03;
const PASSES: usize = 6;
const BATCH: usize = 32 * BLOCK;

struct Effort {
    starts: usize,
    /// Starts to try in all while none has any density.
    most_starts: usize,
    climbers: usize,
}

#[derive(Clone)]
struct Start {
    index: usize,
    point: Vec<f64>,
    log_density: f64,
    /// The change in log density at the probe.
    slope: f64,
}

/// The ends of many local searches, highest first. Most lie on the same few peaks. There are none
/// if the density was zero wherever it was tried.
pub fn survey(density: &Density) -> Result<Vec<Peak>> {
    let effort = Effort::for_density(density);
    let key = density.run.generator(0x5eac).random();
    let mut starts: Vec<Start> = Vec::new();
    let mut tried = 0;
    while tried < effort.starts || (starts.len() < 4 && tried < effort.most_starts) {
        if !starts.is_empty() && density.run.pressure(0.15).is_some() {
            break;
        }
        density.run.progress("searching", 0.5 * tried as f64 / effort.starts as f64);
        let count = effort.starts.min(BATCH);
        screen(density, key, tried..tried + count, effort.climbers, &mut starts)?;
        tried += count.next_multiple_of(BLOCK);
    }

    let mut climbing: Vec<Peak> =
        starts.into_iter().map(|start| start.into_peak(density)).collect();
    let mut peaks = Vec::new();
    for pass in 0..PASSES {
        if pass > 0 && density.run.pressure(0.25).is_some() {
            break;
        }
        density.run.progress("searching", 0.5 + 0.5 * pass as f64 / PASSES as f64);
        climbing = climb::pass(&|points| density.evaluate(points), climbing, &mut peaks)?;
    }
    climb::gauge(&|points| density.evaluate(points), &mut climbing)?;
    peaks.append(&mut climbing);
    peaks.retain(|peak| peak.point.iter().chain(&peak.widths).all(|x| x.is_finite()));
    peaks.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
    Ok(peaks)
}

impl Effort {
    fn for_density(density: &Density) -> Self {
        let dimension = density.dimension();
        let climb_cost = (PASSES * climb::pass_cost(dimension)) as f64;
        let thrifty = 1500.0 + 48.0 * climb_cost;
        let budget = match density.cost() {
            Cost::Operations(operations) => WORK / (operations + HANDLING * dimension as f64),
            Cost::Expensive => 0.0,
        };
        let budget = budget.max(thrifty).min(0.15 * density.run.remaining_evaluations() as f64);
        // In few dimensions the starts soon cover everything; in many they never would.
        let (useful_starts, useful_climbers) = match dimension {
            1 => (8e3, 128.0),
            2 => (4e4, 512.0),
            3 => (2e5, 1024.0),
            4..=10 => (f64::INFINITY, 2048.0),
            _ => (3e4, 1024.0),
        };
        let climbers = (0.4 * budget / climb_cost).max(48.0).min(0.75 * budget / climb_cost);
        let climbers = climbers.clamp(1.0, useful_climbers);
        let starts = (0.5 * (budget - climbers * climb_cost)).clamp(1.0, useful_starts);
        let most_starts =
            (4.0 * budget).min(2e6).min(0.25 * density.run.remaining_evaluations() as f64);
        Self {
            starts: starts as usize,
            most_starts: most_starts as usize,
            climbers: climbers as usize,
        }
    }
}

/// Tries the starts numbered `range`, and keeps the `keep` most promising of all so far.
fn screen(
    density: &Density,
    key: u64,
    range: std::ops::Range<usize>,
    keep: usize,
    kept: &mut Vec<Start>,
) -> Result<()> {
    let (dimension, count) = (density.dimension(), range.len());
    let mut points = vec![0.0; 2 * count * dimension];
    let (starts, probes) = points.split_at_mut(count * dimension);
    let blocks =
        starts.par_chunks_mut(BLOCK * dimension).zip(probes.par_chunks_mut(BLOCK * dimension));
    blocks.enumerate().for_each(|(block, (starts, probes))| {
        let mut stream = Stream::new(key, (range.start / BLOCK + block) as u64);
        let (mut normal, mut nudge) = (Block::splat(0.0_f32), Block::splat(0.0_f32));
        for (axis, coordinate) in density.parameters().coordinates().iter().enumerate() {
            stream.normal(&mut normal);
            stream.uniform(&mut nudge);
            let spreads: [f64; SPREADS.len()] =
                std::array::from_fn(|index| spread(density, coordinate, index));
            let rows = starts.chunks_exact_mut(dimension).zip(probes.chunks_exact_mut(dimension));
            for (lane, (start, probe)) in rows.enumerate() {
                let spread = spreads[lane % SPREADS.len()];
                start[axis] = spread * f64::from(normal[lane]);
                probe[axis] = start[axis] + spread * PROBE * f64::from(2.0 * nudge[lane] - 1.0);
            }
        }
    });
    let points = from_latent(density, points);
    let values = density.evaluate(&points)?;
    let (values, probes) = values.split_at(count);

    let best = values.iter().chain(kept.iter().map(|start| &start.log_density));
    let best = best.copied().fold(NEGLIGIBLE, f64::max);
    let nearness = |value: f64, slope: f64| slope / (best - value + dimension as f64);
    let shares = [keep / 4, keep / 2, keep - keep / 4 - keep / 2];
    let lowest = |kept: &[Start], score: &dyn Fn(&Start) -> f64| {
        kept.iter().map(score).fold(f64::INFINITY, f64::min)
    };
    // Only what would displace a kept start is worth copying out.
    let (mut value_bar, mut nearness_bar) = (NEGLIGIBLE, 0.0);
    if kept.len() == keep {
        value_bar = lowest(&kept[..shares[0]], &|s| s.log_density);
        nearness_bar =
            lowest(&kept[shares[0]..][..shares[1]], &|s| nearness(s.log_density, s.slope));
    }
    for (row, (&log_density, &probe)) in values.iter().zip(probes).enumerate() {
        let slope = if probe > NEGLIGIBLE { (probe - log_density).abs() } else { 0.0 };
        if log_density > NEGLIGIBLE
            && (log_density > value_bar || nearness(log_density, slope) > nearness_bar)
        {
            let point = points[row * dimension..][..dimension].to_vec();
            kept.push(Start { index: range.start + row, point, log_density, slope });
        }
    }
    if kept.len() >= keep {
        // A quarter by height, a half by nearness, and the rest as they came.
        kept.select_nth_unstable_by(shares[0], |a, b| b.log_density.total_cmp(&a.log_density));
        let score = |start: &Start| nearness(start.log_density, start.slope);
        kept[shares[0]..].select_nth_unstable_by(shares[1], |a, b| score(b).total_cmp(&score(a)));
        kept[keep - shares[2]..].select_nth_unstable_by_key(shares[2] - 1, |start| start.index);
        kept.truncate(keep);
    }
    Ok(())
}

/// The spread of start number `index` along one latent coordinate.
fn spread(density: &Density, coordinate: &Coordinate, index: usize) -> f64 {
    let rungs = if density.cost() == Cost::Expensive { FUNCTION_SPREADS } else { SPREADS.len() };
    let open = SPREADS[index % SPREADS.len() % rungs];
    match coordinate.support {
        _ if coordinate.proper => 1.0 + 0.06 * open.ln(),
        (low, high) if low.is_finite() || high.is_finite() => 1.0 + open.ln(),
        _ => open,
    }
}

/// Starts are strewn in latent coordinates, whichever the density is in.
fn from_latent(density: &Density, latent: Vec<f64>) -> Vec<f64> {
    if density.space() == Space::Latent {
        return latent;
    }
    let (parameters, dimension) = (density.parameters(), density.dimension());
    let seams = vec![0.0; dimension];
    let mut user = latent.clone();
    latent.par_chunks(dimension).zip(user.par_chunks_mut(dimension)).with_min_len(BLOCK).for_each(
        |(latent, user)| {
            parameters.to_user(latent, &seams, user);
        },
    );
    user
}

impl Start {
    fn into_peak(self, density: &Density) -> Peak {
        let steps = density.parameters().coordinates().iter();
        let steps = steps.map(|coordinate| FIRST_STEP * spread(density, coordinate, self.index));
        let widths = match density.space() {
            Space::Latent => steps.collect(),
            Space::User => {
                let mut latent = vec![0.0; self.point.len()];
                density.parameters().to_latent(&self.point, &latent.clone(), &mut latent);
                let stepped = from_latent(density, steps.zip(latent).map(|(a, b)| a + b).collect());
                stepped.iter().zip(&self.point).map(|(to, from)| (to - from).abs()).collect()
            }
        };
        Peak { point: self.point, log_density: self.log_density, widths }
    }
}
