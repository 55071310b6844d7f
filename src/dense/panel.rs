//! Factors a *panel*: some fully summed columns, which are the *candidates* for pivots, with all the rows under them.
//!
//! A pivot must be large beside its whole column, and must stand clear of rounding noise. A candidate without one is
//! left for later. No fixed threshold can tell noise: pivot p stands for vectors u and v with uᵀA v = p, its noise grows
//! with ‖u‖‖v‖, and a high contrast gives true pivots that are as small. So the matrix is bordered by a few random rows
//! and columns, the *sketch*. The elimination leaves zᵀv in row z's entry of the pivot's column, and the mean square
//! of those entries is ‖v‖².
//!
//! A column that is all noise is a null pivot, and gets an ordinary value. That leaves the rounding of the right-hand
//! side, times ‖u‖, as a residual. So one with long vectors goes to the root, and is used there as it is.

use crate::kernels::column::reduce_column;
use crate::kernels::number::Number;
use crate::kernels::product::Product;
use crate::kernels::registers::Real;
use crate::kernels::simd::{Kernel, Simd, Word, dispatch};
use serde::{Deserialize, Serialize};

/// The random rows under every front, and the random columns beside it.
pub const SKETCH: usize = 4;

/// The pivots whose updates of the panel's other columns are held back, and then done as one product.
const PENDING: usize = 16;

/// For each pass over the candidates, the least share of its column that a pivot must have. The first takes no pairs.
const THRESHOLDS: [f64; 3] = [0.1, 0.1, 0.01];

/// The same for strict pivoting. Beyond a third, a complex matrix might have no 2×2 pivot.
const STRICT_THRESHOLDS: [f64; 3] = [0.5, 0.5, 0.25];

/// A null pivot becomes ‖u‖‖v‖ over this. F is then nonsingular, and differs from A on the null space alone: it solves a
/// consistent system, and cannot make an inconsistent one look solved.
pub const PINNED: f64 = 1e3;

/// An entry's rounding error is at most this many units, times ‖u‖‖v‖. It allows for the growth that the thresholds let
/// pass, and for a sketch that falls short.
const WORST_NOISE: f64 = 64.0;

/// A pivot under this many times its noise is doubtful.
const DOUBTFUL: f64 = 30.0;

/// An entry under this counts as zero. Its square is still a number in single precision.
const SMALLEST: f64 = 1e-19;

/// How a matrix's upper triangle follows from its lower one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symmetry {
    /// Or real and symmetric.
    Hermitian,
    ComplexSymmetric,
    General,
}

impl Symmetry {
    /// Whether an entry's mirror image differs from it by conjugation.
    #[inline(always)]
    pub fn conjugates<T: Number>(self) -> bool {
        T::COMPLEX && self == Self::Hermitian
    }

    /// The entry across the diagonal, unless the matrix is general.
    #[inline(always)]
    pub fn mirror<T: Number>(self, entry: T) -> T {
        if self.conjugates::<T>() { entry.conjugate() } else { entry }
    }

    #[inline(always)]
    pub fn mirror_all<T: Number>(self, entries: &mut [T]) {
        if self.conjugates::<T>() {
            entries.iter_mut().for_each(|entry| *entry = entry.conjugate());
        }
    }

    pub fn halves(self) -> usize {
        if self == Self::General { 2 } else { 1 }
    }
}

