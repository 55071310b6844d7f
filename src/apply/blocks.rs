//! Kernels for stored blocks. Each reads every word once: upwards in memory on the forward sweep, and downwards with
//! `BACK`, so that a whole sweep is one stream that can be fetched ahead.
//!
//! A vector has `WIDTH` numbers per row: 1, or 8 for eight right-hand sides at once. The functions are unsafe because
//! their pointers must cover the block and the vectors that the sizes describe, and `V`'s instructions must exist.

#![allow(clippy::undocumented_unsafe_blocks, reason = "every block rests on the contract above")]

use crate::kernels::simd::{Kernel, LANES, Simd, Value, Word, prefetch, unroll, with_count};
use crate::record::GROUP;

/// How far ahead of the reading the words are fetched, in bytes.
pub const AHEAD: isize = 2048;

/// One tile of `count` ≤ 8 rows. `held` are the columns' values, or with `BACK` their running sums.
#[inline(always)]
unsafe fn tile<V: Simd, W: Word, const WIDTH: usize, const BACK: bool, const COLS: usize>(
    words: *const W,
    count: usize,
    rows: *mut f64,
    held: &mut [V; COLS],
) {
    for line in (0..COLS * LANES * size_of::<W>()).step_by(64) {
        prefetch(words.wrapping_byte_offset(line as isize + if BACK { -AHEAD } else { AHEAD }));
    }
    unsafe {
        let whole = count == LANES;
        let mut columns = [V::splat(0.0); COLS];
        unroll!(j < COLS => {
            columns[j] = if whole { V::load(words.add(j * LANES)) } else { V::load_first(words.add(j * count), count) };
        });
        if WIDTH == 1 {
            let mut x = if whole { V::load(rows) } else { V::load_first(rows, count) };
            unroll!(j < COLS => {
                if BACK { held[j] = held[j].minus(columns[j], x) } else { x = x.minus(columns[j], held[j]) }
            });
            match (BACK, whole) {
                (true, _) => {}
                (false, true) => x.store(rows),
                (false, false) => x.store_first(rows, count),
            }
            return;
        }
        // Widening the words once makes each use of one a plain broadcast from memory.
        let mut wide = [[0.0; LANES]; COLS];
        unroll!(j < COLS => {
            columns[j].store(wide[j].as_mut_ptr());
        });
        let wide = std::hint::black_box(&wide);
        for i in 0..count {
            let mut x = V::load(rows.add(i * LANES));
            unroll!(j < COLS => {
                let weight = V::splat(*wide[j].get_unchecked(i));
                if BACK { held[j] = held[j].minus(weight, x) } else { x = x.minus(weight, held[j]) }
            });
            if !BACK {
                x.store(rows.add(i * LANES));
            }
        }
    }
}

/// rows −= M cols for one group of columns, or with `BACK` cols −= Mᵀ rows.
#[inline(always)]
unsafe fn group<V: Simd, W: Word, const WIDTH: usize, const BACK: bool, const COLS: usize>(
    words: *const W,
    count: usize,
    rows: *mut f64,
    cols: *mut f64,
) {
    unsafe {
        let mut held = [V::splat(0.0); COLS];
        unroll!(j < COLS => {
            if WIDTH > 1 {
                held[j] = V::load(cols.add(j * LANES));
            } else if !BACK {
                held[j] = V::splat(*cols.add(j));
            }
        });
        let whole = count / LANES * LANES;
        if BACK && whole < count {
            tile::<V, W, WIDTH, BACK, COLS>(words.add(whole * COLS), count - whole, rows.add(whole * WIDTH), &mut held);
        }
        for step in 0..count / LANES {
            let i = if BACK { whole - LANES * (step + 1) } else { LANES * step };
            tile::<V, W, WIDTH, BACK, COLS>(words.add(i * COLS), LANES, rows.add(i * WIDTH), &mut held);
        }
        if !BACK && whole < count {
            tile::<V, W, WIDTH, BACK, COLS>(words.add(whole * COLS), count - whole, rows.add(whole * WIDTH), &mut held);
        }
        if BACK {
            unroll!(j < COLS => if WIDTH > 1 { held[j].store(cols.add(j * LANES)) } else { *cols.add(j) += held[j].sum() });
        }
    }
}

/// x = L⁻¹ x for one group's triangle, or with `BACK` x = L⁻ᵀ x.
#[inline(always)]
unsafe fn triangle<T: Value, W: Word, const BACK: bool, const COLS: usize>(words: *const W, x: *mut f64) {
    unsafe {
        let mut held = [T::splat(0.0); COLS];
        unroll!(j < COLS => {
            held[j] = T::load(x.add(j * T::WIDTH));
        });
        let word = |i: usize, j: usize| (*words.add(j * COLS - j * (j + 1) / 2 + i)).into();
        unroll!(step < COLS => {
            let j = if BACK { COLS.wrapping_sub(1 + step) } else { step };
            // The latest result enters last, so that the other terms need not wait for it.
            unroll!(done < COLS => if done < step {
                let other = if BACK { COLS.wrapping_sub(1 + done) } else { done };
                held[j] = held[j].minus(T::splat(word(j.max(other), j.min(other))), held[other]);
            });
            held[j] = held[j].mul(T::splat(word(j, j)));
            held[j].store(x.add(j * T::WIDTH));
        });
    }
}

/// A group of a trapezoid: its triangle, if `solves`, and the `count` rows under it.
#[inline(always)]
unsafe fn columns<V: Simd, W: Word, const WIDTH: usize, const BACK: bool, const COLS: usize>(
    words: *const W,
    solves: bool,
    count: usize,
    rows: *mut f64,
    cols: *mut f64,
) {
    unsafe {
        let below = words.add(if solves { COLS * (COLS + 1) / 2 } else { 0 });
        if BACK {
            group::<V, W, WIDTH, BACK, COLS>(below, count, rows, cols);
        }
        match (solves, WIDTH) {
            (false, _) => {}
            (true, 1) => triangle::<f64, W, BACK, COLS>(words, cols),
            (true, _) => triangle::<V, W, BACK, COLS>(words, cols),
        }
        if !BACK {
            group::<V, W, WIDTH, BACK, COLS>(below, count, rows, cols);
        }
    }
}

/// A block that `Words::push_real` stored, with its vectors.
///
/// A rectangle M does rows −= M cols. A trapezoid [L; E] has one vector, whose head is the columns' part: it does
/// head = L⁻¹ head and tail −= E head. With `BACK`, the transposes of those maps.
pub struct StoredBlock<W, const WIDTH: usize, const BACK: bool> {
    pub words: *const W,
    pub shape: [usize; 2],
    pub rows: *mut f64,
    /// `None` for a trapezoid.
    pub cols: Option<*mut f64>,
}

impl<W: Word, const WIDTH: usize, const BACK: bool> Kernel for StoredBlock<W, WIDTH, BACK> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let ([rows, cols], solves) = (self.shape, self.cols.is_none());
        let groups = cols.div_ceil(GROUP);
        for step in 0..groups {
            let first = GROUP * if BACK { groups - 1 - step } else { step };
            let width = GROUP.min(cols - first);
            let (skipped, top) = if solves { (first * first.saturating_sub(1) / 2, first + width) } else { (0, 0) };
            unsafe {
                let (words, head) =
                    (self.words.add(first * rows - skipped), self.cols.unwrap_or(self.rows).add(first * WIDTH));
                with_count!(
                    width,
                    columns < V,
                    W,
                    WIDTH,
                    BACK > (words, solves, rows - top, self.rows.add(top * WIDTH), head)
                );
            }
        }
    }
}
