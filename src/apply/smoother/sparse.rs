//! A rank's entries off the diagonal, in single precision and in the forms that the smoothers read fastest.

use crate::matrix::{Distributed, Facts};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Visits a row's nonzero entries off the diagonal and outside the peeled columns, times `scale`.
#[inline(always)]
pub fn couplings(matrix: &Distributed, facts: &Facts, scale: f64, row: usize, mut visit: impl FnMut(usize, f32)) {
    if facts.peeled[row] == 0 {
        matrix.entries(row, |column, value| {
            if column != row && value != 0.0 && facts.peeled[column] == 0 {
                visit(column, (scale * value) as f32);
            }
        });
    }
}

/// A row's entries come in groups of this many, since a loop whose length varies less is predicted better.
const GROUP: usize = 4;

/// Entries that only some rows have, as compressed rows that are filled up with zeros to whole groups.
#[derive(Default)]
pub struct Scattered {
    /// Ascending, each with the end of its entries.
    rows: Vec<(u32, usize)>,
    entries: Vec<(u32, f32)>,
}

impl Scattered {
    #[inline(always)]
    pub fn push(&mut self, column: usize, value: f32) {
        self.entries.push((column as u32, value));
    }

    #[inline(always)]
    pub fn end_row(&mut self, row: usize) {
        if let Some(&(column, _)) = self.entries[self.start(self.rows.len())..].last() {
            self.entries.resize(self.entries.len().next_multiple_of(GROUP), (column, 0.0));
            self.rows.push((row as u32, self.entries.len()));
        }
    }

    #[inline(always)]
    fn start(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |before| self.rows[before].1)
    }

    /// y −= A x for some rows, with which y starts.
    #[inline(always)]
    pub fn subtract(&self, rows: Range<usize>, x: &[f64], y: &mut [f64]) {
        let [first, end] =
            [rows.start, rows.end].map(|bound| self.rows.partition_point(|row| (row.0 as usize) < bound));
        let term = |&(column, value): &(u32, f32)| f64::from(value) * x[column as usize];
        let mut start = self.start(first);
        for &(row, end) in &self.rows[first..end] {
            let groups = self.entries[std::mem::replace(&mut start, end)..end].as_chunks::<GROUP>().0.iter();
            y[row as usize - rows.start] -=
                groups.fold(0.0, |sum, [a, b, c, d]| sum + ((term(a) + term(b)) + (term(c) + term(d))));
        }
    }

    pub fn entries(&self) -> usize {
        self.entries.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + size_of_val(&self.entries[..])
    }
}

/// The full diagonals of a symmetric matrix's lower triangle, which is how a grid's entries lie. They need no indices.
pub struct Bands {
    /// Each one's distance from the main diagonal, and its entry in each row.
    pub bands: Vec<(usize, Vec<f32>)>,
}

impl Bands {
    /// The most that are looked for: those of a 27-point stencil.
    const MOST: usize = 13;

    /// The distances at which over a third of some sampled rows have an entry, and the share of the entries at those.
    pub fn distances(matrix: &Distributed, facts: &Facts) -> (Vec<usize>, f64) {
        let (mut counts, mut rows, mut entries) = (FxHashMap::<usize, usize>::default(), 0, 0);
        for row in matrix.sample_rows().filter(|&row| facts.peeled[row] == 0) {
            rows += 1;
            couplings(matrix, facts, 1.0, row, |column, _| {
                if column < row {
                    *counts.entry(row - column).or_default() += 1;
                    entries += 1;
                }
            });
        }
        let mut common: Vec<_> = counts.into_iter().filter(|&(_, count)| 3 * count > rows).collect();
        common.sort_unstable();
        common.truncate(Self::MOST);
        let covered: usize = common.iter().map(|band| band.1).sum();
        (
            common.into_iter().map(|band| band.0).collect(),
            if entries == 0 { 1.0 } else { covered as f64 / entries as f64 },
        )
    }

    /// y −= A x for some rows, with which y starts, among `count`.
    #[inline(always)]
    pub fn subtract(&self, rows: Range<usize>, count: usize, x: &[f64], y: &mut [f64]) {
        for &(distance, ref values) in &self.bands {
            let inner = distance.clamp(rows.start, rows.end)..(count - distance).clamp(rows.start, rows.end);
            let inner = inner.start..inner.end.max(inner.start);
            for row in (rows.start..inner.start).chain(inner.end..rows.end) {
                let below = row.checked_sub(distance).map_or(0.0, |other| f64::from(values[row]) * x[other]);
                let above = values.get(row + distance).map_or(0.0, |&value| f64::from(value) * x[row + distance]);
                y[row - rows.start] -= below + above;
            }
            if !inner.is_empty() {
                let (start, n) = (inner.start, inner.len());
                let (y, lower, upper) =
                    (&mut y[start - rows.start..][..n], &values[start..][..n], &values[start + distance..][..n]);
                let (before, after) = (&x[start - distance..][..n], &x[start + distance..][..n]);
                for i in 0..n {
                    y[i] -= f64::from(lower[i]) * before[i] + f64::from(upper[i]) * after[i];
                }
            }
        }
    }
}
