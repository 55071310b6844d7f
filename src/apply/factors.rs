//! Applies a record of factors: into its slots, forward, backward, and out again.

use super::ends::{Inward, Outward};
use super::entry::{Eight, Entry};
use super::sweeps::{MOST_VECTORS, Sweeps, Workspace};
use super::{Columns, Operation, Team, Workspaces, spread};
use crate::Result;
use crate::comm::{Comm, Direction};
use crate::kernels::number::Number;
use crate::matrix::Frame;
use crate::record::{Middle, PairPivot, Port, Record};
use std::slice::from_mut;

#[derive(Default)]
pub struct FactorSpace {
    pub(super) single: [Workspace<f64>; 1],
    block: [Workspace<Eight>; MOST_VECTORS],
}

pub struct Factors {
    /// For the equations, and for the unknowns unless that is the same. Their slots are the sweeps' numbers.
    pub(super) ports: Vec<Port>,
    pub(super) sweeps: Sweeps,
    /// The sweeps' number for each of the factorization's slots, until the null space is pinned.
    pub(super) numbers: Vec<u32>,
    /// The numbers of the slots that no port leads to, and that start at zero.
    pub(super) extra: Vec<u32>,
    /// The slots whose pivots vanished in a compression, each with the factor that gives it an ordinary one.
    pub(super) pins: Vec<(u32, f64)>,
    /// Whether a right-hand side's part at the exact null pivots is dropped.
    pub(super) skips_nulls: bool,
}

impl Factors {
    pub(super) const MOST_COLUMNS: usize = MOST_VECTORS * Eight::WIDTH;

    pub fn new(mut ports: Vec<Port>, mut record: Record) -> Self {
        let numbers = record.renumber();
        ports.iter_mut().flat_map(|port| &mut port.slots).for_each(|slot| *slot = numbers[*slot as usize]);
        let mut is_extra = vec![true; numbers.len()];
        ports[0].transfer.targets().for_each(|target| is_extra[ports[0].slots[target] as usize] = false);
        let extra = (0..numbers.len() as u32).filter(|&number| is_extra[number as usize]).collect();
        Self { ports, sweeps: Sweeps::new(record), numbers, extra, pins: Vec::new(), skips_nulls: false }
    }

    pub fn record(&self) -> &Record {
        self.sweeps.record()
    }

    /// Follows a name for each of this rank's equations, which is under 2⁵³ or `u64::MAX`, through the record. Returns the
    /// name in each slot, and that of the equation with which each unknown is paired. A row has this many `parts`.
    /// Collective.
    pub fn follow(
        &self,
        team: Team,
        names: &[u64],
        parts: usize,
        workspaces: &mut Workspaces,
    ) -> Result<[Vec<u64>; 2]> {
        let Team { comm, crew } = team;
        let [workspace] = &mut workspaces.factors.single;
        self.sweeps.prepare(crew, &self.extra, workspace);
        let mut paired = vec![0; names.len()];
        comm.check()?;
        let Port { transfer, slots } = self.port(0);
        let write = |slot: usize, name| workspace.x[slots[slot] as usize] = name;
        transfer.run(comm, Direction::ToTargets, &mut workspace.messages, |row| names[row / parts] as f64, write);
        self.sweeps.forward(comm, crew, None, from_mut(workspace));
        self.sweeps.backward(comm, crew, None, from_mut(workspace));
        let Port { transfer, slots } = self.port(1);
        let read = |slot: usize| workspace.x[slots[slot] as usize];
        transfer.run(comm, Direction::ToSources, &mut workspace.messages, read, |row, name| {
            paired[row / parts] = name as u64
        });
        Ok([workspace.x.iter().map(|&name| name as u64).collect(), paired])
    }

    pub(super) fn bytes(&self) -> usize {
        let ports: usize = self.ports.iter().map(|port| port.transfer.bytes() + 4 * port.slots.len()).sum();
        self.record().bytes() + ports + 4 * self.extra.len()
    }

