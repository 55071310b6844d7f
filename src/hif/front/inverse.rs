//! Selected inversion of one cell. It takes its block Z of F⁻¹ from its parent's, undoes its clusters' changes of basis,
//! and extends Z over its interior.

use super::compress::{self, Bases};
use super::eliminate::Elimination;
use super::{Front, Outline};
use crate::dense::{Fill, Matrix, Mesh, Site};
use crate::{Result, permutation};
use smallvec::SmallVec;
use std::ops::Range;

/// What the walk back needs of one cell.
#[derive(Default)]
pub struct Visit {
    /// For each child or piece, the front's row for each of its own, and where its front lay if this one is spread.
    pub children: Vec<(Vec<u32>, Option<Mesh>)>,
    /// For each half, R = L⁻ᵀ and the multipliers E Rᵀ.
    halves: SmallVec<[[Matrix; 2]; 1]>,
    /// R D⁻¹, if an elimination by L D Lᵀ has left a D.
    signed_root: Option<Matrix>,
    /// Where each row of the merged front is among Z's rows, and among its columns.
    places: [Vec<u32>; 2],
    /// The rows after the elimination, and the bases that undo their compression.
    outline: Outline,
    bases: Bases,
    /// A leaf's slots.
    slots: Vec<u32>,
    pub is_spread: bool,
}

/// A product with a triangle goes in bands, to skip most of its zeros.
fn bands(n: usize) -> impl Iterator<Item = Range<usize>> {
    let width = n.div_ceil(8).max(96);
    (0..n).step_by(width).map(move |first| first..n.min(first + width))
}

impl Visit {
    /// Notes an elimination, before the front forgets its interior.
    pub fn note_elimination(&mut self, site: Site, front: &Front, done: &Elimination) -> Result<()> {
        let (n, &Elimination { pivots, coupled_end, .. }) = (front.outline.rows(), done);
        for panel in done.panels(front) {
            let root = site.inverse_rows(panel.view().square(0..pivots), pivots)?;
            let mut multipliers = site.unset(coupled_end - pivots, pivots)?;
            for band in bands(pivots) {
                let (e, r) = (
                    panel.view().sub(pivots..coupled_end, band.start..pivots),
                    root.view().sub(band.clone(), band.start..pivots),
                );
                site.multiply(multipliers.edit().with_cols(band), Fill::Replace, 1.0, e, r.t());
            }
            if !done.signs.is_identity() {
                let mut signed = site.unset(pivots, pivots)?;
                site.multiply(signed.edit(), Fill::Replace, 1.0, root.view(), done.signs.inverse(site, pivots)?.view());
                self.signed_root = Some(signed);
            }
            self.halves.push([root, multipliers]);
        }
        let inverse = |order: Option<&Vec<usize>>| {
            permutation::places((0..n).map(|place| order.and_then(|order| order.get(place)).map_or(place, |&row| row)))
        };
        let (rows, pivot_of) = (inverse(done.reordering.as_ref()), inverse(Some(&done.order)));
        let cols = rows.iter().map(|&row| pivot_of[row as usize]).collect();
        self.slots = if self.children.is_empty() {
            rows.iter().map(|&row| front.outline.slots[row as usize]).collect()
        } else {
            Vec::new()
        };
        (self.places, self.is_spread) = ([rows, cols], site.group.is_some());
        Ok(())
    }

    pub fn note_compression(&mut self, outline: &Outline, bases: &Bases) {
        (self.outline, self.bases) = compress::undoing(outline, bases);
    }

    /// Z on the merged front, from Z on the front that the cell passed up.
    pub fn expand(&mut self, site: Site, symmetric: bool, mut z: Matrix) -> Result<Matrix> {
        if self.bases.iter().any(Option::is_some) {
            let mut front = Front::new(std::mem::take(&mut self.outline), z);
            z = compress::change_basis(site, symmetric, false, &mut front, &self.bases)?;
            if symmetric {
                site.mirror(z.edit());
            }
        }
        let ([lower_root, lower], [upper_root, upper]) = (&self.halves[0], &self.halves[self.halves.len() - 1]);
        let lower_root = self.signed_root.as_ref().unwrap_or(lower_root);
        let (i, coupled, n) = (lower.cols(), lower.rows(), lower.cols() + z.rows());
        let mut whole = site.unset(n, n)?;
        let w = whole.edit();
        site.copy(w.square(i..n), z.view());
        // Z_bi = −Z_bb M_lower, Z_ib = −M_upperᵀ Z_bb and Z_ii = R_upper R_lowerᵀ − M_upperᵀ Z_bi.
        site.multiply(w.sub(i..n, 0..i), Fill::Replace, -1.0, z.view().with_cols(0..coupled), lower.view());
        if !symmetric {
            site.multiply(w.sub(0..i, i..n), Fill::Replace, -1.0, upper.t(), z.view().with_rows(0..coupled));
        }
        for band in bands(i) {
            let (cols, inner) = (0..if symmetric { band.end } else { i }, band.start..i);
            let target = w.sub(band.clone(), cols.clone());
            site.multiply(
                target,
                Fill::Replace,
                1.0,
                upper_root.view().sub(band.clone(), inner.clone()),
                lower_root.view().sub(cols.clone(), inner).t(),
            );
            site.multiply(target, Fill::Add, -1.0, upper.view().with_cols(band).t(), *w.sub(i..i + coupled, cols));
        }
        if symmetric {
            site.mirror(w.square(0..i));
            site.copy(w.sub(0..i, i..n), w.sub(i..n, 0..i).t());
        }
        Ok(whole)
    }

    /// A leaf's part of the diagonal, as (slot, entry).
    pub fn diagonal(&self, z: &Matrix) -> impl Iterator<Item = (u32, f64)> {
        let entry = |row: usize| z.column(self.places[1][row] as usize)[self.places[0][row] as usize];
        self.slots.iter().enumerate().map(move |(row, &slot)| (slot, entry(row)))
    }

    /// A child's rows and columns in Z.
    pub fn places_of(&self, map: &[u32]) -> [Vec<u32>; 2] {
        self.places.each_ref().map(|places| map.iter().map(|&row| places[row as usize]).collect())
    }
}
