//! [`Simd`] on AVX2. The reasons for `unsafe` are those that `simd` gives.

#![allow(clippy::undocumented_unsafe_blocks, reason = "every block rests on the contract above")]

use super::registers::Register;
use super::simd::{Copies, Kernel, LANES, Simd, Value, Word, unroll};
use std::arch::x86_64::*;

/// One register.
#[derive(Clone, Copy)]
pub struct Four(__m256d);

impl Value for Four {
    const WIDTH: usize = 4;

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        unsafe { Self(_mm256_set1_pd(value)) }
    }
    #[inline(always)]
    unsafe fn load<W: Word>(at: *const W) -> Self {
        unsafe { Self(if W::SINGLE { _mm256_cvtps_pd(_mm_loadu_ps(at.cast())) } else { _mm256_loadu_pd(at.cast()) }) }
    }
    #[inline(always)]
    unsafe fn store(self, at: *mut f64) {
        unsafe { _mm256_storeu_pd(at, self.0) }
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        unsafe { Self(_mm256_mul_pd(self.0, other.0)) }
    }
    #[inline(always)]
    unsafe fn plus(self, a: Self, b: Self) -> Self {
        unsafe { Self(_mm256_fmadd_pd(a.0, b.0, self.0)) }
    }
    #[inline(always)]
    unsafe fn minus(self, a: Self, b: Self) -> Self {
        unsafe { Self(_mm256_fnmadd_pd(a.0, b.0, self.0)) }
    }
}

#[derive(Clone, Copy)]
pub struct Avx2([Four; 2]);

impl Avx2 {
    #[inline(always)]
    fn new(low: __m256d, high: __m256d) -> Self {
        Self([Four(low), Four(high)])
    }

    /// All ones in the lanes whose bits the `mask` has.
    #[inline(always)]
    unsafe fn spread(mask: u8) -> [__m256d; 2] {
        static HALVES: [[i64; 4]; 16] = {
            let (mut halves, mut at) = ([[0; 4]; 16], 0);
            while at < 64 {
                halves[at / 4][at % 4] = -((at as i64 / 4) >> (at % 4) & 1);
                at += 1;
            }
            halves
        };
        let (low, high) = (&HALVES[usize::from(mask % 16)], &HALVES[usize::from(mask / 16)]);
        unsafe { [_mm256_loadu_pd(low.as_ptr().cast()), _mm256_loadu_pd(high.as_ptr().cast())] }
    }

    /// The lanes whose bits the `mask` has, and zeros.
    #[inline(always)]
    unsafe fn load_lanes(at: *const f64, mask: u8) -> Self {
        unsafe {
            let [low, high] = Self::spread(mask);
            let (low, high) = (_mm256_castpd_si256(low), _mm256_castpd_si256(high));
            Self::new(_mm256_maskload_pd(at, low), _mm256_maskload_pd(at.wrapping_add(4), high))
        }
    }
}

impl Value for Avx2 {
    const WIDTH: usize = LANES;

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        unsafe { Self([Four::splat(value); 2]) }
    }
    #[inline(always)]
    unsafe fn load<W: Word>(at: *const W) -> Self {
        unsafe { Self([Four::load(at), Four::load(at.add(4))]) }
    }
    #[inline(always)]
    unsafe fn store(self, at: *mut f64) {
        unsafe {
            self.0[0].store(at);
            self.0[1].store(at.add(4));
        }
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        unsafe { Self([self.0[0].mul(other.0[0]), self.0[1].mul(other.0[1])]) }
    }
    #[inline(always)]
    unsafe fn plus(self, a: Self, b: Self) -> Self {
        unsafe { Self([self.0[0].plus(a.0[0], b.0[0]), self.0[1].plus(a.0[1], b.0[1])]) }
    }
    #[inline(always)]
    unsafe fn minus(self, a: Self, b: Self) -> Self {
        unsafe { Self([self.0[0].minus(a.0[0], b.0[0]), self.0[1].minus(a.0[1], b.0[1])]) }
    }
}

impl Simd for Avx2 {
    type Short = Four;
    type Quad = Four;
    type Single = __m256;
    type Double = __m256d;

    const HELD: usize = 8;

    #[inline(always)]
    unsafe fn call<K: Kernel>(kernel: K) -> K::Output {
        unsafe { kernel.avx2() }
    }
    #[inline(always)]
    unsafe fn transpose(source: *const f64, source_stride: usize, target: *mut f64, target_stride: usize) {
        unroll!(i < 2 => unroll!(j < 4 => unsafe {
            let (from, to) = (source.add(4 * i * source_stride + 2 * j), target.add(4 * i + 2 * j * target_stride));
            let even = _mm256_loadu2_m128d(from.add(2 * source_stride), from);
            let odd = _mm256_loadu2_m128d(from.add(3 * source_stride), from.add(source_stride));
            _mm256_storeu_pd(to, _mm256_unpacklo_pd(even, odd));
            _mm256_storeu_pd(to.add(target_stride), _mm256_unpackhi_pd(even, odd));
        }));
    }
    #[inline(always)]
    unsafe fn load_first<W: Word>(at: *const W, count: usize) -> Self {
        unsafe {
            if !W::SINGLE {
                return Self::load_lanes(at.cast(), ((1u32 << count) - 1) as u8);
            }
            let mask = _mm256_cmpgt_epi32(_mm256_set1_epi32(count as i32), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
            let words = _mm256_maskload_ps(at.cast(), mask);
            Self::new(
                _mm256_cvtps_pd(_mm256_castps256_ps128(words)),
                _mm256_cvtps_pd(_mm256_extractf128_ps::<1>(words)),
            )
        }
    }
    #[inline(always)]
    unsafe fn store_first(self, at: *mut f64, count: usize) {
        let [low, high] = self.0;
        unsafe {
            if count == LANES {
                self.store(at);
            } else if count > 4 {
                low.store(at);
                high.0.store_first(at.add(4), count - 4);
            } else {
                low.0.store_first(at, count);
            }
        }
    }
    #[inline(always)]
    unsafe fn only(self, mask: u8) -> Self {
        unsafe {
            let [low, high] = Self::spread(mask);
            Self::new(_mm256_and_pd(self.0[0].0, low), _mm256_and_pd(self.0[1].0, high))
        }
    }
    #[inline(always)]
    unsafe fn plus_lanes(self, at: *const f64, mask: u8) -> Self {
        unsafe {
            let [low, high] = Self::load_lanes(at, mask).0;
            Self::new(_mm256_add_pd(self.0[0].0, low.0), _mm256_add_pd(self.0[1].0, high.0))
        }
    }
    #[inline(always)]
    unsafe fn sum(self) -> f64 {
        unsafe {
            let four = _mm256_add_pd(self.0[0].0, self.0[1].0);
            let two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd::<1>(four));
            _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)))
        }
    }
}
