//! The numbers that a matrix can hold.

use crate::kernels::number::Number;
use crate::kernels::registers::Real;

/// A `Number`, with what the dense operations need of it.
pub trait Scalar: Number + Default + std::fmt::Debug + std::ops::SubAssign {
    /// The real flops in one of its own.
    const FLOPS: f64 = (Self::PARTS * Self::PARTS) as f64;
    const EPSILON: f64 = <Self::Part as Real>::EPSILON;

    /// Takes a threshold for double precision to the same share of this precision's digits.
    #[inline(always)]
    fn threshold(in_double: f64) -> f64 {
        if Self::EPSILON == f64::EPSILON { in_double } else { in_double.powf(Self::EPSILON.log(f64::EPSILON)) }
    }

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        Self::from_parts(self.parts().map(|part| part * factor))
    }

    #[inline(always)]
    fn over(self, divisor: f64) -> Self {
        Self::from_parts(self.parts().map(|part| part / divisor))
    }

    #[inline(always)]
    fn squared_modulus(self) -> f64 {
        (self * self.conjugate()).real_part()
    }
}

impl<T: Number + Default + std::fmt::Debug + std::ops::SubAssign> Scalar for T {}
