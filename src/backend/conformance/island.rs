//! `temper` resamples as it should, and an island that is left with a back end is none the worse.

use std::collections::BTreeSet;

use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::oracle::assert_mean;
use super::variant::{Variant, call};
use super::walk::{check_state, plain, steps};
use super::waves::{self, OFFSET, Setting};
use crate::backend::island::{Census, Island, Resampling, Stint};
use crate::backend::kernels::Kernels;
use crate::backend::walk::{Base, Step, Walk};

on_every_backend!(
    each_particle_is_copied_by_its_weight,
    particles_change_domain_through_a_uniform_copy,
    the_gains_add_up_to_the_normaliser,
    an_island_ends_the_same_however_much_is_shown,
);

/// It fills no strand or workgroup.
const COUNT: usize = 3001;

/// Draws from the reference, in the setting's domain.
fn island(setting: &Setting, seed: u64) -> Island {
    let mut particles =
        setting.exact_draws(Base::Reference, 0.0, COUNT, &mut Pcg64::seed_from_u64(seed));
    particles.log_base = particles.rows().map(|x| setting.log_base(Base::Reference, x)).collect();
    Island::new(particles, 0)
}

/// From the first setting's domain to the second's, and then through steps at their β.
fn stint(
    kernels: &dyn Kernels,
    [from, to]: [&Setting; 2],
    (rise, steps): (f64, &[Step]),
    (key, stride): (u64, usize),
    island: &mut Island,
) -> Census {
    let (reference, beta) = (waves::reference(), steps.first().map_or(rise, |step| step.beta));
    let walk = Walk { beta, key, ..plain(&to.guide, &reference, steps) };
    let resampling = Some(Resampling { rise, domain: &from.guide.domain });
    kernels
        .temper(&mut call(), &mut [(Stint { resampling, walk, stride }, island)])
        .unwrap()
        .remove(0)
}

fn each_particle_is_copied_by_its_weight(variant: Variant) {
    let (kernels, [setting, ..]) = (variant.kernels(&waves::model()), waves::settings());
    let mut island = island(&setting, 1);
    // Whole strands with no weight, at both ends and between.
    for row in (0..200).chain(1000..1300).chain(2900..COUNT) {
        island.particles.log_density[row] = -1e20;
    }
    let before = island.particles.clone();
    let census = stint(&*kernels, [&setting; 2], (0.7, &[]), (1, 1), &mut island);

    let weights =
        Vec::from_iter(before.log_ratios().iter().map(|own| (0.7 * (own - OFFSET)).exp()));
    let mean = weights.iter().sum::<f64>() / COUNT as f64;
    assert!((census.log_gain - 0.7 * OFFSET - mean.ln()).abs() < 1e-4, "{}", census.log_gain);
    assert!(island.ancestors.is_sorted());
    for (row, weight) in weights.iter().enumerate() {
        let copies = island.ancestors.iter().filter(|&&ancestor| ancestor == row).count();
        assert!(
            (copies as f64 - weight / mean).abs() < 1.01 && (copies == 0 || *weight > 0.0),
            "{row}"
        );
    }
    let picked = before.select(&island.ancestors);
    let got = [census.shown.points, census.first_heights, census.first_ratios];
    let want = [picked.points.clone(), picked.log_density.clone(), picked.log_ratios()];
    for (got, want) in got.concat().into_iter().zip(want.concat()) {
        assert!((got - want).abs() < 1e-4, "{got}, not {want}");
    }
}

fn particles_change_domain_through_a_uniform_copy(variant: Variant) {
    let (kernels, [open, _, by_phase, anchored]) =
        (variant.kernels(&waves::model()), waves::settings());
    let mut island = island(&open, 2);
    for (key, way) in (0..).zip([[&open, &by_phase], [&by_phase, &anchored], [&anchored, &open]]) {
        let census = stint(&*kernels, way, (1e-9, &[]), (key, 1), &mut island);
        check_state(variant, way[1], Base::Reference, &census.shown);
    }
    let copy =
        |x: &[f64]| [x[0] > 0.0, x[1] > 0.0, (x[0].abs() - 0.75).abs() < (x[1].abs() - 0.75).abs()];
    let copies = Vec::from_iter(island.particles.rows().map(copy));
    let kinds = BTreeSet::from_iter(&copies);
    assert_eq!(kinds.len(), 8);
    for kind in kinds {
        assert_mean(copies.iter().map(|own| f64::from(own == kind)), 0.125, "share of a copy");
    }
}

/// Through four temperatures, and showing all only at the last.
pub fn tempered(kernels: &dyn Kernels, seed: u64, stride: usize) -> (Vec<Census>, Island) {
    let [open, .., anchored] = waves::settings();
    let (mut island, moves) = (island(&open, seed), waves::moves());
    let censuses = (1..=4).map(|stage| {
        let (from, stride) =
            (if stage == 1 { &open } else { &anchored }, if stage == 4 { 1 } else { stride });
        let steps = steps(&moves, [0.25 * stage as f64; 6]);
        stint(kernels, [from, &anchored], (0.25, &steps), (4 * seed + stage, stride), &mut island)
    });
    (censuses.collect(), island)
}

fn the_gains_add_up_to_the_normaliser(variant: Variant) {
    let kernels = variant.kernels(&waves::model());
    let normaliser = |seed| {
        let gains = tempered(&*kernels, seed, 4).0.into_iter().map(|census| census.log_gain);
        (gains.sum::<f64>() - OFFSET).exp()
    };
    assert_mean((0..12).map(normaliser), waves::normaliser(), "Z");
}

fn an_island_ends_the_same_however_much_is_shown(variant: Variant) {
    let kernels = variant.kernels(&waves::model());
    let [(whole, home), (sampled, away)] = [1, 7].map(|stride| tempered(&*kernels, 1, stride));
    assert!(home.ancestors == away.ancestors && home.particles.points == away.particles.points);
    let [.., anchored] = waves::settings();
    check_state(variant, &anchored, Base::Reference, &away.particles);
    for (whole, sampled) in whole.into_iter().zip(sampled).take(3) {
        let parts = |own: Census| {
            (
                own.log_gain,
                own.first_heights,
                own.first_ratios,
                own.shown.points,
                own.shown.log_density,
                own.tallies,
            )
        };
        assert!(parts(whole.every(7)) == parts(sampled));
    }
}
