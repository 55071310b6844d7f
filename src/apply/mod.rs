//! Applies the factors, with the smoother around them.

mod batches;
mod blocks;
mod coarse;
mod complex;
mod deflation;
mod ends;
mod entry;
mod factors;
mod null_space;
mod pins;
mod refinement;
mod smoother;
mod spread;
mod steps;
mod sweeps;
#[cfg(test)]
mod tests;

pub use coarse::CoarseCorrection;
pub use factors::Factors;
pub use refinement::Refinement;
pub use smoother::Smoother;

use crate::Result;
use crate::comm::{Comm, Direction, Traffic};
use crate::crew::Crew;
use crate::matrix::Frame;
use deflation::Deflation;
use entry::{Eight, Entry};
use factors::FactorSpace;

/// From this many columns on, a sweep that carries eight is quicker than one sweep for each.
const LEAST_BLOCK: usize = 3;

/// What an apply computes, where F = L U, or R Rᵀ with Cholesky.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// F⁻¹, with the smoother if there is one
    Inverse,
    /// The transpose of that
    InverseTranspose,
    /// R⁻¹
    RootInverse,
    /// R⁻ᵀ
    RootInverseTranspose,
    /// L⁻¹
    Forward,
    /// U⁻¹
    Backward,
}

impl Operation {
    /// By discriminant.
    pub const ALL: [Self; 6] = [
        Self::Inverse,
        Self::InverseTranspose,
        Self::RootInverse,
        Self::RootInverseTranspose,
        Self::Forward,
        Self::Backward,
    ];

    /// The half of the words that each sweep uses, if it runs.
    fn halves(self) -> [Option<usize>; 2] {
        match self {
            Self::Inverse => [Some(0), Some(1)],
            Self::InverseTranspose => [Some(1), Some(0)],
            Self::RootInverse | Self::Forward => [Some(0), None],
            Self::RootInverseTranspose | Self::Backward => [None, Some(1)],
        }
    }

    pub fn is_whole(self) -> bool {
        matches!(self, Self::Inverse | Self::InverseTranspose)
    }
}

/// Columns of a rank's rows, `stride` apart.
#[derive(Clone, Copy)]
pub struct Columns<T> {
    pub values: T,
    pub count: usize,
    pub stride: usize,
}

impl<T: AsRef<[f64]>> Columns<T> {
    pub fn one(values: T) -> Self {
        Self { count: 1, stride: values.as_ref().len(), values }
    }

    /// One row of all the columns, and zeros beyond the last.
    #[inline(always)]
    fn row<E: Entry>(&self, row: usize) -> E {
        let (values, count) = (self.values.as_ref(), if E::WIDTH == 1 { 1 } else { self.count });
        E::from_fn(|column| if column < count { values[row + column * self.stride] } else { 0.0 })
    }
}

/// The ranks and the threads that do an apply together.
#[derive(Clone, Copy)]
pub struct Team<'a> {
    pub comm: &'a Comm,
    pub crew: &'a Crew,
}

/// The vectors of an apply, which outlast a factorization.
#[derive(Default)]
pub struct Workspaces {
    factors: FactorSpace,
    /// The input with its peeled rows lifted, the lift's messages, and the solution in the peeled rows.
    lifted: [Vec<f64>; 3],
    smoother: smoother::Spaces,
    coarse: Option<Box<coarse::CoarseSpace>>,
}

impl Workspaces {
    /// Those of the coarse matrix's applies.
    pub fn coarse(&mut self) -> &mut Self {
        &mut self.coarse.get_or_insert_default().workspaces
    }
}

/// What the smoother, if there is one, stands around.
pub enum Core {
    Factors(Box<Factors>),
    Coarse(Box<CoarseCorrection>),
}

/// F⁻¹, between vectors in the user's layout.
pub struct Inverse {
    pub frame: Frame,
    pub smoother: Option<Smoother>,
    pub refinement: Option<Refinement>,
    core: Core,
    deflation: Option<Deflation>,
    rows: usize,
}

