//! The levels that have fewer cells than ranks. There a large front is spread over its cell's group, whose ranks take
//! every step together.

use super::context::Context;
use super::front::{Front, Outline};
use super::merge::Merger;
use super::worker::Worker;
use crate::Result;
use crate::comm::Comm;
use crate::dense::{Group, Mesh, Source};
use std::rc::Rc;

/// The side of a block of the block-cyclic distribution, where fronts are large enough for it.
const BLOCK: usize = 64;

/// A child as all its parent's ranks come to know it: its rows, where they start in its matrix, and where that lies.
type Description = (Outline, usize, Mesh);

/// Merges the children that `worker` holds into a spread front, if this rank's cell is large enough. Collective.
pub fn merge(comm: &Comm, context: &Context, worker: &mut Worker, level: usize) -> Result<Option<(Group, Front)>> {
    let (tree, Some(least)) = (context.tree, context.method.group_rows) else { return Ok(None) };
    let [largest] = comm.max([worker.held.iter().map(|(_, front)| front.outline.rows()).max().unwrap_or(0) as f64])?;
    if 2.0 * largest < least as f64 {
        return Ok(None);
    }
    let cell = tree.cell_of(level, comm.rank());
    let ranks = tree.group(level, cell);
    let own = Rc::new(comm.split(ranks.clone())?);
    if ranks.len() == 1 {
        return Ok(None);
    }
    let block = (least / 6).clamp(2, BLOCK);
    own.guard(|| {
        let held = |half: usize| worker.held.iter().position(|(child, _)| *child == 2 * cell + half);
        let held = [held(0), held(1)];
        let describe = |half: usize| -> Result<Description> {
            let child_ranks = tree.group(level - 1, 2 * cell + half);
            let first = child_ranks.start - ranks.start;
            let description = held[half].map(|at| &worker.held[at].1).map(|front| {
                let mesh = Mesh::new(if front.matrix.is_spread() { child_ranks.len() } else { 1 }, block);
                (front.outline.clone(), front.corner(), Mesh { first, ..mesh })
            });
            own.broadcast(first, description.as_ref())
        };
        let children = [describe(0)?, describe(1)?];
        let outlines = [&children[0].0, &children[1].0];
        let mut merger = Merger::new(&outlines, tree, level);
        let rows = merger.outline.rows();
        if rows < least {
            return Ok(None);
        }
        if own.rank() == 0 {
            worker.assign_slots(level, cell, &mut merger, &outlines);
        }
        own.check()?;
        let group = Group::new(own.clone(), block);
        let site = context.site(Some(&group));
        site.share(0, &mut merger.outline.slots)?;
        let mut matrix = site.zeros(rows, rows)?;
        let sources = [0, 1].map(|half| {
            let (map, (_, corner, mesh)) = (&merger.maps[half], &children[half]);
            let block = held[half].map(|at| worker.held[at].1.view());
            Source { mesh: *mesh, corner: [*corner; 2], block, rows: map, cols: map }
        });
        group.add_mapped(&mut matrix, &sources, context.method.symmetric)?;
        if let Some(visit) = worker.visit(level, cell) {
            visit.children = merger.maps.into_iter().zip(&children).map(|(map, child)| (map, Some(child.2))).collect();
        }
        worker.held.retain(|(child, _)| child / 2 != cell);
        Ok(Some((group, Front::new(merger.outline, matrix))))
    })
}
