/* Faults and limits that only a library with the feature test-hooks can reach at small sizes. */
#include "support/solver.h"

/* The last rank panics in each piece of an apply's local work in turn, until there is none left. */
static PetscErrorCode panic_in_apply(Case *c)
{
  Problem p = grid_problem(c, c->seed % 2 ? NONSYMMETRIC : DOMINANT, 9, 8, 7);
  Mat     A;
  KSP     ksp;
  PC      pc;
  Vec     x, y, wanted;
  int     step = 0;
  p.dirichlet  = DIRICHLET_ROWS;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "%s", c->seed % 4 < 2 ? "-pc_dhif_group_rows 4" : "-pc_dhif_threads 2"));
  PetscCall(random_vector(A, 0, &x));
  PetscCall(apply(pc, x, &wanted));
  for (int failed = 1; failed; step++) {
    char text[16];
    Vec  copy; /* an error leaves its input locked */
    snprintf(text, sizeof text, "%d", step);
    if (c->rank == c->ranks - 1) setenv("DHIF_TEST_PANIC_STEP", text, 1);
    PetscCall(random_vector(A, 0, &copy));
    PetscCall(VecDuplicate(x, &y));
    const char *message = error_of(PCApply(pc, copy, y));
    const int   own     = message != NULL;
    unsetenv("DHIF_TEST_PANIC_STEP");
    PetscCallMPI(MPI_Allreduce(&own, &failed, 1, MPI_INT, MPI_MAX, c->comm));
    expect(!failed || (message && strstr(message, "internal error")), "step %d gave: %s", step, own ? message : "no error");
    if (failed) PetscCall(VecLockReadPop(copy));
    PetscCall(PCApply(pc, x, y));
    PetscCall(expect_close("the apply after a panic", y, wanted, 0));
    PetscCall(VecDestroy(&copy));
    PetscCall(VecDestroy(&y));
  }
  expect(step > 5, "only %d steps", step);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&wanted));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* With DHIF_TEST_PIECE_ENTRIES set below the size of the root's pieces. */
static PetscErrorCode large_piece(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 12, 11, 10);
  Mat     A;
  KSP     ksp;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, NULL, "-pc_dhif_tol 1e-9 -pc_dhif_compression scaled -pc_dhif_group_rows 20"
                                         " -ksp_error_if_not_converged"));
  expect_error(KSPSetUp(ksp), "32-bit offsets");
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* With DHIF_TEST_NODE_BYTES set to 24 MB. Each rank makes solvers of its own until its share of that is full. */
static PetscErrorCode memory_share(Case *c)
{
  Problem      p     = grid_problem(c, DOMINANT, 12, 11, 10);
  const double share = (24 << 20) / c->ranks;
  Mat          A;
  KSP          solvers[100];
  double       held = 0, bytes;
  int          count;
  PetscCall(assemble_on_dmda(PETSC_COMM_SELF, &p, &A));
  for (count = 0; count < LENGTH(solvers); count++) {
    PC pc;
    PetscCall(create_solver(A, &solvers[count], &pc, "-pc_dhif_tol 0 -ksp_error_if_not_converged"));
    if (error_of(KSPSetUp(solvers[count]))) break;
    PetscCall(report_sum(pc, "factor_bytes", &bytes));
    held += bytes;
  }
  expect(held > share / 2 && held <= share, "%d solvers hold %g bytes of a share of %g", count, held, share);
  for (int i = 0; i <= count && i < LENGTH(solvers); i++) PetscCall(KSPDestroy(&solvers[i]));
  PetscCall(create_solver(A, solvers, NULL, "-pc_dhif_tol 0"));
  PetscCall(expect_solution(solvers[0], 1));
  PetscCall(KSPDestroy(solvers));
  return MatDestroy(&A);
}

/* The schedule, on any ranks and threads, gives the F⁻¹ of the plain level loop. */
static PetscErrorCode level_loop(Case *c)
{
  static const Kind kinds[] = {DOMINANT, DOMINANT, DOMINANT, DOMINANT, DEFINITE, NONSYMMETRIC, INDEFINITE, SADDLE};
  Problem           p       = random_problem(c, DRAW_FROM(c, kinds), 2000);
  const char       *options = draw_compression(c, p.kind);
  const bool        on_dmda = draw(c, 0, 2);
  Vec               images[2];
  for (int is_plain = 0; is_plain < 2; is_plain++) {
    Mat A;
    KSP ksp;
    PC  pc;
    Vec x, y;
    if (is_plain && c->rank > 0) break;
    if (is_plain) setenv("DHIF_TEST_LEVEL_LOOP", "1", 1);
    MPI_Comm comm = is_plain ? PETSC_COMM_SELF : c->comm;
    PetscCall(on_dmda ? assemble_on_dmda(comm, &p, &A) : assemble_plain(comm, &p, IN_ORDER, &A));
    PetscCall(create_solver(A, &ksp, &pc, "-ksp_error_if_not_converged -pc_dhif_precision double -pc_dhif_smoother none"
                                          " -pc_dhif_threads %d %s", is_plain ? 1 : 1 + (int)(c->seed / 4 % 2), options));
    PetscCall(random_vector(A, 0, &x));
    PetscCall(apply(pc, x, &y));
    unsetenv("DHIF_TEST_LEVEL_LOOP");
    PetscCall(gather_natural(A, y, &images[is_plain]));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&y));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(MatDestroy(&A));
  }
  if (c->rank == 0) {
    /* energy inverts fronts of condition 1e10, and its batches and bundles round in other ways. */
    PetscCall(expect_close("F⁻¹x", images[0], images[1], p.kind == DOMINANT ? 1e-5 : 1e-7));
    PetscCall(VecDestroy(&images[1]));
  }
  return VecDestroy(&images[0]);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"panic_in_apply", panic_in_apply, 6, ROTATING_RANKS},
    {"large_piece", large_piece, 1, ALL_RANKS},
    {"level_loop", level_loop, 24, ROTATING_RANKS},
    {"memory_share", memory_share, 1, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
