//! The change of basis that makes a block the identity.

use super::Halves;
use crate::Result;
use crate::dense::Determinant;
use crate::dense::{Fill, Matrix, Site, local};
use crate::hif::front::pivots::Attempt;

/// A Cholesky pivot under this share of its diagonal entry is noise.
pub const LEAST_PIVOT: f64 = 1e-14;

/// The same share for a block that need not be definite, whose pivots may be small by cancellation.
const LEAST_INDEFINITE_PIVOT: f64 = 1e-7;

/// With every pivot above this share, such a block is clearly definite.
const CLEAR_PIVOT: f64 = 1e-2;

/// W_lower D W_upperᵀ = I, but for the `negatives`.
pub struct Scaling {
    /// Wᵀ
    pub transposed: Halves,
    /// It is, unless LU has exchanged rows.
    pub is_triangular: bool,
    /// The rows in which the identity has −1.
    pub negatives: Vec<usize>,
    /// Unless D is clearly definite, the largest magnitude in each of its columns.
    pub sizes: Option<Vec<f64>>,
    /// 1 / det(W_lower W_upper)
    pub determinant: Determinant,
    /// If not, D is singular or nearly so, the identity is only rough, and the cluster must stay whole.
    pub is_sure: bool,
}

impl Scaling {
    fn of_root(l: &Matrix, negatives: Vec<usize>, is_sure: bool) -> Self {
        let determinant = Determinant::of_diagonal(l.view().diagonal().map(|root| root * root));
        let transposed = [local::inverse_transposed(l.view())].into();
        Self { transposed, is_triangular: true, negatives, sizes: None, determinant, is_sure }
    }

    /// From D = L J Lᵀ, with signs in J, for the lower triangle of a symmetric block. Most are definite.
    pub fn signed(site: Site, mut d: Matrix) -> Result<Self> {
        let (n, mut l) = (d.rows(), d.view().to_matrix());
        if local::try_cholesky(l.edit(), CLEAR_PIVOT) {
            return Ok(Self::of_root(&l, Vec::new(), true));
        }
        local::mirror(d.edit());
        let (mut negatives, mut row) = (Vec::<usize>::new(), Matrix::unset(n, 1));
        let sizes = site.column_sizes(d.view())?;
        for (j, size) in sizes.iter().enumerate() {
            (0..j).for_each(|k| row.column_mut(0)[k] = l.column(k)[j]);
            negatives.iter().for_each(|&k| row.column_mut(0)[k] *= -1.0);
            l.column_mut(j).copy_from_slice(d.column(j));
            let rest = l.edit().with_rows(j..n);
            local::multiply(
                rest.with_cols(j..j + 1),
                Fill::Add,
                -1.0,
                *rest.with_cols(0..j),
                row.view().with_rows(0..j),
            );
            let pivot = l.column(j)[j];
            if !pivot.is_finite() || pivot.abs() <= LEAST_INDEFINITE_PIVOT * size {
                return Ok(Self::of_root(&Matrix::from_fn(n, n, |i, j| f64::from(i == j)), Vec::new(), false));
            }
            let factor = pivot.abs().sqrt().copysign(pivot).recip();
            l.column_mut(j)[j..].iter_mut().for_each(|entry| *entry *= factor);
            negatives.extend((pivot < 0.0).then_some(j));
        }
        Ok(Self { sizes: Some(sizes), ..Self::of_root(&l, negatives, true) })
    }

    /// By Cholesky if `definite`, else by LU.
    pub fn new(site: Site, mut d: Matrix, definite: bool) -> Result<Self> {
        let n = d.rows();
        if definite {
            let is_sure = local::cholesky(d.edit(), LEAST_PIVOT).is_empty();
            return Ok(Self::of_root(&d, Vec::new(), is_sure));
        }
        let mut attempt = Attempt::new(site, d.view(), LEAST_INDEFINITE_PIVOT)?;
        let pivots = || attempt.pivots.iter().zip(&attempt.sizes);
        let is_sure = pivots().all(|(pivot, &size)| size > 0.0 && pivot.abs() > LEAST_INDEFINITE_PIVOT * size);
        let sizes = pivots().any(|(&pivot, size)| pivot <= CLEAR_PIVOT * size).then(|| attempt.sizes.clone());
        if !is_sure {
            attempt = Attempt::new(site, Matrix::from_fn(n, n, |i, j| f64::from(i == j)).view(), 0.0)?;
        }
        let factors = attempt.accept(site, d.view().with_cols(n..n))?;
        let [mut lower, upper] = factors.panels.map(|triangle| local::inverse_transposed(triangle.view()));
        let is_triangular = factors.order.is_none();
        if let Some(order) = factors.order {
            let unpermuted = std::mem::replace(&mut lower, Matrix::zeros(n, n));
            for j in 0..n {
                order.iter().zip(unpermuted.column(j)).for_each(|(&row, &entry)| lower.column_mut(j)[row] = entry);
            }
        }
        Ok(Self {
            transposed: [lower, upper].into_iter().collect(),
            is_triangular,
            negatives: Vec::new(),
            sizes,
            determinant: factors.determinant,
            is_sure,
        })
    }
}
