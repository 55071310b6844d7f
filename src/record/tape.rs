//! One worker's steps in one stage.

use super::{Words, part_slots};
use crate::Result;
use crate::dense::{Lease, Ledger, Matrix};
use crate::kernels::number::Number;
use crate::kernels::simd::LANES;
use crate::tree::Pattern;
use smallvec::SmallVec;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// The words in a chunk, unless one step needs more.
const CHUNK: usize = 1 << 15;

/// The most pivots in a step that `push_panel` writes.
const PIECE: usize = 96;

/// A change of basis with at most this many rows is too small for vectors along its columns, and joins a batch.
const SMALL: usize = 16;

/// The most words that a tape holds back in unfilled batches.
const MOST_WAITING: usize = 1 << 19;

/// A step so small, and so common, that several run at once, one in each SIMD lane.
#[derive(Clone)]
pub enum Program {
    /// A leaf's elimination. The slots are the pattern's rows. The words are those of a unit L, the inverted diagonal,
    /// and the matrix's own coupling, in the pattern's order.
    Leaf(Arc<Pattern>),
    /// x = T x on this many slots, with T column by column.
    Change(usize),
}

impl Program {
    /// The slots and the words of one lane.
    pub fn size(&self) -> (usize, usize) {
        match self {
            Self::Leaf(pattern) => (pattern.rows.len(), pattern.words()),
            Self::Change(rows) => (*rows, rows * rows),
        }
    }
}

pub enum Step {
    /// y = L⁻¹ x[pivots], and x[boundary] −= E y, with the trapezoid [L; E]. The slots are the pivots' and the
    /// boundary's. The sizes count slots, of which a complex row has two.
    Panel { pivots: u32, boundary: u32, is_complex: bool },
    /// Moves the values in the second half of the slots to the first. The upper words' sweeps skip it.
    Interchange { rows: u32 },
    /// x = T x, with the rectangle −T.
    Change { rows: u32 },
    /// x[rows] −= T x[pivots], with the pivots' slots first. For each half, T is dense or has a rank. It is then
    /// −left · right, and the words of `right` come first. Ranks count slots too.
    Tile { pivots: u32, rows: u32, ranks: [Option<u8>; 2], is_complex: bool },
    /// One lane or eight, with their slots and words interleaved.
    Batch { program: Program, lanes: u8 },
}

impl Step {
    /// The slots and the words that the step takes up.
    pub fn size(&self) -> (usize, usize) {
        match *self {
            Self::Panel { pivots, boundary, is_complex } => {
                let (i, b) = (pivots as usize, boundary as usize);
                (i + b, Words::in_trapezoid(i, b, is_complex))
            }
            Self::Interchange { rows } => (2 * rows as usize, 0),
            Self::Change { rows } => (rows as usize, (rows as usize).pow(2)),
            Self::Tile { pivots, rows, ranks, is_complex } => {
                let (pivots, rows) = (pivots as usize, rows as usize);
                let words = |rank: Option<u8>| match rank {
                    None => Words::in_rectangle(rows, pivots, is_complex),
                    Some(rank) => Words::in_rectangle(pivots + rows, rank.into(), is_complex),
                };
                (pivots + rows, words(ranks[0]).max(words(ranks[1])))
            }
            Self::Batch { ref program, lanes } => {
                (program.size().0 * usize::from(lanes), program.size().1 * usize::from(lanes))
            }
        }
    }
}

/// Steps with their slots and words, one after another.
pub struct Chunk {
    pub steps: Vec<Step>,
    pub slots: Vec<u32>,
    /// The lower words, and with LU the upper ones.
    pub words: Vec<Words>,
    _lease: Lease,
}

impl Chunk {
    fn close(&mut self) {
        self.slots.shrink_to_fit();
        self.words.iter_mut().for_each(Words::shrink_to_fit);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.steps[..]) + 4 * self.slots.len() + self.words.iter().map(Words::bytes).sum::<usize>()
    }
}

/// How and where words are stored.
pub struct Storage {
    pub single: bool,
    /// 1 for a symmetric method, else 2. A panel has as many as its own elimination gave.
    pub halves: usize,
    pub ledger: Arc<Ledger>,
}

