//! The one record that a factorization leaves: stages of independent steps, with transfers between them.
//!
//! F⁻¹ = Uᵀ L, where L is the forward sweep over the steps' lower words and U the same over their upper words.
//! A symmetric step has one set of words, which serves as both.

mod leaf;
mod numbering;
mod spread;
mod tape;
mod words;

pub use leaf::SparseLeaf;
pub use spread::{Rectangle, Spread};
pub use tape::{Chunk, Kind, Program, Storage, Tape};
pub use words::{GROUP, Words};

use crate::Result;
use crate::comm::{Comm, Transfer};

/// One elimination or one compression of a whole level.
pub struct Stage {
    /// Runs before the steps: each source is added to its target, and cleared.
    pub gather: Transfer,
    /// Each worker's steps.
    pub tapes: Vec<Vec<Chunk>>,
    pub spread: Option<Spread>,
    /// Runs after the steps, from the targets to the sources.
    pub give_back: Transfer,
}

/// A rank's part of the factors.
pub struct Record {
    pub stages: Vec<Stage>,
    /// The length of the sweeps' vector. Every slot in the record is below it.
    pub slots: usize,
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
    /// Joins the workers' drafts. Collective.
    pub fn new(comm: &Comm, storage: &Storage, drafts: Vec<Draft>, spread: Option<Spread>) -> Result<Self> {
        let gather = Transfer::request(comm, drafts.iter().flat_map(|draft| draft.gather.iter().copied()))?;
        let give_back = Transfer::request(comm, drafts.iter().flat_map(|draft| draft.give_back.iter().copied()))?;
        let tapes = drafts.into_iter().map(|draft| draft.tape.finish(storage)).collect::<Result<_>>()?;
        Ok(Self { gather, tapes, spread, give_back })
    }

    pub fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.tapes.iter().flatten()
    }
}

impl Record {
    pub fn bytes(&self) -> usize {
        let of = |stage: &Stage| {
            let steps =
                stage.chunks().map(Chunk::bytes).sum::<usize>() + stage.spread.as_ref().map_or(0, Spread::bytes);
            steps + stage.gather.bytes() + stage.give_back.bytes()
        };
        self.stages.iter().map(of).sum()
    }

    /// The words that one sweep reads.
    pub fn words(&self) -> usize {
        let of = |stage: &Stage| {
            stage.chunks().map(|chunk| chunk.words[0].len()).sum::<usize>()
                + stage.spread.as_ref().map_or(0, Spread::words)
        };
        self.stages.iter().map(of).sum()
    }
}
