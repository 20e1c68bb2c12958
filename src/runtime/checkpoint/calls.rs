//! Results of kernel calls and of longer stretches, filed under a hash of all that they depend on.

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::format::{Contents, Tag, put_array, take_array, take_word};
use super::journal::Journal;
use super::values::Values;
use crate::api::error::Result;
use crate::api::options::{Backend, Precision};
use crate::backend::ascent::{Ascent, Climber};
use crate::backend::island::{Census, Island, Stint, Visit};
use crate::backend::kernels::{
    Anomalies, Call, Denoised, Draws, Fitting, Gradients, Kernels, ProposalBatch,
};
use crate::backend::target::Cost;
use crate::backend::walk::{Particles, Tally, Walk, evaluations};
use crate::model::{Collapsed, Parameters, Space};
use crate::proposal::Guide;
use crate::proposal::moments::Moments;
use crate::runtime::engine::Engine;
use crate::runtime::run::{Arrays, Evaluator, Run};

pub struct Calls {
    stored: HashMap<u64, Vec<u8>>,
    journal: Arc<Journal>,
    values: Option<Arc<Values>>,
    recalled: AtomicU64,
    /// The sum of the keys of all questions so far, which is the same in any order of threads.
    history: AtomicU64,
}

impl Calls {
    pub fn new(contents: &Contents, journal: Arc<Journal>, values: Option<Arc<Values>>) -> Self {
        let entry = |mut record| Some((take_word(&mut record)?, record.to_vec()));
        let stored = contents.records(Tag::Call).filter_map(entry).collect();
        Self { stored, journal, values, recalled: 0.into(), history: 0.into() }
    }

    /// The evaluations that stored calls have stood in for.
    pub fn recalled(&self) -> u64 {
        self.recalled.load(Ordering::Relaxed)
    }

    fn recall(&self, key: u64) -> Option<Arrays> {
        let mut record = &self.stored.get(&key)?[..];
        Some(std::iter::from_fn(|| take_array(&mut record)).collect())
    }

    fn keep<'a>(&self, key: u64, arrays: impl IntoIterator<Item = &'a Vec<f64>>) {
        let mut payload = key.to_le_bytes().to_vec();
        arrays.into_iter().for_each(|array| put_array(&mut payload, array));
        self.journal.append(Tag::Call, &payload);
    }

    /// For a function, how many of its values have gone unrecorded.
    fn dropped(&self) -> Option<u64> {
        self.values.as_ref().map(|values| values.dropped())
    }
}

