//! The modes that are known, each from a climb. Climbs are never resampled, so that a wide mode cannot
//! starve a narrow one.

mod restarts;

use super::climbs;
use super::context::Context;
use crate::api::error::Result;
use crate::backend::ascent::Climber;
use crate::backend::walk::Particles;
use crate::methods::search::{self, Basin, Peak};
use crate::numeric::weights::normalise;
use crate::proposal::offsets;

/// The first length of a climber's axes, over the reference's scale.
const FIRST_WIDTH: f64 = 0.02;
/// The share of a sample's weight that makes one particle an outlier.
const OUTLYING: f64 = 0.004;
/// Peaks that are remembered.
const MOST_PEAKS: usize = 2048;
/// The numbers that one round may handle in measuring new peaks, of which each takes some d⁴.
const MEASURING: usize = 40_000_000;
/// The fall in log density, over a step of rounding, that no real peak has.
const ARTEFACT_FALL: f64 = 1e6;

/// The distinct peaks found so far, the heaviest first.
#[derive(Default)]
pub struct Peaks {
    pub basins: Vec<Basin>,
    /// Whether the last that a guide lacked proved to hold no mass. Laplace's rule fails on jumps.
    pub have_misled: bool,
    /// Climbs so far, and those among them that ended on a peak not seen before.
    climbs: usize,
    discoveries: usize,
    /// The last few climbers of a round, which go on with the next so that no call is for them alone.
    stragglers: Vec<Climber>,
}

impl Peaks {
    pub fn log_mass(&self) -> f64 {
        normalise(&Vec::from_iter(self.basins.iter().map(Basin::log_mass))).1
    }

    /// Whether every climb ended on the same peak.
    pub fn are_unanimous(&self) -> bool {
        self.basins.len() == 1 && self.discoveries == 1
    }

    /// The share of the mass that is new since it was `before`.
    fn share_since(&self, before: f64) -> f64 {
        1.0 - libm::exp((before - self.log_mass()).min(0.0))
    }

    /// Climbs on from where the survey ended: from the highest, and the heaviest by turns.
    pub fn follow(&mut self, context: &Context, ends: &[Peak]) -> Result<()> {
        let mut by_mass = Vec::from_iter(ends.iter().map(|end| (end.rough_mass(), end)));
        by_mass.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut starts: Vec<Peak> = Vec::new();
        for end in ends.iter().zip(by_mass).flat_map(|(high, (_, heavy))| [high, heavy]) {
            let near = |start: &Peak| {
                let gaps = offsets(&end.point, &start.point, &context.periodic);
                gaps.iter()
                    .zip(&start.widths)
                    .zip(&end.widths)
                    .all(|((gap, a), b)| gap.abs() < 2.0 * a.min(*b))
            };
            if starts.len() >= 2 * context.heuristics.climbers {
                break;
            }
            if !starts.iter().any(near) {
                starts.push(end.clone());
            }
        }
        self.climb(context, &starts)
    }

    pub fn climb(&mut self, context: &Context, starts: &[Peak]) -> Result<()> {
        self.finish(context, search::climbers(starts), 0).map(|_| ())
    }

    /// Climbs from the particles that each have much of a sample's weight. Among many peaks, they
    /// may be all that it has of one more.
    pub fn follow_outliers(&mut self, context: &Context, sample: &Particles) -> Result<()> {
        if self.basins.len() < context.heuristics.many_peaks {
            return Ok(());
        }
        let weights = sample.weights();
        let mut rows = Vec::from_iter((0..sample.len()).filter(|&row| weights[row] > OUTLYING));
        rows.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
        rows.truncate(context.heuristics.climbers / 2);
        let outliers = context.surrogate.confirm(context.density, sample.select(&rows))?;
        self.climb(context, &as_starts(context, &outliers))
    }

    /// Takes these climbers and the stragglers on, until no more than `left` are on their way. Returns
    /// the share of the known mass that they added.
    fn finish(
        &mut self,
        context: &Context,
        mut climbers: Vec<Climber>,
        left: usize,
    ) -> Result<f64> {
        climbers.append(&mut self.stragglers);
        let starts = climbers.len();
        if starts == 0 {
            return Ok(0.0);
        }
        let before = self.log_mass();
        let round = starts * search::step_cost(context.dimension());
        let steps = context.affordable(round * context.heuristics.climbing_steps, 0.2) / round;
        let climbs::Ends { basins: ends, followers, stragglers } =
            climbs::run(context, climbers, &self.basins, steps, left)?;
        let ended = starts - stragglers.len();
        self.climbs += ended;
        self.discoveries += ended - ends.len() - followers;
        self.stragglers = stragglers;
        self.take_in(context, ends)?;
        Ok(self.share_since(before))
    }

