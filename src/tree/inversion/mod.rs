//! The program that gives all leaves of one shape their sides' blocks of the Schur complement, and of its inverse.
//!
//! The first pass eliminates the interior, and updates the sides' blocks alone. The blocks of the inverse are also those of
//! the whole leaf's, which is sparse. So the second pass factors that in an order of its own, and Takahashi's recurrence finds
//! the inverse on the factor's pattern. For a seven-point stencil both take a sixth of the dense flops.

mod order;
mod writer;

use super::Shape;
use order::{MOST_ROWS, RowSet};
use std::ops::Range;
use writer::Writer;

/// The most columns in a panel, and the rows in a tile of it, which stays in the registers while its products are summed.
pub const TILE: usize = 4;

/// A leaf whose entries outgrow the second-level cache is quicker by itself.
const MOST_ENTRIES: usize = 12_800;

/// An *entry* is a place in a pass's storage. This one stays zero.
const ZERO: u16 = 0;

/// And this one takes the leaf's values that a pass does not want.
const UNWANTED: u16 = 1;

/// Neighbouring columns with the same rows. They lie row by row: a square, and `below` more rows.
#[derive(Clone, Copy)]
pub struct PassPanel {
    pub first: u16,
    pub width: u8,
    pub below: u8,
}

#[derive(Clone, Copy)]
pub enum PassStep {
    /// Some rows of a panel lose Σ a bᵀ, over `terms`. Each takes from the pass's operands `TILE` entries for a and `width`
    /// for b. Unless it `keeps`, the target starts from zero.
    Subtract { target: u16, rows: u8, width: u8, terms: u8, keeps: bool },
    /// With the square as C Cᵀ, replaces that by W = C⁻¹, and the rows below by E = A Wᵀ.
    Factor(PassPanel),
    /// Puts the multipliers E W at `Pass::multipliers`, and Wᵀ W in the square.
    Invert(PassPanel),
}

#[derive(Clone, Default)]
pub struct Pass {
    /// The entries in its storage.
    pub length: usize,
    pub multipliers: u16,
    /// The entry for each of the shape's entries, and for each row's diagonal.
    pub entries: Vec<u16>,
    pub diagonal: Vec<u16>,
    /// The rows that are eliminated, in turn.
    pub pivots: Vec<u8>,
    pub steps: Vec<PassStep>,
    pub operands: Vec<u16>,
    /// For each block in turn, the entries of its lower triangle, column by column.
    pub wanted: Vec<u16>,
    pub flops: f64,
}

/// A side that has more than one row, and so may be compressed.
#[derive(Clone)]
pub struct SideBlock {
    /// Its number, with the interior as 0.
    pub side: usize,
    pub rows: Range<usize>,
    /// Its part of `Pass::wanted`.
    pub wanted: Range<usize>,
}

#[derive(Clone)]
pub struct Inversion {
    pub blocks: Vec<SideBlock>,
    /// For the Schur complement, and for its inverse.
    pub passes: [Pass; 2],
}

impl Inversion {
    pub(super) fn new(shape: &Shape) -> Option<Self> {
        let (mut blocks, mut first, mut count) = (Vec::new(), shape.interior, 0);
        for (&rows, side) in shape.sides.iter().zip(1..).take(shape.sides.len() - usize::from(shape.has_dense_side)) {
            if rows > 1 {
                let wanted = count..count + rows * (rows + 1) / 2;
                count = wanted.end;
                blocks.push(SideBlock { side, rows: first..first + rows, wanted });
            }
            first += rows;
        }
        if shape.rows > MOST_ROWS || blocks.is_empty() {
            return None;
        }
        let triangle = |rows: Range<usize>| rows.clone().flat_map(move |j| (j..rows.end).map(move |i| [i, j]));
        let wanted: Vec<[usize; 2]> = blocks.iter().flat_map(|block| triangle(block.rows.clone())).collect();
        let entries: Vec<[usize; 2]> = shape.entries.iter().map(|entry| entry.map(|row| row as usize)).collect();
        let links = || entries.iter().chain(&wanted).copied();

        let of_interior = entries.iter().filter(|entry| entry[1] < shape.interior).chain(&wanted).copied();
        let mut schur = Writer::new((0..shape.rows).collect(), shape.interior, of_interior)?;
        schur.factor();
        let mut inverse =
            Writer::new(order::for_little_fill(&RowSet::of_links(shape.rows, links())), shape.rows, links())?;
        inverse.factor();
        inverse.invert(blocks.iter().flat_map(|block| block.rows.clone()));
        Some(Self { passes: [schur, inverse].map(|writer| writer.finish(&entries, &wanted)), blocks })
    }
}
