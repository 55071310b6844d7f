//! The elimination of a cell's interior.

use super::Front;
use super::ldl::{self, Pivoting, Signs};
use super::pivots::LuAttempt;
use crate::dense::local::Doubts;
use crate::dense::{Determinant, Edit, Fill, Matrix, Site};
use crate::hif::method::Method;
use crate::hif::tuning::{COMPRESSED_NOISE, LEAST_PIVOT, MOST_ATTEMPTS, MOST_GROWTH, NOISE};
use crate::{Error, ErrorKind, Result, permutation};

/// A front whose first rows are factored, and whose other rows hold the Schur complement.
#[derive(Default)]
pub struct Elimination {
    pub pivots: usize,
    /// The pivots are coupled to no row from here on.
    pub coupled_end: usize,
    /// Cholesky's panel, or LU's lower and upper one. Empty if the panel is the front's first columns.
    panels: Vec<Matrix>,
    /// The row that each pivot is in, unless that is its own.
    pub order: Option<Vec<usize>>,
    /// The row of the given front that each row now is, if some were delayed.
    pub reordering: Option<Vec<usize>>,
    pub signs: Signs,
    pub doubts: Doubts,
    pub determinant: Determinant,
}

impl Elimination {
    /// Whether all the `interior` rows were eliminated, each in its own place, and the panels are all that there is to it.
    pub fn is_plain(&self, interior: usize) -> bool {
        self.pivots == interior && self.order.is_none() && self.reordering.is_none() && self.signs.is_identity()
    }

    pub fn panels<'a>(&'a self, front: &'a Front) -> smallvec::SmallVec<[&'a Matrix; 2]> {
        self.panels.iter().chain(self.panels.is_empty().then_some(&front.matrix)).collect()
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
            None => signed(site, front, coupled_end, is_root)?,
        },
        _ => lu(site, front, coupled_end, is_root)?,
    };
    if !done.determinant.logarithm.is_finite() {
        let message = "the factorization overflowed: the matrix is singular, or its entries span too wide a range";
        return Err(Error::new(ErrorKind::Matrix, message));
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

/// Cholesky, if all its pivots are safe. Most fronts of a shifted operator are definite, and it is quicker than `signed`.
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
    Ok(Some(Elimination { pivots, coupled_end, panels: vec![panel], determinant, ..Elimination::default() }))
}

/// By L D Lᵀ.
fn signed(site: Site, front: &mut Front, coupled_end: usize, is_root: bool) -> Result<Elimination> {
    let interior = front.outline.interior();
    let sizes = ldl::sizes(site, &mut front.matrix, interior, coupled_end)?;
    let Pivoting { pivots, mut order, signs, determinant } =
        ldl::factor(site, &mut front.matrix, &sizes, coupled_end, is_root)?;
    order.extend(interior..front.outline.rows());
    let reordering = (!order.is_sorted()).then_some(order);
    reordering.as_ref().inspect(|order| front.outline.reorder(order));
    Ok(Elimination { pivots, coupled_end, reordering, signs, determinant, ..Elimination::default() })
}

fn lu(site: Site, front: &mut Front, coupled_end: usize, root: bool) -> Result<Elimination> {
    let (mut pivots, mut reordering, mut attempts) = (front.outline.interior(), None::<Vec<usize>>, 0);
    loop {
        attempts += 1;
        let attempt = LuAttempt::new(site, front.view().sub(0..coupled_end, 0..pivots), NOISE)?;
        // Passing a whole interior up costs far more than a digit does, so the last attempts ask for less.
        let growth = MOST_GROWTH * if attempts > MOST_ATTEMPTS / 2 { 10.0 } else { 1.0 };
        let unsafe_rows = unsafe_rows(site, &attempt, growth)?;
        let at_the_end = unsafe_rows.first().is_some_and(|&first| first + unsafe_rows.len() == pivots);
        if unsafe_rows.is_empty() || root && (at_the_end || attempts == MOST_ATTEMPTS) {
            let a = front.matrix.edit();
            let factors = attempt.accept(site, *a.sub(0..pivots, pivots..coupled_end))?;
            let [lower, upper] = factors.panels.each_ref().map(|panel| panel.view().with_rows(pivots..coupled_end));
            site.multiply(a.square(pivots..coupled_end), Fill::Add, -1.0, lower, upper.t());
            let (panels, order, determinant) = (factors.panels.into(), factors.order, factors.determinant);
            return Ok(Elimination {
                pivots,
                coupled_end,
                panels,
                order,
                reordering,
                determinant,
                ..Elimination::default()
            });
        }
        drop(attempt);
        if attempts == MOST_ATTEMPTS {
            pivots = 0;
            continue;
        }
        let safe = (0..pivots).filter(|row| unsafe_rows.binary_search(row).is_err());
        let order: Vec<usize> = safe.chain(unsafe_rows.iter().copied()).chain(pivots..front.outline.rows()).collect();
        reorder(site, front, &order)?;
        reordering = Some(order.iter().map(|&row| reordering.as_ref().map_or(row, |earlier| earlier[row])).collect());
        pivots -= if root { 0 } else { unsafe_rows.len() };
    }
}

/// One small pivot also spoils the multipliers of later ones, so of those only the ones that are small themselves count.
fn unsafe_rows(site: Site, attempt: &LuAttempt, growth: f64) -> Result<Vec<usize>> {
    let count = attempt.pivots.len();
    let multipliers = site.column_sizes(attempt.panel.view().with_rows(count..attempt.panel.rows()))?;
    let is_under =
        |j: usize, share: f64| attempt.pivots[j].abs() <= share * attempt.sizes[j] || attempt.sizes[j] == 0.0;
    let first = multipliers.iter().position(|&size| size > growth);
    let grows = |j: usize| multipliers[j] > growth && (Some(j) == first || is_under(j, 1.0 / growth));
    Ok((0..count).filter(|&j| is_under(j, LEAST_PIVOT) || grows(j)).collect())
}

/// Makes row `order[i]` of the front its row i, and the same with the columns.
fn reorder(site: Site, front: &mut Front, order: &[usize]) -> Result<()> {
    let places = permutation::places(order.iter().copied());
    let mut matrix = site.zeros(order.len(), order.len())?;
    site.add_mapped(&mut matrix, front.view(), &places, &places)?;
    front.outline.reorder(order);
    front.matrix = matrix;
    Ok(())
}
