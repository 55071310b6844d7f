//! The sides' blocks of S⁻¹ for a cell that is a sum of pieces.
//!
//! They are also blocks of the inverse of that sum, which is sparse: a row can be eliminated at the lowest node over the
//! pieces that have it, whether or not it is on the cell's boundary. With the sum as L Lᵀ in that order, a row of L⁻ᵀ has
//! entries only at the nodes on its way to the root. For eight pieces this takes under a third of a dense S's flops.

use super::{LEAST_PIVOT, MOST_DOUBTS, is_worth_inverting, regularized};
use crate::dense::{Fill, Matrix, Site, Start, View, local, mapped};
use crate::hif::front::bundle::Node;
use crate::hif::front::compress::Involved;
use crate::{Result, permutation};
use std::ops::Range;

/// Orders nodes so that each comes right after those under it.
fn rank(node: Node) -> usize {
    4 * (node.pieces().end - 1) + node.height
}

/// A node's front once its own rows are eliminated: the trailing square of `matrix`.
struct Remainder {
    matrix: Matrix,
    /// Ascending.
    places: Vec<u32>,
}

/// A row's *place* is its number in the order of elimination.
struct Dissection<'a> {
    site: Site<'a>,
    squares: &'a [View<'a>],
    maps: &'a [Vec<u32>],
    /// For each row.
    places: Vec<u32>,
    /// The first place of each `rank`.
    starts: [usize; 33],
    /// For each place and the end, how many wanted rows come before it.
    wanted: Vec<usize>,
    /// The wanted rows of L⁻ᵀ. The nodes of one height share their columns.
    inverse: Matrix,
    /// The first column of each height.
    offsets: [usize; 5],
    /// Each place's column in that.
    columns: Vec<usize>,
    /// The pivots that were replaced, or `usize::MAX` if one is not finite.
    doubts: usize,
}

/// The blocks, as lower triangles; none if the sum cannot be inverted, or is not worth it. Each piece is a whole square.
pub fn inverse_blocks(
    site: Site,
    squares: &[View],
    maps: &[Vec<u32>],
    holders: &[u8],
    interior: usize,
    sides: &[Involved],
) -> Result<Vec<Matrix>> {
    if !is_worth_inverting(sides, holders.len() - interior) {
        return Ok(Vec::new());
    }
    let (mut dissection, span) = (Dissection::new(site, squares, maps, holders, sides)?, maps.len().ilog2() as usize);
    dissection.eliminate(Node { height: span, index: 0 })?;
    let sides = sides.iter().filter(|_| dissection.doubts <= MOST_DOUBTS);
    let mut rows = Vec::new();
    sides.map(|side| dissection.block(span, holders, side.rows.clone(), &mut rows)).collect()
}

impl<'a> Dissection<'a> {
    fn new(
        site: Site<'a>,
        squares: &'a [View],
        maps: &'a [Vec<u32>],
        holders: &[u8],
        sides: &[Involved],
    ) -> Result<Self> {
        let ranks: Vec<usize> = holders.iter().map(|&holders| rank(Node::over(holders))).collect();
        let (mut starts, mut offsets) = ([0; 33], [0; 5]);
        ranks.iter().for_each(|&rank| starts[rank + 1] += 1);
        for rank in 0..32 {
            offsets[rank % 4 + 1] = starts[rank + 1].max(offsets[rank % 4 + 1]);
            starts[rank + 1] += starts[rank];
        }
        (0..4).for_each(|height| offsets[height + 1] += offsets[height]);
        let (mut next, mut places) = (starts, Vec::with_capacity(ranks.len()));
        for &rank in &ranks {
            places.push(next[rank] as u32);
            next[rank] += 1;
        }
        let columns: Vec<usize> =
            (0..32).flat_map(|rank| (offsets[rank % 4]..).take(starts[rank + 1] - starts[rank])).collect();

        let wanted_places = || sides.iter().flat_map(|side| &places[side.rows.clone()]).map(|&place| place as usize);
        let mut wanted = vec![0; places.len() + 1];
        wanted_places().for_each(|place| wanted[place + 1] = 1);
        (0..places.len()).for_each(|place| wanted[place + 1] += wanted[place]);
        let mut inverse = site.zeros(wanted[places.len()], offsets[4])?;
        wanted_places().for_each(|place| inverse.column_mut(columns[place])[wanted[place]] = 1.0);
        Ok(Self { site, squares, maps, places, starts, wanted, inverse, offsets, columns, doubts: 0 })
    }

    /// The places of the rows under a node, with its own, and the columns of those that are its own.
    fn extent(&self, node: Node) -> (Range<usize>, Range<usize>) {
        let [first, end] = [rank(node), rank(node) + 1].map(|rank| self.starts[rank]);
        let column = self.columns.get(first).filter(|_| first < end).map_or(0, |&column| column);
        (self.starts[4 * node.pieces().start]..end, column..column + end - first)
    }

