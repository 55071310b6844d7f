//! A PETSc preconditioner: the distributed-memory hierarchical interpolative factorization.

mod comm;
mod error;
mod limits;
mod matrix;
mod options;
mod random;
mod report;
mod solver;
mod tree;

pub use error::{Error, ErrorKind, Result};
pub use options::{Compression, Factor, Options, Precision};
pub use report::{LevelReport, RankReport, Report};
