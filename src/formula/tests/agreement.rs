//! Programs and their gradients against the reference, on random formulas.

use super::{seeds, slope};
use crate::formula::gradient::{slopes_only, with_gradient};
use crate::formula::program::Program;
use crate::formula::random::{Case, DIMENSION};

#[test]
fn programs_agree_with_the_reference() {
    let (mut tried, mut finite, mut infinite, mut nan) = (0, 0, 0, 0);
    for seed in seeds(3000) {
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
        // No chain rule passes through a singular step, as in `1/(a + inf)`.
        let excused = found.is_nan() && case.is_singular(point);
        assert!(close || excused, "axis {axis}: {found}, not {slope}, at {point:?}\n{}", case.text);
        slope != 0.0
    };
    slopes.filter(check).count()
}

#[test]
fn gradients_agree_with_finite_differences() {
    let mut checked = 0;
    for seed in seeds(1000) {
        let case = Case::new(seed);
        for (point, program) in case.points(2).iter().zip([case.program(), case.rolled_program()]) {
            if case.expected(point, 1e-14).is_some() {
                checked += check_gradient(&case, program, point);
            }
        }
    }
    assert!(checked > 2000, "{checked}");
}

#[test]
fn what_goes_unused_does_not_poison_the_gradient() {
    let point = [&[0.5, -2.0, 0.0, 3.0, 4.0][..], &[0.0], &[2.0; 10]].concat();
    for (text, axis, expected) in [
        ("where(b > 0, sqrt(b), 3*b)", 1, 3.0),
        ("sum(where(group40 > 5, log(b*positive40), b))", 1, 40.0),
        ("sum(where(v > 0, 1/v, 0)[group40]*(group40 == 0)) + v[0]", 2, 1.0),
        ("logaddexp(log(maximum(b, 0)), 2*b)", 1, 2.0),
        ("sqrt(maximum(b, 0)) + b", 1, 1.0),
        ("sum(poisson_lpmf(0*d3, v[0]))", 2, -3.0),
        ("prod(w)", 5, 1024.0),
        ("prod(w)", 6, 0.0),
        ("max(a*(group40 > 0))", 0, 1.0),
    ] {
        let case = Case::parse(text).unwrap();
        for program in [case.program(), case.rolled_program()] {
            let found = with_gradient(program).evaluate_with_gradient(&point, &[]).1[axis];
            assert!((found - expected).abs() < 1e-12, "{text}: {found}");
        }
    }
}

/// Long runs found these. Each is decided by rounding or by the sign of a zero.
#[test]
fn ill_conditioned_formulas_have_no_expected_value() {
    for text in ["min(((0*d40)*(d40 - a))**-1)", "(-2)**(hypot(a, b)**2)"] {
        assert!(Case::parse(text).unwrap().expected(&[1.0; DIMENSION], 1e-14).is_none(), "{text}");
    }
}

/// The rows' adjoints are kept and multiplied by the transpose, with or without the value.
#[test]
fn the_gradient_of_a_matrix_product_is_right() {
    let text = "m = sin(d40[:, None]*arange(1, 12))\nsum(softplus(m @ w + a)) + sum(tanh(m @ exp(w/3))*d40)";
    let case = Case::parse(text).unwrap();
    let (point, program) = (&case.points(1)[0], case.rolled_program());
    let arrays = program.arrays.len();
    let whole = with_gradient(program.clone());
    assert!(whole.arrays[2 * arrays + 1..].contains(&40));
    assert!(check_gradient(&case, program, point) >= 11);
    let bare = slopes_only(whole.clone());
    assert!(bare.cost() < 0.8 * whole.cost());
    assert_eq!(
        bare.evaluate_with_gradient(point, &[]).1,
        whole.evaluate_with_gradient(point, &[]).1
    );
}
