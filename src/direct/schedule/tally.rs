//! What the exact factorization notes of its pivots and its fronts.

use crate::comm::{Comm, Reduce};
use crate::dense::Determinant;
use crate::direct::front::FactoredPanel;
use crate::record::Middle;
use crate::{Error, ErrorKind, LevelReport, Result};
use std::time::Instant;

/// A subtree of no more rows than this is on the lowest level of the report.
const LOWEST_ROWS: u64 = 64;

/// The fronts of one level: those over about the same share of the matrix, to within a factor of 2.
#[derive(Clone, Copy, Default)]
struct Level {
    fronts: f64,
    pivots: f64,
    shared_fronts: f64,
    largest_front: f64,
    seconds: f64,
}

/// One thread's figures.
#[derive(Clone)]
pub struct Tally {
    pub middle: Middle,
    pub determinant: Determinant,
    pub clear_negatives: usize,
    pub suspect: usize,
    doubtful: usize,
    /// More doubtful pivots than this end the factorization.
    most_doubtful: usize,
    pub null_negatives: usize,
    pub flops: f64,
    /// The matrix's.
    rows: u64,
    /// From the root down.
    levels: Vec<Level>,
    since: Instant,
}

impl Tally {
    pub fn new(rows: u64, most_doubtful: usize) -> Self {
        let levels = vec![Level::default(); (rows / LOWEST_ROWS).max(1).ilog2() as usize + 1];
        let (middle, determinant, since) = (Middle::default(), Determinant::default(), Instant::now());
        Self {
            middle,
            determinant,
            clear_negatives: 0,
            suspect: 0,
            doubtful: 0,
            most_doubtful,
            null_negatives: 0,
            flops: 0.0,
            rows,
            levels,
            since,
        }
    }

    /// Notes a panel whose labels are slots.
    pub fn note_panel<T>(&mut self, FactoredPanel { pivots, columns }: &FactoredPanel<T>) -> Result<()> {
        let slot = |pivot: u32| columns.slots[pivot as usize];
        self.middle.negated.extend(pivots.negatives.iter().map(|&pivot| slot(pivot)));
        self.middle
            .pairs
            .extend(pivots.pairs.iter().map(|&(pivot, inverse)| ([slot(pivot), slot(pivot + 1)], inverse)));
        self.middle.nulls.extend(pivots.nulls.iter().map(|&(pivot, weights)| (slot(pivot), weights)));
        self.determinant = self.determinant.times(Determinant::of_diagonal(pivots.values.iter().copied()));
        for order in pivots.orders.iter().filter(|_| !columns.sources.is_empty()) {
            let order: Vec<usize> = order.iter().map(|&row| row as usize).collect();
            self.determinant = self.determinant.times(Determinant::of_permutation(&order));
        }
        self.clear_negatives += pivots.clear_negatives + pivots.pairs.len();
        self.suspect += pivots.suspect + pivots.nulls.len();
        self.doubtful += pivots.doubtful;
        self.null_negatives += pivots.null_negatives;
        if self.doubtful > self.most_doubtful {
            return Err(Error::new(ErrorKind::Undefined, "single precision cannot resolve the matrix's small pivots"));
        }
        Ok(())
    }

    pub fn restart_clock(&mut self) {
        self.since = Instant::now();
    }

    /// Notes a front of some `size` over this many of the matrix's rows, and charges it the time since the last.
    pub fn note_front(&mut self, rows_under: u64, size: usize, pivots: usize, is_shared: bool) {
        let depth = ((self.rows as f64 / rows_under.max(1) as f64).log2().round() as usize).min(self.levels.len() - 1);
        let (level, now) = (&mut self.levels[depth], Instant::now());
        level.fronts += 1.0;
        level.pivots += pivots as f64;
        level.shared_fronts += f64::from(is_shared);
        level.largest_front = level.largest_front.max(size as f64);
        level.seconds += (now - std::mem::replace(&mut self.since, now)).as_secs_f64();
    }

    /// Adds the figures of a thread that ran at the same time.
    pub fn absorb(&mut self, mut other: Self) {
        self.middle.negated.append(&mut other.middle.negated);
        self.middle.pairs.append(&mut other.middle.pairs);
        self.middle.nulls.append(&mut other.middle.nulls);
        self.determinant = self.determinant.times(other.determinant);
        self.clear_negatives += other.clear_negatives;
        self.suspect += other.suspect;
        self.doubtful += other.doubtful;
        self.null_negatives += other.null_negatives;
        self.flops += other.flops;
        for (own, other) in self.levels.iter_mut().zip(other.levels) {
            (own.fronts, own.pivots) = (own.fronts + other.fronts, own.pivots + other.pivots);
            (own.largest_front, own.seconds) =
                (own.largest_front.max(other.largest_front), own.seconds.max(other.seconds));
        }
    }

    /// The levels of all ranks, from the leaves up. Collective.
    pub fn levels(&self, comm: &Comm) -> Result<Vec<LevelReport>> {
        let mut sums: Vec<_> = self.levels.iter().map(|own| [own.fronts, own.pivots, own.shared_fronts]).collect();
        let mut maxima: Vec<_> = self.levels.iter().map(|own| [own.largest_front, own.seconds]).collect();
        comm.reduce(Reduce::Sum, sums.as_flattened_mut())?;
        comm.reduce(Reduce::Max, maxima.as_flattened_mut())?;
        let (mut levels, mut above) = (Vec::new(), 0);
        for (sums, [largest_front, seconds]) in sums.into_iter().zip(maxima).filter(|level| level.0[0] > 0.0) {
            let [cells, pivots, group_fronts] = sums.map(|sum| sum as u64);
            let (rows_before, largest_front) = (above + pivots, largest_front as u64);
            levels.push(LevelReport { cells, rows_before, rows_after: above, largest_front, group_fronts, seconds });
            above = rows_before;
        }
        levels.reverse();
        // The peeled rows leave with the leaves.
        if levels.is_empty() {
            levels.push(LevelReport { cells: 1, ..LevelReport::default() });
        }
        levels[0].rows_before = self.rows;
        Ok(levels)
    }
}
