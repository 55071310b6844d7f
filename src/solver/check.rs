//! The check that every rung but the last must pass: M serves if it solves fast, and hides no mode.
//!
//! A *hidden* mode is one whose eigenvalue of M⁻¹A is far under 1. A Krylov method with M on the left does not see its error,
//! and claims convergence without it. The check solves with a random right-hand side in which every mode has a length of
//! about 1, and goes on until the whole residual is well under that. It has then met each mode, and the polynomial that it
//! has built tells whether one was that small.

use super::probe::{Probe, Reading};
use super::setup::{Setup, Span};
use super::tuning::{CHECK_MARGIN, MOST_AMPLIFICATION, MOST_OVERSHOOT, NULL_RESIDUAL, SOLVE_TOLERANCE};
use super::{Factored, Phase};
use crate::matrix::{Distributed, Facts, Scale};
use crate::{Result, random};

/// How a rung's check gets its right-hand side, and which method solves with it.
pub enum Method {
    /// GMRES, on noise that the weights make white.
    General,
    /// The same on noise within a singular matrix's range. That is blind to a mode that is hidden too well, so it is only
    /// for a matrix like an M-matrix, whose null vectors the rung keeps.
    InRange,
    /// Conjugate gradients, on noise whose covariance is about M. It has no part along a null vector, and no large one
    /// along the soft modes that a high contrast brings. Both are made from the rows' factors, with which A is symmetric.
    Definite { noise: Vec<f64>, row_factors: Vec<f64> },
}

/// What the check has found.
#[derive(Clone, Copy)]
pub struct Verdict {
    /// The relative residual at which it stopped.
    pub residual: f64,
    /// Those of a solve, at its pace.
    pub iterations: f64,
    pub has_passed: bool,
}

/// The iterations of a solve, if this many steps leave this relative residual.
fn iterations_at_pace(residual: f64, steps: usize) -> f64 {
    if residual < 1.0 { (steps as f64 * SOLVE_TOLERANCE.ln() / residual.ln()).max(1.0) } else { f64::INFINITY }
}

/// Noise whose covariance is the Laplacian of the entries opposed to the diagonal: each adds ±√|a_ij| to its row, and its
/// mirror image the opposite. The rows are multiplied by their factors, and the noise is divided by them.
pub fn edge_noise(matrix: &Distributed, facts: &Facts, row_factors: &[f64]) -> Vec<f64> {
    // The products of two such signs are uncorrelated from edge to edge.
    let sign = |column: usize| match facts.peeled[column] {
        0 => 1f64.copysign(random::uniform(matrix.number(column), 12) - 0.5),
        _ => 0.0,
    };
    let signs: Vec<f64> = (0..matrix.columns()).map(sign).collect();
    let entry = |(row, &factor): (usize, &f64)| {
        let (own, mut sum) = (matrix.number(row), 0.0);
        matrix.entries(row, |column, value| {
            let direction = if matrix.number(column) < own { 1.0 } else { -1.0 };
            sum += direction * signs[column] * (-factor * value).max(0.0).sqrt();
        });
        if factor == 0.0 { 0.0 } else { signs[row] * sum / factor }
    };
    row_factors.iter().enumerate().map(entry).collect()
}

/// A random vector in the units of the solutions, which is zero on the peeled rows.
fn random_solution(matrix: &Distributed, facts: &Facts, right: &Scale, seed: u64) -> Vec<f64> {
    let entry = |row: usize| f64::from(1 - facts.peeled[row]) * random::unit(matrix.number(row), seed) * right.at(row);
    (0..matrix.count()).map(entry).collect()
}

