//! The mathematics, as functions of fronts. A *front* is a cell's unassembled matrix, with the names of its rows.

pub mod bundle;
pub mod compress;
pub mod eliminate;
pub mod inverse;
pub mod merge;
mod pivoting;
#[cfg(test)]
mod tests;

pub use pivoting::Pair;

use crate::Result;
use crate::dense::{Edit, Matrix, Site, Start, View, local};
use crate::hif::plan::{Cell, Role};
use crate::tree::Leaf;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The run of a front's rows that belongs to one cluster. A front has all its plan's sides, even empty ones.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Side {
    pub role: Role,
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
    pub fn rows(&self) -> usize {
        self.slots.len()
    }

    /// Each side with its rows.
    pub fn ranges(&self) -> impl Iterator<Item = (&Side, Range<usize>)> {
        let mut end = 0;
        self.sides.iter().map(move |side| {
            end += side.rows;
            (side, end - side.rows..end)
        })
    }

    #[cfg(feature = "test-hooks")]
    pub fn slots_of(&self, side: usize) -> &[u32] {
        &self.slots[self.ranges().nth(side).expect("the front has the side").1]
    }

    /// The shape of each side's columns; if `symmetric`, from the side's first row down.
    pub fn block_column_shapes(&self, symmetric: bool) -> Vec<[usize; 2]> {
        self.ranges().map(|(_, side)| [self.rows() - if symmetric { side.start } else { 0 }, side.len()]).collect()
    }

    /// The rows that no other cell touches. They come first.
    pub fn interior(&self) -> usize {
        self.sides.iter().take_while(|side| side.role.sharers == 1).map(|side| side.rows).sum()
    }

    /// How many numbers each row has in `keep`.
    pub fn vectors(&self) -> usize {
        self.keep.len() / self.rows().max(1)
    }

    /// The near-null vectors, as columns.
    pub fn near_null(&self) -> Matrix {
        let count = self.vectors();
        Matrix::from_fn(self.rows(), count, |i, j| self.keep[i * count + j])
    }

    /// Makes row `order[i]` row i, within its side.
    fn reorder(&mut self, order: &[usize]) {
        let vectors = self.vectors();
        self.slots = order.iter().map(|&row| self.slots[row]).collect();
        self.keep = order.iter().flat_map(|&row| &self.keep[row * vectors..][..vectors]).copied().collect();
    }

    /// Forgets the first rows.
    pub fn drop_first(&mut self, mut count: usize) {
        self.keep.drain(..count * self.vectors());
        self.slots.drain(..count);
        for side in &mut self.sides {
            let dropped = side.rows.min(count);
            (side.rows, count) = (side.rows - dropped, count - dropped);
        }
    }
}

/// With a symmetric method only the lower triangle is sure.
#[derive(Default, Serialize, Deserialize)]
pub struct Front {
    pub outline: Outline,
    /// The entries are its trailing square: the rows before that are eliminated. Empty while the front is packed.
    pub matrix: Matrix,
    /// While the front is packed, each side's columns; if it is symmetric, from the side's first row down.
    block_columns: Vec<Matrix>,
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

/// A leaf's sides.
fn sides_of(leaf: &Leaf, cell: &Cell) -> impl Iterator<Item = Side> {
    let rows = std::iter::once(&leaf.shape.interior).chain(&leaf.shape.sides);
    cell.sides.iter().zip(rows).map(|(route, &rows)| Side { role: route.role, rows })
}

impl RowData {
    pub fn outline(&self, leaf: &Leaf, cell: &Cell) -> Outline {
        let mut keep = Vec::with_capacity(leaf.slots.len() * self.vectors);
        if self.vectors > 0 {
            leaf.slots.iter().for_each(|&slot| keep.extend(&self.keep[slot as usize * self.vectors..][..self.vectors]));
        }
        Outline { sides: sides_of(leaf, cell).collect(), slots: leaf.slots.clone(), keep }
    }

