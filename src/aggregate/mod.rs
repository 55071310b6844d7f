//! Aggregation, the first compression: neighbouring nodes are paired, the pairs are paired, and so on. Each *aggregate*
//! keeps only the smooth vectors, which are the columns of P, and the *coarse* matrix is PᵀA P.

mod galerkin;
mod links;
mod nodes;
mod pairing;
mod prolongation;
mod quality;
#[cfg(test)]
mod tests;

pub use galerkin::Coarse;
pub use links::Links;
pub use nodes::Nodes;
pub use pairing::{Aggregates, Goal};
pub use prolongation::{Prolongation, smooth_vectors};

use crate::matrix::{Distributed, Facts, Mirror};

/// The aggregate of a node that has none, and the coarse row of a row that has none.
const NONE: u32 = u32::MAX;

/// The matrix that is aggregated.
#[derive(Clone, Copy)]
pub struct Fine<'a> {
    pub matrix: &'a Distributed<'a>,
    pub facts: &'a Facts,
    pub nodes: Nodes,
    /// Present if the pattern is symmetric, and the matrix is not.
    pub mirror: Option<&'a Mirror<'a>>,
    /// Extended factors for the rows, if some make a nonsymmetric matrix nearly symmetric.
    pub symmetrizer: Option<&'a [f64]>,
}

impl Fine<'_> {
    /// Whether the coarse matrix is symmetric.
    pub fn is_symmetric(&self) -> bool {
        self.facts.symmetric || self.symmetrizer.is_some()
    }

    #[inline(always)]
    pub fn factor(&self, column: usize) -> f64 {
        self.symmetrizer.map_or(1.0, |factors| factors[column])
    }

    /// Visits a row of the symmetric part as (column, value), with the rows' factors; or without a `mirror`, the matrix's.
    #[inline(always)]
    fn symmetric_entries(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        let Some(mirror) = self.mirror else { return self.matrix.entries(row, visit) };
        let own = self.factor(row);
        mirror.entries(row, |column, value, image| visit(column, 0.5 * (own * value + self.factor(column) * image)));
    }
}
