//! The figures that a factorization keeps of itself.

use crate::comm::{Comm, Reduce};
use crate::dense::Determinant;
use crate::dense::Site;
use crate::hif::front::Outline;
use crate::hif::front::bundle::Node;
use crate::hif::front::eliminate::Elimination;
use crate::tree::Tree;
use crate::{LevelReport, Result};
use std::time::Instant;

/// One worker's share of a level. A row counts in each of its cells with an equal part.
#[derive(Clone, Copy, Default)]
struct Figures {
    rows_before: f64,
    rows_after: f64,
    group_fronts: f64,
    largest_front: f64,
    seconds: f64,
}

/// One worker's figures.
#[derive(Default)]
pub struct Tally {
    levels: Vec<Figures>,
    pub flops: f64,
    pub determinant: Determinant,
    /// The slots at which Cholesky replaced a pivot, with that pivot.
    pub doubts: Vec<(u32, f64)>,
    clock: Option<(usize, Instant)>,
}

/// A cell's share of the active rows.
fn share(outline: &Outline) -> f64 {
    outline.sides.iter().map(|side| side.rows as f64 / f64::from(side.role.sharers)).sum()
}

impl Tally {
    pub fn new(tree: &Tree) -> Self {
        Self { levels: vec![Figures::default(); tree.depth + 1], ..Self::default() }
    }

    /// Counts a front that is about to be eliminated.
    pub fn count_front(&mut self, site: Site, level: usize, outline: &Outline) {
        if site.rank().0 == 0 {
            let figures = &mut self.levels[level];
            figures.rows_before += share(outline);
            figures.largest_front = figures.largest_front.max(outline.rows() as f64);
            figures.group_fronts += f64::from(site.group.is_some());
        }
    }

    /// Counts what is left of it when it goes to its parent.
    pub fn count_rest(&mut self, site: Site, level: usize, outline: &Outline) {
        if site.rank().0 == 0 {
            self.levels[level].rows_after += share(outline);
        }
    }

    /// Counts the rows that merging level by level would have met, in a bundle that spans some levels.
    pub fn count_bundle(&mut self, level: usize, span: usize, outline: &Outline, holders: &[u8]) {
        let (mut active, mut first) = (share(outline), 0);
        for height in 1..=span {
            let figures = &mut self.levels[level - span + height];
            for pieces in (0..1 << (span - height)).map(|index| Node { height, index }.pieces()) {
                let bits = ((1u32 << pieces.end) - (1 << pieces.start)) as u8;
                let rows = holders[first..].iter().filter(|&&holders| holders & bits != 0).count();
                figures.largest_front = figures.largest_front.max(rows as f64);
            }
            let count = holders[first..outline.interior()].partition_point(|&bits| Node::over(bits).height <= height);
            figures.rows_before += active;
            (active, first) = (active - count as f64, first + count);
            figures.rows_after += if height < span { active } else { 0.0 };
        }
    }

    /// Notes the pivots of a front with these slots.
    pub fn note(&mut self, done: &Elimination, slots: &[u32]) {
        self.determinant = self.determinant.times(done.determinant);
        self.doubts.extend(done.doubts.iter().map(|&(row, pivot)| (slots[row], pivot)));
    }

    /// Charges the time from now on to a level, or to none.
    #[inline]
    pub fn work_on(&mut self, level: Option<usize>) {
        if self.clock.map(|clock| clock.0) != level {
            let now = Instant::now();
            if let Some((earlier, since)) = std::mem::replace(&mut self.clock, level.map(|level| (level, now))) {
                self.levels[earlier].seconds += (now - since).as_secs_f64();
            }
        }
    }
}

/// The levels over all workers of all ranks. Collective.
pub fn levels(comm: &Comm, tree: &Tree, tallies: &[Tally]) -> Result<Vec<LevelReport>> {
    let (mut sums, mut maxima) = (vec![[0.0; 3]; tree.depth + 1], vec![[0.0f64; 2]; tree.depth + 1]);
    for (at, level) in tallies.iter().flat_map(|tally| tally.levels.iter().enumerate()) {
        let ([before, after, groups], [largest, seconds]) = (sums[at], maxima[at]);
        sums[at] = [before + level.rows_before, after + level.rows_after, groups + level.group_fronts];
        maxima[at] = [largest.max(level.largest_front), seconds.max(level.seconds)];
    }
    comm.reduce(Reduce::Sum, sums.as_flattened_mut())?;
    comm.reduce_now(Reduce::Max, maxima.as_flattened_mut());
    let report = |level: usize| {
        let [rows_before, rows_after, group_fronts] = sums[level].map(|sum| sum.round() as u64);
        let [largest_front, seconds] = maxima[level];
        LevelReport {
            cells: tree.cells(level) as u64,
            rows_before,
            rows_after,
            largest_front: largest_front as u64,
            group_fronts,
            seconds,
        }
    };
    Ok((0..=tree.depth).map(report).collect())
}

/// The determinant over all workers of all ranks. Collective.
pub fn determinant(comm: &Comm, tallies: &[Tally]) -> Result<Determinant> {
    let own = tallies.iter().fold(Determinant::default(), |product, tally| product.times(tally.determinant));
    let [logarithm, negatives] = comm.sum([own.logarithm, f64::from(own.negative)])?;
    Ok(Determinant { logarithm, negative: negatives % 2.0 == 1.0, angle: 0.0 })
}
