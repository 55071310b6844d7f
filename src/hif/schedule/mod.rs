//! The factorization: eliminate, compress and merge, from the leaves to the root.

mod bundles;
mod clusters;
mod context;
mod inverse;
mod leaves;
mod post;
mod spread;
mod tally;
mod worker;

use super::front::RowData;
use super::{Method, Scheme};
use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::{Determinant, Group};
use crate::matrix::{Prepared, Problem};
use crate::record::{Record, Spread, Stage, Storage};
use crate::tree::{Layout, Leaves};
use crate::{LevelReport, Result, hooks};
use context::Context;
use worker::Worker;

/// A matrix, cut into leaves.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub problem: &'a Problem<'a>,
    pub prepared: &'a Prepared<'a>,
    pub layout: &'a Layout,
    pub leaves: &'a dyn Leaves,
}

/// The factors of the prepared matrix, with their figures.
pub struct Factorization {
    pub record: Record,
    pub levels: Vec<LevelReport>,
    pub root_rows: u64,
    pub determinant: Determinant,
    /// This rank's slots at which Cholesky replaced a pivot, with that pivot.
    pub doubts: Vec<(u32, f64)>,
    pub flops: f64,
}

/// Factors a matrix. Collective.
pub fn factor(crew: &Crew, input: Input, method: Method, storage: Storage) -> Result<Factorization> {
    let context = context(input, method, storage, false)?;
    Team::climb(input.prepared.matrix.comm, crew, &context)?.finish()
}

/// The diagonal of the inverse of what `factor` gives, by slot. Collective.
pub fn inverse_diagonal(crew: &Crew, input: Input, method: Method, storage: Storage) -> Result<Vec<f64>> {
    let (comm, context) = (input.prepared.matrix.comm, context(input, method, storage, true)?);
    let Team { workers, groups, .. } = Team::climb(comm, crew, &context)?;
    let traces = workers.into_iter().map(|worker| worker.trace).collect();
    inverse::descend(comm, crew, &context, traces, &groups, input.layout.placement.slots)
}

/// Collective.
fn context(input: Input, method: Method, storage: Storage, traces: bool) -> Result<Context> {
    let tree = &input.layout.tree;
    let compresses = (0..=tree.depth).map(|level| method.compresses(tree, level)).collect();
    let (rows, slots) = (row_data(input, &method)?, (input.layout.placement.slots as u32).into());
    Ok(Context { tree, method, compresses, leaves: input.leaves, rows, storage, traces, slots })
}

/// The diagonal and the near-null vectors, by slot. Collective.
fn row_data(Input { problem, prepared, layout, .. }: Input, method: &Method) -> Result<RowData> {
    let (comm, count) = (prepared.matrix.comm, prepared.matrix.count());
    let balanced = method.scheme == Scheme::Energy && method.tol > 0.0;
    let excess = |row| if balanced { prepared.excess(row) } else { prepared.diagonal(row) };
    let excess = layout.placement.fetch(comm, 1, &(0..count).map(excess).collect::<Vec<_>>())?;

    let given = &problem.near_null;
    let vectors = if !method.keeps_near_null {
        0
    } else if given.is_empty() {
        problem.block_size
    } else {
        given.len()
    };
    let entry =
        |row: usize, k: usize| given.get(k).map_or(f64::from(row % problem.block_size == k), |vector| vector[row]);
    let keep: Vec<f64> =
        (0..count).flat_map(|row| (0..vectors).map(move |k| prepared.unknown(row, entry(row, k)))).collect();
    Ok(RowData { excess, balanced, keep: layout.placement.fetch(comm, vectors, &keep)?, vectors })
}

/// A rank's workers, between the rounds of messages. By the time that a level's turn comes, they have done all of it
/// that needs no other worker. Every method is collective.
struct Team<'a> {
    comm: &'a Comm,
    crew: &'a Crew,
    context: &'a Context<'a>,
    workers: Vec<Worker<'a>>,
    /// For each level so far.
    spreads: Vec<Option<Spread>>,
    groups: Vec<Option<Group>>,
}

