//! The one record that a factorization leaves: stages of independent steps, with transfers between them.
//!
//! F⁻¹ = Uᵀ M L, where L is the forward sweep over the steps' lower words, U the same over their upper words, and M
//! the [`Middle`]. A symmetric step has one set of words, which serves as both.
//!
//! The slots are real. Complex factors act on two slots for each row, so that their transposes are conjugate transposes.

mod leaf;
mod numbering;
mod spread;
mod tape;
mod words;

pub use leaf::SparseLeaf;
pub use spread::{SpreadDraft, SpreadFront, Superpanel};
pub use tape::{Chunk, PanelColumns, PanelTile, Program, Step, Storage, Tape, TileEntries};
pub use words::{GROUP, Words};

use crate::Result;
use crate::comm::{Comm, Transfer};
use crate::kernels::number::{Number, c64};
use std::mem::take;
use std::ops::Range;
use std::rc::Rc;

/// The slots of the parts of the row that a factorization in `T` has in this slot.
#[inline(always)]
pub fn part_slots<T: Number>(slot: u32) -> Range<u32> {
    T::PARTS as u32 * slot..T::PARTS as u32 * (slot + 1)
}

/// The way between a vector in the user's layout and the slots.
pub struct Port {
    pub transfer: Rc<Transfer>,
    /// The slot that each of the transfer's targets stands for.
    pub slots: Vec<u32>,
}

/// A 2×2 pivot.
#[derive(Clone, Copy)]
pub struct PairPivot {
    /// For each of its two rows, those of the real and of the imaginary part. A real row has its one slot twice.
    pub slots: [[u32; 2]; 2],
    /// Row by row.
    pub inverse: [c64; 4],
}

/// What happens between the two sweeps, where it is not the identity.
#[derive(Clone, Default)]
pub struct Middle {
    /// The slots of a Hermitian matrix's negative 1×1 pivots, or all imaginary parts of a complex symmetric one's.
    pub negated: Vec<u32>,
    /// They act after the negations.
    pub pairs: Vec<PairPivot>,
    /// The slots of the exact null pivots. A forward sweep's result there, times the weight for its half, is the part of the
    /// right-hand side along a unit null vector.
    pub nulls: Vec<(u32, [f64; 2])>,
}

impl Middle {
    pub fn append(&mut self, Self { negated, pairs, nulls }: Self) {
        self.negated.extend(negated);
        self.pairs.extend(pairs);
        self.nulls.extend(nulls);
    }
}

/// One elimination or one compression of a whole level.
pub struct Stage {
    /// Runs before the steps: each source is added to its target, and cleared.
    pub gather: Transfer,
    /// Each worker's steps.
    pub tapes: Vec<Vec<Chunk>>,
    pub spread: Option<SpreadFront>,
    /// Runs after the steps, from the targets to the sources.
    pub give_back: Transfer,
}

/// A rank's part of the factors.
pub struct Record {
    pub stages: Vec<Stage>,
    /// The length of the sweeps' vector. Every slot in the record is below it.
    pub slots: usize,
    pub middle: Middle,
}

/// A stage as one worker writes it.
#[derive(Default)]
pub struct Draft {
    pub tape: Tape,
    /// As (other rank, slot there, own slot).
    pub gather: Vec<(usize, u32, u32)>,
    pub give_back: Vec<(usize, u32, u32)>,
}

impl Stage {
    /// Joins the workers' drafts of each stage, with one exchange. Collective.
    pub fn all(
        comm: &Comm,
        storage: &Storage,
        mut stages: Vec<(Vec<Draft>, Option<SpreadFront>)>,
    ) -> Result<Vec<Self>> {
        let moves = stages.iter_mut().flat_map(|(drafts, _)| {
            let lists = drafts.iter_mut().map(|draft| (take(&mut draft.gather), take(&mut draft.give_back)));
            let (gather, give_back): (Vec<_>, Vec<_>) = lists.unzip();
            [gather, give_back].map(|lists| lists.into_iter().flatten())
        });
        let mut transfers = Transfer::request_all(comm, moves)?.into_iter();
        let join = |(drafts, spread): (Vec<Draft>, _)| {
            let [gather, give_back] = [(); 2].map(|()| transfers.next().expect("two for each stage"));
            let tapes = drafts.into_iter().map(|draft| draft.tape.finish(storage)).collect::<Result<_>>()?;
            Ok(Self { gather, tapes, spread, give_back })
        };
        stages.into_iter().map(join).collect()
    }

    pub fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.tapes.iter().flatten()
    }
}

impl Record {
    pub fn bytes(&self) -> usize {
        let of = |stage: &Stage| {
            let steps =
                stage.chunks().map(Chunk::bytes).sum::<usize>() + stage.spread.as_ref().map_or(0, SpreadFront::bytes);
            steps + stage.gather.bytes() + stage.give_back.bytes()
        };
        let Middle { negated, pairs, nulls } = &self.middle;
        self.stages.iter().map(of).sum::<usize>()
            + size_of_val(&negated[..])
            + size_of_val(&pairs[..])
            + size_of_val(&nulls[..])
    }

    /// The words that one sweep reads. Without `copies`, those that all ranks of a group have count on its first alone.
    pub fn words(&self, copies: bool) -> usize {
        let fronts = self.stages.iter().filter_map(|stage| stage.spread.as_ref());
        let spread = fronts.flat_map(|front| front.chunks(copies || front.comm.rank() == 0));
        self.stages.iter().flat_map(Stage::chunks).chain(spread).map(|chunk| chunk.words[0].len()).sum()
    }
}
