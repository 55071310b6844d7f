//! Each operation against plain code, for each scalar, and for double precision on each instruction set.

use super::*;
use crate::kernels::number::{c32, c64};
use crate::kernels::simd::on_each_isa;
use crate::random::uniform;

const SIZES: [usize; 14] = [0, 1, 2, 3, 7, 8, 9, 10, 17, 25, 33, 70, 141, 290];

/// The other scalars share the recursions, and have no tiles or blocks whose edges need the largest size.
fn sizes<T: Scalar>() -> &'static [usize] {
    if size_of::<T>() == 8 && !T::COMPLEX { &SIZES } else { &[0, 1, 2, 7, 9, 33, 131] }
}

macro_rules! for_each_scalar {
    ($test:ident) => {{
        on_each_isa($test::<f64>);
        $test::<f32>();
        $test::<c32>();
        $test::<c64>();
    }};
}

fn noise<T: Scalar>(rows: usize, cols: usize, seed: u64) -> Matrix<T> {
    Matrix::from_fn(rows, cols, |i, j| {
        T::from_parts([0, 100].map(|part| uniform((i * 1000 + j) as u64, seed + part) - 0.5))
    })
}

fn plain_product<T: Scalar>(a: View<T>, b: View<T>) -> Matrix<T> {
    Matrix::from_fn(a.rows(), b.cols(), |i, j| (0..a.cols()).fold(T::ZERO, |sum, k| sum + a.get(i, k) * b.get(k, j)))
}

fn triangle<T: Scalar>(a: View<T>, unit: bool) -> Matrix<T> {
    Matrix::from_fn(a.rows(), a.cols(), |i, j| {
        if i < j || i == j && unit { T::from_real(f64::from(i == j)) } else { a.get(i, j) }
    })
}

#[track_caller]
fn assert_close<T: Scalar>(a: View<T>, b: View<T>) {
    let bound = if T::from_real(1.0 + 1e-12).real_part() == 1.0 { 1e-3 } else { 1e-9 };
    for (i, j) in (0..a.rows()).flat_map(|i| (0..a.cols()).map(move |j| (i, j))) {
        assert!((a.get(i, j) - b.get(i, j)).modulus() < bound, "entry ({i}, {j}) of {}×{}", a.rows(), a.cols());
    }
}

/// C = −2 A B, or C += −2 A B.
fn check_product<T: Scalar>(fill: Fill, a: View<T>, b: View<T>, plain: &Matrix<T>) {
    let (m, n) = (a.rows(), b.cols());
    let (start, mut c) = (noise::<T>(m, n, 3), noise(m, n, 3));
    multiply(c.edit(), fill, -2.0, a, b);
    let entry =
        |i, j| T::from_real(f64::from(fill.adds())) * start.column(j)[i] + T::from_real(-2.0) * plain.column(j)[i];
    let expected = Matrix::from_fn(m, n, |i, j| if i >= j || !fill.is_lower() { entry(i, j) } else { c.column(j)[i] });
    assert_close(c.view(), expected.view());
}

#[test]
fn products_equal_their_plain_twin() {
    fn test<T: Scalar>() {
        let sizes = sizes::<T>();
        for (case, (&m, &n)) in sizes.iter().flat_map(|m| sizes.iter().map(move |n| (m, n))).enumerate() {
            let k = sizes[case * 5 % (sizes.len() - 1)];
            let (a, b) = (noise::<T>(m, k, 1), noise(k, n, 2));
            let plain = plain_product(a.view(), b.view());
            let (ah, bt) = (a.view().h().to_matrix(), b.t().to_matrix());
            let a = if case % 2 == 0 { a.view() } else { ah.view().h() };
            let b = if case % 3 == 0 { b.view() } else { bt.t() };
            check_product(Fill::Replace, a, b, &plain);
            check_product(if m >= n { Fill::AddLower } else { Fill::Add }, a, b, &plain);
        }
    }
    for_each_scalar!(test);
}

/// Beyond 256, the inner size is cut into parts.
#[test]
fn long_products_equal_their_plain_twin_in_every_layout() {
    on_each_isa(|| {
        for (m, n, k) in [(201, 37, 257), (70, 70, 530), (290, 9, 300)] {
            let (a, b) = (noise::<f64>(m, k, 1), noise(k, n, 2));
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
fn only_the_adjoint_conjugates() {
    let a = Matrix::from_fn(2, 3, |i, j| c64::new(i as f64, j as f64));
    assert_eq!(a.t().to_matrix().column(1)[2], c64::new(1.0, 2.0));
    assert_eq!(a.view().h().to_matrix().column(1)[2], c64::new(1.0, -2.0));
}

#[test]
fn factors_multiply_back() {
    fn test<T: Scalar>() {
        for &n in sizes::<T>() {
            let root = noise::<T>(n, 2 * n, 4);
            let a = product(root.view(), root.view().h());
            let mut l = triangle(a.view(), false);
            mirror(l.edit());
            assert_close(l.view(), a.view());
            assert!(cholesky(l.edit(), 1e-15).is_empty());
            let l = triangle(l.view(), false);
            assert_close(plain_product(l.view(), l.view().h()).view(), a.view());
            assert_close(
                plain_product(inverse_adjoint(l.view()).view(), l.view().h()).view(),
                Matrix::identity(n).view(),
            );

            let (a, mut both) = (noise::<T>(n, n, 5), noise::<T>(n, n, 5));
            let order = lu(both.edit(), &vec![0.0; n]);
            let product = plain_product(triangle(both.view(), true).view(), triangle(both.t(), false).t());
            assert_close(product.view(), Matrix::from_fn(n, n, |i, j| a.column(j)[order[i]]).view());
        }
    }
    for_each_scalar!(test);
}

#[test]
fn cholesky_names_the_pivots_that_it_replaces() {
    fn test<T: Scalar>() {
        let mut a =
            Matrix::from_fn(12, 12, |i, j| T::from_real(if i != j { 0.0 } else { [1.0, 0.0, -4.0][i / 10 + i / 11] }));
        assert_eq!(cholesky(a.edit(), 1e-15), [(10, 0.0), (11, -4.0)]);
        assert_eq!(a.column(11)[11].parts(), [2.0, 0.0]);
    }
    for_each_scalar!(test);
}
