//! A diagonally dominant matrix B that stands in for a symmetric scalar one that is not. The two agree on smooth vectors,
//! and a smoother with the true matrix mends the rest.
//!
//! B has lost the entries of the diagonal's sign, and has the true row sums where those are positive.

use super::{Distributed, Facts, Rows};

pub struct Surrogate {
    /// For the entries of `Rows::own` and of `Rows::ghost`.
    values: [Vec<f64>; 2],
}

impl Surrogate {
    /// The diagonal has one sign. Peeled rows and columns stay as they are.
    pub fn new(matrix: &Distributed, facts: &Facts) -> Self {
        let sign = facts.sign.expect("the diagonal has one sign");
        let Rows { own, ghost, .. } = matrix.rows;
        let mut values = Vec::with_capacity(own.values.len());
        let mut ghost_values = Vec::with_capacity(ghost.values.len());
        for row in 0..matrix.count() {
            let mut diagonal_place = None;
            // Of the true row, and of B's entries off the diagonal.
            let [mut row_sum, mut kept_sum] = [0.0; 2];
            matrix.entries(row, |column, value| {
                let is_peeled = facts.peeled[row] | facts.peeled[column] != 0;
                let new = if is_peeled || sign * value < 0.0 { value } else { 0.0 };
                if column == row && !is_peeled {
                    diagonal_place = Some(values.len());
                }
                row_sum += if is_peeled { 0.0 } else { value };
                kept_sum += if is_peeled { 0.0 } else { new };
                values.push(new);
            });
            if let Some(place) = diagonal_place {
                let diagonal = sign * (sign * row_sum).max(0.0) - kept_sum;
                values[place] = if diagonal == 0.0 { facts.diagonal[row] } else { diagonal };
            }
            ghost_values.extend(values.drain(own.starts[row + 1] as usize..));
        }
        Self { values: [values, ghost_values] }
    }

    /// B's rows, given the true matrix's.
    pub fn rows<'a>(&'a self, rows: Rows<'a>) -> Rows<'a> {
        rows.with_values(&self.values)
    }
}
