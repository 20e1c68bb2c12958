//! What a pilot run shows of its guide, and the one remedy that follows.

use super::estimate::Estimate;
use super::fit::Form;
use super::heuristics::Heuristics;

pub struct Findings {
    pub efficiency: f64,
    /// The same with the largest weights capped.
    pub bulk: f64,
    /// The shares of the mass that drifted beyond this guide, and that lay beyond the last.
    pub drifted: f64,
    pub grown: Option<f64>,
    /// The rise in mean log density over the last guide.
    pub gain: f64,
    /// Whether the fit missed a peak, or scouts got far beyond it. Only a second guide can tell what
    /// mass lies there.
    pub untried: bool,
    /// Whether they still get far beyond a guide that has been spreading, as along a ridge.
    pub creeping: bool,
    /// The guides of the whole run so far.
    pub refits: usize,
    pub uneven: bool,
    pub bridged: bool,
    /// Whether it has a single mode, which trajectories cross.
    pub flown: bool,
    /// Whether chains could do without its weights: it has one component, or tempering finds about
    /// all of the mass and can start them.
    pub dispensable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Its weights can be trusted.
    Sound,
    /// It is about as good as it will get, and serves as a start for chains.
    Rough,
    Refit,
    /// Refits do not mend its bulk.
    Lengthen,
}

impl Findings {
    /// For the pilot run of this number. `strained` is whether the weights have misled before.
    pub fn verdict(&self, heuristics: &Heuristics, pilot: usize, strained: bool) -> Verdict {
        let &Self { efficiency, bulk, gain, .. } = self;
        let (least, lacking) =
            (heuristics.least_efficiency, self.drifted.max(self.grown.unwrap_or(0.0)));
        // A poor guide differs so much from fit to fit that it seems to spread for ever. Chains from
        // tempering's particles do not need it to stop.
        let is_futile = 3 * self.refits > heuristics.most_pilots
            && bulk < least
            && self.dispensable
            && !self.flown;
        let untried = self.untried || self.creeping && !is_futile;
        let is_steady = lacking < heuristics.tolerated_share && !self.uneven && !untried;
        let is_even = efficiency > heuristics.good_efficiency
            || efficiency > least && gain < heuristics.refit_gain;
        if is_steady && is_even && !self.bridged {
            return Verdict::Sound;
        }
        // In many dimensions chains cost less than another pilot run, and give better points to fit.
        let is_poor = (heuristics.lowest_overlap..least).contains(&bulk);
        if heuristics.is_large && self.flown && is_poor && pilot > 0 {
            return Verdict::Rough;
        }
        let is_slow = gain < -heuristics.slow_gain * libm::log(bulk)
            || bulk < 0.1 * least && pilot > 0 && !self.dispensable;
        // Chains multiply the evaluations, so where they count a sound bulk earns more refits.
        let is_patient =
            heuristics.expensive && bulk > 2.0 * least && 3 * pilot < heuristics.most_pilots;
        let is_stuck =
            gain < heuristics.refit_gain && !is_patient && (efficiency < least || pilot % 3 == 2);
        let is_done = match self.bridged {
            true => is_slow || gain < heuristics.bridged_gain || strained,
            false => is_stuck || is_slow && (bulk < 2.0 * least || strained),
        };
        // One more fit may undo an unlucky one.
        let is_last_try = pilot % 3 == 2 && !heuristics.expensive;
        let is_done = is_done && (self.bridged || !self.is_worse(heuristics) || is_last_try);
        let (plain, bridged) = heuristics.workable_efficiency;
        let is_workable =
            if self.bridged { bulk > bridged } else { bulk > plain } || self.dispensable;
        match (is_done, is_workable) {
            (true, false) => Verdict::Lengthen,
            (true, true)
                if (lacking < heuristics.rough_share
                    || self.dispensable && gain.abs() < heuristics.bridged_gain)
                    && !untried =>
            {
                Verdict::Rough
            }
            _ => Verdict::Refit,
        }
    }

    /// Than the last guide, by more than two fits differ by chance.
    pub fn is_worse(&self, heuristics: &Heuristics) -> bool {
        self.gain < -3.0 * heuristics.refit_gain
    }

    /// The fit was of this form, and had missed this many peaks.
    pub fn describe(&self, estimate: &Estimate, form: Form, missed: usize) -> String {
        let Estimate { fitted, bridge, sample, .. } = estimate;
        let mut text = format!(
            "log Z {:.3} ± {:.3}, {:.1} % effective ({:.1} % but for outliers), from {} components{} ({missed} for peaks) and {} steps; {:.1} % drifted out",
            sample.log_z(),
            sample.log_z_error(),
            100.0 * self.efficiency,
            100.0 * self.bulk,
            fitted.mixture.components.len(),
            match form {
                Form::Plain => "",
                Form::Axial => ", transformed",
                Form::Turned => ", turned and transformed",
                Form::Oblique => ", straightened",
            },
            bridge.steps.len(),
            100.0 * self.drifted,
        );
        if let Some(grown) = self.grown {
            text +=
                &format!("; {:.1} % was new, and the fit gained {:.2}", 100.0 * grown, self.gain);
        }
        text
    }
}
