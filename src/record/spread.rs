//! The record of a front that is spread over a group of ranks. Its steps' slots are *places* among the front's own.
//!
//! A sweep takes the panels in *superpanels*, with one reduction each. Every rank has the entries that join a
//! superpanel's pivots to each other, and a share of the rest. Wider ones thus trade copies for messages.

use super::{Chunk, PanelColumns, PanelTile, Storage, Tape, TileEntries, part_slots};
use crate::Result;
use crate::comm::Comm;
use crate::dense::{Matrix, Site};
use crate::kernels::number::Number;
use std::mem::take;
use std::ops::Range;
use std::rc::Rc;

/// The pivots in a panel of a block-cyclic front, which is a superpanel of its own.
const WIDTH: usize = 256;

/// The rows of a multifrontal superpanel, for each of the log₂ P steps of a reduction.
const ROWS_PER_STEP: usize = 128;

#[derive(Default)]
pub struct Superpanel {
    /// The places that the common steps touch, the pivots' first.
    pub rows: Vec<u32>,
    pub pivots: usize,
    /// The steps that every rank runs.
    pub common: Vec<Chunk>,
    /// This rank's share of the other rows, as tiles.
    pub own: Vec<Chunk>,
}

pub struct SpreadFront {
    pub comm: Rc<Comm>,
    /// The front's slots, which lie on the group's first rank.
    pub slots: Vec<u32>,
    pub superpanels: Vec<Superpanel>,
}

/// A spread front while it is recorded.
pub struct SpreadDraft<'a> {
    front: SpreadFront,
    storage: &'a Storage,
    /// The superpanel that is open, and its two tapes.
    superpanel: Superpanel,
    common: Tape,
    own: Tape,
}

impl<'a> SpreadDraft<'a> {
    /// For a front in `T` whose rows have these slots.
    pub fn new<T: Number>(comm: Rc<Comm>, storage: &'a Storage, slots: &[u32]) -> Self {
        let slots = slots.iter().copied().flat_map(part_slots::<T>).collect();
        let (superpanel, common, own) = Default::default();
        Self { front: SpreadFront { comm, slots, superpanels: Vec::new() }, storage, superpanel, common, own }
    }

    /// A rank's share of some rows.
    fn share(&self, rank: usize, rows: Range<usize>) -> Range<usize> {
        let start = |rank: usize| rows.start + rows.len() * rank / self.front.comm.size();
        start(rank)..start(rank + 1)
    }

    /// Records a panel that every rank has whole. Its slots count from the front's `first`. Its first rows were the
    /// `candidates` for its pivots, and the front has `fully_summed` rows from those on.
    pub fn push_panel<T: Number>(
        &mut self,
        panel: PanelColumns<T>,
        first: u32,
        candidates: usize,
        fully_summed: usize,
    ) -> Result<()> {
        if panel.pivots == 0 {
            return Ok(());
        }
        let places = |slots: &[u32]| slots.iter().map(|slot| slot - first).collect::<Vec<_>>();
        let [slots, sources] = [panel.slots, panel.sources].map(places);
        let tile_slots: Vec<_> = panel.tiles.iter().map(|tile| places(tile.slots)).collect();
        let tiles: Vec<_> =
            panel.tiles.iter().zip(&tile_slots).map(|(tile, slots)| PanelTile { slots, ..*tile }).collect();
        let panel = PanelColumns { slots: &slots, sources: &sources, tiles: &tiles, ..panel };

        let left = (self.superpanel.rows.len() - self.superpanel.pivots) / T::PARTS;
        let mut common = panel.head(left);
        if left < candidates || common.height() < left {
            self.close_superpanel()?;
            common = panel.head(fully_summed.min(self.front.comm.depth() * ROWS_PER_STEP).max(candidates));
        }
        let (rank, ranks) = (self.front.comm.rank(), self.front.comm.size());
        self.push_parts(panel, common, self.share(rank, common.slots.len()..slots.len()))?;
        let mut own_tiles = tiles[common.tiles.len()..].iter().skip(rank).step_by(ranks);
        own_tiles.try_for_each(|tile| self.own.push_tile(self.storage, &panel, tile))
    }

