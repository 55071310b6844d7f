//! The sweeps through a front that is spread over a group. Every rank holds the front's part of the vector: partial sums
//! on the way up, and the values on the way down. Each panel takes one reduction.

use super::entry::Entry;
use super::steps::{self, substitute, subtract};
use crate::comm::Reduce;
use crate::record::{Chunk, SpreadFront, SpreadPanel};

/// The work rows that `run` needs.
pub fn scratch_rows(front: &SpreadFront) -> usize {
    4 * front.slots.len()
}

/// Counts the traffic of `run` on one vector, forward and back.
pub fn count_traffic(front: &SpreadFront) {
    let panels = front.panels.iter().flat_map(|panel| [panel.candidates.len(), panel.pivots]);
    panels.chain([front.slots.len(); 2]).for_each(|rows| front.comm.count_collective(8 * rows));
}

fn gather<E: Entry>(target: &mut [E], values: &[E], rows: &[u32]) {
    target.iter_mut().zip(rows).for_each(|(entry, &row)| *entry = values[row as usize]);
}

fn scatter<E: Entry>(values: &mut [E], rows: &[u32], source: &[E]) {
    source.iter().zip(rows).for_each(|(&entry, &row)| values[row as usize] = entry);
}

fn clear<E: Entry>(values: &mut [E], rows: &[u32]) {
    rows.iter().for_each(|&row| values[row as usize] = E::zeroed());
}

/// The work rows are at least twice the values.
fn run_tiles<E: Entry, const BACK: bool>(tiles: &[Chunk], half: usize, values: &mut [E], work: &mut [E]) {
    assert!(work.len() >= 2 * values.len());
    for count in 0..tiles.len() {
        let chunk = &tiles[if BACK { tiles.len() - 1 - count } else { count }];
        // SAFETY: a tile's slots are distinct places in the front, so the values and the work rows cover them.
        unsafe { steps::run::<E, BACK>(chunk, half, values.as_mut_ptr(), work.as_mut_ptr()) };
    }
}

/// The front's steps, with this half of the factors. Collective over the group.
pub fn run<E: Entry, const BACK: bool>(front: &SpreadFront, half: usize, x: &mut [E], scratch: &mut [E]) {
    let (size, is_first) = (front.slots.len(), front.comm.rank() == 0);
    let (values, scratch) = scratch.split_at_mut(size);
    let (head, work) = scratch.split_at_mut(size);
    let sum = |part: &mut [E]| front.comm.reduce_now(Reduce::Sum, bytemuck::cast_slice_mut(part));
    if is_first {
        gather(values, x, &front.slots)
    } else {
        values.fill(E::zeroed())
    }
    if BACK {
        front.comm.broadcast_now(0, values);
    }
    for count in 0..front.panels.len() {
        let SpreadPanel { pivots, candidates, sources, rows, halves, tiles, .. } =
            &front.panels[if BACK { front.panels.len() - 1 - count } else { count }];
        let ([triangle, rectangle], pivots) = (&halves[half.min(halves.len() - 1)], *pivots);
        let (head, tail) = (&mut head[..candidates.len()], 0..rows.len());
        let sources = if half == 0 { sources } else { candidates };
        if BACK {
            if !is_first {
                clear(values, &candidates[..pivots]);
            }
            front.comm.locally(|| run_tiles::<E, true>(tiles, half, values, work));
            let tail = &mut work[tail];
            gather(head, values, candidates);
            gather(tail, values, rows);
            front.comm.locally(|| subtract::<E, true>(rectangle, front.is_complex, tail, &mut head[..pivots]));
            sum(&mut head[..pivots]);
            front.comm.locally(|| substitute::<E, true>(triangle, front.is_complex, &mut head[..pivots]));
            scatter(values, sources, head);
        } else {
            gather(head, values, sources);
            sum(head);
            front.comm.locally(|| substitute::<E, false>(triangle, front.is_complex, &mut head[..pivots]));
            scatter(values, candidates, head);
            front.comm.locally(|| run_tiles::<E, false>(tiles, half, values, work));
            if !is_first {
                clear(values, candidates);
            }
            let tail = &mut work[tail];
            gather(tail, values, rows);
            front.comm.locally(|| subtract::<E, false>(rectangle, front.is_complex, tail, &mut head[..pivots]));
            scatter(values, rows, tail);
        }
    }
    if !BACK {
        sum(values);
    }
    if is_first {
        scatter(x, &front.slots, values);
    }
}
