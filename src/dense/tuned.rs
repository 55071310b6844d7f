//! The innermost operations, by our own kernels. `local` has checked the shapes.

use super::local::Fill;
use super::{Edit, Matrix, View};
use crate::kernels::moves::{Move, Pack, Reflect};
use crate::kernels::product::{Cholesky, Finish, MicrotileWidth, Product};
use crate::kernels::simd::{LANES, dispatch};

/// Up to this many entries of A stay in the second-level cache through an unpacked product.
const CACHED: usize = 40_000;

#[inline]
pub fn multiply(c: Edit, fill: Fill, alpha: f64, a: View, b: View) {
    let (rows, cols, inner) = (c.rows(), c.cols(), a.cols());
    if rows * inner > CACHED && (cols > 8 || a.transposed) {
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
fn describe(c: Edit, a: View, b: View, lower: bool, finish: Finish) -> Product<f64> {
    let shape = [c.rows(), c.cols(), a.cols()];
    let (c, _, c_stride) = c.raw();
    let (a, _, a_stride) = a.raw();
    let (b, b_down, b_across) = b.raw();
    let plain = Product::subtracting((c, c_stride), [(a, a_stride), (b, b_down)], shape);
    Product { b_across, lower, is_padded: false, finish, ..plain }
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

/// Goes by blocks of A that stay in the second-level cache, which no other process shares.
#[inline(never)]
fn multiply_blocked(c: Edit, fill: Fill, alpha: f64, a: View, b: View) {
    const BLOCK: [usize; 2] = [192, 256];
    let (rows, cols, inner) = (c.rows(), c.cols(), a.cols());
    // SAFETY: the kernel has no pointers.
    let (depth, width) = (inner.div_ceil(inner.div_ceil(BLOCK[1])), unsafe { dispatch(MicrotileWidth) });
    for part in (0..inner).step_by(depth).map(|k| k..inner.min(k + depth)) {
        let (b, adds) = (b.with_rows(part.clone()), fill.adds() || part.start > 0);
        let finish = if adds { Finish::Add(alpha) } else { Finish::Replace(alpha) };
        let b_panels = b.transposed.then(|| pack(b.t(), width));
        for band in (0..rows).step_by(BLOCK[0]).map(|i| i..rows.min(i + BLOCK[0])) {
            let (c, a) = (c.with_rows(band.clone()), a.sub(band.clone(), part.clone()));
            let end = if fill.is_lower() { band.end.min(cols) } else { cols };
            let a_panels = if a.transposed { pack(a.to_matrix().view(), LANES) } else { pack(a, LANES) };
            for j in (0..end).step_by(width).map(|j| j..end.min(j + width)) {
                let skipped = if fill.is_lower() { j.start.saturating_sub(band.start) / LANES } else { 0 };
                let c = c.sub(skipped * LANES..band.len(), j.clone());
                let mut p = describe(c, a, b.with_cols(j.clone()), false, finish);
                (p.a, p.a_stride, p.a_line) = (a_panels.column(skipped).as_ptr(), LANES, a_panels.view().stride);
                if let Some(panels) = &b_panels {
                    (p.b, p.b_down, p.b_across) = (panels.column(j.start / width).as_ptr(), LANES, 1);
                }
                // SAFETY: the panels hold A's rows from the microtiles' first, and their columns of B.
                unsafe { dispatch(&mut p) };
            }
        }
    }
}

#[inline]
pub fn solve(x: Edit, l: View, unit: bool) {
    for first in (0..x.rows()).step_by(192) {
        let band = x.with_rows(first..x.rows().min(first + 192));
        run(band, *band, l.t(), false, Finish::Solve { has_unit_diagonal: unit });
    }
}

/// `replace` takes a row whose pivot is no more than `floor` times its entry of `diagonal`, and that pivot.
#[inline]
pub fn cholesky(a: Edit, diagonal: &[f64], floor: f64, replace: &mut dyn FnMut(usize, f64) -> f64) {
    assert!(a.rows() == diagonal.len() && a.cols() == diagonal.len() && !a.transposed);
    let (a, _, stride) = a.raw();
    // SAFETY: the block is a column-major square, as long as `diagonal`.
    unsafe { dispatch(Cholesky { a, stride, diagonal, floor, replace }) }
}

#[inline]
pub fn copy(target: Edit, source: View) {
    let (target, source) = if target.transposed { (target.flipped(), source.t()) } else { (target, source) };
    let (rows, cols) = (target.rows(), target.cols());
    let ((target, _, target_stride), (source, down, across)) = (target.raw(), source.raw());
    // SAFETY: both blocks have this shape.
    unsafe { dispatch(&Move { target, target_stride, source, down, across, rows, cols }) }
}

#[inline]
pub fn mirror(a: Edit) {
    // SAFETY: the block is a column-major square.
    unsafe { dispatch(Reflect { a: a.raw().0, stride: a.stride, n: a.rows() }) }
}
