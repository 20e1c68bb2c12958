//! The search for peaks: scatter many starts, and let the promising ones climb, each on its own.
//!
//! Nothing is resampled, so a narrow mode is not starved by a wide one.

use rand::RngExt;
use rayon::prelude::*;

use super::shortlist::{Shortlist, Start};
use super::{Peak, ascent, climb};
use crate::api::error::Result;
use crate::backend::kernels::Columns;
use crate::backend::target::Cost;
use crate::model::{Coordinate, Space};
use crate::numeric::simd::layout::lanes;
use crate::numeric::simd::{BLOCK, Block, Stream, vectorize};
use crate::runtime::density::Density;

/// The most operations for one survey: about a tenth of a second.
const WORK: f64 = 1.2e9;
/// What the host spends on each coordinate of a point, in the same operations.
const HANDLING: f64 = 15.0;
/// The spreads, in units of its `scale`, at which starts are strewn along an unbounded coordinate.
const SPREADS: [f64; 16] =
    [1.0, 1.0, 2.0, 3.0, 3.0, 5.0, 5.0, 8.0, 12.0, 20.0, 30.0, 50.0, 100.0, 300.0, 1e3, 1e4];
/// The same in units of a prior's width. Priors are mostly set wide, and in several dimensions
/// hardly any of a prior's own draws come near its middle.
const PRIOR_SPREADS: [f64; 16] =
    [1.0, 0.55, 1.0, 0.75, 1.0, 1.15, 0.4, 1.0, 0.55, 1.3, 0.75, 1.0, 0.55, 1.0, 0.75, 1.55];
/// What further batches multiply the spreads by, while next to no start has any density. A vague
/// prior can make a formula overflow everywhere but at its middle, or at values of order one (`None`).
const RETREATS: [Option<f32>; 6] = [Some(0.1), None, Some(0.01), Some(1.0), Some(0.001), Some(1.0)];
/// Users' own functions often raise errors far from where they make sense.
const FUNCTION_SPREADS: usize = 12;
/// The starts of a glance: four at each spread.
const GLANCED: usize = 64;
/// The fewest from which a shortlist is worth making.
const STARTS_A_CLIMBER: usize = 8;
const PROBE: f32 = 0.004;
const FIRST_STEP: f64 = 0.03;
const PASSES: usize = 6;
const BATCH: usize = 32 * BLOCK;
/// On a GPU, so that the most starts take a dozen readbacks.
const WIDTHS_A_BATCH: usize = 24;

/// The centre of the starts along one coordinate, and their spread in each lane.
type Strewing = (f32, Block<f32>);

struct Effort {
    starts: usize,
    /// Starts to try in all while none has any density.
    most_starts: usize,
    climbers: usize,
}

/// The ends of many local searches, highest first. Some lie on the same peak. There are none
/// if the density was zero wherever it was tried.
pub fn survey(density: &Density) -> Result<Vec<Peak>> {
    let effort = Effort::for_density(density);
    let mut peaks = match ascent::crowd(density, effort.climbers) {
        Some(climbers) => {
            let starts = effort.starts.max(STARTS_A_CLIMBER * climbers);
            as_a_crowd(density, &self::starts(density, &Effort { starts, climbers, ..effort })?)?
        }
        None => line_by_line(density, starts(density, &effort)?)?,
    };
    peaks.retain(|peak| peak.point.iter().chain(&peak.widths).all(|x| x.is_finite()));
    peaks.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
    Ok(peaks)
}

/// For a GPU, which a stencil along all axes fills with far fewer climbers than a line does.
fn as_a_crowd(density: &Density, starts: &[Peak]) -> Result<Vec<Peak>> {
    let widest = |axis: usize| starts.iter().map(|start| start.widths[axis]).fold(1e-30, f64::max);
    let reach = Vec::from_iter((0..density.dimension()).map(|axis| widest(axis) / FIRST_STEP));
    let mut climbers = ascent::climbers(starts);
    density.run.progress("searching", 0.5);
    // Any longer, and a funnel would have every one of them down its neck.
    ascent::sprint(density, &mut climbers, ascent::least_stint(reach.len()), &reach)?;
    let mut ends = Vec::from_iter(climbers.into_iter().map(|end| Peak {
        widths: end.axes.row_iter().map(|row| row.norm()).collect(),
        point: end.point.data.into(),
        log_density: end.log_density,
    }));
    climb::gauge(&|points| density.evaluate(points), &mut ends)?;
    Ok(climb::distinct(ends))
}

