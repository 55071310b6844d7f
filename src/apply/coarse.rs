//! The correction from the aggregates: z = ω P F⁻¹ Pᵀ r, where F stands for the coarse matrix.

use super::{Columns, Inverse, Operation, Team, Workspaces};
use crate::aggregate::Prolongation;

pub struct CoarseCorrection {
    pub prolongation: Prolongation,
    pub inverse: Inverse,
    /// ω. A vector with steps has more energy than the smooth one that it stands for, so ω = 1 corrects too little.
    pub weight: f64,
}

#[derive(Default)]
pub struct CoarseSpace {
    residuals: Vec<f64>,
    corrections: Vec<f64>,
    pub(super) workspaces: Workspaces,
}

impl CoarseCorrection {
    /// For a whole operation. Collective.
    pub(super) fn apply(
        &self,
        team: Team,
        operation: Operation,
        r: Columns<&[f64]>,
        z: Columns<&mut [f64]>,
        CoarseSpace { residuals, corrections, workspaces }: &mut CoarseSpace,
    ) {
        let (p, count) = (&self.prolongation, r.count);
        let (stride, is_transposed) = (p.coarse_room(), operation == Operation::InverseTranspose);
        residuals.resize(count * stride, 0.0);
        corrections.resize(count * stride, 0.0);
        for (column, coarse) in residuals.chunks_mut(stride).enumerate() {
            p.restrict(&r.values[column * r.stride..], !is_transposed, coarse);
        }
        let input = Columns { values: &residuals[..], count, stride };
        self.inverse.apply(team, operation, input, Columns { values: corrections, count, stride }, workspaces);
        for (column, coarse) in corrections.chunks_mut(stride).enumerate() {
            coarse.iter_mut().for_each(|entry| *entry *= self.weight);
            coarse[p.coarse_rows()..].fill(0.0);
            p.prolong(coarse, is_transposed, &mut z.values[column * z.stride..]);
        }
    }
}
