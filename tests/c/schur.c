/* MatFactorSetSchurIS() and its family, held to S = A₂₂ − A₂₁ A₁₁⁻¹ A₁₂ by LAPACK. */
#include "support/specimens.h"

/* An order of all the rows, the same on every rank. The first `count` are the marked ones. */
typedef struct {
  PetscInt count, order[700];
} Marks;

static Marks draw_marks(Case *c, PetscInt rows, PetscInt count)
{
  Marks marks = {.count = count};
  for (int i = 0; i < rows; i++) {
    int j          = draw(c, 0, i);
    marks.order[i] = marks.order[j];
    marks.order[j] = i;
  }
  return marks;
}

/* Each rank names a run of the marked rows, whoever owns them. Some runs are empty. */
static PetscErrorCode mark(Case *c, const Marks *marks, Mat F)
{
  PetscInt first = 0, end = 0;
  IS       rows;
  for (int rank = 0, cut = 0; rank < c->ranks; rank++) {
    int next = rank == c->ranks - 1 ? (int)marks->count : draw(c, 0, 2) ? draw(c, cut, marks->count) : cut;
    if (rank == c->rank) first = cut, end = next;
    cut = next;
  }
  PetscCall(ISCreateGeneral(c->comm, end - first, marks->order + first, PETSC_COPY_VALUES, &rows));
  PetscErrorCode code = MatFactorSetSchurIS(F, rows);
  PetscCall(ISDestroy(&rows));
  return code;
}

static PetscErrorCode mark_and_factor(Case *c, const Marks *marks, Mat F, Mat A)
{
  describe("%d Schur rows", (int)marks->count);
  PetscCall(mark(c, marks, F));
  return analyse_and_factor(F, A);
}

/* The complement, and the condition number of A₁₁. */
static PetscErrorCode dense_complement(Dense A, const Marks *marks, Dense *S, double *condition)
{
  const PetscInt *marked = marks->order, *others = marked + marks->count;
  Dense           block, inverse                 = {0};
  PetscCall(dense_zeros(marks->count, S));
  PetscCall(dense_zeros(A.size - marks->count, &block));
  for (PetscInt j = 0; j < block.size; j++)
    for (PetscInt i = 0; i < block.size; i++) AT(block, i, j) = AT(A, others[i], others[j]);
  *condition = 1;
  if (block.size > 0) PetscCall(dense_invert(block, &inverse, condition));
  for (PetscInt j = 0; j < S->size; j++) {
    double solved[LENGTH(marks->order)] = {0};
    for (PetscInt k = 0; k < block.size; k++) {
      double entry = AT(A, others[k], marked[j]);
      for (PetscInt i = 0; i < block.size && entry != 0; i++) solved[i] += AT(inverse, i, k) * entry;
    }
    for (PetscInt i = 0; i < S->size; i++) {
      AT(*S, i, j) = AT(A, marked[i], marked[j]);
      for (PetscInt k = 0; k < block.size; k++) AT(*S, i, j) -= AT(A, marked[i], others[k]) * solved[k];
    }
  }
  PetscCall(dense_destroy(&inverse));
  return dense_destroy(&block);
}

static PetscErrorCode expect_complement(Case *c, const Specimen *s, const Marks *marks, Mat F)
{
  Mat                  S;
  MatFactorSchurStatus status;
  PetscInt             rows, columns, size = c->rank == 0 ? marks->count : 0;
  PetscBool            is_dense;
  PetscCall(MatFactorGetSchurComplement(F, &S, &status));
  PetscCall(MatGetSize(S, &rows, &columns));
  PetscCall(PetscObjectTypeCompare((PetscObject)S, MATSEQDENSE, &is_dense));
  expect(is_dense && status == MAT_FACTOR_SCHUR_UNFACTORED, "the complement is not a plain dense matrix");
  expect(rows == size && columns == size, "the complement is %d by %d", (int)rows, (int)columns);
  if (size > 0 && rows == size) {
    Dense  found, wanted;
    double condition;
    PetscCall(dense_from_matrix(S, &found));
    PetscCall(dense_complement(s->plain, marks, &wanted, &condition));
    double bound = exact_bound(condition) * fmax(dense_largest(wanted), dense_largest(s->plain));
    int    wrong = 0;
    for (PetscInt j = 0; j < size; j++)
      for (PetscInt i = 0; i < size; i++) {
        double units = s->row_units[marks->order[i]] * s->column_units[marks->order[j]];
        wrong += !(fabs(AT(found, i, j) / units - AT(wanted, i, j)) <= bound);
      }
    expect(!wrong, "%d entries of the complement are off by more than %.1e", wrong, bound);
    PetscCall(dense_destroy(&found));
    PetscCall(dense_destroy(&wanted));
  }
  return MatFactorRestoreSchurComplement(F, &S, status);
}

