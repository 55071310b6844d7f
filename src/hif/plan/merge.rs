//! The sides of a parent, from those of its children.

use super::{Joint, Part};
use crate::tree::{Key, Tree};

/// A child's side, with the key that its rows have in the parent.
struct Candidate<'a> {
    key: Key,
    old: &'a Key,
    child: usize,
    side: usize,
}

/// The keys of a cell at `level`, and its parts. The children are all its cells on one level below.
///
/// Sides that now have the same key join, in an order that their old keys decide: so every cell of the new cluster orders
/// its rows alike. That is the order that merging level by level would give, in the interior too.
pub fn merge(tree: &Tree, level: usize, children: &[Vec<Key>]) -> (Vec<Key>, Box<[Part]>) {
    let span = children.len().ilog2() as usize;
    let (seams, seam_bits) = (tree.open_seams(level), tree.seam_bits(level - span));
    let mut candidates = Vec::with_capacity(children.iter().map(Vec::len).sum());
    for (child, keys) in children.iter().enumerate() {
        let sides = keys.iter().enumerate();
        candidates.extend(sides.map(|(side, old)| Candidate { key: old.ancestor(span, seams), old, child, side }));
    }
    // Sorting by ancestry leaves the few ties to the keys.
    let mut sorted: Vec<(u64, &Candidate)> = candidates.iter().map(|new| (new.old.ancestry(&seam_bits), new)).collect();
    sorted.sort_by_key(|&(ancestry, _)| ancestry);
    for ties in sorted.chunk_by_mut(|a, b| a.0 >> (2 * span) == b.0 >> (2 * span)).filter(|ties| ties.len() > 1) {
        let separator = |new: &Candidate| (new.key.cells().len() == 1).then(|| new.old.separator());
        ties.sort_by_key(|&(ancestry, new)| (&new.key, separator(new), ancestry, new.old));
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
