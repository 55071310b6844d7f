//! Lends a `Mat`'s entries to the solver, without a copy where the format allows.

use super::handles::{Owned, blank, call, get, is_true, slice, type_of};
use super::scalars::{COMPLEX, PARTS};
use super::sys;
use crate::matrix::{Csr, Rows};
use crate::solver::Solver;
use crate::{Error, Result};
use std::ffi::CStr;
use std::ptr::{null, null_mut};

fn is_based_on(matrix: sys::Mat, base: &CStr) -> Result<bool> {
    get!(PetscObjectBaseTypeCompare(matrix.cast(), base.as_ptr())).map(is_true)
}

fn is_aij(matrix: sys::Mat) -> Result<bool> {
    Ok(is_based_on(matrix, c"seqaij")? || is_based_on(matrix, c"mpiaij")?)
}

/// A, if the matrix is the AᵀA of `MatCreateNormal` or the AᴴA of `MatCreateNormalHermitian`.
fn normal_of(matrix: sys::Mat) -> Result<Option<sys::Mat>> {
    match &*type_of(matrix)? {
        "normal" => get!(MatNormalGetMat(matrix)).map(Some),
        "normalh" => get!(MatNormalHermitianGetMat(matrix)).map(Some),
        _ => Ok(None),
    }
}

/// An AIJ copy. Collective.
pub fn convert(matrix: sys::Mat) -> Result<Owned<sys::_p_Mat>> {
    let Some(tall) = normal_of(matrix)? else {
        return get!(DHIFShimCopyToAIJ(matrix)).map(Owned::new);
    };
    let tall = convert(tall)?;
    let mut left = Owned::share(tall.raw())?;
    if COMPLEX && type_of(matrix)? == "normalh" {
        left = convert(tall.raw())?;
        call!(MatConjugate(left.raw()))?;
    }
    let product = Owned::new(get!(MatTransposeMatMult(left.raw(), tall.raw(), sys::MAT_INITIAL_MATRIX, 2.0))?);
    if get!(DHIFShimActAlike(matrix, product.raw()))? == 0 {
        let message = "the normal matrix has been scaled or shifted, which hides its entries; form it with \
                       MatTransposeMatMult, and change that";
        return Err(Error::of_matrix(message));
    }
    Ok(product)
}

/// Refuses what no choice of values could make a solvable matrix. Returns its local rows. Collective.
pub fn check(solver: &Solver, matrix: sys::Mat) -> Result<usize> {
    let [mut rows, mut cols, mut local_rows, mut local_cols] = [0; 4];
    call!(MatGetSize(matrix, &mut rows, &mut cols))?;
    call!(MatGetLocalSize(matrix, &mut local_rows, &mut local_cols))?;
    let source = normal_of(matrix)?.unwrap_or(matrix);
    let kind = type_of(source)?;
    let converts = ["is", "nest", "seqsell", "mpisell", "transpose", "hypre"].contains(&&*kind);
    let fault = if rows != cols {
        Some(format!(
            "the matrix is {rows} by {cols}, not square; for least squares, give DHIF the normal equations (MatCreateNormal)"
        ))
    } else if local_rows != local_cols {
        Some(format!("a rank has {local_rows} rows but {local_cols} columns of the matrix; give both the same layout"))
    } else if !converts && (kind == "shell" || !is_true(get!(MatHasOperation(source, sys::MATOP_GET_ROW))?)) {
        Some(format!(
            "a matrix of type {kind} does not show its entries; pass an assembled one as Pmat, the last argument of \
             KSPSetOperators"
        ))
    } else if !converts && !is_true(get!(MatAssembled(source))?) {
        Some("the matrix is not assembled; call MatAssemblyBegin and MatAssemblyEnd".into())
    } else {
        None
    };
    solver.agree(fault.map_or(Ok(local_rows as usize), |fault| Err(Error::of_matrix(fault))))
}

