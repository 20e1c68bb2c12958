//! Fits are judged by their Kullback–Leibler divergence from maps of a normal, whose entropy is known.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::{Fit, Form, Training, dependence, stack};
use crate::backend::walk::Particles;
use crate::methods::guided::context::Context;
use crate::methods::guided::tests::{with_likelihood, with_model};
use crate::methods::search::Basin;
use crate::proposal::{Guide, wrap};

const DIMENSION: usize = 6;
/// What the heavy tails of a component cost on a Gaussian, with room for the noise of the fit.
const CLOSE: f64 = 0.15;

/// Changes a standard normal draw, and returns the log of the factor by which that thins it.
type Map = fn(&mut [f64]) -> f64;

fn draws(context: &mut Context, map: Map) -> Particles {
    let mut points = Vec::from_iter((0..6000 * DIMENSION).map(|_| context.normal()));
    let log_density =
        |row: &mut [f64]| row.iter().map(|z| -0.5 * (z * z + TAU.ln())).sum::<f64>() - map(row);
    let values = points.chunks_mut(DIMENSION).map(log_density).collect();
    Particles::new(points, values)
}

/// A reflection that mixes every coordinate with the rest.
fn mix(z: &mut [f64]) {
    let along = z.iter().sum::<f64>() * 2.0 / DIMENSION as f64;
    z.iter_mut().for_each(|x| *x -= along);
}

/// The best fit of at most `most` components, and its divergence at fresh points.
fn best(map: Map, most: usize) -> (Fit, f64) {
    with_likelihood(DIMENSION, "0*x[0]", |context| {
        let (seen, fresh) = (draws(context, map), draws(context, map));
        let fit = Fit::best(context, &seen, &Particles::default(), most).unwrap().unwrap();
        let divergence = divergence(&fit.guide, &fresh);
        (fit, divergence)
    })
}

fn divergence(guide: &Guide, fresh: &Particles) -> f64 {
    let losses = fresh.log_density.iter().zip(guide.log_density(&fresh.points));
    losses.map(|(truth, fitted)| truth - fitted).sum::<f64>() / fresh.len() as f64
}

#[test]
fn a_gaussian_gets_one_component_and_no_transformation() {
    let (fit, divergence) = best(
        |z| {
            z[1] += 30.0 * z[0];
            0.0
        },
        32,
    );
    assert_eq!((fit.form, fit.guide.mixture.components.len()), (Form::Plain, 1));
    assert!(divergence.abs() < CLOSE, "{divergence}");
}

#[test]
fn each_lump_gets_its_weight() {
    let (fit, _) = best(
        |z| {
            let lump = if z[0] * z[1] > 0.0 && z[2] * z[3] > 0.0 { 200.0 } else { 0.0 };
            (z[4], z[5]) = (z[4] + lump, z[5] - lump);
            0.0
        },
        2,
    );
    let owners = fit.guide.owners(&[0.0, 0.0, 0.0, 0.0, 200.0, -200.0]);
    let weight = fit.guide.mixture.components[owners[0]].weight;
    assert!((weight - 0.25).abs() < 4.0 * (0.25 * 0.75 / 5000.0_f64).sqrt(), "{weight}");
}

#[test]
fn a_funnel_is_straightened_and_its_neck_found() {
    let (fit, divergence) = best(
        |z| {
            let log_scale = 1.5 * z[0];
            z[1..].iter_mut().for_each(|x| *x *= log_scale.exp());
            log_scale * (DIMENSION - 1) as f64
        },
        1,
    );
    let hubs = Vec::from_iter(Fit::hubs(&fit.guide).iter().map(|hub| (hub.axis, hub.narrowing)));
    assert_eq!((fit.form, hubs), (Form::Axial, vec![(0, -1.0)]));
    assert!(divergence.abs() < CLOSE, "{divergence}");
}

#[test]
fn a_funnel_that_follows_no_coordinate_is_turned_and_straightened() {
    let (fit, divergence) = best(
        |z| {
            let log_scale = 1.5 * z[0];
            z[1..].iter_mut().for_each(|x| *x *= log_scale.exp());
            mix(z);
            log_scale * (DIMENSION - 1) as f64
        },
        1,
    );
    assert_eq!(fit.form, Form::Turned);
    assert!(divergence.abs() < CLOSE, "{divergence}");
}

#[test]
fn a_ridge_that_follows_no_coordinate_is_straightened() {
    let (fit, divergence) = best(
        |z| {
            z[1] = 0.3 * z[1] + 0.5 * z[0] * z[0];
            mix(z);
            0.3_f64.ln()
        },
        1,
    );
    assert_eq!(fit.form, Form::Oblique);
    assert!(divergence.abs() < CLOSE, "{divergence}");
}

#[test]
fn wells_that_multiply_across_coordinates_are_mapped_one_at_a_time() {
    let (fit, _) = best(
        |z| {
            z.iter_mut().for_each(|x| *x += 2.0 * x.signum());
            0.0
        },
        4,
    );
    assert_eq!(fit.guide.transformation.marginals.len(), DIMENSION);
}

