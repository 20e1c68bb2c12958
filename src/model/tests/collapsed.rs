//! Integrating linear parameters out, against integrals of the reference that share no code with it.

use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{assert_close, model};
use crate::model::{Model, Space};

const DATA: &str = "[data]\n\
    t = [0.1, 0.5, 0.9, 1.4, 2.2, 2.9, 3.1, 4.0, 4.6, 5.5, 6.1, 7.0]\n\
    y = [1.2, 0.7, 0.1, -0.6, -1.1, -0.2, 0.3, 1.4, 0.8, -0.5, -1.3, 0.2]\n\
    e = [0.2, 0.3, 0.2, 0.4, 0.2, 0.3, 0.5, 0.2, 0.3, 0.2, 0.4, 0.3]\n\
    g = [0, 0, 1, 1, 1, 2, 2, 3, 3, 3, 3, 0]\n\
    h = [0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 1]";

fn with_data(parameters: &str, formula: &str) -> Model {
    model(
        &format!("{}\n{DATA}", parameters.replace("; ", "\n")),
        &format!("log_density = '''{formula}'''"),
    )
}

/// The log density in latent space, from the plain reference.
fn latent(model: &Model, z: &[f64]) -> f64 {
    let mut user = z.to_vec();
    let log_jacobian = model.parameters().to_user(z, Space::Torus, &mut user);
    model.log_density(&user).unwrap() + log_jacobian
}

/// The log integral over `axes` about `point`, and their mean and covariance. Differences are exact
/// for a quadratic.
fn integral(model: &Model, point: &[f64], axes: &[usize]) -> (f64, DVector<f64>, DMatrix<f64>) {
    let at = |steps: &[(usize, f64)]| {
        let mut z = point.to_vec();
        steps.iter().for_each(|&(i, step)| z[axes[i]] += step);
        latent(model, &z)
    };
    let (count, middle) = (axes.len(), at(&[]));
    let slope = DVector::from_fn(count, |i, _| 0.5 * (at(&[(i, 1.0)]) - at(&[(i, -1.0)])));
    let entry = |i, j| at(&[(i, 1.0)]) + at(&[(j, 1.0)]) - at(&[(i, 1.0), (j, 1.0)]) - middle;
    let covariance = DMatrix::from_fn(count, count, entry).try_inverse().unwrap();
    let mean = &covariance * &slope;
    let log_volume = 0.5 * (&covariance * std::f64::consts::TAU).determinant().ln();
    (middle + 0.5 * slope.dot(&mean) + log_volume, mean, covariance)
}

#[test]
fn the_marginal_and_the_draws_are_exact() {
    let vector = |name: &str, size: usize, prior: &str| {
        format!("{name} = {{ prior = '{prior}', size = {size} }}")
    };
    let (scale, unit) = ("s = 'half_normal(1)'", "normal(0, 1)");
    let cases = [
        (
            format!("a = 'normal(1, 3)'; p = 'uniform(2, 9)'; b = {{}}; {scale}"),
            "sum(normal_lpdf(y, a*sin(t/p) - b*cos(t/p) + exp(-p*t), hypot(e, s)))",
            "a b",
        ),
        (
            format!("{}; {}", vector("w", 2, unit), vector("v", 2, "normal(0, 2)")),
            "-sum(((y - tanh(t[:, None]*w) @ v)/e)**2)/2",
            "v",
        ),
        (
            format!("m = 'normal(0, 5)'; {scale}; {}", vector("u", 4, "normal(m, s)")),
            "sum(normal_lpdf(y, u[g], e))",
            "m u",
        ),
        (
            format!("{}; u = {{ size = 4 }}; v = {{ size = 3 }}", vector("s", 2, "exponential(1)")),
            "sum(normal_lpdf(u, 0, s[0])) + sum(normal_lpdf(v, 1, s[1])) + sum(normal_lpdf(y, u[g] + v[h]*t, s[0] + e))",
            "u v",
        ),
        (
            format!("{}; {}", vector("s", 3, "half_cauchy(1)"), vector("z", 3, unit)),
            "sum(normal_lpdf(y, (t[:, None]**[0, 1, 2]) @ (s*z), 0.4))",
            "z",
        ),
        (
            format!("c = 'uniform(0, 7)'; a = '{unit}'; b = '{unit}'"),
            "sum(normal_lpdf(y, where(t < c, a, b*t) + where(g > 1, a, 0.5), e)) + a/3",
            "a b",
        ),
        (
            format!("{scale}; a = '{unit}'; b = '{unit}'"),
            "where(s > 50, -inf, -sum([a - s, 2*b, a + b]*[a, b - 1, a + b]))",
            "a b",
        ),
    ];
    let mut random = Pcg64::seed_from_u64(1);
    for (parameters, formula, linear) in cases {
        let model = with_data(&parameters, formula);
        let collapsed = model.collapsed().unwrap_or_else(|| panic!("{formula}"));
        assert_eq!(collapsed.names.join(" "), linear);
        let dimension = model.parameters().dimension();
        let axes = Vec::from_iter((0..dimension).filter(|axis| !collapsed.kept.contains(axis)));
        for _ in 0..3 {
            let kept =
                Vec::from_iter(collapsed.kept.iter().map(|_| random.random_range(-1.0..1.0)));
            let point = collapsed.embed(&kept, || 0.0);
            let (log_marginal, mean, covariance) = integral(&model, &point, &axes);
            assert_close(collapsed.marginal.evaluate(&kept, &[]), log_marginal, 1e-8, formula);

            // A draw is linear in its normals, so a unit of each gives a column of a square root.
            let draw = |unit: Option<usize>| {
                let mut normals = point.clone();
                unit.into_iter().for_each(|at| normals[axes[at]] = 1.0);
                let row = crate::backend::cpu::tabulate(
                    collapsed.completion().unwrap(),
                    &normals,
                    dimension + 1,
                )
                .unwrap();
                assert_eq!(collapsed.project(&row[..dimension]), kept);
                assert_close(row[dimension], latent(&model, &row[..dimension]), 1e-8, formula);
                DVector::from_fn(axes.len(), |at, _| row[axes[at]])
            };
            let root = DMatrix::from_columns(&Vec::from_iter(
                (0..axes.len()).map(|at| draw(Some(at)) - draw(None)),
            ));
            assert!((draw(None) - mean).amax() < 1e-7, "{formula}");
            assert!((&root * root.transpose() - covariance).amax() < 1e-7, "{formula}");
        }
    }
}

