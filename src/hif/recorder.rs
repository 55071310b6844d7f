//! Turns one worker's eliminations and changes of basis into steps on slots, or into a trace.

use super::context::Context;
use super::front::compress::{Basis, Verdict};
use super::front::eliminate::Elimination;
use super::front::inverse::Visit;
use super::front::merge::Merger;
use super::front::{Front, Outline, Pair};
use super::tally::Tally;
use crate::Result;
use crate::dense::Site;
use crate::record::{Draft, Middle, PairPivot, SparseLeaf, SpreadFront};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

const UNASSIGNED: u32 = u32::MAX;

/// One worker's visits, by level and cell.
pub type Trace = FxHashMap<(usize, usize), Visit>;

type Slots = SmallVec<[u32; 10]>;

/// One side of one cell, as its cluster knows it.
#[derive(Default, Serialize, Deserialize)]
pub struct Member {
    cell: u32,
    side: u32,
    /// The worker that awaits the answer.
    worker: u32,
    /// The side's slots, on the cell's home worker.
    slots: Slots,
}

impl Member {
    #[inline]
    pub fn new(cell: usize, side: usize, worker: usize, slots: &[u32]) -> Self {
        Self { cell: cell as u32, side: side as u32, worker: worker as u32, slots: Slots::from_slice(slots) }
    }

    pub fn cell(&self) -> usize {
        self.cell as usize
    }

    pub fn side(&self) -> usize {
        self.side as usize
    }

    pub fn worker(&self) -> usize {
        self.worker as usize
    }

    pub fn rows(&self) -> usize {
        self.slots.len()
    }
}

pub struct Recorder<'a> {
    context: &'a Context<'a>,
    worker: usize,
    /// Two for each level: its elimination and its compression.
    pub drafts: Vec<Draft>,
    pub middle: Middle,
    pub trace: Trace,
    pub tally: Tally,
}

impl<'a> Recorder<'a> {
    pub fn new(context: &'a Context<'a>, worker: usize) -> Self {
        let drafts = (0..2 * (context.tree.depth + 1)).map(|_| Draft::default()).collect();
        let (middle, trace) = Default::default();
        Self { context, worker, drafts, middle, trace, tally: Tally::new(context.tree) }
    }

    /// The cell's entry in the trace, if there is to be one.
    pub fn visit(&mut self, level: usize, cell: usize) -> Option<&mut Visit> {
        self.context.traces.then(|| self.trace.entry((level, cell)).or_default())
    }

    /// Records an elimination, before the front forgets its interior. The record of a spread front is returned.
    pub fn elimination(
        &mut self,
        site: Site,
        (level, cell): (usize, usize),
        front: &Front,
        done: &Elimination,
        sparse: Option<SparseLeaf>,
    ) -> Result<Option<SpreadFront>> {
        let (storage, slots) = (&self.context.storage, &front.outline.slots);
        if site.rank().0 == 0 {
            self.tally.note(done, slots);
            self.middle.negated.extend(done.signs.negatives.iter().map(|&row| slots[row]));
            for &Pair { row, diagonal: [a, c], below: b } in &done.signs.pairs {
                let slots = [[slots[row]; 2], [slots[row + 1]; 2]];
                self.middle.pairs.push(PairPivot { slots, inverse: [a, b, b, c].map(Into::into) });
            }
        }
        if let Some(visit) = self.visit(level, cell) {
            return visit.note_elimination(site, front, done).map(|()| None);
        }
        let (panels, order, tape) = (done.panels(front), &done.order, &mut self.drafts[2 * level].tape);
        match (site.group, sparse) {
            _ if done.pivots == 0 => {}
            (Some(_), _) => return SpreadFront::of_site(site, storage, slots, done.pivots, order, &panels).map(Some),
            (_, Some(leaf)) if done.is_plain(leaf.pattern.interior) => leaf.record(tape, storage, &panels)?,
            _ => tape.push_panel(storage, slots, 0..done.pivots, order, &panels)?,
        }
        Ok(None)
    }

