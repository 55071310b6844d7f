/* Condenses a floating block of material onto its face z = 0. The Schur complement S on the face's rows gives the
   fluxes through the face from the temperatures on it, and stands for the whole block in a larger model. */
#include "diffusion.h"
#include <dhif.h>

static const char help[] = "-n N (grid side, 24)\n";

/* This rank's points of the face, by their global rows. They come first among the rank's own. */
static PetscErrorCode create_face(DM da, Mat A, IS *face)
{
  DMDALocalInfo g;
  PetscInt      first;
  PetscCall(DMDAGetLocalInfo(da, &g));
  PetscCall(MatGetOwnershipRange(A, &first, NULL));
  return ISCreateStride(PETSC_COMM_WORLD, g.zs == 0 ? g.xm * g.ym : 0, first, 1, face);
}

/* Drives heat through the face, solves for the whole block, and gives the relative error of S's fluxes. */
static PetscErrorCode check(Mat F, Mat A, IS face, Mat S, PetscReal *error)
{
  Vec         fluxes, temperatures, part, gathered, given, predicted;
  VecScatter  to_first_rank;
  PetscScalar total;
  PetscInt    points;
  PetscReal   size;

  PetscCall(MatCreateVecs(A, &temperatures, &fluxes));
  PetscCall(ISGetSize(face, &points));
  PetscCall(VecGetSubVector(fluxes, face, &part));
  PetscCall(VecSetRandom(part, NULL));
  PetscCall(VecSum(part, &total));
  PetscCall(VecShift(part, -total / points)); /* what flows in must flow out */
  PetscCall(VecNorm(part, NORM_2, &size));
  PetscCall(VecScatterCreateToZero(part, &to_first_rank, &given));
  PetscCall(VecScatterBegin(to_first_rank, part, given, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(to_first_rank, part, given, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecRestoreSubVector(fluxes, face, &part));

  PetscCall(MatSolve(F, fluxes, temperatures));

  PetscCall(MatCreateVecs(S, &gathered, &predicted));
  PetscCall(VecGetSubVector(temperatures, face, &part));
  PetscCall(VecScatterBegin(to_first_rank, part, gathered, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(to_first_rank, part, gathered, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecRestoreSubVector(temperatures, face, &part));
  PetscCall(MatMult(S, gathered, predicted));
  PetscCall(VecAXPY(predicted, -1, given));
  PetscCall(VecNorm(predicted, NORM_2, error));
  *error /= size;

  PetscCall(VecScatterDestroy(&to_first_rank));
  PetscCall(VecDestroy(&fluxes));
  PetscCall(VecDestroy(&temperatures));
  PetscCall(VecDestroy(&gathered));
  PetscCall(VecDestroy(&given));
  return VecDestroy(&predicted);
}

int main(int argc, char **argv)
{
  PetscInt      rows, face_rows;
  PetscReal     error;
  DM            da;
  Mat           A, F, S;
  IS            face;
  MatFactorInfo info;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(create_grid(24, &da));
  PetscCall(create_diffusion(da, 1e3, 0, &A)); /* singular, since nothing fixes the temperature */
  PetscCall(create_face(da, A, &face));

  PetscCall(MatGetFactor(A, MATSOLVERDHIF, MAT_FACTOR_CHOLESKY, &F));
  PetscCall(MatFactorSetSchurIS(F, face));
  PetscCall(MatFactorInfoInitialize(&info));
  PetscCall(MatCholeskyFactorSymbolic(F, A, NULL, &info));
  PetscCall(MatCholeskyFactorNumeric(F, A, &info));
  PetscCall(MatFactorCreateSchurComplement(F, &S, NULL)); /* dense on the first rank, and empty on the others */

  PetscCall(check(F, A, face, S, &error));
  PetscCall(MatGetSize(A, &rows, NULL));
  PetscCall(MatGetSize(S, &face_rows, NULL));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " rows condensed onto %" PetscInt_FMT ", error in the fluxes %.1e\n", rows, face_rows, error));

  PetscCall(MatDestroy(&S));
  PetscCall(MatDestroy(&F));
  PetscCall(ISDestroy(&face));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return error < 1e-8 ? 0 : 1;
}
