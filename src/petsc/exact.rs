//! What only exact factors give: the null space, entries of the inverse, and Schur complements.

use super::handles::{Block, Owned, blank, call, get};
use super::scalars::{PARTS, Scalar, from_reals, inner};
use super::state::{Outcome, State};
use super::{reader, sys};
use crate::kernels::number::{Number, c64};
use crate::{Error, Options, Result};
use std::ops::Range;
use std::ptr::null_mut;

/// Making a basis orthonormal takes the square of this many passes over a vector.
const MOST_NULL_VECTORS: u64 = 1000;

/// The rows of all ranks' index sets, in their order, for a matrix with this many. Collective.
pub fn interface_of(set: sys::IS, rows: sys::PetscInt) -> Result<Vec<u64>> {
    let whole = Owned::new(get!(ISAllGather(set))?);
    let count = get!(ISGetLocalSize(whole.raw()))? as usize;
    let mut first = get!(ISGetIndices(whole.raw()))?;
    // SAFETY: the set has that many indices until they are restored.
    let numbers = unsafe { super::handles::slice(first, count) }.to_vec();
    call!(ISRestoreIndices(whole.raw(), &mut first))?;
    let mut sorted = numbers.clone();
    sorted.sort_unstable();
    if let Some(number) = sorted.iter().find(|number| !(0..rows).contains(number)) {
        return Err(Error::of_matrix(format!("the Schur set has row {number}, and the matrix has {rows} rows")));
    }
    if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(Error::of_matrix(format!(
            "the Schur set has row {} twice; give each row once, on any one rank",
            pair[0]
        )));
    }
    Ok(numbers.into_iter().map(|number| number as u64).collect())
}

/// The rows and columns of this rank's stored entries in a matrix that must be AIJ, and square with `size` rows.
pub fn positions_of(pattern: sys::Mat, size: sys::PetscInt) -> Result<Vec<[u64; 2]>> {
    reader::check_pattern(pattern, size)?;
    let [mut first_row, mut end, mut first_column] = [0; 3];
    call!(MatGetOwnershipRange(pattern, &mut first_row, &mut end))?;
    call!(MatGetOwnershipRangeColumn(pattern, &mut first_column, null_mut()))?;
    reader::with_rows(pattern, (end - first_row) as usize, |rows| {
        let mut positions = Vec::with_capacity(rows.own.columns.len() + rows.ghost.columns.len());
        for (row, number) in (first_row..end).enumerate() {
            let own = rows.own.columns_of(row).iter().map(|column| first_column + column);
            let others = rows.ghost.columns_of(row).iter().map(|&ghost| rows.ghosts[ghost as usize]);
            positions.extend(own.chain(others).map(|column| [number as u64, column as u64]));
        }
        Ok(positions)
    })
}

/// Sets a matrix's entries at its `positions_of` to some scalars. Collective.
pub fn set_entries(matrix: sys::Mat, positions: &[[u64; 2]], mut values: &[f64]) -> Result<()> {
    for run in positions.chunk_by(|a, b| a[0] == b[0]) {
        let row = run[0][0] as sys::PetscInt;
        let columns: Vec<sys::PetscInt> = run.iter().map(|position| position[1] as sys::PetscInt).collect();
        let own = values.split_off(..PARTS * run.len()).expect("a value for each position");
        let count = run.len() as sys::PetscInt;
        call!(MatSetValues(matrix, 1, &row, count, columns.as_ptr(), own.as_ptr().cast(), sys::INSERT_VALUES))?;
    }
    call!(MatAssemblyBegin(matrix, sys::MAT_FINAL_ASSEMBLY))?;
    call!(MatAssemblyEnd(matrix, sys::MAT_FINAL_ASSEMBLY))
}

/// Gram and Schmidt's process, twice over. Collective.
fn orthonormalize(matrix: sys::Mat, vectors: &mut [Vec<f64>]) -> Result<()> {
    for next in 0..vectors.len() {
        let (earlier, later) = vectors.split_at_mut(next);
        let vector = &mut later[0];
        for _ in 0..2 {
            let mut weights: Vec<Scalar> = earlier.iter().map(|unit| inner(unit, vector)).collect();
            call!(DHIFShimSum(matrix.cast(), weights.as_mut_ptr().cast(), (PARTS * next) as i32))?;
            for (unit, weight) in earlier.iter().zip(weights) {
                let pairs = bytemuck::cast_slice_mut::<_, Scalar>(vector).iter_mut().zip(bytemuck::cast_slice(unit));
                pairs.for_each(|(entry, &term): (_, &Scalar)| *entry -= weight * term);
            }
        }
        let mut square = inner(vector, vector).real_part();
        call!(DHIFShimSum(matrix.cast(), &mut square, 1))?;
        vector.iter_mut().for_each(|entry| *entry /= square.sqrt());
    }
    Ok(())
}

/// A null space with these orthonormal vectors, which the caller destroys. Collective.
pub fn null_space_of(matrix: sys::Mat, basis: Vec<Vec<f64>>) -> Result<sys::MatNullSpace> {
    let mut vectors = Vec::new();
    for entries in basis {
        let vector = Owned::new(get!(MatCreateVecs(matrix, null_mut()))?);
        Block::Vector(vector.raw()).write(|column| {
            column.values.copy_from_slice(&entries);
            Ok(())
        })?;
        vectors.push(vector);
    }
    let handles: Vec<sys::Vec> = vectors.iter().map(Owned::raw).collect();
    let comm = get!(PetscObjectGetComm(matrix.cast()))?;
    get!(MatNullSpaceCreate(comm, blank(), handles.len() as _, handles.as_ptr()))
}

