//! `walk` leaves exact draws exact however bad its guide, and reports what it did.

use std::f64::consts::PI;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::guides;
use super::oracle::{self, assert_mean, assert_uniform, normal_cdf};
use super::variant::{Variant, call, model};
use super::waves::{self, DIMENSION, OFFSET, PERIODIC, Setting};
use crate::backend::kernels::{Kernels, Reference};
use crate::backend::walk::{
    Base, MOST_DISTANCE, Move, Particles, SCALE_RANGE, STRIDE_RANGE, Step, Tally, Walk,
};
use crate::proposal::symmetry::{Domain, Symmetry};
use crate::proposal::{Component, Guide, Mixture};

on_every_backend!(
    exact_draws_stay_exact,
    exact_draws_stay_exact_in_seventy_sorted_dimensions,
    annealing_weights_give_the_normaliser,
    every_step_is_tallied_and_weighted,
    a_guide_that_is_the_density_is_never_refused,
    differences_are_stretched_as_specified,
    fine_trajectories_keep_their_energy,
    trajectories_swing_as_their_metric_says,
    weights_hold_where_beta_falls,
    walks_together_end_as_they_do_apart,
    anomalies_are_counted_and_never_entered,
);

const BASES: [Base; 2] = [Base::Reference, Base::Guide];
const SCALES: [f64; DIMENSION] = [1.0, 0.5, 0.3, 0.6, 2.0];
const DIFFERENCES: [[f64; DIMENSION]; 3] =
    [[1.0, 0.4, 0.9, -0.2, 0.3], [-0.3, 0.8, 0.1, 0.7, -1.0], [0.5, -0.6, -0.4, -0.9, -0.8]];

const METRIC: [f64; 15] =
    [0.8, 0.2, 0.6, -0.1, 0.1, 0.3, 0.0, 0.2, -0.1, 0.3, 0.3, -0.2, 0.1, 0.0, 0.5];

/// The moves in rotation, one at each β.
pub fn steps(moves: &[Move], betas: impl IntoIterator<Item = f64>) -> Vec<Step> {
    let step = |(beta, kind): (f64, &Move)| Step { beta, kind: kind.clone() };
    betas.into_iter().zip(moves.iter().cycle()).map(step).collect()
}

/// A walk from the reference, at β = 1.
pub fn plain<'a>(guide: &'a Guide, reference: &'a Reference, steps: &'a [Step]) -> Walk<'a> {
    let (base, differences) = (Base::Reference, DIFFERENCES.as_flattened());
    Walk {
        guide,
        reference,
        base,
        differences,
        metric: &METRIC,
        scales: &SCALES,
        beta: 1.0,
        steps,
        key: 3,
    }
}

fn run(kernels: &dyn Kernels, walk: &Walk, start: &Particles) -> (Particles, Vec<Tally>) {
    let mut particles = start.clone();
    let tallies = kernels.walk(&mut call(), walk, &mut particles).unwrap();
    assert_eq!(tallies.len(), walk.steps.len());
    (particles, tallies)
}

fn rows(particles: &Particles) -> std::slice::Chunks<'_, f64> {
    particles.points.chunks(particles.points.len() / particles.log_density.len())
}

/// Every particle must be in the domain, with the densities of its point.
pub fn check_state(variant: Variant, setting: &Setting, base: Base, particles: &Particles) {
    for (row, x) in rows(particles).enumerate() {
        assert!((setting.is_inside)(x) && x[2].abs().max(x[3].abs()) <= 1.0, "{x:?}");
        let (got, want) = (particles.log_density[row] - OFFSET, waves::log_density(x));
        assert!((got - want).abs() < 1e-5 * (1.0 + want.abs()), "log density {got}, not {want}");
        variant.assert_close(particles.log_base[row], setting.log_base(base, x), 200.0, "log base");
    }
}

/// Functions of a point whose means a biased move would shift.
fn features(setting: &Setting, x: &[f64]) -> Vec<f64> {
    let of_axis = |axis: usize| match PERIODIC[axis] {
        true => [(PI * x[axis]).cos(), (PI * x[axis]).sin()],
        false => [x[axis].tanh(), x[axis].abs().ln_1p()],
    };
    let joint = [waves::log_density(x), setting.log_base(Base::Guide, x)].map(|log| (-log).ln());
    (0..DIMENSION).flat_map(of_axis).chain(joint).collect()
}

