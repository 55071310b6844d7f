//! One setup: inspect, partition, factor, check.

use super::choose::{self, Choice};
use super::{Columns, Factored, Observer, Operation, Phase};
use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::Ledger;
use crate::factor::record::Storage;
use crate::factor::{self, Factorization, Input, Scheme};
use crate::matrix::{Distributed, Facts, Frame, Prepared, Problem};
use crate::solve::{Inverse, Workspaces};
use crate::tree::{Layout, Leaves};
use crate::{ErrorKind, Options, RankReport, Report, Result, random};
use std::rc::Rc;
use std::time::Instant;

/// Every method is collective, and runs under the communicator's `guard`.
pub struct Setup<'a> {
    pub comm: &'a Comm,
    pub crew: &'a Crew,
    pub workspaces: &'a mut Workspaces,
    pub problem: &'a Problem<'a>,
    pub options: &'a Options,
    pub observer: &'a dyn Observer,
    /// The limit in bytes.
    pub memory: usize,
}

/// Ends a phase however it is left.
struct Span<'a> {
    observer: &'a dyn Observer,
    phase: Phase,
    flops: f64,
}

impl<'a> Span<'a> {
    fn new(observer: &'a dyn Observer, phase: Phase) -> Self {
        observer.begin(phase);
        Self { observer, phase, flops: 0.0 }
    }
}

impl Drop for Span<'_> {
    fn drop(&mut self) {
        self.observer.end(self.phase, self.flops);
    }
}

