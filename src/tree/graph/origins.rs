//! Where each of the leaves' entries comes from. That lasts for as long as the matrix stores the same pattern.

use super::leaves::{LeafLayout, LeafLayouts};
use super::points::Numbering;
use crate::comm::Outbox;
use crate::lists::Lists;
use crate::matrix::Distributed;
use crate::{Error, ErrorKind, Result};

/// The place of an entry that the matrix does not store.
pub const ABSENT: u32 = u32::MAX;

/// Stored entries are named by their places, as [`Distributed::entry`] takes them.
pub struct Origins {
    /// For each leaf's entries: a place on this rank, or `ABSENT`. Those beyond the last stand for the other ranks' parcels,
    /// end to end.
    pub places: Lists<u32>,
    /// The places whose values go to each other rank.
    pub parcels: Vec<(usize, Vec<u32>)>,
    /// For each place, how many leaves on any rank share the entry evenly.
    pub sharers: Vec<u16>,
    /// The rows with a stored entry that no leaf has, and that must therefore be zero or peeled.
    pub watched: Vec<u32>,
}

/// The leaves' requests on the rank that has the rows.
struct Owner<'a> {
    matrix: &'a Distributed<'a>,
    block: usize,
    sharers: Vec<u16>,
}

impl Owner<'_> {
    /// Gives one more leaf the block between an own point and the one with this id, and appends its places row by row. A leaf
    /// beyond the most that are counted gets no share.
    #[inline]
    fn grant(&mut self, point: u32, id: u64, places: &mut Vec<u32>) {
        let (matrix, block) = (self.matrix, self.block);
        for row in (point as usize * block..).take(block) {
            let mut rest = matrix.places_from(row, id * block as u64);
            for number in (id * block as u64..).take(block) {
                let mut place = ABSENT;
                if !rest.is_empty() && matrix.number(matrix.entry(rest.start).0) == number {
                    if let Some(count) = self.sharers[rest.start].checked_add(1) {
                        (self.sharers[rest.start], place) = (count, rest.start as u32);
                    }
                    rest.start += 1;
                }
                places.push(place);
            }
        }
    }
}

/// A leaf's entries, block by block.
fn blocks(leaf: &LeafLayout, block: usize, symmetric: bool) -> impl Iterator<Item = &[[u32; 2]]> {
    let (between, within) = leaf.shape.entries.split_at(leaf.between);
    let off_diagonal = block * (block - 1) / if symmetric { 2 } else { 1 };
    between.chunks(block * block).chain(within.chunks(off_diagonal.max(1)))
}

impl Origins {
    /// A symmetric matrix is read under its diagonal. Collective.
    pub fn new(layouts: &LeafLayouts, numbering: &Numbering, matrix: &Distributed, symmetric: bool) -> Result<Self> {
        let (comm, block) = (matrix.comm, numbering.block);
        let entries: usize = layouts.leaves.iter().map(|leaf| leaf.shape.entries.len()).sum();
        // For each run of slots, its owner and its point there.
        let owners: Vec<(usize, u32)> = layouts.ids.iter().map(|&id| numbering.locate(id)).collect();
        // An entry's row and column as (run, component).
        let ends = |leaf: &LeafLayout, entry: &[u32; 2]| {
            let split = |row: u32| numbering.split(u64::from(leaf.slots[row as usize]));
            let [row, column] = [split(entry[0]), split(entry[1])].map(|(run, component)| (run as usize, component));
            let is_above = symmetric && (layouts.ids[row.0], row.1) < (layouts.ids[column.0], column.1);
            if is_above { [column, row] } else { [row, column] }
        };

        let mut requests = Outbox::new();
        for leaf in layouts.leaves.iter().filter(|_| comm.size() > 1) {
            for [(row, _), (column, _)] in blocks(leaf, block, symmetric).map(|entries| ends(leaf, &entries[0])) {
                let ((rank, point), id) = (owners[row], layouts.ids[column]);
                if rank != comm.rank() {
                    requests.to(rank).push([point, id as u32, (id >> 32) as u32]);
                }
            }
        }
        let requests: Vec<_> = requests.into_iter().collect();
        // For each rank that is asked, the place of the next block in its parcel.
        let (mut cursors, mut end) = (Vec::with_capacity(requests.len()), matrix.stored());
        for (rank, blocks) in &requests {
            cursors.push((*rank, end as u32));
            end += blocks.len() * block * block;
        }
        if end >= ABSENT as usize {
            let message =
                format!("rank {} has 2^32 entries or more in its rows and leaves; use more ranks", comm.rank());
            return Err(Error::new(ErrorKind::Memory, message));
        }
        let mut owner = Owner { matrix, block, sharers: vec![0; matrix.stored()] };
        let grant_all = |(rank, blocks): (usize, Vec<[u32; 3]>)| {
            let mut places = Vec::with_capacity(blocks.len() * block * block);
            for [point, low, high] in blocks {
                owner.grant(point, u64::from(high) << 32 | u64::from(low), &mut places);
            }
            (rank, places)
        };
        let parcels = comm.deliver(requests)?.into_iter().map(grant_all).collect();

        let (mut places, mut list, mut square) =
            (Lists::with_capacity(layouts.leaves.len(), entries), Vec::new(), Vec::new());
        for leaf in &layouts.leaves {
            for entries in blocks(leaf, block, symmetric) {
                let [row, column] = ends(leaf, &entries[0]);
                square.clear();
                match owners[row.0] {
                    (rank, point) if rank == comm.rank() => owner.grant(point, layouts.ids[column.0], &mut square),
                    (rank, _) => {
                        let at = cursors.partition_point(|cursor| cursor.0 < rank);
                        square.extend((cursors[at].1..).take(block * block));
                        cursors[at].1 += square.len() as u32;
                    }
                }
                list.push(square[row.1 * block + column.1]);
                for [row, column] in entries[1..].iter().map(|entry| ends(leaf, entry)) {
                    list.push(square[row.1 * block + column.1]);
                }
            }
            places.push(list.drain(..));
        }

        let mut origins = Self { places, parcels, sharers: owner.sharers, watched: Vec::new() };
        let is_watched = |&row: &u32| origins.left_out(matrix, symmetric, row as usize).next().is_some();
        origins.watched = (0..matrix.count() as u32).filter(is_watched).collect();
        Ok(origins)
    }

    /// A row's entries off the diagonal that are to be read, but that no leaf has, as (column, value).
    #[inline]
    pub fn left_out(&self, matrix: &Distributed, symmetric: bool, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let end = if symmetric { matrix.number(row) } else { u64::MAX };
        let [own, ghost] = matrix.places(row);
        let unshared = own.chain(ghost).filter(|&place| self.sharers[place] == 0).map(|place| matrix.entry(place));
        unshared.filter(move |&(column, _)| column != row && matrix.number(column) < end)
    }
}
