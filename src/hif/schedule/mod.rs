//! The fast order of the work: depth first, in batches and bundles, on threads, ranks and groups.

mod bundles;
mod clusters;
mod descent;
mod leaves;
mod spread;
mod worker;

pub use descent::descend;

use super::context::Context;
use super::mail;
use super::recorder::Recorder;
use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::Group;
use crate::record::SpreadFront;
use crate::{Result, hooks};
use std::mem::take;
use worker::Worker;

/// What a rank has once the root is eliminated.
pub struct Climb<'a> {
    /// For each worker.
    pub recorders: Vec<Recorder<'a>>,
    /// For each level, if the rank had a piece of a spread front.
    pub spreads: Vec<Option<SpreadFront>>,
    pub groups: Vec<Option<Group>>,
}

/// From the leaves to the root. Collective.
pub fn climb<'a>(comm: &Comm, crew: &Crew, context: &'a Context<'a>) -> Result<Climb<'a>> {
    let workers = context.tree.workers(comm.rank()).map(|id| Worker::new(context, id)).collect();
    let mut team = Team { comm, crew, context, workers };
    if leaves::contribute_first(context, 0) {
        team.all(0, Worker::contribute_leaves)?;
        team.round(0)?;
        team.round(0)?;
    }
    team.all(0, Worker::start_leaves)?;
    hooks::panic_in_setup(comm.rank());
    let (mut spreads, mut groups) = (Vec::new(), Vec::<Option<Group>>::new());
    for level in 0..=context.tree.depth {
        let (group, spread) = team.merge_and_eliminate(level, groups.last().and_then(Option::as_ref))?;
        if context.course.compresses[level] && !leaves::contribute_first(context, level) {
            team.compress(level, group.as_ref())?;
        }
        spreads.push(spread);
        groups.push(group);
    }
    assert!(team.workers.iter().all(Worker::is_idle), "every cell has reached the root");
    Ok(Climb { recorders: team.workers.into_iter().map(|worker| worker.recorder).collect(), spreads, groups })
}

/// A rank's workers, between the rounds of messages. By the time that a level's turn comes, they have done all of it
/// that needs no other worker. Every method is collective.
struct Team<'a, 'r> {
    comm: &'r Comm,
    crew: &'r Crew,
    context: &'a Context<'a>,
    workers: Vec<Worker<'a>>,
}

impl<'a> Team<'a, '_> {
    fn all(&mut self, level: usize, work: impl Fn(&mut Worker<'a>) -> Result<()> + Sync) -> Result<()> {
        self.crew.try_each(&mut self.workers, |worker| worker.run(level, &work))
    }

    /// Delivers what the workers have sent, and lets them act on it.
    fn round(&mut self, level: usize) -> Result<()> {
        let threads = self.workers.len();
        let letters = self.workers.iter_mut().flat_map(|worker| take(&mut worker.outbox));
        // The last message is read first: so cells complete in the order in which they were sent.
        for (worker, message) in mail::deliver(self.comm, threads, letters)?.into_iter().rev() {
            self.workers[worker % threads].inbox.push(message);
        }
        self.all(level, |_| Ok(()))
    }

    /// Brings the children to their parents. If this rank has a piece of its cell's front, returns its group and the
    /// record of its elimination. `below` is its group one level down.
    fn merge_and_eliminate(
        &mut self,
        level: usize,
        below: Option<&Group>,
    ) -> Result<(Option<Group>, Option<SpreadFront>)> {
        let (comm, context, mut group, mut record) = (self.comm, self.context, None, None);
        if context.course.may_spread[level] {
            let worker = &mut self.workers[0];
            let merged = worker.run(level, |worker| spread::merge(comm, worker, level, below))?;
            if context.course.compresses[level] && comm.any([merged.is_some()])? == [true] {
                worker.spread_level = Some(level);
            }
            worker.run(level, |worker| {
                take(&mut worker.held)
                    .into_iter()
                    .try_for_each(|(cell, front)| worker.send_up(level - 1, cell, front))?;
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
        if level > 0 && !context.tree.merges_at_home(level) {
            self.round(level)?;
        }
        Ok((group, record))
    }

    fn compress(&mut self, level: usize, group: Option<&Group>) -> Result<()> {
        let cell = self.context.tree.cell_of(level, self.comm.rank());
        for _ in 0..self.context.method.rounds() {
            self.round(level)?;
            self.in_group(level, group, |worker, group| worker.decide_in_group(group, level, cell))?;
            self.round(level)?;
            self.in_group(level, group, |worker, group| worker.resume(Some(group), level, cell))?;
        }
        Ok(())
    }

    /// Collective over the group alone, if this rank has one.
    fn in_group(
        &mut self,
        level: usize,
        group: Option<&Group>,
        work: impl FnOnce(&mut Worker<'a>, &Group) -> Result<()>,
    ) -> Result<()> {
        group.map_or(Ok(()), |group| self.workers[0].run(level, |worker| work(worker, group)))
    }
}
