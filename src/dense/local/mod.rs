//! Dense operations on one rank. The factorizations recurse down to products, which end in `tuned`.

use super::meter::count_flops;
use super::{Edit, Matrix, View, tuned};
use smallvec::SmallVec;

/// The widest triangle that is factored or solved without recursion.
const UNSPLIT: usize = 128;

/// A pivot that stands in for an exact zero, in a matrix whose entries are near 1.
pub const TINY: f64 = 1e-40;

/// How a product enters its target. The lower forms leave the target's strict upper triangle unspecified.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fill {
    Replace,
    Add,
    ReplaceLower,
    AddLower,
}

impl Fill {
    pub(super) fn adds(self) -> bool {
        matches!(self, Self::Add | Self::AddLower)
    }

    pub(super) fn is_lower(self) -> bool {
        matches!(self, Self::ReplaceLower | Self::AddLower)
    }
}

/// The pivots that a Cholesky factorization replaced, as (row, its value).
pub type Doubts = Vec<(usize, f64)>;

/// C = α A B or C += α A B.
#[inline]
pub fn multiply(c: Edit, fill: Fill, alpha: f64, a: View, b: View) {
    let (rows, cols, inner) = (c.rows(), c.cols(), a.cols());
    assert!(a.rows() == rows && b.rows() == inner && b.cols() == cols && !c.transposed);
    if rows == 0 || cols == 0 {
        return;
    }
    let entries = if fill.is_lower() { rows * cols - cols * (cols - 1) / 2 } else { rows * cols };
    count_flops(2.0 * entries as f64 * inner as f64);
    tuned::multiply(c, fill, alpha, a, b);
}

/// A B
pub fn product(a: View, b: View) -> Matrix {
    let mut c = Matrix::unset(a.rows(), b.cols());
    multiply(c.edit(), Fill::Replace, 1.0, a, b);
    c
}

#[inline]
pub fn copy(target: Edit, source: View) {
    let (rows, cols) = (target.rows(), target.cols());
    assert!(source.rows() == rows && source.cols() == cols);
    tuned::copy(target, source);
}

/// The largest magnitude in one column.
#[inline]
pub fn largest(column: View) -> f64 {
    assert!(column.cols() == 1 && !column.transposed);
    // SAFETY: the column is borrowed, and nothing is written while the slice lives.
    let (lanes, rest) = unsafe { std::slice::from_raw_parts(column.raw().0, column.rows()) }.as_chunks::<4>();
    let greater = |most: f64, size: f64| if size > most { size } else { most };
    let most =
        lanes.iter().fold([0.0; 4], |most, lanes| [0, 1, 2, 3].map(|lane| greater(most[lane], lanes[lane].abs())));
    most.into_iter().chain(rest.iter().map(|entry| entry.abs())).fold(0.0, greater)
}

/// Makes a square symmetric, from its lower triangle.
pub fn mirror(a: Edit) {
    assert!(a.rows() == a.cols() && !a.transposed);
    tuned::mirror(a);
}

/// Where to split n columns in a recursion.
fn half(n: usize) -> usize {
    (n / 2).next_multiple_of(8).min(n - 1)
}

/// X = X L⁻ᵀ, for a lower triangle L. With `unit`, its diagonal is taken as 1.
pub fn solve(x: Edit, l: View, unit: bool) {
    let (rows, n) = (x.rows(), x.cols());
    assert!(l.rows() == n && l.cols() == n && !x.transposed);
    if n > UNSPLIT && rows > 24 {
        let h = half(n);
        solve(x.with_cols(0..h), l.square(0..h), unit);
        multiply(x.with_cols(h..n), Fill::Add, -1.0, *x.with_cols(0..h), l.sub(h..n, 0..h).t());
        return solve(x.with_cols(h..n), l.square(h..n), unit);
    }
    count_flops((rows * n * n) as f64);
    tuned::solve(x, l, unit);
}

/// Writes the first rows of L⁻ᵀ, an upper triangle, over zeros.
pub(super) fn invert_transpose(target: Edit, l: View) {
    let (rows, n) = (target.rows(), l.rows());
    (0..rows).for_each(|i| target.set(i, i, 1.0));
    // A few rows at a time skip most of the zeros. Where L outgrows the cache, that stops at a wider band's last column.
    let width = if n > UNSPLIT * 2 { 96 } else { n.max(1) };
    for band in (0..rows).step_by(width).map(|first| first..rows.min(first + width)) {
        let end = n.min(band.start + width);
        for few in band.clone().step_by(24).map(|first| first..band.end.min(first + 24)) {
            let (known, columns) = (target.sub(few.clone(), few.start..end), few.start..end);
            solve(known, l.square(columns.clone()), false);
            multiply(target.sub(few, end..n), Fill::Replace, -1.0, *known, l.sub(end..n, columns).t());
        }
        solve(target.sub(band, end..n), l.square(end..n), false);
    }
}

/// L⁻ᵀ
pub fn inverse_transpose(l: View) -> Matrix {
    let mut inverse = Matrix::zeros(l.rows(), l.rows());
    invert_transpose(inverse.edit(), l);
    inverse
}

/// The pivot that stands in for p, where the row's diagonal was d at the start; `None` if p will do.
#[inline]
pub(super) fn replacement(p: f64, d: f64, floor: f64) -> Option<f64> {
    let least = floor * d.abs();
    // NaN fails the comparison and stays NaN.
    (p <= least).then(|| p.abs().max(if least > 0.0 { least } else { TINY }))
}

/// A = L Lᵀ in the lower triangle. A pivot under `floor` times its diagonal entry is replaced by a positive one.
pub fn cholesky(a: Edit, floor: f64) -> Doubts {
    let diagonal: SmallVec<[f64; 64]> = a.diagonal().collect();
    let mut doubts = Doubts::new();
    cholesky_from(a, 0, &diagonal, floor, &mut doubts);
    doubts
}

/// Whether `cholesky` replaces no pivot. If it does, A is left unspecified.
pub fn try_cholesky(a: Edit, floor: f64) -> bool {
    cholesky(a, floor).is_empty()
}

/// Factors the square whose first row is row `first` of `diagonal`.
fn cholesky_from(a: Edit, first: usize, diagonal: &[f64], floor: f64, doubts: &mut Doubts) {
    let n = a.rows();
    if n > 2 * UNSPLIT {
        let h = half(n);
        cholesky_from(a.square(0..h), first, diagonal, floor, doubts);
        let below = a.sub(h..n, 0..h);
        solve(below, *a.square(0..h), false);
        multiply(a.square(h..n), Fill::AddLower, -1.0, *below, below.t());
        return cholesky_from(a.square(h..n), first + h, diagonal, floor, doubts);
    }
    count_flops((n * n * n) as f64 / 3.0);
    let mut replace = |j: usize, p: f64| {
        doubts.push((first + j, p));
        replacement(p, diagonal[first + j], floor).unwrap_or(p)
    };
    tuned::cholesky(a, &diagonal[first..first + n], floor, &mut replace);
}

#[cfg(test)]
mod tests;
