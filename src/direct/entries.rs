//! Sorts a matrix's entries by the pivot whose front they go to: the earlier of their row and their column.

use super::System;
use super::front::Symmetry;
use super::plan::{PEELED, Plan};
use crate::Result;
use crate::comm::Outbox;
use crate::dense::{Lease, Ledger};
use crate::kernels::number::Number;
use std::sync::Arc;

/// An entry by its rows' numbers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct NumberedEntry<T: Number> {
    pub pivot: u64,
    /// Twice the other number, plus the half of the front.
    pub other: u64,
    pub value: T::Wide,
}

// SAFETY: plain numbers of one size fill the struct.
unsafe impl<T: Number> bytemuck::Zeroable for NumberedEntry<T> {}
unsafe impl<T: Number> bytemuck::Pod for NumberedEntry<T> {}

/// The entries that one rank leads.
pub struct Entries<T: Number> {
    /// For each row of the domain.
    starts: Vec<usize>,
    /// Twice the other row's slot, plus the half.
    others: Vec<u32>,
    values: Vec<T>,
    /// Those of the separators.
    pub shared: Vec<NumberedEntry<T>>,
    _lease: Lease,
}

impl<T: Number> Entries<T> {
    /// Collective.
    pub fn new(system: System, plan: &Plan, ledger: &Arc<Ledger>) -> Result<Self> {
        let (comm, numbers) = (system.prepared.matrix.comm, system.by_column(&plan.numbers)?);
        let (first, count) = (plan.domain.rows.start, plan.domain.count());
        let (mut outbox, mut starts) = (Outbox::new(), vec![0; count + 2]);
        visit::<T>(system, &plan.numbers, &numbers, |entry| {
            match starts[2..].get_mut(entry.pivot.wrapping_sub(first) as usize) {
                Some(length) => *length += 1,
                None => outbox.to(plan.lead(entry.pivot).rank).push(entry),
            }
        });
        let inbox: Vec<_> = comm.deliver(outbox)?.into_iter().map(|(_, parcel)| parcel).collect();
        let (arrived, in_domain) =
            (|| inbox.iter().flatten().copied(), |entry: &NumberedEntry<T>| plan.domain.rows.contains(&entry.pivot));
        arrived().filter(in_domain).for_each(|entry| starts[(entry.pivot - first) as usize + 2] += 1);
        (2..count + 2).for_each(|row| starts[row] += starts[row - 1]);

        let total = starts[count + 1];
        let _lease = ledger.lease(total * (4 + size_of::<T>()) + 8 * count)?;
        let (mut others, mut values) = (vec![0; total], vec![T::ZERO; total]);
        let mut place = |NumberedEntry { pivot, other, value }: NumberedEntry<T>| {
            if let Some(next) = starts[1..=count].get_mut(pivot.wrapping_sub(first) as usize) {
                (others[*next], values[*next]) =
                    (plan.domain.slot(other / 2) << 1 | other as u32 & 1, T::narrow(value));
                *next += 1;
            }
        };
        visit(system, &plan.numbers, &numbers, &mut place);
        arrived().for_each(place);
        Ok(Self { starts, others, values, shared: arrived().filter(|entry| !in_domain(entry)).collect(), _lease })
    }

    /// A domain row's entries, as the other row's slot, the half and the value.
    #[inline(always)]
    pub fn of(&self, row: usize) -> impl Iterator<Item = (usize, usize, T)> {
        let range = self.starts[row]..self.starts[row + 1];
        let pairs = self.others[range.clone()].iter().zip(&self.values[range]);
        pairs.map(|(&other, &value)| (other as usize / 2, other as usize % 2, value))
    }
}

/// Visits this rank's nonzero entries; of a symmetric matrix, one triangle's.
#[inline(always)]
fn visit<T: Number>(
    system: System,
    row_numbers: &[u64],
    column_numbers: &[u64],
    mut take: impl FnMut(NumberedEntry<T>),
) {
    let (prepared, mut kept) = (system.prepared, Vec::new());
    // That triangle is the upper one, and the fronts hold the lower.
    let conjugates = system.symmetry() == Symmetry::Hermitian;
    for row in system.rows() {
        let own = row_numbers[row];
        // Whether an entry is kept is too random to predict, so no branch depends on it.
        let (least, mut count) = (if prepared.symmetric { own } else { 0 }, 0);
        kept.resize(kept.len().max(prepared.matrix.row_length(row)), (0, T::Wide::ZERO));
        system.entries(row, |column, value| {
            kept[count] = (column, value);
            count +=
                usize::from((column_numbers[column].wrapping_sub(least) < PEELED - least) & (value != T::Wide::ZERO));
        });
        for &(column, value) in &kept[..count] {
            let (other, value) = (column_numbers[column], system.scaled(row, column, value));
            let value = if conjugates { value.conjugate() } else { value };
            let is_upper = !prepared.symmetric & (other > own);
            take(NumberedEntry { pivot: own.min(other), other: 2 * own.max(other) + u64::from(is_upper), value });
        }
    }
}
