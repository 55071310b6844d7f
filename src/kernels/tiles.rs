//! Kernels for blocks that fit the cache, where packing and a general library's dispatch would cost more than the work.
//! All rest on one tile, which holds a piece of C in registers while it runs through A · B.
//!
//! A kernel's pointers must be valid for the blocks that its fields describe, which `local` checks.

use super::simd::{Kernel, LANES, Simd, Value, Vector, prefetch, unroll, with_count};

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

/// C (rows × cols), A (rows × inner) and B (inner × cols). C is column-major, and so is A unless it is packed.
#[derive(Clone, Copy)]
pub struct Product {
    pub c: *mut f64,
    pub c_stride: usize,
    pub a: *const f64,
    pub a_stride: usize,
    /// The distance between A's vectors of eight rows. Unless it is 8, columns of tiles start on a multiple of eight rows.
    pub a_vector: usize,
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
/// The other lanes are read all the same, from a matrix's padding at worst, since masks would slow the inner loop.
#[inline(always)]
unsafe fn tile<V: Vector, const DOWN: usize, const ACROSS: usize>(
    p: &Product,
    i: usize,
    j: usize,
    last: usize,
    scale: &[f64; 8],
) {
    // SAFETY: the caller keeps the tile within the product's blocks.
    unsafe {
        let mut sums = [[V::splat(0.0); DOWN]; ACROSS];
        let (mut a, mut b) = (p.a.wrapping_add(i / LANES * p.a_vector + i % LANES), p.b.wrapping_add(j * p.b_across));
        let mut column = [V::splat(0.0); DOWN];
        // A long product leaves time to fetch the tile that it ends on.
        if p.inner >= 64 {
            unroll!(s < ACROSS => unroll!(r < DOWN => prefetch(p.c.wrapping_add(i + LANES * r + (j + s) * p.c_stride))));
        }
        for _ in 0..p.inner {
            unroll!(r < DOWN => column[r] = V::load(a.add(r * p.a_vector)));
            unroll!(s < ACROSS => {
                let weight = V::splat(*b.add(s * p.b_across));
                unroll!(r < DOWN => sums[s][r] = sums[s][r].plus(column[r], weight));
            });
            (a, b) = (a.wrapping_add(p.a_stride), b.wrapping_add(p.b_down));
        }
        let c = p.c.add(i + j * p.c_stride);
        let alpha = V::splat(if let Finish::Replace(alpha) | Finish::Add(alpha) = p.finish { alpha } else { -1.0 });
        if let Finish::Replace(_) = p.finish {
            unroll!(s < ACROSS => unroll!(r < DOWN => sums[s][r] = sums[s][r].mul(alpha)));
        } else {
            unroll!(s < ACROSS => unroll!(r < DOWN => sums[s][r] = V::load(c.add(LANES * r + s * p.c_stride)).plus(sums[s][r], alpha)));
        }
        if let Finish::Solve(_) = p.finish {
            unroll!(s < ACROSS => {
                unroll!(earlier < ACROSS => if earlier < s {
                    let weight = V::splat(*b.add(earlier * p.b_down + s * p.b_across));
                    unroll!(r < DOWN => sums[s][r] = sums[s][r].minus(sums[earlier][r], weight));
                });
                unroll!(r < DOWN => sums[s][r] = sums[s][r].mul(V::splat(scale[s])));
            });
        }
        unroll!(s < ACROSS => unroll!(r < DOWN => {
            let at = c.add(LANES * r + s * p.c_stride);
            if r + 1 < DOWN { sums[s][r].store(at) } else { sums[s][r].store_first(at, last) }
        }));
    }
}

/// The tiles of `ACROSS` columns from column j, from row `first` down.
struct TileColumn<'a, const ACROSS: usize> {
    product: &'a Product,
    first: usize,
    j: usize,
    /// For `Finish::Solve`, the inverted diagonal.
    scale: &'a [f64; 8],
}

impl<const ACROSS: usize> Kernel for TileColumn<'_, ACROSS> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Self { product: p, first: mut i, j, scale } = self;
        while i < p.rows {
            let vectors = (p.rows - i).div_ceil(LANES);
            // Two tiles of two vectors are quicker than one of three and one of one.
            let down = if vectors == 4 { 2 } else { vectors }.min(V::TILE.0);
            let last = (p.rows - i - LANES * (down - 1)).min(LANES);
            // SAFETY: the tile ends at or before C's last row.
            unsafe {
                match down {
                    1 if V::Short::WIDTH < LANES && last <= V::Short::WIDTH => {
                        tile::<V::Short, 1, ACROSS>(p, i, j, last, scale)
                    }
                    1 if last == LANES => tile::<V, 1, ACROSS>(p, i, j, LANES, scale),
                    _ if down == 1 || V::TILE.0 == 1 => tile::<V, 1, ACROSS>(p, i, j, last, scale),
                    2 => tile::<V, 2, ACROSS>(p, i, j, last, scale),
                    _ => tile::<V, 3, ACROSS>(p, i, j, last, scale),
                }
            }
            i += LANES * down;
        }
    }
}

