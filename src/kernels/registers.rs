//! One SIMD register of `f32` or `f64`, for the kernels that are generic over the scalar.
//!
//! The functions of [`Register`] are unsafe for the reasons that `simd` gives.

#![allow(clippy::undocumented_unsafe_blocks, reason = "every block rests on the contract above")]

use super::number::Number;
use super::simd::{Simd, Word};

/// A real number, or a part of a complex one.
pub trait Real: Word + Number {
    const EPSILON: f64;
    /// 1 and −1 in turn, for the widest register.
    const SIGNS: &[Self; 16];

    type Register<V: Simd>: Register<Self>;

    /// The largest magnitude, or NaN if there is one.
    fn largest(values: &[Self]) -> f64;
}

macro_rules! real {
    ($real:ty, $register:ident) => {
        impl Real for $real {
            const EPSILON: f64 = <$real>::EPSILON as f64;
            const SIGNS: &[Self; 16] = &[1., -1., 1., -1., 1., -1., 1., -1., 1., -1., 1., -1., 1., -1., 1., -1.];

            type Register<V: Simd> = V::$register;

            /// Magnitudes are ordered as their bits are, and the compiler vectorizes a maximum of integers.
            #[inline(always)]
            fn largest(values: &[Self]) -> f64 {
                Self::from_bits(values.iter().fold(0, |most, value| value.abs().to_bits().max(most))).into()
            }
        }
    };
}
real!(f32, Single);
real!(f64, Double);

/// The widest register for the parts of `T`.
pub type Widest<T, V> = <<T as Number>::Part as Real>::Register<V>;

pub trait Register<T: Real>: Copy {
    const WIDTH: usize = size_of::<Self>() / size_of::<T>();
    /// A product's microtile has this many registers down and across. Its sums, a column of A and two weights must fit the
    /// register file, which has 32 with AVX-512 and else 16; one more, and a sum goes to the stack in the inner loop.
    const DOWN: usize = if size_of::<Self>() == 64 { 3 } else { 2 };
    const ACROSS: usize = if size_of::<Self>() == 64 { 8 } else { 6 };

    unsafe fn splat(value: T) -> Self;
    /// self − a · b
    unsafe fn minus(self, a: Self, b: Self) -> Self;
    /// Exchanges the two parts of each complex number.
    unsafe fn swapped(self) -> Self;
    unsafe fn store_first(self, at: *mut T, count: usize);

    /// self + i · other, for complex numbers.
    #[inline(always)]
    unsafe fn plus_i_times(self, other: Self) -> Self {
        unsafe { self.minus(other.swapped(), Self::load(T::SIGNS.as_ptr())) }
    }

    #[inline(always)]
    unsafe fn load(at: *const T) -> Self {
        unsafe { at.cast::<Self>().read_unaligned() }
    }

    #[inline(always)]
    unsafe fn store(self, at: *mut T) {
        unsafe { at.cast::<Self>().write_unaligned(self) }
    }
}

/// `Register::store_first` where it is rare.
#[inline(never)]
unsafe fn store_by_copy<R, T>(register: R, at: *mut T, count: usize) {
    unsafe { at.copy_from_nonoverlapping((&raw const register).cast(), count) }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::store_by_copy;
    use std::arch::x86_64::*;

    macro_rules! register {
        ($register:ty, $real:ty, $splat:ident, $minus:ident, $swap:expr, $store_first:ident) => {
            impl super::Register<$real> for $register {
                #[inline(always)]
                unsafe fn splat(value: $real) -> Self {
                    unsafe { $splat(value) }
                }

                #[inline(always)]
                unsafe fn minus(self, a: Self, b: Self) -> Self {
                    unsafe { $minus(a, b, self) }
                }

                #[inline(always)]
                unsafe fn swapped(self) -> Self {
                    unsafe { $swap(self) }
                }

                #[inline(always)]
                unsafe fn store_first(self, at: *mut $real, count: usize) {
                    unsafe { $store_first(self, at, count) }
                }
            }
        };
    }
    register!(__m512, f32, _mm512_set1_ps, _mm512_fnmadd_ps, _mm512_permute_ps::<0xb1>, store_of_16);
    register!(__m512d, f64, _mm512_set1_pd, _mm512_fnmadd_pd, _mm512_permute_pd::<0x55>, store_of_8);
    register!(__m256, f32, _mm256_set1_ps, _mm256_fnmadd_ps, _mm256_permute_ps::<0xb1>, store_by_copy);
    register!(__m256d, f64, _mm256_set1_pd, _mm256_fnmadd_pd, _mm256_permute_pd::<0x5>, store_of_4);

    #[inline(always)]
    unsafe fn store_of_16(register: __m512, at: *mut f32, count: usize) {
        unsafe { _mm512_mask_storeu_ps(at, ((1u32 << count) - 1) as u16, register) }
    }

    #[inline(always)]
    unsafe fn store_of_8(register: __m512d, at: *mut f64, count: usize) {
        unsafe { _mm512_mask_storeu_pd(at, ((1u32 << count) - 1) as u8, register) }
    }

    /// In pieces: on AMD's processors a masked store of AVX2 takes as long as twenty plain ones.
    #[inline(always)]
    unsafe fn store_of_4(register: __m256d, at: *mut f64, count: usize) {
        unsafe {
            match count {
                0 => {}
                1 => _mm_store_sd(at, _mm256_castpd256_pd128(register)),
                2 => _mm_storeu_pd(at, _mm256_castpd256_pd128(register)),
                3 => {
                    _mm_storeu_pd(at, _mm256_castpd256_pd128(register));
                    _mm_store_sd(at.add(2), _mm256_extractf128_pd::<1>(register));
                }
                _ => _mm256_storeu_pd(at, register),
            }
        }
    }
}

/// Arrays, which the compiler maps to the target's baseline.
macro_rules! portable {
    ($real:ty, $width:literal: $($lane:literal)*) => {
        impl Register<$real> for [$real; $width] {
            // SSE2 has no fused product, and needs registers for the terms.
            const ACROSS: usize = if cfg!(target_arch = "x86_64") { 4 } else { 6 };

            #[inline(always)]
            unsafe fn splat(value: $real) -> Self {
                [value; $width]
            }

            #[inline(always)]
            unsafe fn minus(self, a: Self, b: Self) -> Self {
                let is_fused = !cfg!(any(target_arch = "x86_64", target_arch = "x86"));
                [$(if is_fused { (-a[$lane]).mul_add(b[$lane], self[$lane]) } else { self[$lane] - a[$lane] * b[$lane] }),*]
            }

            #[inline(always)]
            unsafe fn swapped(self) -> Self {
                [$(self[$lane ^ 1]),*]
            }

            #[inline(always)]
            unsafe fn store_first(self, at: *mut $real, count: usize) {
                unsafe { store_by_copy(self, at, count) }
            }
        }
    };
}
portable!(f32, 4: 0 1 2 3);
portable!(f64, 2: 0 1);
