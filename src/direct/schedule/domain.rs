//! The fronts of a rank's own domain, depth first. Threads take whole subtrees, and then share each front above those.

use super::{Job, Tally, Update, add_sketch};
use crate::Result;
use crate::dense::take_flops;
use crate::direct::front::{FrontSpace, FrontalMatrix, Helpers, Map, add_children};
use crate::direct::plan::Forest;
use crate::kernels::flush::FlushToZero;
use crate::kernels::number::Number;
use crate::permutation::sort_by_number;
use crate::record::Draft;

/// Subtrees are split until none has more than a *grain*: one of these parts of a thread's share of the work.
const GRAINS: [f64; 6] = [1.2, 1.0, 0.75, 0.5, 0.3, 0.2];

/// The part of a shared front's time in which one thread works alone: its assembly, its panels and its sweeps.
const SERIAL: f64 = 0.4;

/// What one thread works with.
struct Walker<'a, T: Number> {
    job: &'a Job<'a, T>,
    workspace: FrontSpace<T>,
    /// Each row's place in the front at hand.
    places: Vec<u32>,
    /// Each row's slot. A thread other than the first has slots of its own for the rows above its subtrees.
    slots: Vec<u32>,
    /// The supernodes that await their parents, with their updates.
    stack: Vec<(usize, FrontalMatrix<T>)>,
    draft: Draft,
    tally: Tally,
}

impl<'a, T: Number> Walker<'a, T> {
    fn new(job: &'a Job<'a, T>, tally: Tally) -> Self {
        let rows = job.domain.count() + job.domain.halo.len();
        let (workspace, slots) = (job.workspace(), (0..rows as u32).collect());
        Self { job, workspace, places: vec![0; rows], slots, stack: Vec::new(), draft: Draft::default(), tally }
    }

    /// Sums a supernode's front, eliminates, and leaves the update on the stack.
    fn visit(&mut self, supernode: usize, helpers: Helpers) -> Result<()> {
        let (job, forest) = (self.job, &self.job.domain.forest);
        let mut front = self.assemble(supernode)?;
        front.eliminate(&mut self.workspace, helpers, |panel| {
            self.tally.note_panel(&panel)?;
            self.draft.tape.push_columns(job.storage, panel.columns)
        })?;
        let first = forest.supernodes[forest.subtree(supernode).start].pivots.start;
        let rows_under = forest.supernodes[supernode].pivots.end - first;
        self.tally.note_front(rows_under.into(), front.size(), front.eliminated, false);
        self.stack.push((supernode, front));
        Ok(())
    }

    fn assemble(&mut self, supernode: usize) -> Result<FrontalMatrix<T>> {
        let Job { domain, entries, storage, .. } = self.job;
        let (node, boundary) = (&domain.forest.supernodes[supernode], &domain.forest.boundaries[supernode]);
        let first_child = self.stack.len() - node.children as usize;
        let mut labels = Vec::with_capacity(node.pivots.len() + boundary.len());
        self.stack[first_child..].iter().for_each(|(_, child)| labels.extend(child.delayed()));
        let delayed = labels.len();
        for row in node.pivots.clone().chain(boundary.iter().copied()) {
            self.places[row as usize] = labels.len() as u32;
            labels.push(self.slots[row as usize]);
        }
        let mut front = FrontalMatrix::new(labels, delayed + node.pivots.len(), storage.halves, 1);

        let (size, candidates, mut next_delayed) = (front.size(), front.candidates, 0);
        let mapped = |(child, update): (usize, FrontalMatrix<T>)| {
            let own = next_delayed..next_delayed + update.delayed().len() as u32;
            next_delayed = own.end;
            let rest = domain.forest.boundaries[child].iter().map(|&row| self.places[row as usize]);
            (update, Map::new(own.chain(rest), size))
        };
        let mut children: Vec<_> = self.stack.drain(first_child..).map(mapped).collect();
        for strip in &mut front.strips {
            strip.allocate(&storage.ledger, storage.halves)?;
            for column in strip.columns.start.max(delayed)..strip.columns.end.min(candidates) {
                let row = node.pivots.start as usize + column - delayed;
                for (other, half, value) in entries.of(row) {
                    strip.column_mut(half, column)[self.places[other] as usize - column] += value;
                }
                add_sketch(strip, storage.halves, column, domain.rows.start + row as u64);
            }
            add_children(strip, &mut children);
        }
        Ok(front)
    }

    /// Runs `work` with the flops counted.
    fn run(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let _flush = FlushToZero::start();
        take_flops();
        self.tally.restart_clock();
        work(self)?;
        self.tally.flops += take_flops();
        Ok(())
    }

