//! The matrix that is factored: diag(left) · A · diag(right), with the identity in place of the peeled rows and columns.

use super::inspect::SUBSTANTIAL;
use super::{Distributed, Facts};
use crate::Result;

/// A diagonal matrix.
#[derive(Clone)]
pub enum Scale {
    Uniform(f64),
    Rows(Vec<f64>),
}

impl Scale {
    #[inline(always)]
    pub fn at(&self, row: usize) -> f64 {
        match self {
            Self::Uniform(factor) => *factor,
            Self::Rows(factors) => factors[row],
        }
    }
}

/// The power of 2 that is nearest to a positive number.
fn power_near(value: f64) -> f64 {
    f64::from_bits((value * std::f64::consts::SQRT_2).to_bits() >> 52 << 52)
}

/// For all rows and for all columns: they bring the diagonal near 1 on average, and a symmetric matrix's near +1.
fn uniform_factors(facts: &Facts, symmetric: bool) -> [f64; 2] {
    let factor = 2f64.powi(-facts.exponent / 2);
    [if symmetric { facts.sign.unwrap_or(1.0) * factor } else { factor }, factor]
}

/// A scaled and peeled view of the user's entries.
pub struct Prepared<'a> {
    pub matrix: &'a Distributed<'a>,
    pub(super) facts: &'a Facts,
    /// Whether one triangle serves.
    pub symmetric: bool,
    /// 2 for a real form that is to be factored in complex arithmetic, else 1.
    pub parts: usize,
    /// Whether each row has a largest entry near 1.
    pub is_equilibrated: bool,
    pub(super) left: Scale,
    /// Extended by the ghosts.
    pub(super) right: Scale,
}

impl<'a> Prepared<'a> {
    /// For a symmetric method with its pivots on the diagonal: one factor brings that near +1 on average. Collective.
    pub fn uniform(matrix: &'a Distributed<'a>, facts: &'a Facts) -> Result<Self> {
        Self::scaled_for(matrix, facts, true, false)
    }

    /// For a method that compares entries to choose its pivots: each row and column gets a largest entry near 1. Collective.
    pub fn equilibrated(matrix: &'a Distributed<'a>, facts: &'a Facts, symmetric: bool) -> Result<Self> {
        Self::scaled_for(matrix, facts, symmetric, true)
    }

    pub(super) fn unscaled(matrix: &'a Distributed<'a>, facts: &'a Facts, symmetric: bool) -> Self {
        Self {
            matrix,
            facts,
            symmetric,
            parts: 1,
            is_equilibrated: false,
            left: Scale::Uniform(1.0),
            right: Scale::Uniform(1.0),
        }
    }

    fn scaled_for(matrix: &'a Distributed<'a>, facts: &'a Facts, symmetric: bool, pivoting: bool) -> Result<Self> {
        let [signed, factor] = uniform_factors(facts, symmetric);
        let sign = signed.signum();
        let mut this = Self { is_equilibrated: pivoting, ..Self::unscaled(matrix, facts, symmetric) };
        let mut right = vec![];
        let mut left = match (pivoting, symmetric) {
            (false, _) if facts.peeled_rows == 0 => {
                return Ok(Self { left: Scale::Uniform(sign * factor), right: Scale::Uniform(factor), ..this });
            }
            (false, _) => {
                right.resize(matrix.columns(), factor);
                vec![sign * factor; matrix.count()]
            }
            (true, true) => {
                right = this.equilibrate_symmetric()?;
                right[..matrix.count()].iter().map(|factor| sign * factor).collect()
            }
            (true, false) => {
                let left;
                (left, right) = this.equilibrate()?;
                left
            }
        };
        for row in (0..matrix.count()).filter(|&row| this.is_peeled(row)) {
            let d = facts.diagonal[row];
            right[row] = if d == 0.0 { factor } else { d.abs().sqrt().recip() };
            left[row] = right[row].copysign(if d == 0.0 { sign } else { d });
        }
        (this.left, this.right) = (Scale::Rows(left), Scale::Rows(right));
        Ok(this)
    }

