//! A worker's clusters: each gathers its cells' contributions, decides, and answers.

use super::leaves::contribute_first;
use super::worker::{Kept, Message, Worker};
use crate::Result;
use crate::dense::{Group, Site};
use crate::hif::front::compress::{self, Contribution, Memory, Verdict, energy, energy::packed};
use crate::hif::plan::Route;
use crate::hif::recorder::Member;
use crate::kernels::simd::{LANES, prefetch};
use crate::tree::inversion::SideBlock;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use std::mem::take;
use std::sync::Arc;

/// A contribution on its way to another worker.
#[derive(Serialize, Deserialize)]
pub struct Letter {
    level: usize,
    route: Route,
    member: Member,
    contribution: Contribution,
}

/// A contribution as a cell has it.
pub enum Offer<'a> {
    Whole(Contribution),
    /// From a batch of leaves, in this lane.
    Lane(&'a energy::Inverted, usize, &'a SideBlock),
}

impl Offer<'_> {
    #[inline]
    fn pack(self, target: &mut [f64]) {
        match self {
            Self::Whole(contribution) => packed::pack(&contribution, target),
            Self::Lane(inverted, lane, block) => inverted.write(lane, block, target),
        }
    }

    fn whole(self, rows: usize) -> Contribution {
        if let Self::Whole(contribution) = self {
            return contribution;
        }
        let mut numbers = vec![0.0; packed::length(rows)];
        self.pack(&mut numbers);
        packed::unpack(rows, &numbers)
    }
}

/// A cluster that has heard from some of its cells.
#[derive(Default)]
struct Cluster {
    level: usize,
    number: usize,
    /// Its `energy::class` if it is to be decided in a batch, else 0.
    class: usize,
    heard: usize,
    /// By position.
    members: Vec<Member>,
    /// The same. A cluster that has a class keeps them `packed` instead.
    contributions: Vec<Contribution>,
    packed: Vec<f64>,
    memory: Memory,
}

/// The clusters of one size and number of cells. A closed one keeps its memory for the next.
#[derive(Default)]
struct Class {
    closed: Vec<usize>,
    /// Those that have heard from all their cells, and wait to fill the lanes.
    batch: SmallVec<[usize; LANES]>,
}

pub struct Clusters {
    /// By level and number: one more than the place in `all`, or 0.
    places: Vec<Vec<u32>>,
    all: Vec<Cluster>,
    classes: Vec<Class>,
    /// Large ones that wait for their host's group.
    deferred: Vec<usize>,
}

impl Clusters {
    pub fn new(levels: usize) -> Self {
        Self { places: vec![Vec::new(); levels], all: Vec::new(), classes: Vec::new(), deferred: Vec::new() }
    }

    /// Fetches what a contribution will write, if its cluster is open. That may have waited long.
    #[inline]
    pub fn prefetch(&self, level: usize, route: Route) {
        if let Some(place) = self.places[level].get(route.cluster as usize).and_then(|place| place.checked_sub(1)) {
            let (Cluster { members, packed, .. }, position) = (&self.all[place as usize], route.role.position as usize);
            prefetch(members.as_ptr().wrapping_add(position));
            let each = packed.len() / members.len();
            (0..each).step_by(LANES).for_each(|at| prefetch(packed.as_ptr().wrapping_add(position * each + at)));
        }
    }

    /// The place of a cluster, which is opened if this is the first that is heard of it.
    #[inline]
    fn open(&mut self, level: usize, route: Route, class: usize, rows: usize) -> usize {
        let (places, number) = (&mut self.places[level], route.cluster as usize);
        if number >= places.len() {
            places.resize(number + 1, 0);
        }
        if places[number] == 0 {
            if class >= self.classes.len() {
                self.classes.resize_with(class + 1, Class::default);
            }
            let place = self.classes[class].closed.pop().unwrap_or_else(|| {
                self.all.push(Cluster::default());
                self.all.len() - 1
            });
            let (cluster, cells) = (&mut self.all[place], route.role.sharers as usize);
            (cluster.level, cluster.number, cluster.class) = (level, number, class);
            cluster.members.resize_with(cells, Member::default);
            if class > 0 {
                cluster.packed.resize(cells * packed::length(rows), 0.0);
            } else {
                cluster.contributions.resize_with(cells, Contribution::default);
            }
            places[number] = place as u32 + 1;
        }
        places[number] as usize - 1
    }
}

