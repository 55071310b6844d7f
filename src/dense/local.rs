//! Dense operations on one rank. The factorizations recurse down to products.

use super::meter::count_flops;
use super::{Edit, Matrix, View};
use crate::kernels::simd::{LANES, dispatch};
use crate::kernels::tiles::{Cholesky, Finish, Mirror, Move, Pack, Product, TileWidth};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// Up to this many entries of A stay in the second-level cache through an unpacked product.
const CACHED: usize = 40_000;

/// The widest triangle that is factored or solved without recursion.
const UNSPLIT: usize = 128;

/// A pivot that stands in for an exact zero, in a matrix whose entries are near 1.
pub(super) const TINY: f64 = 1e-40;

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
    if rows * inner > CACHED && cols > 8 || a.transposed && rows * inner > CACHED / 8 {
        return multiply_blocked(c, fill, alpha, a, b);
    }
    let packed;
    let a = if a.transposed {
        packed = a.to_matrix();
        packed.view()
    } else {
        a
    };
    let finish = if fill.adds() { Finish::Add(alpha) } else { Finish::Replace(alpha) };
    run(c, a, b, fill.is_lower(), finish);
}

#[inline]
fn describe(c: Edit, a: View, b: View, lower: bool, finish: Finish) -> Product {
    let (rows, cols, inner, a_vector) = (c.rows(), c.cols(), a.cols(), LANES);
    let ((c, _, c_stride), (a, _, a_stride), (b, b_down, b_across)) = (c.raw(), a.raw(), b.raw());
    Product { c, c_stride, a, a_stride, a_vector, b, b_down, b_across, rows, cols, inner, lower, finish }
}

#[inline]
fn run(c: Edit, a: View, b: View, lower: bool, finish: Finish) {
    // SAFETY: the callers checked the blocks' shapes against each other, and that C and A are column-major.
    unsafe { dispatch(&mut describe(c, a, b, lower, finish)) }
}

/// A column-major block as panels of `width` rows: column p of the result is panel p, with a vector for each column.
fn pack(block: View, width: usize) -> Matrix {
    let (rows, cols, (source, _, stride)) = (block.rows(), block.cols(), block.raw());
    let mut panels = Matrix::unset(LANES * cols, rows.div_ceil(width));
    let (target, _, panel) = panels.edit().raw();
    // SAFETY: the target has the panels.
    unsafe { dispatch(Pack { target, width, panel, source, stride, rows, cols }) };
    panels
}

/// Goes by blocks of A that stay in the second-level cache. faer sizes its own by the third level, which other processes
/// share, and then runs at half speed on a large product. It takes the blocks that need transposing as they are packed.
#[inline(never)]
fn multiply_blocked(c: Edit, fill: Fill, alpha: f64, a: View, b: View) {
    const BLOCK: [usize; 2] = [192, 256];
    let (rows, cols, inner) = (c.rows(), c.cols(), a.cols());
    // SAFETY: the kernel has no pointers.
    let (depth, width) = (inner.div_ceil(inner.div_ceil(BLOCK[1])), unsafe { dispatch(TileWidth) });
    for part in (0..inner).step_by(depth).map(|k| k..inner.min(k + depth)) {
        let (b, adds) = (b.with_rows(part.clone()), fill.adds() || part.start > 0);
        let finish = if adds { Finish::Add(alpha) } else { Finish::Replace(alpha) };
        let b_panels = (b.transposed && !a.transposed).then(|| pack(b.t(), width));
        for band in (0..rows).step_by(BLOCK[0]).map(|i| i..rows.min(i + BLOCK[0])) {
            let (c, a) = (c.with_rows(band.clone()), a.sub(band.clone(), part.clone()));
            let end = if fill.is_lower() { band.end.min(cols) } else { cols };
            if a.transposed {
                multiply_by_faer(c.with_cols(0..end), adds, alpha, a, b.with_cols(0..end));
                continue;
            }
            let a_panels = pack(a, LANES);
            for j in (0..end).step_by(width).map(|j| j..end.min(j + width)) {
                let skipped = if fill.is_lower() { j.start.saturating_sub(band.start) / LANES } else { 0 };
                let c = c.sub(skipped * LANES..band.len(), j.clone());
                let mut p = describe(c, a, b.with_cols(j.clone()), false, finish);
                (p.a, p.a_stride, p.a_vector) = (a_panels.column(skipped).as_ptr(), LANES, a_panels.view().stride);
                if let Some(panels) = &b_panels {
                    (p.b, p.b_down, p.b_across) = (panels.column(j.start / width).as_ptr(), LANES, 1);
                }
                // SAFETY: the panels hold A's rows from the strip's first, and the strip's columns of B.
                unsafe { dispatch(&mut p) };
            }
        }
    }
}

