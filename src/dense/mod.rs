//! The dense operations: on one rank, or spread over a group of ranks. A [`Site`] hides which.

pub mod assemble;
mod group;
mod kernels;
pub mod local;
mod matrix;
mod meter;
mod pool;
pub mod simd;
mod site;
pub mod truncate;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use group::{Group, Mesh, Piece, SCALAPACK, Source};
pub use local::Fill;
pub use matrix::{Edit, Matrix, Start, View};
pub use meter::{Lease, Ledger, count_flops, take_flops};
pub use pool::free_spare_buffers;
pub use site::Site;
