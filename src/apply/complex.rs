//! The kernel for stored complex blocks. It acts on the real form's vectors, in which a complex row is two rows, its real
//! part and its imaginary one. The transpose of such a map is the block's conjugate transpose.
//!
//! The functions are unsafe for the reasons that `blocks` gives.

#![allow(clippy::undocumented_unsafe_blocks, reason = "every block rests on the contract above")]

use crate::kernels::simd::{Kernel, LANES, Simd, Value, Word, prefetch, unroll};

/// The columns that go through the rows together.
const ACROSS: usize = 4;

/// A block that `Words::push_complex` stored, with its vectors. It does what a `StoredBlock` does, and its shape counts
/// complex rows and columns.
pub struct ComplexBlock<W, const WIDTH: usize, const BACK: bool> {
    pub words: *const W,
    pub shape: [usize; 2],
    pub rows: *mut f64,
    /// `None` for a trapezoid.
    pub cols: Option<*mut f64>,
}

/// A complex number for each right-hand side.
#[derive(Clone, Copy)]
struct Parts<T>(T, T);

impl<T: Value> Parts<T> {
    #[inline(always)]
    unsafe fn zero() -> Self {
        unsafe { Self(T::splat(0.0), T::splat(0.0)) }
    }

    #[inline(always)]
    unsafe fn load(vector: *const f64, row: usize) -> Self {
        unsafe { Self(T::load(vector.add(2 * row * T::WIDTH)), T::load(vector.add((2 * row + 1) * T::WIDTH))) }
    }

    #[inline(always)]
    unsafe fn store(self, vector: *mut f64, row: usize) {
        unsafe {
            self.0.store(vector.add(2 * row * T::WIDTH));
            self.1.store(vector.add((2 * row + 1) * T::WIDTH));
        }
    }

    /// self − w x for a column's entry w in this row, or with `BACK` for its conjugate.
    #[inline(always)]
    unsafe fn minus<W: Word, const BACK: bool>(self, column: *const W, row: usize, x: Self) -> Self {
        unsafe {
            let (re, im) = (T::splat((*column.add(2 * row)).into()), T::splat((*column.add(2 * row + 1)).into()));
            let partial = Self(self.0.minus(re, x.0), self.1.minus(re, x.1));
            match BACK {
                false => Self(partial.0.plus(im, x.1), partial.1.minus(im, x.0)),
                true => Self(partial.0.minus(im, x.1), partial.1.plus(im, x.0)),
            }
        }
    }
}

/// i z for four complex numbers.
#[inline(always)]
unsafe fn times_i<V: Simd>(z: V) -> V {
    unsafe {
        let [a, b, c, d, e, f, g, h] = z.lanes();
        let swapped = V::load([b, a, d, c, f, e, h, g].as_ptr());
        swapped.mul(V::load([-1.0f64, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0].as_ptr()))
    }
}

/// Up to `ACROSS` consecutive columns.
struct ColumnGroup<W> {
    /// Where each one's row 0 would be. The places beyond the width repeat the last.
    columns: [*const W; ACROSS],
    first: usize,
    width: usize,
    /// From a word to about its place in the next group of the sweep.
    ahead: isize,
}

impl<W: Word, const WIDTH: usize, const BACK: bool> Kernel for ComplexBlock<W, WIDTH, BACK> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let ([rows, cols], solves) = (self.shape, self.cols.is_none());
        let groups = cols.div_ceil(ACROSS);
        for step in 0..groups {
            let first = ACROSS * if BACK { groups - 1 - step } else { step };
            let width = ACROSS.min(cols - first);
            let mut columns = [self.words; ACROSS];
            for (k, column) in columns.iter_mut().enumerate() {
                let j = first + k.min(width - 1);
                *column = self.words.wrapping_add(2 * j * rows - if solves { j * (j + 1) } else { 0 });
            }
            let top = if solves { first + width } else { 0 };
            let length = (2 * ACROSS * (rows - top)).max(512) as isize;
            let group = ColumnGroup { columns, first, width, ahead: if BACK { -length } else { length } };
            unsafe {
                if solves && !BACK {
                    self.triangle::<V>(&group);
                }
                match WIDTH {
                    1 => self.rectangle_of_one::<V>(&group, top),
                    _ => self.rectangle_of_eight::<V>(&group, top),
                }
                if solves && BACK {
                    self.triangle::<V>(&group);
                }
            }
        }
    }
}

