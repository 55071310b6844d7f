//! The functions of `dhif.h`, which documents them. Each requires live objects, and valid pointers for its results.

use super::handles::{self, Block, blank, boundary, c_text, is_true};
use super::options::{self, COMPRESSIONS, FACTORS, PRECISIONS, SMOOTHERS, Setting, position};
use super::state::State;
use super::sys::{PC, PetscBool, PetscInt};
use super::{exact, loading, pc, sys};
use crate::solver::Purpose;
use crate::{Error, Result};
use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

/// `PETSC_DECIDE`
const DECIDE: i8 = -1;

fn not_null<T>(pointer: *mut T) -> Result<*mut T> {
    if pointer.is_null() { Err(Error::undefined("an argument is a null pointer")) } else { Ok(pointer) }
}

/// The name by which `-dll_append` finds the library.
#[unsafe(no_mangle)]
extern "C" fn PetscDLLibraryRegister_dhif() -> c_int {
    PCDHIFRegister()
}

#[unsafe(no_mangle)]
extern "C" fn PCDHIFRegister() -> c_int {
    boundary(c"PCDHIFRegister", loading::register)
}

#[unsafe(no_mangle)]
extern "C" fn PCShellSetDHIF(pc: PC) -> c_int {
    boundary(c"PCShellSetDHIF", || pc::install_in_shell(not_null(pc)?))
}

fn set(function: &CStr, pc: PC, change: impl FnOnce(&mut crate::Options) -> Result<()>) -> c_int {
    boundary(function, || if State::is_on(not_null(pc)?)? { pc::change_options(pc, change) } else { Ok(()) })
}

unsafe fn get<T>(function: &CStr, pc: PC, result: *mut T, read: impl FnOnce(&mut State) -> T) -> c_int {
    boundary(function, || {
        let value = State::with(not_null(pc)?, |state| Ok(read(state)))?;
        // SAFETY: the caller gives room for the result.
        unsafe { not_null(result)?.write(value) };
        Ok(())
    })
}

/// The name of a C enumeration's value, or its number if it has none.
fn name<T>(choices: &[(&str, T)], value: c_int) -> String {
    choices.get(value as usize).map_or(value.to_string(), |choice| choice.0.into())
}

/// A number as the database has it, where `PETSC_DECIDE` is `auto`.
fn or_auto<T: PartialEq + From<i8> + std::fmt::Debug>(value: T) -> String {
    if value == DECIDE.into() { "auto".into() } else { format!("{value:?}") }
}

fn flag(value: bool) -> PetscBool {
    let mut flag: PetscBool = blank();
    // SAFETY: 0 and 1 are both types' values, and the byte is the lowest one.
    unsafe {
        (&raw mut flag)
            .cast::<u8>()
            .add(if cfg!(target_endian = "big") { size_of::<PetscBool>() - 1 } else { 0 })
            .write(value.into())
    };
    flag
}

