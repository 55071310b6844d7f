//! P A Q = L D Uᵀ for the first rows of a front that need not be definite. A symmetric one has U = L and 1×1 and 2×2
//! pivots in D, and any other has D = I.
//!
//! The candidates pass through a *window* of columns, which one rank factors as a panel. A row that finds no pivot stays
//! for the next window. The updates are products on the front's site.

use crate::dense::local::{self, TINY};
use crate::dense::panel::{self, Panel, PivotRules, Pivots, SKETCH, Symmetry};
use crate::dense::{Determinant, Fill, Matrix, Site, mapped};
use crate::hif::tuning::{LEAST_PIVOT, UPDATE_BANDS, WINDOW};
use crate::kernels::number::Number;
use crate::{Error, Result, permutation};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Where D is not the identity.
#[derive(Default, Serialize, Deserialize)]
pub struct Signs {
    /// Ascending.
    pub negatives: Vec<usize>,
    /// Ascending.
    pub pairs: Vec<Pair>,
}

/// The inverse of one of D's 2×2 blocks.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Pair {
    /// The first of its two.
    pub row: usize,
    pub diagonal: [f64; 2],
    /// The entry under the diagonal.
    pub below: f64,
}

impl Signs {
    pub fn is_identity(&self) -> bool {
        self.negatives.is_empty() && self.pairs.is_empty()
    }

    /// D⁻¹
    pub fn inverse(&self, site: Site, rows: usize) -> Result<Matrix> {
        let (mut diagonal, mut below) = (vec![1.0; rows], vec![0.0; rows]);
        self.negatives.iter().for_each(|&row| diagonal[row] = -1.0);
        for pair in &self.pairs {
            diagonal[pair.row..][..2].copy_from_slice(&pair.diagonal);
            below[pair.row] = pair.below;
        }
        let mut inverse = site.unset(rows, rows)?;
        site.update(inverse.edit(), |i, j, _| match i as isize - j as isize {
            0 => diagonal[i],
            1 => below[j],
            -1 => below[i],
            _ => 0.0,
        });
        Ok(inverse)
    }
}

/// All of a factorization but L and U.
#[derive(Default, Serialize, Deserialize)]
pub struct Pivoting {
    pub pivots: usize,
    /// The given row that each of the candidates' rows now is, and each of their columns.
    pub orders: [Vec<usize>; 2],
    pub signs: Signs,
    pub determinant: Determinant,
}

/// The largest magnitude in each candidate's column, down to row `end`. It makes a symmetric front's square whole.
pub fn sizes(site: Site, symmetric: bool, matrix: &mut Matrix, candidates: usize, end: usize) -> Result<Vec<f64>> {
    if symmetric {
        site.mirror(matrix.edit().square(0..candidates));
    }
    site.column_sizes(matrix.view().sub(0..end, 0..candidates))
}

/// Eliminates as many of the first rows, whose `sizes` are given, as have safe pivots, or at the root all. They are coupled
/// to no row from `end` on. L takes the place of their columns, and the Schur complement that of the rest. Also returns
/// U D, in its first columns. Collective over the site.
pub fn factor(
    site: Site,
    symmetric: bool,
    matrix: &mut Matrix,
    sizes: &[f64],
    end: usize,
    is_root: bool,
) -> Result<(Pivoting, Matrix)> {
    let candidates = sizes.len();
    let mut all = Pivoting { orders: [(); 2].map(|()| (0..candidates).collect()), ..Pivoting::default() };
    let mut upper = site.unset(end, candidates)?;
    let fill = if symmetric { Fill::AddLower } else { Fill::Add };
    let mut next = 0;
    while next < candidates {
        let first = all.pivots;
        next = candidates.min(next + WINDOW.max((next - first) / 2));
        let blocks = [matrix.view().sub(first..end, first..next), matrix.t().sub(first..end, first..next)];
        let mut halves =
            site.gather_all(blocks.into_iter().take(2 - usize::from(symmetric)).map(|block| (block, 0)))?;
        let mut own = Pivoting::default();
        if !halves.is_empty() {
            let sizes = all.orders[1][first..next].iter().map(|&column| sizes[column]);
            own = factor_window(&mut halves, sizes, is_root && next == candidates)?;
        }
        site.share(0, &mut own)?;
        let done = first..first + own.pivots;
        if done.is_empty() {
            continue;
        }
        site.put(matrix, first..end, first..next, halves.first().map(Matrix::view))?;
        site.put(&mut upper, first..end, done.clone(), halves.get(1).map(|half| half.view().with_cols(0..own.pivots)))?;
        permute_rows(site, matrix, first..next, &own.orders[0])?;
        if !symmetric {
            permute_rows(site, &mut upper, first..next, &own.orders[1])?;
            let waiting =
                halves.get(1).map(|half| half.t().sub(own.pivots..next - first, next - first..end - first).to_matrix());
            site.put(matrix, done.end..next, next..end, waiting.as_ref().map(Matrix::view))?;
        }
        let a = matrix.edit();
        let [l, u] = [*a, upper.view()].map(|half| half.with_cols(done.clone()));
        site.multiply(
            a.sub(next..end, next..candidates),
            fill,
            -1.0,
            l.with_rows(next..end),
            u.with_rows(next..candidates).t(),
        );
        if !symmetric {
            site.multiply(
                a.sub(next..candidates, candidates..end),
                fill,
                -1.0,
                l.with_rows(next..candidates),
                u.with_rows(candidates..end).t(),
            );
        }
        all.append(own);
    }
    let bands = if site.group.is_some() && symmetric { UPDATE_BANDS } else { 1 };
    let a = matrix.edit();
    let width = (end - candidates).div_ceil(bands).max(1);
    for band in (candidates..end).step_by(width).map(|first| first..end.min(first + width)).filter(|_| all.pivots > 0) {
        let u = upper.view().sub(band.clone(), 0..all.pivots);
        site.multiply(a.sub(band.start..end, band.clone()), fill, -1.0, *a.sub(band.start..end, 0..all.pivots), u.t());
    }
    Ok((all, upper))
}

