//! Stored entries, packed in the order in which a forward sweep reads them.

use crate::kernels::arena::{Allocation, Life};
use crate::kernels::number::Number;
use crate::kernels::simd::{LANES, Word, widened};
use std::marker::PhantomData;
use std::ops::Range;

/// A block is stored in groups of this many columns; the last group may be narrower.
pub const GROUP: usize = 8;

/// A list that grows up to a fixed capacity.
pub struct List<W> {
    block: Allocation,
    len: usize,
    capacity: usize,
    word: PhantomData<W>,
}

impl<W: Word> List<W> {
    fn new(capacity: usize) -> Self {
        Self { block: Allocation::new(capacity * size_of::<W>(), Life::Lasting), len: 0, capacity, word: PhantomData }
    }

    /// Adds words, for the caller to set.
    #[inline]
    fn grow(&mut self, count: usize) -> &mut [W] {
        assert!(count <= self.capacity - self.len);
        self.len += count;
        // SAFETY: the words are in the block, and any bits are a word.
        unsafe { std::slice::from_raw_parts_mut(self.block.start::<W>().add(self.len - count), count) }
    }
}

impl<W> std::ops::Deref for List<W> {
    type Target = [W];

    #[inline]
    fn deref(&self) -> &[W] {
        // SAFETY: as in `grow`.
        unsafe { std::slice::from_raw_parts(self.block.start(), self.len) }
    }
}

pub enum Words {
    Single(List<f32>),
    Double(List<f64>),
}

macro_rules! either {
    ($words:expr, $name:ident => $body:expr) => {
        match $words {
            Words::Single($name) => $body,
            Words::Double($name) => $body,
        }
    };
}

impl Words {
    pub fn with_capacity(single: bool, capacity: usize) -> Self {
        if single { Self::Single(List::new(capacity)) } else { Self::Double(List::new(capacity)) }
    }

    pub fn size_of_one(single: bool) -> usize {
        if single { 4 } else { 8 }
    }

    /// The words of a trapezoid with this many slots for its pivots and under them.
    #[inline]
    pub fn in_trapezoid(pivots: usize, boundary: usize, is_complex: bool) -> usize {
        let triangle = if is_complex { pivots * (pivots + 2) / 4 } else { pivots * (pivots + 1) / 2 };
        triangle + Self::in_rectangle(boundary, pivots, is_complex)
    }

    /// The same for a rectangle. A complex entry has two words, and two slots each way.
    #[inline]
    pub fn in_rectangle(rows: usize, cols: usize, is_complex: bool) -> usize {
        if is_complex { rows * cols / 2 } else { rows * cols }
    }

    pub fn len(&self) -> usize {
        either!(self, words => words.len())
    }

    pub fn capacity(&self) -> usize {
        either!(self, words => words.capacity)
    }

    pub fn bytes(&self) -> usize {
        either!(self, words => size_of_val(&words[..]))
    }

    pub fn shrink_to_fit(&mut self) {
        either!(self, words => {
            words.capacity = words.len;
            words.block.truncate(size_of_val(&words[..]));
        });
    }

    /// Appends zeros up to this length.
    pub fn pad_to(&mut self, length: usize) {
        either!(self, words => words.grow(length - words.len).fill(0.0));
    }

