//! Kernels that copy or clear a block.
//!
//! A kernel's pointers must be valid for the blocks that its fields describe, which `dense` checks.

use super::simd::{Kernel, LANES, Simd, prefetch, unroll};

/// Copies a column-major block to panels of `width` ≤ 8 rows, each `panel` long, in which a column takes one vector.
pub struct Pack {
    pub target: *mut f64,
    pub width: usize,
    pub panel: usize,
    pub source: *const f64,
    pub stride: usize,
    pub rows: usize,
    pub cols: usize,
}

impl Kernel for Pack {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Self { target, width, panel, source, stride, rows, cols } = self;
        // Enough rows to stream from each column, and few enough panels to stay in the cache.
        for first in (0..rows).step_by(24 * width) {
            for j in 0..cols {
                for (i, number) in (first..rows.min(first + 24 * width)).step_by(width).zip(first / width..) {
                    let from = source.wrapping_add(i + j * stride);
                    prefetch(from.wrapping_add(2 * stride));
                    // SAFETY: the vector starts in the source, and has its place in the target.
                    unsafe { V::load(from).store(target.add(number * panel + j * LANES)) };
                }
            }
        }
    }
}

/// Copies `rows` × `cols` entries to a column-major block. One of `down` and `across` is 1.
pub struct Move {
    pub target: *mut f64,
    pub target_stride: usize,
    pub source: *const f64,
    pub down: usize,
    pub across: usize,
    pub rows: usize,
    pub cols: usize,
}

impl Kernel for &Move {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Move { target, target_stride, source, down, across, rows, cols } = *self;
        // SAFETY: every index is below `rows` and `cols`.
        unsafe {
            if down == 1 {
                for j in 0..cols {
                    let (to, from, whole) =
                        (target.add(j * target_stride), source.add(j * across), rows / LANES * LANES);
                    for i in (0..whole).step_by(LANES) {
                        // Short columns end before the processor's own prefetching starts.
                        prefetch(from.wrapping_add(i + 2 * across));
                        V::load(from.add(i)).store(to.add(i));
                    }
                    if whole < rows {
                        V::load_first(from.add(whole), rows - whole).store_first(to.add(whole), rows - whole);
                    }
                }
                return;
            }
            // Squares of eight are transposed in registers, and the ragged edges entry by entry.
            let (tall, wide) = (rows / LANES * LANES, cols / LANES * LANES);
            for (i, j) in (0..tall).step_by(LANES).flat_map(|i| (0..wide).step_by(LANES).map(move |j| (i, j))) {
                V::transpose(source.add(i * down + j), down, target.add(i + j * target_stride), target_stride);
            }
            for j in 0..cols {
                for i in if j < wide { tall } else { 0 }..rows {
                    *target.add(i + j * target_stride) = source.add(i * down + j).read_volatile();
                }
            }
        }
    }
}

/// Copies the lower triangle of a column-major square to the upper one.
pub struct Reflect {
    pub a: *mut f64,
    pub stride: usize,
    pub n: usize,
}

impl Kernel for Reflect {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Self { a, stride, n } = self;
        for first in (0..n).step_by(LANES) {
            // SAFETY: every index is below n.
            unsafe {
                let corner = a.add(first + first * stride);
                unroll!(i < LANES => if first + i < n {
                    unroll!(j < LANES => if j < i {
                        *corner.add(j + i * stride) = corner.add(i + j * stride).read_volatile()
                    });
                });
                // The last square moves up to fit, over entries that are already mirrored.
                for i in (first + LANES..n).step_by(LANES).map(|i| i.min(n - LANES)) {
                    V::transpose(a.add(i + first * stride), stride, a.add(first + i * stride), stride);
                }
            }
        }
    }
}

/// Clears a column-major block from its diagonal down, in whole vectors. Its first entry is `start` after `first`.
pub struct ClearLower {
    pub first: *mut f64,
    pub start: usize,
    pub stride: usize,
    pub rows: usize,
    pub cols: usize,
}

impl Kernel for ClearLower {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Self { first, start, stride, rows, cols } = self;
        // The compiler must not see the zeros, or it calls `memset` for each short column.
        // SAFETY: `V`'s instructions exist.
        let zeros = unsafe { V::splat(std::hint::black_box(0.0)) };
        for j in 0..cols {
            for vector in (start + j) / LANES..(start + rows).div_ceil(LANES) {
                // SAFETY: the vector has an entry of the column.
                unsafe { zeros.store(first.add(j * stride + vector * LANES)) };
            }
        }
    }
}
