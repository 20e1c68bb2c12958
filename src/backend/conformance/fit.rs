//! `assess` and `moments` agree with sums written out point by point.

use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::variant::{Variant, call, model};
use super::{guides, oracle, waves};
use crate::backend::walk::Base;
use crate::numeric::triangle::{pack_matrix, unpack};
use crate::proposal::cloud::{Cloud, NO_PART};
use crate::proposal::{Component, Guide, Mixture};

on_every_backend!(
    each_point_gets_the_guides_density_and_its_owner,
    each_component_gets_the_sums_of_its_shares,
    a_thin_direction_keeps_its_width,
);

fn each_point_gets_the_guides_density_and_its_owner(variant: Variant) {
    let (kernels, mut random) = (variant.kernels(&waves::model()), Pcg64::seed_from_u64(1));
    for setting in waves::settings() {
        let (guide, points) =
            (&setting.guide, setting.exact_draws(Base::Guide, 0.5, 301, &mut random).points);
        let answers = kernels.assess(&call(), guide, &points).unwrap();
        assert_eq!(answers.len(), 301);
        for (point, (log_guide, owner)) in points.chunks(waves::DIMENSION).zip(answers) {
            variant.assert_close(log_guide, oracle::log_guide(guide, point), 200.0, "log q");
            let term = |component: &Component| {
                let mixture =
                    Mixture { components: vec![component.clone()], ..guide.mixture.clone() };
                oracle::log_guide(&Guide { mixture, ..guide.clone() }, point)
            };
            let terms = Vec::from_iter(guide.mixture.components.iter().map(term));
            assert!(terms.iter().all(|term| *term < terms[owner] + 1e-4), "{owner} of {terms:?}");
        }
    }
}

/// Weighted draws from the mixture, in a number that fills no tile.
pub fn weighted_draws(mixture: &Mixture, random: &mut Pcg64) -> (Vec<Vec<f64>>, Vec<f64>, Cloud) {
    let guide = Guide::from(mixture.clone());
    let points = Vec::from_iter(
        std::iter::repeat_with(|| oracle::draw(&guide, random)).flatten().take(2_211),
    );
    let weights = Vec::from_iter(points.iter().map(|_| random.random_range(0.0..1e-3)));
    let rows = Vec::from_iter(0..points.len());
    let cloud = Cloud::gather(&points.concat(), &weights, &rows, &mixture.periodic);
    (points, weights, cloud)
}

fn each_component_gets_the_sums_of_its_shares(variant: Variant) {
    const SIZE: usize = 9;
    let mixtures = [guides::mixture_on_torus(SIZE, 7, &[2, 8]), guides::mixture(SIZE, 2)];
    let mut random = Pcg64::seed_from_u64(2);
    let draws = mixtures.each_ref().map(|mixture| weighted_draws(mixture, &mut random));
    let fits = [0, 1].map(|at| (&draws[at].2, &mixtures[at].components[..]));
    let found = variant.kernels(&model(SIZE, "", "-sum(x**2)")).moments(&call(), &fits).unwrap();
    for ((mixture, (points, weights, _)), found) in mixtures.iter().zip(&draws).zip(found) {
        let gap = |point: &[f64], from: &[f64]| {
            DVector::from_vec(oracle::gaps(point, from, &mixture.periodic))
        };
        let shares = |(point, weight): (&Vec<f64>, &f64)| {
            let terms = DVector::from_iterator(
                mixture.components.len(),
                mixture.components.iter().map(|own| {
                    let whitener = unpack(SIZE, &own.whitener);
                    (own.weight * whitener.determinant()).ln()
                        - 0.5 * (whitener * gap(point, &own.mean)).norm_squared()
                }),
            );
            let shares = terms
                .add_scalar(-terms.max())
                .map(|log| if log > -NO_PART { log.exp() } else { 0.0 });
            &shares * (weight / shares.sum())
        };
        let shares = Vec::from_iter(points.iter().zip(weights).map(shares));
        assert_eq!(found.len(), mixture.components.len());
        for (at, moments) in found.iter().enumerate() {
            let (mut masses, mut first, mut second) =
                ([0.0; 2], DVector::zeros(SIZE), DMatrix::zeros(SIZE, SIZE));
            for (point, shares) in points.iter().zip(&shares) {
                let (gap, share) = (gap(point, &moments.origin), shares[at]);
                masses = [masses[0] + share, masses[1] + 1e3 * share * share];
                second += &gap * gap.transpose() * share;
                first += gap * share;
            }
            let got =
                [&[moments.mass, 1e3 * moments.squared_mass], &moments.first[..], &moments.second]
                    .concat();
            let want = [&masses, first.as_slice(), &pack_matrix(&second)].concat();
            assert_eq!(got.len(), want.len());
            got.into_iter()
                .zip(want)
                .for_each(|(got, want)| variant.assert_close(got, want, 100.0, "sum"));
        }
    }
}

/// Its variance is 10⁻⁸ of the other's, which sums in f32 along the coordinates would lose.
fn a_thin_direction_keeps_its_width(variant: Variant) {
    let covariance = [1.0, 1.0, 1.0 + 1e-8];
    let ridge =
        Component::from_covariance(1.0, vec![0.5, -0.3], &covariance, f64::INFINITY).unwrap();
    let mixture = Mixture { components: vec![ridge], ..guides::mixture(2, 1) };
    let (points, weights, cloud) = weighted_draws(&mixture, &mut Pcg64::seed_from_u64(3));
    let kernels = variant.kernels(&model(2, "", "-sum(x**2)"));
    let found = kernels.moments(&call(), &[(&cloud, &mixture.components)]).unwrap();
    let width = found[0][0].component(&cloud).unwrap().factor[2];
    let squares =
        points.iter().zip(&weights).map(|(x, weight)| weight * (x[1] - x[0] + 0.8).powi(2));
    let truth = (squares.sum::<f64>() / weights.iter().sum::<f64>()).sqrt();
    assert!((width / truth - 1.0).abs() < 0.01, "{width}, not {truth}");
}
