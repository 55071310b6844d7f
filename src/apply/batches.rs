//! Kernels for the steps that are too small for vectors along their columns. Each is written once over a [`Value`],
//! and runs on one step and one vector, on eight steps and one vector, or on one step and eight vectors.
//!
//! The functions are unsafe because the lanes' pointers must cover the program's words and twice its rows.

#![allow(clippy::undocumented_unsafe_blocks, reason = "every block rests on the contract above")]

use super::blocks::AHEAD;
use crate::kernels::simd::{Value, Word, prefetch};
use crate::record::Program;
use crate::tree::Pattern;
use std::marker::PhantomData;

/// The words and the rows of what runs at once. If `SHARED`, all lanes of a `T` take the same word.
pub struct Lanes<T, W, const SHARED: bool> {
    /// This sweep's half of the words, and the other half.
    pub words: [*const W; 2],
    /// The batch's lanes, which is the distance between a step's consecutive words.
    pub lanes: usize,
    /// The gathered rows, followed by as many for work.
    pub rows: *mut f64,
    pub value: PhantomData<T>,
}

impl<T: Value, W: Word, const SHARED: bool> Lanes<T, W, SHARED> {
    #[inline(always)]
    unsafe fn word(&self, half: usize, k: usize) -> T {
        unsafe {
            let at = self.words[half].add(k * self.lanes);
            if SHARED { T::splat((*at).into()) } else { T::load(at) }
        }
    }

    /// Fetches the word that is as far into the next step, or `AHEAD` away if that is farther.
    #[inline(always)]
    fn fetch<const BACK: bool>(&self, k: usize, count: usize) {
        let distance = AHEAD.max((count * self.lanes * size_of::<W>()) as isize);
        prefetch(self.words[0].wrapping_add(k * self.lanes).wrapping_byte_offset(if BACK {
            -distance
        } else {
            distance
        }));
    }

    #[inline(always)]
    unsafe fn get(&self, row: impl Into<usize>) -> T {
        unsafe { T::load(self.rows.add(row.into() * T::WIDTH)) }
    }

    #[inline(always)]
    unsafe fn set(&self, row: impl Into<usize>, value: T) {
        unsafe { value.store(self.rows.add(row.into() * T::WIDTH)) }
    }

    /// Leaves the result in the second set of rows.
    #[inline(always)]
    pub unsafe fn run<const BACK: bool>(&self, program: &Program) {
        unsafe {
            match program {
                Program::Change(n) => self.change::<BACK>(*n),
                Program::Leaf(pattern) if BACK => self.leaf_back(pattern),
                Program::Leaf(pattern) => self.leaf_forward(pattern),
            }
        }
    }

    #[inline(always)]
    unsafe fn change<const BACK: bool>(&self, n: usize) {
        for i in 0..n {
            unsafe {
                let mut sum = T::splat(0.0);
                for j in 0..n {
                    self.fetch::<BACK>(i * n + j, n * n);
                    sum = sum.plus(self.word(0, if BACK { i * n + j } else { j * n + i }), self.get(j));
                }
                self.set(n + i, sum);
            }
        }
    }

    /// The interior's rows, which start at `first`, go through the unit triangle of one half, or through its transpose.
    #[inline(always)]
    unsafe fn substitute<const TRANSPOSED: bool, const BACK: bool>(
        &self,
        pattern: &Pattern,
        half: usize,
        first: usize,
    ) {
        let (count, words) = (pattern.factor.len(), pattern.words());
        for step in 0..count {
            // A step has two of these passes, which between them fetch the next step's words at an even pace.
            if !SHARED {
                self.fetch::<BACK>(if TRANSPOSED { words - 1 - step } else { step }, words);
            }
            let k = if TRANSPOSED { count - 1 - step } else { step };
            unsafe {
                let [row, column] = pattern.factor.get_unchecked(k).map(|row| first + usize::from(row));
                let (target, source) = if TRANSPOSED { (column, row) } else { (row, column) };
                self.set(target, self.get(target).minus(self.word(half, k), self.get(source)));
            }
        }
    }

    /// y = L⁻¹ x for the interior, and −A_bi U⁻ᵀ y for the boundary, to be added to it.
    #[inline(always)]
    unsafe fn leaf_forward(&self, pattern: &Pattern) {
        let (n, diagonal) = (pattern.rows.len(), pattern.factor.len());
        let coupling = diagonal + pattern.interior;
        unsafe {
            self.substitute::<false, false>(pattern, 0, 0);
            for j in 0..pattern.interior {
                let y = self.get(j).mul(self.word(0, diagonal + j));
                self.set(n + j, y);
                self.set(j, y.mul(self.word(1, diagonal + j)));
            }
            self.substitute::<true, false>(pattern, 1, 0);
            for row in pattern.interior..n {
                self.set(n + row, T::splat(0.0));
            }
            for (k, &[row, column]) in pattern.coupling.iter().enumerate() {
                let row = n + usize::from(row);
                self.set(row, self.get(row).minus(self.word(0, coupling + k), self.get(column)));
            }
        }
    }

    /// The transpose: x = L⁻ᵀ (y − U⁻¹ A_biᵀ x_b) for the interior.
    #[inline(always)]
    unsafe fn leaf_back(&self, pattern: &Pattern) {
        let (n, diagonal) = (pattern.rows.len(), pattern.factor.len());
        let coupling = diagonal + pattern.interior;
        unsafe {
            for j in 0..pattern.interior {
                self.set(n + j, T::splat(0.0));
            }
            for (k, &[row, column]) in pattern.coupling.iter().enumerate() {
                let column = n + usize::from(column);
                self.set(column, self.get(column).minus(self.word(0, coupling + k), self.get(row)));
            }
            self.substitute::<false, true>(pattern, 1, n);
            for j in 0..pattern.interior {
                self.set(
                    n + j,
                    self.get(j).plus(self.get(n + j), self.word(1, diagonal + j)).mul(self.word(0, diagonal + j)),
                );
            }
            self.substitute::<true, true>(pattern, 0, n);
        }
    }
}
