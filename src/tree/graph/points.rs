//! The graph of a matrix's points, with their coordinates if they have some.

use super::subgraph::{Adjacency, Position, Subgraph, address, rank_and_point};
use crate::comm::{Comm, Outbox};
use crate::lists::Lists;
use crate::matrix::{Ownership, Prepared, Problem};
use crate::{Result, random};

/// Coordinates are rounded to this many steps across the domain, which also evens out their rounding errors.
const STEPS: f64 = (1 << 24) as f64;

/// Which rank owns which points. A point's *id* is its first row's number over the block size.
pub struct Numbering {
    /// Of the points. It knows this rank's neighbours, and comes to know the points of its leaves.
    pub ownership: Ownership,
    /// The rows in a point.
    pub block: usize,
}

impl Numbering {
    /// Collective.
    pub fn new(comm: &Comm, problem: &Problem) -> Result<Self> {
        let (block, rows) = (problem.block_size, &problem.rows);
        let neighbours = rows.ghosts.iter().map(|&ghost| ghost as u64 / block as u64);
        Ok(Self { ownership: Ownership::new(comm, rows.count / block, neighbours)?, block })
    }

    /// Whether a problem has these points on every rank. Collective.
    pub fn fits(&self, comm: &Comm, problem: &Problem) -> Result<bool> {
        let rows = self.block * (self.ownership.own.end - self.ownership.own.start) as usize;
        Ok(comm.any([problem.block_size != self.block || problem.rows.count != rows])? == [false])
    }

    /// The rank that owns a point, and the point's place there.
    #[inline]
    pub fn locate(&self, id: u64) -> (usize, u32) {
        self.ownership.owner(id)
    }

    /// The point and the component of a row, or of a slot. Scalar problems are spared the division.
    #[inline(always)]
    pub fn split(&self, row: u64) -> (u64, usize) {
        if self.block == 1 { (row, 0) } else { (row / self.block as u64, (row % self.block as u64) as usize) }
    }
}

/// Two points are neighbours if an entry couples them, either way. Collective.
pub fn graph<'a>(
    comm: &'a Comm,
    problem: &Problem,
    prepared: &Prepared,
    numbering: &Numbering,
) -> Result<Subgraph<'a>> {
    let (block, rows) = (numbering.block, &problem.rows);
    let ids: Vec<u64> = numbering.ownership.own.clone().collect();
    let entries = rows.own.columns.len() + rows.ghost.columns.len();
    let (mut neighbours, mut list) = (Lists::with_capacity(ids.len(), entries / (block * block)), Vec::new());
    // A hash of each link, signed by its direction: the sum is zero if every link has its mirror.
    let mut skew = 0u64;
    let address_of = |column: usize| match column < rows.count {
        true => address(comm.rank(), numbering.split(column as u64).0 as u32),
        false => {
            let (rank, point) = numbering.locate(numbering.split(prepared.matrix.number(column)).0);
            address(rank, point)
        }
    };
    for point in 0..ids.len() {
        let own = address(comm.rank(), point as u32);
        for row in point * block..(point + 1) * block {
            prepared.couplings(row, |column, _| {
                let next = address_of(column);
                if next != own && list.last() != Some(&next) {
                    list.push(next);
                }
            });
        }
        neighbours.push_set(&mut list);
        for &next in &neighbours[point] {
            let mark = random::hash(own.min(next), own.max(next));
            skew = skew.wrapping_add(if next < own { mark } else { mark.wrapping_neg() });
        }
    }
    if comm.wrapping_sum([skew])? != [0] {
        neighbours = with_mirrors(comm, &neighbours)?;
    }
    let positions = match (&problem.grid, &problem.points) {
        (Some(grid), _) => {
            let [xs, ys, zs] = &grid.points(comm.rank());
            let lines = zs.clone().flat_map(|z| ys.clone().map(move |y| (y, z)));
            let points = lines.flat_map(|(y, z)| xs.clone().map(move |x| [x, y, z].map(|x| x as i32)));
            points.flat_map(|point| std::iter::repeat_n(point, grid.components)).step_by(block).collect()
        }
        (_, Some(points)) => rounded(comm, points.iter().step_by(block))?,
        _ => vec![[0; 3]; ids.len()],
    };
    Subgraph::new(comm, Adjacency { ids, positions, neighbours })
}

fn with_mirrors(comm: &Comm, neighbours: &Lists<u64>) -> Result<Lists<u64>> {
    let (count, mut outbox) = (neighbours.count(), Outbox::new());
    for point in 0..count {
        for (rank, next) in neighbours[point].iter().map(|&next| rank_and_point(next)) {
            outbox.to(rank).push([u64::from(next), address(comm.rank(), point as u32)]);
        }
    }
    let inbox = comm.deliver(outbox)?;
    let arrived = inbox.iter().flat_map(|(_, parcel)| parcel).map(|&[point, next]| (point as usize, next));
    let mirrors = Lists::from_pairs(count, arrived);
    let (mut both, mut list) = (Lists::with_capacity(count, neighbours.items.len()), Vec::new());
    for point in 0..count {
        list.extend(neighbours[point].iter().chain(&mirrors[point]));
        both.push_set(&mut list);
    }
    Ok(both)
}

fn rounded<'a>(comm: &Comm, points: impl Iterator<Item = &'a [f64; 3]> + Clone) -> Result<Vec<Position>> {
    let farthest = |sign: f64| {
        let along = |d: usize| points.clone().map(move |point| sign * point[d]).filter(|x| x.is_finite());
        comm.max([0, 1, 2].map(|d| along(d).fold(f64::MIN, f64::max)))
    };
    let (low, high) = (farthest(-1.0)?.map(|x| -x), farthest(1.0)?);
    let step = |x: f64, d: usize| match (low[d]..=high[d]).contains(&x) && low[d] < high[d] {
        true => ((x - low[d]) / (high[d] - low[d]) * STEPS).round() as i32,
        false => 0,
    };
    Ok(points.map(|point| [0, 1, 2].map(|d| step(point[d], d))).collect())
}
