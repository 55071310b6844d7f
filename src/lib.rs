//! A PETSc preconditioner: the distributed-memory hierarchical interpolative factorization of Li and Ying.
//!
//! Programs in C, Fortran and Python load `libdhif.so`, and choose it with `-pc_type dhif`. A Rust program with a binding
//! of its own calls [`register`] for the same options, or gives its PC to [`Preconditioner::attach`]. One without a
//! binding uses the small safe layer in [`petsc`]:
//!
//! ```
//! use dhif::petsc::{Grid, Krylov, Petsc};
//!
//! let petsc = Petsc::initialize()?;
//! let grid = Grid::new(&petsc, [10, 10, 10])?;
//! let matrix = grid.assemble(|_| (6.0, [[-1.0; 2]; 3]))?;
//!
//! let mut options = dhif::Options::default();
//! options.tol = Some(0.0);
//! let gmres = Krylov::new(&matrix, 1e-10, &options)?;
//! gmres.solve(&vec![1.0; grid.points()?.count()])?;
//!
//! assert_eq!(gmres.iterations()?, 1);
//! assert_eq!(gmres.preconditioner().report()?.factor, "cholesky");
//! # Ok::<(), dhif::Error>(())
//! ```

#![warn(missing_docs)]

mod aggregate;
mod apply;
mod comm;
mod crew;
mod dense;
mod direct;
mod error;
mod hif;
mod hooks;
mod kernels;
mod limits;
mod lists;
mod matrix;
mod options;
mod ordering;
mod permutation;
pub mod petsc;
mod random;
mod record;
mod report;
mod solver;
mod tree;

pub use error::{Error, ErrorKind, Result};
pub use options::{Compression, Factor, Options, Precision, Smoother};
pub use petsc::preconditioner::{Preconditioner, register};
pub use report::{AggregationReport, LevelReport, RankReport, Report, RungReport};
