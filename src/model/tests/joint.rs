//! Priors that depend on parameters, and ordered, simplex, matrix and integer parameters.

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_pcg::Pcg64;

use super::{assert_close, model};
use crate::formula::tests::slope;
use crate::model::{Kind, Model, Parameter, Parameters, Space};
use crate::{Compute, Method, Options, Sampler, Target};

const KIND: Kind = Kind::LogLikelihood;
const SCALE: &str = "s = 'uniform(1, 3)'\n";

/// Each follows `s`, and comes with the mean of a step, from its closed form.
const FORMS: [(&str, &str, f64); 31] = [
    ("{ prior = 'normal([0, 10], [1, 5])', size = 2 }", "x[1]**2", 125.0),
    ("{ min = [0, 2], max = 4, size = 2 }", "x[0]*x[1]", 6.0),
    ("{ prior = 'normal([1, 2], s)', size = [3, 2] }", "x[2, 1]**2", 4.0 + 13.0 / 3.0),
    ("'uniform(0, s)'", "x", 1.0),
    ("'log_uniform(1, exp(s))'", "log(x)", 1.0),
    ("'lognormal(s, 0.5)'", "log(x)", 2.0),
    ("'exponential(1/s)'", "x", 2.0),
    ("'pareto(s, 4)'", "x", 8.0 / 3.0),
    ("'gamma(3, 1/s)'", "x", 6.0),
    ("'gamma(s, 2)'", "x", 1.0),
    ("'beta(s, 4 - s)'", "x", 0.5),
    ("'weibull(s, 1)'", "x**s", 1.0),
    ("'student_t(4 + s, s, 1)'", "x", 2.0),
    ("'von_mises(s, 0)'", "x", 2.0),
    ("{ prior = 'normal(0, s)', min = 0 }", "x**2", 13.0 / 3.0),
    ("{ prior = 'laplace(0, s)', max = 0 }", "x", -2.0),
    ("{ prior = 'exponential(1)', min = 's' }", "x", 3.0),
    (
        "{ prior = 'cauchy(0, s)', min = '-s', max = 's' }",
        "abs(arctan(x/s))",
        std::f64::consts::FRAC_PI_8,
    ),
    ("{ min = 's', max = '2*s' }", "x", 3.0),
    ("{ prior = 'uniform(0, 1)', size = 3, ordered = true }", "x[0] + 3*x[2]", 2.5),
    ("{ prior = 'exponential(1/s)', size = 2, ordered = true }", "x[0]", 1.0),
    ("{ prior = 'laplace(0, 1)', max = 0, size = 2, ordered = true }", "x[1]", -0.5),
    ("'dirichlet([0.5, 2, 3.5])'", "x[0] + 2*x[2]", 1.25),
    ("'dirichlet([s, 1, 4 - s])'", "x[2]", 0.4),
    ("'dirichlet([[1, 2, 3], [4, 1, 1]])'", "x[0, 2]*x[1, 0]", 1.0 / 3.0),
    ("{ prior = 'dirichlet([s, 4 - s])', size = [2, 2] }", "x[0, 1] + 2*x[1, 0]", 1.5),
    ("{ prior = 'gamma(3, 1/s)', min = 0 }", "x", 6.0),
    ("{ prior = 'student_t(9, 0, s)', min = 0 }", "x**2", 39.0 / 7.0),
    ("{ prior = 'lkj_cholesky(2)', size = [4, 4] }", "(x @ x.T)[3, 2]**2", 1.0 / 7.0),
    ("{ prior = 'lkj_cholesky(s)', size = [2, 2] }", "x[1, 0]**2*(2*s + 1)", 1.0),
    ("'discrete_uniform(-1, 2)'", "[1, 2, 4][x]", 2.75),
];

fn after_scale(form: &str, formula: &str) -> Model {
    model(&format!("{SCALE}x = {form}"), formula)
}

/// By importance sampling from a normal that is wider than the latent prior should be.
#[test]
fn each_is_normalised_and_has_its_mean() {
    const DRAWS: usize = 20_000;
    for (form, step, mean) in FORMS {
        let prior = after_scale(form, "log_likelihood = '0'");
        let stepped = after_scale(form, &format!("log_likelihood = '{step}'"));
        let (parameters, mut rng) = (prior.parameters(), Pcg64::seed_from_u64(1));
        let mut draw = || {
            let normals = (0..parameters.dimension()).map(|_| StandardNormal.sample(&mut rng));
            // Hyperbolic tails, since those of a logarithm are exponential.
            let u: Vec<f64> = normals.map(|u: f64| 0.7 * u).collect();
            let z: Vec<f64> = u.iter().map(|u| 1.5 * u.sinh()).collect();
            let each =
                u.iter().map(|u| -0.5 * (u / 0.7).powi(2) - (1.05 * u.cosh()).ln() - 0.918_938_533);
            let weight =
                (parameters.latent_log_prior(KIND, Space::Latent, &z) - each.sum::<f64>()).exp();
            let mut x = z.clone();
            parameters.to_user(&z, Space::Latent, &mut x);
            let row = parameters.to_columns(&x);
            let value = stepped.log_density(&row).unwrap() - prior.log_density(&row).unwrap();
            [weight, if weight > 1e-12 { weight * value } else { 0.0 }]
        };
        let draws: Vec<_> = (0..DRAWS).map(|_| draw()).collect();
        for (at, expected) in [1.0, mean].into_iter().enumerate() {
            let found = draws.iter().map(|draw| draw[at]).sum::<f64>() / DRAWS as f64;
            let squares: f64 = draws.iter().map(|draw| (draw[at] - found).powi(2)).sum();
            let error = squares.sqrt() / DRAWS as f64;
            assert!(error < 0.03 * expected.abs(), "{form} is far from standard: {error}");
            assert!((found - expected).abs() < 4.5 * error, "{form}: {found} for {expected}");
        }
    }
}