impl<W: Word, const WIDTH: usize, const BACK: bool> ComplexBlock<W, WIDTH, BACK> {
    #[inline(always)]
    unsafe fn triangle<V: Simd>(&self, group: &ColumnGroup<W>) {
        unsafe { if WIDTH == 1 { self.substitute::<f64>(group) } else { self.substitute::<V>(group) } }
    }

    /// x = L⁻¹ x for a group's triangle, or with `BACK` x = L⁻ᴴ x.
    #[inline(always)]
    unsafe fn substitute<T: Value>(&self, &ColumnGroup { columns, first, width, .. }: &ColumnGroup<W>) {
        for step in 0..width {
            let own = if BACK { width - 1 - step } else { step };
            unsafe {
                let mut x = Parts::<T>::load(self.rows, first + own);
                for other in if BACK { own + 1..width } else { 0..own } {
                    let known = Parts::load(self.rows, first + other);
                    x = x.minus::<W, BACK>(columns[own.min(other)], first + own.max(other), known);
                }
                let negated = Parts(x.0.mul(T::splat(-1.0)), x.1.mul(T::splat(-1.0)));
                Parts::zero().minus::<W, BACK>(columns[own], first + own, negated).store(self.rows, first + own);
            }
        }
    }

    /// rows −= M cols for a group's rows from `top` on, or with `BACK` cols −= Mᴴ rows. The lanes are four rows.
    #[inline(always)]
    unsafe fn rectangle_of_one<V: Simd>(&self, group: &ColumnGroup<W>, top: usize) {
        let (cols, end) = (self.cols.unwrap_or(self.rows).wrapping_add(2 * group.first), 2 * self.shape[0]);
        unsafe {
            let mut held = [Parts::<V>::zero(); ACROSS];
            unroll!(k < ACROSS => if !BACK && k < group.width {
                held[k] = Parts(V::splat(*cols.add(2 * k)), V::splat(*cols.add(2 * k + 1)));
            });
            let mut at = 2 * top;
            while at + LANES <= end {
                self.tile(group, at, LANES, &mut held);
                at += LANES;
            }
            if at < end {
                self.tile(group, at, end - at, &mut held);
            }
            unroll!(k < ACROSS => if BACK && k < group.width {
                *cols.add(2 * k) += held[k].0.sum();
                *cols.add(2 * k + 1) += held[k].1.sum();
            });
        }
    }

    /// The `count` ≤ 8 parts from `at` on. `held` are the columns' values, or with `BACK` their running sums.
    #[inline(always)]
    unsafe fn tile<V: Simd>(&self, group: &ColumnGroup<W>, at: usize, count: usize, held: &mut [Parts<V>; ACROSS]) {
        unsafe {
            let (whole, rows) = (count == LANES, self.rows.add(at));
            let mut x = if whole { V::load(rows) } else { V::load_first(rows, count) };
            // With `BACK` this is i x, and else what the imaginary parts of the columns' values give.
            let mut turned = if BACK { times_i(x) } else { V::splat(0.0) };
            unroll!(k < ACROSS => {
                let words = group.columns[k].add(at);
                prefetch(words.wrapping_offset(group.ahead));
                let entries = if whole { V::load(words) } else { V::load_first(words, count) };
                if BACK {
                    held[k] = Parts(held[k].0.minus(entries, x), held[k].1.plus(entries, turned));
                } else {
                    (x, turned) = (x.minus(entries, held[k].0), turned.minus(entries, held[k].1));
                }
            });
            if !BACK {
                let result = x.plus(times_i(turned), V::splat(1.0));
                if whole { result.store(rows) } else { result.store_first(rows, count) }
            }
        }
    }

    /// `rectangle_of_one` where the lanes are the right-hand sides.
    #[inline(always)]
    unsafe fn rectangle_of_eight<V: Simd>(&self, group: &ColumnGroup<W>, top: usize) {
        let cols = self.cols.unwrap_or(self.rows);
        unsafe {
            let mut held = [Parts::<V>::zero(); ACROSS];
            unroll!(k < ACROSS => if k < group.width { held[k] = Parts::load(cols, group.first + k) });
            for row in top..self.shape[0] {
                let mut x = Parts::<V>::load(self.rows, row);
                unroll!(k < ACROSS => match BACK {
                    true => held[k] = held[k].minus::<W, BACK>(group.columns[k], row, x),
                    false => x = x.minus::<W, BACK>(group.columns[k], row, held[k]),
                });
                if !BACK {
                    x.store(self.rows, row);
                }
            }
            unroll!(k < ACROSS => if BACK && k < group.width { held[k].store(cols, group.first + k) });
        }
    }
}
