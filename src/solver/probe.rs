//! Measures a preconditioner M by a few Krylov steps on a random right-hand side.

use crate::comm::Reduce;
use crate::dense::truncate::dot;
use crate::matrix::Distributed;
use crate::{Result, random};

/// The rounding error of a residual, over the summed lengths of the solution's terms.
const ROUNDING: f64 = 1e-15;

/// Where a probe stands.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub steps: usize,
    /// The length of the right-hand side.
    pub start: f64,
    /// The residual's length over that, and never more than 1.
    pub residual: f64,
    /// What the steps would make of a mode whose eigenvalue of M⁻¹A is 0. It is the sum of the inverses of the residual
    /// polynomial's roots, so it is large once a small eigenvalue has been found.
    pub amplification: f64,
}

/// Writes M⁻¹ x.
type Precondition<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> Result<()>;

/// Every method that returns a `Result` is collective. Those that solve stop at the first reading that `is_enough`.
pub struct Probe<'a> {
    pub matrix: &'a Distributed<'a>,
    /// The diagonal W that makes the rows alike in size, with 0 for those that are left out.
    pub weights: Vec<f64>,
    pub precondition: Precondition<'a>,
}

impl Probe<'_> {
    fn unweighted(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.weights).map(|(x, &weight)| if weight == 0.0 { 0.0 } else { x / weight }).collect()
    }

    fn solve(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        let mut y = Vec::with_capacity(self.matrix.columns());
        y.resize(b.len(), 0.0);
        (self.precondition)(b, &mut y).map(|()| y)
    }

    /// Noise that W makes white, with variance 1.
    pub fn white_noise(&self) -> Vec<f64> {
        let noise: Vec<f64> = (0..self.weights.len()).map(|row| random::unit(self.matrix.number(row), 11)).collect();
        self.unweighted(&noise)
    }

    /// A M⁻¹ times that.
    pub fn noise_in_range(&mut self) -> Result<Vec<f64>> {
        let solution = self.solve(&self.white_noise())?;
        self.matrix.multiply(solution)
    }

    /// By conjugate gradients, in the norm of M⁻¹. A and M must be symmetric and definite once their rows are multiplied
    /// by the `factors`.
    pub fn by_cg(&mut self, b: Vec<f64>, factors: &[f64], is_enough: impl Fn(&Reading) -> bool) -> Result<Reading> {
        let (matrix, mut residual) = (self.matrix, b);
        let product = |x: &[f64], y: &[f64]| {
            let ((x_fours, x_rest), (y_fours, y_rest)) =
                (x[..factors.len()].as_chunks::<4>(), y[..factors.len()].as_chunks::<4>());
            let (factor_fours, factor_rest) = factors.as_chunks::<4>();
            let mut sums = [0.0; 4];
            for ((x, y), factors) in x_fours.iter().zip(y_fours).zip(factor_fours) {
                sums = [0, 1, 2, 3].map(|lane| sums[lane] + x[lane] * factors[lane] * y[lane]);
            }
            let rest: f64 = x_rest.iter().zip(y_rest).zip(factor_rest).map(|((x, y), factor)| x * factor * y).sum();
            matrix.comm.sum([sums.iter().sum::<f64>() + rest]).map(|[sum]| sum)
        };
        let mut direction = self.solve(&residual)?;
        let mut image = vec![0.0; residual.len()];
        let first = product(&residual, &direction)?;
        let mut reading =
            Reading { start: first.abs().sqrt(), residual: f64::from(first != 0.0), ..Reading::default() };
        // The direction's coefficient in a mode with eigenvalue 0.
        let (mut previous, mut direction_at_zero) = (first, 1.0);
        loop {
            matrix.multiply_into(&mut direction, &mut image)?;
            let step = previous / product(&direction, &image)?;
            residual.iter_mut().zip(&image).for_each(|(entry, image)| *entry -= step * image);
            (self.precondition)(&residual, &mut image)?;
            let current = product(&residual, &image)?;
            let size = (current / first).abs().sqrt();
            if !(step > 0.0 && size.is_finite()) {
                return Ok(reading);
            }
            reading.steps += 1;
            reading.residual = size.min(1.0);
            reading.amplification += step * direction_at_zero;
            if is_enough(&reading) {
                return Ok(reading);
            }
            let turn = current / std::mem::replace(&mut previous, current);
            direction.iter_mut().zip(&image).for_each(|(entry, next)| *entry = next + turn * *entry);
            direction_at_zero = 1.0 + turn * direction_at_zero;
        }
    }

    /// By GMRES on W A M⁻¹ W⁻¹.
    pub fn by_gmres(&mut self, b: Vec<f64>, is_enough: impl Fn(&Reading) -> bool) -> Result<Reading> {
        let (comm, mut next) = (self.matrix.comm, b);
        next.iter_mut().zip(&self.weights).for_each(|(entry, weight)| *entry *= weight);
        let [mut length] = comm.sum([dot(&next, &next)])?.map(f64::sqrt);
        let mut reading = Reading { start: length, ..Reading::default() };
        if length == 0.0 {
            return Ok(reading);
        }
        let (mut basis, mut sizes, mut projected) = (Vec::<Vec<f64>>::new(), Vec::new(), Hessenberg::new());
        // Each basis vector's coefficient in a mode with eigenvalue 0.
        let mut basis_at_zero = vec![1.0];
        let inverse_weights = self.unweighted(&vec![1.0; next.len()]);
        let (mut input, mut solution) = (vec![0.0; next.len()], vec![0.0; self.matrix.columns()]);
        loop {
            let shrink = length.recip();
            for ((entry, input), inverse_weight) in next.iter_mut().zip(&mut input).zip(&inverse_weights) {
                *entry *= shrink;
                *input = *entry * inverse_weight;
            }
            (self.precondition)(&input, &mut solution[..next.len()])?;
            input
                .iter_mut()
                .zip(&solution)
                .zip(&inverse_weights)
                .for_each(|((scaled, x), factor)| *scaled = x * factor);
            sizes.push(dot(&input, &input));
            basis.push(std::mem::replace(&mut next, vec![0.0; input.len()]));
            self.matrix.multiply_into(&mut solution, &mut next)?;
            next.iter_mut().zip(&self.weights).for_each(|(entry, weight)| *entry *= weight);
            let mut column: Vec<f64> = basis.iter().map(|unit| dot(unit, &next)).collect();
            comm.reduce(Reduce::Sum, &mut column)?;
            for (unit, weight) in basis.iter().zip(&column) {
                next.iter_mut().zip(unit).for_each(|(entry, unit)| *entry -= weight * unit);
            }
            [length] = comm.sum([dot(&next, &next)])?.map(f64::sqrt);
            basis_at_zero.push(-dot(&column, &basis_at_zero) / length);
            let residual = projected.push(column, length);
            (reading.steps, reading.residual) = (basis.len(), residual.min(1.0));
            if residual.is_nan() || is_enough(&reading) {
                // The recurrence does not see the rounding of a huge solution, as a singular matrix gives.
                comm.reduce(Reduce::Sum, &mut sizes)?;
                let weights = projected.solution();
                let size: f64 = weights.iter().zip(sizes).map(|(y, size)| y.abs() * size.sqrt()).sum();
                let amplification = dot(&weights, &basis_at_zero[..weights.len()]);
                return Ok(Reading { residual: (residual + ROUNDING * size).min(1.0), amplification, ..reading });
            }
        }
    }
}

