//! A worker's bundles: each gathers its pieces, eliminates its interior and reports, and goes on once it has its answers.

use super::worker::Worker;
use crate::Result;
use crate::hif::front::Front;
use crate::hif::front::bundle::{self, Bundle, Node};
use crate::hif::front::compress::{self, Bases, energy};
use crate::hif::front::eliminate;
use crate::hif::front::merge::Merger;
use rustc_hash::FxHashMap;

/// By level and cell.
#[derive(Default)]
pub struct Bundles {
    gathering: FxHashMap<(usize, usize), Vec<(usize, Front)>>,
    waiting: FxHashMap<(usize, usize), Bundle>,
}

impl Bundles {
    pub fn is_empty(&self) -> bool {
        self.gathering.is_empty() && self.waiting.is_empty()
    }
}

impl Worker<'_> {
    /// Takes the front of a cell that lies `span` levels under its bundle.
    pub fn hear_piece(&mut self, below: usize, span: usize, piece: usize, mut front: Front) -> Result<()> {
        let (site, level, cell) = (self.context.site(None), below + span, piece >> span);
        let pieces = self.bundles.gathering.entry((level, cell)).or_default();
        let is_last = pieces.len() + 1 == 1 << span;
        // Leaves come one after the other.
        if below > 0 && !is_last {
            front.pack(site, true)?;
        }
        pieces.push((piece, front));
        let Some(mut pieces) = is_last.then(|| self.bundles.gathering.remove(&(level, cell))).flatten() else {
            return Ok(());
        };
        pieces.sort_by_key(|piece| piece.0);
        self.start_bundle(level, cell, pieces.into_iter().map(|piece| piece.1).collect())
    }

    fn start_bundle(&mut self, level: usize, cell: usize, mut pieces: Vec<Front>) -> Result<()> {
        let (context, site) = (self.context, self.context.site(None));
        self.tally.work_on(Some(level));
        pieces.iter_mut().try_for_each(|piece| piece.unfold(site, true))?;
        let outlines: Vec<_> = pieces.iter().map(|piece| &piece.outline).collect();
        let mut merger = Merger::new(&outlines, context.tree, level);
        self.assign_slots(level, cell, &mut merger, &outlines);
        let Merger { outline, maps } = merger;
        let (squares, holders) =
            (pieces.iter().map(Front::view).collect::<Vec<_>>(), bundle::holders(outline.rows(), &maps));
        let interior = outline.interior(context.tree.cells(level));
        let sides: Vec<_> = compress::involved(site, &context.method, &outline).collect();
        let inverses = energy::inverse_blocks(site, &squares, &maps, &holders, interior, &sides)?;
        let mut bundle = Bundle::new(site, outline, interior, &squares, &maps)?;
        drop(pieces);

        let mut panel = Front::new(bundle.outline.clone(), bundle.panel(site)?);
        let done = eliminate::cholesky_panel(site, panel.matrix.edit(), context.method.tol)?;
        self.count_bundle(level, maps.len().ilog2() as usize, &bundle, &holders);
        if let Some(visit) = self.visit(level, cell) {
            visit.children = maps.into_iter().map(|map| (map, None)).collect();
            visit.note_elimination(site, &panel, &done, holders.len())?;
        } else {
            // A separator is coupled to its own node's rows alone.
            let mut end = 0;
            for separator in holders[..interior].chunk_by(|&a, &b| Node::over(a) == Node::over(b)) {
                let pivots = end..end + separator.len();
                end = pivots.end;
                let tape = &mut self.drafts[2 * level].tape;
                tape.push_panel(&context.storage, &panel.outline.slots, pivots, None, &[&panel.matrix])?;
            }
        }
        self.tally.note(&done, &panel.outline.slots);

        let reports = energy::reports_of(&sides, bundle.blocks(panel.matrix.view(), &sides), inverses);
        drop(panel);
        if reports.is_empty() {
            let bases = vec![None; bundle.outline.sides.len()];
            return self.finish_bundle(level, cell, bundle, bases);
        }
        self.report_only(level, cell, &bundle.outline, reports)?;
        self.bundles.waiting.insert((level, cell), bundle);
        Ok(())
    }

    /// Counts the rows that merging level by level would have met.
    fn count_bundle(&mut self, level: usize, span: usize, bundle: &Bundle, holders: &[u8]) {
        let (mut active, mut first) = (self.share(self.context.site(None), level, &bundle.outline), 0);
        for height in 1..=span {
            let figures = &mut self.tally.levels[level - span + height];
            for pieces in (0..1 << (span - height)).map(|index| Node { height, index }.pieces()) {
                let bits = ((1u32 << pieces.end) - (1 << pieces.start)) as u8;
                let rows = holders[first..].iter().filter(|&&holders| holders & bits != 0).count();
                figures.largest_front = figures.largest_front.max(rows as f64);
            }
            let count = holders[first..bundle.interior].partition_point(|&bits| Node::over(bits).height <= height);
            figures.rows_before += active;
            (active, first) = (active - count as f64, first + count);
            figures.rows_after += if height < span { active } else { 0.0 };
        }
    }

    /// Goes on with a cell whose clusters have all answered, if it is a bundle.
    pub fn resume_bundle(&mut self, level: usize, cell: usize) -> Result<()> {
        let Some(bundle) = self.bundles.waiting.remove(&(level, cell)) else { return Ok(()) };
        self.tally.work_on(Some(level));
        let bases = self.take_answers(level, cell).expect("the bundle has reported");
        self.finish_bundle(level, cell, bundle, bases)
    }

    fn finish_bundle(&mut self, level: usize, cell: usize, bundle: Bundle, bases: Bases) -> Result<()> {
        if let Some(visit) = self.visit(level, cell) {
            let mut outline = bundle.outline.clone();
            outline.drop_first(bundle.interior);
            visit.note_compression(&outline, &bases[bases.len() - outline.sides.len()..]);
        }
        let front = bundle.compressed(self.context.site(None), &bases, self.context.method.tol)?;
        self.finish(None, level, cell, front)
    }
}
