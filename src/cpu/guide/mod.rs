//! The guided kernels. Each is staged as propose, evaluate, accept, so that a density on the host
//! sees whole batches.

mod draw;
pub mod layout;
pub mod mixture;
mod proposal;
mod sweep;
mod warp;

pub use draw::draw;
pub use sweep::sweep;
pub use warp::BlockWarp;
