//! A cell that is kept as its *pieces*: the fronts that the last compression left, two or three levels down.
//!
//! `energy` needs little of a cell's front but its clusters' blocks on the diagonal, and the front on the skeletons. Both
//! come from the pieces, so the large fronts in between are never formed.

use super::compress::{self, Bases, Basis};
use super::eliminate::{self, Elimination};
use super::{Front, Outline};
use crate::dense::{Fill, Matrix, Site, Start, View, local, mapped};
use crate::hif::tuning::PIECE_BAND;
use crate::{Result, permutation};
use smallvec::SmallVec;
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

/// A cell whose interior is factored.
pub struct Bundle {
    pub outline: Outline,
    pieces: Vec<Piece>,
    /// The Cholesky factor of the interior's block.
    root: Matrix,
}

/// A piece's lower triangle under the cell's interior, with its rows in the cell's order.
struct Piece {
    /// The cell's row for each of its own.
    rows: Vec<u32>,
    /// How many of those are in the interior.
    interior: usize,
    /// The others, by side.
    runs: Vec<SideRun>,
    /// Neighbouring runs, each band with all its rows' entries up to its last column.
    bands: Vec<Matrix>,
}

/// A piece's rows in one side of the cell.
struct SideRun {
    side: u32,
    /// The side's first row in the cell.
    start: u32,
    rows: Range<u32>,
    band: u32,
}

/// A bundle's first columns, which the record wants.
pub struct FactoredInterior {
    pub front: Front,
    pub done: Elimination,
}

impl SideRun {
    fn rows(&self) -> Range<usize> {
        self.rows.start as usize..self.rows.end as usize
    }
}

impl Piece {
    /// Also adds the piece's part to the interior's columns.
    fn new(site: Site, cell: &Outline, square: View, map: &[u32], panel: &mut Matrix) -> Result<Self> {
        let order = permutation::ascending(map.iter().copied(), cell.rows());
        let rows: Vec<u32> = order.iter().map(|&row| map[row as usize]).collect();
        let interior = rows.partition_point(|&row| (row as usize) < panel.cols());
        for &column in &order[..interior] {
            let own = column as usize;
            mapped::add(panel.edit(), square.with_cols(own..own + 1), map, &map[own..=own]);
        }
        let (mut runs, mut shapes, mut end) = (Vec::new(), SmallVec::<[[usize; 2]; 8]>::new(), interior);
        for (side, (_, range)) in cell.ranges().enumerate() {
            let count = rows[end..].iter().take_while(|&&row| (row as usize) < range.end).count();
            if count == 0 {
                continue;
            }
            end += count;
            match shapes.last_mut() {
                Some(shape) if shape[0] + count <= PIECE_BAND => *shape = [shape[0] + count, end],
                _ => shapes.push([count, end]),
            }
            let (rows, band) = ((end - count) as u32..end as u32, shapes.len() as u32 - 1);
            runs.push(SideRun { side: side as u32, start: range.start as u32, rows, band });
        }
        let mut bands = site.together(&shapes)?;
        for (band, [count, end]) in bands.iter_mut().zip(shapes) {
            mapped::take(band.edit(), square, &order[end - count..end], &order[..end]);
        }
        Ok(Self { rows, interior, runs, bands })
    }

    /// A run's rows as places in their side.
    fn places(&self, run: &SideRun) -> impl Iterator<Item = u32> {
        self.rows[run.rows()].iter().map(|row| row - run.start)
    }