/// An engine whose kernels are answered from the checkpoint, or add to it.
pub struct Recorded<'a> {
    calls: &'a Calls,
    engine: &'a Engine,
    /// For each space: the engine's own, and the precise ones.
    kernels: [[OnceLock<RecordedKernels<'a>>; 2]; Space::COUNT],
}

impl<'a> Recorded<'a> {
    pub(super) fn new(calls: &'a Calls, engine: &'a Engine) -> Self {
        Self { calls, engine, kernels: Default::default() }
    }

    fn wrap(&self, inner: &'a dyn Kernels, space: Space, precise: bool) -> &dyn Kernels {
        let (backend, precision) = match precise {
            true => (Backend::Cpu, Precision::F64),
            false => (self.engine.backend(), self.engine.precision()),
        };
        self.kernels[space as usize][usize::from(precise)].get_or_init(|| {
            let mut context = context(backend, precision);
            (space as u8).hash(&mut context);
            let collapsed = (space == Space::Collapsed).then(|| self.collapsed()).flatten();
            let dimension = collapsed.map_or(self.parameters().dimension(), |own| own.kept.len());
            RecordedKernels { calls: self.calls, inner, context, dimension }
        })
    }
}

/// Another release or back end may answer the same question in another way.
fn context(backend: Backend, precision: Precision) -> DefaultHasher {
    let mut hasher = DefaultHasher::new();
    (env!("CARGO_PKG_VERSION"), backend.name(), precision.name()).hash(&mut hasher);
    hasher
}

impl Evaluator for Recorded<'_> {
    fn parameters(&self) -> &Parameters {
        self.engine.parameters()
    }

    fn kernels(&self, space: Space) -> Result<&dyn Kernels> {
        Ok(self.wrap(self.engine.kernels(space)?, space, false))
    }

    fn precise_kernels(&self, space: Space) -> Result<Option<&dyn Kernels>> {
        Ok(self.engine.precise_kernels(space)?.map(|inner| self.wrap(inner, space, true)))
    }

    fn cost(&self) -> Cost {
        self.engine.cost()
    }

    fn gradient_cost(&self, space: Space) -> Option<f64> {
        self.engine.gradient_cost(space)
    }

    fn collapsed(&self) -> Option<&Collapsed> {
        self.engine.collapsed()
    }

    fn repays_a_surrogate(&self) -> bool {
        self.engine.repays_a_surrogate()
    }

    fn is_compiled(&self) -> bool {
        self.engine.is_compiled()
    }

    fn remember(&self, run: &Run, work: &mut dyn FnMut() -> Result<Arrays>) -> Result<Arrays> {
        let (calls, engine) = (self.calls, self.engine);
        let mut hasher = context(engine.backend(), engine.precision());
        (calls.history.load(Ordering::Relaxed), run.options.max_evaluations).hash(&mut hasher);
        let key = hasher.finish();
        let arrays = match calls.recall(key).as_deref() {
            Some([arrays @ .., counts, nan_points]) if counts.len() == 2 => {
                run.charge(counts[0] as u64)?;
                calls.recalled.fetch_add(counts[0] as u64, Ordering::Relaxed);
                let mut ledger = run.ledger();
                ledger.nan_count += counts[1] as u64;
                let nan_points = nan_points.chunks(self.parameters().dimension());
                ledger.nan_points.extend(nan_points.map(<[f64]>::to_vec));
                arrays.to_vec()
            }
            _ => {
                let (evaluations, nan_count) = (run.evaluations(), run.ledger().nan_count);
                let known_nan_points = run.ledger().nan_points.len();
                let arrays = work()?;
                let counts = [run.evaluations() - evaluations, run.ledger().nan_count - nan_count];
                let nan_points = run.ledger().nan_points[known_nan_points..].concat();
                calls
                    .keep(key, arrays.iter().chain(&[counts.map(|n| n as f64).into(), nan_points]));
                arrays
            }
        };
        // The questions inside are asked only when the work is done, so they must not count.
        calls.history.store(key, Ordering::Relaxed);
        Ok(arrays)
    }
}

struct RecordedKernels<'a> {
    calls: &'a Calls,
    inner: &'a dyn Kernels,
    context: DefaultHasher,
    dimension: usize,
}

struct Question<'a> {
    /// The kernel's name and its small arguments.
    about: &'a dyn Debug,
    arrays: &'a [&'a [f64]],
    evaluations: usize,
}

impl RecordedKernels<'_> {
    fn answer<const N: usize>(
        &self,
        call: &mut Call,
        question: &Question,
        kernel: impl FnOnce(&mut Call) -> Result<[Vec<f64>; N]>,
    ) -> Result<[Vec<f64>; N]> {
        let mut hasher = self.context.clone();
        format!("{:?}", question.about).hash(&mut hasher);
        for array in question.arrays.iter().chain([&call.settings]) {
            bytemuck::cast_slice::<f64, u64>(array).hash(&mut hasher);
        }
        let (calls, key) = (self.calls, hasher.finish());
        calls.history.fetch_add(key, Ordering::Relaxed);
        if let Some((arrays, anomalies)) = calls.recall(key).and_then(split_anomalies) {
            calls.recalled.fetch_add(question.evaluations as u64, Ordering::Relaxed);
            call.anomalies.absorb(anomalies);
            return Ok(arrays);
        }

        let (started, dropped) = (Instant::now(), calls.dropped());
        let mut own = Call { anomalies: Anomalies::default(), ..*call };
        let arrays = kernel(&mut own)?;
        let kept_point_by_point = dropped.is_some() && dropped == calls.dropped();
        let numbers = arrays.iter().map(Vec::len).sum();
        if !kept_point_by_point && calls.journal.is_worth(numbers, started.elapsed()) {
            let Anomalies { nan_count, nan_point, infinite_point } = own.anomalies.clone();
            let [nan, infinite] = [nan_point, infinite_point].map(Option::unwrap_or_default);
            calls.keep(key, arrays.iter().chain(&[vec![nan_count as f64], nan, infinite]));
        }
        call.anomalies.absorb(own.anomalies);
        Ok(arrays)
    }

    /// The island comes home each time, since a later run may go on from any stint.
    fn temper_one(&self, call: &mut Call, stint: &Stint, island: &mut Island) -> Result<Census> {
        let numbers =
            |island: &Island| Vec::from_iter(island.ancestors.iter().map(|&own| own as f64));
        let Particles { points, log_density, log_base, .. } = &island.particles.clone();
        let question = Question {
            about: &("temper", about(&stint.walk), stint.resampling),
            arrays: &[
                points,
                log_density,
                log_base,
                &numbers(island),
                stint.walk.differences,
                stint.walk.metric,
                stint.walk.scales,
            ],
            evaluations: log_density.len() * evaluations(stint.walk.steps),
        };
        let [gain, first_heights, first_ratios, tallies, points, log_density, log_base, ancestors] =
            self.answer(call, &question, |call| {
                let whole = Stint { stride: 1, ..*stint };
                let Census { log_gain, first_heights, first_ratios, shown, tallies } =
                    self.inner.temper(call, &mut [(whole, island)])?.remove(0);
                let Particles { points, log_density, log_base, .. } = shown;
                Ok([
                    vec![log_gain],
                    first_heights,
                    first_ratios,
                    flatten(&tallies),
                    points,
                    log_density,
                    log_base,
                    numbers(island),
                ])
            })?;
        island.particles = Particles { log_base, ..Particles::new(points, log_density) };
        island.ancestors = ancestors.into_iter().map(|own| own as usize).collect();
        let (shown, tallies) = (island.particles.clone(), unflatten(&tallies));
        Ok(Census { log_gain: gain[0], first_heights, first_ratios, shown, tallies }
            .every(stint.stride))
    }
}

