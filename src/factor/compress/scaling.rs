//! The change of basis that makes a block the identity.

use super::Halves;
use crate::Result;
use crate::dense::{Matrix, Site, local};
use crate::factor::pivots::{Attempt, Determinant};

/// A Cholesky pivot under this share of its diagonal entry is noise.
pub const LEAST_PIVOT: f64 = 1e-14;

/// W_lower D W_upperᵀ = I.
pub struct Scaling {
    /// Wᵀ
    pub transposed: Halves,
    /// It is, unless LU has exchanged rows.
    pub is_triangular: bool,
    /// det D
    pub determinant: Determinant,
    /// If not, D is singular or nearly so, the identity is only rough, and the cluster must stay whole.
    pub is_sure: bool,
}

impl Scaling {
    pub fn new(site: Site, mut d: Matrix, symmetric: bool) -> Result<Self> {
        let n = d.rows();
        if symmetric {
            let is_sure = local::cholesky(d.edit(), LEAST_PIVOT).is_empty();
            let determinant = Determinant::of_diagonal((0..n).map(|i| d.column(i)[i].powi(2)));
            return Ok(Self {
                transposed: [local::inverse_transposed(d.view())].into(),
                is_triangular: true,
                determinant,
                is_sure,
            });
        }
        const FLOOR: f64 = 1e-7;
        let mut attempt = Attempt::new(site, d.view(), FLOOR)?;
        let is_sure =
            attempt.pivots.iter().zip(&attempt.sizes).all(|(pivot, size)| *size > 0.0 && pivot.abs() > FLOOR * size);
        if !is_sure {
            attempt = Attempt::new(site, Matrix::from_fn(n, n, |i, j| f64::from(i == j)).view(), 0.0)?;
        }
        let factors = attempt.accept(site, d.view().with_cols(n..n))?;
        let [mut lower, upper] = factors.panels.map(|triangle| local::inverse_transposed(triangle.view()));
        let is_triangular = factors.order.is_none();
        if let Some(order) = factors.order {
            let unpermuted = std::mem::replace(&mut lower, Matrix::zeros(n, n));
            for j in 0..n {
                order.iter().zip(unpermuted.column(j)).for_each(|(&row, &entry)| lower.column_mut(j)[row] = entry);
            }
        }
        Ok(Self {
            transposed: [lower, upper].into_iter().collect(),
            is_triangular,
            determinant: factors.determinant,
            is_sure,
        })
    }
}
