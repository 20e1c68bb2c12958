//! Which form the guides take. A contest among the forms costs three fits, so it is held only now and then.

use super::{Fit, Form};
use crate::api::error::Result;
use crate::backend::walk::Particles;
use crate::methods::guided::context::Context;
use crate::methods::guided::estimate::Estimate;

pub struct Contests {
    /// That of the last fit.
    pub form: Form,
    /// The contests in a row that no transformation has won.
    plain_wins: usize,
    is_called: bool,
}

impl Default for Contests {
    fn default() -> Self {
        Self { form: Form::Plain, plain_wins: 0, is_called: false }
    }
}

impl Contests {
    /// Makes the next fit a contest: the last got worse, or is plain and has cut a neck off.
    pub fn call(&mut self) {
        self.is_called = true;
    }

    /// Whether one is to be held before this pilot run, given the last.
    pub fn is_due(&self, context: &Context, pilot: usize, last: Option<&Estimate>) -> bool {
        let heuristics = &context.heuristics;
        let serves = last.is_some_and(|last| {
            let (good, sample) = (heuristics.good_efficiency, &last.sample);
            let is_whole = last.shortfall.share < heuristics.confirmed_share;
            let is_good = match self.form {
                Form::Plain => sample.efficiency() > good && is_whole,
                _ => sample.bulk_efficiency() > 0.8 * good,
            };
            let is_ample = sample.bulk_efficiency() > heuristics.ample_efficiency && is_whole;
            last.bridge.steps.is_empty() && (is_good || is_ample)
        });
        let is_open = self.plain_wins < heuristics.most_contests
            && (self.form == Form::Plain || !heuristics.is_large);
        pilot > 0 && (pilot < 3 || pilot % 3 == 1) && !serves && is_open
    }

    /// The best of all forms if a contest `is_due` or was called, and otherwise the last form again.
    pub fn fit(
        &mut self,
        context: &mut Context,
        points: &Particles,
        divers: &Particles,
        most: usize,
        is_due: bool,
    ) -> Result<Option<Fit>> {
        let is_contested = std::mem::take(&mut self.is_called) || is_due;
        let mut fit = match is_contested {
            true => Fit::best(context, points, divers, most)?,
            false => Fit::new(context, points, divers, most, self.form)?,
        };
        if fit.is_none() && !is_contested {
            fit = Fit::new(context, points, divers, most, Form::Plain)?;
        }
        self.form = fit.as_ref().map_or(Form::Plain, |fit| fit.form);
        if is_contested {
            self.plain_wins = if self.form == Form::Plain { self.plain_wins + 1 } else { 0 };
        }
        Ok(fit)
    }
}
