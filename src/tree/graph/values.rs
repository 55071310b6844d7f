//! Brings a matrix's values to its leaves. Each leaf asks for its blocks, so that no plan as large as the matrix is kept.

use super::leaves::{LeafLayout, LeafLayouts};
use super::points::Numbering;
use crate::Result;
use crate::lists::Lists;
use crate::matrix::Prepared;
use crate::tree::{Key, Leaf, Leaves};

/// A rank's leaves with the values of one matrix.
pub struct Filled<'a> {
    layouts: &'a LeafLayouts,
    /// For each leaf.
    values: Lists<f64>,
}

impl<'a> Filled<'a> {
    /// `None` on all ranks if some entry has no leaf. Collective.
    pub fn new(layouts: &'a LeafLayouts, numbering: &Numbering, prepared: &Prepared) -> Result<Option<Self>> {
        let (comm, block, symmetric) = (prepared.matrix.comm, numbering.block, prepared.symmetric);
        // For each run of slots, its owner's place among the ranks that are asked, and its point there.
        let located: Vec<(usize, u32)> = layouts.ids.iter().map(|&id| numbering.locate(id)).collect();
        let mut ranks: Vec<usize> = located.chunk_by(|a, b| a.0 == b.0).map(|run| run[0].0).collect();
        ranks.sort_unstable();
        ranks.dedup();
        let place_of = |rank: usize| ranks.partition_point(|&other| other < rank);
        let owners: Vec<[u32; 2]> = located.into_iter().map(|(rank, point)| [place_of(rank) as u32, point]).collect();
        // An entry's row and column as (run, component). A symmetric matrix is read under its diagonal.
        let ends = |leaf: &LeafLayout, entry: &[u32; 2]| {
            let split = |row: u32| numbering.split(u64::from(leaf.slots[row as usize]));
            let [row, column] = [split(entry[0]), split(entry[1])].map(|(run, component)| (run as usize, component));
            let is_above = symmetric && (owners[row.0], row.1) < (owners[column.0], column.1);
            if is_above { [column, row] } else { [row, column] }
        };
        let mut requests = vec![Vec::new(); ranks.len()];
        for leaf in &layouts.leaves {
            for entries in blocks(leaf, block, symmetric) {
                let [(row, _), (column, _)] = ends(leaf, &entries[0]);
                let ([place, point], column) = (owners[row], layouts.ids[column]);
                requests[place as usize].push([point, column as u32, (column >> 32) as u32]);
            }
        }
        let (askers, requests): (Vec<_>, _) = comm.deliver(ranks.iter().copied().zip(requests))?.into_iter().unzip();
        let answers = answer(numbering, prepared, requests);
        let mut misfits = [f64::from(answers.is_none())];
        let parcels = comm.deliver_and_sum(askers.into_iter().zip(answers.unwrap_or_default()), &mut misfits)?;
        if misfits[0] > 0.0 {
            return Ok(None);
        }

        let mut answers = vec![[].chunks_exact(1); ranks.len()];
        parcels.iter().for_each(|(rank, parcel)| answers[place_of(*rank)] = parcel.chunks_exact(block * block));
        let entries = layouts.leaves.iter().map(|leaf| leaf.shape.entries.len()).sum();
        let (mut values, mut list) = (Lists::with_capacity(layouts.leaves.len(), entries), Vec::new());
        for leaf in &layouts.leaves {
            for entries in blocks(leaf, block, symmetric) {
                let [row, column] = ends(leaf, &entries[0]);
                let square = answers[owners[row.0][0] as usize].next().expect("each request is answered");
                list.push(square[row.1 * block + column.1]);
                for [row, column] in entries[1..].iter().map(|entry| ends(leaf, entry)) {
                    list.push(square[row.1 * block + column.1]);
                }
            }
            values.push(list.drain(..));
        }
        Ok(Some(Self { layouts, values }))
    }
}

/// A leaf's entries, block by block.
fn blocks(leaf: &LeafLayout, block: usize, symmetric: bool) -> impl Iterator<Item = &[[u32; 2]]> {
    let (between, within) = leaf.shape.entries.split_at(leaf.between);
    let off_diagonal = block * (block - 1) / if symmetric { 2 } else { 1 };
    between.chunks(block * block).chain(within.chunks(off_diagonal.max(1)))
}

/// The blocks that each rank asks for as (own point, the other's id in two halves). One that several leaves ask for is
/// split evenly among them. `None` if no leaf asks for some entry.
fn answer(numbering: &Numbering, prepared: &Prepared, requests: Vec<Vec<[u32; 3]>>) -> Option<Vec<Vec<f64>>> {
    let (matrix, block) = (prepared.matrix, numbering.block);
    let senders =
        requests.iter().zip(0u32..).flat_map(|(parcel, asker)| parcel.iter().zip(0u32..).map(move |r| (r, asker)));
    let by_point = senders.map(|((request, at), asker)| (request[0] as usize, [asker, at]));
    let by_point = Lists::from_pairs(matrix.count() / block, by_point);
    let mut answers: Vec<_> = requests.iter().map(|parcel| vec![0.0; parcel.len() * block * block]).collect();
    let (mut asked, mut fits) = (Vec::new(), true);
    for point in 0..by_point.count() {
        asked.clear();
        asked.extend(by_point[point].iter().map(|&[asker, at]| {
            let [_, low, high] = requests[asker as usize][at as usize].map(u64::from);
            (high << 32 | low, asker, at)
        }));
        asked.sort_unstable_by_key(|request| request.0);
        for component in 0..block {
            let row = point * block + component;
            let end = if prepared.symmetric { matrix.number(row) } else { u64::MAX };
            prepared.couplings(row, |column, value| {
                if matrix.number(column) < end {
                    let (id, other) = numbering.split(matrix.number(column));
                    let from = &asked[asked.partition_point(|request| request.0 < id)..];
                    let leaves = from.iter().take_while(|request| request.0 == id).count();
                    fits &= leaves > 0;
                    for &(_, asker, at) in &from[..leaves] {
                        answers[asker as usize][(at as usize * block + component) * block + other] +=
                            value / leaves as f64;
                    }
                }
            });
        }
    }
    fits.then_some(answers)
}

impl Leaves for Filled<'_> {
    fn keys(&self, index: usize) -> Vec<Key> {
        let LeafLayouts { first, leaves, keys, .. } = self.layouts;
        let sides = leaves[index - first].clusters.iter().map(|&cluster| keys[cluster as usize].clone());
        std::iter::once(Key::new(&[index as u32], 0)).chain(sides).collect()
    }

    fn leaf(&self, index: usize) -> Leaf {
        let place = index - self.layouts.first;
        let LeafLayout { shape, slots, .. } = &self.layouts.leaves[place];
        Leaf { shape: shape.clone(), slots: slots.to_vec(), values: self.values[place].to_vec() }
    }
}