fn multiply_by_faer(c: Edit, adds: bool, alpha: f64, a: View, b: View) {
    assert!(c.is_empty() || c.is_apart_from(&a) && c.is_apart_from(&b));
    // SAFETY: the blocks are borrowed, and the target is apart from the other two.
    let (target, [a, b]) = unsafe {
        let read = |block: View| {
            let (first, down, across) = block.raw();
            MatRef::from_raw_parts(first.cast_const(), block.rows(), block.cols(), down as isize, across as isize)
        };
        (MatMut::from_raw_parts_mut(c.raw().0, c.rows(), c.cols(), 1, c.stride as isize), [a, b].map(read))
    };
    matmul(target, if adds { Accum::Add } else { Accum::Replace }, a, b, alpha, Par::Seq);
}

/// A B
pub fn product(a: View, b: View) -> Matrix {
    let mut c = Matrix::unset(a.rows(), b.cols());
    multiply(c.edit(), Fill::Replace, 1.0, a, b);
    c
}

#[inline]
pub fn copy(target: Edit, source: View) {
    let (target, source) = if target.transposed { (target.t(), source.t()) } else { (target, source) };
    let (rows, cols) = (target.rows(), target.cols());
    assert!(source.rows() == rows && source.cols() == cols);
    let ((target, _, target_stride), (source, down, across)) = (target.raw(), source.raw());
    // SAFETY: both blocks have this shape.
    unsafe { dispatch(&Move { target, target_stride, source, down, across, rows, cols }) }
}

/// The largest magnitude in one column.
#[inline]
pub fn largest(column: View) -> f64 {
    assert!(column.cols() == 1 && !column.transposed);
    // SAFETY: the column is borrowed, and nothing is written while the slice lives.
    let (lanes, rest) = unsafe { std::slice::from_raw_parts(column.raw().0, column.rows()) }.as_chunks::<4>();
    let greater = |most: f64, entry: &f64| if entry.abs() > most { entry.abs() } else { most };
    let most = lanes.iter().fold([0.0; 4], |most, lanes| [0, 1, 2, 3].map(|lane| greater(most[lane], &lanes[lane])));
    most.iter().chain(rest).fold(0.0, greater)
}

/// Multiplies one column by a factor.
#[inline]
pub(super) fn scale(column: Edit, factor: f64) {
    assert!(column.cols() == 1 && !column.transposed);
    // SAFETY: the column is borrowed, and no other block is used while the slice lives.
    let entries = unsafe { std::slice::from_raw_parts_mut(column.raw().0, column.rows()) };
    entries.iter_mut().for_each(|entry| *entry *= factor);
}

/// Copies a square's lower triangle to its upper one.
pub fn mirror(a: Edit) {
    assert!(a.rows() == a.cols() && !a.transposed);
    // SAFETY: the block is a column-major square.
    unsafe { dispatch(Mirror { a: a.raw().0, stride: a.stride, n: a.rows() }) }
}

/// Where to split n columns in a recursion.
fn half(n: usize) -> usize {
    (n / 2).next_multiple_of(8)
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
    for first in (0..rows).step_by(192) {
        let band = x.with_rows(first..rows.min(first + 192));
        run(band, *band, l.t(), false, Finish::Solve(unit));
    }
}

