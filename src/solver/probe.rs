//! Measures a preconditioner M by a few Krylov steps on a random right-hand side.

use crate::comm::Reduce;
use crate::dense::truncate::dot;
use crate::matrix::Distributed;
use crate::{Result, random};

/// The rounding error of a residual, over the summed lengths of the solution's terms.
const ROUNDING: f64 = 1e-15;

/// What a probe must reach.
#[derive(Clone, Copy)]
pub struct Bound {
    pub residual: f64,
    pub steps: usize,
}

/// How a probe is to run.
#[derive(Clone, Copy)]
pub struct Trial {
    pub bound: Bound,
    /// Whether it goes on to its last step, however slow it is.
    pub is_patient: bool,
    pub may_be_singular: bool,
    /// Whether CG can run.
    pub is_definite: bool,
}

impl Trial {
    /// Whether it has passed, has used up its steps, or would not pass at twice the pace so far.
    pub fn is_over(self, residual: f64, steps: usize) -> bool {
        let at_best = residual.powf((2 * self.bound.steps) as f64 / steps as f64 - 1.0);
        let is_hopeless = !self.is_patient && steps >= 3 && at_best > self.bound.residual;
        residual <= self.bound.residual || steps >= self.bound.steps || is_hopeless
    }
}

/// Every method is collective. Those that measure return the relative residual after the first step at which `is_enough`
/// of it and of the number of steps, and never more than 1.
pub struct Probe<'a, F> {
    pub matrix: &'a Distributed<'a>,
    /// The diagonal W that makes the rows alike in size, with 0 for those that are left out.
    pub weights: Vec<f64>,
    /// Whether the right-hand side is to be taken from the matrix's range.
    pub may_be_singular: bool,
    /// Writes M⁻¹ x.
    pub precondition: F,
}

impl<F: FnMut(&[f64], &mut [f64]) -> Result<()>> Probe<'_, F> {
    fn unweighted(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.weights).map(|(x, &weight)| if weight == 0.0 { 0.0 } else { x / weight }).collect()
    }

    fn solve(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        let mut y = Vec::with_capacity(self.matrix.columns());
        y.resize(b.len(), 0.0);
        (self.precondition)(b, &mut y).map(|()| y)
    }

    /// Noise that W makes white.
    fn right_hand_side(&mut self) -> Result<Vec<f64>> {
        let noise = |row: usize| random::uniform(self.matrix.number(row), 11) - 0.5;
        let b = self.unweighted(&(0..self.weights.len()).map(noise).collect::<Vec<_>>());
        if self.may_be_singular { self.matrix.multiply(self.solve(&b)?) } else { Ok(b) }
    }

    /// By conjugate gradients, in the norm of M⁻¹, which a high contrast does not disturb. A and M must be symmetric and
    /// definite once their rows are multiplied by the `factors`.
    pub fn by_cg(&mut self, factors: &[f64], is_enough: impl Fn(f64, usize) -> bool) -> Result<f64> {
        let (matrix, mut residual) = (self.matrix, self.right_hand_side()?);
        let product = |x: &[f64], y: &[f64]| {
            let own = x.iter().zip(y).zip(factors).map(|((x, y), factor)| x * y * factor).sum();
            matrix.comm.sum([own]).map(|[sum]| sum)
        };
        let mut direction = self.solve(&residual)?;
        let first = product(&residual, &direction)?;
        let mut previous = first;
        for steps in 1.. {
            let image = matrix.multiply(direction.clone())?;
            let step = previous / product(&direction, &image)?;
            residual.iter_mut().zip(image).for_each(|(entry, image)| *entry -= step * image);
            let next = self.solve(&residual)?;
            let current = product(&residual, &next)?;
            let size = (current / first).abs().sqrt();
            if !(step > 0.0 && size.is_finite()) {
                break;
            }
            if is_enough(size, steps) {
                return Ok(size.min(1.0));
            }
            direction.iter_mut().zip(next).for_each(|(entry, next)| *entry = next + current / previous * *entry);
            previous = current;
        }
        Ok(f64::from(first != 0.0))
    }

    /// By GMRES on W A M⁻¹ W⁻¹.
    pub fn by_gmres(&mut self, is_enough: impl Fn(f64, usize) -> bool) -> Result<f64> {
        let (comm, mut next) = (self.matrix.comm, self.right_hand_side()?);
        next.iter_mut().zip(&self.weights).for_each(|(entry, weight)| *entry *= weight);
        let [mut length] = comm.sum([dot(&next, &next)])?.map(f64::sqrt);
        if length == 0.0 {
            return Ok(0.0);
        }
        let (mut basis, mut sizes, mut projected) = (Vec::<Vec<f64>>::new(), Vec::new(), Hessenberg::new());
        loop {
            next.iter_mut().for_each(|entry| *entry /= length);
            let solution = self.solve(&self.unweighted(&next))?;
            let scaled = self.unweighted(&solution);
            sizes.push(dot(&scaled, &scaled));
            basis.push(std::mem::replace(&mut next, self.matrix.multiply(solution)?));
            next.iter_mut().zip(&self.weights).for_each(|(entry, weight)| *entry *= weight);
            let mut column: Vec<f64> = basis.iter().map(|unit| dot(unit, &next)).collect();
            comm.reduce(Reduce::Sum, &mut column)?;
            for (unit, weight) in basis.iter().zip(&column) {
                next.iter_mut().zip(unit).for_each(|(entry, unit)| *entry -= weight * unit);
            }
            [length] = comm.sum([dot(&next, &next)])?.map(f64::sqrt);
            let residual = projected.push(column, length);
            if residual.is_nan() || is_enough(residual, basis.len()) {
                // The recurrence does not see the rounding of a huge solution, as a singular matrix gives.
                comm.reduce(Reduce::Sum, &mut sizes)?;
                let size: f64 = projected.solution().iter().zip(sizes).map(|(y, size)| y.abs() * size.sqrt()).sum();
                return Ok((residual + ROUNDING * size).min(1.0));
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
