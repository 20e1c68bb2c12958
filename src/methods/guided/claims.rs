//! The peaks that are spoken for, so that no climber spends steps on reaching one of them again.

use super::context::Context;
use crate::backend::ascent::Climber;
use crate::methods::search::Basin;

/// The heaviest peaks, which are those that most climbers end on.
const MOST_KNOWN: usize = 256;

pub struct Claims<'a> {
    context: &'a Context<'a>,
    known: &'a [Basin],
    staked: Vec<Basin>,
}

impl<'a> Claims<'a> {
    /// The `known` peaks have the heaviest first.
    pub fn new(context: &'a Context, known: &'a [Basin]) -> Self {
        Self { context, known: &known[..known.len().min(MOST_KNOWN)], staked: Vec::new() }
    }

    /// Whether the climber would count as one of these peaks, if it ended where it is.
    pub fn hold(&self, climber: &Climber) -> bool {
        let (context, mut point) = (self.context, climber.point.as_slice().to_vec());
        context.to_first_copies(&mut point);
        let mut higher = self
            .known
            .iter()
            .chain(&self.staked)
            .filter(|peak| !peak.is_under(climber.log_density));
        higher.any(|peak| {
            peak.reaches(&point, &context.periodic, peak.squared_reach(climber.log_density))
        })
    }

    pub fn stake(&mut self, climber: &Climber) {
        let own = Basin::new(climber.point.clone(), climber.log_density, climber.axes.clone());
        self.staked.extend(own.map(|own| self.context.first_copy(own)));
    }

    /// Lets `work` stake claims that last no longer than it does.
    pub fn briefly(&mut self, work: impl FnOnce(&mut Self)) {
        let count = self.staked.len();
        work(self);
        self.staked.truncate(count);
    }
}
