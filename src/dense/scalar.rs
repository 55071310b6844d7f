//! The numbers that a matrix can hold.

use faer::traits::ComplexField;
use faer::{c32, c64};
use std::ops::{Add, Div, Mul};

/// Real or complex, in single or double precision. Every bit pattern is one.
pub trait Scalar: ComplexField + Copy + Add<Output = Self> + Mul<Output = Self> + Div<Output = Self> + 'static {
    /// The real flops in one of its own.
    const FLOPS: f64 = if Self::IS_REAL { 1.0 } else { 4.0 };

    /// A real type leaves out the imaginary part.
    fn from_parts(parts: [f64; 2]) -> Self;
    fn parts(self) -> [f64; 2];

    #[inline(always)]
    fn of(real: f64) -> Self {
        Self::from_parts([real, 0.0])
    }

    #[inline(always)]
    fn conjugate(self) -> Self {
        let [re, im] = self.parts();
        Self::from_parts([re, -im])
    }

    #[inline(always)]
    fn magnitude(self) -> f64 {
        let [re, im] = self.parts();
        if Self::IS_REAL { re.abs() } else { re.hypot(im) }
    }
}

macro_rules! scalars {
    ($($real:ty, $complex:ty;)*) => {$(
        impl Scalar for $real {
            #[inline(always)]
            fn from_parts([re, _]: [f64; 2]) -> Self {
                re as $real
            }

            #[inline(always)]
            fn parts(self) -> [f64; 2] {
                [self.into(), 0.0]
            }
        }

        impl Scalar for $complex {
            fn from_parts([re, im]: [f64; 2]) -> Self {
                Self::new(re as $real, im as $real)
            }

            fn parts(self) -> [f64; 2] {
                [self.re.into(), self.im.into()]
            }
        }
    )*};
}

scalars! {
    f32, c32;
    f64, c64;
}
