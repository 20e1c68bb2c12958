//! A function's values, point by point. They stay true in any release and on any machine.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use super::format::{Contents, Tag, put_array, take_array};
use super::journal::Journal;
use crate::api::error::Result;
use crate::api::report::Samples;
use crate::backend::closure::{Function, Halt, Memory};
use crate::runtime::density::Density;

/// Until the file is this long, every value is kept, however cheap.
const ALLOWANCE: u64 = 64_000_000;
/// How far a value may move, in proportion, on another machine or in another batch.
const TOLERANCE: f64 = 1e-9;
const SINGLE_TOLERANCE: f64 = 1e-5;
/// A resumed function is tried at one stored point in this many, within `PROBES`.
const VALUES_PER_PROBE: usize = 50;
const PROBES: std::ops::RangeInclusive<usize> = 2..=64;
/// How far below the highest value, besides the dimension, the peak of a wide mode may well lie.
const DEPTH: f64 = 15.0;
/// And at as large a share again of a run that ended, among its draws and modes. This many notice
/// a change to 2 % of the posterior 99 times in 100.
const MOST_DRAWS: usize = 256;
const MOST_MODES: usize = 32;
/// A draw's mirror image was never evaluated. Its value is the original's, but for rounding.
const IMAGE_SLACK: f64 = 1e-3;
/// The warnings of a run whose draws must not replace those of one that did end. Their values may be
/// a surrogate's, which the function would not give again.
const ROUGH_DRAWS: [&str; 3] = ["interrupted", "unchecked_surrogate", "improper"];

type Pair = (Vec<f64>, f64);

#[derive(Default)]
pub struct Stored {
    /// By the bits of the point.
    values: HashMap<Box<[u64]>, f64>,
    /// The best value, some from all through the run, and some of its draws.
    probes: Vec<Probe>,
}

struct Probe {
    point: Vec<f64>,
    value: f64,
    /// How far the value may move, besides the tolerance.
    slack: f64,
}

impl Stored {
    /// A refusal continues "the checkpoint PATH".
    pub fn read(contents: &Contents, function: &Function) -> Result<Self, String> {
        let (dimension, sign) = (function.parameters.width(), function.kind.sign());
        let (mut stored, mut pairs) = (Self::default(), Vec::new());
        let arrays = |mut record: &[u8]| {
            (take_array(&mut record).zip(take_array(&mut record)))
                .filter(|(points, values)| points.len() == values.len() * dimension)
                .ok_or("is damaged: its points and values do not match")
        };
        for record in contents.records(Tag::Values) {
            let (points, values) = arrays(record)?;
            for (point, value) in points.chunks(dimension).zip(values) {
                stored.values.insert(bits(point), value);
                pairs.extend((!value.is_nan()).then(|| (point.to_vec(), value)));
            }
        }
        let best = pairs.iter().max_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1)));
        let count = (pairs.len() / VALUES_PER_PROBE).clamp(*PROBES.start(), *PROBES.end());
        // Closer together towards the end of the run, where the points are in the posterior.
        let place =
            |probe: usize| (probe as f64 / (count - 1) as f64).sqrt() * (pairs.len() as f64 - 1.0);
        let spread = (0..count).filter_map(|probe| pairs.get(place(probe) as usize));
        let exact =
            |(point, value): &Pair| Probe { point: point.clone(), value: *value, slack: 0.0 };
        stored.probes = best.into_iter().chain(spread).map(exact).collect();

        let last = contents.records(Tag::Draws).last();
        let (draws, values) = last.map(arrays).transpose()?.unwrap_or_default();
        for (point, value) in
            draws.chunks(dimension).zip(values).take(pairs.len() / VALUES_PER_PROBE)
        {
            let (value, slack) = match stored.values.get(&bits(point)) {
                Some(&evaluated) => (evaluated, 0.0),
                None => (value, IMAGE_SLACK + SINGLE_TOLERANCE * value.abs()),
            };
            stored.probes.push(Probe { point: point.to_vec(), value, slack });
        }
        Ok(stored)
    }

    /// A function cannot be hashed, so it is known by its values. Says where they differ.
    pub fn disagreement(&self, function: &Function, halt: Halt) -> Result<Option<String>> {
        let probes = &self.probes;
        let points: Vec<f64> = probes.iter().flat_map(|probe| &probe.point).copied().collect();
        let found = function.values(&points, true, halt)?;
        let differing =
            probes.iter().zip(found).find(|(probe, now)| !agree(probe.value, *now, probe.slack));
        Ok(differing.map(|(Probe { point, value: stored, .. }, now)| {
            format!(
                "is from another problem: at {} its function gave {stored:?}, and this one gives \
                 {now:?} (a function with randomness of its own cannot be resumed)",
                Density::describe(&function.parameters, point)
            )
        }))
    }
}

