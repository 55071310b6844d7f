//! The record of an exact front that a group of ranks has shared.

use super::{Chunk, PanelColumns, Storage, Tape, Words, part_slots};
use crate::Result;
use crate::comm::Comm;
use crate::dense::Lease;
use crate::kernels::number::Number;
use std::rc::Rc;

/// A panel of which every rank has the triangle, and some of the rows under it. Rows are places among the
/// front's slots.
pub struct SharedPanel {
    pub pivots: usize,
    /// The pivots' rows, and with `sources` those of the other candidates.
    pub candidates: Vec<u32>,
    /// Where the lower half reads the candidates' values.
    pub sources: Vec<u32>,
    pub rows: Vec<u32>,
    /// For each half, the triangle and the rectangle.
    pub halves: Vec<[Words; 2]>,
    /// The steps of this rank's tiles.
    pub tiles: Vec<Chunk>,
    _lease: Lease,
}

pub struct SharedFront {
    pub comm: Rc<Comm>,
    /// The front's slots, which lie on the group's first rank.
    pub slots: Vec<u32>,
    pub panels: Vec<SharedPanel>,
    pub is_complex: bool,
}

impl SharedFront {
    /// For a front in `T` with `size` rows.
    pub fn new<T: Number>(comm: Rc<Comm>, first_slot: u32, size: usize) -> Self {
        let slots = (first_slot..).take(size).flat_map(part_slots::<T>).collect();
        Self { comm, slots, panels: Vec::new(), is_complex: T::COMPLEX }
    }

    pub fn push_panel<T: Number>(&mut self, storage: &Storage, panel: PanelColumns<T>) -> Result<()> {
        if panel.pivots == 0 {
            return Ok(());
        }
        let share = |rank: usize| panel.pivots + (panel.slots.len() - panel.pivots) * rank / self.comm.size();
        let own = share(self.comm.rank())..share(self.comm.rank() + 1);
        let ([slots, sources], pivots, halves) = (panel.part_slots(), T::PARTS * panel.pivots, panel.halves.len());
        let own_slots = &slots[T::PARTS * own.start..T::PARTS * own.end];
        let counts =
            [Words::in_trapezoid(pivots, 0, T::COMPLEX), Words::in_rectangle(own_slots.len(), pivots, T::COMPLEX)];
        let _lease = storage.ledger.lease((counts[0] + counts[1]) * halves * Words::size_of_one(storage.single))?;
        let half = |half: usize| {
            let [mut triangle, mut rectangle] = counts.map(|count| Words::with_capacity(storage.single, count));
            panel.store(half, 0..panel.pivots, &mut triangle);
            panel.store(half, own.clone(), &mut rectangle);
            [triangle, rectangle]
        };
        let places = |slots: &[u32]| slots.iter().map(|slot| slot - self.slots[0]).collect::<Vec<_>>();
        let candidates = places(&slots[..pivots.max(sources.len())]);
        let sources = if sources.is_empty() { candidates.clone() } else { places(&sources) };
        let (rows, halves) = (places(own_slots), (0..halves).map(half).collect());
        let mut tape = Tape::default();
        for tile in panel.tiles.iter().skip(self.comm.rank()).step_by(self.comm.size()) {
            tape.push_tile(storage, &slots[..pivots], tile, panel.halves.len(), self.slots[0])?;
        }
        let tiles = tape.finish(storage)?;
        self.panels.push(SharedPanel { pivots, candidates, sources, rows, halves, tiles, _lease });
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        let of = |panel: &SharedPanel| {
            4 * (2 * panel.candidates.len() + panel.rows.len())
                + panel.halves.iter().flatten().map(Words::bytes).sum::<usize>()
                + panel.tiles.iter().map(Chunk::bytes).sum::<usize>()
        };
        4 * self.slots.len() + self.panels.iter().map(of).sum::<usize>()
    }

    pub fn words(&self) -> usize {
        let of_tiles = self.panels.iter().flat_map(|panel| &panel.tiles).map(|chunk| &chunk.words[0]);
        self.panels.iter().flat_map(|panel| &panel.halves[0]).chain(of_tiles).map(Words::len).sum()
    }
}
