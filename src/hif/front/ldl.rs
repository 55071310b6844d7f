//! P A Pᵀ = L D Lᵀ for the first rows of a symmetric front, with 1×1 and 2×2 pivots, in its lower triangle.
//!
//! The candidates pass through a *window* of columns, which one rank factors with threshold pivoting, as in Duff and Reid's
//! method. A row that finds no pivot stays for the next window. The updates are products on the front's site.
//! L takes the pivots' sizes, so that D has ±1 and 2×2 blocks with a modulus of 1 off their diagonals.

use crate::Result;
use crate::dense::{Determinant, Fill, Matrix, Site, local, mapped};
use crate::hif::tuning::{LEAST_PIVOT, MODEST_GROWTH, MOST_GROWTH, NOISE, UPDATE_BANDS, WINDOW};
use serde::{Deserialize, Serialize};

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

/// All of a factorization but L.
#[derive(Default, Serialize, Deserialize)]
pub struct Pivoting {
    pub pivots: usize,
    /// The given row that each of the candidates' rows now is.
    pub order: Vec<usize>,
    pub signs: Signs,
    pub determinant: Determinant,
}

/// The largest magnitude in each candidate's column, down to row `end`. It makes the candidates' square whole.
pub fn sizes(site: Site, matrix: &mut Matrix, candidates: usize, end: usize) -> Result<Vec<f64>> {
    site.mirror(matrix.edit().square(0..candidates));
    site.column_sizes(matrix.view().sub(0..end, 0..candidates))
}

/// Eliminates as many of the first rows, whose `sizes` are given, as have safe pivots, or at the root all. They are coupled to no row
/// from `end` on. L takes the place of their columns, and the Schur complement that of the rest. Collective over the site.
pub fn factor(site: Site, matrix: &mut Matrix, sizes: &[f64], end: usize, is_root: bool) -> Result<Pivoting> {
    let candidates = sizes.len();
    let mut all = Pivoting { order: (0..candidates).collect(), ..Pivoting::default() };
    // L D
    let mut weighted = site.unset(end, candidates)?;
    let mut next = 0;
    while next < candidates {
        let first = all.pivots;
        next = candidates.min(next + WINDOW[usize::from(site.group.is_some())].max((next - first) / 2));
        let mut window = site.gather(matrix.view().sub(first..end, first..next), 0)?.map(|columns| {
            let sizes = all.order[first..next].iter().map(|&row| sizes[row]).collect();
            Window::factor(columns, sizes, is_root && next == candidates)
        });
        let mut own = window.as_mut().map(|window| std::mem::take(&mut window.pivoting)).unwrap_or_default();
        site.share(0, &mut own)?;
        let done = first..first + own.pivots;
        if done.is_empty() {
            continue;
        }
        let window = window.as_ref();
        site.put(matrix, first..end, first..next, window.map(|window| window.columns.view()))?;
        site.put(&mut weighted, first..end, done.clone(), window.map(|w| w.weighted.view().with_cols(0..own.pivots)))?;
        if first > 0 && !own.order.is_sorted() {
            let rows = site.gather(matrix.view().sub(first..next, 0..first), 0)?.map(|old| {
                let (mut new, order) = (Matrix::unset(next - first, first), own.order.iter().map(|&row| row as u32));
                mapped::take_rows(new.edit(), old.view(), &order.collect::<Vec<_>>());
                new
            });
            site.put(matrix, first..next, 0..first, rows.as_ref().map(Matrix::view))?;
        }
        let (a, right) = (matrix.edit(), weighted.view().sub(next..candidates, done.clone()));
        site.multiply(a.sub(next..end, next..candidates), Fill::AddLower, -1.0, *a.sub(next..end, done), right.t());
        all.append(own);
    }
    let bands = if site.group.is_some() { UPDATE_BANDS } else { 1 };
    let (a, width) = (matrix.edit(), (end - candidates).div_ceil(bands).max(1));
    for band in (candidates..end).step_by(width).map(|first| first..end.min(first + width)).filter(|_| all.pivots > 0) {
        let (left, right) = (a.sub(band.start..end, 0..all.pivots), weighted.view().sub(band.clone(), 0..all.pivots));
        site.multiply(a.sub(band.start..end, band), Fill::AddLower, -1.0, *left, right.t());
    }
    Ok(all)
}

