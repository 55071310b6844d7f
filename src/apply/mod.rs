//! Applies the factors, with the smoother around them.

mod batches;
mod blocks;
mod complex;
mod ends;
mod entry;
mod null;
mod shared;
mod smoother;
mod spread;
mod steps;
mod sweeps;
#[cfg(test)]
mod tests;

pub use smoother::Smoother;

use crate::comm::{Comm, Direction, Traffic};
use crate::crew::Crew;
use crate::matrix::{Frame, Scale};
use crate::record::{Middle, Port, Record};
use ends::{Inward, Outward};
use entry::{Eight, Entry};
use sweeps::{Sweeps, Workspace};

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

/// The vectors of an apply, which outlast a factorization.
#[derive(Default)]
pub struct Workspaces {
    factors: FactorSpace,
    /// The input with its peeled rows lifted, the lift's messages, and the solution in the peeled rows.
    lifted: [Vec<f64>; 3],
    /// Each column's smoothed solution, each one's residual, and one more vector.
    smoothed: [Vec<f64>; 3],
}

#[derive(Default)]
struct FactorSpace {
    single: Workspace<f64>,
    block: Workspace<Eight>,
}

/// F⁻¹, between vectors in the user's layout.
pub struct Inverse {
    pub frame: Frame,
    pub smoother: Option<Smoother>,
    /// For the equations, and for the unknowns unless that is the same. Their slots are the sweeps' numbers.
    ports: Vec<Port>,
    sweeps: Sweeps,
    /// The sweeps' number for each of the factorization's slots, until the null space is pinned.
    numbers: Vec<u32>,
    /// The numbers of the slots that no port leads to, and that start at zero.
    extra: Vec<u32>,
    /// The slots whose pivots vanished in a compression, each with the factor that gives it an ordinary one.
    pins: Vec<(u32, f64)>,
    rows: usize,
}

impl Inverse {
    pub fn new(frame: Frame, mut ports: Vec<Port>, mut record: Record, rows: usize) -> Self {
        let numbers = record.renumber();
        ports.iter_mut().flat_map(|port| &mut port.slots).for_each(|slot| *slot = numbers[*slot as usize]);
        let mut is_extra = vec![true; numbers.len()];
        ports[0].transfer.targets().for_each(|target| is_extra[ports[0].slots[target] as usize] = false);
        let extra = (0..numbers.len() as u32).filter(|&number| is_extra[number as usize]).collect();
        Self { frame, smoother: None, ports, sweeps: Sweeps::new(record), numbers, extra, pins: Vec::new(), rows }
    }

    /// The memory that an apply reads, without the vectors.
    pub fn bytes(&self) -> usize {
        let ports: usize = self.ports.iter().map(|port| port.transfer.bytes() + 4 * port.slots.len()).sum();
        let smoother = self.smoother.as_ref().map_or(0, Smoother::bytes);
        self.sweeps.record().bytes() + self.frame.bytes() + ports + smoother + 4 * self.extra.len()
    }

    pub fn is_smoothed(&self) -> bool {
        self.smoother.is_some()
    }

    /// Of both factors, or of a symmetric matrix's one.
    pub fn entries(&self) -> usize {
        self.sweeps.record().words() * self.frame.halves / self.frame.parts
    }

    /// In one apply.
    pub fn flops(&self) -> f64 {
        4.0 * (self.frame.parts * self.sweeps.record().words()) as f64
            + self.smoother.as_ref().map_or(0.0, Smoother::flops)
    }

    /// What this rank sends in one apply, counted from the plans. This resets the communicator's counters.
    pub fn traffic(&self, comm: &Comm) -> Traffic {
        comm.take_traffic();
        self.frame.known.transfer.count(comm, Direction::ToTargets);
        self.frame.dropped.transfer.count(comm, Direction::ToTargets);
        self.port(0).transfer.count(comm, Direction::ToTargets);
        self.port(1).transfer.count(comm, Direction::ToSources);
        for stage in &self.sweeps.record().stages {
            for transfer in [&stage.gather, &stage.give_back] {
                transfer.count(comm, Direction::ToTargets);
                transfer.count(comm, Direction::ToSources);
            }
            stage.spread.iter().for_each(spread::count_traffic);
            stage.shared.iter().for_each(shared::count_traffic);
        }
        self.smoother.iter().for_each(|smoother| smoother.count_traffic(comm));
        comm.take_traffic()
    }

