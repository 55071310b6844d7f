//! Calls into PETSc and back, and its objects and arrays as Rust values.
//!
//! Within `petsc`, a function that takes a raw handle requires a live object of that type. PETSc's callbacks and the
//! C interface's contract supply those, and the public Rust interface keeps a reference to each object that it holds.

use super::scalars::{PARTS, real_parts};
use super::sys;
use crate::error::catch;
use crate::solver::Columns;
use crate::{Error, ErrorKind, Result};
use std::ffi::{CStr, CString, c_int};
use std::ptr::null_mut;

/// Calls a function of PETSc or of the shim, and gives its error code as a `Result`.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {{
        // SAFETY: the handles are live, as this module's comment says, and other pointers come from references.
        let code = unsafe { $crate::petsc::sys::$function($($argument),*) };
        $crate::petsc::handles::check(stringify!($function), code)
    }};
}
pub(super) use call;

/// `call!` for a function whose last argument receives a value.
macro_rules! get {
    ($function:ident($($argument:expr),*)) => {{
        let mut value = $crate::petsc::handles::blank();
        $crate::petsc::handles::call!($function($($argument,)* &raw mut value)).map(|()| value)
    }};
}
pub(super) use get;

pub fn check(function: &str, code: c_int) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(Error::of_petsc(code, format!("{function} failed with PETSc error {code}"))) }
}

/// Zero, null or false, for PETSc to overwrite.
pub fn blank<T: Copy>() -> T {
    // SAFETY: it is used for C's numbers, pointers and enumerations alone.
    unsafe { std::mem::zeroed() }
}

/// `PetscBool` is an integer or a `bool`, by PETSc's version.
pub fn is_true(flag: sys::PetscBool) -> bool {
    flag != blank::<sys::PetscBool>()
}

/// Text for C. Ours holds no NUL, and a user's ends at one.
pub fn c_text(text: &str) -> CString {
    CString::new(text.split('\0').next().unwrap_or_default()).unwrap_or_default()
}

/// Runs the body of a function that C calls. An error or a panic becomes a PETSc error.
pub fn boundary(function: &CStr, work: impl FnOnce() -> Result<()>) -> c_int {
    catch(work).map_or_else(|error| raise(function, error), |()| 0)
}

#[cold]
fn raise(function: &CStr, error: Error) -> c_int {
    // PETSC_ERR_ARG_OUTOFRANGE, ARG_WRONG, MAT_CH_ZRPVT, LIB, ARG_WRONGSTATE and PLIB.
    let code = error.petsc_code().unwrap_or(match error.kind() {
        ErrorKind::Option => 63,
        ErrorKind::Matrix => 62,
        ErrorKind::NotDefinite => 81,
        // PETSC_ERR_MEM would replace our message by PETSc's own.
        ErrorKind::Memory | ErrorKind::Petsc => 76,
        ErrorKind::Undefined => 73,
        ErrorKind::Internal => 77,
    });
    let (is_new, message) = (error.petsc_code().is_none(), c_text(&format!("DHIF: {error}")));
    // SAFETY: both strings outlive the call.
    unsafe { sys::DHIFShimError(function.as_ptr(), code, is_new.into(), message.as_ptr()) }
}

/// The type's name, or the empty string.
pub fn type_of<T>(object: *mut T) -> Result<String> {
    let name = get!(PetscObjectGetType(object.cast()))?;
    // SAFETY: PETSc's strings end in NUL.
    Ok(if name.is_null() { String::new() } else { unsafe { CStr::from_ptr(name) }.to_string_lossy().into_owned() })
}

/// One reference to a PETSc object.
pub struct Owned<T>(*mut T);

impl<T> Owned<T> {
    /// Takes over the reference that a PETSc function has returned.
    pub fn new(object: *mut T) -> Self {
        Self(object)
    }

    /// Takes a further reference.
    pub fn share(object: *mut T) -> Result<Self> {
        call!(PetscObjectReference(object.cast())).map(|()| Self(object))
    }

    pub fn raw(&self) -> *mut T {
        self.0
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // After PetscFinalize the object is beyond reach. PETSc's handler has reported any other failure.
        if get!(PetscFinalized()).is_ok_and(|finalized| !is_true(finalized)) {
            _ = call!(PetscObjectDereference(self.0.cast()));
        }
    }
}

