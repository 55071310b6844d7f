//! [`Simd`] on AVX-512. The reasons for `unsafe` are those that `simd` gives.

#![allow(clippy::undocumented_unsafe_blocks, reason = "every block rests on the contract above")]

use super::registers::Register;
use super::simd::{Copies, Kernel, LANES, Simd, Value, Word, unroll};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub struct Avx512(__m512d);

#[inline(always)]
fn mask(count: usize) -> __mmask8 {
    ((1u32 << count) - 1) as u8
}

impl Value for Avx512 {
    const WIDTH: usize = LANES;

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        unsafe { Self(_mm512_set1_pd(value)) }
    }
    #[inline(always)]
    unsafe fn load<W: Word>(at: *const W) -> Self {
        unsafe {
            Self(if W::SINGLE { _mm512_cvtps_pd(_mm256_loadu_ps(at.cast())) } else { _mm512_loadu_pd(at.cast()) })
        }
    }
    #[inline(always)]
    unsafe fn store(self, at: *mut f64) {
        unsafe { _mm512_storeu_pd(at, self.0) }
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        unsafe { Self(_mm512_mul_pd(self.0, other.0)) }
    }
    #[inline(always)]
    unsafe fn plus(self, a: Self, b: Self) -> Self {
        unsafe { Self(_mm512_fmadd_pd(a.0, b.0, self.0)) }
    }
    #[inline(always)]
    unsafe fn minus(self, a: Self, b: Self) -> Self {
        unsafe { Self(_mm512_fnmadd_pd(a.0, b.0, self.0)) }
    }
}

impl Simd for Avx512 {
    type Short = Self;
    type Quad = super::avx2::Four;
    type Single = __m512;
    type Double = __m512d;

    const HELD: usize = 32;

    #[inline(always)]
    unsafe fn call<K: Kernel>(kernel: K) -> K::Output {
        unsafe { kernel.avx512() }
    }
    #[inline(always)]
    unsafe fn transpose(source: *const f64, source_stride: usize, target: *mut f64, target_stride: usize) {
        unsafe {
            let [mut rows, mut pairs, mut quads] = [[_mm512_setzero_pd(); LANES]; 3];
            unroll!(i < LANES => rows[i] = _mm512_loadu_pd(source.add(i * source_stride)));
            unroll!(i < 4 => {
                pairs[i % 4] = _mm512_unpacklo_pd(rows[2 * i % 8], rows[(2 * i + 1) % 8]);
                pairs[4 + i % 4] = _mm512_unpackhi_pd(rows[2 * i % 8], rows[(2 * i + 1) % 8]);
            });
            unroll!(i < 4 => {
                quads[i % 4] = _mm512_shuffle_f64x2::<0x88>(pairs[2 * i % 8], pairs[(2 * i + 1) % 8]);
                quads[4 + i % 4] = _mm512_shuffle_f64x2::<0xdd>(pairs[2 * i % 8], pairs[(2 * i + 1) % 8]);
            });
            unroll!(i < 4 => {
                let (first, second) = (quads[2 * i % 8], quads[(2 * i + 1) % 8]);
                _mm512_storeu_pd(target.add(i * target_stride), _mm512_shuffle_f64x2::<0x88>(first, second));
                _mm512_storeu_pd(target.add((4 + i) * target_stride), _mm512_shuffle_f64x2::<0xdd>(first, second));
            });
        }
    }
    #[inline(always)]
    unsafe fn load_first<W: Word>(at: *const W, count: usize) -> Self {
        unsafe {
            Self(match W::SINGLE {
                true => _mm512_cvtps_pd(_mm256_maskz_loadu_ps(mask(count), at.cast())),
                false => _mm512_maskz_loadu_pd(mask(count), at.cast()),
            })
        }
    }
    #[inline(always)]
    unsafe fn store_first(self, at: *mut f64, count: usize) {
        unsafe { self.0.store_first(at, count) }
    }
    #[inline(always)]
    unsafe fn only(self, mask: u8) -> Self {
        unsafe { Self(_mm512_maskz_mov_pd(mask, self.0)) }
    }
    #[inline(always)]
    unsafe fn plus_lanes(self, at: *const f64, mask: u8) -> Self {
        unsafe { Self(_mm512_mask_add_pd(self.0, mask, self.0, _mm512_maskz_loadu_pd(mask, at))) }
    }
    #[inline(always)]
    unsafe fn sum(self) -> f64 {
        unsafe { _mm512_reduce_add_pd(self.0) }
    }
}