    /// Counts the traffic of one apply.
    pub(super) fn count_traffic(&self, comm: &Comm) {
        self.port(0).transfer.count(comm, Direction::ToTargets);
        self.port(1).transfer.count(comm, Direction::ToSources);
        for stage in &self.record().stages {
            for transfer in [&stage.gather, &stage.give_back] {
                transfer.count(comm, Direction::ToTargets);
                transfer.count(comm, Direction::ToSources);
            }
            stage.spread.iter().for_each(spread::count_traffic);
        }
    }

    fn port(&self, half: usize) -> &Port {
        &self.ports[half.min(self.ports.len() - 1)]
    }

    /// y = op(x), with the frame's scaling, for up to `MOST_COLUMNS`. Collective.
    pub(super) fn apply(
        &self,
        team: Team,
        frame: &Frame,
        operation: Operation,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        space: &mut FactorSpace,
    ) {
        match x.count {
            1 => self.sweep(team, frame, operation.halves(), x, y, &mut space.single),
            count => {
                self.sweep(team, frame, operation.halves(), x, y, &mut space.block[..count.div_ceil(Eight::WIDTH)])
            }
        }
    }

    /// This rank's share of the squared length of b's part along the null vectors of one half. Collective.
    pub(super) fn null_part(&self, team: Team, frame: &Frame, half: usize, b: &[f64], space: &mut FactorSpace) -> f64 {
        self.sweep_forward(team, frame, Some(half), Columns::one(b), &mut space.single);
        let nulls = self.record().middle.nulls.iter();
        nulls.map(|&(slot, weights)| (space.single[0].x[slot as usize] * weights[half]).powi(2)).sum()
    }

    /// The vector that a combination of pivots stands for in one half. Each rank gives its own, as (slot, weight).
    /// Collective.
    pub(super) fn pivot_vector(
        &self,
        team: Team,
        frame: &Frame,
        half: usize,
        pivots: impl Iterator<Item = (u32, f64)>,
        y: &mut [f64],
        space: &mut FactorSpace,
    ) {
        y.fill(0.0);
        self.sweep_forward(team, frame, None, Columns::one(y), &mut space.single);
        pivots.for_each(|(slot, weight)| space.single[0].x[slot as usize] = weight);
        self.sweep_backward(team, frame, Some(half), Columns::one(y), &mut space.single);
    }

    /// For Hermitian factors, the sum of the vectors that the negative pivots stand for. Collective.
    pub fn negative_vector(&self, team: Team, frame: &Frame, y: &mut [f64], workspaces: &mut Workspaces) {
        let Middle { negated, pairs, .. } = &self.record().middle;
        // The eigenvector of a 2×2 pivot's inverse for its negative eigenvalue, with the energy −1 in the pivot.
        let of_pair = |&PairPivot { slots: [first, second], inverse: [a, b, _, c] }: &PairPivot| {
            let value = 0.5 * (a.re + c.re) - (0.5 * (a.re - c.re)).hypot(b.modulus());
            let factor = value.abs().sqrt() / b.modulus().hypot(value - a.re);
            // A real row's slot gets its last value.
            [(first[1], factor * b.im), (first[0], factor * b.re), (second[0], factor * (value - a.re))]
        };
        let pivots = negated.iter().map(|&slot| (slot, 1.0)).chain(pairs.iter().flat_map(of_pair));
        self.pivot_vector(team, frame, 0, pivots, y, &mut workspaces.factors);
    }

    pub fn has_pairs(&self) -> bool {
        !self.record().middle.pairs.is_empty()
    }