#[test]
fn both_spaces_agree_and_the_maps_invert() {
    let unequal = "{ prior = 'normal([0, 3], 1)', size = 2, min = 0, ordered = true }";
    for (form, step, _) in FORMS.into_iter().chain([(unequal, "x[0]", 0.0)]) {
        let model = after_scale(form, &format!("log_likelihood = '-({step})/9'"));
        let (parameters, mut rng) = (model.parameters(), Pcg64::seed_from_u64(2));
        let [user, latent] = [Space::User, Space::Latent].map(|s| model.program(s, true).unwrap());
        let z: Vec<f64> = (0..user.dimension).map(|_| StandardNormal.sample(&mut rng)).collect();
        let (mut x, mut back) = (z.clone(), vec![0.0; z.len()]);
        let log_jacobian = parameters.to_user(&z, Space::Latent, &mut x);
        let expected = model.log_density(&parameters.to_columns(&x)).unwrap();
        assert_close(user.evaluate(&x, &[]), expected, 1e-10, form);
        let (value, gradient) = latent.evaluate_with_gradient(&z, &[]);
        assert_close(value, expected + log_jacobian, 1e-9, form);
        let prior = parameters.log_prior(KIND, &x) + log_jacobian;
        assert_close(parameters.latent_log_prior(KIND, Space::Latent, &z), prior, 1e-9, form);
        parameters.to_latent(&x, Space::Latent, &mut back);
        for axis in 0..z.len() {
            assert_close(back[axis], z[axis], 1e-8, form);
            let slope = slope(|z| latent.evaluate(z, &[]), &z, axis).unwrap();
            assert_close(gradient[axis], slope, 1e-5, form);
        }
        assert_eq!(parameters.notes().count(), usize::from(form == unequal));
    }
}

#[test]
fn angles_are_normalised_on_their_circles() {
    const STEPS: i32 = 2000;
    for form in
        ["'von_mises(1, 3)'", "'von_mises(1, s)'", "{ prior = 'von_mises([1], 3)', size = 1 }"]
    {
        let model = after_scale(form, "log_likelihood = '0'");
        assert!(model.parameters().coordinates()[1].periodic, "{form}");
        let program = model.program(Space::Torus, false).unwrap();
        // Over a turn that is not the first, and with `s` at the middle of its standard normal.
        let density =
            |k| program.evaluate(&[0.0, 2.4 + 2.0 * f64::from(k) / f64::from(STEPS)], &[]).exp();
        let mass = (0..STEPS).map(density).sum::<f64>() * 2.0 / f64::from(STEPS);
        assert_close(mass * std::f64::consts::TAU.sqrt(), 1.0, 1e-10, form);
    }
}

#[test]
fn columns_that_break_a_constraint_have_zero_density() {
    for (form, row) in [
        ("'dirichlet([1, 1, 1])'", &[0.2, 0.3, 0.4][..]),
        ("'dirichlet([1, 1, 1])'", &[0.7, 0.6, -0.3]),
        ("{ prior = 'normal(0, s)', size = 2, ordered = true }", &[1.0, 0.0]),
        ("{ prior = 'lkj_cholesky(1)', size = [2, 2] }", &[1.0, 0.1, 0.6, 0.8]),
        ("'discrete_uniform(0, 3)'", &[1.5]),
        ("'discrete_uniform(0, 3)'", &[4.0]),
        ("'uniform(0, s)'", &[2.5]),
    ] {
        let (model, row) = (after_scale(form, "log_likelihood = '0'"), [&[2.0], row].concat());
        assert_eq!(model.log_density(&row).unwrap(), f64::NEG_INFINITY, "{form}");
        let sampler = Sampler::new(model, &Compute::default()).unwrap();
        assert_eq!(sampler.log_density(&row).unwrap(), [f64::NEG_INFINITY], "{form}");
    }
}

