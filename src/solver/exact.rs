//! The exact factorization as one rung of a setup.

use super::setup::{Setup, Span};
use super::{Factored, Inertia, Phase};
use crate::apply::Inverse;
use crate::direct::{self, Factorization, Matching, Patterns, Plan, System};
use crate::matrix::{Facts, Frame, Prepared};
use crate::record::{Storage, Words};
use crate::{Compression, Factor, Precision, Report, Result};
use std::rc::Rc;

/// A matrix that is ready for the exact factorization, in either precision.
pub struct Analysis<'a> {
    facts: &'a Facts,
    prepared: Prepared<'a>,
    matching: Option<Matching>,
    pub plan: Rc<Plan>,
    is_reused: bool,
}

impl Analysis<'_> {
    pub fn halves(&self) -> usize {
        2 - usize::from(self.prepared.symmetric)
    }

    /// What this rank's factors will take, if no pivot is delayed.
    pub fn bytes(&self, single: bool) -> usize {
        self.plan.cost.entries as usize * self.halves() * Words::size_of_one(single)
    }
}

impl<'a> Setup<'a> {
    /// Scales the matrix, and makes its plan unless the last one fits.
    pub fn analyse<'b>(&mut self, facts: &'b Facts) -> Result<Analysis<'b>>
    where
        'a: 'b,
    {
        let (_span, options) = (Span::new(self.observer, Phase::Partition), self.options);
        let mut prepared = Prepared::equilibrated(self.matrix, facts, facts.symmetric && options.factor != Factor::Lu)?;
        let matching = if facts.symmetric || facts.dominant { None } else { Matching::find(&mut prepared)? };
        let system = System { prepared: &prepared, matching: matching.as_ref(), block_size: self.problem.block_size };
        let patterns = Patterns::new(system)?;
        let earlier = self.legacy.plan.take().filter(|plan| plan.pattern == patterns.whole);
        let is_reused = earlier.is_some();
        let plan = match earlier {
            Some(plan) => plan,
            None => Rc::new(Plan::new(system, &patterns, options.leaf_size, options.group_rows)?),
        };
        self.legacy.plan = Some(plan.clone());
        Ok(Analysis { facts, prepared, matching, plan, is_reused })
    }

    /// Factors with arithmetic in `single` or double precision.
    pub fn factor_exactly(&mut self, analysis: &Analysis, single: bool) -> Result<Factored> {
        let (Analysis { facts, prepared, matching, plan, is_reused }, options) = (analysis, self.options);
        let (ledger, stores_single) = (self.budget.ledger(), single || options.precision == Precision::Single);
        let _lease = ledger.lease(plan.bytes())?;
        ledger.afford(analysis.bytes(stores_single))?;
        let storage = Storage { single: stores_single, halves: analysis.halves(), ledger: ledger.clone() };
        let system = System { prepared, matching: matching.as_ref(), block_size: self.problem.block_size };
        let mut span = Span::new(self.observer, Phase::Factor);
        let factor = if single { direct::factor::<f32> } else { direct::factor::<f64> };
        let Factorization { record, ports, levels, flops, determinant, negatives, nullity, may_be_singular } =
            factor(system, plan, self.crew, &storage, options.group_rows)?;
        span.flops = flops;
        drop(span);

        let is_definite = prepared.symmetric && negatives == 0 && facts.sign.is_some();
        let obstacle = super::choose::obstacle_to_cholesky(facts).unwrap_or("the matrix is symmetric but indefinite");
        super::choose::accept_obstacle(options, (!is_definite).then_some(obstacle))?;
        let mut reasons = vec![match (is_definite, options.factor) {
            (true, _) => format!("cholesky: {}", super::choose::definiteness(facts)),
            (_, Factor::Lu) => "lu: it was asked for".into(),
            _ => format!("lu: {obstacle}"),
        }];
        if prepared.symmetric && !is_definite {
            reasons.push(super::choose::ONE_TRIANGLE.into());
        }
        if matching.is_some() {
            reasons.push(
                "rows matched to columns: the diagonal is weak, and the large entries have no mirror images".into(),
            );
        }
        reasons.push(match (single, stores_single) {
            (true, _) => "single precision: the Krylov method makes up for its rounding".into(),
            (_, true) => "single precision: it was asked for".into(),
            _ => "double precision: the factorization is exact".into(),
        });

        let (frame, null_pivots) = (Frame::new(prepared)?, nullity + facts.zero_rows);
        let inertia = (prepared.symmetric && !single).then(|| self.inertia(facts, negatives, nullity)).transpose()?;
        let nullity_known = !single || !may_be_singular;
        let report = Report {
            root_rows: levels.last().map_or(0, |root| root.largest_front),
            null_pivots: if nullity_known { null_pivots } else { facts.zero_rows },
            nullity_known,
            factor: if is_definite { "cholesky" } else { "lu" }.into(),
            compression: match options.compression {
                Compression::Energy if is_definite => "energy",
                Compression::Id => "id",
                _ => "scaled",
            }
            .into(),
            precision: if stores_single { "single" } else { "double" }.into(),
            partition: "graph".into(),
            group_rows: Some(options.group_rows),
            reused: *is_reused,
            reasons,
            levels,
            ..self.report(facts)
        };
        let inverse = Inverse::new(frame, ports, record, self.matrix.count());
        let mut factored = self.complete(inverse, determinant, report, flops, &ledger)?;
        (factored.is_cholesky, factored.inertia) = (is_definite, inertia);
        Ok(factored)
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