    pub fn diagonal(&self, leaf: &Leaf, cell: &Cell, symmetric: bool) -> Vec<f64> {
        let mut diagonal: Vec<f64> = leaf.slots.iter().map(|&slot| self.excess[slot as usize]).collect();
        let mut rest = &mut diagonal[..];
        for side in sides_of(leaf, cell) {
            let share = 1.0 / f64::from(side.role.sharers);
            rest.split_off_mut(..side.rows)
                .expect("the sides have the rows")
                .iter_mut()
                .for_each(|entry| *entry *= share);
        }
        if self.balanced {
            for (&[i, j], value) in leaf.shape.entries.iter().zip(&leaf.values) {
                diagonal[i as usize] += value.abs();
                diagonal[j as usize] += if symmetric { value.abs() } else { 0.0 };
            }
        }
        diagonal
    }
}

impl Front {
    pub fn new(outline: Outline, matrix: Matrix) -> Self {
        Self { outline, matrix, block_columns: Vec::new() }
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
        assert!(!self.is_packed());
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
    pub fn block_columns(&mut self, symmetric: bool) -> (&Outline, impl Iterator<Item = Edit<'_>>) {
        let (n, end) = (self.outline.rows(), self.matrix.rows());
        let square = (!self.is_packed()).then(|| self.matrix.edit().square(end - n..end));
        let mut packed = self.block_columns.iter_mut();
        let block_columns = self.outline.ranges().filter_map(move |(_, side)| match square {
            Some(square) => Some(square.sub(if symmetric { side.start..n } else { 0..n }, side)),
            None => packed.next().map(Matrix::edit),
        });
        (&self.outline, block_columns)
    }

    /// One side's columns, if the front is packed.
    pub fn packed_block_column(&mut self, side: usize) -> Option<&mut Matrix> {
        self.block_columns.get_mut(side)
    }

    /// Shrinks a local front to what it needs while it waits or travels.
    pub fn pack(&mut self, site: Site, symmetric: bool) -> Result<()> {
        self.pack_into(symmetric, |shapes| site.together(shapes)).map(drop)
    }

    /// The same with block columns that can be narrowed one by one. Returns the matrix that it had, if it has no more.
    pub fn pack_apart(&mut self, site: Site, symmetric: bool) -> Result<Option<Matrix>> {
        self.pack_into(symmetric, |shapes| {
            shapes.iter().map(|&[rows, cols]| site.matrix(rows, cols, Start::Kept)).collect()
        })
    }

    fn pack_into(
        &mut self,
        symmetric: bool,
        make: impl FnOnce(&[[usize; 2]]) -> Result<Vec<Matrix>>,
    ) -> Result<Option<Matrix>> {
        if self.is_packed() || self.matrix.is_spread() || self.outline.rows() == 0 {
            return Ok(None);
        }
        let mut block_columns = make(&self.outline.block_column_shapes(symmetric))?;
        block_columns
            .iter_mut()
            .zip(self.block_columns(symmetric).1)
            .for_each(|(copy, block_column)| local::copy(copy.edit(), *block_column));
        self.block_columns = block_columns;
        Ok(Some(std::mem::take(&mut self.matrix)))
    }

    pub fn is_packed(&self) -> bool {
        !self.block_columns.is_empty()
    }

    /// Counts a front that may have come from another rank against the memory limit.
    pub fn adopt(&mut self, site: Site) -> Result<()> {
        self.block_columns.iter_mut().chain([&mut self.matrix]).try_for_each(|matrix| site.adopt(matrix))
    }

    /// Makes a local front a square again. If it `mirrors`, its lower triangle fills the upper one.
    pub fn unfold(&mut self, site: Site, mirrors: bool) -> Result<()> {
        if self.is_packed() {
            let n = self.outline.rows();
            self.matrix = site.unset(n, n)?;
            for (block_column, (_, side)) in
                std::mem::take(&mut self.block_columns).into_iter().zip(self.outline.ranges())
            {
                local::copy(self.matrix.edit().sub(n - block_column.rows()..n, side), block_column.view());
            }
        }
        if mirrors {
            local::mirror(self.parts().1);
        }
        Ok(())
    }
}
