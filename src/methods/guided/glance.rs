//! A brief search, for a run that wants few draws of an expensive density: one climb, and then more
//! only from starts that a valley parts from its peak (Ursem, 1999). If that peak is alone, its
//! Gaussian takes the place of an exploration.

use super::context::Context;
use super::estimate::Estimate;
use super::peaks::Peaks;
use super::{State, outcome, propriety, reference, symmetries};
use crate::api::error::Result;
use crate::methods::search::{self, Basin, Peak};
use crate::proposal::offsets;

/// Starts whose way to the peak is looked at, and the points on each way.
const WAYS: usize = 32;
const STOPS: usize = 4;
/// The fall in log density on the way that makes a valley.
const VALLEY: f64 = 0.1;
/// The evaluations that the climbs are planned to fit within: about those of a thousand draws.
const ALLOWANCE: u64 = 1200;

impl State<'_> {
    /// Returns whether that was enough: a glance found one peak, and its guide is sound.
    pub(super) fn work_briefly(&mut self) -> Result<bool> {
        let (run, context) = (self.context.density.run, &mut self.context);
        let is_alone = finds_one_peak(context, &mut self.peaks)?;
        let decided = if is_alone { "start the guide from it" } else { "search in full" };
        run.record("glance", outcome::describe_peaks(&self.peaks), decided);
        if !is_alone {
            return Ok(false);
        }
        self.ends = self.peaks.basins.iter().map(Basin::peak).collect();
        context.reference = reference::covering(context.density, &Vec::from_iter(&self.ends));
        self.refinement.assume(context, &self.peaks.basins[0]);
        context.surrogate.extrapolates = true;
        self.diagnostics.tempering_log_z = f64::NAN;
        while self.diagnostics.relapses < self.context.heuristics.most_relapses {
            self.refine()?;
            let Some(Estimate { is_rough: false, sample, .. }) = &self.refinement.estimate else {
                break;
            };
            if self.diagnostics.unsettled
                || propriety::examine(self.context.density, &sample.particles, &self.ends)?
                    .is_some()
            {
                break;
            }
            if self.fill(None)? {
                run.note("so few draws were asked for that the search for other modes was brief");
                return Ok(true);
            }
        }
        self.context.surrogate.extrapolates = false;
        (self.refinement.estimate, self.diagnostics) = Default::default();
        Ok(false)
    }
}

/// Whether it found one peak, with no sign of another.
fn finds_one_peak(context: &mut Context, peaks: &mut Peaks) -> Result<bool> {
    let run = context.density.run;
    let mut starts = search::glance(context.density, WAYS)?;
    starts.sort_by(|a, b| a.log_density.total_cmp(&b.log_density));
    let (first, before) = (starts.pop(), run.evaluations());
    peaks.climb(context, first.as_slice())?;
    let (Some(peak), cost) = (peaks.basins.first(), run.evaluations() - before) else {
        return Ok(false);
    };
    let mut suspects = beyond_valleys(context, &starts, peak)?;
    // The caller's own points are there to be climbed from.
    if run.options.start.is_empty() {
        suspects.truncate((ALLOWANCE.saturating_sub(run.evaluations()) / cost).max(1) as usize);
    }
    peaks.climb(context, &suspects)?;
    Ok(peaks.are_unanimous() && symmetries::find(context, &peaks.basins)?.is_empty())
}

/// For each way that is not uphill, its highest point before a fall. The highest is first.
fn beyond_valleys(context: &Context, starts: &[Peak], peak: &Basin) -> Result<Vec<Peak>> {
    let (dimension, mut points) = (context.dimension(), Vec::new());
    for start in starts {
        let way = offsets(peak.centre.as_slice(), &start.point, &context.periodic);
        for share in (1..=STOPS).map(|stop| stop as f64 / (STOPS + 1) as f64) {
            points.extend(start.point.iter().zip(&way).map(|(x, way)| x + share * way));
        }
    }
    let values = context.density.evaluate(&points)?;
    let ways = points.chunks(STOPS * dimension).zip(values.chunks(STOPS));
    let crest = |(start, (points, values)): (&Peak, (&[f64], &[f64]))| {
        let mut top = start.clone();
        for (point, &log_density) in points.chunks(dimension).zip(values) {
            if log_density < top.log_density - VALLEY {
                return Some(top);
            }
            (top.point, top.log_density) = (point.to_vec(), log_density);
        }
        (top.log_density > peak.log_density + VALLEY).then_some(top)
    };
    let mut crests = Vec::from_iter(starts.iter().zip(ways).filter_map(crest));
    crests.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
    Ok(crests)
}
