//! Takes a front to its clusters' new bases.

use super::{Bases, Basis};
use crate::Result;
use crate::dense::images::{Image, SMALL_LEAF, add_images};
use crate::dense::{Edit, Fill, Matrix, Site, Start, local};
use crate::hif::front::{Front, Outline, Side};
use crate::hif::tuning::group_band;
use crate::tree::Leaf;
use smallvec::SmallVec;
use std::borrow::Borrow;
use std::ops::Range;
use std::sync::Arc;

/// A side with a basis, or neighbouring sides without.
struct Stretch<'a> {
    old: Range<usize>,
    new: Range<usize>,
    basis: Option<&'a Basis>,
}

fn borrowed(bases: &[Option<impl Borrow<Basis>>]) -> impl Iterator<Item = Option<&Basis>> {
    bases.iter().map(|basis| basis.as_ref().map(Borrow::borrow))
}

/// A side's rows once it is in a basis, if it has one.
#[inline]
pub fn new_rows(side: &Side, basis: Option<&Basis>) -> usize {
    basis.map_or(side.rows, Basis::rows)
}

fn runs<'a>(outline: &Outline, bases: &'a [Option<impl Borrow<Basis>>]) -> Vec<Stretch<'a>> {
    let mut runs = Vec::<Stretch>::with_capacity(bases.len());
    for ((side, old), basis) in outline.ranges().zip(borrowed(bases)) {
        let start = runs.last().map_or(0, |run| run.new.end);
        let end = start + new_rows(side, basis);
        match runs.last_mut() {
            Some(run) if run.basis.is_none() && basis.is_none() => (run.old.end, run.new.end) = (old.end, end),
            _ => runs.push(Stretch { old, new: start..end, basis }),
        }
    }
    runs
}

/// target = S V_upperᵀ, for a side's columns S.
fn change_columns(site: Site, symmetric: bool, target: Edit, block_column: Edit, basis: &Basis) -> Result<()> {
    let own = block_column.cols();
    if symmetric && !basis.skips_diagonal {
        site.mirror(block_column.square(0..own));
    }
    let needed = if basis.skips_diagonal { own } else { 0 }..target.rows();
    let upper = basis.halves[basis.halves.len() - 1].view();
    for (rows, cols) in basis.bands(site) {
        let (target, source) =
            (target.sub(needed.clone(), rows.clone()), *block_column.sub(needed.clone(), cols.clone()));
        site.with_spread(upper.sub(rows, cols), |v| site.multiply(target, Fill::Replace, 1.0, source, v.t()))?;
    }
    Ok(())
}

/// Does one block column's part of `congruence` ahead, if that makes it smaller.
pub fn narrow(site: Site, symmetric: bool, block_column: &mut Matrix, basis: &Basis) -> Result<()> {
    if basis.rows() < block_column.cols() {
        let mut narrower = site.matrix(block_column.rows(), basis.rows(), Start::Kept)?;
        change_columns(site, symmetric, narrower.edit(), block_column.edit(), basis)?;
        *block_column = narrower;
    }
    Ok(())
}

/// V_lower S V_upperᵀ, for the block-diagonal V. If `symmetric`, it reads and gives lower triangles.
/// The own block of a basis that skips it is unspecified.
pub fn congruence(
    site: Site,
    symmetric: bool,
    front: &mut Front,
    bases: &[Option<impl Borrow<Basis>>],
) -> Result<Matrix> {
    if site.group.is_none() {
        return side_by_side(site, symmetric, front, bases);
    }
    let (bands, bases) = banded(&front.outline.sides, &borrowed(bases).collect::<Vec<_>>());
    let sides = std::mem::replace(&mut front.outline.sides, bands);
    let matrix = side_by_side(site, symmetric, front, &bases);
    front.outline.sides = sides;
    matrix
}

/// Joins neighbouring sides, and their bases as the blocks on a diagonal.
fn banded(sides: &[Side], bases: &[Option<&Basis>]) -> (Vec<Side>, Vec<Option<Basis>>) {
    let (width, mut rows) = (group_band(sides.iter().map(|side| side.rows).max().unwrap_or(0)), 0);
    let mut bands = Vec::<Vec<(Side, Option<&Basis>)>>::new();
    for (&side, &basis) in sides.iter().zip(bases) {
        rows += side.rows;
        match bands.last_mut() {
            Some(band) if rows <= width => band.push((side, basis)),
            _ => {
                bands.push(vec![(side, basis)]);
                rows = side.rows;
            }
        }
    }
    let join = |band: Vec<(Side, Option<&Basis>)>| {
        let height = |&(side, basis): &(Side, Option<&Basis>)| new_rows(&side, basis);
        let (rows, k) = (band.iter().map(|(side, _)| side.rows).sum(), band.iter().map(height).sum());
        let half = |half: usize| {
            let (mut v, [mut i, mut j]) = (Matrix::zeros(k, rows), [0, 0]);
            for member @ (side, basis) in &band {
                let block = v.edit().sub(i..i + height(member), j..j + side.rows);
                match basis {
                    Some(basis) => local::copy(block, basis.halves[half].view()),
                    None => (0..side.rows).for_each(|row| block.set(row, row, 1.0)),
                }
                [i, j] = [i + block.rows(), j + block.cols()];
            }
            v
        };
        let halves = band.iter().find_map(|(_, basis)| basis.map(|basis| basis.halves.len()));
        (Side { rows, ..band[0].0 }, halves.map(|halves| Basis::new((0..halves).map(half).collect())))
    };
    bands.into_iter().map(join).unzip()
}

