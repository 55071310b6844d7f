//! Eight `f64` lanes on each instruction set, and the choice among those at run time.
//!
//! Every function of [`Value`] and [`Simd`] is unsafe for two reasons: the processor must have the type's instruction
//! set, which [`dispatch`] sees to, and a pointer must be valid for the lanes that are read or written.

#![allow(clippy::undocumented_unsafe_blocks, reason = "every block rests on the contract above")]

use super::registers::Register;
use std::sync::LazyLock;

pub const LANES: usize = 8;

/// A stored entry of the factors.
pub trait Word: Copy + Into<f64> {
    const SINGLE: bool = size_of::<Self>() == 4;

    fn round(value: f64) -> Self;
}

impl Word for f32 {
    #[inline(always)]
    fn round(value: f64) -> Self {
        value as f32
    }
}

impl Word for f64 {
    #[inline(always)]
    fn round(value: f64) -> Self {
        value
    }
}

/// One number, or several.
pub trait Value: Copy {
    const WIDTH: usize;

    unsafe fn splat(value: f64) -> Self;
    unsafe fn load<W: Word>(at: *const W) -> Self;
    unsafe fn store(self, at: *mut f64);
    unsafe fn mul(self, other: Self) -> Self;
    /// self + a · b
    unsafe fn plus(self, a: Self, b: Self) -> Self;
    /// self − a · b
    unsafe fn minus(self, a: Self, b: Self) -> Self;
}

/// Eight numbers.
pub trait Simd: Value {
    /// Four numbers, where those cost half as much as eight.
    type Short: Value;
    /// Four numbers.
    type Quad: Value;
    /// The widest register of each precision.
    type Single: Register<f32>;
    type Double: Register<f64>;

    /// The vectors that the registers hold.
    const HELD: usize;

    /// The first `count` lanes, and zeros.
    unsafe fn load_first<W: Word>(at: *const W, count: usize) -> Self;
    unsafe fn store_first(self, at: *mut f64, count: usize);
    /// The lanes whose bits the `mask` has, and zeros.
    unsafe fn only(self, mask: u8) -> Self;
    /// Adds the lanes whose bits the `mask` has, and reads no others.
    unsafe fn plus_lanes(self, at: *const f64, mask: u8) -> Self;
    unsafe fn sum(self) -> f64;

    #[inline(always)]
    unsafe fn lanes(self) -> [f64; LANES] {
        let mut lanes = [0.0; LANES];
        unsafe { self.store(lanes.as_mut_ptr()) };
        lanes
    }

    /// Any function of each pair of lanes, which the compiler vectorizes as it can.
    #[inline(always)]
    unsafe fn zip(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let (mut own, other) = unsafe { (self.lanes(), other.lanes()) };
        for lane in 0..LANES {
            own[lane] = function(own[lane], other[lane]);
        }
        unsafe { Self::load(own.as_ptr()) }
    }

    #[inline(always)]
    unsafe fn map(self, function: impl Fn(f64) -> f64) -> Self {
        unsafe { self.zip(self, |lane, _| function(lane)) }
    }

    /// Runs a kernel as a function of its own, which keeps the caller small.
    unsafe fn call<K: Kernel>(kernel: K) -> K::Output;

    /// Copies a square of eight to its transpose.
    #[inline(always)]
    unsafe fn transpose(source: *const f64, source_stride: usize, target: *mut f64, target_stride: usize) {
        for (i, j) in (0..LANES).flat_map(|j| (0..LANES).map(move |i| (i, j))) {
            unsafe { *target.add(i + j * target_stride) = *source.add(j + i * source_stride) }
        }
    }
}

impl Value for f64 {
    const WIDTH: usize = 1;

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        value
    }
    #[inline(always)]
    unsafe fn load<W: Word>(at: *const W) -> Self {
        unsafe { (*at).into() }
    }
    #[inline(always)]
    unsafe fn store(self, at: *mut f64) {
        unsafe { *at = self }
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        self * other
    }
    #[inline(always)]
    unsafe fn plus(self, a: Self, b: Self) -> Self {
        self + a * b
    }
    #[inline(always)]
    unsafe fn minus(self, a: Self, b: Self) -> Self {
        self - a * b
    }
}

/// Plain arrays, which the compiler maps to the target's baseline: NEON on AArch64, SSE2 on x86-64.
type Portable = [f64; LANES];

