//! The factorization as its callers see it: set up, then apply.

mod aggregated;
mod check;
mod choose;
mod compressed;
mod cost;
mod exact;
mod ladder;
mod low_rank;
mod null_space;
mod probe;
mod setup;
mod sound;
mod statistics;
mod tuning;

pub use crate::apply::{Columns, Operation};

use crate::apply::{Inverse, Team, Workspaces};
use crate::comm::{self, Comm};
use crate::crew::Crew;
use crate::dense::Budget;
use crate::dense::panel::Symmetry;
use crate::direct::Plan;
use crate::hif::Method;
use crate::kernels::arena::Hold;
use crate::limits::Claim;
use crate::matrix::{Distributed, ForPattern, Problem, Routes};
use crate::tree::{Cut, Layout};
use crate::{Error, Options, Report, Result, limits};
use setup::Setup;
use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::time::Instant;

/// A part of the setup, for a profiler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Inspect,
    Partition,
    Factor,
    Check,
}

/// Hears when each phase begins and ends, on the calling thread.
pub trait Observer {
    fn begin(&self, phase: Phase);
    fn end(&self, phase: Phase, flops: f64);
    /// Whether one rank may read the report alone. It could not gather the others' shares, so the setup must.
    fn reads_reports(&self) -> bool;
}

/// What the factors are wanted for. Each asks more of them than the one before.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    #[default]
    Solve,
    /// The square root, which no smoother can join.
    Root,
    /// The determinant and the inverse's diagonal, whose errors no Krylov method mends.
    Statistics,
}

/// The signs of a symmetric matrix's eigenvalues.
#[derive(Clone, Copy)]
pub struct Inertia {
    pub negative: u64,
    pub zero: u64,
    pub positive: u64,
}

/// What a selected inversion must know beside the factors.
struct Fronts {
    plan: Rc<Plan>,
    symmetry: Symmetry,
}

/// What a successful setup leaves.
struct Factored {
    inverse: Inverse,
    /// The compression's, if it was of the matrix itself.
    method: Option<Method>,
    is_cholesky: bool,
    /// Whether the compression is `energy`, of the matrix or of a surrogate.
    is_energy: bool,
    /// Whether an apply is the matrix's inverse, to the rounding of double precision.
    is_exact: bool,
    inertia: Option<Inertia>,
    /// The most that another setup would not do better.
    serves: Purpose,
    negative_determinant: bool,
    /// Present if the factors are complex. The complex matrix's determinant has that sign, times e^(i angle).
    angle: Option<f64>,
    /// Present if the factors are multifrontal, and have no tiles.
    fronts: Option<Fronts>,
    /// On the first rank, the Schur complement on the problem's interface, column by column and in parts if it is complex.
    complement: Vec<f64>,
    report: Report,
}

impl Factored {
    /// Factors that serve every purpose, and of which nothing else is known.
    fn new(inverse: Inverse, report: Report) -> Self {
        Self {
            inverse,
            method: None,
            is_cholesky: false,
            is_energy: false,
            is_exact: false,
            inertia: None,
            serves: Purpose::Statistics,
            negative_determinant: false,
            angle: None,
            fronts: None,
            complement: Vec::new(),
            report,
        }
    }

    /// Whether F = R Rᵀ.
    fn has_root(&self) -> bool {
        self.is_cholesky && !self.inverse.frame.negates
    }
}

/// What one setup leaves to the next. Each part is used only if it fits the next matrix.
#[derive(Default)]
struct Cache {
    routes: ForPattern<Routes>,
    layout: Option<Rc<Layout>>,
    /// The compression's plan, and the exact factorization's.
    cells: Option<crate::hif::Plan>,
    plan: Option<Rc<Plan>>,
    precedent: Option<ladder::Precedent>,
    aggregation: Option<aggregated::Earlier>,
    /// The same for the coarse matrix.
    coarse: Option<Box<Cache>>,
    /// A hash of the rows' positions.
    positions: u64,
    options: Options,
}

/// A factorization on one communicator. Every method that takes it mutably is collective, except `demand`.
pub struct Solver {
    factored: Option<Factored>,
    cache: Cache,
    /// The most that the factors have been wanted for.
    purpose: Purpose,
    workspaces: Workspaces,
    crew: Crew,
    /// The ranks that share the machine's memory, in this communicator or not.
    ranks_on_node: usize,
    /// The memory of the factors.
    claim: Claim,
    /// The length of the longest right-hand side that a direct solve has seen since the setup.
    longest: f64,
    /// The same before the setup, if that was of a Newton step.
    longest_of_newton: f64,
    comm: Comm,
}

