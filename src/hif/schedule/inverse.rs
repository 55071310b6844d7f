//! The diagonal of F⁻¹, by selected inversion.
//!
//! The record is packed for the sweeps, so the factorization runs again and leaves a trace instead. The walk then goes
//! back from the root: a cell takes its block Z of F⁻¹ from its parent's, undoes its clusters' changes of basis, and
//! extends Z over its interior.

use super::context::Context;
use super::post;
use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::{Fill, Group, Matrix, Mesh, Site, Source, mapped};
use crate::hif::front::compress::{self, Bases, Basis};
use crate::hif::front::eliminate::Elimination;
use crate::hif::front::{Front, Outline};
use crate::{Result, permutation};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::Range;
use std::sync::Arc;

/// What the walk back needs of one cell.
#[derive(Default)]
pub struct Visit {
    /// For each child or piece, the front's row for each of its own, and where its front lay if this one is spread.
    pub children: Vec<(Vec<u32>, Option<Mesh>)>,
    /// For each half, R = L⁻ᵀ and the multipliers E Rᵀ.
    halves: SmallVec<[[Matrix; 2]; 1]>,
    /// Where each row of the merged front is among Z's rows, and among its columns.
    places: [Vec<u32>; 2],
    /// The rows after the elimination, and the bases that undo their compression.
    outline: Outline,
    bases: Bases,
    /// A leaf's slots.
    slots: Vec<u32>,
    is_spread: bool,
}

/// One worker's visits, by level and cell.
pub type Trace = FxHashMap<(usize, usize), Visit>;

/// A product with a triangle goes in bands, to skip most of its zeros.
fn bands(n: usize) -> impl Iterator<Item = Range<usize>> {
    let width = n.div_ceil(8).max(96);
    (0..n).step_by(width).map(move |first| first..n.min(first + width))
}

impl Visit {
    /// Notes an elimination, before the front forgets its interior.
    pub fn note_elimination(
        &mut self,
        site: Site,
        front: &Front,
        done: &Elimination,
        coupled_end: usize,
    ) -> Result<()> {
        let (n, pivots) = (front.outline.rows(), done.pivots);
        for panel in done.panels(front) {
            let root = site.inverse_rows(panel.view().square(0..pivots), pivots)?;
            let mut multipliers = site.unset(coupled_end - pivots, pivots)?;
            for band in bands(pivots) {
                let (e, r) = (
                    panel.view().sub(pivots..coupled_end, band.start..pivots),
                    root.view().sub(band.clone(), band.start..pivots),
                );
                site.multiply(multipliers.edit().with_cols(band), Fill::Replace, 1.0, e, r.t());
            }
            self.halves.push([root, multipliers]);
        }
        let inverse = |order: Option<&Vec<usize>>| {
            permutation::places((0..n).map(|place| order.and_then(|order| order.get(place)).map_or(place, |&row| row)))
        };
        let (rows, pivot_of) = (inverse(done.reordering.as_ref()), inverse(done.order.as_ref()));
        let cols = rows.iter().map(|&row| pivot_of[row as usize]).collect();
        self.slots = if self.children.is_empty() {
            rows.iter().map(|&row| front.outline.slots[row as usize]).collect()
        } else {
            Vec::new()
        };
        (self.places, self.is_spread) = ([rows, cols], site.group.is_some());
        Ok(())
    }

    pub fn note_compression(&mut self, outline: &Outline, bases: &[Option<Arc<Basis>>]) {
        (self.outline, self.bases) = compress::undoing(outline, bases);
    }

    /// Z on the merged front, from Z on the front that the cell passed up.
    fn expand(&mut self, site: Site, symmetric: bool, mut z: Matrix) -> Result<Matrix> {
        if self.bases.iter().any(Option::is_some) {
            let mut front = Front::new(std::mem::take(&mut self.outline), z);
            z = compress::change_basis(site, symmetric, None, &mut front, &self.bases)?;
            if symmetric {
                site.mirror(z.edit());
            }
        }
        let ([lower_root, lower], [upper_root, upper]) = (&self.halves[0], &self.halves[self.halves.len() - 1]);
        let symmetric = self.halves.len() == 1;
        let (i, coupled, n) = (lower.cols(), lower.rows(), lower.cols() + z.rows());
        let mut whole = site.unset(n, n)?;
        let w = whole.edit();
        site.copy(w.square(i..n), z.view());
        // Z_bi = −Z_bb M_lower, Z_ib = −M_upperᵀ Z_bb and Z_ii = R_upper R_lowerᵀ − M_upperᵀ Z_bi.
        site.multiply(w.sub(i..n, 0..i), Fill::Replace, -1.0, z.view().with_cols(0..coupled), lower.view());
        if !symmetric {
            site.multiply(w.sub(0..i, i..n), Fill::Replace, -1.0, upper.t(), z.view().with_rows(0..coupled));
        }
        for band in bands(i) {
            let (cols, inner) = (0..if symmetric { band.end } else { i }, band.start..i);
            let target = w.sub(band.clone(), cols.clone());
            site.multiply(
                target,
                Fill::Replace,
                1.0,
                upper_root.view().sub(band.clone(), inner.clone()),
                lower_root.view().sub(cols.clone(), inner).t(),
            );
            site.multiply(target, Fill::Add, -1.0, upper.view().with_cols(band).t(), *w.sub(i..i + coupled, cols));
        }
        if symmetric {
            site.mirror(w.square(0..i));
            site.copy(w.sub(0..i, i..n), *w.sub(i..n, 0..i).t());
        }
        Ok(whole)
    }

    /// A child's rows and columns in Z.
    fn places_of(&self, map: &[u32]) -> [Vec<u32>; 2] {
        self.places.each_ref().map(|places| map.iter().map(|&row| places[row as usize]).collect())
    }
}

/// A block of F⁻¹ for the cell with this level and number.
type Letter = (usize, usize, Matrix);

/// One worker on its way back.
struct Descent<'a> {
    context: &'a Context<'a>,
    id: usize,
    trace: Trace,
    inbox: Vec<Letter>,
    outbox: Vec<(usize, Letter)>,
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
            let entry = |row: usize| z.column(visit.places[1][row] as usize)[visit.places[0][row] as usize];
            self.diagonal.extend(visit.slots.iter().enumerate().map(|(row, &slot)| (slot, entry(row))));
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
        let mail = workers.iter_mut().flat_map(|worker| std::mem::take(&mut worker.outbox));
        for (worker, letter) in post::deliver(comm, tree.threads, mail)? {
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