impl<'a> Team<'a> {
    /// From the leaves to the root.
    fn climb(comm: &'a Comm, crew: &'a Crew, context: &'a Context<'a>) -> Result<Self> {
        let workers = context.tree.workers(comm.rank()).map(|id| Worker::new(context, id)).collect();
        let mut team = Self { comm, crew, context, workers, spreads: Vec::new(), groups: Vec::new() };
        if context.reports_first(0) {
            team.all(0, Worker::report_leaves)?;
            team.round(0)?;
            team.round(0)?;
        }
        team.all(0, Worker::start_leaves)?;
        hooks::panic_in_setup(comm.rank());
        for level in 0..=context.tree.depth {
            let group = team.merge_and_eliminate(level)?;
            team.compress(level, group.as_ref())?;
            team.groups.push(group);
        }
        assert!(team.workers.iter().all(Worker::is_idle), "every cell has reached the root");
        Ok(team)
    }

    fn all(&mut self, level: usize, work: impl Fn(&mut Worker<'a>) -> Result<()> + Sync) -> Result<()> {
        self.crew.try_each(&mut self.workers, |worker| worker.run(level, &work))
    }

    /// Delivers what the workers have sent, and lets them act on it.
    fn round(&mut self, level: usize) -> Result<()> {
        let threads = self.workers.len();
        let mail = self.workers.iter_mut().flat_map(|worker| std::mem::take(&mut worker.outbox));
        // The last message is read first: so cells complete in the order in which they were sent.
        for (worker, message) in post::deliver(self.comm, threads, mail)?.into_iter().rev() {
            self.workers[worker % threads].inbox.push(message);
        }
        self.all(level, |_| Ok(()))
    }

    /// Brings the children to their parents. Returns this rank's group, if it has a piece of its cell's front.
    fn merge_and_eliminate(&mut self, level: usize) -> Result<Option<Group>> {
        let (comm, context, mut record, mut group) = (self.comm, self.context, None, None);
        if context.may_spread(level) {
            let worker = &mut self.workers[0];
            let below = self.groups[level - 1].as_ref();
            let merged = worker.run(level, |worker| spread::merge(comm, context, worker, level, below))?;
            if context.compresses[level] && comm.any([merged.is_some()])? == [true] {
                worker.spread_level = Some(level);
            }
            worker.run(level, |worker| {
                std::mem::take(&mut worker.held)
                    .into_iter()
                    .try_for_each(|(cell, front)| worker.send_to_parent(level - 1, cell, front))?;
                let Some((own, mut front)) = merged else { return Ok(()) };
                own.comm.guard(|| {
                    let cell = context.tree.cell_of(level, comm.rank());
                    record = worker.eliminate(Some(&own), level, cell, &mut front)?;
                    worker.compress(Some(&own), level, cell, front)
                })?;
                group = Some(own);
                Ok(())
            })?;
        }
        self.spreads.push(record);
        if level > 0 && !context.tree.merges_at_home(level) {
            self.round(level)?;
        }
        Ok(group)
    }

    fn compress(&mut self, level: usize, group: Option<&Group>) -> Result<()> {
        let (context, rank) = (self.context, self.comm.rank());
        for _ in (0..context.method.rounds()).filter(|_| context.compresses[level] && !context.reports_first(level)) {
            self.round(level)?;
            self.round(level)?;
            if let Some(group) = group {
                let cell = context.tree.cell_of(level, rank);
                self.workers[0].run(level, |worker| group.comm.guard(|| worker.resume(Some(group), level, cell)))?;
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Factorization> {
        let (comm, context) = (self.comm, self.context);
        let mut stages = Vec::new();
        for (level, mut spread) in self.spreads.into_iter().enumerate() {
            for stage in 2 * level..=2 * level + usize::from(context.compresses[level]) {
                let drafts = self.workers.iter_mut().map(|worker| std::mem::take(&mut worker.drafts[stage])).collect();
                stages.push((drafts, spread.take()));
            }
        }
        let stages = Stage::all(comm, &context.storage, stages)?;
        let tallies: Vec<_> = self.workers.into_iter().map(|worker| worker.tally).collect();
        let levels = tally::levels(comm, context.tree, &tallies)?;
        let last = context.compresses.iter().rposition(|&compresses| compresses);
        Ok(Factorization {
            record: Record { stages, slots: context.fresh_slots(0) as usize, middle: Default::default() },
            root_rows: last.map_or(levels[context.tree.depth].rows_before, |level| levels[level].rows_after),
            levels,
            determinant: tally::determinant(comm, &tallies)?,
            flops: tallies.iter().map(|tally| tally.flops).sum(),
            doubts: tallies.into_iter().flat_map(|tally| tally.doubts).collect(),
        })
    }
}
