//! Aggregation as the first rung: a smoother around a correction from the coarse matrix, which climbs a ladder of its own.

use super::check::Method;
use super::cost::{self, MODEL, Size};
use super::setup::{Setup, Span};
use super::tuning::*;
use super::{Factored, Phase, Purpose};
use crate::aggregate::{Aggregates, Coarse, Fine, Goal, Links, Nodes, Prolongation, smooth_vectors};
use crate::apply::{CoarseCorrection, Core, Inverse, Smoother};
use crate::matrix::{Distributed, Facts, Frame, Mirror, Prepared, Problem};
use crate::{AggregationReport, Factor, Report, Result};

/// The bytes that the graph, the smoother and the mirror images take for each entry of the matrix, at most at one time.
const BYTES_PER_ENTRY: usize = 12;

/// The aggregates of an earlier setup, with what they were made for.
pub struct Earlier {
    aggregates: Aggregates,
    pattern: u64,
    nodes: Nodes,
}

/// The rung's result, with what is left to do to trust it.
pub struct Aggregated {
    pub factored: Factored,
    /// `None` if the aggregates' quality proves that no mode is hidden.
    pub check: Option<Method>,
}

/// All that comes before the coarse matrix is factored.
struct Aggregation {
    prolongation: Prolongation,
    coarse: Coarse,
    report: AggregationReport,
    /// Whether the coarse matrix is symmetric.
    is_symmetric: bool,
    is_reused: bool,
    check: Option<Method>,
}

