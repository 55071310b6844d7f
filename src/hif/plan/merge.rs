//! The sides of a parent, from those of its children.

use super::course::MOST_SPAN;
use super::{Joint, Part};
use crate::tree::{Key, Tree};

/// A child's side, with the key that its rows have in the parent.
struct Candidate<'a> {
    key: Key,
    /// Those on the levels in between, from the top.
    between: [Option<Key>; MOST_SPAN - 1],
    old: &'a Key,
    child: usize,
    side: usize,
}

/// The keys of a cell at `level`, and its parts. The children are all its cells on one level below.
///
/// Sides that now have the same key join, in an order that their old keys decide: so every cell of the new cluster orders
/// its rows alike. That is the order that merging level by level would give, on which the skeletons depend. The
/// interior's separators are in the order in which that would eliminate them.
pub fn merge(tree: &Tree, level: usize, children: &[Vec<Key>]) -> (Vec<Key>, Box<[Part]>) {
    let span = children.len().ilog2() as usize;
    let (below, mut candidates) = (level - span, Vec::with_capacity(children.iter().map(Vec::len).sum()));
    for (child, keys) in children.iter().enumerate() {
        for (side, old) in keys.iter().enumerate() {
            let ancestor = |height: usize| old.ancestor(height, tree.open_seams(below + height));
            let key = ancestor(span);
            // Within a separator of the interior the order does not matter.
            let between =
                std::array::from_fn(|at| (at + 1 < span && key.cells().len() > 1).then(|| ancestor(span - 1 - at)));
            candidates.push(Candidate { key, between, old, child, side });
        }
    }
    let seam_bits = tree.seam_bits(below);
    // Sorting by ancestry leaves the few ties to the keys.
    let mut sorted: Vec<(u64, &Candidate)> = candidates.iter().map(|new| (new.old.ancestry(&seam_bits), new)).collect();
    sorted.sort_by_key(|&(ancestry, _)| ancestry);
    for ties in sorted.chunk_by_mut(|a, b| a.0 >> (2 * span) == b.0 >> (2 * span)).filter(|ties| ties.len() > 1) {
        let separator = |new: &Candidate| (new.key.cells().len() == 1).then(|| new.old.separator());
        ties.sort_by_key(|&(ancestry, new)| {
            let between: [_; MOST_SPAN - 1] =
                std::array::from_fn(|at| new.between[at].as_ref().map(|key| (ancestry >> (2 * (span - 1 - at)), key)));
            (&new.key, separator(new), between, ancestry, new.old)
        });
    }

    let (mut keys, mut previous) = (Vec::<Key>::with_capacity(children[0].len()), None);
    let part = |(_, new): (u64, &'_ Candidate<'_>)| {
        let joint = if previous.replace((new.child, new.side)).is_some_and(|(c, s)| children[c][s] == *new.old) {
            Joint::Twin
        } else if keys.last() == Some(&new.key) {
            Joint::Rows
        } else {
            keys.push(new.key.clone());
            Joint::Side
        };
        Part { child: new.child as u8, side: new.side as u32, joint }
    };
    let parts = sorted.into_iter().map(part).collect();
    (keys, parts)
}