    /// A run's block on the diagonal.
    fn block(&self, run: &SideRun) -> View<'_> {
        let (band, rows) = (self.bands[run.band as usize].view(), run.rows());
        let first = band.cols() - band.rows();
        band.sub(rows.start - first..rows.end - first, rows)
    }

    /// The change of basis for a band's runs, unless it is the identity. Appends the new rows' places in the compressed
    /// cell, whose sides have these `starts`.
    fn band_basis(&self, runs: &[SideRun], bases: &Bases, starts: &[u32], map: &mut Vec<u32>) -> Option<Matrix> {
        let (basis, first) = (|run: &SideRun| bases[run.side as usize].as_deref(), map.len());
        for run in runs {
            let start = starts[run.side as usize];
            match basis(run) {
                Some(basis) => map.extend((start..).take(basis.rows())),
                None => map.extend(self.places(run).map(|place| start + place)),
            }
        }
        if runs.iter().all(|run| basis(run).is_none()) {
            return None;
        }
        let mut v = Matrix::zeros(map.len() - first, self.bands[runs[0].band as usize].rows());
        let (mut i, mut j) = (0, 0);
        for run in runs {
            let count = run.rows.len();
            match basis(run) {
                Some(basis) => {
                    let target = v.edit().sub(i..i + basis.rows(), j..j + count);
                    mapped::take_columns(target, basis.halves[0].view(), self.places(run));
                }
                None => (0..count).for_each(|row| v.column_mut(j + row)[i + row] = 1.0),
            }
            (i, j) = (i + basis(run).map_or(count, Basis::rows), j + count);
        }
        Some(v)
    }

    /// Adds V S Vᵀ to the compressed cell, but for the interior's own block.
    fn add_compressed(self, site: Site, bases: &Bases, starts: &[u32], target: &mut Matrix) -> Result<()> {
        let mut map = Vec::with_capacity(target.rows());
        let band_basis = |runs| {
            let first = map.len();
            (self.band_basis(runs, bases, starts, &mut map), first..map.len())
        };
        let changes: SmallVec<[_; 8]> = self.runs.chunk_by(|a, b| a.band == b.band).map(band_basis).collect();
        let (k, mut half) = (map.len(), site.unset(map.len(), self.rows.len())?);
        for (band, (v, new)) in self.bands.iter().zip(&changes) {
            let rows = half.edit().sub(new.clone(), 0..band.cols());
            match v {
                Some(v) => local::multiply(rows, Fill::Replace, 1.0, v.view(), band.view()),
                None => local::copy(rows, band.view()),
            }
        }
        mapped::add(target.edit(), half.view().with_cols(0..self.interior), &map, &self.rows[..self.interior]);
        let mut whole = site.unset(k, k)?;
        for (band, (v, new)) in self.bands.iter().zip(changes) {
            let old = half.view().sub(new.start..k, band.cols() - band.rows()..band.cols());
            match (v, whole.edit().sub(new.start..k, new)) {
                (Some(v), columns) => local::multiply(columns, Fill::ReplaceLower, 1.0, old, v.t()),
                (None, columns) => local::copy(columns, old),
            }
        }
        mapped::add_lower(target.edit(), whole.view(), &map);
        Ok(())
    }
}

impl Bundle {
    /// Takes each piece as a whole square, with the row of the `outline` for each of its own.
    pub fn new(
        site: Site,
        outline: Outline,
        squares: &[View],
        maps: &[Vec<u32>],
        tol: f64,
    ) -> Result<(Self, FactoredInterior)> {
        let interior = outline.interior();
        let mut panel = site.matrix(outline.rows(), interior, Start::Front { lower: false, interior })?;
        let pieces = squares.iter().zip(maps).map(|(&square, map)| Piece::new(site, &outline, square, map, &mut panel));
        let pieces = pieces.collect::<Result<_>>()?;
        let done = eliminate::cholesky_panel(site, panel.edit(), tol)?;
        let mut root = site.matrix(interior, interior, Start::Kept)?;
        local::copy(root.edit(), panel.view().square(0..interior));
        Ok((
            Self { outline: outline.clone(), pieces, root },
            FactoredInterior { front: Front::new(outline, panel), done },
        ))
    }

    /// The lower triangles of some sides' blocks once the interior is eliminated.
    pub fn blocks(&self, panel: &FactoredInterior, sides: &[compress::Involved]) -> Vec<Matrix> {
        let mut blocks: Vec<Option<Matrix>> = self.outline.sides.iter().map(|_| None).collect();
        for side in sides {
            let e = panel.front.matrix.view().with_rows(side.rows.clone());
            let mut block = Matrix::zeros(side.rows.len(), side.rows.len());
            local::multiply(block.edit(), Fill::ReplaceLower, -1.0, e, e.t());
            blocks[side.side] = Some(block);
        }
        let mut places = Vec::new();
        for piece in &self.pieces {
            for run in &piece.runs {
                if let Some(block) = &mut blocks[run.side as usize] {
                    places.clear();
                    places.extend(piece.places(run));
                    mapped::add_lower(block.edit(), piece.block(run), &places);
                }
            }
        }
        blocks.into_iter().flatten().collect()
    }

    /// The front on the skeletons, with the interior eliminated.
    pub fn compressed(self, site: Site, bases: &Bases) -> Result<Front> {
        let (mut starts, mut end) = (Vec::with_capacity(bases.len()), 0);
        for (side, basis) in self.outline.sides.iter().zip(bases) {
            starts.push(end as u32);
            end += compress::new_rows(side, basis.as_deref());
        }
        let interior = self.outline.interior();
        let mut matrix = site.matrix(end, end, Start::Front { lower: true, interior })?;
        self.pieces.into_iter().try_for_each(|piece| piece.add_compressed(site, bases, &starts, &mut matrix))?;
        let (below, rest) = {
            let a = matrix.edit();
            (a.sub(interior..end, 0..interior), a.square(interior..end))
        };
        local::solve(below, self.root.view(), false);
        local::multiply(rest, Fill::AddLower, -1.0, *below, below.t());
        let mut front = Front::new(compress::skeletons(&self.outline, bases, end), matrix);
        front.outline.drop_first(interior);
        Ok(front)
    }
}
