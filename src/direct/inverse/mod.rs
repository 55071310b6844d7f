//! Selected inversion: the entries of Z = Â⁻¹ that lie in some front, by a walk from the root back down the exact factors.
//!
//! `square` has the mathematics, `fronts` reads the record, and `domain` walks one rank's fronts. Here is the way through
//! the separators, whose squares are dealt out over their groups row by row.

mod domain;
mod fronts;
mod square;

use super::plan::{Plan, Separator};
use crate::Result;
use crate::comm::{Comm, Outbox};
use crate::crew::Crew;
use crate::dense::Ledger;
use crate::dense::panel::Symmetry;
use crate::kernels::number::Number;
use crate::record::{Record, Stage};
use domain::Tree;
use fronts::{Panel, Pivots, rows_of};
use serde::{Deserialize, Serialize};
use square::{Deal, Square, Workspace};
use std::sync::Arc;

/// Exact factors without tiles.
pub struct Inversion<'a> {
    pub plan: &'a Plan,
    pub symmetry: Symmetry,
    pub record: &'a Record,
    /// The number of the row in each slot.
    pub numbers: &'a [u64],
    pub crew: &'a Crew,
    pub ledger: Arc<Ledger>,
}

/// An entry that some rank wants.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Request {
    /// Of its unknown and of its equation.
    numbers: [u64; 2],
    rank: usize,
    /// Among that rank's.
    place: u32,
}

/// A separator's front, or a domain's update, as the group of its parent comes to know it.
#[derive(Default, Serialize, Deserialize)]
struct Outline {
    /// Its rows' numbers, ascending. A row is named by its place here.
    numbers: Vec<u64>,
    /// The rows in the order of their elimination.
    order: Vec<u32>,
    pivots: usize,
    /// Those over which it is dealt out.
    ranks: usize,
}

impl Outline {
    /// With no pivots.
    fn of_update(numbers: Vec<u64>) -> Self {
        Self { order: (0..numbers.len() as u32).collect(), numbers, pivots: 0, ranks: 1 }
    }

    fn row(&self, number: u64) -> Option<u32> {
        self.numbers.binary_search(&number).ok().map(|row| row as u32)
    }
}

/// One rank on its way from the root to its domain.
struct Descent<'a, T> {
    inversion: &'a Inversion<'a>,
    pivots: Pivots<T>,
    /// Those for the separators that this rank leads.
    requests: Vec<Request>,
    /// Each answer is its request's place, and the entry.
    answers: Outbox<[T; 2]>,
    /// The numbers of the rows that the domain leaves over.
    left_over: Vec<u64>,
}

impl Inversion<'_> {
    /// Z's entry for each pair of an unknown's number and an equation's, if a front has both. Collective.
    pub fn entries<T: Number>(&self, comm: &Comm, wanted: &[[u64; 2]]) -> Result<Vec<Option<T>>> {
        let Self { plan, record, .. } = *self;
        let domain = &plan.domain;
        let count = domain.count() + domain.halo.len();
        let leads = plan.leads_of(comm, wanted.iter().map(|&[unknown, equation]| unknown.min(equation)))?;
        let mut outbox = Outbox::new();
        for (&[unknown, equation], place) in wanted.iter().zip(0..) {
            outbox.to(leads.find(unknown.min(equation)).rank).push([unknown, equation, place]);
        }
        let mut requests = Vec::new();
        let mut pairs = Vec::new();
        let mut askers = Vec::new();
        for (rank, parcel) in comm.deliver(outbox)? {
            for [unknown, equation, place] in parcel {
                let last = unknown.max(equation);
                if !domain.rows.contains(&unknown.min(equation)) {
                    requests.push(Request { numbers: [unknown, equation], rank, place: place as u32 });
                } else if last < domain.rows.end || domain.halo.binary_search(&last).is_ok() {
                    pairs.push([domain.slot(unknown), domain.slot(equation)]);
                    askers.push([rank as u32, place as u32]);
                }
            }
        }

        let pivots = Pivots::new(&record.middle, record.slots);
        let rows: Vec<u32> = self.numbers.iter().map(|&number| domain.slot(number)).collect();
        let tapes = record.stages[0].tapes.iter().chain(&record.stages[1].tapes[..1]);
        let tree = Tree::new(tapes.map(|tape| pivots.panels_of_tape(tape)).collect(), &rows, count);
        let left_over = tree.left_over();
        let numbers = left_over.iter().map(|&row| domain.number(row)).collect();
        let mut descent = Descent { inversion: self, pivots, requests, answers: Outbox::new(), left_over: numbers };
        let mut top = descent.start(comm)?;
        top.rows = [left_over.clone(), left_over];

        let mut answers = descent.answers;
        for (pair, entry) in tree.descend(top, &pairs, self.crew, self.workspace(count))? {
            let [rank, place] = askers[pair as usize];
            answers.to(rank as usize).push([T::from_real(place.into()), entry]);
        }
        let mut entries = vec![None; wanted.len()];
        for [place, entry] in comm.deliver(answers)?.into_iter().flat_map(|(_, parcel)| parcel) {
            entries[place.real_part() as usize] = Some(entry);
        }
        Ok(entries)
    }

    fn workspace<T: Number>(&self, rows: usize) -> Workspace<T> {
        Workspace::new(self.ledger.clone(), self.symmetry, rows)
    }
}

