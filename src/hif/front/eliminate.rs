//! The elimination of a cell's interior.

use super::Front;
use super::pivots::Attempt;
use crate::dense::Determinant;
use crate::dense::local::Doubts;
use crate::dense::{Edit, Fill, Matrix, Site};
use crate::hif::method::Method;
use crate::{Error, ErrorKind, Result, permutation};

/// A pivot under this share of its row is rounding noise. It is raised to that, and judged once the factors are whole.
const NOISE: f64 = f64::EPSILON;

/// The same after compression. That keeps a null vector only nearly, so its pivot comes with a small coupling, which
/// a lower floor would magnify.
const COMPRESSED_NOISE: f64 = 1e-12;

/// LU delays a row whose pivot would make a multiplier larger than this.
const MOST_GROWTH: f64 = 100.0;

/// LU also delays a row whose pivot is under this share of its column, so that a null space shows at the very end.
const LEAST_PIVOT: f64 = 1e-7;

/// After this many attempts a cell passes its whole interior to its parent, and the root takes what it has.
const MOST_ATTEMPTS: usize = 6;

/// A front whose first rows are factored, and whose other rows hold the Schur complement.
pub struct Elimination {
    pub pivots: usize,
    /// Cholesky's panel, or LU's lower and upper one. Empty if the panel is the front's first columns.
    panels: Vec<Matrix>,
    /// The row that each pivot is in, unless that is its own.
    pub order: Option<Vec<usize>>,
    /// The row of the given front that each row now is, if some were delayed.
    pub reordering: Option<Vec<usize>>,
    pub doubts: Doubts,
    pub determinant: Determinant,
}

impl Elimination {
    /// Whether all the `interior` rows were eliminated, each in its own place.
    pub fn keeps_rows(&self, interior: usize) -> bool {
        self.pivots == interior && self.order.is_none() && self.reordering.is_none()
    }

    pub fn panels<'a>(&'a self, front: &'a Front) -> smallvec::SmallVec<[&'a Matrix; 2]> {
        self.panels.iter().chain(self.panels.is_empty().then_some(&front.matrix)).collect()
    }
}

/// Eliminates the first `interior` rows, which are coupled to none from `coupled_end` on.
pub fn cholesky(site: Site, front: &mut Front, interior: usize, coupled_end: usize, tol: f64) -> Result<Elimination> {
    let a = front.matrix.edit();
    let (done, below) =
        (cholesky_panel(site, a.sub(0..coupled_end, 0..interior), tol)?, a.sub(interior..coupled_end, 0..interior));
    site.multiply(a.square(interior..coupled_end), Fill::AddLower, -1.0, *below, *below.t());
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
    Ok(Elimination { pivots: interior, panels: Vec::new(), order: None, reordering: None, doubts, determinant })
}

/// Eliminates a symmetric front's interior by Cholesky if all its pivots are safe by LU's measure, and otherwise by LU.
pub fn cholesky_or_lu(
    site: Site,
    front: &mut Front,
    interior: usize,
    coupled_end: usize,
    method: &Method,
    root: bool,
) -> Result<Elimination> {
    let (a, boundary) = (front.matrix.edit(), interior..coupled_end);
    let mut panel = site.duplicate(*a.sub(0..coupled_end, 0..interior))?;
    let whole = panel.edit();
    let (top, below) = (whole.square(0..interior), whole.with_rows(boundary.clone()));
    if site.try_cholesky(top, LEAST_PIVOT) {
        site.solve(below, *top, false);
        let roots = site.diagonal(*top);
        if site.column_sizes(*below)?.iter().zip(&roots).all(|(&size, root)| size <= MOST_GROWTH * root) {
            site.multiply(a.square(boundary), Fill::AddLower, -1.0, *below, *below.t());
            let (determinant, doubts) = (Determinant::of_diagonal(roots.iter().map(|root| root * root)), Doubts::new());
            return Ok(Elimination {
                pivots: interior,
                panels: vec![panel],
                order: None,
                reordering: None,
                doubts,
                determinant,
            });
        }
    }
    drop(panel);
    site.mirror(a);
    lu(site, front, interior, coupled_end, method, root)
}

/// Eliminates by LU. Rows without a safe pivot move to the end of the interior, and stay in the front unless it is the
/// `root`'s.
pub fn lu(
    site: Site,
    front: &mut Front,
    interior: usize,
    coupled_end: usize,
    method: &Method,
    root: bool,
) -> Result<Elimination> {
    let (mut pivots, mut reordering) = (interior, None::<Vec<usize>>);
    for attempts in 1.. {
        let attempt = Attempt::new(site, front.view().sub(0..coupled_end, 0..pivots), NOISE)?;
        // Passing a whole interior up costs far more than a digit does, so the last attempts ask for less.
        let growth = MOST_GROWTH * if attempts > MOST_ATTEMPTS / 2 { 10.0 } else { 1.0 };
        let unsafe_rows = unsafe_rows(site, &attempt, growth)?;
        let at_the_end = unsafe_rows.first().is_some_and(|&first| first + unsafe_rows.len() == pivots);
        if unsafe_rows.is_empty() || root && (at_the_end || attempts == MOST_ATTEMPTS) {
            let a = front.matrix.edit();
            let factors = attempt.accept(site, *a.sub(0..pivots, pivots..coupled_end))?;
            let [lower, upper] = factors.panels.each_ref().map(|panel| panel.view().with_rows(pivots..coupled_end));
            let fill = if method.symmetric { Fill::AddLower } else { Fill::Add };
            site.multiply(a.square(pivots..coupled_end), fill, -1.0, lower, upper.t());
            let (panels, order, determinant) = (factors.panels.into(), factors.order, factors.determinant);
            if !determinant.logarithm.is_finite() {
                break;
            }
            return Ok(Elimination { pivots, panels, order, reordering, doubts: Doubts::new(), determinant });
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
    Err(Error::new(
        ErrorKind::Matrix,
        "the LU factorization overflowed: the matrix is singular, or its entries span too wide a range",
    ))
}

/// One small pivot also spoils the multipliers of later ones, so of those only the ones that are small themselves count.
fn unsafe_rows(site: Site, attempt: &Attempt, growth: f64) -> Result<Vec<usize>> {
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
    let (n, vectors) = (order.len(), front.outline.vectors());
    let places = permutation::places(order.iter().copied());
    let mut matrix = site.zeros(n, n)?;
    site.add_mapped(&mut matrix, front.view(), &places, &places)?;
    let outline = &mut front.outline;
    outline.slots = order.iter().map(|&row| outline.slots[row]).collect();
    outline.keep = order.iter().flat_map(|&row| &outline.keep[row * vectors..][..vectors]).copied().collect();
    front.matrix = matrix;
    Ok(())
}
