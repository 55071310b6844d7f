//! A solver with its options, attached to a PC or to a factored matrix.

use super::complex::{RealForm, Sweep};
use super::geometry::{self, Coordinates};
use super::handles::{Block, c_text, call, get, without_traps};
use super::mumps::Controls;
use super::report_file::ReportFile;
use super::scalars::{COMPLEX, PARTS};
use super::{options, reader, slips, sys, view};
use crate::matrix::{Extras, Problem};
use crate::solver::{Columns, Inertia, Observer, Operation, Phase, Purpose, Solver};
use crate::{Error, ErrorKind, Options, Report, Result};
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const NAME: &CStr = c"DHIF";

#[derive(Default)]
pub struct State {
    pub options: Options,
    pub coordinates: Option<Coordinates>,
    /// Why the last setup failed.
    pub failure: Option<Error>,
    /// The string that `PCDHIFGetReport` has lent.
    pub report_path: CString,
    report_file: ReportFile,
    /// Whether a direct solve takes a right-hand side outside the range too.
    pub takes_any_right_side: bool,
    /// Whether an AIJ matrix with nothing under its diagonal stands for the symmetric one, as it does for Cholesky.
    pub completes_upper: bool,
    /// See `Extras`.
    pub interface: Vec<u64>,
    pub keeps_pattern: bool,
    pub controls: Controls,
    /// Whether the KSP that last started a solve has its PC on the right.
    pub is_on_the_right: bool,
    /// Made at the first setup, which is surely collective.
    solver: Option<Solver>,
    /// With real scalars it keeps its default, which describes a real matrix.
    real_form: RealForm,
    /// The local rows, and the matrix's identity and version, at the last setup.
    factored: (usize, [i64; 2]),
}

/// How a setup ended.
pub enum Outcome {
    Factored,
    /// The values were at fault, and the next matrix may do: a time stepper tries again with a shorter step.
    Failed(Error),
}

/// The phases as events of `-log_view`.
struct Events;

/// Whether the program is in Rust or in Python. It may then ask any of its PCs for the report, on one rank alone.
static READS_REPORTS: AtomicBool = AtomicBool::new(false);

/// Has every later setup gather the whole report.
pub fn keep_reports() {
    READS_REPORTS.store(true, Relaxed);
}

/// `-log_view` matches the ranks' events by their numbers, so all ranks register them, whether they run DHIF or not.
pub fn register_events() -> Result<()> {
    let phases = [Phase::Inspect, Phase::Partition, Phase::Factor, Phase::Check];
    phases.into_iter().try_for_each(|phase| call!(DHIFShimEventRegister(Events::name(phase).as_ptr())))
}

impl Events {
    fn name(phase: Phase) -> &'static CStr {
        match phase {
            Phase::Inspect => c"DHIFInspect",
            Phase::Partition => c"DHIFPartition",
            Phase::Factor => c"DHIFFactor",
            Phase::Check => c"DHIFCheck",
        }
    }
}

/// PETSc's handler reports a failure to log, which is no reason to stop.
impl Observer for Events {
    fn begin(&self, phase: Phase) {
        _ = call!(DHIFShimEventBegin(Self::name(phase).as_ptr()));
    }

    fn end(&self, phase: Phase, flops: f64) {
        _ = call!(DHIFShimEventEnd(Self::name(phase).as_ptr(), flops));
    }

    fn reads_reports(&self) -> bool {
        READS_REPORTS.load(Relaxed)
    }
}

fn version(matrix: sys::Mat) -> Result<[i64; 2]> {
    Ok([get!(PetscObjectGetId(matrix.cast()))?, get!(DHIFShimVersion(matrix.cast()))?])
}

impl State {
    pub fn attach<T>(object: *mut T, options: Options) -> Result<()> {
        unsafe extern "C" fn destroy(state: *mut c_void) {
            // SAFETY: the pointer is the one made below, and is given back once.
            drop(unsafe { Box::from_raw(state.cast::<RefCell<State>>()) });
        }
        let state = Box::into_raw(Box::new(RefCell::new(Self { options, ..Self::default() })));
        call!(DHIFShimAttach(object.cast(), NAME.as_ptr(), state.cast(), Some(destroy)))
    }

