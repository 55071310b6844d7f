//! What workers tell each other, and who is told.

use super::compress::{Basis, Report};
use super::front::Front;
use crate::Result;
use crate::comm::{self, Comm};
use crate::tree::{Key, Tree};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use smallvec::SmallVec;
use std::sync::Arc;

pub type Slots = SmallVec<[u32; 10]>;

/// One side of one cell.
#[derive(Serialize, Deserialize)]
pub struct Sender {
    pub cell: usize,
    pub side: usize,
    /// The worker that awaits the answer.
    pub worker: usize,
    /// The side's slots, on the cell's home worker.
    pub slots: Slots,
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// From a cell to another worker's cluster.
    Report { level: usize, letter: Box<(Key, Sender, Report)> },
    /// From a cluster to a cell.
    Answer { level: usize, cell: usize, side: usize, basis: Option<Arc<Basis>> },
    /// From a cell to its parent.
    Front { level: usize, cell: usize, front: Box<Front> },
}

/// The worker that decides for a cluster: the home of one of its cells, or if the level has `spread` fronts any rank
/// of that cell's group. On a periodic grid each cell gets one of the two faces that it has with a neighbour.
pub fn owner(tree: &Tree, level: usize, key: &Key, spread: bool) -> usize {
    let cells = key.cells();
    let (first, last) = (cells[0], cells[cells.len() - 1]);
    let turn = ((first & last).count_ones() + u32::from(key.is_on_seam())) as usize;
    let cell = cells[turn % cells.len()] as usize;
    if !spread {
        return tree.home(level, cell);
    }
    let group = tree.group(level, cell);
    (group.start + ((first ^ last).ilog2() as usize + cells.len()) % group.len()) * tree.threads
}

/// Takes (worker, message) from all of this rank's workers, and returns those for them from all ranks. Collective.
pub fn deliver<M: Serialize + DeserializeOwned>(
    comm: &Comm,
    threads: usize,
    mail: impl Iterator<Item = (usize, M)>,
) -> Result<Vec<(usize, M)>> {
    let mut by_rank: Vec<Vec<_>> = (0..comm.size()).map(|_| Vec::new()).collect();
    mail.for_each(|letter| by_rank[letter.0 / threads].push(letter));
    let mut arrived = std::mem::take(&mut by_rank[comm.rank()]);
    let outbox =
        by_rank.into_iter().map(|letters| if letters.is_empty() { Vec::new() } else { comm::encode(&letters) });
    for parcel in comm.exchange(outbox.collect())?.into_iter().filter(|parcel| !parcel.is_empty()) {
        arrived.extend(comm::decode::<Vec<(usize, M)>>(&parcel));
    }
    Ok(arrived)
}
