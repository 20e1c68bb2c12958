//! Rounds of climbs from changes to the best peaks so far, as in basin hopping (Wales and Doye, 1997), and
//! from tempering's trail.

use std::cell::LazyCell;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::{Peaks, as_starts};
use crate::api::error::Result;
use crate::backend::ascent::Climber;
use crate::backend::walk::Particles;
use crate::methods::guided::context::Context;
use crate::methods::guided::{blocks, climbs, gaps, lattice, scans};
use crate::methods::search::{self, Basin, Peak};

/// Changes to a peak that are tried for each one that is climbed from.
const AUDITIONS: usize = 8;
/// The starts that scans may add to a round.
const MOST_CRESTS: usize = 24;
/// The share of the known mass that a round must add for another to follow.
const NEWS: f64 = 0.02;
/// The rise in the peaks' log mass after which the gaps between them are probed again.
const REPROBE: f64 = 0.1;
/// The share of the budget past which the gaps are probed no more than once a round.
const PROBING_SHARE: f64 = 0.15;

impl Peaks {
    /// Restarts until they stop finding mass, beside the peaks' own or `log_z` if that is more, or the run
    /// has spent this `share` of its budget. Returns the rounds, and the share of the peaks' mass that they
    /// added.
    pub fn restart(
        &mut self,
        context: &mut Context,
        trail: &Particles,
        log_z: f64,
        share: f64,
    ) -> Result<(usize, f64)> {
        let (before, mut quiet, mut rounds) = (self.log_mass(), 0, 0);
        let (mut growth, mut probed) = (1, f64::NEG_INFINITY);
        while rounds < context.heuristics.restart_rounds && !context.is_weary(share) {
            context
                .density
                .run
                .progress("searching", rounds as f64 / context.heuristics.restart_rounds as f64);
            let count = growth * context.heuristics.climbers;
            let mut news = self.hop(context, trail, count, rounds == 0)?;
            // Growth is the sign of many peaks with a like share of the mass.
            if growth > 2 {
                let corners = lattice::starts(context, &self.basins, context.heuristics.climbers)?;
                news += self.set_off(context, search::climbers(&as_starts(context, &corners)))?;
            }
            let most = context.heuristics.probings;
            let mut probings =
                if rounds == 0 { most } else { usize::from(self.log_mass() > probed + REPROBE) };
            while probings > 0 {
                probed = self.log_mass();
                let found = gaps::starts(context, &self.basins)?;
                news += self.set_off(context, search::climbers(&as_starts(context, &found)))?;
                probings = if self.log_mass() > probed + REPROBE { most } else { probings - 1 };
                if context.is_weary(PROBING_SHARE) {
                    break;
                }
            }
            let standing = libm::exp(self.log_mass() - log_z);
            news *= standing.min(1.0);
            if news > NEWS && rounds > 0 {
                growth = (2 * growth).min(context.heuristics.most_growth);
            }
            (quiet, rounds) = (if news > NEWS { 0 } else { quiet + 1 }, rounds + 1);
            // Where most climbs end somewhere new, one quiet round proves little (Good, 1953).
            // But where peaks hold next to none of the mass, as in a funnel, more would not help.
            let novelty = self.discoveries as f64 / self.climbs.max(1) as f64;
            if (quiet * growth) as f64 > 8.0 * novelty.min(0.25 + 100.0 * standing) - 0.5 {
                if self.finish(context, Vec::new(), 0)? * standing.min(1.0) <= NEWS {
                    break;
                }
                quiet = 0;
            }
        }
        self.finish(context, Vec::new(), 0)?;
        Ok((rounds, self.share_since(before)))
    }

    /// Climbs from `count` new starts, or on a GPU from the best of a crowd. Returns the share of the
    /// known mass that they added.
    fn hop(
        &mut self,
        context: &mut Context,
        trail: &Particles,
        count: usize,
        first: bool,
    ) -> Result<f64> {
        let crowd = search::crowd(context.density, count).filter(|&crowd| crowd > 2 * count);
        let starts = self.starts(context, trail, crowd.unwrap_or(count), first)?;
        let mut climbers = search::climbers(&starts);
        if crowd.is_some() {
            let passed;
            (climbers, passed) = climbs::heat(context, climbers, &self.basins, count)?;
            self.climbs += passed;
        }
        self.set_off(context, climbers)
    }

