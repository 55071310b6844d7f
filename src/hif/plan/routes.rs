//! Who decides for each cluster, and under which number.
//!
//! One of a cluster's cells is its *host*. The cluster's number is the place of the host's side among all the sides that the
//! host's worker has on that level.

use super::{Cell, Course, Role, Route};
use crate::hif::tuning::FEW_CELLS;
use crate::tree::{Key, Tree};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::cmp::Reverse;

/// One of a cluster's cells, as its level, its number and the cluster's key.
type Member = (usize, usize, Key);

/// A member, with the number that the host has given its cluster.
pub type Notice = (Member, u32);

/// One worker's routes in the making.
pub struct Router<'a> {
    pub tree: &'a Tree,
    pub course: &'a Course,
    pub worker: usize,
    /// For other workers' cells.
    pub outbox: Vec<(usize, Notice)>,
    /// The side of each own cell that awaits a notice.
    pub open: FxHashMap<Member, usize>,
}

/// On a periodic grid each cell gets one of the two faces that it has with a neighbour.
fn host(tree: &Tree, level: usize, key: &Key) -> usize {
    let cells = key.cells();
    let turn = |first: usize, last: usize| (first & last).count_ones() as usize + usize::from(key.is_on_seam());
    let (first, last) = (cells[0] as usize, cells[cells.len() - 1] as usize);
    let rank = |cell: usize| tree.home(level, cell) / tree.threads;
    if cells.len() > 2 && tree.ranks > 2 && rank(first) != rank(last) {
        // The clusters along an edge between ranks all go to one of them, so that the others need not talk to each other.
        let mut firsts: SmallVec<[usize; 8]> = cells.iter().map(|&cell| cell as usize).collect();
        firsts.dedup_by_key(|cell| rank(*cell));
        if firsts.len() > 2 {
            return firsts[turn(rank(first), rank(last)) % firsts.len()];
        }
    }
    if cells.len() == 2 && tree.cells(level) < FEW_CELLS * tree.ranks {
        let load = |cell: usize| {
            let on_rank = tree.workers(rank(cell)).map(|worker| tree.cells_of(level, worker).len()).sum::<usize>();
            (on_rank, Reverse(tree.group(level, cell).len()))
        };
        if load(first) != load(last) {
            return if load(first) < load(last) { first } else { last };
        }
    }
    cells[turn(first, last) % cells.len()] as usize
}

/// Where fronts are spread, a host's faces go to different ranks of its cell.
fn group_host(tree: &Tree, level: usize, key: &Key) -> usize {
    match *key.cells() {
        [] => 0,
        [first, last] => {
            let group = tree.group(level, host(tree, level, key));
            (group.start + ((first ^ last).ilog2() as usize + 2) % group.len()) * tree.threads
        }
        _ => tree.home(level, host(tree, level, key)),
    }
}

/// The sides that both cells of a face have.
fn border(face: &Key, keys: &[Key]) -> Box<[u32]> {
    let is_shared = |key: &Key| key.cells().is_empty() || face.cells().iter().all(|cell| key.cells().contains(cell));
    let sides = (0..keys.len() as u32).take_while(|_| face.cells().len() == 2);
    let mut shared: Box<[u32]> =
        sides.filter(|&at| keys[at as usize] != *face && is_shared(&keys[at as usize])).collect();
    shared.sort_by_key(|&at| &keys[at as usize]);
    shared
}

impl Router<'_> {
    /// The worker's cells at a level, from their keys, without their parts. Some routes await a notice.
    pub fn cells(&mut self, level: usize, keys: &[Vec<Key>]) -> Vec<Cell> {
        let (tree, own) = (self.tree, self.tree.cells_of(level, self.worker));
        let compresses = self.course.compresses[level];
        let mut starts = vec![0];
        keys.iter().for_each(|keys| starts.push(starts[starts.len() - 1] + keys.len()));
        let hash = |key: &Key| key.cells().iter().fold(0u32, |hash, &cell| hash.wrapping_mul(0x9e37_79b9) ^ cell);
        let hashes: Vec<u32> = keys.iter().flatten().map(hash).collect();
        // The number of the side that a cell has with the same key as side `number`.
        let find = |place: usize, number: usize, key: &Key| {
            let mut sides = hashes[starts[place]..].iter().zip(&keys[place]);
            let side = sides.position(|(&hash, other)| hash == hashes[number] && other == key);
            starts[place] + side.expect("each cell of a cluster has its side")
        };
        let mut route = |cell: usize, side: usize, key: &Key| {
            let position =
                key.cells().iter().position(|&other| other as usize == cell).map_or(Role::DENSE, |at| at as u32);
            let role = Role { sharers: key.count(tree.cells(level)) as u32, position };
            let (number, mut route) =
                (starts[cell - own.start] + side, Route { role, host: self.worker as u32, cluster: 0 });
            match (compresses && role.is_between_cells()).then(|| host(tree, level, key)) {
                None => {}
                Some(host) if host == cell => {
                    route.cluster = number as u32;
                    for other in key.cells().iter().map(|&other| other as usize).filter(|other| !own.contains(other)) {
                        self.outbox.push((tree.home(level, other), ((level, other, key.clone()), route.cluster)));
                    }
                }
                Some(host) if own.contains(&host) => route.cluster = find(host - own.start, number, key) as u32,
                Some(host) => {
                    route.host = tree.home(level, host) as u32;
                    self.open.insert((level, cell, key.clone()), side);
                }
            }
            route
        };
        let mut cells = Vec::with_capacity(keys.len());
        for (index, keys) in own.clone().zip(keys) {
            let sides = keys.iter().enumerate().map(|(side, key)| route(index, side, key)).collect();
            let mut cell = Cell { sides, ..Cell::default() };
            if compresses && self.course.may_spread[level] {
                cell.group_hosts = keys.iter().map(|key| group_host(tree, level, key) as u32).collect();
            }
            if compresses && self.course.has_borders {
                cell.borders = keys.iter().map(|key| border(key, keys)).collect();
            }
            cells.push(cell);
        }
        cells
    }
}
