//! What the exact factorization notes of its pivots and its fronts.

use crate::comm::{Comm, Reduce};
use crate::dense::Determinant;
use crate::dense::panel::Symmetry;
use crate::direct::front::FactoredPanel;
use crate::kernels::number::{Number, c64};
use crate::record::{Middle, PairPivot, part_slots};
use crate::{Error, LevelReport, Result};
use std::f64::consts::TAU;
use std::time::Instant;

/// A subtree of no more rows than this is on the lowest level of the report.
const LOWEST_ROWS: u64 = 64;

/// The fronts of one level: those over about the same share of the matrix, to within a factor of 2.
#[derive(Clone, Copy, Default)]
struct LevelFigures {
    fronts: f64,
    pivots: f64,
    spread_fronts: f64,
    largest_front: f64,
    seconds: f64,
}

/// One thread's figures.
#[derive(Clone)]
pub struct Tally {
    symmetry: Symmetry,
    pub middle: Middle,
    pub determinant: Determinant,
    /// A Hermitian matrix's negative eigenvalues.
    pub negatives: usize,
    pub nullity: usize,
    pub clear_negatives: usize,
    pub suspect: usize,
    doubtful: usize,
    /// More doubtful pivots than this end the factorization.
    most_doubtful: usize,
    pub flops: f64,
    /// The matrix's.
    rows: u64,
    /// From the root down.
    levels: Vec<LevelFigures>,
    since: Instant,
}

impl Tally {
    pub fn new(symmetry: Symmetry, rows: u64, most_doubtful: usize) -> Self {
        let levels = vec![LevelFigures::default(); (rows / LOWEST_ROWS).max(1).ilog2() as usize + 1];
        let (middle, determinant, since) = (Middle::default(), Determinant::default(), Instant::now());
        Self {
            symmetry,
            middle,
            determinant,
            negatives: 0,
            nullity: 0,
            clear_negatives: 0,
            suspect: 0,
            doubtful: 0,
            most_doubtful,
            flops: 0.0,
            rows,
            levels,
            since,
        }
    }

    /// Notes a panel whose labels are slots.
    pub fn note_panel<T: Number>(&mut self, panel: &FactoredPanel<T>) -> Result<()> {
        let FactoredPanel { pivots, columns, .. } = panel;
        self.note_middle(panel);
        self.determinant.angle = (self.determinant.angle + pivots.angle) % TAU;
        self.determinant = self.determinant.times(Determinant::of_diagonal(pivots.values.iter().copied()));
        for order in pivots.orders.iter().filter(|_| !columns.sources.is_empty()) {
            let order: Vec<usize> = order.iter().map(|&row| row as usize).collect();
            self.determinant = self.determinant.times(Determinant::of_permutation(&order));
        }
        if self.symmetry == Symmetry::Hermitian {
            self.negatives += pivots.negatives.len() + pivots.pairs.len() - pivots.null_negatives;
            self.clear_negatives += pivots.clear_negatives + pivots.pairs.len();
        }
        self.nullity += pivots.nulls.len();
        self.suspect += pivots.suspect + pivots.nulls.len();
        self.doubtful += pivots.doubtful;
        if self.doubtful > self.most_doubtful {
            return Err(Error::undefined("single precision cannot resolve the matrix's small pivots"));
        }
        Ok(())
    }

    fn note_middle<T: Number>(&mut self, FactoredPanel { pivots, columns, .. }: &FactoredPanel<T>) {
        let Middle { negated, pairs, nulls } = &mut self.middle;
        let slot = |pivot: u32| columns.slots[pivot as usize];
        negated.extend(pivots.negatives.iter().flat_map(|&pivot| part_slots::<T>(slot(pivot))));
        if self.symmetry == Symmetry::ComplexSymmetric {
            negated.extend(columns.slots[..pivots.count].iter().map(|slot| 2 * slot + 1));
        }
        for &(pivot, inverse) in &pivots.pairs {
            let parts = |pivot: u32| [0, T::PARTS as u32 - 1].map(|part| T::PARTS as u32 * slot(pivot) + part);
            pairs.push(PairPivot { slots: [pivot, pivot + 1].map(parts), inverse: inverse.map(c64::from_parts) });
        }
        for &(pivot, weights) in &pivots.nulls {
            nulls.extend(part_slots::<T>(slot(pivot)).map(|slot| (slot, weights)));
        }
    }

    pub fn restart_clock(&mut self) {
        self.since = Instant::now();
    }

    /// Notes a front of some `size` over this many of the matrix's rows, and charges it the time since the last.
    pub fn note_front(&mut self, rows_under: u64, size: usize, pivots: usize, is_spread: bool) {
        let depth = ((self.rows as f64 / rows_under.max(1) as f64).log2().round() as usize).min(self.levels.len() - 1);
        let (level, now) = (&mut self.levels[depth], Instant::now());
        level.fronts += 1.0;
        level.pivots += pivots as f64;
        level.spread_fronts += f64::from(is_spread);
        level.largest_front = level.largest_front.max(size as f64);
        level.seconds += (now - std::mem::replace(&mut self.since, now)).as_secs_f64();
    }

    /// Adds the figures of a thread that ran at the same time.
    pub fn absorb(&mut self, other: Self) {
        self.middle.append(other.middle);
        self.determinant = self.determinant.times(other.determinant);
        self.clear_negatives += other.clear_negatives;
        self.suspect += other.suspect;
        self.doubtful += other.doubtful;
        self.negatives += other.negatives;
        self.nullity += other.nullity;
        self.flops += other.flops;
        for (own, other) in self.levels.iter_mut().zip(other.levels) {
            (own.fronts, own.pivots) = (own.fronts + other.fronts, own.pivots + other.pivots);
            (own.largest_front, own.seconds) =
                (own.largest_front.max(other.largest_front), own.seconds.max(other.seconds));
        }
    }

    /// The levels of all ranks, from the leaves up, where a row counts once for each of its `parts`. Collective.
    pub fn levels(&self, comm: &Comm, parts: u64) -> Result<Vec<LevelReport>> {
        let mut sums: Vec<_> = self.levels.iter().map(|own| [own.fronts, own.pivots, own.spread_fronts]).collect();
        let mut maxima: Vec<_> = self.levels.iter().map(|own| [own.largest_front, own.seconds]).collect();
        comm.reduce(Reduce::Sum, sums.as_flattened_mut())?;
        comm.reduce(Reduce::Max, maxima.as_flattened_mut())?;
        let (mut levels, mut above) = (Vec::new(), 0);
        for (sums, [largest_front, seconds]) in sums.into_iter().zip(maxima).filter(|level| level.0[0] > 0.0) {
            let [cells, pivots, group_fronts] = sums.map(|sum| sum as u64);
            let (rows_before, largest_front) = (above + parts * pivots, parts * largest_front as u64);
            levels.push(LevelReport { cells, rows_before, rows_after: above, largest_front, group_fronts, seconds });
            above = rows_before;
        }
        levels.reverse();
        // The peeled rows leave with the leaves.
        if levels.is_empty() {
            levels.push(LevelReport { cells: 1, ..LevelReport::default() });
        }
        levels[0].rows_before = parts * self.rows;
        Ok(levels)
    }
}
