//! The two loops in which a front's arithmetic is done, for every kind of number.
//!
//! Complex numbers go through the real loops as their parts. A column times a weight's real part and times its imaginary
//! part make two sums, and only at the end is the second multiplied by i and added to the first.

use super::number::Number;
use super::registers::{Register, Widest};
use super::simd::{Kernel, Simd, prefetch, unroll};

/// C −= A Bᵀ, all column-major, each given as its first entry and its stride.
///
/// Rows go in whole registers: A must be readable, and C writable, up to the next cache line's worth of rows, and A
/// must be zero there unless C's entries do not matter. B must be readable for a further cache line.
pub struct Subtract<T> {
    pub c: (*mut T, usize),
    pub a: (*const T, usize),
    pub b: (*const T, usize),
    pub rows: usize,
    pub cols: usize,
    pub depth: usize,
    /// Whether tiles above C's diagonal may be left out.
    pub lower: bool,
}

impl<T: Number> Kernel for &Subtract<T> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let (width, across) = (<Widest<T, V>>::WIDTH / T::PARTS, <Widest<T, V>>::ACROSS / T::PARTS);
        let mut i = 0;
        while i < self.rows {
            let registers = (self.rows - i).div_ceil(width);
            // Two tiles of two registers are quicker than one of three and one of one.
            let down = if registers == 4 { 2 } else { registers.min(<Widest<T, V>>::DOWN) };
            let end = if self.lower { self.cols.min(i + down * width) } else { self.cols };
            for j in (0..end).step_by(across) {
                // SAFETY: the tile starts within C.
                unsafe {
                    match down {
                        1 => self.tile::<Widest<T, V>, 1>(i, j),
                        3 if const { <Widest<T, V>>::DOWN == 3 } => self.tile::<Widest<T, V>, 3>(i, j),
                        _ => self.tile::<Widest<T, V>, 2>(i, j),
                    }
                }
            }
            i += down * width;
        }
    }
}

impl<T: Number> Subtract<T> {
    /// Holds a tile of the product in registers while it runs through the depth.
    #[inline(always)]
    unsafe fn tile<R: Register<T::Part>, const DOWN: usize>(&self, i: usize, j: usize) {
        // SAFETY: the type's comment has the bounds.
        unsafe {
            let (c, cols, zero) = (self.c.0.add(i + j * self.c.1), self.cols - j, R::splat(T::Part::ZERO));
            let place = |r: usize, column: usize| {
                c.wrapping_add(column * self.c.1).cast::<T::Part>().wrapping_add(r * R::WIDTH)
            };
            let (mut a, mut b) = (self.a.0.add(i), self.b.0.add(j));
            let (mut sums, mut column) = ([[zero; DOWN]; 8], [zero; DOWN]);
            if self.depth * T::PARTS >= 24 {
                unroll!(s < R::ACROSS / T::PARTS => unroll!(r < DOWN => prefetch(place(r, s))));
            }
            for _ in 0..self.depth {
                unroll!(r < DOWN => column[r] = R::load(a.cast::<T::Part>().add(r * R::WIDTH)));
                unroll!(s < R::ACROSS => {
                    let weight = R::splat(*b.cast::<T::Part>().add(s));
                    unroll!(r < DOWN => sums[s][r] = sums[s][r].minus(column[r], weight));
                });
                (a, b) = (a.wrapping_add(self.a.1), b.wrapping_add(self.b.1));
            }
            let minus_one = R::splat(T::Part::from_real(-1.0));
            unroll!(s < R::ACROSS => if s.is_multiple_of(T::PARTS) && s / T::PARTS < cols {
                unroll!(r < DOWN => {
                    let at = place(r, s / T::PARTS);
                    let sum = if T::COMPLEX { sums[s][r].plus_i_times(sums[s | 1][r]) } else { sums[s][r] };
                    R::load(at).minus(sum, minus_one).store(at);
                });
            });
        }
    }
}

/// target = source − A w, where A's columns are `stride` apart. The length is a whole number of registers.
///
/// # Safety
/// The processor has `V`'s instructions.
#[inline(always)]
pub unsafe fn reduce_column<T: Number, V: Simd>(target: &mut [T], source: &[T], a: &[T], stride: usize, weights: &[T]) {
    let (rows, width) = (target.len(), <Widest<T, V>>::WIDTH / T::PARTS);
    assert!(rows.is_multiple_of(width) && source.len() >= rows);
    assert!(weights.is_empty() || a.len() >= (weights.len() - 1) * stride + rows);
    let (target, source, a) = (target.as_mut_ptr(), source.as_ptr(), a.as_ptr());
    let whole = rows - rows % (4 * width);
    // SAFETY: the lengths were checked above.
    unsafe {
        for i in (0..whole).step_by(4 * width) {
            reduce_rows::<T, Widest<T, V>, 4>(target.add(i), source.add(i), a.wrapping_add(i), stride, weights);
        }
        for i in (whole..rows).step_by(width) {
            reduce_rows::<T, Widest<T, V>, 1>(target.add(i), source.add(i), a.wrapping_add(i), stride, weights);
        }
    }
}

/// `reduce_column` for the first `DOWN` registers, which the pointers must cover.
#[inline(always)]
unsafe fn reduce_rows<T: Number, R: Register<T::Part>, const DOWN: usize>(
    target: *mut T,
    source: *const T,
    a: *const T,
    stride: usize,
    weights: &[T],
) {
    // SAFETY: the caller has checked the lengths.
    unsafe {
        let [mut sums, mut imaginary_sums] = [[R::splat(T::Part::ZERO); DOWN]; 2];
        unroll!(r < DOWN => sums[r] = R::load(source.cast::<T::Part>().add(r * R::WIDTH)));
        for (k, weight) in weights.iter().enumerate() {
            let (weight, column) = (std::ptr::from_ref(weight).cast::<T::Part>(), a.add(k * stride).cast::<T::Part>());
            unroll!(r < DOWN => {
                let entries = R::load(column.add(r * R::WIDTH));
                sums[r] = sums[r].minus(entries, R::splat(*weight));
                if T::COMPLEX {
                    imaginary_sums[r] = imaginary_sums[r].minus(entries, R::splat(*weight.add(1)));
                }
            });
        }
        unroll!(r < DOWN => {
            let sum = if T::COMPLEX { sums[r].plus_i_times(imaginary_sums[r]) } else { sums[r] };
            sum.store(target.cast::<T::Part>().add(r * R::WIDTH));
        });
    }
}

/// Rounds subnormal numbers to zero on this thread until it is dropped. Fill decays below the range of single precision,
/// and many processors take a hundred times longer over such numbers.
pub struct FlushToZero {
    #[cfg(target_arch = "x86_64")]
    before: u32,
}

#[cfg(target_arch = "x86_64")]
impl FlushToZero {
    pub fn start() -> Self {
        let mut before = 0u32;
        // SAFETY: only the two bits for subnormal numbers change, on which no safe code's soundness rests.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", in(reg) &mut before, options(nostack));
            std::arch::asm!("ldmxcsr [{}]", in(reg) &(before | 0x8040), options(nostack, readonly));
        }
        Self { before }
    }
}

#[cfg(target_arch = "x86_64")]
impl Drop for FlushToZero {
    fn drop(&mut self) {
        // SAFETY: this restores the thread's own state.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &self.before, options(nostack, readonly)) };
    }
}

#[cfg(not(target_arch = "x86_64"))]
impl FlushToZero {
    pub fn start() -> Self {
        Self {}
    }
}
