/* Try DHIF on your own matrix, beside the solvers that your PETSc has.

       ./your_program -ksp_view_mat binary:system.bin
       mpiexec -n 2 ./my_matrix -f system.bin

   The file holds no grid and no coordinates, so DHIF partitions the matrix's graph. In your program, with
   its DM, it may be faster. */
#include "race.h"

static const char help[] = "-f FILE (what -ksp_view_mat binary wrote)  -dhif_ksp_view  -dhif_pc_dhif_tol T\n";

static PetscErrorCode load(Mat *A)
{
  char        file[PETSC_MAX_PATH_LEN] = "binaryoutput"; /* PETSc's name, when none is given */
  PetscViewer viewer;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-f", file, sizeof file, NULL));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatLoad(*A, viewer));
  return PetscViewerDestroy(&viewer);
}

/* A peer that raises an error, as GAMG may on a zero diagonal, should not end the comparison. */
static PetscErrorCode enter_peer(const char *name, const char *options, Mat A, Vec b)
{
  PetscBool solved;
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  PetscErrorCode refused = enter(name, options, A, b, &solved);
  PetscCall(PetscPopErrorHandler());
  if (refused) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-12s cannot take this matrix\n", name));
  return 0;
}

int main(int argc, char **argv)
{
  PetscInt  rows;
  PetscBool solved, solved_tightly;
  Mat       A;
  Vec       x, b;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(load(&A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSetRandom(x, NULL));
  PetscCall(MatMult(A, x, b)); /* a system with a solution, even if A is singular */
  PetscCall(VecGetSize(b, &rows));

  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " rows, by GMRES to 1e-8\n", rows));
  PetscCall(enter("dhif", "-pc_type dhif", A, b, &solved));
  PetscCall(enter("dhif_tight", "-pc_type dhif -pc_dhif_tol 1e-3", A, b, &solved_tightly));
  PetscCall(enter_hypre(A, b, "-ksp_type gmres"));
  PetscCall(enter_peer("gamg", "-pc_type gamg", A, b));
  if (PetscDefined(HAVE_MUMPS)) PetscCall(enter_peer("mumps", "-pc_type lu -pc_factor_mat_solver_type mumps", A, b));

  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return solved && solved_tightly ? 0 : 1;
}
