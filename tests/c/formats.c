/* DHIF reads a matrix in any of PETSc's formats, and leaves it as it was. */
#include "support/solver.h"

/* Expects the inverse of `aij` from a PC on `stored`, which holds the same matrix. */
static PetscErrorCode expect_same_inverse(Mat stored, Mat aij)
{
  KSP     ksp;
  PC      pc;
  Vec     x, before, after;
  MatType type;
  char    name[64];
  PetscCall(MatGetType(stored, &type));
  snprintf(name, sizeof name, "%s", type);
  describe("stored as %s", name);
  PetscCall(random_vector(aij, 0, &x));
  PetscCall(MatCreateVecs(aij, &before, &after));
  PetscCall(MatMult(stored, x, before));

  PetscCall(create_solver(stored, &ksp, &pc, "-ksp_error_if_not_converged -pc_dhif_tol 0 -pc_dhif_leaf_size 8"));
  PetscCall(expect_inverse_of(aij, pc));

  PetscCall(MatMult(stored, x, after));
  PetscCall(expect_close("the matrix after the setup", after, before, 1e-15));
  PetscCall(MatGetType(stored, &type));
  expect(!strcmp(type, name), "the matrix became a %s", type);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&before));
  PetscCall(VecDestroy(&after));
  return KSPDestroy(&ksp);
}

static PetscErrorCode create_matrix(Case *c, bool symmetric, int layout, Mat *A)
{
  Problem p    = grid_problem(c, symmetric ? DEFINITE : NONSYMMETRIC, 6, 5, 4);
  p.components = draw(c, 1, 3);
  PetscCall(draw(c, 0, 1) ? assemble_on_dmda(c->comm, &p, A) : assemble_plain(c->comm, &p, layout, A));
  return PETSC_SUCCESS;
}

static PetscErrorCode expect_format(Case *c, MatType type)
{
  bool upper_triangle = !strcmp(type, MATSBAIJ);
  Mat  A, stored;
  PetscCall(create_matrix(c, upper_triangle || draw(c, 0, 1), SHUFFLED, &A));
  if (upper_triangle) PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatConvert(A, type, MAT_INITIAL_MATRIX, &stored));
  PetscCall(expect_same_inverse(stored, A));
  PetscCall(MatDestroy(&stored));
  return MatDestroy(&A);
}

static PetscErrorCode aij(Case *c)
{
  return expect_format(c, MATAIJ);
}

static PetscErrorCode baij(Case *c)
{
  return expect_format(c, MATBAIJ);
}

static PetscErrorCode sbaij(Case *c)
{
  return expect_format(c, MATSBAIJ);
}

static PetscErrorCode sell(Case *c)
{
  return expect_format(c, MATSELL);
}

static PetscErrorCode unassembled(Case *c)
{
  return expect_format(c, MATIS);
}

static PetscErrorCode dense(Case *c)
{
  return expect_format(c, MATDENSE);
}

/* Each rank's rows, cut in two, give the 2 × 2 blocks. */
static PetscErrorCode nest(Case *c)
{
  Mat      A, blocks[4], stored;
  IS       halves[2];
  PetscInt first, end;
  Problem  p = grid_problem(c, c->seed % 2 ? DOMINANT : NONSYMMETRIC, 7, 6, 5);
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscInt middle = (first + end) / 2;
  PetscCall(ISCreateStride(c->comm, middle - first, first, 1, &halves[0]));
  PetscCall(ISCreateStride(c->comm, end - middle, middle, 1, &halves[1]));
  for (int b = 0; b < 4; b++)
    PetscCall(MatCreateSubMatrix(A, halves[b / 2], halves[b % 2], MAT_INITIAL_MATRIX, &blocks[b]));
  PetscCall(MatCreateNest(c->comm, 2, halves, 2, halves, blocks, &stored));
  PetscCall(expect_same_inverse(stored, A));
  for (int b = 0; b < 4; b++) PetscCall(MatDestroy(&blocks[b]));
  for (int h = 0; h < 2; h++) PetscCall(ISDestroy(&halves[h]));
  PetscCall(MatDestroy(&stored));
  return MatDestroy(&A);
}