/// GMRES's small problem, min ‖e₁ − H y‖, which rotations keep triangular.
struct Hessenberg {
    columns: Vec<Vec<f64>>,
    /// As (cosine, sine).
    rotations: Vec<(f64, f64)>,
    right_side: Vec<f64>,
}

impl Hessenberg {
    fn new() -> Self {
        Self { columns: Vec::new(), rotations: Vec::new(), right_side: vec![1.0] }
    }

    /// Adds a column with the entry `below` its diagonal, and returns the least residual.
    fn push(&mut self, mut column: Vec<f64>, below: f64) -> f64 {
        for (i, &(cos, sin)) in self.rotations.iter().enumerate() {
            (column[i], column[i + 1]) = (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }
        let last = self.columns.len();
        let length = column[last].hypot(below);
        let (cos, sin) = (column[last] / length, below / length);
        column[last] = length;
        self.right_side.push(-sin * self.right_side[last]);
        self.right_side[last] *= cos;
        self.rotations.push((cos, sin));
        self.columns.push(column);
        self.right_side[last + 1].abs()
    }

    fn solution(&self) -> Vec<f64> {
        let mut y = self.right_side[..self.columns.len()].to_vec();
        for (j, column) in self.columns.iter().enumerate().rev() {
            y[j] /= column[j];
            (0..j).for_each(|i| y[i] -= column[i] * y[j]);
        }
        y
    }
}
