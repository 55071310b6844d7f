/* What DHIF chooses when it is given no tolerance: the rung, the surrogate and the smoother. */
#include "support/solver.h"

static const char *const smoothers[] = {"chebyshev", "sor"};

/* With a smoother, the apply of a definite matrix is still symmetric and definite. */
static PetscErrorCode smoothed_is_definite(Case *c)
{
  Problem     p        = random_problem(c, draw(c, 0, 1) ? DOMINANT : DEFINITE, 400);
  const char *smoother = DRAW_FROM(c, smoothers);
  Mat         A;
  KSP         ksp;
  PC          pc;
  Dense       inverse;
  if (p.dirichlet) p.dirichlet = DIRICHLET_ROWS_AND_COLUMNS;
  PetscCall(draw(c, 0, 1) ? assemble_on_dmda(c->comm, &p, &A) : assemble_plain(c->comm, &p, draw(c, 0, 3), &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0.9 -pc_dhif_leaf_size 4 -pc_dhif_smoother %s", smoother));
  PetscCall(dense_from_pc(pc, &inverse));
  PetscCall(expect_report(pc, "smoother", smoother));
  expect(dense_asymmetry(inverse) < 1e-6, "the apply is asymmetric by %.1e", dense_asymmetry(inverse));
  if (c->rank == 0) expect(dense_is_positive_definite(inverse), "the apply is not positive definite");
  PetscCall(dense_destroy(&inverse));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* z · M x = Mᵀz · x, on enough rows for threads to share them. */
static PetscErrorCode smoothed_transpose(Case *c)
{
  Problem     p = grid_problem(c, c->seed % 2 ? NONSYMMETRIC : DOMINANT, 36, 32, 30);
  Mat         A;
  KSP         ksp;
  PC          pc;
  Vec         x, z, image, transposed;
  PetscScalar forward, backward;
  PetscReal   size, z_size;
  p.dirichlet = DIRICHLET_ROWS;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0.4 -pc_dhif_threads 2 -pc_dhif_smoother %s",
                          smoothers[c->seed % 4 != 0]));
  PetscCall(random_vector(A, 0, &x));
  PetscCall(random_vector(A, 1, &z));
  PetscCall(apply(pc, x, &image));
  PetscCall(VecDuplicate(x, &transposed));
  PetscCall(PCApplyTranspose(pc, z, transposed));
  PetscCall(VecDot(z, image, &forward));
  PetscCall(VecDot(transposed, x, &backward));
  PetscCall(VecNorm(image, NORM_2, &size));
  PetscCall(VecNorm(z, NORM_2, &z_size));
  expect(fabs(forward - backward) <= 1e-9 * size * z_size, "z·Mx is %.15g, but Mᵀz·x is %.15g", forward, backward);
  PetscCall(expect_solution(ksp, 30));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&image));
  PetscCall(VecDestroy(&transposed));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* A smoother saves iterations at a given tolerance, and joins one only if it is asked for. */
static PetscErrorCode smoother_on_request(Case *c)
{
  static const char *const requests[] = {"auto", "chebyshev", "sor"};
  Problem                  p          = grid_problem(c, DOMINANT, 17, 16, 15);
  Mat                      A;
  PetscInt                 iterations[3];
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (int i = 0; i < 3; i++) {
    KSP ksp;
    PC  pc;
    PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0.5 -pc_dhif_smoother %s", requests[i]));
    PetscCall(expect_solution(ksp, 40));
    PetscCall(expect_report(pc, "smoother", i == 0 ? "none" : requests[i]));
    PetscCall(KSPGetIterationNumber(ksp, &iterations[i]));
    expect(i == 0 || 4 * iterations[i] < 3 * iterations[0], "%d iterations, and %d without", (int)iterations[i],
           (int)iterations[0]);
    PetscCall(KSPDestroy(&ksp));
  }
  return MatDestroy(&A);
}

/* Multiplies each entry by 1 + noise, or each row by a factor from 1e-3 to 1e3. */
static PetscErrorCode disturb(Case *c, Mat A, bool by_noise, Mat *B)
{
  PetscInt first, end;
  PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, B));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt           count;
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscCall(MatGetRow(A, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) {
      double factor = by_noise ? 1 + 1e-8 * uniform(c->seed, 32 * row + k) : pow(10, 6 * uniform(c->seed, row) - 3);
      PetscCall(MatSetValue(*B, row, columns[k], factor * values[k], INSERT_VALUES));
    }
    PetscCall(MatRestoreRow(A, row, &count, &columns, &values));
  }
  return assemble(*B);
}

/* The rung serves with `energy`, whose factors are of another matrix, so that they give no determinant. */
static PetscErrorCode expect_energy_of_another(Mat A, const char *options, const char *rung, PetscInt iterations)
{
  KSP ksp;
  PC  pc;
  PetscCall(create_solver(A, &ksp, &pc, "%s", options));
  PetscCall(expect_solution(ksp, iterations));
  PetscCall(expect_report(pc, "name", rung));
  PetscCall(expect_report(pc, "outcome", "served"));
  PetscCall(expect_report(pc, "compression", "energy"));
  PetscCall(expect_report(pc, "log_determinant", "absent"));
  return KSPDestroy(&ksp);
}

/* A diffusion matrix that has lost its symmetry to noise, or to the scaling of its rows, still gets Cholesky's
   factors of its coarse matrix, by `energy`. */