fn exact_draws_stay_exact(variant: Variant) {
    let (kernels, reference) = (variant.kernels(&waves::model()), waves::reference());
    let (moves, mut random) = (waves::moves(), Pcg64::seed_from_u64(7));
    for (setting, betas) in waves::settings().iter().zip([[1.0, 0.3], [0.4, 0.8]].iter().cycle()) {
        for (base, &beta) in BASES.into_iter().zip(betas) {
            let start = setting.exact_draws(base, beta, 10_003, &mut random);
            let before = Vec::from_iter(rows(&start).map(|x| features(setting, x)));
            for moves in moves.chunks(1).chain([&moves[..]]) {
                let what = format!("{}, {base:?}, {moves:?}", setting.name);
                // Repeated steps let a small bias build up.
                let (steps, key) = (steps(moves, [beta; 10]), random.random());
                let walk = Walk { base, beta, key, ..plain(&setting.guide, &reference, &steps) };
                let (end, tallies) = run(&*kernels, &walk, &start);
                assert!(tallies.iter().all(|tally| tally.accepted > 0.01), "{what}: {tallies:?}");
                assert_eq!(end.log_weight, start.log_weight, "{what}");
                check_state(variant, setting, base, &end);
                let after = Vec::from_iter(rows(&end).map(|x| features(setting, x)));
                for i in 0..before[0].len() {
                    let changes = after.iter().zip(&before).map(|(new, old)| new[i] - old[i]);
                    // An axis that a move leaves alone is still rounded, and not always evenly.
                    let changes =
                        changes.map(|x| if x.abs() < 32.0 * variant.epsilon() { 0.0 } else { x });
                    assert_mean(changes, 0.0, &format!("{what}, feature {i}"));
                }
            }
        }
    }
}

fn walks_together_end_as_they_do_apart(variant: Variant) {
    let (kernels, reference) = (variant.kernels(&waves::model()), waves::reference());
    let (moves, settings, mut random) =
        (waves::moves(), waves::settings(), Pcg64::seed_from_u64(8));
    let lists = [steps(&moves, [1.0; 9]), steps(&moves[..1], [1.0; 2])];
    let walks = [0, 1].map(|at| plain(&settings[at].guide, &reference, &lists[at]));
    let mut ends = [(0, 300), (1, 70)]
        .map(|(at, count)| settings[at].exact_draws(Base::Reference, 1.0, count, &mut random));
    let apart = [0, 1].map(|at| run(&*kernels, &walks[at], &ends[at]));
    let mut parties = Vec::from_iter(walks.into_iter().zip(&mut ends));
    let tallies = kernels.walk_each(&mut call(), &mut parties).unwrap();
    for ((end, tallies), (alone, own)) in ends.iter().zip(tallies).zip(apart) {
        assert_eq!((&end.points, &end.log_base), (&alone.points, &alone.log_base));
        let accepted = |all: &[Tally]| Vec::from_iter(all.iter().map(|tally| tally.accepted));
        assert_eq!(accepted(&tallies), accepted(&own));
    }
}

/// Standard normals in rising order: long vectors, and a long chain of levels to fold through.
fn exact_draws_stay_exact_in_seventy_sorted_dimensions(variant: Variant) {
    const SIZE: usize = 70;
    const COUNT: usize = 1000;
    let kernels = variant.kernels(&model(SIZE, "", "-0.5*sum(x**2)"));
    let swap = |axis: usize| {
        let mut element = Symmetry::identity(SIZE);
        element.0.swap(axis - 1, axis);
        element
    };
    let domain = Domain::new(&Vec::from_iter((1..SIZE).map(swap)), 0..SIZE);
    let guide = Guide { domain, ..Guide::from(guides::mixture(SIZE, 2)) };
    let reference = Reference { centre: vec![0.5; SIZE], scale: vec![1.5; SIZE] };
    let mut random = Pcg64::seed_from_u64(8);
    let mut points: Vec<f64> = (0..COUNT * SIZE).map(|_| random.sample(StandardNormal)).collect();
    points.chunks_mut(SIZE).for_each(|row| row.sort_by(f64::total_cmp));
    let energy = |x: &[f64]| 0.5 * x.iter().map(|x| x * x).sum::<f64>();
    let log_density = points.chunks(SIZE).map(|x| -energy(x)).collect();
    let start = Particles { points, log_density, log_base: vec![], log_weight: vec![0.0; COUNT] };

    let redraw = Move::Redraw { blocks: (0..SIZE).map(|axis| vec![axis]).collect() };
    let shift = Move::Difference { axes: (0..SIZE).collect(), scale: 1.0 };
    let moves = [redraw.clone(), Move::CrankNicolson(0.0003), redraw, shift];
    let steps = steps(&moves, [1.0; 40]);
    let (differences, scales) = (&[0.2; SIZE], &[1.0; SIZE]);
    let walk = Walk { differences, scales, base: Base::Guide, ..plain(&guide, &reference, &steps) };
    let (end, tallies) = run(&*kernels, &walk, &start);

    assert!(tallies.iter().all(|tally| tally.accepted > 0.3), "{tallies:?}");
    assert_uniform(end.points.iter().map(|&x| normal_cdf(x)), "all coordinates");
    assert_mean(rows(&end).map(energy), 0.5 * SIZE as f64, "the energy");
    for (row, x) in rows(&end).enumerate() {
        assert!(x.is_sorted());
        variant.assert_close(end.log_density[row], -energy(x), 50.0, "log density");
        variant.assert_close(end.log_base[row], oracle::log_guide(&guide, x), 200.0, "log base");
    }
}