    /// Appends `lanes` lists of `count` values, the first of each, then the second, and so on.
    pub fn push_interleaved<'a>(&mut self, lists: impl Iterator<Item = &'a [f64]>, count: usize, lanes: usize) {
        either!(self, words => {
            let words = words.grow(count * lanes);
            for (lane, list) in lists.enumerate() {
                words.chunks_exact_mut(lanes).zip(list).for_each(|(words, &value)| words[lane] = Word::round(value));
            }
        });
    }

    /// Appends all rows of a column-major block or lower trapezoid, or with `conjugates` their conjugates.
    pub fn push_columns<T: Number>(
        &mut self,
        entries: &[T],
        stride: usize,
        shape: [usize; 2],
        is_trapezoid: bool,
        conjugates: bool,
    ) {
        match T::COMPLEX {
            true => self.push_complex(entries, stride, shape, is_trapezoid, if conjugates { -1.0 } else { 1.0 }),
            false => self.push_real::<T::Part>(bytemuck::cast_slice(entries), stride, shape, is_trapezoid),
        }
    }

    /// Visits what `push_columns` has stored from `start` on, by row and column. A trapezoid's diagonal stays inverted.
    #[inline(always)]
    pub fn read_columns<T: Number>(
        &self,
        start: usize,
        [rows, cols]: [usize; 2],
        is_trapezoid: bool,
        mut visit: impl FnMut(usize, usize, T),
    ) {
        either!(self, words => {
            let mut rest = &words[start..];
            let mut read = |rows: Range<usize>, j: usize| {
                let run = rest.split_off(..T::PARTS * rows.len()).expect("the block is stored whole");
                for (i, parts) in rows.zip(run.chunks_exact(T::PARTS)) {
                    visit(i, j, T::from_parts([parts[0].real_part(), parts[T::PARTS - 1].real_part()]));
                }
            };
            if T::COMPLEX {
                return (0..cols).for_each(|j| read(if is_trapezoid { j } else { 0 }..rows, j));
            }
            for first in (0..cols).step_by(GROUP) {
                let end = cols.min(first + GROUP);
                if is_trapezoid {
                    (first..end).for_each(|j| read(j..end, j));
                }
                for top in (if is_trapezoid { end } else { 0 }..rows).step_by(LANES) {
                    (first..end).for_each(|j| read(top..rows.min(top + LANES), j));
                }
            }
        });
    }

    /// Column by column, with a trapezoid's diagonal inverted, and the imaginary parts times the `sign`.
    fn push_complex<T: Number>(
        &mut self,
        entries: &[T],
        stride: usize,
        [rows, cols]: [usize; 2],
        is_trapezoid: bool,
        sign: f64,
    ) {
        either!(self, words => widened(
            #[inline(always)]
            || for j in 0..cols {
                let column = &entries[j * stride..][if is_trapezoid { j } else { 0 }..rows];
                let words = words.grow(2 * column.len()).as_chunks_mut().0;
                let round = |[re, im]: [f64; 2]| [Word::round(re), Word::round(sign * im)];
                words.iter_mut().zip(column).for_each(|(words, entry)| *words = round(entry.parts()));
                if is_trapezoid {
                    words[0] = round((T::Wide::from_real(1.0) / column[0].widen()).parts());
                }
            }
        ));
    }

    /// In groups of columns. Each is its triangle, column by column with the diagonal inverted, and then tiles of eight
    /// rows, each column by column.
    fn push_real<T: Word>(&mut self, entries: &[T], stride: usize, [rows, cols]: [usize; 2], is_trapezoid: bool) {
        either!(self, words => widened(
            #[inline(always)]
            || for first in (0..cols).step_by(GROUP) {
                let end = cols.min(first + GROUP);
                let top = if is_trapezoid { end } else { 0 };
                for j in (first..end).filter(|_| is_trapezoid) {
                    let (words, column) = (words.grow(end - j), &entries[j * stride..][j..end]);
                    round_into(words, column);
                    words[0] = Word::round(1.0 / column[0].into());
                }
                let (width, whole) = (end - first, (rows - top) / LANES * LANES);
                let (tiles, rest) = words.grow(width * (rows - top)).split_at_mut(width * whole);
                for (k, j) in (first..end).enumerate() {
                    let (runs, last) = entries[j * stride..][top..rows].as_chunks::<LANES>();
                    for (tile, run) in tiles.as_chunks_mut::<LANES>().0.chunks_exact_mut(width).zip(runs) {
                        tile[k] = run.map(|entry| Word::round(entry.into()));
                    }
                    round_into(&mut rest[k * last.len()..], last);
                }
            }
        ));
    }
}

#[inline(always)]
fn round_into<W: Word, T: Word>(words: &mut [W], entries: &[T]) {
    words.iter_mut().zip(entries).for_each(|(word, &entry)| *word = W::round(entry.into()));
}