#[inline(always)]
unsafe fn tile_column<V: Simd, const ACROSS: usize>(product: &Product, first: usize, j: usize, scale: &[f64; 8]) {
    if const { ACROSS <= V::TILE.1 } {
        // SAFETY: the caller keeps the column of tiles within the product's blocks.
        unsafe { V::call(TileColumn::<ACROSS> { product, first, j, scale }) }
    }
}

/// The width of the next column of tiles. Nine or ten columns go as two halves, since a narrow tile waits on its own sums.
#[inline(always)]
fn across<V: Simd>(left: usize) -> usize {
    if left > V::TILE.1 && left < V::TILE.1 + 3 { left.div_ceil(2) } else { left.min(V::TILE.1) }
}

/// With `Finish::Solve` this is the whole triangular solve C = C B⁻¹, for an upper triangle B, where A is C.
impl Kernel for &mut Product {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let (mut scale, mut j) = ([1.0; 8], 0);
        while j < self.cols {
            let across = across::<V>(self.cols - j);
            // SAFETY: the column of tiles ends at or before C's last column.
            unsafe {
                if let Finish::Solve(unit) = self.finish {
                    self.inner = j;
                    unroll!(s < LANES => if s < across && !unit {
                        scale[s] = 1.0 / *self.b.add((j + s) * (self.b_down + self.b_across));
                    });
                }
                with_count!(across, tile_column<V>(self, if self.lower { j } else { 0 }, j, &scale));
            }
            j += across;
        }
    }
}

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

/// The columns in a tile.
pub struct TileWidth;

impl Kernel for TileWidth {
    type Output = usize;

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> usize {
        V::TILE.1
    }
}

/// A = L Lᵀ in a square's lower triangle, one column of tiles after another from the left.
pub struct Cholesky<'a> {
    pub a: *mut f64,
    pub stride: usize,
    /// A's diagonal at the start.
    pub diagonal: &'a [f64],
    pub floor: f64,
    /// Takes a row whose pivot is no more than `floor` times its diagonal entry, and that pivot. Gives another.
    pub replace: &'a mut dyn FnMut(usize, f64) -> f64,
}

impl Kernel for Cholesky<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Self { a, stride, diagonal, floor, replace } = self;
        let (n, mut j) = (diagonal.len(), 0);
        let (c_stride, a_stride, b_down, finish) = (stride, stride, stride, Finish::Add(-1.0));
        let mut p = Product {
            c: a,
            c_stride,
            a,
            a_stride,
            a_vector: LANES,
            b: a,
            b_down,
            b_across: 1,
            rows: n,
            cols: n,
            inner: 0,
            lower: true,
            finish,
        };
        while j < n {
            let (across, mut scale) = (across::<V>(n - j), [1.0; 8]);
            // SAFETY: all stays within the square, but for reads of whole vectors.
            unsafe {
                (p.rows, p.inner, p.finish) = (j + across, j, finish);
                if j > 0 {
                    with_count!(across, tile_column<V>(&p, j, j, &scale));
                }
                let (corner, mut columns, mut lanes) = (a.add(j + j * stride), [V::splat(0.0); LANES], [0.0; LANES]);
                unroll!(s < LANES => if s < across { columns[s] = V::load(corner.add(s * stride)) });
                unroll!(s < LANES => if s < across {
                    columns[s].store(lanes.as_mut_ptr());
                    if lanes[s] <= floor * diagonal[j + s].abs() {
                        lanes[s] = replace(j + s, lanes[s]);
                        columns[s] = V::load(lanes.as_ptr());
                    }
                    // The updates wait for the division alone, not for the root.
                    let reciprocal = 1.0 / lanes[s];
                    let weights = columns[s].mul(V::splat(reciprocal));
                    unroll!(later < LANES => if later > s { columns[later] = columns[later].minus(weights, V::splat(lanes[later])) });
                    scale[s] = lanes[s].sqrt() * reciprocal;
                    columns[s].mul(V::splat(scale[s])).store_first(corner.add(s * stride), across);
                });
                (p.rows, p.finish) = (n, Finish::Solve(false));
                with_count!(across, tile_column<V>(&p, j + across, j, &scale));
            }
            j += across;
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
