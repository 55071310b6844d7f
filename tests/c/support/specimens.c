#include "specimens.h"
#include "elements.h"

static Problem draw_problem(Case *c, Kind kind)
{
  int     shape = draw(c, 0, 3);
  Problem p     = shape == 0   ? grid_problem(c, kind, 6, 6, 6)
                  : shape == 1 ? grid_problem(c, kind, 12, 10, 0)
                               : grid_problem(c, kind, 6, 5, 4);
  p.components  = shape == 0 || kind == SADDLE ? 3 : draw(c, 1, 2);
  p.box_stencil = shape == 0 || draw(c, 0, 1);
  return p;
}

static PetscErrorCode assemble_somehow(Case *c, const Problem *p, Mat *A)
{
  return draw(c, 0, 3) ? assemble_plain(c->comm, p, draw(c, 0, 3), A) : assemble_on_dmda(c->comm, p, A);
}

PetscErrorCode adopt_specimen(Mat A, Specimen *s)
{
  s->A = A;
  PetscCall(dense_from_matrix(A, &s->plain));
  PetscCall(PetscMalloc2(s->plain.size, &s->row_units, s->plain.size, &s->column_units));
  for (PetscInt i = 0; i < s->plain.size; i++) s->row_units[i] = s->column_units[i] = 1;
  s->is_symmetric = dense_asymmetry(s->plain) < 1e-15;
  return PETSC_SUCCESS;
}

PetscErrorCode destroy_specimen(Specimen *s)
{
  PetscCall(PetscFree2(s->row_units, s->column_units));
  PetscCall(dense_destroy(&s->plain));
  return MatDestroy(&s->A);
}

/* Makes A anew, after a change to the dense copy or to the units. */
static PetscErrorCode rebuild(Specimen *s)
{
  Mat   old = s->A;
  Dense scaled;
  PetscCall(dense_zeros(s->plain.size, &scaled));
  for (PetscInt j = 0; j < scaled.size; j++)
    for (PetscInt i = 0; i < scaled.size; i++)
      AT(scaled, i, j) = s->row_units[i] * AT(s->plain, i, j) * s->column_units[j];
  s->is_symmetric = dense_asymmetry(s->plain) < 1e-15;
  PetscCall(dense_to_matrix(scaled, old, &s->A));
  PetscCall(dense_destroy(&scaled));
  return MatDestroy(&old);
}

static void weaken_diagonal(Dense M)
{
  for (PetscInt i = 0; i < M.size; i++) AT(M, i, i) *= 1e-4;
}

static void shift_rows(Dense M)
{
  for (PetscInt j = 0; j < M.size; j++) {
    double first = AT(M, 0, j);
    for (PetscInt i = 1; i < M.size; i++) AT(M, i - 1, j) = AT(M, i, j);
    AT(M, M.size - 1, j) = first;
  }
}

/* Powers of two, so that scaling rounds nothing. */
static void draw_units(Case *c, Specimen *s)
{
  for (PetscInt i = 0; i < s->plain.size; i++) {
    s->row_units[i]    = ldexp(1, draw(c, -26, 26));
    s->column_units[i] = s->is_symmetric ? s->row_units[i] : ldexp(1, draw(c, -26, 26));
  }
}

