//! Each stage by itself, on densities whose answers have closed forms.

use std::f64::consts::TAU;

use rand::RngExt;

use super::bridge::Bridge;
use super::chains::{self, Population, Start, Starts};
use super::context::Context;
use super::estimate::Estimate;
use super::mover::Mover;
use super::peaks::Peaks;
use super::refinement::Refinement;
use super::shapes::Shapes;
use super::tempering::{Tempering, longest_rise};
use super::weighted::WeightedSample;
use super::{
    blocks, climbs, delivery, drift, folding, gaps, lattice, necks, scans, symmetries, tails,
    valleys,
};
use crate::api::options::Options;
use crate::backend::ascent::Climber;
use crate::backend::walk::{Base, Move, Particles};
use crate::methods::search::{self, Peak};
use crate::model::{Model, Space};
use crate::proposal::symmetry::{Domain, Symmetry};
use crate::proposal::{Component, Guide, Mixture};
use crate::runtime::density::Density;
use crate::runtime::engine::Engine;
use crate::runtime::run::Run;

/// With a standard normal prior a coordinate is its parameter, so these are easy to read.
const NORMAL: &str = "{ prior = 'normal(0, 1)', size = ";

pub fn with_likelihood<T>(size: usize, formula: &str, work: impl FnOnce(&mut Context) -> T) -> T {
    let text =
        format!("[parameters]\nx = {NORMAL}{size} }}\n[model]\nlog_likelihood = '{formula}'");
    with_model(&text, work)
}

pub fn with_model<T>(text: &str, work: impl FnOnce(&mut Context) -> T) -> T {
    let engine = Engine::double(Model::parse(text, ".").unwrap().into()).unwrap();
    let options = Options::default();
    let run = Run::new(&options, 1, &*engine, &());
    let density = Density::new(&run, Space::Torus).unwrap();
    work(&mut Context::new(&density).unwrap())
}

pub fn round_mixture(places: &[&[f64]], scale: f64) -> Mixture {
    let dimension = places[0].len();
    let component = |place: &&[f64]| {
        Component::diagonal(1.0 / places.len() as f64, place.to_vec(), &vec![scale; dimension])
    };
    let components = places.iter().map(component).collect();
    Mixture { freedom: (12 + dimension % 2) as f64, components, periodic: vec![false; dimension] }
}

/// A sample from a bridge of about `length` steps, whose guide is one round component.
fn cross(context: &mut Context, (place, scale): (&[f64], f64), length: usize) -> Estimate {
    let (fitted, others) = (Guide::from(round_mixture(&[place], scale)), context.scatter(512));
    let shapes = Shapes::new(context, fitted.clone(), &others.unwrap());
    let mut mover = Mover::new(context.dimension());
    let bridge = Bridge::new(context, shapes, &mut mover, length, &mut 3.0).unwrap();
    let mut sample = WeightedSample::default();
    bridge.cross(context, 8192, &mut sample).unwrap();
    Estimate { sample, ..Estimate::new(context, fitted, bridge) }
}

pub fn evaluated(context: &Context, points: Vec<f64>) -> Particles {
    let values = context.density.evaluate(&points).unwrap();
    Particles::new(points, values)
}

fn climbed(context: &Context, starts: &[&[f64]]) -> Peaks {
    let start = |point: &&[f64]| Peak {
        point: point.to_vec(),
        log_density: context.density.evaluate(point).unwrap()[0],
        widths: vec![0.02; point.len()],
    };
    let mut peaks = Peaks::default();
    peaks.follow(context, &Vec::from_iter(starts.iter().map(start))).unwrap();
    peaks
}

/// The log evidence of one observation of a standard normal parameter.
fn log_evidence(observed: f64, noise: f64) -> f64 {
    let variance = 1.0 + noise * noise;
    -0.5 * (observed * observed / variance + (TAU * variance).ln())
}

const TWO_LUMPS: &str = "logaddexp(sum(normal_lpdf(x, 1, 0.05)), sum(normal_lpdf(x, -0.5, 0.1)))";

