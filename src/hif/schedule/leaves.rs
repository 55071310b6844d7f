//! A worker's leaves.
//!
//! With `energy` the leaves' fronts would outweigh the factors, and take little time to build. So none waits: first all
//! leaves only contribute, eight at a time, and once their clusters have answered each is built and goes on.

use super::clusters::{Clusters, Offer};
use super::worker::Worker;
use crate::Result;
use crate::hif::Scheme;
use crate::hif::context::Context;
use crate::hif::front::compress::{self, Bases, energy};
use crate::hif::front::{Front, eliminate};
use crate::kernels::simd::{LANES, prefetch};
use crate::record::SparseLeaf;
use crate::tree::Leaf;
use std::sync::Arc;

/// Whether a level's cells all contribute before any is built.
pub fn contribute_first(context: &Context, level: usize) -> bool {
    level == 0 && context.course.compresses[0] && context.method.scheme == Scheme::Energy
}

/// A leaf that has its diagonal.
struct Ready {
    index: usize,
    leaf: Leaf,
    diagonal: Vec<f64>,
}

impl Worker<'_> {
    fn ready(&self, index: usize) -> Ready {
        let Context { leaves, rows, method, .. } = self.context;
        let leaf = leaves.leaf(index);
        Ready { index, diagonal: rows.diagonal(&leaf, self.plan.cell(0, index), method.symmetric), leaf }
    }

    /// Sends the leaves' contributions, and keeps nothing else of them.
    pub fn contribute_leaves(&mut self) -> Result<()> {
        // By the number of their shape.
        let mut batches = Vec::<Vec<Ready>>::new();
        for index in self.plan.at(0) {
            let ready = self.ready(index);
            let Some(number) = ready.leaf.shape.common.filter(|_| ready.leaf.shape.inversion().is_some()) else {
                self.contribute_alone(&ready)?;
                continue;
            };
            batches.resize_with(batches.len().max(number + 1), Vec::new);
            batches[number].push(ready);
            if batches[number].len() == LANES {
                self.contribute_batch(&mut batches[number])?;
            }
        }
        batches.iter_mut().filter(|batch| !batch.is_empty()).try_for_each(|batch| self.contribute_batch(batch))
    }

    fn contribute_batch(&mut self, batch: &mut Vec<Ready>) -> Result<()> {
        let inversion = batch[0].leaf.shape.inversion().expect("a batch's shape has one");
        let lanes =
            std::array::from_fn(|lane| &batch[lane % batch.len()]).map(|ready| (&ready.leaf, &ready.diagonal[..]));
        let inverted = energy::Inverted::new(inversion, lanes, batch.len());
        for (lane, ready) in batch.iter().enumerate() {
            if !inverted.is_sure(lane) {
                self.contribute_alone(ready)?;
                continue;
            }
            let routes = &self.plan.cell(0, ready.index).sides;
            inversion.blocks.iter().for_each(|block| self.clusters.prefetch(0, routes[block.side]));
            self.expect_answers(0, ready.index, inversion.blocks.len());
            for block in &inversion.blocks {
                let (side, slots) = ((0, ready.index, block.side), &ready.leaf.slots[block.rows.clone()]);
                self.send_to_cluster(side, slots, Offer::Lane(&inverted, lane, block))?;
            }
        }
        batch.clear();
        self.read_inbox()
    }

    /// The plain twin of a batch.
    fn contribute_alone(&mut self, Ready { index, leaf, diagonal }: &Ready) -> Result<()> {
        let (site, Context { method, rows, .. }) = (self.context.site(None), self.context);
        let mut front = Front::of_leaf(site, leaf, rows.outline(leaf, self.plan.cell(0, *index)), diagonal, true)?;
        eliminate::cholesky(site, &mut front, leaf.shape.coupled_end, method.tol)?;
        front.outline.drop_first(leaf.shape.interior);
        let contributions = energy::contributions(site, method, &mut front, false)?;
        self.send_contributions(0, *index, &front.outline, contributions)?;
        self.read_inbox()
    }

    /// Builds the leaves' fronts, and takes each as far up the tree as it can go.
    pub fn start_leaves(&mut self) -> Result<()> {
        // This frees the memory that the leaves' clusters have kept for each other.
        self.clusters = Clusters::new(self.context.tree.depth + 1);
        for index in self.plan.at(0) {
            self.recorder.tally.work_on(Some(0));
            let answers = contribute_first(self.context, 0).then(|| std::mem::take(&mut self.progress(0, index).bases));
            // The next leaf's bases were made long ago.
            if self.plan.at(0).contains(&(index + 1)) {
                self.progress(0, index + 1).bases.iter().flatten().for_each(|basis| basis.prefetch());
            }
            if self.plan.at(0).contains(&(index + 2)) {
                self.progress(0, index + 2).bases.iter().flatten().for_each(|basis| prefetch(Arc::as_ptr(basis)));
            }
            self.start_leaf(self.ready(index), answers)?;
            self.read_inbox()?;
        }
        Ok(())
    }

    fn start_leaf(&mut self, Ready { index, leaf, diagonal }: Ready, answers: Option<Bases>) -> Result<()> {
        let (context, site, shape) = (self.context, self.context.site(None), &leaf.shape);
        let outline = context.rows.outline(&leaf, self.plan.cell(0, index));
        self.recorder.tally.count_front(site, 0, &outline);
        // At the root the whole leaf is interior.
        let has_shape = outline.interior() == shape.interior;
        let pattern = if has_shape { shape.pattern.as_ref() } else { None };
        let sparse = pattern.map(|pattern| SparseLeaf { pattern, leaf: &leaf });
        // A sparse record needs no more of the front than its interior, so the rest can start out compressed.
        if let (Some(bases), Some(_)) = (&answers, &sparse) {
            let (mut front, coupled_end) = compress::compressed_leaf(site, &leaf, &outline, &diagonal, bases)?;
            self.eliminate_coupled(None, (0, index), &mut front, coupled_end, sparse)?;
            // A trace needs the whole leaf. The compressed one still goes up, since decisions magnify any other rounding.
            if self.recorder.trace.remove(&(0, index)).is_some() {
                let mut whole = Front::of_leaf(site, &leaf, outline, &diagonal, true)?;
                self.eliminate_coupled(None, (0, index), &mut whole, shape.coupled_end, None)?;
                self.recorder.visit(0, index).expect("there is a trace").note_compression(&whole.outline, bases);
            }
            return self.finish(None, 0, index, front);
        }
        let coupled_end = if has_shape { shape.coupled_end } else { shape.rows };
        let mut front = Front::of_leaf(site, &leaf, outline, &diagonal, context.method.symmetric)?;
        self.eliminate_coupled(None, (0, index), &mut front, coupled_end, sparse)?;
        match answers {
            Some(bases) => self.transform(None, 0, index, front, &bases),
            None => self.compress(None, 0, index, front),
        }
    }
}
