//! The controls and figures of MUMPS, for a program that was written for it. Its manual gives their numbers.

use super::handles::{Block, boundary};
use super::state::State;
use super::{options, sys};
use crate::solver::Operation;
use crate::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::f64::consts::{LN_2, PI};
use std::ffi::c_int;

/// The shim's arrays, by their numbers there.
const ARRAYS: [&str; 6] = ["ICNTL", "CNTL", "INFO", "INFOG", "RINFO", "RINFOG"];

/// With 1, a right-hand side outside the range is solved.
const NULL_PIVOTS: (&str, i64) = ("ICNTL", 24);

/// With i, a solve gives null vector i, and with −1 all of them.
const NULL_VECTORS: (&str, i64) = ("ICNTL", 25);

/// With 0, 1 or 2, a solve leaves out the Schur complement's rows.
const PARTIAL_SOLVE: (&str, i64) = ("ICNTL", 26);

/// What a program has set, by array and number.
#[derive(Clone, Default)]
pub struct Controls(BTreeMap<(&'static str, i64), f64>);

impl Controls {
    /// Reads the options of the controls that have an effect.
    pub fn read(&mut self, factor: sys::Mat) -> Result<()> {
        let names = [c"-mat_mumps_icntl_24", c"-mat_mumps_icntl_25", c"-mat_mumps_icntl_26"];
        for (control, name) in [NULL_PIVOTS, NULL_VECTORS, PARTIAL_SOLVE].into_iter().zip(names) {
            let Some(text) = options::find(factor.cast(), name)? else { continue };
            let refusal = |_| {
                Error::new(
                    ErrorKind::Option,
                    format!("{} must be a whole number, not `{text}`", name.to_string_lossy()),
                )
            };
            self.0.insert(control, text.parse::<i32>().map_err(refusal)?.into());
        }
        Ok(())
    }

    fn get(&self, control: (&'static str, i64)) -> Option<f64> {
        let default = [NULL_PIVOTS, NULL_VECTORS].contains(&control).then_some(0.0);
        self.0.get(&control).copied().or(default)
    }

    pub fn accepts_inconsistent(&self) -> bool {
        self.get(NULL_PIVOTS) == Some(1.0)
    }
}

/// A count of entries. MUMPS gives one that 32 bits cannot hold in negative millions.
fn entries(count: f64) -> f64 {
    if count > f64::from(i32::MAX) { -(count / 1e6).round() } else { count }
}

fn megabytes(bytes: f64) -> f64 {
    (bytes / 1e6).ceil()
}

impl State {
    /// Does what the controls put in the place of a solve. Returns whether they have. Collective.
    pub fn solve_by_controls(&mut self, operation: Operation, x: Block) -> Result<bool> {
        if !self.interface.is_empty()
            && self.controls.get(PARTIAL_SOLVE).is_some_and(|mode| (0.0..=2.0).contains(&mode))
        {
            return Err(Error::undefined(
                "ICNTL(26) is not supported: a solve is of the whole system, Schur rows included",
            ));
        }
        let choice = self.controls.get(NULL_VECTORS).unwrap_or_default() as i64;
        if choice == 0 || self.failure.is_some() {
            return Ok(false);
        }
        if operation != Operation::Inverse || !self.solver()?.is_exact() {
            return Err(Error::undefined(
                "ICNTL(25) needs MatSolve or MatMatSolve, and exact factors in double precision",
            ));
        }
        let nullity = self.report().map_or(0, |report| report.null_pivots);
        let [length, columns, _] = x.shape()?;
        let wanted = match choice {
            -1 if columns as u64 >= nullity => 0..nullity,
            1.. if choice as u64 <= nullity && columns == 1 => choice as u64 - 1..choice as u64,
            _ => {
                return Err(Error::undefined(format!(
                    "ICNTL(25) is {choice} for a solution of {columns} columns, and the null space has dimension {nullity}; \
                     give -1 and a column for each vector, or one vector's number from 1"
                )));
            }
        };
        let vectors = self.null_vectors(wanted)?;
        x.write(|x| {
            for (j, column) in x.values.chunks_mut(x.stride.max(1)).enumerate() {
                match vectors.get(j) {
                    Some(vector) => column[..length].copy_from_slice(vector),
                    None => column[..length].fill(0.0),
                }
            }
            Ok(true)
        })
    }

    /// The determinant as a real part, an imaginary part and a binary exponent.
    fn split_determinant(&mut self) -> Result<[f64; 3]> {
        let (logarithm, angle) = self.log_determinant()?;
        let exponent = (logarithm / LN_2).floor() + 1.0;
        let size = (logarithm / LN_2 - exponent).exp2();
        Ok([size * angle.cos(), if angle == PI { 0.0 } else { size * angle.sin() }, exponent])
    }

    /// Where MUMPS has an estimate, this is the measured figure. Not collective.
    fn figure(&mut self, array: &'static str, number: i64) -> Result<f64> {
        let status = match self.failure.as_ref().map(Error::kind) {
            None => 0.0,
            Some(ErrorKind::Memory) => -19.0,
            Some(ErrorKind::NotDefinite) => -40.0,
            Some(_) => -10.0,
        };
        match (array, number) {
            ("ICNTL" | "CNTL", _) => {
                return self
                    .controls
                    .get((array, number))
                    .ok_or_else(|| Error::undefined("the program has not set it"));
            }
            ("INFO" | "INFOG", 1) => return Ok(status),
            ("INFO" | "INFOG", 2) if self.failure.is_none() => return Ok(0.0),
            _ => {}
        }
        let [own_entries, _] = self.solver()?.size();
        let report = self.report().ok_or_else(|| Error::undefined("the matrix is not factored yet"))?;
        let shares = &report.shares;
        Ok(match (array, number) {
            ("INFO", 3 | 9 | 27) => entries(own_entries),
            ("INFO", 15 | 16 | 22) => megabytes(shares.own.peak_bytes as f64),
            ("RINFO", 1 | 3) => shares.own.setup_flops,
            ("INFOG", 3 | 9 | 20 | 29) => entries(shares.entries),
            ("INFOG", 5 | 11) => report.levels.iter().map(|level| level.largest_front).max().unwrap_or(0) as f64,
            ("INFOG", 12) => self.inertia()?.negative as f64,
            ("INFOG", 16 | 18 | 21) => megabytes(shares.peak_bytes[1]),
            ("INFOG", 17 | 19 | 22) => megabytes(shares.peak_bytes[0]),
            ("INFOG", 28) if report.nullity_known => report.null_pivots as f64,
            ("INFOG", 28) => {
                return Err(Error::undefined("these factors may hide a null vector; use -pc_dhif_tol 0"));
            }
            ("RINFOG", 1 | 3) => shares.setup_flops[0],
            ("RINFOG", 12) => self.split_determinant()?[0],
            ("RINFOG", 13) => self.split_determinant()?[1],
            ("INFOG", 34) => self.split_determinant()?[2],
            _ => return Err(Error::undefined("only MUMPS has that figure")),
        })
    }
}

pub extern "C" fn set(factor: sys::Mat, array: i32, number: i64, value: f64) -> c_int {
    boundary(c"MatMumpsSet_DHIF", || {
        State::with(factor, |state| {
            state.controls.0.insert((ARRAYS[array as usize], number), value);
            Ok(())
        })
    })
}

pub unsafe extern "C" fn get(factor: sys::Mat, array: i32, number: i64, value: *mut f64) -> c_int {
    let array = ARRAYS[array as usize];
    boundary(c"MatMumpsGet_DHIF", || {
        let found = State::with(factor, |state| state.figure(array, number));
        let found = found.map_err(|cause| Error::undefined(format!("there is no {array}({number}): {cause}")))?;
        // SAFETY: the shim gives room for the value.
        unsafe { value.write(found) };
        Ok(())
    })
}
