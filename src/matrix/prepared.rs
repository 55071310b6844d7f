//! The matrix that is factored: diag(left) · A · diag(right), with the identity in place of the peeled rows and columns.

use super::scaling::{Sides, Unpeeled, power_near, unit_factor};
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
    /// Whether the scaling is, to a few binary orders, the one that the matrix would have got in any other units.
    pub is_covariant: bool,
    pub(super) left: Scale,
    /// Extended by the ghosts.
    pub(super) right: Scale,
}

impl<'a> Prepared<'a> {
    /// For a symmetric method with its pivots on the diagonal: one factor brings that near +1 on average.
    pub fn uniform(matrix: &'a Distributed<'a>, facts: &'a Facts) -> Self {
        let [signed, factor] = uniform_factors(facts, true);
        let this = Self::unscaled(matrix, facts, true);
        if facts.peeled_rows == 0 {
            return Self { left: Scale::Uniform(signed), right: Scale::Uniform(factor), ..this };
        }
        this.with_sides(Sides { left: vec![factor; matrix.count()], right: vec![factor; matrix.columns()] })
    }

    /// For a method that compares entries to choose its pivots: each row and column gets a largest entry near 1. Collective.
    pub fn equilibrated(matrix: &'a Distributed<'a>, facts: &'a Facts, symmetric: bool) -> Result<Self> {
        let this = Self { is_equilibrated: true, ..Self::unscaled(matrix, facts, symmetric) };
        let (sides, is_covariant) = if symmetric { this.by_weights()? } else { this.by_ruiz()? };
        Ok(Self { is_covariant, ..this.with_sides(sides) })
    }

    /// A scaling that does not depend on the units, by at most `most_steps` passes over the matrix. It is a start for a
    /// matching, and may leave entries far above 1. Collective.
    pub fn by_least_squares(
        matrix: &'a Distributed<'a>,
        facts: &'a Facts,
        symmetric: bool,
        most_steps: usize,
    ) -> Result<Self> {
        let this = Self { is_equilibrated: true, is_covariant: true, ..Self::unscaled(matrix, facts, symmetric) };
        let mut sides = this.unpeeled().least_squares(most_steps)?;
        if symmetric {
            sides.left = sides.right[..matrix.count()].to_vec();
        }
        Ok(this.with_sides(sides))
    }

    /// Goes on from the present scaling until each row and column has a largest entry near 1. Collective.
    pub fn equilibrate(self) -> Result<Self> {
        let left = (0..self.matrix.count()).map(|row| self.left.at(row).abs()).collect();
        let right = (0..self.matrix.columns()).map(|column| self.right.at(column)).collect();
        let mut sides = Sides { left, right };
        self.unpeeled().equilibrate(&mut sides)?;
        if self.symmetric {
            sides.left = sides.right[..self.matrix.count()].to_vec();
        }
        Ok(self.with_sides(sides))
    }

    pub(super) fn unscaled(matrix: &'a Distributed<'a>, facts: &'a Facts, symmetric: bool) -> Self {
        Self {
            matrix,
            facts,
            symmetric,
            parts: 1,
            is_equilibrated: false,
            is_covariant: false,
            left: Scale::Uniform(1.0),
            right: Scale::Uniform(1.0),
        }
    }

    fn unpeeled(&self) -> Unpeeled<'a> {
        Unpeeled { matrix: self.matrix, peeled: &self.facts.peeled }
    }

    /// Takes positive factors for the rows that are not peeled. A symmetric matrix with a negative diagonal is negated.
    fn with_sides(self, Sides { mut left, mut right }: Sides) -> Self {
        let [signed, factor] = uniform_factors(self.facts, self.symmetric);
        for (row, left) in left.iter_mut().enumerate() {
            if self.is_peeled(row) {
                let d = self.facts.diagonal[row];
                right[row] = if d == 0.0 { factor } else { d.abs().sqrt().recip() };
                *left = right[row].copysign(if d == 0.0 { signed } else { d });
            } else {
                *left = left.copysign(signed);
            }
        }
        Self { left: Scale::Rows(left), right: Scale::Rows(right), ..self }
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

    /// The same factors on both sides, and whether they are covariant.
    fn by_weights(&self) -> Result<(Sides, bool)> {
        let (right, is_covariant) = match &self.facts.weights {
            Some(weights) => (weights.factors.clone(), weights.is_covariant),
            None => {
                let mut factors: Vec<f64> = self.facts.diagonal.iter().map(|&d| unit_factor(d)).collect();
                self.matrix.extend(&mut factors)?;
                (factors, true)
            }
        };
        Ok((Sides { left: right[..self.matrix.count()].to_vec(), right }, is_covariant))
    }

    /// Ruiz's iteration starts from the weights, which keep the symmetry that the matrix has, or from unit rows if those
    /// are out of proportion to their columns. Where it has far to go, its end depends on the units.
    fn by_ruiz(&self) -> Result<(Sides, bool)> {
        const FEW_STEPS: usize = 3;
        let (matrix, unpeeled) = (self.matrix, self.unpeeled());
        let mut sides = Sides { left: vec![1.0; matrix.count()], right: vec![1.0; matrix.columns()] };
        let [rows, columns] = unpeeled.largest(&sides)?;
        let is_lopsided = |row: usize| !self.is_peeled(row) && !(1e-2..1e2).contains(&(rows[row] / columns[row]));
        let mut is_covariant = true;
        if matrix.comm.any([(0..matrix.count()).any(is_lopsided)])? == [true] {
            sides.left = rows.iter().map(|&size| if size > 0.0 { power_near(size.recip()) } else { 1.0 }).collect();
        } else {
            (sides, is_covariant) = self.by_weights()?;
            if self.facts.dominant {
                return Ok((sides, is_covariant));
            }
        }
        let steps = unpeeled.equilibrate(&mut sides)?;
        Ok((sides, is_covariant && steps <= FEW_STEPS))
    }

    /// See `Unpeeled::has_partners`. Collective.
    pub fn has_partners(&self) -> Result<bool> {
        self.unpeeled().has_partners(&self.facts.diagonal, |row, column, size| self.scaled(row, column, size))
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
