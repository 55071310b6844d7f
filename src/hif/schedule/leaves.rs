//! A worker's leaves.
//!
//! With `energy` the leaves' fronts would outweigh the factors, and take little time to build. So none waits: first all
//! leaves only report, eight at a time, and once their clusters have answered each is built and goes on.

use super::worker::Worker;
use crate::Result;
use crate::hif::front::compress::{self, energy};
use crate::hif::front::eliminate;
use crate::hif::front::{Front, Outline};
use crate::kernels::simd::LANES;
use crate::record::SparseLeaf;
use crate::tree::Leaf;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A leaf that has its outline and its diagonal.
struct Ready {
    index: usize,
    leaf: Leaf,
    outline: Outline,
    diagonal: Vec<f64>,
}

/// Leaves of one shape that wait to fill the lanes.
struct Batch {
    plan: Option<energy::Plan>,
    leaves: Vec<Ready>,
}

impl Worker<'_> {
    fn ready(&self, index: usize) -> Ready {
        let (mut leaf, rows) = (self.context.leaves.leaf(index), &self.context.rows);
        let outline = Outline::of_leaf(&mut leaf, index, rows);
        let diagonal = rows.diagonal(&leaf, &outline, self.context.tree.cells(0), self.context.method.symmetric);
        Ready { index, leaf, outline, diagonal }
    }

    /// Sends the leaves' reports, and keeps nothing else of them.
    pub fn report_leaves(&mut self) -> Result<()> {
        let (context, mut batches) = (self.context, FxHashMap::<usize, Batch>::default());
        for index in context.tree.leaves(self.id) {
            let ready = self.ready(index);
            if !ready.leaf.shape.is_common {
                self.report_alone(ready)?;
                continue;
            }
            let batch = batches.entry(Arc::as_ptr(&ready.leaf.shape).addr()).or_insert_with(|| {
                let sides = compress::involved(context.site(None), &context.method, &ready.outline);
                Batch {
                    plan: energy::Plan::new(&ready.leaf.shape, sides.map(|side| (side.side, side.rows)).collect()),
                    leaves: Vec::new(),
                }
            });
            batch.leaves.push(ready);
            if batch.plan.is_none() || batch.leaves.len() == LANES {
                self.report_batch(batch)?;
            }
        }
        let mut rest: Vec<Batch> = batches.into_values().filter(|batch| !batch.leaves.is_empty()).collect();
        rest.sort_by_key(|batch| batch.leaves[0].index);
        rest.iter_mut().try_for_each(|batch| self.report_batch(batch))
    }

    fn report_batch(&mut self, Batch { plan, leaves }: &mut Batch) -> Result<()> {
        let lanes: Vec<_> = leaves.iter().map(|ready| (&ready.leaf, &ready.diagonal[..])).collect();
        let mut reports = plan.as_ref().map(|plan| plan.reports(&lanes)).unwrap_or_default().into_iter();
        for ready in leaves.drain(..) {
            match reports.next().flatten() {
                Some(reports) => self.report_only(0, ready.index, &ready.outline, reports)?,
                None => self.report_alone(ready)?,
            }
        }
        self.read_inbox()
    }

    /// The plain twin of a batch. The outline keeps its interior, so that the sides are numbered as in a batch.
    fn report_alone(&mut self, ready: Ready) -> Result<()> {
        let (site, method, index, outline) =
            (self.context.site(None), &self.context.method, ready.index, ready.outline.clone());
        let (mut front, shape) =
            (Front::of_leaf(site, &ready.leaf, ready.outline, &ready.diagonal, true)?, &ready.leaf.shape);
        eliminate::cholesky(site, &mut front, shape.interior, shape.coupled_end, method.tol)?;
        front.outline.drop_first(shape.interior);
        let reports =
            energy::reports(site, method, &mut front, false)?.into_iter().map(|(side, report)| (side + 1, report));
        self.report_only(0, index, &outline, reports.collect())?;
        self.read_inbox()
    }

    /// Builds the leaves' fronts, and takes each as far up the tree as it can go.
    pub fn start_leaves(&mut self) -> Result<()> {
        for index in self.context.tree.leaves(self.id) {
            self.tally.work_on(Some(0));
            self.start_leaf(self.ready(index))?;
            self.read_inbox()?;
        }
        Ok(())
    }

    fn start_leaf(&mut self, Ready { index, leaf, outline, diagonal }: Ready) -> Result<()> {
        let (context, site, shape) = (self.context, self.context.site(None), &leaf.shape);
        self.count_front(site, 0, &outline);
        // At the root the whole leaf is interior.
        let has_shape = outline.interior(context.tree.cells(0)) == shape.interior;
        let (bases, slots) = (self.take_answers(0, index), outline.slots.clone());
        let pattern = shape.pattern.as_ref().filter(|_| has_shape);
        let sparse = pattern.map(|pattern| SparseLeaf { pattern, leaf: &leaf, slots: &slots });
        // A sparse record needs no more of the front than its interior, so the rest can start out compressed.
        if let Some(bases) = bases.as_ref().filter(|_| sparse.is_some()) {
            let (mut front, coupled_end) = compress::compressed_leaf(site, &leaf, &outline, &diagonal, bases)?;
            self.eliminate_coupled(None, (0, index), &mut front, coupled_end, sparse)?;
            // A trace needs the whole leaf. The compressed one still goes up, since decisions magnify any other rounding.
            if self.trace.remove(&(0, index)).is_some() {
                let mut whole = Front::of_leaf(site, &leaf, outline, &diagonal, true)?;
                self.eliminate_coupled(None, (0, index), &mut whole, shape.coupled_end, None)?;
                self.visit(0, index).into_iter().for_each(|visit| visit.note_compression(&whole.outline, &bases[1..]));
            }
            return self.finish(None, 0, index, front);
        }
        let coupled_end = if has_shape { shape.coupled_end } else { shape.rows };
        let mut front = Front::of_leaf(site, &leaf, outline, &diagonal, context.method.symmetric)?;
        self.eliminate_coupled(None, (0, index), &mut front, coupled_end, sparse)?;
        match bases {
            Some(mut bases) => {
                bases.remove(0);
                self.transform(None, 0, index, front, &bases)
            }
            None => self.compress(None, 0, index, front),
        }
    }
}
