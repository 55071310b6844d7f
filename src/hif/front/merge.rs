//! A parent's front, which is the sum of its children's.

use super::{Front, LARGE, Outline, Side};
use crate::Result;
use crate::dense::{Site, Start, assemble};
use crate::record::Draft;
use crate::tree::{Key, Tree};

/// A child as its parent's home worker sees it.
pub struct Child<'a> {
    pub outline: &'a Outline,
    /// The rank that has its slots.
    pub rank: usize,
    /// Whether those are the same worker's, so that the parent can go on using them.
    pub at_home: bool,
}

/// A side of a child on its way into the parent.
struct Part<'a> {
    key: Key,
    old: &'a Side,
    child: usize,
    first: usize,
}

/// Where the children's rows go.
pub struct Merger {
    pub outline: Outline,
    /// For each child, the parent's row for each of its own.
    pub maps: Vec<Vec<u32>>,
}

impl Merger {
    /// Sides that now have the same key join, in an order that their old keys decide: so every cell of the new cluster
    /// orders its rows alike. `level` is the parent's, and the children are all its cells on one level below.
    /// The interior is ordered as merging level by level would eliminate it. The slots are not yet assigned.
    pub fn new(children: &[&Outline], tree: &Tree, level: usize) -> Self {
        let span = children.len().ilog2() as usize;
        let (seams, seam_bits) = (tree.open_seams(level), tree.seam_bits(level - span));
        let mut parts = Vec::with_capacity(children.iter().map(|child| child.sides.len()).sum());
        for (child, outline) in children.iter().enumerate() {
            parts.extend(outline.ranges().map(|(old, rows)| Part {
                key: old.key.ancestor(span, seams),
                old,
                child,
                first: rows.start,
            }));
        }
        // Sorting by ancestry leaves the few ties to the keys.
        let mut sorted: Vec<(u64, &Part)> =
            parts.iter().map(|part| (part.old.key.ancestry(&seam_bits), part)).collect();
        sorted.sort_by_key(|&(ancestry, _)| ancestry);
        for ties in sorted.chunk_by_mut(|a, b| a.0 >> (2 * span) == b.0 >> (2 * span)).filter(|ties| ties.len() > 1) {
            let separator = |part: &Part| (part.key.cells().len() == 1).then(|| part.old.key.separator());
            ties.sort_by_key(|&(ancestry, part)| (&part.key, separator(part), ancestry, &part.old.key));
        }
        let sorted: Vec<&Part> = sorted.into_iter().map(|(_, part)| part).collect();

        let (mut outline, mut maps) =
            (Outline::default(), children.iter().map(|child| vec![0; child.rows()]).collect::<Vec<_>>());
        outline.sides.reserve(parts.len() / 2 + 1);
        let mut end = 0;
        for cluster in sorted.chunk_by(|a, b| a.key == b.key) {
            let start = end;
            for twins in cluster.chunk_by(|a, b| a.old.key == b.old.key) {
                let Part { old, child, first, .. } = *twins[0];
                for part in twins {
                    assert_eq!(part.old.rows, old.rows, "a cluster has the same rows in all its cells");
                    maps[part.child][part.first..][..old.rows]
                        .iter_mut()
                        .zip(end as u32..)
                        .for_each(|(place, row)| *place = row);
                }
                let vectors = children[child].vectors();
                outline.keep.extend_from_slice(&children[child].keep[first * vectors..][..old.rows * vectors]);
                end += old.rows;
            }
            outline.sides.push(Side { key: cluster[0].key.clone(), rows: end - start });
        }
        outline.slots = vec![UNASSIGNED; end];
        Self { outline, maps }
    }

    /// The sum of two local children. The parent's first rows are its `interior`.
    pub fn sum(self, site: Site, mut children: [Front; 2], symmetric: bool, interior: usize) -> Result<Front> {
        let Self { outline, maps } = self;
        let n = outline.rows();
        // A child whose rows change their order must be a whole square, which pays only while it fits the cache.
        let is_mirrored = [0, 1].map(|half| symmetric && !maps[half].is_sorted());
        let is_costly =
            |(child, is_mirrored): (&Front, bool)| child.outline.rows() > LARGE && (is_mirrored || child.is_packed());
        if symmetric && children.iter().zip(is_mirrored).any(is_costly) {
            let mut matrix = site.matrix(n, n, Start::Front { lower: true, interior })?;
            for (mut child, map) in children.into_iter().zip(&maps) {
                assemble::add_strips(matrix.edit(), child.strips(true).1.map(|strip| *strip), map);
            }
            return Ok(Front::new(outline, matrix));
        }
        children.iter_mut().zip(is_mirrored).try_for_each(|(child, is_mirrored)| child.unfold(site, is_mirrored))?;
        let mut matrix = site.matrix(n, n, Start::UnsetFront { interior })?;
        let sources = [0, 1].map(|half| (children[half].view(), &maps[half][..]));
        assemble::sum_mapped(matrix.edit(), sources, symmetric, interior);
        Ok(Front::new(outline, matrix))
    }

    /// Gives each row a slot on the parent's home worker, and drafts the moves of the partial sums that lie elsewhere.
    pub fn assign_slots(&mut self, children: &[Child], draft: &mut Draft, fresh: impl FnOnce(usize) -> u32) {
        let slots = &mut self.outline.slots;
        for (child, map) in children.iter().zip(&self.maps).filter(|(child, _)| child.at_home) {
            map.iter().zip(&child.outline.slots).for_each(|(&row, &slot)| slots[row as usize] = slot);
        }
        let missing = slots.iter().filter(|&&slot| slot == UNASSIGNED).count();
        if missing > 0 {
            slots
                .iter_mut()
                .filter(|slot| **slot == UNASSIGNED)
                .zip(fresh(missing)..)
                .for_each(|(slot, new)| *slot = new);
        }
        for (child, map) in children.iter().zip(&self.maps) {
            let moves =
                map.iter().zip(&child.outline.slots).map(|(&row, &slot)| (child.rank, slot, slots[row as usize]));
            draft.gather.extend(moves.filter(|&(_, source, target)| !child.at_home || source != target));
        }
    }
}

const UNASSIGNED: u32 = u32::MAX;
