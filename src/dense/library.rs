//! The innermost operations for any scalar, by faer. `local` has checked the shapes.

use super::local::Fill;
use super::{Edit, Scalar, View};
use faer::linalg::matmul::matmul_with_conj;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place_with_conj, solve_unit_lower_triangular_in_place_with_conj,
};
use faer::{Accum, Conj, MatMut, MatRef, Par};

/// A target and the blocks that are read for it, each with whether it is to be conjugated.
fn borrow<'a, T: Scalar, const N: usize>(
    target: Edit<'a, T>,
    sources: [View<'a, T>; N],
) -> (MatMut<'a, T>, [(MatRef<'a, T>, Conj); N]) {
    assert!(!target.transposed && (target.is_empty() || sources.iter().all(|source| target.is_apart_from(source))));
    // SAFETY: the blocks are borrowed, and the target is apart from the others.
    unsafe {
        let read = |block: View<T>| {
            let (first, down, across) = block.raw();
            let entries =
                MatRef::from_raw_parts(first.cast_const(), block.rows(), block.cols(), down as isize, across as isize);
            (entries, if block.conjugated { Conj::Yes } else { Conj::No })
        };
        (
            MatMut::from_raw_parts_mut(target.raw().0, target.rows(), target.cols(), 1, target.stride as isize),
            sources.map(read),
        )
    }
}

pub fn multiply<T: Scalar>(c: Edit<T>, fill: Fill, alpha: f64, a: View<T>, b: View<T>) {
    let (c, [(a, a_conj), (b, b_conj)]) = borrow(c, [a, b]);
    matmul_with_conj(
        c,
        if fill.adds() { Accum::Add } else { Accum::Replace },
        a,
        a_conj,
        b,
        b_conj,
        T::from_real(alpha),
        Par::Seq,
    );
}

/// X L⁻ᴴ is the transpose of conj(L)⁻¹ Xᵀ.
pub fn solve<T: Scalar>(x: Edit<T>, l: View<T>, unit: bool) {
    let (x, [(l, conj)]) = borrow(x, [l.h().t()]);
    if unit {
        solve_unit_lower_triangular_in_place_with_conj(l, conj, x.transpose_mut(), Par::Seq);
    } else {
        solve_lower_triangular_in_place_with_conj(l, conj, x.transpose_mut(), Par::Seq);
    }
}