/// Counts of 3, 1 and 2 under a flat prior have the evidence 2 × 3! × 2! / 8!.
#[test]
fn a_simplex_is_sampled_beside_a_function_and_a_formula() {
    let parameters = (Parameters::new().with("one", Parameter::fixed(1.0)))
        .and_then(|own| own.with("p", Parameter::prior("dirichlet([one, 1, 1])")))
        .and_then(|own| own.with("k", Parameter::prior("discrete_uniform(1, 2)")))
        .unwrap();
    let formula = "odds = [p[0]/p[1], k]\n[3, 1, 2] @ log(p)";
    let model = Model::from_formula_with_derived(parameters.clone(), KIND, formula, [], &["odds"]);
    let function = |p: &[f64]| 3.0 * p[0].ln() + p[1].ln() + 2.0 * p[2].ln() + p[3].fract();
    let targets = [model.unwrap().into(), Target::pointwise(parameters, KIND, function).unwrap()];
    for (target, width) in targets.into_iter().zip([6, 4]) {
        let options = Options { seed: Some(1), ..Options::default() };
        let samples = Sampler::new(target, &Compute::default()).unwrap().sample(&options).unwrap();
        assert_eq!(samples.names, ["p[0]", "p[1]", "p[2]", "k", "odds[0]", "odds[1]"][..width]);
        let miss = samples.report.log_z.unwrap() - (24.0 / 40320f64).ln();
        assert!(miss.abs() < 5.0 * samples.report.log_z_error.unwrap(), "{miss}");
        for row in samples.rows() {
            assert!((row[0] + row[1] + row[2] - 1.0).abs() < 1e-15 && [1.0, 2.0].contains(&row[3]));
            assert!(
                width == 4 || ((row[4] * row[1] / row[0] - 1.0).abs() < 1e-12 && row[5] == row[3])
            );
        }
        assert_eq!(samples.report.modes[0].location.len(), width);
    }
}

#[test]
fn names_follow_shapes() {
    let model = model(
        "e = 0.5\nz = { size = [2, 2] }\nr = { prior = 'lkj_cholesky(1)', size = [2, 2] }",
        "log_density = 'e*z[0, 1]'",
    );
    assert_eq!(model.parameters().names(), ["z[0,0]", "z[0,1]", "z[1,0]", "z[1,1]", "r[1,0]"]);
    assert_eq!(model.parameters().columns()[4..], ["r[0,0]", "r[0,1]", "r[1,0]", "r[1,1]"]);
    let found = model.log_density(&[0.0, 4.0, 0.0, 0.0, 1.0, 0.0, 0.6, 0.8]).unwrap();
    assert_close(found, 2.0 + 0.5f64.ln(), 1e-14, "a correlation that is flat on -1 to 1");
}

/// The equation is too stiff from a rate of about 3,000 on, which is 3.3 times its limit on steps.
#[test]
fn a_failed_path_is_a_warning_near_the_draws_and_a_note_far_from_them() {
    for (spread, is_near) in [(0.1, false), (5.0, true)] {
        let formula = format!(
            "log_likelihood = '''\ndef f(y, t):\n  return k*(cos(t) - y)\n\
             0*odeint(f, [1], [0, 1])[1, 0] + normal_lpdf(log(k), 2, {spread})'''"
        );
        let target = Target::from(model("k = 'log_uniform(1, 5000)'", &formula)).expensive(true);
        let sampler = Sampler::new(target, &Compute::default());
        let options = Options { seed: Some(1), n: 500, ..Options::default() };
        let report = sampler.unwrap().sample(&options).unwrap().report;
        assert_eq!(report.warnings.iter().any(|warning| warning.code == "nan"), is_near);
        assert_eq!(report.notes.iter().any(|note| note.contains("`odeint`")), !is_near);
    }
}

#[test]
fn a_prior_for_each_of_many_elements_stays_a_loop() {
    let form = "x = { prior = 'normal(arange(10000), 1 + arange(10000))', size = 10000 }";
    let model = model(form, "log_likelihood = '0'");
    assert!(model.program(Space::Latent, false).unwrap().values < 100);
    // Each element is one sd below its mean, and the sds multiply to a factorial.
    let expected = -1e4 * (0.5 + std::f64::consts::TAU.sqrt().ln()) - libm::lgamma(10_001.0);
    assert_close(model.log_density(&[-1.0; 10_000]).unwrap(), expected, 1e-10, form);
}

#[test]
fn a_model_too_large_for_dense_methods_is_refused_by_them_and_can_still_be_evaluated() {
    let model = model("x = { min = 0, max = 1, size = 1001 }", "log_likelihood = 'sum(x)'");
    let sampler = Sampler::new(model, &Compute::default()).unwrap();
    assert_eq!(sampler.log_density(&[0.5; 1001]).unwrap(), [500.5]);
    for &method in Method::ALL.iter().filter(|&&method| method != Method::Guided) {
        let error = sampler.sample(&Options { method, ..Options::default() }).unwrap_err();
        assert!(error.to_string().contains("1,001 dimensions"), "{method}: {error}");
    }
}
