//! What the Python package needs beyond `dhif.h`. It ships with its own copy of the library, so this is no public interface.

use super::handles::{boundary, c_text, get, is_true};
use super::state::{self, State};
use super::{exact, pc, sys};
use crate::solver::Purpose;
use std::ffi::{c_char, c_int};

/// Has every later setup gather the whole report, so that one rank may read it alone.
#[unsafe(no_mangle)]
extern "C" fn DHIFPythonKeepReports() -> c_int {
    state::keep_reports();
    0
}

/// Sets a live PC up, and lends its report to `receive` as JSON, on every rank. Collective.
#[unsafe(no_mangle)]
extern "C" fn DHIFPythonReport(pc: sys::PC, receive: extern "C" fn(*const c_char)) -> c_int {
    boundary(c"DHIFPythonReport", || {
        let report = pc::with_factors(pc, Purpose::Solve, |state| state.solver()?.whole_report())?;
        let text = c_text(&report.to_json());
        receive(text.as_ptr());
        Ok(())
    })
}

/// Fills a dense matrix, whose rows are all on the first rank, with Pmat's Schur complement on all ranks' `rows`. Collective.
#[unsafe(no_mangle)]
extern "C" fn DHIFPythonSchurComplement(pc: sys::PC, rows: sys::IS, dense: sys::Mat) -> c_int {
    boundary(c"DHIFPythonSchurComplement", || {
        let condense = |state: &mut State, matrix: sys::Mat| {
            let interface = exact::interface_of(rows, get!(MatGetSize(matrix, std::ptr::null_mut()))?)?;
            state.condense(matrix, interface, dense)
        };
        // A PC that holds the options itself need not be set up. One without a matrix fails in that.
        let has_matrix = is_true(get!(PCGetOperatorsSet(pc, std::ptr::null_mut()))?);
        match has_matrix && State::is_on(pc)? {
            true => State::with(pc, |state| condense(state, pc::operator(pc)?.0)),
            false => pc::with_matrix(pc, condense),
        }
    })
}
