//! Keeps the directions around which a cluster's cells can shed energy.
//!
//! A report holds the cluster's block of the front S, and its block Z of S⁻¹. Z⁻¹ is the cluster's stiffness when the
//! rest of the cell may give way; with H the sum of those, G = I − W H Wᵀ is the share of its energy that can be shed.

use super::rotate::{rotate, strong_directions};
use super::scaling::Scaling;
use super::{Basis, Change, Report, involved};
use crate::Result;
use crate::dense::{Fill, Matrix, Site, local};
use crate::factor::front::Front;
use crate::factor::method::Method;

/// This share of its diagonal makes a floating cell's front invertible.
const REGULARIZATION: f64 = 1e-10;

/// The error in G that inverting so nearly singular a front leaves. It is added, so that no tolerance falls under it.
const NOISE: f64 = f64::EPSILON / REGULARIZATION;

pub fn reports(site: Site, method: &Method, front: &mut Front) -> Result<Vec<(usize, Report)>> {
    let (s, n) = (front.view(), front.outline.rows());
    // Inverting the front is not worth it for a few of its rows. An absent Z stands for no stiffness.
    let worthwhile = 16 * involved(site, method, &front.outline).map(|side| side.rows.len()).sum::<usize>() > n;
    let root = worthwhile.then(|| inverse_root(site, front)).transpose()?.flatten();
    let mut reports = Vec::with_capacity(front.outline.sides.len());
    for side in involved(site, method, &front.outline) {
        let diagonal = site.gather(s.square(side.rows.clone()), side.delegate)?;
        let rows = root.as_ref().map(|root| root.view().sub(side.rows.clone(), side.rows.start..n));
        let outward = rows.map(|rows| site.gather_product(rows, rows.t(), true, side.delegate)).transpose()?.flatten();
        reports.extend(
            diagonal
                .map(|diagonal| (side.side, Report { diagonal, outward: outward.unwrap_or_default(), shared: None })),
        );
    }
    Ok(reports)
}

/// The upper triangle R with S⁻¹ = R Rᵀ; `None` if S is far from semidefinite.
fn inverse_root(site: Site, front: &Front) -> Result<Option<Matrix>> {
    let n = front.outline.rows();
    let mut l = site.duplicate(front.view())?;
    site.update_diagonal(l.edit(), |_, entry| entry + REGULARIZATION * entry.abs() + 1e-40);
    let doubts = site.cholesky(l.edit(), 0.1 * REGULARIZATION);
    if doubts.len() > 8 || !site.diagonal(l.view().square(n - 1..n))[0].is_finite() {
        return Ok(None);
    }
    let mut root = site.zeros(n, n)?;
    site.invert_transposed(root.edit(), l.view());
    Ok(Some(root))
}

pub fn decide(site: Site, method: &Method, mut reports: Vec<Report>) -> Result<Option<(Basis, Change)>> {
    let scaling = Scaling::new(site, super::diagonal(&mut reports), true)?;
    let w = scaling.transposed[0].t();
    let n = w.rows();
    // With Z = C Cᵀ, W H Wᵀ is the Gram matrix of the blocks W C⁻ᵀ side by side.
    let mut blocks = Matrix::zeros(n, n * reports.len());
    for (at, mut z) in reports.into_iter().map(|report| report.outward).enumerate().filter(|(_, z)| z.rows() == n) {
        let block = blocks.edit().with_cols(at * n..(at + 1) * n);
        local::cholesky(z.edit(), f64::EPSILON);
        local::copy(block, w);
        local::solve(block, z.view(), false);
    }
    let mut g = Matrix::zeros(n, n);
    local::multiply(g.edit(), Fill::ReplaceLower, -1.0, blocks.view(), blocks.t());
    (0..n).for_each(|i| g.column_mut(i)[i] += 1.0 + NOISE);
    if !(0..n).all(|i| g.column(i)[i] > -0.1) {
        return Ok(None);
    }
    Ok(rotate(scaling, &strong_directions(g, method.tol, None), None))
}
