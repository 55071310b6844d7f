//! One sweep of Gauss and Seidel's before the factors, and one in reverse after them.
//!
//! Each thread sweeps its own rows. With A = D + L + U + E, where E has the entries between threads and ranks, the sweeps
//! invert D̃ + L and D̃ + U. D̃ is D, raised in the rows where E is so large that a sweep might diverge.

use super::sparse::{PaddedRows, Scattered, couplings};
use super::{Around, Work};
use crate::matrix::{Distributed, Facts};

pub struct GaussSeidel {
    /// D̃⁻¹
    weights: Vec<f64>,
    lower: PaddedRows,
    upper: PaddedRows,
    /// E + D − D̃
    rest: Scattered,
}

impl GaussSeidel {
    pub fn new(matrix: &Distributed, facts: &Facts, scale: f64, threads: usize) -> Self {
        let (count, share) = (matrix.count(), super::share(matrix.count(), threads));
        let [mut lower, mut upper] =
            [(); 2].map(|()| PaddedRows::with_capacity(count, matrix.rows.own.values.len() / 2 + 2 * count));
        let (mut weights, mut rest) = (vec![0.0; count], Scattered::default());
        for (row, weight) in weights.iter_mut().enumerate() {
            let (first, mut outside) = (row - row % share, 0.0);
            let end = count.min(first + share);
            couplings(matrix, facts, scale, row, |column, value| match column {
                _ if column < first || column >= end => {
                    rest.entries.push(column, value);
                    outside += value.abs();
                }
                _ if column < row => lower.push(column, value),
                _ => upper.push(column, value),
            });
            let own = scale * facts.diagonal[row];
            let raise = (0.75 * outside - 0.5 * own as f32).max(0.0);
            if facts.peeled[row] == 0 {
                *weight = (own + f64::from(raise)).recip();
            }
            if facts.peeled[row] == 0 && raise > 0.0 {
                rest.entries.push(row, -raise);
            }
            lower.end_row();
            upper.end_row();
            rest.end_row(row);
        }
        lower.shrink();
        upper.shrink();
        Self { weights, lower, upper, rest }
    }

    /// Smooths from zero into `work.x`, and leaves the residual, in the user's units.
    pub fn before(&self, around: Around, b: &[f64], Work { x, .. }: Work, residual: &mut [f64]) {
        let scale = around.smoother.scale;
        around.share(&mut x[..self.weights.len()], |first, x| {
            for (at, row) in (first..first + x.len()).enumerate() {
                x[at] = self.weights[row] * (scale * b[row] - self.lower.dot(row, x, first));
            }
        });
        around.extend(x);
        let unscale = scale.recip();
        around.share(&mut residual[..self.weights.len()], |first, residual| {
            residual.iter_mut().zip(first..).for_each(|(entry, row)| *entry = -self.upper.dot(row, x, 0));
            self.rest.subtract(first..first + residual.len(), x, residual);
            residual.iter_mut().for_each(|entry| *entry *= unscale);
        });
    }

    /// Smooths `work.x` into y.
    pub fn after(&self, around: Around, b: &[f64], Work { x, .. }: Work, y: &mut [f64]) {
        let scale = around.smoother.scale;
        around.extend(x);
        around.share(&mut y[..self.weights.len()], |first, y| {
            y.iter_mut().zip(first..).for_each(|(entry, row)| *entry = scale * b[row] - self.lower.dot(row, x, 0));
            self.rest.subtract(first..first + y.len(), x, y);
            for (at, row) in (first..first + y.len()).enumerate().rev() {
                y[at] = self.weights[row] * (y[at] - self.upper.dot(row, y, first));
            }
        });
    }

    /// `before` for Aᵀ.
    pub fn before_transposed(&self, around: Around, b: &[f64], Work { x, other }: Work, residual: &mut [f64]) {
        let scale = around.smoother.scale;
        let count = self.weights.len();
        x[..count].iter_mut().zip(b).for_each(|(x, b)| *x = scale * b);
        other.fill(0.0);
        for row in 0..count {
            x[row] *= self.weights[row];
            self.upper.scatter(row, x[row], x);
            self.lower.scatter(row, x[row], other);
        }
        self.rest.subtract_transposed(x, other);
        around.fold(other);
        residual[..count].iter_mut().zip(other).for_each(|(entry, sum)| *entry = *sum / scale);
    }

    /// `after` for Aᵀ.
    pub fn after_transposed(&self, around: Around, b: &[f64], Work { x, other }: Work, y: &mut [f64]) {
        let scale = around.smoother.scale;
        let count = self.weights.len();
        other.fill(0.0);
        (0..count).for_each(|row| self.upper.scatter(row, x[row], other));
        self.rest.subtract_transposed(x, other);
        around.fold(other);
        for row in (0..count).rev() {
            y[row] = self.weights[row] * (scale * b[row] + other[row]);
            self.lower.scatter(row, y[row], other);
        }
    }

    /// The exchanges in one apply, and the entries that are read for each.
    pub fn work(&self) -> (usize, usize) {
        (2, self.weights.len() + self.lower.len() + self.upper.len() + self.rest.entries.len())
    }

    pub fn bytes(&self) -> usize {
        8 * self.weights.len() + self.lower.bytes() + self.upper.bytes() + self.rest.entries.bytes()
    }
}
