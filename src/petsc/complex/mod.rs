//! A complex matrix, which the solver sees as its *real form*: the real matrix in which each entry a + ib has become the
//! block [a −b; b a], and which acts on interleaved real and imaginary parts. A compression factors that real matrix,
//! and the exact factorization reads the complex entries from it.
//!
//! Before that, each row may be multiplied by a *turn*, a number of modulus 1 that moves its diagonal towards the real
//! axis. With D for the turns, what is factored is B = D A.

mod apply;
mod entries;
mod measure;

pub use apply::Sweep;

use super::handles::call;
use super::scalars::as_complex_mut;
use super::sys;
use crate::kernels::number::c64;
use crate::matrix::Problem;
use crate::solver::{Inertia, Observer, Operation, Purpose, Solver};
use crate::{Compression, Error, ErrorKind, Factor, Options, Report, Result};
use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2, TAU};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Structure {
    /// No entry has an imaginary part. The matrix is factored as it is, and the parts of a vector are two columns.
    #[default]
    Real,
    /// The real form is symmetric, and has each eigenvalue twice.
    Hermitian,
    /// The real form is symmetric once its imaginary equations are negated.
    Symmetric,
    General,
}

/// How a complex matrix becomes a real one.
#[derive(Default)]
struct Form {
    structure: Structure,
    /// For each row. Empty if the matrix is real or Hermitian.
    turns: Vec<c64>,
    /// For each row, whether it holds only its diagonal, to rounding. Its turn makes that real, so that it is peeled.
    lone: Vec<bool>,
    /// Diagonal entries with a negative real part, on all ranks.
    negatives: u64,
    /// The argument of the turns' product, on all ranks.
    angle: f64,
}

/// What stands between a complex matrix and the solver. Every method that takes the solver mutably is collective.
#[derive(Default)]
pub struct RealForm {
    form: Form,
    /// Whether the factors' inverse is complex-linear by itself, because they are complex.
    is_linear: bool,
    /// Whether the halves of the factorization have been asked for.
    wants_halves: bool,
    /// Whether the determinant's phase has been asked for, of a matrix for which only complex factors tell it.
    wants_phase: bool,
    /// The halves that have been found complex-linear since the setup.
    linear_halves: Vec<Operation>,
    /// The solver's input and output.
    buffers: [Vec<f64>; 2],
}

fn solver_for(matrix: sys::Mat) -> Solver {
    // SAFETY: the matrix is live.
    Solver::new(unsafe { sys::DHIFShimComm(matrix.cast()) })
}

