//! Eliminates a front's candidates, panel by panel. Those that find no pivot in one panel join the next.

use super::low_rank::Backlog;
use super::strip::Numbers;
use super::{FrontalMatrix, SKETCH, Strip};
use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::panel::{Panel, PivotRules, Pivots, Symmetry};
use crate::dense::{Ledger, count_flops};
use crate::kernels::flush::FlushToZero;
use crate::kernels::number::Number;
use crate::kernels::product::Product;
use crate::kernels::simd::dispatch;
use crate::record::{PanelColumns, PanelTile};
use crate::{Error, Result};
use std::ops::Range;
use std::sync::Arc;

/// An update of fewer flops is not worth sharing among threads.
const LEAST_SHARED_FLOPS: f64 = 4e6;

/// Who else works on a front.
#[derive(Clone, Copy, Default)]
pub struct Helpers<'a> {
    /// The ranks over which its strips are dealt.
    pub group: Option<&'a Comm>,
    pub crew: Option<&'a Crew>,
}

/// What one thread keeps from front to front.
pub struct FrontSpace<T: Number> {
    ledger: Arc<Ledger>,
    symmetry: Symmetry,
    rules: PivotRules,
    /// Two columns, and the upper half of a panel that is not general.
    columns: Option<Numbers<T>>,
    packed: Option<Numbers<T>>,
    pivots: Pivots,
    sources: Vec<u32>,
    backlog: Backlog<T>,
}

impl<T: Number> FrontSpace<T> {
    /// Large fronts are tiled unless the tolerance is 0.
    pub fn new(ledger: Arc<Ledger>, symmetry: Symmetry, rules: PivotRules, tolerance: f64) -> Self {
        let (pivots, backlog) = (Pivots::default(), Backlog::new(tolerance));
        Self { ledger, symmetry, rules, columns: None, packed: None, pivots, sources: Vec::new(), backlog }
    }
}

/// A factored panel, as every rank of the group sees it.
pub struct FactoredPanel<'a, T: Number> {
    pub pivots: &'a Pivots,
    /// The front's candidates that were left before it.
    pub fully_summed: usize,
    /// Its slots are the labels.
    pub columns: PanelColumns<'a, T>,
}

impl<T: Number> FrontalMatrix<T> {
    /// Gives each panel to `record`, and leaves the update. Collective over the group.
    pub fn eliminate(
        &mut self,
        workspace: &mut FrontSpace<T>,
        helpers: Helpers,
        mut record: impl FnMut(FactoredPanel<T>) -> Result<()>,
    ) -> Result<()> {
        let rank = helpers.group.map_or(0, Comm::rank);
        // The columns that have found no pivot so far, on every rank.
        let mut failed: Option<Strip<T>> = None;
        while self.strips.front().is_some_and(|strip| strip.columns.start < self.candidates) {
            self.catch_up(workspace, helpers, !workspace.backlog.is_full())?;
            let next = self.strips.pop_front().expect("there is a first strip");
            let mut strip = self.join(failed.take(), next, rank, &workspace.ledger)?;
            self.factor_panel(&mut strip, workspace, helpers, &mut record)?;
            if self.eliminated < strip.columns.end {
                let mut rest = Strip::new(self.eliminated..strip.columns.end, strip.owner, self.size() + SKETCH);
                rest.allocate(&workspace.ledger, self.halves)?;
                rest.copy_from(&strip, self.halves);
                failed = Some(rest);
            }
        }
        self.catch_up(workspace, helpers, false)?;
        if let Some(mut rest) = failed {
            if rest.owner != rank {
                rest.release();
            }
            self.strips.push_front(rest);
        }
        Ok(())
    }

    /// Has the tiled panels that wait update the first strip `alone`, which is to leave, or else all.
    fn catch_up(&mut self, workspace: &mut FrontSpace<T>, helpers: Helpers, alone: bool) -> Result<()> {
        let FrontSpace { ledger, backlog, .. } = workspace;
        if !backlog.panels.is_empty() {
            backlog.update(self, if alone { 1 } else { usize::MAX }, ledger, helpers.crew)?;
        }
        if !alone {
            backlog.panels.clear();
        }
        Ok(())
    }