    /// Multiplies each row that is not peeled, and its column, by further factors. Collective.
    pub fn rescale(&mut self, factors: impl Fn(usize) -> [f64; 2]) -> Result<()> {
        let scaled = |side: usize, scale: &Scale| -> Vec<f64> {
            let factor = |row: usize| if self.is_peeled(row) { 1.0 } else { factors(row)[side] };
            (0..self.matrix.count()).map(|row| scale.at(row) * factor(row)).collect()
        };
        let (left, mut right) = (scaled(0, &self.left), scaled(1, &self.right));
        self.matrix.extend(&mut right)?;
        (self.left, self.right) = (Scale::Rows(left), Scale::Rows(right));
        Ok(())
    }

    /// Extended powers of 2 that give a symmetric matrix a unit diagonal. A row whose diagonal is missing or slight, as a
    /// constraint's is, gets a largest entry near 1 instead.
    fn equilibrate_symmetric(&self) -> Result<Vec<f64>> {
        let (matrix, Facts { diagonal, others, .. }) = (self.matrix, self.facts);
        let start = |(&d, &others): (&f64, &f64)| match [d, others] {
            [0.0, 0.0] => 1.0,
            [0.0, _] => 0.0,
            _ => power_near(d.abs().sqrt().recip()),
        };
        let mut factors: Vec<f64> = diagonal.iter().zip(others).map(start).collect();
        let doubted: Vec<usize> = (0..matrix.count())
            .filter(|&row| !self.is_peeled(row) && others[row] > SUBSTANTIAL * diagonal[row].abs())
            .collect();
        // The constraints follow the rows that are sure, and only then do they see each other.
        let wanted: Vec<f64> = doubted.iter().map(|&row| std::mem::take(&mut factors[row])).collect();
        let largest = |factors: &[f64], row: usize| {
            let mut most = 0.0;
            matrix.entries(row, |column, value| {
                let size = if self.is_peeled(column) { 0.0 } else { (value * factors[column]).abs() };
                most = if size > most { size } else { most };
            });
            most
        };
        matrix.extend(&mut factors)?;
        let first_guess = |(&row, wanted): (&usize, f64)| match [largest(&factors, row), wanted] {
            [0.0, 0.0] => power_near(others[row].sqrt().recip()),
            [0.0, _] => wanted,
            [most, 0.0] => power_near(most.recip()),
            [most, _] => power_near(most.recip()).min(wanted),
        };
        let mut new: Vec<f64> = doubted.iter().zip(wanted).map(first_guess).collect();
        for _ in 0..16 {
            doubted.iter().zip(&new).for_each(|(&row, &factor)| factors[row] = factor);
            matrix.extend(&mut factors)?;
            let sizes: Vec<f64> = doubted.iter().map(|&row| factors[row] * largest(&factors, row)).collect();
            if matrix.comm.any([sizes.iter().any(|size| *size > 0.0 && !(0.2..=5.0).contains(size))])? == [false] {
                break;
            }
            new = doubted
                .iter()
                .zip(sizes)
                .map(|(&row, size)| factors[row] * if size > 0.0 { power_near(size.sqrt().recip()) } else { 1.0 })
                .collect();
        }
        Ok(factors)
    }

    /// Ruiz's iteration. It starts from a unit diagonal, which keeps the symmetry that the matrix has, or from unit
    /// rows if those are out of proportion to their columns. Factors are powers of 2, and so exact.
    fn equilibrate(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let (matrix, diagonal) = (self.matrix, &self.facts.diagonal);
        let inverse = |size: f64| if size > 0.0 { power_near(size.recip()) } else { 1.0 };
        let (mut left, mut right) = (vec![1.0; matrix.count()], vec![1.0; matrix.columns()]);
        let (rows, columns) = self.largest(&left, &right)?;
        let is_lopsided = |row: usize| !self.is_peeled(row) && !(1e-2..1e2).contains(&(rows[row] / columns[row]));
        let balanced = matrix.comm.any([(0..matrix.count()).any(is_lopsided)])? == [false];
        if balanced {
            right = diagonal.iter().map(|&d| if d == 0.0 { 0.0 } else { inverse(d.abs().sqrt()) }).collect();
            matrix.extend(&mut right)?;
        }
        if !balanced || self.facts.sign.is_none() {
            let (rows, _) = self.largest(&left, &right)?;
            left = rows.iter().map(|&size| inverse(size)).collect();
        }
        if balanced {
            (0..matrix.count()).for_each(|row| {
                if diagonal[row] != 0.0 {
                    left[row] = right[row]
                }
            });
            right.clone_from(&left);
            matrix.extend(&mut right)?;
        }
        for _ in 0..if self.facts.dominant && balanced { 0 } else { 8 } {
            let (rows, columns) = self.largest(&left, &right)?;
            let off = |&size: &f64| size > 0.0 && !(0.25..=4.0).contains(&size);
            if matrix.comm.any([rows.iter().chain(&columns).any(off)])? == [false] {
                break;
            }
            left.iter_mut().zip(rows).for_each(|(factor, size)| *factor *= inverse(size.sqrt()));
            right.iter_mut().zip(columns).for_each(|(factor, size)| *factor *= inverse(size.sqrt()));
            matrix.extend(&mut right)?;
        }
        Ok((left, right))
    }

