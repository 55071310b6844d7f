/* The errors of what the factorization gives at a tolerance, against the exact factorization. */
#include "problems.h"
#include <dhif.h>

static const char help[] = PROBLEM_HELP "-tol T  (without it, DHIF chooses)\n";

typedef struct {
  PetscReal log_determinant;
  Vec       solution, variances;
  PetscReal root_error; /* ‖R⁻¹AR⁻ᵀz − z‖/‖z‖: how far R⁻ᵀz is from having the precision A */
  double    setup_seconds, variances_seconds;
} Answers;

/* Overwrites x. */
static PetscErrorCode relative_distance(Vec x, Vec exact, PetscReal *distance)
{
  PetscReal norm;
  PetscCall(VecAXPY(x, -1, exact));
  PetscCall(VecNorm(x, NORM_2, distance));
  PetscCall(VecNorm(exact, NORM_2, &norm));
  *distance /= norm;
  return 0;
}

static PetscErrorCode compute_answers(Mat A, Vec z, PetscReal tol, Answers *out)
{
  PC        pc;
  PetscReal sign;
  PetscCall(MatCreateVecs(A, &out->solution, &out->variances));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(PCSetType(pc, "dhif"));
  PetscCall(PCSetFromOptions(pc));
  if (tol >= 0) PetscCall(PCDHIFSetTolerance(pc, tol));
  double start = now();
  PetscCall(PCSetUp(pc));
  out->setup_seconds = now() - start;

  Vec x = out->solution, y = out->variances; /* as work space, before they are filled */
  PetscCall(PCApplySymmetricRight(pc, z, x));
  PetscCall(MatMult(A, x, y));
  PetscCall(PCApplySymmetricLeft(pc, y, x));
  PetscCall(relative_distance(x, z, &out->root_error));

  PetscCall(PCApply(pc, z, out->solution));
  PetscCall(PCDHIFGetLogDeterminant(pc, &out->log_determinant, &sign));
  start = now();
  PetscCall(PCDHIFGetInverseDiagonal(pc, out->variances));
  out->variances_seconds = now() - start;
  return PCDestroy(&pc);
}

static PetscErrorCode destroy_answers(Answers *answers)
{
  PetscCall(VecDestroy(&answers->solution));
  return VecDestroy(&answers->variances);
}

/* Overwrites the vectors of `got`. */
static PetscErrorCode print_errors(Answers *got, const Answers *exact)
{
  PetscReal solve, variances;
  PetscCall(relative_distance(got->solution, exact->solution, &solve));
  PetscCall(VecPointwiseDivide(got->variances, got->variances, exact->variances));
  PetscCall(VecShift(got->variances, -1));
  PetscCall(VecNorm(got->variances, NORM_INFINITY, &variances));
  return PetscPrintf(PETSC_COMM_WORLD, "RESULT solve=%e log_determinant=%e exact_log_determinant=%e root=%e variances=%e setup_seconds=%e variances_seconds=%e\n", solve, PetscAbsReal(got->log_determinant - exact->log_determinant),
                     exact->log_determinant, got->root_error, variances, got->setup_seconds, got->variances_seconds);
}

int main(int argc, char **argv)
{
  Problem   p;
  Mat       A;
  Vec       z;
  Answers   exact, got;
  PetscReal tol = -1;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDHIFRegister());
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tol", &tol, NULL));
  PetscCall(create_problem(&p, &A));
  PetscCall(MatCreateVecs(A, &z, NULL));
  PetscCall(fill_rhs(&p, A, 0, z));

  PetscCall(compute_answers(A, z, 0, &exact));
  PetscCall(compute_answers(A, z, tol, &got));
  PetscCall(print_errors(&got, &exact));

  PetscCall(destroy_answers(&got));
  PetscCall(destroy_answers(&exact));
  PetscCall(VecDestroy(&z));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&p.da));
  return PetscFinalize();
}
