//! Timing on a machine that may be doing other things.

use std::sync::LazyLock;
use std::time::Instant;

use anyhow::Result;

pub fn wall_seconds() -> f64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs_f64()
}

/// Of the whole process: it leaves out the time when other programs have the core.
#[cfg(unix)]
pub fn cpu_seconds() -> f64 {
    // SAFETY: this is C's `clock`, which takes nothing and reads only the process's timer.
    unsafe extern "C" {
        safe fn clock() -> std::ffi::c_long;
    }
    clock() as f64 * 1e-6
}

#[cfg(not(unix))]
pub use wall_seconds as cpu_seconds;

/// The lower quartile of each job's times: the least can be a fault of a virtual machine's clock.
/// They take turns, so that they meet the same conditions.
pub fn time_each<const N: usize>(
    clock: fn() -> f64,
    seconds: f64,
    mut jobs: [&mut dyn FnMut() -> Result<Vec<f64>>; N],
) -> Result<[f64; N]> {
    const FEWEST_TURNS: usize = 4;
    let (mut times, began, mut turns) = ([const { Vec::new() }; N], clock(), 0);
    while turns < FEWEST_TURNS || clock() - began < seconds {
        for (job, times) in jobs.iter_mut().zip(&mut times) {
            let start = clock();
            std::hint::black_box(job()?);
            times.push(clock() - start);
        }
        turns += 1;
    }
    Ok(times.map(|mut times| *times.select_nth_unstable_by(turns / 4, f64::total_cmp).1))
}
