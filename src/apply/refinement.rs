//! One step of iterative refinement around exact factors, with a copy of the matrix.
//!
//! Pivoting is stable in the norm of the scaled unknowns. A solution whose entries are far from alike in that scaling, as
//! in a late interior-point step, loses its small ones. One step makes it stable entry by entry (Skeel, 1980).

use crate::comm::{Comm, Direction, Transfer};
use crate::lists::Lists;
use crate::matrix::Distributed;
use std::rc::Rc;

pub struct Refinement {
    /// Each row's entries, as (column, value).
    rows: Lists<(u32, f64)>,
    halo: Rc<Transfer>,
    columns: usize,
}

impl Refinement {
    pub fn new(matrix: &Distributed) -> Self {
        let mut rows = Lists::with_capacity(matrix.count(), matrix.stored());
        for row in 0..matrix.count() {
            let entries = (0..matrix.row_length(row)).map(matrix.row(row));
            rows.push(entries.map(|(column, value)| (column as u32, value)));
        }
        Self { rows, halo: matrix.halo.clone(), columns: matrix.columns() }
    }

    /// residual −= A x, or with `transposed` Aᵀ x. Collective among neighbours.
    pub(super) fn subtract(&self, comm: &Comm, transposed: bool, x: &[f64], residual: &mut [f64]) {
        let (count, mut extended) = (self.rows.count(), vec![0.0; self.columns]);
        if transposed {
            for (row, x) in x[..count].iter().enumerate() {
                self.rows[row].iter().for_each(|&(column, value)| extended[column as usize] += value * x);
            }
            let (own, ghosts) = extended.split_at_mut(count);
            self.halo.run(
                comm,
                Direction::ToSources,
                &mut Vec::new(),
                |ghost| ghosts[ghost],
                |row, sum| own[row] += sum,
            );
            return residual.iter_mut().zip(own).for_each(|(entry, sum)| *entry -= *sum);
        }
        extended[..count].copy_from_slice(&x[..count]);
        let write = |ghost: usize, value| extended[count + ghost] = value;
        self.halo.run(comm, Direction::ToTargets, &mut Vec::new(), |row| x[row], write);
        for (row, entry) in residual.iter_mut().enumerate() {
            *entry -= self.rows[row].iter().map(|&(column, value)| value * extended[column as usize]).sum::<f64>();
        }
    }

    /// Counts the traffic of one product.
    pub(super) fn count_traffic(&self, comm: &Comm) {
        self.halo.count(comm, Direction::ToTargets);
    }

    pub(super) fn entries(&self) -> usize {
        self.rows.items.len()
    }
}
