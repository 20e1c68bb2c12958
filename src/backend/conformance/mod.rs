//! The one suite of kernel tests, run over the CPU in f32, the CPU in f64 and the GPU.

/// Makes each function of a [`Variant`] into three tests. An attribute before it goes on the GPU's.
macro_rules! on_every_backend {
    ($($(#[$on_gpu:meta])? $test:ident),+ $(,)?) => {$(
        mod $test {
            #[test]
            fn cpu_f32() {
                super::$test(super::Variant::CpuSingle);
            }

            #[test]
            fn cpu_f64() {
                super::$test(super::Variant::CpuDouble);
            }

            #[cfg(feature = "gpu")]
            #[test]
            $(#[$on_gpu])?
            fn gpu() {
                super::$test(super::Variant::Gpu);
            }
        }
    )+};
}

mod ascent;
pub mod builder;
mod denoise;
mod draw;
mod evaluate;
pub mod fit;
pub mod guides;
pub mod island;
mod operations;
pub mod oracle;
mod statements;
pub mod variant;
mod walk;
pub mod waves;