impl Worker<'_> {
    /// Whether a cluster with this many rows is worth the ranks of its host's group.
    fn is_large(&self, rows: usize) -> bool {
        self.context.method.group_rows.is_some_and(|least| rows >= least)
    }

    /// Takes the side as its level, its cell and its number there.
    #[inline]
    pub fn send_to_cluster(
        &mut self,
        (level, cell, side): (usize, usize, usize),
        slots: &[u32],
        offer: Offer,
    ) -> Result<()> {
        let (plan, member) = (self.plan.cell(level, cell), Member::new(cell, side, self.id, slots));
        let route = plan.sides[side];
        let is_in_group = self.spread_level == Some(level) && !self.is_large(slots.len());
        let decider = if is_in_group { plan.group_hosts[side] } else { route.host } as usize;
        if decider == self.id {
            return self.hear(level, route, member, offer);
        }
        let letter = Box::new(Letter { level, route, member, contribution: offer.whole(slots.len()) });
        self.outbox.push((decider, Message::Contribution(letter)));
        Ok(())
    }

    pub fn hear_letter(&mut self, Letter { level, route, member, contribution }: Letter) -> Result<()> {
        self.hear(level, route, member, Offer::Whole(contribution))
    }

    #[inline(always)]
    fn hear(&mut self, level: usize, route: Route, member: Member, offer: Offer) -> Result<()> {
        let (may_join_batch, rows) = (contribute_first(self.context, level), member.rows());
        let class = if may_join_batch { energy::class(rows, route.role.sharers as usize) } else { None };
        let place = self.clusters.open(level, route, class.unwrap_or(0), rows);
        let (cluster, position) = (&mut self.clusters.all[place], route.role.position as usize);
        cluster.members[position] = member;
        match class {
            Some(_) => offer.pack(&mut cluster.packed[position * packed::length(rows)..][..packed::length(rows)]),
            None => cluster.contributions[position] = offer.whole(rows),
        }
        cluster.heard += 1;
        if cluster.heard == cluster.members.len() { self.complete(place) } else { Ok(()) }
    }

    fn complete(&mut self, place: usize) -> Result<()> {
        let cluster = &mut self.clusters.all[place];
        let (level, class, rows) = (cluster.level, cluster.class, cluster.members[0].rows());
        self.recorder.tally.work_on(Some(level));
        if class > 0 {
            let parts = cluster.packed.chunks_exact(packed::length(rows));
            if parts.clone().all(packed::has_inverse) {
                let batch = &mut self.clusters.classes[class].batch;
                batch.push(place);
                return if batch.len() == LANES { self.decide_batch(class) } else { Ok(()) };
            }
            cluster.contributions = parts.map(|position| packed::unpack(rows, position)).collect();
        }
        if self.is_large(rows) && self.spread_level == Some(level) {
            let cell = self.plan.at(level).start;
            if matches!(self.progress(level, cell).kept, Kept::Spread(_)) {
                self.clusters.deferred.push(place);
                return Ok(());
            }
        }
        self.decide(self.context.site(None), place)
    }

    fn decide(&mut self, site: Site, place: usize) -> Result<()> {
        let Cluster { level, contributions, memory, .. } = &mut self.clusters.all[place];
        let verdict = compress::decide(site, &self.context.method.at(*level), contributions, memory)?;
        contributions.fill_with(Contribution::default);
        self.answer(place, verdict)
    }

    fn decide_batch(&mut self, class: usize) -> Result<()> {
        let batch = take(&mut self.clusters.classes[class].batch);
        let lanes: SmallVec<[_; LANES]> = batch.iter().map(|&place| &self.clusters.all[place].packed[..]).collect();
        let verdicts =
            energy::decide_together(self.context.method.tol, self.clusters.all[batch[0]].members[0].rows(), &lanes);
        drop(lanes);
        batch.into_iter().zip(verdicts).try_for_each(|(place, verdict)| self.answer(place, verdict))
    }

    /// Decides the clusters that have found no full batch.
    pub fn flush_clusters(&mut self) -> Result<()> {
        for class in 0..self.clusters.classes.len() {
            if !self.clusters.classes[class].batch.is_empty() {
                self.decide_batch(class)?;
            }
        }
        Ok(())
    }

    /// Decides the large clusters that a spread cell hosts, with the arithmetic on its group. Collective over that.
    pub fn decide_in_group(&mut self, group: &Group, level: usize, cell: usize) -> Result<()> {
        let (context, plan) = (self.context, self.plan.cell(level, cell));
        let (Kept::Spread(front), Some(least)) = (&self.progress(level, cell).kept, context.method.group_rows) else {
            return Ok(());
        };
        let home = context.tree.home(level, cell);
        let is_deferred =
            |side: compress::Involved| side.rows.len() >= least && plan.sides[side.side].host as usize == home;
        if !compress::involved(context.site(None), &context.method, &front.outline).any(is_deferred) {
            return Ok(());
        }
        group.comm.guard(|| {
            group.serve(least, |servers| {
                let site = context.site(None).served_by(servers);
                take(&mut self.clusters.deferred).into_iter().try_for_each(|place| self.decide(site, place))
            })
        })
    }

    /// Records a cluster's verdict, tells its cells, and closes it unless another round is to come.
    fn answer(&mut self, place: usize, verdict: Verdict) -> Result<()> {
        let Clusters { places, all, classes, .. } = &mut self.clusters;
        let cluster = &mut all[place];
        let level = cluster.level;
        cluster.heard = 0;
        if !matches!(verdict, Verdict::Scaled(_)) {
            places[level][cluster.number] = 0;
            classes[cluster.class].closed.push(place);
        }
        let basis = self.recorder.change(level, &cluster.members, verdict)?.map(Arc::new);
        for member in &cluster.members {
            let answer = Message::Answer { level, cell: member.cell(), side: member.side(), basis: basis.clone() };
            if member.worker() == self.id {
                self.inbox.push(answer)
            } else {
                self.outbox.push((member.worker(), answer))
            }
        }
        Ok(())
    }
}
