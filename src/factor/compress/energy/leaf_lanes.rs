//! The reports of eight leaves of one shape at once, one in each SIMD lane.
//!
//! A leaf's matrix is sparse, and only blocks on the diagonal of its inverse are wanted. So this is a sparse LDLᵀ
//! followed by Takahashi's recurrence, which finds the inverse on the factor's pattern alone. For a seven-point stencil
//! that is a third of the dense flops, and the lanes share all the indexing.

use super::{REGULARIZATION, Report, ZERO_ROW};
use crate::dense::Matrix;
use crate::dense::simd::{Kernel, LANES, Simd, dispatch, unroll};
use crate::tree::{Leaf, Shape};
use std::ops::Range;

/// Larger leaves are quicker one by one.
const MOST_ROWS: usize = 256;

/// An interior pivot under this share of its diagonal entry leaves the leaf to the plain code.
const LEAST_PIVOT: f64 = 1e-11;

/// The symbolic factorization of one shape. Rows are numbered in the order of their elimination.
pub struct Plan {
    rows: usize,
    interior: usize,
    /// For each of the shape's rows.
    position: Vec<usize>,
    /// Column j's entries are `starts[j]..starts[j + 1]`: its diagonal, and then the rows below.
    starts: Vec<usize>,
    row_of: Vec<u16>,
    /// The entry for each pair of rows in the pattern, either way round.
    table: Vec<u16>,
    /// The entry for each of the shape's.
    entries: Vec<u16>,
    /// The sides that are compressed, with their rows in the shape.
    sides: Vec<(usize, Range<usize>)>,
}

impl Plan {
    /// `None` if the dense operations would be quicker. `compressed` lists the sides that report.
    pub fn new(shape: &Shape, sides: Vec<(usize, Range<usize>)>) -> Option<Self> {
        let (n, interior) = (shape.rows, shape.interior);
        if n > MOST_ROWS || sides.is_empty() {
            return None;
        }
        let mut linked = vec![vec![false; n]; n];
        let blocks = sides.iter().flat_map(|(_, rows)| rows.clone().flat_map(|i| rows.clone().map(move |j| [i, j])));
        for [i, j] in shape.entries.iter().map(|entry| entry.map(|row| row as usize)).chain(blocks) {
            (linked[i][j], linked[j][i]) = (true, true);
        }
        // The interior goes first, and then the row with the fewest neighbours.
        let (mut left, mut position, mut columns) = ((0..n).collect::<Vec<_>>(), vec![0; n], Vec::new());
        for step in 0..n {
            let degree = |at: &usize| linked[left[*at]].iter().filter(|&&linked| linked).count();
            let pivot = left.remove(if step < interior { 0 } else { (0..left.len()).min_by_key(degree)? });
            let later: Vec<usize> = left.iter().copied().filter(|&row| linked[pivot][row]).collect();
            for &row in &later {
                later.iter().for_each(|&other| linked[row][other] = true);
                linked[row][pivot] = false;
            }
            position[pivot] = step;
            columns.push(later);
        }
        let work = |j: usize| columns[j].len().pow(2) * if j < interior { 1 } else { 3 } / 2;
        if (0..n).map(work).sum::<usize>() > (n - interior).pow(3) / 6 + 50_000 {
            return None;
        }
        let (mut starts, mut row_of, mut table) = (vec![0], Vec::new(), vec![0; n * n]);
        for (j, later) in columns.iter().enumerate() {
            let mut rows: Vec<usize> = later.iter().map(|&row| position[row]).chain([j]).collect();
            rows.sort_unstable();
            for i in rows {
                (table[i * n + j], table[j * n + i]) = (row_of.len() as u16, row_of.len() as u16);
                row_of.push(i as u16);
            }
            starts.push(row_of.len());
        }
        let entries =
            shape.entries.iter().map(|&[i, j]| table[position[i as usize] * n + position[j as usize]]).collect();
        Some(Self { rows: n, interior, position, starts, row_of, table, entries, sides })
    }

    /// One lane's block of some of the shape's rows.
    fn block(&self, values: &[f64], lane: usize, rows: &Range<usize>) -> Matrix {
        let positions = &self.position[rows.clone()];
        let mut block = Matrix::unset(rows.len(), rows.len());
        for (j, &column) in positions.iter().enumerate() {
            let table = &self.table[column * self.rows..][..self.rows];
            let entries = block.column_mut(j)[j..].iter_mut().zip(&positions[j..]);
            entries.for_each(|(entry, &row)| *entry = values[usize::from(table[row]) * LANES + lane]);
        }
        block
    }

    /// The reports of up to eight leaves with their diagonals, by side; `None` for a leaf with a doubtful pivot.
    pub fn reports(&self, leaves: &[(&Leaf, &[f64])]) -> Vec<Option<Vec<(usize, Report)>>> {
        let mut storage = Matrix::zeros(self.row_of.len() * LANES, 1);
        let values = storage.column_mut(0);
        for (lane, (leaf, diagonal)) in (0..LANES).zip(leaves.iter().cycle()) {
            self.entries
                .iter()
                .zip(&leaf.values)
                .for_each(|(&entry, value)| values[usize::from(entry) * LANES + lane] += value);
            self.position.iter().zip(*diagonal).for_each(|(&j, &value)| values[self.starts[j] * LANES + lane] = value);
        }
        let is_sure = self.run(values, leaves.len(), false);
        let start = |lane: usize| {
            let report = |(side, rows): &(usize, Range<usize>)| {
                (*side, Report { diagonal: self.block(values, lane, rows), ..Report::default() })
            };
            self.sides.iter().map(report).collect()
        };
        let mut reports: Vec<Vec<_>> = (0..leaves.len()).map(start).collect();
        let is_still_sure = self.run(values, leaves.len(), true);
        for (lane, reports) in reports.iter_mut().enumerate() {
            reports
                .iter_mut()
                .zip(&self.sides)
                .for_each(|((_, report), (_, rows))| report.outward = self.block(values, lane, rows));
        }
        reports
            .into_iter()
            .enumerate()
            .map(|(lane, reports)| (is_sure[lane] && is_still_sure[lane]).then_some(reports))
            .collect()
    }

