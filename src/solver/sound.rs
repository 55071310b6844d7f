//! The exact factorization in double precision, which checks itself, and starts again with more care if it must.

use super::exact::{Analysis, Care};
use super::setup::{Setup, Span};
use super::tuning::{MOST_BACKWARD_ERROR, MOST_FORWARD_ERROR, SOUND_BACKWARD_ERROR};
use super::{Factored, Phase};
use crate::matrix::Facts;
use crate::{Error, ErrorKind, Factor, Precision, Result, random};

/// How a solve of A x = A x₀ went, for a random x₀ whose entries are alike in size once the columns are scaled.
#[derive(Clone, Copy)]
struct Errors {
    /// The largest |b − A x| / (|A| |x| + |b|) of a row: the least relative change of the entries that makes x exact.
    backward: f64,
    /// The largest |x − x₀| in those units.
    forward: f64,
}

/// How one level of care has ended.
#[derive(Clone, Copy)]
struct Grade {
    care: Care,
    backward_error: f64,
    nullity: u64,
}

impl Setup<'_> {
    /// The `analysis` is that of the `facts`, with the usual care.
    pub fn factor_soundly(&mut self, facts: &Facts, analysis: &Analysis) -> Result<Factored> {
        let allowance = if self.options.precision == Precision::Single { 1e5 } else { 1.0 };
        let is_sound = |grade: Grade| grade.backward_error <= allowance * SOUND_BACKWARD_ERROR;
        // Rounding can pass for a null pivot in a poor scaling, but a null pivot never for a true one.
        let rank = |grade: Grade| (if is_sound(grade) { 0.0 } else { grade.backward_error }, grade.nullity);
        let (mut best, mut overflow) = (None::<Grade>, None);
        for care in [Care::Usual, Care::Rescaled, Care::Plain] {
            let (mut factored, errors) = match self.comm.guard(|| self.factor_with(care, facts, analysis)) {
                Err(error) if error.kind() == ErrorKind::Matrix => {
                    overflow = Some(error);
                    continue;
                }
                Err(error) if error.kind() == ErrorKind::Memory && best.is_some() => break,
                result => result?,
            };
            let grade = Grade { care, backward_error: errors.backward, nullity: factored.report.null_pivots };
            let is_best = best.is_none_or(|best| rank(grade) <= rank(best));
            if is_best && is_sound(grade) && (care != Care::Usual || self.is_beyond_doubt(analysis, grade, errors)?) {
                factored.report.reasons.extend(care.reason().map(String::from));
                return Ok(factored);
            }
            best = if is_best { Some(grade) } else { best };
            if care == Care::Rescaled && (best.is_some_and(is_sound) || self.options.factor == Factor::Cholesky) {
                break;
            }
        }
        let Some(best) = best else { return Err(overflow.expect("each attempt has ended in some way")) };
        if best.backward_error > allowance * MOST_BACKWARD_ERROR {
            let message = format!(
                "the exact factorization is unstable for this matrix: a test solve leaves a componentwise backward error \
                 of {:.1e}, even after rescaling and with strict pivoting",
                best.backward_error
            );
            return Err(Error::new(ErrorKind::Matrix, message));
        }
        // Keeping an earlier attempt's factors would have left the later ones less memory.
        let (mut factored, _) = self.factor_with(best.care, facts, analysis)?;
        factored.report.reasons.extend(best.care.reason().map(String::from));
        Ok(factored)
    }

    /// Whether no other scaling would find fewer null pivots, or a better solution.
    fn is_beyond_doubt(&self, analysis: &Analysis, grade: Grade, errors: Errors) -> Result<bool> {
        // A Krylov method makes up for a few lost digits, and single precision has lost them on request.
        let is_direct = self.options.tol == Some(0.0) && self.options.precision != Precision::Single;
        let most = if is_direct { MOST_FORWARD_ERROR } else { MOST_FORWARD_ERROR.cbrt() };
        Ok(grade.nullity == 0 && errors.forward <= most || analysis.is_well_scaled()?)
    }

    fn factor_with(&mut self, care: Care, facts: &Facts, analysis: &Analysis) -> Result<(Factored, Errors)> {
        let mut factored = match care {
            Care::Usual => self.factor_with_needed_rows(facts, analysis)?,
            Care::Rescaled => {
                let facts = Facts::with_penalties(self.matrix)?;
                let facts = facts.with_zero_rows(self.matrix)?.unwrap_or(facts);
                self.analyse_and_factor(&facts, care)?
            }
            Care::Plain => self.analyse_and_factor(&Facts::with_all_rows(self.matrix)?, care)?,
        };
        let errors = self.test_solve(&factored)?;
        factored.report.backward_error = Some(errors.backward);
        Ok((factored, errors))
    }

    fn analyse_and_factor(&mut self, facts: &Facts, care: Care) -> Result<Factored> {
        let analysis = self.analyse(facts, care)?;
        self.factor_exactly(&analysis, false)
    }

    /// Leaves the zero rows in if their unknowns may be needed.
    fn factor_with_needed_rows(&mut self, facts: &Facts, analysis: &Analysis) -> Result<Factored> {
        let factored = self.factor_exactly(analysis, false)?;
        if facts.zero_rows == 0 || factored.report.null_pivots == facts.zero_rows {
            return Ok(factored);
        }
        let Some(facts) = facts.with_zero_rows(self.matrix)? else { return Ok(factored) };
        drop(factored);
        self.analyse_and_factor(&facts, Care::Usual)
    }

    fn test_solve(&mut self, factored: &Factored) -> Result<Errors> {
        let (_span, matrix, frame) = (Span::new(self.observer, Phase::Check), self.matrix, &factored.inverse.frame);
        let entry = |row: usize| {
            let noise = random::uniform(matrix.number(row), 13) - 0.5;
            (noise + 0.5f64.copysign(noise)) * frame.right.at(row)
        };
        let mut wanted: Vec<f64> = (0..matrix.count()).map(entry).collect();
        // A peeled unknown has no units in common with the others, and could swamp their rows.
        frame.peeled.iter().for_each(|&row| wanted[row as usize] = 0.0);
        let b = matrix.multiply(wanted.clone())?;
        let mut x = vec![0.0; b.len()];
        self.precondition(&factored.inverse, &b, &mut x)?;
        matrix.extend(&mut x)?;

        // NaN fails a comparison, and must count as the worst.
        let worse = |worst: f64, error: f64| if error.is_nan() { f64::INFINITY } else { worst.max(error) };
        let (mut backward, mut forward) = (0.0, 0.0);
        for (row, b) in b.into_iter().enumerate() {
            let (mut residual, mut size) = (b, b.abs());
            matrix.entries(row, |column, value| {
                residual -= value * x[column];
                // An unknown that a null vector has cancelled is still only as accurate as its units allow.
                size += value.abs() * (x[column].abs() + if column == row { wanted[row].abs() } else { 0.0 });
            });
            backward = worse(backward, if residual == 0.0 { 0.0 } else { residual.abs() / size });
            forward = worse(forward, ((x[row] - wanted[row]) / frame.right.at(row)).abs());
        }
        let [backward, forward] = self.comm.max([backward, forward])?;
        Ok(Errors { backward, forward })
    }
}
