//! The sweeps through a spread elimination. The vector's part is short beside the factors, so every rank of the group
//! holds it, multiplies by its own pieces, and sums with the others.

use super::entry::Entry;
use super::steps::subtract;
use crate::comm::Reduce;
use crate::record::{Rectangle, Spread};

/// The work rows that `run` needs.
pub fn scratch_rows(step: &Spread) -> usize {
    4 * step.slots.len()
}

/// Counts the traffic of `run` on one vector, forward and back.
pub fn count_traffic(step: &Spread) {
    let strips = step.halves[0].iter().flat_map(|strip| [strip.pivots.len(); 4]);
    let boundary = [step.slots.len() - step.pivots; 2].into_iter().filter(|&rows| rows > 0);
    strips.chain(boundary).for_each(|rows| step.comm.count_collective(8 * rows));
}

/// target −= M source, or with `BACK` target −= Mᵀ source, for this rank's piece of M. Both are indexed by the front's rows.
fn subtract_piece<E: Entry, const BACK: bool>(piece: &Rectangle, source: &[E], target: &mut [E], scratch: &mut [E]) {
    let (from, to) = if BACK { (&piece.rows, &piece.cols) } else { (&piece.cols, &piece.rows) };
    let (input, output) = scratch[..from.len() + to.len()].split_at_mut(from.len());
    input.iter_mut().zip(from).for_each(|(entry, &row)| *entry = source[row as usize]);
    output.iter_mut().zip(to).for_each(|(entry, &row)| *entry = target[row as usize]);
    if BACK {
        subtract::<E, true>(&piece.words, false, input, output)
    } else {
        subtract::<E, false>(&piece.words, false, output, input)
    }
    output.iter().zip(to).for_each(|(&entry, &row)| target[row as usize] = entry);
}

/// What a panel's step does, with this half of the factors. Collective over the group.
pub fn run<E: Entry, const BACK: bool>(step: &Spread, half: usize, x: &mut [E], scratch: &mut [E]) {
    let (n, pivots, strips) = (step.slots.len(), step.pivots, &step.halves[half.min(step.halves.len() - 1)]);
    let (vectors, scratch) = scratch.split_at_mut(2 * n);
    vectors.fill(E::zeroed());
    // `partial` is summed over the ranks before it is used, and `known` is the same on all.
    let (partial, known) = vectors.split_at_mut(n);
    let sum = |part: &mut [E]| step.comm.reduce_now(Reduce::Sum, bytemuck::cast_slice_mut(part));
    let (own, others, input) = match step.comm.rank() {
        0 => (
            &step.slots[..pivots],
            &step.slots[pivots..],
            if half == 0 { &step.lower_order[..] } else { &step.slots[..pivots] },
        ),
        _ => Default::default(),
    };
    partial.iter_mut().zip(if BACK { own } else { input }).for_each(|(entry, &slot)| *entry = x[slot as usize]);
    if BACK {
        known[pivots..].iter_mut().zip(others).for_each(|(entry, &slot)| *entry = x[slot as usize]);
        step.comm.broadcast_now(0, &mut known[pivots..]);
        for strip in strips.iter().rev() {
            step.comm.locally(|| subtract_piece::<E, true>(&strip.below, known, partial, scratch));
            sum(&mut partial[strip.pivots.clone()]);
            step.comm.locally(|| subtract_piece::<E, false>(&strip.inverse, partial, known, scratch));
            sum(&mut known[strip.pivots.clone()]);
        }
    } else {
        for strip in strips {
            sum(&mut partial[strip.pivots.clone()]);
            step.comm.locally(|| subtract_piece::<E, true>(&strip.inverse, partial, known, scratch));
            sum(&mut known[strip.pivots.clone()]);
            step.comm.locally(|| subtract_piece::<E, false>(&strip.below, known, partial, scratch));
        }
        sum(&mut partial[pivots..]);
        partial[pivots..]
            .iter()
            .zip(others)
            .for_each(|(&entry, &slot)| x[slot as usize] = x[slot as usize].plus(entry));
    }
    known.iter().zip(if BACK { input } else { own }).for_each(|(&entry, &slot)| x[slot as usize] = entry);
}
