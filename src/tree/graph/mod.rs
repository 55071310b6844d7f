//! Leaves for any matrix: its rows are partitioned, and an entry goes to the later of its two rows' parts.

mod bisect;
mod distances;
mod members;
mod network;
mod points;

use super::layout::{Layout, Partition, Placement};
use super::{Key, Leaf, Leaves, Shape, Tree};
use crate::matrix::{Ownership, Points, Prepared, Problem};
use crate::{Result, random};
use members::{Member, Members};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// A leaf without its values.
struct Skeleton {
    shape: Arc<Shape>,
    keys: Vec<Key>,
    slots: Vec<u32>,
    /// Its entries among the rank's.
    entries: Range<usize>,
}

/// The partition of one nonzero pattern.
struct Parts {
    tree: Tree,
    ownership: Ownership,
    fingerprint: u64,
    /// For each column of the matrix.
    leaves: Vec<u32>,
    /// This rank's leaves, from `first`.
    skeletons: Vec<Skeleton>,
    first: usize,
    /// For each entry in the order of its arrival, its place among the rank's.
    places: Vec<u32>,
}

/// A hash of where this rank's entries are.
fn fingerprint(prepared: &Prepared) -> u64 {
    let matrix = prepared.matrix;
    let mut print = random::hash(matrix.columns() as u64, prepared.symmetric.into());
    for row in 0..matrix.count() {
        prepared.couplings(row, |column, _| {
            print = print.wrapping_add(random::hash(matrix.global(column), (row as u64) << 32 | column as u64))
        });
    }
    print
}

/// The dimension in which cubes of `leaf_size` points would share about this part of their rows.
fn dimension(shared: f64, leaf_size: usize) -> usize {
    let misfit = |d: i32| (1.0 - (1.0 - (leaf_size as f64).powf(-1.0 / f64::from(d))).powi(d) - shared).abs();
    (1..=3).min_by(|&a, &b| misfit(a).total_cmp(&misfit(b))).unwrap_or(3) as usize
}

/// Collective.
pub fn layout(problem: &Problem, prepared: &Prepared, leaf_size: usize, threads: usize) -> Result<Layout> {
    let (matrix, comm) = (prepared.matrix, prepared.matrix.comm);
    let total = matrix.ownership.total();
    let depth =
        (total as f64 / (leaf_size as f64 * problem.block_size as f64)).log2().round().clamp(0.0, 31.0) as usize;
    let on_grid: Option<Points> = problem
        .grid
        .as_ref()
        .map(|grid| grid.places(comm.rank()).into_iter().map(|[x, y, z, _]| [x, y, z].map(f64::from)).collect());
    let positions = on_grid.as_ref().or(problem.points.as_ref());
    let leaves = points::leaves(problem, positions, prepared, depth)?;
    let mut tree = Tree { depth, dimension: 3, seams: Vec::new(), ranks: comm.size(), threads };
    let Members { rows, shared, separator } = members::members(prepared, &leaves, &tree)?;
    tree.dimension = dimension(shared / total.max(1) as f64, leaf_size);

    let mut outbox = vec![Vec::new(); comm.size()];
    members::entries(prepared, &leaves, |row, column, leaf, _| {
        outbox[tree.group(0, leaf as usize).start].push([leaf.into(), matrix.global(row), matrix.global(column)]);
    });
    let (ownership, fingerprint) = (matrix.ownership.clone(), fingerprint(prepared));
    let first = tree.leaves(tree.workers(comm.rank()).start).start;
    let mut parts =
        Parts { tree: tree.clone(), ownership, fingerprint, leaves, skeletons: Vec::new(), first, places: Vec::new() };
    let slots = parts.build(comm.rank(), &rows, comm.exchange(outbox)?, prepared.symmetric);
    let name = if positions.is_some() { "coordinates" } else { "graph" };
    Ok(Layout {
        tree,
        placement: Placement::new(comm, &slots)?,
        partition: Box::new(parts),
        name,
        separator: Some(separator),
    })
}