    /// The next panel, with room for its entries on every rank.
    fn join(&self, failed: Option<Strip<T>>, next: Strip<T>, rank: usize, ledger: &Arc<Ledger>) -> Result<Strip<T>> {
        if failed.is_none() && next.is_held() {
            return Ok(next);
        }
        let mut strip = Strip::new(self.eliminated..next.columns.end, next.owner, self.size() + SKETCH);
        strip.allocate(ledger, self.halves)?;
        if next.owner == rank {
            failed.iter().chain([&next]).for_each(|part| strip.copy_from(part, self.halves));
        }
        Ok(strip)
    }

    /// Factors a panel on its owner, tells the group, and updates the later strips.
    fn factor_panel(
        &mut self,
        strip: &mut Strip<T>,
        FrontSpace { ledger, symmetry, rules, columns, packed, pivots, sources, backlog }: &mut FrontSpace<T>,
        Helpers { group, crew }: Helpers,
        record: &mut impl FnMut(FactoredPanel<T>) -> Result<()>,
    ) -> Result<()> {
        let (first, candidates, stride, length) =
            (strip.columns.start, strip.columns.len(), strip.stride, strip.half_length());
        let (symmetric, owner, rows) = (self.halves == 1, strip.owner, self.size() - first);
        let space = Numbers::reserve(columns, ledger, 2 * stride + if symmetric { length } else { 0 })?;
        let (column, space) = space.split_at_mut(stride);
        let (other_column, product) = space.split_at_mut(stride);
        let (lower, upper) =
            if symmetric { (strip.entries_mut(), product) } else { strip.entries_mut().split_at_mut(length) };
        if group.is_none_or(|group| group.rank() == owner) {
            fill_square(lower, upper, *symmetry, stride, candidates);
            let (halves, columns, is_last) = ([&mut *lower, &mut *upper], [column, other_column], candidates == rows);
            let (symmetry, rules) = (*symmetry, *rules);
            Panel { halves, stride, rows, candidates, symmetry, is_last, rules, columns, pivots }.factor();
            let [p, w, m] = [pivots.count, candidates, rows].map(|count| count as f64);
            count_flops(
                (self.halves * T::PARTS.pow(2)) as f64 * (2.0 * p * w * m - p * p * m - p * w * w + p * p * p / 3.0),
            );
        }
        if let Some(group) = group {
            *pivots = group.broadcast(owner, Some(&*pivots))?;
            group.broadcast_now(owner, &mut lower[..length]);
            if !symmetric {
                group.broadcast_now(owner, &mut upper[..length]);
            } else if group.rank() != owner {
                upper[..length].copy_from_slice(&lower[..length]);
                pivots.to_upper(*symmetry, &mut upper[..length], stride);
            }
        }
        if pivots.overflowed {
            return Err(Error::overflow());
        }

        let labels = &mut self.labels[first..];
        sources.clear();
        if !pivots.orders.iter().all(|order| order.is_sorted()) {
            let before = labels[..candidates].to_vec();
            labels.iter_mut().zip(&pivots.orders[1]).for_each(|(label, &at)| *label = before[at as usize]);
            if pivots.orders[0] != pivots.orders[1] {
                sources.extend(pivots.orders[0].iter().map(|&at| before[at as usize]));
            }
        }
        let (halves, count) = ([&*lower, &*upper], pivots.count);
        let updates = count > 0 && !self.strips.is_empty();
        let is_tiled = updates && backlog.takes(self);
        if is_tiled {
            backlog.push(self, (halves, stride), pivots, *symmetry, ledger, crew)?;
        }
        let mut tiles = Vec::new();
        if let Some(panel) = backlog.panels.last().filter(|_| is_tiled) {
            // The sketch is no part of the factors.
            tiles.extend(panel.tiles[1..].iter().rev().map(|tile| PanelTile {
                slots: &self.labels[tile.rows.clone()],
                halves: tile.halves.each_ref().map(|factors| factors.entries()),
            }));
        }
        let columns = PanelColumns {
            pivots: count,
            halves: &halves[..self.halves],
            stride,
            slots: &self.labels[first..if is_tiled { first + candidates } else { self.size() }],
            sources,
            conjugates_last: *symmetry != Symmetry::Hermitian,
            tiles: &tiles,
        };
        record(FactoredPanel { pivots, fully_summed: self.candidates - first, columns })?;
        self.eliminated += count;
        if updates && !is_tiled {
            let blocks = self.row_blocks();
            let half_length = count * blocks.last().map_or(0, |block| block.start + block.stride);
            let (left, right) = Numbers::reserve(packed, ledger, 2 * half_length)?.split_at_mut(half_length);
            pack(left, halves[0], stride, first, count, &blocks);
            pack(right, halves[1], stride, first, count, &blocks);
            self.update([left, right], count, &blocks, crew);
        }
        Ok(())
    }