/// One half of a tile: `left`, or −left · right. Each is column-major, with its stride.
#[derive(Clone, Copy)]
pub struct TileEntries<'a, T> {
    pub left: (&'a [T], usize),
    pub right: Option<(&'a [T], usize)>,
    /// The columns of `left`.
    pub rank: usize,
}

/// Some rows under a panel.
pub struct PanelTile<'a, T> {
    pub slots: &'a [u32],
    pub halves: [TileEntries<'a, T>; 2],
}

/// A factored panel.
#[derive(Clone, Copy)]
pub struct PanelColumns<'a, T: Number> {
    pub pivots: usize,
    /// L, and with LU U: column-major, from the first pivot's row down.
    pub halves: &'a [&'a [T]],
    pub stride: usize,
    /// One for each row.
    pub slots: &'a [u32],
    /// For each of the first rows, the slot of the equation that LU has brought there. Empty if each has its own.
    pub sources: &'a [u32],
    /// Whether the last half is to be stored as its conjugate.
    pub conjugates_last: bool,
    /// The rows after those of `slots`.
    pub tiles: &'a [PanelTile<'a, T>],
}

impl<'a, T: Number> PanelColumns<'a, T> {
    /// With no interchange and no tiles.
    pub fn plain(pivots: usize, halves: &'a [&'a [T]], stride: usize, slots: &'a [u32]) -> Self {
        Self { pivots, halves, stride, slots, sources: &[], conjugates_last: false, tiles: &[] }
    }

    /// With as many of its first rows as there are up to `most`, but with no tile cut in two.
    pub(super) fn head(self, most: usize) -> Self {
        let dense = most.min(self.slots.len());
        let mut height = self.slots.len();
        let fits = |tile: &&PanelTile<T>| {
            height += tile.slots.len();
            height <= most
        };
        Self { slots: &self.slots[..dense], tiles: &self.tiles[..self.tiles.iter().take_while(fits).count()], ..self }
    }

    /// Its rows, with the tiles'.
    pub(super) fn height(&self) -> usize {
        self.slots.len() + self.tiles.iter().map(|tile| tile.slots.len()).sum::<usize>()
    }

    /// `slots` and `sources`, with a slot for each part.
    fn part_slots(&self) -> [Cow<'_, [u32]>; 2] {
        [self.slots, self.sources].map(|slots| match T::COMPLEX {
            true => slots.iter().flat_map(|&slot| part_slots::<T>(slot)).collect(),
            false => slots.into(),
        })
    }

    fn conjugates(&self, half: usize) -> bool {
        self.conjugates_last && half + 1 == self.halves.len()
    }
}

/// The lanes of a batch so far, one after another, each with its halves in turn.
struct Waiting {
    program: Program,
    slots: Vec<u32>,
    words: Vec<f64>,
}

/// Collects steps. Panels keep their order. The others must be independent, since batching reorders them.
#[derive(Default)]
pub struct Tape {
    chunks: Vec<Chunk>,
    /// By the number of the program: a change's rows, or a common shape's number.
    waiting: [Vec<Option<Waiting>>; 2],
    /// The words that those have room for.
    room: usize,
}

impl Tape {
    /// Adds a step, and returns the chunk that is to receive its slots and words.
    fn push(&mut self, storage: &Storage, step: Step, halves: usize) -> Result<&mut Chunk> {
        let needed = step.size().1;
        let has_room = |chunk: &Chunk| chunk.words[0].len() + needed <= chunk.words[0].capacity();
        if !self.chunks.last().is_some_and(|chunk| chunk.words.len() == halves && has_room(chunk)) {
            // A small stage gets small chunks, and a large step a chunk to itself.
            let capacity =
                if needed > CHUNK / 8 { needed } else { needed.max(CHUNK >> 5usize.saturating_sub(self.chunks.len())) };
            self.chunks.last_mut().into_iter().for_each(Chunk::close);
            let _lease = storage.ledger.lease(capacity * halves * Words::size_of_one(storage.single))?;
            let words = (0..halves).map(|_| Words::with_capacity(storage.single, capacity)).collect();
            self.chunks.push(Chunk { steps: Vec::new(), slots: Vec::new(), words, _lease });
        }
        let chunk = self.chunks.last_mut().expect("there is room");
        chunk.steps.push(step);
        Ok(chunk)
    }

