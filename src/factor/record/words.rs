//! Stored entries, packed in the order in which a forward sweep reads them.

use crate::dense::Matrix;
use crate::dense::simd::{LANES, Word};

/// A block is stored in groups of this many columns; the last group may be narrower.
pub const GROUP: usize = 8;

pub enum Words {
    Single(Vec<f32>),
    Double(Vec<f64>),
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
        if single { Self::Single(Vec::with_capacity(capacity)) } else { Self::Double(Vec::with_capacity(capacity)) }
    }

    pub fn size_of_one(single: bool) -> usize {
        if single { 4 } else { 8 }
    }

    pub fn is_single(&self) -> bool {
        matches!(self, Self::Single(_))
    }

    pub fn len(&self) -> usize {
        either!(self, words => words.len())
    }

    pub fn capacity(&self) -> usize {
        either!(self, words => words.capacity())
    }

    pub fn bytes(&self) -> usize {
        self.len() * Self::size_of_one(self.is_single())
    }

    pub fn clear(&mut self) {
        either!(self, words => words.clear());
    }

    fn extend(&mut self, values: impl Iterator<Item = f64>) {
        either!(self, words => extend(words, values));
    }

    /// Appends `lanes` lists of `count` values, the first of each, then the second, and so on.
    pub fn push_interleaved<'a>(&mut self, lists: impl Iterator<Item = &'a [f64]>, count: usize, lanes: usize) {
        either!(self, words => {
            let start = words.len();
            words.resize(start + count * lanes, 0.0);
            for (lane, list) in lists.enumerate() {
                words[start..].chunks_exact_mut(lanes).zip(list).for_each(|(words, &value)| words[lane] = Word::round(value));
            }
        });
    }

    /// Appends a block. Within a group of columns come tiles of eight rows, each column by column.
    pub fn push_rectangle(&mut self, block: &Matrix, factor: f64) {
        let rows: Vec<u32> = (0..block.rows() as u32).collect();
        for first in (0..block.cols()).step_by(GROUP) {
            either!(self, words => push_tiles(words, block, &rows, first..block.cols().min(first + GROUP), factor));
        }
    }

    /// Appends these rows of a lower trapezoid, whose first `cols` rows they start with. Each group of columns is its
    /// triangle, column by column with the diagonal inverted, and then the tiles below that.
    pub fn push_trapezoid(&mut self, panel: &Matrix, rows: &[u32], cols: usize) {
        for first in (0..cols).step_by(GROUP) {
            let end = cols.min(first + GROUP);
            for j in first..end {
                let column = &panel.column(j)[j..end];
                self.extend([1.0 / column[0]].into_iter().chain(column[1..].iter().copied()));
            }
            either!(self, words => push_tiles(words, panel, &rows[end..], first..end, 1.0));
        }
    }
}

fn extend<W: Word>(words: &mut Vec<W>, values: impl Iterator<Item = f64>) {
    words.extend(values.map(W::round));
}

fn push_tiles<W: Word>(words: &mut Vec<W>, block: &Matrix, rows: &[u32], cols: std::ops::Range<usize>, factor: f64) {
    let columns: smallvec::SmallVec<[&[f64]; GROUP]> = cols.map(|j| block.column(j)).collect();
    let (tiles, rest) = rows.as_chunks::<LANES>();
    for tile in tiles {
        let is_run = tile[LANES - 1] - tile[0] == LANES as u32 - 1;
        for column in &columns {
            let run = column[tile[0] as usize..].first_chunk::<LANES>().filter(|_| is_run).copied();
            words.extend_from_slice(
                &run.unwrap_or_else(|| tile.map(|row| column[row as usize])).map(|entry| W::round(factor * entry)),
            );
        }
    }
    columns.iter().for_each(|column| extend(words, rest.iter().map(|&row| factor * column[row as usize])));
}