fn line_by_line(density: &Density, mut climbing: Vec<Peak>) -> Result<Vec<Peak>> {
    let mut peaks = Vec::new();
    for pass in 0..PASSES {
        if pass > 0 && density.run.pressure(0.25).is_some() {
            break;
        }
        density.run.progress("searching", 0.5 + 0.5 * pass as f64 / PASSES as f64);
        let objective = |points: &[f64]| density.evaluate(points);
        climbing = climb::pass(&objective, climbing, &mut peaks, density.workers())?;
    }
    climb::gauge(&|points| density.evaluate(points), &mut climbing)?;
    peaks.append(&mut climbing);
    Ok(peaks)
}

/// The most promising of a few starts, which have not climbed yet.
pub fn glance(density: &Density, climbers: usize) -> Result<Vec<Peak>> {
    let count = GLANCED.min(density.run.remaining_evaluations() as usize / 20).max(1);
    starts(density, &Effort { starts: count, most_starts: count, climbers })
}

/// With those that the caller gave.
fn starts(density: &Density, effort: &Effort) -> Result<Vec<Peak>> {
    let coordinates = density.coordinates();
    let spreads = |coordinate| (0.0, lanes(|lane| spread(density, coordinate, lane) as f32));
    let (region, key) =
        (Vec::from_iter(coordinates.iter().map(spreads)), density.run.generator(0x5eac).random());
    let given = |(point, log_density)| Start { index: 0, point, log_density, slope: 0.0 };
    let mut starts = scatter(density, effort, &region, key)?;
    starts.extend(crate::runtime::start::chosen(density)?.into_iter().map(given));
    Ok(starts.into_iter().map(|start| set_out(density, start)).collect())
}

impl Effort {
    fn for_density(density: &Density) -> Self {
        let dimension = density.dimension();
        let climb_cost = (PASSES * climb::pass_cost(dimension)) as f64;
        let thrifty = 1500.0 + 48.0 * climb_cost;
        let each = density.cost().operations() + HANDLING * dimension as f64;
        let budget =
            (WORK / each).max(thrifty).min(0.15 * density.run.remaining_evaluations() as f64);
        // A mode κ times as narrow as its neighbour takes some κᵈ starts to find. So few dimensions
        // need few, and get more only while they cost next to nothing; in many, none would do.
        let (needed, useful, easy_work, useful_climbers) = match dimension {
            1 => (4e3, 8e3, 3e7, 128.0),
            2 => (1.5e4, 4e4, 3e7, 512.0),
            3 => (8e4, 2e5, 1e8, 1024.0),
            4..=10 => (4e5, 2e6, 8e8, 2048.0),
            _ => (3e4, 3e4, 0.0, 1024.0),
        };
        let useful_starts = (0.5 * easy_work / each).clamp(needed, useful);
        let climbers = (0.4 * budget / climb_cost).max(48.0).min(0.75 * budget / climb_cost);
        let climbers = climbers.clamp(1.0, useful_climbers);
        let starts = (0.5 * (budget - climbers * climb_cost)).clamp(1.0, useful_starts);
        // As many as fill a call, unless a limit has cut the budget.
        let filling = if budget < thrifty { 0 } else { density.workers() / climb::LOOKING_AHEAD };
        let most_starts =
            (4.0 * budget).min(2e6).min(0.25 * density.run.remaining_evaluations() as f64);
        Self {
            starts: starts as usize,
            most_starts: most_starts as usize,
            climbers: filling.max(climbers as usize),
        }
    }
}

