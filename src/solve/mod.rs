//! Applies the factors.

mod batches;
mod blocks;
mod ends;
mod entry;
mod null;
mod spread;
mod steps;
mod sweeps;
#[cfg(test)]
mod tests;

use crate::comm::{Comm, Direction, Traffic};
use crate::crew::Crew;
use crate::factor::record::Record;
use crate::matrix::{Frame, Scale};
use crate::solver::{Columns, Operation};
use crate::tree::Layout;
use ends::{Inward, Outward};
use entry::{Eight, Entry};
use std::rc::Rc;
use sweeps::{Sweeps, Workspace};

/// From this many columns on, a sweep that carries eight is quicker than one sweep for each.
const LEAST_BLOCK: usize = 3;

/// The vectors of an apply, which outlast a factorization.
#[derive(Default)]
pub struct Workspaces {
    single: Workspace<f64>,
    block: Workspace<Eight>,
    /// The input with its peeled rows lifted, and the lift's messages.
    lifted: [Vec<f64>; 2],
}

/// F⁻¹, between vectors in the user's layout.
pub struct Inverse {
    pub frame: Frame,
    pub layout: Rc<Layout>,
    sweeps: Sweeps,
    /// The sweeps' number for each of the factorization's slots.
    numbers: Vec<u32>,
    /// The numbers of the slots that are no row's primary one, and start at zero.
    extra: Vec<u32>,
    /// The slots whose pivots vanished, each with the factor that gives it an ordinary one.
    pins: Vec<(u32, f64)>,
    rows: usize,
}

impl Inverse {
    pub fn new(frame: Frame, layout: Rc<Layout>, mut record: Record, rows: usize) -> Self {
        let numbers = record.renumber();
        let mut is_extra = vec![true; numbers.len()];
        layout.placement.primary.targets().for_each(|slot| is_extra[numbers[slot] as usize] = false);
        let extra = (0..numbers.len() as u32).filter(|&number| is_extra[number as usize]).collect();
        Self { frame, layout, sweeps: Sweeps::new(record), numbers, extra, pins: Vec::new(), rows }
    }

    /// The memory that an apply reads, without the vectors.
    pub fn bytes(&self) -> usize {
        self.record().bytes()
            + self.frame.bytes()
            + self.layout.placement.primary.bytes()
            + 4 * (self.numbers.len() + self.extra.len())
    }

    pub fn record(&self) -> &Record {
        self.sweeps.record()
    }

    /// What this rank sends in one apply, counted from the plans. This resets the communicator's counters.
    pub fn traffic(&self, comm: &Comm) -> Traffic {
        comm.take_traffic();
        self.frame.lift.count(comm, Direction::ToTargets);
        let stages = &self.record().stages;
        for transfer in
            stages.iter().flat_map(|stage| [&stage.gather, &stage.give_back]).chain([&self.layout.placement.primary])
        {
            transfer.count(comm, Direction::ToTargets);
            transfer.count(comm, Direction::ToSources);
        }
        stages.iter().filter_map(|stage| stage.spread.as_ref()).for_each(spread::count_traffic);
        comm.take_traffic()
    }

    /// y = op(x). Collective.
    pub fn apply(
        &self,
        comm: &Comm,
        crew: &Crew,
        operation: Operation,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        workspaces: &mut Workspaces,
    ) {
        let Workspaces { single, block, lifted: [lifted, messages] } = workspaces;
        let (rows, frame) = (self.rows, &self.frame);
        // A peeled row's value may be huge, so it goes around the sweeps, where rounding would mix it into the others.
        let apart =
            if matches!(operation, Operation::Inverse | Operation::InverseTranspose) { &frame.peeled[..] } else { &[] };
        let mut first = 0;
        while first < x.count {
            let count = if x.count - first < LEAST_BLOCK { 1 } else { (x.count - first).min(Eight::WIDTH) };
            let (given, results) = (&x.values[first * x.stride..], &mut y.values[first * y.stride..]);
            let mut input = Columns { values: given, count, stride: x.stride };
            if frame.is_needed() {
                lifted.clear();
                for column in 0..count {
                    lifted.extend_from_slice(&given[column * x.stride..][..rows]);
                    if matches!(operation, Operation::Inverse | Operation::RootInverse) {
                        frame.lift(comm, false, &mut lifted[column * rows..], messages);
                    }
                    apart.iter().for_each(|&row| lifted[column * rows + row as usize] = 0.0);
                }
                input = Columns { values: lifted, count, stride: rows };
            }
            let output = Columns { values: &mut *results, count, stride: y.stride };
            match count {
                1 => self.sweep(comm, crew, operation, input, output, single),
                _ => self.sweep(comm, crew, operation, input, output, block),
            }
            for column in (0..count).filter(|_| frame.is_needed()) {
                let (given, result) = (&given[column * x.stride..], &mut results[column * y.stride..]);
                for row in apart.iter().map(|&row| row as usize) {
                    result[row] = frame.left.at(row) * given[row] * frame.right.at(row);
                }
                if operation == Operation::InverseTranspose {
                    frame.lift(comm, true, result, messages);
                }
            }
            first += count;
        }
    }

    /// The part of `apply` between the lifts, for as many columns as an entry holds.
    fn sweep<E: Entry>(
        &self,
        comm: &Comm,
        crew: &Crew,
        operation: Operation,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        workspace: &mut Workspace<E>,
    ) {
        let Frame { left, right, .. } = &self.frame;
        // For each sweep, the scaling at its leaves' end and the half of the words that it uses.
        let (forward, backward) = match operation {
            Operation::Inverse => (Some((left, 0)), Some((right, 1))),
            Operation::InverseTranspose => (Some((right, 1)), Some((left, 0))),
            Operation::RootInverse => (Some((left, 0)), None),
            Operation::RootInverseTranspose => (None, Some((right, 1))),
        };
        let primary = &self.layout.placement.primary;
        self.sweeps.prepare(crew, &self.extra, workspace);
        let scale = forward.map_or(&Scale::Uniform(1.0), |sweep| sweep.0);
        primary.run_between(
            comm,
            Direction::ToTargets,
            &mut workspace.messages,
            &mut Inward { columns: x, scale, numbers: &self.numbers, slots: &mut workspace.x },
        );

        self.sweeps.forward(comm, crew, forward.map(|sweep| sweep.1), workspace);
        for &(slot, factor) in &self.pins {
            let entry = &mut workspace.x[slot as usize];
            *entry = entry.times(forward.map_or(1.0, |_| factor) * backward.map_or(1.0, |_| factor));
        }
        self.sweeps.backward(comm, crew, backward.map(|sweep| sweep.1), workspace);

        let scale = backward.map_or(&Scale::Uniform(1.0), |sweep| sweep.0);
        primary.run_between(
            comm,
            Direction::ToSources,
            &mut workspace.messages,
            &mut Outward { slots: &workspace.x, numbers: &self.numbers, scale, columns: y },
        );
    }
}