/// Writes the first rows of L⁻ᵀ, an upper triangle, over zeros.
pub(super) fn invert_transposed(target: Edit, l: View) {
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
pub fn inverse_transposed(l: View) -> Matrix {
    let mut inverse = Matrix::zeros(l.rows(), l.rows());
    invert_transposed(inverse.edit(), l);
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
    let diagonal: Vec<f64> = a.diagonal().collect();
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
        multiply(a.square(h..n), Fill::AddLower, -1.0, *below, *below.t());
        return cholesky_from(a.square(h..n), first + h, diagonal, floor, doubts);
    }
    assert!(a.cols() == n && !a.transposed);
    count_flops((n * n * n) as f64 / 3.0);
    let mut replace = |j: usize, p: f64| {
        doubts.push((first + j, p));
        replacement(p, diagonal[first + j], floor).unwrap_or(p)
    };
    let ((a, _, stride), diagonal) = (a.raw(), &diagonal[first..first + n]);
    // SAFETY: the block is a column-major square, as long as `diagonal`.
    unsafe { dispatch(Cholesky { a, stride, diagonal, floor, replace: &mut replace }) }
}

/// P A = L U in place, with a unit L. Returns the row of A that each row of P A is. A column's pivot is at least its
/// `floors` entry in size, and is the diagonal entry if that is within a tenth of the largest.
pub fn lu(a: Edit, floors: &[f64]) -> Vec<usize> {
    let mut swaps: Vec<usize> = (0..a.rows()).collect();
    lu_columns(a, 0, a.cols(), floors, &mut swaps);
    order_of_swaps(&swaps)
}

/// The permutation that swaps rows i and `swaps[i]`, for each i in turn.
pub(super) fn order_of_swaps(swaps: &[usize]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..swaps.len()).collect();
    swaps.iter().enumerate().for_each(|(i, &other)| order.swap(i, other));
    order
}

/// Factors the columns from `first` to `end`, which have had the updates of those before them.
fn lu_columns(a: Edit, first: usize, end: usize, floors: &[f64], swaps: &mut [usize]) {
    let n = a.rows();
    if end - first > 8 {
        let middle = first + half(end - first).min(end - first - 1);
        lu_columns(a, first, middle, floors, swaps);
        let right = a.sub(first..middle, middle..end);
        let mut transposed = right.t().to_matrix();
        solve(transposed.edit(), *a.square(first..middle), true);
        copy(right, transposed.t());
        multiply(a.sub(middle..n, middle..end), Fill::Add, -1.0, *a.sub(middle..n, first..middle), *right);
        return lu_columns(a, middle, end, floors, swaps);
    }
    for j in first..end {
        let (mut best, mut largest) = (j, 10.0 * a.get(j, j).abs());
        for i in j + 1..n {
            if a.get(i, j).abs() > largest {
                (best, largest) = (i, a.get(i, j).abs());
            }
        }
        if best != j {
            swaps[j] = best;
            for column in 0..n {
                let held = a.get(j, column);
                a.set(j, column, a.get(best, column));
                a.set(best, column, held);
            }
        }
        let pivot = floored(a.get(j, j), floors[j]);
        a.set(j, j, pivot);
        scale(a.sub(j + 1..n, j..j + 1), 1.0 / pivot);
        multiply(
            a.sub(j + 1..n, j + 1..end),
            Fill::Add,
            -1.0,
            *a.sub(j + 1..n, j..j + 1),
            *a.sub(j..j + 1, j + 1..end),
        );
    }
}

