//! The determinant, and entries of the inverse.

use super::choose;
use super::setup::Setup;
use super::tuning::TIGHT_TOL;
use super::{Factored, Fronts, Observer, Solver, memory_limit};
use crate::apply::Team;
use crate::comm::{Comm, Direction, Transfer};
use crate::dense::Budget;
use crate::direct::{Inversion, PEELED};
use crate::hif;
use crate::kernels::arena::Hold;
use crate::kernels::number::{Number, c64};
use crate::matrix::{Distributed, Facts, Ownership, Problem};
use crate::record::Storage;
use crate::{Error, Result};
use rustc_hash::FxHashMap;

/// What an entry of the inverse needs of its row, as an unknown, and of its column, as an equation. The numbers are the
/// plan's, and the factors undo the scaling.
#[derive(Clone, Copy)]
#[repr(C)]
struct Line {
    unknown: u64,
    equation: u64,
    right: f64,
    left: c64,
}

// SAFETY: plain numbers of one size fill the struct.
unsafe impl bytemuck::Zeroable for Line {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Line {}

/// Appends the lines of the other ranks' rows among the positions to this rank's, and returns a way from a row's number to
/// its line. Collective.
fn fetch_lines(comm: &Comm, lines: &mut Vec<Line>, positions: &[[u64; 2]]) -> Result<impl Fn(u64) -> usize + use<>> {
    let count = lines.len();
    let ownership = Ownership::new(comm, count, positions.as_flattened().iter().copied())?;
    let own = ownership.own.clone();
    let mut places = FxHashMap::default();
    for &number in positions.as_flattened().iter().filter(|number| !own.contains(number)) {
        let next = places.len() as u32;
        places.entry(number).or_insert(next);
    }
    let wanted = places.iter().map(|(&number, &place)| {
        let (rank, row) = ownership.owner(number);
        (rank, row, place)
    });
    let transfer = Transfer::request(comm, wanted)?;
    lines.resize(count + places.len(), bytemuck::Zeroable::zeroed());
    let (sources, targets) = lines.split_at_mut(count);
    transfer.copy(comm, 1, sources, targets)?;
    Ok(move |number: u64| match own.contains(&number) {
        true => (number - own.start) as usize,
        false => count + places[&number] as usize,
    })
}

impl Solver {
    /// The factorization and log |det F|, if it shows the matrix to be nonsingular. Otherwise `what` has no meaning.
    fn nonsingular(&self, what: &str) -> Result<(&Factored, f64)> {
        let factored = self.factored()?;
        let is_loose = factored.serves < self.purpose && factored.report.tol > TIGHT_TOL;
        match (factored.report.null_pivots, factored.report.log_determinant) {
            (0, Some(logarithm)) if !is_loose => Ok((factored, logarithm)),
            (0, _) if factored.serves < self.purpose => Err(Error::undefined(format!(
                "the factorization is too loose for {what}, and the matrix has changed since it was factored or a tighter \
                 one passes the memory limit; give -pc_dhif_tol"
            ))),
            (0, _) => Err(Error::undefined(format!(
                "the matrix may be singular, and then {what} has no meaning; at this tolerance the factorization cannot \
                 tell, so tighten -pc_dhif_tol"
            ))),
            (nullity, _) => Err(Error::undefined(format!(
                "the matrix is singular (its null space has dimension {nullity}), so {what} has no meaning"
            ))),
        }
    }

    /// log |det F| and the determinant's sign.
    pub fn log_determinant(&self) -> Result<(f64, f64)> {
        let (factored, logarithm) = self.nonsingular("the logarithm of its determinant")?;
        Ok((logarithm, if factored.negative_determinant { -1.0 } else { 1.0 }))
    }

    /// If the factors are complex, the argument of the complex matrix's determinant, up to whole turns. Not collective.
    pub fn determinant_angle(&self) -> Option<f64> {
        let Factored { angle, negative_determinant, .. } = self.factored.as_ref()?;
        angle.map(|angle| angle + if *negative_determinant { std::f64::consts::PI } else { 0.0 })
    }

    /// Whether the factors are those of the hierarchical factorization, of the matrix itself.
    pub fn is_hierarchical(&self) -> bool {
        self.factored.as_ref().is_some_and(|factored| factored.method.is_some())
    }