#[inline(always)]
fn fused(a: f64, b: f64, c: f64) -> f64 {
    if cfg!(any(target_arch = "x86_64", target_arch = "x86")) { a * b + c } else { a.mul_add(b, c) }
}

/// An array of `$body` for each `$lane`. Loops over the lanes would take the compiler far longer in the large kernels.
macro_rules! each {
    ($lane:ident => $body:expr) => { each!($lane in 0 1 2 3 4 5 6 7 => $body) };
    ($lane:ident in $($value:literal)* => $body:expr) => { [$({ let $lane: usize = $value; $body }),*] };
}

macro_rules! array_value {
    ($width:literal: $($value:literal)*) => {
        impl Value for [f64; $width] {
            const WIDTH: usize = $width;

            #[inline(always)]
            unsafe fn splat(value: f64) -> Self {
                each!(_lane in $($value)* => value)
            }
            #[inline(always)]
            unsafe fn load<W: Word>(at: *const W) -> Self {
                let words = unsafe { *at.cast::<[W; $width]>() };
                each!(lane in $($value)* => words[lane].into())
            }
            #[inline(always)]
            unsafe fn store(self, at: *mut f64) {
                unsafe { *at.cast() = self }
            }
            #[inline(always)]
            unsafe fn mul(self, other: Self) -> Self {
                each!(lane in $($value)* => self[lane] * other[lane])
            }
            #[inline(always)]
            unsafe fn plus(self, a: Self, b: Self) -> Self {
                each!(lane in $($value)* => fused(a[lane], b[lane], self[lane]))
            }
            #[inline(always)]
            unsafe fn minus(self, a: Self, b: Self) -> Self {
                each!(lane in $($value)* => fused(-a[lane], b[lane], self[lane]))
            }
        }
    };
}
array_value!(4: 0 1 2 3);
array_value!(8: 0 1 2 3 4 5 6 7);

// The ragged ends take many branches. Few x86 processors lack AVX2, so there their copies are not worth compiling.
impl Simd for Portable {
    type Short = Self;
    type Quad = [f64; 4];
    type Single = [f32; 4];
    type Double = [f64; 2];

    const HELD: usize = 4;

    #[inline(always)]
    unsafe fn call<K: Kernel>(kernel: K) -> K::Output {
        unsafe { kernel.portable() }
    }
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline(always))]
    unsafe fn load_first<W: Word>(at: *const W, count: usize) -> Self {
        each!(lane => if lane < count { unsafe { (*at.add(lane)).into() } } else { 0.0 })
    }
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline(always))]
    unsafe fn store_first(self, at: *mut f64, count: usize) {
        unsafe { if count == LANES { self.store(at) } else { at.copy_from_nonoverlapping(self.as_ptr(), count) } }
    }
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline(always))]
    unsafe fn only(self, mask: u8) -> Self {
        each!(lane => if mask >> lane & 1 == 1 { self[lane] } else { 0.0 })
    }
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline(always))]
    unsafe fn plus_lanes(self, at: *const f64, mask: u8) -> Self {
        each!(lane => self[lane] + if mask >> lane & 1 == 1 { unsafe { *at.wrapping_add(lane) } } else { 0.0 })
    }
    #[inline(always)]
    unsafe fn sum(self) -> f64 {
        self.iter().sum()
    }
}

/// Code that is compiled once for each instruction set. `run` and all that it calls must be `#[inline(always)]`.
pub trait Kernel {
    type Output;

    /// # Safety
    /// The processor has `V`'s instructions, and the kernel's pointers are valid as its type describes.
    unsafe fn run<V: Simd>(self) -> Self::Output;
}

/// A kernel's copies. They are its own methods, so that each is compiled with the kernel's module, and not all in one.
pub(super) trait Copies: Kernel + Sized {
    #[inline(never)]
    unsafe fn portable(self) -> Self::Output {
        unsafe { self.run::<Portable>() }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(never)]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn avx2(self) -> Self::Output {
        unsafe { self.run::<super::avx2::Avx2>() }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512vl,avx2,fma")]
    unsafe fn avx512(self) -> Self::Output {
        unsafe { self.run::<super::avx512::Avx512>() }
    }
}

impl<K: Kernel> Copies for K {}

/// Safe code is a kernel too.
impl<T, F: FnOnce() -> T> Kernel for F {
    type Output = T;

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> T {
        self()
    }
}

/// An instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Isa {
    /// The widest that the processor has, and that the variable `DHIF_MAX_ISA` allows.
    #[inline]
    fn best() -> Self {
        static BEST: LazyLock<Isa> = LazyLock::new(|| match std::env::var("DHIF_MAX_ISA").as_deref() {
            Ok("portable") => Isa::Portable,
            #[cfg(target_arch = "x86_64")]
            Ok("avx2") => Isa::detected().min(Isa::Avx2),
            _ => Isa::detected(),
        });
        *BEST
    }