/// Tries the starts, a batch at a time, and returns those that are to climb.
fn scatter(
    density: &Density,
    effort: &Effort,
    spreads: &[Strewing],
    key: u64,
) -> Result<Vec<Start>> {
    let batches = effort.starts.div_ceil(BATCH.max(WIDTHS_A_BATCH * density.width()));
    let count = effort.starts.div_ceil(batches);
    let [mut starts, mut probes] = [(); 2].map(|()| Columns::zeroed(spreads.len(), count));
    let scan = |points: &Columns| match density.space() {
        Space::User => density.evaluate(&from_latent(density, points.rows())),
        _ => density.scan(points),
    };

    let mut shortlist = Shortlist::new(effort.climbers);
    for batch in 0.. {
        let wants_more = shortlist.len() < 4 && batch * count < effort.most_starts;
        let is_pressed = shortlist.len() > 0 && density.run.pressure(0.15).is_some();
        if batch >= batches && !wants_more || is_pressed {
            break;
        }
        density.run.progress("searching", 0.5 * batch as f64 / batches as f64);
        let first_block = batch * count.div_ceil(BLOCK);
        let retreat =
            batch.checked_sub(batches).map_or(Some(1.0), |extra| RETREATS[extra % RETREATS.len()]);
        let strewing = |((centre, spread), coordinate): (&Strewing, &Coordinate)| match retreat {
            Some(shrink) => (*centre, lanes(|lane| shrink * spread[lane])),
            None => {
                let (centre, spread) = coordinate.of_order_one();
                (centre as f32, Block::splat(spread as f32))
            }
        };
        let spreads = Vec::from_iter(spreads.iter().zip(density.coordinates()).map(strewing));
        strew(&spreads, key, first_block, &mut starts, &mut probes);
        shortlist.offer(first_block * BLOCK, &starts, &scan(&starts)?, &scan(&probes)?);
    }
    Ok(shortlist.into_starts())
}

/// Fills in the starts from `first_block` on, and a probe near each.
fn strew(
    spreads: &[Strewing],
    key: u64,
    first_block: usize,
    starts: &mut Columns,
    probes: &mut Columns,
) {
    let [starts, probes] =
        [starts, probes].map(|points| points.blocks.par_chunks_mut(spreads.len()));
    starts.zip(probes).enumerate().with_min_len(8).for_each(|(block, (starts, probes))| {
        let mut stream = Stream::new(key, (first_block + block) as u64);
        for ((start, probe), (centre, spread)) in starts.iter_mut().zip(probes).zip(spreads) {
            stream.normal(start);
            stream.uniform(probe);
            vectorize(
                #[inline(always)]
                || {
                    for lane in 0..BLOCK {
                        let nudge = PROBE * (2.0 * probe[lane] - 1.0);
                        probe[lane] = centre + spread[lane] * (start[lane] + nudge);
                        start[lane] = centre + spread[lane] * start[lane];
                    }
                },
            );
        }
    });
}

/// The spread of start number `index` along one latent coordinate.
fn spread(density: &Density, coordinate: &Coordinate, index: usize) -> f64 {
    if coordinate.proper {
        let spread = PRIOR_SPREADS[index % PRIOR_SPREADS.len()];
        // In few dimensions it is the corners that are hard to reach, and not the middle.
        return if density.dimension() < 4 { spread.max(spread.sqrt().recip()) } else { spread };
    }
    let rungs = if density.cost() == Cost::Expensive { FUNCTION_SPREADS } else { SPREADS.len() };
    let open = SPREADS[index % SPREADS.len() % rungs];
    match coordinate.support {
        (low, high) if low.is_finite() || high.is_finite() => 1.0 + libm::log(open),
        _ => open,
    }
}

/// Starts are strewn in latent coordinates, whichever the density is in.
fn from_latent(density: &Density, latent: Vec<f64>) -> Vec<f64> {
    if density.space() != Space::User {
        return latent;
    }
    let (parameters, dimension) = (density.parameters(), density.dimension());
    let mut user = latent.clone();
    latent.par_chunks(dimension).zip(user.par_chunks_mut(dimension)).with_min_len(BLOCK).for_each(
        |(latent, user)| {
            parameters.to_user(latent, Space::Latent, user);
        },
    );
    user
}

fn set_out(density: &Density, Start { index, point, log_density, .. }: Start) -> Peak {
    let coordinates = density.coordinates().iter().zip(&point);
    let stepped =
        coordinates.map(|(coordinate, z)| z + FIRST_STEP * spread(density, coordinate, index));
    let mut widths = from_latent(density, stepped.collect());
    let point = from_latent(density, point);
    widths.iter_mut().zip(&point).for_each(|(to, from)| *to = (*to - from).abs());
    Peak { point, log_density, widths }
}