impl State {
    /// A state that is to factor a matrix exactly, and is otherwise like this one.
    fn twin(&self) -> Self {
        let mut twin = Self::default();
        twin.options = Options { report: None, estimate_error: false, ..self.options.exact() };
        twin.completes_upper = self.completes_upper;
        twin
    }

    /// `setup`, where a failure is an error.
    fn factored(mut self, matrix: sys::Mat) -> Result<Self> {
        match self.setup(matrix.cast(), matrix, null_mut())? {
            Outcome::Factored => Ok(self),
            Outcome::Failed(error) => Err(error),
        }
    }

    /// This rank's rows of some of the exact factors' null vectors, as PETSc's scalars. Collective.
    pub fn null_vectors(&mut self, wanted: Range<u64>) -> Result<Vec<Vec<f64>>> {
        let (solver, real_form) = self.factors()?;
        let vectors = solver.null_vectors(wanted)?;
        Ok(if real_form.is_real() { vectors.into_iter().map(from_reals).collect() } else { vectors })
    }

    /// The same for an orthonormal basis of the null space of the `matrix` that was factored. Collective.
    pub fn null_basis(&mut self, matrix: sys::Mat) -> Result<Vec<Vec<f64>>> {
        self.check_current(matrix, "the null space")?;
        if !self.solver()?.is_exact() {
            return self.twin().factored(matrix)?.null_basis(matrix);
        }
        let nullity = self.report().map_or(0, |report| report.null_pivots);
        if nullity > MOST_NULL_VECTORS {
            let message =
                format!("the null space has dimension {nullity}, and a basis has at most {MOST_NULL_VECTORS} vectors");
            return Err(Error::undefined(message));
        }
        let mut basis = self.null_vectors(0..nullity)?;
        orthonormalize(matrix, &mut basis)?;
        Ok(basis)
    }

    /// The entries of F⁻¹ at these rows and columns, as PETSc's scalars, if the factors are multifrontal and their fronts
    /// hold them all. Collective.
    pub fn selected_inverse(&mut self, positions: &[[u64; 2]]) -> Result<Option<Vec<f64>>> {
        let (solver, real_form) = self.factors()?;
        let entries = super::handles::without_traps(|| solver.inverse_entries(positions, real_form.turns()))?;
        let parts = |entry: c64| entry.parts().into_iter().take(PARTS);
        Ok(entries.map(|entries| entries.into_iter().flat_map(parts).collect()))
    }

    /// Those of the inverse of the `matrix` that was factored, at any positions. Collective.
    pub fn inverse_entries(&mut self, matrix: sys::Mat, positions: &[[u64; 2]]) -> Result<Vec<f64>> {
        self.check_current(matrix, "entries of the inverse")?;
        let size = get!(MatGetSize(matrix, null_mut()))? as u64;
        let outside = positions.iter().find(|position| position.iter().any(|&number| number >= size));
        let fault = outside.map(|[row, column]| {
            Error::of_matrix(format!("entry ({row}, {column}) is outside a matrix of {size} rows"))
        });
        self.solver()?.agree(fault.map_or(Ok(()), Err))?;
        if self.solver()?.is_exact()
            && let Some(entries) = self.selected_inverse(positions)?
        {
            return Ok(entries);
        }
        self.invert_anew(matrix, positions)
    }

    /// The same by an exact factorization of its own, whose fronts are made to hold the positions. Collective.
    pub fn invert_anew(&self, matrix: sys::Mat, positions: &[[u64; 2]]) -> Result<Vec<f64>> {
        let whole = reader::whole(matrix, self.completes_upper)?;
        // An entry of the matrix joins its equation and its unknown, and those of the inverse have them the other way round.
        let mirrors: Vec<[u64; 2]> = positions.iter().map(|&[row, column]| [column, row]).collect();
        let wider = Owned::new(get!(DHIFShimWithZeros(whole.raw(), mirrors.len() as i64, mirrors.as_ptr().cast()))?);
        let mut twin = self.twin();
        twin.completes_upper = false;
        twin.keeps_pattern = true;
        Ok(twin.factored(wider.raw())?.selected_inverse(positions)?.expect("the fronts hold the stored entries"))
    }

    /// Writes the last setup's Schur complement to a dense matrix, which has its rows on the first rank. Collective.
    pub fn write_complement(&mut self, matrix: sys::Mat, target: sys::Mat) -> Result<()> {
        let interface = self.interface.clone();
        let (solver, real_form) = self.factors()?;
        let mut entries = solver.take_complement();
        if real_form.is_real() {
            entries = from_reals(entries);
        }
        real_form.turn_back(matrix, &interface, &mut entries)?;
        Block::Dense(target).write(|target| {
            let length = PARTS * interface.len();
            for (j, column) in entries.chunks(length.max(1)).enumerate() {
                target.values[j * target.stride..][..length].copy_from_slice(column);
            }
            Ok(())
        })
    }

    /// The same for a matrix and any rows, by a factorization of its own. Collective.
    pub fn condense(&self, matrix: sys::Mat, interface: Vec<u64>, target: sys::Mat) -> Result<()> {
        let mut twin = self.twin();
        twin.interface = interface;
        twin.factored(matrix)?.write_complement(matrix, target)
    }
}
