//! The diagonal of F⁻¹, by a walk back from the root.
//!
//! The record is packed for the sweeps, so the factorization runs again and leaves a trace instead.

use crate::Result;
use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::{Group, Matrix, Source, mapped};
use crate::hif::context::Context;
use crate::hif::mail;
use crate::hif::recorder::Trace;
use rustc_hash::FxHashMap;

/// A block of F⁻¹ for the cell with this level and number.
type Inheritance = (usize, usize, Matrix);

/// One worker on its way back.
struct Descent<'a> {
    context: &'a Context<'a>,
    id: usize,
    trace: Trace,
    inbox: Vec<Inheritance>,
    outbox: Vec<(usize, Inheritance)>,
    /// The blocks for spread cells, by level: this rank's piece, or on the group's first rank the whole.
    arrived: FxHashMap<usize, Matrix>,
    /// As (slot, entry).
    diagonal: Vec<(u32, f64)>,
}

impl Descent<'_> {
    fn read_inbox(&mut self) -> Result<()> {
        let (site, tree) = (self.context.site(None), self.context.tree);
        while let Some((level, cell, z)) = self.inbox.pop() {
            if self.trace[&(level, cell)].is_spread {
                self.arrived.insert(level, z);
                continue;
            }
            let mut visit = self.trace.remove(&(level, cell)).expect("looked up above");
            let z = visit.expand(site, self.context.method.symmetric, z)?;
            self.diagonal.extend(visit.diagonal(&z));
            let span = visit.children.len().checked_ilog2().unwrap_or(0) as usize;
            for ((map, _), child) in visit.children.iter().zip(cell << span..) {
                let ([rows, cols], mut block) = (visit.places_of(map), site.unset(map.len(), map.len())?);
                mapped::take(block.edit(), z.view(), &rows, &cols);
                match tree.home(level - span, child) {
                    home if home == self.id => self.inbox.push((level - span, child, block)),
                    home => self.outbox.push((home, (level - span, child, block))),
                }
            }
        }
        Ok(())
    }

    /// The step of this rank's spread cell. `below` is its group one level down, if it has one. Collective over the group.
    fn descend_in_group(&mut self, level: usize, rank: usize, group: &Group, below: Option<&Group>) -> Result<()> {
        let (site, cell) = (self.context.site(Some(group)), self.context.tree.cell_of(level, rank));
        let mut visit = self.trace.remove(&(level, cell)).expect("a spread cell leaves a trace on each rank");
        let z = match self.arrived.remove(&level) {
            Some(piece) if piece.is_spread() => piece,
            whole => site.scatter(whole.as_ref())?,
        };
        let z = visit.expand(site, self.context.method.symmetric, z)?;
        for ((map, mesh), child) in visit.children.iter().zip(2 * cell..) {
            let (mesh, [rows, cols]) = (mesh.expect("a spread cell knows its children's ranks"), visit.places_of(map));
            let child_site = self.context.site(below.filter(|_| mesh.ranks().len() > 1));
            let mut block = mesh
                .ranks()
                .contains(&group.comm.rank())
                .then(|| child_site.zeros(map.len(), map.len()))
                .transpose()?;
            group.take_mapped(
                z.view(),
                &Source { mesh, corner: [0, 0], block: None, rows: &rows, cols: &cols },
                block.as_mut(),
            )?;
            self.inbox.extend(block.map(|block| (level - 1, child, block)));
        }
        Ok(())
    }
}

/// The diagonal by slot, from the workers' traces and this rank's group at each level. Collective.
pub fn descend(
    comm: &Comm,
    crew: &Crew,
    context: &Context,
    traces: Vec<Trace>,
    groups: &[Option<Group>],
    slots: usize,
) -> Result<Vec<f64>> {
    let tree = context.tree;
    let descent = |(id, trace)| {
        let (inbox, outbox, arrived, diagonal) = Default::default();
        Descent { context, id, trace, inbox, outbox, arrived, diagonal }
    };
    let mut workers: Vec<Descent> = tree.workers(comm.rank()).zip(traces).map(descent).collect();
    workers[0].inbox.extend((comm.rank() == 0).then(|| (tree.depth, 0, Matrix::zeros(0, 0))));
    for level in (0..=tree.depth).rev() {
        let letters = workers.iter_mut().flat_map(|worker| std::mem::take(&mut worker.outbox));
        for (worker, letter) in mail::deliver(comm, tree.threads, letters)? {
            workers[worker % tree.threads].inbox.push(letter);
        }
        crew.try_each(&mut workers, Descent::read_inbox)?;
        if let Some(group) = &groups[level] {
            group.comm.guard(|| workers[0].descend_in_group(level, comm.rank(), group, groups[level - 1].as_ref()))?;
        }
    }
    let mut diagonal = vec![0.0; slots];
    workers.iter().flat_map(|worker| &worker.diagonal).for_each(|&(slot, entry)| diagonal[slot as usize] = entry);
    Ok(diagonal)
}