    fn piece(&self, index: usize, interior: usize) -> Result<Remainder> {
        let place = |row: u32| self.places[self.maps[index][row as usize] as usize];
        let order = permutation::ascending((0..self.maps[index].len() as u32).map(place), self.places.len());
        let mut matrix = self.site.matrix(order.len(), order.len(), Start::UnsetFront { interior })?;
        mapped::take_lower(matrix.edit(), self.squares[index], &order);
        self.site.update_diagonal(matrix.edit(), |_, entry| regularized(entry));
        Ok(Remainder { matrix, places: order.into_iter().map(place).collect() })
    }

    fn sum(&self, children: [Remainder; 2], interior: usize) -> Result<Remainder> {
        let (mut rows, mut places) = (vec![u32::MAX; self.places.len()], Vec::with_capacity(self.places.len()));
        children.iter().flat_map(|child| &child.places).for_each(|&place| rows[place as usize] = 0);
        for (row, place) in rows.iter_mut().zip(0..).filter(|(row, _)| **row == 0) {
            *row = places.len() as u32;
            places.push(place);
        }
        let mut matrix = self.site.matrix(places.len(), places.len(), Start::Front { lower: true, interior })?;
        for Remainder { matrix: whole, places: mut map } in children {
            map.iter_mut().for_each(|place| *place = rows[*place as usize]);
            mapped::add_lower(matrix.edit(), whole.view().square(whole.rows() - map.len()..whole.rows()), &map);
        }
        Ok(Remainder { matrix, places })
    }

    /// Eliminates a node's rows and those under it, and finishes their columns of L⁻ᵀ.
    fn eliminate(&mut self, node: Node) -> Result<Remainder> {
        let (under, own) = self.extent(node);
        let mut front = match node.height.checked_sub(1) {
            None => self.piece(node.index, own.len())?,
            Some(height) => {
                let [first, second] = [0, 1].map(|half| self.eliminate(Node { height, index: 2 * node.index + half }));
                self.sum([first?, second?], own.len())?
            }
        };
        let (a, pivots, n) = (front.matrix.edit(), own.len(), front.places.len());
        let (l, e) = (a.square(0..pivots), a.sub(pivots..n, 0..pivots));
        let doubts = local::cholesky(l, LEAST_PIVOT).len();
        self.doubts =
            self.doubts.saturating_add(if l.diagonal().all(|root| root.is_finite()) { doubts } else { usize::MAX });
        local::solve(e, *l, false);
        local::multiply(a.square(pivots..n), Fill::AddLower, -1.0, *e, e.t());
        front.places.drain(..pivots);

        let rows = self.wanted[under.start]..self.wanted[under.end];
        let (x, mut update) = (self.inverse.edit().sub(rows.clone(), own), self.site.unset(rows.len(), n - pivots)?);
        local::solve(x, *l, false);
        local::multiply(update.edit(), Fill::Replace, 1.0, *x, e.t());
        for (j, &place) in front.places.iter().enumerate() {
            let column = &mut self.inverse.column_mut(self.columns[place as usize])[rows.clone()];
            column.iter_mut().zip(update.column(j)).for_each(|(entry, &update)| *entry -= update);
        }
        Ok(front)
    }

    /// The Gram matrix of some rows of L⁻ᵀ, summed from the pieces' columns up. Two rows share a height's columns only if they
    /// are under the same node there, and then they are at every greater height too.
    fn block(&self, span: usize, holders: &[u8], side: Range<usize>, rows: &mut Vec<u32>) -> Result<Matrix> {
        let (n, holders) = (side.len(), &holders[side.clone()]);
        rows.clear();
        rows.extend(self.places[side].iter().map(|&place| self.wanted[place as usize] as u32));
        let (mut own, mut gram) = (self.site.unset(n, self.inverse.cols())?, Matrix::zeros(n, n));
        mapped::take_rows(own.edit(), self.inverse.view(), rows);
        for height in 0..=span {
            let x = own.view().with_cols(self.offsets[height]..self.offsets[height + 1]);
            local::multiply(gram.edit(), Fill::AddLower, 1.0, x, x.t());
            // A row that no single node of this height has is still all zeros.
            let node = |holders: u8| holders.trailing_zeros() >> height;
            for j in (0..n).filter(|_| height < span) {
                for (entry, &other) in gram.column_mut(j)[j..].iter_mut().zip(&holders[j..]) {
                    *entry = if node(other) == node(holders[j]) { *entry } else { 0.0 };
                }
            }
        }
        Ok(gram)
    }
}
