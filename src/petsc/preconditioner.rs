//! DHIF on a PC of any binding.

use crate::petsc::handles::{Owned, call, get, is_true};
use crate::petsc::scalars::PARTS;
use crate::petsc::state::{self, State};
use crate::petsc::{loading, pc, sys};
use crate::solver::{Columns, Operation, Purpose, Solver};
use crate::{Error, Options, Report, Result};
use std::ffi::c_void;
use std::marker::PhantomData;

/// Registers the PC type `dhif`, the KSP type `dhifblock` and the solver type `dhif`, so that options can choose them.
///
/// A program that starts PETSc through another binding calls this before `KSPSetFromOptions`. A second call does no
/// harm, and a call while PETSc is not running is an error.
pub fn register() -> Result<()> {
    if !is_true(get!(PetscInitialized())?) {
        return Err(Error::undefined("PETSc is not running; start it before dhif::register()"));
    }
    state::keep_reports();
    loading::register()
}

/// A PETSc `PC` that runs DHIF. Every method is collective, and those that need the factors set the PC up first.
///
/// The factorization F stands for the matrix to within the tolerance. Slices hold this rank's rows. With a complex
/// PETSc each row takes two entries: its real part, and then its imaginary one.
pub struct Preconditioner<'petsc> {
    pc: Owned<sys::_p_PC>,
    petsc: PhantomData<&'petsc ()>,
}

impl Preconditioner<'_> {
    /// Gives a PC the type `dhif` with these options, and keeps a reference to it.
    /// A later `KSPSetFromOptions` lets the command line override them.
    ///
    /// A petsc-rs object gives its handle through `PetscAsRaw::as_raw`; `docs/frameworks.md` has a whole program.
    ///
    /// # Safety
    /// `pc` is a live `PC` of the PETSc that this crate was built with, and no method is called after `PetscFinalize`.
    pub unsafe fn attach(pc: *mut c_void, options: &Options) -> Result<Self> {
        if pc.is_null() {
            return Err(Error::undefined("the PC is a null pointer"));
        }
        options.validate()?;
        loading::register()?;
        state::keep_reports();
        call!(PCSetType(pc.cast(), c"dhif".as_ptr()))?;
        let this = Self { pc: Owned::share(pc.cast())?, petsc: PhantomData };
        this.set_options(options).map(|()| this)
    }

    /// The options, with any that the command line has changed.
    pub fn options(&self) -> Result<Options> {
        State::with(self.pc.raw(), |state| Ok(state.options.clone()))
    }

    /// Replaces the options. They act from the next setup.
    pub fn set_options(&self, options: &Options) -> Result<()> {
        pc::change_options(self.pc.raw(), |own| {
            own.clone_from(options);
            Ok(())
        })
    }

    /// What the setup chose and what it cost, or why it failed.
    pub fn report(&self) -> Result<Report> {
        pc::with_factors(self.pc.raw(), Purpose::Solve, |state| state.solver()?.whole_report())
    }

    /// log |det F|, and the determinant's sign as 1 or −1. A complex matrix that is not Hermitian is an error.
    pub fn log_determinant(&self) -> Result<(f64, f64)> {
        pc::log_determinant(self.pc.raw())
    }

    /// The two parts of log det F, for any matrix: log |det F|, and the determinant's argument in (−π, π].
    pub fn complex_log_determinant(&self) -> Result<(f64, f64)> {
        pc::complex_log_determinant(self.pc.raw())
    }

    /// Writes the diagonal of F⁻¹.
    pub fn inverse_diagonal(&self, diagonal: &mut [f64]) -> Result<()> {
        pc::inverse_diagonal(self.pc.raw(), diagonal)
    }

    /// Writes the entries of the matrix's inverse at some positions, as global row and column. Any rank may ask for any.
    ///
    /// Those within the matrix's pattern come from the factors, if they are exact. Otherwise it is factored once more.
    pub fn inverse_entries(&self, positions: &[[u64; 2]], values: &mut [f64]) -> Result<()> {
        pc::with_matrix(self.pc.raw(), |state, matrix| {
            let message = format!("{} positions do not fit {} numbers", positions.len(), values.len());
            let fits = PARTS * positions.len() == values.len();
            state.solver()?.agree(if fits { Ok(()) } else { Err(Error::of_matrix(message)) })?;
            values.copy_from_slice(&state.inverse_entries(matrix, positions)?);
            Ok(())
        })
    }

    /// An orthonormal basis of the matrix's null space, with at most 1000 vectors. Unless the factors are exact, the
    /// matrix is factored once more.
    pub fn null_space(&self) -> Result<Vec<Vec<f64>>> {
        pc::with_matrix(self.pc.raw(), State::null_basis)
    }

    /// y = R⁻¹ x, where F = R Rᵀ.
    pub fn apply_symmetric_left(&self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.apply(Operation::RootInverse, x, y)
    }

    /// y = R⁻ᵀ x, where F = R Rᵀ. If x is white noise, y is a sample of the Gaussian field whose precision is F.
    pub fn apply_symmetric_right(&self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.apply(Operation::RootInverseTranspose, x, y)
    }

    fn apply(&self, operation: Operation, x: &[f64], y: &mut [f64]) -> Result<()> {
        pc::with_factors(self.pc.raw(), Purpose::Root, |state| {
            let (stride, fits) = (x.len(), state.check_rows(x.len()).and(state.check_rows(y.len())));
            state.solver()?.agree(fits)?;
            state.apply_to_columns(
                Solver::apply,
                operation,
                stride,
                Columns { values: x, count: 1, stride },
                Columns { values: y, count: 1, stride },
            )
        })
    }
}
