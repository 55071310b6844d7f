//! The paper's loop, on one worker, with all of a level's fronts in memory. The tests hold the schedule to it.

use super::Scheme;
use super::context::Context;
use super::front::compress::{self, Bases, Contribution, Memory, Verdict, energy, energy::packed};
use super::front::merge::Merger;
use super::front::{Front, eliminate};
use super::recorder::{Member, Recorder};
use crate::Result;
use std::collections::BTreeMap;
use std::sync::Arc;

pub fn factor<'a>(context: &'a Context<'a>) -> Result<Recorder<'a>> {
    assert!(context.tree.ranks * context.tree.threads == 1, "the plain loop has one worker");
    let mut plain = Loop { context, recorder: Recorder::new(context, 0) };
    let mut fronts = plain.leaves()?;
    for level in 0..=context.tree.depth {
        plain.eliminate(level, &mut fronts)?;
        if context.course.compresses[level] {
            fronts = plain.compress(level, fronts)?;
        }
        fronts = plain.merge(level, fronts)?;
    }
    Ok(plain.recorder)
}

struct Loop<'a> {
    context: &'a Context<'a>,
    recorder: Recorder<'a>,
}

impl Loop<'_> {
    fn leaves(&self) -> Result<Vec<Front>> {
        let Context { tree, method, plans, leaves, rows, .. } = self.context;
        let front = |index: usize| {
            let (leaf, cell) = (leaves.leaf(index), plans[0].cell(0, index));
            let (outline, diagonal) = (rows.outline(&leaf, cell), rows.diagonal(&leaf, cell, method.symmetric));
            Front::of_leaf(self.context.site(None), &leaf, outline, &diagonal, method.symmetric)
        };
        (0..tree.cells(0)).map(front).collect()
    }

    fn eliminate(&mut self, level: usize, fronts: &mut [Front]) -> Result<()> {
        let (site, is_root) = (self.context.site(None), level == self.context.tree.depth);
        for (cell, front) in fronts.iter_mut().enumerate() {
            self.recorder.tally.count_front(site, level, &front.outline);
            let done = eliminate::interior(site, &self.context.method, front, front.outline.rows(), is_root)?;
            self.recorder.elimination(site, (level, cell), front, &done, None)?;
            front.outline.drop_first(done.pivots);
        }
        Ok(())
    }

    fn compress(&mut self, level: usize, mut fronts: Vec<Front>) -> Result<Vec<Front>> {
        let (site, method) = (self.context.site(None), &self.context.method);
        let mut bases: Vec<Bases> = fronts.iter().map(|front| vec![None; front.outline.sides.len()]).collect();
        let mut memories = BTreeMap::<u32, Memory>::new();
        for round in 0..method.rounds() {
            let mut clusters = BTreeMap::<u32, (Vec<Member>, Vec<Contribution>)>::new();
            for (cell, front) in fronts.iter_mut().enumerate() {
                let plan = self.context.plans[0].cell(level, cell);
                for (side, own) in compress::contributions(site, method, plan, round, front, &bases[cell])? {
                    let (members, contributions) = clusters.entry(plan.sides[side].cluster).or_default();
                    members.push(Member::new(cell, side, 0, front.outline.slots_of(side)));
                    contributions.push(own);
                }
            }
            for (number, (members, mut contributions)) in clusters {
                let verdict = self.decide(level, &members, &mut contributions, memories.entry(number).or_default())?;
                let basis = self.recorder.change(level, &members, verdict)?.map(Arc::new);
                members.iter().for_each(|member| bases[member.cell()][member.side()] = basis.clone());
            }
        }
        let cells = fronts.into_iter().zip(&bases);
        cells.map(|(front, bases)| compress::transform(site, method.symmetric, front, bases)).collect()
    }

    /// A batch spans the same skeleton by other vectors, and the levels above depend a little on those. So a cluster that
    /// would join one is decided as a batch of one.
    fn decide(
        &self,
        level: usize,
        members: &[Member],
        contributions: &mut [Contribution],
        memory: &mut Memory,
    ) -> Result<Verdict> {
        let method = &self.context.method.at(level);
        let rows = members[0].rows();
        if level == 0 && method.scheme == Scheme::Energy && energy::class(rows, members.len()).is_some() {
            let numbers = packed::all(contributions);
            if numbers.chunks(packed::length(rows)).all(packed::has_inverse) {
                return Ok(energy::decide_together(method.tol, rows, &[&numbers]).remove(0));
            }
        }
        compress::decide(self.context.site(None), method, contributions, memory)
    }

    /// The fronts of the next level, of which the root has none.
    fn merge(&mut self, level: usize, fronts: Vec<Front>) -> Result<Vec<Front>> {
        let (site, mut parents) = (self.context.site(None), Vec::new());
        fronts.iter().for_each(|front| self.recorder.tally.count_rest(site, level, &front.outline));
        let mut fronts = fronts.into_iter();
        while let (Some(first), Some(second)) = (fronts.next(), fronts.next()) {
            let (cell, outlines) = (parents.len(), [&first.outline, &second.outline]);
            let mut merger = Merger::new(self.context.plans[0].cell(level + 1, cell), &outlines);
            self.recorder.assign_slots(level + 1, cell, &mut merger, &outlines);
            parents.push(merger.sum(site, [first, second], self.context.method.symmetric)?);
        }
        Ok(parents)
    }
}
