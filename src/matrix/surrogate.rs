//! A diagonally dominant matrix B that stands in for a scalar one that is not. The two agree on smooth vectors, and a
//! smoother with the true matrix mends the rest.
//!
//! B has no entry of the diagonal's sign, and has the true row sums where those are positive. A symmetric matrix simply
//! loses such entries. So does the symmetric part of one that is symmetric but for noise, or for the scaling of its rows.
//! Any other gets just enough diffusion between two rows to cancel the entry, as upwinding would.

use super::mirror::Mirror;
use super::{Distributed, Facts, Rows};
use crate::Result;

pub struct Surrogate {
    /// For the entries of `Rows::own` and of `Rows::ghost`.
    values: [Vec<f64>; 2],
    /// The factor by which each row was multiplied, if any was.
    pub row_factors: Option<Vec<f64>>,
    pub is_symmetric: bool,
    /// How B was made.
    pub description: &'static str,
}

impl Surrogate {
    /// `None` if a nonsymmetric matrix's pattern is not symmetric either. The diagonal has one sign. Collective.
    pub fn new(matrix: &Distributed, facts: &Facts) -> Result<Option<Self>> {
        let sign = facts.sign.expect("the diagonal has one sign");
        let opposed = |value: f64| if sign * value < 0.0 { value } else { 0.0 };
        if facts.symmetric {
            let values = assemble(matrix, facts, |row, new| {
                matrix.entries(row, |column, value| new.push(column, value, [value, opposed(value)]))
            });
            let description = "the matrix without the entries that keep it from being diagonally dominant";
            return Ok(Some(Self { values, row_factors: None, is_symmetric: true, description }));
        }
        let Some(mirror) = Mirror::new(matrix, facts)? else { return Ok(None) };
        let Some(mut factors) = mirror.symmetrizer(facts)? else {
            let upwind = |value: f64, image: f64| value - sign * (sign * value).max(sign * image).max(0.0);
            let values = assemble(matrix, facts, |row, new| {
                mirror.entries(row, |column, value, image| new.push(column, value, [value, upwind(value, image)]))
            });
            let description = "the matrix with enough diffusion to be diagonally dominant";
            return Ok(Some(Self { values, row_factors: None, is_symmetric: false, description }));
        };
        let values = assemble(matrix, facts, |row, new| {
            mirror.entries(row, |column, value, image| {
                let (own, other) = (factors[row] * value, factors[column] * image);
                new.push(column, value, [own, opposed((own + other) / 2.0)])
            })
        });
        factors.truncate(matrix.count());
        let is_scaled = matrix.comm.any([factors.iter().any(|&factor| factor != 1.0)])? == [true];
        let description = match is_scaled {
            true => "the matrix with its rows scaled to make it symmetric",
            false => "the matrix's symmetric part",
        };
        Ok(Some(Self { values, row_factors: is_scaled.then_some(factors), is_symmetric: true, description }))
    }

    /// B's rows, given the true matrix's.
    pub fn rows<'a>(&'a self, rows: Rows<'a>) -> Rows<'a> {
        rows.with_values(&self.values)
    }
}

/// One row of B in the making.
struct NewRow<'a> {
    number: usize,
    peeled: &'a [u8],
    values: Vec<f64>,
    diagonal_place: usize,
    /// Of the scaled row, and of B's entries off the diagonal.
    sums: [f64; 2],
}

impl NewRow<'_> {
    /// Takes the next entry: its true value, that with the row's factor, and B's. Peeled columns stay as they are.
    #[inline(always)]
    fn push(&mut self, column: usize, value: f64, [scaled, new]: [f64; 2]) {
        let is_kept = self.peeled[column] == 0;
        if column == self.number {
            self.diagonal_place = self.values.len();
        }
        self.sums[0] += if is_kept { scaled } else { 0.0 };
        self.sums[1] += if is_kept && column != self.number { new } else { 0.0 };
        self.values.push(if is_kept { new } else { value });
    }
}

/// B's values, from a function that pushes a row's entries. Peeled rows stay as they are.
#[inline(always)]
fn assemble(matrix: &Distributed, facts: &Facts, push_entries: impl Fn(usize, &mut NewRow)) -> [Vec<f64>; 2] {
    let (Rows { own, ghost, .. }, sign) = (matrix.rows, facts.sign.unwrap_or(1.0));
    let mut row = NewRow {
        number: 0,
        peeled: &facts.peeled,
        values: Vec::with_capacity(own.values.len() + 256),
        diagonal_place: 0,
        sums: [0.0; 2],
    };
    let mut ghost_values = Vec::with_capacity(ghost.values.len());
    for number in 0..matrix.count() {
        (row.number, row.sums) = (number, [0.0; 2]);
        if facts.peeled[number] != 0 {
            matrix.entries(number, |_, value| row.values.push(value));
        } else {
            push_entries(number, &mut row);
            let diagonal = sign * (sign * row.sums[0]).max(0.0) - row.sums[1];
            row.values[row.diagonal_place] = if diagonal == 0.0 { facts.diagonal[number] } else { diagonal };
        }
        ghost_values.extend(row.values.drain(own.starts[number + 1] as usize..));
    }
    [row.values, ghost_values]
}