/* PETSc factors the complement in place, and then inverts it. The first rank calls this alone. */
static PetscErrorCode expect_solves_with_complement(Mat F)
{
  Mat    S, inverted;
  Dense  inverse;
  Vec    b, x, wanted;
  double condition;
  PetscCall(MatFactorCreateSchurComplement(F, &S, NULL));
  PetscCall(dense_inverse(S, &inverse, &condition));
  PetscCall(random_vector(S, 0, &b));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(dense_multiply(inverse, false, b, &wanted));
  PetscCall(MatFactorSolveSchurComplement(F, b, x));
  PetscCall(expect_close("the solve with the complement", x, wanted, exact_bound(condition)));
  PetscCall(MatFactorInvertSchurComplement(F));
  PetscCall(MatFactorGetSchurComplement(F, &inverted, NULL));
  PetscCall(MatMult(inverted, b, x));
  PetscCall(MatFactorRestoreSchurComplement(F, &inverted, MAT_FACTOR_SCHUR_INVERTED));
  PetscCall(expect_close("the product with its inverse", x, wanted, exact_bound(condition)));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&wanted));
  PetscCall(dense_destroy(&inverse));
  return MatDestroy(&S);
}

/* A tolerance must change nothing. Neither must what PETSc does to the complement reach the solves, or the next one. */
static PetscErrorCode complements(Case *c)
{
  Family   family = c->seed % FAMILIES;
  Specimen s;
  Mat      F;
  PetscCall(create_specimen(c, family, &s));
  Marks marks = draw_marks(c, s.plain.size, draw(c, 0, 3) ? s.plain.size / draw(c, 5, 12) : draw(c, 1, 3));
  PetscCall(use_options("%s %s", draw_schedule(c), c->seed % 3 ? "" : "-pc_dhif_tol 0.1"));
  PetscCall(MatGetFactor(s.A, MATSOLVERDHIF, draw_factor_type(c, &s), &F));
  PetscCall(mark_and_factor(c, &marks, F, s.A));
  PetscCall(expect_complement(c, &s, &marks, F));
  /* A PETSc with debugging wants the vectors of these solves on the factor's communicator. */
  bool may_solve = c->rank == 0 && (c->ranks == 1 || !PetscDefined(USE_DEBUG));
  if (may_solve && family != UNEVEN_UNITS && family != SADDLE_POINT && family != SHIFTED_ROWS)
    PetscCall(expect_solves_with_complement(F));
  PetscCall(expect_factor_solves(&s, F));

  describe("new values");
  PetscCall(MatScale(s.A, -2));
  for (PetscInt i = 0; i < s.plain.size; i++) s.row_units[i] *= -2;
  PetscCall(factor_again(F, s.A));
  PetscCall(expect_complement(c, &s, &marks, F));
  PetscCall(MatDestroy(&F));
  return destroy_specimen(&s);
}

static PetscErrorCode expect_condensed(Case *c, const Specimen *s, const Marks *marks)
{
  Mat F;
  PetscCall(use_options("%s", draw_schedule(c)));
  PetscCall(MatGetFactor(s->A, MATSOLVERDHIF, draw_factor_type(c, s), &F));
  PetscCall(mark_and_factor(c, marks, F, s->A));
  PetscCall(expect_complement(c, s, marks, F));
  PetscCall(expect_factor_solves(s, F));
  return MatDestroy(&F);
}