    pub fn detach<T>(object: *mut T) -> Result<()> {
        call!(DHIFShimAttach(object.cast(), NAME.as_ptr(), null_mut(), None))
    }

    pub fn is_on<T>(object: *mut T) -> Result<bool> {
        Ok(!get!(DHIFShimAttached(object.cast(), NAME.as_ptr()))?.is_null())
    }

    /// Lends an object's state to `work`.
    pub fn with<T, R>(object: *mut T, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        let state = get!(DHIFShimAttached(object.cast(), NAME.as_ptr()))?.cast::<RefCell<Self>>();
        // SAFETY: `attach` made it, and it lives as long as the object keeps its type.
        let state = unsafe { state.as_ref() };
        let other = || Error::undefined("the PC does not run DHIF; use -pc_type dhif or PCShellSetDHIF");
        work(&mut state.ok_or_else(other)?.borrow_mut())
    }

    /// Frees the factors, and keeps what the program has asked for.
    pub fn reset(&mut self) {
        let Self { options, interface, controls, .. } = std::mem::take(self);
        *self = Self { options, interface, controls, ..Self::default() };
    }

    pub fn report(&self) -> Option<&Report> {
        self.solver.as_ref().filter(|_| self.failure.is_none())?.report()
    }

    /// The solver, if the last setup has succeeded.
    pub fn solver(&mut self) -> Result<&mut Solver> {
        match (&self.failure, &mut self.solver) {
            (Some(failure), _) => Err(failure.clone()),
            (None, solver) => solver.as_mut().ok_or_else(|| Error::undefined("DHIF is not set up")),
        }
    }

    /// The same, with the way from complex vectors to it.
    pub fn factors(&mut self) -> Result<(&mut Solver, &mut RealForm)> {
        self.solver()?;
        Ok((self.solver.as_mut().expect("checked above"), &mut self.real_form))
    }

    /// Factors a matrix for `owner`, whose `dm` may be null. A matrix of the wrong kind is an error. Collective.
    pub fn setup(&mut self, owner: sys::PetscObject, matrix: sys::Mat, dm: sys::DM) -> Result<Outcome> {
        slips::check_tolerance(owner, &self.options)?;
        // SAFETY: the owner is live.
        let solver = self.solver.get_or_insert_with(|| Solver::new(unsafe { sys::DHIFShimComm(owner) }));
        let options = &if self.interface.is_empty() { self.options.clone() } else { self.options.exact() };
        let coordinates = self.coordinates.as_ref();
        let extras = Extras { interface: &self.interface, keeps_pattern: self.keeps_pattern };
        let outcome = without_traps(|| {
            let rows = reader::check(solver, matrix)?;
            let result = with_problem(matrix, dm, coordinates, rows, self.completes_upper, |aij, problem| {
                let problem = &Problem { extras, ..problem };
                Ok(match COMPLEX {
                    true => self.real_form.setup(solver, aij, problem, options, &Events),
                    false => solver.setup(problem, options, &Events),
                })
            })?;
            self.factored = (rows, version(matrix)?);
            match result {
                Ok(()) => {
                    let written = match (&options.report, solver.report()) {
                        (Some(name), Some(report)) if solver.rank() == 0 => self.report_file.write(owner, name, report),
                        _ => Ok(()),
                    };
                    solver.agree(written).map(|()| Outcome::Factored)
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::Matrix | ErrorKind::NotDefinite | ErrorKind::Memory) =>
                {
                    Ok(Outcome::Failed(error))
                }
                Err(error) => Err(error),
            }
        });
        self.failure = match &outcome {
            Ok(Outcome::Factored) => None,
            Ok(Outcome::Failed(error)) | Err(error) => Some(error.clone()),
        };
        if let Ok(Outcome::Failed(error)) = &outcome {
            // PETSc's reason is only a code, so whoever asks for that gets the cause as well.
            let message = c_text(&format!("DHIF's setup failed: {error}"));
            call!(DHIFShimInfo(owner, message.as_ptr()))?;
            if options::find(owner, c"-ksp_converged_reason")?.is_some_and(|viewer| viewer.is_empty()) {
                call!(DHIFShimPrint(owner, message.as_ptr()))?;
            }
        }
        outcome
    }

