//! The real problem that stands for a complex one.

use super::{Form, Structure};
use crate::Result;
use crate::matrix::{Arrays, ComplexSource, Csr, Grid, Problem, Rows};
use crate::petsc::handles::call;
use crate::petsc::scalars::{as_complex, modulus, real_parts};
use crate::petsc::sys::{self, PetscInt};

impl Form {
    /// Calls `work` with the real problem. `problem` is that of `matrix`, with complex values and vectors. Collective.
    pub fn with_problem<T>(
        &self,
        matrix: sys::Mat,
        problem: &Problem,
        work: impl FnOnce(&Problem) -> Result<T>,
    ) -> Result<T> {
        let Problem { rows, grid, points, block_size, near_null, extras, .. } = problem;
        if self.structure == Structure::Real {
            let values = [rows.own, rows.ghost].map(|block| real_parts(block.values));
            return work(&Problem {
                rows: rows.with_values(&values),
                grid: grid.clone(),
                points: points.clone(),
                block_size: *block_size,
                near_null: nonzero_parts(matrix, near_null)?,
                complex: None,
                extras: *extras,
            });
        }
        let (own, ghost) = (self.expand(rows.own, true), self.expand(rows.ghost, false));
        let ghosts: Vec<PetscInt> = rows.ghosts.iter().flat_map(|&ghost| [2 * ghost, 2 * ghost + 1]).collect();
        let times_i = |vector: &[f64]| as_complex(vector).iter().flat_map(|z| [-z.im, z.re]).collect();
        let moduli =
            [rows.own, rows.ghost].map(|block| as_complex(block.values).iter().copied().map(modulus).collect());
        let is_conjugated = self.structure == Structure::Symmetric;
        work(&Problem {
            rows: Rows { count: 2 * rows.count, own: own.lend(), ghost: ghost.lend(), ghosts: &ghosts },
            grid: grid.clone().map(|grid| Grid { components: 2 * grid.components, ..grid }),
            points: points.as_ref().map(|points| points.iter().flat_map(|&point| [point; 2]).collect()),
            block_size: 2 * block_size,
            near_null: near_null.iter().flat_map(|vector| [vector.clone(), times_i(vector)]).collect(),
            complex: Some(ComplexSource { moduli: rows.with_values(&moduli), is_conjugated }),
            extras: *extras,
        })
    }

    /// The real form of a rank's own block, or of its other one.
    fn expand(&self, block: Csr, is_own: bool) -> Arrays {
        if block.starts.is_empty() {
            return Arrays::default();
        }
        let mut real = Arrays::with_room(4 * block.columns.len());
        for (row, ends) in block.starts.windows(2).enumerate() {
            let range = ends[0] as usize..ends[1] as usize;
            let entries = block.columns[range.clone()].iter().zip(&as_complex(block.values)[range]);
            for is_imaginary in [false, true] {
                for (&column, &value) in entries.clone() {
                    let z = match self.turns.get(row) {
                        None => value,
                        // The product would keep a trace of an imaginary part.
                        Some(_) if is_own && column as usize == row && self.lone[row] => modulus(value).into(),
                        Some(turn) => turn * value,
                    };
                    real.columns.extend([2 * column, 2 * column + 1]);
                    real.values.extend(match (is_imaginary, self.structure) {
                        (false, _) => [z.re, -z.im],
                        (true, Structure::Symmetric) => [-z.im, -z.re],
                        (true, _) => [z.im, z.re],
                    });
                }
                real.end_row();
            }
        }
        real
    }
}

/// The vectors' real and imaginary parts, but for those that are zero on all ranks. Collective.
fn nonzero_parts(matrix: sys::Mat, vectors: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
    let part = |vector: &[f64], first: usize| vector.iter().skip(first).step_by(2).copied().collect();
    let parts: Vec<Vec<f64>> = vectors.iter().flat_map(|vector| [part(vector, 0), part(vector, 1)]).collect();
    let mut holders: Vec<f64> = parts.iter().map(|part| f64::from(part.iter().any(|&x| x != 0.0))).collect();
    call!(DHIFShimSum(matrix.cast(), holders.as_mut_ptr(), holders.len() as i32))?;
    Ok(parts.into_iter().zip(holders).filter(|&(_, holders)| holders > 0.0).map(|(part, _)| part).collect())
}
