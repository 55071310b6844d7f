//! The storage of a front: runs of columns, each from its diagonal down.

use crate::Result;
use crate::dense::{Lease, Ledger};
use crate::kernels::arena::{Allocation, Life};
use crate::kernels::number::Number;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

/// Numbers in an arena, which count against the memory limit.
pub struct Numbers<T> {
    block: Allocation,
    length: usize,
    _lease: Lease,
    number: PhantomData<T>,
}

impl<T: Number> Numbers<T> {
    pub fn zeros(ledger: &Arc<Ledger>, length: usize) -> Result<Self> {
        let _lease = ledger.lease(length * size_of::<T>())?;
        let block = Allocation::new(length * size_of::<T>(), Life::Brief);
        // SAFETY: the block has this many numbers.
        unsafe { block.start::<T>().write_bytes(0, length) };
        Ok(Self { block, length, _lease, number: PhantomData })
    }

    /// The first `length` numbers of a work space, which grows if it must.
    pub fn reserve<'a>(space: &'a mut Option<Self>, ledger: &Arc<Ledger>, length: usize) -> Result<&'a mut [T]> {
        if space.as_ref().is_none_or(|buffer| buffer.length < length) {
            *space = None;
            *space = Some(Self::zeros(ledger, length + length / 4)?);
        }
        Ok(&mut space.as_mut().expect("made above")[..length])
    }
}

impl<T> std::ops::Deref for Numbers<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: `zeros` has set this many numbers.
        unsafe { std::slice::from_raw_parts(self.block.start(), self.length) }
    }
}

impl<T> std::ops::DerefMut for Numbers<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the buffer owns the block.
        unsafe { std::slice::from_raw_parts_mut(self.block.start(), self.length) }
    }
}

/// Whole cache lines, but no multiple of 1 KiB, which would crowd the cache's sets.
pub fn stride_for<T: Number>(rows: usize) -> usize {
    let lines = rows.div_ceil(T::LINE);
    T::LINE * (lines + usize::from(lines.is_multiple_of(16)))
}

/// Some columns of a front, from the first one's diagonal down to the end of the sketch. Half 0 is the front's lower triangle.
/// With LU, half 1 is that of its transpose, and the diagonal is in half 0 alone.
pub struct Strip<T> {
    pub columns: Range<usize>,
    /// The rank of the front's group that holds the entries.
    pub owner: usize,
    pub height: usize,
    /// A whole number of cache lines.
    pub stride: usize,
    entries: Option<Numbers<T>>,
}

impl<T: Number> Strip<T> {
    /// A strip without entries, in a front whose sketch ends at row `end`.
    pub fn new(columns: Range<usize>, owner: usize, end: usize) -> Self {
        let height = end - columns.start;
        Self { columns, owner, height, stride: stride_for::<T>(height), entries: None }
    }

    /// Gives it entries, all zero.
    pub fn allocate(&mut self, ledger: &Arc<Ledger>, halves: usize) -> Result<()> {
        self.entries = Some(Numbers::zeros(ledger, halves * self.half_length())?);
        Ok(())
    }

    pub fn release(&mut self) {
        self.entries = None;
    }

    pub fn is_held(&self) -> bool {
        self.entries.is_some()
    }

    /// The kernels may touch a cache line beyond the last column.
    pub fn half_length(&self) -> usize {
        self.stride * self.columns.len() + T::LINE
    }

    /// The halves, one after the other.
    #[inline]
    pub fn entries(&self) -> &[T] {
        self.entries.as_ref().expect("this rank holds the strip")
    }

    #[inline]
    pub fn entries_mut(&mut self) -> &mut [T] {
        self.entries.as_mut().expect("this rank holds the strip")
    }

    #[inline]
    fn place(&self, half: usize, column: usize) -> Range<usize> {
        let j = column - self.columns.start;
        let top = half * self.half_length() + j * self.stride;
        top + j..top + self.height
    }

    /// One of the front's columns, from its diagonal down.
    #[inline]
    pub fn column(&self, half: usize, column: usize) -> &[T] {
        &self.entries()[self.place(half, column)]
    }

    #[inline]
    pub fn column_mut(&mut self, half: usize, column: usize) -> &mut [T] {
        let place = self.place(half, column);
        &mut self.entries_mut()[place]
    }

    /// Copies the columns that it has in common with another strip of the front.
    pub fn copy_from(&mut self, other: &Self, halves: usize) {
        for half in 0..halves {
            for column in self.columns.start.max(other.columns.start)..self.columns.end.min(other.columns.end) {
                self.column_mut(half, column).copy_from_slice(other.column(half, column));
            }
        }
    }
}