    /// Whether the factors must be made again for a purpose, and can be, since `matrix` is the one that was factored.
    /// Collective.
    pub fn is_too_loose(&mut self, purpose: Purpose, matrix: sys::Mat) -> Result<bool> {
        let is_current = version(matrix)? == self.factored.1;
        let Some(solver) = self.solver.as_mut().filter(|_| self.failure.is_none()) else { return Ok(false) };
        let changed = || Error::undefined("the matrix has changed");
        let mut is_loose = solver.demand(purpose);
        if COMPLEX {
            is_loose |= self.real_form.demand(purpose, solver, &self.options);
        }
        Ok(is_loose && solver.agree(is_current.then_some(()).ok_or_else(changed)).is_ok())
    }

    /// y = op(x) for `owner`. After a failed setup y is infinite, which every KSP takes for the PC's failure. Collective.
    pub fn apply(&mut self, owner: sys::PetscObject, operation: Operation, x: Block, y: Block) -> Result<()> {
        let [rows, ..] = y.shape()?;
        if self.failure.is_some() {
            return y.write(|y| {
                y.values.chunks_mut(y.stride.max(1)).for_each(|column| column[..rows].fill(f64::INFINITY));
                Ok(())
            });
        }
        let sweep = if operation.is_whole() { self.sweep_for_caller(owner)? } else { Solver::apply };
        x.read(|x| y.write(|y| self.apply_to_columns(sweep, operation, rows, x, y)))
    }

    /// Where nothing will check an apply's result, a direct solver refuses a system without a solution, and factors of
    /// DHIF's own choosing that are not exact get a warning.
    fn sweep_for_caller(&self, owner: sys::PetscObject) -> Result<Sweep> {
        // SAFETY: the owner is live.
        let caller = unsafe { sys::DHIFShimCaller(owner) } as u32;
        let is_inexact = self.options.tol.is_none() && !self.solver.as_ref().is_some_and(Solver::is_exact);
        if is_inexact && caller != sys::DHIF_SHIM_ITERATION {
            slips::warn_of_lone_apply(owner)?;
        }
        Ok(match caller {
            sys::DHIF_SHIM_ITERATION => Solver::apply,
            _ if self.options.accept_inconsistent || self.controls.accepts_inconsistent() => Solver::solve_in_range,
            _ if self.takes_any_right_side || self.options.tol != Some(0.0) => Solver::apply,
            sys::DHIF_SHIM_NEWTON => Solver::solve_for_newton,
            _ => Solver::solve,
        })
    }

    /// `apply` on `rows` rows of arrays, but a failed setup is an error.
    pub fn apply_to_columns(
        &mut self,
        sweep: Sweep,
        operation: Operation,
        rows: usize,
        x: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
    ) -> Result<()> {
        self.check_rows(rows)?;
        let (solver, real_form) = self.factors()?;
        let count = if COMPLEX { real_form.columns_per_vector() * x.count } else { x.count };
        without_traps(|| match COMPLEX {
            true => real_form.apply(solver, sweep, operation, rows, x, y),
            false => sweep(solver, operation, x, y),
        })?;
        let sweeps = if operation.is_whole() { 1.0 } else { 0.5 };
        call!(DHIFShimFlops(
            sweeps * count as f64 * solver.report().map_or(0.0, |report| report.shares.own.apply_flops)
        ))
    }

