use zodmc::metrics::{compare, mmd2, score_error, w2};

fn points(rows: usize, dimension: usize, seed: usize) -> Vec<f64> {
    let value = |at: usize| {
        let cluster = at / dimension * seed % 3;
        seed as f64 * ((at * at) as f64 * 0.37 + seed as f64).sin() + 4.0 * cluster as f64
    };
    (0..rows * dimension).map(value).collect()
}

/// MMD² from NumPy 2.4.6, one exponential for each kernel; W2 from `emd2` of POT 0.9.7.
#[test]
fn distances_agree_with_numpy_and_pot() {
    for (rows, other_rows, dimension, numpy, pot) in [
        (1, 1, 2, 5.530828800767011, 1.1620764900429652),
        (7, 7, 1, 2.807239421735286, 4.387335198586986),
        (200, 200, 2, 2.0388427200669987, 5.923658555691204),
        (150, 97, 3, 1.9154719439696146, 7.512150120174815),
        (5, 300, 2, 2.120567117759511, 4.786312460550125),
        (64, 128, 7, 1.6138968260186508, 12.052641090519131),
    ] {
        let a = points(rows, dimension, 1);
        let b: Vec<f64> = points(other_rows, dimension, 3).iter().map(|x| x + 0.5).collect();
        for (a, b) in [(&a, &b), (&b, &a)] {
            assert!((mmd2(a, b, dimension).unwrap() - numpy).abs() < 1e-10);
            assert!((w2(a, b, dimension).unwrap() - pot).abs() < 1e-10);
        }
    }
}

#[test]
fn ties_and_repeats_do_not_stall_transport() {
    let lattice: Vec<f64> = (0..400).flat_map(|at| [at % 5, at / 5 % 4].map(f64::from)).collect();
    let shifted: Vec<f64> =
        lattice.chunks(2).rev().flat_map(|p| [p[0] + 3.0, p[1] - 4.0]).collect();
    assert!((w2(&lattice, &shifted[..200], 2).unwrap() - 5.0).abs() < 1e-12);
    assert_eq!(w2(&lattice, &lattice, 2).unwrap(), 0.0);
    assert_eq!(w2(&[1.0; 30], &[1.0; 12], 3).unwrap(), 0.0);
}

#[test]
fn a_sorted_file_is_thinned_and_halved_at_random() {
    let sorted: Vec<f64> = (0..5000).map(|at| f64::from(at) / 5000.0).collect();
    let sparse: Vec<f64> = sorted.iter().copied().step_by(10).collect();
    let comparison = compare(&sparse, &sorted, 1).unwrap();
    assert_eq!((comparison.between.draws, comparison.halves.draws), ([500, 2000], [2000, 2000]));
    // Two uniform samples of n have E W2² = 1/3n; the file's own halves would be 0.5 apart.
    let chance = (1.0_f64 / 6000.0).sqrt();
    assert!(comparison.between.w2 < 3.0 * chance && comparison.halves.w2 < 3.0 * chance);
    assert!(comparison.halves.w2 > 0.0);
}

#[test]
fn score_error_is_a_root_mean_square_over_rows() {
    let error = score_error(&[3.0, 4.0, 1.0, 1.0], &[0.0, 0.0, 1.0, 1.0], 2).unwrap();
    assert_eq!(error, 12.5_f64.sqrt());
}

#[test]
fn bad_samples_are_refused_by_name() {
    let message = |a: &[f64], b: &[f64], size| compare(a, b, size).unwrap_err().to_string();
    assert!(message(&[], &[1.0], 1).contains("first sample has no draws"));
    assert!(message(&[1.0, 2.0], &[1.0], 2).contains("second sample"));
    assert!(message(&[1.0], &[1.0], 0).contains("whole rows"));
    assert!(message(&[1.0, f64::NAN], &[1.0], 1).contains("draw 2 of the first"));
    assert!(message(&[1.0], &[2.0], 1).contains("two draws"));
    assert!(score_error(&[1.0], &[1.0, 2.0], 1).is_err());
    assert!(w2(&[0.0; 20_000], &[0.0; 20_000], 1).is_err());
}
