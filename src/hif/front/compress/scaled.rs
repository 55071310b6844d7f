//! Keeps the directions that stay strongly coupled once every cluster is scaled to the identity.
//!
//! In the first round a report holds the cluster's block D of the front S, and its rows of D v and S v for the
//! near-null vectors v; the answer is the scaling. In the second it holds the scaled coupling.

use super::rotate::{rotate, strong_directions};
use super::scaling::Scaling;
use super::transform::congruence;
use super::{Bases, Basis, Change, Report, coupling, involved};
use crate::Result;
use crate::dense::truncate::{Truncated, squared_norm};
use crate::dense::{Fill, Matrix, Site, local};
use crate::hif::front::Front;
use crate::hif::method::Method;

/// A near-null vector is kept to this share of its length: the square must be under its Rayleigh quotient.
const EXACT: f64 = 1e-7;

/// A cluster between the two rounds.
pub struct Scaled {
    scaling: Scaling,
    /// D v, and then S v.
    images: Matrix,
}

pub fn block_reports(site: Site, method: &Method, front: &mut Front) -> Result<Vec<(usize, Report)>> {
    let (outline, s) = front.parts();
    let (n, m) = (outline.rows(), outline.vectors());
    if method.symmetric {
        site.mirror(s);
    }
    let keep = Matrix::from_fn(n, m, |i, j| outline.keep[i * m + j]);
    let keep = keep.view();
    let mut pulled = site.with_spread(keep, |keep| site.gather_product(*s, keep, false, 0))??;
    site.share(0, &mut pulled)?;
    let pulled = pulled.expect("the first rank gathered it");
    let mut reports = Vec::with_capacity(outline.sides.len());
    for side in involved(site, method, outline) {
        let Some(diagonal) = site.gather(*s.square(side.rows.clone()), side.delegate)? else { continue };
        let mut outward = Matrix::zeros(side.rows.len(), 2 * m);
        local::multiply(
            outward.edit().with_cols(0..m),
            Fill::Replace,
            1.0,
            diagonal.view(),
            keep.with_rows(side.rows.clone()),
        );
        local::copy(outward.edit().with_cols(m..2 * m), pulled.view().with_rows(side.rows));
        reports.push((side.side, Report { diagonal, outward, shared: None }));
    }
    Ok(reports)
}

pub fn scale(site: Site, method: &Method, mut reports: Vec<Report>) -> Result<(Basis, Scaled)> {
    let (d, is_signed) = (super::diagonal(&mut reports), method.symmetric && !method.definite);
    let scaling = if is_signed { Scaling::signed(site, d)? } else { Scaling::new(site, d, method.definite)? };
    let halves = scaling.transposed.iter().map(|w| w.t().to_matrix()).collect();
    let images = super::sum(reports.into_iter().map(|report| report.outward));
    Ok((Basis { is_triangular: scaling.is_triangular, ..Basis::new(halves) }, Scaled { scaling, images }))
}

pub fn coupling_reports(
    site: Site,
    method: &Method,
    front: &mut Front,
    scalings: &Bases,
) -> Result<Vec<(usize, Report)>> {
    let mut x = congruence(site, method.symmetric, front, scalings)?;
    if method.symmetric {
        site.mirror(x.edit());
    }
    let mut reports = Vec::with_capacity(scalings.len());
    for side in involved(site, method, &front.outline) {
        let runs = [0..side.rows.start, side.rows.end..x.rows()];
        let outward = coupling::summary(site, method, x.view(), &side.rows, &runs, side.delegate)?;
        reports.extend(outward.map(|outward| (side.side, Report { outward, ..Report::default() })));
    }
    Ok(reports)
}

pub fn decide(
    site: Site,
    method: &Method,
    reports: Vec<Report>,
    Scaled { scaling, images }: Scaled,
) -> Option<(Basis, Change)> {
    // The negative directions stay, so that what is dropped is the identity. Without a Gram matrix they count as coupling.
    let (n, signs) = (images.rows(), &scaling.negatives);
    let negatives = (!signs.is_empty()).then(|| Matrix::from_fn(n, signs.len(), |i, j| f64::from(i == signs[j])));
    let extra = negatives.as_ref().filter(|_| !method.uses_gram()).map(|units| units.t().to_matrix());
    let summary = coupling::join(site, method, reports.into_iter().map(|report| report.outward).collect(), extra);
    if !(0..summary.cols()).all(|j| squared_norm(summary.column(j)).is_finite()) {
        return None;
    }
    // With LU the sum over rows and columns is to be their mean.
    let tol = method.tol * (method.halves() as f64).sqrt();
    let m = images.cols() / 2;
    let strong = if method.uses_gram() {
        let forced = (m > 0).then(|| near_null_span(&scaling, &images, method.tol)).or(negatives);
        strong_directions(summary, tol, None, forced.as_ref())
    } else {
        Truncated::of_columns(summary, tol * tol).0
    };
    rotate(scaling, &strong, Some(&images.view().with_cols(0..m).to_matrix()))
}

/// An orthonormal basis of the scaled near-null vectors, and of those of their images that matter at this tolerance.
fn near_null_span(scaling: &Scaling, images: &Matrix, tol: f64) -> Matrix {
    let (mut scaled, m) = (local::product(scaling.transposed[0].t(), images.view()), images.cols() / 2);
    for j in 0..m {
        let length = squared_norm(scaled.column(j)).max(squared_norm(scaled.column(m + j))).sqrt();
        for (column, allowed) in [(j, EXACT), (m + j, 0.1 * tol)] {
            let weight = if length > 0.0 { 1.0 / (allowed * length) } else { 0.0 };
            scaled.column_mut(column).iter_mut().for_each(|entry| *entry *= weight);
        }
    }
    Truncated::of_columns(scaled, 1.0).1
}