    /// Eliminates the interior, or inverts what that leaves. Says for each lane whether all pivots were sure.
    fn run(&self, values: &mut [f64], leaves: usize, inverts: bool) -> [bool; LANES] {
        assert_eq!(values.len(), self.row_of.len() * LANES);
        let columns = if inverts { self.interior..self.rows } else { 0..self.interior };
        let squares: usize = columns.clone().map(|j| (self.starts[j + 1] - self.starts[j]).pow(2)).sum();
        crate::dense::count_flops((leaves * squares * if inverts { 3 } else { 1 }) as f64);
        // SAFETY: the plan's entries are all below the length of `row_of`.
        unsafe { dispatch(Pass { plan: self, values: values.as_mut_ptr(), columns, inverts }) }
    }
}

struct Pass<'a> {
    plan: &'a Plan,
    values: *mut f64,
    columns: Range<usize>,
    inverts: bool,
}

/// The functions are unsafe because `values` must have eight numbers for each of the plan's entries.
impl Pass<'_> {
    #[inline(always)]
    fn at(&self, entry: usize) -> *mut f64 {
        self.values.wrapping_add(entry * LANES)
    }

    /// The entries of one row's pairs.
    #[inline(always)]
    fn pairs(&self, row: u16) -> *const u16 {
        self.plan.table[usize::from(row) * self.plan.rows..].as_ptr()
    }

    /// Updates the later columns, and leaves the multipliers under the pivot's reciprocal.
    #[inline(always)]
    unsafe fn eliminate<V: Simd>(&self, j: usize) {
        let (first, end) = (self.plan.starts[j], self.plan.starts[j + 1]);
        unsafe {
            let reciprocal = V::load(self.at(first)).map(|pivot| 1.0 / pivot);
            reciprocal.store(self.at(first));
            for p in first + 1..end {
                let (multiplier, pairs) = (V::load(self.at(p)).mul(reciprocal), self.pairs(self.plan.row_of[p]));
                for (q, &row) in (p..).zip(&self.plan.row_of[p..end]) {
                    let target = self.at(usize::from(*pairs.add(row.into())));
                    V::load(target).minus(multiplier, V::load(self.at(q))).store(target);
                }
                multiplier.store(self.at(p));
            }
        }
    }

    /// Z_ij = −Σ_k Z_ik L_kj and Z_jj = 1/d_j − Σ_k L_kj Z_kj, over the rows k of column j, in place of L.
    #[inline(always)]
    unsafe fn invert<V: Simd>(&self, j: usize, multipliers: &mut Vec<V>) {
        let (first, rows) = (self.plan.starts[j], &self.plan.row_of[self.plan.starts[j] + 1..self.plan.starts[j + 1]]);
        unsafe {
            multipliers.clear();
            for q in 0..rows.len() {
                multipliers.push(V::load(self.at(first + 1 + q)));
            }
            let mut diagonal = V::load(self.at(first));
            // Four rows at a time keep four sums going. The last row repeats to fill a group.
            for group in (0..rows.len()).step_by(4) {
                let (mut sums, mut pairs) = ([V::splat(0.0); 4], [self.pairs(0); 4]);
                unroll!(s < 4 => pairs[s] = self.pairs(rows[(group + s).min(rows.len() - 1)]));
                for (&row, &multiplier) in rows.iter().zip(multipliers.iter()) {
                    unroll!(s < 4 => sums[s] = sums[s].minus(V::load(self.at(usize::from(*pairs[s].add(row.into())))), multiplier));
                }
                unroll!(s < 4 => if group + s < rows.len() {
                    sums[s].store(self.at(first + 1 + group + s));
                    diagonal = diagonal.minus(multipliers[group + s], sums[s]);
                });
            }
            diagonal.store(self.at(first));
        }
    }
}

impl Kernel for Pass<'_> {
    type Output = [bool; LANES];

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> [bool; LANES] {
        let (mut held, mut margin) = (Vec::<V>::with_capacity(self.plan.rows), unsafe { V::splat(1.0) });
        let least = if self.inverts { 0.1 * REGULARIZATION } else { LEAST_PIVOT };
        unsafe {
            for j in self.columns.clone() {
                let at = self.at(self.plan.starts[j]);
                if self.inverts {
                    V::load(at).map(|entry| entry + REGULARIZATION * entry.abs() + ZERO_ROW).store(at);
                }
                held.push(V::load(at).map(|entry| least * entry.abs()));
            }
            for (j, &least) in self.columns.clone().zip(&held) {
                let is_sure = V::load(self.at(self.plan.starts[j])).zip(least, |pivot, least| f64::from(pivot > least));
                margin = margin.mul(is_sure);
                self.eliminate::<V>(j);
            }
            for j in self.columns.clone().rev().filter(|_| self.inverts) {
                self.invert(j, &mut held);
            }
            margin.lanes().map(|is_sure| is_sure > 0.0)
        }
    }
}