impl Setup<'_> {
    /// The diagonal W that makes the rows alike in size, with 0 for those that are peeled.
    pub fn row_weights(&self, facts: &Facts, factored: &Factored) -> Vec<f64> {
        let (inverse, has_diagonal) = (&factored.inverse, facts.symmetric && facts.sign.is_some() && facts.substantial);
        let frame = &inverse.frame;
        let weight = |row: usize| match facts.diagonal[row].abs() {
            _ if facts.peeled[row] == 1 => 0.0,
            d if has_diagonal => d.sqrt().recip(),
            d if inverse.is_smoothed() => (frame.left.at(row) / frame.right.at(row) / d).abs().sqrt(),
            _ => frame.left.at(row).abs(),
        };
        (0..self.matrix.count()).map(weight).collect()
    }

    /// Lends a probe of the factors to `work`.
    pub fn with_probe<T>(
        &mut self,
        facts: &Facts,
        factored: &Factored,
        work: impl FnOnce(&mut Probe) -> Result<T>,
    ) -> Result<T> {
        let (_span, matrix) = (Span::new(self.observer, Phase::Check), self.matrix);
        let weights = self.row_weights(facts, factored);
        let mut precondition = |b: &[f64], y: &mut [f64]| self.precondition(&factored.inverse, b, y);
        work(&mut Probe { matrix, weights, precondition: &mut precondition })
    }

    /// Checks a rung that serves only if a solve takes at most `most_iterations`.
    pub fn check(
        &mut self,
        facts: &Facts,
        factored: &Factored,
        method: &Method,
        most_iterations: f64,
    ) -> Result<Verdict> {
        let is_through = |reading: &Reading| reading.residual * reading.start <= CHECK_MARGIN;
        let is_over = |reading: &Reading| {
            // A Krylov method may start slowly.
            let patience = 1.0 + 4.0 / reading.steps as f64;
            let is_slow = iterations_at_pace(reading.residual, reading.steps) > patience * most_iterations;
            is_through(reading) || reading.steps >= 3 && is_slow
        };
        let may_be_singular = factored.report.null_pivots > facts.zero_rows;
        let reading = self.with_probe(facts, factored, |probe| match method {
            Method::General => probe.by_gmres(probe.white_noise(), is_over),
            Method::InRange => {
                let noise = probe.noise_in_range()?;
                probe.by_gmres(noise, is_over)
            }
            Method::Definite { noise, row_factors } => {
                // White noise gives a smooth mode more than its share, so that not even one alone is missed by chance.
                let share = if may_be_singular { 0.0 } else { 0.5f64.powi(facts.exponent_range() / 2) };
                let mut mixed = probe.white_noise();
                mixed.iter_mut().zip(noise).for_each(|(white, noise)| *white = noise + share * *white);
                probe.by_cg(mixed, row_factors, is_over)
            }
        })?;
        let iterations = iterations_at_pace(reading.residual, reading.steps);
        // Without a hidden mode the amplification is about the steps times the root of the condition number.
        let hides_a_mode = reading.amplification.abs() > MOST_AMPLIFICATION + 0.5 * (reading.steps as f64).powi(2);
        let has_passed = is_through(&reading) && iterations <= most_iterations && !hides_a_mode;
        let may_overshoot = matches!(method, Method::General) && !facts.symmetric && factored.inverse.is_smoothed();
        let has_passed = has_passed && !(may_overshoot && self.overshoot(facts, factored)? > MOST_OVERSHOOT);
        Ok(Verdict { residual: reading.residual, iterations, has_passed })
    }

    /// ‖M⁻¹A x‖ / ‖x‖ for a random x. Without symmetry it can be large whatever the eigenvalues are, and a solve whose
    /// tolerance is relative to M⁻¹b then stops that much too early.
    fn overshoot(&mut self, facts: &Facts, factored: &Factored) -> Result<f64> {
        let (_span, matrix, right) =
            (Span::new(self.observer, Phase::Check), self.matrix, &factored.inverse.frame.right);
        let b = matrix.multiply(random_solution(matrix, facts, right, 14))?;
        let mut y = vec![0.0; b.len()];
        self.precondition(&factored.inverse, &b, &mut y)?;
        let [square] = self.comm.sum([y.iter().enumerate().map(|(row, y)| (y / right.at(row)).powi(2)).sum()])?;
        Ok((square / matrix.ownership.total() as f64).sqrt())
    }

    /// The check for nearly exact factors of a matrix that may be singular. What e −= F⁻¹A e leaves of a random e is in the
    /// modes that F hides, so it must be a null vector to the rounding of double precision.
    pub fn check_null_space(&mut self, facts: &Facts, factored: &Factored, most_iterations: f64) -> Result<Verdict> {
        let slowest = SOLVE_TOLERANCE.powf(2.0 / most_iterations);
        let (comm, matrix, right) = (self.comm, self.matrix, &factored.inverse.frame.right);
        let left = |row: usize| f64::from(1 - facts.peeled[row]) * factored.inverse.frame.left.at(row);
        let _span = Span::new(self.observer, Phase::Check);
        let mut error = random_solution(matrix, facts, right, 11);
        let (mut correction, mut residuals) = (vec![0.0; error.len()], Vec::<f64>::new());
        loop {
            let image = matrix.multiply(error.clone())?;
            let squares = |x: &[f64], factor: &dyn Fn(usize) -> f64| -> f64 {
                x.iter().enumerate().map(|(row, x)| (x * factor(row)).powi(2)).sum()
            };
            let own = [squares(&image, &left), squares(&error, &|row| right.at(row).recip())];
            let [residual, length] = comm.sum(own)?.map(f64::sqrt);
            let has_passed = !residuals.is_empty() && (length <= CHECK_MARGIN || residual <= NULL_RESIDUAL * length);
            let is_converging = residuals.last().is_none_or(|&last| residual < slowest * last);
            residuals.push(residual);
            if has_passed || !is_converging {
                let residual = (residual / residuals[0]).min(1.0);
                return Ok(Verdict {
                    residual,
                    iterations: iterations_at_pace(residual, residuals.len() - 1),
                    has_passed,
                });
            }
            self.precondition(&factored.inverse, &image, &mut correction)?;
            error.iter_mut().zip(&correction).for_each(|(error, correction)| *error -= correction);
        }
    }
}