impl<'a, T: Number> Descent<'a, T> {
    /// Walks all separators, and returns Z on the rows that the domain leaves over. Collective.
    fn start(&mut self, comm: &Comm) -> Result<Square<T>> {
        let own = self.outline(0, &Outline::default());
        let outline = comm.broadcast(0, Some(&own))?;
        let square = self.square(&outline, comm.rank())?;
        self.descend(0, &outline, square)
    }

    /// A square of zeros, on this rank of the front's group.
    fn square(&self, outline: &Outline, rank: usize) -> Result<Square<T>> {
        let deal = Deal { rank, ranks: outline.ranks };
        Square::new(outline.order.clone(), outline.pivots, deal, &self.inversion.workspace(0))
    }

    /// The stage of the separator that lies so far under the root.
    fn stage(&self, depth: usize) -> &'a Stage {
        let stages = &self.inversion.record.stages;
        &stages[stages.len() - 1 - depth]
    }

    fn panels(&self, depth: usize) -> Vec<Panel<'a, T>> {
        let stage = self.stage(depth);
        match &stage.spread {
            Some(spread) => self.pivots.panels_of_spread(spread),
            None => self.pivots.panels_of_tape(&stage.tapes[0]),
        }
    }

    /// On the first rank of a separator's group, the numbers that the entries of its panels' lists stand for.
    fn numbers(&self, depth: usize) -> Vec<u64> {
        let numbers = self.inversion.numbers;
        match &self.stage(depth).spread {
            Some(spread) => spread.slots.iter().map(|&slot| numbers[slot as usize]).collect(),
            None => numbers.to_vec(),
        }
    }

    /// That of the separator at a depth, or under the last one of the domain's update. It is true on the first rank.
    fn outline(&self, depth: usize, parent: &Outline) -> Outline {
        let Some(Separator { group, .. }) = self.inversion.plan.separators.get(depth) else {
            return Outline::of_update(self.left_over.clone());
        };
        let panels = self.panels(depth);
        let Some(first) = panels.first().filter(|_| group.rank() == 0) else {
            // A front without pivots has left no record of its rows, but its parent has them all.
            return Outline::of_update(parent.numbers.clone());
        };
        let is_spread = self.stage(depth).spread.is_some();
        let by_slot = self.numbers(depth);
        let listed = first.pivots.iter().chain(first.rows).map(|&slot| by_slot[slot as usize]);
        let mut numbers: Vec<u64> = if is_spread { by_slot.clone() } else { listed.collect() };
        numbers.sort_unstable();
        numbers.dedup();
        let mut outline = Outline { numbers, ranks: if is_spread { group.size() } else { 1 }, ..Outline::default() };
        let rows: Vec<u32> = by_slot.iter().map(|&number| outline.row(number).unwrap_or_default()).collect();
        outline.order = panels.iter().flat_map(|panel| rows_of::<T>(panel.pivots, &rows)).collect();
        outline.pivots = outline.order.len();
        let mut is_pivot = vec![false; outline.numbers.len()];
        outline.order.iter().for_each(|&row| is_pivot[row as usize] = true);
        outline.order.extend((0..is_pivot.len() as u32).filter(|&row| !is_pivot[row as usize]));
        outline
    }

    /// Takes the square of the separator at a depth with its update's entries, and goes on to the domain. Collective over
    /// that separator's group.
    fn descend(&mut self, depth: usize, outline: &Outline, mut square: Square<T>) -> Result<Square<T>> {
        let Some(separator) = self.inversion.plan.separators.get(depth) else { return Ok(square) };
        let group = &*separator.group;
        group.guard(|| {
            let mut space = self.inversion.workspace(outline.numbers.len());
            let is_spread = self.stage(depth).spread.is_some();
            let numbers = if group.rank() == 0 { self.numbers(depth) } else { Vec::new() };
            let mut rows: Vec<u32> = numbers.iter().map(|&number| outline.row(number).unwrap_or_default()).collect();
            if is_spread {
                rows = group.broadcast(0, Some(&rows))?;
            }
            square.undo(&self.panels(depth), &rows, is_spread.then_some(group), &mut space)?;

            let is_own = |request: &Request| separator.pivots.contains(&request.numbers[0].min(request.numbers[1]));
            let own: Vec<Request> = self.requests.iter().copied().filter(is_own).collect();
            for Request { numbers, rank, place } in group.broadcast(0, Some(&own))? {
                if let [Some(unknown), Some(equation)] = numbers.map(|number| outline.row(number))
                    && let Some(entry) = square.find(unknown, equation, &space)
                {
                    self.answers.to(rank).push([T::from_real(place.into()), entry]);
                }
            }
            let (child, square) = self.hand_down(depth, outline, square, &space)?;
            self.descend(depth + 1, &child, square)
        })
    }

    /// Sends each child of a separator its part of the square, and returns this rank's child. Collective over the group.
    fn hand_down(
        &self,
        depth: usize,
        outline: &Outline,
        square: Square<T>,
        space: &Workspace<T>,
    ) -> Result<(Outline, Square<T>)> {
        let separator = &self.inversion.plan.separators[depth];
        let group = &separator.group;
        let prepared = self.outline(depth + 1, outline);
        let mut outbox = Outbox::new();
        let mut own = None;
        for ranks in separator.children() {
            let child: Outline = group.broadcast(ranks.start, Some(&prepared))?;
            let in_parent =
                |&row: &u32| outline.row(child.numbers[row as usize]).expect("a front has its updates' rows");
            let update: Vec<u32> = child.order[child.pivots..].iter().map(in_parent).collect();
            for half in 0..space.symmetry.halves() {
                let position = |side: usize, row: u32| space.positions[side][row as usize] as usize;
                let columns: Vec<usize> = update.iter().map(|&row| position(half, row)).collect();
                for (target, &row) in (child.pivots..).zip(&update) {
                    let source = position(1 - half, row);
                    if square.deal.holds(source) {
                        // A row goes with its position and its half before it.
                        let parcel = outbox.to(ranks.start + target % child.ranks);
                        parcel.push(T::from_real((2 * target + half) as f64));
                        parcel.extend(columns.iter().map(|&column| square.at(half, source, column)));
                    }
                }
            }
            if ranks.contains(&group.rank()) {
                own = Some((child, group.rank() - ranks.start));
            }
        }
        drop(square);
        let (child, rank) = own.expect("each rank is under one child");
        let mut square = self.square(&child, rank)?;
        for (_, parcel) in group.deliver(outbox)? {
            for row in parcel.chunks(1 + child.order.len() - child.pivots) {
                let place = row[0].real_part() as usize;
                square.set_row(place % 2, place / 2, &row[1..]);
            }
        }
        Ok((child, square))
    }
}
