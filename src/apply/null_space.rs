//! The null space of exact factors.

use super::{Columns, Inverse, Operation, Team, Workspaces};
use crate::Result;
use std::ops::Range;

impl Inverse {
    /// This rank's rows of some null vectors. Each null pivot gives one, and so does each row of zeros; they are numbered
    /// rank by rank. Collective.
    pub fn null_vectors(&self, team: Team, wanted: Range<u64>, workspaces: &mut Workspaces) -> Result<Vec<Vec<f64>>> {
        let factors = self.factors().expect("an exact factorization has factors");
        let frame = &self.frame;
        let pivots: Vec<u32> = factors.record().middle.nulls.iter().step_by(frame.parts).map(|null| null.0).collect();
        let zero_rows: Vec<u32> = frame.zero_rows.iter().step_by(frame.parts).copied().collect();
        let (first, _) = team.comm.enumerate((pivots.len() + zero_rows.len()) as u64)?;
        let mut vectors = Vec::new();
        let mut messages = Vec::new();
        for number in wanted {
            let own = number.checked_sub(first).map(|place| place as usize);
            let pivot = own.and_then(|place| pivots.get(place)).map(|&slot| (slot, 1.0));
            let zero_row = own.and_then(|place| zero_rows.get(place.checked_sub(pivots.len())?));
            let [mut vector, mut load, mut response] = [(); 3].map(|()| vec![0.0; self.rows]);
            team.comm.check()?;
            factors.pivot_vector(team, frame, 1, pivot.into_iter(), &mut vector, &mut workspaces.factors);
            if let Some(&row) = zero_row {
                vector[row as usize] = 1.0;
                load[row as usize] = 1.0;
            }
            frame.dropped.subtract(team.comm, false, &mut vector, &mut messages);
            if frame.free.is_used {
                // The other unknowns must make up for the zero row's column.
                frame.free.subtract(team.comm, false, &mut load, &mut messages);
                zero_row.inspect(|&&row| load[row as usize] = 0.0);
                self.apply(
                    team,
                    Operation::Inverse,
                    Columns::one(&load[..]),
                    Columns::one(&mut response[..]),
                    workspaces,
                );
                vector.iter_mut().zip(response).for_each(|(entry, response)| *entry += response);
            }
            vectors.push(vector);
        }
        Ok(vectors)
    }

    /// This rank's shares of three squared lengths: of a right-hand side's part along an exact factorization's null vectors,
    /// of the whole, and of its solution x. All are of the scaled vectors. Collective.
    pub fn null_part(
        &self,
        team: Team,
        transposed: bool,
        [b, x]: [&[f64]; 2],
        workspaces: &mut Workspaces,
    ) -> [f64; 3] {
        let factors = self.factors().expect("an exact factorization has factors");
        let Workspaces { factors: space, lifted: [lifted, messages, _], .. } = workspaces;
        let (frame, half) = (&self.frame, usize::from(transposed));
        lifted.splice(.., b[..self.rows].iter().copied());
        [&frame.known, &frame.dropped][half].subtract(team.comm, transposed, lifted, messages);
        let square = |values: &[f64], row: usize| (values[row] * frame.scale(Some(half)).at(row)).powi(2);
        let at_zero_rows: f64 = frame.zero_rows.iter().map(|&row| square(b, row as usize)).sum();
        // A penalty's right-hand side is huge, and says nothing of the others' rounding.
        frame.peeled.iter().for_each(|&row| lifted[row as usize] = 0.0);
        let whole = at_zero_rows + (0..self.rows).map(|row| square(lifted, row)).sum::<f64>();
        let at_pivots = factors.null_part(team, frame, half, lifted, space);
        lifted.splice(.., (0..self.rows).map(|row| x[row] / frame.scale(Some(1 - half)).at(row)));
        frame.peeled.iter().for_each(|&row| lifted[row as usize] = 0.0);
        [at_zero_rows + at_pivots, whole, lifted.iter().map(|entry| entry * entry).sum()]
    }
}
