/* The exact factorization on matrices that are hard to pivot in: indefinite, with zero diagonals, singular or nearly so,
   with rows out of order or out of scale. Its backward error, nullity and inertia are held to dense computations. */
#include "support/solver.h"
#include <petscblaslapack.h>

typedef enum { GRAM, SIGNED_GRAM, PRODUCT, CONSTRAINED, DIFFUSION, TRANSPORT, FAMILIES } Family;

/* Every rank has the whole matrix, as it was before its rows and columns were scaled. */
typedef struct {
  Dense  plain;
  double row_scales[400], column_scales[400], norm;
  bool   symmetric, is_clear; /* clear: no singular value is so small that it might pass for zero */
  int    nullity, negatives;
  Mat    A;
} System;

static double noise(Case *c)
{
  return (draw(c, 0, 1) ? 1 : -1) * (0.25 + draw(c, 0, 1 << 20) / (double)(1 << 20));
}

/* A row near another, on a grid of this width. */
static int near(Case *c, int row, int width, int size)
{
  int step = draw(c, 0, 8), other = row + step % 3 - 1 + width * (step / 3 - 1);
  return PetscMax(0, PetscMin(size - 1, other));
}

/* Adds sparse terms of rank 1 among the first `size` rows. */
static void add_terms(Case *c, Dense M, int size, int width, int terms, Family family)
{
  for (int term = 0; term < terms; term++) {
    int    centre = (int)((long)term * size / terms), rows[3];
    double left[3], right[3], sign = family == SIGNED_GRAM && draw(c, 0, 1) ? -1 : 1;
    for (int k = 0; k < 3; k++) {
      rows[k]  = k ? near(c, centre, width, size) : centre;
      left[k]  = noise(c) * (k ? 1 : 3);
      right[k] = family == PRODUCT ? noise(c) * (k ? 1 : 3) : left[k];
    }
    for (int i = 0; i < 3; i++)
      for (int j = 0; j < 3; j++) AT(M, rows[i], rows[j]) += sign * left[i] * right[j];
  }
}

/* The last third of the rows are constraints, of which some may repeat others. */
static void add_constraints(Case *c, Dense M, int width, bool repeats)
{
  int free = M.size - M.size / 3;
  add_terms(c, M, free, width, 2 * free, GRAM);
  for (int row = free; row < M.size; row++) {
    if (repeats && row > free + 1 && draw(c, 0, 5) == 0)
      for (int j = 0; j < free; j++) AT(M, row, j) = AT(M, row - 1, j) - 0.3 * AT(M, row - 2, j);
    else
      for (int k = 0; k < 3; k++) {
        int column = k ? near(c, 2 * (row - free), width, free) : 2 * (row - free);
        AT(M, row, column) += noise(c);
      }
    for (int j = 0; j < free; j++) AT(M, j, row) = AT(M, row, j);
  }
}

/* A few regions whose rows sum to zero, or to a small leak. */
static void add_links(Case *c, Dense M, int width, bool symmetric)
{
  static const double leaks[] = {0, 0, 1e-10, 1e-7};
  int                 regions = draw(c, 1, 5);
  double              leak    = DRAW_FROM(c, leaks);
  for (int i = 0; i < M.size; i++) {
    AT(M, i, i) += leak;
    for (int k = 0; k < 2; k++) {
      int    j     = i + (k ? width : 1);
      double there = fabs(noise(c)), back = symmetric ? there : there + 0.1;
      if (j >= M.size || i * regions / M.size != j * regions / M.size) continue;
      AT(M, i, j) -= there, AT(M, i, i) += there;
      AT(M, j, i) -= back, AT(M, j, j) += back;
    }
  }
}

/* The norm, the nullity and the inertia, by LAPACK. */
static PetscErrorCode measure(System *s)
{
  PetscBLASInt n = (PetscBLASInt)s->plain.size, length = 100 * n, one = 1, info;
  double      *copy, *work, values[400];
  PetscCall(PetscMalloc2((size_t)n * n, &copy, length, &work));
  PetscCall(PetscArraycpy(copy, s->plain.entries, (size_t)n * n));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  if (s->symmetric) LAPACKsyev_("N", "L", &n, copy, &n, values, work, &length, &info);
  else LAPACKgesvd_("N", "N", &n, &n, copy, &n, values, NULL, &one, NULL, &one, work, &length, &info);
  PetscCall(PetscFPTrapPop());
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK failed");
  s->norm = fmax(fabs(values[0]), fabs(values[n - 1])), s->nullity = s->negatives = 0, s->is_clear = true;
  for (int i = 0; i < n; i++) {
    bool is_zero = fabs(values[i]) <= 2e-15 * s->norm;
    s->nullity += is_zero, s->negatives += !is_zero && values[i] < 0;
    s->is_clear &= is_zero || fabs(values[i]) > 1e-12 * s->norm;
  }
  return PetscFree2(copy, work);
}

