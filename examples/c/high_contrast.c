/* Diffusion through a high-contrast checkerboard, solved by CG with DHIF and with hypre's BoomerAMG. */
#include "diffusion.h"
#include "race.h"

static const char help[] = "-n N (grid side, 64)  -contrast C (1e4)  -dhif_ksp_view  -dhif_pc_dhif_tol T\n";

int main(int argc, char **argv)
{
  PetscReal contrast = 1e4;
  PetscInt  rows;
  PetscBool solved;
  DM        da;
  Mat       A;
  Vec       b;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-contrast", &contrast, NULL));
  PetscCall(create_grid(64, &da));
  PetscCall(create_diffusion(da, contrast, 1e-2, &A));
  PetscCall(MatCreateVecs(A, NULL, &b));
  PetscCall(VecSetRandom(b, NULL));
  PetscCall(VecShift(b, -0.5));
  PetscCall(VecGetSize(b, &rows));

  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Diffusion with %" PetscInt_FMT " rows and contrast %.0e, by CG to 1e-8\n", rows, contrast));
  PetscCall(enter("dhif", "-ksp_type cg -pc_type dhif", A, b, &solved));
  PetscCall(enter_hypre(A, b, "-ksp_type cg"));

  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return solved ? 0 : 1;
}