fn split_anomalies<const N: usize>(mut arrays: Arrays) -> Option<([Vec<f64>; N], Anomalies)> {
    let mut point = || arrays.pop().filter(|point| !point.is_empty());
    let (infinite_point, nan_point) = (point(), point());
    let nan_count = *arrays.pop()?.first()? as u64;
    Some((arrays.try_into().ok()?, Anomalies { nan_count, nan_point, infinite_point }))
}

/// All of a walk but its arrays.
fn about<'a>(walk: &Walk<'a>) -> impl Debug + 'a {
    ("walk", walk.guide, walk.reference, walk.base, walk.beta, walk.steps, walk.key)
}

fn flatten(tallies: &[Tally]) -> Vec<f64> {
    tallies.iter().flat_map(|tally| [tally.accepted, tally.distance]).collect()
}

fn unflatten(tallies: &[f64]) -> Vec<Tally> {
    tallies.chunks(2).map(|pair| Tally { accepted: pair[0], distance: pair[1] }).collect()
}

fn widen(counts: Vec<u32>) -> Vec<f64> {
    counts.into_iter().map(f64::from).collect()
}

fn narrow(counts: Vec<f64>) -> Vec<u32> {
    counts.into_iter().map(|count| count as u32).collect()
}

impl Kernels for RecordedKernels<'_> {
    fn evaluate(&self, call: &mut Call, points: &[f64]) -> Result<Vec<f64>> {
        let evaluations = points.len() / self.dimension;
        let question = Question { about: &"evaluate", arrays: &[points], evaluations };
        let [values] =
            self.answer(call, &question, |call| Ok([self.inner.evaluate(call, points)?]))?;
        Ok(values)
    }

    fn differentiate(&self, call: &mut Call, points: &[f64]) -> Result<Gradients> {
        let evaluations = points.len() / self.dimension;
        let question = Question { about: &"differentiate", arrays: &[points], evaluations };
        let [log_density, gradient] = self.answer(call, &question, |call| {
            let found = self.inner.differentiate(call, points)?;
            Ok([found.log_density, found.gradient])
        })?;
        Ok(Gradients { log_density, gradient })
    }

    fn denoise(&self, call: &mut Call, batch: &ProposalBatch) -> Result<Denoised> {
        let ProposalBatch { centres, spread, keys, proposals, ceiling } = *batch;
        let question = Question {
            about: &("denoise", proposals, ceiling),
            arrays: &[centres, spread, bytemuck::cast_slice(keys)],
            evaluations: keys.len() * proposals as usize,
        };
        let [accepted, accepted_mean, weighted_mean, highest] =
            self.answer(call, &question, |call| {
                let found = self.inner.denoise(call, batch)?;
                Ok([widen(found.accepted), found.accepted_mean, found.weighted_mean, found.highest])
            })?;
        Ok(Denoised { accepted: narrow(accepted), accepted_mean, weighted_mean, highest })
    }

    fn draw(&self, call: &mut Call, guide: &Guide, count: usize, key: u64) -> Result<Draws> {
        let question =
            Question { about: &("draw", guide, count, key), arrays: &[], evaluations: count };
        let [points, log_density, log_guide] = self.answer(call, &question, |call| {
            let found = self.inner.draw(call, guide, count, key)?;
            Ok([found.points, found.log_density, found.log_guide])
        })?;
        Ok(Draws { points, log_density, log_guide })
    }

    fn walk(&self, call: &mut Call, walk: &Walk, particles: &mut Particles) -> Result<Vec<Tally>> {
        let Particles { points, log_density, log_weight, .. } = &particles.clone();
        let question = Question {
            about: &about(walk),
            arrays: &[points, log_density, log_weight, walk.differences, walk.metric, walk.scales],
            evaluations: log_density.len() * evaluations(walk.steps),
        };
        let [tallies, points, log_density, log_base, log_weight] =
            self.answer(call, &question, |call| {
                let tallies = self.inner.walk(call, walk, particles)?;
                let Particles { points, log_density, log_base, log_weight } = particles.clone();
                Ok([flatten(&tallies), points, log_density, log_base, log_weight])
            })?;
        *particles = Particles { points, log_density, log_base, log_weight };
        Ok(unflatten(&tallies))
    }

    fn temper(&self, call: &mut Call, visits: &mut [Visit]) -> Result<Vec<Census>> {
        visits.iter_mut().map(|(stint, island)| self.temper_one(call, stint, island)).collect()
    }

    fn assess(&self, call: &Call, guide: &Guide, points: &[f64]) -> Result<Vec<(f64, usize)>> {
        self.inner.assess(call, guide, points)
    }

    fn moments(&self, call: &Call, fits: &[Fitting]) -> Result<Vec<Vec<Moments>>> {
        self.inner.moments(call, fits)
    }

    fn ascend(&self, call: &mut Call, ascent: &Ascent, climbers: &mut [Climber]) -> Result<()> {
        let numbers = |all: &[Climber]| Vec::from_iter(all.iter().flat_map(Climber::numbers));
        let (before, evaluations) = (numbers(climbers), climbers.len() * ascent.evaluations());
        let question = Question { about: ascent, arrays: &[&before], evaluations };
        let [after] = self.answer(call, &question, |call| {
            self.inner.ascend(call, ascent, climbers)?;
            Ok([numbers(climbers)])
        })?;
        let mut after = after.into_iter();
        climbers.iter_mut().for_each(|climber| climber.restore(&mut after));
        Ok(())
    }

    fn width(&self) -> usize {
        self.inner.width()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::backend::cpu::CpuKernels;
    use crate::backend::kernels::HostDensity;

    /// So slow that all it gives is worth keeping. It counts its calls.
    #[derive(Default)]
    struct Slow(AtomicU64);

    impl HostDensity for Slow {
        fn dimension(&self) -> usize {
            2
        }

        fn evaluate(&self, _: &Call, points: &[f64]) -> Result<Vec<f64>> {
            self.0.fetch_add(1, Ordering::Relaxed);
            std::thread::sleep(Duration::from_millis(1));
            Ok(points.chunks(2).map(|x| -x[0] * x[0] - (x[0] - x[1]).powi(2)).collect())
        }
    }

    #[test]
    fn a_slow_call_is_answered_from_the_file_the_second_time() {
        let folder = tempfile::tempdir().unwrap();
        let (path, slow) = (folder.path().join("run.zodmc"), Arc::new(Slow::default()));
        let climb = || {
            let contents = Contents::read(&path).unwrap().unwrap_or_else(|| Contents::new(b""));
            let journal = Arc::new(Journal::start(&path, contents.body()).unwrap());
            let calls = Calls::new(&contents, Arc::clone(&journal), None);
            let (inner, context) = (&CpuKernels::<f64>::host(slow.clone()), DefaultHasher::new());
            let kernels = RecordedKernels { calls: &calls, inner, context, dimension: 2 };
            let mut call = Call { settings: &[], halt: &|| None, anomalies: Anomalies::default() };
            let mut climbers = [Climber::new(&[1.0, 3.0], -5.0, &[0.5; 2])];
            let ascent = Ascent { best: 0.0, reach: &[9.0; 2], shares: &[1.0, 0.3], steps: 3 };
            kernels.ascend(&mut call, &ascent, &mut climbers).unwrap();
            journal.finish().unwrap();
            (Vec::from_iter(climbers[0].numbers()), slow.0.swap(0, Ordering::Relaxed))
        };
        let (first, second) = (climb(), climb());
        assert!(first.0 == second.0 && first.0[0] > -1.0, "{first:?} {second:?}");
        assert_eq!((first.1, second.1), (6, 0));
    }
}
