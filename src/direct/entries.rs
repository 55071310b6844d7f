//! Brings a matrix's entries to the pivot whose front they go to: the earlier of their row and their column.

use super::System;
use super::plan::{PEELED, Plan};
use crate::Result;
use crate::comm::Outbox;
use crate::dense::panel::Symmetry;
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
// SAFETY: as above.
unsafe impl<T: Number> bytemuck::Pod for NumberedEntry<T> {}

/// The entries that one rank leads.
pub struct Entries<T: Number> {
    /// For each row of the domain.
    diagonal: Vec<T>,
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
        let mut lengths = plan.lengths.borrow_mut();
        let lengths =
            lengths.get(comm, system.prepared.symmetric.into(), || couplings_by_pivot::<T>(system, plan, &numbers))?;
        // A row's start moves up to its end as its entries come, and is then the next one's.
        let (mut starts, mut total) = (vec![0; count + 1], 0);
        for (start, &length) in starts[1..].iter_mut().zip(lengths) {
            *start = total;
            total += length as usize;
        }
        let _lease = ledger.lease(total * (4 + size_of::<T>()) + (8 + size_of::<T>()) * count)?;
        let (mut others, mut values, mut diagonal) = (vec![0; total], vec![T::ZERO; total], vec![T::ZERO; count]);
        let mut place = |NumberedEntry { pivot, other, value }: NumberedEntry<T>| {
            let row = pivot.wrapping_sub(first) as usize;
            match starts[1..].get_mut(row) {
                None => return false,
                Some(_) if other / 2 == pivot => diagonal[row] = T::narrow(value),
                Some(next) => {
                    others[*next] = plan.domain.slot(other / 2) << 1 | other as u32 & 1;
                    values[*next] = T::narrow(value);
                    *next += 1;
                }
            }
            true
        };
        let mut outbox = Outbox::new();
        visit(system, &plan.numbers, &numbers, |entry| {
            if !place(entry) {
                outbox.to(plan.lead(entry.pivot).rank).push(entry);
            }
        });
        let shared =
            comm.deliver(outbox)?.into_iter().flat_map(|(_, parcel)| parcel).filter(|&entry| !place(entry)).collect();
        let is_full = |(ends, &length): (&[usize], &u32)| ends[1] == ends[0] + length as usize;
        assert!(starts.windows(2).zip(lengths).all(is_full), "the matrix has the pattern of its plan");
        Ok(Self { diagonal, starts, others, values, shared, _lease })
    }

    /// A domain row's entries, as the other row's slot, the half and the value.
    #[inline(always)]
    pub fn of(&self, row: usize) -> impl Iterator<Item = (usize, usize, T)> {
        let range = self.starts[row]..self.starts[row + 1];
        let pairs = self.others[range.clone()].iter().zip(&self.values[range]);
        let couplings = pairs.map(|(&other, &value)| (other as usize / 2, other as usize % 2, value));
        std::iter::once((row, 0, self.diagonal[row])).chain(couplings)
    }
}

/// For each row of the domain, how many entries off the diagonal go to it. Collective.
fn couplings_by_pivot<T: Number>(system: System, plan: &Plan, column_numbers: &[u64]) -> Result<Vec<u32>> {
    let (first, mut lengths, mut outbox) = (plan.domain.rows.start, vec![0; plan.domain.count()], Outbox::new());
    visit::<T>(system, &plan.numbers, column_numbers, |NumberedEntry { pivot, other, .. }| {
        match lengths.get_mut(pivot.wrapping_sub(first) as usize) {
            Some(length) => *length += u32::from(other / 2 != pivot),
            None if other / 2 != pivot && plan.lead(pivot).is_domain => outbox.to(plan.lead(pivot).rank).push(pivot),
            None => {}
        }
    });
    let arrived = system.prepared.matrix.comm.deliver(outbox)?.into_iter().flat_map(|(_, parcel)| parcel);
    arrived.for_each(|pivot| lengths[(pivot - first) as usize] += 1);
    Ok(lengths)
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