PetscErrorCode create_specimen(Case *c, Family family, Specimen *s)
{
  static const Kind kinds[FAMILIES] = {
    [POSITIVE_DEFINITE] = DEFINITE, [NEGATIVE_DEFINITE] = NEGATIVE, [SADDLE_POINT] = SADDLE,
    [WEAK_SYMMETRIC] = INDEFINITE,  [GENERAL] = NONSYMMETRIC,       [WEAK_GENERAL] = NONSYMMETRIC,
    [SHIFTED_ROWS] = NONSYMMETRIC,  [KEPT_COLUMNS] = DOMINANT,      [STORED_ZEROS] = DEFINITE,
  };
  static const Kind any_kind[] = {DEFINITE, INDEFINITE, SADDLE, NONSYMMETRIC};
  Problem           p =
    draw_problem(c, family == DISCONNECTED || family == UNEVEN_UNITS ? DRAW_FROM(c, any_kind) : kinds[family]);
  Mat A;
  p.walls = family == DISCONNECTED;
  if (family == KEPT_COLUMNS) p.dirichlet = DIRICHLET_ROWS;
  if (family == STORED_ZEROS) p.dirichlet = DIRICHLET_ROWS_AND_COLUMNS;
  if (family == WEAK_GENERAL) p.contrast = 1;
  PetscCall(assemble_somehow(c, &p, &A));
  PetscCall(adopt_specimen(A, s));
  if (family == WEAK_SYMMETRIC || family == WEAK_GENERAL) weaken_diagonal(s->plain);
  else if (family == SHIFTED_ROWS) shift_rows(s->plain);
  else if (family == UNEVEN_UNITS) draw_units(c, s);
  else return PETSC_SUCCESS;
  describe("then with %s", family == SHIFTED_ROWS   ? "its rows shifted"
                           : family == UNEVEN_UNITS ? "uneven units"
                                                    : "a weak diagonal");
  return rebuild(s);
}

/* Changes the dense copy as the family asks. False if it asks for nothing. */
static bool make_singular(Case *c, SingularFamily family, Dense M)
{
  PetscInt chosen[] = {draw(c, 0, M.size / 2 - 1), draw(c, M.size / 2, M.size - 1)};
  switch (family) {
  case ONE_REGION_HELD:
    for (PetscInt j = 0; j < M.size; j++) AT(M, chosen[0], j) = j == chosen[0];
    return true;
  case SCALED_NEUMANN:
    for (PetscInt j = 0; j < M.size; j++)
      for (PetscInt i = 0; i < M.size; i++) AT(M, i, j) *= (1 + i % 3) * (j % 5 ? 1 : -2);
    return true;
  case ZERO_ROWS:
    for (PetscInt j = 0; j < M.size; j++) AT(M, chosen[0], j) = AT(M, chosen[1], j) = 0;
    return true;
  case ZERO_COLUMNS:
    for (PetscInt i = 0; i < M.size; i++) AT(M, i, chosen[0]) = AT(M, i, chosen[1]) = 0;
    return true;
  case REPEATED_CONSTRAINTS: /* every third row is a multiplier's */
    for (int k = 0; k < LENGTH(chosen); k++) {
      PetscInt copy = chosen[k] / 3 * 3 + 2, original = (copy + 9) % M.size;
      for (PetscInt j = 0; j < M.size; j++) AT(M, copy, j) = AT(M, j, copy) = -2 * AT(M, original, j);
    }
    return true;
  default:
    return false;
  }
}

PetscErrorCode create_singular_specimen(Case *c, SingularFamily family, Specimen *s, PetscInt *nullity)
{
  Mat A;
  describe("singular family %d", (int)family);
  if (family == RIGID_BODY) {
    PetscCall(
      assemble_elements(c->comm, &(Elements){.dimensions = 3, .cells = 4, .is_solid = true, .is_free = true}, &A));
  } else {
    Kind    kind = family == REPEATED_CONSTRAINTS                  ? SADDLE
                   : family == ZERO_ROWS || family == ZERO_COLUMNS ? NONSYMMETRIC
                                                                   : NEUMANN;
    Problem p    = grid_problem(c, kind, 6, 5, 4);
    p.components = kind == SADDLE ? 3 : draw(c, 1, 2);
    p.uncoupled  = family == CONSTANTS;
    p.walls      = family == REGIONS || family == ONE_REGION_HELD;
    p.masked     = family == MASKED_CELLS;
    PetscCall(assemble_somehow(c, &p, &A));
  }
  PetscCall(adopt_specimen(A, s));
  if (make_singular(c, family, s->plain)) PetscCall(rebuild(s));
  PetscCall(dense_nullity(s->plain, nullity));
  expect(*nullity > 0, "the matrix is not singular");
  return PETSC_SUCCESS;
}

