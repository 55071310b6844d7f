//! Where each of the leaves' entries comes from.

use super::leaves::{LeafLayout, LeafLayouts};
use super::points::Numbering;
use crate::comm::Outbox;
use crate::kernels::simd::prefetch;
use crate::lists::Lists;
use crate::matrix::{Distributed, Prepared};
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
}

/// The leaves' requests on the rank that has the rows.
struct Grantor<'a> {
    matrix: &'a Distributed<'a>,
    block: usize,
    sharers: Vec<u16>,
}

impl Grantor<'_> {
    /// Fetches what `grant` will read of some points, whose rows may lie anywhere.
    fn prefetch(&self, points: impl Iterator<Item = u32>) {
        for point in points {
            let [places, _] = self.matrix.places(point as usize * self.block);
            prefetch(self.matrix.rows.own.columns.as_ptr().wrapping_add(places.start));
            prefetch(self.matrix.rows.own.columns.as_ptr().wrapping_add(places.end));
            prefetch(self.sharers.as_ptr().wrapping_add(places.start));
        }
    }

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
            let number = |(run, component): (usize, usize)| layouts.ids[run] * block as u64 + component as u64;
            std::hint::select_unpredictable(symmetric & (number(row) < number(column)), [column, row], [row, column])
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
        let mut owner = Grantor { matrix, block, sharers: vec![0; matrix.stored()] };
        let grant_all = |(rank, blocks): (usize, Vec<[u32; 3]>)| {
            let mut places = Vec::with_capacity(blocks.len() * block * block);
            for [point, low, high] in blocks {
                owner.grant(point, u64::from(high) << 32 | u64::from(low), &mut places);
            }
            (rank, places)
        };
        let parcels = comm.deliver(requests)?.into_iter().map(grant_all).collect();

        let (mut places, mut list, mut scratch) =
            (Lists::with_capacity(layouts.leaves.len(), entries), Vec::new(), Vec::new());
        for leaf in &layouts.leaves {
            let points = leaf.slots.iter().map(|&slot| owners[numbering.split(slot.into()).0 as usize]);
            owner.prefetch(points.filter(|point| point.0 == comm.rank()).map(|point| point.1));
            for entries in blocks(leaf, block, symmetric) {
                let [row, column] = ends(leaf, &entries[0]);
                // A scalar problem's blocks go straight to the list.
                let square = if block == 1 {
                    &mut list
                } else {
                    scratch.clear();
                    &mut scratch
                };
                match owners[row.0] {
                    (rank, point) if rank == comm.rank() => owner.grant(point, layouts.ids[column.0], square),
                    (rank, _) => {
                        let at = cursors.partition_point(|cursor| cursor.0 < rank);
                        square.extend((cursors[at].1..).take(block * block));
                        cursors[at].1 += (block * block) as u32;
                    }
                }
                if block > 1 {
                    list.extend(
                        entries
                            .iter()
                            .map(|entry| ends(leaf, entry))
                            .map(|[row, column]| scratch[row.1 * block + column.1]),
                    );
                }
            }
            places.push(list.drain(..));
        }

        Ok(Self { places, parcels, sharers: owner.sharers })
    }

    /// Whether this rank has a coupling that is to be read, and that no leaf has.
    pub fn miss_some(&self, prepared: &Prepared) -> bool {
        let matrix = prepared.matrix;
        let (own, sharers) = (matrix.rows.own, &self.sharers[..]);
        let misses_in = |row: usize| {
            let ([places, ghosts], end) = (matrix.places(row), if prepared.symmetric { row } else { usize::MAX });
            let entries =
                own.columns[places.clone()].iter().zip(&own.values[places.clone()]).zip(&sharers[places.clone()]);
            let is_suspect = entries.fold(false, |any, ((&column, &value), &count)| {
                any | (count == 0) & (value != 0.0) & ((column as usize) < end) & (column as usize != row)
            });
            let suspects = if is_suspect { places } else { 0..0 }.chain(ghosts).filter(|&place| sharers[place] == 0);
            suspects.map(|place| matrix.entry(place)).any(|(column, value)| {
                let is_read = !prepared.symmetric || matrix.number(column) < matrix.number(row);
                is_read && prepared.is_coupling(row, column, value)
            })
        };
        (0..matrix.count()).any(misses_in)
    }
}
