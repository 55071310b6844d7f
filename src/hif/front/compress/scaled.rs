//! Keeps the directions that stay strongly coupled once every cluster is scaled to the identity.
//!
//! In the first round a contribution holds the cluster's block D of the front S, and its rows of D v and S v for the
//! near-null vectors v; the answer is the scaling. In the second it holds the scaled coupling.

use super::rotate::{rotate, strong_directions};
use super::scaling::Scaling;
use super::transform::congruence;
use super::{Bases, Basis, Contribution, Verdict, coupling, involved};
use crate::Result;
use crate::dense::truncate::{Truncated, squared_norm};
use crate::dense::{Fill, Matrix, Site, View, local};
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

pub fn block_contributions(site: Site, method: &Method, front: &mut Front) -> Result<Vec<(usize, Contribution)>> {
    let (outline, s) = front.parts();

    if method.symmetric {
        site.mirror(s);
    }
    let keep = outline.near_null();
    let (keep, m) = (keep.view(), keep.cols());
    let mut pulled = site.with_spread(keep, |keep| site.gather_product(*s, keep, 0))??;
    site.share(0, &mut pulled)?;
    let pulled = pulled.expect("the first rank gathered it");
    let mut contributions = Vec::with_capacity(outline.sides.len());
    for side in involved(site, method, outline) {
        let Some(diagonal) = site.gather(*s.square(side.rows.clone()), side.owner)? else { continue };
        let mut outward = Matrix::zeros(side.rows.len(), 2 * m);
        local::multiply(
            outward.edit().with_cols(0..m),
            Fill::Replace,
            1.0,
            diagonal.view(),
            keep.with_rows(side.rows.clone()),
        );
        local::copy(outward.edit().with_cols(m..2 * m), pulled.view().with_rows(side.rows));
        contributions.push((side.side, Contribution { diagonal, outward, shared: None }));
    }
    Ok(contributions)
}

pub fn scale(site: Site, method: &Method, contributions: &mut [Contribution]) -> Result<(Basis, Scaled)> {
    let scaling = Scaling::new(site, method, super::diagonal(contributions))?;
    let halves = scaling.transposes.iter().map(|w| w.t().to_matrix()).collect();
    let images = super::sum(super::outward(contributions));
    Ok((
        Basis { is_triangular: scaling.is_triangular, skips_diagonal: method.symmetric, ..Basis::new(halves) },
        Scaled { scaling, images },
    ))
}

pub fn coupling_contributions(
    site: Site,
    method: &Method,
    front: &mut Front,
    scalings: &Bases,
) -> Result<Vec<(usize, Contribution)>> {
    let mut x = congruence(site, method.symmetric, front, scalings)?;
    if method.symmetric {
        site.mirror(x.edit());
    }
    let mut contributions = Vec::with_capacity(scalings.len());
    for side in involved(site, method, &front.outline) {
        let runs = [0..side.rows.start, side.rows.end..x.rows()];
        let outward = coupling::summary(site, method, x.view(), &side.rows, &runs, side.owner)?;
        contributions.extend(outward.map(|outward| (side.side, Contribution { outward, ..Contribution::default() })));
    }
    Ok(contributions)
}

pub fn decide(
    site: Site,
    method: &Method,
    contributions: &mut [Contribution],
    Scaled { scaling, images }: Scaled,
) -> Verdict {
    let mut summary = coupling::join(site, method, super::outward(contributions).collect(), None);
    if !(0..summary.cols()).all(|j| squared_norm(summary.column(j)).is_finite()) {
        return Verdict::Whole;
    }
    // With LU the sum over rows and columns is to be their mean.
    let tol = method.tol * (method.halves() as f64).sqrt();
    let m = images.cols() / 2;
    // The directions of each sign are judged apart, so that the rotation keeps the scaled block as it is.
    let strong = if method.uses_gram() {
        if !scaling.negatives.is_empty() {
            site.update(
                summary.edit(),
                |i, j, entry| if scaling.is_negative(i) == scaling.is_negative(j) { entry } else { 0.0 },
            );
        }
        let forced = (m > 0).then(|| near_null_span(&scaling, &images, method.tol));
        strong_directions(site, summary, tol, None, forced.as_ref())
    } else {
        let stack = if scaling.negatives.is_empty() { summary } else { by_sign(&scaling, summary.t()).t().to_matrix() };
        Truncated::of_columns(stack, tol * tol).0
    };
    let mut verdict = rotate(site, scaling, &strong, Some(&images.view().with_cols(0..m).to_matrix()));
    if let Verdict::Compressed(basis, _) = &mut verdict {
        basis.skips_diagonal = method.definite;
    }
    verdict
}

/// Each column's part in the positive directions, and then each one's part in the negative ones.
fn by_sign(scaling: &Scaling, x: View) -> Matrix {
    let count = x.cols();
    Matrix::from_fn(
        x.rows(),
        2 * count,
        |i, j| {
            if scaling.is_negative(i) == (j >= count) { x.get(i, j % count) } else { 0.0 }
        },
    )
}

/// An orthonormal basis of the scaled near-null vectors, and of those of their images that matter at this tolerance.
fn near_null_span(scaling: &Scaling, images: &Matrix, tol: f64) -> Matrix {
    let (mut scaled, m) = (local::product(scaling.transposes[0].t(), images.view()), images.cols() / 2);
    for j in 0..m {
        let length = squared_norm(scaled.column(j)).max(squared_norm(scaled.column(m + j))).sqrt();
        for (column, allowed) in [(j, EXACT), (m + j, 0.1 * tol)] {
            let weight = if length > 0.0 { 1.0 / (allowed * length) } else { 0.0 };
            scaled.column_mut(column).iter_mut().for_each(|entry| *entry *= weight);
        }
    }
    Truncated::of_columns(if scaling.negatives.is_empty() { scaled } else { by_sign(scaling, scaled.view()) }, 1.0).1
}
