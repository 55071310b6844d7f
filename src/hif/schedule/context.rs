//! What a rank's workers share: the tree, the method, and what those mean for each level.

use crate::dense::{Group, Site};
use crate::hif::front::RowData;
use crate::hif::method::{Method, Scheme};
use crate::record::Storage;
use crate::tree::{Leaves, Tree};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub struct Context<'a> {
    pub tree: &'a Tree,
    pub method: Method,
    /// For each level.
    pub compresses: Vec<bool>,
    pub leaves: &'a dyn Leaves,
    pub rows: RowData,
    pub storage: Storage,
    /// Whether the workers leave a trace for the inverse's diagonal, in place of a record.
    pub traces: bool,
    /// The slots given out so far.
    pub slots: AtomicU32,
}

impl Context<'_> {
    pub fn site<'a>(&'a self, group: Option<&'a Group>) -> Site<'a> {
        Site { group, ledger: &self.storage.ledger }
    }

    /// The first of `count` new slots.
    pub fn fresh_slots(&self, count: usize) -> u32 {
        let first = self.slots.fetch_add(count as u32, Relaxed);
        assert!(first as usize + count < u32::MAX as usize, "a rank's slots are numbered in 32 bits");
        first
    }

    /// Whether a level's fronts may be spread.
    pub fn may_spread(&self, level: usize) -> bool {
        self.method.group_rows.is_some() && level > 0 && self.tree.cells(level) < self.tree.ranks
    }

    /// The levels that a finished front climbs at once: more than one if it is a piece of a bundle.
    pub fn span(&self, level: usize) -> usize {
        let next = self.compresses[level + 1..].iter().take(3).position(|&compresses| compresses).map(|at| at + 1);
        let is_piece = self.method.scheme == Scheme::Energy && self.compresses[level];
        next.filter(|&span| is_piece && !self.may_spread(level + span)).unwrap_or(1)
    }

    /// Whether a level's cells all report before any is built.
    pub fn reports_first(&self, level: usize) -> bool {
        level == 0 && self.compresses[0] && self.method.scheme == Scheme::Energy
    }
}
