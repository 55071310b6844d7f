//! The change of basis that makes a block the identity.

use super::Halves;
use crate::Result;
use crate::dense::{Determinant, Matrix, Scalar, Site};
use crate::hif::front::ldl::{self, Pair, Pivoting};
use crate::hif::front::pivots::LuAttempt;
use crate::hif::method::Method;
use crate::hif::tuning;

/// A Cholesky pivot under this share of its diagonal entry is noise.
pub const LEAST_PIVOT: f64 = 1e-14;

/// With every pivot above this share, a block that need not be definite is clearly definite.
const CLEAR_PIVOT: f64 = 1e-2;

/// W_lower D W_upperᴴ = I, but for the `negatives`.
pub struct Scaling<T = f64> {
    /// Wᴴ
    pub adjoints: Halves<T>,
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
fn unpermuted<T: Scalar>(matrix: &Matrix<T>, order: &[usize]) -> Matrix<T> {
    let mut moved = Matrix::unset(matrix.rows(), matrix.cols());
    for j in 0..matrix.cols() {
        order.iter().zip(matrix.column(j)).for_each(|(&row, &entry)| moved.column_mut(j)[row] = entry);
    }
    moved
}

impl<T: Scalar> Scaling<T> {
    /// By Cholesky, L D Lᴴ or LU, as the method has it. A symmetric block is given by its lower triangle.
    pub fn new(site: Site, method: &Method, mut d: Matrix<T>) -> Result<Self> {
        match method {
            Method { definite: true, .. } => {
                let is_sure = site.cholesky(d.edit(), T::threshold(LEAST_PIVOT)).is_empty();
                Ok(Self::of_root(site, &d, is_sure))
            }
            Method { symmetric: true, .. } => Self::signed(site, d),
            _ => Self::general(site, d),
        }
    }

    fn of_root(site: Site, l: &Matrix<T>, is_sure: bool) -> Self {
        let determinant = Determinant::of_diagonal(l.view().diagonal().map(T::squared_modulus));
        let adjoints = [site.inverse_adjoint(l.view())].into();
        Self { adjoints, is_triangular: true, negatives: Vec::new(), sizes: None, determinant, is_sure }
    }

    /// Most such blocks are definite all the same.
    fn signed(site: Site, mut d: Matrix<T>) -> Result<Self> {
        let (n, mut l) = (d.rows(), d.view().to_matrix());
        if d.view().diagonal().all(|entry| entry.real_part() > 0.0) && site.cholesky(l.edit(), CLEAR_PIVOT).is_empty() {
            return Ok(Self::of_root(site, &l, true));
        }
        let sizes = ldl::sizes(site, &mut d, n, n)?;
        let Pivoting { pivots, order, signs, determinant } = ldl::factor(site, &mut d, &sizes, n, false)?;
        if pivots < n || !determinant.logarithm.is_finite() {
            return Ok(Self::of_root(site, &Matrix::identity(n), false));
        }
        let is_triangular = order.is_sorted() && signs.pairs.is_empty();
        let (mut adjoints, mut negatives) = (site.inverse_adjoint(d.view()), signs.negatives);
        // A 2×2 pivot's eigenvectors make it diagonal.
        for Pair { row, diagonal: [a, c], below } in signs.pairs {
            // The second row takes the phase of the entry under the diagonal, which leaves a real block.
            let b = T::from_parts(below).modulus();
            let phase = T::from_parts(below).over(b);
            let (sin, cos) = (0.5 * (2.0 * b).atan2(a - c)).sin_cos();
            let pair = adjoints.view().with_cols(row..row + 2).to_matrix();
            for (row, [x, y]) in [(row, [cos, sin]), (row + 1, [-sin, cos])] {
                let eigenvalue = a * x * x + 2.0 * b * x * y + c * y * y;
                let (old, root) = (pair.column(0).iter().zip(pair.column(1)), eigenvalue.abs().sqrt());
                adjoints
                    .column_mut(row)
                    .iter_mut()
                    .zip(old)
                    .for_each(|(new, (u, &v))| *new = (u.times(x) + (v * phase).times(y)).times(root));
                negatives.extend((eigenvalue < 0.0).then_some(row));
            }
        }
        negatives.sort_unstable();
        let adjoints = [unpermuted(&adjoints, &order)].into();
        Ok(Self { adjoints, is_triangular, negatives, sizes: Some(sizes), determinant, is_sure: true })
    }

    pub fn is_negative(&self, row: usize) -> bool {
        self.negatives.binary_search(&row).is_ok()
    }

    fn general(site: Site, d: Matrix<T>) -> Result<Self> {
        let (n, least) = (d.rows(), T::threshold(tuning::LEAST_PIVOT));
        let mut attempt = LuAttempt::new(site, d.view(), least)?;
        let pivots = || attempt.pivots.iter().zip(&attempt.sizes);
        let is_sure = pivots().all(|(pivot, &size)| size > 0.0 && pivot.modulus() > least * size);
        let sizes =
            pivots().any(|(pivot, size)| pivot.real_part() <= CLEAR_PIVOT * size).then(|| attempt.sizes.clone());
        if !is_sure {
            attempt = LuAttempt::new(site, Matrix::identity(n).view(), 0.0)?;
        }
        let factors = attempt.accept(site, d.view().with_cols(n..n))?;
        let [mut lower, upper] = factors.panels.map(|triangle| site.inverse_adjoint(triangle.view()));
        let is_triangular = factors.order.is_none();
        if let Some(order) = factors.order {
            lower = unpermuted(&lower, &order);
        }
        Ok(Self {
            adjoints: [lower, upper].into_iter().collect(),
            is_triangular,
            negatives: Vec::new(),
            sizes,
            determinant: factors.determinant,
            is_sure,
        })
    }
}
