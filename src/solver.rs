//! The factorization as its callers see it: set up, then apply.

use crate::matrix::Problem;
use crate::{Options, Report, Result};

/// A part of the setup, for a profiler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Inspect,
    Partition,
    Factor,
    Check,
}

/// Hears when each phase begins and ends, on the calling thread.
pub trait Observer {
    fn begin(&self, phase: Phase);
    fn end(&self, phase: Phase, flops: f64);
}

/// What an apply computes, where F = R Rᵀ with Cholesky.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// F⁻¹
    Inverse,
    /// F⁻ᵀ
    InverseTranspose,
    /// R⁻¹
    RootInverse,
    /// R⁻ᵀ
    RootInverseTranspose,
}

/// Columns of a rank's rows, `stride` apart.
pub struct Columns<T> {
    pub values: T,
    pub count: usize,
    pub stride: usize,
}

/// A factorization on one communicator. Every method is collective, except `report`.
pub struct Solver {}

impl Solver {
    /// A solver on a duplicate of the communicator with this Fortran handle (`MPI_Comm_c2f`).
    pub fn new(_communicator: i32) -> Self {
        Self {}
    }

    /// Returns, on every rank, the error of the first rank that has one.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        result
    }

    /// Factors the matrix, in place of any earlier one. After an error no factorization is left.
    pub fn setup(&mut self, _: &Problem, _: &Options, _: &dyn Observer) -> Result<()> {
        todo!()
    }

    /// y = op(x), column by column.
    pub fn apply(&mut self, _: Operation, _x: Columns<&[f64]>, _y: Columns<&mut [f64]>) -> Result<()> {
        todo!()
    }

    /// log |det F| and the determinant's sign.
    pub fn log_determinant(&self) -> Result<(f64, f64)> {
        todo!()
    }

    /// This rank's part of diag(F⁻¹). The problem is the one of the last setup.
    pub fn inverse_diagonal(&mut self, _: &Problem, _diagonal: &mut [f64]) -> Result<()> {
        todo!()
    }

    /// The account of the last setup, if it succeeded. It is the same on every rank.
    pub fn report(&self) -> Option<&Report> {
        todo!()
    }
}
