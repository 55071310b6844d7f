//! The elimination of a front that is spread over a group. Its factors stay where they were computed.

use super::{Storage, Words};
use crate::Result;
use crate::comm::Comm;
use crate::dense::{Group, Held, Lease, Matrix, Site};
use std::ops::Range;
use std::rc::Rc;

/// The most strips in a panel. Each costs a sweep two reductions, and inverting their triangles costs 1/STRIPS² of
/// what inverting the whole would.
const STRIPS: usize = 6;

/// The fewest blocks across a strip. A narrower one would save less arithmetic than its reductions cost.
const LEAST_BLOCKS: usize = 8;

/// One rank's piece of a block.
pub struct Rectangle {
    /// The front's row for each of the piece's rows, and for each of its columns.
    pub rows: Vec<u32>,
    pub cols: Vec<u32>,
    pub words: Words,
    _lease: Lease,
}

impl Rectangle {
    fn new(storage: &Storage, piece: Held, corner: [usize; 2], factor: f64) -> Result<Self> {
        let count = piece.rows.len() * piece.cols.len();
        let _lease = storage.ledger.lease(count * Words::size_of_one(storage.single))?;
        let mut words = Words::with_capacity(storage.single, count);
        words.push_rectangle(&piece.block.to_matrix(), factor);
        let shifted = |indices: &[usize], first: usize| indices.iter().map(|index| (first + index) as u32).collect();
        Ok(Self { rows: shifted(&piece.rows, corner[0]), cols: shifted(&piece.cols, corner[1]), words, _lease })
    }
}

/// Consecutive pivots.
pub struct SpreadStrip {
    pub pivots: Range<usize>,
    /// −L⁻ᵀ for their triangle L.
    pub inverse: Rectangle,
    /// The panel under that triangle.
    pub below: Rectangle,
}

/// What `Step::Panel` is to one rank.
pub struct Spread {
    pub comm: Rc<Comm>,
    /// The front's slots, which lie on the group's first rank.
    pub slots: Vec<u32>,
    pub pivots: usize,
    /// The pivots' slots in the order in which the lower half reads them.
    pub lower_order: Vec<u32>,
    /// The lower half, and with LU the upper.
    pub halves: Vec<Vec<SpreadStrip>>,
}

impl Spread {
    /// Takes the arguments of `Tape::push_panel`. Collective.
    pub fn new(
        group: &Group,
        storage: &Storage,
        slots: &[u32],
        pivots: usize,
        order: Option<&[usize]>,
        panels: &[&Matrix],
    ) -> Result<Self> {
        let site = Site::new(Some(group), &storage.ledger);
        let block = group.mesh().block;
        let width = pivots.div_ceil(STRIPS * block).max(LEAST_BLOCKS) * block;
        let strip = |panel: &Matrix, first: usize| {
            let end = pivots.min(first + width);
            let inverse = site.inverse_rows(panel.view().square(first..end), end - first)?;
            let below = group.piece(panel.view().sub(end..panel.rows(), first..end));
            Ok(SpreadStrip {
                pivots: first..end,
                inverse: Rectangle::new(storage, group.piece(inverse.view()), [first, first], -1.0)?,
                below: Rectangle::new(storage, below, [end, first], 1.0)?,
            })
        };
        let half = |panel: &&Matrix| (0..pivots).step_by(width).map(|first| strip(panel, first)).collect();
        let lower_order = (0..pivots).map(|row| slots[order.map_or(row, |order| order[row])]).collect();
        let halves = panels.iter().map(half).collect::<Result<_>>()?;
        Ok(Self { comm: group.comm.clone(), slots: slots.to_vec(), pivots, lower_order, halves })
    }

    fn rectangles(half: &[SpreadStrip]) -> impl Iterator<Item = &Rectangle> {
        half.iter().flat_map(|strip| [&strip.inverse, &strip.below])
    }

    pub fn bytes(&self) -> usize {
        let rectangles = self.halves.iter().flat_map(|half| Self::rectangles(half));
        4 * (self.slots.len() + self.pivots)
            + rectangles.map(|r| r.words.bytes() + 4 * (r.rows.len() + r.cols.len())).sum::<usize>()
    }

    pub fn words(&self) -> usize {
        Self::rectangles(&self.halves[0]).map(|rectangle| rectangle.words.len()).sum()
    }
}