impl Inverse {
    pub fn new(frame: Frame, core: Core, rows: usize) -> Self {
        Self { frame, smoother: None, refinement: None, core, deflation: None, rows }
    }

    /// For exact factors. See `deflation`. Collective.
    pub fn deflate(&mut self, team: Team, workspaces: &mut Workspaces) -> Result<()> {
        if let Core::Factors(factors) = &self.core {
            self.deflation = Deflation::new(team, factors, &self.frame, self.rows, &mut workspaces.factors)?;
        }
        Ok(())
    }

    /// Has exact factors drop the part of a right-hand side that is outside their range, or answer it with a null vector.
    pub fn skip_null_pivots(&mut self, skips: bool) {
        if let Core::Factors(factors) = &mut self.core {
            factors.skips_nulls = skips;
        }
        if let Some(deflation) = &mut self.deflation {
            deflation.weight = if skips { 0.0 } else { crate::dense::panel::PINNED };
        }
    }

    /// The memory that an apply reads, without the vectors.
    pub fn bytes(&self) -> usize {
        let core = match &self.core {
            Core::Factors(factors) => factors.bytes(),
            Core::Coarse(coarse) => coarse.prolongation.bytes() + coarse.inverse.bytes(),
        };
        let around = [
            self.deflation.as_ref().map(Deflation::bytes),
            self.smoother.as_ref().map(Smoother::bytes),
            self.refinement.as_ref().map(|refinement| 16 * refinement.entries()),
        ];
        core + self.frame.bytes() + around.into_iter().flatten().sum::<usize>()
    }

    pub fn is_smoothed(&self) -> bool {
        self.smoother.is_some()
    }

    /// Those of the matrix's own size, if there are any. An operation then need not be whole.
    pub fn factors(&self) -> Option<&Factors> {
        if let Core::Factors(factors) = &self.core { Some(factors) } else { None }
    }

    /// Of both factors, or of a symmetric matrix's one.
    pub fn entries(&self) -> usize {
        match &self.core {
            Core::Factors(factors) => factors.record().words(false) * self.frame.halves / self.frame.parts,
            Core::Coarse(coarse) => coarse.inverse.entries(),
        }
    }

    /// In one apply.
    pub fn flops(&self) -> f64 {
        let core = match &self.core {
            Core::Factors(factors) => 4.0 * (self.frame.parts * factors.record().words(true)) as f64,
            Core::Coarse(coarse) => coarse.prolongation.flops() + coarse.inverse.flops(),
        };
        let once = core + self.smoother.as_ref().map_or(0.0, Smoother::flops);
        self.refinement.as_ref().map_or(once, |refinement| 2.0 * (once + refinement.entries() as f64))
    }

    /// What this rank sends in one apply, counted from the plans. This resets the communicator's counters.
    pub fn traffic(&self, comm: &Comm) -> Traffic {
        comm.take_traffic();
        self.count_traffic(comm);
        if let Some(refinement) = &self.refinement {
            refinement.count_traffic(comm);
            self.count_traffic(comm);
        }
        comm.take_traffic()
    }

    fn count_traffic(&self, comm: &Comm) {
        self.frame.known.transfer.count(comm, Direction::ToTargets);
        self.frame.dropped.transfer.count(comm, Direction::ToTargets);
        match &self.core {
            Core::Factors(factors) => factors.count_traffic(comm),
            Core::Coarse(coarse) => coarse.inverse.count_traffic(comm),
        }
        self.smoother.iter().for_each(|smoother| smoother.count_traffic(comm));
    }

