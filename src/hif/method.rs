//! What a factorization is to do, with nothing left to choose.

use crate::hif::tuning::LEAST_LEAF_TOL;
use crate::tree::Tree;

/// A compression.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    Energy,
    Scaled,
    /// The paper's step leaves the skeleton's coupling as it was, which a loose tolerance can make indefinite.
    /// If `congruent`, the coupling follows the change of basis, as in the other two schemes.
    Id {
        congruent: bool,
    },
}

impl Scheme {
    /// Whether a level compresses its clusters at a tolerance. Cells do when they have doubled along every axis since the last time,
    /// counted from the top, where they are most like cubes.
    pub fn compresses(self, tol: f64, tree: &Tree, level: usize) -> bool {
        let (above, period) = (tree.depth - level, tree.dimension);
        if tol == 0.0 || tree.cells(level) < 8 {
            return false;
        }
        match (self, period) {
            (Self::Id { .. }, _) => above.is_multiple_of(period),
            // Small clusters have nothing to lose at a tight tolerance.
            (Self::Scaled, _) if level < 2 && tol < LEAST_LEAF_TOL => false,
            // Shorter steps at the bottom make up the remainder.
            (_, 3) if level <= 2 => level == 0 || level == 2 && !tree.depth.is_multiple_of(3),
            (_, 3) => above.is_multiple_of(3),
            _ => level.is_multiple_of(period),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Energy => "energy",
            Self::Scaled => "scaled",
            Self::Id { .. } => "id",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Method {
    /// Whether fronts are lower triangles, and a cluster has one basis for its rows and its columns.
    pub symmetric: bool,
    /// Whether every elimination is Cholesky's. If a symmetric matrix is not definite, L D Lᵀ takes those that fail.
    pub definite: bool,
    pub scheme: Scheme,
    /// The leaves' tolerance, and that of the levels above.
    pub tol: f64,
    pub upper_tol: f64,
    /// Whether the compression keeps the near-null vectors exactly.
    pub keeps_near_null: bool,
    /// The size from which fronts are spread; `None` without ScaLAPACK.
    pub group_rows: Option<usize>,
}

impl Method {
    /// The method with one level's tolerance.
    pub fn at(&self, level: usize) -> Self {
        Self { tol: if level > 0 { self.upper_tol } else { self.tol }, ..*self }
    }

    /// How often a cell contributes to its clusters and hears their verdicts, in one compression.
    pub fn rounds(&self) -> usize {
        if self.scheme == Scheme::Scaled { 2 } else { 1 }
    }

    /// Whether couplings are summed as Gram matrices, which is cheap, but squares the tolerance.
    pub fn uses_gram(&self) -> bool {
        self.tol >= 1e-6
    }

    pub fn halves(&self) -> usize {
        if self.symmetric { 1 } else { 2 }
    }
}
