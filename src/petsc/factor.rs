//! DHIF as a `MatSolverType`, behind `-pc_type lu` and `cholesky`.

use super::handles::{Block, Owned, blank, boundary, call, get};
use super::state::{Outcome, State};
use super::{options, reader, sys};
use crate::solver::{Inertia, Operation};
use crate::{Options, Result};
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

/// The shim's kinds of shift. The one between them mends a singular matrix alone.
const NO_SHIFT: i32 = 0;
const DEFINITE_SHIFT: i32 = 2;

/// A shift under this share of the matrix's norm does not lift a null pivot clear of its noise.
const LEAST_SHIFT: f64 = 1e-13;

static OPERATIONS: sys::DHIFShimFactorOperations = sys::DHIFShimFactorOperations {
    analyse: Some(analyse),
    factor: Some(numeric),
    solve: Some(solve::<{ Operation::Inverse as u8 }>),
    solve_transpose: Some(solve::<{ Operation::InverseTranspose as u8 }>),
    solve_block: Some(solve_block),
    solve_forward: Some(solve::<{ Operation::Forward as u8 }>),
    solve_backward: Some(solve::<{ Operation::Backward as u8 }>),
    inertia: Some(inertia),
    size: Some(size),
    view: Some(view),
};

pub fn register() -> Result<()> {
    call!(DHIFShimRegisterFactor(&OPERATIONS))
}

/// The symbolic step only reads the options: the tree depends on which entries are zero.
extern "C" fn analyse(factor: sys::Mat, is_cholesky: i32) -> c_int {
    extern "C" fn read(factor: sys::PetscObject, items: *mut c_void) -> c_int {
        boundary(c"MatSetFromOptions_DHIF", || {
            State::with(factor, |state| options::read(factor, items, &mut state.options))
        })
    }
    boundary(c"MatFactorSymbolic_DHIF", || {
        State::attach(factor, Options { tol: Some(0.0), ..Options::default() })?;
        State::with(factor, |state| {
            state.completes_upper = is_cholesky != 0;
            Ok(())
        })?;
        call!(DHIFShimOptionsBlock(factor.cast(), Some(read)))
    })
}

/// Factors the matrix. Where `shift` allows, one that is singular, or not positive definite, is factored again with a
/// multiple of the identity added: the given `amount` first.
fn factor_shifted(state: &mut State, factor: sys::Mat, matrix: sys::Mat, shift: i32, amount: f64) -> Result<Outcome> {
    // A PC that is older than DHIF's registration does not say that it is calling, so there the options must tell.
    let is_iterative = options::find(factor.cast(), c"-ksp_type")?.is_some_and(|kind| kind != "preonly");
    state.takes_any_right_side = is_iterative || shift != NO_SHIFT;
    let mut outcome = state.setup(factor.cast(), matrix, null_mut())?;
    let is_flawed = |state: &mut State| match shift {
        NO_SHIFT => false,
        DEFINITE_SHIFT if state.inertia().is_ok_and(|signs| signs.negative > 0) => true,
        _ => state.report().is_some_and(|report| report.null_pivots > 0),
    };
    if !is_flawed(state) {
        return Ok(outcome);
    }
    let (shifted, size) = (reader::convert(matrix)?, &mut 0.0);
    call!(MatNorm(shifted.raw(), sys::NORM_INFINITY, size))?;
    // A shift that rounding would swallow mends nothing. The null pivots' own stand-ins then do better.
    let least = LEAST_SHIFT * *size;
    if amount < least && state.report().is_some_and(|report| report.null_pivots > 0) && shift != DEFINITE_SHIFT {
        return Ok(outcome);
    }
    call!(MatSetOption(shifted.raw(), sys::MAT_NEW_NONZERO_ALLOCATION_ERR, blank()))?;
    let (mut next, mut so_far) = (amount.max(least).max(f64::MIN_POSITIVE), 0.0);
    while is_flawed(state) && so_far <= *size {
        call!(DHIFShimShift(shifted.raw(), next - so_far))?;
        outcome = state.setup(factor.cast(), shifted.raw(), null_mut())?;
        // The second try is in the range of the eigenvalues, where halfway to a dominant diagonal is a few tries more.
        (so_far, next) = (next, (4.0 * next).max(if shift == DEFINITE_SHIFT { *size / 256.0 } else { 0.0 }));
    }
    Ok(outcome)
}

extern "C" fn numeric(factor: sys::Mat, matrix: sys::Mat, shift: i32, amount: f64) -> c_int {
    boundary(c"MatFactorNumeric_DHIF", || {
        let outcome = State::with(factor, |state| factor_shifted(state, factor, matrix, shift, amount));
        // SAFETY: both matrices are live.
        let raises = unsafe {
            sys::DHIFShimFactorSetFailure(factor, (!matches!(outcome, Ok(Outcome::Factored))).into());
            sys::DHIFShimMatRaisesFailure(matrix) != 0
        };
        match outcome? {
            Outcome::Failed(error) if raises => Err(error),
            _ => Ok(()),
        }
    })
}

extern "C" fn solve<const OPERATION: u8>(factor: sys::Mat, b: sys::Vec, x: sys::Vec) -> c_int {
    let operation = Operation::ALL[usize::from(OPERATION)];
    boundary(c"MatSolve_DHIF", || {
        State::with(factor, |state| state.apply(factor.cast(), operation, Block::Vector(b), Block::Vector(x)))
    })
}

extern "C" fn solve_block(factor: sys::Mat, b: sys::Mat, x: sys::Mat) -> c_int {
    boundary(c"MatMatSolve_DHIF", || {
        // Some versions of PETSc let the solution overwrite the right-hand sides.
        let copy = (b == x).then(|| get!(MatDuplicate(b, sys::MAT_COPY_VALUES)).map(Owned::new)).transpose()?;
        let b = copy.as_ref().map_or(b, |copy| copy.raw());
        State::with(factor, |state| state.apply(factor.cast(), Operation::Inverse, Block::Dense(b), Block::Dense(x)))
    })
}

unsafe extern "C" fn inertia(factor: sys::Mat, counts: *mut i64) -> c_int {
    boundary(c"MatGetInertia_DHIF", || {
        let Inertia { negative, zero, positive } = State::with(factor, State::inertia)?;
        // SAFETY: the shim gives room for three counts.
        unsafe { counts.cast::<[i64; 3]>().write([negative, zero, positive].map(|count| count as i64)) };
        Ok(())
    })
}

unsafe extern "C" fn size(factor: sys::Mat, figures: *mut f64) -> c_int {
    boundary(c"MatGetInfo_DHIF", || {
        let of = |state: &mut State| Ok(state.solver().map_or([0.0; 2], |solver| solver.size()));
        let own = if State::is_on(factor)? { State::with(factor, of)? } else { [0.0; 2] };
        // SAFETY: the shim gives room for two figures.
        unsafe { figures.cast::<[f64; 2]>().write(own) };
        Ok(())
    })
}

extern "C" fn view(factor: sys::Mat, viewer: sys::PetscViewer) -> c_int {
    boundary(c"MatView_DHIF", || {
        if State::is_on(factor)? { State::with(factor, |state| state.view(viewer)) } else { Ok(()) }
    })
}
