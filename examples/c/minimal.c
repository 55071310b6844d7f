/* The smallest program: a 1D Laplacian, preconditioned by DHIF.

       mpicc minimal.c $(pkg-config --cflags --libs dhif) && mpiexec -n 2 ./a.out -ksp_view */
#include <dhif.h>
#include <petscksp.h>

int main(int argc, char **argv)
{
  PetscInt  n = 1000, first, end, its;
  PetscReal error;
  Mat       A;
  Vec       x, b;
  KSP       ksp;
  PC        pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    PetscInt columns[] = {i - 1, i, i + 1 < n ? i + 1 : -1}; /* PETSc skips a negative index */
    PetscCall(MatSetValues(A, 1, &i, 3, columns, (PetscScalar[]){-1, 2, -1}, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MatGetRowSum(A, b)); /* so that the solution is 1 */

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCDHIF));
  PetscCall(PCDHIFSetTolerance(pc, 1e-6));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCall(VecShift(x, -1));
  PetscCall(VecNorm(x, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " iterations, error %.1e\n", its, error));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return error < 1e-4 ? 0 : 1;
}
