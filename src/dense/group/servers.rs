//! Arithmetic on a group, for an algorithm that its first rank runs alone on whole matrices.
//!
//! The first rank spreads the operands of each large operation, and gathers its result. It alone takes decisions, so the
//! ranks cannot part ways. A product moves n² entries for its n³ flops.

use super::Group;
use crate::Result;
use crate::dense::{Edit, Fill, Matrix, View, local};
use serde::{Deserialize, Serialize};

/// An operation is shared if each of its sizes is at least the least rows of a group, over this.
const LEAST_SHARE: usize = 4;

#[derive(Serialize, Deserialize)]
enum Service {
    Product,
    /// The lower triangle of A Aᵀ.
    Gram,
    Solve {
        unit: bool,
    },
    Cholesky {
        floor: f64,
    },
}

/// An operation, with the shapes of its operands.
type Order = (Service, Vec<[usize; 2]>);

/// The group, as its first rank sees it. Each method returns whether it has done the work of its namesake in `local`.
pub struct Servers<'a> {
    group: &'a Group,
    least: usize,
}

impl Group {
    /// Runs `work` on the first rank, while the others serve its operations. Collective, under the communicator's `guard`.
    pub fn serve(&self, least_rows: usize, work: impl FnOnce(&Servers) -> Result<()>) -> Result<()> {
        if self.comm.rank() == 0 {
            work(&Servers { group: self, least: least_rows.div_ceil(LEAST_SHARE) })?;
            return self.comm.broadcast(0, Some(&None::<Order>)).map(drop);
        }
        while let Some(order) = self.comm.broadcast::<Option<Order>>(0, None)? {
            self.execute(order, &[])?;
        }
        Ok(())
    }

    /// The first rank has the operands, and gets the result unless Cholesky meets a doubtful pivot. Collective.
    fn execute(&self, (operation, shapes): Order, operands: &[View]) -> Result<Option<Matrix>> {
        let mut spread = Vec::new();
        for (at, [rows, cols]) in shapes.into_iter().enumerate() {
            spread.push(self.zeros(rows, cols));
            let whole = operands.get(at).copied();
            let copy = whole.filter(|whole| whole.transposed).map(View::to_matrix);
            self.add_whole(&mut spread[at], 0..rows, 0..cols, copy.as_ref().map(Matrix::view).or(whole))?;
        }
        let mut first = spread.remove(0);
        match operation {
            Service::Product | Service::Gram => {
                let (b, fill) = spread.first().map_or((first.t(), Fill::ReplaceLower), |b| (b.view(), Fill::Replace));
                let mut c = self.zeros(first.rows(), b.cols());
                self.multiply(c.edit(), fill, 1.0, first.view(), b);
                first = c;
            }
            Service::Solve { unit } => self.solve(first.edit(), spread[0].view(), unit),
            Service::Cholesky { floor } if self.try_cholesky(first.edit(), floor) => {}
            Service::Cholesky { .. } => return Ok(None),
        }
        Ok(self.gather(&[(first.view(), 0)])?.pop())
    }
}

impl Servers<'_> {
    /// `None` if the operands are small. The same after an error, which the communicator keeps for its `guard`.
    fn order(&self, operation: Service, operands: &[View]) -> Option<Matrix> {
        let shapes: Vec<_> = operands.iter().map(|operand| [operand.rows(), operand.cols()]).collect();
        if shapes.as_flattened().iter().any(|&size| size < self.least) {
            return None;
        }
        let order = self.group.comm.broadcast(0, Some(&Some((operation, shapes)))).ok()??;
        self.group.execute(order, operands).ok()?
    }

    pub(in crate::dense) fn multiply(&self, c: Edit, fill: Fill, alpha: f64, a: View, b: View) -> bool {
        let is_gram = fill.is_lower() && a.is_transpose_of(&b);
        let product = if is_gram { self.order(Service::Gram, &[a]) } else { self.order(Service::Product, &[a, b]) };
        let Some(product) = product else { return false };
        for (i, j) in (0..c.cols()).flat_map(|j| (0..c.rows()).map(move |i| (i, j))) {
            c.set(i, j, product.column(j)[i] * alpha + if fill.adds() { c.get(i, j) } else { 0.0 });
        }
        true
    }

    pub(in crate::dense) fn solve(&self, x: Edit, l: View, unit: bool) -> bool {
        self.order(Service::Solve { unit }, &[*x, l]).map(|solution| local::copy(x, solution.view())).is_some()
    }

    /// It is left undone if a pivot would be replaced.
    pub(in crate::dense) fn cholesky(&self, a: Edit, floor: f64) -> bool {
        self.order(Service::Cholesky { floor }, &[*a]).map(|root| local::copy(a, root.view())).is_some()
    }
}
