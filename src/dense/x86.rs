//! [`Simd`] on AVX2 and AVX-512. The reasons for `unsafe` are those that `simd` gives.

use super::simd::{Kernel, LANES, Simd, Value, Word, unroll};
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
    const TILE: (usize, usize) = (3, 8);

    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512vl,avx2,fma")]
    unsafe fn call<K: Kernel>(kernel: K) -> K::Output {
        unsafe { kernel.run::<Self>() }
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
        unsafe { _mm512_mask_storeu_pd(at, mask(count), self.0) }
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

#[derive(Clone, Copy)]
pub struct Avx2(__m256d, __m256d);

impl Avx2 {
    #[inline(always)]
    unsafe fn widen(values: __m256) -> Self {
        unsafe {
            Self(_mm256_cvtps_pd(_mm256_castps256_ps128(values)), _mm256_cvtps_pd(_mm256_extractf128_ps::<1>(values)))
        }
    }

    /// Each lane's bit as its sign.
    #[inline(always)]
    unsafe fn signs(mask: u8) -> [__m256i; 2] {
        unsafe {
            let (bits, shifts) = (_mm256_set1_epi64x(mask.into()), _mm256_setr_epi64x(59, 58, 57, 56));
            let high = _mm256_sllv_epi64(bits, shifts);
            [_mm256_slli_epi64::<4>(high), high]
        }
    }

    /// The lanes from `first` to `first` + 4 that are below `count`.
    #[inline(always)]
    unsafe fn mask(first: i64, count: usize) -> __m256i {
        unsafe { _mm256_cmpgt_epi64(_mm256_set1_epi64x(count as i64 - first), _mm256_setr_epi64x(0, 1, 2, 3)) }
    }
}

impl Value for Avx2 {
    const WIDTH: usize = LANES;

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        unsafe { Self(_mm256_set1_pd(value), _mm256_set1_pd(value)) }
    }
    #[inline(always)]
    unsafe fn load<W: Word>(at: *const W) -> Self {
        unsafe {
            match W::SINGLE {
                true => Self(_mm256_cvtps_pd(_mm_loadu_ps(at.cast())), _mm256_cvtps_pd(_mm_loadu_ps(at.add(4).cast()))),
                false => Self(_mm256_loadu_pd(at.cast()), _mm256_loadu_pd(at.add(4).cast())),
            }
        }
    }
    #[inline(always)]
    unsafe fn store(self, at: *mut f64) {
        unsafe {
            _mm256_storeu_pd(at, self.0);
            _mm256_storeu_pd(at.add(4), self.1);
        }
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        unsafe { Self(_mm256_mul_pd(self.0, other.0), _mm256_mul_pd(self.1, other.1)) }
    }
    #[inline(always)]
    unsafe fn plus(self, a: Self, b: Self) -> Self {
        unsafe { Self(_mm256_fmadd_pd(a.0, b.0, self.0), _mm256_fmadd_pd(a.1, b.1, self.1)) }
    }
    #[inline(always)]
    unsafe fn minus(self, a: Self, b: Self) -> Self {
        unsafe { Self(_mm256_fnmadd_pd(a.0, b.0, self.0), _mm256_fnmadd_pd(a.1, b.1, self.1)) }
    }
}

impl Simd for Avx2 {
    const TILE: (usize, usize) = (1, 6);

    #[inline(never)]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn call<K: Kernel>(kernel: K) -> K::Output {
        unsafe { kernel.run::<Self>() }
    }
    #[inline(always)]
    unsafe fn load_first<W: Word>(at: *const W, count: usize) -> Self {
        unsafe {
            if W::SINGLE {
                let mask =
                    _mm256_cmpgt_epi32(_mm256_set1_epi32(count as i32), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
                return Self::widen(_mm256_maskload_ps(at.cast(), mask));
            }
            let high = _mm256_maskload_pd(at.wrapping_add(4).cast(), Self::mask(4, count));
            Self(_mm256_maskload_pd(at.cast(), Self::mask(0, count)), high)
        }
    }
    #[inline(always)]
    unsafe fn store_first(self, at: *mut f64, count: usize) {
        unsafe {
            _mm256_maskstore_pd(at, Self::mask(0, count), self.0);
            _mm256_maskstore_pd(at.wrapping_add(4), Self::mask(4, count), self.1);
        }
    }
    #[inline(always)]
    unsafe fn only(self, mask: u8) -> Self {
        unsafe {
            let ([low, high], zero) = (Self::signs(mask), _mm256_setzero_pd());
            Self(
                _mm256_blendv_pd(zero, self.0, _mm256_castsi256_pd(low)),
                _mm256_blendv_pd(zero, self.1, _mm256_castsi256_pd(high)),
            )
        }
    }
    #[inline(always)]
    unsafe fn plus_lanes(self, at: *const f64, mask: u8) -> Self {
        unsafe {
            let [low, high] = Self::signs(mask);
            let (low, high) = (_mm256_maskload_pd(at, low), _mm256_maskload_pd(at.wrapping_add(4), high));
            Self(_mm256_add_pd(self.0, low), _mm256_add_pd(self.1, high))
        }
    }
    #[inline(always)]
    unsafe fn sum(self) -> f64 {
        unsafe {
            let four = _mm256_add_pd(self.0, self.1);
            let two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd::<1>(four));
            _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)))
        }
    }
}
