//! Makes singular exact factors the pseudoinverse, plus a multiple of the identity between the two null spaces.
//!
//! A null pivot pins its mode at one row. That solves a consistent system, but answers any other right-hand side with a
//! point source at that row, whose length grows with the matrix. A Krylov method on a nearby regular matrix would measure
//! little else. With orthonormal bases U and V of the scaled null spaces, the apply is instead
//!
//! y = (I − V Vᵀ) F⁻¹ (I − U Uᵀ) b + PINNED · V Uᵀ b.

use super::factors::FactorSpace;
use super::{Columns, Factors, Operation, Team};
use crate::Result;
use crate::comm::{Comm, Reduce};
use crate::dense::panel::PINNED;
use crate::dense::truncate::dot;
use crate::matrix::Frame;

/// The bases take a vector each, so a larger null space keeps its pins.
const MOST_VECTORS: u64 = 12;

pub struct Deflation {
    /// U, and V unless that is the same.
    bases: Vec<Vec<Vec<f64>>>,
    /// The multiple of V Uᵀ b that is added.
    pub(super) weight: f64,
}

impl Deflation {
    /// `None` if there is no null space, or one that the pins must serve. Collective.
    pub(super) fn new(
        team: Team,
        factors: &Factors,
        frame: &Frame,
        rows: usize,
        space: &mut FactorSpace,
    ) -> Result<Option<Self>> {
        let (comm, nulls) = (team.comm, &factors.sweeps.record().middle.nulls);
        let (first, total) = comm.enumerate(nulls.len() as u64)?;
        let [is_unpinned] = comm.any([nulls.iter().any(|null| null.1 == [0.0; 2])])?;
        // Between a complex symmetric matrix's null spaces, the real form's identity would conjugate.
        if is_unpinned || frame.parts > 1 || !(1..=MOST_VECTORS).contains(&total) {
            return Ok(None);
        }
        let mut bases = vec![Vec::<Vec<f64>>::new(); frame.halves];
        for (half, basis) in bases.iter_mut().enumerate() {
            for number in 0..total {
                let own = number.checked_sub(first).and_then(|at| nulls.get(at as usize));
                let mut vector = vec![0.0; rows];
                comm.check()?;
                factors.pivot_vector(team, frame, half, own.map(|null| (null.0, 1.0)).into_iter(), &mut vector, space);
                vector.iter_mut().enumerate().for_each(|(row, entry)| *entry /= frame.scale(Some(half)).at(row));
                for _ in 0..2 {
                    project(comm, basis, &mut vector);
                }
                let [length] = comm.sum([dot(&vector, &vector)])?.map(f64::sqrt);
                vector.iter_mut().for_each(|entry| *entry /= length);
                basis.push(vector);
            }
        }
        Ok(Some(Self { bases, weight: PINNED }))
    }

    /// Writes y for a whole operation, given the factors' `apply`. Collective.
    pub(super) fn around(
        &self,
        comm: &Comm,
        frame: &Frame,
        operation: Operation,
        b: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        apply: impl FnOnce(Columns<&[f64]>, Columns<&mut [f64]>),
    ) {
        let [forward, backward] = operation.halves();
        let [u, v] = [forward, backward].map(|half| &self.bases[half.unwrap_or(0).min(self.bases.len() - 1)]);
        let (left, right, rows) = (frame.scale(forward), frame.scale(backward), u[0].len());
        let (mut consistent, mut outside) = (Vec::with_capacity(b.count * rows), Vec::new());
        for column in 0..b.count {
            consistent.extend((0..rows).map(|row| b.values[column * b.stride + row] * left.at(row)));
            let scaled = &mut consistent[column * rows..];
            outside.push(project(comm, u, scaled));
            scaled.iter_mut().enumerate().for_each(|(row, entry)| *entry /= left.at(row));
        }
        let input = Columns { values: &consistent[..], count: b.count, stride: rows };
        apply(input, Columns { values: y.values, count: y.count, stride: y.stride });
        for (column, weights) in outside.iter().enumerate() {
            let y = &mut y.values[column * y.stride..][..rows];
            y.iter_mut().enumerate().for_each(|(row, entry)| *entry /= right.at(row));
            project(comm, v, y);
            for (unit, weight) in v.iter().zip(weights) {
                y.iter_mut().zip(unit).for_each(|(entry, unit)| *entry += self.weight * weight * unit);
            }
            y.iter_mut().enumerate().for_each(|(row, entry)| *entry *= right.at(row));
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bases.iter().flatten().map(|vector| size_of_val(&vector[..])).sum()
    }
}

/// Removes a vector's parts along an orthonormal basis, and returns their weights. Collective.
fn project(comm: &Comm, basis: &[Vec<f64>], vector: &mut [f64]) -> Vec<f64> {
    let mut weights: Vec<f64> = basis.iter().map(|unit| dot(unit, vector)).collect();
    comm.reduce_now(Reduce::Sum, &mut weights);
    for (unit, weight) in basis.iter().zip(&weights) {
        vector.iter_mut().zip(unit).for_each(|(entry, unit)| *entry -= weight * unit);
    }
    weights
}
