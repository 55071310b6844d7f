//! A polynomial smoother for a symmetric matrix: steps x += ω W (b − A x), with the ω of a Chebyshev polynomial. It is the
//! same on any number of ranks and threads, and on a grid it vectorizes.

use super::sparse::{Bands, Scattered, couplings};
use super::{Around, Columns, Correct};
use crate::kernels::simd::widened;
use crate::matrix::{Distributed, Facts};

/// The rows of a few vectors that stay in the first-level cache together.
const PIECE: usize = 512;

/// A higher degree saves iterations, but no time.
const DEGREE: usize = 2;

/// The polynomial is least over the upper part of the spectrum, from here to 1.
const LOW: f64 = 0.2;

/// Two extended vectors. `x` lasts from before the correction to after it.
struct Work<'a> {
    x: &'a mut [f64],
    other: &'a mut [f64],
}

pub struct Chebyshev {
    diagonal: Vec<f32>,
    /// W inverts the sum of each row's magnitudes, or 1.5 times its diagonal if that is more. W A then has no eigenvalue above 1.
    weights: Vec<f32>,
    bands: Bands,
    rest: Scattered,
    steps: Vec<f64>,
}

impl Chebyshev {
    pub fn new(matrix: &Distributed, facts: &Facts, scale: f64, distances: Vec<usize>) -> Self {
        let count = matrix.count();
        let mut bands = Bands { bands: distances.iter().map(|&distance| (distance, vec![0.0; count])).collect() };
        let (mut diagonal, mut weights, mut rest) = (vec![0.0; count], vec![0.0; count], Scattered::default());
        for row in (0..count).filter(|&row| facts.peeled[row] == 0) {
            couplings(matrix, facts, scale, row, |column, value| {
                match distances.iter().position(|&distance| distance == row.abs_diff(column)) {
                    Some(band) if column < row => bands.bands[band].1[row] = value,
                    Some(_) if column < count => {}
                    _ => rest.push(column, value),
                }
            });
            rest.end_row(row);
            let (own, others) = (scale * facts.diagonal[row], scale.abs() * facts.others[row]);
            (diagonal[row], weights[row]) = (own as f32, (own + others.max(0.5 * own)).recip() as f32);
        }
        let root = |k: usize| {
            (1.0 + LOW + (1.0 - LOW) * (std::f64::consts::PI * (k as f64 + 0.5) / DEGREE as f64).cos()) / 2.0
        };
        Self { diagonal, weights, bands, rest, steps: (0..DEGREE).map(|k| root(k).recip()).collect() }
    }

    /// Writes y, given what corrects a residual. Collective.
    pub fn around(
        &self,
        around: Around,
        b: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        [solutions, residuals, other]: &mut [Vec<f64>; 3],
        correct: Correct,
    ) {
        let (rows, columns) = (around.smoother.rows, around.smoother.columns);
        let (count, stride) = (b.count, columns.next_multiple_of(16) + 8);
        for (vector, count) in [(&mut *solutions, count), (&mut *residuals, count), (&mut *other, 1)] {
            vector.resize(vector.len().max(count * stride), 0.0);
        }
        for column in 0..count {
            let work = Work { x: &mut solutions[column * stride..][..columns], other: &mut other[..columns] };
            self.before(around, &b.values[column * b.stride..], work, &mut residuals[column * stride..]);
        }
        correct(Columns { values: residuals, count, stride }, Columns { values: y.values, count, stride: y.stride });
        for column in 0..count {
            let (b, y) = (&b.values[column * b.stride..], &mut y.values[column * y.stride..]);
            let work = Work { x: &mut solutions[column * stride..][..columns], other: &mut other[..columns] };
            around.share(&mut work.x[..rows], |first, x| x.iter_mut().zip(&y[first..]).for_each(|(x, y)| *x += y));
            self.after(around, b, work, y);
        }
    }

    /// Gives `finish` each piece of `out`, holding b − A x, with its first row.
    #[inline(always)]
    fn residual(
        &self,
        around: Around,
        b: &[f64],
        x: &mut [f64],
        out: &mut [f64],
        finish: impl Fn(usize, &mut [f64], &[f64]) + Sync,
    ) {
        let scale = around.smoother.scale;
        around.extend(x);
        let (x, count) = (&*x, self.diagonal.len());
        around.share(&mut out[..count], |start, share| {
            widened(
                #[inline(always)]
                || {
                    for (piece, first) in share.chunks_mut(PIECE).zip((start..).step_by(PIECE)) {
                        let rows = first..first + piece.len();
                        let (b, own, diagonal) = (&b[rows.clone()], &x[rows.clone()], &self.diagonal[rows.clone()]);
                        for i in 0..piece.len() {
                            piece[i] = scale * b[i] - f64::from(diagonal[i]) * own[i];
                        }
                        self.bands.subtract(rows.clone(), count, x, piece);
                        self.rest.subtract(rows, x, piece);
                        finish(first, piece, own);
                    }
                },
            )
        });
    }

    /// out = x + ω W (b − A x)
    fn step(&self, around: Around, omega: f64, b: &[f64], x: &mut [f64], out: &mut [f64]) {
        self.residual(
            around,
            b,
            x,
            out,
            #[inline(always)]
            |first, piece, x| {
                for ((entry, &weight), &x) in piece.iter_mut().zip(&self.weights[first..]).zip(x) {
                    *entry = x + omega * f64::from(weight) * *entry;
                }
            },
        );
    }

    /// Smooths from zero into `work.x`, and leaves the residual, in the user's units.
    fn before(&self, around: Around, b: &[f64], Work { x, other }: Work, residual: &mut [f64]) {
        let scale = around.smoother.scale;
        let (mut x, mut other) = if self.steps.len() % 2 == 1 { (x, other) } else { (other, x) };
        let factor = self.steps[0] * scale;
        around.share(&mut x[..self.weights.len()], |first, share| {
            widened(
                #[inline(always)]
                || {
                    for ((x, &weight), &b) in share.iter_mut().zip(&self.weights[first..]).zip(&b[first..]) {
                        *x = factor * f64::from(weight) * b;
                    }
                },
            )
        });
        for &omega in &self.steps[1..] {
            self.step(around, omega, b, x, other);
            std::mem::swap(&mut x, &mut other);
        }
        let unscale = scale.recip();
        self.residual(
            around,
            b,
            x,
            residual,
            #[inline(always)]
            |_, piece, _| piece.iter_mut().for_each(|entry| *entry *= unscale),
        );
    }

    /// Smooths `work.x` into y.
    fn after(&self, around: Around, b: &[f64], Work { mut x, mut other }: Work, y: &mut [f64]) {
        for &omega in self.steps[1..].iter().rev() {
            self.step(around, omega, b, x, other);
            std::mem::swap(&mut x, &mut other);
        }
        self.step(around, self.steps[0], b, x, y);
    }

    /// The products with the matrix in one apply, and the entries that one reads.
    pub fn work(&self) -> (usize, usize) {
        (2 * self.steps.len(), (1 + 2 * self.bands.bands.len()) * self.diagonal.len() + self.rest.entries())
    }

    pub fn bytes(&self) -> usize {
        4 * (2 + self.bands.bands.len()) * self.diagonal.len() + self.rest.bytes()
    }
}
