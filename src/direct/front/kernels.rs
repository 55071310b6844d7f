//! The two loops in which a front's arithmetic is done, for either precision.

use crate::kernels::registers::{Real, Register};
use crate::kernels::simd::{Kernel, Simd, prefetch, unroll};

/// C −= A Bᵀ, all column-major, each given as its first entry and its stride.
///
/// Rows go in whole registers: A must be readable, and C writable, up to the next cache line's worth of rows, and A
/// must be zero there unless C's entries do not matter. B must be readable for seven further rows.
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

impl<T: Real> Kernel for &Subtract<T> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let (width, across) = (<T::Register<V>>::WIDTH, <T::Register<V>>::ACROSS);
        let mut i = 0;
        while i < self.rows {
            let registers = (self.rows - i).div_ceil(width);
            // Two tiles of two registers are quicker than one of three and one of one.
            let down = if registers == 4 { 2 } else { registers.min(3) };
            let end = if self.lower { self.cols.min(i + down * width) } else { self.cols };
            for j in (0..end).step_by(across) {
                // SAFETY: the tile starts within C.
                unsafe {
                    match down {
                        1 => self.tile::<T::Register<V>, 1>(i, j),
                        2 => self.tile::<T::Register<V>, 2>(i, j),
                        _ => self.tile::<T::Register<V>, 3>(i, j),
                    }
                }
            }
            i += down * width;
        }
    }
}

impl<T: Real> Subtract<T> {
    /// Holds a tile of the product in registers while it runs through the depth.
    #[inline(always)]
    unsafe fn tile<R: Register<T>, const DOWN: usize>(&self, i: usize, j: usize) {
        // SAFETY: the type's comment has the bounds.
        unsafe {
            let (c, cols) = (self.c.0.add(i + j * self.c.1), self.cols - j);
            let (mut a, mut b) = (self.a.0.add(i), self.b.0.add(j));
            let (mut sums, mut column) = ([[R::splat(T::ZERO); DOWN]; 8], [R::splat(T::ZERO); DOWN]);
            if self.depth >= 24 {
                unroll!(s < R::ACROSS => unroll!(r < DOWN => prefetch(c.wrapping_add(r * R::WIDTH + s * self.c.1))));
            }
            for _ in 0..self.depth {
                unroll!(r < DOWN => column[r] = R::load(a.add(r * R::WIDTH)));
                unroll!(s < R::ACROSS => {
                    let weight = R::splat(*b.add(s));
                    unroll!(r < DOWN => sums[s][r] = sums[s][r].minus(column[r], weight));
                });
                (a, b) = (a.wrapping_add(self.a.1), b.wrapping_add(self.b.1));
            }
            let minus_one = R::splat(T::round(-1.0));
            unroll!(s < R::ACROSS => if s < cols {
                unroll!(r < DOWN => {
                    let at = c.add(r * R::WIDTH + s * self.c.1);
                    R::load(at).minus(sums[s][r], minus_one).store(at);
                });
            });
        }
    }
}

/// target = source − A w, where A's columns are `stride` apart. The length is a whole number of registers.
///
/// # Safety
/// The processor has `R`'s instructions.
#[inline(always)]
pub unsafe fn reduce_column<T: Real, R: Register<T>>(
    target: &mut [T],
    source: &[T],
    a: &[T],
    stride: usize,
    weights: &[T],
) {
    let rows = target.len();
    assert!(rows.is_multiple_of(R::WIDTH) && source.len() >= rows);
    assert!(weights.is_empty() || a.len() >= (weights.len() - 1) * stride + rows);
    let (target, source, a) = (target.as_mut_ptr(), source.as_ptr(), a.as_ptr());
    let whole = rows - rows % (4 * R::WIDTH);
    // SAFETY: the lengths were checked above.
    unsafe {
        for i in (0..whole).step_by(4 * R::WIDTH) {
            let mut sums = [R::splat(T::ZERO); 4];
            unroll!(r < 4 => sums[r] = R::load(source.add(i + r * R::WIDTH)));
            for (k, &weight) in weights.iter().enumerate() {
                let weight = R::splat(weight);
                unroll!(r < 4 => sums[r] = sums[r].minus(R::load(a.add(i + r * R::WIDTH + k * stride)), weight));
            }
            unroll!(r < 4 => sums[r].store(target.add(i + r * R::WIDTH)));
        }
        for i in (whole..rows).step_by(R::WIDTH) {
            let mut sum = R::load(source.add(i));
            for (k, &weight) in weights.iter().enumerate() {
                sum = sum.minus(R::load(a.add(i + k * stride)), R::splat(weight));
            }
            sum.store(target.add(i));
        }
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