    fn detected() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512vl") {
            return Self::Avx512;
        } else if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            return Self::Avx2;
        }
        Self::Portable
    }
}

#[cfg(test)]
thread_local! {
    static CHOSEN: std::cell::Cell<Isa> = std::cell::Cell::new(Isa::best());
}

/// Runs `test` once with each instruction set that the processor has.
#[cfg(test)]
pub fn on_each_isa(mut test: impl FnMut()) {
    #[cfg(target_arch = "x86_64")]
    let all = [Isa::Portable, Isa::Avx2, Isa::Avx512];
    #[cfg(not(target_arch = "x86_64"))]
    let all = [Isa::Portable];
    for isa in all.into_iter().filter(|&isa| isa <= Isa::best()) {
        CHOSEN.set(isa);
        test();
    }
}

/// Runs a kernel with the widest instructions that the processor has.
///
/// # Safety
/// The kernel's pointers are valid as its type describes.
#[inline]
pub unsafe fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(test)]
    let isa = CHOSEN.get();
    #[cfg(not(test))]
    let isa = Isa::best();
    // SAFETY: the instruction set was detected.
    unsafe {
        match isa {
            Isa::Portable => Portable::call(kernel),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => super::avx2::Avx2::call(kernel),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => super::avx512::Avx512::call(kernel),
        }
    }
}

/// Runs safe code, which must be `#[inline(always)]`, compiled for the widest instructions that the processor has.
#[inline]
pub fn widened<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the kernel has no pointers.
    unsafe { dispatch(work) }
}

/// Asks for the cache line at any address, valid or not.
#[inline(always)]
pub fn prefetch<T>(at: *const T) {
    // SAFETY: a prefetch never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(at.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = at;
}

/// Calls `$function::<$($generics,)* N>` with the constant N in 1..=8 that equals `$count`.
macro_rules! with_count {
    ($count:expr, $($function:ident)::+ <$($generics:ident),*> $arguments:tt) => {
        match $count {
            1 => $($function)::+::<$($generics,)* 1> $arguments,
            2 => $($function)::+::<$($generics,)* 2> $arguments,
            3 => $($function)::+::<$($generics,)* 3> $arguments,
            4 => $($function)::+::<$($generics,)* 4> $arguments,
            5 => $($function)::+::<$($generics,)* 5> $arguments,
            6 => $($function)::+::<$($generics,)* 6> $arguments,
            7 => $($function)::+::<$($generics,)* 7> $arguments,
            _ => $($function)::+::<$($generics,)* 8> $arguments,
        }
    };
}
pub(crate) use with_count;

/// Repeats `$body` with `$index` from 0 up to the constant `$count`, at most 8. An array stays in registers only if all its
/// indices are constants, which the compiler's own unrolling does not ensure. The body is a closure so that it is checked
/// only once: nested copies of its text take the compiler far longer.
macro_rules! unroll {
    ($index:ident < $count:expr => $body:expr) => {
        $crate::kernels::simd::unroll!(@ $index, $count, $body, 0 1 2 3 4 5 6 7)
    };
    (@ $index:ident, $count:expr, $body:expr, $($value:literal)*) => {{
        #[allow(unused_mut)]
        let mut body = $crate::kernels::simd::indexed(
            #[inline(always)]
            |$index| {
                $body;
            },
        );
        $(
            #[allow(unused_comparisons, clippy::absurd_extreme_comparisons)]
            if const { $value < $count } {
                body($value);
            }
        )*
    }};
}
pub(crate) use unroll;

/// Lets `unroll!` put an attribute on its closure, which only a function's argument may have.
#[inline(always)]
pub fn indexed<F: FnMut(usize)>(body: F) -> F {
    body
}