    /// y = op(x). The operation is whole unless the inverse has `factors`. Collective.
    pub fn apply(
        &self,
        team: Team,
        operation: Operation,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        workspaces: &mut Workspaces,
    ) {
        self.apply_once(team, operation, x, Columns { values: y.values, count: y.count, stride: y.stride }, workspaces);
        let Some(refinement) = self.refinement.as_ref().filter(|_| operation.is_whole()) else { return };
        let (count, stride) = (x.count, self.rows);
        let (mut residuals, mut corrections) = (Vec::with_capacity(count * stride), vec![0.0; count * stride]);
        for column in 0..count {
            residuals.extend_from_slice(&x.values[column * x.stride..][..stride]);
            let (solution, residual) = (&y.values[column * y.stride..], &mut residuals[column * stride..]);
            refinement.subtract(team.comm, operation == Operation::InverseTranspose, solution, residual);
        }
        let (input, output) = (
            Columns { values: &residuals[..], count, stride },
            Columns { values: &mut corrections[..], count, stride },
        );
        self.apply_once(team, operation, input, output, workspaces);
        for column in 0..count {
            let correction = &corrections[column * stride..][..stride];
            y.values[column * y.stride..]
                .iter_mut()
                .zip(correction)
                .for_each(|(entry, correction)| *entry += correction);
        }
    }

    fn apply_once(
        &self,
        team: Team,
        operation: Operation,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        workspaces: &mut Workspaces,
    ) {
        let Workspaces { factors: factor_space, lifted: [lifted, messages, peeled], smoother: spaces, coarse } =
            workspaces;
        let (rows, frame) = (self.rows, &self.frame);
        let smoother = self.smoother.as_ref().filter(|_| operation.is_whole());
        // A peeled row's value may be huge, so it goes around the sweeps, where rounding would mix it into the others.
        let apart = if operation.is_whole() { &frame.peeled[..] } else { &[] };
        let needs_copy = frame.lifts() || !apart.is_empty() && !smoother.is_some_and(Smoother::skips_peeled_rows);
        let [forward, backward] = operation.halves();
        let is_transposed = operation == Operation::InverseTranspose;
        let mut apply_core = |x: Columns<&[f64]>, y: Columns<&mut [f64]>| match &self.core {
            Core::Factors(factors) => factors.apply(team, frame, operation, x, y, factor_space),
            Core::Coarse(correction) => correction.apply(team, operation, x, y, coarse.get_or_insert_default()),
        };
        let most = if smoother.is_none() && self.factors().is_some() { Factors::MOST_COLUMNS } else { Eight::WIDTH };
        let mut first = 0;
        while first < x.count {
            let count = if x.count - first < LEAST_BLOCK { 1 } else { (x.count - first).min(most) };
            let (given, results) = (&x.values[first * x.stride..], &mut y.values[first * y.stride..]);
            lifted.clear();
            peeled.clear();
            for column in 0..count {
                let mut values = &given[column * x.stride..][..rows];
                if needs_copy {
                    lifted.extend_from_slice(values);
                    let lifted = &mut lifted[column * rows..];
                    if let Some(half) = forward {
                        [&frame.known, &frame.dropped][half].subtract(team.comm, half == 1, lifted, messages);
                    }
                    values = lifted;
                }
                let solved = |row: usize| frame.left.at(row) * values[row] * frame.right.at(row);
                peeled.extend(apart.iter().map(|&row| solved(row as usize)));
                if needs_copy {
                    apart.iter().for_each(|&row| lifted[column * rows + row as usize] = 0.0);
                }
            }
            let input = match needs_copy {
                true => Columns { values: &lifted[..], count, stride: rows },
                false => Columns { values: given, count, stride: x.stride },
            };
            let output = Columns { values: &mut *results, count, stride: y.stride };
            match (smoother, &self.deflation) {
                (Some(smoother), _) => smoother.around(team, is_transposed, input, output, spaces, &mut apply_core),
                (_, Some(deflation)) if operation.is_whole() => {
                    deflation.around(team.comm, frame, operation, input, output, &mut apply_core)
                }
                _ => apply_core(input, output),
            }
            for column in 0..count {
                let result = &mut results[column * y.stride..];
                for (&row, &value) in apart.iter().zip(&peeled[column * apart.len()..]) {
                    result[row as usize] = value;
                }
                if let Some(half) = backward {
                    [&frame.known, &frame.dropped][half].subtract(team.comm, half == 0, result, messages);
                }
            }
            first += count;
        }
    }
}
