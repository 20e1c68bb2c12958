use super::dispatch::Level;
use super::*;

/// Every edge, then sweeps that are even in the logarithm and even in the value.
fn arguments() -> Vec<f64> {
    let edges = [
        0.0,
        1.0,
        0.5,
        1.5,
        2.0,
        2.5,
        3.0,
        7.5,
        88.7,
        88.8,
        103.0,
        709.7,
        709.8,
        744.0,
        1e-45,
        5e-324,
        f32::MIN_POSITIVE.into(),
        f64::MIN_POSITIVE,
        f32::MAX.into(),
        f64::MAX,
        f64::INFINITY,
        f64::NAN,
    ];
    let sizes = (edges.into_iter())
        .chain((-2000..2000).map(|k| 1.43f64.powi(k)))
        .chain((-6000..6000).map(|k| 1.005f64.powi(k)))
        .chain((1..20_000).map(|k| f64::from(k) * 0.00153))
        .chain((1..5000).map(|k| f64::from(13 * k) * std::f64::consts::FRAC_PI_2));
    sizes.flat_map(|size| [size, -size]).collect()
}

fn pairs() -> Vec<(f64, f64)> {
    let all = arguments();
    let few: Vec<f64> = all[..44].iter().chain(all.iter().step_by(331)).copied().collect();
    few.iter().flat_map(|&a| few.iter().map(move |&b| (a, b))).collect()
}

/// The distance from `truth` in units of the last place of `T`; infinite for a wrong edge.
fn ulps<T: Real>(value: T, truth: f64) -> f64 {
    let (value, rounded) = (value.to_f64(), T::from_f64(truth).to_f64());
    if value == rounded || (value.is_nan() && truth.is_nan()) {
        return 0.0;
    }
    let epsilon = if T::SINGLE { f32::EPSILON.into() } else { f64::EPSILON };
    let error = (value - truth).abs() / truth.abs().max(T::MIN_POSITIVE.to_f64()) / epsilon;
    if error.is_nan() { f64::INFINITY } else { error }
}

/// Checks a function against its truth at the widest level, and bit for bit at the others.
fn check<T: Real>(
    name: &str,
    tolerance: f64,
    arguments: &[(f64, f64)],
    function: impl Fn(Level, &[(T, T)]) -> Vec<Checked<T>>,
    truth: fn(f64, f64) -> f64,
) {
    let arguments =
        Vec::from_iter(arguments.iter().map(|&(a, b)| (T::from_f64(a), T::from_f64(b))));
    let levels = Vec::from_iter(Level::available().into_iter().map(|at| function(at, &arguments)));
    let sound = Vec::from_iter((0..arguments.len()).filter(|&i| levels[0][i].sound));
    assert!(sound.len() > arguments.len() / 4, "{name} leaves too much to its scalar version");
    for i in sound {
        let (value, at) = (levels[0][i].value, arguments[i]);
        let expected = truth(at.0.to_f64(), at.1.to_f64());
        let error = ulps(value, expected);
        assert!(error <= tolerance, "{name}{at:?} = {value:?}, not {expected:e}: {error} ulp");
        assert!(levels.iter().all(|other| ulps(other[i].value, value.to_f64()) == 0.0), "{name}");
    }
}

macro_rules! accuracy {
    (
        $name:ident, $ulps:expr, $arguments:expr,
        |$a:ident, $b:pat_param| $value:expr, $truth:expr
    ) => {
        #[test]
        fn $name() {
            fn function<T: Real>(level: Level, arguments: &[(T, T)]) -> Vec<Checked<T>> {
                let mut values = vec![Checked::sure(T::ZERO); arguments.len()];
                level.run(
                    #[inline(always)]
                    || {
                        for (value, &($a, $b)) in values.iter_mut().zip(arguments) {
                            *value = $value;
                        }
                    },
                );
                values
            }
            let arguments = $arguments;
            check::<f32>(stringify!($name), $ulps, &arguments, function, $truth);
            check::<f64>(stringify!($name), $ulps, &arguments, function, $truth);
        }
    };
    ($name:ident, $ulps:expr, |$x:ident| $value:expr, $truth:path) => {
        accuracy!($name, $ulps, singles(|_| true), |$x, _| $value, |x, _| $truth(x));
    };
}

fn singles(keep: fn(&f64) -> bool) -> Vec<(f64, f64)> {
    arguments().into_iter().filter(keep).map(|x| (x, 0.0)).collect()
}

fn paired<T: Real>(x: T, pick: fn((T, T)) -> T) -> Checked<T> {
    let Checked { value, sound } = trigonometry::sin_cos(x);
    Checked { value: pick(value), sound }
}