/* A power of two from 10^-reach to 10^reach. */
static double power_of_two(uint64_t seed, int key, double reach)
{
  return ldexp(1, (int)(reach * log2(10) * (2 * uniform(seed, key) - 1)));
}

/* Scales the whole, the rows, both sides alike, or the columns, so that the entries move by up to 1e100. */
static void choose_wild_units(Case *c, System *s, int scaling)
{
  static const double reaches[] = {8, 30, 100};
  double              reach     = DRAW_FROM(c, reaches);
  for (int j = 0; j < s->plain.size; j++) {
    double own          = power_of_two(c->seed, scaling == 0 ? 0 : j, scaling == 2 ? reach / 2 : reach);
    s->row_scales[j]    = scaling == 3 ? 1 : own;
    s->column_scales[j] = scaling >= 2 ? own : 1;
  }
  s->symmetric &= scaling != 3;
}

static PetscErrorCode create_system(Case *c, bool has_wild_units, System *s)
{
  static const int largest[] = {4, 30, 120, 400};
  int              n = draw(c, 3, DRAW_FROM(c, largest)), width = draw(c, 1, 1 + (int)sqrt(n)), lacking[] = {-n, 0, 1, 3, n / 3};
  int              terms = n - DRAW_FROM(c, lacking), turn = 0, scaling = draw(c, 0, 3);
  Family           family = (Family)draw(c, 0, FAMILIES - 1);
  PetscInt         first, end;
  s->plain.size = n;
  PetscCall(PetscCalloc1((size_t)n * n, &s->plain.entries));
  if (family == CONSTRAINED) add_constraints(c, s->plain, width, draw(c, 0, 1));
  else if (family >= DIFFUSION) add_links(c, s->plain, width, family == DIFFUSION);
  else add_terms(c, s->plain, n, width, PetscMax(1, terms), family);
  s->symmetric = family != PRODUCT && family != TRANSPORT;
  PetscCall(measure(s));
  if (draw(c, 0, 4) == 0) turn = draw(c, 1, n - 1);
  s->symmetric &= turn == 0 && scaling != 1;
  for (int j = 0; j < n; j++) {
    double column[400];
    for (int i = 0; i < n; i++) column[i] = AT(s->plain, (i + turn) % n, j);
    PetscCall(PetscArraycpy(&AT(s->plain, 0, j), column, n));
    s->row_scales[j]    = scaling == 1 || scaling == 2 ? pow(10, 8 * uniform(c->seed, j) - 4) : 1;
    s->column_scales[j] = scaling == 2 && turn == 0 ? s->row_scales[j] : 1;
  }
  if (has_wild_units) choose_wild_units(c, s, scaling);
  describe("family %d, %d rows in lines of %d, nullity %d%s, rows turned by %d, scaling %d", family, n, width, s->nullity,
           s->is_clear ? "" : " or so", turn, scaling);

  PetscCall(MatCreateAIJ(c->comm, PETSC_DECIDE, PETSC_DECIDE, n, n, PetscMin(n, 80), NULL, PetscMin(n, 80), NULL, &s->A));
  PetscCall(MatSetOption(s->A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(s->A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = 0; j < n; j++)
      if (AT(s->plain, i, j) != 0)
        PetscCall(MatSetValue(s->A, i, j, s->row_scales[i] * s->column_scales[j] * AT(s->plain, i, j), INSERT_VALUES));
  return assemble(s->A);
}

static PetscErrorCode destroy_system(System *s)
{
  PetscCall(dense_destroy(&s->plain));
  return MatDestroy(&s->A);
}

/* Multiplies each entry by a power of its scale, and gives the norm afterwards unless that pointer is NULL. */
static PetscErrorCode rescale(Vec x, const double scales[], int power, PetscReal *norm)
{
  PetscInt     first, end;
  PetscScalar *entries;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArray(x, &entries));
  for (PetscInt i = first; i < end; i++) entries[i - first] *= pow(scales[i], power);
  PetscCall(VecRestoreArray(x, &entries));
  return norm ? VecNorm(x, NORM_2, norm) : PETSC_SUCCESS;
}

/* A consistent system is solved, with the errors measured in the units that the matrix had before it was scaled. */
static PetscErrorCode expect_stable(const System *s, Mat F, bool transposed)
{
  const double *equations = transposed ? s->column_scales : s->row_scales;
  const double *unknowns  = transposed ? s->row_scales : s->column_scales;
  Vec           x, b, r;
  PetscReal     residual, solution, right_side;
  PetscCall(random_vector(s->A, 1, &x));
  PetscCall(MatCreateVecs(s->A, &r, &b));
  PetscCall(rescale(x, unknowns, -1, NULL));
  PetscCall((transposed ? MatMultTranspose : MatMult)(s->A, x, b));
  const char *refusal = error_of((transposed ? MatSolveTranspose : MatSolve)(F, b, x));
  expect(!refusal, "a consistent system was refused: %s", refusal);
  PetscCall((transposed ? MatMultTranspose : MatMult)(s->A, x, r));
  PetscCall(VecAXPY(r, -1, b));
  PetscCall(rescale(r, equations, -1, &residual));
  PetscCall(rescale(b, equations, -1, &right_side));
  PetscCall(rescale(x, unknowns, 1, &solution));
  expect(refusal || residual <= 1e-11 * (s->norm * solution + right_side), "the backward error is %.1e%s",
         residual / (s->norm * solution + right_side), transposed ? ", transposed" : "");
  expect(refusal || residual <= 1e-7 * right_side, "the residual is %.1e%s", residual / right_side, transposed ? ", transposed" : "");
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return VecDestroy(&r);
}

static PetscErrorCode solve_directly(Case *c, bool has_wild_units)
{
  static const char *const leaves[] = {"", "", "-pc_dhif_leaf_size 1", "-pc_dhif_leaf_size 8 -pc_dhif_threads 2"};
  static const char *const groups[] = {"", "-pc_dhif_group_rows 2", "-pc_dhif_group_rows 12"};
  System                   s;
  KSP                      ksp;
  PC                       pc;
  Mat                      F;
  Vec                      b, x;
  double                   pivots;
  PetscCall(create_system(c, has_wild_units, &s));
  const char *leaf = DRAW_FROM(c, leaves), *group = DRAW_FROM(c, groups);
  PetscCall(create_solver(s.A, &ksp, &pc, "-ksp_type preonly -pc_type %s -pc_factor_mat_solver_type dhif %s %s",
                          s.symmetric ? PCCHOLESKY : PCLU, leaf, group));
  PetscCall(KSPSetUp(ksp));
  PetscCall(PCFactorGetMatrix(pc, &F));
  PetscCall(expect_stable(&s, F, false));
  PetscCall(expect_stable(&s, F, true));
  PetscCall(report_sum(pc, "null_pivots", &pivots));
  expect(!s.is_clear || pivots == s.nullity, "%.0f null pivots, not %d", pivots, s.nullity);
  if (s.symmetric && s.is_clear) {
    PetscInt negative, zero, positive;
    PetscCall(MatGetInertia(F, &negative, &zero, &positive));
    expect(negative == s.negatives && zero == s.nullity && positive == s.plain.size - negative - zero,
           "the inertia is %d, %d, %d, with %d negative eigenvalues", (int)negative, (int)zero, (int)positive, s.negatives);
  }
  PetscCall(random_vector(s.A, 2, &b));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(rescale(b, s.row_scales, 1, NULL));
  /* Nothing tells the units of a row that is all zero. */
  if (s.nullity > 0 && s.is_clear && !has_wild_units) expect_error(MatSolve(F, b, x), "singular");
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(KSPDestroy(&ksp));
  return destroy_system(&s);
}

static PetscErrorCode direct_solves(Case *c)
{
  return solve_directly(c, false);
}

/* The units change neither the nullity, the inertia nor the scaled solution. */
static PetscErrorCode any_units(Case *c)
{
  return solve_directly(c, true);
}

/* A late interior-point step of a flow on a ladder: the arcs of one rail and the rungs are basic, and have a tiny diagonal.
   With a right-hand side of ordinary size, the flows are far out of the scale that the matrix suggests. */
static PetscErrorCode network(Case *c)
{
  const PetscInt steps = 200, arcs = 3 * steps, size = arcs + 2 * steps;
  Mat            A;
  KSP            ksp;
  Vec            b, x, image;
  PetscCall(MatCreateAIJ(c->comm, PETSC_DECIDE, PETSC_DECIDE, size, size, 4, NULL, 4, NULL, &A));
  for (PetscInt arc = 0; arc < arcs && c->rank == 0; arc++) {
    const PetscInt kind = arc % 3, head = 2 * (arc / 3) + (kind > 0), ends[2] = {head, kind == 1 ? head - 1 : head - 2};
    PetscCall(MatSetValue(A, arc, arc, (kind < 2 ? 1e-10 : 1e10) * (1 + 9 * uniform(c->seed, arc)), INSERT_VALUES));
    for (int k = 0; k < 2 && ends[k] >= 0; k++) {
      PetscCall(MatSetValue(A, arc, arcs + ends[k], k ? -1 : 1, INSERT_VALUES));
      PetscCall(MatSetValue(A, arcs + ends[k], arc, k ? -1 : 1, INSERT_VALUES));
    }
  }
  PetscCall(assemble(A));
  PetscCall(random_vector(A, 0, &b));
  PetscCall(MatCreateVecs(A, &x, &image));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type dhif"));
  for (int transposed = 0; transposed < 2; transposed++) {
    PetscCall((transposed ? KSPSolveTranspose : KSPSolve)(ksp, b, x));
    PetscCall(MatMult(A, x, image));
    PetscCall(expect_close("A times the solution", image, b, 1e-11));
  }
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&image));
  return MatDestroy(&A);
}

