//! The determinant and the inverse's diagonal.

use super::choose;
use super::setup::Setup;
use super::tuning::{Recipe, TIGHT_TOL};
use super::{Factored, Observer, Solver, memory_limit, undefined};
use crate::Result;
use crate::comm::Direction;
use crate::dense::Budget;
use crate::hif;
use crate::kernels::arena::Hold;
use crate::matrix::{Distributed, Facts, Problem};
use crate::record::Storage;

impl Solver {
    /// The factorization and log |det F|, if it shows the matrix to be nonsingular. Otherwise `what` has no meaning.
    fn nonsingular(&self, what: &str) -> Result<(&Factored, f64)> {
        let factored = self.factored()?;
        let is_loose = factored.serves < self.purpose && factored.report.tol > TIGHT_TOL;
        match (factored.report.null_pivots, factored.report.log_determinant) {
            (0, Some(logarithm)) if !is_loose => Ok((factored, logarithm)),
            (0, _) if factored.serves < self.purpose => Err(undefined(format!(
                "the factorization is too loose for {what}, and the matrix has changed since it was factored or a tighter \
                 one passes the memory limit; give -pc_dhif_tol"
            ))),
            (0, _) => Err(undefined(format!(
                "the matrix may be singular, and then {what} has no meaning; at this tolerance the factorization cannot \
                 tell, so tighten -pc_dhif_tol"
            ))),
            (nullity, _) => Err(undefined(format!(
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

    /// This rank's part of diag(F⁻¹). The problem is the one of the last setup. Selected inversion walks the tree of cells,
    /// so an exact factorization is done again on that.
    pub fn inverse_diagonal(&mut self, problem: &Problem, observer: &dyn Observer, diagonal: &mut [f64]) -> Result<()> {
        let Factored { method, is_cholesky, .. } = *self.nonsingular("its inverse")?.0;
        let _hold = Hold::start();
        let Self { legacy, purpose, workspaces, crew, ranks_on_node, comm, .. } = self;
        let options = &legacy.options.clone();
        comm.guard(|| {
            crew.revive()?;
            let matrix = &Distributed::new(comm, problem.rows, &mut legacy.routes)?;
            let facts = Facts::measure(matrix)?;
            let method = match method {
                Some(method) => method,
                None => {
                    let (recipe, obstacle) =
                        (Recipe { tol: Some(0.0), is_smoothed: false }, (!is_cholesky).then_some(""));
                    choose::choose(options, &facts, recipe, problem.block_size, obstacle, false)?.method
                }
            };
            let (prepared, budget) = (
                &choose::prepare(matrix, &facts, &method)?,
                Budget::from_now(memory_limit(options, *ranks_on_node), 0),
            );
            let storage = Storage { single: false, halves: method.halves(), ledger: budget.ledger() };
            let mut setup = Setup {
                comm,
                crew,
                workspaces,
                legacy,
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