fn log_evidence_of_two_lumps(dimension: f64) -> f64 {
    let masses = [log_evidence(1.0, 0.05), log_evidence(-0.5, 0.1)].map(|each| dimension * each);
    (masses[0].exp() + masses[1].exp()).ln()
}

#[test]
fn the_search_finds_each_peak_once_with_its_mass() {
    with_likelihood(3, TWO_LUMPS, |context| {
        let mut peaks = Peaks::default();
        peaks.follow(context, &search::survey(context.density).unwrap()).unwrap();
        assert_eq!(peaks.basins.len(), 2);
        // Laplace's rule is exact for Gaussians.
        assert!((peaks.log_mass() - log_evidence_of_two_lumps(3.0)).abs() < 0.01);
    });
}

#[test]
fn restarts_find_a_near_copy_that_no_symmetry_gives() {
    let formula = "logaddexp(normal_lpdf(x[0], 1, 0.01) + normal_lpdf(x[1], -0.3, 0.01), \
                   normal_lpdf(x[0], -0.31, 0.01) + normal_lpdf(x[1], 1.02, 0.01))";
    with_likelihood(2, formula, |context| {
        let mut peaks = climbed(context, &[&[1.0, -0.3]]);
        assert_eq!(peaks.basins.len(), 1);
        let (_, added) =
            peaks.restart(context, &Particles::default(), f64::NEG_INFINITY, 1.0).unwrap();
        assert_eq!(peaks.basins.len(), 2);
        assert!((added - 0.494).abs() < 0.01, "{added}");
    });
}

#[test]
fn three_peaks_show_the_fourth_corner_and_nothing_else() {
    let either = |along: &str| {
        format!("logaddexp(normal_lpdf({along}, 1, 0.02), normal_lpdf({along}, -0.5, 0.02))")
    };
    let formula = format!("{} + {}", either("x[0] + x[1]"), either("x[0] - x[1]"));
    with_likelihood(2, &formula, |context| {
        let known = climbed(context, &[&[1.0, 0.0], &[0.25, 0.75], &[0.25, -0.75]]).basins;
        let starts = lattice::starts(context, &known, 8).unwrap();
        assert_eq!(starts.len(), 1);
        assert!((starts.row(0)[0] + 0.5).hypot(starts.row(0)[1]) < 0.01, "{:?}", starts.row(0));
    });
}

#[test]
fn a_narrow_mode_shows_in_the_gap_between_wide_ones() {
    let lump = |place: f64, width: f64| format!("sum(normal_lpdf(x, {place}, {width}))");
    let wide = format!("logaddexp({}, {})", lump(1.0, 0.3), lump(-1.0, 0.3));
    let narrow = "sum(normal_lpdf(x, [1, -1, 1, -1, 0, 0], 0.1))";
    with_likelihood(6, &format!("logaddexp({wide}, {narrow})"), |context| {
        let known = climbed(context, &[&[1.0; 6], &[-1.0; 6]]).basins;
        let starts = gaps::starts(context, &known).unwrap();
        let found = climbed(context, &[starts.row(0)]).basins.remove(0).centre;
        assert!((found[0] - 1.0).abs() < 0.05 && (found[1] + 1.0).abs() < 0.05, "{found}");
    });
}

#[test]
fn modes_that_agree_along_most_coordinates_have_no_gaps_to_probe() {
    let lump =
        |place: f64| format!("normal_lpdf(x[0], {place}, 0.1) + normal_lpdf(x[1], {place}, 0.1)");
    with_likelihood(12, &format!("logaddexp({}, {})", lump(1.0), lump(-1.0)), |context| {
        let known = climbed(context, &[&[1.0; 12], &[-1.0; 12]]).basins;
        let before = context.density.run.evaluations();
        assert!(known.len() == 2 && gaps::starts(context, &known).unwrap().is_empty());
        assert_eq!(context.density.run.evaluations(), before);
    });
}

