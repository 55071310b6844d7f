//! Finds the fronts again in the record that their elimination has left.

use crate::kernels::number::Number;
use crate::record::{Chunk, Middle, PairPivot, SpreadFront, Step, Words};
use rustc_hash::FxHashMap;

/// A panel as the record has it. Its lists hold `T::PARTS` slots for each row.
pub struct Panel<'a, T> {
    pub pivots: &'a [u32],
    /// The rows under the pivots. Of a spread front, those that every rank has.
    pub rows: &'a [u32],
    /// This rank's other rows of a spread front.
    pub share: &'a [u32],
    /// Before the elimination, each target took the equation of its source.
    pub targets: &'a [u32],
    pub sources: &'a [u32],
    /// The entries of M that are not the identity's, by their pivots' places.
    pub middle: Vec<(usize, usize, T)>,
    /// For the trapezoid and for the share: each half's words, and where the block starts.
    words: [(&'a [Words], usize); 2],
}

impl<T: Number> Panel<'_, T> {
    pub fn width(&self) -> usize {
        self.pivots.len() / T::PARTS
    }

    /// Visits one half's entries as they are stored, by row and pivot: in the pivots' rows, in `rows`, and in `share`.
    #[inline(always)]
    pub fn read(&self, half: usize, mut visit: impl FnMut(usize, usize, T)) {
        let [(trapezoid, start), (share, share_start)] = self.words;
        let width = self.width();
        let height = width + self.rows.len() / T::PARTS;
        trapezoid[half].read_columns(start, [height, width], true, &mut visit);
        if !self.share.is_empty() {
            let shape = [self.share.len() / T::PARTS, width];
            share[half].read_columns(share_start, shape, false, |row, pivot, entry| visit(height + row, pivot, entry));
        }
    }
}

/// A tape's steps, each with its slots, and with each half's words and where the step's start.
fn steps_of(tape: &[Chunk]) -> impl Iterator<Item = (&Step, &[u32], (&[Words], usize))> {
    tape.iter().flat_map(|chunk| {
        let mut rest = &chunk.slots[..];
        let mut end = 0;
        chunk.steps.iter().map(move |step| {
            let (slot_count, word_count) = step.size();
            end += word_count;
            let slots = rest.split_off(..slot_count).expect("a chunk has its steps' slots");
            (step, slots, (&chunk.words[..], end - word_count))
        })
    })
}

/// The panels on a tape without tiles, in their order. `middle` takes the pivots' slots.
fn panels_of<'a, T>(tape: &'a [Chunk], middle: impl Fn(&[u32]) -> Vec<(usize, usize, T)>) -> Vec<Panel<'a, T>> {
    let mut panels = Vec::new();
    let mut moves: &[u32] = &[];
    for (step, slots, words) in steps_of(tape) {
        match *step {
            Step::Interchange { .. } => moves = slots,
            Step::Panel { pivots, .. } => {
                let (pivots, rows) = slots.split_at(pivots as usize);
                let (targets, sources) = moves.split_at(moves.len() / 2);
                let middle = middle(pivots);
                panels.push(Panel { pivots, rows, share: &[], targets, sources, middle, words: [words; 2] });
                moves = &[];
            }
            _ => unreachable!("exact factors have panels and interchanges alone"),
        }
    }
    panels
}

/// The record's middle, by slot.
pub struct Pivots<T> {
    is_negated: Vec<bool>,
    /// By its first slot, each 2×2 pivot's inverse row by row.
    pairs: FxHashMap<u32, [T; 4]>,
}

impl<T: Number> Pivots<T> {
    pub fn new(middle: &Middle, slots: usize) -> Self {
        let mut is_negated = vec![false; slots];
        middle.negated.iter().for_each(|&slot| is_negated[slot as usize] = true);
        let entry = |pair: &PairPivot| (pair.slots[0][0], pair.inverse.map(|entry| T::from_parts(entry.parts())));
        Self { is_negated, pairs: middle.pairs.iter().map(entry).collect() }
    }

    /// `Panel::middle` for the pivots in these slots.
    fn of(&self, slots: impl Iterator<Item = u32>) -> Vec<(usize, usize, T)> {
        let mut entries = Vec::new();
        for (k, slot) in slots.step_by(T::PARTS).enumerate() {
            if self.is_negated[slot as usize] {
                entries.push((k, k, T::from_real(-1.0)));
            } else if let Some(inverse) = self.pairs.get(&slot) {
                entries.extend((0..4).map(|at| (k + at / 2, k + at % 2, inverse[at])));
            }
        }
        entries
    }

    pub fn panels_of_tape<'a>(&self, tape: &'a [Chunk]) -> Vec<Panel<'a, T>> {
        panels_of(tape, |pivots| self.of(pivots.iter().copied()))
    }

    /// A spread front's panels, whose lists hold places among its slots. Only the group's first rank knows their middles.
    pub fn panels_of_spread<'a>(&self, front: &'a SpreadFront) -> Vec<Panel<'a, T>> {
        let middle = |pivots: &[u32]| match front.comm.rank() {
            0 => self.of(pivots.iter().map(|&place| front.slots[place as usize])),
            _ => Vec::new(),
        };
        let mut panels: Vec<_> =
            front.superpanels.iter().flat_map(|superpanel| panels_of(&superpanel.common, middle)).collect();
        // A share lists its panel's pivots first. An empty one has left no step.
        let mut shares = front.superpanels.iter().flat_map(|superpanel| steps_of(&superpanel.own)).peekable();
        for panel in &mut panels {
            if let Some((_, slots, words)) = shares.next_if(|(_, slots, _)| slots[0] == panel.pivots[0]) {
                panel.share = &slots[panel.pivots.len()..];
                panel.words[1] = words;
            }
        }
        panels
    }
}

/// The rows that a list of slots stands for, given each slot's.
#[inline(always)]
pub fn rows_of<T: Number>(slots: &[u32], rows: &[u32]) -> impl Iterator<Item = u32> + Clone {
    slots.iter().step_by(T::PARTS).map(move |&slot| rows[slot as usize])
}