impl Solver {
    /// A solver on a duplicate of the communicator with this Fortran handle (`MPI_Comm_c2f`).
    pub fn new(communicator: i32) -> Self {
        let comm = Comm::duplicate(communicator);
        let (_, job_ranks) = comm::world();
        let launched = if comm.size() < job_ranks { limits::launched_on_node(job_ranks) } else { 1 };
        let ranks_on_node = comm.ranks_on_node().max(launched);
        let (cache, purpose, workspaces, crew, claim) = Default::default();
        Self {
            factored: None,
            cache,
            purpose,
            workspaces,
            crew,
            ranks_on_node,
            claim,
            longest: 0.0,
            longest_of_newton: 0.0,
            comm,
        }
    }

    pub fn rank(&self) -> usize {
        self.comm.rank()
    }

    /// Returns, on every rank, the error of the first rank that has one.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        self.comm.guard(|| result)
    }

    /// Has every later setup serve a purpose. Returns whether it takes another setup to do so.
    pub fn demand(&mut self, purpose: Purpose) -> bool {
        let is_new = purpose > self.purpose;
        self.purpose = self.purpose.max(purpose);
        let is_possible = |factored: &Factored| purpose != Purpose::Root || factored.has_root();
        is_new && self.factored.as_ref().is_some_and(|factored| factored.serves < purpose && is_possible(factored))
    }

    /// Factors the matrix, in place of any earlier one. After an error no factorization is left.
    pub fn setup(&mut self, problem: &Problem, options: &Options, observer: &dyn Observer) -> Result<()> {
        let (_hold, start) = (Hold::start(), Instant::now());
        let budget = Budget::from_now(0, self.report().map_or(0, |report| report.shares.own.factor_bytes as usize));
        let Self { factored, cache, purpose, workspaces, crew, ranks_on_node, claim, longest, comm, .. } = self;
        (*factored, *claim, *longest) = (None, Claim::default(), 0.0);
        let done = comm.guard(|| {
            options.validate()?;
            let has_moved = std::mem::replace(&mut cache.positions, positions_of(problem)) != cache.positions;
            let [has_moved, lacks_threads] = comm.any([has_moved, options.threads > 1 && !comm::allows_threads()])?;
            let options = &Options { threads: if lacks_threads { 1 } else { options.threads }, ..options.clone() };
            cache.keep_what_fits(options, has_moved);
            crew.revive()?;
            if crew.threads() != options.threads {
                *crew = Crew::new(options.threads)?;
            }
            comm.take_traffic();
            let (matrix, purpose) = (&Distributed::new(comm, problem.rows, &mut cache.routes)?, *purpose);
            let budget = budget.with_limit(memory_limit(options, *ranks_on_node));
            let setup = Setup {
                comm,
                crew,
                workspaces,
                cache,
                problem,
                matrix,
                options,
                purpose,
                observer,
                budget,
                is_coarse: false,
            };
            let mut done = setup.run(start)?;
            if lacks_threads {
                let reason = "one thread per rank: MPI was started without MPI_THREAD_FUNNELED; use MPI_Init_thread";
                done.report.reasons.push(reason.into());
            }
            Ok(done)
        });
        let done = done.inspect_err(|_| *cache = Cache::default())?;
        *claim = Claim::new(done.report.shares.own.factor_bytes as usize);
        *factored = Some(done);
        Ok(())
    }

    /// The report with every rank's share. It is collective only if the setup has not gathered those.
    pub fn whole_report(&self) -> Result<Report> {
        let mut report = self.factored()?.report.clone();
        if report.ranks.is_empty() {
            report.ranks =
                self.comm.guard(|| self.comm.concatenate_values(std::slice::from_ref(&report.shares.own)))?;
        }
        Ok(report)
    }

    fn factored(&self) -> Result<&Factored> {
        self.factored.as_ref().ok_or_else(no_setup)
    }

    /// y = op(x), column by column.
    pub fn apply(&mut self, operation: Operation, x: Columns<&[f64]>, y: Columns<&mut [f64]>) -> Result<()> {
        let factored @ Factored { inverse, .. } = self.factored.as_ref().ok_or_else(no_setup)?;
        if matches!(operation, Operation::RootInverse | Operation::RootInverseTranspose) && !factored.has_root() {
            return Err(Error::undefined(
                "a square root F = R Rᵀ exists only for a symmetric positive definite matrix factored by Cholesky, \
                 and this one is nonsymmetric, indefinite or negative, or was factored by LU; use -ksp_pc_side left or right",
            ));
        }
        if !operation.is_whole() && inverse.factors().is_none() {
            return Err(Error::undefined(
                "the factors are of the aggregated matrix, so they have no halves, and the matrix has changed since its \
                 setup; give -pc_dhif_tol",
            ));
        }
        self.crew.revive()?;
        let team = Team { comm: &self.comm, crew: &self.crew };
        self.comm.guard_now(|| {
            self.crew.awake(|| inverse.apply(team, operation, x, y, &mut self.workspaces));
            Ok(())
        })
    }

    /// Hands over `Factored::complement`, once after each setup. Not collective.
    pub fn take_complement(&mut self) -> Vec<f64> {
        self.factored.as_mut().map_or_else(Vec::new, |factored| std::mem::take(&mut factored.complement))
    }

    /// The entries and the bytes of this rank's factors. Not collective.
    pub fn size(&self) -> [f64; 2] {
        self.factored
            .as_ref()
            .map_or([0.0; 2], |Factored { inverse, .. }| [inverse.entries() as f64, inverse.bytes() as f64])
    }

    /// Whether the last setup has found the matrix symmetric and definite or semidefinite, but for its peeled rows.
    pub fn is_definite(&self) -> bool {
        self.factored.as_ref().is_some_and(|factored| factored.is_cholesky)
    }

    /// Whether it has left factors that are exact in double precision.
    pub fn is_exact(&self) -> bool {
        self.factored.as_ref().is_some_and(|factored| factored.is_exact)
    }

    pub fn inertia(&self) -> Result<Inertia> {
        self.factored()?.inertia.ok_or_else(|| {
            Error::undefined(
                "the inertia needs a symmetric matrix, factored with -pc_dhif_tol 0 and not by -pc_dhif_factor lu",
            )
        })
    }

    /// The account of the last setup, if it succeeded. It is the same on every rank.
    pub fn report(&self) -> Option<&Report> {
        self.factored.as_ref().map(|factored| &factored.report)
    }

    /// For a caller whose own matrix the factored one stands for. Later errors and the determinant follow its changes.
    pub fn report_mut(&mut self) -> Option<&mut Report> {
        self.factored.as_mut().map(|factored| &mut factored.report)
    }
}

