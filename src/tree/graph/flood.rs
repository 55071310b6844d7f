//! Breadth-first search, on one rank or across several.

use super::subgraph::Subgraph;
use crate::comm::Outbox;
use crate::kernels::simd::prefetch;
use crate::{Result, random};

/// The distance to a point that no path leads to.
pub const UNREACHED: u32 = u32::MAX;

/// The points that a rank visits between two exchanges, besides finishing a level. Running ahead saves exchanges on a
/// long, thin graph, and is wasted where another rank knows a shorter way.
const RUN_AHEAD: usize = 2048;

/// A level's points are scattered, so their neighbours are fetched this many points ahead.
const AHEAD: usize = 12;

/// Each point's distance from the nearest source. Collective.
pub fn distances(subgraph: &Subgraph, is_source: impl Fn(usize) -> bool) -> Result<Vec<u32>> {
    let start: Vec<u32> = (0..subgraph.count()).map(|point| if is_source(point) { 0 } else { UNREACHED }).collect();
    flood(subgraph, start, 1)
}

/// Each point's distance from the one with this id. Collective.
pub fn distances_from(subgraph: &Subgraph, id: u64) -> Result<Vec<u32>> {
    distances(subgraph, |point| subgraph.ids[point] == id)
}

/// The label that `components` starts a point with.
pub fn label(id: u64) -> u32 {
    (random::hash(id, 1) >> 34) as u32
}

/// For each point, the least label in its connected component. Collective.
pub fn components(subgraph: &Subgraph) -> Result<Vec<u32>> {
    flood(subgraph, subgraph.ids[..subgraph.count()].iter().map(|&id| label(id)).collect(), 0)
}

/// Lowers the values until none exceeds a neighbour's by more than `step`, which is 0 or 1.
fn flood(subgraph: &Subgraph, mut values: Vec<u32>, step: u32) -> Result<Vec<u32>> {
    let count = subgraph.count();
    // The (value, point)s that have yet to tell their neighbours, the least last.
    let mut seeds: Vec<(u32, u32)> = values.iter().copied().zip(0..).filter(|seed| seed.0 != UNREACHED).collect();
    values.resize(subgraph.vertices(), UNREACHED);
    let (mut level, mut next) = (Vec::new(), vec![0; subgraph.vertices() + 1]);
    loop {
        seeds.sort_by_key(|seed| !seed.0);
        let mut outbox = Outbox::new();
        let mut budget = if subgraph.comm.is_some() { RUN_AHEAD } else { usize::MAX };
        let mut value = 0;
        while budget > 0 && !(level.is_empty() && seeds.is_empty()) {
            value = if level.is_empty() { seeds[seeds.len() - 1].0 } else { value };
            while let Some((_, point)) = seeds.pop_if(|seed| seed.0 == value) {
                level.extend((values[point as usize] == value).then_some(point));
            }
            value += step;
            let mut found = 0;
            for (at, &vertex) in level.iter().enumerate() {
                if let Some(&later) = level.get(at + 2 * AHEAD) {
                    subgraph.neighbours.prefetch_start(later as usize);
                }
                if let Some(&later) = level.get(at + AHEAD).filter(|&&later| (later as usize) < count) {
                    let list = subgraph.neighbours[later as usize].as_ptr_range();
                    prefetch(list.start);
                    prefetch(list.end.wrapping_sub(1));
                }
                if let Some(ghost) = (vertex as usize).checked_sub(count) {
                    let (rank, point) = subgraph.ghosts[ghost];
                    outbox.to(rank).push([value - step, point]);
                    continue;
                }
                for &neighbour in &subgraph.neighbours[vertex as usize] {
                    let before = values[neighbour as usize];
                    (values[neighbour as usize], next[found]) = (before.min(value), neighbour);
                    found += usize::from(before > value);
                }
            }
            budget = budget.saturating_sub(level.len());
            level.clear();
            level.extend_from_slice(&next[..found]);
        }
        let Some(comm) = subgraph.comm else { break };
        for vertex in level.drain(..) {
            match (vertex as usize).checked_sub(count).map(|ghost| subgraph.ghosts[ghost]) {
                Some((rank, point)) => outbox.to(rank).push([value, point]),
                None => seeds.push((value, vertex)),
            }
        }
        let mut busy_ranks = [f64::from(!(seeds.is_empty() && outbox.is_empty()))];
        for [value, point] in comm.deliver_and_sum(outbox, &mut busy_ranks)?.into_iter().flat_map(|parcel| parcel.1) {
            if value < values[point as usize] {
                values[point as usize] = value;
                seeds.push((value, point));
            }
        }
        if busy_ranks == [0.0] {
            break;
        }
    }
    values.truncate(count);
    Ok(values)
}
