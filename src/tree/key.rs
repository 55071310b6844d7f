//! The name of a cluster.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use std::cmp::Ordering;

/// The cells that touch a cluster's rows. Keys sort by their number of cells: interiors, faces, edges, corners.
#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key {
    /// Ascending. Empty stands for all cells: a dense row, which is never compressed.
    cells: SmallVec<[u32; 8]>,
    /// The periodic seams that the rows lie on, since two cells can meet twice.
    seams: u8,
}

impl Key {
    /// The cells are distinct.
    #[inline]
    pub fn new(cells: &[u32], seams: u8) -> Self {
        let mut cells = SmallVec::<[u32; 8]>::from_slice(cells);
        cells.sort_unstable();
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

    /// The key that the same rows have some levels up, where only the seams in `open` still part cells.
    #[inline]
    pub fn ancestor(&self, levels: usize, open: u8) -> Self {
        let mut cells = SmallVec::<[u32; 8]>::from_slice(&self.cells);
        let (list, mut count) = (&mut cells[..], 0usize);
        for at in 0..list.len() {
            list[count] = list[at] >> levels;
            count += usize::from(count == 0 || list[count] != list[count - 1]);
        }
        cells.truncate(count);
        Self { seams: if count > 1 { self.seams & open } else { 0 }, cells }
    }

    /// The lowest cell over all of these, as the levels up to it and its number there.
    pub fn separator(&self) -> (u32, u32) {
        let (first, last) = (self.cells[0], self.cells[self.cells.len() - 1]);
        let levels = u32::BITS - (first ^ last).leading_zeros();
        (levels, first >> levels)
    }

    /// Two bits for each level above: whether its bisection parts the cells, and whether they meet at its seam.
    /// `seams` has each axis's bit. One level up the number has lost its last two bits, so that rows in its order stay in
    /// order when cells merge. It is zero for an interior.
    #[inline]
    pub fn ancestry(&self, seams: &[u64; 3]) -> u64 {
        let parted = self.cells.windows(2).fold(0, |bits, pair| bits | 2 << (2 * (pair[0] ^ pair[1]).ilog2()));
        let bits = (0..3).fold(parted, |bits, d| bits | (seams[d] * u64::from(self.seams >> d & 1)));
        if self.cells.is_empty() { u64::MAX } else { bits }
    }
}

impl Clone for Key {
    #[inline]
    fn clone(&self) -> Self {
        Self { cells: SmallVec::from_slice(&self.cells), seams: self.seams }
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
