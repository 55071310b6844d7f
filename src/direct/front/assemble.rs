//! Adds the children's updates to their parent's front.

use super::{FrontalMatrix, SKETCH, Strip};
use crate::kernels::number::Number;
use crate::kernels::simd::widened;

/// With runs of this many rows on average, adding run by run beats adding row by row.
const LONG_RUN: usize = 7;

/// The parent's row for each of an update's, which ascend.
pub struct Map {
    rows: Vec<u32>,
    /// Where each run of consecutive rows ends. Empty if the runs are short.
    run_ends: Vec<u32>,
}

impl Map {
    /// The parent has `size` rows before its sketch.
    pub fn new(rows: impl Iterator<Item = u32>, size: usize) -> Self {
        let rows: Vec<u32> = rows.chain(size as u32..(size + SKETCH) as u32).collect();
        let ends_run = |&end: &usize| rows.get(end) != Some(&(rows[end - 1] + 1));
        let is_long = rows.len() >= 32 && (1..=rows.len()).filter(ends_run).count() * LONG_RUN <= rows.len();
        let run_ends = if is_long { (1..=rows.len()).filter(ends_run).map(|end| end as u32).collect() } else { vec![] };
        assert!(rows.is_sorted_by(|row, next| row < next));
        Self { rows, run_ends }
    }

    pub fn at(&self, row: usize) -> usize {
        self.rows[row] as usize
    }

    /// The length of the update's column j, from its diagonal down.
    pub fn height(&self, j: usize) -> usize {
        self.rows.len() - j
    }

    /// Adds one half of the update's column j, from its diagonal down, to the strip in which it lands.
    #[inline(always)]
    pub fn add_column<T: Number>(&self, strip: &mut Strip<T>, half: usize, j: usize, source: &[T]) {
        let (rows, first) = (&self.rows[j..], self.at(j));
        let target = strip.column_mut(half, first);
        assert!(source.len() == rows.len() && self.at(self.rows.len() - 1) - first < target.len());
        if self.run_ends.is_empty() {
            let origin = target.as_mut_ptr().wrapping_sub(first);
            for (&row, &value) in rows.iter().zip(source) {
                // SAFETY: the rows ascend from `first`, and the last one is in the target.
                unsafe { *origin.wrapping_add(row as usize) += value };
            }
            return;
        }
        let mut start = j;
        for &end in &self.run_ends[self.run_ends.partition_point(|&end| end as usize <= j)..] {
            let run = &source[start - j..end as usize - j];
            let target = &mut target[self.at(start) - first..][..run.len()];
            target.iter_mut().zip(run).for_each(|(entry, &value)| *entry += value);
            start = end as usize;
        }
    }
}

/// Adds the columns that land in a strip, and frees the children's strips as they are used up. The parent's strips must
/// come in their order.
pub fn add_children<T: Number>(strip: &mut Strip<T>, children: &mut [(FrontalMatrix<T>, Map)]) {
    for (child, map) in children {
        while let Some(source) = child.strips.front() {
            let offset = child.eliminated;
            let rows = &map.rows[source.columns.start - offset..source.columns.end - offset];
            let [start, end] = [strip.columns.start, strip.columns.end]
                .map(|column| source.columns.start + rows.partition_point(|&row| (row as usize) < column));
            widened(
                #[inline(always)]
                || {
                    for half in 0..child.halves {
                        for column in start..end {
                            map.add_column(strip, half, column - offset, source.column(half, column));
                        }
                    }
                },
            );
            if end < source.columns.end {
                break;
            }
            child.strips.pop_front();
        }
    }
}
