//! The default method, end to end, against known answers.

mod expensive;
mod families;
mod known;
mod quadrature;
mod sparse;
mod structure;
mod trials;
mod verdict;

use std::sync::atomic::{AtomicBool, Ordering};

use known::Known;
use zodmc::{
    Backend, Compute, Error, Model, Observer, Options, Precision, Progress, Sampler, Samples,
    Target,
};

fn seeded(seed: u64) -> Options {
    let mut options = Options::default();
    options.seed = Some(seed);
    options
}

fn on(backend: Backend) -> Compute {
    let mut compute = Compute::default();
    compute.backend = backend;
    compute
}

fn run(target: impl Into<Target>, options: &Options) -> Result<Samples, Error> {
    Sampler::new(target, &on(Backend::Cpu))?.sample(options)
}

fn codes(samples: &Samples) -> Vec<&str> {
    samples.report.warnings.iter().map(|warning| warning.code).collect()
}

fn formula(parameters: &str, log_density: &str) -> Model {
    let text = format!("[parameters]\n{parameters}\n[model]\nlog_density = \"{log_density}\"");
    Model::parse(&text, ".").unwrap()
}

/// Modes, with each copy that a symmetry makes counted.
fn count_modes(samples: &Samples) -> f64 {
    samples.report.modes.iter().map(|mode| mode.copies).sum()
}

/// None if each event is within four standard errors of half as many independent draws, log Z is
/// within four of its stated errors, and there is no warning but the one expected.
fn faults(known: &Known, samples: &Samples) -> Vec<String> {
    let (model, report, mut faults) = (known::load(&known.name), &samples.report, Vec::new());
    let n = report.n as f64;
    for (event, p) in &known.events {
        let seen = known::frequency(&model, samples, event);
        let is_right = (seen - p).abs() <= 4.0 * ((p * (1.0 - p) + 1.0 / n) / (n / 2.0)).sqrt();
        faults.extend((!is_right).then(|| format!("{event} is {seen}, not {p}")));
    }
    let (miss, error) = (report.log_z.unwrap() - known.log_z, report.log_z_error.unwrap());
    let is_right = miss.abs() <= 3.0 * known.log_z_error + (0.002 + 4.0 * error).min(0.05);
    faults.extend((!is_right).then(|| format!("log Z is off by {miss:.4}, stated as ±{error:.4}")));
    if codes(samples) != Vec::from_iter(known.warning.as_deref()) {
        faults.push(format!("it warns of {:?}", codes(samples)));
    }
    faults.iter().map(|fault| format!("{}, seed {}: {fault}", known.name, report.seed)).collect()
}

#[track_caller]
fn assert_none(faults: impl IntoIterator<Item = String>) {
    let faults = Vec::from_iter(faults);
    assert!(faults.is_empty(), "{faults:#?}");
}

fn assert_group_is_right(group: &str) {
    let members: Vec<Known> =
        known::all().into_iter().filter(|known| known.group == group).collect();
    assert!(!members.is_empty());
    let sample = |known: &Known| run(known::load(&known.name), &seeded(1)).unwrap();
    assert_none(members.iter().flat_map(|known| faults(known, &sample(known))));
}

fn named(names: &[&str]) -> Vec<Known> {
    let found: Vec<Known> =
        known::all().into_iter().filter(|known| names.contains(&&*known.name)).collect();
    assert_eq!(found.len(), names.len());
    found
}

#[test]
fn the_papers_targets() {
    assert_group_is_right("paper");
}

#[test]
fn classic_benchmarks() {
    assert_group_is_right("classic");
}

#[test]
fn real_data() {
    assert_group_is_right("real");
}

#[test]
fn plateaus_cut_offs_spikes_and_odd_scales() {
    assert_group_is_right("awkward");
}

#[test]
fn funnels_aliases_narrow_modes_and_many_dimensions() {
    assert_group_is_right("hard");
}

#[test]
fn the_same_kinds_turned_off_the_axes() {
    assert_group_is_right("turned");
}

#[test]
fn a_mode_hidden_among_wider_ones_and_several_curved_ridges() {
    assert_group_is_right("elusive");
}