fn annealing_weights_give_the_normaliser(variant: Variant) {
    let (kernels, reference) = (variant.kernels(&waves::model()), waves::reference());
    let mut random = Pcg64::seed_from_u64(9);
    let steps = steps(&waves::moves(), (1..=20).map(|step| f64::from(step) / 20.0));
    for setting in waves::settings() {
        for base in BASES {
            // Draws of zero density are left behind, but count.
            let tries = 20_000 * setting.copies as usize;
            let points = (0..tries).filter_map(|_| setting.draw(base, &mut random)).flatten();
            let start = waves::particles(points.collect());
            let walk = Walk { base, beta: 0.0, ..plain(&setting.guide, &reference, &steps) };
            let end = run(&*kernels, &walk, &start).0;
            let mut weights = Vec::from_iter(end.log_weight.iter().map(|log| (log - OFFSET).exp()));
            weights.resize(tries, 0.0);
            let what = format!("{}, {base:?}", setting.name);
            assert_mean(weights.into_iter(), waves::normaliser() / setting.copies, &what);
        }
    }
}

/// A walk that is cut short takes the same path, so each step can be seen from both sides.
fn every_step_is_tallied_and_weighted(variant: Variant) {
    const COUNT: usize = 301;
    let (kernels, reference) = (variant.kernels(&waves::model()), waves::reference());
    let [.., setting] = waves::settings();
    let steps = steps(&waves::moves(), (0..37).map(|step| 0.25 + f64::from(step / 2) / 24.0));
    for base in BASES {
        let mut start = setting.exact_draws(base, 0.2, COUNT, &mut Pcg64::seed_from_u64(10));
        start.log_weight = (0..COUNT).map(|row| row as f64).collect();
        let walk = Walk { base, beta: 0.2, ..plain(&setting.guide, &reference, &steps) };
        let cut = |length| run(&*kernels, &Walk { steps: &steps[..length], ..walk }, &start);
        let (mut old, mut beta) = (cut(0).0, walk.beta);
        assert_eq!((&old.points, &old.log_weight), (&start.points, &start.log_weight));
        check_state(variant, &setting, base, &old);
        for (number, tally) in cut(steps.len()).1.into_iter().enumerate() {
            let (new, rise) = (cut(number + 1).0, steps[number].beta - beta);
            let mut seen = Tally::default();
            for (row, (from, to)) in rows(&old).zip(rows(&new)).enumerate() {
                let gaps = oracle::gaps(to, from, &PERIODIC).into_iter().zip(SCALES);
                let squares = gaps.map(|(gap, scale)| (gap / scale).powi(2).min(MOST_DISTANCE));
                seen.distance += squares.sum::<f64>() / (COUNT * DIMENSION) as f64;
                seen.accepted += f64::from(from != to) / COUNT as f64;
                let gain =
                    rise * (OFFSET + waves::log_density(from) - setting.log_base(base, from));
                let error = new.log_weight[row] - old.log_weight[row] - gain;
                assert!(error.abs() < 1e-5, "step {number}: a log weight is off by {error}");
            }
            variant.assert_close(tally.accepted, seen.accepted, 100.0, "the share accepted");
            variant.assert_close(tally.distance, seen.distance, 100.0, "the distance");
            (old, beta) = (new, steps[number].beta);
        }
        let nobody = run(&*kernels, &walk, &Particles::default());
        assert!(nobody.0.points.is_empty() && nobody.1.iter().all(|tally| tally.accepted == 0.0));
    }
}