#[test]
fn what_is_not_quadratic_or_would_not_pay_stays() {
    let plain = "s = 'half_normal(1)'; a = 'normal(0, 1)'; b = 'normal(0, 1)'";
    for (parameters, formula) in [
        (plain, "sum(student_t_lpdf(y, 4, a + b*t, s))"),
        (plain, "sum(normal_lpdf(y, a*b*t, s))"),
        (plain, "where(s > 1, -(a - b)**2, sqrt(1 - s)*a*b)"),
        (plain, "x = 0\nfor i in range(12):\n    x = s*x + a + b*y[i]\n-x**2"),
        (
            "s = 'half_normal(1)'; a = 'laplace(0, 1)'; b = { min = 0 }",
            "sum(normal_lpdf(y, a + b*t, s))",
        ),
        ("a = 'normal(0, 1)'; b = 'normal(0, 1)'", "sum(normal_lpdf(y, a + b*t, e))"),
        ("s = { min = 0, size = 6 }; a = {}; b = {}", "sum(normal_lpdf(y, a + b*t, sum(s)))"),
    ] {
        assert!(with_data(parameters, formula).collapsed().is_none(), "{formula}");
    }
}

/// Down the neck of a centred hierarchy, the pivot of the mean is all rounding.
#[test]
fn rounding_makes_no_false_mode_and_no_integral_is_hidden() {
    let parameters = "m = 'normal(0, 100)'; n = 'normal(0, 100)'; s = { min = 0, size = 2 }; u = { size = 4 }; v = { size = 4 }";
    let formula = "sum(normal_lpdf(u, m, s[0]) + normal_lpdf(v, n, s[0])) + sum(normal_lpdf(y + 200, u[g] + v[g]*t, s[1]))";
    let model = with_data(parameters, formula);
    let marginal = |point: [f64; 2]| model.collapsed().unwrap().marginal.evaluate(&point, &[]);
    let grid =
        |step: f64| (0..6400).map(move |at| [at / 80, at % 80].map(|at| step * f64::from(at - 70)));
    let highest = |step: f64| {
        grid(step).map(marginal).filter(|value| !value.is_nan()).fold(f64::MIN, f64::max)
    };
    assert!(highest(2.3).max(highest(0.43)) < highest(0.1) + 0.1);

    let open = with_data("c = 'uniform(-1, 1)'; a = {}; b = {}", "-c*a**2 - b**2");
    let [bounded, not] =
        [0.5, -0.5].map(|c| open.collapsed().unwrap().marginal.evaluate(&[c], &[]));
    assert!(bounded.is_finite() && not == f64::INFINITY);
}