/* A singular matrix has a complement if the marked rows hold every part of it. Then, all rows and none. */
static PetscErrorCode extremes(Case *c)
{
  static const SingularFamily floating[] = {CONSTANTS, REGIONS, SCALED_NEUMANN, RIGID_BODY};
  Specimen                    s;
  PetscInt                    nullity;
  Marks                       marks;
  for (int k = 0; k < LENGTH(floating); k++) {
    PetscCall(create_singular_specimen(c, floating[k], &s, &nullity));
    marks = draw_marks(c, s.plain.size, s.plain.size / 3);
    PetscCall(expect_condensed(c, &s, &marks));
    PetscCall(destroy_specimen(&s));
  }
  Problem p = grid_problem(c, c->seed % 2 ? DOMINANT : NONSYMMETRIC, 6, 5, 4);
  Mat     A;
  PetscCall(assemble_plain(c->comm, &p, SHUFFLED | EMPTY_RANK, &A));
  PetscCall(adopt_specimen(A, &s));
  const PetscInt counts[] = {s.plain.size, s.plain.size - 1, 0};
  for (int k = 0; k < LENGTH(counts); k++) {
    marks = draw_marks(c, s.plain.size, counts[k]);
    PetscCall(expect_condensed(c, &s, &marks));
  }
  return destroy_specimen(&s);
}

static PetscErrorCode expect_refused(Case *c, Mat A, const Marks *marks, const char *words)
{
  Mat F;
  PetscCall(MatSetErrorIfFailure(A, PETSC_TRUE));
  PetscCall(MatGetFactor(A, MATSOLVERDHIF, c->seed % 2 ? MAT_FACTOR_CHOLESKY : MAT_FACTOR_LU, &F));
  expect_error(mark_and_factor(c, marks, F, A), words);
  return MatDestroy(&F);
}

static PetscErrorCode refusals(Case *c)
{
  Problem p = grid_problem(c, NEUMANN, 6, 5, 4), saddle = grid_problem(c, SADDLE, 4, 4, 0);
  Marks   one = {1, {0}}, primal = {.count = 16};
  Mat     A, F, S;
  Vec     b, x;
  double  size;
  p.walls = true;
  PetscCall(assemble_plain(c->comm, &p, EMPTY_RANK, &A));
  PetscCall(expect_refused(c, A, &(Marks){3, {5, 7, 5}}, "twice"));
  PetscCall(expect_refused(c, A, &(Marks){3, {5, 120, 7}}, "120"));
  PetscCall(expect_refused(c, A, &(Marks){3, {5, 7, -1}}, "-1"));

  /* Two regions still float, but they do not touch the marked row. Its own has no other support, so S is zero. */
  PetscCall(MatGetFactor(A, MATSOLVERDHIF, MAT_FACTOR_CHOLESKY, &F));
  PetscCall(mark_and_factor(c, &one, F, A));
  PetscCall(MatFactorCreateSchurComplement(F, &S, NULL));
  PetscCall(MatNorm(S, NORM_1, &size));
  expect(size < 1e-10, "the complement is %g", size);
  PetscCall(MatDestroy(&S));
  PetscCall(MatDestroy(&F));

  PetscCall(MatShift(A, 1));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
  for (int phase = 0; phase <= 2; phase++) {
    PetscCall(use_options("-mat_mumps_icntl_26 %d", phase));
    PetscCall(MatGetFactor(A, MATSOLVERDHIF, MAT_FACTOR_LU, &F));
    PetscCall(mark_and_factor(c, &one, F, A));
    expect_error(MatSolve(F, b, x), "ICNTL(26)");
    PetscCall(MatDestroy(&F));
  }
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));

  /* This matrix is nonsingular, but its multipliers' block is zero. */
  PetscCall(use_options("%s", draw_schedule(c)));
  PetscCall(assemble_plain(c->comm, &saddle, IN_ORDER, &A));
  for (int k = 0; k < primal.count; k++) primal.order[k] = 2 * k;
  PetscCall(expect_refused(c, A, &primal, "singular"));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"complements", complements, 3 * FAMILIES, ROTATING_RANKS},
    {"extremes", extremes, 4, ROTATING_RANKS},
    {"refusals", refusals, 3, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
