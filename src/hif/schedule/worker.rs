//! One thread's walk up the tree: eliminate, compress, merge.
//!
//! A worker does whatever its messages make possible, the latest first. So it runs ahead to higher levels wherever its
//! own cells surround a cell, and frees each front as early as can be: only the fronts along the edge of what has been
//! done wait, packed.

use super::bundles::Bundles;
use super::clusters::Clusters;
use super::context::Context;
use super::inverse::{Trace, Visit};
use super::post::{self, Message, Sender};
use super::tally::Tally;
use crate::Result;
use crate::dense::{self, Group, Site};
use crate::hif::front::compress::{self, Bases, Report};
use crate::hif::front::eliminate::{self, Elimination};
use crate::hif::front::merge::{Child, Merger};
use crate::hif::front::{Front, LARGE, Outline, Side};
use crate::hif::method::Method;
use crate::kernels::buffer;
use crate::record::{Draft, SparseLeaf, Spread};
use rustc_hash::FxHashMap;

/// A cell that awaits its clusters' answers.
struct Waiting {
    front: Option<Box<Front>>,
    round: usize,
    bases: Bases,
    missing: usize,
    spread: bool,
}

pub struct Worker<'a> {
    pub context: &'a Context<'a>,
    pub id: usize,
    pub inbox: Vec<Message>,
    pub outbox: Vec<(usize, Message)>,
    cells: FxHashMap<(usize, usize), Waiting>,
    pub clusters: Clusters,
    pub bundles: Bundles,
    /// Finished fronts that await their siblings, by level and parent.
    siblings: FxHashMap<(usize, usize), Front>,
    /// For each level, the parent whose child came last.
    latest: FxHashMap<usize, usize>,
    /// Finished cells whose parents may be spread, until that is settled.
    pub held: Vec<(usize, Front)>,
    /// The level at which some rank has a spread front now.
    pub spread_level: Option<usize>,
    /// Two for each level: its elimination and its compression.
    pub drafts: Vec<Draft>,
    pub trace: Trace,
    pub tally: Tally,
}

impl<'a> Worker<'a> {
    pub fn new(context: &'a Context<'a>, id: usize) -> Self {
        let (inbox, outbox, cells, clusters, bundles, siblings, latest, held, trace) = Default::default();
        let drafts = (0..2 * (context.tree.depth + 1)).map(|_| Draft::default()).collect();
        Self {
            context,
            id,
            inbox,
            outbox,
            cells,
            clusters,
            bundles,
            siblings,
            latest,
            held,
            trace,
            spread_level: None,
            drafts,
            tally: Tally::new(context.tree),
        }
    }

    /// Does `work`, and all that follows from it, with the clock running.
    pub fn run<T>(&mut self, level: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        dense::take_flops();
        self.tally.work_on(Some(level));
        let result = work(self)?;
        self.read_inbox()?;
        self.flush_clusters()?;
        self.read_inbox()?;
        self.tally.work_on(None);
        self.tally.flops += dense::take_flops();
        buffer::free_spare_buffers();
        Ok(result)
    }

    pub fn is_idle(&self) -> bool {
        self.cells.is_empty()
            && self.clusters.is_empty()
            && self.bundles.is_empty()
            && self.siblings.is_empty()
            && self.held.is_empty()
            && self.outbox.is_empty()
    }

    /// The cell's entry in the trace, if there is to be one.
    pub fn visit(&mut self, level: usize, cell: usize) -> Option<&mut Visit> {
        self.context.traces.then(|| self.trace.entry((level, cell)).or_default())
    }

    pub fn send(&mut self, worker: usize, message: Message) {
        if worker == self.id { self.inbox.push(message) } else { self.outbox.push((worker, message)) }
    }

    pub fn read_inbox(&mut self) -> Result<()> {
        while let Some(message) = self.inbox.pop() {
            match message {
                Message::Report { level, letter } => self.hear_report(level, letter.0, letter.1, letter.2)?,
                Message::Answer { level, cell, side, basis } => {
                    let waiting = self.cells.get_mut(&(level, cell)).expect("the cell has reported");
                    let method = &self.context.method;
                    // The last round's product with a side's columns need not wait for the other sides.
                    let front =
                        waiting.front.as_mut().filter(|_| waiting.round + 1 == method.rounds() && waiting.missing > 1);
                    if let Some((strip, basis)) = front.and_then(|front| front.packed_strip(side)).zip(basis.as_ref()) {
                        compress::narrow(self.context.site(None), method.symmetric, strip, basis)?;
                    }
                    (waiting.bases[side], waiting.missing) = (basis, waiting.missing - 1);
                    match waiting.front {
                        _ if waiting.missing > 0 || waiting.spread => {}
                        Some(_) => self.resume(None, level, cell)?,
                        None => self.resume_bundle(level, cell)?,
                    }
                }
                Message::Front { level, cell, front } => self.hear_child(level, cell, *front)?,
            }
        }
        Ok(())
    }

