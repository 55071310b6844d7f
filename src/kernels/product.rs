//! The one product, for every kind of number, and the triangular solve and Cholesky's factorization that rest on it. It
//! holds a *microtile* of C in registers while it runs through A · B. It packs nothing, so the caller keeps A in the cache.
//!
//! Complex numbers go through the real loop as their parts. A column times a weight's real part and times its imaginary
//! part make two sums, and only at the end is the second multiplied by i and added to the first.

use super::number::Number;
use super::registers::{Register, Widest};
use super::simd::{Kernel, LANES, Simd, prefetch, unroll, with_count};

/// What becomes of a microtile of C, given the same microtile of A · B.
#[derive(Clone, Copy)]
pub enum Finish {
    /// C = α A B
    Replace(f64),
    /// C += α A B
    Add(f64),
    /// C = (C − A B) U⁻¹, where the triangle U continues B downwards. It is for real numbers in double precision.
    Solve { has_unit_diagonal: bool },
}

/// C (rows × cols), A (rows × depth) and B (depth × cols). C is column-major, and so is A unless it is packed.
///
/// The pointers must be valid for those blocks. C and A must also be readable for a cache line beyond their last rows,
/// since masks would slow the inner loop.
#[derive(Clone, Copy)]
pub struct Product<T> {
    pub c: *mut T,
    pub c_stride: usize,
    pub a: *const T,
    pub a_stride: usize,
    /// The distance from one cache line's worth of A's rows to the next. If A is packed, `lower` is not set.
    pub a_line: usize,
    pub b: *const T,
    pub b_down: usize,
    /// Only real numbers in double precision may have another than 1.
    pub b_across: usize,
    pub rows: usize,
    pub cols: usize,
    pub depth: usize,
    /// Whether microtiles above C's diagonal may be left out.
    pub lower: bool,
    /// Whether the rows go on to a whole number of cache lines, in which C may be written, and A is zero unless C's
    /// entries do not matter. Only that much must then be readable.
    pub is_padded: bool,
    pub finish: Finish,
}

impl<T: Number> Product<T> {
    /// C −= A Bᵀ with padded rows. Each matrix is column-major, and given as its first entry and its stride.
    #[inline(always)]
    pub fn subtracting(c: (*mut T, usize), [a, b]: [(*const T, usize); 2], [rows, cols, depth]: [usize; 3]) -> Self {
        Self {
            c: c.0,
            c_stride: c.1,
            a: a.0,
            a_stride: a.1,
            a_line: T::LINE,
            b: b.0,
            b_down: b.1,
            b_across: 1,
            rows,
            cols,
            depth,
            lower: false,
            is_padded: true,
            finish: Finish::Add(-1.0),
        }
    }
}

/// The microtiles of `ACROSS` columns from column j, from row `first` down.
struct Microtiles<'a, T, const ACROSS: usize> {
    product: &'a Product<T>,
    first: usize,
    j: usize,
    /// For `Finish::Solve`, the inverted diagonal.
    scale: &'a [f64; LANES],
}

impl<T: Number, const ACROSS: usize> Kernel for Microtiles<'_, T, ACROSS> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let width = <Widest<T, V>>::WIDTH / T::PARTS;
        let rows = if self.product.is_padded { self.product.rows.next_multiple_of(width) } else { self.product.rows };
        let mut i = if self.product.is_padded { self.first - self.first % width } else { self.first };
        while i < rows {
            let registers = (rows - i).div_ceil(width);
            // Two microtiles of two registers are quicker than one of three and one of one.
            let down = if registers == 4 { 2 } else { registers.min(<Widest<T, V>>::DOWN) };
            let last = (rows - i - width * (down - 1)).min(width);
            // SAFETY: the microtile ends at or before C's last row.
            unsafe {
                match down {
                    1 => self.microtile::<Widest<T, V>, 1>(i, last),
                    3 if const { <Widest<T, V>>::DOWN == 3 } => self.microtile::<Widest<T, V>, 3>(i, last),
                    _ => self.microtile::<Widest<T, V>, 2>(i, last),
                }
            }
            i += width * down;
        }
    }
}