    fn port(&self, half: usize) -> &Port {
        &self.ports[half.min(self.ports.len() - 1)]
    }

    /// The scaling at the leaves' end of a half's sweep.
    fn scale(&self, half: Option<usize>) -> &Scale {
        half.map_or(&Scale::Uniform(1.0), |half| [&self.frame.left, &self.frame.right][half])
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
        let Workspaces { factors, lifted: [lifted, messages, peeled], smoothed } = workspaces;
        let (rows, frame) = (self.rows, &self.frame);
        // A peeled row's value may be huge, so it goes around the sweeps, where rounding would mix it into the others.
        let apart = if operation.is_whole() { &frame.peeled[..] } else { &[] };
        let needs_copy = frame.lifts() || !apart.is_empty();
        let [forward, backward] = operation.halves();
        let mut first = 0;
        while first < x.count {
            let count = if x.count - first < LEAST_BLOCK { 1 } else { (x.count - first).min(Eight::WIDTH) };
            let (given, results) = (&x.values[first * x.stride..], &mut y.values[first * y.stride..]);
            let mut input = Columns { values: given, count, stride: x.stride };
            if needs_copy {
                lifted.clear();
                peeled.clear();
                for column in 0..count {
                    lifted.extend_from_slice(&given[column * x.stride..][..rows]);
                    let lifted = &mut lifted[column * rows..];
                    if let Some(half) = forward {
                        [&frame.known, &frame.dropped][half].subtract(comm, half == 1, lifted, messages);
                    }
                    for row in apart.iter().map(|&row| row as usize) {
                        peeled.push(frame.left.at(row) * std::mem::take(&mut lifted[row]) * frame.right.at(row));
                    }
                }
                input = Columns { values: lifted, count, stride: rows };
            }
            let output = Columns { values: &mut *results, count, stride: y.stride };
            match self.smoother.as_ref().filter(|_| operation.is_whole()) {
                None => self.apply_factors(comm, crew, operation, input, output, factors),
                Some(smoother) => {
                    let apply = |x: Columns<&[f64]>, y: Columns<&mut [f64]>| {
                        self.apply_factors(comm, crew, operation, x, y, factors)
                    };
                    smoother.around(
                        comm,
                        crew,
                        operation == Operation::InverseTranspose,
                        input,
                        output,
                        smoothed,
                        apply,
                    );
                }
            }
            for column in 0..if needs_copy { count } else { 0 } {
                let result = &mut results[column * y.stride..];
                for (&row, &value) in apart.iter().zip(&peeled[column * apart.len()..]) {
                    result[row as usize] = value;
                }
                if let Some(half) = backward {
                    [&frame.known, &frame.dropped][half].subtract(comm, half == 0, result, messages);
                }
            }
            first += count;
        }
    }

    fn apply_factors(
        &self,
        comm: &Comm,
        crew: &Crew,
        operation: Operation,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        space: &mut FactorSpace,
    ) {
        match x.count {
            1 => self.sweep(comm, crew, operation.halves(), x, y, &mut space.single),
            _ => self.sweep(comm, crew, operation.halves(), x, y, &mut space.block),
        }
    }

    /// Both sweeps, for as many columns as an entry holds.
    fn sweep<E: Entry>(
        &self,
        comm: &Comm,
        crew: &Crew,
        [forward, backward]: [Option<usize>; 2],
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        workspace: &mut Workspace<E>,
    ) {
        self.sweep_forward(comm, crew, forward, x, workspace);
        for &(slot, factor) in &self.pins {
            let entry = &mut workspace.x[slot as usize];
            *entry = entry.times(forward.map_or(1.0, |_| factor) * backward.map_or(1.0, |_| factor));
        }
        if forward.is_some() {
            apply_middle(&self.sweeps.record().middle, &mut workspace.x);
        }
        self.sweeps.backward(comm, crew, backward, workspace);
        let (Port { transfer, slots: numbers }, scale) = (self.port(backward.unwrap_or(1)), self.scale(backward));
        let ends = &mut Outward { slots: &workspace.x, numbers, scale, columns: y };
        transfer.run_between(comm, Direction::ToSources, &mut workspace.messages, ends);
    }

