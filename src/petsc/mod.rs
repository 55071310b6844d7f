//! Just enough of PETSc, safely, to assemble a problem on a grid and solve it. A program that needs more takes a full
//! binding, and gives its PC to [`Preconditioner::attach`](crate::Preconditioner::attach).

mod block_krylov;
mod complex;
mod exact;
mod exports;
mod factor;
mod geometry;
mod handles;
mod layer;
mod loading;
mod mumps;
mod options;
mod pc;
pub(crate) mod preconditioner;
mod python;
mod reader;
mod report_file;
mod scalars;
mod slips;
mod state;
mod view;

pub use layer::{Grid, Krylov, Matrix, Petsc};

/// The generated bindings.
#[allow(warnings, clippy::all)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/petsc.rs"));
}