accuracy!(exp, 1.5, |x| Checked::sure(x.exp()), libm::exp);
accuracy!(exp_m1, 2.0, |x| Checked::sure(exponential::exp_m1(x)), libm::expm1);
accuracy!(ln, 1.5, |x| Checked::sure(x.ln()), libm::log);
accuracy!(ln_1p, 2.0, |x| Checked::sure(x.ln_1p()), libm::log1p);
accuracy!(tanh, 3.0, |x| Checked::sure(exponential::tanh(x)), libm::tanh);
accuracy!(sin, 2.0, |x| trigonometry::sin(x), libm::sin);
accuracy!(cos, 2.0, |x| trigonometry::cos(x), libm::cos);
accuracy!(paired_sin, 2.0, |x| paired(x, |both| both.0), libm::sin);
accuracy!(paired_cos, 2.0, |x| paired(x, |both| both.1), libm::cos);
accuracy!(tan, 3.0, |x| trigonometry::tan(x), libm::tan);
accuracy!(arcsin, 2.0, |x| Checked::sure(trigonometry::arcsin(x)), libm::asin);
accuracy!(arccos, 2.0, |x| Checked::sure(trigonometry::arccos(x)), libm::acos);
accuracy!(erf, 2.0, |x| Checked::sure(special::erf(x)), libm::erf);
accuracy!(erfc, 4.0, |x| Checked::sure(special::erfc(x)), libm::erfc);
accuracy!(lgamma, 5.0, |x| special::lgamma(x), libm::lgamma);
accuracy!(hypot, 1.5, pairs(), |a, b| arithmetic::hypot(a, b), libm::hypot);
accuracy!(power, 8.0, pairs(), |a, b| exponential::power(a, b), libm::pow);
accuracy!(arctan2, 2.0, pairs(), |a, b| Checked::sure(trigonometry::arctan2(a, b)), libm::atan2);
accuracy!(remainder, 0.5, pairs(), |a, b| arithmetic::remainder(a, b), |a: f64, b: f64| {
    let rest = a % b;
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest }
});
accuracy!(
    ln_1p_positive,
    4.0,
    singles(|&x| x.is_nan() || (0.0..1e30).contains(&x)),
    |x, _| Checked::sure(exponential::ln_1p_positive(x)),
    |x, _| libm::log1p(x)
);
accuracy!(
    exp_negative,
    4.0,
    singles(|&x| x.is_nan() || (-20.0..=0.0).contains(&x) || x < -750.0),
    |x, _| Checked::sure(exponential::exp_negative(x)),
    |x, _| libm::exp(x)
);

fn draws<T: Real>(mut stream: Stream, blocks: usize, fill: Fill<T>) -> Vec<f64> {
    let mut block = Block::splat(T::ZERO);
    let next = |_| {
        fill(&mut stream, &mut block);
        block.map(T::to_f64)
    };
    (0..blocks).flat_map(next).collect()
}

type Fill<T> = fn(&mut Stream, &mut Block<T>);

fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / std::f64::consts::SQRT_2)
}

/// Pearson's statistic over equally likely cells, in its own standard deviations.
fn unevenness(cells: impl Iterator<Item = usize>, size: usize) -> f64 {
    let mut counts = vec![0.0; size];
    cells.for_each(|cell| counts[cell] += 1.0);
    let expected = counts.iter().sum::<f64>() / size as f64;
    let statistic: f64 = counts.iter().map(|n| (n - expected) * (n - expected) / expected).sum();
    let freedom = (size - 1) as f64;
    (statistic - freedom).abs() / (2.0 * freedom).sqrt()
}

fn assert_independent_uniforms(first: &[f64], second: &[f64]) {
    let cell = |(a, b): (&f64, &f64)| (a * 32.0) as usize * 32 + (b * 32.0) as usize;
    let score = unevenness(first.iter().zip(second).map(cell), 32 * 32);
    assert!(score < 4.5, "{score} standard deviations from even");
}

fn check_distributions<T: Real>() {
    let uniform = draws::<T>(Stream::new(1, 2), 4000, Stream::uniform);
    assert!(uniform.iter().all(|&u| 0.0 < u && u < 1.0));
    let normal = draws::<T>(Stream::new(3, 4), 8000, Stream::normal);
    for threshold in [2.0, 3.0, 4.0] {
        let expected = 2.0 * normal_cdf(-threshold) * normal.len() as f64;
        let beyond = normal.iter().filter(|x| x.abs() > threshold).count() as f64;
        assert!((beyond - expected).abs() < 4.5 * expected.sqrt(), "{beyond} beyond {threshold}");
    }
    for values in [uniform, normal.into_iter().map(normal_cdf).collect()] {
        assert!(unevenness(values.iter().map(|u| (u * 1000.0) as usize), 1000) < 4.5);
        // A neighbouring generator, the next step, the other half of a pair and the next block.
        for lag in [1, LANES, BLOCK / 2, BLOCK] {
            let halves = |skip| values.chunks_exact(lag).skip(skip).step_by(2).flatten().copied();
            assert_independent_uniforms(&Vec::from_iter(halves(0)), &Vec::from_iter(halves(1)));
        }
    }
}

#[test]
fn draws_follow_their_distributions() {
    check_distributions::<f32>();
    check_distributions::<f64>();
}

#[test]
fn streams_with_neighbouring_names_are_independent() {
    let starts = |name: fn(u64) -> (u64, u64)| -> Vec<f64> {
        let start = |(key, index)| draws::<f32>(Stream::new(key, index), 1, Stream::uniform);
        (1..1000).map(name).flat_map(start).collect()
    };
    assert_independent_uniforms(&starts(|n| (2 * n, 0)), &starts(|n| (2 * n + 1, 0)));
    assert_independent_uniforms(&starts(|n| (7, 2 * n)), &starts(|n| (7, 2 * n + 1)));
    assert_independent_uniforms(&starts(|n| (n, 0)), &starts(|n| (0, n)));
    assert_eq!(starts(|n| (n, n)), starts(|n| (n, n)));
}

#[test]
fn a_negative_exponential_is_never_subnormal() {
    for step in 0..40_000 {
        let x = -0.02 * f64::from(step);
        assert!(!exponential::exp_negative(x).is_subnormal(), "{x}");
        assert!(!exponential::exp_negative(x as f32).is_subnormal(), "{x}");
    }
}
