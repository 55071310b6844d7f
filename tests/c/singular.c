/* Consistent singular systems are solved, whether or not the program attaches the null space. */
#include "support/solver.h"

/* `nullity` is the null space's dimension, or negative where the check does not know it. */
static PetscErrorCode expect_consistent(Mat A, const char *krylov, int nullity)
{
  for (int exact = 0; exact < 2; exact++) {
    KSP    ksp;
    PC     pc;
    double pivots;
    PetscCall(create_solver(A, &ksp, &pc, "-ksp_type %s -ksp_rtol 1e-9 -pc_dhif_leaf_size 8 %s", krylov,
                            exact ? "-pc_dhif_tol 0" : ""));
    PetscCall(expect_small_residual(ksp, exact ? 2 : 40));
    PetscCall(report_sum(pc, "null_pivots", &pivots));
    if (exact && nullity >= 0) expect(pivots == nullity, "%.0f null pivots, not %d", pivots, nullity);
    PetscCall(KSPDestroy(&ksp));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode expect_problem(Case *c, const Problem *p, bool attach_constant, int nullity)
{
  Mat A;
  PetscCall(draw(c, 0, 2) ? assemble_on_dmda(c->comm, p, &A) : assemble_plain(c->comm, p, draw(c, 0, 3), &A));
  if (draw(c, 0, 3) == 0) PetscCall(MatScale(A, -1));
  if (attach_constant) {
    MatNullSpace constant;
    describe("the constant is attached");
    PetscCall(MatNullSpaceCreate(c->comm, PETSC_TRUE, 0, NULL, &constant));
    PetscCall(MatSetNullSpace(A, constant));
    PetscCall(MatNullSpaceDestroy(&constant));
  }
  PetscCall(expect_consistent(A, draw(c, 0, 1) ? KSPCG : KSPGMRES, nullity));
  return MatDestroy(&A);
}

static PetscErrorCode neumann(Case *c)
{
  Problem p   = random_problem(c, NEUMANN, 1200);
  p.points[0] = PetscMax(p.points[0], 3);
  return expect_problem(c, &p, draw(c, 0, 1), p.uncoupled ? (int)p.components : 1);
}

static PetscErrorCode regions(Case *c)
{
  Problem p = grid_problem(c, NEUMANN, 14, 9, 7);
  p.walls   = true;
  return expect_problem(c, &p, draw(c, 0, 1), 3);
}

static PetscErrorCode masked_cells(Case *c)
{
  Problem p = grid_problem(c, c->seed % 2 ? NEUMANN : DOMINANT, 11, 9, 7);
  p.masked  = true;
  return expect_problem(c, &p, false, -1);
}

/* On the right, too, the solution has no part along the null space that is attached. */
static PetscErrorCode on_the_right(Case *c)
{
  Problem      p = grid_problem(c, NEUMANN, 11, 9, 7);
  Mat          A;
  MatNullSpace constant;
  KSP          ksp;
  Vec          wanted, b, x;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(MatNullSpaceCreate(c->comm, PETSC_TRUE, 0, NULL, &constant));
  PetscCall(MatSetNullSpace(A, constant));
  PetscCall(random_vector(A, 0, &wanted));
  PetscCall(MatNullSpaceRemove(constant, wanted));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MatMult(A, wanted, b));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_type fgmres %s", c->seed % 2 ? "-pc_dhif_tol 0" : ""));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(expect_close("the solution", x, wanted, 1e-7));

  Mat       B, X;
  PC        pc;
  PetscReal norms[3], sums[3];
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(random_block(A, 3, &B));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(PCMatApply(pc, B, X));
  PetscCall(MatGetColumnNorms(X, NORM_1, norms));
  PetscCall(MatGetColumnSumsRealPart(X, sums));
  for (int j = 0; j < 3; j++) expect(fabs(sums[j]) < 1e-10 * norms[j], "a block's column sums to %g", sums[j]);
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(VecDestroy(&wanted));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatNullSpaceDestroy(&constant));
  return MatDestroy(&A);
}

/* D A keeps the constant as its null vector, and has another on the left. */
static PetscErrorCode nonsymmetric(Case *c)
{
  Problem p = grid_problem(c, NEUMANN, 11, 9, 7);
  Mat     A;
  Vec     scales;
  PetscCall(c->seed % 2 ? assemble_on_dmda(c->comm, &p, &A) : assemble_plain(c->comm, &p, SHUFFLED, &A));
  PetscCall(random_vector(A, 2, &scales));
  PetscCall(VecShift(scales, 1));
  PetscCall(MatDiagonalScale(A, scales, NULL));
  PetscCall(expect_consistent(A, KSPGMRES, 1));
  PetscCall(VecDestroy(&scales));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"neumann", neumann, 32, ROTATING_RANKS},
    {"regions", regions, 8, ROTATING_RANKS},
    {"masked_cells", masked_cells, 8, ROTATING_RANKS},
    {"on_the_right", on_the_right, 4, ROTATING_RANKS},
    {"nonsymmetric", nonsymmetric, 6, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
