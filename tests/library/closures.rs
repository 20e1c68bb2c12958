//! Each kind of closure.

use zodmc::glam::{DVec2, DVec3};
use zodmc::{Error, Kind, Parameter, Parameters, Target};

use crate::{assert_same, codes, run, seeded, square, two_bumps};

const KIND: Kind = Kind::LogLikelihood;

#[test]
fn every_kind_of_closure_gives_the_same_right_answer() {
    let samples = run(Target::pointwise(square(), KIND, two_bumps).unwrap(), &seeded(1)).unwrap();
    let (report, n) = (&samples.report, samples.report.n as f64);
    let left = samples.rows().filter(|point| point[0] < 0.0).count() as f64 / n;
    assert!((left - 0.25).abs() < 4.0 * (0.25 * 0.75 / (n / 2.0)).sqrt(), "{left}");
    assert!((report.log_z.unwrap() + 400f64.ln()).abs() < 4.0 * report.log_z_error.unwrap());
    assert_eq!(codes(&samples), [""; 0]);
    for (point, log_density) in samples.rows().zip(&samples.log_density) {
        assert!((log_density - (two_bumps(point) - 400f64.ln())).abs() < 1e-9);
    }

    let others = [
        Target::vector(square(), KIND, |point: DVec2| two_bumps(&point.to_array())),
        Target::batched(square(), KIND, |points, values| {
            points.chunks(2).zip(values).for_each(|(point, value)| *value = two_bumps(point));
            Ok(())
        }),
        Target::streamed(square(), KIND, |batch| {
            for (row, point) in batch.points().chunks(2).enumerate().rev() {
                batch.finish(row, &[two_bumps(point)]);
            }
            Ok(())
        }),
    ];
    for target in others {
        assert_same(&run(target.unwrap(), &seeded(1)).unwrap(), &samples);
    }
}

#[test]
fn a_closure_sees_only_points_within_the_support() {
    let parameters = (Parameters::new().with("share", Parameter::prior("beta(0.2, 0.2)")))
        .and_then(|all| all.with("scale", Parameter::real().min(0.0)))
        .unwrap();
    let target = Target::batched(parameters, Kind::Potential, |points, values| {
        for (point, value) in points.chunks(2).zip(values) {
            assert!(point[0] > 0.0 && point[0] < 1.0 && point[1] > 0.0, "{point:?}");
            *value = point[1];
        }
        Ok(())
    });
    let report = run(target.unwrap(), &seeded(1)).unwrap().report;
    assert!(report.log_z.unwrap().abs() < 4.0 * report.log_z_error.unwrap());
}

#[test]
fn the_error_of_a_closure_comes_back_as_it_was() {
    let target = Target::batched(square(), KIND, |_, _| Err(std::fmt::Error.into())).unwrap();
    let Err(Error::Callback(error)) = run(target, &seeded(1)) else { panic!("no such error") };
    assert!(error.is::<std::fmt::Error>());
}

#[test]
fn a_batch_left_unfinished_is_an_error() {
    let target = Target::streamed(square(), KIND, |batch| {
        // The same row over and over must not pass for the whole batch.
        (0..batch.remaining()).for_each(|_| batch.finish(0, &[0.0]));
        Ok(())
    });
    let error = run(target.unwrap(), &seeded(1)).unwrap_err().to_string();
    assert!(error.contains("without a value"), "{error}");
}

#[test]
fn a_vector_of_the_wrong_length_is_refused() {
    let refusal = Target::vector(square(), KIND, |point: DVec3| point.x).err().unwrap();
    assert!(refusal.to_string().contains("3 numbers, but there are 2"), "{refusal}");
}