/// A setter, which passes its value as the database would, and a getter.
macro_rules! accessors {
    ($($setter:ident, $getter:ident, $setting:ident: $kind:ty, $text:expr, $read:expr;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $setter(pc: PC, value: $kind) -> c_int {
            let (setting, text): (&Setting, fn($kind) -> String) = (&options::$setting, $text);
            set(&c_text(stringify!($setter)), pc, |options| setting.assign(options, &text(value)))
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $getter(pc: PC, value: *mut $kind) -> c_int {
            // SAFETY: the pointer is null, or has room for the value.
            unsafe { get(&c_text(stringify!($getter)), pc, value, $read) }
        }
    )*};
}

accessors! {
    PCDHIFSetTolerance, PCDHIFGetTolerance, TOL: f64, or_auto,
        |state| state.options.tol.or(state.report().map(|report| report.tol)).unwrap_or(DECIDE.into());
    PCDHIFSetCompression, PCDHIFGetCompression, COMPRESSION: c_int, |value| name(&COMPRESSIONS, value),
        |state| position(&COMPRESSIONS, state.options.compression) as c_int;
    PCDHIFSetPrecision, PCDHIFGetPrecision, PRECISION: c_int, |value| name(&PRECISIONS, value),
        |state| position(&PRECISIONS, state.options.precision) as c_int;
    PCDHIFSetFactor, PCDHIFGetFactor, FACTOR: c_int, |value| name(&FACTORS, value),
        |state| position(&FACTORS, state.options.factor) as c_int;
    PCDHIFSetSmoother, PCDHIFGetSmoother, SMOOTHER: c_int, |value| name(&SMOOTHERS, value),
        |state| position(&SMOOTHERS, state.options.smoother) as c_int;
    PCDHIFSetLeafSize, PCDHIFGetLeafSize, LEAF_SIZE: PetscInt, or_auto,
        |state| state.options.leaf_size.or(state.report().map(|report| report.leaf_size)).map_or(DECIDE.into(), |size| size as PetscInt);
    PCDHIFSetSolves, PCDHIFGetSolves, SOLVES: PetscInt, |solves| solves.to_string(),
        |state| state.options.solves as PetscInt;
    PCDHIFSetThreads, PCDHIFGetThreads, THREADS: PetscInt, |threads| threads.to_string(),
        |state| state.options.threads as PetscInt;
    PCDHIFSetGroupRows, PCDHIFGetGroupRows, GROUP_ROWS: PetscInt, |rows| rows.to_string(),
        |state| state.options.group_rows as PetscInt;
    PCDHIFSetMaxMemory, PCDHIFGetMaxMemory, MAX_MEMORY: f64, or_auto,
        |state| state.options.max_memory_mb.unwrap_or(DECIDE.into());
    PCDHIFSetEstimateError, PCDHIFGetEstimateError, ESTIMATE_ERROR: PetscBool, |estimate| is_true(estimate).to_string(),
        |state| flag(state.options.estimate_error);
    PCDHIFSetAcceptInconsistent, PCDHIFGetAcceptInconsistent, ACCEPT_INCONSISTENT: PetscBool, |accept| is_true(accept).to_string(),
        |state| flag(state.options.accept_inconsistent);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDHIFSetReport(pc: PC, path: *const c_char) -> c_int {
    // SAFETY: the path is null or a C string.
    let path = (!path.is_null()).then(|| unsafe { CStr::from_ptr(path) }.to_bytes()).filter(|path| !path.is_empty());
    set(c"PCDHIFSetReport", pc, |options| {
        options.report = path.map(|path| OsStr::from_bytes(path).into());
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDHIFGetReport(pc: PC, path: *mut *const c_char) -> c_int {
    let lend = |state: &mut State| {
        let Some(path) = &state.options.report else { return std::ptr::null() };
        state.report_path = std::ffi::CString::new(path.as_os_str().as_bytes()).unwrap_or_default();
        state.report_path.as_ptr()
    };
    // SAFETY: the pointer is null, or has room for the value.
    unsafe { get(c"PCDHIFGetReport", pc, path, lend) }
}

/// Gives log |det F|, and the second result of `both` unless nobody wants it, since that may cost more or fail.
fn determinant(pc: PC, results: [Option<&mut f64>; 2], both: fn(PC) -> Result<(f64, f64)>) -> Result<()> {
    let values = match results[1] {
        Some(_) => both(not_null(pc)?)?,
        None => pc::with_factors(not_null(pc)?, Purpose::Statistics, |state| state.solver()?.log_determinant())?,
    };
    for (result, value) in results.into_iter().zip([values.0, values.1]) {
        if let Some(result) = result {
            *result = value;
        }
    }
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn PCDHIFGetLogDeterminant(pc: PC, log_abs: Option<&mut f64>, sign: Option<&mut f64>) -> c_int {
    boundary(c"PCDHIFGetLogDeterminant", || determinant(pc, [log_abs, sign], pc::log_determinant))
}

#[unsafe(no_mangle)]
extern "C" fn PCDHIFGetComplexLogDeterminant(pc: PC, log_abs: Option<&mut f64>, angle: Option<&mut f64>) -> c_int {
    boundary(c"PCDHIFGetComplexLogDeterminant", || determinant(pc, [log_abs, angle], pc::complex_log_determinant))
}

#[unsafe(no_mangle)]
extern "C" fn PCDHIFGetInverseDiagonal(pc: PC, diagonal: sys::Vec) -> c_int {
    boundary(c"PCDHIFGetInverseDiagonal", || {
        Block::Vector(not_null(diagonal)?).write(|diagonal| pc::inverse_diagonal(not_null(pc)?, diagonal.values))
    })
}

#[unsafe(no_mangle)]
extern "C" fn PCDHIFGetInverseEntries(pc: PC, entries: sys::Mat) -> c_int {
    boundary(c"PCDHIFGetInverseEntries", || {
        let (matrix, _) = pc::operator(not_null(pc)?)?;
        if not_null(entries)? == matrix {
            let message = "the inverse's entries would overwrite the matrix itself; give a copy from MatDuplicate";
            return Err(Error::of_matrix(message));
        }
        let positions = exact::positions_of(entries, handles::get!(MatGetSize(matrix, std::ptr::null_mut()))?)?;
        let values = pc::with_matrix(pc, |state, matrix| state.inverse_entries(matrix, &positions))?;
        exact::set_entries(entries, &positions, &values)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDHIFCreateNullSpace(pc: PC, space: *mut sys::MatNullSpace) -> c_int {
    boundary(c"PCDHIFCreateNullSpace", || {
        let space = not_null(space)?;
        let made =
            pc::with_matrix(not_null(pc)?, |state, matrix| exact::null_space_of(matrix, state.null_basis(matrix)?))?;
        // SAFETY: the caller gives room for the handle.
        unsafe { space.write(made) };
        Ok(())
    })
}