/// What a panel's factorization has found. Pivots are numbered from 0 within the panel.
///
/// A = L M Uᵀ. Each 1×1 pivot's square root is on the diagonals of both L and U. With LU, M is the identity. For a
/// symmetric matrix U is L, and for a Hermitian one its conjugate. M then has the 2×2 pivots, and the signs of the 1×1
/// ones unless the matrix is complex symmetric.
#[derive(Default, Serialize, Deserialize)]
pub struct Pivots {
    pub count: usize,
    /// The candidate that each row of the panel's square now is, and each column.
    pub orders: [Vec<u32>; 2],
    /// The Hermitian 1×1 pivots that are negative.
    pub negatives: Vec<u32>,
    /// How many of those are too large to be a definite matrix's rounding errors.
    pub clear_negatives: usize,
    /// Each 2×2 pivot's first row, and its inverse row by row, in parts. A Hermitian one is indefinite.
    pub pairs: Vec<(u32, [[f64; 2]; 4])>,
    /// Each null pivot, with the factors that take its result in a forward sweep to the part of the right-hand side
    /// along the unit null vector: for the lower half, and for the upper. They are 0 if the pivot was used as it is.
    pub nulls: Vec<(u32, [f64; 2])>,
    /// The pivots of which rounding has left hardly a digit.
    pub doubtful: usize,
    /// Those that rounding might have made of a zero, at worst.
    pub suspect: usize,
    /// The 1×1 pivots, and the determinants of the 2×2 ones. Of those that may be complex, the moduli.
    pub values: Vec<f64>,
    /// The sum of those ones' arguments.
    pub angle: f64,
    /// The negative 1×1 pivots and the 2×2 ones that are null too.
    pub null_negatives: usize,
    pub overflowed: bool,
}

impl Pivots {
    /// Turns some rows of a symmetric panel's lower half, whose columns are `stride` apart, into those of its upper half:
    /// L M, or for a Hermitian matrix its conjugate.
    pub fn to_upper<T: Number>(&self, symmetry: Symmetry, columns: &mut [T], stride: usize) {
        for &pivot in &self.negatives {
            columns[pivot as usize * stride..][..stride].iter_mut().for_each(|entry| *entry = -*entry);
        }
        for &(pivot, inverse) in &self.pairs {
            let [p, q, r, s] = inverse.map(T::Wide::from_parts);
            let [a, b, c, d] = [s, -q, -r, p].map(|entry| T::narrow(entry / (p * s - q * r)));
            let (first, second) = columns[pivot as usize * stride..][..2 * stride].split_at_mut(stride);
            first.iter_mut().zip(second).for_each(|(x, y)| (*x, *y) = (*x * a + *y * c, *x * b + *y * d));
        }
        symmetry.mirror_all(columns);
    }
}

/// How pivots are chosen.
#[derive(Clone, Copy)]
pub struct PivotRules {
    /// The longest u or v with which a null pivot gets an ordinary value.
    pub longest: f64,
    pub is_strict: bool,
}

impl PivotRules {
    fn threshold(self, pass: usize) -> f64 {
        (if self.is_strict { STRICT_THRESHOLDS } else { THRESHOLDS })[pass.min(THRESHOLDS.len() - 1)]
    }
}

/// Both halves are column-major, with the candidates' square whole. Unless the matrix is general, the upper half is work
/// space, and ends as U Mᵀ.
pub struct Panel<'a, T> {
    pub halves: [&'a mut [T]; 2],
    pub stride: usize,
    /// Without the sketch.
    pub rows: usize,
    pub candidates: usize,
    pub symmetry: Symmetry,
    /// Whether every candidate must be eliminated here, since the front has no other rows.
    pub is_last: bool,
    pub rules: PivotRules,
    /// Work space of a stride each.
    pub columns: [&'a mut [T]; 2],
    pub pivots: &'a mut Pivots,
}

impl<T: Number> Panel<'_, T> {
    pub fn factor(self) {
        let length = self.stride * self.candidates;
        assert!(self.halves.iter().all(|half| half.len() >= length));
        assert!(self.stride.is_multiple_of(T::LINE) && self.rows + SKETCH <= self.stride);
        assert!(self.candidates <= self.rows && self.columns.iter().all(|column| column.len() == self.stride));
        let pivots = &mut *self.pivots;
        (pivots.count, pivots.clear_negatives, pivots.doubtful, pivots.overflowed) = (0, 0, 0, false);
        (pivots.null_negatives, pivots.suspect, pivots.angle) = (0, 0, 0.0);
        pivots.negatives.clear();
        pivots.pairs.clear();
        pivots.nulls.clear();
        pivots.values.clear();
        for order in &mut pivots.orders {
            order.clear();
            order.extend(0..self.candidates as u32);
        }
        // SAFETY: the lengths were checked above.
        unsafe { dispatch(Search { panel: self, done: 0, applied: 0, takes_noise: false }) }
    }
}

