//! Finds the pivots of a compressed factorization that are only rounding noise.
//!
//! No threshold on a pivot can do that: its noise is on the scale of a whole region's entries, and a high contrast gives
//! true pivots that are as small. But pivot p stands for a vector v with vᵀA v = p, and it is noise if p is under the
//! rounding of vᵀD v, D being A's diagonal. A forward sweep of D^½ z, for a random z, leaves vᵀD^½ z / √p in the pivot's
//! slot, and the mean square of that is vᵀD v / p. So a few sweeps measure every pivot at once.
//!
//! The sketch of `dense::panel` is the same measure, taken while it eliminates. A compression's fronts have no such rows,
//! so theirs is taken here, afterwards. A vanished pivot gets the value with which vᵀD v / p is `PINNED`.

use super::{Factors, Workspaces};
use crate::comm::{Comm, Direction};
use crate::crew::Crew;
use crate::dense::panel::PINNED;
use crate::matrix::Prepared;
use crate::{Error, Result, random};

/// A pivot vanishes if vᵀD v / p is above this.
const VANISHED: f64 = 1e14;

/// The same for a pivot that Cholesky has replaced, and so made larger.
const VANISHED_DOUBT: f64 = 1e11;

/// If the first sweep, or the mean of the first two, finds nothing above these, no more are needed. A vanished pivot stays
/// under either with a chance of 1e-3 at most.
const SUSPECT: [f64; 2] = [1e8, 1e11];

const SAMPLES: u64 = 6;

impl Factors {
    /// Pins the vanished pivots, and returns their number on all ranks. Fails if one of the `doubts`, which are
    /// slots with the pivots that they had, is truly negative. Collective.
    pub fn pin_null_space(
        &mut self,
        comm: &Comm,
        crew: &Crew,
        prepared: &Prepared,
        doubts: &[(u32, f64)],
        workspaces: &mut Workspaces,
    ) -> Result<u64> {
        let (workspace, mut squares) = (&mut workspaces.factors.single[0], Vec::<f64>::new());
        let numbers = std::mem::take(&mut self.numbers);
        for sample in 0..SAMPLES {
            self.sweeps.prepare(crew, &self.extra, workspace);
            let read = |row: usize| {
                let size = if !prepared.is_equilibrated { prepared.diagonal(row).abs().sqrt() } else { 1.0 };
                size * random::unit(prepared.matrix.global(row), sample + 1)
            };
            comm.check()?;
            let write = |slot: usize, value| workspace.x[self.ports[0].slots[slot] as usize] = value;
            self.ports[0].transfer.run(comm, Direction::ToTargets, &mut workspace.messages, read, write);
            self.sweeps.forward(comm, crew, Some(0), std::slice::from_mut(workspace));
            if let Some(&suspect) = SUSPECT.get(sample as usize) {
                let so_far = |slot: usize| squares.get(slot).map_or(0.0, |mean| mean * SAMPLES as f64);
                let is_calm = |(slot, y): (usize, &f64)| so_far(slot) + y * y < (sample + 1) as f64 * suspect;
                if comm.any([!doubts.is_empty() || !workspace.x.iter().enumerate().all(is_calm)])? == [false] {
                    return Ok(0);
                }
            }
            squares.resize(workspace.x.len(), 0.0);
            squares.iter_mut().zip(&workspace.x).for_each(|(mean, y)| *mean += y * y / SAMPLES as f64);
        }
        if !squares.iter().all(|square| square.is_finite()) {
            let message = "the factors overflowed: the matrix's entries span too wide a range for -pc_dhif_precision";
            return Err(Error::of_matrix(message));
        }
        let doubts: Vec<_> = doubts.iter().map(|&(slot, pivot)| (numbers[slot as usize], pivot)).collect();
        if doubts.iter().any(|&(slot, pivot)| pivot < 0.0 && squares[slot as usize] < VANISHED_DOUBT) {
            return Err(Error::negative_pivot());
        }
        let vanished = (0..squares.len() as u32).filter(|&slot| squares[slot as usize] > VANISHED);
        let doubted = doubts
            .iter()
            .map(|doubt| doubt.0)
            .filter(|&slot| (VANISHED_DOUBT..=VANISHED).contains(&squares[slot as usize]));
        self.pins = vanished.chain(doubted).map(|slot| (slot, (PINNED / squares[slot as usize]).sqrt())).collect();
        Ok(comm.sum([self.pins.len() as f64])?[0] as u64)
    }
}
