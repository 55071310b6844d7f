//! A cell that is kept as its *pieces*: the fronts that the last compression left, two or three levels down.
//!
//! `energy` needs little of a cell's front but its clusters' blocks on the diagonal, and the front on the skeletons. Both
//! come from the pieces, so the large fronts in between are never formed.

use super::compress::{self, Bases};
use super::eliminate;
use super::{Front, Outline, Side};
use crate::dense::{Edit, Fill, Matrix, Scalar, Site, Start, View, local, mapped};
use crate::{Result, permutation};
use std::ops::Range;

/// A cell between a piece and the whole, as its height above the pieces and its number at that height.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Node {
    pub height: usize,
    pub index: usize,
}

impl Node {
    /// The lowest node over the pieces whose bits `holders` has.
    pub fn over(holders: u8) -> Self {
        let (first, last) = (holders.trailing_zeros(), holders.ilog2());
        let height = (u32::BITS - (first ^ last).leading_zeros()) as usize;
        Self { height, index: first as usize >> height }
    }

    pub fn pieces(self) -> Range<usize> {
        self.index << self.height..(self.index + 1) << self.height
    }
}

/// For each of a cell's rows, a bit for each piece whose map has it.
pub fn holders(rows: usize, maps: &[Vec<u32>]) -> Vec<u8> {
    let mut holders = vec![0; rows];
    for (piece, map) in maps.iter().enumerate() {
        map.iter().for_each(|&row| holders[row as usize] |= 1 << piece);
    }
    holders
}

pub struct Bundle<T = f64> {
    pub outline: Outline,
    pieces: Vec<Piece<T>>,
}

struct Piece<T> {
    /// Packed, with its rows in the cell's order. In place of slots its outline has the cell's rows.
    front: Front<T>,
    /// For each of its sides, the cell's side that it is part of, and where that starts.
    sides: Vec<(usize, u32)>,
}

impl<T: Scalar> Piece<T> {
    fn new(site: Site, cell: &Outline, square: View<T>, map: &[u32]) -> Result<Self> {
        let order = permutation::ascending(map.iter().copied(), cell.rows());
        let rows: Vec<u32> = order.iter().map(|&row| map[row as usize]).collect();
        let (mut outline, mut sides, mut first) = (Outline::default(), Vec::with_capacity(cell.sides.len()), 0);
        outline.sides.reserve(cell.sides.len());
        for (number, (side, range)) in cell.ranges().enumerate() {
            let count = rows[first..].iter().take_while(|&&row| (row as usize) < range.end).count();
            if count > 0 {
                outline.sides.push(Side { rows: count, ..*side });
                sides.push((number, range.start as u32));
            }
            first += count;
        }
        outline.slots = rows;
        let mut strips = site.together(&outline.strip_shapes(true))?;
        for (strip, (_, own)) in strips.iter_mut().zip(outline.ranges()) {
            mapped::take(strip.edit(), square, &order[own.start..], &order[own]);
        }
        Ok(Self { front: Front::packed(outline, strips), sides })
    }

    /// For each side: its place in the cell as in `sides`, its strip, the strip's rows in the cell, and its columns.
    fn strips(&mut self) -> impl Iterator<Item = ((usize, u32), Edit<'_, T>, &[u32], &[u32])> {
        let (outline, strips) = self.front.strips(true);
        let parts = self.sides.iter().zip(strips).zip(outline.ranges());
        parts.map(|((&side, strip), (_, own))| (side, strip, &outline.slots[own.start..], &outline.slots[own]))
    }
}

impl<T: Scalar> Bundle<T> {
    /// Takes each piece as a whole square, with the row of the `outline` for each of its own.
    pub fn new(site: Site, outline: Outline, squares: &[View<T>], maps: &[Vec<u32>]) -> Result<Self> {
        let pieces = squares.iter().zip(maps).map(|(&square, map)| Piece::new(site, &outline, square, map));
        Ok(Self { pieces: pieces.collect::<Result<_>>()?, outline })
    }

    /// The interior's columns of the front.
    pub fn panel(&mut self, site: Site) -> Result<Matrix<T>> {
        let interior = self.outline.interior();
        let mut panel = site.matrix(self.outline.rows(), interior, Start::Front { lower: true, interior })?;
        for (_, strip, rows, cols) in self.pieces.iter_mut().filter_map(|piece| piece.strips().next()) {
            if (cols[0] as usize) < interior {
                mapped::add(panel.edit(), *strip, rows, cols);
            }
        }
        Ok(panel)
    }

    /// The lower triangles of some sides' blocks once the interior is eliminated, given the factored `panel`.
    pub fn blocks(&mut self, panel: View<T>, sides: &[compress::Involved]) -> Vec<Matrix<T>> {
        let mut blocks: Vec<Option<Matrix<T>>> = self.outline.sides.iter().map(|_| None).collect();
        for side in sides {
            let (mut block, e) = (Matrix::zeros(side.rows.len(), side.rows.len()), panel.with_rows(side.rows.clone()));
            local::multiply(block.edit(), Fill::ReplaceLower, -1.0, e, e.h());
            blocks[side.side] = Some(block);
        }
        let mut places = Vec::new();
        for ((side, start), strip, _, cols) in self.pieces.iter_mut().flat_map(Piece::strips) {
            if let Some(block) = &mut blocks[side] {
                places.clear();
                places.extend(cols.iter().map(|row| row - start));
                mapped::add(block.edit(), *strip.square(0..cols.len()), &places, &places);
            }
        }
        blocks.into_iter().flatten().collect()
    }

    /// The front on the skeletons, with the interior eliminated.
    pub fn compressed(self, site: Site, bases: &Bases<T>, tol: f64) -> Result<Front<T>> {
        let (mut starts, mut end) = (Vec::with_capacity(bases.len()), 0);
        for (side, basis) in self.outline.sides.iter().zip(bases) {
            starts.push(end as u32);
            end += basis.as_ref().map_or(side.rows, |basis| basis.rows());
        }
        let interior = self.outline.interior();
        let mut matrix = site.matrix(end, end, Start::Front { lower: true, interior })?;
        let (mut own, mut map) = (Vec::with_capacity(bases.len()), Vec::with_capacity(end));
        for mut piece in self.pieces {
            own.clear();
            map.clear();
            for ((side, start), _, _, cols) in piece.strips() {
                let places = cols.iter().map(|row| row - start);
                match &bases[side] {
                    Some(basis) => map.extend((starts[side]..).take(basis.rows())),
                    None => map.extend(places.clone().map(|place| starts[side] + place)),
                }
                own.push(bases[side].as_ref().map(|basis| basis.columns(places)));
            }
            let square = compress::congruence(site, true, &mut piece.front, &own)?;
            mapped::add_lower(matrix.edit(), square.view(), &map);
        }
        let mut front = Front::new(compress::skeletons(&self.outline, bases, end), matrix);
        eliminate::cholesky(site, &mut front, end, tol)?;
        front.outline.drop_first(interior);
        Ok(front)
    }
}
