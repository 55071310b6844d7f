//! Each operation against plain code, on each instruction set.

use super::*;
use crate::kernels::simd::on_each_isa;
use crate::random::uniform;

const SIZES: [usize; 14] = [0, 1, 2, 3, 7, 8, 9, 10, 17, 25, 33, 70, 141, 290];

fn noise(rows: usize, cols: usize, seed: u64) -> Matrix {
    Matrix::from_fn(rows, cols, |i, j| uniform((i * 1000 + j) as u64, seed) - 0.5)
}

fn plain_product(a: View, b: View) -> Matrix {
    Matrix::from_fn(a.rows(), b.cols(), |i, j| (0..a.cols()).fold(0.0, |sum, k| sum + a.get(i, k) * b.get(k, j)))
}

fn triangle(a: View, unit: bool) -> Matrix {
    Matrix::from_fn(a.rows(), a.cols(), |i, j| if i < j || i == j && unit { f64::from(i == j) } else { a.get(i, j) })
}

#[track_caller]
fn assert_close(a: View, b: View) {
    for (i, j) in (0..a.rows()).flat_map(|i| (0..a.cols()).map(move |j| (i, j))) {
        assert!((a.get(i, j) - b.get(i, j)).abs() < 1e-9, "entry ({i}, {j}) of {}×{}", a.rows(), a.cols());
    }
}

/// C = −2 A B, or C += −2 A B.
fn check_product(fill: Fill, a: View, b: View, plain: &Matrix) {
    let (m, n) = (a.rows(), b.cols());
    let (start, mut c) = (noise(m, n, 3), noise(m, n, 3));
    multiply(c.edit(), fill, -2.0, a, b);
    let entry = |i, j| f64::from(fill.adds()) * start.column(j)[i] + -2.0 * plain.column(j)[i];
    let expected = Matrix::from_fn(m, n, |i, j| if i >= j || !fill.is_lower() { entry(i, j) } else { c.column(j)[i] });
    assert_close(c.view(), expected.view());
}

#[test]
fn products_equal_their_plain_twin() {
    on_each_isa(|| {
        for (case, (&m, &n)) in SIZES.iter().flat_map(|m| SIZES.iter().map(move |n| (m, n))).enumerate() {
            let k = SIZES[case * 5 % (SIZES.len() - 1)];
            let (a, b) = (noise(m, k, 1), noise(k, n, 2));
            let plain = plain_product(a.view(), b.view());
            let (at, bt) = (a.view().t().to_matrix(), b.t().to_matrix());
            let a = if case % 2 == 0 { a.view() } else { at.view().t() };
            let b = if case % 3 == 0 { b.view() } else { bt.t() };
            check_product(Fill::Replace, a, b, &plain);
            check_product(if m >= n { Fill::AddLower } else { Fill::Add }, a, b, &plain);
        }
    });
}

/// Beyond 256, the inner size is cut into parts.
#[test]
fn long_products_equal_their_plain_twin_in_every_layout() {
    on_each_isa(|| {
        for (m, n, k) in [(201, 37, 257), (70, 70, 530), (290, 9, 300)] {
            let (a, b) = (noise(m, k, 1), noise(k, n, 2));
            let (at, bt, plain) = (a.t().to_matrix(), b.t().to_matrix(), plain_product(a.view(), b.view()));
            for (a, b) in [(a.view(), b.view()), (at.t(), b.view()), (a.view(), bt.t()), (at.t(), bt.t())] {
                for fill in [Fill::Replace, Fill::Add, Fill::ReplaceLower, Fill::AddLower] {
                    check_product(fill, a, b, &plain);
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
            let a = product(root.view(), root.view().t());
            let mut l = triangle(a.view(), false);
            mirror(l.edit());
            assert_close(l.view(), a.view());
            assert!(cholesky(l.edit(), 1e-15).is_empty());
            let l = triangle(l.view(), false);
            assert_close(plain_product(l.view(), l.view().t()).view(), a.view());
            assert_close(
                plain_product(inverse_transpose(l.view()).view(), l.view().t()).view(),
                Matrix::identity(n).view(),
            );
        }
    });
}

#[test]
fn cholesky_names_the_pivots_that_it_replaces() {
    on_each_isa(|| {
        let mut a = Matrix::from_fn(12, 12, |i, j| if i != j { 0.0 } else { [1.0, 0.0, -4.0][i / 10 + i / 11] });
        assert_eq!(cholesky(a.edit(), 1e-15), [(10, 0.0), (11, -4.0)]);
        assert_eq!(a.column(11)[11], 2.0);
    });
}
