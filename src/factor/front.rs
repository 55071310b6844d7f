//! A cell's unassembled matrix, with the names of its rows.

use crate::Result;
use crate::dense::{Edit, Matrix, Site, Start, View, local};
use crate::tree::{Key, Leaf};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A front with more rows than this outgrows the cache.
pub const LARGE: usize = 400;

/// The run of a front's rows that belongs to one cluster. The interior is the first, if there is one.
#[derive(Clone, Serialize, Deserialize)]
pub struct Side {
    pub key: Key,
    pub rows: usize,
}

/// Everything about a front but its entries. Each rank of a group has all of it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outline {
    pub sides: Vec<Side>,
    /// Each row's slot on the cell's home worker.
    pub slots: Vec<u32>,
    /// Each row's entries of the near-null vectors.
    pub keep: Vec<f64>,
}

impl Outline {
    /// Takes the keys and the slots of leaf `index`. The interior is the first side, even if it is empty.
    pub fn of_leaf(leaf: &mut Leaf, index: usize, data: &RowData) -> Self {
        let (interior, slots) =
            (Side { key: Key::new(&[index as u32], 0), rows: leaf.shape.interior }, std::mem::take(&mut leaf.slots));
        let mut sides = Vec::with_capacity(1 + leaf.keys.len());
        sides.push(interior);
        sides.extend(leaf.keys.drain(..).zip(&leaf.shape.sides).map(|(key, &rows)| Side { key, rows }));
        let mut keep = Vec::with_capacity(slots.len() * data.vectors);
        for &slot in slots.iter().take(if data.vectors > 0 { usize::MAX } else { 0 }) {
            keep.extend_from_slice(&data.keep[slot as usize * data.vectors..][..data.vectors]);
        }
        Self { sides, slots, keep }
    }

    pub fn rows(&self) -> usize {
        self.slots.len()
    }

    /// Each side with its rows.
    pub fn ranges(&self) -> impl Iterator<Item = (&Side, Range<usize>)> {
        self.sides.iter().scan(0, |end, side| {
            *end += side.rows;
            Some((side, *end - side.rows..*end))
        })
    }

    /// The rows that no other of the level's `cells` touches. They come first.
    pub fn interior(&self, cells: usize) -> usize {
        self.sides.iter().take_while(|side| side.key.count(cells) == 1).map(|side| side.rows).sum()
    }

    /// How many near-null vectors there are.
    pub fn vectors(&self) -> usize {
        self.keep.len() / self.rows().max(1)
    }

    /// Forgets the first rows.
    pub fn drop_first(&mut self, mut count: usize) {
        self.keep.drain(..count * self.vectors());
        self.slots.drain(..count);
        self.sides.retain_mut(|side| {
            let dropped = side.rows.min(count);
            (side.rows, count) = (side.rows - dropped, count - dropped);
            side.rows > 0
        });
    }
}

/// With Cholesky only the lower triangle is sure.
#[derive(Default, Serialize, Deserialize)]
pub struct Front {
    pub outline: Outline,
    /// The entries are its trailing square: the rows before that are eliminated. While the front is `packed`, they are
    /// one vector, of each side's columns from the side's first row down.
    pub matrix: Matrix,
    packed: bool,
}

/// What the leaves need to know of each slot's row.
pub struct RowData {
    /// The part of the diagonal that the row's leaves share evenly.
    pub excess: Vec<f64>,
    /// Whether each leaf's diagonal also gets the magnitudes of its own entries in the row. A diagonally dominant
    /// matrix then has semidefinite fronts.
    pub balanced: bool,
    pub keep: Vec<f64>,
    pub vectors: usize,
}

