/* Says where each pivot of a factorization lies, on one rank and a square grid: the point at which its column of R⁻ᵀ
   peaks, and how many points that column covers. A pivot that is eliminated later covers a larger cell. */
#include <petscdmda.h>
#include <petscksp.h>

static PetscErrorCode assemble(Mat A, PetscInt n)
{
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < n; i++) {
      const MatStencil  row = {.i = i, .j = j};
      const MatStencil  columns[] = {row, {.i = i - 1, .j = j}, {.i = i + 1, .j = j}, {.i = i, .j = j - 1}, {.i = i, .j = j + 1}};
      const PetscScalar values[]  = {4, -(i > 0), -(i + 1 < n), -(j > 0), -(j + 1 < n)};
      for (int k = 0; k < 5; k++)
        if (values[k] != 0) PetscCall(MatSetValuesStencil(A, 1, &row, 1, &columns[k], &values[k], INSERT_VALUES));
    }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY);
}

int main(int argc, char **argv)
{
  PetscInt n = 63;
  DM       grid;
  Mat      A;
  PC       pc;
  Vec      unit, column;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_SELF, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, 1, 1, 1, 1, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMCreateMatrix(grid, &A));
  PetscCall(assemble(A, n));
  PetscCall(MatCreateVecs(A, &unit, &column));
  PetscCall(PCCreate(PETSC_COMM_SELF, &pc));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(PCSetFromOptions(pc));
  for (PetscInt pivot = 0; pivot < n * n; pivot++) {
    const PetscScalar *entries;
    PetscInt           peak = 0, covered = 0;
    PetscCall(VecZeroEntries(unit));
    PetscCall(VecSetValue(unit, pivot, 1, INSERT_VALUES));
    PetscCall(VecAssemblyBegin(unit));
    PetscCall(VecAssemblyEnd(unit));
    PetscCall(PCApplySymmetricRight(pc, unit, column));
    PetscCall(VecGetArrayRead(column, &entries));
    for (PetscInt point = 0; point < n * n; point++) {
      covered += entries[point] != 0;
      if (PetscAbsScalar(entries[point]) > PetscAbsScalar(entries[peak])) peak = point;
    }
    PetscCall(VecRestoreArrayRead(column, &entries));
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "RESULT x=%d y=%d covered=%d\n", (int)(peak % n), (int)(peak / n), (int)covered));
  }
  PetscCall(PCDestroy(&pc));
  PetscCall(VecDestroy(&unit));
  PetscCall(VecDestroy(&column));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&grid));
  return PetscFinalize();
}