#[test]
fn wells_that_multiply_along_oblique_directions_are_turned_onto_the_coordinates() {
    let (fit, _) = best(
        |z| {
            z.iter_mut().for_each(|x| *x += 2.0 * x.signum());
            mix(z);
            0.0
        },
        4,
    );
    assert_eq!((fit.form, fit.guide.transformation.marginals.len()), (Form::Turned, DIMENSION));
}

/// Pairs 0 and 3, 1 and 4, 2 and 5 are each three lumps along a line.
fn lumps_in_pairs(context: &mut Context) -> Particles {
    let mut particles = draws(context, |_| 3.0 * 3.0_f64.ln());
    for (row, point) in particles.points.chunks_mut(DIMENSION).enumerate() {
        for (axis, period) in [1, 3, 9].into_iter().enumerate() {
            let place = [-25.0, 0.0, 14.0][row / period % 3];
            (point[axis], point[axis + 3]) = (point[axis] + place, point[axis + 3] - place);
        }
    }
    particles
}

#[test]
fn blocks_are_found_where_there_are_any() {
    with_likelihood(DIMENSION, "0*x[0]", |context| {
        let finest = |particles: Particles| {
            let (weights, periodic) = (&particles.weights(), &[false; DIMENSION]);
            dependence::partitions(Training { points: &particles.points, weights, periodic }, 4)
                .pop()
        };
        let mut blocks = finest(lumps_in_pairs(context)).unwrap();
        blocks.sort();
        assert_eq!(blocks, [[0, 3], [1, 4], [2, 5]]);
        let tied = draws(context, |z| {
            (1..DIMENSION).for_each(|axis| z[axis] += 3.0 * z[0]);
            0.0
        });
        assert_eq!(finest(tied), None);
    });
}

#[test]
fn a_product_fits_more_combinations_than_the_mixture_has_components() {
    with_likelihood(DIMENSION, "0*x[0]", |context| {
        let (seen, fresh) = (lumps_in_pairs(context), lumps_in_pairs(context));
        let mut guide =
            Fit::new(context, &seen, &Particles::default(), 6, Form::Plain).unwrap().unwrap().guide;
        assert!(divergence(&guide, &fresh) > 1.0);
        context.heuristics.most_products = 100;
        stack::add_products(context, &mut guide, &seen, (&[], 0.0), 6);
        let (divergence, kept) = (divergence(&guide, &fresh), 1.0 - stack::JOINT_SHARE);
        assert!(divergence > 0.0 && divergence < CLOSE - kept.ln(), "{divergence}");
    });
}

/// The points have none of the spike, which lies in one pair of coordinates.
#[test]
fn a_peak_that_one_block_lacks_is_combined_with_the_shapes_of_the_others() {
    with_likelihood(DIMENSION, "0*x[0]", |context| {
        let seen = lumps_in_pairs(context);
        let (mut mean, mut scales) = (seen.row(0).to_vec(), [0.3; DIMENSION]);
        (mean[0], mean[3], scales[0], scales[3]) = (0.0, 0.0, 1e-3, 1e-3);
        let axes = DMatrix::from_diagonal(&DVector::from_column_slice(&scales));
        let mut spike = Basin::new(mean.into(), 0.0, axes).unwrap();
        spike.log_density = 0.02_f64.ln() - spike.log_mass();
        let mut at_spike = seen.thinned(50).points;
        at_spike.chunks_mut(DIMENSION).for_each(|row| (row[0], row[3]) = (0.0, 0.0));
        context.heuristics.most_products = 400;
        let [without, with] = [&[][..], &[spike]].map(|peaks| {
            let mut guide = Fit::new(context, &seen, &Particles::default(), 6, Form::Plain)
                .unwrap()
                .unwrap()
                .guide;
            stack::add_products(context, &mut guide, &seen, (peaks, 0.0), 6);
            guide.log_density(&at_spike)
        });
        assert!(with.iter().zip(without).all(|(with, without)| *with > without + 5.0));
    });
}

/// Two angles are uniform, and their difference and the sum of a third with the first are normal.
#[test]
fn a_band_round_a_torus_is_unwound() {
    let text = "[parameters]\nx = { prior = 'uniform(-1, 1)', periodic = true, size = 3 }\n\
                [model]\nlog_likelihood = '0*x[0]'";
    with_model(text, |context| {
        let (count, width) = (4000, 0.02);
        let mut band = || {
            let (mut points, mut values) = (Vec::new(), Vec::new());
            for row in 0..count {
                let (along, [a, b]) =
                    (wrap(1.236 * f64::from(row)), [(); 2].map(|()| context.normal()));
                points.extend([along, wrap(along + 0.99 + width * a), wrap(width * b - along)]);
                values.push(-0.5 * (a * a + b * b) - (2.0 * TAU * width * width).ln());
            }
            Particles::new(points, values)
        };
        let (seen, fresh) = (band(), band());
        let guide =
            Fit::new(context, &seen, &Particles::default(), 1, Form::Plain).unwrap().unwrap().guide;
        // A normal that is cut off at half a turn loses 0.18 on a uniform angle.
        let divergence = divergence(&guide, &fresh);
        assert!(divergence > 0.0 && divergence < CLOSE + 0.2, "{divergence}");
    });
}
