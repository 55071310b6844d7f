/* A PC that is set up again acts as a fresh one would, and keeps its tree only while the nonzero pattern stands. */
#include "support/solver.h"

typedef struct {
  Problem     problem;
  const char *options;
  Mat         A;
  KSP         ksp;
  PC          pc;
} Fixture;

/* Sets the PC up, and compares it with a new one on the same matrix. `reused` is NULL where either is right. */
static PetscErrorCode expect_fresh(Fixture *f, const char *reused)
{
  KSP ksp;
  PC  pc;
  Vec x, y, wanted;
  PetscCall(KSPSetOperators(f->ksp, f->A, f->A));
  PetscCall(KSPSetUp(f->ksp));
  if (reused) PetscCall(expect_report(f->pc, "reused", reused));
  PetscCall(create_solver(f->A, &ksp, &pc, "%s -pc_dhif_precision double", f->options));
  PetscCall(random_vector(f->A, 0, &x));
  PetscCall(apply(f->pc, x, &y));
  PetscCall(apply(pc, x, &wanted));
  PetscCall(expect_close("F⁻¹x after another setup", y, wanted, 1e-8));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&wanted));
  return KSPDestroy(&ksp);
}

static PetscErrorCode begin(Case *c, Kind kind, bool on_dmda, const char *options, Fixture *f)
{
  f->problem           = grid_problem(c, kind, 9, 8, 7);
  f->problem.dirichlet = (Dirichlet)draw(c, NO_DIRICHLET, DIRICHLET_ROWS_AND_COLUMNS);
  f->options           = options;
  PetscCall(on_dmda ? assemble_on_dmda(c->comm, &f->problem, &f->A)
                    : assemble_plain(c->comm, &f->problem, SHUFFLED, &f->A));
  PetscCall(create_solver(f->A, &f->ksp, &f->pc, "%s -pc_dhif_precision double", options));
  PetscCall(KSPSetUp(f->ksp));
  return expect_report(f->pc, "reused", "false");
}

static PetscErrorCode end(Fixture *f)
{
  PetscCall(KSPDestroy(&f->ksp));
  return MatDestroy(&f->A);
}

static PetscErrorCode same_pattern(Case *c)
{
  Kind    kind = draw(c, 0, 2) ? DOMINANT : NONSYMMETRIC;
  Fixture f;
  PetscCall(begin(c, kind, c->seed % 4 != 3, draw_compression(c, kind), &f));
  for (int step = 0; step < 2; step++) {
    PetscCall(MatScale(f.A, 3));
    PetscCall(MatShift(f.A, 5));
    PetscCall(expect_fresh(&f, "true"));
  }
  return end(&f);
}

/* One new entry, which a single rank may be alone to see. */
static PetscErrorCode new_pattern(Case *c)
{
  Fixture f;
  PetscCall(begin(c, DOMINANT, c->seed % 2, "-pc_dhif_tol 0 -pc_dhif_leaf_size 8", &f));
  PetscCall(add_to_entry(f.A, 500, 250, -0.05));
  /* An entry in a peeled column is no part of the tree. */
  PetscCall(expect_fresh(&f, f.problem.dirichlet ? NULL : "false"));
  PetscCall(expect_inverse_of(f.A, f.pc));
  return end(&f);
}

/* The pattern stands, but the values call for another factorization or other peeled rows. */
static PetscErrorCode new_kind(Case *c)
{
  Fixture  f;
  PetscInt row = 300;
  PetscCall(begin(c, DOMINANT, true, "-pc_dhif_tol 0 -pc_dhif_leaf_size 8", &f));
  PetscCall(MatSetOption(f.A, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
  for (int step = 0; step < 4; step++) {
    if (step == 0) PetscCall(MatZeroRows(f.A, c->rank == 0, &row, 7, NULL, NULL));
    if (step == 1) PetscCall(MatScale(f.A, -1));
    if (step == 2) PetscCall(MatShift(f.A, 20.5)); /* indefinite */
    if (step == 3) PetscCall(MatShift(f.A, -30));  /* negative definite again */
    PetscCall(expect_fresh(&f, NULL));
    PetscCall(expect_inverse_of(f.A, f.pc));
  }
  return end(&f);
}

static PetscErrorCode add_to_pair(Mat A, PetscInt row, PetscInt column, PetscScalar value)
{
  PetscCall(add_to_entry(A, row, column, value));
  return add_to_entry(A, column, row, value);
}

/* A compression keeps where each stored entry goes. It is so tight here that a lost or misplaced entry would show. */
static PetscErrorCode new_entries(Case *c)
{
  Fixture  f;
  PetscInt row = 300;
  Kind     kind = c->seed % 3 ? DOMINANT : NONSYMMETRIC;
  PetscCall(begin(c, kind, c->seed % 2, "-pc_dhif_compression scaled -pc_dhif_tol 1e-13 -pc_dhif_leaf_size 8", &f));
  describe("a stored zero moves the later entries");
  PetscCall(add_to_pair(f.A, 500, 5, 0));
  PetscCall(expect_fresh(&f, "true"));
  describe("a row is peeled");
  PetscCall(MatSetOption(f.A, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
  PetscCall(MatZeroRowsColumns(f.A, c->rank == 0, &row, 7, NULL, NULL));
  PetscCall(expect_fresh(&f, "true"));
  describe("the stored zero gets a value");
  PetscCall(add_to_pair(f.A, 500, 5, -0.05));
  PetscCall(expect_fresh(&f, NULL));
  PetscCall(expect_inverse_of(f.A, f.pc));
  return end(&f);
}

/* The exact factorization's plan takes no notice of which diagonal entries are zero. */
static PetscErrorCode new_diagonal(Case *c)
{
  Fixture f;
  Vec     diagonal, other;
  PetscCall(begin(c, c->seed % 2 ? DOMINANT : NONSYMMETRIC, c->seed % 3, "-pc_dhif_tol 0", &f));
  PetscCall(MatCreateVecs(f.A, &diagonal, &other));
  PetscCall(MatGetDiagonal(f.A, diagonal));
  PetscCall(VecCopy(diagonal, other));
  PetscCall(VecSetValue(other, 300, 0, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(other));
  PetscCall(VecAssemblyEnd(other));
  for (int step = 0; step < 2; step++) {
    PetscCall(MatDiagonalSet(f.A, step ? diagonal : other, INSERT_VALUES));
    PetscCall(expect_fresh(&f, NULL));
  }
  PetscCall(expect_inverse_of(f.A, f.pc));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(VecDestroy(&other));
  return end(&f);
}

/* Another Mat of the same size, whose nonzero state counts from the same start. */
static PetscErrorCode new_matrix(Case *c)
{
  Fixture f;
  PetscCall(begin(c, DOMINANT, false, "-pc_dhif_tol 0 -pc_dhif_leaf_size 8", &f));
  PetscCall(MatDestroy(&f.A));
  PetscCall(assemble_plain(c->comm, &f.problem, IN_ORDER, &f.A));
  PetscCall(expect_fresh(&f, "false"));
  PetscCall(expect_inverse_of(f.A, f.pc));
  return end(&f);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"same_pattern", same_pattern, 12, ROTATING_RANKS},
    {"new_pattern", new_pattern, 6, ROTATING_RANKS},
    {"new_kind", new_kind, 3, ROTATING_RANKS},
    {"new_entries", new_entries, 12, ROTATING_RANKS},
    {"new_diagonal", new_diagonal, 6, ROTATING_RANKS},
    {"new_matrix", new_matrix, 3, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
