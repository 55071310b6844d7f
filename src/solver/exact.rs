//! The multifrontal factorization, exact or with low-rank tiles, as one rung of a setup.

use super::cost::Forecast;
use super::setup::{Setup, Span};
use super::tuning::{LEAST_SQUARES_STEPS, LEAST_SQUARES_WORK};
use super::{Factored, Fronts, Inertia, Phase, Purpose};
use crate::apply::{Core, Factors, Inverse};
use crate::comm::Reduce;
use crate::direct::{self, ComplexValues, Factorization, Matching, Patterns, Plan, Rules, System};
use crate::kernels::number::{c32, c64};
use crate::matrix::{Distributed, Facts, Frame, Moduli, Prepared, Problem};
use crate::record::{Storage, Words};
use crate::{Compression, Factor, Precision, Report, Result, ordering};
use std::rc::Rc;

/// How much the exact factorization spends on being right.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Care {
    Usual,
    /// A scaling that depends on no units and has a matching of large entries, strict pivots, and no penalty peeled.
    Rescaled,
    /// The same by LU, with no row peeled.
    Plain,
}

impl Care {
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::Usual => None,
            Self::Rescaled => Some("rescaled by a matching, with strict pivots: the first factors were in doubt"),
            Self::Plain => Some("no symmetry or peeling, and strict pivots: the first factors failed their test solve"),
        }
    }
}

/// A matrix that is ready for the exact factorization, in either precision.
pub struct Analysis<'a> {
    facts: &'a Facts,
    prepared: Prepared<'a>,
    /// Present if the arithmetic is to be complex. The matching and the plan are then for its rows.
    moduli: Option<Moduli<'a>>,
    matching: Option<Matching>,
    plan: Rc<Plan>,
    is_reused: bool,
    care: Care,
}

impl Analysis<'_> {
    fn halves(&self) -> usize {
        2 - usize::from(self.prepared.symmetric)
    }

    /// The real numbers in one half of this rank's factors, if no pivot is delayed.
    pub fn words(&self) -> f64 {
        self.prepared.parts as f64 * self.plan.cost.entries
    }

    /// Whether null pivots and lost digits are the matrix's own, and not its scaling's. Collective.
    pub fn is_well_scaled(&self) -> Result<bool> {
        Ok(self.prepared.is_covariant && (self.matching.is_some() || self.prepared.has_partners()?))
    }

    /// Collective.
    pub fn forecast(&self, on_grid: bool) -> Result<Forecast> {
        // A real form has twice the rows of its moduli, and eight times the flops.
        let flops = self.plan.cost.flops.map(|flops| self.prepared.parts.pow(2) as f64 * flops);
        let matrix = self.prepared.matrix;
        let [words] = matrix.comm.sum([self.words() / matrix.ownership.total().max(1) as f64])?;
        Ok(Forecast::new(flops, words, on_grid, self.moduli.is_some()))
    }
}

/// Scales a matrix, and pairs its rows with its columns if they are to move. Collective.
fn scale<'a>(
    matrix: &'a Distributed<'a>,
    facts: &'a Facts,
    symmetric: bool,
    care: Care,
    may_match: bool,
) -> Result<(Prepared<'a>, Option<Matching>)> {
    if care == Care::Usual {
        let mut prepared = Prepared::equilibrated(matrix, facts, symmetric)?;
        let matching =
            if facts.symmetric || facts.dominant || !may_match { None } else { Matching::find(&mut prepared)? };
        return Ok((prepared, matching));
    }
    let [entries] = matrix.comm.max([matrix.stored() as f64])?;
    let most_steps = (LEAST_SQUARES_WORK / entries.max(1.0)) as usize;
    let mut prepared = Prepared::by_least_squares(matrix, facts, symmetric, most_steps.max(LEAST_SQUARES_STEPS))?;
    let matching = if symmetric || may_match { Matching::enforce(&mut prepared)? } else { None };
    Ok((prepared.equilibrate()?, matching))
}

/// Calls `work` with a matrix as the exact factorization sees it.
fn with_system<T>(
    prepared: &Prepared,
    moduli: Option<&Moduli>,
    matching: Option<&Matching>,
    problem: &Problem,
    work: impl FnOnce(System) -> T,
) -> T {
    let Problem { block_size, extras, .. } = *problem;
    let Some(moduli) = moduli else { return work(System { prepared, complex: None, matching, block_size, extras }) };
    let complex = Some(ComplexValues { real_form: prepared, is_conjugated: moduli.is_conjugated });
    work(System {
        prepared: &moduli.unscaled(prepared.symmetric),
        complex,
        matching,
        block_size: block_size / 2,
        extras,
    })
}

