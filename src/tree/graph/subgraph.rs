//! A cell's part of the graph, on one rank or spread over several.

use crate::comm::{Comm, Outbox, Reduce, Transfer};
use crate::lists::{Lists, read_list, write_list};
use crate::{Result, random};
use bytemuck::Pod;
use rustc_hash::FxHashMap;
use serde::{Serialize, de::DeserializeOwned};
use std::ops::Range;

/// A point's three coordinates, true or made up.
pub type Position = [i32; 3];

/// A point's rank and its place there, in one number.
pub fn address(rank: usize, point: u32) -> u64 {
    (rank as u64) << 32 | u64::from(point)
}

pub fn rank_and_point(address: u64) -> (usize, u32) {
    ((address >> 32) as usize, address as u32)
}

/// One rank's share of a subgraph, before its ranks have met.
pub struct Adjacency {
    pub ids: Vec<u64>,
    pub positions: Vec<Position>,
    /// As `address`es.
    pub neighbours: Lists<u64>,
}

/// An undirected graph. A *vertex* is one of this rank's points, or `count` plus a ghost's place; an *extended*
/// vector has a value for each vertex. The methods that return a `Result` are collective over the subgraph's ranks.
pub struct Subgraph<'a> {
    /// Absent if the whole subgraph is here.
    pub comm: Option<&'a Comm>,
    /// The points on all ranks.
    pub total: u64,
    /// Each vertex's number among the matrix's points.
    pub ids: Vec<u64>,
    /// Extended.
    pub positions: Vec<Position>,
    /// For each point, the vertices next to it.
    pub neighbours: Lists<u32>,
    /// Each ghost's rank, and its place there.
    pub ghosts: Vec<(usize, u32)>,
    halo: Transfer,
}

impl<'a> Subgraph<'a> {
    pub fn new(comm: &'a Comm, Adjacency { mut ids, mut positions, neighbours }: Adjacency) -> Result<Self> {
        let (count, rank) = (ids.len(), comm.rank());
        let (mut ghosts, mut places) = (Vec::new(), FxHashMap::default());
        let neighbours = neighbours.map(|address| match rank_and_point(address) {
            (owner, point) if owner == rank => point,
            ghost => *places.entry(address).or_insert_with(|| {
                ghosts.push(ghost);
                (count + ghosts.len() - 1) as u32
            }),
        });
        let halo = Transfer::request(comm, ghosts.iter().zip(0..).map(|(&(rank, point), at)| (rank, point, at)))?;
        let (total, comm) = (comm.sum([count as f64])?[0] as u64, (comm.size() > 1).then_some(comm));
        let subgraph = Self { comm, total, ids: Vec::new(), positions: Vec::new(), neighbours, ghosts, halo };
        subgraph.extend(&mut ids)?;
        subgraph.extend(&mut positions)?;
        Ok(Self { ids, positions, ..subgraph })
    }

    /// This rank's points.
    pub fn count(&self) -> usize {
        self.neighbours.count()
    }

    pub fn vertices(&self) -> usize {
        self.count() + self.ghosts.len()
    }

    /// Extends a value per point by its ghosts' values.
    pub fn extend<T: Pod>(&self, values: &mut Vec<T>) -> Result<()> {
        values.resize(self.vertices(), T::zeroed());
        let (own, ghosts) = values.split_at_mut(self.count());
        self.comm.map_or(Ok(()), |comm| self.halo.copy(comm, 1, own, ghosts))
    }

    pub fn reduce(&self, how: Reduce, values: &mut [f64]) -> Result<()> {
        self.comm.map_or(Ok(()), |comm| comm.reduce(how, values))
    }

    /// How many points pass a test.
    pub fn count_where(&self, test: impl Fn(usize) -> bool) -> Result<u64> {
        let mut count = [(0..self.count()).filter(|&point| test(point)).count() as f64];
        self.reduce(Reduce::Sum, &mut count).map(|()| count[0] as u64)
    }

