//! Arithmetic on dense matrices as blocks of vectors.

use crate::Result;
use crate::petsc::handles::{Block, Owned, call, get};
use crate::petsc::scalars::{PARTS, Scalar};
use crate::petsc::sys;
use std::ptr::null_mut;

/// A number for each column.
pub type PerColumn = Vec<f64>;

/// One of PETSc's scalars for each column.
pub type Scalars = Vec<Scalar>;

/// This many rows of a few blocks stay in the first-level cache, so that several passes over them cost as one.
const PIECE: usize = 512;

/// Calls `work` with each column's number, some of its rows in the blocks that are `read`, and the same in the `written`
/// ones. Returns the sum of its results for each column. No block may be given twice.
pub fn columnwise<const R: usize, const W: usize, T: std::iter::Sum>(
    read: [sys::Mat; R],
    written: [sys::Mat; W],
    mut work: impl FnMut(usize, [&[f64]; R], [&mut [f64]; W]) -> T,
) -> Result<Vec<T>> {
    let [rows, count, _] = Block::Dense(read.first().or(written.first()).copied().expect("a block")).shape()?;
    let (mut sources, mut targets) = ([(std::ptr::null(), 0); R], [(null_mut(), 0); W]);
    for (source, block) in sources.iter_mut().zip(read) {
        *source = (get!(MatDenseGetArrayRead(block))?, PARTS * get!(MatDenseGetLDA(block))? as usize);
    }
    for (target, block) in targets.iter_mut().zip(written) {
        *target = (get!(MatDenseGetArray(block))?, PARTS * get!(MatDenseGetLDA(block))? as usize);
    }
    // SAFETY: the blocks are distinct, and have one shape.
    let mut piece = |j: usize, row: usize| unsafe {
        let length = PIECE.min(rows - row);
        let sources = sources
            .map(|(first, stride)| std::slice::from_raw_parts(first.cast::<f64>().add(j * stride + row), length));
        work(
            j,
            sources,
            targets.map(|(first, stride)| {
                std::slice::from_raw_parts_mut(first.cast::<f64>().add(j * stride + row), length)
            }),
        )
    };
    let results = (0..count).map(|j| (0..rows).step_by(PIECE).map(|row| piece(j, row)).sum()).collect();
    sources
        .iter_mut()
        .zip(read)
        .try_for_each(|(source, block)| call!(MatDenseRestoreArrayRead(block, &mut source.0)))?;
    targets
        .iter_mut()
        .zip(written)
        .try_for_each(|(target, block)| call!(MatDenseRestoreArray(block, &mut target.0)))?;
    Ok(results)
}

/// y = a x + b y
pub fn combine(a: Scalar, x: &[f64], b: Scalar, y: &mut [f64]) {
    let (x, y): (&[Scalar], &mut [Scalar]) = (bytemuck::cast_slice(x), bytemuck::cast_slice_mut(y));
    y.iter_mut().zip(x).for_each(|(y, x)| *y = a * x + b * *y);
}

pub fn copy(source: sys::Mat, target: sys::Mat) -> Result<()> {
    call!(MatCopy(source, target, sys::SAME_NONZERO_PATTERN))
}

/// A block of zeros. Its columns are an odd number of cache lines apart, so that kernels can stream through several.
pub fn like(block: sys::Mat) -> Result<Owned<sys::_p_Mat>> {
    let [rows, _, _] = Block::Dense(block).shape()?;
    get!(DHIFShimBlockLike(block, (8 * (rows.div_ceil(8) | 1) / PARTS) as sys::PetscInt)).map(Owned::new)
}

/// Lends `work` each column of `source` with that of `target`, as vectors. Collective.
pub fn by_vectors(source: sys::Mat, target: sys::Mat, work: impl Fn(sys::Vec, sys::Vec) -> Result<()>) -> Result<()> {
    for j in 0..get!(MatGetSize(source, null_mut()))? {
        let mut x = get!(MatDenseGetColumnVecRead(source, j))?;
        let mut y = get!(MatDenseGetColumnVec(target, j))?;
        let result = work(x, y);
        call!(MatDenseRestoreColumnVec(target, j, &mut y))?;
        call!(MatDenseRestoreColumnVecRead(source, j, &mut x))?;
        result?;
    }
    Ok(())
}
