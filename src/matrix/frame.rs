//! The maps around the factorization: A⁻¹ = diag(right) · Â⁻¹ · diag(left) · lift, where Â is the prepared matrix.

use super::Prepared;
use super::prepared::Scale;
use crate::Result;
use crate::comm::{Comm, Direction, Transfer};

/// What an apply needs of the peeling and scaling, once the user's matrix is out of reach.
pub struct Frame {
    pub left: Scale,
    pub right: Scale,
    /// 1 if one triangle was factored, else 2.
    pub halves: usize,
    /// 2 if the factors are complex, else 1.
    pub parts: usize,
    /// The entries in peeled columns, as (row, entry over that column's diagonal).
    lifted: Vec<(u32, f64)>,
    /// From the peeled rows to positions in `lifted`.
    pub lift: Transfer,
    /// Whether any rank has lifted entries.
    lifts: bool,
    /// This rank's peeled rows.
    pub peeled: Vec<u32>,
    /// Of those, the ones that are all zero.
    pub zero_rows: Vec<u32>,
    /// Whether some row is negated, so that F has no real square root.
    pub negates: bool,
    /// The scalings' share of log |det A|.
    pub log_determinant: f64,
    /// The negated rows on all ranks. With complex factors, they count complex rows.
    pub negations: u64,
}

impl Frame {
    /// Collective.
    pub fn new(prepared: &Prepared) -> Result<Self> {
        let matrix = prepared.matrix;
        let (mut lifted, mut wanted) = (Vec::new(), Vec::new());
        if prepared.facts.peeled_rows > 0 {
            let mut diagonal = prepared.facts.diagonal.clone();
            matrix.extend(&mut diagonal)?;
            for row in (0..matrix.count()).filter(|&row| !prepared.is_peeled(row)) {
                matrix.entries(row, |column, value| {
                    if prepared.is_peeled(column) && value != 0.0 && diagonal[column] != 0.0 {
                        let (rank, source) = matrix.ownership.locate(matrix.global(column));
                        wanted.push((rank, source, lifted.len() as u32));
                        lifted.push((row as u32, value / diagonal[column]));
                    }
                });
            }
        }
        let (left, right) = (prepared.left.clone(), prepared.right.clone());
        let logarithm = |scale: &Scale| match scale {
            Scale::Uniform(factor) => matrix.count() as f64 * factor.abs().ln(),
            Scale::Rows(factors) => factors[..matrix.count()].iter().map(|factor| factor.abs().ln()).sum(),
        };
        let negations = (0..matrix.count()).step_by(prepared.parts).filter(|&row| left.at(row) < 0.0).count();
        let [entries, negations, logarithm] =
            matrix.comm.sum([lifted.len() as f64, negations as f64, logarithm(&left) + logarithm(&right)])?;
        let peeled: Vec<u32> = (0..matrix.count() as u32).filter(|&row| prepared.is_peeled(row as usize)).collect();
        Ok(Self {
            left,
            right,
            lift: Transfer::request(matrix.comm, wanted)?,
            halves: 2 - usize::from(prepared.symmetric),
            parts: prepared.parts,
            lifted,
            lifts: entries > 0.0,
            zero_rows: peeled.iter().copied().filter(|&row| prepared.facts.diagonal[row as usize] == 0.0).collect(),
            peeled,
            negates: negations > 0.0,
            log_determinant: -logarithm,
            negations: negations as u64,
        })
    }

    /// Takes in the factors by which the rows that are not peeled were multiplied before the matrix was prepared.
    pub fn include(&mut self, row_factors: &[f64]) {
        self.left =
            Scale::Rows(row_factors.iter().enumerate().map(|(row, factor)| self.left.at(row) * factor).collect());
    }

    /// Whether the input of an apply needs work before the sweeps.
    pub fn is_needed(&self) -> bool {
        self.lifts || !self.peeled.is_empty()
    }

    /// Moves the peeled unknowns, which are known, to the right-hand side: b[i] −= a_ij b[j] / a_jj.
    /// With `transpose`, the transposed map. Collective among neighbours.
    pub fn lift(&self, comm: &Comm, transpose: bool, vector: &mut [f64], buffer: &mut Vec<f64>) {
        let vector = std::cell::Cell::from_mut(vector).as_slice_of_cells();
        let subtract = |row: usize, value: f64| vector[row].set(vector[row].get() - value);
        let entry = |at: usize| (self.lifted[at].0 as usize, self.lifted[at].1);
        if transpose {
            self.lift.run(comm, Direction::ToSources, buffer, |at| entry(at).1 * vector[entry(at).0].get(), subtract);
        } else {
            let write = |at: usize, known: f64| subtract(entry(at).0, entry(at).1 * known);
            self.lift.run(comm, Direction::ToTargets, buffer, |row| vector[row].get(), write);
        }
    }

    pub fn bytes(&self) -> usize {
        let of = |scale: &Scale| if let Scale::Rows(factors) = scale { 8 * factors.len() } else { 0 };
        of(&self.left)
            + of(&self.right)
            + size_of_val(&self.lifted[..])
            + size_of_val(&self.peeled[..])
            + self.lift.bytes()
    }
}