    fn sweep_forward<E: Entry>(
        &self,
        comm: &Comm,
        crew: &Crew,
        half: Option<usize>,
        x: Columns<&[f64]>,
        workspace: &mut Workspace<E>,
    ) {
        self.sweeps.prepare(crew, &self.extra, workspace);
        let (Port { transfer, slots: numbers }, scale) = (self.port(half.unwrap_or(1)), self.scale(half));
        let ends = &mut Inward { columns: x, scale, numbers, slots: &mut workspace.x };
        transfer.run_between(comm, Direction::ToTargets, &mut workspace.messages, ends);
        self.sweeps.forward(comm, crew, half, workspace);
    }

    /// This rank's shares of three squared lengths: of a right-hand side's part along an exact factorization's null vectors,
    /// of the whole, and of its solution x. All are of the scaled vectors. Collective.
    pub fn null_part(
        &self,
        comm: &Comm,
        crew: &Crew,
        transposed: bool,
        [b, x]: [&[f64]; 2],
        workspaces: &mut Workspaces,
    ) -> [f64; 3] {
        let (Workspaces { factors, lifted: [lifted, messages, _], .. }, half) = (workspaces, usize::from(transposed));
        lifted.splice(.., b[..self.rows].iter().copied());
        [&self.frame.known, &self.frame.dropped][half].subtract(comm, transposed, lifted, messages);
        let square = |values: &[f64], row: usize| (values[row] * self.scale(Some(half)).at(row)).powi(2);
        let at_zero_rows: f64 = self.frame.zero_rows.iter().map(|&row| square(b, row as usize)).sum();
        // A penalty's right-hand side is huge, and says nothing of the others' rounding.
        self.frame.peeled.iter().for_each(|&row| lifted[row as usize] = 0.0);
        let whole = at_zero_rows + (0..self.rows).map(|row| square(lifted, row)).sum::<f64>();
        self.sweep_forward(
            comm,
            crew,
            Some(half),
            Columns { values: lifted, count: 1, stride: self.rows },
            &mut factors.single,
        );
        let nulls = self.sweeps.record().middle.nulls.iter();
        let at_pivots: f64 =
            nulls.map(|&(slot, weights)| (factors.single.x[slot as usize] * weights[half]).powi(2)).sum();
        lifted.splice(.., (0..self.rows).map(|row| x[row] / self.scale(Some(1 - half)).at(row)));
        self.frame.peeled.iter().for_each(|&row| lifted[row as usize] = 0.0);
        [at_zero_rows + at_pivots, whole, lifted.iter().map(|entry| entry * entry).sum()]
    }
}

fn apply_middle<E: Entry>(Middle { negated, pairs, complex_pairs, .. }: &Middle, x: &mut [E]) {
    negated.iter().for_each(|&slot| x[slot as usize] = x[slot as usize].times(-1.0));
    for &(slots, [a, b, c]) in pairs {
        let [i, j] = slots.map(|slot| slot as usize);
        (x[i], x[j]) = (x[i].times(a).plus(x[j].times(b)), x[i].times(b).plus(x[j].times(c)));
    }
    for (slots, inverse) in complex_pairs {
        let given = slots.map(|parts| parts.map(|slot| x[slot as usize]));
        for (parts, weights) in slots.iter().zip(inverse.chunks(2)) {
            let mut sum = [E::zeroed(); 2];
            for (&[a, b], [re, im]) in weights.iter().zip(given) {
                sum = [sum[0].plus(re.times(a)).plus(im.times(-b)), sum[1].plus(re.times(b)).plus(im.times(a))];
            }
            parts.iter().zip(sum).for_each(|(&slot, part)| x[slot as usize] = part);
        }
    }
}