impl<'a> Setup<'a> {
    /// Scales the matrix, and makes its plan unless the last one fits.
    pub fn analyse<'b>(&mut self, facts: &'b Facts, care: Care) -> Result<Analysis<'b>>
    where
        'a: 'b,
    {
        let (_span, options) = (Span::new(self.observer, Phase::Partition), self.options);
        let (matrix, symmetric) = (self.matrix, facts.symmetric && options.factor != Factor::Lu && care != Care::Plain);
        let moduli = self.problem.complex.map(|source| Moduli::new(source, matrix, facts)).transpose()?;
        // A matching would mix the interface's columns with the others.
        let may_match = self.problem.extras.interface.is_empty();
        let (prepared, matching) = match &moduli {
            Some(moduli) => {
                let (prepared, matching) = scale(&moduli.matrix, &moduli.facts, symmetric, care, may_match)?;
                (moduli.real_form(&prepared, matrix, facts), matching)
            }
            None => scale(matrix, facts, symmetric, care, may_match)?,
        };
        let is_free = options.tol.is_none() && self.purpose < Purpose::Statistics;
        let is_for_tiles = is_free || options.compression == Compression::Blr;
        let request = ordering::Request { leaf_size: options.leaf_size, is_for_tiles, threads: options.threads };
        let earlier = self.cache.plan.take();
        let plan_for = |system: System| -> Result<_> {
            let patterns = Patterns::new(system)?;
            Ok(match earlier.filter(|plan| plan.pattern == patterns.whole) {
                Some(plan) => (plan, true),
                None => (Rc::new(Plan::new(system, &patterns, request, options.group_rows)?), false),
            })
        };
        let (plan, is_reused) = with_system(&prepared, moduli.as_ref(), matching.as_ref(), self.problem, plan_for)?;
        self.cache.plan = Some(plan.clone());
        Ok(Analysis { facts, prepared, moduli, matching, plan, is_reused, care })
    }

    /// Factors with arithmetic in `single` or double precision, and cuts the large fronts' tiles at the tolerance.
    pub fn factor_by_fronts(&mut self, analysis: &Analysis, single: bool, tolerance: f64) -> Result<Factored> {
        let (Analysis { facts, prepared, moduli, matching, plan, is_reused, care }, options) = (analysis, self.options);
        let (ledger, stores_single) = (self.budget.ledger(), single || options.precision == Precision::Single);
        let _lease = ledger.lease(plan.bytes())?;
        let is_cut = tolerance > 0.0;
        if !is_cut {
            ledger.afford(analysis.words() as usize * analysis.halves() * Words::size_of_one(stores_single))?;
        }
        // No refinement mends a Schur complement or a selected inverse, whose errors grow with the multipliers' squares.
        let is_unrefined = self.purpose == Purpose::Statistics
            || self.problem.extras.keeps_pattern
            || !self.problem.extras.interface.is_empty();
        let has_strict_pivots =
            *care != Care::Usual || is_unrefined && !(prepared.symmetric && facts.sign.is_some() && facts.substantial);
        let rules = Rules { group_rows: options.group_rows, has_strict_pivots, tolerance };
        let storage = Storage { single: stores_single, halves: analysis.halves(), ledger: ledger.clone() };
        let mut span = Span::new(self.observer, Phase::Factor);
        // A real build is spared the compiling of the complex kernels.
        let factor = if cfg!(complex) && moduli.is_some() {
            if single { direct::factor::<c32> } else { direct::factor::<c64> }
        } else if single {
            direct::factor::<f32>
        } else {
            direct::factor::<f64>
        };
        let Factorization {
            record,
            ports,
            levels,
            flops,
            mut determinant,
            negatives,
            nullity,
            may_be_singular,
            complement,
        } = with_system(prepared, moduli.as_ref(), matching.as_ref(), self.problem, |system| {
            factor(system, plan, self.crew, &storage, rules)
        })?;
        span.flops = flops;
        drop(span);

        let (frame, mut factors) = (Frame::new(prepared)?, Factors::new(ports, record));
        let may_be_definite = prepared.symmetric && facts.sign.is_some();
        let (mut is_definite, mut mending) = (may_be_definite && negatives == 0, None);
        if is_cut && may_be_definite && !is_definite && !self.confirm_negative_pivots(facts, &frame, &mut factors)? {
            // A 2×2 pivot is then definite too, but F has no square root.
            mending = Some(
                "definite: the cuts left negative pivots that the matrix has not, so their signs are changed".into(),
            );
            (is_definite, determinant.negative) = (self.comm.any([factors.has_pairs()])? == [false], false);
        }
        let obstacle = super::choose::obstacle_to_cholesky(facts).unwrap_or("the matrix is symmetric but indefinite");
        super::choose::accept_obstacle(options, (!is_definite).then_some(obstacle))?;
        let mut reasons = vec![match (is_definite, options.factor) {
            (true, _) => format!("cholesky: {}", super::choose::definiteness(facts)),
            (_, Factor::Lu) => "lu: it was asked for".into(),
            _ if *care == Care::Plain => "lu: it is the surest".into(),
            _ => format!("{}: {obstacle}", super::choose::factor_name(prepared.symmetric, false)),
        }];
        if prepared.symmetric && !is_definite {
            reasons.push(match moduli {
                Some(Moduli { is_conjugated: false, .. }) => {
                    "one triangle: the matrix is Hermitian, so it is factored as L D Lᴴ".into()
                }
                _ => super::choose::ONE_TRIANGLE.into(),
            });
        }
        reasons.extend(mending);
        if matching.is_some() {
            reasons.push(
                "rows matched to columns: the diagonal is weak, and the large entries have no mirror images".into(),
            );
        }
        reasons.push(match (single, stores_single) {
            (true, _) => "single precision: the Krylov method makes up for its rounding".into(),
            (_, true) => "single precision: it was asked for".into(),
            _ if is_cut => "double precision: it was asked for, or single precision would show".into(),
            _ => "double precision: the factorization is exact".into(),
        });

        let null_pivots = nullity + facts.zero_rows;
        let has_inertia = prepared.symmetric && !moduli.as_ref().is_some_and(|moduli| moduli.is_conjugated);
        let inertia =
            (has_inertia && !single && !is_cut).then(|| self.inertia(facts, negatives, nullity)).transpose()?;
        let nullity_known = !is_cut && (!single || !may_be_singular);
        let report = Report {
            root_rows: levels.last().map_or(0, |root| root.largest_front),
            null_pivots: if nullity_known { null_pivots } else { facts.zero_rows },
            nullity_known,
            factor: if is_definite { "cholesky" } else { "lu" }.into(),
            compression: match options.compression {
                _ if is_cut => "blr",
                Compression::Energy if is_definite => "energy",
                Compression::Id => "id",
                _ => "scaled",
            }
            .into(),
            precision: if stores_single { "single" } else { "double" }.into(),
            method: if is_cut { "low-rank" } else { "exact" }.into(),
            tol: tolerance,
            is_compressed: is_cut,
            partition: "graph".into(),
            leaf_size: options.leaf_size.unwrap_or(ordering::LEAF_SIZE),
            group_rows: Some(options.group_rows),
            reused: *is_reused,
            reasons,
            levels,
            ..self.report(facts)
        };
        let inverse = Inverse::new(frame, Core::Factors(Box::new(factors)), self.matrix.count());
        let mut factored = self.complete(inverse, determinant, report, flops, &ledger)?;
        (factored.is_cholesky, factored.inertia) = (is_definite, inertia);
        factored.is_exact = !stores_single && !is_cut;
        factored.report.is_ldlt = prepared.symmetric && !is_definite;
        factored.angle = moduli.is_some().then_some(determinant.angle);
        let symmetry = with_system(prepared, moduli.as_ref(), None, self.problem, |system| system.symmetry());
        factored.fronts = (!is_cut).then(|| Fronts { plan: plan.clone(), symmetry });
        factored.complement = self.unscaled_complement(analysis, &complement)?;
        Ok(factored)
    }

    /// `Factored::complement`, given the prepared matrix's.
    fn unscaled_complement(&self, Analysis { prepared, plan, .. }: &Analysis, scaled: &[f64]) -> Result<Vec<f64>> {
        let interface = self.problem.extras.interface;
        if interface.is_empty() {
            return Ok(Vec::new());
        }
        let parts = prepared.parts;
        let first = self.matrix.ownership.own.start / parts as u64;
        // For each row of the interface: its number in the plan, and the factors of its row and of its column.
        let mut rows = vec![[0.0; 3]; interface.len()];
        for (figures, number) in rows.iter_mut().zip(interface) {
            let row = number.wrapping_sub(first) as usize;
            if let Some(&number) = plan.numbers.get(row) {
                let [left, right] = prepared.factors(parts * row);
                *figures = [number as f64, left, right];
            }
        }
        self.comm.reduce(Reduce::Sum, rows.as_flattened_mut())?;
        let place = |number: f64| (number as u64 - plan.separators[0].pivots.start) as usize;
        let mut complement = Vec::with_capacity(scaled.len());
        for &[column, _, right] in rows.iter().filter(|_| self.comm.rank() == 0) {
            for &[row, left, _] in &rows {
                let entry = &scaled[parts * (place(row) + place(column) * rows.len())..][..parts];
                complement.extend(entry.iter().map(|part| part / left / right));
            }
        }
        Ok(complement)
    }

    /// A symmetric matrix's, given that of the prepared one without its peeled rows.
    fn inertia(&self, facts: &Facts, negatives: u64, nullity: u64) -> Result<Inertia> {
        let peeled = facts.diagonal.iter().zip(&facts.peeled).filter(|&(&d, &peeled)| peeled == 1 && d < 0.0);
        let ([peeled_negatives], rows) = (self.comm.sum([peeled.count() as f64])?, self.matrix.ownership.total());
        let own = if facts.sign == Some(-1.0) { rows - facts.peeled_rows - nullity - negatives } else { negatives };
        let (negative, zero) = (own + peeled_negatives as u64, nullity + facts.zero_rows);
        Ok(Inertia { negative, zero, positive: rows - negative - zero })
    }
}
