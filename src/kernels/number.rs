//! The entries of matrices: real or complex, in single or double precision.

use super::registers::Real;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub};

pub use num_complex::{Complex32 as c32, Complex64 as c64};

/// A complex number is its real part followed by its imaginary one, so a list of them is a list of parts.
pub trait Number:
    bytemuck::Pod
    + Send
    + Sync
    + PartialEq
    + AddAssign
    + MulAssign
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    type Part: Real;
    /// The same kind of number in double precision.
    type Wide: Number<Part = f64, Wide = Self::Wide>;

    const ZERO: Self;
    const PARTS: usize = size_of::<Self>() / size_of::<Self::Part>();
    const COMPLEX: bool = Self::PARTS == 2;
    /// The numbers in a cache line, which every register's width divides.
    const LINE: usize = 64 / size_of::<Self>();

    /// A real number drops the imaginary part.
    fn from_parts(parts: [f64; 2]) -> Self;
    fn parts(self) -> [f64; 2];
    fn conjugate(self) -> Self;

    #[inline(always)]
    fn from_real(value: f64) -> Self {
        Self::from_parts([value, 0.0])
    }

    #[inline(always)]
    fn real_part(self) -> f64 {
        self.parts()[0]
    }

    #[inline(always)]
    fn widen(self) -> Self::Wide {
        Number::from_parts(self.parts())
    }

    #[inline(always)]
    fn narrow(value: Self::Wide) -> Self {
        Self::from_parts(value.parts())
    }

    /// For the entries of a scaled matrix, whose squares are in range.
    #[inline(always)]
    fn modulus(self) -> f64 {
        let [re, im] = self.parts();
        if Self::COMPLEX { (re * re + im * im).sqrt() } else { re.abs() }
    }

    /// The argument, between −π and π.
    #[inline(always)]
    fn angle(self) -> f64 {
        let [re, im] = self.parts();
        im.atan2(re)
    }

    /// The largest magnitude of a part, or NaN if there is one.
    #[inline(always)]
    fn largest_part(values: &[Self]) -> f64 {
        Self::Part::largest(bytemuck::cast_slice(values))
    }
}

macro_rules! numbers {
    ($real:ty, $complex:ty) => {
        impl Number for $real {
            type Part = $real;
            type Wide = f64;

            const ZERO: Self = 0.0;

            #[inline(always)]
            fn from_parts([re, _]: [f64; 2]) -> Self {
                re as $real
            }

            #[inline(always)]
            fn parts(self) -> [f64; 2] {
                [self.into(), 0.0]
            }

            #[inline(always)]
            fn conjugate(self) -> Self {
                self
            }
        }

        impl Number for $complex {
            type Part = $real;
            type Wide = c64;

            const ZERO: Self = Self::new(0.0, 0.0);

            #[inline(always)]
            fn from_parts([re, im]: [f64; 2]) -> Self {
                Self::new(re as $real, im as $real)
            }

            #[inline(always)]
            fn parts(self) -> [f64; 2] {
                [self.re.into(), self.im.into()]
            }

            #[inline(always)]
            fn conjugate(self) -> Self {
                self.conj()
            }
        }
    };
}
numbers!(f32, c32);
numbers!(f64, c64);