/// The rounding error of an entry uᵀA v, given ‖u‖‖v‖. Double precision takes a bound, so that no noise passes for a
/// pivot. Single precision takes the typical size, since a Krylov method will mend a few bad pivots.
#[inline(always)]
pub fn noise<T: Number>(lengths: f64) -> f64 {
    T::Part::EPSILON * if T::Part::SINGLE { lengths.sqrt() } else { WORST_NOISE * lengths }
}

/// The sketch's own entries for the row with this number, in one half: uniform, with a mean square of 1.
#[inline]
pub fn sketch_of(number: u64, half: usize) -> [f64; SKETCH] {
    let bits: [i16; SKETCH] = bytemuck::cast(crate::random::hash(number, half as u64));
    bits.map(|bits| f64::from(bits) * (3f64.sqrt() / 32768.0))
}

/// ‖v‖, from the sketch's entries in its column.
#[inline(always)]
pub fn sketched_length<T: Number>(sketch: &[T; SKETCH]) -> f64 {
    let parts: &[T::Part] = bytemuck::cast_slice(sketch);
    let squares: f64 = parts.iter().map(|&part| part.real_part() * part.real_part()).sum();
    (squares / SKETCH as f64).max(1.0).sqrt()
}

/// A column of the Schur complement, which lies in one of `Panel::columns`.
#[derive(Clone, Copy)]
struct Measured {
    /// The largest magnitude of a part in it.
    size: f64,
    /// ‖v‖
    length: f64,
}

struct Search<'a, T> {
    panel: Panel<'a, T>,
    /// The pivots so far.
    done: usize,
    /// Of those, the ones that have updated the other candidates.
    applied: usize,
    /// Whether pivots that are noise are used as they are.
    takes_noise: bool,
}

impl<T: Number> Kernel for Search<'_, T> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(mut self) {
        let (candidates, mut pass) = (self.panel.candidates, 0);
        while self.done < candidates && !self.panel.pivots.overflowed {
            let (before, threshold) = (self.done, self.panel.rules.threshold(pass));
            let mut j = self.done;
            while j < candidates {
                // SAFETY: `V`'s instructions exist.
                unsafe {
                    if self.panel.symmetry != Symmetry::General {
                        self.try_symmetric::<V>(j, threshold, pass > 0);
                    } else {
                        self.try_general::<V>(j, threshold);
                    }
                    if self.done - self.applied >= PENDING {
                        self.apply_pending::<V>();
                    }
                }
                j = (j + 1).max(self.done);
            }
            // SAFETY: as above.
            unsafe { self.apply_pending::<V>() };
            pass += 1;
            if pass >= THRESHOLDS.len() && !self.panel.is_last && self.done < before + PENDING {
                break;
            }
            // With all rows as candidates the largest entry gives a pivot, so a search that stalls has only noise left.
            if pass >= THRESHOLDS.len() && self.done == before && self.panel.is_last {
                assert!(!self.takes_noise || self.panel.pivots.overflowed, "a matrix that is not zero has a pivot");
                self.takes_noise = true;
            }
        }
        self.panel.pivots.count = self.done;
    }
}

/// `Search::measure` as a kernel, so that its callers share one copy.
struct Measurement<'a, 'b, T> {
    search: &'a mut Search<'b, T>,
    half: usize,
    j: usize,
    into: usize,
}

impl<T: Number> Kernel for Measurement<'_, '_, T> {
    type Output = Measured;

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> Measured {
        // SAFETY: `V`'s instructions exist.
        unsafe { self.search.measure_in_place::<V>(self.half, self.j, self.into) }
    }
}

