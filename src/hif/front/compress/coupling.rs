//! A cluster's coupling X to other rows, as the Gram matrix X Xᵀ or, at a tight tolerance, as Xᵀ itself.
//! With LU, X is the cluster's rows beside its columns' transpose.

use crate::Result;
use crate::dense::{Fill, Matrix, Site, View};
use crate::hif::method::Method;
use std::ops::Range;

/// The blocks of X for the columns in `runs`. The front is whole, not a triangle.
fn blocks<'a>(
    method: &Method,
    front: View<'a>,
    rows: &Range<usize>,
    runs: &[Range<usize>],
) -> smallvec::SmallVec<[View<'a>; 4]> {
    let halves = [front, front.t()].into_iter().take(method.halves());
    halves
        .flat_map(|half| runs.iter().filter(|run| !run.is_empty()).map(move |run| half.sub(rows.clone(), run.clone())))
        .collect()
}

/// Xᵀ, on the `owner`.
pub fn columns(
    site: Site,
    method: &Method,
    front: View,
    rows: &Range<usize>,
    runs: &[Range<usize>],
    owner: usize,
) -> Result<Option<Matrix>> {
    let blocks = blocks(method, front, rows, runs);
    let mut stack = site.zeros(blocks.iter().map(View::cols).sum(), rows.len())?;
    stack_into(site, &mut stack, blocks.into_iter().map(View::t));
    site.collect(stack, owner)
}

/// The form that the method uses, on the `owner`. Of a Gram matrix only the lower triangle is sure.
pub fn summary(
    site: Site,
    method: &Method,
    front: View,
    rows: &Range<usize>,
    runs: &[Range<usize>],
    owner: usize,
) -> Result<Option<Matrix>> {
    if !method.uses_gram() {
        return columns(site, method, front, rows, runs, owner);
    }
    let mut gram = site.small(rows.len(), rows.len())?;
    for x in blocks(method, front, rows, runs) {
        site.multiply(gram.edit(), Fill::AddLower, 1.0, x, x.t());
    }
    site.collect(gram, owner)
}

fn stack_into<'a>(site: Site, stack: &mut Matrix, blocks: impl Iterator<Item = View<'a>>) {
    let mut end = 0;
    for block in blocks {
        end += block.rows();
        site.copy(stack.edit().with_rows(end - block.rows()..end), block);
    }
}

/// The summary of the cells' couplings side by side, with the further columns `extra`, which is an Xᵀ.
pub fn join(site: Site, method: &Method, summaries: Vec<Matrix>, extra: Option<Matrix>) -> Matrix {
    if method.uses_gram() {
        let mut gram = super::sum(summaries.into_iter());
        extra.inspect(|xt| site.multiply(gram.edit(), Fill::AddLower, 1.0, xt.t(), xt.view()));
        return gram;
    }
    let blocks = || summaries.iter().chain(&extra).map(Matrix::view);
    let mut stack = Matrix::zeros(blocks().map(|block| block.rows()).sum(), summaries[0].cols());
    stack_into(site, &mut stack, blocks());
    stack
}
