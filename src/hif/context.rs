//! What a rank's workers share.

use super::front::RowData;
use super::plan::{Cells, Course, Plan};
use super::{Method, Scheme};
use crate::Result;
use crate::dense::{Group, Site};
use crate::matrix::{Prepared, Problem};
use crate::record::Storage;
use crate::tree::{Layout, Leaves, Tree};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A matrix, cut into leaves, with a plan for the method at hand.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub problem: &'a Problem<'a>,
    pub prepared: &'a Prepared<'a>,
    pub layout: &'a Layout,
    pub leaves: &'a dyn Leaves,
    pub plan: &'a Plan,
}

pub struct Context<'a> {
    pub tree: &'a Tree,
    pub method: Method,
    pub course: &'a Course,
    /// For each of the rank's workers.
    pub plans: &'a [Cells],
    pub leaves: &'a dyn Leaves,
    pub rows: RowData,
    pub storage: Storage,
    /// Whether the workers leave a trace for the inverse's diagonal, in place of a record.
    pub traces: bool,
    /// The slots given out so far.
    slots: AtomicU32,
}

impl<'a> Context<'a> {
    /// Collective.
    pub fn new(input: Input<'a>, method: Method, storage: Storage, traces: bool) -> Result<Self> {
        let Input { layout, leaves, plan: Plan { course, workers, .. }, .. } = input;
        let (rows, slots) = (row_data(input, &method)?, (layout.placement.slots as u32).into());
        Ok(Self { tree: &layout.tree, method, course, plans: workers, leaves, rows, storage, traces, slots })
    }

    pub fn site<'s>(&'s self, group: Option<&'s Group>) -> Site<'s> {
        Site::new(group, &self.storage.ledger)
    }

    /// The first of `count` new slots.
    pub fn fresh_slots(&self, count: usize) -> u32 {
        let first = self.slots.fetch_add(count as u32, Relaxed);
        assert!(first as usize + count < u32::MAX as usize, "a rank's slots are numbered in 32 bits");
        first
    }
}

/// The diagonal and the near-null vectors, by slot. Collective.
fn row_data(Input { problem, prepared, layout, .. }: Input, method: &Method) -> Result<RowData> {
    let (comm, count) = (prepared.matrix.comm, prepared.matrix.count());
    let balanced = method.scheme == Scheme::Energy && method.tol > 0.0;
    let excess = |row| if balanced { prepared.excess(row) } else { prepared.diagonal(row) };
    let excess = layout.placement.fetch(comm, 1, &(0..count).map(excess).collect::<Vec<_>>())?;

    let given = &problem.near_null;
    let vectors = if !method.keeps_near_null {
        0
    } else if given.is_empty() {
        problem.block_size
    } else {
        given.len()
    };
    let entry =
        |row: usize, k: usize| given.get(k).map_or(f64::from(row % problem.block_size == k), |vector| vector[row]);
    let keep: Vec<f64> =
        (0..count).flat_map(|row| (0..vectors).map(move |k| prepared.unknown(row, entry(row, k)))).collect();
    Ok(RowData { excess, balanced, keep: layout.placement.fetch(comm, vectors, &keep)?, vectors })
}
