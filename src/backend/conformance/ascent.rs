//! Climbers end on known peaks, with their Gaussians.

use std::f64::consts::TAU;

use super::variant::{Variant, call, model};
use crate::backend::ascent::{Ascent, Climber};
use crate::backend::kernels::{Anomalies, Kernels};

on_every_backend!(
    a_thin_curved_ridge_is_followed_into_its_bulk,
    a_tilted_gaussian_gives_its_top_and_its_mass,
    a_wall_is_climbed_up_to_and_a_nan_behind_it_is_named,
    stints_add_up_to_one_long_ascent,
);

/// Several, so that rows and trials cannot be mixed up unseen.
const CLIMBERS: usize = 21;

fn set_out(kernels: &dyn Kernels, centre: &[f64]) -> Vec<Climber> {
    let climber = |number: usize| {
        let point = Vec::from_iter(centre.iter().map(|x| x + 0.01 * number as f64));
        let log_density = kernels.evaluate(&mut call(), &point).unwrap()[0];
        Climber::new(&point, log_density, &vec![0.03; point.len()])
    };
    (0..CLIMBERS).map(climber).collect()
}

fn climb(kernels: &dyn Kernels, climbers: &mut [Climber], steps: usize) -> Anomalies {
    let (reach, mut call) = (vec![1.0; climbers[0].point.len()], call());
    let shares = [2.5, 1.0, 0.3, 0.06, 0.6];
    let ascent = Ascent { best: f64::NEG_INFINITY, reach: &reach, shares: &shares, steps };
    kernels.ascend(&mut call, &ascent, climbers).unwrap();
    call.anomalies
}

/// A parabola some thirty times as long as it is wide, which peaks at 0. The bend biases a straight
/// stencil, so a climb stalls short of the top, but among the draws: they lie 1 below it on average.
fn a_thin_curved_ridge_is_followed_into_its_bulk(variant: Variant) {
    let kernels = variant.kernels(&model(2, "", "-0.5*(x[0] - 1)**2 - 5e2*(x[1] - x[0]**2)**2"));
    let mut climbers = set_out(&*kernels, &[-1.2, 1.0]);
    climb(&*kernels, &mut climbers, 400);
    let mut heights = Vec::from_iter(climbers.iter().map(|end| end.log_density));
    heights.sort_by(f64::total_cmp);
    assert!(heights[CLIMBERS / 2] > -1.0, "{heights:?}");
}

const TILTED: &str = "700 - 0.5*(x[0] + x[1])**2 - 5e3*(x[0] - x[1] - 0.3)**2 - 2*(x[2] - 1)**2";

fn a_tilted_gaussian_gives_its_top_and_its_mass(variant: Variant) {
    let kernels = variant.kernels(&model(3, "", TILTED));
    let mut climbers = set_out(&*kernels, &[2.0, -3.0, 0.0]);
    climb(&*kernels, &mut climbers, 50);
    let truth = 700.0 + 1.5 * TAU.ln() - 400_f64.ln();
    for end in climbers {
        assert!(end.has_arrived() && (end.log_density - 700.0).abs() < 0.01, "{end:?}");
        assert!((end.log_mass() - truth).abs() < 0.3 && end.heaviest > truth - 0.3, "{end:?}");
        let of_axes = 1.5 * TAU.ln() + end.axes.determinant().abs().ln();
        assert!((end.log_volume - of_axes).abs() < 0.01, "{end:?}");
    }
}

fn a_wall_is_climbed_up_to_and_a_nan_behind_it_is_named(variant: Variant) {
    let kernels = variant.kernels(&model(2, "", "5*x[0] - x[1]**2 + 1e-9*sqrt(1 - x[0])"));
    let mut climbers = set_out(&*kernels, &[-0.5, 0.4]);
    let anomalies = climb(&*kernels, &mut climbers, 40);
    assert!(anomalies.nan_point.unwrap()[0] > 1.0 && anomalies.infinite_point.is_none());
    for end in climbers {
        assert!(end.point[0] <= 1.0 && end.log_density > 4.7, "{end:?}");
    }
}

fn stints_add_up_to_one_long_ascent(variant: Variant) {
    let kernels = variant.kernels(&model(3, "", TILTED));
    let mut whole = set_out(&*kernels, &[2.0, -3.0, 0.0]);
    let mut parted = whole.clone();
    climb(&*kernels, &mut whole, 9);
    for steps in [4, 5] {
        climb(&*kernels, &mut parted, steps);
    }
    let numbers = |all: &[Climber]| Vec::from_iter(all.iter().flat_map(Climber::numbers));
    assert_eq!(numbers(&whole), numbers(&parted));
}
