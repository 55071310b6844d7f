/* The defaults hide no mode. With the preconditioner on the left, as PETSc has it, GMRES would claim to have converged
   without one, so these checks hold the error to PETSc's own LU. */
#include "support/elements.h"
#include "support/solver.h"

static bool is_within(const double point[3], double half_width)
{
  return fabs(point[0] - 0.5) < half_width && fabs(point[1] - 0.5) < half_width;
}

static double stiff_body(const double point[3])
{
  return is_within(point, 1 / 6.0) ? 1e8 : 1;
}

static double two_cracks(const double point[3])
{
  return fabs(point[0] - 0.3) < 0.03 || fabs(point[0] - 0.6 - 0.2 * point[1]) < 0.03 ? 1e-7 : 1;
}

static double inactive_blocks(const double point[3])
{
  return fabs(fmod(5 * point[0], 1) - 0.5) < 0.25 && fabs(fmod(5 * point[1], 1) - 0.5) < 0.25 ? 1e-30 : 1;
}

static double small_patch(const double point[3])
{
  return is_within(point, 0.05) ? 1e6 : 0;
}

/* Solves with a load of one sign, which moves the soft modes. It is no larger than the row's diagonal. Destroys A. */
static PetscErrorCode expect_right_answer(Mat A)
{
  KSP ksp;
  Vec b, x, wanted;
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecDuplicate(x, &wanted));
  PetscCall(MatGetDiagonal(A, b));
  PetscCall(VecSet(x, 1));
  PetscCall(VecPointwiseMin(b, b, x));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_type preonly -pc_type redundant -redundant_pc_factor_zeropivot 0"));
  PetscCall(KSPSolve(ksp, b, wanted));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_rtol 1e-5 -ksp_max_it 50 -ksp_error_if_not_converged"));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(expect_close("the solution", x, wanted, 1e-3));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&wanted));
  return MatDestroy(&A);
}

static PetscErrorCode on_elements(Case *c, Elements e)
{
  Mat A;
  e.dimensions = 2;
  e.cells += draw(c, 0, 30);
  PetscCall(assemble_elements(c->comm, &e, &A));
  return expect_right_answer(A);
}

static PetscErrorCode stiff(Case *c)
{
  return on_elements(c, (Elements){.cells = 85, .is_solid = true, .coefficient = stiff_body});
}

static PetscErrorCode crack(Case *c)
{
  return on_elements(c, (Elements){.cells = 85, .is_solid = true, .coefficient = two_cracks});
}

static PetscErrorCode inactive(Case *c)
{
  return on_elements(c, (Elements){.cells = 100, .coefficient = inactive_blocks});
}

static PetscErrorCode patch(Case *c)
{
  return on_elements(c, (Elements){.cells = 150, .oblique = small_patch});
}

/* Each point has one strong link, to the west or to the south, so those form a tree. The first point is grounded. */
static PetscErrorCode maze(Case *c)
{
  const PetscInt side = draw(c, 110, 150);
  Mat            A;
  PetscCall(MatCreateAIJ(c->comm, PETSC_DECIDE, PETSC_DECIDE, side * side, side * side, 5, NULL, 4, NULL, &A));
  for (PetscInt point = 1; point < side * side && c->rank == 0; point++) {
    bool has_west = point % side > 0, has_south = point >= side, goes_west = !has_south || (has_west && uniform(c->seed, point) < 0.5);
    for (int west = 0; west < 2; west++) {
      const PetscInt    ends[2] = {point, point - (west ? 1 : side)};
      const double      link    = (west == goes_west ? 1 : 1e-18) * pow(10, 2 * uniform(c->seed + 1, 2 * point + west) - 1);
      const PetscScalar terms[] = {link, -link, -link, link};
      if (west ? has_west : has_south) PetscCall(MatSetValues(A, 2, ends, 2, ends, terms, ADD_VALUES));
    }
  }
  if (c->rank == 0) PetscCall(MatSetValue(A, 0, 0, 1, ADD_VALUES));
  PetscCall(assemble(A));
  return expect_right_answer(A);
}

/* Links that weigh very differently in the two directions make traps, which a coarse correction overshoots. */
static PetscErrorCode traps(Case *c)
{
  Problem p = grid_problem(c, NONSYMMETRIC, 30, 27, 24);
  Mat     A;
  KSP     ksp;
  Vec     wanted, b, x;
  p.contrast = 1e4;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(random_vector(A, 1, &wanted));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MatMult(A, wanted, b));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_rtol 1e-5 -ksp_error_if_not_converged"));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(expect_close("the solution", x, wanted, 1e-3));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&wanted));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"stiff", stiff, 3, ROTATING_RANKS}, {"crack", crack, 3, ROTATING_RANKS}, {"inactive", inactive, 3, ROTATING_RANKS},
    {"patch", patch, 3, ROTATING_RANKS}, {"maze", maze, 3, ROTATING_RANKS}, {"traps", traps, 3, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