/* Whatever rung serves, a consistent system is solved, and the report claims no nullity that is not true. */
static PetscErrorCode default_solves(Case *c)
{
  static const char *const options[] = {"", "-pc_dhif_leaf_size 8", "-pc_dhif_leaf_size 8 -pc_dhif_tol 1e-2"};
  System                   s;
  KSP                      ksp;
  PC                       pc;
  PetscReal                logarithm;
  int                      choice = draw(c, 0, 2);
  PetscCall(create_system(c, false, &s));
  PetscCall(create_solver(s.A, &ksp, &pc, "-ksp_pc_side right -ksp_rtol 1e-8 %s", options[choice]));
  PetscCall(KSPSetUp(ksp));
  if (choice < 2) PetscCall(expect_small_residual(ksp, 30));
  if (s.nullity > 0) {
    PetscCall(expect_report(pc, "log_determinant", "absent"));
    expect_error(PCDHIFGetLogDeterminant(pc, &logarithm, NULL), "singular");
  }
  PetscCall(KSPDestroy(&ksp));
  return destroy_system(&s);
}

/* The tree of cells pivots as safely, at a tolerance that drops only rounding. */
static PetscErrorCode solves_on_cells(Case *c)
{
  System s;
  KSP    ksp;
  PetscCall(create_system(c, false, &s));
  PetscCall(create_solver(s.A, &ksp, NULL, "-ksp_pc_side right -ksp_rtol 1e-8 -pc_dhif_compression scaled -pc_dhif_tol 1e-15"
                                           " -pc_dhif_leaf_size %d %s", 2 << 2 * draw(c, 0, 3), draw(c, 0, 1) ? "" : "-pc_dhif_group_rows 4"));
  if (s.nullity == 0 && s.is_clear) PetscCall(expect_small_residual(ksp, 3));
  PetscCall(KSPDestroy(&ksp));
  return destroy_system(&s);
}

/* Draws that are too rare for the run above to meet. In the first, a long GMRES run on a singular matrix's compression finds
   a huge solution with a small recursive residual. In the second, a row has entries in peeled columns alone. */
static PetscErrorCode rare_draws(Case *c)
{
  c->seed = c->seed < 4 ? 658 : 356;
  return default_solves(c);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"direct_solves", direct_solves, 600, ROTATING_RANKS},
    {"any_units", any_units, 600, ROTATING_RANKS},
    {"network", network, 3, ROTATING_RANKS},
    {"default_solves", default_solves, 200, ROTATING_RANKS},
    {"solves_on_cells", solves_on_cells, 200, ROTATING_RANKS},
    {"rare_draws", rare_draws, 6, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
