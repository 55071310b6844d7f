//! Chooses the factorization. With no tolerance given, a setup climbs a *ladder* whose *rungs* go from loose to exact. It
//! skips those that do not promise to cost well under the exact ones, and stops at the first that passes its check.

mod asked;
mod promise;

use super::aggregated::Aggregated;
use super::check::{self, Method, Verdict};
use super::cost::Forecast;
use super::exact::{Analysis, Care};
use super::probe::Reading;
use super::setup::Setup;
use super::tuning::*;
use super::{Factored, Purpose, choose};
use crate::matrix::{Facts, Surrogate};
use crate::{Compression, ErrorKind, Result, RungReport};
use std::time::Instant;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rung {
    /// A smoother, with a factorization of the aggregated matrix.
    Aggregated,
    /// A loose compression of a diagonally dominant matrix, which may be a surrogate.
    Dominant,
    /// A loose compression of the matrix itself.
    Loose,
    Tight,
    /// The multifrontal factorization in single precision, with its large fronts' tiles cut to low rank.
    LowRank,
    /// Exact but for the rounding of single precision.
    Single,
    Double,
}

impl Rung {
    const ALL: [Self; 7] =
        [Self::Aggregated, Self::Dominant, Self::Loose, Self::Tight, Self::LowRank, Self::Single, Self::Double];

    fn name(self) -> &'static str {
        ["aggregated", "dominant", "loose", "tight", "low-rank", "exact single", "exact double"][self as usize]
    }
}

/// The rung that served, and the kind of matrix that it served.
#[derive(Clone, Copy, PartialEq)]
pub struct Precedent {
    rung: Rung,
    rows: u64,
    kind: [bool; 3],
}

/// One climb.
struct Ladder<'a, 's> {
    setup: &'s mut Setup<'a>,
    facts: &'s Facts,
    /// Made when the first rung needs it.
    analysis: Option<Analysis<'s>>,
    forecast: Option<Forecast>,
    tried: Vec<RungReport>,
    /// Whether the rung `low-rank` has failed with so few tiles cut that single precision was at fault.
    has_tried_single: bool,
}

/// A rung's factors, with the iterations that they promise if they have not passed their check.
struct Attempt {
    factored: Factored,
    failed_with: Option<f64>,
}

impl Setup<'_> {
    /// The factorization that the options ask for, or the first that serves.
    pub fn climb(&mut self, facts: &Facts) -> Result<Factored> {
        let options = self.options;
        choose::accept_obstacle(options, choose::obstacle_to_cholesky(facts))?;
        let mut ladder =
            Ladder { setup: self, facts, analysis: None, forecast: None, tried: Vec::new(), has_tried_single: false };
        let mut factored = match options.tol {
            None if options.compression == Compression::Auto => ladder.climb()?,
            tol if options.compression == Compression::Blr && tol != Some(0.0) => ladder.tiled_as_asked(tol)?,
            tol => ladder.as_asked(tol)?,
        };
        factored.report.rungs = ladder.tried;
        Ok(factored)
    }
}

