//! Triangular factors in the one form that eliminations and compressions share: P A = L Uᵀ, both L and U lower.

use crate::dense::{Determinant, Matrix, Site, View};
use crate::{Result, permutation};

/// The LU factorization of a front's first columns, with a unit L, before it is accepted.
pub struct LuAttempt {
    /// L and U in the square on top, and the multipliers under it.
    pub panel: Matrix,
    /// The row that each pivot is in.
    pub order: Vec<usize>,
    pub pivots: Vec<f64>,
    /// The largest magnitude in each column at the start.
    pub sizes: Vec<f64>,
}

/// Both panels of an LU factorization. Each has the square root of every pivot, so that they are alike in size.
pub struct LuFactors {
    pub panels: [Matrix; 2],
    /// The row that each pivot is in, unless that is its own.
    pub order: Option<Vec<usize>>,
    pub determinant: Determinant,
}

impl LuAttempt {
    /// Factors the square on top of `columns`, raising any pivot under `floor` times its column's size.
    pub fn new(site: Site, columns: View, floor: f64) -> Result<Self> {
        let (n, count) = (columns.rows(), columns.cols());
        let (mut panel, sizes) = (site.duplicate(columns)?, site.column_sizes(columns)?);
        let top = panel.edit().square(0..count);
        let order = site.lu(top, &sizes.iter().map(|size| floor * size).collect::<Vec<_>>());
        let pivots = site.diagonal(*top);
        let whole = panel.edit();
        site.solve(whole.with_rows(count..n), whole.square(0..count).t(), false);
        Ok(Self { panel, order, pivots, sizes })
    }

    /// Completes the factors, given the block to the right of the square.
    pub fn accept(self, site: Site, right: View) -> Result<LuFactors> {
        let Self { panel: mut lower, order, pivots, .. } = self;
        let (n, count) = (lower.rows(), lower.cols());
        let mut upper = site.zeros(n, count)?;
        let (top, below) = (lower.view().square(0..count), upper.edit().with_rows(count..n));
        let permuted = !order.is_sorted();
        if permuted {
            let places = permutation::places(order.iter().copied());
            let mut moved = site.zeros(count, n - count)?;
            site.add_mapped(&mut moved, right, &places, &(0..(n - count) as u32).collect::<Vec<_>>())?;
            site.copy(below, moved.t());
        } else {
            site.copy(below, right.t());
        }
        site.solve(below, top, true);
        site.copy(upper.edit().square(0..count), top.t());

        let roots: Vec<f64> = pivots.iter().map(|pivot| pivot.abs().sqrt()).collect();
        site.update_diagonal(lower.edit().square(0..count), |_, _| 1.0);
        site.scale_columns(lower.edit(), |j| roots[j]);
        site.scale_columns(upper.edit(), |j| 1.0 / roots[j]);
        let determinant = Determinant::of_diagonal(pivots.into_iter()).times(Determinant::of_permutation(&order));
        Ok(LuFactors { panels: [lower, upper], order: permuted.then_some(order), determinant })
    }
}