impl Pivoting {
    /// Takes in a window that starts after the pivots so far.
    fn append(&mut self, window: Self) {
        let first = self.pivots;
        let order: Vec<usize> = window.order.iter().map(|&row| self.order[first + row]).collect();
        self.order[first..][..order.len()].copy_from_slice(&order);
        self.signs.negatives.extend(window.signs.negatives.iter().map(|row| first + row));
        self.signs.pairs.extend(window.signs.pairs.iter().map(|&pair| Pair { row: first + pair.row, ..pair }));
        self.determinant = self.determinant.times(window.determinant);
        self.pivots += window.pivots;
    }
}

/// Some candidates' columns from their diagonal down, with the square on top kept whole.
struct Window {
    columns: Matrix,
    weighted: Matrix,
    /// The largest magnitude that each column had before any elimination.
    sizes: Vec<f64>,
    pivoting: Pivoting,
}

impl Window {
    /// If it `takes_all`, the rows that are left at last are noise, and get the least pivots that keep L modest.
    fn factor(mut columns: Matrix, sizes: Vec<f64>, takes_all: bool) -> Self {
        let count = columns.cols();
        local::mirror(columns.edit().square(0..count));
        let pivoting = Pivoting { order: (0..count).collect(), ..Pivoting::default() };
        let mut window = Self { weighted: Matrix::unset(columns.rows(), count), columns, sizes, pivoting };
        window.take_safe(MODEST_GROWTH, LEAST_PIVOT);
        window.take_safe(MOST_GROWTH, LEAST_PIVOT);
        if takes_all {
            window.take_safe(MODEST_GROWTH, NOISE);
            for k in window.pivoting.pivots..count {
                let least = (NOISE * window.sizes[k]).max(window.largest(k, [k, k]) / MODEST_GROWTH);
                window.take_single(local::floored(window.columns.column(k)[k], least));
            }
        }
        window
    }

    /// The largest magnitude in what is left of a column, without two of the candidates' rows.
    fn largest(&self, j: usize, without: [usize; 2]) -> f64 {
        let (count, column) = (self.columns.cols(), self.columns.column(j));
        let among = (self.pivoting.pivots..count).filter(|i| !without.contains(i)).map(|i| column[i].abs());
        among.fold(local::largest(self.columns.view().sub(count..column.len(), j..j + 1)), f64::max)
    }

    /// Takes pivots while there is one above `least` times its column's size, with no multiplier above `growth`.
    fn take_safe(&mut self, growth: f64, least: f64) {
        let (count, mut j, mut failures) = (self.columns.cols(), 0, 0);
        while self.pivoting.pivots + failures < count {
            let k = self.pivoting.pivots;
            j = if j < count { j.max(k) } else { k };
            let pivot = self.columns.column(j)[j];
            if pivot.abs() > least * self.sizes[j] && growth * pivot.abs() >= self.largest(j, [j, j]) {
                self.swap(k, j);
                self.take_single(pivot);
                failures = 0;
            } else if let Some(other) = self.partner(j, growth, least) {
                self.swap(k, j.min(other));
                self.swap(k + 1, j.max(other));
                self.take_pair();
                failures = 0;
            } else {
                failures += 1;
            }
            j += 1;
        }
    }

    /// The candidate that row j is most coupled to, if the two make a safe pivot.
    fn partner(&self, j: usize, growth: f64, least: f64) -> Option<usize> {
        let column = self.columns.column(j);
        let others = (self.pivoting.pivots..self.columns.cols()).filter(|&i| i != j);
        let r = others.max_by(|&a, &b| column[a].abs().total_cmp(&column[b].abs()))?;
        let (d, b, e) = (column[j], column[r].abs(), self.columns.column(r)[r]);
        let (determinant, [d, b, e]) = ((d * e - b * b).abs(), [d, b, e].map(f64::abs));
        let is_regular = determinant > 0.5 * b * b && b > 0.0;
        if !(is_regular && determinant > least * self.sizes[j].max(self.sizes[r]) * d.max(b).max(e)) {
            return None;
        }
        let [own, other] = [j, r].map(|column| self.largest(column, [j, r]));
        ((e * own + b * other).max(b * own + d * other) <= growth * determinant).then_some(r)
    }

    fn swap(&mut self, k: usize, j: usize) {
        if k == j {
            return;
        }
        let a = self.columns.edit();
        for i in 0..a.rows() {
            let held = a.get(i, k);
            a.set(i, k, a.get(i, j));
            a.set(i, j, held);
        }
        (0..self.columns.cols()).for_each(|column| self.columns.column_mut(column).swap(k, j));
        (0..self.pivoting.pivots).for_each(|column| self.weighted.column_mut(column).swap(k, j));
        self.sizes.swap(k, j);
        self.pivoting.order.swap(k, j);
    }

