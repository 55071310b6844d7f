//! The fronts of the separators between ranks. A large one is dealt out over its group, and a small one stays on the
//! group's first rank, which has the slots of both.

use super::{Job, Tally, Update, add_sketch, interface};
use crate::Result;
use crate::comm::{Comm, Outbox};
use crate::dense::take_flops;
use crate::direct::front::{FrontalMatrix, Helpers, Map};
use crate::direct::plan::Separator;
use crate::kernels::flush::FlushToZero;
use crate::kernels::number::Number;
use crate::kernels::simd::widened;
use crate::record::{Draft, SpreadDraft, SpreadFront};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// An update as its parent's group comes to know it.
#[derive(Serialize, Deserialize)]
struct Description {
    /// The rank that has its slots, in the parent's group.
    home: usize,
    slots: Vec<u32>,
    /// The numbers of its rows after the delayed ones.
    boundary: Vec<u64>,
    /// Each strip's columns, counted from the update's first, and its rank in the parent's group.
    strips: Vec<(Range<usize>, usize)>,
}

impl Description {
    fn new<T: Number>(Update { front, boundary }: &Update<T>, home: usize) -> Self {
        let first = front.eliminated;
        let strips = front
            .strips
            .iter()
            .map(|strip| (strip.columns.start - first..strip.columns.end - first, home + strip.owner));
        Self { home, slots: front.labels[first..].to_vec(), boundary: boundary.clone(), strips: strips.collect() }
    }

    fn delayed(&self) -> usize {
        self.slots.len() - self.boundary.len()
    }
}

/// One rank on its way from its domain to the root.
pub struct Ascent<'a, T: Number> {
    pub job: &'a Job<'a, T>,
    pub tally: Tally,
    /// The slots that have been given out.
    pub slots: u32,
    /// For each separator so far.
    pub stages: Vec<(Draft, Option<SpreadFront>)>,
    /// `Factorization::complement`
    pub complement: Vec<f64>,
}

impl<T: Number> Ascent<'_, T> {
    /// Factors some separators, the last first, and returns the updates that this rank has a part of. Collective over the
    /// first one's group.
    pub fn factor(&mut self, separators: &[Separator], domain: Vec<Update<T>>) -> Result<Vec<Update<T>>> {
        let Some((separator, lower)) = separators.split_first() else { return Ok(domain) };
        separator.group.guard(|| {
            let children = self.factor(lower, domain)?;
            let _flush = FlushToZero::start();
            take_flops();
            self.tally.restart_clock();
            let update = self.factor_one(separator, children)?;
            self.tally.flops += take_flops();
            Ok(update.filter(|update| !update.front.strips.is_empty()).into_iter().collect())
        })
    }

    fn factor_one(&mut self, separator: &Separator, own: Vec<Update<T>>) -> Result<Option<Update<T>>> {
        let (Separator { group, first_rank, pivots, boundary, first_slot, is_interface }, job) = (separator, self.job);
        let is_first = group.rank() == 0;
        let mut children = Vec::<Description>::new();
        let mut first_own = 0;
        for half in separator.children() {
            first_own = if half.contains(&group.rank()) { children.len() } else { first_own };
            let described: Vec<_> = own.iter().map(|update| Description::new(update, half.start)).collect();
            children.extend(group.broadcast(half.start, Some(&described))?);
        }
        let delayed: usize = children.iter().map(Description::delayed).sum();
        let candidates = delayed + (pivots.end - pivots.start) as usize;
        let size = candidates + boundary.len();
        let place = |number: u64| match pivots.contains(&number) {
            true => delayed + (number - pivots.start) as usize,
            false => candidates + boundary.partition_point(|&row| row < number),
        };
        let mut next_delayed = 0;
        let map = |child: &Description| {
            next_delayed += child.delayed();
            let rows =
                (next_delayed - child.delayed()..next_delayed).chain(child.boundary.iter().map(|&row| place(row)));
            Map::new(rows.map(|row| row as u32), size)
        };
        let maps: Vec<Map> = children.iter().map(map).collect();

        let (is_spread, base, mut draft) =
            (size >= job.group_rows, if is_first { self.slots } else { 0 }, Draft::default());
        if is_first {
            self.slots += size as u32;
            let slot = |row: usize| base + row as u32;
            draft
                .gather
                .extend((delayed..candidates).zip(*first_slot..).map(|(row, from)| (*first_rank, from, slot(row))));
            for (child, map) in children.iter().zip(&maps) {
                let moves = child.slots.iter().enumerate();
                draft.gather.extend(moves.map(|(row, &from)| (first_rank + child.home, from, slot(map.at(row)))));
            }
        }
        let (labels, ranks) = ((base..base + size as u32).collect(), if is_spread { group.size() } else { 1 });
        let mut front = FrontalMatrix::new(labels, candidates, job.storage.halves, ranks);
        for strip in front.strips.iter_mut().filter(|strip| strip.owner == group.rank()) {
            strip.allocate(&job.storage.ledger, job.storage.halves)?;
            for column in strip.columns.start.max(delayed)..strip.columns.end.min(candidates) {
                add_sketch(strip, job.storage.halves, column, pivots.start + (column - delayed) as u64);
            }
        }
        let strip_of: Vec<usize> =
            front.strips.iter().enumerate().flat_map(|(at, strip)| strip.columns.clone().map(move |_| at)).collect();
        let mut outbox = Outbox::new();
        for entry in job.entries.shared.iter().filter(|entry| pivots.contains(&entry.pivot)) {
            outbox.to(front.strips[strip_of[place(entry.pivot)]].owner).push(*entry);
        }
        for entry in group.deliver(outbox)?.into_iter().flat_map(|(_, parcel)| parcel) {
            let (column, row) = (place(entry.pivot), place(entry.other / 2));
            front.strips[strip_of[column]].column_mut(entry.other as usize % 2, column)[row - column] +=
                T::narrow(entry.value);
        }
        add_children(group, &mut front, &strip_of, own.into_iter().zip(&maps[first_own..]), &children, &maps)?;

        if *is_interface {
            let found = || interface::complement(group, &front, delayed, job.symmetry, &job.storage.ledger);
            self.complement = group.guard(found)?;
        }

        let mut spread = is_spread.then(|| SpreadDraft::new::<T>(group.clone(), job.storage, &front.labels));
        if !is_spread && !is_first {
            self.stages.push((draft, None));
            return Ok(None);
        }
        let helpers = Helpers { group: is_spread.then_some(&**group), crew: Some(job.crew) };
        front.eliminate(&mut job.workspace(), helpers, |panel| {
            if is_first {
                self.tally.note_panel(&panel)?;
            }
            match &mut spread {
                Some(spread) => {
                    spread.push_panel(panel.columns, base, panel.pivots.orders[0].len(), panel.fully_summed)
                }
                None => draft.tape.push_columns(job.storage, panel.columns),
            }
        })?;
        if is_first {
            self.tally.note_front(pivots.end - job.domain.rows.start, size, front.eliminated, is_spread);
        }
        self.stages.push((draft, spread.map(SpreadDraft::finish).transpose()?));
        Ok(Some(Update { front, boundary: boundary.clone() }))
    }
}

