//! Factorizations that stop at a tolerance: G ≈ C Cᵀ for G = X Xᵀ, by the rows of X in order of strength.

use super::local::{self, Fill};
use super::meter::count_flops;
use super::{Matrix, Site};

/// A pivot this close to the largest ties with it, and the first one wins. Symmetric problems are full of ties, which
/// rounding must not decide.
pub const TIE: f64 = 0.999;

/// This many entries of C stay in the second-level cache while each new column is reduced by them.
const CACHED: usize = 60_000;

/// C, which is lower triangular in its pivot rows.
pub struct Truncated {
    /// C is the first `pivots.len()` columns.
    factor: Matrix,
    pub pivots: Vec<usize>,
}

/// The next pivot, if one is above `least`.
fn choose(strengths: &[f64], least: f64) -> Option<usize> {
    let largest =
        strengths.iter().fold(least, |largest, &strength| if strength > largest { strength } else { largest });
    (largest > least).then(|| strengths.iter().position(|&strength| strength >= TIE * largest))?
}

impl Truncated {
    /// Pivoted Cholesky of a full symmetric G, until no pivot is above `least`.
    pub fn of_gram(mut g: Matrix, least: f64) -> Self {
        let n = g.rows();
        let mut strengths: Vec<f64> = g.view().diagonal().collect();
        let mut factor = Matrix::unset(n, n);
        let mut pivots = Vec::with_capacity(n);
        // The columns of C that have been subtracted from G's lower triangle.
        let mut applied = 0;
        while let Some(pivot) = choose(&strengths, least) {
            let k = pivots.len();
            let c = factor.edit();
            if (k - applied) * n > CACHED {
                let pending = *c.with_cols(applied..k);
                local::multiply(g.edit(), Fill::AddLower, -1.0, pending, pending.t());
                applied = k;
            }
            local::copy(c.with_cols(k..k + 1), g.view().with_cols(pivot..pivot + 1));
            if applied > 0 {
                local::copy(c.sub(0..pivot, k..k + 1), g.t().sub(0..pivot, pivot..pivot + 1));
            }
            if k > applied {
                let pending = *c.with_cols(applied..k);
                local::multiply(
                    c.with_cols(k..k + 1),
                    Fill::Add,
                    -1.0,
                    pending,
                    pending.with_rows(pivot..pivot + 1).t(),
                );
            }
            let column = factor.column_mut(k);
            let root = strengths[pivot].sqrt();
            let reciprocal = 1.0 / root;
            for (entry, strength) in column.iter_mut().zip(&mut strengths) {
                *entry *= reciprocal;
                *strength -= *entry * *entry;
            }
            column[pivot] = root;
            strengths[pivot] = f64::NEG_INFINITY;
            pivots.push(pivot);
        }
        Self { factor, pivots }
    }

    /// The same from Xᵀ, by Gram–Schmidt with pivoting, which does not square the condition.
    /// Also returns the orthonormal columns that it found.
    pub fn of_columns(mut xt: Matrix, least: f64) -> (Self, Matrix) {
        let (m, n) = (xt.rows(), xt.cols());
        let (mut factor, mut basis, mut pivots) = (Matrix::zeros(n, n.min(m)), Matrix::zeros(m, n.min(m)), Vec::new());
        while pivots.len() < n.min(m) {
            let strengths: Vec<f64> = (0..n).map(|j| squared_norm(xt.column(j))).collect();
            let Some(pivot) = choose(&strengths, least) else { break };
            let (k, reciprocal) = (pivots.len(), strengths[pivot].sqrt().recip());
            basis.column_mut(k).iter_mut().zip(xt.column(pivot)).for_each(|(unit, value)| *unit = value * reciprocal);
            let unit = basis.view().with_cols(k..k + 1);
            (0..n).for_each(|j| factor.column_mut(k)[j] = dot(xt.column(j), basis.column(k)));
            local::multiply(xt.edit(), Fill::Add, -1.0, unit, factor.view().with_cols(k..k + 1).t());
            xt.column_mut(pivot).fill(0.0);
            count_flops((4 * m * n) as f64);
            pivots.push(pivot);
        }
        let basis = basis.view().with_cols(0..pivots.len()).to_matrix();
        (Self { factor, pivots }, basis)
    }

    pub fn rank(&self) -> usize {
        self.pivots.len()
    }

    pub fn is_full(&self) -> bool {
        self.rank() == self.factor.rows()
    }

    /// The rows that are no pivots, ascending.
    pub fn others(&self) -> Vec<usize> {
        let mut is_pivot = vec![false; self.factor.rows()];
        self.pivots.iter().for_each(|&row| is_pivot[row] = true);
        (0..is_pivot.len()).filter(|&row| !is_pivot[row]).collect()
    }

