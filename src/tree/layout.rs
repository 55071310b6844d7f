//! The part of a setup that depends only on where the entries are: the tree, and the vector's place in it.

use super::grid::Boxes;
use super::{Key, Shape, Tree};
use crate::Result;
use crate::comm::{Comm, Transfer};
use crate::matrix::{Prepared, Problem};
use bytemuck::Pod;
use std::rc::Rc;
use std::sync::Arc;

/// A leaf's share of the matrix.
pub struct Leaf {
    pub shape: Arc<Shape>,
    /// One for each row.
    pub slots: Vec<u32>,
    /// One for each of the shape's entries. Summed over the leaves, they give the matrix off its diagonal.
    pub values: Vec<f64>,
}

/// A rank's leaves, with the values of one matrix.
pub trait Leaves: Sync {
    /// The keys of a leaf's interior and of its shape's sides, all different. Every leaf of a cluster lists its rows in the
    /// same order.
    fn keys(&self, index: usize) -> Vec<Key>;

    /// Builds a leaf, which is cheap enough to do twice.
    fn leaf(&self, index: usize) -> Leaf;
}

/// A way to cut the rows into leaves.
pub trait Partition {
    /// Sends the entries to their leaves' ranks. `None` on all ranks if one has an entry that does not fit. Collective.
    fn leaves<'a>(
        &'a self,
        problem: &Problem,
        prepared: &Prepared<'a>,
        placement: &Placement,
    ) -> Result<Option<Box<dyn Leaves + 'a>>>;
}

/// Where the rows lie in the sweeps' vector. Its entries are *slots*, numbered on each rank. A worker has a slot for
/// each row that its leaves touch, and may have several; no two workers share one. On the way up the tree a row's value
/// is the sum over its slots, and on the way down each of them holds it.
pub struct Placement {
    pub slots: usize,
    /// From each row to one of its slots, on some rank.
    pub primary: Rc<Transfer>,
    /// The same pairs in the rows' order, as a transfer to positions and the slot at each. It has long runs where the slots
    /// follow no order of the rows.
    pub sorted: Option<(Rc<Transfer>, Vec<u32>)>,
    /// From the rows to their other slots.
    copies: Transfer,
}

impl Placement {
    /// Takes each slot's row as (owner's rank, row there, whether this slot is the row's primary one). Collective.
    pub fn new(comm: &Comm, rows: &[(u32, u32, bool)]) -> Result<Self> {
        let wanted = |primary: bool| {
            let slots = rows.iter().zip(0..).filter(move |(row, _)| row.2 == primary);
            slots.map(|(&(rank, row, _), slot)| (rank as usize, row, slot))
        };
        let mut plans = Transfer::request_all(comm, [true, false].map(wanted))?;
        Ok(Self { slots: rows.len(), primary: plans.remove(0).into(), sorted: None, copies: plans.remove(0) })
    }

    /// `new` for slots that follow no order of the rows. Collective.
    pub fn scattered(comm: &Comm, rows: &[(u32, u32, bool)]) -> Result<Self> {
        let primaries = rows.iter().zip(0u32..).filter(|(row, _)| row.2);
        let mut pairs: Vec<_> =
            primaries.map(|(&(rank, row, _), slot)| (u64::from(rank) << 32 | u64::from(row), slot)).collect();
        pairs.sort_unstable_by_key(|pair| pair.0);
        let wanted = pairs.iter().zip(0..).map(|(&(row, _), position)| ((row >> 32) as usize, row as u32, position));
        let sorted = (Transfer::request(comm, wanted)?.into(), pairs.iter().map(|pair| pair.1).collect());
        Ok(Self { sorted: Some(sorted), ..Self::new(comm, rows)? })
    }

    /// Turns `width` values per row into `width` values per slot. Collective.
    pub fn fetch<T: Pod>(&self, comm: &Comm, width: usize, rows: &[T]) -> Result<Vec<T>> {
        let mut slots = bytemuck::zeroed_vec(width * self.slots);
        self.primary.copy(comm, width, rows, &mut slots)?;
        self.copies.copy(comm, width, rows, &mut slots)?;
        Ok(slots)
    }
}

/// What the rows were cut by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    Grid,
    Coordinates,
    Graph,
}

impl Cut {
    pub fn name(self) -> &'static str {
        match self {
            Self::Grid => "grid",
            Self::Coordinates => "coordinates",
            Self::Graph => "graph",
        }
    }
}

/// The tree with its exchange plans. A later setup reuses it if the new entries fit.
pub struct Layout {
    pub tree: Tree,
    pub placement: Placement,
    pub partition: Box<dyn Partition>,
    pub cut: Cut,
    /// The rows that the root's two children share, if the partition has counted them.
    pub separator: Option<u64>,
}

impl Layout {
    /// Partitions the rows by their positions, or else by the matrix's graph. Collective.
    pub fn of_graph(problem: &Problem, prepared: &Prepared, leaf_size: usize, threads: usize) -> Result<Rc<Self>> {
        super::graph::layout(problem, prepared, leaf_size, threads).map(Rc::new)
    }

    /// Cuts a grid into boxes of about `leaf_size` points. `None` if the problem has no grid. Collective.
    pub fn of_grid(comm: &Comm, problem: &Problem, leaf_size: usize, threads: usize) -> Result<Option<Rc<Self>>> {
        let Some(grid) = &problem.grid else { return Ok(None) };
        let (boxes, tree, placement) = Boxes::new(comm, grid, leaf_size, threads)?;
        Ok(Some(Rc::new(Self { tree, placement, partition: Box::new(boxes), cut: Cut::Grid, separator: None })))
    }
}
