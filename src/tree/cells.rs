//! The tree's levels, and the ranks and threads that own its cells.

use std::ops::Range;

/// A complete binary tree. Level 0 holds the leaves; cells 2i and 2i + 1 merge into cell i of the next level.
/// A *worker* is one thread of one rank, numbered rank · threads + thread.
#[derive(Clone)]
pub struct Tree {
    /// The root's level.
    pub depth: usize,
    /// The bisections that halve a cell's width: 1, 2 or 3.
    pub dimension: usize,
    /// For each level, a bit for each periodic axis along which there are still several cells. Empty if there is none.
    pub seams: Vec<u8>,
    pub ranks: usize,
    pub threads: usize,
}

impl Tree {
    pub fn cells(&self, level: usize) -> usize {
        1 << (self.depth - level)
    }

    pub fn open_seams(&self, level: usize) -> u8 {
        self.seams.get(level).copied().unwrap_or(0)
    }

    /// For each axis with an open seam, its bit in `Key::ancestry`.
    pub fn seam_bits(&self, level: usize) -> [u64; 3] {
        let open_levels = |d: usize| (level..self.depth).filter(|&level| self.open_seams(level) >> d & 1 == 1).count();
        [0, 1, 2].map(|d| 1 << (2 * open_levels(d)) >> 2)
    }

    /// The ranks that own a cell.
    pub fn group(&self, level: usize, cell: usize) -> Range<usize> {
        let first = |cell: usize| cell * self.ranks / self.cells(level);
        first(cell)..first(cell + 1).max(first(cell) + 1)
    }

    /// The one cell that a rank owns, at a level with no more cells than ranks.
    pub fn cell_of(&self, level: usize, rank: usize) -> usize {
        ((rank + 1) * self.cells(level) - 1) / self.ranks
    }

    /// The worker that holds a cell's part of the vector, and its front unless that is spread. Only a rank's first
    /// thread calls MPI, so it has the cells that may be spread, and their children.
    pub fn home(&self, level: usize, cell: usize) -> usize {
        match self.cells(level) {
            cells if cells < 2 * self.ranks => self.group(level, cell).start * self.threads,
            cells => cell * self.ranks * self.threads / cells,
        }
    }

    /// Whether every cell of a level is sure to have the same home as all the cells under it.
    pub fn merges_at_home(&self, level: usize) -> bool {
        self.cells(level).is_multiple_of(self.ranks * self.threads)
    }

    /// A rank's workers.
    pub fn workers(&self, rank: usize) -> Range<usize> {
        rank * self.threads..(rank + 1) * self.threads
    }

    /// The cells at a level whose home a worker is.
    pub fn cells_of(&self, level: usize, worker: usize) -> Range<usize> {
        let first = |worker: usize| match self.cells(level) {
            cells if cells < 2 * self.ranks => (worker.div_ceil(self.threads) * cells).div_ceil(self.ranks),
            cells => (worker * cells).div_ceil(self.ranks * self.threads),
        };
        first(worker)..first(worker + 1)
    }

    pub fn leaves(&self, worker: usize) -> Range<usize> {
        self.cells_of(0, worker)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ownership_is_consistent() {
        for (depth, ranks, threads) in (0..6).flat_map(|d| (1..20).flat_map(move |r| (1..4).map(move |t| (d, r, t)))) {
            let tree = Tree { depth, dimension: 3, seams: vec![], ranks, threads };
            let homes_at =
                |level| (0..ranks * threads).flat_map(|w| tree.cells_of(level, w).map(move |_| w)).collect::<Vec<_>>();
            for level in 0..=depth {
                assert_eq!(
                    homes_at(level),
                    (0..tree.cells(level)).map(|cell| tree.home(level, cell)).collect::<Vec<_>>()
                );
            }
            let homes = homes_at(0);
            for level in (1..=depth).filter(|&level| tree.merges_at_home(level)) {
                assert!(homes.iter().enumerate().all(|(leaf, &home)| home == tree.home(level, leaf >> level)));
            }
            for level in (1..=depth).filter(|&level| tree.cells(level) <= ranks) {
                for rank in 0..ranks {
                    let cell = tree.cell_of(level, rank);
                    let group = tree.group(level, cell);
                    assert!(group.contains(&rank));
                    let [first, second] = [0, 1].map(|half| tree.group(level - 1, 2 * cell + half));
                    assert!(
                        group.len() == 1
                            || (first.start, first.end, second.end) == (group.start, second.start, group.end)
                    );
                }
            }
        }
    }
}
