//! What the rungs of one setup share, and what is done once the last of them has served.

use super::probe::Probe;
use super::tuning::SOFT_STEPS;
use super::{Cache, Factored, Observer, Phase, Purpose, choose};
use crate::apply::{Columns, Inverse, Operation, Team, Workspaces};
use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::Determinant;
use crate::dense::{Budget, Ledger};
use crate::matrix::{Distributed, Facts, Problem};
use crate::report::Shares;
use crate::{Options, RankReport, Report, Result, random};
use std::time::Instant;

/// Every method is collective, and runs under the communicator's `guard`.
pub struct Setup<'a> {
    pub comm: &'a Comm,
    pub crew: &'a Crew,
    pub workspaces: &'a mut Workspaces,
    pub cache: &'a mut Cache,
    pub problem: &'a Problem<'a>,
    pub matrix: &'a Distributed<'a>,
    pub options: &'a Options,
    pub purpose: Purpose,
    pub observer: &'a dyn Observer,
    pub budget: Budget,
    /// Whether the matrix is the coarse one of an aggregation.
    pub is_coarse: bool,
}

/// Ends a phase however it is left.
pub struct Span<'a> {
    observer: &'a dyn Observer,
    phase: Phase,
    pub flops: f64,
}

impl<'a> Span<'a> {
    pub fn new(observer: &'a dyn Observer, phase: Phase) -> Self {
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
    pub fn run(mut self, start: Instant) -> Result<Factored> {
        let (comm, options) = (self.comm, self.options);
        let span = Span::new(self.observer, Phase::Inspect);
        let facts = Facts::measure(self.matrix)?.fitted(self.matrix, self.problem)?;
        drop(span);
        let mut factored = self.climb(&facts)?;

        let Factored { inverse, report, is_exact, .. } = &mut factored;
        if *is_exact && report.null_pivots > facts.zero_rows {
            self.crew.awake(|| inverse.deflate(Team { comm, crew: self.crew }, self.workspaces))?;
        }
        if !report.nullity_known || report.null_pivots > 0 {
            report.log_determinant = None;
        }
        let cores = std::thread::available_parallelism().ok().filter(|_| options.threads > 1);
        let (setup_traffic, apply_traffic) = (comm.take_traffic(), inverse.traffic(comm));
        let own = RankReport {
            factor_bytes: inverse.bytes() as u64,
            apply_flops: inverse.flops(),
            setup_messages: setup_traffic.messages,
            setup_bytes_sent: setup_traffic.bytes,
            apply_messages: apply_traffic.messages,
            apply_bytes_sent: apply_traffic.bytes,
            ..report.shares.own
        };
        let is_crowded = cores.is_some_and(|cores| cores.get() < options.threads);
        let is_read = options.report.is_some() || self.observer.reads_reports();
        let [own_bytes, own_peak, own_entries] =
            [own.factor_bytes, own.peak_bytes, inverse.entries() as u64].map(|count| count as f64);
        let [bytes, peak, entries, flops, crowded, readers] =
            comm.sum([own_bytes, own_peak, own_entries, own.setup_flops, f64::from(is_crowded), f64::from(is_read)])?;
        if crowded > 0.0 {
            report.reasons.push("a rank has more threads than cores: launch with --bind-to none".into());
        }
        if readers > 0.0 {
            report.ranks = comm.concatenate_values(std::slice::from_ref(&own))?;
        }
        if options.estimate_error {
            report.solve_error = Some(self.solve_error(inverse)?);
        }
        let [most_bytes, most_peak, most_flops, seconds] =
            comm.max([own_bytes, own_peak, own.setup_flops, start.elapsed().as_secs_f64()])?;
        report.shares = Shares {
            own,
            entries,
            factor_bytes: [bytes, most_bytes],
            peak_bytes: [peak, most_peak],
            setup_flops: [flops, most_flops],
        };
        report.setup_seconds = seconds;
        Ok(factored)
    }

    /// The part of a report that no rung decides.
    pub fn report(&self, facts: &Facts) -> Report {
        Report {
            rows: self.matrix.ownership.total(),
            peeled_rows: facts.peeled_rows,
            leaf_size: choose::leaf_size(self.options),
            threads: self.options.threads,
            smoother: "none".into(),
            ..Report::default()
        }
    }

    /// A rung's result. Until the setup ends, its report has this rank alone.
    pub fn complete(
        &self,
        inverse: Inverse,
        determinant: Determinant,
        mut report: Report,
        flops: f64,
        ledger: &Ledger,
    ) -> Result<Factored> {
        report.log_determinant = Some(determinant.logarithm + inverse.frame.log_determinant);
        report.shares.own =
            RankReport { peak_bytes: ledger.peak() as u64, setup_flops: flops, ..RankReport::default() };
        let negative_determinant = determinant.negative ^ (inverse.frame.negations % 2 == 1);
        Ok(Factored { negative_determinant, ..Factored::new(inverse, report) })
    }

    pub fn precondition(&mut self, inverse: &Inverse, b: &[f64], y: &mut [f64]) -> Result<()> {
        let team = Team { comm: self.comm, crew: self.crew };
        self.comm.check()?;
        self.crew.awake(|| inverse.apply(team, Operation::Inverse, Columns::one(b), Columns::one(y), self.workspaces));
        Ok(())
    }

    /// The share of a random right-hand side's squared length that some steps with the diagonal alone leave: roughly that
    /// of the modes with low energy, which a compression must keep. The diagonal has one sign.
    pub fn soft_share(&self, facts: &Facts) -> Result<f64> {
        if let Some(&known) = facts.soft_share.get() {
            return Ok(known);
        }
        let (_span, matrix) = (Span::new(self.observer, Phase::Check), self.matrix);
        let weight = |row: usize| if facts.peeled[row] == 1 { 0.0 } else { facts.diagonal[row].abs().sqrt().recip() };
        let weights: Vec<f64> = (0..matrix.count()).map(weight).collect();
        let mut precondition = |b: &[f64], y: &mut [f64]| {
            y.iter_mut().zip(b).zip(&weights).for_each(|((y, b), weight)| *y = b * weight * weight);
            Ok(())
        };
        let mut probe = Probe { matrix, weights: weights.clone(), precondition: &mut precondition };
        let reading = probe.by_gmres(probe.white_noise(), |reading| reading.steps >= SOFT_STEPS)?;
        Ok(*facts.soft_share.get_or_init(|| reading.residual.powi(2)))
    }

    /// The paper's e_s.
    fn solve_error(&mut self, inverse: &Inverse) -> Result<f64> {
        let (_span, matrix) = (Span::new(self.observer, Phase::Check), self.matrix);
        let x: Vec<f64> = (0..matrix.count()).map(|row| random::gaussian(matrix.number(row), 0)).collect();
        let (b, mut y) = (matrix.multiply(x.clone())?, vec![0.0; x.len()]);
        self.precondition(inverse, &b, &mut y)?;
        let error = x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum();
        let [error, size] = self.comm.sum([error, x.iter().map(|x| x * x).sum()])?;
        Ok(if size > 0.0 { (error / size).sqrt() } else { 0.0 })
    }
}
