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
        // An entry's row and column as (id, component). A symmetric matrix is read under its diagonal.
        let ends = |leaf: &LeafLayout, entry: &[u32; 2]| {
            let ends = entry.map(|row| numbering.split(u64::from(leaf.slots[row as usize])));
            let [row, column] = ends.map(|(run, component)| (layouts.ids[run as usize], component));
            if symmetric && row < column { [column, row] } else { [row, column] }
        };
        let mut outbox = vec![Vec::new(); comm.size()];
        for leaf in &layouts.leaves {
            for entries in blocks(leaf, block, symmetric) {
                let [(row, _), (column, _)] = ends(leaf, &entries[0]);
                let (rank, point) = numbering.locate(row);
                outbox[rank].push([point, column as u32, (column >> 32) as u32]);
            }
        }
        let answers = answer(numbering, prepared, comm.exchange(outbox)?);
        let [misfit] = comm.any([answers.is_none()])?;
        let Some(answers) = answers.filter(|_| !misfit) else { return Ok(None) };
        let answers = comm.exchange(answers)?;

        let mut answers: Vec<_> = answers.iter().map(|parcel| parcel.chunks_exact(block * block)).collect();
        let entries = layouts.leaves.iter().map(|leaf| leaf.shape.entries.len()).sum();
        let (mut values, mut list) = (Lists::with_capacity(layouts.leaves.len(), entries), Vec::new());
        for leaf in &layouts.leaves {
            for entries in blocks(leaf, block, symmetric) {
                let (rank, _) = numbering.locate(ends(leaf, &entries[0])[0].0);
                let square = answers[rank].next().expect("each request is answered");
                list.extend(entries.iter().map(|entry| ends(leaf, entry)).map(|[r, c]| square[r.1 * block + c.1]));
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
        requests.iter().zip(0u32..).flat_map(|(parcel, rank)| parcel.iter().zip(0u32..).map(move |r| (r, rank)));
    let by_point = senders.map(|((request, at), rank)| (request[0] as usize, [rank, at]));
    let by_point = Lists::from_pairs(matrix.count() / block, by_point);
    let mut answers: Vec<_> = requests.iter().map(|parcel| vec![0.0; parcel.len() * block * block]).collect();
    let (mut asked, mut fits) = (Vec::new(), true);
    for point in 0..by_point.count() {
        asked.clear();
        asked.extend(by_point[point].iter().map(|&[rank, at]| {
            let [_, low, high] = requests[rank as usize][at as usize].map(u64::from);
            (high << 32 | low, rank, at)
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
                    for &(_, rank, at) in &from[..leaves] {
                        answers[rank as usize][(at as usize * block + component) * block + other] +=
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
