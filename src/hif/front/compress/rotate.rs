//! What `energy` and `scaled` share: a scaled cluster is rotated so that its strong directions come first.
//! Dropping the others' coupling then leaves a principal block of a congruent matrix, so definiteness is never lost.

use super::scaling::{LEAST_PIVOT, Scaling};
use super::{Basis, Change, Halves, Verdict};
use crate::dense::truncate::Truncated;
use crate::dense::{Determinant, Edit, Fill, Matrix, Site, local};

/// The range of the powers of G within which pivots of 1 stand clear of rounding.
const RANGE: f64 = 1e13;

/// How often a matrix whose eigenvalues are under `bound` is squared. It uses all the range: what is left of the weak
/// directions is the error in a null vector, whose pivot must still vanish.
pub fn squarings(bound: f64) -> usize {
    (1..=6).take_while(|&count| bound.powi(1 << count) <= RANGE).count()
}

/// The span of G's eigenvectors above tol², and of the orthonormal columns `forced`. G is given by its lower triangle,
/// and `norm` bounds its eigenvalues.
///
/// Squaring G/tol² parts the eigenvalues above 1 from those below, so that pivoted Cholesky down to pivot 1 finds
/// nearly the eigenvectors' span, at a fraction of an eigensolver's cost. A tight tolerance leaves no range for
/// squaring, and needs none: there the eigenvalues fall steeply.
pub fn strong_directions(site: Site, mut g: Matrix, tol: f64, norm: Option<f64>, forced: Option<&Matrix>) -> Truncated {
    let n = g.rows();
    local::mirror(g.edit());
    if let Some(u) = forced {
        let gu = site.product(g.view(), u.view());
        site.multiply(g.edit(), Fill::Add, -1.0, gu.view(), u.t());
        let ug = site.product(u.t(), g.view());
        site.multiply(g.edit(), Fill::Add, -1.0, u.view(), ug.view());
    }
    let row_sum = |j| g.column(j).iter().map(|entry| entry.abs()).sum();
    let bound = norm.unwrap_or_else(|| (0..n).map(row_sum).fold(1.0, f64::max)) / (tol * tol);
    let (mut weight, mut square) = (1.0 / (tol * tol), Matrix::unset(n, n));
    for _ in 0..squarings(bound) {
        site.multiply(square.edit(), Fill::ReplaceLower, weight * weight, g.view(), g.t());
        local::mirror(square.edit());
        std::mem::swap(&mut g, &mut square);
        weight = 1.0;
    }
    if let Some(u) = forced {
        site.multiply(g.edit(), Fill::Add, 0.1 * RANGE / weight, u.view(), u.t());
    }
    Truncated::of_gram(g, 1.0 / weight)
}

/// An indefinite block may be nearly singular, and W then has large rows, which would spoil the pivots of later
/// eliminations. This makes a skeleton's rows V orthonormal under diag(`sizes`), as L⁻¹ V, and returns log det L.
fn normalize(site: Site, v: Edit, sizes: &[f64]) -> f64 {
    let (mut columns, mut gram) = (v.t().to_matrix(), Matrix::unset(v.rows(), v.rows()));
    let weighted = Matrix::from_fn(v.rows(), v.cols(), |i, j| v.get(i, j) * sizes[j]);
    site.multiply(gram.edit(), Fill::ReplaceLower, 1.0, weighted.view(), columns.view());
    site.cholesky(gram.edit(), LEAST_PIVOT);
    site.solve(columns.edit(), gram.view(), false);
    local::copy(v, columns.t());
    Determinant::of_diagonal(gram.view().diagonal()).logarithm
}

/// T = Qᵀ W for the rotation Q, which must not mix directions of different signs. `weighted` is D times the near-null
/// vectors.
pub fn rotate(site: Site, scaling: Scaling, strong: &Truncated, weighted: Option<&Matrix>) -> Verdict {
    if strong.is_full() || !scaling.is_sure {
        return Verdict::Whole;
    }
    let (rotated, k) = (strong.rotation(site), strong.rank());
    let mut change: Halves = scaling.transposes.iter().map(|w| rotated(w).t().to_matrix()).collect();
    let (mut determinant, mut negatives) = (scaling.determinant, Vec::new());
    if !scaling.negatives.is_empty() {
        negatives.extend((k..).zip(strong.others()).filter(|&(_, old)| scaling.is_negative(old)).map(|(row, _)| row));
        determinant.negative = negatives.len() % 2 == 1;
    }
    // A matrix with near-null vectors to keep is definite or dominant, and its pivots are safe as they are.
    let weighted = weighted.filter(|weighted| weighted.cols() > 0);
    if let Some(sizes) = scaling.sizes.as_ref().filter(|_| weighted.is_none()) {
        let uses = if change.len() == 1 { 2.0 } else { 1.0 };
        determinant.logarithm +=
            uses * change.iter_mut().map(|t| normalize(site, t.edit().with_rows(0..k), sizes)).sum::<f64>();
    }
    let halves: Halves = change.iter().map(|t| t.view().with_rows(0..k).to_matrix()).collect();
    // In the new basis a vector is T_upper⁻ᵀ v = J T_lower D v, where J has the signs.
    let keep = weighted.map_or_else(Vec::new, |weighted| {
        let mut keep = site.product(weighted.t(), halves[0].t());
        let negated = strong.pivots.iter().rev().enumerate().filter(|&(_, &old)| scaling.is_negative(old));
        negated.for_each(|(row, _)| super::negate(keep.column_mut(row)));
        (0..k).flat_map(|row| keep.column(row)).copied().collect()
    });
    Verdict::Compressed(Basis { keep, ..Basis::new(halves) }, Change { halves: change, negatives, determinant })
}
