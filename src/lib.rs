//! A PETSc preconditioner: the distributed-memory hierarchical interpolative factorization.

mod comm;
mod crew;
mod dense;
mod error;
mod factor;
mod limits;
mod matrix;
mod options;
mod random;
mod report;
mod solve;
mod solver;
mod tmp;
mod tree;

pub use error::{Error, ErrorKind, Result};
pub use options::{Compression, Factor, Options, Precision};
pub use report::{LevelReport, RankReport, Report};