    /// The `others`, and Z = C₂ C₁⁻¹, which interpolates them from the pivots in reverse.
    fn weights(&self, site: Site) -> (Vec<usize>, Matrix) {
        let (n, k, others) = (self.factor.rows(), self.rank(), self.others());
        // With the pivots in reverse, C₁ is upper triangular, as `solve` wants it.
        let reversed = |j: usize| self.factor.column(k - 1 - j);
        let triangle = Matrix::from_fn(k, k, |i, j| reversed(j)[self.pivots[k - 1 - i]]);
        let mut z = Matrix::from_fn(n - k, k, |i, j| reversed(j)[others[i]]);
        site.solve(z.edit(), triangle.t(), false);
        (others, z)
    }

    /// A column for each row that is no pivot: that row less its interpolation. They are orthogonal to C.
    pub fn remainders(&self, site: Site) -> Matrix {
        let (others, z) = self.weights(site);
        let mut remainders = Matrix::zeros(self.factor.rows(), others.len());
        for (i, &other) in others.iter().enumerate() {
            let column = remainders.column_mut(i);
            column[other] = 1.0;
            self.pivots.iter().rev().enumerate().for_each(|(j, &pivot)| column[pivot] = -z.column(j)[i]);
        }
        remainders
    }

    /// M Q for each M, where Q is orthogonal and its first `rank` columns span C.
    ///
    /// With the pivots first, Q is [I −Zᵀ; Z I] with each block of columns made orthonormal. Pivoting keeps Z modest, so
    /// Cholesky of the blocks' Gram matrices is an accurate way to that.
    pub fn rotation(&self, site: Site) -> impl Fn(&Matrix) -> Matrix {
        let ((others, z), k) = (self.weights(site), self.rank());
        let zt = z.t().to_matrix();
        let roots = [&zt, &z].map(|z| {
            let mut gram = Matrix::unset(z.rows(), z.rows());
            site.multiply(gram.edit(), Fill::ReplaceLower, 1.0, z.view(), z.t());
            (0..z.rows()).for_each(|i| gram.column_mut(i)[i] += 1.0);
            site.cholesky(gram.edit(), 0.0);
            gram
        });
        move |m| {
            let (n, mut sorted) = (m.cols(), Matrix::unset(m.rows(), m.cols()));
            let order = self.pivots.iter().rev().chain(&others).enumerate();
            order.for_each(|(j, &column)| sorted.column_mut(j).copy_from_slice(m.column(column)));
            let mut product = sorted.view().to_matrix();
            for (own, other, sign, z, root) in [(0..k, k..n, 1.0, &z, &roots[0]), (k..n, 0..k, -1.0, &zt, &roots[1])] {
                let block = product.edit().with_cols(own);
                site.multiply(block, Fill::Add, sign, sorted.view().with_cols(other), z.view());
                site.solve(block, root.view(), false);
            }
            product
        }
    }
}

/// aᵀ b. Eight partial sums let the compiler vectorize.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_lanes, a_rest), (b_lanes, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_lanes.iter().zip(b_lanes) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    let rest = a_rest.iter().zip(b_rest).fold(0.0, |sum, (a, &b)| sum + a * b);
    sums.into_iter().fold(0.0, |sum, lane| sum + lane) + rest
}

pub fn squared_norm(values: &[f64]) -> f64 {
    dot(values, values)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::uniform;

    #[test]
    fn both_forms_find_the_rank_and_the_span() {
        for (n, rank) in [(1, 0), (1, 1), (3, 2), (9, 4), (9, 9), (40, 13), (1300, 55)] {
            let noise =
                |rows, cols, seed| Matrix::from_fn(rows, cols, |i, j| uniform((100 * i + j) as u64, seed) - 0.5);
            let x = local::product(noise(n, rank, 1).view(), noise(rank, 60, 2).view());
            let from_gram = Truncated::of_gram(local::product(x.view(), x.t()), 1e-10);
            let (from_columns, _) = Truncated::of_columns(x.t().to_matrix(), 1e-20);
            assert_eq!(from_gram.pivots, from_columns.pivots);
            for truncated in [from_gram, from_columns] {
                assert_eq!(truncated.rank(), rank);
                let q =
                    truncated.rotation(Site::new(None, &crate::dense::Ledger::new(usize::MAX)))(&Matrix::identity(n));
                let dropped = local::product(q.t().with_rows(rank..n), x.view());
                for j in (0..n).step_by(n.div_ceil(40)) {
                    let unit = local::product(q.t(), q.view().with_cols(j..j + 1));
                    assert!((0..n).all(|i| (unit.column(0)[i] - f64::from(i == j)).abs() < 1e-12));
                }
                assert!((0..60).all(|j| squared_norm(dropped.column(j)) < 1e-20));
            }
        }
    }
}
