//! Warnings for options that are allowed, but most likely not what the user means.

use super::handles::{c_text, call};
use super::sys;
use crate::{Options, Result};
use std::collections::BTreeSet;
use std::ffi::{CStr, c_char, c_void};
use std::sync::{Mutex, PoisonError};

/// What the names of all our options start with, after the dash and the prefix.
const STEM: &str = "pc_dhif_";

/// Prints on the object's first rank, once in a process: a program may read its options and set up many times.
fn warn(object: sys::PetscObject, message: String) -> Result<()> {
    static GIVEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let line = c_text(&format!("DHIF warning: {message}"));
    let is_new = GIVEN.lock().unwrap_or_else(PoisonError::into_inner).insert(message);
    if is_new { call!(DHIFShimWarn(object, line.as_ptr())) } else { Ok(()) }
}

/// The object's prefix, or the empty string.
pub fn prefix(object: sys::PetscObject) -> Result<String> {
    let mut prefix = std::ptr::null();
    call!(PetscObjectGetOptionsPrefix(object, &mut prefix))?;
    // SAFETY: PETSc's strings end in NUL.
    Ok(if prefix.is_null() { String::new() } else { unsafe { CStr::from_ptr(prefix) }.to_string_lossy().into_owned() })
}

/// What follows `-PREFIXpc_dhif_` in each option that nothing has read, in lower case.
pub fn unread(object: sys::PetscObject) -> Result<Vec<String>> {
    unsafe extern "C" fn collect(name: *const c_char, names: *mut c_void) {
        // SAFETY: the name is a C string, and the list is the one below.
        unsafe { (*names.cast::<Vec<String>>()).push(CStr::from_ptr(name).to_string_lossy().to_ascii_lowercase()) };
    }
    let mut names: Vec<String> = Vec::new();
    call!(DHIFShimUnreadOptions(object, Some(collect), (&raw mut names).cast()))?;
    let start = prefix(object)?.to_ascii_lowercase() + STEM;
    Ok(names.iter().filter_map(|name| name.strip_prefix(&start)).map(String::from).collect())
}

/// Warns of each `-pc_dhif_*` option that is left once the `known` ones have been read.
pub fn check_names(object: sys::PetscObject, known: &[&CStr]) -> Result<()> {
    let known: Vec<&str> = known.iter().filter_map(|name| name.to_str().ok()?[1..].strip_prefix(STEM)).collect();
    let start = format!("-{}{STEM}", prefix(object)?);
    for name in unread(object)? {
        let meant = nearest(&name, &known);
        warn(object, format!("{start}{name} is not an option, and is ignored. Did you mean {start}{meant}?"))?;
    }
    Ok(())
}

/// Warns of a tolerance such as 1e4, which is 1e-4 without its sign.
pub fn check_tolerance(object: sys::PetscObject, options: &Options) -> Result<()> {
    let Some(tol) = options.tol.filter(|&tol| tol > 1.0) else { return Ok(()) };
    let option = format!("-{}{STEM}tol", prefix(object)?);
    warn(object, format!("{option} {tol} is above 1, so compression keeps almost nothing. The tolerance is relative."))
}

/// Warns that `preonly` takes one apply of inexact factors for the solution.
pub fn warn_of_lone_apply(object: sys::PetscObject) -> Result<()> {
    let prefix = prefix(object)?;
    let message = format!(
        "-{prefix}ksp_type preonly applies the preconditioner once, and for this matrix that is only a rough solve. Add \
         -{prefix}{STEM}tol 0 to make it exact, or use a Krylov method."
    );
    warn(object, message)
}

/// The known name that is fewest edits away. One that holds the name, or lies within it, goes before the others.
fn nearest<'a>(name: &str, known: &[&'a str]) -> &'a str {
    let remoteness = |other: &&str| (!other.contains(name) && !name.contains(other), edits(name, other));
    known.iter().copied().min_by_key(remoteness).unwrap_or_default()
}

/// Levenshtein's distance.
fn edits(from: &str, to: &str) -> usize {
    let mut row: Vec<usize> = (0..=to.len()).collect();
    for (i, old) in from.bytes().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, new) in to.bytes().enumerate() {
            let least = (diagonal + usize::from(old != new)).min(row[j] + 1).min(row[j + 1] + 1);
            diagonal = std::mem::replace(&mut row[j + 1], least);
        }
    }
    row[to.len()]
}
