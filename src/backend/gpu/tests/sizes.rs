//! Work of any size fits the device, and gives the same answers however it is sliced.

use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::*;
use crate::backend::conformance::fit::weighted_draws;
use crate::backend::conformance::variant::{call, model, shared_gpu};
use crate::backend::conformance::{guides, island, waves};
use crate::backend::walk::Move;
use crate::model::Space;
use crate::proposal::moments::Moments;
use crate::proposal::symmetry::{Domain, Symmetry};
use crate::proposal::{Component, Guide, Mixture};

#[test]
fn small_limits_change_no_bits_and_add_no_readbacks() {
    let [.., setting] = waves::settings();
    let moves = Vec::from_iter(waves::moves().into_iter().cycle().take(40));
    let gpu = plain_gpu();
    let program =
        |gradient| model(waves::DIMENSION, "", "-0.5*sum(x**2)").program(Space::User, gradient);
    let mut kernels =
        GpuKernels::new(&gpu, &program(false).unwrap(), Box::new(move || program(true))).unwrap();
    let run = |kernels: &GpuKernels| {
        let before = gpu.traffic();
        let (end, tallies) =
            draw_and_walk(kernels, &mut call(), &setting.guide, 1000, &moves).unwrap();
        let denoised = denoise(kernels, &mut call(), 1000, 50).unwrap();
        let bits = (end.points, end.log_weight, denoised.accepted, denoised.weighted_mean);
        let sums = Vec::from_iter(tallies.iter().flat_map(|step| [step.accepted, step.distance]));
        (bits, sums, gpu.traffic() - before)
    };
    let (whole, whole_sums, roomy) = run(&kernels);
    let profile = &mut kernels.evaluator.gpu.profile;
    (profile.batch_words, profile.max_groups, profile.dispatch_operations) = (12_000, 7, 1 << 21);
    profile.filling_operations = 0;
    let (sliced, sliced_sums, cramped) = run(&kernels);

    assert!(whole == sliced);
    assert_all_close(&sliced_sums, &whole_sums, 1e-6);
    assert!(
        cramped.dispatches > 5 * roomy.dispatches && cramped.submissions > 5 * roomy.submissions
    );
    assert_eq!([roomy.readbacks, cramped.readbacks], [3, 3]);
    assert_eq!(cramped.pipelines, 0, "a pipeline was compiled twice");
}

#[test]
fn an_island_stays_on_the_device_in_batches_of_any_size_or_on_the_host_if_it_must() {
    let gpu = plain_gpu();
    let program = |gradient| waves::model().program(Space::User, gradient);
    let mut kernels =
        GpuKernels::new(&gpu, &program(false).unwrap(), Box::new(move || program(true))).unwrap();
    let run = |kernels: &GpuKernels, stride| {
        let before = gpu.traffic();
        let (censuses, end) = island::tempered(kernels, 1, stride);
        let log_z = censuses.iter().map(|census| census.log_gain).sum::<f64>();
        ((log_z, end.particles.points, end.ancestors), gpu.traffic() - before)
    };
    let [(whole, home), (_, away)] = [1, 100].map(|stride| run(&kernels, stride));
    assert_eq!(away.readbacks, 4);
    assert!(2 * away.bytes_up < home.bytes_up && 2 * away.bytes_down < home.bytes_down);

    kernels.evaluator.gpu.profile.batch_words = 50_000;
    let (sliced, cramped) = run(&kernels, 100);
    assert!(sliced == whole && cramped.dispatches > 3 * away.dispatches && cramped.readbacks == 4);
    kernels.evaluator.gpu.profile.max_words = 65_536;
    let ((log_z, ..), unhoused) = run(&kernels, 100);
    assert!((log_z - whole.0).abs() < 0.05 && unhoused.bytes_down > 2 * away.bytes_down);
}

#[test]
fn sums_for_several_fits_add_up_over_batches_and_take_one_readback() {
    let (gpu, mixture) = (plain_gpu(), guides::mixture(6, 5));
    let (mut kernels, (.., cloud)) =
        (compile(&gpu, &bowl(6)), weighted_draws(&mixture, &mut Pcg64::seed_from_u64(1)));
    kernels.evaluator.gpu.profile.batch_words = 20_000;
    let fits = [(&cloud, &mixture.components[..]), (&cloud, &mixture.components[1..3])];
    for (found, (_, components)) in kernels.moments(&call(), &fits).unwrap().into_iter().zip(fits) {
        let seconds =
            |all: Vec<Moments>| Vec::from_iter(all.into_iter().flat_map(|own| own.second));
        assert_all_close(&seconds(found), &seconds(cloud.moments(components)), 1e-5);
    }
    assert!(gpu.traffic().readbacks == 1 && gpu.traffic().submissions > 4);
}

