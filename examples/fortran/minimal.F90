! The smallest program: a 1D Laplacian, preconditioned by DHIF.
!
!     mpif90 -ffree-line-length-none minimal.F90 $(pkg-config --cflags --libs dhif)
!     mpiexec -n 2 ./a.out -ksp_view
#include <petsc/finclude/petscksp.h>
program minimal
  use petscksp
  use dhif
  implicit none

  PetscInt, parameter :: n = 1000
  PetscScalar, parameter :: one = 1
  PetscInt :: i, first, last, its
  PetscReal :: error
  PetscErrorCode :: ierr
  Mat :: A
  Vec :: x, b
  KSP :: ksp
  PC :: pc

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
  PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n, ierr))
  PetscCallA(MatSetUp(A, ierr))
  PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
  do i = first, last - 1
    PetscCallA(MatSetValue(A, i, i, 2*one, INSERT_VALUES, ierr))
    if (i == 0) cycle
    PetscCallA(MatSetValue(A, i, i - 1, -one, INSERT_VALUES, ierr))
    PetscCallA(MatSetValue(A, i - 1, i, -one, INSERT_VALUES, ierr))
  end do
  PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatCreateVecs(A, x, b, ierr))
  PetscCallA(MatGetRowSum(A, b, ierr)) ! so that the solution is 1

  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, A, A, ierr))
  PetscCallA(KSPGetPC(ksp, pc, ierr))
  PetscCallA(PCSetType(pc, PCDHIF, ierr))
  PetscCallA(PCDHIFSetTolerance(pc, 1d-6, ierr))
  PetscCallA(KSPSetFromOptions(ksp, ierr))
  PetscCallA(KSPSolve(ksp, b, x, ierr))

  PetscCallA(KSPGetIterationNumber(ksp, its, ierr))
  PetscCallA(VecShift(x, -one, ierr))
  PetscCallA(VecNorm(x, NORM_INFINITY, error, ierr))
  if (first == 0) print '(i0, a, es7.1)', its, ' iterations, error ', error

  PetscCallA(KSPDestroy(ksp, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(b, ierr))
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(PetscFinalize(ierr))
  if (.not. error < 1d-4) stop 1
end program minimal
