/* Blocks of right-hand sides, dense and sparse, plain and transposed, held to the dense inverse. */
#include "support/specimens.h"

/* A block B whose entries any rank can work out. Its second column is empty. */
typedef struct {
  uint64_t seed;
  PetscInt rows, columns;
  double   density;
} Block;

static double entry(const Block *b, PetscInt row, PetscInt column)
{
  uint64_t key = (uint64_t)(row * b->columns + column);
  return column != 1 && uniform(b->seed, key) < b->density ? uniform(~b->seed, key) - 0.5 : 0;
}

/* B or Bᵀ, with these local sizes. */
static PetscErrorCode assemble_block(MPI_Comm comm, const Block *b, MatType type, bool transposed, PetscInt own_rows,
                                     PetscInt own_columns, Mat *M)
{
  PetscInt rows = transposed ? b->columns : b->rows, columns = transposed ? b->rows : b->columns, first, end;
  PetscCall(MatCreate(comm, M));
  PetscCall(MatSetSizes(*M, own_rows, own_columns, rows, columns));
  PetscCall(MatSetType(*M, type));
  PetscCall(MatSeqAIJSetPreallocation(*M, columns, NULL));
  PetscCall(MatMPIAIJSetPreallocation(*M, columns, NULL, columns, NULL));
  PetscCall(MatSetUp(*M));
  PetscCall(MatGetOwnershipRange(*M, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = 0; j < columns; j++) {
      double value = transposed ? entry(b, j, i) : entry(b, i, j);
      if (value != 0) PetscCall(MatSetValue(*M, i, j, value, INSERT_VALUES));
    }
  return assemble(*M);
}

/* A⁻¹B or A⁻ᵀB, whole, by columns. The caller frees it. */
static PetscErrorCode dense_solution(Dense inverse, const Block *b, bool transposed, double **X)
{
  PetscCall(PetscCalloc1(b->rows * b->columns, X));
  for (PetscInt j = 0; j < b->columns; j++)
    for (PetscInt k = 0; k < b->rows; k++) {
      double value = entry(b, k, j);
      for (PetscInt i = 0; i < b->rows && value != 0; i++)
        (*X)[j * b->rows + i] += (transposed ? AT(inverse, k, i) : AT(inverse, i, k)) * value;
    }
  return PETSC_SUCCESS;
}

typedef struct {
  Mat     A, F;
  Block   block;
  double *plain, *transposed, bound; /* A⁻¹B and A⁻ᵀB, and the error allowed in an entry */
} Fixture;

static PetscErrorCode expect_entries(const Fixture *f, const char *what, Mat X, const double wanted[])
{
  const PetscScalar *values;
  PetscInt           first, end, stride;
  int                wrong = 0;
  PetscCall(MatGetOwnershipRange(X, &first, &end));
  PetscCall(MatDenseGetLDA(X, &stride));
  PetscCall(MatDenseGetArrayRead(X, &values));
  for (PetscInt j = 0; j < f->block.columns; j++)
    for (PetscInt i = first; i < end; i++)
      wrong += !(fabs(values[j * stride + i - first] - wanted[j * f->block.rows + i]) <= f->bound);
  expect(!wrong, "%s: %d entries are off by more than %.1e", what, wrong, f->bound);
  return MatDenseRestoreArrayRead(X, &values);
}

#define expect_solve(f, solve, B, wanted) expect_solve_named(f, #solve " with " #B, solve, B, wanted)

static PetscErrorCode expect_solve_named(const Fixture *f, const char *what, PetscErrorCode (*solve)(Mat, Mat, Mat),
                                         Mat B, const double wanted[])
{
  Mat X;
  PetscCall(create_solution_block(f->A, f->block.columns, &X));
  PetscCall(solve(f->F, B, X));
  PetscCall(expect_entries(f, what, X, wanted));
  return MatDestroy(&X);
}

static PetscErrorCode expect_every_form(Case *c, const Fixture *f)
{
  const Block *b = &f->block;
  Mat          dense, sparse, dense_rows, sparse_rows, virtual_transpose;
  PetscInt     own;
  PetscCall(MatGetLocalSize(f->A, &own, NULL));
  /* Bᵀ lies on the first rank alone, as MUMPS wants it, or is spread. */
  bool     is_central = draw(c, 0, 1);
  PetscInt rows       = !is_central ? PETSC_DECIDE : c->rank == 0 ? b->columns : 0;
  PetscInt columns    = !is_central ? own : c->rank == 0 ? b->rows : 0;
  describe("%d columns of density %g%s", (int)b->columns, b->density, is_central ? ", on the first rank" : "");
  PetscCall(assemble_block(c->comm, b, MATDENSE, false, own, PETSC_DECIDE, &dense));
  PetscCall(assemble_block(c->comm, b, MATAIJ, false, own, PETSC_DECIDE, &sparse));
  PetscCall(assemble_block(c->comm, b, MATDENSE, true, rows, columns, &dense_rows));
  PetscCall(assemble_block(c->comm, b, MATAIJ, true, rows, columns, &sparse_rows));
  PetscCall(MatCreateTranspose(sparse_rows, &virtual_transpose));

  /* A sparse solve follows a dense one, whose values must not linger in the fronts that it skips. */
  PetscCall(expect_solve(f, MatMatSolve, dense, f->plain));
  PetscCall(expect_solve(f, MatMatSolve, sparse, f->plain));
  PetscCall(expect_solve(f, MatMatSolveTranspose, dense, f->transposed));
  PetscCall(expect_solve(f, MatMatSolveTranspose, sparse, f->transposed));
  PetscCall(expect_solve(f, MatMatSolve, virtual_transpose, f->plain));
  /* For this solve alone, PETSc itself insists on the matrix's layout. */
  if (!is_central) PetscCall(expect_solve(f, MatMatSolveTranspose, virtual_transpose, f->transposed));
  PetscCall(expect_solve(f, MatMatTransposeSolve, dense_rows, f->plain));
  PetscCall(expect_solve(f, MatMatTransposeSolve, sparse_rows, f->plain));
#if PETSC_VERSION_GE(3, 24, 0)
  KSP ksp;
  PC  pc;
  Mat X;
  PetscCall(create_solver(f->A, &ksp, &pc, "-pc_dhif_tol 0"));
  PetscCall(create_solution_block(f->A, b->columns, &X));
  PetscCall(PCMatApplyTranspose(pc, dense, X));
  PetscCall(expect_entries(f, "PCMatApplyTranspose", X, f->transposed));
  PetscCall(MatDestroy(&X));
  PetscCall(KSPDestroy(&ksp));
#endif
  PetscCall(MatDestroy(&virtual_transpose));
  PetscCall(MatDestroy(&sparse_rows));
  PetscCall(MatDestroy(&dense_rows));
  PetscCall(MatDestroy(&sparse));
  return MatDestroy(&dense);
}

/* A fifth of the cases run on the tree of cells, at a tolerance that drops nothing but rounding. */
static PetscErrorCode blocks(Case *c)
{
  static const int    widths[]    = {1, 3, 8, 19, 70};
  static const double densities[] = {0.002, 0.002, 0.01, 1};
  Family              family      = c->seed % FAMILIES;
  Specimen            s;
  Dense               inverse;
  double              condition;
  PetscCall(create_specimen(c, family == UNEVEN_UNITS ? GENERAL : family, &s));
  PetscCall(dense_invert(s.plain, &inverse, &condition));
  Fixture f       = {.A = s.A, .block = {.seed = c->seed + 100, .rows = s.plain.size}};
  f.block.columns = DRAW_FROM(c, widths);
  f.block.density = DRAW_FROM(c, densities);
  f.bound         = exact_bound(condition) * dense_largest(inverse);
  PetscCall(dense_solution(inverse, &f.block, false, &f.plain));
  PetscCall(dense_solution(inverse, &f.block, true, &f.transposed));
  bool is_on_cells = c->seed % 5 == 0 && family != WEAK_SYMMETRIC && family != WEAK_GENERAL && family != SHIFTED_ROWS;
  PetscCall(use_options("%s %s", draw_schedule(c), is_on_cells ? "-pc_dhif_tol 1e-15" : ""));
  PetscCall(create_factor(s.A, draw_factor_type(c, &s), &f.F));
  PetscCall(expect_every_form(c, &f));
  PetscCall(expect_factor_solves(&s, f.F));
  PetscCall(MatDestroy(&f.F));
  PetscCall(PetscFree(f.plain));
  PetscCall(PetscFree(f.transposed));
  PetscCall(dense_destroy(&inverse));
  return destroy_specimen(&s);
}

/* A type is refused by its name. A sparse block outside a singular matrix's range is refused as a dense one is. */
static PetscErrorCode refusals(Case *c)
{
  Problem  p = grid_problem(c, NEUMANN, 6, 5, 4);
  Block    b = {.seed = c->seed, .rows = 120, .columns = 3, .density = 0.05};
  Mat      A, F, X, dense, sparse, shell, shell_rows;
  PetscInt own;
  PetscCall(assemble_plain(c->comm, &p, EMPTY_RANK, &A));
  PetscCall(MatGetLocalSize(A, &own, NULL));
  PetscCall(create_factor(A, MAT_FACTOR_LU, &F));
  PetscCall(create_solution_block(A, b.columns, &X));
  PetscCall(assemble_block(c->comm, &b, MATDENSE, false, own, PETSC_DECIDE, &dense));
  PetscCall(assemble_block(c->comm, &b, MATAIJ, false, own, PETSC_DECIDE, &sparse));
  PetscCall(MatCreateShell(c->comm, own, PETSC_DECIDE, b.rows, b.columns, NULL, &shell));
  PetscCall(MatCreateShell(c->comm, PETSC_DECIDE, own, b.columns, b.rows, NULL, &shell_rows));
  expect_error(MatMatSolve(F, shell, X), "shell");
  expect_error(MatMatSolveTranspose(F, shell, X), "shell");
  expect_error(MatMatTransposeSolve(F, shell_rows, X), "shell");
  expect_error(MatMatSolve(F, dense, sparse), c->ranks == 1 ? MATSEQAIJ : MATMPIAIJ);
  expect_error(MatMatSolve(F, sparse, X), "outside its range");
  expect_error(MatMatSolveTranspose(F, dense, X), "outside its range");
  PetscCall(MatDestroy(&shell_rows));
  PetscCall(MatDestroy(&shell));
  PetscCall(MatDestroy(&sparse));
  PetscCall(MatDestroy(&dense));
  PetscCall(MatDestroy(&X));
  PetscCall(MatDestroy(&F));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"blocks", blocks, 2 * FAMILIES, ROTATING_RANKS},
    {"refusals", refusals, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
