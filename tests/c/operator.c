/* What F⁻¹ must be at any tolerance: symmetric and positive, one linear map however it is applied, and close to A⁻¹. */
#include "support/solver.h"

static const Kind kinds[] = {DOMINANT, DOMINANT, DEFINITE, NEGATIVE, NONSYMMETRIC, INDEFINITE, SADDLE};

static PetscErrorCode symmetric_and_positive(Case *c)
{
  static const char *const compressions[] = {"energy", "scaled", "id"};
  static const double      tolerances[]   = {0.9, 0.4, 0.1, 1e-2, 1e-4, 1e-8};
  const char              *compression    = DRAW_FROM(c, compressions);
  Problem p         = random_problem(c, strcmp(compression, "scaled") || draw(c, 0, 1) ? DOMINANT : DEFINITE, 400);
  int     leaf_size = 2 << draw(c, 0, 2);
  Mat     A;
  if (p.dirichlet) p.dirichlet = DIRICHLET_ROWS_AND_COLUMNS;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (int t = 0; t < LENGTH(tolerances); t++) {
    KSP   ksp;
    PC    pc;
    Dense inverse;
    PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_compression %s -pc_dhif_tol %g -pc_dhif_leaf_size %d", compression,
                            tolerances[t], leaf_size));
    PetscCall(dense_from_pc(pc, &inverse));
    expect(dense_asymmetry(inverse) < 1e-10, "F⁻¹ is asymmetric by %.1e", dense_asymmetry(inverse));
    if (c->rank == 0) expect(dense_is_positive_definite(inverse), "F⁻¹ is not positive definite");
    PetscCall(dense_destroy(&inverse));
    PetscCall(KSPDestroy(&ksp));
  }
  return MatDestroy(&A);
}

static PetscErrorCode block_equals_columns(Case *c)
{
  static const int widths[] = {1, 2, 3, 8, 9, 33};
  Problem          p        = random_problem(c, DRAW_FROM(c, kinds), 800);
  int              width    = DRAW_FROM(c, widths);
  Mat              A, X, Y;
  KSP              ksp;
  PC               pc;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "%s", draw_compression(c, p.kind)));
  describe("%d columns", width);
  PetscCall(random_block(A, width, &X));
  PetscCall(random_block(A, width, &Y));
  PetscCall(PCMatApply(pc, X, Y));
  for (int j = 0; j < width; j++) {
    Vec x, y, column;
    PetscCall(random_vector(A, j, &x));
    PetscCall(apply(pc, x, &y));
    PetscCall(MatDenseGetColumnVecRead(Y, j, &column));
    PetscCall(expect_close("a column of the block", column, y, 1e-10));
    PetscCall(MatDenseRestoreColumnVecRead(Y, j, &column));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&y));
  }
  PetscCall(MatDestroy(&X));
  PetscCall(MatDestroy(&Y));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode transposed_apply(Case *c)
{
  Problem p = random_problem(c, DRAW_FROM(c, kinds), 400);
  Mat     A;
  KSP     ksp;
  PC      pc;
  Dense   inverse;
  Vec     x, y, wanted;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "%s", draw_compression(c, p.kind)));
  PetscCall(dense_from_pc(pc, &inverse));
  PetscCall(random_vector(A, 0, &x));
  PetscCall(dense_multiply(inverse, true, x, &wanted));
  PetscCall(VecDuplicate(x, &y));
  PetscCall(PCApplyTranspose(pc, x, y));
  PetscCall(expect_close("the transposed apply", y, wanted, 1e-9));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&wanted));
  PetscCall(dense_destroy(&inverse));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* ‖x − F⁻¹Ax‖/‖x‖ for a random x. */
static PetscErrorCode solve_error(Mat A, PC pc, double *error)
{
  Vec x, b, y;
  PetscCall(random_vector(A, 0, &x));
  PetscCall(VecDuplicate(x, &b));
  PetscCall(MatMult(A, x, b));
  PetscCall(apply(pc, b, &y));
  PetscCall(distance(y, x, error));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return VecDestroy(&y);
}

