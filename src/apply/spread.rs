//! The sweeps through a front that is spread over a group. Every rank holds the front's part of the vector: partial sums
//! on the way up, and the values on the way down. Each superpanel takes one reduction.

use super::entry::Entry;
use super::steps::{self, in_order};
use crate::comm::Reduce;
use crate::record::{Chunk, SpreadFront, Superpanel};

/// The work rows that `run` needs.
pub fn scratch_rows(front: &SpreadFront) -> usize {
    3 * front.slots.len()
}

/// Counts the traffic of `run` on one vector, forward and back.
pub fn count_traffic(front: &SpreadFront) {
    let superpanels = front.superpanels.iter().flat_map(|superpanel| [superpanel.rows.len(), superpanel.pivots]);
    let ends = [if leaves_rows(front) { front.slots.len() } else { 0 }; 2];
    superpanels.chain(ends).filter(|&rows| rows > 0).for_each(|rows| front.comm.count_collective(8 * rows));
}

/// Whether some rows are no pivots. The superpanels' sums carry the pivots' values, so only such rows need
/// an exchange at the ends.
fn leaves_rows(front: &SpreadFront) -> bool {
    front.superpanels.iter().map(|superpanel| superpanel.pivots).sum::<usize>() < front.slots.len()
}

fn gather<E: Entry>(target: &mut [E], values: &[E], rows: &[u32]) {
    target.iter_mut().zip(rows).for_each(|(entry, &row)| *entry = values[row as usize]);
}

fn scatter<E: Entry>(values: &mut [E], rows: &[u32], source: &[E]) {
    source.iter().zip(rows).for_each(|(&entry, &row)| values[row as usize] = entry);
}

/// One rank's part in a sweep.
struct Sweep<'a, E> {
    front: &'a SpreadFront,
    half: usize,
    /// For each of the front's places.
    values: &'a mut [E],
    work: &'a mut [E],
}

impl<E: Entry> Sweep<'_, E> {
    fn steps<const BACK: bool>(&mut self, tape: &[Chunk]) {
        assert!(self.work.len() >= 2 * self.values.len());
        self.front.comm.locally(|| {
            for chunk in in_order::<_, BACK>(tape) {
                // SAFETY: a step lists each of the front's places once, so the values and the work rows cover it. An
                // interchange lists each twice, but gathers half of its list.
                unsafe { steps::run::<E, BACK>(chunk, self.half, self.values.as_mut_ptr(), self.work.as_mut_ptr()) };
            }
        });
    }

    /// Turns these rows' partial sums into values. Collective over the group.
    fn sum(&mut self, rows: &[u32]) {
        if rows.is_empty() {
            return;
        }
        let sums = &mut self.work[..rows.len()];
        gather(sums, self.values, rows);
        self.front.comm.reduce_now(Reduce::Sum, bytemuck::cast_slice_mut(sums));
        scatter(self.values, rows, sums);
    }

    /// Turns these rows' values into partial sums, of which the first rank has all.
    fn leave_to_first(&mut self, rows: &[u32]) {
        if self.front.comm.rank() > 0 {
            rows.iter().for_each(|&row| self.values[row as usize] = E::zeroed());
        }
    }
}

/// The front's steps, with this half of the factors. Collective over the group.
pub fn run<E: Entry, const BACK: bool>(front: &SpreadFront, half: usize, x: &mut [E], scratch: &mut [E]) {
    let is_first = front.comm.rank() == 0;
    let (values, work) = scratch.split_at_mut(front.slots.len());
    if is_first {
        gather(values, x, &front.slots)
    } else {
        values.fill(E::zeroed())
    }
    if BACK && leaves_rows(front) {
        front.comm.broadcast_now(0, values);
    }
    let mut sweep = Sweep { front, half, values, work };
    for Superpanel { rows, pivots, common, own } in in_order::<_, BACK>(&front.superpanels) {
        if BACK {
            sweep.leave_to_first(&rows[..*pivots]);
            sweep.steps::<true>(own);
            sweep.sum(&rows[..*pivots]);
            sweep.steps::<true>(common);
        } else {
            sweep.sum(rows);
            sweep.steps::<false>(common);
            sweep.steps::<false>(own);
            sweep.leave_to_first(rows);
        }
    }
    if !BACK && leaves_rows(front) {
        front.comm.reduce_now(Reduce::Sum, bytemuck::cast_slice_mut(sweep.values));
    }
    if is_first {
        scatter(x, &front.slots, sweep.values);
    }
}
