//! Which leaves hold which rows and entries, as the rows' owners find it and send it to the leaves' ranks.

use super::points::HUB;
use crate::Result;
use crate::matrix::Prepared;
use crate::tree::{Key, Tree};
use smallvec::SmallVec;

/// A hub that more leaves than this hold is put in all of them, which needs no list.
const MOST_LISTED: usize = 64;

/// Visits this rank's entries as (row, column, leaf, value); of a symmetric matrix, those below the diagonal.
/// An entry goes to the later of its two rows' leaves.
#[inline]
pub fn entries(prepared: &Prepared, leaves: &[u32], mut visit: impl FnMut(usize, usize, u32, f64)) {
    let matrix = prepared.matrix;
    for row in 0..matrix.count() {
        let own = matrix.global(row);
        prepared.couplings(row, |column, value| {
            if !prepared.symmetric || matrix.global(column) < own {
                let placed = |leaf: u32| if leaf == HUB { 0 } else { leaf };
                visit(row, column, placed(leaves[row]).max(placed(leaves[column])), value);
            }
        });
    }
}

/// A row, on a rank that has some of its leaves.
pub struct Member {
    pub row: u64,
    pub key: Key,
}

/// The rows of this rank's leaves in ascending order, with figures of the whole partition.
pub struct Members {
    pub rows: Vec<Member>,
    /// The rows that several leaves hold, and those that both halves of the tree do.
    pub shared: f64,
    pub separator: u64,
}

/// Collective.
pub fn members(prepared: &Prepared, leaves: &[u32], tree: &Tree) -> Result<Members> {
    let (matrix, comm) = (prepared.matrix, prepared.matrix.comm);
    let mut holders = vec![SmallVec::<[u32; 4]>::new(); matrix.columns()];
    let mut hold = |column: usize, leaf: u32| {
        let list = &mut holders[column];
        if (leaves[column] != HUB || list.len() <= MOST_LISTED) && !list.contains(&leaf) {
            list.push(leaf);
        }
    };
    entries(prepared, leaves, |row, column, leaf, _| [row, column].into_iter().for_each(|end| hold(end, leaf)));
    let mut outbox = vec![Vec::new(); comm.size()];
    for (ghost, list) in holders.drain(matrix.count()..).enumerate() {
        let (rank, row) = matrix.ownership.locate(matrix.global(matrix.count() + ghost));
        outbox[rank].extend(list.iter().map(|&leaf| [row, leaf]));
    }
    comm.exchange(outbox)?.into_iter().flatten().for_each(|[row, leaf]| holders[row as usize].push(leaf));

    let (mut outbox, mut shared, mut separator) = (vec![Vec::new(); comm.size()], 0.0, 0.0);
    for (row, mut list) in holders.into_iter().enumerate() {
        list.extend(list.is_empty().then(|| if leaves[row] == HUB { 0 } else { leaves[row] }));
        list.sort_unstable();
        list.dedup();
        shared += f64::from(list.len() > 1);
        separator +=
            f64::from(2 * (list[0] as usize) < tree.cells(0) && 2 * list[list.len() - 1] as usize >= tree.cells(0));
        let mut ranks: SmallVec<[usize; 4]> = list.iter().map(|&leaf| tree.group(0, leaf as usize).start).collect();
        ranks.dedup();
        if leaves[row] == HUB && list.len() > MOST_LISTED {
            (list, ranks) = (SmallVec::new(), (0..comm.size()).collect());
        }
        for rank in ranks {
            outbox[rank].extend(
                [matrix.global(row), list.len() as u64].into_iter().chain(list.iter().map(|&leaf| leaf.into())),
            );
        }
    }
    let (mut words, mut rows) = (comm.exchange(outbox)?.into_iter().flatten(), Vec::new());
    while let (Some(row), Some(count)) = (words.next(), words.next()) {
        let list: SmallVec<[u32; 8]> = words.by_ref().take(count as usize).map(|leaf| leaf as u32).collect();
        rows.push(Member { row, key: Key::new(&list, 0) });
    }
    let [shared, separator] = comm.sum([shared, separator])?;
    Ok(Members { rows, shared, separator: separator as u64 })
}