impl<T: Number> Search<'_, T> {
    /// The first row of the cache line in which the rows that are left start.
    #[inline(always)]
    fn top(&self) -> usize {
        self.done - self.done % T::LINE
    }

    #[inline(always)]
    fn at(&self, column: usize, row: usize) -> T::Wide {
        self.panel.columns[column][row].widen()
    }

    #[inline(always)]
    fn conjugates(&self) -> bool {
        self.panel.symmetry.conjugates::<T>()
    }

    #[inline(always)]
    fn has_real_pivots(&self) -> bool {
        !T::COMPLEX || self.conjugates()
    }

    /// Brings column j of a half up to date, in one of `columns`.
    #[inline(always)]
    unsafe fn measure<V: Simd>(&mut self, half: usize, j: usize, into: usize) -> Measured {
        // SAFETY: the caller knows `V`'s instructions to exist.
        unsafe { V::call(Measurement { search: self, half, j, into }) }
    }

    #[inline(always)]
    unsafe fn measure_in_place<V: Simd>(&mut self, half: usize, j: usize, into: usize) -> Measured {
        let (top, conjugates) = (self.top(), self.conjugates());
        let Panel { halves, stride, rows, columns, pivots, .. } = &mut self.panel;
        let (pending, mut weights) = (self.done - self.applied, [T::ZERO; PENDING + 2]);
        for (k, weight) in weights[..pending].iter_mut().enumerate() {
            *weight = halves[1 - half][j + (self.applied + k) * *stride];
        }
        let (own, column) = (&halves[half], &mut columns[into]);
        let (source, factors) = (&own[j * *stride + top..], &own[self.applied * *stride + top..]);
        // SAFETY: the caller knows `V`'s instructions to exist.
        unsafe { reduce_column::<T, V>(&mut column[top..], source, factors, *stride, &weights[..pending]) };
        if conjugates {
            column[j] = T::from_real(column[j].real_part());
        }
        // With the finished rows and the sketch cleared, the search for the largest entry takes whole registers.
        let sketch: [T; SKETCH] = std::array::from_fn(|k| std::mem::replace(&mut column[*rows + k], T::ZERO));
        for (row, entry) in column[top..top + T::LINE].iter_mut().enumerate() {
            *entry = if top + row < self.done { T::ZERO } else { *entry };
        }
        let size = T::largest_part(&column[top..]);
        column[*rows..*rows + SKETCH].copy_from_slice(&sketch);
        let length = sketched_length(&sketch);
        pivots.overflowed |= !(size + length).is_finite();
        Measured { size, length }
    }

    /// The candidate other than `skipped` that has the largest entry in column 0.
    #[inline(always)]
    fn partner(&self, skipped: usize) -> Option<usize> {
        let (mut best, mut largest) = (None, 0.0);
        for row in self.done..self.panel.candidates {
            if self.at(0, row).modulus() > largest && row != skipped {
                (best, largest) = (Some(row), self.at(0, row).modulus());
            }
        }
        best
    }

    /// The largest magnitude in one of `columns` outside two rows.
    #[inline(always)]
    fn size_without(&self, column: usize, [first, second]: [usize; 2]) -> f64 {
        let (low, high, entries) = (first.min(second), first.max(second), &self.panel.columns[column]);
        let above = T::largest_part(&entries[self.done..low]);
        above.max(T::largest_part(&entries[low + 1..high])).max(T::largest_part(&entries[high + 1..self.panel.rows]))
    }

    /// What a pivot must exceed, given ‖u‖‖v‖.
    #[inline(always)]
    fn least(&self, lengths: f64) -> f64 {
        if self.takes_noise { SMALLEST } else { noise::<T>(lengths) }
    }

    /// Whether a row and column of this size give a null pivot with an ordinary value, given ‖u‖ and ‖v‖.
    #[inline(always)]
    fn is_null(&self, size: f64, [left, right]: [f64; 2]) -> bool {
        size <= 16.0 * SMALLEST || size <= noise::<T>(left * right) && left.max(right) <= self.panel.rules.longest
    }

    /// Takes candidate j as a 1×1 pivot, a null one, or if `pairs` are allowed with its strongest partner.
    #[inline(always)]
    unsafe fn try_symmetric<V: Simd>(&mut self, j: usize, threshold: f64, pairs: bool) {
        // SAFETY: the caller knows `V`'s instructions to exist.
        let own = unsafe { self.measure::<V>(0, j, 0) };
        let (d, own_noise) = (self.at(0, j), self.least(own.length * own.length));
        if self.is_null(own.size, [own.length; 2]) {
            self.interchange(j, j);
            return self.take_null([own.length; 2]);
        }
        if d.modulus() > own_noise && d.modulus() >= threshold * own.size {
            self.interchange(j, j);
            return self.take_single(0, d, [own.length; 2]);
        }
        let Some(r) = (if pairs { self.partner(j) } else { None }) else { return };
        // SAFETY: as above.
        let other = unsafe { self.measure::<V>(0, r, 1) };
        let (b, e, other_noise) = (self.at(0, r), self.at(1, r), self.least(other.length * other.length));
        if e.modulus() > other_noise && e.modulus() >= threshold * other.size {
            self.interchange(r, r);
            return self.take_single(1, e, [other.length; 2]);
        }
        // A definite Hermitian pair that passed this test would have passed as two 1×1 pivots.
        let mirror = self.panel.symmetry.mirror(b);
        let determinant = d * e - b * mirror;
        let depth = if self.has_real_pivots() { -determinant.real_part() } else { determinant.modulus() };
        let pair_noise =
            own_noise * e.modulus() + other_noise * d.modulus() + self.least(own.length * other.length) * b.modulus();
        let [own_size, other_size] = [self.size_without(0, [j, r]), self.size_without(1, [j, r])];
        let growth =
            (e.modulus() * own_size + b.modulus() * other_size).max(b.modulus() * own_size + d.modulus() * other_size);
        if depth > pair_noise && depth >= threshold * growth {
            let first = self.done;
            self.interchange(j, j);
            self.done += 1;
            let r = if r == first { j } else { r };
            self.interchange(r, r);
            self.done = first;
            self.take_pair([d, mirror, b, e], determinant, [own.length, other.length]);
        }
    }

    /// Takes a pivot in candidate j's column, on the diagonal if that is large enough.
    #[inline(always)]
    unsafe fn try_general<V: Simd>(&mut self, j: usize, threshold: f64) {
        // SAFETY: the caller knows `V`'s instructions to exist.
        let column = unsafe { self.measure::<V>(0, j, 0) };
        let is_faint = column.size <= self.least(column.length * column.length);
        let mut r = j;
        if !is_faint && self.at(0, j).modulus() < self.panel.rules.threshold(0) * column.size {
            r = self.partner(usize::MAX).unwrap_or(j);
        }
        let pivot = self.at(0, r);
        if !is_faint && pivot.modulus() < threshold * column.size {
            return;
        }
        // SAFETY: as above.
        let row = unsafe { self.measure::<V>(1, r, 1) };
        let lengths = row.length * column.length;
        if self.is_null(column.size.max(row.size), [row.length, column.length]) {
            self.interchange(r, j);
            self.take_null([row.length, column.length]);
        } else if pivot.modulus() > self.least(lengths) && pivot.modulus() >= threshold * column.size {
            self.interchange(r, j);
            self.take_single(0, pivot, [row.length, column.length]);
        } else if self.panel.is_last {
            // The column has no pivot in that row, and a later pass must not choose it again.
            self.take_largest::<V>(j, column, threshold);
        }
    }

    /// Takes the largest entry of the column in `columns[0]`, unless that is noise.
    #[inline(always)]
    fn take_largest<V: Simd>(&mut self, j: usize, column: Measured, threshold: f64) {
        let Some(r) = self.partner(usize::MAX) else { return };
        // SAFETY: the callers know `V`'s instructions to exist.
        let row = unsafe { self.measure::<V>(1, r, 1) };
        let (pivot, lengths) = (self.at(0, r), row.length * column.length);
        if pivot.modulus() > self.least(lengths) && pivot.modulus() >= threshold * column.size {
            self.interchange(r, j);
            self.take_single(0, pivot, [row.length, column.length]);
        }
    }

    /// Makes these the next pivot's row and column, in the panel and in `columns`. The pivot's own entries are in
    /// `columns`, so those in the panel are overwritten.
    #[inline(always)]
    fn interchange(&mut self, row: usize, column: usize) {
        let (next, top) = (self.done, self.top());
        let Panel { halves, stride, candidates, symmetry, columns, pivots, .. } = &mut self.panel;
        for (half, [own, across]) in [[row, column], [column, row]].into_iter().enumerate() {
            let is_work_space = *symmetry != Symmetry::General && half == 1;
            if own != next {
                let lines = if is_work_space { self.applied..next } else { 0..*candidates };
                lines.for_each(|k| halves[half].swap(k * *stride + own, k * *stride + next));
                columns[half].swap(own, next);
                pivots.orders[half].swap(own, next);
            }
            if across != next && !is_work_space {
                halves[half].copy_within(next * *stride + top..(next + 1) * *stride, across * *stride + top);
            }
        }
    }

    /// Sets the next column of a half, or the one after it, to a combination of `columns`. The upper half holds rows, so
    /// a Hermitian matrix's gets the conjugate.
    #[inline(always)]
    fn write(&mut self, half: usize, offset: usize, weights: [T::Wide; 2]) {
        let top = self.top();
        let Panel { halves, stride, columns, symmetry, .. } = &mut self.panel;
        let target = &mut halves[half][(self.done + offset) * *stride..][top..*stride];
        let ([a, b], [first, second]) = (weights.map(T::narrow), [&columns[0][top..], &columns[1][top..]]);
        match weights.map(|weight| weight != T::Wide::ZERO) {
            [false, false] => target.fill(T::ZERO),
            [true, false] => target.iter_mut().zip(first).for_each(|(entry, &x)| *entry = a * x),
            [false, true] => target.iter_mut().zip(second).for_each(|(entry, &y)| *entry = b * y),
            [true, true] => {
                target.iter_mut().zip(first.iter().zip(second)).for_each(|(entry, (&x, &y))| *entry = a * x + b * y)
            }
        }
        if half == 1 {
            symmetry.mirror_all(target);
        }
    }

    /// Notes a 1×1 pivot, or the determinant of a 2×2 one.
    #[inline(always)]
    fn note_value(&mut self, value: T::Wide) {
        if self.has_real_pivots() {
            return self.panel.pivots.values.push(value.real_part());
        }
        self.panel.pivots.values.push(value.modulus());
        self.panel.pivots.angle += value.angle();
    }

    #[inline(always)]
    fn set(&mut self, half: usize, [row, column]: [usize; 2], value: f64) {
        self.panel.halves[half][self.done + row + (self.done + column) * self.panel.stride] = T::from_real(value);
    }

    /// The pivot's column is `columns[from]`. With LU its row is `columns[1]`.
    #[inline(always)]
    fn take_single(&mut self, from: usize, pivot: T::Wide, [left, right]: [f64; 2]) {
        let (lengths, symmetry) = (left * right, self.panel.symmetry);
        let scale = pivot.modulus().sqrt().recip();
        // The two factors multiply to the pivot's inverse.
        let [lower, upper] = if self.has_real_pivots() {
            [scale.copysign(pivot.real_part()), scale].map(T::Wide::from_real)
        } else {
            let (sine, cosine) = (-0.5 * pivot.angle()).sin_cos();
            [T::Wide::from_parts([scale * cosine, scale * sine]); 2]
        };
        let of = |column: usize, factor| if column == 0 { [factor, T::Wide::ZERO] } else { [T::Wide::ZERO, factor] };
        self.write(0, 0, of(from, lower));
        self.write(1, 0, of(if symmetry == Symmetry::General { 1 } else { from }, upper));
        self.note_value(pivot);
        let pivots = &mut *self.panel.pivots;
        let is_noise = pivot.modulus() <= noise::<T>(lengths);
        if is_noise {
            pivots.nulls.push((self.done as u32, [0.0; 2]));
        }
        pivots.doubtful += usize::from(pivot.modulus() < DOUBTFUL * noise::<T>(lengths));
        let is_suspect = pivot.modulus() <= WORST_NOISE * T::Part::EPSILON * lengths;
        pivots.suspect += usize::from(is_suspect);
        if symmetry == Symmetry::Hermitian && pivot.real_part() < 0.0 {
            pivots.negatives.push(self.done as u32);
            pivots.null_negatives += usize::from(is_noise);
            pivots.clear_negatives += usize::from(!is_suspect);
        }
        self.done += 1;
    }

    /// Takes the pivot row by row. L is the two columns times its inverse.
    #[inline(always)]
    fn take_pair(&mut self, [d, mirror, b, e]: [T::Wide; 4], determinant: T::Wide, lengths: [f64; 2]) {
        let inverse = [e, -mirror, -b, d].map(|entry| entry / determinant);
        self.write(0, 0, [inverse[0], inverse[2]]);
        self.write(0, 1, [inverse[1], inverse[3]]);
        self.write(1, 0, [1.0, 0.0].map(T::Wide::from_real));
        self.write(1, 1, [0.0, 1.0].map(T::Wide::from_real));
        self.set(0, [0, 0], 1.0);
        self.set(0, [1, 0], 0.0);
        self.set(0, [1, 1], 1.0);
        self.panel.pivots.pairs.push((self.done as u32, inverse.map(Number::parts)));
        self.note_value(determinant);
        let least_eigenvalue = determinant.modulus() / b.modulus().max(d.modulus()).max(e.modulus());
        self.panel.pivots.suspect +=
            usize::from(least_eigenvalue <= WORST_NOISE * T::Part::EPSILON * lengths[0].max(lengths[1]).powi(2));
        if b.modulus() <= noise::<T>(lengths[0] * lengths[1]) {
            self.panel.pivots.nulls.extend([0, 1].map(|k| (self.done as u32 + k, [0.0; 2])));
            self.panel.pivots.null_negatives += 1;
            self.panel.pivots.doubtful += 2;
        }
        self.done += 2;
    }

    /// Takes ‖u‖ and ‖v‖.
    #[inline(always)]
    fn take_null(&mut self, lengths: [f64; 2]) {
        let root = (lengths[0] * lengths[1] / PINNED).sqrt();
        for half in 0..2 {
            self.write(half, 0, [T::Wide::ZERO; 2]);
            self.set(half, [0, 0], root);
        }
        self.panel.pivots.nulls.push((self.done as u32, lengths.map(|length| root / length)));
        self.panel.pivots.doubtful += 1;
        self.done += 1;
    }

    #[inline(always)]
    unsafe fn apply_pending<V: Simd>(&mut self) {
        let (top, Panel { halves, stride, candidates, symmetry, .. }) = (self.top(), &mut self.panel);
        let (first, stride) = (std::mem::replace(&mut self.applied, self.done), *stride);
        let starts = [halves[0].as_mut_ptr(), halves[1].as_mut_ptr()];
        for half in 0..if first == self.done || self.done == *candidates { 0 } else { symmetry.halves() } {
            // SAFETY: the rows are whole cache lines of the panel's columns.
            unsafe {
                let c = (starts[half].add(top + self.done * stride), stride);
                let a = (starts[half].add(top + first * stride).cast_const(), stride);
                let b = (starts[1 - half].add(self.done + first * stride).cast_const(), stride);
                let shape = [stride - top, *candidates - self.done, self.done - first];
                V::call(&mut Product::subtracting(c, [a, b], shape));
            }
        }
    }
}