#[test]
fn a_climb_to_a_known_peak_stops_early_and_one_to_a_spike_on_it_does_not() {
    let spiked = "logaddexp(sum(normal_lpdf(x, 0, 0.5)), sum(normal_lpdf(x, 0.4, 0.01)) - 4)";
    with_likelihood(2, spiked, |context| {
        let known = climbed(context, &[&[-0.3, 0.1]]).basins;
        let climb = |point: &[f64], known: &[search::Basin]| {
            let before = context.density.run.evaluations();
            let start =
                Climber::new(point, context.density.evaluate(point).unwrap()[0], &[0.02; 2]);
            let ends = climbs::run(context, vec![start], known, 50, 0).unwrap();
            (ends, context.density.run.evaluations() - before)
        };
        let ((alone, whole), (led, part)) = (climb(&[-1.0, 0.5], &[]), climb(&[-1.0, 0.5], &known));
        assert_eq!((alone.basins.len(), led.basins.len(), led.followers), (1, 0, 1));
        assert!(part < whole, "{part} of {whole}");
        let top = climb(&[0.38, 0.43], &known).0.basins.remove(0).centre;
        assert!(top.iter().all(|x| (x - 0.4).abs() < 0.005), "{top}");
    });
}

#[test]
fn the_last_climbers_of_a_round_are_handed_back_to_go_on() {
    with_likelihood(2, "-50*(x[1] - x[0]**2)**2 - 2*(x[0] - 1)**2", |context| {
        let start = [-2.0, 3.0];
        let height = context.density.evaluate(&start).unwrap()[0];
        let first =
            climbs::run(context, vec![Climber::new(&start, height, &[0.02; 2])], &[], 200, 1)
                .unwrap();
        assert!(first.basins.is_empty() && first.stragglers[0].log_density > height);
        let second = climbs::run(context, first.stragglers, &[], 200, 0).unwrap();
        assert!(second.stragglers.is_empty() && (second.basins[0].centre[0] - 0.68).abs() < 0.1);
    });
}

#[test]
fn the_search_retreats_to_the_middle_of_priors_that_are_too_vague() {
    with_likelihood(8, "sum(log(1e-4 - x**2))", |context| {
        assert!(search::survey(context.density).unwrap()[0].point.iter().all(|x| x.abs() < 0.01));
    });
}

#[test]
fn only_a_rugged_coordinate_is_scanned() {
    with_likelihood(2, "5*cos(40*x[1]) + normal_lpdf(x[0], 1, 0.1)", |context| {
        let peak = climbed(context, &[&[1.0, 0.0]]).basins.remove(0);
        context.heuristics.scan = 4000;
        let starts =
            scans::starts(context, &peak, std::slice::from_ref(&peak), 6).unwrap().unwrap();
        // The prior makes the nearest crests the highest, and each is taken once.
        let crest = |row: &[f64]| (40.0 * row[1] / TAU).round() as i32;
        let mut crests = Vec::from_iter(starts.rows().map(crest));
        crests.sort_unstable();
        assert_eq!(crests, [-3, -2, -1, 1, 2, 3]);
    });
    with_likelihood(2, "sum(normal_lpdf(x, 1, 0.1))", |context| {
        let peak = climbed(context, &[&[1.0, 1.0]]).basins.remove(0);
        assert!(scans::starts(context, &peak, &[], 6).unwrap().is_none());
    });
}

fn copies_found(formula: &str) -> f64 {
    with_likelihood(3, formula, |context| {
        let mut peaks = Peaks::default();
        peaks.follow(context, &search::survey(context.density).unwrap()).unwrap();
        Domain::new(&symmetries::find(context, &peaks.basins).unwrap(), 0..3).order()
    })
}

#[test]
fn symmetries_are_found_whole_and_only_when_exact() {
    // The power sums of 0.2, 0.8 and -1.
    let labels = "-200*(sum(x)**2 + (sum(x**2) - 1.68)**2 + (sum(x**3) + 0.48)**2)";
    assert_eq!(copies_found(labels), 6.0);
    let signs = "-200*((x[0]**2 - 1)**2 + (x[1]**2 - 2)**2 + (x[2] - 1)**2)";
    assert_eq!(copies_found(signs), 4.0);
    assert_eq!(copies_found(&format!("{signs} + 1e-4*x[0]")), 2.0);
}

