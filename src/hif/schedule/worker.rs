//! One thread's walk up the tree.
//!
//! A worker does whatever its messages make possible, the latest first. So it runs ahead to higher levels wherever its
//! own cells surround a cell, and frees each front as early as can be: only the fronts along the edge of what has been
//! done wait, packed.

use super::clusters::{Clusters, Letter, Offer};
use crate::Result;
use crate::dense::{self, Group};
use crate::hif::context::Context;
use crate::hif::front::bundle::Bundle;
use crate::hif::front::compress::{self, Bases, Basis, Contribution};
use crate::hif::front::merge::Merger;
use crate::hif::front::{Front, Outline, eliminate};
use crate::hif::plan::Cells;
use crate::hif::recorder::Recorder;
use crate::hif::tuning::LARGE_FRONT;
use crate::kernels::buffer;
use crate::record::{SparseLeaf, SpreadFront};
use serde::{Deserialize, Serialize};
use std::mem::take;
use std::sync::Arc;

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// From a cell to another worker's cluster.
    Contribution(Box<Letter>),
    /// From a cluster to a cell.
    Answer { level: usize, cell: usize, side: usize, basis: Option<Arc<Basis>> },
    /// From a cell to its parent.
    Front { level: usize, cell: usize, front: Box<Front> },
}

/// What a cell keeps while it awaits its clusters' answers.
#[derive(Default)]
pub enum Kept {
    #[default]
    Nothing,
    Front(Box<Front>),
    /// Its group goes on together, when the level's turn comes.
    Spread(Box<Front>),
    Bundle(Box<Bundle>),
}

/// How far a cell has come.
#[derive(Default)]
pub struct Progress {
    /// Those that have finished, with their numbers.
    pub children: Vec<(usize, Front)>,
    pub kept: Kept,
    /// The answers so far, and how many are to come.
    pub bases: Bases,
    pub missing: u32,
    round: u32,
}

pub struct Worker<'a> {
    pub context: &'a Context<'a>,
    pub id: usize,
    pub plan: &'a Cells,
    pub inbox: Vec<Message>,
    pub outbox: Vec<(usize, Message)>,
    /// By level, and by `Cells::place`.
    cells: Vec<Vec<Progress>>,
    pub clusters: Clusters,
    /// For each level, the parent whose child came last.
    latest: Vec<Option<usize>>,
    /// Finished cells whose parents may be spread, until that is settled.
    pub held: Vec<(usize, Front)>,
    /// The level at which some rank has a spread front now.
    pub spread_level: Option<usize>,
    pub recorder: Recorder<'a>,
}

impl<'a> Worker<'a> {
    pub fn new(context: &'a Context<'a>, id: usize) -> Self {
        let (plan, levels) = (&context.plans[id % context.tree.threads], context.tree.depth + 1);
        let unstarted = |level: usize| (0..plan.at(level).len().max(1)).map(|_| Progress::default()).collect();
        Self {
            context,
            id,
            plan,
            inbox: Vec::new(),
            outbox: Vec::new(),
            cells: (0..levels).map(unstarted).collect(),
            clusters: Clusters::new(levels),
            latest: vec![None; levels],
            held: Vec::new(),
            spread_level: None,
            recorder: Recorder::new(context, id),
        }
    }

    /// Does `work`, and all that follows from it, with the clock running.
    pub fn run<T>(&mut self, level: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        dense::take_flops();
        self.recorder.tally.work_on(Some(level));
        let result = work(self)?;
        self.read_inbox()?;
        self.flush_clusters()?;
        self.read_inbox()?;
        self.recorder.tally.work_on(None);
        self.recorder.tally.flops += dense::take_flops();
        buffer::free_spare_buffers();
        Ok(result)
    }

    pub fn is_idle(&self) -> bool {
        let is_done = |cell: &Progress| cell.children.is_empty() && matches!(cell.kept, Kept::Nothing);
        self.cells.iter().flatten().all(is_done) && self.held.is_empty() && self.outbox.is_empty()
    }

    #[inline]
    pub fn progress(&mut self, level: usize, cell: usize) -> &mut Progress {
        &mut self.cells[level][self.plan.place(level, cell)]
    }

    #[inline]
    pub fn send(&mut self, worker: usize, message: Message) {
        if worker == self.id { self.inbox.push(message) } else { self.outbox.push((worker, message)) }
    }

    pub fn read_inbox(&mut self) -> Result<()> {
        while let Some(message) = self.inbox.pop() {
            match message {
                Message::Contribution(letter) => self.hear_letter(*letter)?,
                Message::Answer { level, cell, side, basis } => self.hear_answer(level, cell, side, basis)?,
                Message::Front { level, cell, front } => self.hear_child(level, cell, *front)?,
            }
        }
        Ok(())
    }

