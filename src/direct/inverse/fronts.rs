//! Finds the fronts again in the record that their elimination has left.

use crate::kernels::number::Number;
use crate::record::{Chunk, Middle, PairPivot, SpreadFront, Step, Words};
use rustc_hash::FxHashMap;

/// A panel as the record has it. Its lists hold `T::PARTS` slots for each row.
pub struct Panel<'a, T> {
    pub pivots: &'a [u32],
    /// The rows under the pivots. Of a spread front, this rank's.
    pub rows: &'a [u32],
    /// Before the elimination, each target took the equation of its source.
    pub targets: &'a [u32],
    pub sources: &'a [u32],
    /// The entries of M that are not the identity's, by their pivots' places.
    pub middle: Vec<(usize, usize, T)>,
    words: PanelWords<'a>,
}

enum PanelWords<'a> {
    /// Each half's words, and where the panel's start.
    Trapezoid(&'a [Words], usize),
    /// Each half's triangle and rectangle.
    Apart(&'a [[Words; 2]]),
}

impl<T: Number> Panel<'_, T> {
    pub fn width(&self) -> usize {
        self.pivots.len() / T::PARTS
    }

    /// Visits one half's entries as they are stored, by row and pivot. The pivots' own rows come first.
    #[inline(always)]
    pub fn read(&self, half: usize, mut visit: impl FnMut(usize, usize, T)) {
        let width = self.width();
        let under = self.rows.len() / T::PARTS;
        match self.words {
            PanelWords::Trapezoid(halves, start) => {
                halves[half].read_columns(start, [width + under, width], true, visit)
            }
            PanelWords::Apart(halves) => {
                let [triangle, rectangle] = &halves[half];
                triangle.read_columns(0, [width, width], true, &mut visit);
                rectangle.read_columns(0, [under, width], false, |row, pivot, entry| visit(width + row, pivot, entry));
            }
        }
    }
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

    /// The panels on a tape without tiles, in their order.
    pub fn panels_of_tape<'a>(&self, tape: &'a [Chunk]) -> Vec<Panel<'a, T>> {
        let mut panels = Vec::new();
        let mut moves: &[u32] = &[];
        for chunk in tape {
            let mut rest = &chunk.slots[..];
            let mut start = 0;
            for step in &chunk.steps {
                let (slot_count, word_count) = step.size();
                let slots = rest.split_off(..slot_count).expect("a chunk has its steps' slots");
                match *step {
                    Step::Interchange { .. } => moves = slots,
                    Step::Panel { pivots, .. } => {
                        let (pivots, rows) = slots.split_at(pivots as usize);
                        let (targets, sources) = moves.split_at(moves.len() / 2);
                        let middle = self.of(pivots.iter().copied());
                        let words = PanelWords::Trapezoid(&chunk.words, start);
                        panels.push(Panel { pivots, rows, targets, sources, middle, words });
                        moves = &[];
                    }
                    _ => unreachable!("exact factors have panels and interchanges alone"),
                }
                start += word_count;
            }
        }
        panels
    }

    /// A spread front's panels, whose lists hold places among its slots. Only the group's first rank knows their middles.
    pub fn panels_of_spread<'a>(&self, front: &'a SpreadFront) -> Vec<Panel<'a, T>> {
        let mut panels = Vec::new();
        for panel in &front.panels {
            let pivots = &panel.candidates[..panel.pivots];
            let slots = pivots.iter().map(|&place| front.slots[place as usize]);
            panels.push(Panel {
                pivots,
                rows: &panel.rows,
                targets: &panel.candidates,
                sources: &panel.sources,
                middle: if front.comm.rank() == 0 { self.of(slots) } else { Vec::new() },
                words: PanelWords::Apart(&panel.halves),
            });
        }
        panels
    }
}

/// The rows that a list of slots stands for, given each slot's.
#[inline(always)]
pub fn rows_of<T: Number>(slots: &[u32], rows: &[u32]) -> impl Iterator<Item = u32> + Clone {
    slots.iter().step_by(T::PARTS).map(move |&slot| rows[slot as usize])
}