#[test]
fn far_apart_copies_are_folded_and_a_lump_is_not() {
    for (gap, order) in [(1.0, 2.0), (0.0, 1.0)] {
        with_likelihood(2, "-200*((x[0]**2 - 1)**2 + (x[1] - 1)**2)", |context| {
            let peaks = climbed(context, &[&[1.0, 1.0], &[-1.0, 1.0]]);
            context.symmetries = symmetries::find(context, &peaks.basins).unwrap();
            context.foldings = folding::options(&context.symmetries, &context.periodic);
            let draw = |at: usize| [gap, 1.0, -gap, 1.0][at % 4] + 0.03 * context.normal();
            let points = (0..2000).map(draw).collect();
            folding::choose(context, &evaluated(context, points)).unwrap();
            assert_eq!(context.domain.order(), order);
        });
    }
}

/// Two terms lie at ±0.5, and the third anywhere.
#[test]
fn terms_keep_their_labels_while_another_wanders_past_them() {
    let lumps = "log(sum(exp(-5000*(x - 0.5)**2))) + log(sum(exp(-5000*(x + 0.5)**2)))";
    with_likelihood(3, lumps, |context| {
        let swap = |axis: usize| {
            let mut element = Symmetry::identity(3);
            element.0.swap(axis, axis + 1);
            element
        };
        context.symmetries = vec![swap(0), swap(1)];
        context.foldings = folding::options(&context.symmetries, &context.periodic);
        let draw =
            |at: usize| [0.5, -0.5, 0.0][at % 3] + [0.01, 0.01, 1.0][at % 3] * context.normal();
        let mut points = Vec::from_iter((0..3000).map(draw));
        let particles = evaluated(context, points.clone());
        folding::offer_anchors(context, &particles);
        folding::choose(context, &particles).unwrap();
        assert_eq!(context.domain.order(), 6.0);
        context.domain.fold_rows(&mut points, 3);
        let is_fixed =
            |axis: &usize| points.chunks(3).all(|row| (row[*axis] - points[*axis]).abs() < 0.1);
        assert_eq!((0..3).filter(is_fixed).count(), 2);
    });
}

#[test]
fn a_temperature_keeps_the_share_of_particles_that_is_asked() {
    // With weights 1 and e^(-10 β), the effective share is 0.8 where the second is a third.
    let particles = Particles::new(vec![0.0; 2], vec![0.0, -10.0]);
    assert!((longest_rise(&particles, 0.8, 1.0) / (0.1 * 3.0_f64.ln()) - 1.0).abs() < 0.03);
    assert_eq!(longest_rise(&particles, 0.8, 0.05), 0.05);
}

#[test]
fn tempering_arrives_with_the_evidence() {
    with_likelihood(4, "sum(normal_lpdf(x, 1, 0.05))", |context| {
        let mut tempering = Tempering::start(context, context.heuristics.island).unwrap();
        tempering.run(context).unwrap();
        // Each temperature adds 1/N to the variance, or twice that if the moves mix by half.
        let variance = 2.0 * tempering.temperatures as f64 / tempering.population().len() as f64;
        assert_eq!(tempering.beta, 1.0);
        assert!((tempering.log_z - 4.0 * log_evidence(1.0, 0.05)).abs() < 4.0 * variance.sqrt());
    });
}

#[test]
fn a_bridge_is_exact_at_any_length_and_buys_back_a_poor_guide() {
    with_likelihood(4, "sum(normal_lpdf(x, 1, 0.3))", |context| {
        let samples = [0, 48].map(|length| cross(context, (&[0.5; 4], 0.6), length).sample);
        for sample in &samples {
            let miss = sample.log_z() - 4.0 * log_evidence(1.0, 0.3);
            assert!(miss.abs() < 4.0 * sample.log_z_error(), "{miss}");
        }
        assert!(samples[1].efficiency() > 4.0 * samples[0].efficiency());
    });
}