/// The highest point among these records of values, and then all that come near its height.
pub fn high_points<'a>(records: impl Iterator<Item = &'a [u8]>, function: &Function) -> Vec<f64> {
    let (dimension, sign) = (function.parameters.dimension(), function.kind.sign());
    let mut pairs: Vec<Pair> = Vec::new();
    for mut record in records {
        let [points, values] = [(); 2].map(|()| take_array(&mut record).unwrap_or_default());
        let heights =
            points.chunks(dimension).zip(values).map(|(at, value)| (at.to_vec(), sign * value));
        pairs.extend(
            heights.filter(|(point, height)| point.iter().chain([height]).all(|x| x.is_finite())),
        );
    }
    let Some(best) = pairs.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else { return Vec::new() };
    let floor = best.1 - DEPTH - dimension as f64;
    let high = pairs.iter().filter(|pair| pair.1 > floor && pair.0 != best.0);
    [best].into_iter().chain(high).flat_map(|(point, _)| point).copied().collect()
}

fn agree(stored: f64, now: f64, slack: f64) -> bool {
    let is_single = |x: f64| f64::from(x as f32) == x;
    let tolerance = if is_single(stored) && is_single(now) { SINGLE_TOLERANCE } else { TOLERANCE };
    // The largest floats are how some libraries write an infinity.
    let is_extreme = |x: f64| x.abs() >= 1e300;
    if is_extreme(stored) || is_extreme(now) {
        return is_extreme(stored) && is_extreme(now) && stored.signum() == now.signum();
    }
    (stored - now).abs() <= slack + tolerance * (1.0 + stored.abs())
}

fn bits(point: &[f64]) -> Box<[u64]> {
    point.iter().map(|x| x.to_bits()).collect()
}

pub struct Values {
    stored: Stored,
    journal: Arc<Journal>,
    last_arrival: Mutex<Instant>,
    recalled: AtomicU64,
    dropped: AtomicU64,
}

impl Values {
    pub fn new(stored: Stored, journal: Arc<Journal>) -> Self {
        let last_arrival = Mutex::new(Instant::now());
        Self { stored, journal, last_arrival, recalled: 0.into(), dropped: 0.into() }
    }

    /// Marks points that carry weight, by which the next run will know the function.
    pub fn keep_draws(&self, samples: &Samples, function: &Function) {
        if samples.report.warnings.iter().any(|warning| ROUGH_DRAWS.contains(&warning.code)) {
            return;
        }
        let Function { parameters, kind, .. } = function;
        let modes = samples.report.modes.iter().take(MOST_MODES);
        let modes = modes.map(|mode| (&mode.location[..], &mode.log_density));
        let stride = samples.log_density.len().div_ceil(MOST_DRAWS).max(1);
        let (mut points, mut values) = (Vec::new(), Vec::new());
        for (row, total) in modes.chain(samples.rows().zip(&samples.log_density).step_by(stride)) {
            let point = &row[..parameters.width()];
            let value = kind.sign() * (total - parameters.log_prior_of_columns(*kind, point));
            if value.is_finite() {
                points.extend(point);
                values.push(value);
            }
        }
        let mut payload = Vec::new();
        put_array(&mut payload, &points);
        put_array(&mut payload, &values);
        self.journal.append(Tag::Draws, &payload);
    }

    pub fn recalled(&self) -> u64 {
        self.recalled.load(Ordering::Relaxed)
    }

    /// The number of values that were too cheap to keep.
    pub fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }
}

impl Memory for Values {
    fn recall(&self, point: &[f64]) -> Option<f64> {
        if self.stored.values.is_empty() {
            return None;
        }
        let value = *self.stored.values.get(&bits(point))?;
        self.recalled.fetch_add(1, Ordering::Relaxed);
        Some(value)
    }

    fn keep(&self, points: &[f64], values: &[f64]) {
        let took = {
            let mut last = self.last_arrival.lock().unwrap_or_else(PoisonError::into_inner);
            std::mem::replace(&mut *last, Instant::now()).elapsed()
        };
        let numbers = points.len() + values.len();
        if self.journal.length() > ALLOWANCE && !self.journal.is_worth(numbers, took) {
            self.dropped.fetch_add(values.len() as u64, Ordering::Relaxed);
            return;
        }
        let mut payload = Vec::new();
        put_array(&mut payload, points);
        put_array(&mut payload, values);
        self.journal.append(Tag::Values, &payload);
    }
}
