//! The hierarchical interpolative factorization as one rung of a setup.

use super::choose::{self, Choice};
use super::setup::{Setup, Span};
use super::tuning::Recipe;
use super::{Factored, Phase};
use crate::aggregate::Nodes;
use crate::apply::{Core, Factors, Inverse, Smoother};
use crate::hif::{self, Compressed, Course, Input, Method, Plan, Scheme};
use crate::matrix::{Distributed, Facts, Frame, Prepared, Surrogate};
use crate::record::{Port, Storage};
use crate::tree::{Cut, Layout, Placement};
use crate::{ErrorKind, Report, Result};
use std::rc::Rc;

/// The least that a graph's leaves take for each entry of a symmetric matrix.
const LEAF_BYTES_PER_ENTRY: usize = 10;

impl Setup<'_> {
    /// Factors the matrix, or a `surrogate` for it, and adds the smoother that the recipe asks for.
    pub fn factor_compressed(
        &mut self,
        facts: &Facts,
        recipe: Recipe,
        surrogate: Option<Surrogate>,
    ) -> Result<Factored> {
        let mut factored = match surrogate {
            None => {
                let mut factored = self.factor_by_first_method(self.matrix, facts, recipe)?;
                let is_clear = factored.report.null_pivots == facts.zero_rows;
                factored.report.nullity_known = is_clear && facts.proves_nonsingular(self.matrix)?;
                factored
            }
            Some(surrogate) => {
                let stand_in = self.matrix.with_rows(surrogate.rows(self.problem.rows));
                let mut factored = self.factor_by_first_method(&stand_in, &facts.of_surrogate(&stand_in)?, recipe)?;
                let report = &mut factored.report;
                let reason = "surrogate: the factors, and the choices below, are those of the matrix without the entries that \
                              keep it from being diagonally dominant";
                report.reasons.insert(0, reason.into());
                // The surrogate has the matrix's row sums, and so its null vectors, unless one of those is negative.
                if facts.has_deficit {
                    report.null_pivots = facts.zero_rows;
                }
                (report.log_determinant, factored.method) = (None, None);
                factored
            }
        };
        if recipe.is_smoothed {
            let nodes = Nodes::new(self.problem.block_size, self.matrix.ownership.own.start, self.matrix.count());
            let smoother = Smoother::new(self.matrix, facts, nodes, self.options.smoother, self.options.threads)?;
            factored.report.smoother = smoother.name().into();
            factored.inverse.smoother = Some(smoother);
        }
        Ok(factored)
    }

    /// Starts again for as long as Cholesky meets a negative pivot.
    fn factor_by_first_method(&mut self, matrix: &Distributed, facts: &Facts, recipe: Recipe) -> Result<Factored> {
        let mut obstacle = choose::obstacle_to_cholesky(facts).map(String::from);
        if obstacle.is_none() && facts.proves_indefinite(matrix)? {
            obstacle = Some("the matrix is symmetric but indefinite: a smooth vector has negative energy".into());
        }
        let mut congruent = false;
        loop {
            let block_size = self.problem.block_size;
            let choice = choose::choose(self.options, facts, recipe, block_size, obstacle.as_deref(), congruent)?;
            let method = choice.method;
            match self.comm.guard(|| self.factor_by(matrix, facts, choice)) {
                Err(error) if error.kind() == ErrorKind::NotDefinite => {
                    congruent = method.scheme == (Scheme::Id { congruent: false });
                    obstacle = (!congruent).then(|| error.to_string());
                }
                result => return result,
            }
        }
    }

    /// Calls `work` with the first layout that the entries fit: the earlier one, the grid's, or the graph's. The layout and
    /// its plan are left to the next rung or setup.
    pub fn with_input<T>(
        &mut self,
        prepared: &Prepared,
        method: &Method,
        work: impl FnOnce(Input) -> Result<T>,
    ) -> Result<T> {
        let (comm, problem, threads) = (self.comm, self.problem, self.options.threads);
        let (span, leaf_size) = (Span::new(self.observer, Phase::Partition), choose::leaf_size(self.options));
        let budget = self.budget;
        let candidates = std::iter::once(Ok(self.cache.layout.clone()))
            .chain(std::iter::once_with(|| Layout::of_grid(comm, problem, leaf_size, threads)))
            .chain(std::iter::once_with(|| {
                let entries = problem.rows.own.values.len() * if prepared.symmetric { 1 } else { 2 };
                budget.ledger().afford(LEAF_BYTES_PER_ENTRY * entries)?;
                Layout::of_graph(problem, prepared, leaf_size, threads).map(Some)
            }));
        for layout in candidates.filter_map(Result::transpose) {
            let layout = layout?;
            if let Some(leaves) = layout.partition.leaves(problem, prepared, &layout.placement)? {
                // Without separators to compress, the root's front is known beforehand.
                if let Some(separator) = layout.separator.filter(|&rows| rows > prepared.matrix.ownership.total() / 8) {
                    let sharers = if method.group_rows.is_some() { comm.size() } else { 1 };
                    budget.ledger().afford((8.0 * (separator as f64).powi(2) / sharers as f64) as usize)?;
                }
                let course = Course::new(&layout.tree, method);
                let earlier = self.cache.cells.take().filter(|plan| plan.fits(&layout, &course));
                // A rung that has failed may have dropped it on some ranks alone.
                let [is_missing] = comm.any([earlier.is_none()])?;
                let plan = match earlier {
                    Some(plan) if !is_missing => plan,
                    _ => Plan::new(comm, self.crew, &layout, &*leaves, course)?,
                };
                self.cache.layout = Some(layout.clone());
                let plan = self.cache.cells.insert(plan);
                drop(span);
                return work(Input { problem, prepared, layout: &layout, leaves: &*leaves, plan });
            }
        }
        unreachable!("a graph's layout fits the matrix that it was made for")
    }

    fn factor_by(&mut self, matrix: &Distributed, facts: &Facts, choice: Choice) -> Result<Factored> {
        let (comm, problem, Choice { method, single, mut reasons }) = (self.comm, self.problem, choice);
        let (prepared, ledger) = (choose::prepare(matrix, facts, &method)?, self.budget.ledger());
        let (crew, observer, earlier) = (self.crew, self.observer, self.cache.layout.as_ref().map(Rc::downgrade));
        let Compressed { record, levels, root_rows, determinant, doubts, flops } =
            self.with_input(&prepared, &method, |input| {
                let mut span = Span::new(observer, Phase::Factor);
                let storage = Storage { single, halves: method.halves(), ledger: ledger.clone() };
                hif::factor(crew, input, method, storage).inspect(|done| span.flops = done.flops)
            })?;
        let layout = self.cache.layout.clone().expect("it has just been used");
        let reused = earlier.is_some_and(|earlier| earlier.ptr_eq(&Rc::downgrade(&layout)));

        let _span = Span::new(self.observer, Phase::Check);
        let Placement { slots, primary, sorted, .. } = &layout.placement;
        let (transfer, slots) = sorted.clone().unwrap_or_else(|| (primary.clone(), (0..*slots as u32).collect()));
        let port = Port { transfer, slots };
        let mut factors = Factors::new(vec![port], record);
        let pinned = factors.pin_null_space(comm, self.crew, &prepared, &doubts, self.workspaces)?;
        let inverse = Inverse::new(Frame::new(&prepared)?, Core::Factors(Box::new(factors)), matrix.count());
        if problem.grid.is_some() && layout.cut != Cut::Grid {
            reasons.push(format!(
                "partition by {}: some entries reach beyond the neighbouring grid points",
                layout.cut.name()
            ));
        }
        let report = Report {
            root_rows,
            null_pivots: facts.zero_rows + pinned,
            method: "hierarchical".into(),
            is_ldlt: method.symmetric && !method.definite,
            is_compressed: true,
            factor: if method.definite { "cholesky" } else { "lu" }.into(),
            compression: method.scheme.name().into(),
            tol: method.tol,
            precision: if single { "single" } else { "double" }.into(),
            partition: layout.cut.name().into(),
            group_rows: method.group_rows,
            reused,
            reasons,
            levels,
            ..self.report(facts)
        };
        let mut factored = self.complete(inverse, determinant, report, flops, &ledger)?;
        (factored.is_cholesky, factored.is_energy) = (method.definite, method.scheme == Scheme::Energy);
        factored.method = Some(method);
        Ok(factored)
    }
}