#[test]
fn coverage_measures_a_mode_that_the_guide_never_proposes() {
    with_likelihood(3, TWO_LUMPS, |context| {
        let estimate = cross(context, (&[1.0; 3], 0.05), 0);
        let coverage = estimate.coverage(context);
        let mut shortfall = |strays: usize| {
            let draw = |at| if at < 3 * strays { -0.5 } else { 1.0 } + 0.05 * context.normal();
            let points = (0..3000).map(draw).collect();
            coverage
                .shortfall(context, &evaluated(context, points), &Domain::default(), 1.0)
                .unwrap()
                .share
        };
        assert_eq!(shortfall(0), 0.0);
        // Less two standard errors, which chance could explain.
        assert!((shortfall(250) - (0.25 - 0.002 * 250.0_f64.sqrt())).abs() < 0.002);
    });
}

#[test]
fn scouts_run_out_along_a_ridge_that_the_guide_cuts_short() {
    with_likelihood(2, "normal_lpdf(x[1], 0, 0.1)", |context| {
        let estimate = cross(context, (&[0.0; 2], 0.1), 0);
        let draws = (0..4000).map(|_| 0.1 * context.normal()).collect();
        let draws = evaluated(context, draws);
        let scouts = drift::scout(context, &estimate, &Mover::new(2), &draws).unwrap();
        let beyond = |particles: &Particles| {
            particles.rows().filter(|row| row[0].abs() > 0.5).count() as f64
                / particles.len() as f64
        };
        assert!(beyond(&draws) == 0.0 && beyond(&scouts) > 0.5);
    });
}

#[test]
fn traces_find_the_rest_of_a_bent_ridge_and_nothing_beside_a_lump() {
    let traced = |formula: &str| {
        with_likelihood(2, formula, |context| {
            let estimate = cross(context, (&[0.0; 2], 0.1), 0);
            let coverage = estimate.coverage(context);
            tails::trace(context, &estimate, &coverage).unwrap()
        })
    };
    assert!(traced("sum(normal_lpdf(x, 0, 0.1))").stations.is_empty());

    // The guide reaches to about 0.5, and the ridge has mass out to 1.5 on each side.
    let ridge = traced("normal_lpdf(x[1], x[0]**2, 0.01)");
    let places = Vec::from_iter(ridge.stations.iter().map(|station| &station.centre));
    assert!(places.iter().all(|x| (x[1] - x[0] * x[0]).abs() < 0.01));
    assert!(places.iter().any(|x| x[0] < -1.5) && places.iter().any(|x| x[0] > 1.5));
    assert!(ridge.share > 0.1, "{}", ridge.share);
}

#[test]
fn chains_get_no_weights_that_a_screen_has_evened() {
    with_likelihood(2, "sum(normal_lpdf(x, 0, 0.5))", |context| {
        let mut estimate = cross(context, (&[0.0; 2], 0.8), 0);
        context.heuristics.emulates = true;
        // Roulette raises weights, but only a screen lowers them.
        let mut has_lowered = |estimate: &mut Estimate| {
            super::bridge::fill(context, estimate, false, true, usize::MAX).unwrap();
            let particles = &estimate.sample.particles;
            particles.log_ratios().iter().zip(&particles.log_weight).any(|(plain, own)| own < plain)
        };
        assert!(has_lowered(&mut estimate));
        estimate.is_rough = true;
        assert!(!has_lowered(&mut estimate));
    });
}

#[test]
fn divers_follow_a_funnel_down_its_neck() {
    let funnel = "[parameters]\ns = 'half_normal(1)'\nx = { size = 5 }\n\
                  [model]\nlog_density = 'sum(normal_lpdf(x, 0, s))'";
    with_model(funnel, |context| {
        let estimate = cross(context, (&[0.0; 6], 0.6), 0);
        let coverage = estimate.coverage(context);
        let found =
            necks::sound(context, &estimate, &coverage, &estimate.sample.particles, &[]).unwrap();
        let user = context.density.to_user(&found.divers.points).0;
        let deep = Vec::from_iter(user.chunks(6).filter(|row| row[0] < 0.03));
        let squares = deep.iter().flat_map(|row| row[1..].iter().map(|x| (x / row[0]).powi(2)));
        let (count, sum) = (5.0 * deep.len() as f64, squares.sum::<f64>());
        assert!(count > 100.0 && (sum / count - 1.0).abs() < 4.0 * (2.0 / count).sqrt(), "{sum}");
        assert_eq!(found.axes, [0]);
    });
}

