//! A rank's rows of the matrix, and what can be learned from them before factoring.

mod rows;

pub use rows::{Csr, Grid, Index, Points, Problem, Rows};