impl Setup<'_> {
    /// Whether the entries suggest that the modes of low energy are the smooth ones, and that they are few.
    pub fn suits_aggregation(&mut self, facts: &Facts) -> Result<bool> {
        if facts.dominant && facts.opposed {
            return Ok(true);
        }
        // Where the program names the smooth vectors, a constant need not be one.
        if facts.deficient_share > MOST_DEFICIENT && self.problem.near_null.len() <= self.problem.block_size {
            return Ok(false);
        }
        self.has_few_soft_modes(facts)
    }

    /// The diagonal has one sign.
    pub fn has_few_soft_modes(&self, facts: &Facts) -> Result<bool> {
        Ok(facts.spectral_variance(self.matrix)? <= NARROW_SPECTRUM || self.soft_share(facts)? <= KEPT_SHARE)
    }

    /// `None` if the aggregates turn out to promise nothing.
    pub fn factor_aggregated(&mut self, facts: &Facts) -> Result<Option<Aggregated>> {
        let (problem, matrix) = (self.problem, self.matrix);
        if self.comm.any([matrix.stored() >= u32::MAX as usize])? == [true] {
            return Ok(None);
        }
        self.budget.ledger().afford(BYTES_PER_ENTRY * matrix.stored())?;
        let nodes = Nodes::find(problem, matrix, facts)?;
        let Some(Aggregation { prolongation, coarse, report, is_symmetric, is_reused, check }) =
            self.aggregate(facts, nodes)?
        else {
            return Ok(None);
        };
        let coarse = coarse.with_problem(|problem| self.factor_coarse(problem, is_symmetric))?;
        let Factored { inverse, report: of_coarse, is_cholesky, .. } = coarse;
        if facts.symmetric && !is_cholesky && self.options.factor != Factor::Lu {
            return Ok(None);
        }

        let _span = Span::new(self.observer, Phase::Factor);
        let frame = Frame::new(&Prepared::uniform(matrix, facts))?;
        let core = Core::Coarse(Box::new(CoarseCorrection { prolongation, inverse, weight: OVERCORRECTION }));
        let mut inverse = Inverse::new(frame, core, matrix.count());
        let smoother = Smoother::new(matrix, facts, nodes, crate::Smoother::Sor, self.options.threads)?;
        // A coarse null vector is a fine one if the matrix is semidefinite, or an M-matrix.
        let shares_null_space = facts.symmetric || !facts.has_deficit && (is_symmetric || facts.opposed);
        let mut report = Report {
            rows: matrix.ownership.total(),
            peeled_rows: facts.peeled_rows,
            null_pivots: facts.zero_rows + if shares_null_space { of_coarse.null_pivots } else { 0 },
            nullity_known: of_coarse.nullity_known && check.is_none(),
            method: "aggregated".into(),
            factor: if facts.symmetric { of_coarse.factor.clone() } else { "lu".into() },
            is_ldlt: of_coarse.is_ldlt && facts.symmetric,
            smoother: smoother.name().into(),
            reused: is_reused && of_coarse.reused,
            log_determinant: None,
            backward_error: None,
            aggregation: Some(AggregationReport {
                coarse_method: of_coarse.method.clone(),
                coarse_rungs: of_coarse.rungs.clone(),
                ..report
            }),
            ..of_coarse
        };
        report.reasons.insert(0, "aggregated: the factors, and the choices below, are the coarse matrix's".into());
        inverse.smoother = Some(smoother);
        let check = match check {
            Some(Method::General) if report.null_pivots > facts.zero_rows => Some(Method::InRange),
            other => other,
        };
        let factored = Factored {
            is_cholesky: is_cholesky && facts.symmetric,
            serves: Purpose::Solve,
            ..Factored::new(inverse, report)
        };
        Ok(Some(Aggregated { factored, check }))
    }

    fn aggregate(&mut self, facts: &Facts, nodes: Nodes) -> Result<Option<Aggregation>> {
        let (comm, problem, matrix) = (self.comm, self.problem, self.matrix);
        let _span = Span::new(self.observer, Phase::Partition);
        let mirror = if facts.symmetric { None } else { Mirror::new(matrix, facts)? };
        let symmetrizer = self.symmetrizer(facts, mirror.as_ref())?;
        let fine = Fine { matrix, facts, nodes, mirror: mirror.as_ref(), symmetrizer: symmetrizer.as_deref() };
        let vectors = smooth_vectors(problem, matrix, nodes)?;
        let width = if vectors.is_empty() { nodes.components } else { vectors.len() };
        let is_proved =
            facts.symmetric && facts.dominant && facts.opposed && nodes.components == 1 && vectors.is_empty();

        let links = Links::new(&fine);
        let solves = self.options.solves as f64 + if is_proved { 0.0 } else { cost::CHECK_IN_SOLVES };
        let size = Size { rows: matrix.count() as f64, entries: matrix.stored() as f64 };
        let goal = Goal {
            quality: QUALITY,
            pair_quality: PAIR_QUALITY,
            coarse_entries: MODEL.best_coarse_entries(size, width, solves),
        };
        let is_alike = |earlier: &Earlier| earlier.pattern == matrix.pattern && earlier.nodes == nodes;
        let kept = self
            .cache
            .aggregation
            .take()
            .filter(|earlier| is_alike(earlier) && earlier.aggregates.still_serve(&links, goal));
        let is_new = kept.is_none();
        let aggregates = kept.map_or_else(|| Aggregates::new(&links, goal), |earlier| earlier.aggregates);
        drop(links);

        let [count, new_ones] = comm.sum([aggregates.count() as f64, f64::from(is_new)])?;
        let [diameter] = comm.max([aggregates.diameter])?;
        let slenderness = diameter / count.max(1.0).powf(1.0 / nodes.components.min(3) as f64);
        let misses_bending =
            nodes.components > 1 && width <= nodes.components && !facts.opposed && slenderness > MOST_SLENDERNESS;
        if misses_bending || LEAST_REDUCTION * count * width as f64 > matrix.ownership.total() as f64 {
            return Ok(None);
        }

        let mut prolongation = Prolongation::new(&fine, &aggregates, &vectors);
        let coarse = Coarse::new(problem, &fine, &aggregates, &mut prolongation)?;
        let [entries] = comm.sum([coarse.stored() as f64])?;
        let report = AggregationReport {
            components: nodes.components,
            aggregates: count as u64,
            vectors: width,
            coarse_rows: count as u64 * width as u64,
            coarse_entries: entries as u64,
            ..AggregationReport::default()
        };
        let check = if is_proved {
            None
        } else if fine.is_symmetric() {
            let factor = |row: usize| f64::from(1 - facts.peeled[row]) * fine.factor(row).copysign(facts.diagonal[row]);
            let row_factors = (0..matrix.count()).map(factor).collect();
            Some(Method::Definite { noise: prolongation.rough_noise(&fine), row_factors })
        } else {
            Some(Method::General)
        };
        let is_symmetric = fine.is_symmetric();
        self.cache.aggregation = Some(Earlier { aggregates, pattern: matrix.pattern, nodes });
        Ok(Some(Aggregation { prolongation, coarse, report, is_symmetric, is_reused: new_ones == 0.0, check }))
    }

    /// The mirror's, unless its factors lie far apart. Convection's do, and would give the rows upstream no weight.
    fn symmetrizer(&self, facts: &Facts, mirror: Option<&Mirror>) -> Result<Option<Vec<f64>>> {
        let Some(factors) = mirror.map(|mirror| mirror.symmetrizer(facts)).transpose()?.flatten() else {
            return Ok(None);
        };
        let is_far = factors.iter().any(|factor| !(SYMMETRIZER_RANGE.recip()..SYMMETRIZER_RANGE).contains(factor));
        Ok((self.comm.any([is_far])? == [false]).then_some(factors))
    }

    fn factor_coarse(&mut self, problem: &Problem, is_symmetric: bool) -> Result<Factored> {
        let Self { comm, crew, options, purpose, observer, budget, .. } = *self;
        let cache = &mut **self.cache.coarse.get_or_insert_default();
        let matrix = &Distributed::new(comm, problem.rows, &mut cache.routes)?;
        let mut facts = Facts::measure(matrix)?;
        // Sums that cancel may have left more than the rounding that the test allows.
        facts.symmetric |= is_symmetric;
        let workspaces = self.workspaces.coarse();
        Setup { comm, crew, workspaces, cache, problem, matrix, options, purpose, observer, budget, is_coarse: true }
            .climb(&facts)
    }
}
