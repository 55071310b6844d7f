//! Finds the form that suits a complex matrix, from its entries.

use super::{Form, Structure};
use crate::kernels::number::Number;
use crate::kernels::number::c64;
use crate::matrix::Rows;
use crate::petsc::handles::{Block, Owned, call};
use crate::petsc::scalars::{as_complex, as_complex_mut, modulus};
use crate::petsc::sys;
use crate::solver::Solver;
use crate::{Error, Result, random};
use std::ptr::null_mut;

/// Two numbers that agree to this, relative to their row, are equal but for rounding.
const ROUNDING: f64 = 1e-13;

/// A row is lone if its other entries are under this share of its diagonal, as with a penalty on a boundary value.
const PENALTY: f64 = 1e-14;

/// The solver takes 2³⁰ rows and ghost columns on one rank.
const MOST_COLUMNS: usize = 1 << 29;

/// What one pass over a row tells.
struct Row {
    diagonal: c64,
    /// The sum of |Re| + |Im| over the other entries.
    others: f64,
    is_real: bool,
}

impl Row {
    /// Refuses entries that are not finite. `first` is the global number of this rank's first row.
    fn read(rows: Rows, first: usize, row: usize) -> Result<Self> {
        let (mut this, mut fault) = (Self { diagonal: 0.0.into(), others: 0.0, is_real: true }, None);
        for (block, is_own) in [(rows.own, true), (rows.ghost, false)] {
            let Some(&[start, end]) = block.starts.get(row..row + 2) else { continue };
            for at in start as usize..end as usize {
                let (column, value) = (block.columns[at] as usize, as_complex(block.values)[at]);
                if is_own && column == row {
                    this.diagonal += value;
                } else {
                    this.others += value.re.abs() + value.im.abs();
                }
                this.is_real &= value.im == 0.0;
                if !(value.re.is_finite() && value.im.is_finite()) {
                    let name = if value.re.is_nan() || value.im.is_nan() { "NaN" } else { "Inf" };
                    let number = if is_own { first + column } else { rows.ghosts[column] as usize };
                    fault = Some(format!("{name} in column {number}"));
                }
            }
        }
        // A turn may make the sum larger by √2.
        if (2.0 * this.size()).is_finite() {
            return Ok(this);
        }
        let cause = fault.unwrap_or("entries whose sum overflows".into());
        let message = format!("row {} of the matrix holds {cause}; check its assembly", first + row);
        Err(Error::of_matrix(message))
    }

    fn size(&self) -> f64 {
        self.diagonal.re.abs() + self.diagonal.im.abs() + self.others
    }

    fn is_lone(&self) -> bool {
        self.others <= PENALTY * modulus(self.diagonal)
    }
}

/// The turn that makes z positive, or 1 for 0.
fn turn_of(z: c64) -> c64 {
    let size = modulus(z);
    if size == 0.0 { 1.0.into() } else { z.conj() / size }
}

/// Collective.
fn sum<const N: usize>(matrix: sys::Mat, mut values: [f64; N]) -> Result<[f64; N]> {
    call!(DHIFShimSum(matrix.cast(), values.as_mut_ptr(), N as i32)).map(|()| values)
}

impl Form {
    /// `rows` are those of the AIJ `matrix`. Collective.
    pub fn measure(solver: &Solver, matrix: sys::Mat, rows: Rows) -> Result<Self> {
        let (mut first, mut total) = (0, 0);
        call!(MatGetOwnershipRange(matrix, &mut first, null_mut()))?;
        call!(MatGetSize(matrix, &mut total, null_mut()))?;
        let read: Result<Vec<Row>> = (0..rows.count).map(|row| Row::read(rows, first as usize, row)).collect();
        let read = solver.agree(read)?;
        let count = |test: fn(&Row) -> bool| read.iter().filter(|row| test(row)).count() as f64;
        let [complex_rows, complex_diagonals, negatives] = sum(
            matrix,
            [
                count(|row| !row.is_real),
                count(|row| row.diagonal.im.abs() > ROUNDING * row.size()),
                count(|row| row.diagonal.re < 0.0),
            ],
        )?;
        if complex_rows == 0.0 {
            return Ok(Self::default());
        }
        solver.agree(check_size(rows, total as usize))?;

        let [is_hermitian, is_symmetric] = symmetries(matrix, &read)?;
        let (structure, turns): (_, Vec<c64>) = if is_hermitian && complex_diagonals == 0.0 {
            (Structure::Hermitian, Vec::new())
        } else if is_symmetric {
            let common = common_turn(matrix, &read)?;
            let turn = |row: &Row| if row.is_lone() { turn_of(row.diagonal) } else { common };
            (Structure::Symmetric, read.iter().map(turn).collect())
        } else {
            (Structure::General, read.iter().map(|row| turn_of(row.diagonal)).collect())
        };
        let [angle] = sum(matrix, [turns.iter().product::<c64>().angle()])?;
        Ok(Self { structure, turns, angle, lone: read.iter().map(Row::is_lone).collect(), negatives: negatives as u64 })
    }
}