    /// The largest scaled entry of each row and of each column. Collective.
    fn largest(&self, left: &[f64], right: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let (mut rows, mut columns) = (vec![0.0f64; self.matrix.count()], vec![0.0f64; self.matrix.columns()]);
        for row in (0..self.matrix.count()).filter(|&row| !self.is_peeled(row)) {
            let mut largest = 0.0;
            self.matrix.entries(row, |column, value| {
                let size = if self.is_peeled(column) { 0.0 } else { (left[row] * value * right[column]).abs() };
                // `f64::max` would pay for NaN.
                [&mut largest, &mut columns[column]]
                    .into_iter()
                    .for_each(|most| *most = if size > *most { size } else { *most });
            });
            rows[row] = largest;
        }
        self.matrix.fold(&mut columns, f64::max)?;
        Ok((rows, columns))
    }

    #[inline(always)]
    pub fn is_peeled(&self, column: usize) -> bool {
        self.facts.peeled[column] != 0
    }

    #[inline]
    pub fn diagonal(&self, row: usize) -> f64 {
        if self.is_peeled(row) { 1.0 } else { self.left.at(row) * self.facts.diagonal[row] * self.right.at(row) }
    }

    /// An entry's value after scaling.
    #[inline(always)]
    pub fn scaled(&self, row: usize, column: usize, value: f64) -> f64 {
        self.left.at(row) * value * self.right.at(column)
    }

    /// What a symmetric matrix's diagonal has over the magnitudes of the row's other entries.
    #[inline]
    pub fn excess(&self, row: usize) -> f64 {
        self.diagonal(row) - self.facts.others[row] * self.right.at(row) * self.right.at(row)
    }

    /// The factors of the rows and of the columns that are not peeled, if each are alike. All ranks answer alike.
    pub fn uniform_factors(&self) -> Option<[f64; 2]> {
        (!self.is_equilibrated).then(|| uniform_factors(self.facts, self.symmetric))
    }

    /// Whether any rank has a peeled row.
    pub fn has_peeled(&self) -> bool {
        self.facts.peeled_rows > 0
    }

    /// The factors of a row's couplings and of its column's, which are 0 if it is peeled.
    pub fn factors(&self, row: usize) -> [f64; 2] {
        if self.is_peeled(row) { [0.0; 2] } else { [self.left.at(row), self.right.at(row)] }
    }

    /// Whether `couplings` visits a stored entry.
    #[inline(always)]
    pub fn is_coupling(&self, row: usize, column: usize, value: f64) -> bool {
        column != row && value != 0.0 && !self.is_peeled(row) && !self.is_peeled(column)
    }

    /// Visits a row's nonzero entries off the diagonal, as (column, value).
    #[inline(always)]
    pub fn couplings(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        if self.is_peeled(row) {
            return;
        }
        let left = self.left.at(row);
        self.matrix.entries(row, |column, value| {
            if column != row && value != 0.0 && !self.is_peeled(column) {
                visit(column, left * value * self.right.at(column));
            }
        });
    }

    /// The entry that a vector of the user's unknowns has among the scaled ones.
    pub fn unknown(&self, row: usize, value: f64) -> f64 {
        if self.is_peeled(row) { 0.0 } else { value / self.right.at(row) }
    }
}
