//! The exact factorization in double precision, which checks itself, and starts again with more care if it must.

use super::exact::{Analysis, Care};
use super::setup::{Setup, Span};
use super::tuning::*;
use super::{Factored, Phase};
use crate::apply::Refinement;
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

/// From 0.5 to 1 in size, with either sign.
fn noise(number: u64) -> f64 {
    let noise = random::uniform(number, 13) - 0.5;
    noise + 0.5f64.copysign(noise)
}

/// NaN fails a comparison, and must count as the worst.
fn worse(worst: f64, error: f64) -> f64 {
    if error.is_nan() { f64::INFINITY } else { worst.max(error) }
}

impl Setup<'_> {
    /// The `analysis` is that of the `facts`, with the usual care.
    pub fn factor_soundly(&mut self, facts: &Facts, analysis: &Analysis) -> Result<Factored> {
        let mut factored = self.factor_with_enough_care(facts, analysis)?;
        if factored.is_exact && factored.report.null_pivots == 0 && self.needs_refinement(&factored)? {
            factored.inverse.refinement = Some(Refinement::new(self.matrix));
            factored
                .report
                .reasons
                .push("one step of refinement: the solutions are far out of the matrix's scale".into());
        }
        Ok(factored)
    }

    /// Whether a right-hand side whose entries are alike in the user's units is solved unstably. The scaling cannot know
    /// those units, and they are the best guess at what is to come.
    fn needs_refinement(&mut self, factored: &Factored) -> Result<bool> {
        let (matrix, frame) = (self.matrix, &factored.inverse.frame);
        let factors = || (0..matrix.count()).map(|row| frame.left.at(row).abs());
        let [greatest, inverse_least] =
            self.comm.max([factors().fold(0.0, f64::max), factors().fold(f64::INFINITY, f64::min).recip()])?;
        if self.is_coarse || greatest * inverse_least <= NARROW_SCALING {
            return Ok(false);
        }
        let _span = Span::new(self.observer, Phase::Check);
        let b: Vec<f64> = (0..matrix.count()).map(|row| noise(matrix.number(row))).collect();
        let (_, backward_error) = self.backward_error(factored, &b, |_| 0.0)?;
        Ok(backward_error > REFINED_BACKWARD_ERROR && backward_error.is_finite())
    }

    fn factor_with_enough_care(&mut self, facts: &Facts, analysis: &Analysis) -> Result<Factored> {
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
            return Err(Error::of_matrix(message));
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
                let facts = Facts::with_penalties(self.matrix)?.fitted(self.matrix, self.problem)?;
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
        self.factor_by_fronts(&analysis, false, 0.0)
    }

    /// Leaves the zero rows in if their unknowns may be needed.
    fn factor_with_needed_rows(&mut self, facts: &Facts, analysis: &Analysis) -> Result<Factored> {
        let factored = self.factor_by_fronts(analysis, false, 0.0)?;
        if facts.zero_rows == 0 || factored.report.null_pivots == facts.zero_rows {
            return Ok(factored);
        }
        let Some(facts) = facts.with_zero_rows(self.matrix)? else { return Ok(factored) };
        drop(factored);
        self.analyse_and_factor(&facts, Care::Usual)
    }

    fn test_solve(&mut self, factored: &Factored) -> Result<Errors> {
        let (_span, matrix, frame) = (Span::new(self.observer, Phase::Check), self.matrix, &factored.inverse.frame);
        let mut wanted: Vec<f64> =
            (0..matrix.count()).map(|row| noise(matrix.number(row)) * frame.right.at(row)).collect();
        // A peeled unknown has no units in common with the others, and could swamp their rows.
        frame.peeled.iter().for_each(|&row| wanted[row as usize] = 0.0);
        // An unknown that a null vector has cancelled is still only as accurate as its units allow.
        let (x, backward) =
            self.backward_error(factored, &matrix.multiply(wanted.clone())?, |row| wanted[row].abs())?;
        let errors = wanted.iter().enumerate().map(|(row, wanted)| ((x[row] - wanted) / frame.right.at(row)).abs());
        let [forward] = self.comm.max([errors.fold(0.0, worse)])?;
        Ok(Errors { backward, forward })
    }

    /// The solution, and its backward error if each row's own unknown counts as larger by its `allowance`.
    fn backward_error(
        &mut self,
        factored: &Factored,
        b: &[f64],
        allowance: impl Fn(usize) -> f64,
    ) -> Result<(Vec<f64>, f64)> {
        let (matrix, mut x) = (self.matrix, vec![0.0; b.len()]);
        self.precondition(&factored.inverse, b, &mut x)?;
        matrix.extend(&mut x)?;
        let of_row = |(row, &b): (usize, &f64)| {
            let (mut residual, mut size) = (b, b.abs());
            matrix.entries(row, |column, value| {
                residual -= value * x[column];
                size += value.abs() * (x[column].abs() + if column == row { allowance(row) } else { 0.0 });
            });
            if residual == 0.0 { 0.0 } else { residual.abs() / size }
        };
        let [error] = self.comm.max([b.iter().enumerate().map(of_row).fold(0.0, worse)])?;
        Ok((x, error))
    }
}