    /// Factors a subtree, with new slots from `copies` on for the rows above it, if there are to be any.
    fn subtree(&mut self, top: usize, copies: Option<u32>) -> Result<()> {
        let (forest, rank) = (&self.job.domain.forest, self.job.comm_rank);
        let boundary = &forest.boundaries[top];
        for (&row, copy) in boundary.iter().zip(copies.into_iter().flat_map(|first| first..)) {
            self.slots[row as usize] = copy;
            self.draft.gather.push((rank, copy, row));
        }
        forest.subtree(top).try_for_each(|supernode| self.visit(supernode, Helpers::default()))?;
        let (_, update) = self.stack.last_mut().expect("the top was visited");
        update.labels[update.candidates..].copy_from_slice(boundary);
        Ok(())
    }
}

/// For each thread, the tops of its subtrees. Finer ones balance better, but leave more fronts to share.
fn share_out(forest: &Forest, threads: usize) -> Vec<Vec<usize>> {
    let mut sums = vec![0.0];
    // A small front takes longer than its flops say.
    let work = |supernode: usize| forest.cost(supernode)[0] + 100.0 * forest.cost(supernode)[1];
    (0..forest.supernodes.len()).for_each(|supernode| sums.push(sums[supernode] + work(supernode)));
    let work = |top: usize| sums[top + 1] - sums[forest.subtree(top).start];
    let total = sums[sums.len() - 1];
    let deal = |grain: f64| {
        let mut open: Vec<_> = forest.tops(0..forest.supernodes.len()).collect();
        let mut tops = Vec::new();
        while let Some(top) = open.pop() {
            if work(top) > grain * total / threads as f64 {
                open.extend(forest.tops(forest.subtree(top).start..top))
            } else {
                tops.push(top)
            }
        }
        tops.sort_by(|&a, &b| work(b).total_cmp(&work(a)));
        let mut loads = vec![0f64; threads];
        let mut shares = vec![Vec::new(); threads];
        for top in tops {
            let least = (0..threads).min_by(|&a, &b| loads[a].total_cmp(&loads[b])).expect("a thread");
            loads[least] += work(top);
            shares[least].push(top);
        }
        let shared = total - loads.iter().sum::<f64>();
        let time = loads.into_iter().fold(0.0, f64::max) + shared * (SERIAL + (1.0 - SERIAL) / threads as f64);
        (time, shares)
    };
    let grains = if threads > 1 { &GRAINS[..] } else { &GRAINS[..1] };
    grains.iter().map(|&grain| deal(grain)).min_by(|a, b| a.0.total_cmp(&b.0)).expect("a grain").1
}

/// What a domain leaves.
pub struct Factors<T> {
    /// Each thread's steps in the subtrees, and then in the fronts above those.
    pub stages: [Vec<Draft>; 2],
    pub updates: Vec<Update<T>>,
    pub tally: Tally,
}

/// `slots` counts those that have been given out.
pub fn factor<T: Number>(job: &Job<T>, tally: Tally, slots: &mut u32) -> Result<Factors<T>> {
    let (domain, forest, threads) = (job.domain, &job.domain.forest, job.crew.threads());
    let mut walkers: Vec<Walker<T>> = (0..threads).map(|_| Walker::new(job, tally.clone())).collect();
    let mut with_copies = |(thread, tops): (usize, Vec<usize>)| {
        let mut fresh = |count: usize| std::mem::replace(slots, *slots + count as u32);
        tops.into_iter().map(|top| (top, (thread > 0).then(|| fresh(forest.boundaries[top].len())))).collect()
    };
    let shares: Vec<Vec<_>> = share_out(forest, threads).into_iter().enumerate().map(&mut with_copies).collect();
    job.crew.try_each(walkers.iter_mut().zip(shares), |(walker, share)| {
        walker.run(|walker| share.into_iter().try_for_each(|(top, copies)| walker.subtree(top, copies)))
    })?;

    let mut finished: Vec<_> = walkers.iter_mut().flat_map(|walker| walker.stack.drain(..)).collect();
    sort_by_number(&mut finished, |(top, _)| u64::MAX - *top as u64);
    let mut lower: Vec<Draft> = walkers.iter_mut().map(|walker| std::mem::take(&mut walker.draft)).collect();
    let mut first = walkers.remove(0);
    walkers.into_iter().for_each(|walker| first.tally.absorb(walker.tally));
    first.draft.gather = lower.iter_mut().flat_map(|draft| draft.gather.drain(..)).collect();
    let (helpers, mut next) = (Helpers { group: None, crew: Some(job.crew) }, 0);
    first.run(|walker| {
        while next < forest.supernodes.len() {
            match finished.pop_if(|(top, _)| forest.subtree(*top).start == next) {
                Some(subtree) => walker.stack.push(subtree),
                None => walker.visit(next, helpers)?,
            }
            next = walker.stack.last().map_or(next, |(supernode, _)| supernode + 1);
        }
        Ok(())
    })?;

    let rows = domain.count();
    let update = |(root, front): (usize, FrontalMatrix<T>)| Update {
        boundary: forest.boundaries[root].iter().map(|&row| domain.halo[row as usize - rows]).collect(),
        front,
    };
    let updates = first.stack.into_iter().filter(|(_, front)| !front.strips.is_empty()).map(update).collect();
    Ok(Factors { stages: [lower, job.drafts(first.draft)], updates, tally: first.tally })
}
