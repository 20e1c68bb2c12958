//! Whether chains have come to rest: whether mass still creeps to where the guide is thin, and whether
//! those that are there ever leave.

use super::CHANCE;
use crate::backend::walk::Particles;
use crate::methods::guided::coverage::Shortfall;
use crate::methods::guided::delivery::Copies;
use crate::methods::guided::evidence::under;
use crate::numeric::order::quantile;

/// The share of the chains, those of the highest π/q, that are watched for getting stuck.
const WATCHED: f64 = 0.02;
/// The share of the chains, at the start, whose π/q is under the level that gauges their creep.
const GAUGED: f64 = 0.8;
/// The chains that measure it.
const SURVEYED: usize = 16_384;
/// Rounds over which it is measured, in which the chains' length more than doubles.
pub const WINDOW: usize = 2;

pub struct Watch {
    level: f64,
    /// The log π/q under which no chain counts as stuck.
    floor: f64,
    /// At the start, and after each round.
    gauges: Vec<Vec<f64>>,
    /// The chains of the highest π/q before the latest round.
    watched: Vec<usize>,
}

/// What a round showed.
pub struct Reading {
    /// The mass that stayed where the guide hardly goes, or crept by more than chance.
    pub doubt: Shortfall,
    /// The standard error of the creep.
    pub chance: f64,
    pub is_stuck: bool,
    pub is_still: bool,
}

impl Watch {
    pub fn new(copies: &Copies, floor: f64) -> Self {
        let (level, watched) = (gauged_level(&copies.draws), highest(&copies.heads()));
        Self { level, floor, gauges: vec![gauge(copies, level)], watched }
    }

    /// Takes in a round's end.
    pub fn record(&mut self, copies: &Copies) {
        self.gauges.push(gauge(copies, self.level));
    }

    /// Counts no creep up to the last round's end.
    pub fn forgive(&mut self) {
        if let Some(last) = self.gauges.last().cloned() {
            self.gauges.fill(last);
        }
    }

    /// Judges the last round. A creep of `tolerated` beyond chance is still rest.
    pub fn read(&mut self, copies: &Copies, tolerated: f64, may_stay: bool) -> Reading {
        let (last, heads) = (self.gauges.len() - 1, copies.heads());
        let (creep, chance) = creep(&self.gauges[last.saturating_sub(WINDOW)], &self.gauges[last]);
        let mut stuck = still_watched(&heads, &self.watched, self.floor);
        stuck.share *= f64::from(!may_stay);
        self.watched = highest(&heads);
        Reading {
            chance,
            is_stuck: stuck.share > 0.5 * WATCHED,
            is_still: creep < CHANCE * chance + tolerated && stuck.share < 0.65 * WATCHED,
            doubt: Shortfall { share: stuck.share.max(creep - chance), ..stuck },
        }
    }

    /// The mass that has crossed the level since the start.
    pub fn regained(&self) -> f64 {
        creep(&self.gauges[0], &self.gauges[self.gauges.len() - 1]).0
    }
}

/// The log π/q that the bulk of the points lie under.
pub fn gauged_level(draws: &Particles) -> f64 {
    quantile(draws.log_ratios(), GAUGED)
}

pub fn highest(draws: &Particles) -> Vec<usize> {
    let ratios = draws.log_ratios();
    let level = quantile(ratios.iter().copied(), 1.0 - WATCHED);
    (0..draws.len()).filter(|&row| ratios[row] >= level).collect()
}

/// Of the `watched`, those that are still among the highest, and above `floor`.
fn still_watched(draws: &Particles, watched: &[usize], floor: f64) -> Shortfall {
    let ratios = draws.log_ratios();
    let level = quantile(ratios.iter().copied(), 1.0 - WATCHED).max(floor);
    let mut marks = vec![0.0; draws.len()];
    watched.iter().filter(|&&row| ratios[row] >= level).for_each(|&row| marks[row] = 1.0);
    let share = (marks.iter().sum::<f64>() / draws.len() as f64 - WATCHED * WATCHED).max(0.0);
    Shortfall { share, axes: draws.outlying_axes(&marks) }
}

/// For each chain, how far its draws are under the level.
fn gauge(copies: &Copies, level: f64) -> Vec<f64> {
    let mean = |ratios: &[f64]| {
        ratios.iter().map(|&ratio| under(level, ratio)).sum::<f64>() / ratios.len() as f64
    };
    let stride = copies.chains().div_ceil(SURVEYED);
    copies.draws.log_ratios().chunks(copies.records).step_by(stride).map(mean).collect()
}

/// The share of the mass that has crossed the level between two gaugings, and its standard error.
fn creep(before: &[f64], after: &[f64]) -> (f64, f64) {
    let changes = before.iter().zip(after).map(|(before, after)| before - after);
    let (sum, squares) = changes.fold((0.0_f64, 0.0), |sums, x| (sums.0 + x, sums.1 + x * x));
    let total: f64 = before.iter().sum();
    (sum.abs() / total, f64::sqrt(squares) / total)
}
