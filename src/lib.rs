//! A PETSc preconditioner: the distributed-memory hierarchical interpolative factorization.

mod error;
mod matrix;
mod options;
mod report;
mod solver;

pub use error::{Error, ErrorKind, Result};
pub use options::{Compression, Factor, Options, Precision};
pub use report::{LevelReport, RankReport, Report};
