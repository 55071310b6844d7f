/* Selected entries of A⁻¹, held to the dense inverse. */
#include "support/specimens.h"

typedef struct {
  Specimen s;
  Dense    inverse; /* of the plain matrix */
  double   bound;   /* on the error of one entry */
} Fixture;

/* Infinite for a NaN, which fmax() would pass over. */
static double entry_error(const Fixture *f, PetscInt row, PetscInt column, double value)
{
  double error = fabs(f->s.column_units[row] * value * f->s.row_units[column] - AT(f->inverse, row, column));
  return isnan(error) ? INFINITY : error;
}

/* Expects every stored entry to be the inverse's, or that of its transpose. */
static PetscErrorCode expect_entries(const Fixture *f, const char *what, Mat entries, bool transposed)
{
  PetscInt first, end;
  double   error = 0;
  PetscCall(MatGetOwnershipRange(entries, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt           count;
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscCall(MatGetRow(entries, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++)
      error = fmax(error, entry_error(f, transposed ? columns[k] : row, transposed ? row : columns[k], values[k]));
    PetscCall(MatRestoreRow(entries, row, &count, &columns, &values));
  }
  expect(error <= f->bound, "%s: an entry is off by %.1e, more than %.1e", what, error, f->bound);
  return PETSC_SUCCESS;
}

/* Fills the pattern, checks it, and destroys it. */
static PetscErrorCode expect_filled(const Fixture *f, const char *what, PC pc, Mat pattern)
{
  MatInfo before, after;
  describe("%s", what);
  PetscCall(MatGetInfo(pattern, MAT_LOCAL, &before));
  PetscCall(PCDHIFGetInverseEntries(pc, pattern));
  PetscCall(MatGetInfo(pattern, MAT_LOCAL, &after));
  expect(before.nz_used == after.nz_used, "%.0f entries have become %.0f", before.nz_used, after.nz_used);
  PetscCall(expect_entries(f, what, pattern, false));
  return MatDestroy(&pattern);
}

/* A random pattern with about `inside` of A's own entries, and `outside` others in a row. It is laid out like A, or
   lies on the first rank alone. */
static PetscErrorCode draw_pattern(Case *c, const Specimen *s, double inside, double outside, bool is_central,
                                   Mat *pattern)
{
  const PetscInt size = s->plain.size, own = c->rank == 0 ? size : 0;
  const uint64_t seed = draw(c, 0, 1 << 20);
  Dense          stored;
  Mat            central;
  PetscCall(dense_zeros(size, &stored));
  for (PetscInt k = 0; k < size * size; k++)
    stored.entries[k] = uniform(seed, k) < (s->plain.entries[k] != 0 ? inside : outside / size) ? 1e30 : 0;
  PetscCall(MatCreateShell(c->comm, own, own, size, size, NULL, &central));
  PetscCall(dense_to_matrix(stored, is_central ? central : s->A, pattern));
  PetscCall(MatDestroy(&central));
  return dense_destroy(&stored);
}

static PetscErrorCode expect_diagonal(const Fixture *f, PC pc)
{
  Vec                diagonal;
  PetscInt           first, end;
  const PetscScalar *values;
  double             error = 0;
  PetscCall(random_vector(f->s.A, 0, &diagonal));
  PetscCall(PCDHIFGetInverseDiagonal(pc, diagonal));
  PetscCall(VecGetOwnershipRange(diagonal, &first, &end));
  PetscCall(VecGetArrayRead(diagonal, &values));
  for (PetscInt i = first; i < end; i++) error = fmax(error, entry_error(f, i, i, values[i - first]));
  expect(error <= f->bound, "the diagonal is off by %.1e, more than %.1e", error, f->bound);
  PetscCall(VecRestoreArrayRead(diagonal, &values));
  return VecDestroy(&diagonal);
}

#if defined(PETSC_HAVE_MUMPS)
/* Both of MUMPS's functions leave the transposed entries in an AIJ matrix on the first rank. */
static PetscErrorCode expect_as_mumps(Case *c, const Fixture *f, Mat F)
{
  Mat rows, virtual_transpose;
  PetscCall(draw_pattern(c, &f->s, 0.1, 0.2, true, &rows));
  PetscCall(MatCreateTranspose(rows, &virtual_transpose));
  PetscCall(draw(c, 0, 1) ? MatMumpsGetInverse(F, virtual_transpose) : MatMumpsGetInverseTranspose(F, rows));
  PetscCall(expect_entries(f, "MUMPS's function", rows, true));
  PetscCall(MatDestroy(&virtual_transpose));
  return MatDestroy(&rows);
}
#endif

static PetscErrorCode entries(Case *c)
{
  Fixture f;
  KSP     ksp;
  PC      pc;
  Mat     pattern;
  double  condition;
  PetscCall(create_specimen(c, c->seed % FAMILIES, &f.s));
  PetscCall(dense_invert(f.s.plain, &f.inverse, &condition));
  f.bound               = exact_bound(condition) * dense_largest(f.inverse);
  const char *options   = draw_pc(c, &f.s);
  bool        is_direct = strstr(options, "solver_type"), is_exact = is_direct || strstr(options, "tol 0");
  PetscCall(create_solver(f.s.A, &ksp, &pc, "%s %s", options, draw_schedule(c)));

  PetscCall(MatDuplicate(f.s.A, MAT_COPY_VALUES, &pattern));
  PetscCall(expect_filled(&f, "the matrix's own pattern", pc, pattern));
  bool reaches_outside = draw(c, 0, 1);
  PetscCall(draw_pattern(c, &f.s, 0.2, reaches_outside ? 0.5 : 0, draw(c, 0, 3) == 0, &pattern));
  PetscCall(expect_filled(&f, reaches_outside ? "a pattern that reaches outside it" : "a part of it", pc, pattern));
  if (is_exact) PetscCall(expect_diagonal(&f, pc));
  if (is_direct) {
    Mat F;
    PetscCall(PCFactorGetMatrix(pc, &F));
#if defined(PETSC_HAVE_MUMPS)
    PetscCall(expect_as_mumps(c, &f, F));
#endif
    PetscCall(expect_factor_solves(&f.s, F));
  }
  PetscCall(KSPDestroy(&ksp));
  PetscCall(dense_destroy(&f.inverse));
  return destroy_specimen(&f.s);
}

/* Each refusal leaves the PC fit for solves, and a later request follows the matrix's new values. */
static PetscErrorCode refusals(Case *c)
{
  Problem p = grid_problem(c, NEUMANN, 6, 5, 4), smaller = grid_problem(c, DOMINANT, 6, 5, 3);
  Fixture f;
  Mat     A, pattern, other;
  KSP     ksp;
  PC      pc;
  PetscCall(assemble_plain(c->comm, &p, EMPTY_RANK, &A));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &pattern));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0"));
  expect_error(PCDHIFGetInverseEntries(pc, pattern), "singular");
  PetscCall(expect_small_residual(ksp, 2));

  PetscCall(MatShift(A, 1));
  expect_error(PCDHIFGetInverseEntries(pc, A), "itself");
  PetscCall(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, &other));
  expect_error(PCDHIFGetInverseEntries(pc, other), "dense");
  PetscCall(MatDestroy(&other));
  PetscCall(assemble_plain(c->comm, &smaller, IN_ORDER, &other));
  expect_error(PCDHIFGetInverseEntries(pc, other), "90");
  PetscCall(MatDestroy(&other));
  PetscCall(expect_solution(ksp, 1));

  PetscCall(adopt_specimen(A, &f.s));
  PetscCall(dense_invert(f.s.plain, &f.inverse, NULL));
  f.bound = 1e-12;
  PetscCall(expect_filled(&f, "the shifted matrix", pc, pattern));
  PetscCall(draw_pattern(c, &f.s, 0, 0, false, &pattern));
  PetscCall(expect_filled(&f, "an empty pattern", pc, pattern));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(dense_destroy(&f.inverse));
  return destroy_specimen(&f.s);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"entries", entries, 3 * FAMILIES, ROTATING_RANKS},
    {"refusals", refusals, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