impl RowData {
    /// The diagonal of a leaf among `cells`.
    pub fn diagonal(&self, leaf: &Leaf, outline: &Outline, cells: usize, symmetric: bool) -> Vec<f64> {
        let mut diagonal = vec![0.0; outline.rows()];
        for (&[i, j], value) in
            leaf.shape.entries.iter().zip(&leaf.values).take(if self.balanced { usize::MAX } else { 0 })
        {
            diagonal[i as usize] += value.abs();
            diagonal[j as usize] += if symmetric { value.abs() } else { 0.0 };
        }
        for (side, rows) in outline.ranges() {
            let share = 1.0 / side.key.count(cells) as f64;
            let slots = &outline.slots[rows.clone()];
            diagonal[rows]
                .iter_mut()
                .zip(slots)
                .for_each(|(entry, &slot)| *entry += share * self.excess[slot as usize]);
        }
        diagonal
    }
}

impl Front {
    pub fn new(outline: Outline, matrix: Matrix) -> Self {
        Self { outline, matrix, packed: false }
    }

    pub fn of_leaf(site: Site, leaf: &Leaf, outline: Outline, diagonal: &[f64], symmetric: bool) -> Result<Self> {
        let shape = &leaf.shape;
        let mut matrix =
            site.matrix(shape.rows, shape.rows, Start::Front { lower: symmetric, interior: shape.interior })?;
        let a = matrix.edit();
        shape.entries.iter().zip(&leaf.values).for_each(|(&[i, j], &value)| a.add(i as usize, j as usize, value));
        diagonal.iter().enumerate().for_each(|(i, &value)| a.set(i, i, value));
        Ok(Self::new(outline, matrix))
    }

    /// Where the entries start in `matrix`.
    pub fn corner(&self) -> usize {
        assert!(!self.packed);
        self.matrix.rows() - self.outline.rows()
    }

    pub fn view(&self) -> View<'_> {
        self.matrix.view().square(self.corner()..self.matrix.rows())
    }

    pub fn parts(&mut self) -> (&Outline, Edit<'_>) {
        let rows = self.corner()..self.matrix.rows();
        (&self.outline, self.matrix.edit().square(rows))
    }

    /// Each side's columns; if `symmetric`, from the side's first row down.
    pub fn strips(&mut self, symmetric: bool) -> (&Outline, impl Iterator<Item = Edit<'_>>) {
        let (n, packed, mut end) = (self.outline.rows(), self.packed, 0);
        let (outline, entries) = if packed { (&self.outline, self.matrix.edit()) } else { self.parts() };
        let strips = outline.ranges().map(move |(_, side)| {
            let (rows, start) = (if symmetric { side.start..n } else { 0..n }, end);
            end += rows.len() * side.len();
            if packed { entries.folded(start, rows.len(), side.len()) } else { entries.sub(rows, side) }
        });
        (outline, strips)
    }

    /// Shrinks a local front to what it needs while it waits or travels. Returns the matrix that it had, if it has another.
    pub fn pack(&mut self, site: Site, symmetric: bool) -> Result<Option<Matrix>> {
        if self.packed || self.matrix.is_spread() || self.matrix.is_kept() {
            return Ok(None);
        }
        let n = self.outline.rows();
        let smaller = if symmetric {
            let mut vector = site.matrix(
                self.outline.ranges().map(|(_, side)| (n - side.start) * side.len()).sum(),
                1,
                Start::Kept,
            )?;
            let (target, mut end) = (vector.edit(), 0);
            for strip in self.strips(true).1 {
                local::copy(target.folded(end, strip.rows(), strip.cols()), *strip);
                end += strip.rows() * strip.cols();
            }
            vector
        } else {
            let mut square = site.matrix(n, n, Start::Kept)?;
            local::copy(square.edit(), self.view());
            square
        };
        self.packed = symmetric;
        Ok(Some(std::mem::replace(&mut self.matrix, smaller)))
    }

    pub fn is_packed(&self) -> bool {
        self.packed
    }

    /// Makes a local symmetric front a whole square.
    pub fn unfold(&mut self, site: Site) -> Result<()> {
        if self.packed {
            let n = self.outline.rows();
            let mut square = site.unset(n, n)?;
            for strip in self.strips(true).1 {
                let first = n - strip.rows();
                local::copy(square.edit().sub(first..n, first..first + strip.cols()), *strip);
            }
            (self.matrix, self.packed) = (square, false);
        }
        local::mirror(self.parts().1);
        Ok(())
    }
}
