//! A cluster's coupling X to other rows, as the Gram matrix X Xᴴ or, at a tight tolerance, as Xᴴ itself.
//! With LU, X is the cluster's rows beside its columns' adjoint.

use crate::Result;
use crate::dense::{Fill, Matrix, Scalar, Site, View};
use crate::hif::method::Method;
use std::ops::Range;

/// The blocks of X for the columns in `runs`. The front is whole, not a triangle.
fn blocks<'a, T: Scalar>(
    method: &Method,
    front: View<'a, T>,
    rows: &Range<usize>,
    runs: &[Range<usize>],
) -> smallvec::SmallVec<[View<'a, T>; 4]> {
    let halves = [front, front.h()].into_iter().take(method.halves());
    halves
        .flat_map(|half| runs.iter().filter(|run| !run.is_empty()).map(move |run| half.sub(rows.clone(), run.clone())))
        .collect()
}

/// Xᴴ, on the `delegate`.
pub fn columns<T: Scalar>(
    site: Site,
    method: &Method,
    front: View<T>,
    rows: &Range<usize>,
    runs: &[Range<usize>],
    delegate: usize,
) -> Result<Option<Matrix<T>>> {
    let blocks = blocks(method, front, rows, runs);
    let mut stack = site.zeros(blocks.iter().map(View::cols).sum(), rows.len())?;
    stack_into(site, &mut stack, blocks.into_iter().map(View::h));
    site.collect(stack, delegate)
}

/// The form that the method uses, on the `delegate`. Of a Gram matrix only the lower triangle is sure.
pub fn summary<T: Scalar>(
    site: Site,
    method: &Method,
    front: View<T>,
    rows: &Range<usize>,
    runs: &[Range<usize>],
    delegate: usize,
) -> Result<Option<Matrix<T>>> {
    if !method.uses_gram::<T>() {
        return columns(site, method, front, rows, runs, delegate);
    }
    let mut gram = site.small(rows.len(), rows.len())?;
    for x in blocks(method, front, rows, runs) {
        site.multiply(gram.edit(), Fill::AddLower, 1.0, x, x.h());
    }
    site.collect(gram, delegate)
}

fn stack_into<'a, T: Scalar>(site: Site, stack: &mut Matrix<T>, blocks: impl Iterator<Item = View<'a, T>>) {
    let mut end = 0;
    for block in blocks {
        end += block.rows();
        site.copy(stack.edit().with_rows(end - block.rows()..end), block);
    }
}

/// The summary of the cells' couplings side by side, with the further columns `extra`, which is an Xᴴ.
pub fn join<T: Scalar>(site: Site, method: &Method, summaries: Vec<Matrix<T>>, extra: Option<Matrix<T>>) -> Matrix<T> {
    if method.uses_gram::<T>() {
        let mut gram = super::sum(summaries.into_iter());
        extra.inspect(|xh| site.multiply(gram.edit(), Fill::AddLower, 1.0, xh.h(), xh.view()));
        return gram;
    }
    let blocks = || summaries.iter().chain(&extra).map(Matrix::view);
    let mut stack = Matrix::zeros(blocks().map(|block| block.rows()).sum(), summaries[0].cols());
    stack_into(site, &mut stack, blocks());
    stack
}
