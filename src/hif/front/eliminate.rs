//! The elimination of a cell's interior.

use super::Front;
use super::pivoting::{self, Pivoting, Signs};
use crate::dense::local::Doubts;
use crate::dense::{Determinant, Edit, Fill, Matrix, Site};
use crate::hif::method::Method;
use crate::hif::tuning::{COMPRESSED_NOISE, LEAST_PIVOT, MOST_GROWTH, NOISE};
use crate::{Error, Result};

/// A front whose first rows are factored, and whose other rows hold the Schur complement.
#[derive(Default)]
pub struct Elimination {
    pub pivots: usize,
    /// The pivots are coupled to no row from here on.
    pub coupled_end: usize,
    /// L, unless that is the front's first columns.
    lower: Option<Matrix>,
    /// LU's U.
    upper: Option<Matrix>,
    /// See `Pivoting::sources`.
    pub order: Vec<usize>,
    /// The row of the given front that each row now is, if some were delayed.
    pub reordering: Option<Vec<usize>>,
    pub signs: Signs,
    pub doubts: Doubts,
    pub determinant: Determinant,
}

impl Elimination {
    /// Whether all the `interior` rows were eliminated, each in its own place, and the panels are all that there is to it.
    pub fn is_plain(&self, interior: usize) -> bool {
        self.pivots == interior && self.order.is_empty() && self.reordering.is_none() && self.signs.is_identity()
    }

    pub fn panels<'a>(&'a self, front: &'a Front) -> smallvec::SmallVec<[&'a Matrix; 2]> {
        std::iter::once(self.lower.as_ref().unwrap_or(&front.matrix)).chain(&self.upper).collect()
    }
}

/// Eliminates a front's interior, which is coupled to no row from `coupled_end` on. Unless the method is definite, rows
/// without a safe pivot move to the end of the interior, and stay in the front if it is not the root's.
/// Collective over the site.
pub fn interior(
    site: Site,
    method: &Method,
    front: &mut Front,
    coupled_end: usize,
    is_root: bool,
) -> Result<Elimination> {
    let done = match method {
        Method { definite: true, .. } => return cholesky(site, front, coupled_end, method.tol),
        Method { symmetric: true, .. } => match safe_cholesky(site, front, coupled_end)? {
            Some(done) => done,
            None => pivoted(site, true, front, coupled_end, is_root)?,
        },
        _ => pivoted(site, false, front, coupled_end, is_root)?,
    };
    if !done.determinant.logarithm.is_finite() {
        return Err(Error::overflow());
    }
    Ok(done)
}

pub fn cholesky(site: Site, front: &mut Front, coupled_end: usize, tol: f64) -> Result<Elimination> {
    let (interior, a) = (front.outline.interior(), front.matrix.edit());
    let (done, below) =
        (cholesky_panel(site, a.sub(0..coupled_end, 0..interior), tol)?, a.sub(interior..coupled_end, 0..interior));
    site.multiply(a.square(interior..coupled_end), Fill::AddLower, -1.0, *below, below.t());
    Ok(done)
}

/// Factors the interior's columns, and leaves out the Schur complement.
pub fn cholesky_panel(site: Site, panel: Edit, tol: f64) -> Result<Elimination> {
    let interior = panel.cols();
    let (top, below) = (panel.square(0..interior), panel.with_rows(interior..panel.rows()));
    let before = site.diagonal(*top);
    let doubts = site.cholesky(top, if tol > 0.0 { COMPRESSED_NOISE } else { NOISE });
    let determinant = Determinant::of_diagonal(site.diagonal(*top).into_iter().map(|root| root * root));
    // A singular matrix's last pivots are noise of either sign, on the scale of the whole region's entries.
    let is_clearly_negative = |&(row, pivot): &(usize, f64)| pivot < -1e-3 && pivot < -1e-2 * before[row];
    if !determinant.logarithm.is_finite() || doubts.iter().any(is_clearly_negative) {
        return Err(Error::negative_pivot());
    }
    site.solve(below, *top, false);
    Ok(Elimination { pivots: interior, coupled_end: panel.rows(), doubts, determinant, ..Elimination::default() })
}

/// Cholesky, if all its pivots are safe. Most fronts of a shifted operator are definite, and it is quicker than `pivoted`.
fn safe_cholesky(site: Site, front: &mut Front, coupled_end: usize) -> Result<Option<Elimination>> {
    let (pivots, a) = (front.outline.interior(), front.matrix.edit());
    if !site.diagonal(*a.square(0..pivots)).iter().all(|&entry| entry > 0.0) {
        return Ok(None);
    }
    let mut panel = site.duplicate(*a.sub(0..coupled_end, 0..pivots))?;
    let whole = panel.edit();
    let (top, below) = (whole.square(0..pivots), whole.with_rows(pivots..coupled_end));
    if !site.try_cholesky(top, LEAST_PIVOT) {
        return Ok(None);
    }
    site.solve(below, *top, false);
    let roots = site.diagonal(*top);
    if !site.column_sizes(*below)?.iter().zip(&roots).all(|(&size, root)| size <= MOST_GROWTH * root) {
        return Ok(None);
    }
    site.multiply(a.square(pivots..coupled_end), Fill::AddLower, -1.0, *below, below.t());
    let determinant = Determinant::of_diagonal(roots.iter().map(|root| root * root));
    Ok(Some(Elimination { pivots, coupled_end, lower: Some(panel), determinant, ..Elimination::default() }))
}

/// By L D Lᵀ or LU.
fn pivoted(site: Site, symmetric: bool, front: &mut Front, coupled_end: usize, is_root: bool) -> Result<Elimination> {
    let interior = front.outline.interior();
    let sizes = pivoting::sizes(site, symmetric, &mut front.matrix, interior, coupled_end)?;
    let (done, upper) = pivoting::factor(site, symmetric, &mut front.matrix, &sizes, coupled_end, is_root)?;
    let order = done.sources();
    let Pivoting { pivots, orders: [_, mut columns], signs, determinant } = done;
    columns.extend(interior..front.outline.rows());
    let reordering = (!columns.is_sorted()).then_some(columns);
    reordering.as_ref().inspect(|order| front.outline.reorder(order));
    let upper = (!symmetric).then_some(upper);
    Ok(Elimination { pivots, coupled_end, upper, order, reordering, signs, determinant, ..Elimination::default() })
}
