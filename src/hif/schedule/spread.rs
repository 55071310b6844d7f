//! The levels that have fewer cells than ranks. There a large front is spread over a group, whose ranks take every step
//! together. The group is the first of its cell's ranks, as many as the front's size pays for.

use super::worker::Worker;
use crate::Result;
use crate::comm::{self, Comm};
use crate::dense::{Group, Mesh, Source};
use crate::hif::front::merge::Merger;
use crate::hif::front::{Front, Outline};
use crate::hif::plan::Cell;
use crate::hif::tuning::GROUP_BLOCK;
use std::rc::Rc;

/// A child as all its parent's ranks come to know it: its rows, where they start in its matrix, and where that lies.
type ChildFront = (Outline, usize, Mesh);

/// How many of a cell's `ranks` get a front that has at least `least` rows. Beyond two, each gets 2 `least`² entries or more.
fn group_size(rows: usize, least: usize, ranks: usize) -> usize {
    Mesh::near_square((rows.pow(2) / least.pow(2) / 2).clamp(2, ranks))
}

/// Merges the children that `worker` holds into a spread front, if this rank's cell is large enough, and returns it on the
/// ranks of its group. `below` is this rank's group one level down. Collective.
pub fn merge(comm: &Comm, worker: &mut Worker, level: usize, below: Option<&Group>) -> Result<Option<(Group, Front)>> {
    let context = worker.context;
    let (tree, Some(least)) = (context.tree, context.method.group_rows) else { return Ok(None) };
    let cell = tree.cell_of(level, comm.rank());
    let ranks = tree.group(level, cell);
    let is_large = worker.held.iter().any(|(_, front)| 2 * front.outline.rows() >= least);
    if comm.any([is_large])? == [false] || ranks.len() == 1 {
        return Ok(None);
    }
    let own = Rc::new(comm.split_now(ranks.clone()));
    let block = (least / 6).clamp(2, GROUP_BLOCK);
    own.guard(|| {
        let held = |half: usize| worker.held.iter().position(|(child, _)| *child == 2 * cell + half);
        let held = [held(0), held(1)];
        let describe = |half: usize| -> Option<ChildFront> {
            let first = tree.group(level - 1, 2 * cell + half).start - ranks.start;
            let front = &worker.held[held[half]?].1;
            let mesh = match below {
                Some(group) if front.matrix.is_spread() => group.mesh(),
                _ => Mesh::new(1, block),
            };
            (own.rank() == first).then(|| (front.outline.clone(), front.corner(), Mesh { first, ..mesh }))
        };
        // The cell's home hears of both children, and decides.
        let description = describe(0).or_else(|| describe(1));
        let heard = own.deliver(description.map(|description| (0, comm::encode(&description))))?;
        let mut decision: Option<([ChildFront; 2], Vec<u32>, Cell)> = None;
        if own.rank() == 0 {
            let children: [ChildFront; 2] = [0, 1].map(|half| comm::decode(&heard[half].1));
            let outlines = [&children[0].0, &children[1].0];
            let plan = worker.plan.cell(level, cell);
            let mut merger = Merger::new(plan, &outlines);
            if merger.outline.rows() >= least {
                worker.recorder.assign_slots(level, cell, &mut merger, &outlines);
                decision = Some((children, merger.outline.slots, plan.clone()));
            }
        }
        let Some((children, slots, plan)) = own.broadcast(0, Some(&decision))? else { return Ok(None) };
        // The walk back for the inverse's diagonal hands blocks down within a group, which must hold its children's ranks.
        let rows = slots.len();
        let size = if context.traces { ranks.len() } else { group_size(rows, least, ranks.len()) };
        let group = (own.rank() < size).then(|| {
            let members = if size == own.size() { own.clone() } else { Rc::new(own.split_now(0..size)) };
            Group::new(members, block)
        });
        let mut merger = Merger::new(worker.plan.admit(level, plan), &[&children[0].0, &children[1].0]);
        merger.outline.slots = slots;
        let mut matrix = group.as_ref().map(|group| context.site(Some(group)).zeros(rows, rows)).transpose()?;
        let sources = [0, 1].map(|half| {
            let (map, (_, corner, mesh)) = (&merger.maps[half], &children[half]);
            let block = held[half].map(|at| worker.held[at].1.view());
            Source { mesh: *mesh, corner: [*corner; 2], block, rows: map, cols: map }
        });
        Mesh::new(size, block).add_mapped(&own, matrix.as_mut(), &sources, context.method.symmetric)?;
        if let Some(visit) = worker.recorder.visit(level, cell) {
            visit.children = merger.maps.into_iter().zip(&children).map(|(map, child)| (map, Some(child.2))).collect();
        }
        worker.held.retain(|(child, _)| child / 2 != cell);
        Ok(group.zip(matrix.map(|matrix| Front::new(merger.outline, matrix))))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_grows_with_its_front() {
        let sizes = [500, 1000, 1500, 1600, 2000, 100_000].map(|rows| group_size(rows, 500, 8192));
        assert_eq!(sizes, [2, 2, 4, 4, 8, 8192]);
        assert_eq!([2, 3, 7, 13].map(|ranks| group_size(100_000, 500, ranks)), [2, 3, 6, 12]);
    }
}