    /// Admits the ends of climbs, which have the highest first, and measures those that may matter.
    fn take_in(&mut self, context: &Context, ends: Vec<Basin>) -> Result<()> {
        let (before, known, mut notable) = (self.log_mass(), self.basins.len(), Vec::new());
        let height = self.basins.first().map_or(f64::NEG_INFINITY, |own| own.log_density);
        let lightest = libm::log(context.heuristics.lightest_mode);
        for end in ends {
            if end.log_mass() > before && is_artefact(context, &end)? {
                continue;
            }
            // A climb may leave a Gaussian that is a million times too small, so height counts too.
            let may_matter =
                end.log_mass() > before + 2.0 * lightest || end.log_density > height + lightest;
            notable.extend(self.admit(context, end).filter(|_| may_matter));
        }
        let cost = context.dimension().pow(2);
        notable.truncate(context.affordable(MEASURING / cost, 0.05) / cost);
        let chosen = self.basins.iter_mut().enumerate().filter(|(at, _)| notable.contains(at));
        let objective = |points: &[f64]| context.density.evaluate(points);
        search::remeasure(&objective, chosen.map(|(_, basin)| basin).collect())?;
        // By their true widths, some are the same.
        self.readmit(context, known);
        self.discoveries += self.basins.len() - known;
        self.sort();
        Ok(())
    }

    /// Keeps one copy of each peak, once there are symmetries to tell copies by.
    pub fn merge_copies(&mut self, context: &Context) {
        let count = self.basins.len();
        self.readmit(context, 0);
        self.discoveries = self.discoveries.saturating_sub(count - self.basins.len());
        self.sort();
    }

    /// Admits the peaks from this place on afresh, which drops those that are now the same as another.
    fn readmit(&mut self, context: &Context, first: usize) {
        self.basins.split_off(first).into_iter().for_each(|basin| _ = self.admit(context, basin));
    }

    /// Its place in the list, if it is new or replaces a lower one.
    fn admit(&mut self, context: &Context, basin: Basin) -> Option<usize> {
        let basin = context.first_copy(basin);
        let same = |known: &Basin| {
            let reach = known.squared_reach(basin.log_density);
            known.reaches(basin.centre.as_slice(), &context.periodic, reach)
                && basin.reaches(known.centre.as_slice(), &context.periodic, 10.0 * reach)
        };
        let at = self.basins.iter().position(same).unwrap_or(self.basins.len());
        match self.basins.get_mut(at) {
            Some(known) if known.is_under(basin.log_density) => *known = basin,
            Some(_) => return None,
            None => self.basins.push(basin),
        }
        Some(at)
    }

    fn sort(&mut self) {
        self.basins.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        self.basins.truncate(MOST_PEAKS);
    }

    /// Every copy of the peaks under the parts of the group that are not folded at present.
    pub fn unfolded(&self, context: &Context) -> Vec<Basin> {
        let mut all = self.basins.clone();
        let floor = self.log_mass() + libm::log(context.heuristics.lightest_mode);
        all.retain(|basin| basin.log_mass() > floor);
        let loose = Vec::from_iter(
            context.symmetries.iter().filter(|symmetry| !context.domain.has(symmetry)),
        );
        let mut next = 0;
        while next < all.len() && all.len() < context.heuristics.most_components {
            for symmetry in &loose {
                let image = all[next].image(symmetry);
                let centre = image.centre.as_slice();
                if !all.iter().any(|known| known.reaches(centre, &context.periodic, 4.0)) {
                    all.push(image);
                }
            }
            next += 1;
        }
        all
    }
}

fn as_starts(context: &Context, particles: &Particles) -> Vec<Peak> {
    let widths = Vec::from_iter(context.reference.scale.iter().map(|scale| FIRST_WIDTH * scale));
    let start = |(row, &log_density): (&[f64], &f64)| Peak {
        point: row.to_vec(),
        log_density,
        widths: widths.clone(),
    };
    particles.rows().zip(&particles.log_density).map(start).collect()
}

/// Deep in a funnel's neck, coordinates round to the same number, and the peak seems as wide as the
/// rounding. A step of that size shows it.
fn is_artefact(context: &Context, basin: &Basin) -> Result<bool> {
    let nudge = |axis: usize| basin.centre[axis] * context.resolution * (1.0 + axis as f64).sin();
    let steps = Vec::from_iter((0..context.dimension()).map(nudge));
    if basin.squared_length(&steps) < 1e-6 {
        return Ok(false);
    }
    let nudged = basin.centre.iter().zip(steps).map(|(x, step)| x + 2.0 * step);
    Ok(context.density.evaluate_afar(&Vec::from_iter(nudged))?[0]
        < basin.log_density - ARTEFACT_FALL)
}