/// The proposal is then the step, and a Crank–Nicolson step must keep √(1 - s²) of the offset.
fn a_guide_that_is_the_density_is_never_refused(variant: Variant) {
    const COUNT: usize = 20_000;
    let kernels = variant.kernels(&model(DIMENSION, "", "-4.5*log1p(sum((x - 1)**2)/16)"));
    let components = vec![Component::diagonal(1.0, vec![1.0; DIMENSION], &[2.0; DIMENSION])];
    let guide = Guide::from(Mixture { components, ..guides::mixture(DIMENSION, 0) });
    let start = Particles {
        points: vec![5.0; COUNT * DIMENSION],
        log_density: vec![-4.5 * 6f64.ln(); COUNT],
        log_base: Vec::new(),
        log_weight: vec![0.0; COUNT],
    };
    for (kind, kept) in [(Move::Jump, 0.0), (Move::CrankNicolson(0.6), 0.8)] {
        let steps = [Step { beta: 1.0, kind }];
        let (end, tallies) = run(&*kernels, &plain(&guide, &waves::reference(), &steps), &start);
        assert!(tallies[0].accepted > 0.999, "{tallies:?}");
        assert_mean(rows(&end).map(|x| x[4]), 1.0 + 4.0 * kept, "the offset");
    }
}

fn differences_are_stretched_as_specified(variant: Variant) {
    const COUNT: usize = 20_000;
    let kernels = variant.kernels(&model(DIMENSION, "", "-maximum(sum(abs(x)), 100)"));
    let guide = Guide::from(guides::mixture(DIMENSION, 1));
    let start = Particles {
        points: vec![0.0; COUNT * DIMENSION],
        log_density: vec![-100.0; COUNT],
        log_base: Vec::new(),
        log_weight: vec![0.0; COUNT],
    };
    let steps = [Step { beta: 1.0, kind: Move::Difference { axes: vec![4, 1], scale: 2.0 } }];
    let end = run(&*kernels, &plain(&guide, &waves::reference(), &steps), &start).0;
    let explain = |x: &[f64]| {
        assert_eq!([x[0], x[2], x[3]], [0.0; 3]);
        let is_along = |row: &[f64; DIMENSION]| (x[1] / row[1] - x[4] / row[4]).abs() < 1e-5;
        let picked = DIFFERENCES.iter().position(is_along).unwrap();
        (picked, x[1] / DIFFERENCES[picked][1])
    };
    let (picked, factors): (Vec<usize>, Vec<f64>) = rows(&end).map(explain).unzip();
    for row in 0..3 {
        assert_mean(picked.iter().map(|&at| (at == row).into()), 1.0 / 3.0, "a row's share");
    }
    assert_mean(factors.iter().map(|factor| factor.signum()), 0.0, "the sign");
    let is_whole = |factor: &f64| (factor.abs() - 1.0).abs() < 1e-6;
    assert_mean(factors.iter().map(|f| is_whole(f).into()), 2f64.log(SCALE_RANGE), "whole steps");
    let shortened = factors.iter().filter(|factor| !is_whole(factor));
    assert_uniform(shortened.map(|factor| factor.abs().log(2.0 / SCALE_RANGE)), "the others");
}

/// Only if every part of the force is right, whatever the base and the transformation.
fn fine_trajectories_keep_their_energy(variant: Variant) {
    let (kernels, reference) = (variant.kernels(&waves::model()), waves::reference());
    let [_, mut setting, ..] = waves::settings();
    // The energy jumps at the seam of an angle and at the knots of a marginal, so there are none.
    setting.guide.mixture = guides::mixture(waves::DIMENSION, 3);
    setting.guide.transformation.marginals.iter_mut().for_each(|own| own.knots.truncate(2));
    for (base, beta) in [(Base::Reference, 0.4), (Base::Guide, 0.4), (Base::Guide, 1.0)] {
        let start = setting.exact_draws(base, beta, 1000, &mut Pcg64::seed_from_u64(11));
        let steps = steps(&[Move::Hamiltonian { stride: 0.02, leaps: 50 }], [beta]);
        let tally = run(
            &*kernels,
            &Walk { base, beta, ..plain(&setting.guide, &reference, &steps) },
            &start,
        )
        .1[0];
        assert!(tally.accepted > 0.99 && tally.distance > 0.1, "{base:?}, {beta}: {tally:?}");
    }
}

