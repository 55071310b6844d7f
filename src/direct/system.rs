//! The matrix as the exact factorization sees it: peeled, scaled, and with each column paired with a row.

use super::Matching;
use crate::Result;
use crate::dense::panel::Symmetry;
use crate::kernels::number::Number;
use crate::matrix::{Extras, Prepared};
use bytemuck::Pod;

/// An *unknown* is named by the row that its column is paired with. Without a matching, that is its own.
#[derive(Clone, Copy)]
pub struct System<'a> {
    /// Of a complex matrix, the moduli. Only their pattern counts.
    pub prepared: &'a Prepared<'a>,
    pub complex: Option<ComplexValues<'a>>,
    pub matching: Option<&'a Matching>,
    /// Consecutive rows that the program has declared to belong together.
    pub block_size: usize,
    pub extras: Extras<'a>,
}

/// Where a complex matrix's scaled entries are read.
#[derive(Clone, Copy)]
pub struct ComplexValues<'a> {
    pub real_form: &'a Prepared<'a>,
    /// See `ComplexSource`.
    pub is_conjugated: bool,
}

impl System<'_> {
    pub fn symmetry(&self) -> Symmetry {
        match self.complex {
            _ if !self.prepared.symmetric => Symmetry::General,
            Some(ComplexValues { is_conjugated: true, .. }) => Symmetry::ComplexSymmetric,
            _ => Symmetry::Hermitian,
        }
    }

    /// Visits a row's stored entries as (column, value), before the scaling. `T` is complex if the matrix is.
    #[inline(always)]
    pub fn entries<T: Number>(&self, row: usize, mut visit: impl FnMut(usize, T)) {
        if !T::COMPLEX {
            return self.prepared.matrix.entries(row, |column, value| visit(column, T::from_real(value)));
        }
        // The real equation has a and then −b for each entry a + ib.
        let mut real_part = 0.0;
        self.complex.expect("the matrix is complex").real_form.matrix.entries(2 * row, |column, value| {
            match column % 2 {
                0 => real_part = value,
                _ => visit(column / 2, T::from_parts([real_part, -value])),
            }
        });
    }

    #[inline(always)]
    pub fn scaled<T: Number>(&self, row: usize, column: usize, value: T) -> T {
        let prepared = if T::COMPLEX { self.complex.expect("the matrix is complex").real_form } else { self.prepared };
        T::from_parts(value.parts().map(|part| prepared.scaled(T::PARTS * row, T::PARTS * column, part)))
    }

    /// Whether a stored entry links its row and its column.
    #[inline(always)]
    pub fn is_link(&self, value: f64) -> bool {
        (value != 0.0) | self.extras.keeps_pattern
    }

    /// For each of this rank's rows, whether it is in the interface.
    pub fn marks(&self) -> Vec<bool> {
        self.extras.marks(&self.prepared.matrix.ownership.own)
    }

    /// This rank's rows that are not peeled.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        (0..self.prepared.matrix.count()).filter(|&row| !self.prepared.is_peeled(row))
    }

    /// Takes a value for each row, and gives each column that of its row. Collective.
    pub fn by_column<T: Pod>(&self, by_row: &[T]) -> Result<Vec<T>> {
        let (matrix, mut values) = (self.prepared.matrix, by_row.to_vec());
        if let Some(matching) = self.matching {
            matching.to_columns.copy(matrix.comm, 1, by_row, &mut values)?;
        }
        matrix.extend(&mut values)?;
        Ok(values)
    }
}