impl RealForm {
    /// Factors a `problem` whose values are complex. Its rows are those of the AIJ `matrix`.
    pub fn setup(
        &mut self,
        solver: &mut Solver,
        matrix: sys::Mat,
        problem: &Problem,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<()> {
        let form = Form::measure(solver, matrix, problem.rows)?;
        let structure = form.structure;
        if options.factor == Factor::Cholesky && matches!(structure, Structure::Symmetric | Structure::General) {
            let message = "Cholesky was asked for, but the matrix is not Hermitian; use -pc_dhif_factor auto or lu";
            return Err(Error::new(ErrorKind::NotDefinite, message));
        }
        // What a solver keeps from one setup to the next is for one number of rows.
        if (structure == Structure::Real) != (self.form.structure == Structure::Real) {
            *solver = solver_for(matrix);
        }
        self.form = form;
        self.linear_halves.clear();
        let must_be_exact =
            self.wants_halves && structure == Structure::Hermitian || self.wants_phase && structure != Structure::Real;
        let options = &Options { tol: options.tol.or(must_be_exact.then_some(0.0)), ..options.clone() };
        self.form.with_problem(matrix, problem, |real| solver.setup(real, options, observer))?;

        self.is_linear = solver.determinant_angle().is_some();
        self.restate(solver.report_mut().expect("the setup has succeeded"));
        Ok(())
    }

    /// Makes the real form's report that of the complex matrix.
    fn restate(&self, report: &mut Report) {
        let structure = match self.form.structure {
            Structure::Real => {
                let reason = "real: no entry has an imaginary part, so a vector's two parts are solved as two columns";
                return report.reasons.insert(0, reason.into());
            }
            Structure::Hermitian => "Hermitian",
            Structure::Symmetric => "complex symmetric",
            Structure::General => "neither Hermitian nor symmetric",
        };
        if self.is_linear {
            report.reasons.insert(0, format!("complex arithmetic: the matrix is {structure}"));
        } else {
            let reason = format!("real form: the matrix is {structure}, and a real one of twice its size is factored");
            report.reasons.insert(0, reason);
            report.reasons.push("two columns for each vector: their mean makes the apply complex-linear".into());
        }
        // Turns may have made a definite matrix of one that is not.
        if self.form.structure != Structure::Hermitian {
            report.factor = "lu".into();
        }
        let Report { rows, peeled_rows, root_rows, null_pivots, levels, log_determinant, .. } = report;
        let of_levels = levels
            .iter_mut()
            .flat_map(|level| [&mut level.rows_before, &mut level.rows_after, &mut level.largest_front]);
        for count in [rows, peeled_rows, root_rows, null_pivots].into_iter().chain(of_levels) {
            *count = count.div_ceil(2);
        }
        *log_determinant = log_determinant.map(|logarithm| 0.5 * logarithm);
    }

    fn is_definite(&self, solver: &Solver) -> bool {
        self.form.structure == Structure::Hermitian && solver.is_definite()
    }

    /// Has the next `demand` for statistics, and every later setup, provide for the determinant's phase.
    pub fn want_phase(&mut self, solver: &Solver) {
        self.wants_phase |= self.form.structure != Structure::Real && !self.is_definite(solver);
    }

    /// Has every later setup serve a purpose. Returns whether it takes another setup to do so.
    pub fn demand(&mut self, purpose: Purpose, solver: &Solver, options: &Options) -> bool {
        let is_wanted = match purpose {
            _ if options.tol.is_some() || self.form.structure == Structure::Real => false,
            Purpose::Solve => false,
            Purpose::Root => self.is_definite(solver) && !std::mem::replace(&mut self.wants_halves, true),
            Purpose::Statistics => self.wants_phase,
        };
        is_wanted && !self.is_linear
    }

    pub fn inertia(&self, solver: &Solver) -> Result<Inertia> {
        match self.form.structure {
            Structure::Real => solver.inertia(),
            Structure::Hermitian => {
                let Inertia { negative, zero, positive } = solver.inertia()?;
                if negative % 2 == 1 || zero % 2 == 1 {
                    return Err(Error::undefined(
                        "an eigenvalue is so near 0 that rounding decides its sign, so the inertia is not known; shift the matrix",
                    ));
                }
                Ok(Inertia { negative: negative / 2, zero: zero / 2, positive: positive / 2 })
            }
            _ => Err(Error::undefined("the inertia needs a Hermitian matrix, and this one is not")),
        }
    }

    /// Whether the solver has the matrix as it is, with no imaginary parts.
    pub fn is_real(&self) -> bool {
        self.form.structure == Structure::Real
    }

    /// D's entries on this rank, or none if it is the identity.
    pub fn turns(&self) -> &[c64] {
        &self.form.turns
    }

    /// Makes a Schur complement of B that of the `matrix` A. It has these rows, and is stored column by column. Collective.
    pub fn turn_back(&self, matrix: sys::Mat, interface: &[u64], complement: &mut [f64]) -> Result<()> {
        if self.has_real_determinant() {
            return Ok(());
        }
        let mut first = 0;
        call!(MatGetOwnershipRange(matrix, &mut first, std::ptr::null_mut()))?;
        let own = |number: &u64| self.form.turns.get(number.wrapping_sub(first as u64) as usize).copied();
        let mut turns: Vec<c64> = interface.iter().map(|number| own(number).unwrap_or_default()).collect();
        call!(DHIFShimSum(matrix.cast(), turns.as_mut_ptr().cast(), 2 * turns.len() as i32))?;
        as_complex_mut(complement).iter_mut().zip(turns.iter().cycle()).for_each(|(entry, turn)| *entry *= turn.conj());
        Ok(())
    }

    /// Whether the determinant is real, so that it has a sign.
    pub fn has_real_determinant(&self) -> bool {
        matches!(self.form.structure, Structure::Real | Structure::Hermitian)
    }

    /// The argument of a nonsingular matrix's determinant, in (−π, π]. That of a real determinant is exactly 0 or π.
    pub fn angle(&self, solver: &Solver) -> Result<f64> {
        let is_negative = match (self.form.structure, solver.determinant_angle()) {
            (Structure::Real, _) => solver.log_determinant()?.1 < 0.0,
            (Structure::Hermitian, Some(angle)) => angle.cos() < 0.0,
            (_, Some(angle)) => return Ok(PI - (PI - (angle - self.form.angle)).rem_euclid(TAU)),
            // But for its peeled rows the matrix is definite, so its diagonal has its eigenvalues' signs.
            _ if self.is_definite(solver) => self.form.negatives % 2 == 1,
            // The real form's determinant is |det A|².
            _ => {
                return Err(Error::undefined(
                    "the phase of the determinant needs an exact factorization of this complex matrix, and the factors \
                     are compressed; use -pc_dhif_tol 0",
                ));
            }
        };
        Ok(if is_negative { PI } else { 0.0 })
    }

    /// diag(F⁻¹) of hierarchical factors, in interleaved parts. The arguments are those of the last setup.
    ///
    /// The diagonal of the real form's inverse has only the real parts of z = diag(B⁻¹). Where z is not real, a second
    /// factorization, of B turned by 45°, gives (Re z + Im z) / √2.
    pub fn inverse_diagonal(
        &self,
        solver: &mut Solver,
        matrix: sys::Mat,
        problem: &Problem,
        options: &Options,
        observer: &dyn Observer,
        diagonal: &mut [f64],
    ) -> Result<()> {
        let (form, diagonal) = (&self.form, as_complex_mut(diagonal));
        let real_parts = |form: &Form, solver: &mut Solver, real: &Problem| -> Result<Vec<f64>> {
            let mut entries = vec![0.0; real.rows.count];
            solver.inverse_diagonal(real, observer, &mut entries)?;
            Ok(match form.structure {
                Structure::Real => entries,
                Structure::Symmetric => entries.chunks(2).map(|pair| 0.5 * (pair[0] - pair[1])).collect(),
                _ => entries.chunks(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect(),
            })
        };
        let first = form.with_problem(matrix, problem, |real| real_parts(form, solver, real))?;
        diagonal.iter_mut().zip(first).for_each(|(z, real)| *z = real.into());
        if self.has_real_determinant() {
            return Ok(());
        }

        let turns = form.turns.iter().map(|turn| turn * c64::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2)).collect();
        let turned = Form { turns, lone: vec![false; diagonal.len()], ..*form };
        // The second factorization must be hierarchical too, whatever it costs.
        let compression = if options.compression == Compression::Id { Compression::Id } else { Compression::Scaled };
        let options = &Options { tol: solver.report().map(|report| report.tol), compression, ..options.clone() };
        let mut second_solver = solver_for(matrix);
        second_solver.demand(Purpose::Statistics);
        let second = turned.with_problem(matrix, problem, |real| {
            second_solver.setup(real, options, observer)?;
            real_parts(&turned, &mut second_solver, real)
        })?;
        for (row, z) in diagonal.iter_mut().enumerate() {
            z.im = SQRT_2 * second[row] - z.re;
            *z *= form.turns[row];
        }
        Ok(())
    }
}
