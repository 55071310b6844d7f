//! Numbers the slots in the order in which a forward sweep finishes with them. The rows that a stage eliminates then
//! stream by, and those that are still active lie together, in few cache lines.

use super::{Middle, Record};

const UNNUMBERED: u32 = u32::MAX;

impl Record {
    /// Returns the new number of each slot.
    pub fn renumber(&mut self) -> Vec<u32> {
        let (mut numbers, mut next) = (vec![UNNUMBERED; self.slots], self.slots as u32);
        let mut renumber = |slot: &mut u32| {
            let number = &mut numbers[*slot as usize];
            if *number == UNNUMBERED {
                next -= 1;
                *number = next;
            }
            *slot = *number;
        };
        for stage in self.stages.iter_mut().rev() {
            for chunk in stage.tapes.iter_mut().flatten().rev() {
                chunk.slots.iter_mut().rev().for_each(&mut renumber);
            }
            if let Some(spread) = stage.spread.as_mut().filter(|spread| spread.comm.rank() == 0) {
                spread.slots.iter_mut().rev().for_each(&mut renumber);
            }
            stage.give_back.renumber(&mut renumber);
            stage.gather.renumber(&mut renumber);
        }
        let Middle { negated, pairs, nulls } = &mut self.middle;
        let pairs = pairs.iter_mut().flat_map(|pair| pair.slots.as_flattened_mut());
        negated.iter_mut().chain(pairs).chain(nulls.iter_mut().map(|null| &mut null.0)).for_each(&mut renumber);
        (0..self.slots as u32).for_each(|mut slot| renumber(&mut slot));
        numbers
    }
}