/// In a normal of covariance M Mᵀ, a trajectory of duration t keeps cos t of an offset.
fn trajectories_swing_as_their_metric_says(variant: Variant) {
    const COUNT: usize = 5000;
    let kernels = variant.kernels(&model(2, "", "-0.5*(x[0]/2)**2 - 0.5*(x[1] - x[0])**2"));
    let (guide, reference) = (
        Guide::from(guides::mixture(2, 1)),
        Reference { centre: vec![0.0; 2], scale: vec![1.0; 2] },
    );
    let start = Particles {
        points: [2.0, 3.0].repeat(COUNT),
        log_density: vec![-1.0; COUNT],
        log_base: Vec::new(),
        log_weight: vec![0.0; COUNT],
    };
    let steps = steps(&[Move::Hamiltonian { stride: 0.05, leaps: 40 }], [1.0]);
    let walk = Walk {
        metric: &[2.0, 2.0, 1.0],
        differences: &[1.0; 2],
        scales: &[1.0; 2],
        ..plain(&guide, &reference, &steps)
    };
    let end = run(&*kernels, &walk, &start).0;
    let kept = (0..1000)
        .map(|at| (2.0 / STRIDE_RANGE.powf((f64::from(at) + 0.5) / 1000.0)).cos() / 1000.0)
        .sum::<f64>();
    for (axis, offset) in [2.0, 3.0].into_iter().enumerate() {
        assert_mean(rows(&end).map(|x| x[axis]), kept * offset, "the offset");
    }
}

fn weights_hold_where_beta_falls(variant: Variant) {
    let (kernels, reference) = (variant.kernels(&waves::model()), waves::reference());
    let ([setting, ..], half) = (waves::settings(), 0.5);
    let start = setting.exact_draws(Base::Reference, 1.0, 20_000, &mut Pcg64::seed_from_u64(12));
    let steps = steps(&waves::moves(), (1..=10).map(|step| 1.0 - half * f64::from(step) / 10.0));
    let end = run(&*kernels, &plain(&setting.guide, &reference, &steps), &start).0;
    let weights = end.log_weight.iter().map(|log| (log + half * OFFSET).exp());
    assert_mean(weights, waves::tempered_normaliser(half) / waves::normaliser(), "the weights");
}

fn anomalies_are_counted_and_never_entered(variant: Variant) {
    const COUNT: usize = 5000;
    let formula = "where(x[0] < 0, sqrt(x[0]), where(x[1] > 2, inf, 0))";
    let kernels = variant.kernels(&model(DIMENSION, "", formula));
    let (guide, reference) = (Guide::from(guides::mixture(DIMENSION, 3)), waves::reference());
    let mut particles = waves::particles(vec![0.1; COUNT * DIMENSION]);
    let is_dead = |row: usize| row.is_multiple_of(2);
    particles.log_density =
        (0..COUNT).map(|row| if is_dead(row) { f64::NEG_INFINITY } else { 0.0 }).collect();
    let (steps, mut noted) = (steps(&[Move::Jump], [0.5, 1.0]), call());
    let walk = Walk { beta: 0.0, ..plain(&guide, &reference, &steps) };
    kernels.walk(&mut noted, &walk, &mut particles).unwrap();

    let chance = oracle::projected_cdf(&guide.mixture, &[1.0, 0.0, 0.0, 0.0, 0.0], &[0.0; 5]);
    let (tries, nans) = (2.0 * COUNT as f64, noted.anomalies.nan_count as f64);
    let error = (tries * chance * (1.0 - chance)).sqrt();
    assert!((nans - tries * chance).abs() < 4.5 * error, "{nans}");
    assert!(noted.anomalies.nan_point.unwrap()[0] < 0.0);
    let infinite = noted.anomalies.infinite_point.unwrap();
    assert!(infinite[0] >= 0.0 && infinite[1] > 2.0, "{infinite:?}");
    let mut revived = 0;
    for (row, point) in rows(&particles).enumerate() {
        assert!(point[0] >= 0.0 && point[1] <= 2.0, "{point:?}");
        // A particle that stays keeps the digits that f32 lacks.
        let stayed = point == [0.1; DIMENSION];
        let log_density = if is_dead(row) && stayed { f64::NEG_INFINITY } else { 0.0 };
        assert_eq!(particles.log_density[row], log_density);
        assert_eq!(particles.log_weight[row] == f64::NEG_INFINITY, is_dead(row));
        revived += usize::from(is_dead(row) && !stayed);
    }
    assert!(revived > COUNT / 8 && revived < COUNT / 2, "{revived}");
}
