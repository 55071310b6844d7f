//! The maps around the factorization: A⁻¹ = (I − dropped) · diag(right) · Â⁻¹ · diag(left) · (I − known), where Â is the prepared matrix.

use super::prepared::Scale;
use super::{Distributed, Prepared};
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
    /// The entries in peeled columns, over those columns' diagonals. They move known unknowns to the right-hand side.
    pub known: Lift,
    /// The other entries of the penalties' rows, over those rows' diagonals. They correct the penalties' unknowns.
    pub dropped: Lift,
    /// The entries in the columns of rows that are all zero. No solve needs them, but those rows' null vectors do.
    pub free: Lift,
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
        let [mut known, mut dropped, mut free] = [const { Vec::new() }; 3];
        if prepared.facts.peeled_rows > 0 {
            let mut diagonal = prepared.facts.diagonal.clone();
            matrix.extend(&mut diagonal)?;
            for row in 0..matrix.count() {
                let is_peeled = prepared.is_peeled(row);
                matrix.entries(row, |column, value| {
                    if (is_peeled || prepared.is_peeled(column)) && value != 0.0 && column != row {
                        if is_peeled {
                            dropped.push((row, column, value / diagonal[row]));
                        } else if diagonal[column] != 0.0 {
                            known.push((row, column, value / diagonal[column]));
                        } else {
                            free.push((row, column, value));
                        }
                    }
                });
            }
        }
        let (left, right) = (prepared.left.clone(), prepared.right.clone());
        let logarithm = |scale: &Scale| match scale {
            Scale::Uniform(factor) => matrix.count() as f64 * factor.abs().ln(),
            Scale::Rows(factors) => {
                factors[..matrix.count()].chunk_by(|a, b| a == b).map(|run| run.len() as f64 * run[0].abs().ln()).sum()
            }
        };
        let negations = (0..matrix.count()).step_by(prepared.parts).filter(|&row| left.at(row) < 0.0).count();
        let counts = [known.len(), dropped.len(), free.len(), negations].map(|count| count as f64);
        let [all_known, all_dropped, all_free, negations, logarithm] =
            matrix.comm.sum([counts[0], counts[1], counts[2], counts[3], logarithm(&left) + logarithm(&right)])?;
        let lift = |entries, total: f64| if total > 0.0 { Lift::new(matrix, entries) } else { Ok(Lift::default()) };
        let peeled: Vec<u32> = (0..matrix.count() as u32).filter(|&row| prepared.is_peeled(row as usize)).collect();
        Ok(Self {
            left,
            right,
            known: lift(known, all_known)?,
            dropped: lift(dropped, all_dropped)?,
            free: lift(free, all_free)?,
            halves: 2 - usize::from(prepared.symmetric),
            parts: prepared.parts,
            zero_rows: peeled.iter().copied().filter(|&row| prepared.facts.diagonal[row as usize] == 0.0).collect(),
            peeled,
            negates: negations > 0.0,
            log_determinant: -logarithm,
            negations: negations as u64,
        })
    }

    /// The scaling at the leaves' end of a half's sweep.
    pub fn scale(&self, half: Option<usize>) -> &Scale {
        half.map_or(&Scale::Uniform(1.0), |half| [&self.left, &self.right][half])
    }

    /// Whether any rank has entries in peeled rows or columns.
    pub fn lifts(&self) -> bool {
        self.known.is_used || self.dropped.is_used
    }

    pub fn bytes(&self) -> usize {
        let of = |scale: &Scale| if let Scale::Rows(factors) = scale { 8 * factors.len() } else { 0 };
        of(&self.left) + of(&self.right) + size_of_val(&self.peeled[..]) + self.known.bytes() + self.dropped.bytes()
    }
}

/// A sparse matrix E with few entries.
#[derive(Default)]
pub struct Lift {
    /// As (row, value).
    entries: Vec<(u32, f64)>,
    /// From the columns to positions in `entries`.
    pub transfer: Transfer,
    /// Whether any rank has entries.
    pub is_used: bool,
}

impl Lift {
    /// Takes (row, column, value). Collective.
    fn new(matrix: &Distributed, entries: Vec<(usize, usize, f64)>) -> Result<Self> {
        let wanted = entries.iter().zip(0..).map(|(&(_, column, _), position)| {
            let (rank, source) = matrix.ownership.owner(matrix.number(column));
            (rank, source, position)
        });
        let transfer = Transfer::request(matrix.comm, wanted)?;
        Ok(Self {
            entries: entries.iter().map(|&(row, _, value)| (row as u32, value)).collect(),
            transfer,
            is_used: true,
        })
    }

    /// x −= E x, or with `transpose` x −= Eᵀ x. Collective among neighbours.
    pub fn subtract(&self, comm: &Comm, transpose: bool, x: &mut [f64], buffer: &mut Vec<f64>) {
        if !self.is_used {
            return;
        }
        let x = std::cell::Cell::from_mut(x).as_slice_of_cells();
        let subtract = |row: usize, value: f64| x[row].set(x[row].get() - value);
        let entry = |at: usize| (self.entries[at].0 as usize, self.entries[at].1);
        if transpose {
            self.transfer.run(comm, Direction::ToSources, buffer, |at| entry(at).1 * x[entry(at).0].get(), subtract);
        } else {
            let write = |at: usize, known: f64| subtract(entry(at).0, entry(at).1 * known);
            self.transfer.run(comm, Direction::ToTargets, buffer, |row| x[row].get(), write);
        }
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + self.transfer.bytes()
    }
}