impl Parts {
    /// Makes this rank's skeletons from their rows and their entries, which are (leaf, row, column).
    /// Returns each slot's row, as `Placement::new` takes it.
    fn build(
        &mut self,
        rank: usize,
        members: &[Member],
        entries: Vec<Vec<[u64; 3]>>,
        symmetric: bool,
    ) -> Vec<(u32, u32, bool)> {
        let own = self.first..self.tree.leaves(self.tree.workers(rank).end - 1).end;
        let mut held = vec![Vec::new(); own.len()];
        for (at, member) in members.iter().enumerate() {
            let listed = member.key.cells().iter().map(|&leaf| leaf as usize).filter(|leaf| own.contains(leaf));
            listed
                .chain(if member.key.cells().is_empty() { own.clone() } else { 0..0 })
                .for_each(|leaf| held[leaf - own.start].push(at));
        }
        let mut starts = vec![0; own.len() + 1];
        entries.iter().flatten().for_each(|entry| starts[entry[0] as usize - own.start + 1] += 1);
        (0..own.len()).for_each(|leaf| starts[leaf + 1] += starts[leaf]);
        let (mut next, mut sorted) = (starts.clone(), vec![[0; 2]; starts[own.len()]]);
        for [leaf, row, column] in entries.into_iter().flatten() {
            let place = &mut next[leaf as usize - own.start];
            self.places.push(u32::try_from(*place).expect("a rank's entries are numbered in 32 bits"));
            (sorted[*place], *place) = ([row, column], *place + 1);
        }

        let (mut slot_rows, mut position) = (Vec::new(), FxHashMap::default());
        for leaves in self.tree.workers(rank).map(|worker| self.tree.leaves(worker)).collect::<Vec<_>>() {
            let mut slot_of = vec![None; members.len()];
            for leaf in leaves.clone() {
                let (mut rows, entries) = (
                    std::mem::take(&mut held[leaf - own.start]),
                    starts[leaf - own.start]..starts[leaf - own.start + 1],
                );
                rows.sort_by(|&a, &b| members[a].key.cmp(&members[b].key));
                position.clear();
                position.extend(rows.iter().map(|&at| members[at].row).zip(0u32..));
                let interior = rows.partition_point(|&at| members[at].key.cells().len() == 1);
                let sides = rows[interior..].chunk_by(|&a, &b| members[a].key == members[b].key);
                let (keys, sides) = sides.map(|side| (members[side[0]].key.clone(), side.len())).unzip();
                let places = sorted[entries.clone()].iter().map(|entry| entry.map(|row| position[&row])).collect();
                let (shape, order) = Shape::new(interior, sides, places, symmetric);
                let slot = |&row: &u32| {
                    let at = rows[row as usize];
                    *slot_of[at].get_or_insert_with(|| {
                        let ((rank, row), first) =
                            (self.ownership.locate(members[at].row), members[at].key.cells().first());
                        slot_rows.push((rank as u32, row, leaves.contains(&first.map_or(0, |&leaf| leaf as usize))));
                        slot_rows.len() as u32 - 1
                    })
                };
                let slots = order.iter().map(slot).collect();
                self.skeletons.push(Skeleton { shape: Arc::new(shape), keys, slots, entries });
            }
        }
        slot_rows
    }
}

impl Partition for Parts {
    fn leaves<'a>(&'a self, _: &Problem, prepared: &Prepared, _: &Placement) -> Result<Option<Box<dyn Leaves + 'a>>> {
        let comm = prepared.matrix.comm;
        if comm.any([prepared.matrix.ownership != self.ownership || fingerprint(prepared) != self.fingerprint])?
            == [true]
        {
            return Ok(None);
        }
        let mut outbox = vec![Vec::new(); comm.size()];
        members::entries(prepared, &self.leaves, |_, _, leaf, value| {
            outbox[self.tree.group(0, leaf as usize).start].push(value)
        });
        let mut values = vec![0.0; self.places.len()];
        comm.exchange(outbox)?
            .into_iter()
            .flatten()
            .zip(&self.places)
            .for_each(|(value, &place)| values[place as usize] = value);
        Ok(Some(Box::new(PartLeaves { skeletons: &self.skeletons, first: self.first, values })))
    }
}

struct PartLeaves<'a> {
    skeletons: &'a [Skeleton],
    first: usize,
    values: Vec<f64>,
}

impl Leaves for PartLeaves<'_> {
    fn leaf(&self, index: usize) -> Leaf {
        let Skeleton { shape, keys, slots, entries } = &self.skeletons[index - self.first];
        Leaf {
            shape: shape.clone(),
            keys: keys.clone(),
            slots: slots.clone(),
            values: self.values[entries.clone()].to_vec(),
        }
    }
}
