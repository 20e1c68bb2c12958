//! When the surrogate learns. Both of its kinds back off where they answer little, which bounds the time
//! that they waste on a rugged density.

/// The fewest values that networks are trained for.
pub const FEWEST_LEARNT: usize = 400;
/// They are trained again once so many values are new, as a share of those that they know.
const RENEWAL: f64 = 0.3;
/// The answers that repay a training, for each value learnt: that takes about 0.5 ms, and an answer is worth 5.
const REPAYING: f64 = 0.1;
/// How often the wait for the next training may double.
const MOST_DOUBLINGS: u32 = 3;
/// After a call in which patches answered less than this share, they sit out some calls: twice as many
/// each time, up to the most.
const USEFUL_SHARE: f64 = 0.2;
const LONGEST_REST: usize = 16;

/// Of the networks.
#[derive(Default)]
pub struct Training {
    /// The real values and the networks' answers since the last one.
    pub news: usize,
    pub answers: usize,
    learnt: usize,
    doublings: u32,
}

impl Training {
    pub fn is_due(&self) -> bool {
        let wait = FEWEST_LEARNT.max((RENEWAL * self.learnt as f64) as usize);
        self.news >= wait << if self.is_wasted() { self.doublings } else { 0 }
    }

    /// For one on this many values.
    pub fn begin(&mut self, learnt: usize) {
        let doublings = if self.is_wasted() { MOST_DOUBLINGS.min(self.doublings + 1) } else { 0 };
        *self = Self { news: 0, answers: 0, learnt, doublings };
    }

    fn is_wasted(&self) -> bool {
        (self.answers as f64) < REPAYING * self.learnt as f64
    }
}

/// Of the patches, in calls.
#[derive(Default)]
pub struct Rest {
    left: usize,
    last: usize,
}

impl Rest {
    pub fn is_over(&self) -> bool {
        self.left == 0
    }

    /// With the points that patches were asked about, and those that they answered.
    pub fn note_call(&mut self, asked: usize, answered: usize) {
        if self.is_over() {
            self.last =
                if are_useful(asked, answered) { 0 } else { (2 * self.last + 1).min(LONGEST_REST) };
            self.left = self.last / 2;
        } else {
            self.left -= 1;
        }
    }
}

/// Whether patches answered enough of the points that they were asked about.
pub fn are_useful(asked: usize, answered: usize) -> bool {
    answered as f64 >= USEFUL_SHARE * asked as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Over 100,000 values, where each training leads to so many answers.
    fn trainings(answers: usize) -> usize {
        let mut training = Training::default();
        let mut trains = |_: &usize| {
            training.news += 100;
            let is_due = training.is_due();
            if is_due {
                training.begin(5000);
                training.answers = answers;
            }
            is_due
        };
        (0..1000).filter(&mut trains).count()
    }

    #[test]
    fn networks_that_answer_nothing_are_seldom_trained() {
        assert!(5 * trainings(0) < trainings(1000), "{} {}", trainings(0), trainings(1000));
    }
}