#[test]
fn the_small_search_for_an_expensive_density_finds_narrow_modes_too() {
    assert_none(named(&["narrow_among_wide12", "random7_boxed"]).iter().flat_map(|known| {
        let target = || Target::from(known::load(&known.name));
        [target().frugal(), target().expensive(true)]
            .into_iter()
            .flat_map(|target| faults(known, &run(target, &seeded(1)).unwrap()))
            .collect::<Vec<_>>()
    }));
}

#[cfg(feature = "gpu")]
#[test]
fn gpu_gives_right_answers() {
    assert_right_on_gpu(&["barrier", "wrapped", "not_a_number", "large_offset"]);
}

#[cfg(feature = "gpu")]
#[test]
#[ignore = "a minute on a software driver; scripts/check-drivers runs it"]
fn gpu_gives_right_answers_in_more_dimensions() {
    assert_right_on_gpu(&["k2_24", "eight_schools"]);
}

#[cfg(feature = "gpu")]
fn assert_right_on_gpu(names: &[&str]) {
    let models = named(names);
    assert_none(models.iter().flat_map(|known| {
        let sampler = Sampler::new(known::load(&known.name), &on(Backend::Gpu)).unwrap();
        faults(known, &sampler.sample(&seeded(2)).unwrap())
    }));
}

#[cfg(feature = "gpu")]
#[test]
fn gpu_warns_when_single_precision_is_too_coarse() {
    let sampler = Sampler::new(known::load("mixed_scales"), &on(Backend::Gpu)).unwrap();
    assert!(codes(&sampler.sample(&seeded(1)).unwrap()).contains(&"precision"));
}

/// The count varies threefold with the seed among the many thin modes of `k2_24`, so it is the
/// geometric mean that must be under the bound, by two of its standard errors.
#[test]
fn a_frugal_run_is_right_at_every_seed_on_few_evaluations() {
    const SEEDS: u64 = 10;
    let models =
        named(&["mixture", "barrier", "random7", "random7_boxed", "spike", "nile", "k2_24"]);
    assert_none(models.iter().flat_map(|known| {
        let target = || Target::from(known::load(&known.name)).frugal();
        let runs = Vec::from_iter((1..=SEEDS).map(|seed| run(target(), &seeded(seed)).unwrap()));
        let logs = runs.iter().map(|samples| (samples.report.evaluations as f64).ln());
        let count = SEEDS as f64;
        let mean = logs.clone().sum::<f64>() / count;
        let variance = logs.map(|log| (log - mean).powi(2)).sum::<f64>() / (count - 1.0);
        let most = (mean + 2.0 * (variance / count).sqrt()).exp();
        let waste = (most >= 2e5).then(|| format!("{}: up to {most:.0} evaluations", known.name));
        Vec::from_iter(runs.iter().flat_map(|samples| faults(known, samples)).chain(waste))
    }));
}

#[test]
fn precision_rises_only_when_it_matters() {
    let report = |name| run(known::load(name), &seeded(1)).unwrap().report;
    assert_eq!(report("faithful").precision, Precision::F32);
    let raised = report("mixed_scales");
    assert_eq!(raised.precision, Precision::F64);
    assert!(raised.notes[0].contains("f64"));
}

#[test]
fn modes_are_listed_with_weight_and_place() {
    let modes = run(known::load("mixture"), &seeded(4)).unwrap().report.modes;
    let truth = [(0.4, [11.0, 0.0]), (0.3, [9.0, 9.0]), (0.2, [0.0, 11.0]), (0.1, [0.0, 0.0])];
    assert_eq!(modes.len(), truth.len());
    for (mode, (weight, place)) in modes.iter().zip(truth) {
        assert!((mode.weight - weight).abs() < 4.0 * (weight * (1.0 - weight) / 9000.0_f64).sqrt());
        assert!((mode.location[0] - place[0]).hypot(mode.location[1] - place[1]) < 0.3);
    }
    let counts = [
        ("banana", 1),
        ("shells2", 2),
        ("wrapped", 1),
        ("eggbox", 18),
        ("many_well8", 16),
        ("funnel10", 1),
    ];
    assert_none(counts.into_iter().filter_map(|(name, count)| {
        let found = count_modes(&run(known::load(name), &seeded(4)).unwrap());
        (found != f64::from(count)).then(|| format!("{name} has {count} modes, not {found}"))
    }));
}

