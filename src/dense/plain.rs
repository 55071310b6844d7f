//! The innermost operations for any scalar, as plain loops. `local` has checked the shapes.

use super::local::Fill;
use super::{Edit, Scalar, View};

pub fn multiply<T: Scalar>(c: Edit<T>, fill: Fill, alpha: f64, a: View<T>, b: View<T>) {
    for j in 0..c.cols() {
        for i in 0..c.rows() {
            let sum = (0..a.cols()).fold(T::ZERO, |sum, k| sum + a.get(i, k) * b.get(k, j));
            let before = if fill.adds() { c.get(i, j) } else { T::ZERO };
            c.set(i, j, before + sum.times(alpha));
        }
    }
}

/// X = X L⁻ᴴ
pub fn solve<T: Scalar>(x: Edit<T>, l: View<T>, unit: bool) {
    for j in 0..x.cols() {
        for i in 0..x.rows() {
            let rest = (0..j).fold(x.get(i, j), |rest, k| rest - x.get(i, k) * l.get(j, k).conjugate());
            x.set(i, j, if unit { rest } else { rest / l.get(j, j).conjugate() });
        }
    }
}