#[test]
fn divers_find_the_way_down_a_neck_however_its_scale_is_written() {
    for (prior, scale) in [("gamma(1, 0.1)", "1/sqrt(s)"), ("normal(0, 2)", "exp(-s)")] {
        let funnel = format!(
            "[parameters]\ns = '{prior}'\nx = {{ size = 9 }}\n\
             [model]\nlog_density = 'sum(normal_lpdf(x, 0, {scale}))'"
        );
        with_model(&funnel, |context| {
            // Exact draws, from the funnel's mouth alone.
            let mut points = Vec::new();
            for _ in 0..1000 {
                let mut point = vec![0.0; 10];
                point[0] = -context.normal().abs();
                let s = context.density.to_user(&point).0[0];
                let width = if prior.starts_with("gamma") { s.powf(-0.5) } else { (-s).exp() };
                point[1..].iter_mut().for_each(|x| *x = width * context.normal());
                points.append(&mut point);
            }
            let (draws, estimate) =
                (evaluated(context, points), cross(context, (&[0.0; 10], 0.6), 0));
            let coverage = estimate.coverage(context);
            let divers = necks::sound(context, &estimate, &coverage, &draws, &[]).unwrap().divers;
            let deep = divers.rows().filter(|row| row[0] > 1.5).count();
            assert!(deep > 20, "{prior}: {deep} divers are past the last draw");
        });
    }
}

#[test]
fn refinement_takes_in_a_peak_that_the_population_lacks() {
    with_likelihood(3, TWO_LUMPS, |context| {
        let mut peaks = climbed(context, &[&[1.0; 3], &[-0.5; 3]]);
        let points = (0..3000).map(|_| -0.5 + 0.1 * context.normal()).collect();
        let mut refinement = Refinement::new(context, Mover::new(3), 3.0 * log_evidence(-0.5, 0.1));
        refinement.hear(context, evaluated(context, points), 3.0 * log_evidence(-0.5, 0.1));
        assert!(refinement.run(context, &mut peaks).unwrap());
        let sample = refinement.estimate.unwrap().sample;
        assert!(
            (sample.log_z() - log_evidence_of_two_lumps(3.0)).abs() < 4.0 * sample.log_z_error()
        );
    });
}

#[test]
fn delivery_gives_draws_that_are_worth_what_it_says() {
    with_likelihood(2, "sum(normal_lpdf(x, 1, 0.5))", |context| {
        let estimate = cross(context, (&[0.0; 2], 1.0), 0);
        let delivery = delivery::deliver(context, &estimate, &mut Mover::new(2)).unwrap();
        let (n, size) = (delivery.draws.len() as f64, delivery.effective_size);
        assert!(estimate.sample.effective_size() < 0.3 * n && size > 0.5 * n && size <= n);
        // The posterior is N(0.8, 0.2).
        let mean = delivery.draws.rows().map(|row| row[0]).sum::<f64>() / n;
        assert!((mean - 0.8).abs() < 4.0 * (0.2 / size).sqrt(), "{mean}");
    });
}

#[test]
fn relatives_count_as_one_only_while_they_are_alike() {
    with_likelihood(1, "0*x[0]", |context| {
        let (families, count) = (Vec::from_iter((0..40_000).map(|row| row / 4)), 10_000.0_f64);
        let values = Vec::from_iter(families.iter().map(|_| context.normal()));
        let copies = Vec::from_iter(families.iter().map(|&family| values[family]));
        assert!(
            (delivery::design_effect(&values, &families) - 1.0).abs() < 4.0 * (2.0 / count).sqrt()
        );
        assert!((delivery::design_effect(&copies, &families) - 4.0).abs() < 0.01);
    });
}

