//! The sweeps through an exact front that a group shares. Every rank holds the front's part of the vector: partial sums
//! on the way up, and the values on the way down. Each panel takes one reduction.

use super::entry::Entry;
use super::steps::{substitute, subtract};
use crate::comm::Reduce;
use crate::record::{SharedFront, SharedPanel};

/// The work rows that `run` needs.
pub fn scratch_rows(front: &SharedFront) -> usize {
    3 * front.slots.len()
}

/// Counts the traffic of `run` on one vector, forward and back.
pub fn count_traffic(front: &SharedFront) {
    let panels = front.panels.iter().flat_map(|panel| [panel.candidates.len(), panel.pivots]);
    panels.chain([front.slots.len(); 2]).for_each(|rows| front.comm.count_collective(8 * rows));
}

fn gather<E: Entry>(target: &mut [E], values: &[E], rows: &[u32]) {
    target.iter_mut().zip(rows).for_each(|(entry, &row)| *entry = values[row as usize]);
}

fn scatter<E: Entry>(values: &mut [E], rows: &[u32], source: &[E]) {
    source.iter().zip(rows).for_each(|(&entry, &row)| values[row as usize] = entry);
}

/// The front's steps, with this half of the factors. Collective over the group.
pub fn run<E: Entry, const BACK: bool>(front: &SharedFront, half: usize, x: &mut [E], scratch: &mut [E]) {
    let (size, is_first) = (front.slots.len(), front.comm.rank() == 0);
    let (values, scratch) = scratch.split_at_mut(size);
    let (head, tail) = scratch.split_at_mut(size);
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
        let SharedPanel { pivots, candidates, sources, rows, halves, .. } =
            &front.panels[if BACK { front.panels.len() - 1 - count } else { count }];
        let ([triangle, rectangle], pivots) = (&halves[half.min(halves.len() - 1)], *pivots);
        let (head, tail) = (&mut head[..candidates.len()], &mut tail[..rows.len()]);
        let sources = if half == 0 { sources } else { candidates };
        if BACK {
            gather(head, values, candidates);
            gather(tail, values, rows);
            if !is_first {
                head[..pivots].fill(E::zeroed());
            }
            front.comm.locally(|| subtract::<E, true>(rectangle, front.is_complex, tail, &mut head[..pivots]));
            sum(&mut head[..pivots]);
            front.comm.locally(|| substitute::<E, true>(triangle, front.is_complex, &mut head[..pivots]));
            scatter(values, sources, head);
        } else {
            gather(head, values, sources);
            sum(head);
            front.comm.locally(|| substitute::<E, false>(triangle, front.is_complex, &mut head[..pivots]));
            candidates
                .iter()
                .zip(&*head)
                .for_each(|(&row, &entry)| values[row as usize] = if is_first { entry } else { E::zeroed() });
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