/// Only one turn for all rows keeps a matrix symmetric. This one brings the diagonal nearest to the real axis. Its sign
/// does not matter, since the real form has each row with both signs. Collective.
fn common_turn(matrix: sys::Mat, rows: &[Row]) -> Result<c64> {
    let turns = rows.iter().filter(|row| !row.is_lone()).map(|row| turn_of(row.diagonal));
    let squares: c64 = turns.map(|turn| turn * turn).sum();
    let [re, im] = sum(matrix, [squares.re, squares.im])?;
    let angle = 0.5 * im.atan2(re);
    Ok(c64::new(angle.cos(), angle.sin()))
}

/// Refuses a matrix whose real form, with twice the rows and four times the entries, cannot be numbered.
fn check_size(rows: Rows, total: usize) -> Result<()> {
    let (entries, most) = (rows.own.columns.len().max(rows.ghost.columns.len()), sys::PetscInt::MAX as usize);
    let fault = if total > most / 2 {
        "the complex matrix has 2^30 rows or more; use a PETSc with 64-bit indices"
    } else if entries > most / 4 || rows.count + rows.ghosts.len() > MOST_COLUMNS {
        "a rank has more than 2^29 rows or entries of the complex matrix; use more ranks"
    } else {
        return Ok(());
    };
    Err(Error::of_matrix(fault))
}

/// Whether the matrix without its lone rows and their columns is Hermitian, and whether it is symmetric: for a real
/// random x, A x is then the conjugate of Aᵀ x, or equal to it. Collective.
fn symmetries(matrix: sys::Mat, rows: &[Row]) -> Result<[bool; 2]> {
    let vector = || {
        let mut vector = null_mut();
        call!(MatCreateVecs(matrix, &mut vector, null_mut())).map(|()| Owned::new(vector))
    };
    let (x, product, transposed, mut first) = (vector()?, vector()?, vector()?, 0);
    call!(MatGetOwnershipRange(matrix, &mut first, null_mut()))?;
    // With these weights, no term of a symmetric matrix's product is over twice the root of its row's size.
    Block::Vector(x.raw()).write(|x| {
        for ((entry, row), number) in as_complex_mut(x.values).iter_mut().zip(rows).zip(first as u64..) {
            let value = if row.is_lone() { 0.0 } else { (1.0 + random::uniform(number, 0)) / row.size().sqrt() };
            *entry = value.into();
        }
        Ok(())
    })?;
    call!(MatMult(matrix, x.raw(), product.raw()))?;
    call!(MatMultTranspose(matrix, x.raw(), transposed.raw()))?;
    let (product, transposed) = (Block::Vector(product.raw()).to_vec()?, Block::Vector(transposed.raw()).to_vec()?);
    let mut misfits = [0.0; 2];
    for ((row, y), z) in rows.iter().zip(as_complex(&product)).zip(as_complex(&transposed)) {
        for (misfits, image) in misfits.iter_mut().zip([z.conj(), *z]) {
            let fits = row.is_lone() || modulus(y - image) <= 2.0 * ROUNDING * row.size().sqrt();
            *misfits += f64::from(!fits);
        }
    }
    Ok(sum(matrix, misfits)?.map(|misfits| misfits == 0.0))
}