    /// Adds a panel's `common` part to the open superpanel, and its dense rows `own`.
    fn push_parts<T: Number>(
        &mut self,
        panel: PanelColumns<T>,
        common: PanelColumns<T>,
        own: Range<usize>,
    ) -> Result<()> {
        let rows = common.slots.iter().chain(common.tiles.iter().flat_map(|tile| tile.slots));
        self.superpanel.rows.truncate(self.superpanel.pivots);
        self.superpanel.rows.extend(rows.flat_map(|&slot| part_slots::<T>(slot)));
        self.superpanel.pivots += T::PARTS * panel.pivots;
        self.common.push_columns(self.storage, common)?;
        let halves = [0, panel.halves.len() - 1].map(|half| TileEntries {
            left: (&panel.halves[half][own.start..], panel.stride),
            right: None,
            rank: panel.pivots,
        });
        self.own.push_tile(self.storage, &panel, &PanelTile { slots: &panel.slots[own], halves })
    }

    fn close_superpanel(&mut self) -> Result<()> {
        let common = take(&mut self.common).finish(self.storage)?;
        let own = take(&mut self.own).finish(self.storage)?;
        if !common.is_empty() {
            self.front.superpanels.push(Superpanel { common, own, ..take(&mut self.superpanel) });
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<SpreadFront> {
        self.close_superpanel()?;
        Ok(self.front)
    }
}

impl SpreadFront {
    /// Takes the arguments of `Tape::push_panel`, for halves that are block-cyclic over a site. Collective.
    pub fn of_site(
        site: Site,
        storage: &Storage,
        slots: &[u32],
        pivots: usize,
        order: &[usize],
        halves: &[&Matrix],
    ) -> Result<Self> {
        let comm = &site.group.expect("the site is a group").comm;
        let mut draft = SpreadDraft::new::<f64>(comm.clone(), storage, slots);
        let height = halves.iter().map(|half| half.rows()).min().unwrap_or(0);
        let panels = || (0..pivots).step_by(WIDTH).map(|first| first..pivots.min(first + WIDTH));
        let mut blocks = Vec::new();
        for (columns, half) in panels().flat_map(|columns| halves.iter().map(move |half| (columns.clone(), half))) {
            for rank in 0..comm.size() {
                let parts = [columns.clone(), draft.share(rank, columns.end..height)];
                blocks.extend(parts.map(|rows| (half.view().sub(rows, columns.clone()), rank)));
            }
        }
        let mut blocks = site.gather_all(blocks.into_iter())?.into_iter();

        // An interchange acts on partial sums as it does on values, so its superpanel has no rows to sum.
        let targets: Vec<u32> = (0..order.len() as u32).collect();
        let sources: Vec<u32> = order.iter().map(|&row| row as u32).collect();
        draft.common.push_interchange(storage, &targets, &sources, halves.len())?;
        for columns in panels() {
            let rows = columns.clone().chain(draft.share(comm.rank(), columns.end..height));
            let places: Vec<u32> = rows.map(|row| row as u32).collect();
            let mut entries = vec![Vec::with_capacity(places.len() * columns.len()); halves.len()];
            for half in &mut entries {
                let parts = [(); 2].map(|()| blocks.next().expect("a triangle and a rectangle for each half"));
                (0..columns.len()).for_each(|j| parts.iter().for_each(|part| half.extend_from_slice(part.column(j))));
            }
            let halves: Vec<&[f64]> = entries.iter().map(Vec::as_slice).collect();
            let panel = PanelColumns::plain(columns.len(), &halves, places.len(), &places);
            draft.close_superpanel()?;
            draft.push_parts(panel, panel.head(columns.len()), columns.len()..places.len())?;
        }
        draft.finish()
    }

    /// This rank's steps, with the common ones or without.
    pub fn chunks(&self, with_common: bool) -> impl Iterator<Item = &Chunk> {
        self.superpanels.iter().flat_map(move |superpanel| {
            superpanel.own.iter().chain(if with_common { &superpanel.common[..] } else { &[] })
        })
    }

    pub fn bytes(&self) -> usize {
        let rows: usize = self.superpanels.iter().map(|superpanel| superpanel.rows.len()).sum();
        4 * (self.slots.len() + rows) + self.chunks(true).map(Chunk::bytes).sum::<usize>()
    }
}