impl Setup<'_> {
    pub fn run(mut self, earlier: Option<Factored>) -> Result<Factored> {
        let (comm, options, start) = (self.comm, self.options, Instant::now());
        let fits =
            |report: &Report| report.threads == options.threads && report.leaf_size == choose::leaf_size(options);
        let mut legacy = earlier.filter(|earlier| fits(&earlier.report)).map(|earlier| earlier.inverse.layout);
        comm.take_traffic();

        let span = Span::new(self.observer, Phase::Inspect);
        let matrix = Distributed::new(comm, self.problem.rows)?;
        let facts = Facts::measure(&matrix)?;
        let mut obstacle = choose::obstacle_to_cholesky(&facts).map(String::from);
        if obstacle.is_none() && facts.proves_indefinite(&matrix)? {
            obstacle = Some("the matrix is symmetric but indefinite: a smooth vector has negative energy".into());
        }
        drop(span);

        let mut congruent = false;
        let mut factored = loop {
            let choice = choose::choose(options, &facts, self.problem.block_size, obstacle.as_deref(), congruent)?;
            let method = choice.method;
            match comm.guard(|| self.attempt(&matrix, &facts, choice, &mut legacy)) {
                Err(error) if error.kind() == ErrorKind::NotDefinite => {
                    congruent = method.scheme == (Scheme::Id { congruent: false }) && method.tol > 0.0;
                    obstacle = (!congruent).then(|| error.to_string());
                }
                result => break result?,
            }
        };
        if options.estimate_error {
            factored.report.solve_error = Some(self.solve_error(&matrix, &factored.inverse)?);
        }
        [factored.report.setup_seconds] = comm.max([start.elapsed().as_secs_f64()])?;
        Ok(factored)
    }

    /// Calls `work` with the first layout that the entries fit: the earlier one, the grid's, or the graph's.
    fn with_leaves<T>(
        &self,
        prepared: &Prepared,
        earlier: Option<Rc<Layout>>,
        work: impl FnOnce(&Rc<Layout>, &dyn Leaves) -> Result<T>,
    ) -> Result<T> {
        let (comm, problem, threads) = (self.comm, self.problem, self.options.threads);
        let (span, leaf_size) = (Span::new(self.observer, Phase::Partition), choose::leaf_size(self.options));
        let candidates = std::iter::once(Ok(earlier))
            .chain(std::iter::once_with(|| Layout::of_grid(comm, problem, leaf_size, threads)))
            .chain(std::iter::once_with(|| Layout::of_graph(problem, prepared, leaf_size, threads).map(Some)));
        for layout in candidates.filter_map(Result::transpose) {
            let layout = layout?;
            if let Some(leaves) = layout.partition.leaves(problem, prepared, &layout.placement)? {
                drop(span);
                return work(&layout, &*leaves);
            }
        }
        unreachable!("a graph's layout fits the matrix that it was made for")
    }

    /// `legacy` is the last setup's layout, for as long as it may serve.
    fn attempt(
        &mut self,
        matrix: &Distributed,
        facts: &Facts,
        choice: Choice,
        legacy: &mut Option<Rc<Layout>>,
    ) -> Result<Factored> {
        let (comm, problem, Choice { method, single, mut reasons }) = (self.comm, self.problem, choice);
        let (prepared, ledger) = (Prepared::new(matrix, facts, method.symmetric)?, Ledger::new(self.memory));
        let rows = matrix.ownership.total();
        let (layout, factorization) = self.with_leaves(&prepared, legacy.clone(), |layout, leaves| {
            legacy.take_if(|earlier| !Rc::ptr_eq(earlier, layout));
            // Without compression, or without separators to compress, the root's front is known beforehand.
            if let Some(separator) = layout.separator.filter(|&separator| method.tol == 0.0 || separator > rows / 8) {
                let sharers = if method.group_rows.is_some() { comm.size() } else { 1 };
                ledger.afford((8.0 * (separator as f64).powi(2) / sharers as f64) as usize)?;
            }
            let mut span = Span::new(self.observer, Phase::Factor);
            let storage = Storage { single, halves: method.halves(), ledger: ledger.clone() };
            let factorization =
                factor::factor(self.crew, Input { problem, prepared: &prepared, layout, leaves }, method, storage)?;
            span.flops = factorization.flops;
            Ok((layout.clone(), factorization))
        })?;
        let Factorization { record, levels, root_rows, determinant, doubts, flops } = factorization;

        let _span = Span::new(self.observer, Phase::Check);
        let (frame, setup_traffic) = (Frame::new(&prepared)?, comm.take_traffic());
        let mut inverse = Inverse::new(frame, layout.clone(), record, matrix.count());
        let null_pivots =
            facts.zero_rows + inverse.pin_null_space(comm, self.crew, &prepared, &doubts, self.workspaces)?;
        let apply_traffic = inverse.traffic(comm);
        let own = RankReport {
            factor_bytes: inverse.bytes() as u64,
            peak_bytes: ledger.peak() as u64,
            setup_flops: flops,
            apply_flops: 4.0 * inverse.record().words() as f64,
            setup_messages: setup_traffic.messages,
            setup_bytes_sent: setup_traffic.bytes,
            apply_messages: apply_traffic.messages,
            apply_bytes_sent: apply_traffic.bytes,
        };
        if problem.grid.is_some() && layout.name != "grid" {
            reasons
                .push(format!("partition by {}: some entries reach beyond the neighbouring grid points", layout.name));
        }
        let cores = std::thread::available_parallelism().ok().filter(|_| self.options.threads > 1);
        if comm.any([cores.is_some_and(|cores| cores.get() < self.options.threads)])? == [true] {
            reasons.push("a rank has more threads than cores: launch with --bind-to none".into());
        }
        let report = Report {
            rows,
            peeled_rows: facts.peeled_rows,
            root_rows,
            null_pivots,
            factor: if method.definite { "cholesky" } else { "lu" }.into(),
            compression: method.scheme.name().into(),
            tol: method.tol,
            precision: if single { "single" } else { "double" }.into(),
            partition: layout.name.into(),
            leaf_size: choose::leaf_size(self.options),
            threads: self.options.threads,
            group_rows: method.group_rows,
            reused: legacy.is_some(),
            reasons,
            solve_error: None,
            log_determinant: (null_pivots == 0).then_some(determinant.logarithm + inverse.frame.log_determinant),
            setup_seconds: 0.0,
            levels,
            ranks: comm.all_gather_values(&own)?,
        };
        let negative_determinant = determinant.negative ^ (inverse.frame.negations % 2 == 1);
        Ok(Factored { inverse, method, memory: self.memory, negative_determinant, report })
    }

    /// The paper's e_s.
    fn solve_error(&mut self, matrix: &Distributed, inverse: &Inverse) -> Result<f64> {
        let (_span, stride) = (Span::new(self.observer, Phase::Check), matrix.count());
        let x: Vec<f64> = (0..stride).map(|row| random::gaussian(matrix.number(row), 0)).collect();
        let (b, mut y) = (matrix.multiply(x.clone())?, vec![0.0; stride]);
        let (input, output) =
            (Columns { values: &b[..], count: 1, stride }, Columns { values: &mut y[..], count: 1, stride });
        self.comm.check()?;
        inverse.apply(self.comm, self.crew, Operation::Inverse, input, output, self.workspaces);
        let error = x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum();
        let [error, size] = self.comm.sum([error, x.iter().map(|x| x * x).sum()])?;
        Ok(if size > 0.0 { (error / size).sqrt() } else { 0.0 })
    }
}