    /// Replaces each Hermitian pivot by its absolute value.
    pub fn make_definite(&mut self) {
        let Middle { negated, pairs, .. } = self.sweeps.middle_mut();
        negated.clear();
        for PairPivot { inverse, .. } in pairs {
            // |M| = (M² + |det M| I) / (|λ₁| + |λ₂|), and the eigenvalues have opposite signs.
            let [a, b, mirror, c] = *inverse;
            let depth = b * mirror - a * c;
            let sum = (a.re - c.re).hypot(2.0 * b.modulus());
            let square = [a * a + b * mirror + depth, b * (a + c), mirror * (a + c), c * c + b * mirror + depth];
            *inverse = square.map(|entry| entry / sum);
        }
    }

    /// Both sweeps. Each workspace takes as many columns as an entry holds.
    fn sweep<E: Entry>(
        &self,
        team: Team,
        frame: &Frame,
        [forward, backward]: [Option<usize>; 2],
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        workspaces: &mut [Workspace<E>],
    ) {
        self.sweep_forward(team, frame, forward, x, workspaces);
        for Workspace { x, .. } in workspaces.iter_mut() {
            for &(slot, factor) in &self.pins {
                let entry = &mut x[slot as usize];
                *entry = entry.times(forward.map_or(1.0, |_| factor) * backward.map_or(1.0, |_| factor));
            }
            if self.skips_nulls {
                self.record().middle.nulls.iter().for_each(|&(slot, _)| x[slot as usize] = E::zeroed());
            }
            if forward.is_some() {
                apply_middle(&self.record().middle, x);
            }
        }
        self.sweep_backward(team, frame, backward, y, workspaces);
    }

    fn sweep_backward<E: Entry>(
        &self,
        Team { comm, crew }: Team,
        frame: &Frame,
        half: Option<usize>,
        y: Columns<&mut [f64]>,
        workspaces: &mut [Workspace<E>],
    ) {
        self.sweeps.backward(comm, crew, half, workspaces);
        let Port { transfer, slots: numbers } = self.port(half.unwrap_or(1));
        for (workspace, first) in workspaces.iter_mut().zip((0..).step_by(E::WIDTH)) {
            let columns =
                Columns { values: &mut y.values[first * y.stride..], count: y.count - first, stride: y.stride };
            let ends = &mut Outward { slots: &workspace.x, numbers, scale: frame.scale(half), columns };
            transfer.run_between(comm, Direction::ToSources, &mut workspace.messages, ends);
        }
    }

    fn sweep_forward<E: Entry>(
        &self,
        Team { comm, crew }: Team,
        frame: &Frame,
        half: Option<usize>,
        x: Columns<&[f64]>,
        workspaces: &mut [Workspace<E>],
    ) {
        let Port { transfer, slots: numbers } = self.port(half.unwrap_or(1));
        for (workspace, first) in workspaces.iter_mut().zip((0..).step_by(E::WIDTH)) {
            self.sweeps.prepare(crew, &self.extra, workspace);
            let columns = Columns { values: &x.values[first * x.stride..], count: x.count - first, stride: x.stride };
            let ends = &mut Inward { columns, scale: frame.scale(half), numbers, slots: &mut workspace.x };
            transfer.run_between(comm, Direction::ToTargets, &mut workspace.messages, ends);
        }
        self.sweeps.forward(comm, crew, half, workspaces);
    }
}

fn apply_middle<E: Entry>(Middle { negated, pairs, .. }: &Middle, x: &mut [E]) {
    negated.iter().for_each(|&slot| x[slot as usize] = x[slot as usize].times(-1.0));
    for PairPivot { slots, inverse } in pairs {
        let given = slots.map(|parts| parts.map(|slot| x[slot as usize]));
        for (parts, weights) in slots.iter().zip(inverse.chunks(2)) {
            let mut sum = [E::zeroed(); 2];
            for (weight, [re, im]) in weights.iter().zip(given) {
                sum[0] = sum[0].plus(re.times(weight.re)).minus(im.times(weight.im));
                sum[1] = sum[1].plus(re.times(weight.im)).plus(im.times(weight.re));
            }
            parts.iter().zip(sum).for_each(|(&slot, part)| x[slot as usize] = part);
        }
    }
}