    #[inline]
    fn hear_answer(&mut self, level: usize, cell: usize, side: usize, basis: Option<Arc<Basis>>) -> Result<()> {
        let (context, progress) = (self.context, self.progress(level, cell));
        progress.missing -= 1;
        // The last round's product with a side's columns need not wait for the other sides.
        if let (Kept::Front(front), Some(basis)) = (&mut progress.kept, &basis)
            && progress.missing > 0
            && progress.round as usize + 1 == context.method.rounds()
            && let Some(block_column) = front.packed_block_column(side)
        {
            compress::narrow(context.site(None), context.method.symmetric, block_column, basis)?;
        }
        progress.bases[side] = basis;
        match progress.kept {
            Kept::Front(_) | Kept::Bundle(_) if progress.missing == 0 => self.resume(None, level, cell),
            _ => Ok(()),
        }
    }

    /// Eliminates a merged cell's interior. The record of a spread front is returned.
    pub fn eliminate(
        &mut self,
        group: Option<&Group>,
        level: usize,
        cell: usize,
        front: &mut Front,
    ) -> Result<Option<SpreadFront>> {
        self.recorder.tally.count_front(self.context.site(group), level, &front.outline);
        self.eliminate_coupled(group, (level, cell), front, front.outline.rows(), None)
    }

    /// The same for an interior that is coupled to no row from `coupled_end` on, and may have a `sparse` record.
    pub fn eliminate_coupled(
        &mut self,
        group: Option<&Group>,
        (level, cell): (usize, usize),
        front: &mut Front,
        coupled_end: usize,
        sparse: Option<SparseLeaf>,
    ) -> Result<Option<SpreadFront>> {
        let (site, is_root) = (self.context.site(group), level == self.context.tree.depth);
        let done = eliminate::interior(site, &self.context.method, front, coupled_end, is_root)?;
        let spread = self.recorder.elimination(site, (level, cell), front, &done, sparse)?;
        front.outline.drop_first(done.pivots);
        Ok(spread)
    }

    /// Starts a cell's compression, if its level has one.
    pub fn compress(&mut self, group: Option<&Group>, level: usize, cell: usize, front: Front) -> Result<()> {
        let Context { course, method, .. } = self.context;
        if course.compresses[level] && compress::involved(self.context.site(group), method, &front.outline).count() > 0
        {
            self.contribute(group, level, cell, front, Bases::new())
        } else {
            self.finish(group, level, cell, front)
        }
    }

    /// Sends a cell's contributions in its next round, given the last one's answers, and leaves it waiting.
    fn contribute(
        &mut self,
        group: Option<&Group>,
        level: usize,
        cell: usize,
        mut front: Front,
        last: Bases,
    ) -> Result<()> {
        let (site, method, plan) = (self.context.site(group), &self.context.method, self.plan.cell(level, cell));
        let round = self.progress(level, cell).round as usize;
        let contributions = compress::contributions(site, method, plan, round, &mut front, &last)?;
        self.send_contributions(level, cell, &front.outline, contributions)?;
        front.pack_apart(site, method.symmetric)?;
        self.progress(level, cell).kept = if group.is_some() { Kept::Spread } else { Kept::Front }(Box::new(front));
        Ok(())
    }

    /// The contributions are by side.
    pub fn send_contributions(
        &mut self,
        level: usize,
        cell: usize,
        outline: &Outline,
        contributions: Vec<(usize, Contribution)>,
    ) -> Result<()> {
        self.expect_answers(level, cell, contributions.len());
        let mut sides = outline.ranges().enumerate();
        for (side, contribution) in contributions {
            let (_, (_, rows)) = sides.find(|other| other.0 == side).expect("they come in the sides' order");
            self.send_to_cluster((level, cell, side), &outline.slots[rows], Offer::Whole(contribution))?;
        }
        Ok(())
    }

    pub fn expect_answers(&mut self, level: usize, cell: usize, count: usize) {
        let sides = self.plan.cell(level, cell).sides.len();
        let progress = self.progress(level, cell);
        (progress.bases, progress.missing) = (vec![None; sides], count as u32);
    }

    /// Goes on with a cell whose clusters have all answered. Collective over its group.
    pub fn resume(&mut self, group: Option<&Group>, level: usize, cell: usize) -> Result<()> {
        let method = &self.context.method;
        self.recorder.tally.work_on(Some(level));
        let progress = self.progress(level, cell);
        let mut bases = take(&mut progress.bases);
        progress.round += 1;
        let has_more_rounds = (progress.round as usize) < method.rounds();
        let front = match take(&mut progress.kept) {
            Kept::Nothing => return Ok(()),
            Kept::Bundle(bundle) => return self.finish_bundle(level, cell, *bundle, bases),
            Kept::Front(front) | Kept::Spread(front) => *front,
        };
        let go_on = |worker: &mut Self| {
            if let Some(group) = group {
                let own: Vec<_> = bases.iter().cloned().enumerate().filter(|(_, basis)| basis.is_some()).collect();
                group.comm.concatenate_values(&own)?.into_iter().for_each(|(side, basis)| bases[side] = basis);
            }
            if has_more_rounds {
                worker.contribute(group, level, cell, front, bases)
            } else {
                worker.transform(group, level, cell, front, &bases)
            }
        };
        match group {
            Some(group) => group.comm.guard(|| go_on(self)),
            None => go_on(self),
        }
    }