    /// Climbs, but does not wait for the stragglers. Returns the share of the known mass that was added.
    fn set_off(&mut self, context: &Context, climbers: Vec<Climber>) -> Result<f64> {
        match climbers.is_empty() {
            true => Ok(0.0),
            false => self.finish(context, climbers, context.heuristics.climbers / 2),
        }
    }

    /// The heaviest are the likeliest, but a false fit may be one change from the truth.
    fn parent(&self, context: &mut Context) -> &Basin {
        let rank = (self.basins.len() as f64 + 1.0).powf(context.generator.random::<f64>().powi(2));
        &self.basins[(rank as usize - 1).min(self.basins.len() - 1)]
    }

    /// A third from the trail, the rest from changes to peaks, and any more that scans turn up.
    fn starts(
        &mut self,
        context: &mut Context,
        trail: &Particles,
        count: usize,
        first: bool,
    ) -> Result<Vec<Peak>> {
        let dimension = context.dimension();
        // With no peak to change, a GPU's crowd would be left two thirds empty.
        let is_all_trail = self.basins.is_empty() && context.heuristics.width > 0;
        let rows = (0..trail.len().min(if is_all_trail { count } else { count.div_ceil(3) }))
            .map(|_| context.generator.random_range(0..trail.len()));
        let starts = trail.select(&Vec::from_iter(rows));
        let mut starts = context.surrogate.confirm(context.density, starts)?;
        let mut changed = Vec::new();
        for _ in starts.len()..if self.basins.is_empty() { 0 } else { count } {
            self.change(context, trail, &mut changed);
        }
        changed.truncate(
            context.affordable(changed.len() / dimension, 0.05) / AUDITIONS * AUDITIONS * dimension,
        );
        let values = context.density.evaluate(&changed)?;
        for (points, values) in changed.chunks(AUDITIONS * dimension).zip(values.chunks(AUDITIONS))
        {
            // The best would be the one that changes least, so half are taken as they come.
            let best = (0..AUDITIONS).max_by(|&a, &b| values[a].total_cmp(&values[b]));
            let row = best.filter(|_| starts.len().is_multiple_of(2)).unwrap_or(0);
            starts.append(Particles::new(
                points[row * dimension..][..dimension].to_vec(),
                vec![values[row]],
            ));
        }
        if let Some(heaviest) = self.basins.first() {
            let parent = if first { heaviest } else { self.parent(context) };
            let count = context.heuristics.climbers.min(MOST_CRESTS);
            if let Some(crests) = scans::starts(context, parent, &self.basins, count)? {
                // Each crest that a scan lacks is as good as a climb that found nothing new.
                self.climbs += count - crests.len();
                starts.append(crests);
            }
        }
        Ok(as_starts(context, &starts))
    }

    /// Appends `AUDITIONS` changes of one kind to one peak.
    fn change(&self, context: &mut Context, trail: &Particles, out: &mut Vec<f64>) {
        let (parent, density) = (self.parent(context).centre.as_slice(), context.density);
        let (kind, block) = (context.generator.random_range(0..8), blocks::random(context));
        let in_user_units = LazyCell::new(|| density.to_user(parent).0);
        for _ in 0..AUDITIONS {
            let mut point = parent.to_vec();
            match kind {
                // Like terms that differ a little have near copies of each mode.
                0 | 1 if let Some([first, second]) = blocks::random_pair(context) => {
                    let mut user = in_user_units.clone();
                    let place = |axis: &usize| context.density.place_of(*axis);
                    first.iter().zip(&second).for_each(|(a, b)| user.swap(place(a), place(b)));
                    let swapped = context.density.to_own(&user);
                    let inside = swapped.iter().all(|z| z.is_finite());
                    point = if inside { swapped } else { point };
                }
                // A mirror image, or the far end of an angle that was not marked as one.
                2 => {
                    blocks::random(context).into_iter().for_each(|axis| point[axis] = -point[axis])
                }
                // One term takes the place of a term that another particle or peak has.
                3..=5 if !trail.is_empty() => {
                    let donor = match self.basins.choose(&mut context.generator) {
                        Some(other) if kind == 3 => other.centre.as_slice(),
                        _ => trail.row(context.generator.random_range(0..trail.len())),
                    };
                    let donor = context
                        .domain
                        .random_element(point.len(), &mut context.generator)
                        .apply(donor);
                    block.iter().for_each(|&axis| point[axis] = donor[axis]);
                }
                _ => block.iter().for_each(|&axis| point[axis] = context.draw_coordinate(axis)),
            }
            out.extend(point);
        }
    }
}