    /// Entries of F⁻¹ D by row and column, where D holds this rank's `turns` if there are any. Positions in complex
    /// factors count complex rows. `None` unless the fronts of exact factors hold every entry that any rank wants.
    pub fn inverse_entries(&mut self, positions: &[[u64; 2]], turns: &[c64]) -> Result<Option<Vec<c64>>> {
        if self.factored()?.fronts.is_none() {
            return Ok(None);
        }
        self.nonsingular("its inverse")?;
        let _hold = Hold::start();
        let Self { factored, cache, workspaces, crew, ranks_on_node, comm, .. } = self;
        let Some(Factored { inverse, fronts: Some(Fronts { plan, symmetry }), .. }) = factored else { unreachable!() };
        let frame = &inverse.frame;
        comm.guard(|| {
            crew.revive()?;
            let factors = inverse.factors().expect("fronts leave factors");
            let [numbers, unknowns] = factors.follow(Team { comm, crew }, &plan.numbers, frame.parts, workspaces)?;
            let line = |row: usize| Line {
                unknown: unknowns[row],
                equation: plan.numbers[row],
                right: frame.right.at(frame.parts * row),
                left: turns.get(row).copied().unwrap_or(1.0.into()) * frame.left.at(frame.parts * row),
            };
            let mut lines: Vec<Line> = (0..unknowns.len()).map(line).collect();
            let place = fetch_lines(comm, &mut lines, positions)?;
            let pair = |&[row, column]: &[u64; 2]| [lines[place(row)].unknown, lines[place(column)].equation];
            let wanted: Vec<[u64; 2]> = positions.iter().map(pair).filter(|pair| !pair.contains(&PEELED)).collect();
            // The entries in a peeled row or column are zero, unless the matrix has some there.
            let is_lifted = |position: &[u64; 2]| {
                let [in_row, in_column] = pair(position).map(|number| number == PEELED);
                let is_zero = in_row && !frame.dropped.is_used || in_column && !frame.known.is_used;
                (in_row || in_column) && position[0] != position[1] && !is_zero
            };
            if comm.any([frame.lifts() && positions.iter().any(is_lifted)])? == [true] {
                return Ok(None);
            }

            let ledger = Budget::from_now(memory_limit(&cache.options, *ranks_on_node), 0).ledger();
            let inversion =
                Inversion { plan, symmetry: *symmetry, record: factors.record(), numbers: &numbers, crew, ledger };
            // A real build is spared the compiling of the complex walk.
            let found: Option<Vec<c64>> = if cfg!(complex) && frame.parts == 2 {
                inversion.entries::<c64>(comm, &wanted)?.into_iter().collect()
            } else {
                inversion.entries::<f64>(comm, &wanted)?.into_iter().map(|entry| entry.map(c64::from)).collect()
            };
            if comm.any([found.is_none()])? == [true] {
                return Ok(None);
            }
            let mut found = found.into_iter().flatten();
            let unscaled = |position @ &[row, column]: &[u64; 2]| {
                let entry = match pair(position).contains(&PEELED) {
                    true => c64::from_real(f64::from(row == column)),
                    false => found.next().expect("one for each wanted pair"),
                };
                entry * lines[place(row)].right * lines[place(column)].left
            };
            Ok(Some(positions.iter().map(unscaled).collect()))
        })
    }

    /// This rank's part of diag(F⁻¹), where the solver `is_hierarchical`. The problem is the one of the last setup, which
    /// is factored again on the way.
    pub fn inverse_diagonal(&mut self, problem: &Problem, observer: &dyn Observer, diagonal: &mut [f64]) -> Result<()> {
        let method = self.nonsingular("its inverse")?.0.method;
        let _hold = Hold::start();
        let Self { cache, purpose, workspaces, crew, ranks_on_node, comm, .. } = self;
        let options = &cache.options.clone();
        comm.guard(|| {
            crew.revive()?;
            let matrix = &Distributed::new(comm, problem.rows, &mut cache.routes)?;
            let facts = Facts::measure(matrix)?.fitted(matrix, problem)?;
            let method =
                method.ok_or_else(|| Error::undefined("the factors are not hierarchical; use -pc_dhif_tol 0"))?;
            let (prepared, budget) = (
                &choose::prepare(matrix, &facts, &method)?,
                Budget::from_now(memory_limit(options, *ranks_on_node), 0),
            );
            let storage = Storage { single: false, halves: method.halves(), ledger: budget.ledger() };
            let mut setup = Setup {
                comm,
                crew,
                workspaces,
                cache,
                problem,
                matrix,
                options,
                purpose: *purpose,
                observer,
                budget,
                is_coarse: false,
            };
            setup.with_input(prepared, &method, |input| {
                let slots = hif::inverse_diagonal(crew, input, method, storage)?;
                comm.check()?;
                let write = |row: usize, entry: f64| diagonal[row] = prepared.scaled(row, row, entry);
                input.layout.placement.primary.run(
                    comm,
                    Direction::ToSources,
                    &mut Vec::new(),
                    |slot| slots[slot],
                    write,
                );
                Ok(())
            })
        })
    }
}
