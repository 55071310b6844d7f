//! The numbers that a matrix can hold.

use crate::kernels::number::Number;

/// A `Number` that faer takes too.
pub trait Scalar: Number + faer::traits::ComplexField {
    /// The real flops in one of its own.
    const FLOPS: f64 = (Self::PARTS * Self::PARTS) as f64;
}

impl<T: Number + faer::traits::ComplexField> Scalar for T {}
