//! The safe layer that Rust programs use.

use super::preconditioner::Preconditioner;
use crate::petsc::handles::{Block, Owned, c_text, call, get, is_true};
use crate::petsc::scalars::from_reals;
use crate::petsc::{loading, sys};
use crate::{Error, ErrorKind, Options, Result};
use std::marker::PhantomData;
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicBool, Ordering};

/// PETSc and MPI, from their start until this is dropped. They start once in a process.
pub struct Petsc {
    /// PETSc stays on the thread that started it.
    thread: PhantomData<*const ()>,
}

/// Ties an object to the running PETSc.
type Running<'petsc> = PhantomData<&'petsc Petsc>;

impl Petsc {
    /// Starts PETSc with the program's command line as its options. Collective.
    pub fn initialize() -> Result<Self> {
        static STARTED: AtomicBool = AtomicBool::new(false);
        if STARTED.swap(true, Ordering::SeqCst) || is_true(get!(PetscInitialized())?) {
            return Err(Error::undefined("PETSc has been started already"));
        }
        // PETSc keeps the arguments to the end.
        let arguments = std::env::args_os().map(|argument| c_text(&argument.to_string_lossy()).into_raw());
        let arguments = arguments.chain([null_mut()]).collect::<Vec<_>>().leak();
        call!(PetscInitialize(&mut (arguments.len() as i32 - 1), &mut arguments.as_mut_ptr(), null(), null()))?;
        let petsc = Self { thread: PhantomData };
        loading::register().map(|()| petsc)
    }

    /// This process's rank.
    pub fn rank(&self) -> usize {
        use mpi::traits::Communicator;
        mpi::topology::SimpleCommunicator::world().rank() as usize
    }
}

impl Drop for Petsc {
    fn drop(&mut self) {
        // Unwinding on one rank must not wait for the others.
        if !std::thread::panicking() {
            _ = call!(PetscFinalize());
        }
    }
}

/// A DMDA: a box of points with one unknown each, shared out over the ranks.
pub struct Grid<'petsc> {
    dm: Owned<sys::_p_DM>,
    size: [usize; 3],
    life: Running<'petsc>,
}

fn index(value: usize) -> Result<sys::PetscInt> {
    value.try_into().map_err(|_| Error::new(ErrorKind::Option, format!("{value} is too large for PETSc's indices")))
}

impl<'petsc> Grid<'petsc> {
    /// A grid of this many points along each axis, for a seven-point stencil. Collective.
    pub fn new(_: &'petsc Petsc, size: [usize; 3]) -> Result<Self> {
        let ([x, y, z], open, star, decide) = (size.map(index), sys::DM_BOUNDARY_NONE, sys::DMDA_STENCIL_STAR, -1);
        let (x, y, z) = (x?, y?, z?);
        let dm = get!(DMDACreate3d(
            sys::DHIFShimWorld(),
            open,
            open,
            open,
            star,
            x,
            y,
            z,
            decide,
            decide,
            decide,
            1,
            1,
            null(),
            null(),
            null()
        ))?;
        let dm = Owned::new(dm);
        call!(DMSetUp(dm.raw()))?;
        Ok(Self { dm, size, life: PhantomData })
    }

    /// This rank's points, in the order of its rows.
    pub fn points(&self) -> Result<impl Iterator<Item = [usize; 3]> + use<>> {
        let (mut start, mut width) = ([0; 3], [0; 3]);
        let ([x, y, z], [m, n, p]) = (&mut start, &mut width);
        call!(DMDAGetCorners(self.dm.raw(), x, y, z, m, n, p))?;
        let along = move |d: usize| start[d] as usize..(start[d] + width[d]) as usize;
        Ok(along(2).flat_map(move |k| along(1).flat_map(move |j| along(0).map(move |i| [i, j, k]))))
    }