impl<T: Number, const ACROSS: usize> Microtiles<'_, T, ACROSS> {
    /// −A B in `DOWN` registers of each column, from row i.
    #[inline(always)]
    unsafe fn negated_product<R: Register<T::Part>, const DOWN: usize>(
        &self,
        i: usize,
        b_across: usize,
    ) -> [[R; DOWN]; ACROSS] {
        let p = self.product;
        let offset = |row: usize| row / T::LINE * p.a_line + row % T::LINE;
        let mut a = p.a.wrapping_add(offset(i));
        let mut b = p.b.wrapping_add(self.j * b_across);
        // SAFETY: the caller keeps the microtile within the product's blocks.
        unsafe {
            let mut column = [R::splat(T::Part::ZERO); DOWN];
            // For the weights' real parts, and for their imaginary ones.
            let [mut sums, mut imaginary_sums] = [[column; ACROSS]; 2];
            for _ in 0..p.depth {
                unroll!(r < DOWN => column[r] = R::load(a.add(offset(r * R::WIDTH / T::PARTS)).cast()));
                unroll!(s < ACROSS => {
                    let parts = b.add(s * b_across).cast::<T::Part>();
                    let weight = R::splat(*parts);
                    unroll!(r < DOWN => sums[s][r] = sums[s][r].minus(column[r], weight));
                    if T::COMPLEX {
                        let weight = R::splat(*parts.add(1));
                        unroll!(r < DOWN => imaginary_sums[s][r] = imaginary_sums[s][r].minus(column[r], weight));
                    }
                });
                a = a.wrapping_add(p.a_stride);
                b = b.wrapping_add(p.b_down);
            }
            if T::COMPLEX {
                unroll!(s < ACROSS => unroll!(r < DOWN => sums[s][r] = sums[s][r].plus_i_times(imaginary_sums[s][r])));
            }
            sums
        }
    }

    /// Finishes `DOWN` registers of each column, from row i. Only `last` rows of the last register are in C.
    #[inline(always)]
    unsafe fn microtile<R: Register<T::Part>, const DOWN: usize>(&self, i: usize, last: usize) {
        let Self { product: p, j, scale, .. } = *self;
        let width = R::WIDTH / T::PARTS;
        let c = p.c.wrapping_add(i + j * p.c_stride);
        let place = |r: usize, s: usize| c.wrapping_add(r * width + s * p.c_stride).cast::<T::Part>();
        // SAFETY: the caller keeps the microtile within the product's blocks.
        unsafe {
            let zero = R::splat(T::Part::ZERO);
            // A long product leaves time to fetch the microtile that it ends on.
            if p.depth * T::PARTS >= 24 {
                unroll!(s < ACROSS => unroll!(r < DOWN => prefetch(place(r, s))));
            }
            // With a constant distance between the weights, the inner loop is spared a chain of additions.
            let mut sums = if const { is_double::<T>() } && p.b_across != 1 {
                self.negated_product::<R, DOWN>(i, p.b_across)
            } else {
                self.negated_product::<R, DOWN>(i, 1)
            };
            let alpha = if let Finish::Replace(alpha) | Finish::Add(alpha) = p.finish { alpha } else { -1.0 };
            let alpha = R::splat(T::Part::from_real(alpha));
            if let Finish::Replace(_) = p.finish {
                unroll!(s < ACROSS => unroll!(r < DOWN => sums[s][r] = zero.minus(sums[s][r], alpha)));
            } else {
                unroll!(s < ACROSS => unroll!(r < DOWN => sums[s][r] = R::load(place(r, s)).minus(sums[s][r], alpha)));
            }
            if const { is_double::<T>() } && matches!(p.finish, Finish::Solve { .. }) {
                let triangle = p.b.add(p.depth * p.b_down + j * p.b_across);
                unroll!(s < ACROSS => {
                    unroll!(earlier < ACROSS => if earlier < s {
                        let weight = R::splat(*triangle.add(earlier * p.b_down + s * p.b_across).cast());
                        unroll!(r < DOWN => sums[s][r] = sums[s][r].minus(sums[earlier][r], weight));
                    });
                    let factor = R::splat(T::Part::from_real(-scale[s]));
                    unroll!(r < DOWN => sums[s][r] = zero.minus(sums[s][r], factor));
                });
            }
            unroll!(s < ACROSS => unroll!(r < DOWN - 1 => sums[s][r].store(place(r, s))));
            if last == width {
                unroll!(s < ACROSS => sums[s][DOWN - 1].store(place(DOWN - 1, s)));
            } else {
                unroll!(s < ACROSS => sums[s][DOWN - 1].store_first(place(DOWN - 1, s), last * T::PARTS));
            }
        }
    }
}

