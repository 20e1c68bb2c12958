//! The networks, and the guards against their mistakes.

use super::Surrogate;
use super::committee::Committee;
use super::region::{Demand, Prediction};
use crate::backend::walk::Particles;
use crate::methods::guided::context::Context;
use crate::methods::guided::tests::{evaluated, round_mixture, with_likelihood};
use crate::proposal::Guide;

/// A bent lump with ripples, and a spike that lies beyond any draw from the prior.
const SHAPE: &str = "logaddexp(-(x[1] - x[0]**2)**2 + sin(3*x[2]), 60 - 50*(x[0] + 6)**2)";

fn draws(context: &mut Context, count: usize) -> Particles {
    let points = (0..3 * count).map(|_| 0.8 * context.normal()).collect();
    evaluated(context, points)
}

fn trained(context: &mut Context) -> Committee {
    let (guide, known) = (Guide::from(round_mixture(&[&[0.0; 3]], 1.0)), draws(context, 1500));
    Committee::train(context.density.coordinates(), &guide, 1.0, &known, 1).unwrap()
}

#[test]
fn networks_learn_a_bent_lump_and_know_how_well() {
    with_likelihood(3, SHAPE, |context| {
        let (committee, fresh) = (trained(context), draws(context, 1000));
        let predictions = committee.predict(&fresh.points);
        let misses = predictions.iter().zip(&fresh.log_density);
        let misses = Vec::from_iter(misses.map(|(own, real)| ((own.mean - real).abs(), own.error)));
        let close = misses.iter().filter(|(miss, _)| *miss < 0.2).count();
        let covered = misses.iter().filter(|(miss, error)| miss < error).count();
        assert!(close > 800, "{close}");
        // 68 % of normal misses. The scale rests on 188 held-out values, so it is known to 3.7 %.
        assert!((530..830).contains(&covered), "{covered}");
    });
}

#[test]
fn a_stencil_is_evaluated_in_full_only_if_the_networks_miss_its_centre() {
    with_likelihood(3, SHAPE, |context| {
        let surrogate = Surrogate { committee: Some(trained(context)), ..Surrogate::default() };
        let points = [0.5, 0.4, 0.6, -6.0, -6.1, -5.9].map(|x| [x, 0.0, 0.0]).concat();
        let (real, run) = (context.density.evaluate(&points).unwrap(), context.density.run);
        let before = run.evaluations();
        let values = surrogate.stencils(context.density, &points, 3).unwrap();
        assert_eq!((run.evaluations() - before, values[0], &values[3..]), (4, real[0], &real[3..]));
        assert!((1..3).all(|row| (values[row] - real[row]).abs() < 0.1), "{values:?} {real:?}");
    });
}

#[test]
fn only_predictions_are_confirmed() {
    with_likelihood(3, SHAPE, |context| {
        let (real, mut surrogate) = (draws(context, 3), Surrogate::default());
        let (mut trail, run) = (real.clone(), context.density.run);
        trail.log_density[1] = 3477.0;
        surrogate.errors.insert(trail.log_density[1].to_bits(), 0.0);
        let before = run.evaluations();
        let confirmed = surrogate.confirm(context.density, trail).unwrap();
        assert_eq!((confirmed.log_density, run.evaluations() - before), (real.log_density, 1));
    });
}

#[test]
fn predictions_that_smooth_over_a_narrow_mode_are_not_borne_out() {
    let values = Vec::from_iter((0..40).map(|step| -0.1 * f64::from(step)));
    let standard = Demand::STRICT.standard(values.clone()).unwrap();
    let capped_at = |cap: f64| {
        Vec::from_iter(values.iter().map(|value| Prediction { mean: value.min(cap), error: 0.1 }))
    };
    assert!(standard.bears_out(&capped_at(-0.5), &values));
    assert!(!standard.bears_out(&capped_at(-2.0), &values));
}