/// A pivot of the same sign that is at least `floor` in size.
pub fn floored(pivot: f64, floor: f64) -> f64 {
    let floor = floor.max(TINY);
    if pivot.abs() < floor { floor.copysign(pivot) } else { pivot }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::simd::on_each_isa;
    use crate::random::uniform;

    const SIZES: [usize; 14] = [0, 1, 2, 3, 7, 8, 9, 10, 17, 25, 33, 70, 141, 290];

    fn noise(rows: usize, cols: usize, seed: u64) -> Matrix {
        Matrix::from_fn(rows, cols, |i, j| uniform((i * 1000 + j) as u64, seed) - 0.5)
    }

    fn plain_product(a: View, b: View) -> Matrix {
        Matrix::from_fn(a.rows(), b.cols(), |i, j| (0..a.cols()).map(|k| a.get(i, k) * b.get(k, j)).sum())
    }

    fn triangle(a: View, unit: bool) -> Matrix {
        Matrix::from_fn(a.rows(), a.cols(), |i, j| {
            if i < j {
                0.0
            } else if i == j && unit {
                1.0
            } else {
                a.get(i, j)
            }
        })
    }

    #[track_caller]
    fn assert_close(a: View, b: View) {
        for (i, j) in (0..a.rows()).flat_map(|i| (0..a.cols()).map(move |j| (i, j))) {
            assert!((a.get(i, j) - b.get(i, j)).abs() < 1e-9, "entry ({i}, {j}) of {}×{}", a.rows(), a.cols());
        }
    }

    #[test]
    fn products_equal_their_plain_twin() {
        on_each_isa(|| {
            for (case, (&m, &n)) in SIZES.iter().flat_map(|m| SIZES.iter().map(move |n| (m, n))).enumerate() {
                let k = SIZES[case * 5 % 13];
                let (a, b) = (noise(m, k, 1), noise(k, n, 2));
                let (at, bt) = (a.t().to_matrix(), b.t().to_matrix());
                let (a, b) =
                    (if case % 2 == 0 { a.view() } else { at.t() }, if case % 3 == 0 { b.view() } else { bt.t() });
                let (expected, start) = (plain_product(a, b), noise(m, n, 3));
                assert_close(product(a, b).view(), expected.view());
                let mut sum = start.view().to_matrix();
                multiply(sum.edit(), if m >= n { Fill::AddLower } else { Fill::Add }, -2.0, a, b);
                let expected = Matrix::from_fn(m, n, |i, j| start.column(j)[i] - 2.0 * expected.column(j)[i]);
                assert_close(triangle(sum.view(), false).view(), triangle(expected.view(), false).view());
            }
        });
    }

    /// Beyond 256, the inner size is cut into parts.
    #[test]
    fn long_products_equal_their_plain_twin_in_every_layout() {
        on_each_isa(|| {
            for (m, n, k) in [(201, 37, 257), (70, 70, 530), (290, 9, 300)] {
                let (a, b, start) = (noise(m, k, 1), noise(k, n, 2), noise(m, n, 3));
                let (at, bt, plain) = (a.t().to_matrix(), b.t().to_matrix(), plain_product(a.view(), b.view()));
                for (a, b) in [(a.view(), b.view()), (at.t(), b.view()), (a.view(), bt.t()), (at.t(), bt.t())] {
                    for fill in [Fill::Replace, Fill::Add, Fill::ReplaceLower, Fill::AddLower] {
                        let mut c = start.view().to_matrix();
                        multiply(c.edit(), fill, -2.0, a, b);
                        let entry = |i, j| f64::from(fill.adds()) * start.column(j)[i] - 2.0 * plain.column(j)[i];
                        let is_set = |i, j| i >= j || !fill.is_lower();
                        let expected =
                            Matrix::from_fn(m, n, |i, j| if is_set(i, j) { entry(i, j) } else { c.column(j)[i] });
                        assert_close(c.view(), expected.view());
                    }
                }
            }
        });
    }

    #[test]
    fn factors_multiply_back() {
        on_each_isa(|| {
            for n in SIZES {
                let root = noise(n, 2 * n, 4);
                let a = product(root.view(), root.t());
                let mut l = triangle(a.view(), false);
                assert!(cholesky(l.edit(), 1e-15).is_empty());
                let l = triangle(l.view(), false);
                assert_close(plain_product(l.view(), l.t()).view(), a.view());
                let identity = Matrix::from_fn(n, n, |i, j| f64::from(i == j));
                assert_close(plain_product(inverse_transposed(l.view()).view(), l.t()).view(), identity.view());

                let a = noise(n, n, 5);
                let mut both = a.view().to_matrix();
                let order = lu(both.edit(), &vec![0.0; n]);
                let product = plain_product(triangle(both.view(), true).view(), triangle(both.t(), false).t());
                assert_close(product.view(), Matrix::from_fn(n, n, |i, j| a.column(j)[order[i]]).view());
            }
        });
    }

    #[test]
    fn cholesky_names_the_pivots_that_it_replaces() {
        let mut a = Matrix::from_fn(12, 12, |i, j| if i != j { 0.0 } else { [1.0, 0.0, -4.0][i / 10 + i / 11] });
        assert_eq!(cholesky(a.edit(), 1e-15), [(10, 0.0), (11, -4.0)]);
        assert_eq!(a.column(11)[11], 2.0);
    }
}
