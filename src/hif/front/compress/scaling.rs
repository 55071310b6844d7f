//! The change of basis that makes a block the identity.

use super::Halves;
use crate::Result;
use crate::dense::local::TINY;
use crate::dense::{Determinant, Matrix, Site};
use crate::hif::front::pivoting::{self, Pair, Pivoting};
use crate::hif::method::Method;

/// A Cholesky pivot under this share of its diagonal entry is noise.
pub const LEAST_PIVOT: f64 = 1e-14;

/// With every pivot above this share, a block that need not be definite is clearly definite.
const CLEAR_PIVOT: f64 = 1e-2;

/// W_lower D W_upperᵀ = I, but for the `negatives`.
pub struct Scaling {
    /// Wᵀ
    pub transposes: Halves,
    /// It is, unless pivoting has exchanged or paired rows.
    pub is_triangular: bool,
    /// The rows in which the identity has −1, ascending.
    pub negatives: Vec<usize>,
    /// Unless D is clearly definite, the largest magnitude in each of its columns.
    pub sizes: Option<Vec<f64>>,
    /// det D
    pub determinant: Determinant,
    /// If not, D is singular or nearly so, the identity is only rough, and the cluster must stay whole.
    pub is_sure: bool,
}

/// Puts row i of a matrix in row `order[i]`.
fn unpermuted(matrix: &Matrix, order: &[usize]) -> Matrix {
    let mut moved = Matrix::unset(matrix.rows(), matrix.cols());
    for j in 0..matrix.cols() {
        order.iter().zip(matrix.column(j)).for_each(|(&row, &entry)| moved.column_mut(j)[row] = entry);
    }
    moved
}

impl Scaling {
    /// By Cholesky, L D Lᵀ or LU, as the method has it. A symmetric block is given by its lower triangle.
    pub fn new(site: Site, method: &Method, mut d: Matrix) -> Result<Self> {
        match method {
            Method { definite: true, .. } => {
                let is_sure = site.cholesky(d.edit(), LEAST_PIVOT).is_empty();
                Ok(Self::of_root(site, &d, is_sure))
            }
            _ => Self::pivoted(site, method.symmetric, d),
        }
    }

    fn of_root(site: Site, l: &Matrix, is_sure: bool) -> Self {
        let determinant = Determinant::of_diagonal(l.view().diagonal().map(|root| root * root));
        let transposes = [site.inverse_transpose(l.view())].into();
        Self { transposes, is_triangular: true, negatives: Vec::new(), sizes: None, determinant, is_sure }
    }

    fn pivoted(site: Site, symmetric: bool, mut d: Matrix) -> Result<Self> {
        let n = d.rows();
        // Most symmetric blocks are definite all the same.
        if symmetric && d.view().diagonal().all(|entry| entry > 0.0) {
            let mut l = d.view().to_matrix();
            if site.cholesky(l.edit(), CLEAR_PIVOT).is_empty() {
                return Ok(Self::of_root(site, &l, true));
            }
        }
        let sizes = pivoting::sizes(site, symmetric, &mut d, n, n)?;
        let (Pivoting { pivots, orders, signs, determinant }, u) =
            pivoting::factor(site, symmetric, &mut d, &sizes, n, false)?;
        let halves = 2 - usize::from(symmetric);
        if pivots < n || !determinant.logarithm.is_finite() || d.view().diagonal().any(|root| root * root <= 2.0 * TINY)
        {
            let transposes = (0..halves).map(|_| Matrix::identity(n)).collect();
            return Ok(Self { transposes, ..Self::of_root(site, &Matrix::identity(n), false) });
        }
        let is_triangular = orders.iter().all(|order| order.is_sorted()) && signs.pairs.is_empty();
        let is_clear = |k: usize| d.column(k)[k] * u.column(k)[k] > CLEAR_PIVOT * sizes[orders[1][k]];
        let is_definite = !symmetric && (0..n).all(is_clear);
        let mut transposes: Halves =
            [&d, &u][..halves].iter().map(|half| site.inverse_transpose(half.view())).collect();
        let mut negatives = signs.negatives;
        // A 2×2 pivot's eigenvectors make it diagonal.
        for Pair { row, diagonal: [a, c], below: b } in signs.pairs {
            let (sin, cos) = (0.5 * (2.0 * b).atan2(a - c)).sin_cos();
            let pair = transposes[0].view().with_cols(row..row + 2).to_matrix();
            for (row, [x, y]) in [(row, [cos, sin]), (row + 1, [-sin, cos])] {
                let eigenvalue = a * x * x + 2.0 * b * x * y + c * y * y;
                let (old, root) = (pair.column(0).iter().zip(pair.column(1)), eigenvalue.abs().sqrt());
                transposes[0]
                    .column_mut(row)
                    .iter_mut()
                    .zip(old)
                    .for_each(|(new, (u, &v))| *new = (u * x + v * y) * root);
                negatives.extend((eigenvalue < 0.0).then_some(row));
            }
        }
        negatives.sort_unstable();
        let transposes = transposes.iter().zip(&orders).map(|(half, order)| unpermuted(half, order)).collect();
        Ok(Self {
            transposes,
            is_triangular,
            negatives,
            sizes: (!is_definite).then_some(sizes),
            determinant,
            is_sure: true,
        })
    }

    pub fn is_negative(&self, row: usize) -> bool {
        self.negatives.binary_search(&row).is_ok()
    }
}
