//! A parent's front, which is the sum of its children's.

use super::{Front, Outline, Side};
use crate::Result;
use crate::dense::{Site, Start, assemble};
use crate::hif::plan::{Cell, Joint, Part};
use crate::hif::tuning::LARGE_FRONT;
use smallvec::SmallVec;

/// Where the children's rows go.
pub struct Merger {
    /// Its slots are not yet assigned.
    pub outline: Outline,
    /// For each child, the parent's row for each of its own.
    pub maps: Vec<Vec<u32>>,
}

impl Merger {
    /// Lays the parts of a cell end to end, now that their sizes are known.
    pub fn new(cell: &Cell, children: &[&Outline]) -> Self {
        let starts: SmallVec<[Vec<usize>; 8]> =
            children.iter().map(|child| child.ranges().map(|(_, rows)| rows.start).collect()).collect();
        let mut maps: Vec<Vec<u32>> = children.iter().map(|child| vec![0; child.rows()]).collect();
        let mut outline = Outline { sides: Vec::with_capacity(cell.sides.len()), ..Outline::default() };
        let (vectors, mut run) = (children.iter().map(|child| child.vectors()).max().unwrap_or(0), 0..0);
        for &Part { child, side, joint } in &cell.parts {
            let (child, side) = (usize::from(child), side as usize);
            let (first, rows) = (starts[child][side], children[child].sides[side].rows);
            if joint == Joint::Side {
                outline.sides.push(Side { role: cell.sides[outline.sides.len()].role, rows: 0 });
            }
            if joint != Joint::Twin {
                run = run.end..run.end + rows;
                outline.sides.last_mut().expect("the first part starts a side").rows += rows;
                outline.keep.extend_from_slice(&children[child].keep[first * vectors..][..rows * vectors]);
            }
            assert_eq!(run.len(), rows, "a cluster has the same rows in all its cells");
            maps[child][first..][..rows].iter_mut().zip(run.clone()).for_each(|(place, row)| *place = row as u32);
        }
        outline.slots = vec![0; run.end];
        Self { outline, maps }
    }

    /// The sum of two local children.
    pub fn sum(self, site: Site, mut children: [Front; 2], symmetric: bool) -> Result<Front> {
        let Self { outline, maps } = self;
        let interior = outline.interior();
        let n = outline.rows();
        // A child whose rows change their order must be a whole square, which pays only while it fits the cache.
        let is_mirrored = [0, 1].map(|half| symmetric && !maps[half].is_sorted());
        let is_costly = |(child, is_mirrored): (&Front, bool)| {
            child.outline.rows() > LARGE_FRONT && (is_mirrored || child.is_packed())
        };
        if symmetric && children.iter().zip(is_mirrored).any(is_costly) {
            let mut matrix = site.matrix(n, n, Start::Front { lower: true, interior })?;
            for (mut child, map) in children.into_iter().zip(&maps) {
                assemble::add_block_columns(
                    matrix.edit(),
                    child.block_columns(true).1.map(|block_column| *block_column),
                    map,
                );
            }
            return Ok(Front::new(outline, matrix));
        }
        children.iter_mut().zip(is_mirrored).try_for_each(|(child, is_mirrored)| child.unfold(site, is_mirrored))?;
        let mut matrix = site.matrix(n, n, Start::UnsetFront { interior })?;
        let sources = [0, 1].map(|half| (children[half].view(), &maps[half][..]));
        assemble::sum_mapped(matrix.edit(), sources, symmetric, interior);
        Ok(Front::new(outline, matrix))
    }
}
