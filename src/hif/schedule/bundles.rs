//! A worker's bundles: each eliminates its interior and contributes, and goes on once it has its answers.

use super::worker::{Kept, Worker};
use crate::Result;
use crate::hif::front::Front;
use crate::hif::front::bundle::{self, Bundle, FactoredInterior, Node};
use crate::hif::front::compress::{self, Bases, energy};
use crate::hif::front::merge::Merger;

impl Worker<'_> {
    pub fn start_bundle(&mut self, level: usize, cell: usize, merger: Merger, mut pieces: Vec<Front>) -> Result<()> {
        let (context, site, Merger { outline, maps }) = (self.context, self.context.site(None), merger);
        pieces.iter_mut().try_for_each(|piece| piece.unfold(site, true))?;
        let squares: Vec<_> = pieces.iter().map(Front::view).collect();
        let (holders, interior) = (bundle::holders(outline.rows(), &maps), outline.interior());
        let sides: Vec<_> = compress::involved(site, &context.method, &outline).collect();
        let inverses = energy::inverse_blocks(site, &squares, &maps, &holders, interior, &sides)?;
        let (bundle, panel) = Bundle::new(site, outline, &squares, &maps, context.method.tol)?;
        drop(pieces);

        let FactoredInterior { front, done } = &panel;
        self.recorder.tally.count_bundle(level, maps.len().ilog2() as usize, &bundle.outline, &holders);
        self.recorder.tally.note(done, &front.outline.slots);
        if let Some(visit) = self.recorder.visit(level, cell) {
            visit.note_elimination(site, front, done)?;
        } else {
            // A separator is coupled to its own node's rows alone.
            let (tape, mut end) = (&mut self.recorder.drafts[2 * level].tape, 0);
            for separator in holders[..interior].chunk_by(|&a, &b| Node::over(a) == Node::over(b)) {
                let pivots = end..end + separator.len();
                end = pivots.end;
                tape.push_panel(&context.storage, &front.outline.slots, pivots, &[], &[&front.matrix])?;
            }
        }

        let contributions = energy::of_blocks(sides.iter(), bundle.blocks(&panel, &sides), inverses);
        drop(panel);
        self.send_contributions(level, cell, &bundle.outline, contributions)?;
        self.progress(level, cell).kept = Kept::Bundle(Box::new(bundle));
        if sides.is_empty() { self.resume(None, level, cell) } else { Ok(()) }
    }

    pub fn finish_bundle(&mut self, level: usize, cell: usize, bundle: Bundle, bases: Bases) -> Result<()> {
        if let Some(visit) = self.recorder.visit(level, cell) {
            let mut outline = bundle.outline.clone();
            outline.drop_first(outline.interior());
            visit.note_compression(&outline, &bases);
        }
        let front = bundle.compressed(self.context.site(None), &bases)?;
        self.finish(None, level, cell, front)
    }
}
