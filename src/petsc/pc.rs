//! The PC's operations, under the type `dhif` and in a shell alike.

use super::geometry::Coordinates;
use super::handles::{Block, boundary, call, get, slice, type_of};
use super::scalars::COMPLEX;
use super::state::{Outcome, State};
use super::{options, sys};
use crate::solver::{Operation, Purpose};
use crate::{Error, ErrorKind, Options, Result};
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

const OPERATIONS: sys::DHIFShimPCOperations = sys::DHIFShimPCOperations {
    setup: Some(setup),
    apply: Some(apply::<{ Operation::Inverse as u8 }>),
    apply_transpose: Some(apply::<{ Operation::InverseTranspose as u8 }>),
    apply_left: Some(apply::<{ Operation::RootInverse as u8 }>),
    apply_right: Some(apply::<{ Operation::RootInverseTranspose as u8 }>),
    apply_block: Some(apply_block::<{ Operation::Inverse as u8 }>),
    apply_block_transpose: Some(apply_block::<{ Operation::InverseTranspose as u8 }>),
    start_solve: Some(start_solve),
    set_from_options: Some(set_from_options),
    set_coordinates: Some(set_coordinates),
    view: Some(view),
    reset: Some(reset),
    destroy: Some(destroy),
};

pub fn register() -> Result<()> {
    call!(PCRegister(c"dhif".as_ptr(), Some(create)))?;
    call!(DHIFShimWatchShells(Some(offer_to_shell)))
}

fn install(pc: sys::PC) -> Result<()> {
    State::attach(pc, Options::default())?;
    call!(DHIFShimPCInstall(pc, &OPERATIONS))
}

pub fn install_in_shell(pc: sys::PC) -> Result<()> {
    match type_of(pc)? {
        _ if State::is_on(pc)? => Ok(()),
        kind if kind == "shell" => install(pc),
        kind => Err(Error::undefined(format!("PCShellSetDHIF needs a PC of type shell, not `{kind}`"))),
    }
}

/// Changes a PC's options. If they then differ, its next setup runs even on the same matrix.
pub fn change_options(pc: sys::PC, change: impl FnOnce(&mut Options) -> Result<()>) -> Result<()> {
    State::with(pc, |state| {
        let mut options = state.options.clone();
        change(&mut options)?;
        options.validate()?;
        if std::mem::replace(&mut state.options, options) != state.options {
            // SAFETY: the PC is live.
            unsafe { sys::DHIFShimPCOutdate(pc) };
        }
        Ok(())
    })
}

/// Sets a PC up for a purpose, and lends its state: its own, or that of its factored matrix. Collective.
pub fn with_factors<T>(pc: sys::PC, purpose: Purpose, work: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
    if State::is_on(pc)? {
        call!(PCSetUp(pc))?;
        tighten(pc, purpose)?;
        return State::with(pc, work);
    }
    let factor = get!(DHIFShimPCFactor(pc))?;
    if factor.is_null() {
        return State::with(pc, work);
    }
    let (matrix, _) = operator(pc)?;
    State::with(factor, |state| {
        if state.is_too_loose(purpose, matrix)? {
            state.setup(factor.cast(), matrix, null_mut())?;
        }
        work(state)
    })
}

/// `with_factors` for solves, which lends Pmat too. Collective.
pub fn with_matrix<T>(pc: sys::PC, work: impl FnOnce(&mut State, sys::Mat) -> Result<T>) -> Result<T> {
    with_factors(pc, Purpose::Solve, |state| work(state, operator(pc)?.0))
}

/// Sets a PC up again if its factors are too loose for a purpose. Collective.
fn tighten(pc: sys::PC, purpose: Purpose) -> Result<()> {
    let (matrix, _) = operator(pc)?;
    if State::with(pc, |state| state.is_too_loose(purpose, matrix))? { factor(pc) } else { Ok(()) }
}

/// log |det F|, and the determinant's argument. Collective.
pub fn complex_log_determinant(pc: sys::PC) -> Result<(f64, f64)> {
    if COMPLEX {
        // The first spares a tight compression that would not serve. That one may be the first to show a matrix indefinite.
        for purpose in [Purpose::Solve, Purpose::Statistics] {
            with_factors(pc, purpose, State::want_phase)?;
        }
    }
    with_factors(pc, Purpose::Statistics, State::log_determinant)
}

/// log |det F|, and the sign of a determinant that is real. Collective.
pub fn log_determinant(pc: sys::PC) -> Result<(f64, f64)> {
    if COMPLEX && !with_factors(pc, Purpose::Solve, |state| Ok(state.has_real_determinant()))? {
        let message = "the determinant of a complex matrix that is not Hermitian has a phase in place of a sign; use \
                       PCDHIFGetComplexLogDeterminant, or in Rust complex_log_determinant";
        return Err(Error::undefined(message));
    }
    complex_log_determinant(pc).map(|(logarithm, angle)| (logarithm, if angle == 0.0 { 1.0 } else { -1.0 }))
}

/// Collective.
pub fn inverse_diagonal(pc: sys::PC, diagonal: &mut [f64]) -> Result<()> {
    let (matrix, dm) = operator(pc)?;
    let dm = if State::is_on(pc)? { dm } else { null_mut() };
    with_factors(pc, Purpose::Statistics, |state| state.inverse_diagonal(matrix, dm, diagonal))
}

