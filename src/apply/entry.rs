//! What the sweeps' vector holds in one slot.

use crate::kernels::simd::LANES;
use bytemuck::{Pod, Zeroable};

/// One number for each right-hand side that a sweep carries.
pub trait Entry: Pod + Send {
    const WIDTH: usize = size_of::<Self>() / 8;

    fn from_fn(number: impl FnMut(usize) -> f64) -> Self;
    fn at(&self, column: usize) -> f64;

    /// # Safety
    /// `at` is valid to read.
    unsafe fn read(at: *const Self) -> Self;

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self::from_fn(|column| self.at(column) + other.at(column))
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        Self::from_fn(|column| self.at(column) - other.at(column))
    }

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        Self::from_fn(|column| self.at(column) * factor)
    }
}

impl Entry for f64 {
    #[inline(always)]
    fn from_fn(mut number: impl FnMut(usize) -> f64) -> Self {
        number(0)
    }

    #[inline(always)]
    fn at(&self, _: usize) -> f64 {
        *self
    }

    /// Volatile, so that the compiler does not turn a loop of these into gather instructions.
    #[inline(always)]
    unsafe fn read(at: *const Self) -> Self {
        // SAFETY: the caller answers for the pointer.
        unsafe { at.read_volatile() }
    }
}

/// Eight right-hand sides, which fill a cache line.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Eight([f64; LANES]);

// SAFETY: eight `f64` fill the struct, and every bit pattern is one.
unsafe impl Zeroable for Eight {}
// SAFETY: as above.
unsafe impl Pod for Eight {}

impl Entry for Eight {
    #[inline(always)]
    fn from_fn(mut number: impl FnMut(usize) -> f64) -> Self {
        Self([number(0), number(1), number(2), number(3), number(4), number(5), number(6), number(7)])
    }

    #[inline(always)]
    fn at(&self, column: usize) -> f64 {
        self.0[column]
    }

    #[inline(always)]
    unsafe fn read(at: *const Self) -> Self {
        // SAFETY: the caller answers for the pointer.
        unsafe { *at }
    }
}
