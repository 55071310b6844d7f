//! The SIMD layer, the kernels on it that need no matrix type, and raw storage.

pub mod arena;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
pub mod buffer;
pub mod column;
pub mod flush;
pub mod low_rank;
pub mod moves;
pub mod number;
pub mod product;
pub mod registers;
pub mod simd;