/// Brings a window's rows into their new order, in the columns before the window. Collective.
fn permute_rows(site: Site, matrix: &mut Matrix, rows: Range<usize>, order: &[usize]) -> Result<()> {
    if rows.start == 0 || order.is_sorted() {
        return Ok(());
    }
    let permuted = site.gather(matrix.view().sub(rows.clone(), 0..rows.start), 0)?.map(|old| {
        let mut new = Matrix::unset(old.rows(), old.cols());
        mapped::take_rows(new.edit(), old.view(), &order.iter().map(|&row| row as u32).collect::<Vec<_>>());
        new
    });
    site.put(matrix, rows.clone(), 0..rows.start, permuted.as_ref().map(Matrix::view))
}

/// Factors a window's columns, and unless it is symmetric its rows, in place. A symmetric one gains the second half. A pivot
/// under `LEAST_PIVOT` of its column's size counts as noise, and is taken only if the window `is_last`.
fn factor_window(halves: &mut Vec<Matrix>, sizes: impl Iterator<Item = f64>, is_last: bool) -> Result<Pivoting> {
    let symmetry = if halves.len() == 1 { Symmetry::Hermitian } else { Symmetry::General };
    if symmetry == Symmetry::Hermitian {
        let count = halves[0].cols();
        local::mirror(halves[0].edit().square(0..count));
    }
    let [rows, candidates] = [halves[0].rows(), halves[0].cols()];
    let stride = (rows + SKETCH).next_multiple_of(f64::LINE);
    let length = stride * candidates + f64::LINE;
    let mut space = vec![0.0; 2 * (length + stride)];
    let (entries, columns) = space.split_at_mut(2 * length);
    for (j, size) in sizes.enumerate() {
        // The sketch measures the noise, so its scale sets it.
        let weight = (LEAST_PIVOT * size / panel::noise::<f64>(1.0)).sqrt();
        for (half, source) in halves.iter().enumerate() {
            let (own, sketch) = entries[half * length + j * stride..][..rows + SKETCH].split_at_mut(rows);
            own.copy_from_slice(source.column(j));
            sketch.copy_from_slice(&panel::sketch_of(j as u64, half).map(|term| weight * term));
        }
    }
    let mut pivots = Pivots::default();
    // No null pivot is pinned here: that waits until the factors are whole.
    let rules = PivotRules { longest: 0.0, is_strict: false };
    let columns = columns.split_at_mut(stride).into();
    let both = entries.split_at_mut(length).into();
    Panel { halves: both, stride, rows, candidates, symmetry, is_last, rules, columns, pivots: &mut pivots }.factor();
    if pivots.overflowed {
        return Err(Error::overflow());
    }

    halves.resize_with(2, || Matrix::unset(rows, candidates));
    for (half, target) in halves.iter_mut().enumerate() {
        (0..candidates)
            .for_each(|j| target.column_mut(j).copy_from_slice(&entries[half * length + j * stride..][..rows]));
        // But a column of zeros has got an ordinary pivot, which must vanish instead.
        for &(pivot, _) in pivots.nulls.iter().filter(|null| null.1 != [0.0; 2]) {
            target.column_mut(pivot as usize)[pivot as usize] = TINY.sqrt();
        }
    }
    let pair = |&(row, [[a, _], _, [below, _], [c, _]]): &(u32, [[f64; 2]; 4])| Pair {
        row: row as usize,
        diagonal: [a, c],
        below,
    };
    Ok(Pivoting {
        pivots: pivots.count,
        orders: pivots.orders.map(|order| order.into_iter().map(|row| row as usize).collect()),
        signs: Signs {
            negatives: pivots.negatives.iter().map(|&row| row as usize).collect(),
            pairs: pivots.pairs.iter().map(pair).collect(),
        },
        determinant: Determinant::of_diagonal(pivots.values.into_iter()),
    })
}