    /// Ends a cell's compression.
    pub fn transform(
        &mut self,
        group: Option<&Group>,
        level: usize,
        cell: usize,
        front: Front,
        bases: &Bases,
    ) -> Result<()> {
        if let Some(visit) = self.recorder.visit(level, cell) {
            visit.note_compression(&front.outline, bases);
        }
        let front = compress::transform(self.context.site(group), self.context.method.symmetric, front, bases)?;
        self.finish(group, level, cell, front)
    }

    /// Passes a front towards its parent.
    pub fn finish(&mut self, group: Option<&Group>, level: usize, cell: usize, front: Front) -> Result<()> {
        let site = self.context.site(group);
        self.recorder.tally.count_rest(site, level, &front.outline);
        if level == self.context.tree.depth {
            return Ok(());
        }
        if !self.context.course.may_spread[level + 1] {
            return self.send_up(level, cell, front);
        }
        if group.is_none() || Some(front.outline.rows()) >= self.context.method.group_rows {
            self.held.push((cell, front));
        } else if let Some(matrix) = site.gather(front.view(), 0)? {
            self.held.push((cell, Front::new(front.outline, matrix)));
        }
        Ok(())
    }

    /// Sends a front that lies on one rank to the cell that merges it.
    pub fn send_up(&mut self, level: usize, cell: usize, mut front: Front) -> Result<()> {
        let span = self.context.course.spans[level];
        let home = self.context.tree.home(level + span, cell >> span);
        if home != self.id {
            front.pack(self.context.site(None), self.context.method.symmetric)?;
        }
        self.send(home, Message::Front { level, cell, front: Box::new(front) });
        Ok(())
    }

    /// Keeps a child until the last of its siblings comes, and then merges them.
    fn hear_child(&mut self, below: usize, child: usize, mut front: Front) -> Result<()> {
        let (site, symmetric) = (self.context.site(None), self.context.method.symmetric);
        let span = self.context.course.spans[below];
        let (level, cell) = (below + span, child >> span);
        front.adopt(site)?;
        if self.progress(level, cell).children.len() + 1 < 1 << span {
            self.make_wait(below, cell, &mut front)?;
            let children = &mut self.progress(level, cell).children;
            children.reserve_exact((1 << span) - children.len());
            children.push((child, front));
            return Ok(());
        }
        let mut children = take(&mut self.progress(level, cell).children);
        children.push((child, front));
        children.sort_unstable_by_key(|child| child.0);
        self.recorder.tally.work_on(Some(level));
        let outlines: Vec<&Outline> = children.iter().map(|child| &child.1.outline).collect();
        let mut merger = Merger::new(self.plan.cell(level, cell), &outlines);
        self.recorder.assign_slots(level, cell, &mut merger, &outlines);
        if let Some(visit) = self.recorder.visit(level, cell) {
            visit.children = merger.maps.iter().map(|map| (map.clone(), None)).collect();
        }
        match <[Front; 2]>::try_from(children.into_iter().map(|child| child.1).collect::<Vec<_>>()) {
            Err(pieces) => self.start_bundle(level, cell, merger, pieces),
            Ok(pair) => {
                let mut front = merger.sum(site, pair, symmetric)?;
                self.eliminate(None, level, cell, &mut front)?;
                self.compress(None, level, cell, front)
            }
        }
    }

    /// Packs the fronts that are likely to wait long for their siblings, now that one of `parent`'s has come.
    fn make_wait(&mut self, below: usize, parent: usize, front: &mut Front) -> Result<()> {
        let (site, symmetric) = (self.context.site(None), self.context.method.symmetric);
        if self.context.course.spans[below] > 1 {
            // Leaves come one after the other.
            return if below > 0 { front.pack(site, symmetric) } else { Ok(()) };
        }
        // A sibling mostly comes next, so a small front is packed only once another has to wait at its level.
        if let Some(earlier) = self.latest[below].replace(parent)
            && symmetric
            && let Some((_, earlier)) = self.progress(below + 1, earlier).children.first_mut()
        {
            earlier.pack(site, symmetric)?;
        }
        if front.outline.rows() > LARGE_FRONT { front.pack(site, symmetric) } else { Ok(()) }
    }
}