    /// A cell's share of the active rows, on the first rank of its site.
    pub fn share(&self, site: Site, level: usize, outline: &Outline) -> f64 {
        let cells = self.context.tree.cells(level);
        let sides = outline.sides.iter().filter(|_| site.rank().0 == 0);
        sides.map(|side| side.rows as f64 / side.key.count(cells) as f64).sum()
    }

    /// Counts a front that is about to be eliminated.
    pub fn count_front(&mut self, site: Site, level: usize, outline: &Outline) {
        let share = self.share(site, level, outline);
        let figures = &mut self.tally.levels[level];
        figures.rows_before += share;
        figures.largest_front = figures.largest_front.max(outline.rows() as f64);
        figures.group_fronts += f64::from(site.group.is_some() && site.rank().0 == 0);
    }

    /// Eliminates a merged cell's interior, and records that. The record of a spread front is returned.
    pub fn eliminate(
        &mut self,
        group: Option<&Group>,
        level: usize,
        cell: usize,
        front: &mut Front,
    ) -> Result<Option<Spread>> {
        self.count_front(self.context.site(group), level, &front.outline);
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
    ) -> Result<Option<Spread>> {
        let (Context { tree, method, storage, .. }, site) = (self.context, self.context.site(group));
        let interior = front.outline.interior(tree.cells(level));
        let is_root = level == tree.depth;
        let done: Elimination = match method {
            Method { definite: true, .. } => eliminate::cholesky(site, front, interior, coupled_end, method.tol)?,
            Method { symmetric: true, .. } => {
                eliminate::cholesky_or_lu(site, front, interior, coupled_end, method, is_root)?
            }
            _ => eliminate::lu(site, front, interior, coupled_end, method, is_root)?,
        };

        self.visit(level, cell).map(|visit| visit.note_elimination(site, front, &done, coupled_end)).transpose()?;
        let (slots, panels, order) = (&front.outline.slots, done.panels(front), done.order.as_deref());
        let (tape, mut spread) = (&mut self.drafts[2 * level].tape, None);
        match (group, sparse) {
            _ if done.pivots == 0 || self.context.traces => {}
            (Some(group), _) => spread = Some(Spread::new(group, storage, slots, done.pivots, order, &panels)?),
            (_, Some(leaf)) if done.keeps_rows(interior) && panels.len() == storage.halves => {
                leaf.record(tape, storage, &panels)?
            }
            _ => tape.push_panel(storage, slots, 0..done.pivots, order, &panels)?,
        }
        drop(panels);
        if site.rank().0 == 0 {
            self.tally.note(&done, slots);
        }
        front.outline.drop_first(done.pivots);
        Ok(spread)
    }

    /// Starts a cell's compression, if its level has one.
    pub fn compress(&mut self, group: Option<&Group>, level: usize, cell: usize, front: Front) -> Result<()> {
        match self.context.compresses[level] {
            true => self.report(group, level, cell, front, 0, Bases::new()),
            false => self.finish(group, level, cell, front),
        }
    }

    /// Reports to a cell's clusters, and leaves it waiting.
    fn report(
        &mut self,
        group: Option<&Group>,
        level: usize,
        cell: usize,
        mut front: Front,
        round: usize,
        bases: Bases,
    ) -> Result<()> {
        let (site, method) = (self.context.site(group), &self.context.method);
        if compress::involved(site, method, &front.outline).next().is_none() {
            return self.finish(group, level, cell, front);
        }
        let reports = compress::reports(site, method, round, &mut front, &bases)?;
        let mut waiting = self.send_reports(level, cell, &front.outline, reports)?;
        front.pack_apart(site, method.symmetric)?;
        (waiting.front, waiting.round, waiting.spread) = (Some(Box::new(front)), round, group.is_some());
        self.cells.insert((level, cell), waiting);
        Ok(())
    }

    /// Reports for a cell that keeps no front. `take_answers` collects what its clusters say.
    pub fn report_only(
        &mut self,
        level: usize,
        cell: usize,
        outline: &Outline,
        reports: Vec<(usize, Report)>,
    ) -> Result<()> {
        let waiting = self.send_reports(level, cell, outline, reports)?;
        self.cells.insert((level, cell), waiting);
        Ok(())
    }

    pub fn take_answers(&mut self, level: usize, cell: usize) -> Option<Bases> {
        self.cells.remove(&(level, cell)).inspect(|waiting| assert_eq!(waiting.missing, 0)).map(|waiting| waiting.bases)
    }

    fn send_reports(
        &mut self,
        level: usize,
        cell: usize,
        outline: &Outline,
        reports: Vec<(usize, Report)>,
    ) -> Result<Waiting> {
        let (missing, mut sides) = (reports.len(), outline.ranges().enumerate());
        for (side, report) in reports {
            let (_, (Side { key, .. }, rows)) =
                sides.find(|other| other.0 == side).expect("reports come in the sides' order");
            let sender = Sender { cell, side, worker: self.id, slots: post::Slots::from_slice(&outline.slots[rows]) };
            let owner = post::owner(self.context.tree, level, key, self.spread_level == Some(level));
            if owner == self.id {
                self.hear_report(level, key.clone(), sender, report)?;
            } else {
                self.send(owner, Message::Report { level, letter: Box::new((key.clone(), sender, report)) });
            }
        }
        Ok(Waiting { front: None, round: 0, bases: vec![None; outline.sides.len()], missing, spread: false })
    }

