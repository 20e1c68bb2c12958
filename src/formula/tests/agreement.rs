//! Programs and their gradients against the reference, on random formulas.

use crate::formula::gradient::with_gradient;
use crate::formula::program::Program;
use crate::formula::random::{Case, DIMENSION};

fn cases(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("ZODMC_FUZZ_RUNS").map_or(default, |runs| runs.parse().unwrap())
}

#[test]
fn programs_agree_with_the_reference() {
    let (mut tried, mut finite, mut infinite, mut nan) = (0, 0, 0, 0);
    for seed in cases(3000) {
        let case = Case::new(seed);
        let programs = [case.program(), case.rolled_program()];
        for point in case.points(6) {
            tried += 1;
            let Some(expected) = case.expected(&point, 1e-14) else { continue };
            finite += usize::from(expected.value.is_finite());
            infinite += usize::from(expected.value.is_infinite());
            nan += usize::from(expected.value.is_nan());
            for program in &programs {
                let found = program.evaluate(&point, &[]);
                let text = &case.text;
                assert!(expected.admits(found), "{found}, not {expected:?}, at {point:?}\n{text}");
            }
        }
    }
    assert!(finite > tried / 2 && infinite > tried / 100 && nan > tried / 100);
}

/// A central difference, if two step sizes and both sides agree on it.
pub fn slope(f: impl Fn(&[f64]) -> f64, point: &[f64], axis: usize) -> Option<f64> {
    let difference = |back: f64, forth: f64| {
        let at = |step: f64| {
            let mut moved = point.to_vec();
            moved[axis] += step;
            f(&moved)
        };
        (at(forth) - at(-back)) / (back + forth)
    };
    let slope = difference(1e-6, 1e-6);
    let near = |other: f64, within: f64| (other - slope).abs() < within * (1.0 + slope.abs());
    let smooth = near(difference(1e-5, 1e-5), 1e-6) && near(difference(0.0, 1e-6), 1e-3);
    (smooth && f(point).abs() < 1e3).then_some(slope)
}

/// The number of slopes that were checked and are not zero.
fn check_gradient(case: &Case, program: Program, point: &[f64]) -> usize {
    let plain = program.evaluate(point, &[]);
    let (value, gradient) = with_gradient(program).evaluate_with_gradient(point, &[]);
    assert_eq!(value.to_bits(), plain.to_bits(), "{}", case.text);
    let slopes =
        (0..DIMENSION).filter_map(|axis| Some((axis, slope(|x| case.reference(x), point, axis)?)));
    let check = |&(axis, slope): &(usize, f64)| {
        let found = gradient[axis];
        let close = (found - slope).abs() < 1e-5 * (1.0 + slope.abs());
        // No chain rule passes through an infinite step, as in `1/(a + inf)`.
        let excused = found.is_nan() && case.meets_infinity(point);
        assert!(close || excused, "axis {axis}: {found}, not {slope}, at {point:?}\n{}", case.text);
        slope != 0.0
    };
    slopes.filter(check).count()
}

#[test]
fn gradients_agree_with_finite_differences() {
    let mut checked = 0;
    for seed in cases(1000) {
        let case = Case::new(seed);
        for (point, program) in case.points(2).iter().zip([case.program(), case.rolled_program()]) {
            if case.expected(point, 1e-14).is_some() {
                checked += check_gradient(&case, program, point);
            }
        }
    }
    assert!(checked > 2000, "{checked}");
}