/* The error follows the tolerance down, past where single precision or a squared condition number would stop it. */
static PetscErrorCode error_follows_tolerance(Case *c)
{
  static const struct {
    Kind        kind;
    const char *compression;
  } paths[]    = {{DOMINANT, "auto"}, {DOMINANT, "id"}, {DEFINITE, "scaled"}, {NONSYMMETRIC, "scaled"}};
  int     path = (int)(c->seed % LENGTH(paths));
  Problem p    = grid_problem(c, paths[path].kind, 14, 13, 12);
  Mat     A;
  p.contrast  = 10;
  p.dirichlet = DIRICHLET_ROWS;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (double tolerance = 1e-2; tolerance > 1e-12; tolerance *= 1e-3) {
    KSP    ksp;
    PC     pc;
    double error, estimate;
    PetscCall(create_solver(A, &ksp, &pc,
                            "-pc_dhif_compression %s -pc_dhif_tol %g -pc_dhif_leaf_size 16 -pc_dhif_estimate_error",
                            paths[path].compression, tolerance));
    PetscCall(solve_error(A, pc, &error));
    PetscCall(report_sum(pc, "solve_error", &estimate));
    expect(error < 30 * tolerance, "the solve error is %.1e", error);
    expect(estimate < 10 * error + 1e-13 && error < 10 * estimate + 1e-13, "%.1e was estimated as %.1e", error,
           estimate);
    PetscCall(KSPDestroy(&ksp));
  }
  return MatDestroy(&A);
}

/* Single precision shrinks the factors, and changes F⁻¹ by its rounding alone. */
static PetscErrorCode precisions(Case *c)
{
  static const char *const names[] = {"double", "single"};
  Problem                  p       = grid_problem(c, c->seed % 2 ? NONSYMMETRIC : DOMINANT, 13, 12, 11);
  Mat                      A;
  Vec                      x, y[2];
  double                   bytes[2], change;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(random_vector(A, 0, &x));
  for (int i = 0; i < 2; i++) {
    KSP ksp;
    PC  pc;
    PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0.1 -pc_dhif_precision %s", names[i]));
    PetscCall(apply(pc, x, &y[i]));
    PetscCall(expect_report(pc, "precision", names[i]));
    PetscCall(report_sum(pc, "factor_bytes", &bytes[i]));
    PetscCall(expect_solution(ksp, 30));
    PetscCall(KSPDestroy(&ksp));
  }
  PetscCall(distance(y[1], y[0], &change));
  expect(change > 1e-12 && change < 1e-4, "single precision changes F⁻¹x by %.1e", change);
  expect(bytes[1] < 0.8 * bytes[0], "the factors take %.0f bytes in single precision, %.0f in double", bytes[1],
         bytes[0]);
  PetscCall(VecDestroy(&y[0]));
  PetscCall(VecDestroy(&y[1]));
  PetscCall(VecDestroy(&x));
  return MatDestroy(&A);
}

/* A compressed saddle point keeps one triangle, and preconditions as well as with two. */
static PetscErrorCode one_triangle(Case *c)
{
  static const char *const factors[] = {"auto", "lu"};
  Problem                  p         = grid_problem(c, SADDLE, 12, 11, 10);
  Mat                      A;
  double                   bytes[2];
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (int i = 0; i < 2; i++) {
    KSP ksp;
    PC  pc;
    PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0.01 -pc_dhif_leaf_size 16 -pc_dhif_factor %s", factors[i]));
    PetscCall(expect_solution(ksp, 10));
    PetscCall(report_sum(pc, "factor_bytes", &bytes[i]));
    PetscCall(KSPDestroy(&ksp));
  }
  expect(bytes[0] < 0.65 * bytes[1], "L D Lᵀ takes %.0f bytes, and LU %.0f", bytes[0], bytes[1]);
  return MatDestroy(&A);
}

static PetscErrorCode krylov_methods(Case *c)
{
  static const char *const methods[] = {
    "cg", "minres", "fgmres", "gmres -ksp_pc_side right", "bcgs", "bicg", "richardson -pc_dhif_tol 1e-3",
  };
  Problem p = grid_problem(c, DOMINANT, 13, 11, 9);
  Mat     A;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (int m = 0; m < LENGTH(methods); m++) {
    KSP ksp;
    PetscCall(create_solver(A, &ksp, NULL, "-ksp_type %s", methods[m]));
    PetscCall(expect_solution(ksp, 30));
    PetscCall(KSPDestroy(&ksp));
  }
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"symmetric_and_positive", symmetric_and_positive, 18, ROTATING_RANKS},
    {"block_equals_columns", block_equals_columns, 24, ROTATING_RANKS},
    {"transposed_apply", transposed_apply, 24, ROTATING_RANKS},
    {"error_follows_tolerance", error_follows_tolerance, 4, ROTATING_RANKS},
    {"precisions", precisions, 4, ROTATING_RANKS},
    {"one_triangle", one_triangle, 2, ROTATING_RANKS},
    {"krylov_methods", krylov_methods, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