    /// The later rows, cut as the strips are. The last block has the sketch too.
    fn row_blocks(&self) -> Vec<RowBlock> {
        let mut start = 0;
        let block = |strip: &Strip<T>| {
            let end = strip.columns.end + if strip.columns.end == self.size() { SKETCH } else { 0 };
            // An odd number of cache lines spreads a block's columns over all the cache's sets.
            let stride = T::LINE * ((end - strip.columns.start).div_ceil(T::LINE) | 1);
            start += stride;
            RowBlock { rows: strip.columns.start..end, stride, start: start - stride }
        };
        self.strips.iter().map(block).collect()
    }

    /// Subtracts L Uᵀ from the strips that this rank holds, and with LU U Lᵀ from their other halves.
    fn update(&mut self, packed: [&[T]; 2], depth: usize, blocks: &[RowBlock], crew: Option<&Crew>) {
        let halves = self.halves;
        let update_strip = |(number, strip): (usize, &mut Strip<T>)| {
            let (own, cols, stride, length) = (&blocks[number], strip.columns.len(), strip.stride, strip.half_length());
            for half in 0..halves {
                for block in &blocks[number..] {
                    let target = &mut strip.entries_mut()[half * length + block.rows.start - own.rows.start..];
                    let a = (packed[half][depth * block.start..].as_ptr(), block.stride);
                    let b = (packed[1 - half][depth * own.start..].as_ptr(), own.stride);
                    let shape = [block.rows.len(), cols, depth];
                    let product = Product::subtracting((target.as_mut_ptr(), stride), [a, b], shape);
                    // SAFETY: the blocks are padded with zeros to whole cache lines.
                    unsafe { dispatch(&mut Product { lower: block.start == own.start, ..product }) };
                }
            }
        };
        let entries = |strip: &Strip<T>| strip.columns.len() * (2 * (strip.height - SKETCH) - strip.columns.len());
        let held = self.strips.iter().filter(|strip| strip.is_held());
        let flops = (halves * depth * T::PARTS.pow(2)) as f64 * held.map(entries).sum::<usize>() as f64;
        count_flops(flops);
        let held = self.strips.iter_mut().enumerate().filter(|(_, strip)| strip.is_held());
        match crew.filter(|crew| crew.threads() > 1 && flops >= LEAST_SHARED_FLOPS) {
            None => held.for_each(update_strip),
            Some(crew) => {
                let queue = std::sync::Mutex::new(held);
                crew.each(0..crew.threads(), |_| {
                    let _flush = FlushToZero::start();
                    let next = || queue.lock().ok()?.next();
                    std::iter::from_fn(next).for_each(update_strip);
                });
            }
        }
    }
}

/// Some rows of a packed panel, column-major with their own stride.
struct RowBlock {
    rows: Range<usize>,
    stride: usize,
    /// The strides of the blocks before it.
    start: usize,
}

/// Copies `depth` columns of a panel whose first row is `first`, so that each block of rows lies together.
fn pack<T: Number>(target: &mut [T], panel: &[T], stride: usize, first: usize, depth: usize, blocks: &[RowBlock]) {
    for block in blocks {
        let (rows, columns) = (block.rows.len(), target[depth * block.start..].chunks_exact_mut(block.stride));
        for (k, column) in columns.take(depth).enumerate() {
            column[rows.next_multiple_of(T::LINE) - T::LINE..][..T::LINE].fill(T::ZERO);
            column[..rows].copy_from_slice(&panel[k * stride + block.rows.start - first..][..rows]);
        }
    }
}

/// Completes each half's square from the other half's lower triangle, or a symmetric one's from its own.
fn fill_square<T: Number>(lower: &mut [T], upper: &mut [T], symmetry: Symmetry, stride: usize, size: usize) {
    if symmetry != Symmetry::General {
        return (0..size)
            .for_each(|j| (0..j).for_each(|i| lower[i + j * stride] = symmetry.mirror(lower[j + i * stride])));
    }
    for j in 0..size {
        for i in 0..j {
            (lower[i + j * stride], upper[i + j * stride]) = (upper[j + i * stride], lower[j + i * stride]);
        }
        upper[j + j * stride] = lower[j + j * stride];
    }
}