/// `count` values that PETSc owns, for as long as the caller knows that they last.
///
/// # Safety
/// The pointer is null, or covers that many.
pub unsafe fn slice<'a, T>(first: *const T, count: usize) -> &'a [T] {
    // SAFETY: the caller answers for the entries.
    if first.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } }
}

/// A vector, or a dense matrix as a block of them.
#[derive(Clone, Copy)]
pub enum Block {
    Vector(sys::Vec),
    Dense(sys::Mat),
}

impl Block {
    /// The length of a column on this rank, the columns, and the distance between them. Lengths count `f64`.
    pub fn shape(self) -> Result<[usize; 3]> {
        let [rows, count, stride] = match self {
            Self::Vector(vector) => get!(VecGetLocalSize(vector)).map(|rows| [rows, 1, rows])?,
            Self::Dense(matrix) => {
                let mut rows = 0;
                call!(MatGetLocalSize(matrix, &mut rows, null_mut()))?;
                [rows, get!(MatGetSize(matrix, null_mut()))?, get!(MatDenseGetLDA(matrix))?]
            }
        };
        Ok([PARTS * rows as usize, count as usize, PARTS * stride as usize])
    }

    /// Takes a null space, which may be null, out of each column. Collective.
    pub fn remove_null_space(self, space: sys::MatNullSpace) -> Result<()> {
        match self {
            _ if space.is_null() => Ok(()),
            Self::Vector(vector) => call!(MatNullSpaceRemove(space, vector)),
            Self::Dense(matrix) => (0..get!(MatGetSize(matrix, null_mut()))?).try_for_each(|j| {
                let mut column = get!(MatDenseGetColumnVec(matrix, j))?;
                call!(MatNullSpaceRemove(space, column))?;
                call!(MatDenseRestoreColumnVec(matrix, j, &mut column))
            }),
        }
    }

    fn extent(self) -> Result<(usize, usize, usize)> {
        let [rows, count, stride] = self.shape()?;
        Ok(if rows == 0 || count == 0 { (0, count, 0) } else { (stride * (count - 1) + rows, count, stride) })
    }

    pub fn read<T>(self, work: impl FnOnce(Columns<&[f64]>) -> Result<T>) -> Result<T> {
        let (length, count, stride) = self.extent()?;
        let mut first = match self {
            Self::Vector(vector) => get!(VecGetArrayRead(vector))?,
            Self::Dense(matrix) => get!(MatDenseGetArrayRead(matrix))?,
        };
        // SAFETY: the array has this extent until it is restored.
        let result = work(Columns { values: unsafe { slice(first.cast(), length) }, count, stride });
        match self {
            Self::Vector(vector) => call!(VecRestoreArrayRead(vector, &mut first))?,
            Self::Dense(matrix) => call!(MatDenseRestoreArrayRead(matrix, &mut first))?,
        }
        result
    }

    /// The block must not be one that is being read.
    pub fn write<T>(self, work: impl FnOnce(Columns<&mut [f64]>) -> Result<T>) -> Result<T> {
        let (length, count, stride) = self.extent()?;
        let mut first = match self {
            Self::Vector(vector) => get!(VecGetArray(vector))?,
            Self::Dense(matrix) => get!(MatDenseGetArray(matrix))?,
        };
        let values = match length {
            0 => &mut [],
            // SAFETY: PETSc has lent this many numbers until they are restored below.
            _ => unsafe { std::slice::from_raw_parts_mut(first.cast(), length) },
        };
        let result = work(Columns { values, count, stride });
        match self {
            Self::Vector(vector) => call!(VecRestoreArray(vector, &mut first))?,
            Self::Dense(matrix) => call!(MatDenseRestoreArray(matrix, &mut first))?,
        }
        result
    }

    /// A copy of a vector's local entries.
    pub fn to_vec(self) -> Result<Vec<f64>> {
        self.read(|columns| Ok(columns.values.to_vec()))
    }

    /// Their real parts.
    pub fn to_reals(self) -> Result<Vec<f64>> {
        self.read(|columns| Ok(real_parts(columns.values)))
    }
}

/// Runs `work` with floating-point traps off: unused SIMD lanes, and the tests for bad input, may raise any of them.
pub fn without_traps<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    call!(DHIFShimTrapsOff())?;
    let result = catch(work);
    call!(PetscFPTrapPop())?;
    result
}
