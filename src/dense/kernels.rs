//! Kernels for blocks that fit the cache, where packing and a general library's dispatch would cost more than the work.
//! All rest on one tile, which holds a piece of C in registers while it runs through A · B.
//!
//! A kernel's pointers must be valid for the blocks that its fields describe, which `local` checks.

use super::simd::{Kernel, LANES, Simd, with_count};

/// What becomes of a tile of C, given the same tile of A · B.
#[derive(Clone, Copy)]
pub enum Finish {
    /// C = α A B
    Replace(f64),
    /// C += α A B
    Add(f64),
    /// C = (C − A B) U⁻¹, where the triangle U continues B downwards. With `true`, its diagonal is taken as 1.
    Solve(bool),
}

/// C (rows × cols), A (rows × inner) and B (inner × cols). C and A are column-major.
#[derive(Clone, Copy)]
pub struct Product {
    pub c: *mut f64,
    pub c_stride: usize,
    pub a: *const f64,
    pub a_stride: usize,
    pub b: *const f64,
    pub b_down: usize,
    pub b_across: usize,
    pub rows: usize,
    pub cols: usize,
    pub inner: usize,
    /// Whether tiles above C's diagonal may be left out.
    pub lower: bool,
    pub finish: Finish,
}

/// `DOWN` vectors of `ACROSS` columns, from row i and column j of C. Only `last` lanes of the last vector are in C.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
unsafe fn tile<V: Simd, const DOWN: usize, const ACROSS: usize>(
    p: &Product,
    i: usize,
    j: usize,
    last: usize,
    scale: &[f64; 8],
) {
    if DOWN > V::TILE.0 || ACROSS > V::TILE.1 {
        return;
    }
    // SAFETY: the caller keeps the tile within the product's blocks.
    unsafe {
        #[inline(always)]
        unsafe fn load<V: Simd>(at: *const f64, whole: bool, last: usize) -> V {
            unsafe { if whole { V::load(at) } else { V::load_first(at, last) } }
        }
        let mut sums = [[V::splat(0.0); DOWN]; ACROSS];
        let (mut a, mut b) = (p.a.wrapping_add(i), p.b.wrapping_add(j * p.b_across));
        for _ in 0..p.inner {
            let mut column = [V::splat(0.0); DOWN];
            for r in 0..DOWN {
                column[r] = load(a.add(LANES * r), r + 1 < DOWN || V::TILE.0 == 1 && last == LANES, last);
            }
            for s in 0..ACROSS {
                let weight = V::splat(*b.add(s * p.b_across));
                for r in 0..DOWN {
                    sums[s][r] = sums[s][r].plus(column[r], weight);
                }
            }
            (a, b) = (a.wrapping_add(p.a_stride), b.wrapping_add(p.b_down));
        }
        let c = p.c.add(i + j * p.c_stride);
        let alpha = match p.finish {
            Finish::Replace(alpha) | Finish::Add(alpha) => alpha,
            Finish::Solve(_) => -1.0,
        };
        for s in 0..ACROSS {
            for r in 0..DOWN {
                sums[s][r] = match p.finish {
                    Finish::Replace(_) => sums[s][r].mul(V::splat(alpha)),
                    _ => load::<V>(c.add(LANES * r + s * p.c_stride), r + 1 < DOWN, last)
                        .plus(sums[s][r], V::splat(alpha)),
                };
            }
        }
        if let Finish::Solve(_) = p.finish {
            for s in 0..ACROSS {
                for earlier in 0..ACROSS {
                    if earlier < s {
                        let weight = V::splat(*b.add(earlier * p.b_down + s * p.b_across));
                        for r in 0..DOWN {
                            sums[s][r] = sums[s][r].minus(sums[earlier][r], weight);
                        }
                    }
                }
                for r in 0..DOWN {
                    sums[s][r] = sums[s][r].mul(V::splat(scale[s]));
                }
            }
        }
        for s in 0..ACROSS {
            for r in 0..DOWN {
                let at = c.add(LANES * r + s * p.c_stride);
                if r + 1 < DOWN || last == LANES { sums[s][r].store(at) } else { sums[s][r].store_first(at, last) }
            }
        }
    }
}

/// The tiles of `ACROSS` columns from column j, from row `first` down.
#[inline(always)]
unsafe fn strip<V: Simd, const ACROSS: usize>(p: &Product, first: usize, j: usize, scale: &[f64; 8]) {
    let mut i = first;
    while i < p.rows {
        let vectors = (p.rows - i).div_ceil(LANES);
        // Two tiles of two vectors are quicker than one of three and one of one.
        let down = if vectors == 4 { 2 } else { vectors }.min(V::TILE.0);
        let last = (p.rows - i - LANES * (down - 1)).min(LANES);
        // SAFETY: the tile ends at or before C's last row.
        unsafe {
            match down {
                1 => tile::<V, 1, ACROSS>(p, i, j, last, scale),
                2 => tile::<V, 2, ACROSS>(p, i, j, last, scale),
                _ => tile::<V, 3, ACROSS>(p, i, j, last, scale),
            }
        }
        i += LANES * down;
    }
}

/// With `Finish::Solve` this is the whole triangular solve C = C B⁻¹, for an upper triangle B, where A is C.
impl Kernel for &Product {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let (mut p, mut scale) = (*self, [1.0; 8]);
        let mut j = 0;
        while j < p.cols {
            // Nine or ten columns go as two halves, since a narrow tile waits on its own sums.
            let left = p.cols - j;
            let across = if left > V::TILE.1 && left < V::TILE.1 + 3 { left.div_ceil(2) } else { left.min(V::TILE.1) };
            // SAFETY: the strip ends at or before C's last column.
            unsafe {
                if let Finish::Solve(unit) = p.finish {
                    p.inner = j;
                    for (s, scale) in scale.iter_mut().enumerate().take(if unit { 0 } else { across }) {
                        *scale = 1.0 / *p.b.add((j + s) * (p.b_down + p.b_across));
                    }
                }
                with_count!(across, strip<V>(&p, if p.lower { j } else { 0 }, j, &scale));
            }
            j += across;
        }
    }
}

/// Copies `rows` × `cols` entries to a column-major block.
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
                        V::load(from.add(i)).store(to.add(i));
                    }
                    if whole < rows {
                        V::load_first(from.add(whole), rows - whole).store_first(to.add(whole), rows - whole);
                    }
                }
                return;
            }
            // Bands of rows keep the source's cache lines until they are used up.
            for band in (0..rows).step_by(2 * LANES) {
                for j in 0..cols {
                    for i in band..rows.min(band + 2 * LANES) {
                        *target.add(i + j * target_stride) = source.add(i * down + j * across).read_volatile();
                    }
                }
            }
        }
    }
}
