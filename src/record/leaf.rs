//! The record of a leaf whose factors are stored sparse.

use super::{Program, Storage, Tape};
use crate::Result;
use crate::dense::Matrix;
use crate::tree::{Leaf, Pattern};
use std::sync::Arc;

/// A leaf that has a pattern.
pub struct SparseLeaf<'a> {
    pub pattern: &'a Arc<Pattern>,
    pub leaf: &'a Leaf,
}

impl SparseLeaf<'_> {
    /// Records one lane of `Program::Leaf`. Of each half's panel it reads the interior's triangle alone.
    pub fn record(&self, tape: &mut Tape, storage: &Storage, panels: &[&Matrix]) -> Result<()> {
        let Self { pattern, leaf } = *self;
        let write = |words: &mut Vec<f64>| {
            for (panel, sources) in panels.iter().map(|panel| panel.view()).zip(&pattern.sources) {
                let inverses: smallvec::SmallVec<[f64; 32]> =
                    panel.diagonal().take(pattern.interior).map(f64::recip).collect();
                words.extend(
                    pattern.factor.iter().map(|&[i, j]| panel.get(i.into(), j.into()) * inverses[usize::from(j)]),
                );
                words.extend_from_slice(&inverses);
                let first = words.len();
                words.resize(first + pattern.coupling.len(), 0.0);
                sources.iter().for_each(|&[entry, place]| words[first + place as usize] += leaf.values[entry as usize]);
            }
        };
        let slots = pattern.rows.iter().map(|&row| leaf.slots[usize::from(row)]);
        tape.push_lane(storage, Program::Leaf(pattern.clone()), leaf.shape.common, slots, write)
    }
}