/// Refuses a matrix that cannot take entries of the inverse of one with `size` rows.
pub fn check_pattern(pattern: sys::Mat, size: sys::PetscInt) -> Result<()> {
    let [mut rows, mut cols] = [0; 2];
    call!(MatGetSize(pattern, &mut rows, &mut cols))?;
    let fault = if !is_aij(pattern)? {
        format!("has the type {}; give an AIJ matrix", type_of(pattern)?)
    } else if [rows, cols] != [size; 2] {
        format!("is {rows} by {cols}, and the inverse has {size} rows")
    } else if !is_true(get!(MatAssembled(pattern))?) {
        "is not assembled; call MatAssemblyBegin and MatAssemblyEnd".into()
    } else {
        return Ok(());
    };
    Err(Error::of_matrix(format!("the matrix for the inverse's entries {fault}")))
}

/// A matrix that has passed `check`, or an AIJ copy if it has another format. With `completes_upper`, an AIJ matrix that
/// holds only an upper triangle stands for the symmetric one. Collective.
pub fn whole(matrix: sys::Mat, completes_upper: bool) -> Result<Owned<sys::_p_Mat>> {
    if is_aij(matrix)? {
        let completed = if completes_upper { completed(matrix)? } else { None };
        return completed.map_or_else(|| Owned::share(matrix), Ok);
    }
    let copy = convert(matrix)?;
    assert!(is_aij(copy.raw())?, "MatConvert gives AIJ");
    Ok(copy)
}

/// Calls `work` with this rank's rows of an AIJ matrix. Their values are PETSc's scalars.
pub fn with_rows<T>(matrix: sys::Mat, count: usize, work: impl FnOnce(Rows) -> Result<T>) -> Result<T> {
    if is_based_on(matrix, c"seqaij")? {
        return with_csr(matrix, |own| work(Rows { count, own, ghost: Csr::default(), ghosts: &[] }));
    }
    let (mut own, mut ghost, mut numbers) = (null_mut(), null_mut(), null());
    call!(MatMPIAIJGetSeqAIJ(matrix, &mut own, &mut ghost, &mut numbers))?;
    let columns = get!(MatGetSize(ghost, null_mut()))? as usize;
    // SAFETY: an assembled matrix has a global number for each column of its second block.
    let ghosts = unsafe { slice(numbers, columns) };
    with_csr(own, |own| with_csr(ghost, |ghost| Rows { count, own, ghost, ghosts }.with_sorted_ghosts(PARTS, work)))
}

/// The symmetric matrix, if an AIJ `matrix` holds only an upper triangle. Collective.
fn completed(matrix: sys::Mat) -> Result<Option<Owned<sys::_p_Mat>>> {
    let [mut first, mut end] = [0; 2];
    call!(MatGetOwnershipRange(matrix, &mut first, &mut end))?;
    let count = (end - first) as usize;
    let mut triangles = with_rows(matrix, count, |rows| Ok(rows.triangles(first, PARTS).map(f64::from)))?;
    call!(DHIFShimSum(matrix.cast(), triangles.as_mut_ptr(), 2))?;
    let [lower, upper] = triangles;
    if lower > 0.0 || upper == 0.0 {
        return Ok(None);
    }
    let whole = convert(matrix)?;
    call!(DHIFShimMirrorUpper(whole.raw(), matrix))?;
    Ok(Some(whole))
}

fn with_csr<T>(matrix: sys::Mat, work: impl FnOnce(Csr) -> Result<T>) -> Result<T> {
    let (mut rows, mut starts, mut columns, mut done) = (0, null(), null(), blank());
    call!(MatGetRowIJ(matrix, 0, blank(), blank(), &mut rows, &mut starts, &mut columns, &mut done))?;
    assert!(is_true(done), "a sequential AIJ matrix has its rows at hand");
    let mut values = get!(MatSeqAIJGetArrayRead(matrix))?;
    // SAFETY: the arrays are a CSR matrix's, until they are restored.
    let csr = unsafe {
        let starts = slice(starts, rows as usize + 1);
        let count = starts.last().map_or(0, |&end| end as usize);
        Csr { starts, columns: slice(columns, count), values: slice(values.cast(), PARTS * count) }
    };
    let result = csr.in_order(PARTS, work);
    call!(MatSeqAIJRestoreArrayRead(matrix, &mut values))?;
    call!(MatRestoreRowIJ(matrix, 0, blank(), blank(), &mut rows, &mut starts, &mut columns, &mut done))?;
    result
}