/// Pmat, and the PC's DM or null.
pub fn operator(pc: sys::PC) -> Result<(sys::Mat, sys::DM)> {
    Ok((get!(PCGetOperators(pc, null_mut()))?, get!(PCGetDM(pc))?))
}

extern "C" fn create(pc: sys::PC) -> c_int {
    boundary(c"PCCreate_DHIF", || install(pc))
}

/// Takes a shell over if the options ask for a shell, and name one of ours.
extern "C" fn offer_to_shell(pc: sys::PC, items: *mut c_void) -> c_int {
    boundary(c"PCSetFromOptions_DHIF", || {
        let is_asked_for = options::find(pc.cast(), c"-pc_type")?.is_some_and(|kind| kind == "shell");
        if !is_asked_for || !options::any_given(pc.cast())? {
            return Ok(());
        }
        install(pc)?;
        change_options(pc, |options| options::read(pc.cast(), items, options))
    })
}

extern "C" fn set_from_options(pc: sys::PC, items: *mut c_void) -> c_int {
    boundary(c"PCSetFromOptions_DHIF", || change_options(pc, |options| options::read(pc.cast(), items, options)))
}

extern "C" fn setup(pc: sys::PC) -> c_int {
    boundary(c"PCSetUp_DHIF", || factor(pc))
}

fn factor(pc: sys::PC) -> Result<()> {
    let (matrix, dm) = operator(pc)?;
    let outcome = State::with(pc, |state| state.setup(pc.cast(), matrix, dm));
    let failure = match &outcome {
        Ok(Outcome::Factored) => 0,
        Ok(Outcome::Failed(error)) if error.kind() == ErrorKind::NotDefinite => 1,
        Ok(Outcome::Failed(error)) if error.kind() == ErrorKind::Memory => 2,
        _ => 3,
    };
    call!(DHIFShimPCSetFailure(pc, failure))?;
    match outcome? {
        // SAFETY: the PC is live.
        Outcome::Failed(error) if unsafe { sys::DHIFShimPCRaisesFailure(pc) } != 0 => Err(error),
        _ => Ok(()),
    }
}

extern "C" fn start_solve(pc: sys::PC, ksp: sys::KSP, _: sys::Vec, _: sys::Vec) -> c_int {
    boundary(c"PCPreSolve_DHIF", || {
        // SAFETY: the KSP is live.
        unsafe { sys::DHIFShimNoteSolve(ksp) };
        let is_on_the_right = get!(KSPGetPCSide(ksp))? == sys::PC_RIGHT;
        State::with(pc, |state| {
            state.is_on_the_right = is_on_the_right;
            Ok(())
        })
    })
}

fn apply_to(pc: sys::PC, operation: Operation, x: Block, y: Block) -> c_int {
    boundary(c"PCApply_DHIF", || {
        if !operation.is_whole() {
            tighten(pc, Purpose::Root)?;
        }
        State::with(pc, |state| {
            // A KSP may clear the reason between two solves with one failed setup.
            if state.failure.is_some() && get!(PCGetFailedReason(pc))? == sys::PC_NOERROR {
                call!(DHIFShimPCSetFailure(pc, 3))?;
            }
            state.apply(pc.cast(), operation, x, y)?;
            // A KSP takes the attached null space out of each step only if its PC is on the left. On the right, the
            // solution would keep whatever multiple of it F⁻¹ gives.
            if state.is_on_the_right && state.failure.is_none() && operation == Operation::Inverse {
                let mut matrix = null_mut();
                call!(PCGetOperators(pc, &mut matrix, null_mut()))?;
                y.remove_null_space(get!(MatGetNullSpace(matrix))?)?;
            }
            Ok(())
        })
    })
}

extern "C" fn apply<const OPERATION: u8>(pc: sys::PC, x: sys::Vec, y: sys::Vec) -> c_int {
    apply_to(pc, Operation::ALL[usize::from(OPERATION)], Block::Vector(x), Block::Vector(y))
}

extern "C" fn apply_block<const OPERATION: u8>(pc: sys::PC, x: sys::Mat, y: sys::Mat) -> c_int {
    apply_to(pc, Operation::ALL[usize::from(OPERATION)], Block::Dense(x), Block::Dense(y))
}

unsafe extern "C" fn set_coordinates(
    pc: sys::PC,
    dimension: sys::PetscInt,
    count: sys::PetscInt,
    values: *mut f64,
) -> c_int {
    boundary(c"PCSetCoordinates_DHIF", || {
        // SAFETY: `PCSetCoordinates` takes this many values.
        let values = unsafe { slice(values, (dimension * count).max(0) as usize) }.to_vec();
        State::with(pc, |state| {
            state.coordinates = Some(Coordinates { dimension: dimension.max(0) as usize, values });
            // SAFETY: the PC is live.
            unsafe { sys::DHIFShimPCOutdate(pc) };
            Ok(())
        })
    })
}

extern "C" fn view(pc: sys::PC, viewer: sys::PetscViewer) -> c_int {
    boundary(c"PCView_DHIF", || State::with(pc, |state| state.view(viewer)))
}

extern "C" fn reset(pc: sys::PC) -> c_int {
    boundary(c"PCReset_DHIF", || {
        State::with(pc, |state| {
            state.reset();
            call!(DHIFShimPCSetFailure(pc, 0))
        })
    })
}

extern "C" fn destroy(pc: sys::PC) -> c_int {
    boundary(c"PCDestroy_DHIF", || {
        call!(DHIFShimPCUninstall(pc))?;
        State::detach(pc)
    })
}
