//! Takes a front to its clusters' new bases.

use super::{Bases, Basis};
use crate::Result;
use crate::dense::{Fill, Matrix, Site};
use crate::factor::front::{Front, Outline, Side};
use std::ops::Range;

/// A side with a basis, or neighbouring sides without.
struct Run<'a> {
    old: Range<usize>,
    new: Range<usize>,
    basis: Option<&'a Basis>,
}

fn runs<'a>(outline: &Outline, bases: &'a Bases) -> Vec<Run<'a>> {
    let mut runs = Vec::<Run>::with_capacity(bases.len());
    for ((_, old), basis) in outline.ranges().zip(bases.iter().map(Option::as_deref)) {
        let start = runs.last().map_or(0, |run| run.new.end);
        let end = start + basis.map_or(old.len(), Basis::rows);
        match runs.last_mut() {
            Some(run) if run.basis.is_none() && basis.is_none() => (run.old.end, run.new.end) = (old.end, end),
            _ => runs.push(Run { old, new: start..end, basis }),
        }
    }
    runs
}

/// V_lower S V_upperᵀ, for the block-diagonal V. If `symmetric`, it reads and gives lower triangles.
pub fn congruence(site: Site, symmetric: bool, front: &mut Front, bases: &Bases) -> Result<Matrix> {
    let (outline, s) = front.parts();
    let runs = runs(outline, bases);
    let (n, k) = (outline.rows(), runs.last().map_or(0, |run| run.new.end));
    let mut half = site.zeros(n, k)?;
    for run in &runs {
        let rows = if symmetric { run.old.start..n } else { 0..n };
        let (target, source) = (half.edit().sub(rows.clone(), run.new.clone()), *s.sub(rows, run.old.clone()));
        let Some(basis) = run.basis else {
            site.copy(target, source);
            continue;
        };
        if symmetric {
            site.mirror(s.square(run.old.clone()));
        }
        let upper = basis.halves[basis.halves.len() - 1].view();
        site.with_spread(upper, |v| site.multiply(target, Fill::Replace, 1.0, source, v.t()))?;
    }
    let mut whole = site.zeros(k, k)?;
    for run in &runs {
        let cols = if symmetric { 0..run.new.end } else { 0..k };
        let (target, source) =
            (whole.edit().sub(run.new.clone(), cols.clone()), half.view().sub(run.old.clone(), cols));
        match run.basis {
            None => site.copy(target, source),
            Some(basis) => {
                site.with_spread(basis.halves[0].view(), |v| site.multiply(target, Fill::Replace, 1.0, v, source))?
            }
        }
    }
    Ok(whole)
}

/// The front of cell `index` on its clusters' skeletons, which inherit the clusters' first slots.
pub fn transform(site: Site, symmetric: bool, index: usize, mut front: Front, bases: &Bases) -> Result<Front> {
    if bases.iter().all(Option::is_none) {
        return Ok(front);
    }
    let mut matrix = congruence(site, symmetric, &mut front, bases)?;
    let (old, vectors) = (&front.outline, front.outline.vectors());
    let (sides, slots) = (Vec::with_capacity(bases.len()), Vec::with_capacity(matrix.rows()));
    let mut new = Outline { sides, slots, keep: Vec::with_capacity(matrix.rows() * vectors) };
    for ((side, rows), basis) in old.ranges().zip(bases) {
        let count = basis.as_ref().map_or(side.rows, |basis| basis.rows());
        let correction = basis.as_ref().and_then(|basis| basis.correction.as_ref());
        if let Some(correction) = correction.filter(|_| side.key.cells()[0] as usize == index) {
            let block = matrix.edit().square(new.rows()..new.rows() + count);
            site.update(block, |i, j, entry| entry + correction.column(j)[i]);
        }
        new.slots.extend_from_slice(&old.slots[rows.start..][..count]);
        new.keep.extend_from_slice(
            basis.as_ref().map_or(&old.keep[rows.start * vectors..rows.end * vectors], |basis| &basis.keep),
        );
        new.sides.extend((count > 0).then(|| Side { key: side.key.clone(), rows: count }));
    }
    Ok(Front::new(new, matrix))
}