#[test]
fn improper_densities_are_named() {
    let cases = [
        ("a = {}\nb = {}", "-a**2"),
        ("a = {}\nb = {}", "-(a + b)**2"),
        ("a = { min = 0 }", "0*a"),
        ("a = {}", "-0.5*log(1 + a**2)"),
    ];
    for (parameters, log_density) in cases {
        let samples = run(formula(parameters, log_density), &seeded(1)).unwrap();
        assert!(codes(&samples).contains(&"improper"), "{log_density}: {:?}", codes(&samples));
    }
}

#[test]
fn densities_with_no_answer_are_refused_by_name() {
    let refused = known::refused();
    assert!(!refused.is_empty());
    for (name, reason) in refused {
        let said = match run(known::load(&name), &seeded(1)) {
            Ok(samples) => samples.report.warnings.into_iter().map(|w| w.message).collect(),
            Err(Error::Density(message)) => message,
            Err(error) => panic!("{name}: {error}"),
        };
        assert!(!reason.is_empty() && said.contains(&reason), "{name}: {said:?}");
    }
}

#[test]
fn a_density_that_no_guide_fits_earns_a_warning() {
    let needles = formula(
        "x = { min = 0, max = 1, size = 6 }",
        "40*cos(3000*prod(1 + x))*cos(2000*sum(x**2))**9 - 1e-3/(1e-9 + abs(sin(5000*sum(x**3))))**0.5 + 3e4*(cos(4000*sum(x**4)) - 1)",
    );
    let mut options = seeded(1);
    options.max_evaluations = Some(1_000_000);
    assert!(codes(&run(needles, &options).unwrap()).contains(&"few_effective_draws"));
}

#[test]
fn any_limit_on_evaluations_is_kept_and_warned_of() {
    for limit in [200, 3000, 9000] {
        let mut options = seeded(1);
        options.max_evaluations = Some(limit);
        let samples = run(known::load("mixture"), &options).unwrap();
        assert!(samples.report.evaluations <= limit);
        assert!(codes(&samples).contains(&"max_evaluations"), "{limit}");
    }
}

#[test]
fn an_interrupted_run_returns_what_it_has() {
    struct StopAt(&'static str, AtomicBool);
    impl Observer for StopAt {
        fn progress(&self, progress: &Progress) {
            self.1.fetch_or(progress.stage == self.0, Ordering::Relaxed);
        }
        fn cancelled(&self) -> bool {
            self.1.load(Ordering::Relaxed)
        }
    }
    let sampler = Sampler::new(known::load("mixture"), &on(Backend::Cpu)).unwrap();
    let stop_at = |stage| sampler.sample_with(&seeded(1), &StopAt(stage, AtomicBool::new(false)));
    assert!(matches!(stop_at("searching"), Err(Error::Stopped(_))));
    assert_eq!(codes(&stop_at("exploring").unwrap()), ["unfinished_exploration", "interrupted"]);
    let late = stop_at("drawing").unwrap();
    assert!(codes(&late).contains(&"interrupted"));
    assert!(late.report.log_z.unwrap().abs() < 4.0 * late.report.log_z_error.unwrap());
}

#[test]
fn a_seed_fixes_the_draws_at_any_thread_count() {
    let draws = |name, threads| {
        let mut compute = on(Backend::Cpu);
        compute.threads = Some(threads);
        Sampler::new(known::load(name), &compute).unwrap().sample(&seeded(5)).unwrap().values
    };
    for name in ["k2_24", "funnel10"] {
        assert!(draws(name, 1) == draws(name, 3), "{name}");
    }
}

#[test]
fn any_number_of_draws_comes_back() {
    for n in [1, 7, 200_000] {
        let mut options = seeded(6);
        options.n = n;
        let samples = run(formula("x = { min = 0, max = 1 }", "log(x)"), &options).unwrap();
        assert_eq!((samples.rows().len(), codes(&samples).len()), (n, 0));
        let mean = samples.values.iter().sum::<f64>() / n as f64;
        assert!((mean - 2.0 / 3.0).abs() < 4.0 * (1.0 / 18.0 / n as f64).sqrt());
    }
}
