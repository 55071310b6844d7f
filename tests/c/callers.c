/* What a singular matrix's exact factors do depends on who calls: a direct solve refuses a system without a solution,
   and a Krylov method may give them any vector. */
#include "support/solver.h"
#include <petscsnes.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *const direct[] = {"-pc_dhif_tol 0", "-pc_type lu -pc_factor_mat_solver_type dhif"};

/* A Neumann matrix, and a right-hand side with a mean. */
static PetscErrorCode create_system(Case *c, PetscInt side, Mat *A, Vec *b)
{
  Problem p = grid_problem(c, NEUMANN, side, side, 0);
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, A));
  PetscCall(random_vector(*A, 0, b));
  return VecShift(*b, 1);
}

static PetscErrorCode product(SNES snes, Vec x, Vec f, void *A)
{
  (void)snes;
  return MatMult(A, x, f);
}

static PetscErrorCode keep_jacobian(SNES snes, Vec x, Mat A, Mat P, void *context)
{
  (void)snes, (void)x, (void)A, (void)P, (void)context;
  return PETSC_SUCCESS;
}

static PetscErrorCode under_newton(Case *c)
{
  Mat  A;
  Vec  b, x;
  SNES snes;
  PetscCall(create_system(c, 20, &A, &b));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(use_options("-snes_type ksponly -ksp_type preonly -pc_type dhif %s", direct[c->seed % 2]));
  PetscCall(SNESCreate(c->comm, &snes));
  PetscCall(SNESSetFunction(snes, NULL, product, A));
  PetscCall(SNESSetJacobian(snes, A, A, keep_jacobian, NULL));
  PetscCall(SNESSetFromOptions(snes));
  expect_error(SNESSolve(snes, b, x), "outside its range");
  /* The error has left the vectors locked, so nothing is destroyed. */
  return PETSC_SUCCESS;
}

static PetscErrorCode in_a_block(Case *c)
{
  Mat A, B, X;
  Vec b;
  KSP ksp;
  PetscCall(create_system(c, 20, &A, &b));
  PetscCall(random_block(A, 3, &B));
  PetscCall(random_block(A, 3, &X));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_type preonly %s", direct[c->seed % 2]));
  expect_error(KSPMatSolve(ksp, B, X), "outside its range");
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  return MatDestroy(&A);
}

/* The factors of a singular matrix precondition a shifted one, at any size, and no option names GMRES. */
static PetscErrorCode singular_preconditioner(Case *c)
{
  Mat A, P;
  Vec b, x, image;
  KSP ksp;
  PetscCall(create_system(c, c->seed < 3 ? 20 : 120, &P, &b));
  PetscCall(MatDuplicate(P, MAT_COPY_VALUES, &A));
  PetscCall(MatShift(A, 1e-2));
  PetscCall(MatCreateVecs(A, &x, &image));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_rtol 1e-6 -ksp_error_if_not_converged %s", direct[c->seed % 2]));
  PetscCall(KSPSetOperators(ksp, A, P));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(MatMult(A, x, image));
  PetscCall(expect_close("A times the solution", image, b, 2e-3));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&image));
  PetscCall(MatDestroy(&P));
  return MatDestroy(&A);
}

/* A slight negative shift leaves the surrogate singular, but not the matrix. */
static PetscErrorCode surrogate_nullity(Case *c)
{
  Mat    A;
  Vec    b;
  KSP    ksp;
  PC     pc;
  double pivots;
  PetscCall(create_system(c, 100, &A, &b));
  PetscCall(MatShift(A, -1e-7));
  PetscCall(create_solver(A, &ksp, &pc, "%s", c->seed % 2 ? "-pc_dhif_leaf_size 64" : ""));
  PetscCall(KSPSetUp(ksp));
  PetscCall(report_sum(pc, "null_pivots", &pivots));
  expect(pivots == 0, "%.0f null pivots", pivots);
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  return MatDestroy(&A);
}

/* A child has none of its parent's threads. */
static PetscErrorCode forked_child(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 30, 30, 30);
  Mat     A;
  KSP     ksp;
  PC      pc;
  Vec     b, wanted, x;
  int     status;
  PetscCall(assemble_plain(PETSC_COMM_SELF, &p, IN_ORDER, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_threads 2"));
  PetscCall(random_vector(A, 0, &b));
  PetscCall(apply(pc, b, &wanted));
  pid_t child = fork();
  if (child == 0) {
    double error = 1;
    alarm(20);
    _exit(apply(pc, b, &x) || distance(x, wanted, &error) || error > 1e-12);
  }
  expect(waitpid(child, &status, 0) == child && status == 0, "the child ended with status %d", status);
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&wanted));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"under_newton", under_newton, 6, ROTATING_RANKS},
    {"in_a_block", in_a_block, 6, ROTATING_RANKS},
    {"singular_preconditioner", singular_preconditioner, 6, ROTATING_RANKS},
    {"surrogate_nullity", surrogate_nullity, 2, ROTATING_RANKS},
    {"forked_child", forked_child, 1, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
