//! The record of a front that is spread over a group of ranks.

use super::{Chunk, PanelColumns, Storage, Tape, Words, part_slots};
use crate::Result;
use crate::comm::Comm;
use crate::dense::{Lease, Matrix, Site};
use crate::kernels::number::Number;
use std::ops::Range;
use std::rc::Rc;

/// The pivots in a panel of a block-cyclic front. Each panel costs a sweep one reduction, and every rank its triangle.
const WIDTH: usize = 256;

/// A panel of which every rank has the triangle, and some of the rows under it. Rows are places among the
/// front's slots.
pub struct SpreadPanel {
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

pub struct SpreadFront {
    pub comm: Rc<Comm>,
    /// The front's slots, which lie on the group's first rank.
    pub slots: Vec<u32>,
    pub panels: Vec<SpreadPanel>,
    pub is_complex: bool,
}

impl SpreadFront {
    /// For a front in `T` whose rows have these slots.
    pub fn new<T: Number>(comm: Rc<Comm>, slots: &[u32]) -> Self {
        let slots = slots.iter().copied().flat_map(part_slots::<T>).collect();
        Self { comm, slots, panels: Vec::new(), is_complex: T::COMPLEX }
    }

    /// A rank's share of some rows.
    fn share(&self, rank: usize, rows: Range<usize>) -> Range<usize> {
        let start = |rank: usize| rows.start + rows.len() * rank / self.comm.size();
        start(rank)..start(rank + 1)
    }

    /// Records a panel that every rank has whole. Its slots count from the front's `first`.
    pub fn push_panel<T: Number>(&mut self, storage: &Storage, panel: PanelColumns<T>, first: u32) -> Result<()> {
        let own = self.share(self.comm.rank(), panel.pivots..panel.slots.len());
        if panel.pivots == 0 { Ok(()) } else { self.push_share(storage, panel, own, T::PARTS as u32 * first) }
    }

    /// Records a panel's triangle, its rows `own`, and this rank's turn of its tiles.
    fn push_share<T: Number>(
        &mut self,
        storage: &Storage,
        panel: PanelColumns<T>,
        own: Range<usize>,
        first: u32,
    ) -> Result<()> {
        let [slots, sources] = panel.part_slots();
        let pivots = T::PARTS * panel.pivots;
        let halves = panel.halves.len();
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
        let places = |slots: &[u32]| slots.iter().map(|slot| slot - first).collect::<Vec<_>>();
        let candidates = places(&slots[..pivots.max(sources.len())]);
        let sources = if sources.is_empty() { candidates.clone() } else { places(&sources) };
        let mut tape = Tape::default();
        for tile in panel.tiles.iter().skip(self.comm.rank()).step_by(self.comm.size()) {
            tape.push_tile(storage, &panel, tile, first)?;
        }
        let tiles = tape.finish(storage)?;
        let halves = (0..halves).map(half).collect();
        self.panels.push(SpreadPanel { pivots, candidates, sources, rows: places(own_slots), halves, tiles, _lease });
        Ok(())
    }

    /// Takes the arguments of `Tape::push_panel`, for halves that are block-cyclic over a site. Collective.
    pub fn of_site(
        site: Site,
        storage: &Storage,
        slots: &[u32],
        pivots: usize,
        order: &[usize],
        halves: &[&Matrix],
    ) -> Result<Self> {
        let mut this = Self::new::<f64>(site.group.expect("the site is a group").comm.clone(), slots);
        let height = halves.iter().map(|half| half.rows()).min().unwrap_or(0);
        let panels = || (0..pivots).step_by(WIDTH).map(|first| first..pivots.min(first + WIDTH));
        let mut blocks = Vec::new();
        for (columns, half) in panels().flat_map(|columns| halves.iter().map(move |half| (columns.clone(), half))) {
            for rank in 0..this.comm.size() {
                let parts = [columns.clone(), this.share(rank, columns.end..height)];
                blocks.extend(parts.map(|rows| (half.view().sub(rows, columns.clone()), rank)));
            }
        }
        let mut blocks = site.gather_all(blocks.into_iter())?.into_iter();
        for columns in panels() {
            let rows = columns.clone().chain(this.share(this.comm.rank(), columns.end..height));
            let places: Vec<u32> = rows.map(|row| row as u32).collect();
            let mut entries = vec![Vec::with_capacity(places.len() * columns.len()); halves.len()];
            for half in &mut entries {
                let parts = [(); 2].map(|()| blocks.next().expect("a triangle and a rectangle for each half"));
                (0..columns.len()).for_each(|j| parts.iter().for_each(|part| half.extend_from_slice(part.column(j))));
            }
            let halves: Vec<&[f64]> = entries.iter().map(Vec::as_slice).collect();
            let panel = PanelColumns::plain(columns.len(), &halves, places.len(), &places);
            this.push_share(storage, panel, columns.len()..places.len(), 0)?;
        }
        if let Some(first) = this.panels.first_mut().filter(|_| !order.is_empty()) {
            first.candidates = (0..order.len() as u32).collect();
            first.sources = order.iter().map(|&row| row as u32).collect();
        }
        Ok(this)
    }

    pub fn bytes(&self) -> usize {
        let of = |panel: &SpreadPanel| {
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
