/* Low-rank tiles in complex arithmetic: the error follows the tolerance, and the factors shrink. Run by
   `scripts/test-other-petsc complex`, on 1 to 3 ranks. */
#include "cubes.h"

static const char *const direct = "-pc_type lu -pc_factor_mat_solver_type dhif";

static double entries_of(PC pc)
{
  Mat     F;
  MatInfo info;
  OK(PCFactorGetMatrix(pc, &F));
  OK(MatGetInfo(F, MAT_GLOBAL_SUM, &info));
  return info.nz_used;
}

/* The cube is just large enough for fronts that are tiled. */
static void cut(Problem problem, const char *options, double bound, double share)
{
  Mat A     = build(PETSC_COMM_WORLD, problem);
  PC  exact = set_up(A, problem, direct, ""), tiled = set_up(A, problem, direct, options);
  expect_in_view(tiled, "blr");
  expect_solves(tiled, A, bound);
  NEAR(entries_of(tiled) / entries_of(exact), share);
  OK(PCDestroy(&exact));
  OK(PCDestroy(&tiled));
  OK(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  int provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  OK(PCDHIFRegister());
  for (Structure structure = 0; structure < SHUFFLED; structure++) {
    const Problem strong = {structure, 32, 8, 0}, weak = {structure, 30, 0.5, 0};
    cut(strong, "-pc_dhif_compression blr -pc_dhif_tol 1e-4 -pc_dhif_threads 2", 1e-3, 0.9);
    cut(strong, "-pc_dhif_compression blr -pc_dhif_tol 1e-7 -pc_dhif_group_rows 200", 1e-6, 0.95);
    /* This needs 2x2 pivots, and hardly compresses. */
    cut(weak, "-pc_dhif_compression blr -pc_dhif_tol 1e-9 -pc_dhif_group_rows 200", 1e-6, 1.05);
  }
  PetscCall(PetscFinalize());
  MPI_Finalize();
  return failures > 0;
}
