/* A matrix that cannot be factored is refused on every rank, with the cause, and the PC lives on. */
#include "support/solver.h"

/* Expects an error, or else a solve that ends as KSP_DIVERGED_PC_FAILED. */
static PetscErrorCode expect_failed_solve(KSP ksp, Mat A)
{
  Vec                x, b;
  KSPConvergedReason reason;
  if (error_of(KSPSetUp(ksp))) return PETSC_SUCCESS;
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
  if (!error_of(KSPSolve(ksp, b, x))) {
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    expect(reason == KSP_DIVERGED_PC_FAILED, "the solve ended as %s", KSPConvergedReasons[reason]);
  }
  PetscCall(VecDestroy(&x));
  return VecDestroy(&b);
}

/* Each way that a program can hear of the failure. The PC then takes `good`, after a reset if the sizes differ. */
static PetscErrorCode expect_refusal(Mat bad, const char *options, const char *cause, Mat good)
{
  static const char *const modes[] = {"-ksp_error_if_not_converged", "-ksp_type preonly", "-ksp_type gmres",
                                      "-ksp_type cg"};
  PetscInt                 rows, columns, good_rows;
  PetscCall(MatGetSize(bad, &rows, &columns));
  PetscCall(MatGetSize(good, &good_rows, NULL));
  for (int mode = 0; mode < (rows == columns ? LENGTH(modes) : 2); mode++) {
    KSP ksp;
    PetscCall(create_solver(bad, &ksp, NULL, "%s -pc_dhif_tol 0 %s", modes[mode], options));
    if (mode == 0) expect_error(KSPSetUp(ksp), cause);
    else PetscCall(expect_failed_solve(ksp, bad));
    if (rows != good_rows || columns != good_rows) PetscCall(KSPReset(ksp));
    PetscCall(KSPSetOperators(ksp, good, good));
    PetscCall(expect_solution(ksp, 2));
    PetscCall(KSPDestroy(&ksp));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode create_good(Case *c, Mat *A)
{
  Problem p = grid_problem(c, DOMINANT, 9, 8, 7);
  return draw(c, 0, 1) ? assemble_on_dmda(c->comm, &p, A) : assemble_plain(c->comm, &p, SHUFFLED | EMPTY_RANK, A);
}

static PetscErrorCode not_finite(Case *c)
{
  static const double values[] = {NAN, INFINITY, -INFINITY};
  PetscInt            row      = draw(c, 100, 502);
  char                cause[32];
  Mat                 good, bad;
  PetscCall(create_good(c, &good));
  PetscCall(MatDuplicate(good, MAT_COPY_VALUES, &bad));
  PetscInt column = row + draw(c, 0, 1);
  PetscCall(add_to_entry(bad, row, column, DRAW_FROM(c, values)));
  snprintf(cause, sizeof cause, "row %d", (int)row);
  PetscCall(expect_refusal(bad, "", cause, good));
  PetscCall(MatDestroy(&bad));
  return MatDestroy(&good);
}

/* A good setup, a bad one and a good one on one Mat, as a time stepper that retries makes them. */
static PetscErrorCode retry(Case *c)
{
  Mat good, A;
  KSP ksp;
  PetscCall(create_good(c, &good));
  PetscCall(MatDuplicate(good, MAT_COPY_VALUES, &A));
  PetscCall(create_solver(A, &ksp, NULL, "-pc_dhif_leaf_size 16"));
  PetscCall(expect_solution(ksp, 40));
  PetscCall(add_to_entry(A, 503, 503, NAN));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(expect_failed_solve(ksp, A));
  PetscCall(expect_failed_solve(ksp, A)); /* with no new setup */
  PetscCall(MatCopy(good, A, SAME_NONZERO_PATTERN));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(expect_solution(ksp, 40));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  return MatDestroy(&good);
}

static PetscErrorCode not_square(Case *c)
{
  Mat good, bad;
  PetscCall(create_good(c, &good));
  PetscCall(MatCreateAIJ(c->comm, PETSC_DECIDE, PETSC_DECIDE, 12, 15, 1, NULL, 1, NULL, &bad));
  PetscCall(add_to_entry(bad, 3, 14, 1));
  PetscCall(expect_refusal(bad, "", "square", good));
  PetscCall(MatDestroy(&bad));
  return MatDestroy(&good);
}

static PetscErrorCode hidden_entries(Case *c)
{
  Mat good, bad;
  PetscCall(create_good(c, &good));
  PetscCall(MatConvert(good, MATSHELL, MAT_INITIAL_MATRIX, &bad));
  PetscCall(expect_refusal(bad, "", "shell", good));
  PetscCall(MatDestroy(&bad));
  return MatDestroy(&good);
}

/* The fault shows on the diagonal, in one pair of entries, or only in the last pivots. */
static PetscErrorCode forced_cholesky(Case *c)
{
  for (int fault = 0; fault < 3; fault++) {
    Mat       good, bad, copy;
    PetscBool untouched;
    PetscCall(create_good(c, &good));
    PetscCall(MatDuplicate(good, MAT_COPY_VALUES, &bad));
    if (fault == 0) PetscCall(add_to_entry(bad, 500, 500, -1e4));
    if (fault == 1) PetscCall(add_to_entry(bad, 500, 501, 0.5));
    if (fault == 2) PetscCall(MatShift(bad, -0.11)); /* the least eigenvalue was 0.1 */
    PetscCall(MatDuplicate(bad, MAT_COPY_VALUES, &copy));
    PetscCall(expect_refusal(bad, "-pc_dhif_factor cholesky", "Cholesky", good));
    PetscCall(MatEqual(bad, copy, &untouched));
    expect(untouched, "the failed setup changed the matrix");
    PetscCall(expect_exact(bad, "")); /* left to choose, it turns to LU */
    PetscCall(MatDestroy(&copy));
    PetscCall(MatDestroy(&bad));
    PetscCall(MatDestroy(&good));
  }
  return PETSC_SUCCESS;
}

/* The Laplacian of a random graph, which has no small separator: its exact factors take tens of megabytes. */
static PetscErrorCode memory_limit(Case *c)
{
  PetscInt rows = 6000, first, end;
  Mat      good, bad;
  PetscCall(create_good(c, &good));
  PetscCall(MatCreateAIJ(c->comm, PETSC_DECIDE, PETSC_DECIDE, rows, rows, 40, NULL, 40, NULL, &bad));
  PetscCall(MatGetOwnershipRange(bad, &first, &end));
  for (PetscInt link = 4 * first; link < 4 * end; link++) {
    PetscInt ends[2] = {link / 4, (PetscInt)(rows * uniform(c->seed, link))};
    PetscCall(MatSetValues(bad, 2, ends, 2, ends, (PetscScalar[]){1.1, -1, -1, 1.1}, ADD_VALUES));
  }
  PetscCall(assemble(bad));
  PetscCall(expect_refusal(bad, "-pc_dhif_max_memory_mb 4", "-pc_dhif_max_memory_mb", good));
  PetscCall(MatDestroy(&bad));
  return MatDestroy(&good);
}

/* With DHIF_TEST_PANIC_RANK set to the last rank. The others then show that nothing is left in flight. */
static PetscErrorCode panic(Case *c)
{
  Problem  p = grid_problem(c, c->seed % 2 ? NONSYMMETRIC : DOMINANT, 12, 11, 10);
  Mat      A;
  KSP      ksp;
  MPI_Comm others;
  PetscCall(c->seed % 4 < 2 ? assemble_on_dmda(c->comm, &p, &A) : assemble_plain(c->comm, &p, SHUFFLED, &A));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_error_if_not_converged"));
  expect_error(KSPSetUp(ksp), "internal error");
  PetscCall(KSPDestroy(&ksp));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_type cg"));
  PetscCall(expect_failed_solve(ksp, A));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));

  PetscCall(first_ranks(c->ranks - 1, &others));
  if (others == MPI_COMM_NULL) return PETSC_SUCCESS;
  PetscCall(assemble_on_dmda(others, &p, &A));
  PetscCall(create_solver(A, &ksp, NULL, "%s", ""));
  PetscCall(expect_solution(ksp, 40));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"not_finite", not_finite, 9, ROTATING_RANKS},
    {"retry", retry, 6, ROTATING_RANKS},
    {"not_square", not_square, 3, ROTATING_RANKS},
    {"hidden_entries", hidden_entries, 3, ROTATING_RANKS},
    {"forced_cholesky", forced_cholesky, 3, ROTATING_RANKS},
    {"memory_limit", memory_limit, 3, ROTATING_RANKS},
    {"panic", panic, 4, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
