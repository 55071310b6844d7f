//! DHIF as a `MatSolverType`, behind `-pc_type lu` and `cholesky`.

use super::handles::{Block, Owned, blank, boundary, call, get};
use super::scalars::PARTS;
use super::state::{Outcome, State};
use super::{exact, mumps, options, reader, sys};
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
    create: Some(create),
    set_interface: Some(set_interface),
    analyse: Some(analyse),
    factor: Some(numeric),
    solve: Some(solve::<{ Operation::Inverse as u8 }>),
    solve_transpose: Some(solve::<{ Operation::InverseTranspose as u8 }>),
    solve_block: Some(solve_block::<{ Operation::Inverse as u8 }, false>),
    solve_block_transpose: Some(solve_block::<{ Operation::InverseTranspose as u8 }, false>),
    solve_rows: Some(solve_block::<{ Operation::Inverse as u8 }, true>),
    solve_forward: Some(solve::<{ Operation::Forward as u8 }>),
    solve_backward: Some(solve::<{ Operation::Backward as u8 }>),
    inertia: Some(inertia),
    size: Some(size),
    view: Some(view),
    set_control: Some(mumps::set),
    get_figure: Some(mumps::get),
    inverse_entries: Some(inverse_entries),
};

pub fn register() -> Result<()> {
    call!(DHIFShimRegisterFactor(&OPERATIONS))
}

extern "C" fn create(factor: sys::Mat) -> c_int {
    boundary(c"MatGetFactor_DHIF", || State::attach(factor, Options { tol: Some(0.0), ..Options::default() }))
}

unsafe extern "C" fn set_interface(factor: sys::Mat, rows: sys::IS, count: *mut i64) -> c_int {
    boundary(c"MatFactorSetSchurIS_DHIF", || {
        let interface = exact::interface_of(rows, get!(MatGetSize(factor, null_mut()))?);
        State::with(factor, |state| {
            // PETSc has destroyed the earlier complement, even if these rows are refused.
            state.interface.clear();
            state.interface = interface?;
            // SAFETY: the shim gives room for the count.
            unsafe { count.write(state.interface.len() as i64) };
            Ok(())
        })
    })
}

/// The symbolic step only reads the options: the tree depends on which entries are zero.
extern "C" fn analyse(factor: sys::Mat, is_cholesky: i32) -> c_int {
    extern "C" fn read(factor: sys::PetscObject, items: *mut c_void) -> c_int {
        boundary(c"MatSetFromOptions_DHIF", || {
            State::with(factor, |state| options::read(factor, items, &mut state.options))
        })
    }
    boundary(c"MatFactorSymbolic_DHIF", || {
        State::with(factor, |state| {
            state.reset();
            state.options = Options { tol: Some(0.0), ..Options::default() };
            state.completes_upper = is_cholesky != 0;
            state.controls.read(factor)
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
        let outcome = State::with(factor, |state| {
            let outcome = factor_shifted(state, factor, matrix, shift, amount)?;
            let schur = get!(DHIFShimFactorResetSchur(factor, state.has_real_determinant().into()))?;
            match outcome {
                _ if schur.is_null() => Ok(outcome),
                Outcome::Factored => state.write_complement(matrix, schur).map(|()| outcome),
                // Nothing that reads the complement asks whether the factorization has failed.
                Outcome::Failed(error) => Err(error),
            }
        });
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

fn apply(factor: sys::Mat, operation: Operation, b: Block, x: Block) -> Result<()> {
    State::with(factor, |state| match state.solve_by_controls(operation, x)? {
        true => Ok(()),
        false => state.apply(factor.cast(), operation, b, x),
    })
}

extern "C" fn solve<const OPERATION: u8>(factor: sys::Mat, b: sys::Vec, x: sys::Vec) -> c_int {
    let operation = Operation::ALL[usize::from(OPERATION)];
    boundary(c"MatSolve_DHIF", || apply(factor, operation, Block::Vector(b), Block::Vector(x)))
}

/// With `BY_ROWS`, the right-hand sides are the rows of b.
extern "C" fn solve_block<const OPERATION: u8, const BY_ROWS: bool>(
    factor: sys::Mat,
    b: sys::Mat,
    x: sys::Mat,
) -> c_int {
    boundary(c"MatMatSolve_DHIF", || {
        let dense = Owned::new(get!(DHIFShimDenseSides(b, BY_ROWS.into(), x))?);
        apply(factor, Operation::ALL[usize::from(OPERATION)], Block::Dense(dense.raw()), Block::Dense(x))
    })
}

/// The factored matrix does not keep its source, so the entries that no front holds are found by solves.
extern "C" fn inverse_entries(factor: sys::Mat, entries: sys::Mat, is_transposed: i32) -> c_int {
    boundary(c"MatMumpsGetInverse_DHIF", || {
        let positions = exact::positions_of(entries, get!(MatGetSize(factor, null_mut()))?)?;
        let oriented = |&[row, column]: &[u64; 2]| if is_transposed != 0 { [column, row] } else { [row, column] };
        let wanted: Vec<[u64; 2]> = positions.iter().map(oriented).collect();
        let found = State::with(factor, |state| state.selected_inverse(&wanted))?;
        let needs_solves = found.is_none();
        let mut values = found.unwrap_or_else(|| vec![0.0; PARTS * wanted.len()]);
        if needs_solves {
            call!(DHIFShimSolveForEntries(factor, wanted.len() as i64, wanted.as_ptr().cast(), values.as_mut_ptr()))?;
        }
        exact::set_entries(entries, &positions, &values)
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
        let own = State::with(factor, |state| Ok(state.solver().map_or([0.0; 2], |solver| solver.size())))?;
        // SAFETY: the shim gives room for two figures.
        unsafe { figures.cast::<[f64; 2]>().write(own) };
        Ok(())
    })
}

extern "C" fn view(factor: sys::Mat, viewer: sys::PetscViewer) -> c_int {
    boundary(c"MatView_DHIF", || State::with(factor, |state| state.view(viewer)))
}
