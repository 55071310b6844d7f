//! A cell's unassembled matrix, with the names of its rows.

use crate::Result;
use crate::dense::{Edit, Matrix, Site, View, local};
use crate::tree::{Key, Leaf};
use serde::{Deserialize, Serialize};
use std::ops::Range;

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
    /// the lower triangle's columns in one vector.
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

impl Front {
    pub fn new(outline: Outline, matrix: Matrix) -> Self {
        Self { outline, matrix, packed: false }
    }

    /// The front of leaf `index` of `cells`.
    pub fn of_leaf(
        site: Site,
        leaf: Leaf,
        index: usize,
        cells: usize,
        data: &RowData,
        symmetric: bool,
    ) -> Result<Self> {
        let Leaf { shape, keys, slots, values } = leaf;
        let interior = Side { key: Key::new([index as u32], 0), rows: shape.interior };
        let sides = keys.into_iter().zip(&shape.sides).map(|(key, &rows)| Side { key, rows });
        let sides = [interior].into_iter().chain(sides).collect();
        let keep = slots
            .iter()
            .flat_map(|&slot| &data.keep[slot as usize * data.vectors..][..data.vectors])
            .copied()
            .collect();
        let outline = Outline { sides, slots, keep };

        let (mut matrix, mut sums) = (site.zeros(shape.rows, shape.rows)?, vec![0.0; shape.rows]);
        let a = matrix.edit();
        for (&[i, j], value) in shape.entries.iter().zip(values) {
            a.add(i as usize, j as usize, value);
            sums[i as usize] += value.abs();
            sums[j as usize] += if symmetric { value.abs() } else { 0.0 };
        }
        for (side, rows) in outline.ranges() {
            let share = 1.0 / side.key.count(cells) as f64;
            for i in rows {
                a.set(i, i, share * data.excess[outline.slots[i] as usize] + if data.balanced { sums[i] } else { 0.0 });
            }
        }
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

    /// Shrinks a local front to what it needs while it waits or travels.
    pub fn pack(&mut self, site: Site, symmetric: bool) -> Result<()> {
        if self.packed || self.matrix.is_spread() {
            return Ok(());
        }
        let (corner, n) = (self.corner(), self.outline.rows());
        if symmetric {
            let mut triangle = site.zeros(n * (n + 1) / 2, 1)?;
            let mut rest = triangle.column_mut(0);
            for j in corner..corner + n {
                let column = &self.matrix.column(j)[j..];
                rest.split_off_mut(..column.len()).expect("sized above").copy_from_slice(column);
            }
            (self.matrix, self.packed) = (triangle, true);
        } else if corner > 0 {
            self.matrix = site.duplicate(self.view())?;
        }
        Ok(())
    }

    /// Adds a local front to its parent's matrix, in which its rows are `map`.
    pub fn add_to(&self, parent: &mut Matrix, map: &[u32], symmetric: bool) {
        if self.packed {
            let mut rest = self.matrix.column(0);
            local::add_triangle(parent.edit(), map, |j| rest.split_off(..map.len() - j).expect("a triangle"));
        } else if symmetric {
            let corner = self.corner();
            local::add_triangle(parent.edit(), map, |j| &self.matrix.column(corner + j)[corner + j..]);
        } else {
            local::add_mapped(parent.edit(), self.view(), map, map);
        }
    }

    pub fn unpack(&mut self, site: Site) -> Result<()> {
        if self.packed {
            let n = self.outline.rows();
            let (mut square, mut rest) = (site.zeros(n, n)?, self.matrix.column(0));
            (0..n)
                .for_each(|j| square.column_mut(j)[j..].copy_from_slice(rest.split_off(..n - j).expect("a triangle")));
            (self.matrix, self.packed) = (square, false);
        }
        Ok(())
    }
}