    /// Records the elimination of the `pivots` among `slots`. Later rows that are zero in the panels are left out.
    /// With LU, `order` gives the row whose equation each of the first rows has taken. It is empty if each has its own.
    pub fn push_panel(
        &mut self,
        storage: &Storage,
        slots: &[u32],
        pivots: Range<usize>,
        order: &[usize],
        panels: &[&Matrix],
    ) -> Result<()> {
        let sources: Vec<u32> = order.iter().map(|&row| slots[row]).collect();
        self.push_interchange(storage, slots, &sources, panels.len())?;
        let end = panels.iter().map(|panel| panel.rows()).fold(slots.len(), usize::min);
        let columns = || panels.iter().flat_map(|panel| pivots.clone().map(|j| panel.column(j)));
        let mut bits = vec![0u64; end];
        for column in columns() {
            bits[pivots.end..].iter_mut().zip(&column[pivots.end..]).for_each(|(bits, entry)| *bits |= entry.to_bits());
        }
        let rows: Vec<usize> = (pivots.start..end).filter(|&row| row < pivots.end || bits[row] << 1 != 0).collect();
        let slots: Vec<u32> = rows.iter().map(|&row| slots[row]).collect();
        // Pieces of a few columns keep the copy in the cache.
        let mut entries = Vec::with_capacity(panels.len() * rows.len() * PIECE.min(pivots.len()));
        for first in (0..pivots.len()).step_by(PIECE) {
            let width = PIECE.min(pivots.len() - first);
            let rows = &rows[first..];
            entries.clear();
            for column in panels.iter().flat_map(|panel| rows[..width].iter().map(|&j| panel.column(j))) {
                entries.extend(rows.iter().map(|&row| column[row]));
            }
            let halves: SmallVec<[&[f64]; 2]> = entries.chunks(rows.len() * width).collect();
            self.push_columns(storage, PanelColumns::plain(width, &halves, rows.len(), &slots[first..]))?;
        }
        Ok(())
    }

    /// Records that each of the first slots takes the value of its source.
    pub(super) fn push_interchange(
        &mut self,
        storage: &Storage,
        slots: &[u32],
        sources: &[u32],
        halves: usize,
    ) -> Result<()> {
        if !sources.is_empty() {
            let moves = || slots.iter().zip(sources).filter(|(slot, source)| slot != source);
            let chunk = self.push(storage, Step::Interchange { rows: moves().count() as u32 }, halves)?;
            chunk.slots.extend(moves().map(|(slot, _)| slot).chain(moves().map(|(_, source)| source)));
        }
        Ok(())
    }

    pub fn push_columns<T: Number>(&mut self, storage: &Storage, panel: PanelColumns<T>) -> Result<()> {
        let ([slots, sources], pivots, halves) = (panel.part_slots(), T::PARTS * panel.pivots, panel.halves);
        self.push_interchange(storage, &slots, &sources, halves.len())?;
        if pivots > 0 {
            let step =
                Step::Panel { pivots: pivots as u32, boundary: (slots.len() - pivots) as u32, is_complex: T::COMPLEX };
            let chunk = self.push(storage, step, halves.len())?;
            chunk.slots.extend_from_slice(&slots);
            for (half, words) in chunk.words.iter_mut().enumerate() {
                let shape = [panel.slots.len(), panel.pivots];
                words.push_columns(halves[half], panel.stride, shape, true, panel.conjugates(half));
            }
        }
        panel.tiles.iter().try_for_each(|tile| self.push_tile(storage, &panel, tile))
    }

    /// Records one of a panel's tiles.
    pub(super) fn push_tile<T: Number>(
        &mut self,
        storage: &Storage,
        panel: &PanelColumns<T>,
        tile: &PanelTile<T>,
    ) -> Result<()> {
        let halves = panel.halves.len();
        let [pivots, rows] = [panel.pivots, tile.slots.len()];
        let ranks =
            [0, halves - 1].map(|half| tile.halves[half].right.map(|_| (T::PARTS * tile.halves[half].rank) as u8));
        let step = Step::Tile {
            pivots: (T::PARTS * pivots) as u32,
            rows: (T::PARTS * rows) as u32,
            ranks,
            is_complex: T::COMPLEX,
        };
        let (_, length) = step.size();
        if length == 0 {
            return Ok(());
        }
        let chunk = self.push(storage, step, halves)?;
        chunk.slots.extend(panel.slots[..pivots].iter().chain(tile.slots).flat_map(|&slot| part_slots::<T>(slot)));
        for (half, (words, &TileEntries { left, right, rank })) in chunk.words.iter_mut().zip(&tile.halves).enumerate()
        {
            let end = words.len() + length;
            if let Some((entries, stride)) = right.filter(|_| rank > 0) {
                words.push_columns(entries, stride, [rank, pivots], false, panel.conjugates(half));
            }
            words.push_columns(left.0, left.1, [rows, rank], false, panel.conjugates(half));
            words.pad_to(end);
        }
        Ok(())
    }

