//! The words of a leaf whose factors are stored sparse.

use crate::dense::{Matrix, View};
use crate::tree::Pattern;

/// A leaf's coupling between its interior and the rest, for each half, as it is before the elimination.
pub fn leaf_coupling(pattern: &Pattern, front: View, halves: usize) -> Vec<f64> {
    let mut coupling = Vec::with_capacity(halves * pattern.coupling.len());
    for a in [front, front.t()].into_iter().take(halves) {
        coupling.extend(pattern.coupling.iter().map(|&[i, j]| a.get(pattern.rows[usize::from(i)].into(), j.into())));
    }
    coupling
}

/// Appends the words of `Program::Leaf`.
pub fn leaf_words(pattern: &Pattern, panels: &[&Matrix], coupling: &[f64], words: &mut Vec<f64>) {
    for (half, panel) in panels.iter().map(|panel| panel.view()).enumerate() {
        let inverses: smallvec::SmallVec<[f64; 32]> = (0..pattern.interior).map(|j| 1.0 / panel.get(j, j)).collect();
        words.extend(pattern.factor.iter().map(|&[i, j]| panel.get(i.into(), j.into()) * inverses[usize::from(j)]));
        words.extend_from_slice(&inverses);
        words.extend_from_slice(&coupling[half * pattern.coupling.len()..][..pattern.coupling.len()]);
    }
}
