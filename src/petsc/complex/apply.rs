//! Applies the real form's factors to complex vectors.
//!
//! A compression treats a row's two parts differently. The map T that its factors give is then only real-linear, and
//! Krylov methods need a complex-linear one. So the apply is x ↦ (T x − i T(i x)) / 2. That is the mean of two
//! approximations that are equally good, and it keeps symmetry and definiteness.

use super::{RealForm, Structure};
use crate::kernels::number::c64;
use crate::petsc::scalars::{as_complex, as_complex_mut};
use crate::solver::{Columns, Operation, Solver};
use crate::{Error, Result, random};

const I: c64 = c64::new(0.0, 1.0);

/// A half is complex-linear but for rounding if it departs from that by no more than this share.
const NEARLY_LINEAR: f64 = 1e-6;

/// A number of modulus 1, at an angle that a program's vectors have no reason to favour.
const OBLIQUE: c64 = c64::new(0.28, 0.96);

/// The solver's `apply` or `solve`.
pub type Sweep = fn(&mut Solver, Operation, Columns<&[f64]>, Columns<&mut [f64]>) -> Result<()>;

impl RealForm {
    /// How many of the solver's columns one complex vector takes.
    pub fn columns_per_vector(&self) -> usize {
        if self.is_linear && self.form.structure != Structure::Real { 1 } else { 2 }
    }

    /// y = op(x), where a column has `length` interleaved parts.
    pub fn apply(
        &mut self,
        solver: &mut Solver,
        sweep: Sweep,
        operation: Operation,
        length: usize,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
    ) -> Result<()> {
        let (structure, copies) = (self.form.structure, self.columns_per_vector());
        if !operation.is_whole() && structure != Structure::Real {
            self.check_half(solver, operation, length)?;
        }
        // The room that one vector takes in the buffers.
        let stride = if structure == Structure::Real { length / 2 } else { length };
        let (room, count) = (copies * stride, copies * x.count);
        let [mut input, mut output] = std::mem::take(&mut self.buffers);
        input.resize(count * stride, 0.0);
        output.resize(count * stride, 0.0);

        // By itself, a part that is only rounding would count as outside a singular matrix's range. So the two are mixed.
        let is_mixed = structure == Structure::Real && solver.report().is_some_and(|report| report.null_pivots > 0);
        let is_transposed = operation == Operation::InverseTranspose;
        for j in 0..x.count {
            let (x, input) = (as_complex(&x.values[j * x.stride..][..length]), &mut input[j * room..][..room]);
            let (first, second) = input.split_at_mut(stride);
            if structure == Structure::Real {
                for ((re, im), &x) in first.iter_mut().zip(second).zip(x) {
                    c64 { re: *re, im: *im } = if is_mixed { OBLIQUE * x } else { x };
                }
                continue;
            }
            for (row, entry) in as_complex_mut(first).iter_mut().enumerate() {
                *entry = self.before(is_transposed, row, x[row]);
            }
            for (row, entry) in as_complex_mut(second).iter_mut().enumerate() {
                *entry = self.before(is_transposed, row, I * x[row]);
            }
        }

        sweep(
            solver,
            operation,
            Columns { values: &input, count, stride },
            Columns { values: &mut output, count, stride },
        )?;

        for j in 0..y.count {
            let (first, second) = output[j * room..][..room].split_at(stride);
            let y = as_complex_mut(&mut y.values[j * y.stride..][..length]);
            if structure == Structure::Real {
                for (y, (&re, &im)) in y.iter_mut().zip(first.iter().zip(second)) {
                    *y = if is_mixed { OBLIQUE.conj() * c64::new(re, im) } else { c64::new(re, im) };
                }
                continue;
            }
            for (row, &entry) in as_complex(first).iter().enumerate() {
                y[row] = self.after(is_transposed, row, entry);
            }
            for (row, &entry) in as_complex(second).iter().enumerate() {
                y[row] = 0.5 * (y[row] - I * self.after(is_transposed, row, entry));
            }
        }
        if x.count == 1 {
            self.buffers = [input, output];
        }
        Ok(())
    }

    fn turned(&self, row: usize, z: c64) -> c64 {
        self.form.turns.get(row).map_or(z, |turn| turn * z)
    }

    /// With M for the real form's inverse, A⁻¹ = M D. A real transpose is a Hermitian one, so A⁻ᵀ = D C Mᵀ C, where C
    /// conjugates. Negating the imaginary equations puts M C in the place of M. This is the map before M or Mᵀ.
    fn before(&self, is_transposed: bool, row: usize, z: c64) -> c64 {
        match self.form.structure {
            _ if is_transposed => z.conj(),
            Structure::Symmetric => self.turned(row, z).conj(),
            _ => self.turned(row, z),
        }
    }

    /// The map after them.
    fn after(&self, is_transposed: bool, row: usize, z: c64) -> c64 {
        match self.form.structure {
            _ if !is_transposed => z,
            Structure::Symmetric => self.turned(row, z),
            _ => self.turned(row, z.conj()),
        }
    }

    /// Refuses a half that is not complex-linear: the means of two such halves would not multiply to the whole.
    fn check_half(&mut self, solver: &mut Solver, operation: Operation, length: usize) -> Result<()> {
        if self.form.structure != Structure::Hermitian {
            return Err(Error::undefined(
                "the halves of a complex factorization exist only for a Hermitian positive definite matrix, and this one \
                 is not Hermitian; use -ksp_pc_side left or right, or MatSolve",
            ));
        }
        if self.linear_halves.contains(&operation) {
            return Ok(());
        }
        let mut x: Vec<f64> = (0..length).map(|at| random::uniform(at as u64, solver.rank() as u64) - 0.5).collect();
        let times_i: Vec<f64> = as_complex(&x).iter().flat_map(|z| [-z.im, z.re]).collect();
        x.extend(times_i);
        let (mut y, stride) = (vec![0.0; 2 * length], length);
        solver.apply(
            operation,
            Columns { values: &x, count: 2, stride },
            Columns { values: &mut y, count: 2, stride },
        )?;
        let (first, second) = as_complex(&y).split_at(length / 2);
        let departure: f64 = first.iter().zip(second).map(|(first, second)| (I * first - second).norm_sqr()).sum();
        let size: f64 = first.iter().map(c64::norm_sqr).sum();
        let refusal = "the halves of this factorization are not complex-linear; they need a Hermitian positive definite \
                       matrix, and Cholesky with -pc_dhif_tol 0 or with no tolerance given";
        solver.agree(if departure <= NEARLY_LINEAR.powi(2) * size {
            Ok(())
        } else {
            Err(Error::undefined(refusal))
        })?;
        self.linear_halves.push(operation);
        Ok(())
    }
}
