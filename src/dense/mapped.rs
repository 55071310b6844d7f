//! Moves entries between two column-major blocks on one rank, by lists of the rows and columns of one of them.

use super::{Edit, View};

/// The columns that share one pass over the list of rows.
const ACROSS: usize = 4;

/// Calls `visit` with the addresses of entry (i, j) of `dense` and entry (`rows[i]`, `cols(j)`) of `mapped`. With
/// `lower`, it leaves out most of the entries above the diagonal.
#[inline(always)]
fn each(
    dense: View,
    mapped: View,
    rows: &[u32],
    cols: impl Fn(usize) -> u32,
    lower: bool,
    visit: impl Fn(*mut f64, *mut f64),
) {
    assert!(dense.rows() == rows.len() && !dense.transposed && !mapped.transposed);
    assert!(rows.is_empty() || (rows.iter().fold(0, |most, &row| row.max(most)) as usize) < mapped.rows());
    let ((first, _, stride), (mapped_first, _, mapped_stride)) = (dense.raw(), mapped.raw());
    let column = |j: usize| {
        assert!((cols(j) as usize) < mapped.cols());
        (first.wrapping_add(j * stride), mapped_first.wrapping_add(cols(j) as usize * mapped_stride))
    };
    let pass = |j: usize, columns: &[(*mut f64, *mut f64)]| {
        for (i, &row) in rows.iter().enumerate().skip(if lower { j } else { 0 }) {
            columns.iter().for_each(|&(own, other)| visit(own.wrapping_add(i), other.wrapping_add(row as usize)));
        }
    };
    let whole = dense.cols() / ACROSS * ACROSS;
    (0..whole).step_by(ACROSS).for_each(|j| pass(j, &std::array::from_fn::<_, ACROSS, _>(|k| column(j + k))));
    (whole..dense.cols()).for_each(|j| pass(j, &[column(j)]));
}

#[inline(always)]
fn add_each(target: Edit, source: View, rows: &[u32], cols: &[u32], lower: bool) {
    assert!(source.cols() == cols.len());
    // SAFETY: `each` keeps both addresses within their blocks.
    each(source, *target, rows, |j| cols[j], lower, |from, to| unsafe { *to += *from });
}

#[inline(always)]
fn take_each(target: Edit, source: View, rows: &[u32], cols: impl Fn(usize) -> u32, lower: bool) {
    // SAFETY: `each` keeps both addresses within their blocks.
    each(*target, source, rows, cols, lower, |to, from| unsafe { *to = *from });
}

/// Adds entry (i, j) of `source` to entry (`rows[i]`, `cols[j]`) of `target`.
pub fn add(target: Edit, source: View, rows: &[u32], cols: &[u32]) {
    add_each(target, source, rows, cols, false);
}

/// The same for a square's lower triangle, whose `rows` ascend. The target's strict upper triangle is left unspecified.
pub fn add_lower(target: Edit, source: View, rows: &[u32]) {
    add_each(target, source, rows, rows, true);
}

/// Sets entry (i, j) of `target` to entry (`rows[i]`, `cols[j]`) of `source`.
pub fn take(target: Edit, source: View, rows: &[u32], cols: &[u32]) {
    assert!(target.cols() == cols.len());
    take_each(target, source, rows, |j| cols[j], false);
}

/// The same for the target's lower triangle. The rest is left unspecified.
pub fn take_lower(target: Edit, source: View, rows: &[u32]) {
    assert!(target.cols() == rows.len());
    take_each(target, source, rows, |j| rows[j], true);
}

/// The same for all of the source's columns.
pub fn take_rows(target: Edit, source: View, rows: &[u32]) {
    assert!(target.cols() == source.cols());
    take_each(target, source, rows, |j| j as u32, false);
}

/// The same for all of the source's rows.
#[inline]
pub fn take_columns(target: Edit, source: View, cols: impl Iterator<Item = u32>) {
    assert!(target.rows() == source.rows() && !target.transposed && !source.transposed);
    let ((to, _, to_stride), (from, _, from_stride)) = (target.raw(), source.raw());
    for (j, column) in cols.map(|column| column as usize).enumerate() {
        assert!(j < target.cols() && column < source.cols());
        // SAFETY: both columns are within their blocks. They are short, and a volatile read keeps `memcpy` out of the loop.
        (0..source.rows())
            .for_each(|i| unsafe { *to.add(i + j * to_stride) = from.add(i + column * from_stride).read_volatile() });
    }
}
