//! The mathematics of the exact factorization: a front is summed from its children's updates, and its fully summed
//! rows are eliminated. The same code serves one rank and a group, over which the strips are dealt in turn.

mod assemble;
mod eliminate;
mod low_rank;
mod strip;
#[cfg(test)]
mod tests;
mod tiles;

pub use assemble::{Map, add_children};
pub use eliminate::{FactoredPanel, FrontSpace, Helpers};
pub use strip::{Numbers, Strip, stride_for};

use crate::dense::panel::SKETCH;
use crate::kernels::number::Number;
use std::collections::VecDeque;

/// The most columns in a strip: whole tiles of every kernel.
const STRIP: usize = 96;

/// A dense matrix whose first rows are fully summed: those that the children have delayed, and then its own. Once they
/// are eliminated or delayed again, what is left is its *update*.
pub struct FrontalMatrix<T> {
    /// A name for each row, which follows it through the interchanges.
    pub labels: Vec<u32>,
    /// The fully summed rows.
    pub candidates: usize,
    pub eliminated: usize,
    /// 1 for a symmetric matrix, else 2.
    pub halves: usize,
    /// The columns that are not eliminated.
    pub strips: VecDeque<Strip<T>>,
}

impl<T: Number> FrontalMatrix<T> {
    /// A front whose strips have no entries yet.
    pub fn new(labels: Vec<u32>, candidates: usize, halves: usize, ranks: usize) -> Self {
        let (size, mut strips) = (labels.len(), VecDeque::new());
        // Each panel costs a pass over the update, so the candidates are shared out evenly.
        let width = candidates.div_ceil(candidates.div_ceil(STRIP).max(1)).next_multiple_of(16).max(16);
        for (part, width) in [(0..candidates, width), (candidates..size, STRIP)] {
            for first in part.clone().step_by(width) {
                // Back and forth, since the strips get shorter.
                let turn = strips.len() % (2 * ranks);
                let owner = turn.min(2 * ranks - 1 - turn);
                strips.push_back(Strip::new(first..part.end.min(first + width), owner, size + SKETCH));
            }
        }
        Self { labels, candidates, eliminated: 0, halves, strips }
    }

    pub fn size(&self) -> usize {
        self.labels.len()
    }

    /// The labels of the update's first rows, which found no pivot.
    pub fn delayed(&self) -> &[u32] {
        &self.labels[self.eliminated..self.candidates]
    }
}
