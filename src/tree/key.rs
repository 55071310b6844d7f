//! The name of a cluster.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use std::cmp::Ordering;

/// The cells that touch a cluster's rows. Keys sort by their number of cells: interiors, faces, edges, corners.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key {
    /// Ascending. Empty stands for all cells: a dense row, which is never compressed.
    cells: SmallVec<[u32; 8]>,
    /// The periodic seams that the rows lie on, since two cells can meet twice.
    seams: u8,
}

impl Key {
    pub fn new(cells: impl IntoIterator<Item = u32>, seams: u8) -> Self {
        let mut cells: SmallVec<[u32; 8]> = cells.into_iter().collect();
        cells.sort_unstable();
        cells.dedup();
        Self { seams: if cells.len() > 1 { seams } else { 0 }, cells }
    }

    pub fn cells(&self) -> &[u32] {
        &self.cells
    }

    pub fn is_on_seam(&self) -> bool {
        self.seams != 0
    }

    /// How many cells touch the rows, at a level that has `all`.
    pub fn count(&self, all: usize) -> usize {
        if self.cells.is_empty() { all } else { self.cells.len() }
    }

    /// The key that the same rows have one level up, where only the seams in `open` still part cells.
    pub fn parent(&self, open: u8) -> Self {
        Self::new(self.cells.iter().map(|cell| cell / 2), self.seams & open)
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        let order = |key: &Self| key.cells.len().wrapping_sub(1);
        (order(self), self.cells(), self.seams).cmp(&(order(other), other.cells(), other.seams))
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
