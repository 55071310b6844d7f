//! A worker's clusters: each gathers its cells' reports, decides, and answers.

use super::post::{Message, Sender, Slots};
use super::worker::Worker;
use crate::Result;
use crate::hif::front::compress::{self, Basis, Change, Memory, Report, energy};
use crate::kernels::simd::LANES;
use crate::tree::Key;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// A cluster that awaits its cells' reports.
#[derive(Default)]
struct Cluster {
    /// Both in the cells' order.
    senders: Vec<Sender>,
    reports: Vec<Report>,
    memory: Memory,
}

/// Clusters that have all their reports, and wait to fill the lanes.
type Batch = (Vec<Vec<Sender>>, Vec<Vec<Report>>);

#[derive(Default)]
pub struct Clusters {
    open: FxHashMap<(usize, Key), Cluster>,
    /// Of the leaves' level, by class.
    batches: BTreeMap<(usize, usize), Batch>,
}

impl Clusters {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty() && self.batches.is_empty()
    }
}

impl Worker<'_> {
    pub fn hear_report(&mut self, level: usize, key: Key, sender: Sender, report: Report) -> Result<()> {
        let (context, cells) = (self.context, key.cells().len());
        let mut entry = match self.clusters.open.entry((level, key)) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => entry.insert_entry(Cluster::default()),
        };
        let cluster = entry.get_mut();
        if cluster.senders.is_empty() {
            (cluster.senders, cluster.reports) = (Vec::with_capacity(cells), Vec::with_capacity(cells));
        }
        let place = cluster.senders.iter().rposition(|earlier| earlier.cell < sender.cell).map_or(0, |at| at + 1);
        cluster.senders.insert(place, sender);
        cluster.reports.insert(place, report);
        if cluster.reports.len() < cells {
            return Ok(());
        }
        self.tally.work_on(Some(level));
        let (senders, reports) = (std::mem::take(&mut cluster.senders), std::mem::take(&mut cluster.reports));
        if let Some(class) = context.reports_first(level).then(|| energy::class(&reports)).flatten() {
            entry.remove();
            let batch = self.clusters.batches.entry(class).or_default();
            batch.0.push(senders);
            batch.1.push(reports);
            let full = (batch.0.len() == LANES).then(|| std::mem::take(batch));
            return full.map_or(Ok(()), |batch| self.decide_batch(batch));
        }
        let (basis, change) =
            compress::decide(context.site(None), &context.method.at(level), reports, &mut cluster.memory)?;
        if cluster.memory.is_empty() {
            entry.remove();
        }
        self.answer(level, senders, basis, change)
    }

    fn decide_batch(&mut self, (senders, reports): Batch) -> Result<()> {
        let answers = energy::decide_together(self.context.method.tol, reports);
        senders.into_iter().zip(answers).try_for_each(|(senders, answer)| {
            let (basis, change) = answer.unzip();
            self.answer(0, senders, basis, change)
        })
    }

    /// Decides the clusters that have found no full batch.
    pub fn flush_clusters(&mut self) -> Result<()> {
        let batches = std::mem::take(&mut self.clusters.batches).into_values();
        batches.filter(|batch| !batch.0.is_empty()).try_for_each(|batch| self.decide_batch(batch))
    }

    /// Records a cluster's change of basis, and tells its cells.
    fn answer(
        &mut self,
        level: usize,
        senders: Vec<Sender>,
        mut basis: Option<Basis>,
        change: Option<Change>,
    ) -> Result<()> {
        match basis.as_mut().zip(change) {
            Some((basis, change)) if self.context.traces => basis.add_undo(&change),
            Some((basis, change)) => {
                let slots = self.collect_cluster(level, &senders, basis.rows());
                self.drafts[2 * level + 1].tape.push_change(&self.context.storage, &slots, &change.halves)?;
                self.tally.determinant = self.tally.determinant.times(change.determinant);
            }
            None => {}
        }
        let basis = basis.map(Arc::new);
        for Sender { cell, side, worker, .. } in senders {
            self.send(worker, Message::Answer { level, cell, side, basis: basis.clone() });
        }
        Ok(())
    }

    /// The slots on which a cluster's change of basis acts, with the moves that bring its partial sums there.
    /// If they are none of its cells', the `skeleton` returns to the first cell afterwards.
    fn collect_cluster(&mut self, level: usize, senders: &[Sender], skeleton: usize) -> Slots {
        let (tree, draft) = (self.context.tree, &mut self.drafts[2 * level + 1]);
        let place = |sender: &Sender| (tree.home(level, sender.cell), sender.slots[0]);
        let rank = |sender: &Sender| place(sender).0 / tree.threads;
        let own = senders.iter().find(|sender| place(sender).0 == self.id);
        let slots = own.map(|own| own.slots.clone()).unwrap_or_else(|| {
            let first = &senders[0];
            let slots: Slots = (self.context.fresh_slots(first.slots.len())..).take(first.slots.len()).collect();
            draft.give_back.extend((0..skeleton).map(|row| (rank(first), first.slots[row], slots[row])));
            slots
        });
        for (at, sender) in senders.iter().enumerate() {
            let is_twin = |other: &Sender| place(other) == place(sender) && other.slots == sender.slots;
            if !own.is_some_and(is_twin) && !senders[..at].iter().any(is_twin) {
                let moves = sender.slots.iter().zip(&slots).map(|(&source, &target)| (rank(sender), source, target));
                draft
                    .gather
                    .extend(moves.filter(|&(_, source, target)| place(sender).0 != self.id || source != target));
            }
        }
        slots
    }
}