#[test]
fn trajectories_are_tuned_to_cross_a_ridge_that_the_guide_does_not_know() {
    with_likelihood(12, "normal_lpdf(sum(x), 0, 0.1)", |context| {
        let mut points = Vec::from_iter((0..12 * 256).map(|_| context.normal()));
        for row in points.chunks_mut(12) {
            let excess = (row.iter().sum::<f64>() - 0.1 * context.normal()) / 12.0;
            row.iter_mut().for_each(|x| *x -= excess);
        }
        let (draws, others) = (evaluated(context, points), context.scatter(512).unwrap());
        let shapes = Shapes::new(context, round_mixture(&[&[0.0; 12]], 1.0).into(), &others);
        let mut mover = Mover::new(12);
        mover.tune(context, &shapes, Base::Guide, 1.0, &draws).unwrap();
        let Move::Hamiltonian { stride, leaps } = mover.flight().unwrap().proposal() else {
            panic!()
        };
        // Leaps are stable up to twice the ridge's width, and a swing along it takes π.
        let width = 0.1 / 12.0_f64.sqrt();
        assert!((width..4.0 * width).contains(&stride), "{stride}");
        assert!((1.0..8.0).contains(&(stride * leaps as f64)), "{leaps}");
    });
}

#[test]
fn chains_win_back_what_a_narrow_guide_cuts_off_with_or_without_a_bridge() {
    for length in [0, 8] {
        with_likelihood(4, "sum(normal_lpdf(x, 1, 0.5))", |context| {
            // The posterior is N(0.8, 0.2), so this guide's weights have a long tail.
            let estimate = cross(context, (&[0.8; 4], 0.2), length);
            let starts = Starts { fresh: None, moved: &Particles::default() };
            let found =
                chains::run(context, &estimate, &mut Mover::new(4), starts, usize::MAX).unwrap();
            let miss = found.log_z - 4.0 * log_evidence(1.0, 0.5);
            assert!(
                miss.abs() < 4.0 * found.log_z_error && found.log_z_error < 0.05,
                "{miss} ± {}",
                found.log_z_error
            );
            let (draws, size) = (&found.delivery.draws, found.delivery.effective_size);
            let variance =
                draws.rows().map(|row| (row[0] - 0.8).powi(2)).sum::<f64>() / draws.len() as f64;
            assert!((variance / 0.2 - 1.0).abs() < 4.0 * (2.0 / size).sqrt(), "{variance}");
        });
    }
}

#[test]
fn chains_start_from_a_population_that_has_a_mode_which_the_guide_lacks() {
    with_likelihood(3, TWO_LUMPS, |context| {
        let (estimate, truth) =
            (cross(context, (&[-0.5; 3], 0.1), 0), log_evidence_of_two_lumps(3.0));
        let share = (3.0 * log_evidence(1.0, 0.05) - truth).exp();
        let mut points = Vec::new();
        for _ in 0..8000 {
            let (place, noise): (f64, f64) =
                if context.generator.random_bool(share) { (1.0, 0.05) } else { (-0.5, 0.1) };
            let shrink = (1.0 + noise * noise).recip();
            points
                .extend((0..3).map(|_| shrink * place + noise * shrink.sqrt() * context.normal()));
        }
        let particles = Particles {
            log_base: estimate.fitted.log_density(&points),
            ..evaluated(context, points)
        };
        let fresh = Population { particles, families: (0..8000).collect() };
        let starts = Starts { fresh: Some(&fresh), moved: &Particles::default() };
        let found =
            chains::run(context, &estimate, &mut Mover::new(3), starts, usize::MAX).unwrap();
        assert_eq!(found.start, Start::Tempering);
        assert!(estimate.sample.log_z() < truth - 0.2);
        assert!((found.log_z - truth).abs() < 4.0 * found.log_z_error, "{}", found.log_z);
    });
}

#[test]
fn components_are_one_mode_unless_a_valley_parts_them() {
    let groups = valleys::join(&round_mixture(&[&[0.0], &[1.5], &[20.0]], 1.0), |_| None);
    assert!(groups[0] == groups[1] && groups[1] != groups[2]);
}

#[test]
fn names_that_share_an_index_make_a_block() {
    let names = ["period[0]", "period[1]", "k0", "k1", "offset"].map(String::from);
    assert_eq!(blocks::from_names(&names), [[0, 2], [1, 3]]);
}
