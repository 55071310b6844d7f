//! The record of an exact front that a group of ranks has shared.

use super::{PanelColumns, Storage, Words};
use crate::Result;
use crate::comm::Comm;
use crate::dense::Lease;
use crate::kernels::simd::Word;
use std::rc::Rc;

/// A panel of which every rank has the triangle, and some of the rows under it. Rows are places in the front.
pub struct SharedPanel {
    pub pivots: usize,
    /// The pivots' rows, and with `sources` those of the other candidates.
    pub candidates: Vec<u32>,
    /// Where the lower half reads the candidates' values.
    pub sources: Vec<u32>,
    pub rows: Vec<u32>,
    /// For each half, the triangle and the rectangle.
    pub halves: Vec<[Words; 2]>,
    _lease: Lease,
}

pub struct SharedFront {
    pub comm: Rc<Comm>,
    /// The front's slots, which lie on the group's first rank.
    pub slots: Vec<u32>,
    pub panels: Vec<SharedPanel>,
}

impl SharedFront {
    pub fn new(comm: Rc<Comm>, first_slot: u32, size: usize) -> Self {
        Self { comm, slots: (first_slot..).take(size).collect(), panels: Vec::new() }
    }

    pub fn push_panel<T: Word>(&mut self, storage: &Storage, panel: PanelColumns<T>) -> Result<()> {
        let PanelColumns { pivots, halves, stride, slots, sources } = panel;
        if pivots == 0 {
            return Ok(());
        }
        let share = |rank: usize| pivots + (slots.len() - pivots) * rank / self.comm.size();
        let own = share(self.comm.rank())..share(self.comm.rank() + 1);
        let counts = [pivots * (pivots + 1) / 2, pivots * own.len()];
        let _lease =
            storage.ledger.lease((counts[0] + counts[1]) * halves.len() * Words::size_of_one(storage.single))?;
        let half = |entries: &&[T]| {
            let [mut triangle, mut rectangle] = counts.map(|count| Words::with_capacity(storage.single, count));
            triangle.push_columns(entries, stride, [pivots, pivots], true);
            rectangle.push_columns(&entries[own.start..], stride, [own.len(), pivots], false);
            [triangle, rectangle]
        };
        let places = |slots: &[u32]| slots.iter().map(|slot| slot - self.slots[0]).collect::<Vec<_>>();
        let candidates = places(&slots[..pivots.max(sources.len())]);
        let sources = if sources.is_empty() { candidates.clone() } else { places(sources) };
        let (rows, halves) = (places(&slots[own.clone()]), halves.iter().map(half).collect());
        self.panels.push(SharedPanel { pivots, candidates, sources, rows, halves, _lease });
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        let of = |panel: &SharedPanel| {
            4 * (2 * panel.candidates.len() + panel.rows.len())
                + panel.halves.iter().flatten().map(Words::bytes).sum::<usize>()
        };
        4 * self.slots.len() + self.panels.iter().map(of).sum::<usize>()
    }

    pub fn words(&self) -> usize {
        self.panels.iter().flat_map(|panel| &panel.halves[0]).map(Words::len).sum()
    }
}