    fn take_single(&mut self, pivot: f64) {
        let (k, root, sign) = (self.pivoting.pivots, pivot.abs().sqrt(), pivot.signum());
        let (column, weighted, factor) = (self.columns.column_mut(k), self.weighted.column_mut(k), root.recip());
        column[k] = pivot;
        for (entry, weighted) in column[k..].iter_mut().zip(&mut weighted[k..]) {
            *weighted = *entry * factor;
            *entry = *weighted * sign;
        }
        self.pivoting.signs.negatives.extend((pivot < 0.0).then_some(k));
        self.update(1, pivot);
    }

    fn take_pair(&mut self) {
        let (k, a, weighted) = (self.pivoting.pivots, self.columns.edit(), self.weighted.edit());
        let (d, b, e) = (a.get(k, k), a.get(k + 1, k), a.get(k + 1, k + 1));
        let (determinant, root) = (d * e - b * b, b.abs().sqrt());
        let diagonal = [e, d].map(|entry| entry * b.abs() / determinant);
        let below = -b * b.abs() / determinant;
        for i in k..a.rows() {
            let [first, second] = [k, k + 1].map(|j| a.get(i, j) / root);
            weighted.set(i, k, first);
            weighted.set(i, k + 1, second);
            a.set(i, k, first * diagonal[0] + second * below);
            a.set(i, k + 1, first * below + second * diagonal[1]);
        }
        [(k, k, root), (k + 1, k, 0.0), (k + 1, k + 1, root)].into_iter().for_each(|(i, j, entry)| a.set(i, j, entry));
        self.pivoting.signs.pairs.push(Pair { row: k, diagonal, below });
        self.update(2, determinant);
    }

    /// Subtracts the columns of a new pivot from the candidates after it.
    fn update(&mut self, rows: usize, determinant: f64) {
        let (a, first) = (self.columns.edit(), self.pivoting.pivots);
        let (own, below, later) = (first..first + rows, first + rows..a.rows(), first + rows..a.cols());
        let right = self.weighted.view().sub(later.clone(), own.clone());
        local::multiply(a.sub(below.clone(), later), Fill::Add, -1.0, *a.sub(below, own), right.t());
        self.pivoting.determinant =
            self.pivoting.determinant.times(Determinant::of_diagonal([determinant].into_iter()));
        self.pivoting.pivots += rows;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::Ledger;
    use crate::random::uniform;

    /// The diagonal is zero in the first rows, or in all. With `is_blocked`, so is all that couples the first rows.
    fn indefinite(n: usize, zeros: usize, is_blocked: bool) -> Matrix {
        Matrix::from_fn(n, n, |i, j| match (i.max(j), i.min(j)) {
            (high, _) if high < zeros && (i == j || is_blocked) => 0.0,
            (high, low) => uniform((high * n + low) as u64, 3) - 0.5,
        })
    }

    #[test]
    fn factors_multiply_back() {
        let (ledger, mut pairs, mut delays) = (Ledger::new(usize::MAX), 0, 0);
        let site = Site::new(None, &ledger);
        let cases = [(2, 2, 2), (9, 4, 0), (40, 40, 40), (90, 70, 90), (150, 150, 60), (150, 100, 70)];
        for ((n, candidates, zeros), is_blocked) in cases.into_iter().zip([false, false, false, false, true, true]) {
            let (a, mut both) = (indefinite(n, zeros, is_blocked), indefinite(n, zeros, is_blocked));
            let sizes = sizes(site, &mut both, candidates, n).unwrap();
            let Pivoting { pivots, order, signs, .. } = factor(site, &mut both, &sizes, n, candidates == n).unwrap();
            assert!(pivots == n || candidates < n);
            (pairs, delays) = (pairs + signs.pairs.len(), delays + candidates - pivots);

            let l = Matrix::from_fn(n, pivots, |i, j| if i >= j { both.column(j)[i] } else { 0.0 });
            let mut d = signs.inverse(site, pivots).unwrap();
            for &Pair { row, diagonal: [a, c], below: b } in &signs.pairs {
                let block = Matrix::from_fn(2, 2, |i, j| [c, -b, a][i + j] / (a * c - b * b));
                local::copy(d.edit().square(row..row + 2), block.view());
            }
            let product = local::product(local::product(l.view(), d.view()).view(), l.t());
            let given = |row: usize| order.get(row).map_or(row, |&row| row);
            for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let rest = if j >= pivots { both.column(j)[i] } else { 0.0 };
                assert!(
                    (product.column(j)[i] + rest - a.column(given(j))[given(i)]).abs() < 1e-10,
                    "({i}, {j}) of {n}"
                );
            }
        }
        assert!(pairs > 0 && delays > 0);
    }
}