static PetscErrorCode loaded(Case *c)
{
  Problem     p = grid_problem(c, DOMINANT, 8, 7, 6);
  Mat         A, copy;
  PetscViewer file;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(PetscViewerBinaryOpen(c->comm, "matrix.bin", FILE_MODE_WRITE, &file));
  PetscCall(MatView(A, file));
  PetscCall(PetscViewerDestroy(&file));
  PetscCall(PetscViewerBinaryOpen(c->comm, "matrix.bin", FILE_MODE_READ, &file));
  PetscCall(MatCreate(c->comm, &copy));
  PetscCall(MatLoad(copy, file));
  PetscCall(PetscViewerDestroy(&file));
  PetscCall(expect_solved(copy, "-pc_dhif_leaf_size 8"));
  PetscCall(MatDestroy(&copy));
  return MatDestroy(&A);
}

/* PETSc takes a user's arrays as they are. Here each row has its entries twice, halved, and first in reverse. */
static PetscErrorCode lent_arrays(Case *c)
{
  Problem      p = grid_problem(c, c->seed % 2 ? DOMINANT : NONSYMMETRIC, 8, 7, 6);
  Mat          A, lent;
  PetscInt     rows, *starts, *columns, end = 0;
  PetscScalar *values;
  PetscCall(assemble_plain(c->comm, &p, SHUFFLED, &A));
  PetscCall(MatGetSize(A, &rows, NULL));
  PetscCall(PetscCalloc3(rows + 1, &starts, 14 * rows, &columns, 14 * rows, &values));
  for (PetscInt row = 0; row < rows; starts[++row] = end) {
    PetscInt           count;
    const PetscInt    *own;
    const PetscScalar *entries;
    PetscCall(MatGetRow(A, row, &count, &own, &entries));
    for (PetscInt k = 0; k < 2 * count; k++, end++) {
      PetscInt at  = k < count ? count - 1 - k : k - count;
      columns[end] = own[at];
      values[end]  = entries[at] / 2;
    }
    PetscCall(MatRestoreRow(A, row, &count, &own, &entries));
  }
  PetscCall(MatCreateSeqAIJWithArrays(c->comm, rows, rows, starts, columns, values, &lent));
  PetscCall(expect_same_inverse(lent, A));
  KSP ksp;
  PetscCall(create_solver(lent, &ksp, NULL, "-pc_dhif_compression scaled -pc_dhif_tol 1e-12 -pc_dhif_leaf_size 8"));
  PetscCall(expect_solution(ksp, 2));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&lent));
  PetscCall(PetscFree3(starts, columns, values));
  return MatDestroy(&A);
}

/* The operator hides its entries, and the preconditioning matrix shows them. */
static PetscErrorCode matrix_free_operator(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 8, 7, 6);
  Mat     A, shell;
  KSP     ksp;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(MatConvert(A, MATSHELL, MAT_INITIAL_MATRIX, &shell));
  PetscCall(create_solver(A, &ksp, NULL, "-pc_dhif_tol 0"));
  PetscCall(KSPSetOperators(ksp, shell, A));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&shell));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"aij", aij, 3, ROTATING_RANKS},
    {"baij", baij, 6, ROTATING_RANKS},
    {"sbaij", sbaij, 6, ROTATING_RANKS},
    {"sell", sell, 6, ROTATING_RANKS},
    {"unassembled", unassembled, 6, ROTATING_RANKS},
    {"dense", dense, 3, ROTATING_RANKS},
    {"nest", nest, 6, ROTATING_RANKS},
    {"loaded", loaded, 3, ROTATING_RANKS},
    {"lent_arrays", lent_arrays, 2, ALL_RANKS},
    {"matrix_free_operator", matrix_free_operator, 3, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