    /// Records a cluster's change of basis, if it has one, and returns what its cells are to hear.
    #[inline]
    pub fn change(&mut self, level: usize, members: &[Member], verdict: Verdict) -> Result<Option<Basis>> {
        let (mut basis, change) = match verdict {
            Verdict::Whole => return Ok(None),
            Verdict::Scaled(basis) => return Ok(Some(basis)),
            Verdict::Compressed(basis, change) => (basis, change),
        };
        if self.context.traces {
            basis.add_undo(&change);
            return Ok(Some(basis));
        }
        let slots = self.collect_cluster(level, members, basis.rows());
        self.drafts[2 * level + 1].tape.push_change(&self.context.storage, &slots, &change.halves)?;
        self.middle.negated.extend(change.negatives.iter().map(|&row| slots[row]));
        self.tally.determinant = self.tally.determinant.times(change.determinant);
        Ok(Some(basis))
    }

    /// The slots on which a cluster's change of basis acts, with the moves that bring its partial sums there.
    /// If they are none of its cells', the `skeleton` returns to the first cell afterwards.
    fn collect_cluster(&mut self, level: usize, members: &[Member], skeleton: usize) -> Slots {
        let (tree, draft) = (self.context.tree, &mut self.drafts[2 * level + 1]);
        let own_cells = self.context.plans[self.worker % tree.threads].at(level);
        let is_at_home = |member: &Member| own_cells.contains(&member.cell());
        let home = |member: &Member| if is_at_home(member) { self.worker } else { tree.home(level, member.cell()) };
        let rank = |member: &Member| home(member) / tree.threads;
        let own = members.iter().find(|member| is_at_home(member));
        let slots = own.map(|own| Slots::from_slice(&own.slots)).unwrap_or_else(|| {
            let first = &members[0];
            let slots: Slots = (self.context.fresh_slots(first.rows())..).take(first.rows()).collect();
            draft.give_back.extend((0..skeleton).map(|row| (rank(first), first.slots[row], slots[row])));
            slots
        });
        for (at, member) in members.iter().enumerate() {
            let is_twin = |other: &Member| other.slots == member.slots && home(other) == home(member);
            if !own.is_some_and(is_twin) && !members[..at].iter().any(is_twin) {
                let moves = member.slots.iter().zip(&slots).map(|(&source, &target)| (rank(member), source, target));
                draft.gather.extend(moves.filter(|&(_, source, target)| !is_at_home(member) || source != target));
            }
        }
        slots
    }

    /// Gives each row of a merged cell a slot on this worker, which is its home, and drafts the moves of the partial sums
    /// that lie elsewhere. A child with the same home lends its own slots.
    pub fn assign_slots(&mut self, level: usize, cell: usize, merger: &mut Merger, children: &[&Outline]) {
        let (tree, span) = (self.context.tree, children.len().ilog2() as usize);
        let homes = (cell << span..).map(|child| tree.home(level - span, child));
        let children = || children.iter().zip(&merger.maps).zip(homes.clone());
        let mut slots = vec![UNASSIGNED; merger.outline.rows()];
        for ((child, map), _) in children().filter(|&(_, home)| home == self.worker) {
            map.iter().zip(&child.slots).for_each(|(&row, &slot)| slots[row as usize] = slot);
        }
        let missing = slots.iter().filter(|&&slot| slot == UNASSIGNED).count();
        if missing > 0 {
            let fresh = self.context.fresh_slots(missing)..;
            slots.iter_mut().filter(|slot| **slot == UNASSIGNED).zip(fresh).for_each(|(slot, new)| *slot = new);
        }
        for ((child, map), home) in children() {
            let rank = home / tree.threads;
            let moves = map.iter().zip(&child.slots).map(|(&row, &slot)| (rank, slot, slots[row as usize]));
            self.drafts[2 * level].gather.extend(moves.filter(|&(_, from, to)| home != self.worker || from != to));
        }
        merger.outline.slots = slots;
    }
}