impl<'s> Ladder<'_, 's> {
    fn climb(&mut self) -> Result<Factored> {
        let Facts { symmetric, dominant, sign, .. } = *self.facts;
        let (rows, kind) = (self.setup.matrix.ownership.total(), [symmetric, dominant, sign.is_some()]);
        let precedent = self.setup.cache.precedent.filter(|earlier| (earlier.rows, earlier.kind) == (rows, kind));
        let first = precedent.map_or(Rung::Aggregated, |earlier| earlier.rung);
        // The rungs that are passed over get their turn if the last one passes the memory limit, the surest first.
        let (mut passed_over, mut best, mut last_error) = (Vec::new(), None::<(f64, Rung)>, None);
        let (mut ahead, mut is_past_the_last) = (Rung::ALL.into_iter(), false);
        while let Some(rung) = ahead.next().or_else(|| passed_over.pop()) {
            if !self.applies(rung) {
                continue;
            }
            if !is_past_the_last && (rung < first || !self.promises(rung)?) {
                passed_over.push(rung);
                continue;
            }
            is_past_the_last |= rung == Rung::Double;
            match self.attempt(rung) {
                Ok(None) => {}
                Ok(Some(Attempt { factored, failed_with: None })) => {
                    self.setup.cache.precedent = Some(Precedent { rung, rows, kind });
                    return Ok(factored);
                }
                Ok(Some(Attempt { failed_with: Some(iterations), .. })) => {
                    best = best.filter(|best| best.0 <= iterations).or(Some((iterations, rung)));
                }
                Err(error) if error.kind() == ErrorKind::Memory => last_error = Some(error),
                Err(error)
                    if rung < Rung::Double && matches!(error.kind(), ErrorKind::Matrix | ErrorKind::Undefined) => {}
                Err(error) => return Err(error),
            }
        }
        // Keeping a failed rung's factors would have left the later rungs less memory.
        let Some((_, rung)) = best else { return Err(last_error.expect("the last rung fails by memory alone")) };
        let mut factored = self.attempt(rung)?.expect("the rung has applied before").factored;
        let reason =
            "no rung within the memory limit has passed its probe, so the best is kept; expect many iterations";
        factored.report.reasons.push(reason.into());
        Ok(factored)
    }

    fn analysis(&mut self) -> Result<&Analysis<'s>> {
        if self.analysis.is_none() {
            self.analysis = Some(self.setup.analyse(self.facts, Care::Usual)?);
        }
        Ok(self.analysis.as_ref().expect("made above"))
    }

    /// Tries a rung, and notes the outcome. `None` if it turns out not to apply.
    fn attempt(&mut self, rung: Rung) -> Result<Option<Attempt>> {
        let (comm, start) = (self.setup.comm, Instant::now());
        let mut probe = None;
        let result = comm.guard(|| self.factor_and_check(rung, &mut probe));
        let outcome = match &result {
            Ok(None) => return result,
            Ok(Some(Attempt { failed_with: None, .. })) => "served".into(),
            Ok(Some(_)) => "failed its probe".into(),
            Err(error) if error.kind() == ErrorKind::Memory => "passed the memory limit".into(),
            Err(error) => error.to_string(),
        };
        let [seconds] = comm.max([start.elapsed().as_secs_f64()])?;
        self.tried.push(RungReport { name: rung.name().into(), probe, seconds, outcome });
        result
    }

    /// The factors of the rung `dominant`. `None` if it turns out not to apply.
    fn factor_dominant(&mut self) -> Result<Option<Factored>> {
        let facts = self.facts;
        // Without symmetry the compression is `scaled`, which costs several times as much as `energy`.
        if !facts.symmetric && !self.wants_compression() && !self.pays(LOOSE_TOL[0], 1.0)? {
            return Ok(None);
        }
        let recipe = Recipe { tol: None, is_smoothed: self.is_smoothed() };
        let surrogate = (!facts.dominant).then(|| Surrogate::new(self.setup.matrix, facts));
        self.setup.factor_compressed(facts, recipe, surrogate).map(Some)
    }

    fn check(&mut self, rung: Rung, factored: &Factored) -> Result<Verdict> {
        let (facts, matrix, frame) = (self.facts, self.setup.matrix, &factored.inverse.frame);
        let (method, most_iterations) = match rung {
            Rung::Dominant if factored.is_energy => {
                let row_factors: Vec<f64> = (0..matrix.count())
                    .map(|row| f64::from(1 - facts.peeled[row]) * frame.left.at(row).signum())
                    .collect();
                let noise = check::edge_noise(matrix, facts, &row_factors);
                (Method::Definite { noise, row_factors }, DOMINANT_ITERATIONS)
            }
            Rung::Dominant if factored.report.null_pivots > facts.zero_rows => (Method::InRange, DOMINANT_ITERATIONS),
            Rung::Dominant => (Method::General, DOMINANT_ITERATIONS),
            Rung::Single => (Method::General, SINGLE_ITERATIONS),
            _ => (Method::General, LOOSE_ITERATIONS),
        };
        if rung >= Rung::LowRank && !factored.report.nullity_known && self.analysis()?.is_well_scaled()? {
            let verdict = self.setup.check_null_space(facts, factored, most_iterations)?;
            if verdict.has_passed {
                return Ok(verdict);
            }
        }
        self.setup.check(facts, factored, &method, most_iterations)
    }

    fn aggregate_and_check(&mut self, probe: &mut Option<f64>) -> Result<Option<Attempt>> {
        let Some(Aggregated { factored, check }) = self.setup.factor_aggregated(self.facts)? else { return Ok(None) };
        let Some(method) = check else { return Ok(Some(Attempt { factored, failed_with: None })) };
        let mut verdict = self.setup.check(self.facts, &factored, &method, CHEAP_ITERATIONS)?;
        if (CHEAP_ITERATIONS..AGGREGATED_ITERATIONS).contains(&verdict.iterations) {
            let most_iterations = self.affordable_iterations()?.min(AGGREGATED_ITERATIONS);
            // The check was cut short, and its first steps are the fastest.
            if 2.0 * verdict.iterations < most_iterations {
                verdict = self.setup.check(self.facts, &factored, &method, most_iterations)?;
            }
        }
        *probe = Some(verdict.residual);
        self.setup.cache.aggregation.take_if(|_| !verdict.has_passed);
        Ok(Some(Attempt { factored, failed_with: (!verdict.has_passed).then_some(verdict.iterations) }))
    }

    fn factor_and_check(&mut self, rung: Rung, probe: &mut Option<f64>) -> Result<Option<Attempt>> {
        let (facts, is_smoothed) = (self.facts, self.is_smoothed());
        let mut factored = match rung {
            Rung::Aggregated => return self.aggregate_and_check(probe),
            Rung::Dominant => match self.factor_dominant()? {
                Some(factored) => factored,
                None => return Ok(None),
            },
            Rung::Loose => self.setup.factor_compressed(facts, Recipe { tol: None, is_smoothed }, None)?,
            Rung::Tight => {
                self.setup.factor_compressed(facts, Recipe { tol: Some(TIGHT_TOL), is_smoothed: false }, None)?
            }
            Rung::LowRank => self.by_fronts(true, TILE_TOL)?,
            Rung::Single => self.by_fronts(true, 0.0)?,
            Rung::Double => self.double()?,
        };
        factored.serves = match rung {
            _ if factored.inverse.is_smoothed() => Purpose::Solve,
            Rung::Tight | Rung::Double => Purpose::Statistics,
            _ => Purpose::Root,
        };
        if rung >= Rung::Single {
            factored.report.reasons.push("no compression: none has both promised to pay and passed its probe".into());
        }
        if rung == Rung::Double {
            return Ok(Some(Attempt { factored, failed_with: None }));
        }
        let verdict = self.check(rung, &factored)?;
        *probe = Some(verdict.residual);
        if rung == Rung::LowRank {
            let dense = self.analysis()?.words() * factored.inverse.frame.halves as f64;
            let [kept, dense] = self.setup.comm.sum([factored.inverse.entries() as f64, dense])?;
            self.has_tried_single = kept > HARDLY_CUT * dense;
        }
        if rung == Rung::Tight {
            self.prove_nonsingular(&mut factored)?;
        }
        let is_settled = factored.report.nullity_known || self.setup.purpose < Purpose::Statistics;
        let has_passed = verdict.has_passed && is_settled;
        Ok(Some(Attempt { factored, failed_with: (!has_passed).then_some(verdict.iterations) }))
    }

    fn by_fronts(&mut self, single: bool, tolerance: f64) -> Result<Factored> {
        self.analysis()?;
        self.setup.factor_by_fronts(self.analysis.as_ref().expect("made above"), single, tolerance)
    }

    fn double(&mut self) -> Result<Factored> {
        self.analysis()?;
        self.setup.factor_soundly(self.facts, self.analysis.as_ref().expect("made above"))
    }

    /// A compression hides a null vector that it was not told to keep. But a random right-hand side has about 1/√N of its
    /// length outside a singular matrix's range, so a residual far under that shows the matrix to be nonsingular.
    fn prove_nonsingular(&mut self, factored: &mut Factored) -> Result<()> {
        if factored.report.nullity_known || factored.report.null_pivots > 0 {
            return Ok(());
        }
        let is_patient = self.setup.purpose == Purpose::Statistics;
        let goal = PROOF_MARGIN / (factored.report.rows as f64).sqrt();
        let most_steps = if is_patient { PATIENT_PROOF } else { QUICK_PROOF };
        let is_over = |reading: &Reading| {
            let at_twice_the_pace = reading.residual.powf((2 * most_steps) as f64 / reading.steps as f64 - 1.0);
            let is_hopeless = !is_patient && reading.steps >= 3 && at_twice_the_pace > goal;
            reading.residual <= goal || reading.steps >= most_steps || is_hopeless
        };
        let reading =
            self.setup.with_probe(self.facts, factored, |probe| probe.by_gmres(probe.white_noise(), is_over))?;
        factored.report.nullity_known = reading.residual <= goal;
        if !factored.report.nullity_known && !is_patient {
            factored.serves = factored.serves.min(Purpose::Root);
        }
        Ok(())
    }
}
