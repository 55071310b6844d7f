/* Times DHIF and MUMPS on the 3D Helmholtz equation with absorbing boundaries, in a complex PETSc.

       helmholtz -n 64 -wavelengths 3 [-solvers dhif,mumps] [-dhif_pc_dhif_tol 1e-2 ...]

   -Δu - k²u = f in the unit cube, with ∂u/∂n = iku on its faces, by seven-point differences on n³ cells. The matrix is
   complex symmetric, so MUMPS factors it as L D Lᵀ. The time is that of the setup and of one solve to 1e-8, for a random
   solution, by the clock and as the first rank's processor time. Each solver's options have its name as their prefix. */
#include <dhif.h>
#include <petscdmda.h>
#include <string.h>
#include <time.h>

static PetscErrorCode assemble(PetscInt n, PetscReal wavelengths, Mat *A)
{
  const PetscReal kh = 2 * PETSC_PI * wavelengths / (PetscReal)n;
  /* The value in the cell beyond a face, over that in the cell within. */
  const PetscScalar beyond = (2 + PETSC_i * kh) / (2 - PETSC_i * kh);
  DM                grid;
  DMDALocalInfo     box;
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n,
                         n, n, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMCreateMatrix(grid, A));
  PetscCall(DMDAGetLocalInfo(grid, &box));
  for (PetscInt cell = 0; cell < box.xm * box.ym * box.zm; cell++) {
    const PetscInt i = box.xs + cell % box.xm, j = box.ys + cell / box.xm % box.ym, k = box.zs + cell / box.xm / box.ym;
    MatStencil     columns[7] = {{.i = i, .j = j, .k = k}};
    PetscScalar    values[7]  = {6 - kh * kh};
    PetscInt       count      = 1;
    for (int side = 0; side < 6; side++) {
      PetscInt other[] = {i, j, k};
      other[side / 2] += side % 2 ? 1 : -1;
      if (other[side / 2] < 0 || other[side / 2] == n) {
        values[0] -= beyond;
        continue;
      }
      columns[count]  = (MatStencil){.i = other[0], .j = other[1], .k = other[2]};
      values[count++] = -1;
    }
    PetscCall(MatSetValuesStencil(*A, 1, columns, count, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatSetOption(*A, MAT_SYMMETRIC, PETSC_TRUE));
  return DMDestroy(&grid);
}

static PetscErrorCode measure(const char *name, Mat A, Vec b)
{
  const int is_mumps = !strcmp(name, "mumps");
  char      prefix[64];
  KSP       ksp;
  PC        pc;
  Vec       x, residual;
  PetscReal left, size;
  PetscInt  iterations;
  PetscCall(PetscSNPrintf(prefix, sizeof prefix, "%s_", name));
  PetscCall(MatCreateVecs(A, &x, &residual));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, prefix));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, is_mumps ? KSPPREONLY : KSPGMRES));
  PetscCall(KSPSetPCSide(ksp, is_mumps ? PC_LEFT : PC_RIGHT));
  PetscCall(KSPSetTolerances(ksp, 1e-8, 0, PETSC_DEFAULT, 500));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, is_mumps ? PCCHOLESKY : PCDHIF));
  if (is_mumps) PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  PetscCall(KSPSetFromOptions(ksp));

  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  const clock_t ticks = clock();
  const double  start = MPI_Wtime();
  PetscCall(KSPSetUp(ksp));
  const double set_up = MPI_Wtime();
  PetscCall(KSPSolve(ksp, b, x));
  const double end = MPI_Wtime(), busy = (double)(clock() - ticks) / CLOCKS_PER_SEC;

  PetscCall(MatResidual(A, b, x, residual));
  PetscCall(VecNorm(residual, NORM_2, &left));
  PetscCall(VecNorm(b, NORM_2, &size));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "%-6s setup %7.2f s  solve %6.2f s  total %7.2f s  CPU %7.2f s  %3d iterations  residual %.1e\n",
                        name, set_up - start, end - set_up, end - start, busy, (int)iterations, (double)(left / size)));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&residual));
  return KSPDestroy(&ksp);
}

int main(int argc, char **argv)
{
  PetscInt  n           = 32;
  PetscReal wavelengths = 3;
  char      solvers[64] = "dhif,mumps";
  Mat       A;
  Vec       solution, b;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDHIFRegister());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-wavelengths", &wavelengths, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-solvers", solvers, sizeof solvers, NULL));
  PetscCall(assemble(n, wavelengths, &A));
  PetscCall(MatCreateVecs(A, &solution, &b));
  PetscCall(VecSetRandom(solution, NULL));
  PetscCall(MatMult(A, solution, b));
  char *rest;
  for (char *name = strtok_r(solvers, ",", &rest); name; name = strtok_r(NULL, ",", &rest))
    PetscCall(measure(name, A, b));
  PetscCall(VecDestroy(&solution));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  return PetscFinalize();
}
