! A PETSc program that knows nothing of DHIF. It solves a diagonal system, and fails unless the answer is right.
#include <petsc/finclude/petscksp.h>
program unchanged
  use petscksp
  implicit none

  PetscInt, parameter :: n = 10
  PetscScalar, parameter :: one = 1
  PetscReal :: error
  PetscErrorCode :: ierr
  Mat :: A
  Vec :: x, b
  KSP :: ksp

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
  PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n, ierr))
  PetscCallA(MatSetUp(A, ierr))
  PetscCallA(MatCreateVecs(A, x, b, ierr))
  PetscCallA(VecSet(b, 2*one, ierr))
  PetscCallA(MatDiagonalSet(A, b, INSERT_VALUES, ierr))
  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, A, A, ierr))
  PetscCallA(KSPSetFromOptions(ksp, ierr))
  PetscCallA(KSPSolve(ksp, b, x, ierr))
  PetscCallA(VecShift(x, -one, ierr))
  PetscCallA(VecNorm(x, NORM_INFINITY, error, ierr))
  PetscCallA(PetscFinalize(ierr))
  if (.not. error < 1d-6) stop 1
end program unchanged
