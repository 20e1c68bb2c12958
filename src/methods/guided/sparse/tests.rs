//! The sparse guide's parts, on a normal hierarchy, whose groups have a closed form given their scale.

use nalgebra::DMatrix;

use super::arrow::{Arrow, Placing};
use super::basis::{Basis, pooled};
use super::coupling::Coupling;
use super::ensemble::Ensemble;
use super::fit::Layout;
use super::warm_up::{self, Tuning};
use super::{Budget, CHAINS};
use crate::methods::guided::tests::with_model;
use crate::runtime::density::Density;

const GROUPS: usize = 80;

fn observed(group: usize) -> f64 {
    3.0 * (group as f64 * 2.4).sin()
}

fn with_warm_chains(work: impl FnOnce(&mut Ensemble, &Layout)) {
    let y = Vec::from_iter((0..GROUPS).map(observed));
    let text = format!(
        "[parameters]\ns = 'half_normal(2)'\nu = {{ size = {GROUPS} }}\n[data]\ny = {y:?}\n\
         [model]\nlog_density = 'sum(normal_lpdf(u, 0, s) + normal_lpdf(y, u, 1))'"
    );
    with_model(&text, |context| {
        let density = Density::latent(context.density.run).unwrap();
        let mut layout = Layout::new(&density).unwrap();
        assert!(layout.is_a_hierarchy(&density) && layout.head == [0]);
        let (mut ensemble, mut tuning) =
            (warm_up::start(&density, &mut layout).unwrap(), Tuning::default());
        tuning.run(&mut ensemble, &layout, Budget::new(&density)).unwrap();
        assert!(tuning.has_settled);
        work(&mut ensemble, &layout);
    });
}

fn placed(arrow: &Arrow, position: &[f64]) -> (Vec<f64>, Placing, f64) {
    let (mut point, mut placing) = (vec![0.0; position.len()], Placing::new(position.len()));
    let log_jacobian = arrow.to_point(position, &mut point, &mut placing);
    (point, placing, log_jacobian)
}

#[test]
fn the_guide_learns_each_group_given_the_scale() {
    with_warm_chains(|ensemble, _| {
        for head in [-2.0, 0.0, 2.0] {
            let mut position = vec![0.0; 1 + GROUPS];
            position[0] = head;
            let centre = ensemble.density.to_user(&placed(&ensemble.arrow, &position).0).0;
            position[1..].fill(1.0);
            let above = ensemble.density.to_user(&placed(&ensemble.arrow, &position).0).0;
            let share = centre[0].powi(2) / (1.0 + centre[0].powi(2));
            for group in 0..GROUPS {
                let (mean, scale) = (centre[1 + group], above[1 + group] - centre[1 + group]);
                assert!((mean - share * observed(group)).abs() < 0.05, "{mean} at {head}");
                assert!((scale / share.sqrt() - 1.0).abs() < 0.05, "{scale} at {head}");
            }
        }
    });
}

#[test]
fn positions_come_back_from_points_and_slopes_match_differences() {
    with_warm_chains(|ensemble, _| {
        let (arrow, chain) = (&ensemble.arrow, &ensemble.chains[0]);
        let (point, placing, log_jacobian) = placed(arrow, &chain.position);
        let [mut back, mut slope] = [(); 2].map(|()| vec![0.0; point.len()]);
        let mut unused = Placing::new(point.len());
        assert!((arrow.to_position(&point, &mut back, &mut unused) - log_jacobian).abs() < 1e-9);
        assert!(back.iter().zip(&chain.position).all(|(a, b)| (a - b).abs() < 1e-9));

        // A linear log density, so that only the map bends.
        let pull = Vec::from_iter((0..point.len()).map(observed));
        arrow.pull_back(&point, &placing, &pull, &mut slope);
        for axis in [0, 1, GROUPS] {
            let [up, down] = [1e-5, -1e-5].map(|step| {
                let mut position = chain.position.clone();
                position[axis] += step;
                let (point, _, log_jacobian) = placed(arrow, &position);
                super::arrow::dot(&point, &pull) + log_jacobian
            });
            assert!(((up - down) / 2e-5 - slope[axis]).abs() < 1e-5, "along {axis}");
        }
    });
}

#[test]
fn at_the_guides_end_of_the_path_trajectories_keep_its_distribution() {
    with_warm_chains(|ensemble, _| {
        ensemble.redraw().unwrap();
        (0..10).for_each(|_| drop(ensemble.fly(0.0, 4).unwrap()));
        let all = Vec::from_iter(ensemble.chains.iter().flat_map(|own| own.position.clone()));
        let ((mean, variance), count) = (warm_up::moments(&all), (CHAINS * (1 + GROUPS)) as f64);
        assert!(mean.abs() < 4.0 / count.sqrt(), "{mean}");
        assert!((variance - 1.0).abs() < 4.0 * (2.0 / count).sqrt(), "{variance}");
    });
}

#[test]
fn a_basis_drops_a_repeated_feature_and_pools_slopes_that_noise_explains() {
    let first = Vec::from_iter((0..200).map(observed));
    let values = [first.clone(), first.iter().map(|x| 1.0 - 2.0 * x).collect()];
    let basis = Basis::new(vec![1.0; 200], 0..2, &values, 0.02);
    assert_eq!(basis.features, [0]);

    let noise = |row: usize, at: usize| ((at * at + 7 * row * at + row) as f64).sin();
    let response = |row: usize| Vec::from_iter((0..200).map(|at| 0.5 * first[at] + noise(row, at)));
    let alone = || Vec::from_iter((0..100).map(|row| basis.project(&response(row))));
    let [before, after] = [alone(), pooled(alone())].map(|all| {
        let slope = |own| {
            let fitted = basis.fitted(own);
            (fitted[1] - fitted[0]) / (first[1] - first[0])
        };
        all.iter().map(|own| (slope(own) - 0.5).powi(2)).sum::<f64>()
    });
    assert!(after < 0.25 * before, "{after} against {before}");
}

/// The variance is 1, but along the diagonal 25.
#[test]
fn a_coupling_finds_the_direction_in_which_all_move_together() {
    const COUNT: usize = 1000;
    let mut positions = with_model(
        "[parameters]\nx = 'normal(0, 1)'\n[model]\nlog_likelihood = '0*x'",
        |context| DMatrix::from_fn(GROUPS, COUNT, |_, _| context.normal()),
    );
    let mut slopes = -&positions;
    for (mut position, mut slope) in positions.column_iter_mut().zip(slopes.column_iter_mut()) {
        let mean = position.mean();
        position.add_scalar_mut(4.0 * mean);
        slope.add_scalar_mut(0.8 * mean);
    }
    let coupling = Coupling::fit(&positions, &slopes, &[]).unwrap();
    let (mut row, error) = (vec![1.0; GROUPS], (0.5 / COUNT as f64).sqrt());
    coupling.stretch(&mut row);
    assert!((row.iter().sum::<f64>() / (5.0 * GROUPS as f64) - 1.0).abs() < 4.0 * error, "{row:?}");
    assert!((coupling.log_determinant() - 5.0_f64.ln()).abs() < 4.0 * error);
    coupling.unstretch(&mut row);
    assert!(row.iter().all(|x| (x - 1.0).abs() < 1e-9));
}
