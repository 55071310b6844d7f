//! The change of basis that makes a block the identity.

use super::Halves;
use crate::Result;
use crate::dense::{Determinant, Matrix, Site};
use crate::hif::front::ldl::{self, Pair, Pivoting};
use crate::hif::front::pivots::LuAttempt;
use crate::hif::method::Method;
use crate::hif::tuning;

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
            Method { symmetric: true, .. } => Self::signed(site, d),
            _ => Self::general(site, d),
        }
    }

    fn of_root(site: Site, l: &Matrix, is_sure: bool) -> Self {
        let determinant = Determinant::of_diagonal(l.view().diagonal().map(|root| root * root));
        let transposes = [site.inverse_transpose(l.view())].into();
        Self { transposes, is_triangular: true, negatives: Vec::new(), sizes: None, determinant, is_sure }
    }

    /// Most such blocks are definite all the same.
    fn signed(site: Site, mut d: Matrix) -> Result<Self> {
        let (n, mut l) = (d.rows(), d.view().to_matrix());
        if d.view().diagonal().all(|entry| entry > 0.0) && site.cholesky(l.edit(), CLEAR_PIVOT).is_empty() {
            return Ok(Self::of_root(site, &l, true));
        }
        let sizes = ldl::sizes(site, &mut d, n, n)?;
        let Pivoting { pivots, order, signs, determinant } = ldl::factor(site, &mut d, &sizes, n, false)?;
        if pivots < n || !determinant.logarithm.is_finite() {
            return Ok(Self::of_root(site, &Matrix::identity(n), false));
        }
        let is_triangular = order.is_sorted() && signs.pairs.is_empty();
        let (mut transposes, mut negatives) = (site.inverse_transpose(d.view()), signs.negatives);
        // A 2×2 pivot's eigenvectors make it diagonal.
        for Pair { row, diagonal: [a, c], below: b } in signs.pairs {
            let (sin, cos) = (0.5 * (2.0 * b).atan2(a - c)).sin_cos();
            let pair = transposes.view().with_cols(row..row + 2).to_matrix();
            for (row, [x, y]) in [(row, [cos, sin]), (row + 1, [-sin, cos])] {
                let eigenvalue = a * x * x + 2.0 * b * x * y + c * y * y;
                let (old, root) = (pair.column(0).iter().zip(pair.column(1)), eigenvalue.abs().sqrt());
                transposes.column_mut(row).iter_mut().zip(old).for_each(|(new, (u, &v))| *new = (u * x + v * y) * root);
                negatives.extend((eigenvalue < 0.0).then_some(row));
            }
        }
        negatives.sort_unstable();
        let transposes = [unpermuted(&transposes, &order)].into();
        Ok(Self { transposes, is_triangular, negatives, sizes: Some(sizes), determinant, is_sure: true })
    }

    pub fn is_negative(&self, row: usize) -> bool {
        self.negatives.binary_search(&row).is_ok()
    }

    fn general(site: Site, d: Matrix) -> Result<Self> {
        let (n, least) = (d.rows(), tuning::LEAST_PIVOT);
        let mut attempt = LuAttempt::new(site, d.view(), least)?;
        let pivots = || attempt.pivots.iter().zip(&attempt.sizes);
        let is_sure = pivots().all(|(pivot, &size)| size > 0.0 && pivot.abs() > least * size);
        let sizes = pivots().any(|(pivot, size)| *pivot <= CLEAR_PIVOT * size).then(|| attempt.sizes.clone());
        if !is_sure {
            attempt = LuAttempt::new(site, Matrix::identity(n).view(), 0.0)?;
        }
        let factors = attempt.accept(site, d.view().with_cols(n..n))?;
        let [mut lower, upper] = factors.panels.map(|triangle| site.inverse_transpose(triangle.view()));
        let is_triangular = factors.order.is_none();
        if let Some(order) = factors.order {
            lower = unpermuted(&lower, &order);
        }
        Ok(Self {
            transposes: [lower, upper].into_iter().collect(),
            is_triangular,
            negatives: Vec::new(),
            sizes,
            determinant: factors.determinant,
            is_sure,
        })
    }
}
