//! The two sweeps over a record.

use super::entry::Entry;
use super::{spread, steps};
use crate::comm::{Comm, Direction, Transfer};
use crate::crew::Crew;
use crate::record::{Chunk, Middle, Record, Stage};
use smallvec::SmallVec;
use std::cell::Cell;

/// The vectors that one sweep carries. With this many of eight columns each, the arithmetic outweighs reading the words.
pub const MOST_VECTORS: usize = 5;

/// A stage with fewer words than this is not worth waking the other threads for.
const LEAST_SHARED_WORDS: usize = 10_000;

/// The vector, by slot, and all else that a sweep writes to: once it has run, it allocates nothing.
pub struct Workspace<E> {
    pub x: Vec<E>,
    pub messages: Vec<E>,
    /// For each worker.
    scratch: Vec<Vec<E>>,
}

impl<E> Default for Workspace<E> {
    fn default() -> Self {
        Self { x: Vec::new(), messages: Vec::new(), scratch: Vec::new() }
    }
}

/// A record that has been checked for the kernels' sake, with the sizes that a workspace needs.
pub struct Sweeps {
    record: Record,
    scratch_rows: usize,
}

/// One vector that all of a rank's workers write to, each at its own slots.
#[derive(Clone, Copy)]
struct SharedVector<E>(*mut E);

// SAFETY: no two workers share a slot.
unsafe impl<E: Send> Sync for SharedVector<E> {}

impl Sweeps {
    pub fn new(record: Record) -> Self {
        let chunks = || record.stages.iter().flat_map(Stage::chunks);
        assert!(chunks().all(|chunk| chunk.slots.iter().max().is_none_or(|&slot| (slot as usize) < record.slots)));
        let spreads = record.stages.iter().filter_map(|stage| stage.spread.as_ref()).map(spread::scratch_rows);
        let scratch_rows =
            chunks().flat_map(|chunk| &chunk.steps).map(steps::scratch_rows).chain(spreads).max().unwrap_or(0);
        Self { record, scratch_rows }
    }

    pub fn record(&self) -> &Record {
        &self.record
    }

    /// Its slots must stay as they are.
    pub fn middle_mut(&mut self) -> &mut Middle {
        &mut self.record.middle
    }

    /// Sizes a workspace for these sweeps, and clears some of its vector's slots.
    pub fn prepare<E: Entry>(&self, crew: &Crew, cleared: &[u32], workspace: &mut Workspace<E>) {
        workspace.x.resize(self.record.slots, E::zeroed());
        cleared.iter().for_each(|&slot| workspace.x[slot as usize] = E::zeroed());
        workspace.scratch.resize(crew.threads(), Vec::new());
        workspace.scratch.iter_mut().for_each(|scratch| scratch.resize(self.scratch_rows, E::zeroed()));
    }

    /// From the leaves to the root, with one half of the words, for the vector of each workspace. With `None` the values
    /// only travel: each row's goes to the slot in which the steps would have left its result. Collective.
    pub fn forward<E: Entry>(&self, comm: &Comm, crew: &Crew, half: Option<usize>, workspaces: &mut [Workspace<E>]) {
        for stage in &self.record.stages {
            carry::<E, false>(comm, &stage.gather, Direction::ToTargets, workspaces);
            half.inspect(|&half| self.steps::<E, false>(comm, crew, stage, half, workspaces));
            carry::<E, false>(comm, &stage.give_back, Direction::ToSources, workspaces);
        }
    }

    /// The transpose of `forward`. Collective.
    pub fn backward<E: Entry>(&self, comm: &Comm, crew: &Crew, half: Option<usize>, workspaces: &mut [Workspace<E>]) {
        for stage in self.record.stages.iter().rev() {
            carry::<E, true>(comm, &stage.give_back, Direction::ToSources, workspaces);
            half.inspect(|&half| self.steps::<E, true>(comm, crew, stage, half, workspaces));
            carry::<E, true>(comm, &stage.gather, Direction::ToTargets, workspaces);
        }
    }

    /// Each chunk serves all vectors in turn, so that its words are read from memory once.
    fn steps<E: Entry, const BACK: bool>(
        &self,
        comm: &Comm,
        crew: &Crew,
        stage: &Stage,
        half: usize,
        workspaces: &mut [Workspace<E>],
    ) {
        let mut vectors = SmallVec::<[SharedVector<E>; MOST_VECTORS]>::new();
        for Workspace { x, scratch, .. } in workspaces.iter_mut() {
            assert!(x.len() == self.record.slots && scratch.len() == stage.tapes.len());
            assert!(scratch.iter().all(|scratch| scratch.len() == self.scratch_rows));
            if let Some(front) = &stage.spread {
                spread::run::<E, BACK>(front, half, x, &mut scratch[0]);
            }
            vectors.push(SharedVector(x.as_mut_ptr()));
        }
        let vectors = &vectors[..];
        let run = |(tape, scratch): (&Vec<Chunk>, &mut Vec<E>)| {
            for chunk in steps::in_order::<_, BACK>(tape) {
                for x in vectors {
                    // SAFETY: `new` checked the slots, the assertions above the sizes, and each tape is one worker's.
                    unsafe { steps::run::<E, BACK>(chunk, half, x.0, scratch.as_mut_ptr()) };
                }
            }
        };
        let tapes = stage.tapes.iter().zip(&mut workspaces[0].scratch);
        if stage.tapes[1..].iter().flatten().map(|chunk| chunk.words[0].len()).sum::<usize>() * E::WIDTH
            < LEAST_SHARED_WORDS
        {
            return comm.locally(|| tapes.for_each(run));
        }
        comm.locally(|| crew.each(tapes, run));
    }
}

/// Adds each value to its partner along `direction`, and clears it. With `BACK`, the transpose: it is copied back.
fn carry<E: Entry, const BACK: bool>(
    comm: &Comm,
    transfer: &Transfer,
    direction: Direction,
    workspaces: &mut [Workspace<E>],
) {
    for Workspace { x, messages, .. } in workspaces {
        let x = Cell::from_mut(&mut x[..]).as_slice_of_cells();
        if BACK {
            transfer.run(comm, direction.reversed(), messages, |slot| x[slot].get(), |slot, value| x[slot].set(value));
        } else {
            let add = |slot: usize, value| x[slot].set(x[slot].get().plus(value));
            transfer.run(comm, direction, messages, |slot| x[slot].replace(E::zeroed()), add);
        }
    }
}