/// The density is the base, up to a factor, so every weight is known.
#[test]
fn long_walks_and_wide_ones_keep_their_weights_and_take_one_readback() {
    let gpu = plain_gpu();
    let (kernels, guide) = (compile(&gpu, &bowl(2)), Guide::from(guides::mixture(2, 2)));
    let pair = [Move::Redraw { blocks: vec![vec![0], vec![1]] }, Move::CrankNicolson(0.5)];
    for (count, length) in [(256, 4000), (65_536, 4)] {
        let moves = Vec::from_iter(pair.iter().cloned().cycle().take(length));
        let before = gpu.traffic();
        let (end, tallies) = draw_and_walk(&kernels, &mut call(), &guide, count, &moves).unwrap();
        assert_eq!((gpu.traffic() - before).readbacks, 2, "one for the draws, one for the walk");
        assert_all_close(&end.log_weight, &vec![std::f64::consts::TAU.ln(); count], 1e-4);
        assert!(tallies.iter().step_by(2).all(|redraw| redraw.accepted > 0.99));
    }
}

/// Folding a point takes more passes than lavapipe lets one invocation make.
#[test]
fn a_long_chain_of_levels_is_folded_through_in_parts() {
    const SIZE: usize = 1000;
    // Each of 40 signs flips together with the last 960, so every element is long.
    let flip = |axis: usize| {
        let mut element = Symmetry::identity(SIZE);
        (40..SIZE).chain([axis]).for_each(|axis| element.0[axis].negated = true);
        element
    };
    let domain = Domain::new(&Vec::from_iter((0..40).map(flip)), 0..SIZE);
    let guide = Guide { domain, ..wide_guide(SIZE) };
    let moves = [Move::Redraw { blocks: vec![(0..SIZE).collect()] }];
    let kernels = compile(&plain_gpu(), &bowl(SIZE));
    let end = draw_and_walk(&kernels, &mut call(), &guide, 16, &moves).unwrap().0;
    assert!(end.points.chunks(SIZE).all(|point| point[..40].iter().all(|&x| x > 0.0)));
}

fn wide_guide(dimension: usize) -> Guide {
    let components = vec![Component::diagonal(1.0, vec![0.0; dimension], &vec![2.0; dimension])];
    Guide::from(Mixture { components, ..guides::mixture(dimension, 0) })
}

#[test]
fn reductions_agree_at_a_hardware_workgroup_size_with_and_without_subgroups() {
    let run = |workgroup, subgroups: bool| {
        let mut gpu = shared_gpu().clone();
        gpu.profile.workgroup = workgroup;
        gpu.profile.subgroups &= subgroups;
        denoise(&compile(&gpu, &bowl(3)), &mut call(), 20, 1001).unwrap()
    };
    let alone = run(1, false);
    for together in [run(64, false), run(64, true)] {
        assert_eq!(together.accepted, alone.accepted);
        assert_all_close(&together.highest, &alone.highest, 1e-6);
        assert_all_close(&together.accepted_mean, &alone.accepted_mean, 1e-5);
        assert_all_close(&together.weighted_mean, &alone.weighted_mean, 1e-5);
    }
}

#[test]
fn a_large_dimension_stays_within_every_limit() {
    let dimension = 1000;
    let kernels = compile(&plain_gpu(), &bowl(dimension));
    let families = Vec::from_iter((1..dimension).map(|child| (child, &[0][..])));
    let transformation = guides::transformation(&families);
    let guide = Guide { transformation, ..wide_guide(dimension) };
    let all = Vec::from_iter(0..dimension);
    let moves = [
        Move::Jump,
        Move::Redraw { blocks: vec![all.clone()] },
        Move::CrankNicolson(0.001),
        Move::Difference { axes: all, scale: 1.0 },
    ];

    let (particles, tallies) = draw_and_walk(&kernels, &mut call(), &guide, 16, &moves).unwrap();
    assert!(tallies[1..].iter().all(|tally| tally.accepted > 0.0), "{tallies:?}");
    let squares =
        particles.points.chunks(dimension).map(|point| point.iter().map(|x| x * x).sum::<f64>());
    let truth: Vec<f64> = squares.map(|squares| -0.5 * squares).collect();
    assert_all_close(&particles.log_density, &truth, 1e-5);
    // |centre + ξ|² has a mean of 1,273 and a standard deviation of 56.
    let highest = denoise(&kernels, &mut call(), 1, 300).unwrap().highest[0];
    assert!((-620.0..-500.0).contains(&highest), "{highest}");
}

#[test]
fn the_wide_share_is_of_operations_in_dispatches_that_fill_a_gpu() {
    let gpu = plain_gpu();
    let kernels = compile(&gpu, &bowl(1));
    for count in [4096, 4096, 8192, 16_384] {
        kernels.evaluate(&mut call(), &vec![0.0; count]).unwrap();
    }
    assert_eq!(gpu.traffic().details(0.0)["wide_share"], 0.5);
}
