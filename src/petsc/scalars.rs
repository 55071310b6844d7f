//! PETSc's scalars, which are real or complex by its build. An array of them is held as `f64`, in a complex build with
//! each real part followed by its imaginary one.

use crate::dense::truncate::dot;
use crate::kernels::number::c64;

pub const COMPLEX: bool = cfg!(complex);

/// The `f64` in one scalar.
pub const PARTS: usize = if COMPLEX { 2 } else { 1 };

/// The scalars that have these real values.
pub fn from_reals(reals: impl IntoIterator<Item = f64>) -> Vec<f64> {
    reals.into_iter().flat_map(|real| [real, 0.0].into_iter().take(PARTS)).collect()
}

pub fn real_parts(scalars: &[f64]) -> Vec<f64> {
    scalars.iter().step_by(PARTS).copied().collect()
}

pub fn as_complex(parts: &[f64]) -> &[c64] {
    bytemuck::cast_slice(parts)
}

pub fn as_complex_mut(parts: &mut [f64]) -> &mut [c64] {
    bytemuck::cast_slice_mut(parts)
}

pub fn modulus(z: c64) -> f64 {
    z.re.hypot(z.im)
}

pub use arithmetic::*;

#[cfg(not(complex))]
mod arithmetic {
    pub type Scalar = f64;
    pub const ZERO: Scalar = 0.0;
    pub const ONE: Scalar = 1.0;

    /// xᵀ y
    pub fn inner(x: &[f64], y: &[f64]) -> Scalar {
        super::dot(x, y)
    }

    /// `None` if it is not finite.
    pub fn quotient(above: Scalar, below: Scalar) -> Option<Scalar> {
        Some(above / below).filter(|ratio| ratio.is_finite())
    }
}

#[cfg(complex)]
mod arithmetic {
    use super::{as_complex, c64, dot, modulus};

    pub type Scalar = c64;
    pub const ZERO: Scalar = c64::new(0.0, 0.0);
    pub const ONE: Scalar = c64::new(1.0, 0.0);

    /// xᴴ y
    pub fn inner(x: &[f64], y: &[f64]) -> Scalar {
        let pairs = as_complex(x).iter().zip(as_complex(y));
        c64::new(dot(x, y), pairs.map(|(x, y)| x.re * y.im - x.im * y.re).sum())
    }

    /// `None` if it is not finite. No square is formed, since that could overflow.
    pub fn quotient(above: Scalar, below: Scalar) -> Option<Scalar> {
        let size = modulus(below);
        Some(above / size * (below / size).conj()).filter(|ratio| ratio.re.is_finite() && ratio.im.is_finite())
    }
}
