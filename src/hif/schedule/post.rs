//! What workers tell each other, and who is told.

use crate::Result;
use crate::comm::{self, Comm};
use crate::hif::front::Front;
use crate::hif::front::compress::{Basis, Report};
use crate::tree::{Key, Tree};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use smallvec::SmallVec;
use std::collections::BTreeMap;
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

/// The worker that decides for a cluster: the home of one of its cells, or for a face on a level with `spread` fronts
/// any rank of that cell's group. On a periodic grid each cell gets one of the two faces that it has with a neighbour.
pub fn owner(tree: &Tree, level: usize, key: &Key, spread: bool) -> usize {
    let cells = key.cells();
    let (first, last) = (cells[0] as usize, cells[cells.len() - 1] as usize);
    let turn = |first: usize, last: usize| (first & last).count_ones() as usize + usize::from(key.is_on_seam());
    let cell = cells[turn(first, last) % cells.len()] as usize;
    if cells.len() > 2 && tree.ranks > 2 {
        // The clusters along an edge between ranks all go to one of them, so that the others need not talk to each other.
        let mut homes: SmallVec<[usize; 8]> = cells.iter().map(|&cell| tree.home(level, cell as usize)).collect();
        homes.dedup_by_key(|home| *home / tree.threads);
        if let [lowest, _, .., highest] = homes[..] {
            return homes[turn(lowest / tree.threads, highest / tree.threads) % homes.len()];
        }
    }
    if !spread || cells.len() > 2 {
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
    let mut by_rank = BTreeMap::<usize, Vec<_>>::new();
    mail.for_each(|letter| by_rank.entry(letter.0 / threads).or_default().push(letter));
    let mut arrived = by_rank.remove(&comm.rank()).unwrap_or_default();
    for (_, parcel) in comm.deliver(by_rank.into_iter().map(|(rank, letters)| (rank, comm::encode(&letters))))? {
        arrived.extend(comm::decode::<Vec<(usize, M)>>(&parcel));
    }
    Ok(arrived)
}
