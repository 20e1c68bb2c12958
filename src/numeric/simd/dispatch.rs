//! Picks the widest instruction set that this processor has.

use std::sync::LazyLock;

#[derive(Clone, Copy, Debug)]
pub(super) enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    Baseline,
}

/// `ZODMC_SIMD` may name a lower level; a name that this processor lacks is ignored.
static CHOSEN: LazyLock<Level> = LazyLock::new(|| {
    let available = Level::available();
    let wanted = std::env::var("ZODMC_SIMD").unwrap_or_default();
    let is_wanted = |level: &&Level| match level {
        Level::Baseline if wanted.eq_ignore_ascii_case("baseline") => true,
        _ => level.name().replace('-', "").eq_ignore_ascii_case(&wanted.replace('-', "")),
    };
    *available.iter().find(is_wanted).unwrap_or(&available[0])
});

impl Level {
    /// Widest first.
    pub(super) fn available() -> Vec<Self> {
        let levels = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            Some(Self::Baseline),
        ];
        levels.into_iter().flatten().collect()
    }

    fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "AVX-512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "AVX2",
            Self::Baseline if cfg!(target_arch = "aarch64") => "NEON",
            Self::Baseline => "baseline",
        }
    }

    #[inline(always)]
    pub(super) fn run<R>(self, work: impl FnOnce() -> R) -> R {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => simd.vectorize(work),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => simd.vectorize(work),
            Self::Baseline => out_of_line(work),
        }
    }
}

#[inline(never)]
fn out_of_line<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Runs `work` compiled for the chosen instruction set.
///
/// Only inlined code gets that set: mark the closure, and all that it calls, `#[inline(always)]`.
#[inline(always)]
pub fn vectorize<R>(work: impl FnOnce() -> R) -> R {
    // `pulp` hands a small closure over in whole words. Loading one that was stored in halves stalls the
    // processor for as long as a short loop takes, so it is given a single pointer.
    let mut work = Some(work);
    let work = &mut work;
    CHOSEN.run(
        #[inline(always)]
        move || work.take().expect("it is run once")(),
    )
}

/// For the body of a loop whose own inner loops are the ones to vectorise. Under AVX-512 the optimiser would
/// unroll those, and vectorise across the passes by gathers and shuffles.
#[inline(always)]
pub fn keep_passes_apart() {
    std::hint::black_box(());
}

/// The name of the chosen instruction set.
pub fn level() -> &'static str {
    CHOSEN.name()
}