/// Adds the children's columns to the strips in which they land, on any rank. Both ends walk them in one order, so only
/// values travel. `own` are the children of which this rank holds strips. Collective.
fn add_children<'a, T: Number>(
    group: &Comm,
    front: &mut FrontalMatrix<T>,
    strip_of: &[usize],
    own: impl Iterator<Item = (Update<T>, &'a Map)>,
    children: &[Description],
    maps: &[Map],
) -> Result<()> {
    let (rank, halves) = (group.rank(), front.halves);
    let columns = |range: Range<usize>| (0..halves).flat_map(move |half| range.clone().map(move |j| (half, j)));
    let owners: Vec<usize> = front.strips.iter().map(|strip| strip.owner).collect();
    let mut add = |map: &Map, half: usize, j: usize, values: &[T]| {
        widened(
            #[inline(always)]
            || map.add_column(&mut front.strips[strip_of[map.at(j)]], half, j, values),
        )
    };
    let mut outbox = Outbox::new();
    for (Update { front: child, .. }, map) in own {
        for strip in child.strips.into_iter().filter(|strip| strip.is_held()) {
            for (half, column) in columns(strip.columns.clone()) {
                let (j, values) = (column - child.eliminated, strip.column(half, column));
                match owners[strip_of[map.at(j)]] {
                    owner if owner == rank => add(map, half, j, values),
                    owner => outbox.to(owner).extend_from_slice(values),
                }
            }
        }
    }
    let inbox = group.deliver(outbox)?;
    let mut unread: FxHashMap<usize, &[T]> = inbox.iter().map(|(rank, parcel)| (*rank, &parcel[..])).collect();
    for (child, map) in children.iter().zip(maps) {
        for (range, from) in child.strips.iter().filter(|strip| strip.1 != rank) {
            for (half, j) in columns(range.clone()).filter(|&(_, j)| owners[strip_of[map.at(j)]] == rank) {
                let values = unread.entry(*from).or_default().split_off(..map.height(j));
                add(map, half, j, values.expect("both ends count alike"));
            }
        }
    }
    Ok(())
}
