//! Timing on a machine that may be doing other things.

use std::time::Instant;

use anyhow::Result;

/// The least seconds that each job took. They take turns, so that they meet the same conditions.
pub fn best_of_each<const N: usize>(
    seconds: f64,
    mut jobs: [&mut dyn FnMut() -> Result<Vec<f64>>; N],
) -> Result<[f64; N]> {
    const FEWEST_TURNS: usize = 3;
    let (mut best, began, mut turns) = ([f64::INFINITY; N], Instant::now(), 0);
    while turns < FEWEST_TURNS || began.elapsed().as_secs_f64() < seconds {
        for (job, best) in jobs.iter_mut().zip(&mut best) {
            let start = Instant::now();
            std::hint::black_box(job()?);
            *best = best.min(start.elapsed().as_secs_f64());
        }
        turns += 1;
    }
    Ok(best)
}
