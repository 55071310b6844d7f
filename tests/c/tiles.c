/* The multifrontal factorization with low-rank tiles, on grids whose top fronts are just large enough to be tiled. */
#include "support/elements.h"
#include "support/solver.h"

/* The error of an apply on A x, or of the transposed one on Aᵀx. */
static PetscErrorCode expect_near_inverse(Mat A, PC pc, bool transposed, double bound)
{
  Vec wanted, b, x;
  PetscCall(random_vector(A, 0, &wanted));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall((transposed ? MatMultTranspose : MatMult)(A, wanted, b));
  PetscCall((transposed ? PCApplyTranspose : PCApply)(pc, b, x));
  PetscCall(expect_close(transposed ? "the transposed apply" : "the apply", x, wanted, bound));
  PetscCall(VecDestroy(&wanted));
  PetscCall(VecDestroy(&b));
  return VecDestroy(&x);
}

/* Cholesky, LU, and LDLᵀ with signs and with pairs, in both precisions, on threads and on spread fronts. */
static PetscErrorCode accuracy(Case *c)
{
  static const Kind kinds[]  = {DOMINANT, NONSYMMETRIC, INDEFINITE, SADDLE};
  const bool        is_tight = c->seed / 4 % 2;
  Problem           p        = grid_problem(c, kinds[c->seed % 4], 20, 20, 20);
  Mat               A, B, X;
  KSP               ksp;
  PC                pc;
  Vec               b, x, column;
  double            flops[2];
  p.components = 2, p.box_stencil = true, p.contrast = 2;
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_compression blr -pc_dhif_tol %g -pc_dhif_threads %d", is_tight ? 1e-8 : 1e-4,
                          draw(c, 1, 2)));
  for (int transposed = 0; transposed < 2; transposed++) PetscCall(expect_near_inverse(A, pc, transposed, is_tight ? 1e-5 : 0.1));
  PetscCall(expect_solution(ksp, is_tight ? 3 : 10));
  PetscCall(expect_report(pc, "method", "low-rank"));
  PetscCall(expect_report(pc, "precision", is_tight ? "double" : "single"));

  PetscCall(random_block(A, 5, &B));
  PetscCall(random_block(A, 5, &X));
  PetscCall(PCMatApply(pc, B, X));
  PetscCall(random_vector(A, 3, &b));
  PetscCall(apply(pc, b, &x));
  PetscCall(MatDenseGetColumnVecRead(X, 3, &column));
  PetscCall(expect_close("a block's column", column, x, 1e-9));
  PetscCall(MatDenseRestoreColumnVecRead(X, 3, &column));

  /* An apply's flops count the stored entries. */
  PetscCall(report_sum(pc, "apply_flops", &flops[0]));
  PetscCall(PCDHIFSetTolerance(pc, 0));
  PetscCall(PCSetUp(pc));
  PetscCall(expect_report(pc, "method", "exact"));
  PetscCall(report_sum(pc, "apply_flops", &flops[1]));
  expect(p.kind > NONSYMMETRIC || flops[0] < 0.97 * flops[1], "%.0f flops in an apply, and %.0f without tiles", flops[0], flops[1]);
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* A tolerance far too loose for the square of a Laplacian gives negative pivots. Conjugate gradients, which stop at an
   indefinite preconditioner, still converge. */
static PetscErrorCode definite(Case *c)
{
  Elements e = {.dimensions = 3, .cells = 20};
  Mat      K, A;
  KSP      ksp;
  PC       pc;
  double   reason;
  PetscCall(assemble_elements(c->comm, &e, &K));
  PetscCall(MatMatMult(K, K, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-ksp_type cg -ksp_norm_type unpreconditioned -ksp_rtol 1e-8 -ksp_max_it 500"
                                        " -pc_dhif_compression blr -pc_dhif_tol 0.1"));
  PetscCall(expect_small_residual(ksp, 500));
  PetscCall(report_sum(pc, "definite", &reason));
  expect(reason >= 0, "no reason says that the pivots' signs were changed");
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&K));
  return MatDestroy(&A);
}

/* A saddle point whose exact factors are dear gets the rung by default, which claims neither nullity nor inertia. */
static PetscErrorCode default_rung(Case *c)
{
  Problem p = grid_problem(c, SADDLE, 25, 25, 25);
  Mat     A;
  KSP     ksp;
  PC      pc;
  p.components = 4, p.box_stencil = true, p.contrast = 2;
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(create_solver(A, &ksp, &pc, "%s", ""));
  PetscCall(expect_solution(ksp, 15));
  PetscCall(expect_report(pc, "name", "low-rank"));
  PetscCall(expect_report(pc, "outcome", "served"));
  PetscCall(expect_report(pc, "nullity_known", "false"));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"accuracy", accuracy, 8, ROTATING_RANKS},
    {"definite", definite, 2, ROTATING_RANKS},
    {"default_rung", default_rung, 1, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