const fn is_double<T: Number>() -> bool {
    !T::COMPLEX && size_of::<T>() == size_of::<f64>()
}

/// The most columns in a microtile.
const fn widest<T: Number, V: Simd>() -> usize {
    <Widest<T, V>>::ACROSS / T::PARTS
}

#[inline(always)]
unsafe fn microtiles<T: Number, V: Simd, const ACROSS: usize>(
    product: &Product<T>,
    first: usize,
    j: usize,
    scale: &[f64; LANES],
) {
    if const { ACROSS <= widest::<T, V>() } {
        // SAFETY: the caller keeps the columns within the product's blocks.
        unsafe { V::call(Microtiles::<T, ACROSS> { product, first, j, scale }) }
    }
}

/// The columns in the next microtiles. One or two more than the most go as two halves, since a narrow microtile waits on its
/// own sums.
#[inline(always)]
fn across<T: Number, V: Simd>(left: usize) -> usize {
    let most = widest::<T, V>();
    if left > most && left < most + 3 { left.div_ceil(2) } else { left.min(most) }
}

/// With `Finish::Solve` this is the whole triangular solve C = C B⁻¹, for an upper triangle B, where A is C.
impl<T: Number> Kernel for &mut Product<T> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        assert!(is_double::<T>() || self.b_across == 1 && !matches!(self.finish, Finish::Solve { .. }));
        let mut scale = [1.0; LANES];
        let mut j = 0;
        while j < self.cols {
            let across = across::<T, V>(self.cols - j);
            // SAFETY: the microtiles end at or before C's last column.
            unsafe {
                if const { is_double::<T>() }
                    && let Finish::Solve { has_unit_diagonal } = self.finish
                {
                    self.depth = j;
                    unroll!(s < LANES => if s < across && !has_unit_diagonal {
                        scale[s] = 1.0 / (*self.b.add((j + s) * (self.b_down + self.b_across))).real_part();
                    });
                }
                with_count!(across, microtiles < T, V > (self, if self.lower { j } else { 0 }, j, &scale));
            }
            j += across;
        }
    }
}

/// The most columns in a microtile of double precision.
pub struct MicrotileWidth;

impl Kernel for MicrotileWidth {
    type Output = usize;

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> usize {
        widest::<f64, V>()
    }
}

/// A = L Lᵀ in a square's lower triangle, a microtile's columns at a time, from the left.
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
        let n = diagonal.len();
        let mut p = Product { is_padded: false, ..Product::subtracting((a, stride), [(a, stride); 2], [n, n, 0]) };
        let mut j = 0;
        while j < n {
            let (across, mut scale) = (across::<f64, V>(n - j), [1.0; LANES]);
            // SAFETY: all stays within the square, but for reads of whole vectors.
            unsafe {
                (p.rows, p.depth, p.finish) = (j + across, j, Finish::Add(-1.0));
                if j > 0 {
                    with_count!(across, microtiles < f64, V > (&p, j, j, &scale));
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
                    unroll!(later < LANES => if later > s {
                        columns[later] = columns[later].minus(weights, V::splat(lanes[later]));
                    });
                    scale[s] = lanes[s].sqrt() * reciprocal;
                    columns[s].mul(V::splat(scale[s])).store_first(corner.add(s * stride), across);
                });
                (p.rows, p.finish) = (n, Finish::Solve { has_unit_diagonal: false });
                with_count!(across, microtiles < f64, V > (&p, j + across, j, &scale));
            }
            j += across;
        }
    }
}