impl Pivoting {
    /// Takes in a window that starts after the pivots so far.
    fn append(&mut self, window: Self) {
        let first = self.pivots;
        for (order, within) in self.orders.iter_mut().zip(&window.orders) {
            let moved: Vec<usize> = within.iter().map(|&row| order[first + row]).collect();
            order[first..][..moved.len()].copy_from_slice(&moved);
            self.determinant = self.determinant.times(Determinant::of_permutation(within));
        }
        self.signs.negatives.extend(window.signs.negatives.iter().map(|row| first + row));
        self.signs.pairs.extend(window.signs.pairs.iter().map(|&pair| Pair { row: first + pair.row, ..pair }));
        self.determinant = self.determinant.times(window.determinant);
        self.pivots += window.pivots;
    }

    /// With the candidates in their columns' order, the row whose equation each has taken. Empty if each has its own.
    pub fn sources(&self) -> Vec<usize> {
        if self.orders[0] == self.orders[1] {
            return Vec::new();
        }
        let places = permutation::places(self.orders[1].iter().copied());
        self.orders[0].iter().map(|&row| places[row] as usize).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::Ledger;
    use crate::random::uniform;

    /// The diagonal is zero in the first rows, or in all. With `is_blocked`, so is all that couples the first rows.
    fn indefinite(n: usize, zeros: usize, is_blocked: bool, symmetric: bool) -> Matrix {
        Matrix::from_fn(n, n, |i, j| match (i.max(j), i.min(j)) {
            (high, _) if high < zeros && (i == j || is_blocked) => 0.0,
            (high, low) => uniform((high * n + low) as u64, 3 + u64::from(!symmetric && i < j)) - 0.5,
        })
    }

    #[test]
    fn factors_multiply_back() {
        let ledger = Ledger::new(usize::MAX);
        let site = Site::new(None, &ledger);
        let cases = [(2, 2, 2), (9, 4, 0), (40, 40, 40), (190, 170, 190), (250, 250, 110), (250, 150, 120)];
        for symmetric in [true, false] {
            let [mut exchanges, mut delays] = [0; 2];
            for ((n, candidates, zeros), is_blocked) in cases.into_iter().zip([false, false, false, false, true, true])
            {
                let [a, mut both] = [(); 2].map(|()| indefinite(n, zeros, is_blocked, symmetric));
                let sizes = sizes(site, symmetric, &mut both, candidates, n).unwrap();
                let (done, upper) = factor(site, symmetric, &mut both, &sizes, n, candidates == n).unwrap();
                let Pivoting { pivots, orders, signs, .. } = &done;
                assert!(*pivots == n || candidates < n);
                exchanges += signs.pairs.len() + done.sources().len();
                delays += candidates - pivots;

                let trapezoid =
                    |half: &Matrix| Matrix::from_fn(n, *pivots, |i, j| if i >= j { half.column(j)[i] } else { 0.0 });
                let mut d = signs.inverse(site, *pivots).unwrap();
                for &Pair { row, diagonal: [a, c], below: b } in &signs.pairs {
                    let block = Matrix::from_fn(2, 2, |i, j| [c, -b, a][i + j] / (a * c - b * b));
                    local::copy(d.edit().square(row..row + 2), block.view());
                }
                let u = trapezoid(if symmetric { &both } else { &upper });
                let product = local::product(local::product(trapezoid(&both).view(), d.view()).view(), u.t());
                let given = |half: usize, row: usize| orders[half].get(row).map_or(row, |&row| row);
                for (i, j) in (0..n).flat_map(|i| (0..if symmetric { i + 1 } else { n }).map(move |j| (i, j))) {
                    let rest = if i.min(j) >= *pivots { both.column(j)[i] } else { 0.0 };
                    let error = product.column(j)[i] + rest - a.column(given(1, j))[given(0, i)];
                    assert!(error.abs() < 1e-9, "({i}, {j}) of {n}");
                }
            }
            assert!(exchanges > 0 && delays > 0);
        }
    }
}