impl Cache {
    /// Drops what was made for other options, or for rows that have moved since.
    fn keep_what_fits(&mut self, options: &Options, has_moved: bool) {
        let earlier = std::mem::replace(&mut self.options, options.clone());
        // A grid's boxes do not depend on the coordinates.
        let is_unlike = choose::leaf_size(&earlier) != choose::leaf_size(options) || earlier.threads != options.threads;
        self.layout.take_if(|layout| is_unlike || has_moved && layout.cut != Cut::Grid);
        self.plan.take_if(|_| earlier.leaf_size != options.leaf_size);
        self.precedent.take_if(|_| earlier != *options);
        self.aggregation.take_if(|_| earlier.solves != options.solves);
        self.coarse.iter_mut().for_each(|coarse| coarse.keep_what_fits(options, has_moved));
    }
}

impl Drop for Solver {
    /// Returns the factors' pages all at once.
    fn drop(&mut self) {
        let _hold = Hold::start();
        self.factored = None;
    }
}

fn no_setup() -> Error {
    Error::undefined("there is no factorization: the setup has not run, or has failed")
}

/// A hash of where this rank's rows lie, which a tree follows.
fn positions_of(problem: &Problem) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    problem.grid.is_some().hash(&mut hasher);
    problem.points.as_ref().map(|points| bytemuck::cast_slice::<_, u8>(points)).hash(&mut hasher);
    hasher.finish()
}

/// The most bytes that a setup may take on one rank.
fn memory_limit(options: &Options, ranks_on_node: usize) -> usize {
    options.max_memory_mb.map_or_else(
        || limits::unclaimed_memory(ranks_on_node).min(limits::address_space() / 10 * 7),
        |megabytes| (megabytes * f64::from(1 << 20)) as usize,
    )
}
