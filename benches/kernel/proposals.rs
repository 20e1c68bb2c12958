//! Proposals a second in the paper's kernel, on `mixture` in f32.

use anyhow::{Result, ensure};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use zodmc::diffusion::ScoreOracle;
use zodmc::{Model, Precision, RejectionOracle};

use crate::mixture::{Batch, Denoised, Mixture};
use crate::sampler;
use crate::timing::{cpu_seconds, time_each, wall_seconds};

const TRAJECTORIES: usize = 1000;
/// The paper's 2,200, rounded up to whole vectors for the kernel by hand.
const PROPOSALS: usize = 2208;
const TIME: f64 = 1.0;

pub fn report() -> Result<()> {
    let model = Model::builtin("mixture")?;
    let samplers = [sampler(&model, Precision::F32, 1)?, sampler(&model, Precision::F32, 2)?];
    let mut one = RejectionOracle::new(&samplers[0], PROPOSALS as u32, 1)?;
    let mut two = RejectionOracle::new(&samplers[1], PROPOSALS as u32, 1)?;
    let mixture = Mixture::new(-one.least_potential() as f32);

    let mut generator = Pcg64::seed_from_u64(1);
    let points = Vec::from_iter((0..2 * TRAJECTORIES).map(|_| generator.random_range(-1.0..5.0)));
    let batch = |(key, point): (u64, &[f64])| Batch {
        centre: [0, 1].map(|j| (TIME.exp() * point[j]) as f32),
        spread: (2.0 * TIME).exp_m1().sqrt() as f32,
        key,
        proposals: PROPOSALS,
    };
    let batches = Vec::from_iter((0..).zip(points.chunks(2)).map(batch));
    let by_hand = |kernel: fn(&Mixture, Batch) -> Denoised, batches: &[Batch]| {
        let accepted = |&batch: &Batch| {
            let Denoised { accepted, mean } = kernel(&mixture, batch);
            std::hint::black_box(mean);
            f64::from(accepted)
        };
        Vec::from_iter(batches.iter().map(accepted))
    };

    one.score(TIME, &points)?;
    let expected = one.last().accepted as f64;
    for kernel in [Mixture::scalar, Mixture::vectorised] {
        let accepted: f64 = by_hand(kernel, &batches).iter().sum();
        let agrees = (accepted - expected).abs() < 5.0 * (accepted + expected).sqrt();
        ensure!(agrees, "a kernel by hand accepted {accepted}, and the tape {expected}");
    }

    let seconds = time_each(
        cpu_seconds,
        4.0,
        [
            &mut || Ok(by_hand(Mixture::scalar, &batches)),
            &mut || Ok(by_hand(Mixture::vectorised, &batches)),
            &mut || Ok(one.score(TIME, &points)?),
        ],
    )?;
    let [alone, paired] = time_each(
        wall_seconds,
        3.0,
        [&mut || Ok(one.score(TIME, &points)?), &mut || Ok(two.score(TIME, &points)?)],
    )?;
    let rate = |seconds: f64| (TRAJECTORIES * PROPOSALS) as f64 / seconds / 1e6;
    let ([scalar, hand, one], two) = (seconds.map(rate), rate(paired));
    println!("\nMillions of proposals a second on `mixture`");
    println!("  scalar loop      {scalar:6.1}");
    println!("  kernel by hand   {hand:6.1}");
    let (over_scalar, over_hand) = (one / scalar, one / hand);
    println!("  zodmc, 1 thread  {one:6.1}   {over_scalar:.1}x scalar, {over_hand:.2}x by hand");
    println!("  zodmc, 2 threads {two:6.1}   {:.2}x one thread", alone / paired);
    Ok(())
}
