/* DHIF as the MatSolverType behind PCLU, PCCHOLESKY and MatGetFactor. */
#include "support/solver.h"

static PetscErrorCode create_matrix(Case *c, bool cholesky, Mat *A)
{
  static const Kind kinds[] = {DOMINANT, DEFINITE, NONSYMMETRIC, INDEFINITE, SADDLE};
  Problem           p       = random_problem(c, kinds[draw(c, 0, cholesky ? 1 : 4)], 400);
  if (p.dirichlet) p.dirichlet = DIRICHLET_ROWS_AND_COLUMNS;
  return draw(c, 0, 1) ? assemble_on_dmda(c->comm, &p, A) : assemble_plain(c->comm, &p, draw(c, 0, 3), A);
}

static PetscErrorCode behind_a_pc(Case *c)
{
  bool cholesky = c->seed % 2;
  Mat  A;
  KSP  ksp;
  PC   pc;
  PetscCall(create_matrix(c, cholesky, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_type %s -pc_factor_mat_solver_type dhif", cholesky ? PCCHOLESKY : PCLU));
  PetscCall(expect_inverse_of(A, pc));
  PetscCall(MatScale(A, 3));
  PetscCall(expect_inverse_of(A, pc));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode by_hand(Case *c)
{
  bool          cholesky = c->seed % 2;
  const int     columns  = 3;
  Mat           A, F, B, X;
  MatFactorInfo info;
  Dense         inverse;
  double        condition;
  PetscCall(create_matrix(c, cholesky, &A));
  PetscCall(dense_inverse(A, &inverse, &condition));
  PetscCall(MatFactorInfoInitialize(&info));
  PetscCall(MatGetFactor(A, MATSOLVERDHIF, cholesky ? MAT_FACTOR_CHOLESKY : MAT_FACTOR_LU, &F));
  PetscCall(cholesky ? MatCholeskyFactorSymbolic(F, A, NULL, &info) : MatLUFactorSymbolic(F, A, NULL, NULL, &info));
  PetscCall(cholesky ? MatCholeskyFactorNumeric(F, A, &info) : MatLUFactorNumeric(F, A, &info));
  PetscCall(random_block(A, columns, &B));
  PetscCall(random_block(A, columns, &X));
  PetscCall(MatMatSolve(F, B, X));
  for (int j = 0; j < columns; j++) {
    Vec b, x, column, wanted;
    PetscCall(random_vector(A, j, &b));
    PetscCall(VecDuplicate(b, &x));
    PetscCall(dense_multiply(inverse, false, b, &wanted));
    PetscCall(MatSolve(F, b, x));
    PetscCall(expect_close("MatSolve", x, wanted, exact_bound(condition)));
    PetscCall(MatDenseGetColumnVecRead(X, j, &column));
    PetscCall(expect_close("MatMatSolve", column, wanted, exact_bound(condition)));
    PetscCall(MatDenseRestoreColumnVecRead(X, j, &column));
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&wanted));
  }
  PetscCall(dense_destroy(&inverse));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(MatDestroy(&F));
  return MatDestroy(&A);
}

static PetscErrorCode with_a_tolerance(Case *c)
{
  Problem  p = grid_problem(c, DOMINANT, 13, 12, 11);
  Mat      A;
  KSP      ksp;
  PetscInt iterations;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, NULL, "-pc_type cholesky -pc_factor_mat_solver_type dhif -pc_dhif_tol 0.1"));
  PetscCall(expect_solution(ksp, 30));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  expect(iterations > 2, "%d iterations: the tolerance was not used", (int)iterations);
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode failed_factorization(Case *c)
{
  Problem            p = grid_problem(c, DOMINANT, 7, 6, 5);
  Mat                A, good;
  KSP                ksp;
  Vec                b, x;
  KSPConvergedReason reason = KSP_DIVERGED_PC_FAILED;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &good));
  PetscCall(add_to_entry(A, 209, 209, NAN));
  PetscCall(random_vector(A, 0, &b));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type dhif"));
  if (!error_of(KSPSolve(ksp, b, x))) PetscCall(KSPGetConvergedReason(ksp, &reason));
  expect(reason == KSP_DIVERGED_PC_FAILED, "the solve ended as %s", KSPConvergedReasons[reason]);
  PetscCall(MatCopy(good, A, SAME_NONZERO_PATTERN));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&good));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"behind_a_pc", behind_a_pc, 12, ROTATING_RANKS},
    {"by_hand", by_hand, 12, ROTATING_RANKS},
    {"with_a_tolerance", with_a_tolerance, 2, ROTATING_RANKS},
    {"failed_factorization", failed_factorization, 3, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