static PetscErrorCode nearly_symmetric(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 23, 21, 19);
  Mat     A, B;
  p.dirichlet = DIRICHLET_ROWS;
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(disturb(c, A, c->seed % 2, &B));
  PetscCall(expect_energy_of_another(B, "", "aggregated", 40));
  PetscCall(MatDestroy(&A));
  return MatDestroy(&B);
}

/* A + 0.2 A² / |A| has entries of the diagonal's sign. With a leaf size, `energy` compresses it without those. */
static PetscErrorCode surrogates(Case *c)
{
  Problem   p = grid_problem(c, DOMINANT, 23, 21, 19);
  Mat       A, B;
  PetscReal size;
  p.dirichlet = NO_DIRICHLET;
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(MatNorm(A, NORM_INFINITY, &size));
  PetscCall(MatMatMult(A, A, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &B));
  PetscCall(MatAYPX(B, 0.2 / size, A, DIFFERENT_NONZERO_PATTERN));
  PetscCall(expect_energy_of_another(B, "-pc_dhif_leaf_size 64", "dominant", 30));
  PetscCall(MatDestroy(&A));
  return MatDestroy(&B);
}

/* Where the exact factors pass the memory limit, a compression that was not worth trying gets its turn. */
static PetscErrorCode within_the_limit(Case *c)
{
  Problem p = grid_problem(c, DEFINITE, 30, 30, 30);
  Mat     A;
  KSP     ksp;
  PC      pc;
  double  exact_bytes, bytes, tolerance;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0"));
  PetscCall(KSPSetUp(ksp));
  PetscCall(report_sum(pc, "factor_bytes", &exact_bytes));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_smoother chebyshev -pc_dhif_precision double -pc_dhif_max_memory_mb %g",
                          exact_bytes / c->ranks / (1 << 20)));
  PetscCall(expect_solution(ksp, 40));
  PetscCall(report_sum(pc, "tol", &tolerance));
  PetscCall(report_sum(pc, "peak_bytes", &bytes));
  expect(tolerance > 0 && bytes < exact_bytes, "tolerance %g, and %.0f bytes of %.0f", tolerance, bytes, exact_bytes);
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* With no tolerance given, a determinant and variances come from tighter factors than a preconditioner's. */
static PetscErrorCode statistics(Case *c)
{
  Problem   p = grid_problem(c, DOMINANT, 17, 16, 15);
  Mat       A;
  Vec       diagonals[2];
  PetscReal logarithms[2];
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (int exact = 0; exact < 2; exact++) {
    KSP ksp;
    PC  pc;
    PetscCall(create_solver(A, &ksp, &pc, "%s", exact ? "-pc_dhif_tol 0" : ""));
    PetscCall(expect_solution(ksp, 30));
    PetscCall(MatCreateVecs(A, &diagonals[exact], NULL));
    PetscCall(PCDHIFGetLogDeterminant(pc, &logarithms[exact], NULL));
    PetscCall(PCDHIFGetInverseDiagonal(pc, diagonals[exact]));
    PetscCall(expect_solution(ksp, 10));
    PetscCall(KSPDestroy(&ksp));
  }
  expect(fabs(logarithms[0] - logarithms[1]) < 0.1, "log |det| is %.10g, not %.10g", logarithms[0], logarithms[1]);
  PetscCall(expect_close("the inverse's diagonal", diagonals[0], diagonals[1], 1e-3));
  PetscCall(VecDestroy(&diagonals[0]));
  PetscCall(VecDestroy(&diagonals[1]));
  return MatDestroy(&A);
}

/* A tight tolerance on a small matrix is met by not compressing, unless a compression is named, or it lies on a grid
   with a level that compresses. */
static PetscErrorCode useless_compression(Case *c)
{
  const struct {
    bool        on_grid;
    PetscInt    side;
    const char *options, *method;
    PetscInt    iterations;
  } cases[] = {{false, 12, "", "exact", 1},
               {false, 12, "-pc_dhif_compression id", "hierarchical", 10},
               {true, 12, "", "hierarchical", 6},
               {true, 4, "", "exact", 1}};
  for (int k = 0; k < LENGTH(cases); k++) {
    Problem p = grid_problem(c, DOMINANT, cases[k].side + 1, cases[k].side, cases[k].side - 1);
    Mat     A;
    KSP     ksp;
    PC      pc;
    PetscCall(cases[k].on_grid ? assemble_on_dmda(c->comm, &p, &A) : assemble_plain(c->comm, &p, 0, &A));
    PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 1e-3 %s", cases[k].options));
    PetscCall(expect_solution(ksp, cases[k].iterations));
    PetscCall(expect_report(pc, "tol", "0.001"));
    PetscCall(expect_report(pc, "method", cases[k].method));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(MatDestroy(&A));
  }
  return 0;
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"smoothed_is_definite", smoothed_is_definite, 24, ROTATING_RANKS},
    {"smoothed_transpose", smoothed_transpose, 4, ROTATING_RANKS},
    {"smoother_on_request", smoother_on_request, 3, ROTATING_RANKS},
    {"nearly_symmetric", nearly_symmetric, 6, ROTATING_RANKS},
    {"surrogates", surrogates, 3, ROTATING_RANKS},
    {"within_the_limit", within_the_limit, 1, ROTATING_RANKS},
    {"statistics", statistics, 3, ROTATING_RANKS},
    {"useless_compression", useless_compression, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