    /// Goes on with a cell whose clusters have all answered.
    pub fn resume(&mut self, group: Option<&Group>, level: usize, cell: usize) -> Result<()> {
        let Some(Waiting { front: Some(front), round, mut bases, .. }) = self.cells.remove(&(level, cell)) else {
            return Ok(());
        };
        let (site, method) = (self.context.site(group), &self.context.method);
        self.tally.work_on(Some(level));
        for side in compress::involved(site, method, &front.outline).filter(|_| group.is_some()) {
            site.share(side.delegate, &mut bases[side.side])?;
        }
        match round + 1 < method.rounds() {
            true => self.report(group, level, cell, *front, round + 1, bases),
            false => self.transform(group, level, cell, *front, &bases),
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
        self.visit(level, cell).into_iter().for_each(|visit| visit.note_compression(&front.outline, bases));
        let front = compress::transform(self.context.site(group), self.context.method.symmetric, cell, front, bases)?;
        self.finish(group, level, cell, front)
    }

    /// Passes a front towards its parent.
    pub fn finish(&mut self, group: Option<&Group>, level: usize, cell: usize, front: Front) -> Result<()> {
        self.tally.levels[level].rows_after += self.share(self.context.site(group), level, &front.outline);
        if level == self.context.tree.depth {
            return Ok(());
        }
        if !self.context.may_spread(level + 1) {
            return self.send_to_parent(level, cell, front);
        }
        if group.is_none() || Some(front.outline.rows()) >= self.context.method.group_rows {
            self.held.push((cell, front));
        } else if let Some(matrix) = self.context.site(group).gather(front.view(), 0)? {
            self.held.push((cell, Front::new(front.outline, matrix)));
        }
        Ok(())
    }

    pub fn send_to_parent(&mut self, level: usize, cell: usize, mut front: Front) -> Result<()> {
        let span = self.context.span(level);
        let home = self.context.tree.home(level + span, cell >> span);
        if home != self.id {
            front.pack(self.context.site(None), self.context.method.symmetric)?;
        }
        self.send(home, Message::Front { level, cell, front: Box::new(front) });
        Ok(())
    }

    /// Merges a child with its sibling, or keeps it until that comes.
    fn hear_child(&mut self, below: usize, cell: usize, mut front: Front) -> Result<()> {
        let (site, symmetric, level) = (self.context.site(None), self.context.method.symmetric, below + 1);
        front.adopt(site)?;
        if let span @ 2.. = self.context.span(below) {
            return self.hear_piece(below, span, cell, front);
        }
        let Some(sibling) = self.siblings.remove(&(level, cell / 2)) else {
            // A sibling mostly comes next, so a front is packed only once another has to wait at its level.
            let earlier =
                self.latest.insert(level, cell / 2).and_then(|parent| self.siblings.get_mut(&(level, parent)));
            earlier.filter(|_| symmetric).map(|earlier| earlier.pack(site, symmetric)).transpose()?;
            if front.outline.rows() > LARGE {
                front.pack(site, symmetric)?;
            }
            self.siblings.insert((level, cell / 2), front);
            return Ok(());
        };
        self.tally.work_on(Some(level));
        let children = if cell.is_multiple_of(2) { [front, sibling] } else { [sibling, front] };
        let outlines = [&children[0].outline, &children[1].outline];
        let mut merger = Merger::new(&outlines, self.context.tree, level);
        self.assign_slots(level, cell / 2, &mut merger, &outlines);
        if let Some(visit) = self.visit(level, cell / 2) {
            visit.children = merger.maps.iter().map(|map| (map.clone(), None)).collect();
        }
        let interior = merger.outline.interior(self.context.tree.cells(level));
        let mut front = merger.sum(site, children, symmetric, interior)?;
        self.eliminate(None, level, cell / 2, &mut front)?;
        self.compress(None, level, cell / 2, front)
    }

    /// Gives a merged cell its slots on this worker, which is its home.
    pub fn assign_slots(&mut self, level: usize, cell: usize, merger: &mut Merger, outlines: &[&Outline]) {
        let (context, tree, span) = (self.context, self.context.tree, outlines.len().ilog2() as usize);
        let child = |(&outline, child)| {
            let home = tree.home(level - span, child);
            Child { outline, rank: home / tree.threads, at_home: home == self.id }
        };
        let children: Vec<_> = outlines.iter().zip(cell << span..).map(child).collect();
        merger.assign_slots(&children, &mut self.drafts[2 * level], |count| context.fresh_slots(count));
    }
}
