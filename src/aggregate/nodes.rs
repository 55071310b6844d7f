//! Groups the rows into *nodes*, whose components are aggregated together.

use crate::Result;
use crate::matrix::{Distributed, Facts, Problem};
use std::ops::Range;

/// A sum of entries counts as zero under this share of their magnitudes.
const SMALL_SUM: f64 = 0.05;

/// Entries under this share of their row's diagonal may be rounding.
const ROUNDING: f64 = 1e-12;

/// The share of the rows that must agree. Those at a boundary do not.
const MAJORITY: f64 = 0.6;

/// A rank's rows as nodes. Where the program has declared no block size, a rank may have only a part of its first and last.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Nodes {
    pub components: usize,
    /// The rows of the first node that the ranks before this one have.
    pub skipped: usize,
    rows: usize,
}

impl Nodes {
    pub fn new(components: usize, first_row: u64, rows: usize) -> Self {
        Self { components, skipped: (first_row % components as u64) as usize, rows }
    }

    /// Sorts the columns into classes modulo c. A matrix has c components if a row's entries cancel within each class but
    /// its own. Several rows of one scalar field, as on a cell of a discontinuous method, cancel only as a whole.
    /// Collective.
    pub fn find(problem: &Problem, matrix: &Distributed, facts: &Facts) -> Result<Self> {
        let declared = problem.block_size;
        let sizes = if declared > 1 { [declared; 4] } else { [4, 3, 2, 1] };
        let rows: Vec<usize> = matrix.sample_rows().filter(|&row| facts.peeled[row] == 0).collect();
        let cancels = |row: usize, components: usize| {
            let class = |column: usize| (matrix.number(column) % components as u64) as usize;
            let (mut sums, diagonal) = (vec![(0.0, 0.0); components], facts.diagonal[row]);
            matrix.entries(row, |column, value| {
                let (sum, size) = &mut sums[class(column)];
                *sum += value / diagonal;
                *size += (value / diagonal).abs();
            });
            // A mass term adds to the own class.
            sums[class(row)].0 = f64::min(sums[class(row)].0, 0.0);
            sums.iter().all(|&(sum, size): &(f64, f64)| sum.abs() <= SMALL_SUM * size + ROUNDING)
        };
        let lead = |components: usize| {
            rows.iter().filter(|&&row| cancels(row, components)).count() as f64 - MAJORITY * rows.len() as f64
        };
        let is_one_field = problem.near_null.is_empty() && facts.allied_share <= 0.5 && facts.deficient_share <= 0.1;
        let leads = matrix.comm.sum(sizes.map(lead))?;
        let found = sizes.into_iter().zip(leads).find(|&(_, lead)| lead > 0.0).map(|(size, _)| size);
        let components = found.unwrap_or(if is_one_field { 1 } else { declared });
        Ok(Self::new(components, matrix.ownership.own.start, matrix.count()))
    }

    pub fn count(self) -> usize {
        if self.rows == 0 { 0 } else { (self.skipped + self.rows).div_ceil(self.components) }
    }

    #[inline(always)]
    pub fn rows_of(self, node: usize) -> Range<usize> {
        (node * self.components).saturating_sub(self.skipped)
            ..((node + 1) * self.components - self.skipped).min(self.rows)
    }

    #[inline(always)]
    pub fn component_of(self, row: usize) -> usize {
        (row + self.skipped) % self.components
    }

    #[inline(always)]
    pub fn node_of(self, row: usize) -> usize {
        (row + self.skipped) / self.components
    }
}