fn side_by_side(
    site: Site,
    symmetric: bool,
    front: &mut Front,
    bases: &[Option<impl Borrow<Basis>>],
) -> Result<Matrix> {
    let (outline, block_columns) = front.block_columns(symmetric);
    let runs = runs(outline, bases);
    let (n, k) = (outline.rows(), runs.last().map_or(0, |run| run.new.end));
    let (mut half, mut end) = (site.unset(n, k)?, 0);
    for (block_column, basis) in block_columns.zip(borrowed(bases)) {
        let start = end;
        end += basis.map_or(block_column.cols(), Basis::rows);
        let target = half.edit().sub(n - block_column.rows()..n, start..end);
        match basis.filter(|basis| basis.halves[0].cols() == block_column.cols()) {
            Some(basis) => change_columns(site, symmetric, target, block_column, basis)?,
            None => site.copy(target, *block_column),
        }
    }
    let mut whole = site.unset(k, k)?;
    for run in &runs {
        let cols = match run.basis {
            Some(basis) if basis.skips_diagonal => 0..run.new.start,
            _ if symmetric => 0..run.new.end,
            _ => 0..k,
        };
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

fn narrowed(side: &Side, basis: &Option<Arc<Basis>>) -> Side {
    Side { rows: new_rows(side, basis.as_deref()), ..*side }
}

/// The outline of a compressed front, and the bases that take F⁻¹ back from it.
pub fn undoing(outline: &Outline, bases: &Bases) -> (Outline, Bases) {
    let sides: Vec<Side> = outline.sides.iter().zip(bases).map(|(side, basis)| narrowed(side, basis)).collect();
    let slots = vec![0; sides.iter().map(|side| side.rows).sum()];
    (Outline { sides, slots, keep: Vec::new() }, bases.iter().map(|basis| basis.as_ref()?.undo.clone()).collect())
}

/// `congruence`, with the bases' corrections. If the front `is_summed` with others, only a cluster's first cell
/// adds its correction.
pub fn change_basis(site: Site, symmetric: bool, is_summed: bool, front: &mut Front, bases: &Bases) -> Result<Matrix> {
    let (mut matrix, mut end) = (congruence(site, symmetric, front, bases)?, 0);
    for (side, basis) in front.outline.sides.iter().zip(bases) {
        let start = end;
        end += new_rows(side, basis.as_deref());
        if basis.as_ref().is_some_and(|basis| basis.skips_diagonal) {
            site.update(matrix.edit().square(start..end), |i, j, _| f64::from(i == j && side.role.position == 0));
        }
        let correction = basis.as_ref().and_then(|basis| basis.correction.as_ref());
        if let Some(correction) = correction.filter(|_| !is_summed || side.role.position == 0) {
            site.update(matrix.edit().square(start..end), |i, j, entry| entry + correction.column(j)[i]);
        }
    }
    Ok(matrix)
}

/// A front on its clusters' skeletons, which inherit the clusters' first slots.
pub fn transform(site: Site, symmetric: bool, mut front: Front, bases: &Bases) -> Result<Front> {
    if bases.iter().all(Option::is_none) && !front.is_packed() {
        return Ok(front);
    }
    let matrix = change_basis(site, symmetric, true, &mut front, bases)?;
    Ok(Front::new(skeletons(&front.outline, bases, matrix.rows()), matrix))
}

/// The outline of a compressed front, which has `rows`.
pub fn skeletons(old: &Outline, bases: &Bases, rows: usize) -> Outline {
    let (sides, slots, vectors) = (Vec::with_capacity(bases.len()), Vec::with_capacity(rows), old.vectors());
    let mut new = Outline { sides, slots, keep: Vec::with_capacity(rows * vectors) };
    for ((side, rows), basis) in old.ranges().zip(bases) {
        let side = narrowed(side, basis);
        new.slots.extend_from_slice(&old.slots[rows.start..][..side.rows]);
        if vectors > 0 {
            let unchanged = &old.keep[rows.start * vectors..rows.end * vectors];
            new.keep.extend_from_slice(basis.as_ref().map_or(unchanged, |basis| &basis.keep));
        }
        new.sides.push(side);
    }
    new
}

/// A symmetric leaf's front, made from its entries directly on its clusters' skeletons, before its interior is
/// eliminated. Also returns the end of the rows that are coupled to the interior.
pub fn compressed_leaf(
    site: Site,
    leaf: &Leaf,
    outline: &Outline,
    diagonal: &[f64],
    bases: &Bases,
) -> Result<(Front, usize)> {
    let (shape, mut end) = (&leaf.shape, 0);
    let mut images = SmallVec::<[Image; SMALL_LEAF]>::new();
    for (side, basis) in outline.sides.iter().zip(bases) {
        match basis.as_ref().map(|basis| &basis.halves[0]) {
            Some(v) => images.extend((0..side.rows).map(|row| Image { first: end, weights: v.column(row) })),
            None => images.extend((end..end + side.rows).map(|first| Image { first, weights: &[1.0] })),
        }
        end += new_rows(side, basis.as_deref());
    }
    let mut matrix = site.matrix(end, end, Start::Front { lower: true, interior: shape.interior })?;
    add_images(matrix.edit(), &images, diagonal, &shape.entries, &leaf.values);
    let coupled_end = images[..shape.coupled_end].last().map_or(0, |image| image.first + image.weights.len());
    Ok((Front::new(skeletons(outline, bases, end), matrix), coupled_end))
}