    /// `length` counts a vector's `f64`.
    pub fn check_rows(&self, length: usize) -> Result<()> {
        let (rows, factored) = (length as f64 / PARTS as f64, self.factored.0);
        if length == PARTS * factored || self.failure.is_some() {
            return Ok(());
        }
        Err(Error::of_matrix(format!("a vector has {rows} rows on a rank where the factored matrix has {factored}")))
    }

    pub fn inertia(&mut self) -> Result<Inertia> {
        let (solver, real_form) = self.factors()?;
        if COMPLEX { real_form.inertia(solver) } else { solver.inertia() }
    }

    /// See `RealForm::want_phase`.
    pub fn want_phase(&mut self) -> Result<()> {
        let (solver, real_form) = self.factors()?;
        real_form.want_phase(solver);
        Ok(())
    }

    /// Whether the matrix has been found Hermitian and definite or semidefinite, but for its peeled rows.
    pub fn is_definite(&self) -> bool {
        self.has_real_determinant() && self.solver.as_ref().is_some_and(Solver::is_definite)
    }

    pub fn has_real_determinant(&self) -> bool {
        self.real_form.has_real_determinant()
    }

    /// log |det F|, and the determinant's argument.
    pub fn log_determinant(&mut self) -> Result<(f64, f64)> {
        let (solver, real_form) = self.factors()?;
        Ok((solver.log_determinant()?.0, real_form.angle(solver)?))
    }

    /// Refuses to give something of a matrix that is no longer the one that was factored. Collective.
    pub fn check_current(&mut self, matrix: sys::Mat, what: &str) -> Result<()> {
        let changed =
            format!("the matrix has changed since it was factored; turn -ksp_reuse_preconditioner off for {what}");
        let is_current = version(matrix)? == self.factored.1;
        self.solver()?.agree(if is_current { Ok(()) } else { Err(Error::undefined(changed)) })
    }

    /// diag(F⁻¹). Collective.
    pub fn inverse_diagonal(&mut self, matrix: sys::Mat, dm: sys::DM, diagonal: &mut [f64]) -> Result<()> {
        self.check_current(matrix, "the inverse's diagonal")?;
        let fits = self.check_rows(diagonal.len());
        self.solver()?.agree(fits)?;
        if !self.solver()?.is_hierarchical() {
            let mut first = 0;
            call!(MatGetOwnershipRange(matrix, &mut first, null_mut()))?;
            let positions: Vec<[u64; 2]> = (first as u64..).take(self.factored.0).map(|row| [row; 2]).collect();
            let entries = self.selected_inverse(&positions)?;
            diagonal.copy_from_slice(&entries.map_or_else(|| self.invert_anew(matrix, &positions), Ok)?);
            return Ok(());
        }
        let (solver, coordinates) = (self.solver.as_mut().expect("checked above"), self.coordinates.as_ref());
        without_traps(|| {
            with_problem(matrix, dm, coordinates, self.factored.0, self.completes_upper, |aij, problem| match COMPLEX {
                true => self.real_form.inverse_diagonal(solver, aij, &problem, &self.options, &Events, diagonal),
                false => solver.inverse_diagonal(&problem, &Events, diagonal),
            })
        })
    }

    pub fn view(&self, viewer: sys::PetscViewer) -> Result<()> {
        view::lines(self).iter().try_for_each(|line| call!(DHIFShimViewLine(viewer, c_text(line).as_ptr())))
    }
}

/// Calls `work` with the matrix in AIJ format, and with its problem, whose values are PETSc's scalars. Collective.
fn with_problem<T>(
    matrix: sys::Mat,
    dm: sys::DM,
    coordinates: Option<&Coordinates>,
    rows: usize,
    completes_upper: bool,
    work: impl FnOnce(sys::Mat, Problem) -> Result<T>,
) -> Result<T> {
    let aij = reader::whole(matrix, completes_upper)?;
    reader::with_rows(aij.raw(), rows, |rows| work(aij.raw(), geometry::describe(matrix, dm, coordinates, rows)?))
}