    /// The matrix whose row at each point is `stencil(point)`: the diagonal, and then for each axis the entries of the
    /// neighbours below and above. Those beyond the grid are left out. Collective.
    pub fn assemble(&self, mut stencil: impl FnMut([usize; 3]) -> (f64, [[f64; 2]; 3])) -> Result<Matrix<'petsc>> {
        let matrix = Owned::new(get!(DMCreateMatrix(self.dm.raw()))?);
        let place = |[i, j, k]: [usize; 3]| sys::MatStencil { i: i as _, j: j as _, k: k as _, c: 0 };
        for point in self.points()? {
            let (diagonal, neighbours) = stencil(point);
            let (mut columns, mut values) = (vec![place(point)], vec![diagonal]);
            for (d, side) in (0..3).flat_map(|d| [(d, 0), (d, 1)]) {
                let mut other = point;
                other[d] = (point[d] + 2 * side).wrapping_sub(1);
                if other[d] < self.size[d] {
                    columns.push(place(other));
                    values.push(neighbours[d][side]);
                }
            }
            let (row, count) = (columns.as_ptr(), columns.len() as _);
            let values = from_reals(values);
            call!(MatSetValuesStencil(matrix.raw(), 1, row, count, row, values.as_ptr().cast(), sys::INSERT_VALUES))?;
        }
        call!(MatAssemblyBegin(matrix.raw(), sys::MAT_FINAL_ASSEMBLY))?;
        call!(MatAssemblyEnd(matrix.raw(), sys::MAT_FINAL_ASSEMBLY))?;
        Ok(Matrix { matrix, life: PhantomData })
    }
}

/// An assembled matrix. Vectors are slices of this rank's rows. Both are real, whatever PETSc's scalars are.
pub struct Matrix<'petsc> {
    matrix: Owned<sys::_p_Mat>,
    life: Running<'petsc>,
}

impl Matrix<'_> {
    /// Runs a PETSc operation from a copy of x to a new vector.
    fn map(&self, x: &[f64], operation: impl FnOnce(sys::Vec, sys::Vec) -> Result<()>) -> Result<Vec<f64>> {
        let (mut input, mut output) = (null_mut(), null_mut());
        call!(MatCreateVecs(self.matrix.raw(), &mut input, &mut output))?;
        let (input, output) = (Owned::new(input), Owned::new(output));
        let x = from_reals(x.iter().copied());
        let mut misfits = Block::Vector(input.raw()).write(|input| {
            input.values.iter_mut().zip(&x).for_each(|(entry, value)| *entry = *value);
            Ok(f64::from(input.values.len() != x.len()))
        })?;
        call!(DHIFShimSum(self.matrix.raw().cast(), &mut misfits, 1))?;
        if misfits > 0.0 {
            return Err(Error::of_matrix("a vector's length is not its rank's number of rows"));
        }
        operation(input.raw(), output.raw())?;
        Block::Vector(output.raw()).to_reals()
    }

    /// A x. Collective.
    pub fn multiply(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.map(x, |x, y| call!(MatMult(self.matrix.raw(), x, y)))
    }
}

/// A KSP: GMRES with DHIF, unless the command line says otherwise.
pub struct Krylov<'a> {
    ksp: Owned<sys::_p_KSP>,
    matrix: &'a Matrix<'a>,
    preconditioner: Preconditioner<'a>,
}

impl<'a> Krylov<'a> {
    /// A solver that reduces the residual by the factor `tolerance`. Collective.
    pub fn new(matrix: &'a Matrix, tolerance: f64, options: &Options) -> Result<Self> {
        let (ksp, a) = (Owned::new(get!(KSPCreate(sys::DHIFShimWorld()))?), matrix.matrix.raw());
        call!(KSPSetOperators(ksp.raw(), a, a))?;
        call!(KSPSetPCSide(ksp.raw(), sys::PC_RIGHT))?;
        call!(KSPSetTolerances(ksp.raw(), tolerance, 0.0, 1e5, 1000))?;
        let pc = get!(KSPGetPC(ksp.raw()))?;
        // SAFETY: the KSP owns the PC, and the matrix's lifetime is within PETSc's.
        let preconditioner = unsafe { Preconditioner::attach(pc.cast(), options) }?;
        call!(KSPSetFromOptions(ksp.raw()))?;
        Ok(Self { ksp, matrix, preconditioner })
    }

    /// The solution of A x = b. Not to converge is an error. Collective.
    pub fn solve(&self, b: &[f64]) -> Result<Vec<f64>> {
        let x = self.matrix.map(b, |b, x| call!(KSPSolve(self.ksp.raw(), b, x)))?;
        match get!(KSPGetConvergedReason(self.ksp.raw()))? {
            reason if reason > 0 => Ok(x),
            reason => {
                let failure = self.preconditioner.report().err().filter(|_| reason == sys::KSP_DIVERGED_PC_FAILED);
                Err(failure.unwrap_or(Error::new(
                    ErrorKind::Petsc,
                    format!("the solve ended with KSPConvergedReason {reason}"),
                )))
            }
        }
    }

    /// The last solve's iterations.
    pub fn iterations(&self) -> Result<usize> {
        Ok(get!(KSPGetIterationNumber(self.ksp.raw()))? as usize)
    }

    /// The KSP's PC.
    pub fn preconditioner(&self) -> &Preconditioner<'a> {
        &self.preconditioner
    }
}
