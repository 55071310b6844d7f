//! The way between the user's columns and the sweeps' slots, on which the rows are scaled.

use super::Columns;
use super::entry::Entry;
use crate::comm::Ends;
use crate::matrix::Scale;

/// A run goes in pieces of this many rows, so that its entries stay in the cache while each column takes its turn.
const PIECE: usize = 128;

pub struct Inward<'a, E> {
    pub columns: Columns<&'a [f64]>,
    pub scale: &'a Scale,
    /// Where each of the placement's slots lies.
    pub numbers: &'a [u32],
    pub slots: &'a mut [E],
}

pub struct Outward<'a, E> {
    pub slots: &'a [E],
    pub numbers: &'a [u32],
    pub scale: &'a Scale,
    pub columns: Columns<&'a mut [f64]>,
}

/// Calls `visit` with each pair of a run of rows from `first`, and the row's factor.
#[inline(always)]
fn scaled<T>(scale: &Scale, first: usize, pairs: impl Iterator<Item = T>, mut visit: impl FnMut(T, f64)) {
    match *scale {
        Scale::Uniform(factor) => {
            for pair in pairs {
                visit(pair, factor)
            }
        }
        Scale::Rows(ref factors) => {
            for (pair, &factor) in pairs.zip(&factors[first..]) {
                visit(pair, factor)
            }
        }
    }
}

impl<E: Entry> Ends<E> for Inward<'_, E> {
    #[inline]
    fn read(&mut self, row: usize) -> E {
        self.columns.row::<E>(row).times(self.scale.at(row))
    }

    #[inline]
    fn write(&mut self, slot: usize, entry: E) {
        self.slots[self.numbers[slot] as usize] = entry;
    }

    #[inline]
    fn carry(&mut self, row: usize, slot: usize, length: usize) {
        let (&Columns { values, count, stride }, slots) = (&self.columns, &mut *self.slots);
        // Lanes beyond the last column repeat it.
        let columns = [0, 1, 2, 3, 4, 5, 6, 7].map(|column| &values[row + column.min(count - 1) * stride..][..length]);
        scaled(
            self.scale,
            row,
            self.numbers[slot..][..length].iter().enumerate(),
            #[inline(always)]
            |(at, &number), factor| {
                slots[number as usize] = E::from_fn(
                    #[inline(always)]
                    |column| columns[column][at] * factor,
                );
            },
        );
    }
}

impl<E: Entry> Ends<E> for Outward<'_, E> {
    #[inline]
    fn read(&mut self, slot: usize) -> E {
        self.slots[self.numbers[slot] as usize]
    }

    #[inline]
    fn write(&mut self, row: usize, entry: E) {
        let (Columns { values, count, stride }, entry) = (&mut self.columns, entry.times(self.scale.at(row)));
        (0..E::WIDTH.min(*count)).for_each(|column| values[row + column * *stride] = entry.at(column));
    }

    #[inline]
    fn carry(&mut self, slot: usize, row: usize, length: usize) {
        let slots = self.slots;
        for (piece, row) in self.numbers[slot..][..length].chunks(PIECE).zip((row..).step_by(PIECE)) {
            for column in 0..self.columns.count.min(E::WIDTH) {
                let pairs = piece.iter().zip(&mut self.columns.values[row + column * self.columns.stride..]);
                scaled(self.scale, row, pairs, |(&number, value), factor| {
                    *value = slots[number as usize].at(column) * factor
                });
            }
        }
    }
}