    /// Every rank's few `items`.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, items: Vec<T>) -> Result<Vec<T>> {
        let Some(comm) = self.comm else { return Ok(items) };
        comm.concatenate_values(&items)
    }

    /// The id of the point with the highest score. A hash settles ties, so that the order of the rows does not.
    pub fn best(&self, score: impl Fn(usize) -> i64) -> Result<u64> {
        let mut best = [i64::MIN, 0, 0];
        for (point, &id) in self.ids[..self.count()].iter().enumerate() {
            let score = score(point);
            if score >= best[0] {
                best = best.max([score, (random::hash(id, 0) >> 1) as i64, id as i64]);
            }
        }
        Ok(self.comm.map_or(Ok(best), |comm| comm.greatest(best))?[2] as u64)
    }

    /// Each point's distance from the nearest source.
    pub fn distances(&self, is_source: impl Fn(usize) -> bool) -> Result<Vec<u32>> {
        super::flood::distances(self, is_source)
    }

    /// An extended, made-up coordinate, across which the subgraph is thin.
    pub fn longest_axis(&self) -> Result<Vec<i32>> {
        let chart = super::survey::survey(self, false)?.expect("unusable coordinates are replaced");
        Ok(chart.positions.iter().map(|position| position[chart.cuts.ranked[0].axis]).collect())
    }

    /// The graph among the kept points of a subgraph that is all here.
    pub fn select(&self, keep: impl Fn(usize) -> bool) -> Self {
        // Whether a point is kept is too random to predict, so no branch depends on it.
        let (mut kept, mut places, mut end) = (vec![0; self.count()], vec![0; self.count()], 0);
        for (point, place) in places.iter_mut().enumerate() {
            let is_kept = keep(point);
            (kept[end], *place) = (point, std::hint::select_unpredictable(is_kept, end as u32, u32::MAX));
            end += usize::from(is_kept);
        }
        kept.truncate(end);
        let neighbours = self.neighbours.renumbered(&kept, &places);
        Self {
            comm: None,
            total: kept.len() as u64,
            ids: kept.iter().map(|&point| self.ids[point]).collect(),
            positions: kept.iter().map(|&point| self.positions[point]).collect(),
            neighbours,
            ghosts: Vec::new(),
            halo: Transfer::default(),
        }
    }

    /// Deals the graph among the kept points out evenly to some of the ranks of `comm`, which is the subgraph's.
    pub fn deal(&self, comm: &Comm, keep: impl Fn(usize) -> bool, ranks: Range<usize>) -> Result<Adjacency> {
        let kept: Vec<usize> = (0..self.count()).filter(|&point| keep(point)).collect();
        let (first, total) = comm.enumerate(kept.len() as u64)?;
        let each = total.div_ceil(ranks.len() as u64);
        // Each point's address among those ranks.
        let mut addresses = vec![u64::MAX; self.count()];
        for (&point, number) in kept.iter().zip(first..) {
            addresses[point] = address((number / each) as usize, (number % each) as u32);
        }
        self.extend(&mut addresses)?;

        let mut outbox = Outbox::new();
        for point in kept {
            let parcel = outbox.to(ranks.start + rank_and_point(addresses[point]).0);
            let [x, y, z] = self.positions[point].map(|coordinate| u64::from(coordinate as u32));
            parcel.extend([self.ids[point], x << 32 | y, z]);
            let next = self.neighbours[point].iter().map(|&next| addresses[next as usize]);
            write_list(parcel, next.filter(|&address| address != u64::MAX));
        }
        let mut adjacency =
            Adjacency { ids: Vec::new(), positions: Vec::new(), neighbours: Lists::with_capacity(0, 0) };
        for (_, parcel) in comm.deliver(outbox)? {
            let mut rest = &parcel[..];
            while let Some((&[id, xy, z], tail)) = rest.split_first_chunk() {
                rest = tail;
                adjacency.ids.push(id);
                adjacency.positions.push([(xy >> 32) as i32, xy as i32, z as i32]);
                adjacency.neighbours.push(read_list(&mut rest).iter().copied());
            }
        }
        Ok(adjacency)
    }
}

#[cfg(test)]
impl Subgraph<'_> {
    /// A subgraph that is all here, and has no coordinates.
    pub fn of_links(points: usize, links: &[[usize; 2]]) -> Self {
        Self {
            comm: None,
            total: points as u64,
            ids: (0..points as u64).collect(),
            positions: vec![[0; 3]; points],
            neighbours: Lists::from_pairs(points, links.iter().flat_map(|&[a, b]| [(a, b as u32), (b, a as u32)])),
            ghosts: Vec::new(),
            halo: Transfer::default(),
        }
    }
}
