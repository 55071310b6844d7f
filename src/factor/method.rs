//! What a factorization is to do, with nothing left to choose.

use crate::tree::{Key, Tree};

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
    /// Cholesky, or LU.
    pub symmetric: bool,
    pub scheme: Scheme,
    pub tol: f64,
    /// Whether the compression keeps the near-null vectors exactly.
    pub keeps_near_null: bool,
    /// The size from which fronts are spread; `None` without ScaLAPACK.
    pub group_rows: Option<usize>,
}

impl Method {
    /// Whether a level compresses its clusters.
    pub fn compresses(&self, tree: &Tree, level: usize) -> bool {
        let (above, octave) = (tree.depth - level, tree.dimension);
        if let Ok(v) = std::env::var("X_LEVELS") {
            return self.tol > 0.0 && above >= 2 && v.split(',').any(|l| l.parse() == Ok(level));
        }
        self.tol > 0.0
            && tree.cells(level) >= 8
            && match self.scheme {
                Scheme::Energy => level.is_multiple_of(octave),
                Scheme::Scaled => true,
                Scheme::Id { .. } => above.is_multiple_of(octave),
            }
    }

    /// The method with one level's tolerance.
    pub fn at(&self, tree: &Tree, level: usize) -> Self {
        let name = ["X_T0", "X_T1", "X_T2", "X_T3"][(level / tree.dimension).min(3)];
        Self { tol: self.tol * super::tune(name, 1.0), ..*self }
    }

    /// How often a cell reports to its clusters and hears their verdicts, in one compression.
    pub fn rounds(&self) -> usize {
        if self.scheme == Scheme::Scaled { 2 } else { 1 }
    }

    /// Whether a cluster with this key and size is compressed.
    pub fn involves(&self, key: &Key, rows: usize) -> bool {
        match self.scheme {
            Scheme::Energy => key.cells().len() > 1 && rows > 1,
            Scheme::Scaled => key.cells().len() > 1,
            Scheme::Id { .. } => key.cells().len() == 2,
        }
    }

    /// Whether couplings are summed as Gram matrices, which is cheap, but squares the tolerance.
    pub fn uses_gram(&self) -> bool {
        self.tol >= 1e-6
    }

    pub fn halves(&self) -> usize {
        if self.symmetric { 1 } else { 2 }
    }
}