    /// Records x = T x, with a T for each half.
    pub fn push_change(&mut self, storage: &Storage, slots: &[u32], changes: &[Matrix]) -> Result<()> {
        let n = slots.len();
        if n <= SMALL {
            return self.push_lane(storage, Program::Change(n), Some(n), slots.iter().copied(), |words| {
                changes.iter().for_each(|t| (0..n).for_each(|j| words.extend_from_slice(t.column(j))));
            });
        }
        let chunk = self.push(storage, Step::Change { rows: n as u32 }, changes.len())?;
        chunk.slots.extend_from_slice(slots);
        for (words, t) in chunk.words.iter_mut().zip(changes) {
            let mut negated = Vec::with_capacity(n * n);
            (0..n).for_each(|j| negated.extend(t.column(j).iter().map(|entry| -entry)));
            words.push_columns(&negated, n, [n, n], false, false);
        }
        Ok(())
    }

    /// Records one lane of a program, which waits for others if it has a number. `write` appends its words, half after half.
    pub fn push_lane(
        &mut self,
        storage: &Storage,
        program: Program,
        number: Option<usize>,
        slots: impl Iterator<Item = u32>,
        write: impl FnOnce(&mut Vec<f64>),
    ) -> Result<()> {
        let Some(number) = number else {
            let mut words = Vec::with_capacity(program.size().1 * storage.halves);
            write(&mut words);
            return self.write(storage, &program, &slots.collect::<Vec<_>>(), &words);
        };
        let (kind, full) = (usize::from(matches!(program, Program::Leaf(_))), LANES * program.size().0);
        if number >= self.waiting[kind].len() {
            self.waiting[kind].resize_with(number + 1, || None);
        }
        let mut batch =
            self.waiting[kind][number].take().unwrap_or(Waiting { program, slots: Vec::new(), words: Vec::new() });
        batch.slots.extend(slots);
        self.room -= batch.words.capacity();
        write(&mut batch.words);
        self.room += batch.words.capacity();
        if batch.slots.len() == full {
            self.write(storage, &batch.program, &batch.slots, &batch.words)?;
            batch.slots.clear();
            batch.words.clear();
        }
        self.waiting[kind][number] = Some(batch);
        if self.room > MOST_WAITING { self.flush(storage) } else { Ok(()) }
    }

    /// Interleaves some lanes into a step.
    fn write(&mut self, storage: &Storage, program: &Program, slots: &[u32], words: &[f64]) -> Result<()> {
        let (rows, count) = program.size();
        let lanes = slots.len() / rows;
        let chunk = self.push(storage, Step::Batch { program: program.clone(), lanes: lanes as u8 }, storage.halves)?;
        (0..rows).for_each(|row| chunk.slots.extend((0..lanes).map(|lane| slots[lane * rows + row])));
        for (half, target) in chunk.words.iter_mut().enumerate() {
            target.push_interleaved(words.chunks(count).skip(half).step_by(storage.halves), count, lanes);
        }
        Ok(())
    }

    /// Writes the lanes that found no full batch, each as a step.
    fn flush(&mut self, storage: &Storage) -> Result<()> {
        self.room = 0;
        for Waiting { program, slots, words } in std::mem::take(&mut self.waiting).into_iter().flatten().flatten() {
            let (rows, count) = program.size();
            for (slots, words) in slots.chunks(rows).zip(words.chunks(count * storage.halves)) {
                self.write(storage, &program, slots, words)?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self, storage: &Storage) -> Result<Vec<Chunk>> {
        self.flush(storage)?;
        self.chunks.last_mut().into_iter().for_each(Chunk::close);
        Ok(self.chunks)
    }
}
