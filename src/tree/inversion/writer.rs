//! Lays out a pass's storage, and writes its steps. Rows are named by their positions in the order of elimination.

use super::order::RowSet;
use super::{MOST_ENTRIES, Pass, PassPanel, PassStep, TILE, UNWANTED, ZERO};
use std::ops::Range;

/// A column joins the panel after it if it has at most this many zeros there.
const MOST_ZEROS: usize = 3;

pub struct Writer {
    /// Each of the leaf's rows'.
    positions: Vec<u32>,
    /// The columns that are eliminated. The others are only updated.
    pivots: usize,
    /// Each column's rows under the diagonal.
    below: Vec<RowSet>,
    /// Each with its columns.
    panels: Vec<(Range<usize>, PassPanel)>,
    /// The entry for each column and row, either way round, or `ZERO`.
    entries: Vec<u16>,
    pass: Pass,
}

impl Writer {
    /// Takes the leaf's rows in `order`. `None` if the storage would be too large.
    pub fn new(order: Vec<usize>, pivots: usize, links: impl Iterator<Item = [usize; 2]>) -> Option<Self> {
        let (n, positions) = (order.len(), crate::permutation::places(order.iter().copied()));
        let mut below = vec![RowSet::default(); n];
        for [i, j] in links.map(|link| link.map(|row| positions[row] as usize)).filter(|[i, j]| i != j) {
            below[i.min(j)].insert(i.max(j));
        }
        for j in 0..pivots {
            if let Some(parent) = below[j].rows().next().filter(|&parent| parent < pivots) {
                below[parent] = below[parent] | below[j];
                below[parent].remove(parent);
            }
        }

        let (mut panels, mut entries) = (Vec::new(), vec![ZERO; n * n]);
        let (mut end, mut length) = (n, usize::from(UNWANTED) + 1);
        while end > 0 {
            let (rest, mut first) = (below[end - 1], end - 1);
            let joins = |j: usize| {
                let zeros = || rest.count() + (end - 1 - j) - below[j].count();
                end - j <= TILE && j + 1 != pivots && below[j].contains(j + 1) && zeros() <= MOST_ZEROS
            };
            while first > 0 && joins(first - 1) {
                first -= 1;
            }
            let width = end - first;
            panels
                .push((first..end, PassPanel { first: length as u16, width: width as u8, below: rest.count() as u8 }));
            for i in (first..end).chain(rest.rows()) {
                for j in first..end.min(i + 1) {
                    entries[j * n + i] = (length + j - first) as u16;
                    entries[i * n + j] = entries[j * n + i];
                }
                length += width;
            }
            if length > MOST_ENTRIES {
                return None;
            }
            end = first;
        }
        panels.reverse();
        let pivot_rows = order[..pivots].iter().map(|&row| row as u8).collect();
        let pass = Pass { length, multipliers: length as u16, pivots: pivot_rows, ..Pass::default() };
        Some(Self { positions, pivots, below, panels, entries, pass })
    }

    fn column(&self, j: usize) -> &[u16] {
        &self.entries[j * self.below.len()..][..self.below.len()]
    }

    /// Subtracts from some of a panel's rows, from its `first` on. `term` gives the entries of a and of b.
    fn subtract(
        &mut self,
        (panel, first, rows): (PassPanel, usize, usize),
        keeps: bool,
        terms: impl Iterator<Item = usize>,
        term: impl Fn(&Self, usize) -> [[u16; TILE]; 2],
    ) {
        let (width, mut count) = (panel.width, 0);
        for k in terms {
            let [a, b] = term(self, k);
            self.pass.operands.extend_from_slice([a, b].as_flattened());
            self.pass.operands.truncate(self.pass.operands.len() - (TILE - usize::from(width)));
            count += 1;
        }
        if count > 0 {
            let target = panel.first + (first * usize::from(width)) as u16;
            self.pass.steps.push(PassStep::Subtract { target, rows: rows as u8, width, terms: count, keeps });
            self.pass.flops += 2.0 * rows as f64 * f64::from(width) * f64::from(count);
        }
    }

