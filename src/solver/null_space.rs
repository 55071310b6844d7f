//! Direct solves with a matrix that may be singular, and its null vectors.

use super::{Columns, Factored, Operation, Solver, no_setup};
use crate::apply::Team;
use crate::{Error, Result};

/// A right-hand side is outside a singular matrix's range if this share of it lies along the null space.
const INCONSISTENT: f64 = 1e-8;

/// Unless that part is under this share of the largest right-hand side so far, as in a residual that is only rounding.
const ROUNDING_OF_LARGEST: f64 = 1e-13;

/// A null pivot that is used as it is blows such a solution up instead. This share of its length counts as outside.
const SOLUTION_NOISE: f64 = 1e-3 * f64::EPSILON;

impl Solver {
    /// `apply` of the inverse or its transpose, as a direct solver: it fails if the factorization is exact and singular, and
    /// some column of b is outside the range.
    pub fn solve(&mut self, operation: Operation, b: Columns<&[f64]>, x: Columns<&mut [f64]>) -> Result<()> {
        self.apply(operation, b, Columns { values: &mut *x.values, count: x.count, stride: x.stride })?;
        let Factored { inverse, report, .. } = self.factored.as_ref().ok_or_else(no_setup)?;
        if report.null_pivots == 0 || !report.nullity_known || report.is_compressed || inverse.is_smoothed() {
            return Ok(());
        }
        let team = Team { comm: &self.comm, crew: &self.crew };
        self.comm.guard(|| {
            for column in 0..b.count {
                let [b, x] = [&b.values[column * b.stride..], &x.values[column * x.stride..]];
                let transposed = operation == Operation::InverseTranspose;
                let squares = inverse.null_part(team, transposed, [b, x], &mut self.workspaces);
                let [along_null_space, length, solution] = self.comm.sum(squares)?.map(f64::sqrt);
                let outside = along_null_space.max(SOLUTION_NOISE * solution);
                self.longest = self.longest.max(length);
                if outside > INCONSISTENT * length && outside > ROUNDING_OF_LARGEST * self.longest {
                    return Err(Error::undefined(format!(
                        "the matrix is singular (its null space has dimension {}), and the right-hand side is outside its \
                         range, so the system has no solution; project it, or use -pc_dhif_accept_inconsistent",
                        report.null_pivots
                    )));
                }
            }
            Ok(())
        })
    }

    /// `solve` for a step of Newton's method, whose residual falls from setup to setup while its rounding errors do not.
    pub fn solve_for_newton(&mut self, operation: Operation, b: Columns<&[f64]>, x: Columns<&mut [f64]>) -> Result<()> {
        self.longest = self.longest.max(self.longest_of_newton);
        self.solve(operation, b, x)?;
        self.longest_of_newton = self.longest;
        Ok(())
    }

    /// `solve` that drops the part of b outside the range, and does not fail.
    pub fn solve_in_range(&mut self, operation: Operation, b: Columns<&[f64]>, x: Columns<&mut [f64]>) -> Result<()> {
        self.factored.as_mut().ok_or_else(no_setup)?.inverse.skip_null_pivots(true);
        let result = self.apply(operation, b, x);
        self.factored.as_mut().ok_or_else(no_setup)?.inverse.skip_null_pivots(false);
        result
    }

    /// This rank's rows of some of the vectors that span the null space of factors that `is_exact`. Of complex factors
    /// they count complex vectors.
    pub fn null_vectors(&mut self, wanted: std::ops::Range<u64>) -> Result<Vec<Vec<f64>>> {
        let inverse = &self.factored.as_ref().ok_or_else(no_setup)?.inverse;
        self.crew.revive()?;
        let team = Team { comm: &self.comm, crew: &self.crew };
        self.comm.guard(|| inverse.null_vectors(team, wanted, &mut self.workspaces))
    }
}
