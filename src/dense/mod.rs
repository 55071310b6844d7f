//! The dense operations: on one rank, or spread over a group of ranks. A [`Site`] hides which.

pub mod assemble;
mod determinant;
mod group;
pub mod images;
pub mod local;
pub mod mapped;
mod matrix;
mod meter;
pub mod panel;
mod site;
pub mod truncate;
mod tuned;

pub use determinant::Determinant;
pub use group::{Group, Mesh, SCALAPACK, Servers, Source};
pub use local::Fill;
pub use matrix::{Edit, Matrix, Start, View};
pub use meter::{Budget, Lease, Ledger, count_flops, take_flops};
pub use site::Site;
