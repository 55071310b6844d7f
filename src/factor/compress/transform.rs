//! Takes a front to its clusters' new bases.

use super::{Bases, Basis};
use crate::Result;
use crate::dense::{Fill, Matrix, Site};
use crate::factor::front::{Front, Outline, Side};
use std::ops::Range;
use std::sync::Arc;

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
    let (outline, strips) = front.strips(symmetric);
    let runs = runs(outline, bases);
    let (n, k) = (outline.rows(), runs.last().map_or(0, |run| run.new.end));
    let (mut half, mut end) = (site.unset(n, k)?, 0);
    for (strip, basis) in strips.zip(bases) {
        let start = end;
        end += basis.as_ref().map_or(strip.cols(), |basis| basis.rows());
        let target = half.edit().sub(n - strip.rows()..n, start..end);
        let Some(basis) = basis else {
            site.copy(target, *strip);
            continue;
        };
        if symmetric {
            site.mirror(strip.square(0..strip.cols()));
        }
        let upper = basis.halves[basis.halves.len() - 1].view();
        for (rows, cols) in basis.bands(site) {
            let (target, source) = (target.with_cols(rows.clone()), *strip.with_cols(cols.clone()));
            site.with_spread(upper.sub(rows, cols), |v| site.multiply(target, Fill::Replace, 1.0, source, v.t()))?;
        }
    }
    let mut whole = site.unset(k, k)?;
    for run in &runs {
        let cols = if symmetric { 0..run.new.end } else { 0..k };
        let (target, source) =
            (whole.edit().sub(run.new.clone(), cols.clone()), half.view().sub(run.old.clone(), cols));
        let Some(basis) = run.basis else {
            site.copy(target, source);
            continue;
        };
        for (rows, cols) in basis.bands(site) {
            let (target, source) = (target.with_rows(rows.clone()), source.with_rows(cols.clone()));
            site.with_spread(basis.halves[0].view().sub(rows, cols), |v| {
                site.multiply(target, Fill::Replace, 1.0, v, source)
            })?;
        }
    }
    Ok(whole)
}

/// The outline of a compressed front, with its empty sides, and the bases that take F⁻¹ back from it.
pub fn undoing(outline: &Outline, bases: &Bases) -> (Outline, Bases) {
    let compressed = |(side, basis): (&Side, &Option<Arc<Basis>>)| Side {
        key: side.key.clone(),
        rows: basis.as_ref().map_or(side.rows, |basis| basis.rows()),
    };
    let sides: Vec<Side> = outline.sides.iter().zip(bases).map(compressed).collect();
    let slots = vec![0; sides.iter().map(|side| side.rows).sum()];
    (Outline { sides, slots, keep: Vec::new() }, bases.iter().map(|basis| basis.as_ref()?.undo.clone()).collect())
}

/// `congruence`, with the bases' corrections. Fronts are summed, so for the front of a `cell` only a cluster's first
/// cell adds its correction.
pub fn change_basis(
    site: Site,
    symmetric: bool,
    cell: Option<usize>,
    front: &mut Front,
    bases: &Bases,
) -> Result<Matrix> {
    let (mut matrix, mut end) = (congruence(site, symmetric, front, bases)?, 0);
    for (side, basis) in front.outline.sides.iter().zip(bases) {
        let start = end;
        end += basis.as_ref().map_or(side.rows, |basis| basis.rows());
        let correction = basis.as_ref().and_then(|basis| basis.correction.as_ref());
        if let Some(correction) = correction.filter(|_| cell.is_none_or(|cell| side.key.cells()[0] as usize == cell)) {
            site.update(matrix.edit().square(start..end), |i, j, entry| entry + correction.column(j)[i]);
        }
    }
    Ok(matrix)
}

/// The front of cell `index` on its clusters' skeletons, which inherit the clusters' first slots.
pub fn transform(site: Site, symmetric: bool, index: usize, mut front: Front, bases: &Bases) -> Result<Front> {
    if bases.iter().all(Option::is_none) && !front.is_packed() {
        return Ok(front);
    }
    let matrix = change_basis(site, symmetric, Some(index), &mut front, bases)?;
    let (old, vectors) = (&front.outline, front.outline.vectors());
    let (sides, slots) = (Vec::with_capacity(bases.len()), Vec::with_capacity(matrix.rows()));
    let mut new = Outline { sides, slots, keep: Vec::with_capacity(matrix.rows() * vectors) };
    for ((side, rows), basis) in old.ranges().zip(bases) {
        let count = basis.as_ref().map_or(side.rows, |basis| basis.rows());
        new.slots.extend_from_slice(&old.slots[rows.start..][..count]);
        new.keep.extend_from_slice(
            basis.as_ref().map_or(&old.keep[rows.start * vectors..rows.end * vectors], |basis| &basis.keep),
        );
        new.sides.extend((count > 0).then(|| Side { key: side.key.clone(), rows: count }));
    }
    Ok(Front::new(new, matrix))
}
