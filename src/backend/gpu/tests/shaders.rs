//! The shaders as other systems will compile them, and their random numbers bit for bit.

use std::path::PathBuf;

use naga::back::{hlsl, msl, spv};

use super::super::evaluate::Evaluation;
use super::super::layout::Arena;
use super::super::shader::{self, Kernel, wgsl};
use super::*;
use crate::backend::conformance::variant::shared_gpu;

fn translate(source: &str) {
    let (module, info) = validated(source);

    let options =
        msl::Options { lang_version: (2, 3), fake_missing_bindings: true, ..Default::default() };
    let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    let options = hlsl::Options { shader_model: hlsl::ShaderModel::V6_0, ..Default::default() };
    let direct = hlsl::Writer::new(&mut String::new(), &options, &Default::default())
        .write(&module, &info, None)
        .unwrap();
    assert!(metal.entry_point_names.iter().all(Result::is_ok), "{:?}", metal.entry_point_names);
    assert!(direct.entry_point_names.iter().all(Result::is_ok), "{:?}", direct.entry_point_names);
    spv::write_vec(&module, &info, &Default::default(), None).unwrap();
}

#[test]
fn every_shader_translates_to_msl_hlsl_and_spirv() {
    let mut sources = String::new();
    for (program, subgroups) in [(bowl(1), true), (bowl(67), false), (stages::tangle(5000), true)] {
        let mut gpu = shared_gpu().clone();
        (gpu.profile.workgroup, gpu.profile.subgroups) = (64, subgroups);
        let kernels = compile(&gpu, &program);
        let accept = kernels.guided.entry("accept");
        let others =
            [&kernels.denoiser.denoise, &*accept, &kernels.climbing.0[0], &kernels.islands.0[0]];
        for kernel in kernels.evaluator.kernels.iter().chain(others) {
            translate(&kernel.source);
            sources += &kernel.source;
        }
    }
    let mut paths = vec![PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders"))];
    while let Some(path) = paths.pop() {
        if let Ok(folder) = std::fs::read_dir(&path) {
            paths.extend(folder.map(|entry| entry.unwrap().path()));
        } else {
            let text = std::fs::read_to_string(&path).unwrap();
            assert!(sources.contains(&text), "{} was not translated", path.display());
        }
    }
}

/// Threefry-4x32 as its authors define it.
fn threefry(rounds: usize, key: [u32; 4], counter: [u32; 4]) -> [u32; 4] {
    const ROTATIONS: [[u32; 2]; 8] =
        [[10, 26], [11, 21], [13, 27], [23, 5], [6, 20], [17, 11], [25, 10], [18, 20]];
    let keys = [key[0], key[1], key[2], key[3], key.iter().fold(0x1bd1_1bda, |all, key| all ^ key)];
    let mut x: [u32; 4] = std::array::from_fn(|i| counter[i].wrapping_add(keys[i]));
    for round in 0..rounds {
        let pairs = if round % 2 == 0 { [(0, 1), (2, 3)] } else { [(0, 3), (2, 1)] };
        for ((a, b), rotation) in pairs.into_iter().zip(ROTATIONS[round % 8]) {
            x[a] = x[a].wrapping_add(x[b]);
            x[b] = x[b].rotate_left(rotation) ^ x[a];
        }
        if round % 4 == 3 {
            let injection = round / 4 + 1;
            x = std::array::from_fn(|i| x[i].wrapping_add(keys[(injection + i) % 5]));
            x[3] = x[3].wrapping_add(injection as u32);
        }
    }
    x
}

#[test]
fn random_bits_are_threefry_and_normals_pass_six_sigma() {
    // The generator's published answer for zeros, which vouches for `threefry`.
    assert_eq!(threefry(20, [0; 4], [0; 4]), [0x9c6c_a96a, 0xe17e_ae66, 0xfc10_ecd4, 0x5256_a7d8]);

    let entry = "@compute @workgroup_size(1) fn probe() {
        _ = begin(vec3(0u));
        let bits = random_bits(vec2(0x12345678u, 0xfedcba98u), vec4(1u, 2u, 3u, 4u + hidden_zero));
        for (var i = 0u; i < 4u; i++) {
            store_word(launch.args.points, 0u, i, bits[i]);
        }
        store(launch.args.points, 0u, 4u, normal_pair(vec2(hidden_zero)).x);
        store(launch.args.points, 0u, 5u, normal_pair(vec2(~hidden_zero)).x);
        count_work(1u);
    }";
    let source = shader::source::<Evaluation>(shared_gpu(), 1, &[wgsl!("random"), entry]);
    let (probe, kernels) = (Kernel::new(&source, "probe"), compile(shared_gpu(), &bowl(1)));
    let lay_out = |arena: &mut Arena, rows| arena.result(6 * rows, 1);
    let outputs = kernels.evaluator.job(&|| None).run(1, 1, lay_out, |batch, &points, _| {
        batch.for_rows(&probe, &Evaluation { points, ..Default::default() }, 1, 1, 1)
    });
    let (table, output) = outputs.unwrap().remove(0);
    let found = output.table(table);
    let expected = threefry(12, [0x1234_5678, 0xfedc_ba98, 0, 0], [1, 2, 3, 4]);
    assert_eq!([0, 1, 2, 3].map(|row| found.word(row)), expected);
    assert_all_close(&[found.value(4), found.value(5)], &[(66.0 * 2f64.ln()).sqrt(), 0.0], 1e-6);
}
