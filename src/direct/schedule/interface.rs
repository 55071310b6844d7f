//! The Schur complement on the *interface*: the rows that a program has marked, which are the root's pivots.

use crate::comm::{Comm, Outbox};
use crate::dense::Ledger;
use crate::dense::panel::{SKETCH, Symmetry, noise, sketched_length};
use crate::direct::front::FrontalMatrix;
use crate::kernels::number::Number;
use crate::kernels::simd::widened;
use crate::{Error, Result};
use std::sync::Arc;

/// A copy of the root's front, column by column, with its sketch on both sides.
struct Root<T> {
    entries: Vec<T>,
    /// With the sketch.
    size: usize,
}

/// The complement on the first rank, column by column in parts, given the root's front before its elimination. Its first
/// rows are `delayed` ones. Collective.
pub fn complement<T: Number>(
    group: &Comm,
    front: &FrontalMatrix<T>,
    delayed: usize,
    symmetry: Symmetry,
    ledger: &Arc<Ledger>,
) -> Result<Vec<f64>> {
    let size = front.size() + SKETCH;
    let mut outbox = Outbox::new();
    for strip in front.strips.iter().filter(|strip| strip.is_held()) {
        for half in 0..front.halves {
            strip.columns.clone().for_each(|column| outbox.to(0).extend_from_slice(strip.column(half, column)));
        }
    }
    ledger.afford(if group.rank() == 0 { 2 * size * size * size_of::<T::Wide>() } else { 0 })?;
    let inbox = group.deliver(outbox)?;
    if group.rank() > 0 {
        return Ok(Vec::new());
    }

    let mut root = Root { entries: vec![T::Wide::ZERO; size * size], size };
    for (rank, parcel) in inbox {
        let mut values = parcel.into_iter().map(T::widen);
        for strip in front.strips.iter().filter(|strip| strip.owner == rank) {
            for (half, j) in (0..front.halves).flat_map(|half| strip.columns.clone().map(move |j| (half, j))) {
                for (i, value) in (j..size).zip(&mut values) {
                    if half == 0 {
                        root.entries[i + j * size] = value;
                    }
                    if i > j && half + 1 == front.halves {
                        root.entries[j + i * size] = symmetry.mirror(value);
                    }
                }
            }
        }
    }
    root.eliminate(delayed)?;
    let interface = delayed..front.size();
    let entry = |i: usize, j: usize| match symmetry {
        Symmetry::Hermitian if i == j => T::Wide::from_real(root.at(i, i).real_part()),
        Symmetry::Hermitian | Symmetry::ComplexSymmetric if i < j => symmetry.mirror(root.at(j, i)),
        _ => root.at(i, j),
    };
    let entries = interface.clone().flat_map(|j| interface.clone().map(move |i| entry(i, j)));
    Ok(entries.flat_map(|entry| entry.parts().into_iter().take(T::PARTS)).collect())
}

impl<T: Number> Root<T> {
    fn at(&self, i: usize, j: usize) -> T {
        self.entries[i + j * self.size]
    }

    /// Whether an entry is under its rounding error, which the sketch measures as it does in a panel.
    fn is_noise(&self, i: usize, j: usize) -> bool {
        let term = |k: usize| self.size - SKETCH + k;
        let of_row: [T; SKETCH] = std::array::from_fn(|k| self.at(i, term(k)));
        let of_column: [T; SKETCH] = std::array::from_fn(|k| self.at(term(k), j));
        self.at(i, j).modulus() <= noise::<T>(sketched_length(&of_row) * sketched_length(&of_column))
    }

    /// Subtracts the multiples of these earlier columns, which hold L, from column j.
    fn update(&mut self, pivots: std::ops::Range<usize>, j: usize) {
        let (earlier, rest) = self.entries.split_at_mut(j * self.size);
        widened(
            #[inline(always)]
            || {
                for k in pivots {
                    let weight = -rest[k];
                    let pairs = rest[k + 1..self.size].iter_mut().zip(&earlier[k * self.size + k + 1..]);
                    pairs.for_each(|(entry, &factor)| *entry += weight * factor);
                }
            },
        );
    }

    /// Eliminates the first rows, with complete pivoting among themselves. A null pivot must be null in the interface too.
    fn eliminate(&mut self, delayed: usize) -> Result<()> {
        let size = self.size;
        let sketch = size - SKETCH..size;
        let mut done = 0;
        while done < delayed {
            let places = (done..delayed).flat_map(|j| (done..delayed).map(move |i| (i, j)));
            let largest = places.max_by(|&(a, b), &(c, d)| self.at(a, b).modulus().total_cmp(&self.at(c, d).modulus()));
            let Some((i, j)) = largest.filter(|&(i, j)| !self.is_noise(i, j)) else { break };
            (0..size).for_each(|k| self.entries.swap(done + k * size, i + k * size));
            (0..size).for_each(|k| self.entries.swap(k + done * size, k + j * size));
            let inverse = T::from_real(1.0) / self.at(done, done);
            self.entries[done * size..][done + 1..size].iter_mut().for_each(|entry| *entry *= inverse);
            (done + 1..delayed).chain(sketch.clone()).for_each(|j| self.update(done..done + 1, j));
            done += 1;
        }
        (delayed..sketch.start).for_each(|j| self.update(0..done, j));
        let is_null =
            |k: usize| (delayed..sketch.start).all(|other| self.is_noise(k, other) && self.is_noise(other, k));
        if (done..delayed).all(is_null) {
            return Ok(());
        }
        let message = "the block of the rows outside the Schur set is singular, so there is no Schur complement; add rows \
                       to the set until the others determine their unknowns";
        Err(Error::of_matrix(message))
    }
}