const char *draw_schedule(Case *c)
{
  static const char *const sharing[] = {"", "-pc_dhif_group_rows 8", "-pc_dhif_threads 2",
                                        "-pc_dhif_group_rows 40 -pc_dhif_threads 2"};
  static const char *const leaves[]  = {"", "-pc_dhif_leaf_size 8", "-pc_dhif_leaf_size 30"};
  static char              options[128];
  const char              *leaf_size = DRAW_FROM(c, leaves);
  snprintf(options, sizeof options, "%s %s", DRAW_FROM(c, sharing), leaf_size);
  return options;
}

const char *draw_pc(Case *c, const Specimen *s)
{
  static const char *const choices[] = {
    "-pc_type dhif",
    "-pc_type dhif -pc_dhif_tol 0",
    "-pc_type dhif -pc_dhif_tol 1e-2",
    "-pc_type shell -pc_dhif_tol 0",
    "-pc_type lu -pc_factor_mat_solver_type dhif",
    "-pc_type cholesky -pc_factor_mat_solver_type dhif",
  };
  return choices[draw(c, 0, LENGTH(choices) - (s->is_symmetric ? 1 : 2))];
}

MatFactorType draw_factor_type(Case *c, const Specimen *s)
{
  return s->is_symmetric && draw(c, 0, 3) ? MAT_FACTOR_CHOLESKY : MAT_FACTOR_LU;
}

PetscErrorCode factor_again(Mat F, Mat A)
{
  MatFactorInfo info;
  MatFactorType type;
  PetscCall(MatFactorInfoInitialize(&info));
  PetscCall(MatGetFactorType(F, &type));
  return type == MAT_FACTOR_LU ? MatLUFactorNumeric(F, A, &info) : MatCholeskyFactorNumeric(F, A, &info);
}

PetscErrorCode analyse_and_factor(Mat F, Mat A)
{
  MatFactorInfo info;
  MatFactorType type;
  PetscCall(MatFactorInfoInitialize(&info));
  PetscCall(MatGetFactorType(F, &type));
  PetscCall(type == MAT_FACTOR_LU ? MatLUFactorSymbolic(F, A, NULL, NULL, &info)
                                  : MatCholeskyFactorSymbolic(F, A, NULL, &info));
  return factor_again(F, A);
}

PetscErrorCode create_factor(Mat A, MatFactorType type, Mat *F)
{
  PetscCall(MatGetFactor(A, MATSOLVERDHIF, type, F));
  return analyse_and_factor(*F, A);
}

static PetscErrorCode divide(Vec x, const double units[])
{
  PetscInt     first, end;
  PetscScalar *values;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArray(x, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] /= units[i];
  return VecRestoreArray(x, &values);
}

PetscErrorCode expect_factor_solves(const Specimen *s, Mat F)
{
  for (int transposed = 0; transposed < 2; transposed++) {
    const double *inner = transposed ? s->row_units : s->column_units,
                 *outer = transposed ? s->column_units : s->row_units;
    Vec x, b, image;
    PetscCall(random_vector(s->A, 0, &x));
    PetscCall(MatCreateVecs(s->A, &b, &image));
    PetscCall(divide(x, inner));
    PetscCall((transposed ? MatMultTranspose : MatMult)(s->A, x, b));
    PetscCall(VecSet(x, 1e30));
    PetscCall((transposed ? MatSolveTranspose : MatSolve)(F, b, x));
    PetscCall((transposed ? MatMultTranspose : MatMult)(s->A, x, image));
    PetscCall(divide(b, outer));
    PetscCall(divide(image, outer));
    PetscCall(expect_close(transposed ? "Aᵀ times the solution" : "A times the solution", image, b, 1e-9));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&image));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode create_solution_block(Mat A, PetscInt columns, Mat *X)
{
  PetscCall(random_block(A, columns, X));
  return MatScale(*X, 1e30);
}