    /// Column k's entries in some rows, and then zeros.
    #[inline]
    fn tile(&self, k: usize, rows: &[usize]) -> [u16; TILE] {
        let column = self.column(k);
        std::array::from_fn(|at| rows.get(at).map_or(ZERO, |&row| column[row]))
    }

    /// Updates each panel from the left, and factors it if it is among the pivots.
    pub fn factor(&mut self) {
        // For each row, the pivots that have it under them.
        let mut left = vec![RowSet::default(); self.below.len()];
        (0..self.pivots).for_each(|k| self.below[k].rows().for_each(|row| left[row].insert(k)));
        let left_of = |rows: &[usize]| rows.iter().fold(RowSet::default(), |all, &row| all | left[row]);
        for (columns, panel) in self.panels.clone() {
            let rows: Vec<usize> = columns.clone().chain(self.below[columns.end - 1].rows()).collect();
            let own = &rows[..columns.len()];
            for (tile, first) in rows.chunks(TILE).zip((0..).step_by(TILE)) {
                let terms = (left_of(own) & left_of(tile)).rows().take_while(|&k| k < columns.start);
                self.subtract((panel, first, tile.len()), true, terms, |this, k| {
                    [this.tile(k, tile), this.tile(k, own)]
                });
            }
            if columns.start < self.pivots {
                self.pass.steps.push(PassStep::Factor(panel));
                self.pass.flops += (rows.len() * own.len().pow(2)) as f64;
            }
        }
    }

    /// Z_ij = −Σ_k Z_ik M_kj and Z_jj = Wᵀ W − Σ_k Z_kjᵀ M_kj in place of the factor, as far as the `wanted` rows need.
    pub fn invert(&mut self, wanted: impl Iterator<Item = usize>) {
        let mut needed: RowSet = wanted.map(|row| self.positions[row] as usize).collect();
        let mut panels = self.panels.clone();
        panels.retain(|(columns, _)| {
            let is_needed = columns.clone().any(|column| needed.contains(column));
            if is_needed {
                needed = needed | self.below[columns.end - 1];
            }
            is_needed
        });
        for (columns, panel) in panels.into_iter().rev() {
            let (own, rest): (Vec<_>, Vec<_>) =
                (columns.clone().collect(), self.below[columns.end - 1].rows().collect());
            let multipliers = usize::from(self.pass.multipliers);
            self.pass.length = self.pass.length.max(multipliers + rest.len() * own.len());
            self.pass.steps.push(PassStep::Invert(panel));
            self.pass.flops += ((own.len() + rest.len()) * own.len().pow(2)) as f64;
            for (tile, first) in rest.chunks(TILE).zip((own.len()..).step_by(TILE)).chain([(&own[..], 0)]) {
                let term = |this: &Self, k: usize| {
                    [this.tile(rest[k], tile), std::array::from_fn(|j| (multipliers + k * own.len() + j) as u16)]
                };
                self.subtract((panel, first, tile.len()), first == 0, 0..rest.len(), term);
            }
        }
    }

    /// Takes the places of the shape's entries, and of those that are wanted.
    pub fn finish(self, given: &[[usize; 2]], wanted: &[[usize; 2]]) -> Pass {
        let entry = |&[i, j]: &[usize; 2]| match self.column(self.positions[j] as usize)[self.positions[i] as usize] {
            ZERO => UNWANTED,
            entry => entry,
        };
        let (entries, wanted) = (given.iter().map(entry).collect(), wanted.iter().map(entry).collect());
        let diagonal = (0..self.below.len()).map(|row| entry(&[row; 2])).collect();
        let mut pass = Pass { entries, diagonal, wanted, ..self.pass };
        pass.operands.shrink_to_fit();
        pass
    }
}
