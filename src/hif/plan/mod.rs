//! All that the pattern decides, as numbered arrays: each cell's sides, their places in its parent, and the routes to
//! their clusters. Only the sides' sizes are left to the values. Keys go no further than this folder.

mod build;
mod course;
mod merge;
mod routes;

pub use course::Course;

use crate::tree::Layout;
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::rc::{Rc, Weak};
use std::sync::OnceLock;

/// A rank's part of the plan.
pub struct Plan {
    layout: Weak<Layout>,
    pub course: Course,
    /// For each of the rank's workers.
    pub workers: Vec<Cells>,
}

impl Plan {
    pub fn fits(&self, layout: &Rc<Layout>, course: &Course) -> bool {
        self.layout.ptr_eq(&Rc::downgrade(layout)) && self.course == *course
    }
}

/// The cells whose home a worker is, by level. A level that bundles pass over has none.
pub struct Cells(Vec<Level>);

#[derive(Default)]
struct Level {
    first: usize,
    cells: Vec<Cell>,
    /// The cell of another home whose spread front the worker has a piece of.
    foreign_cell: OnceLock<Cell>,
}

impl Cells {
    pub fn at(&self, level: usize) -> Range<usize> {
        self.0[level].first..self.0[level].first + self.0[level].cells.len()
    }

    /// A cell's place among the worker's at its level. A foreign one is alone there.
    #[inline]
    pub fn place(&self, level: usize, cell: usize) -> usize {
        if self.0[level].cells.is_empty() { 0 } else { cell - self.0[level].first }
    }

    #[inline]
    pub fn cell(&self, level: usize, cell: usize) -> &Cell {
        let Level { cells, foreign_cell, .. } = &self.0[level];
        cells.get(self.place(level, cell)).or_else(|| foreign_cell.get()).expect("the cell's home has sent its plan")
    }

    /// Keeps the plan of a spread cell, which its home has sent.
    pub fn admit(&self, level: usize, cell: Cell) -> &Cell {
        self.0[level].foreign_cell.get_or_init(|| cell)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Cell {
    /// The interior is the first, even if it is empty.
    pub sides: Box<[Route]>,
    /// The children's sides, in the order of the cell's rows.
    pub parts: Box<[Part]>,
    /// On a level that may be spread, the worker that decides for each side if it is.
    pub group_hosts: Box<[u32]>,
    /// If the course asks for them: for each face, the other sides that both its cells have, in an order that they share.
    pub borders: Box<[Box<[u32]>]>,
}

/// A cell's standing in one of its clusters.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Role {
    /// How many cells have the rows.
    pub sharers: u32,
    /// The cell's place among them, or `DENSE`.
    pub position: u32,
}

impl Role {
    /// The position in rows that all cells have, and that are never compressed.
    const DENSE: u32 = u32::MAX;

    pub fn is_between_cells(self) -> bool {
        self.sharers > 1 && self.position != Self::DENSE
    }
}

/// A side of a cell, and the way to its cluster if the level compresses.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Route {
    pub role: Role,
    /// The worker that decides for the cluster.
    pub host: u32,
    /// The cluster's number there, within the level.
    pub cluster: u32,
}

/// A side of a child, on its way into the parent.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Part {
    pub child: u8,
    pub side: u32,
    pub joint: Joint,
}

/// How a part follows the one before it.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Joint {
    /// It starts the parent's next side.
    Side,
    /// It has the next rows of the same side.
    Rows,
    /// It has the same rows, in another child.
    Twin,
}
