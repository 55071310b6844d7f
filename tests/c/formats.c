/* DHIF reads a matrix in any of PETSc's formats, and leaves it as it was. */
#include "support/solver.h"
#include <petscsnes.h>

/* Expects the inverse of `aij` from a PC on `stored`, which holds the same matrix. If it `is_reassembled`, both are then
   changed, and the same is expected of a second setup. */
static PetscErrorCode expect_same_inverse(Mat stored, Mat aij, bool is_reassembled)
{
  KSP     ksp;
  PC      pc;
  Vec     x, wanted, image;
  MatType type;
  char    name[64];
  PetscCall(MatGetType(stored, &type));
  snprintf(name, sizeof name, "%s", type);
  describe("stored as %s", name);
  PetscCall(random_vector(aij, 0, &x));
  PetscCall(MatCreateVecs(aij, &wanted, &image));
  PetscCall(create_solver(stored, &ksp, &pc, "-ksp_error_if_not_converged -pc_dhif_tol 0 -pc_dhif_leaf_size 8"));
  for (int setup = 0; setup <= is_reassembled; setup++) {
    if (setup > 0) {
      PetscCall(MatScale(aij, 3));
      PetscCall(MatScale(stored, 3));
      PetscCall(assemble(stored));
    }
    PetscCall(expect_inverse_of(aij, pc));
    PetscCall(MatMult(aij, x, wanted));
    PetscCall(MatMult(stored, x, image));
    PetscCall(expect_close("the matrix after the setup", image, wanted, 1e-14));
  }
  PetscCall(MatGetType(stored, &type));
  expect(!strcmp(type, name), "the matrix became a %s", type);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&wanted));
  PetscCall(VecDestroy(&image));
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
  PetscCall(expect_same_inverse(stored, A, true));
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

/* SBAIJ stores its diagonal blocks whole, but only their upper parts count. */
static PetscErrorCode uneven_blocks(Case *c)
{
  Problem     p = grid_problem(c, DEFINITE, 6, 5, 4);
  Mat         A, stored;
  PetscInt    first, end;
  PetscScalar lower[9] = {0};
  p.components         = 2 + c->seed % 2;
  for (int i = 0; i < p.components; i++)
    for (int j = 0; j < i; j++) lower[i * p.components + j] = 7;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatConvert(A, MATSBAIJ, MAT_INITIAL_MATRIX, &stored));
  PetscCall(MatGetOwnershipRange(stored, &first, &end));
  for (PetscInt node = first / p.components; node < end / p.components; node++)
    PetscCall(MatSetValuesBlocked(stored, 1, &node, 1, &node, lower, ADD_VALUES));
  PetscCall(assemble(stored));
  PetscCall(expect_same_inverse(stored, A, true));
  PetscCall(MatDestroy(&stored));
  return MatDestroy(&A);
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
  PetscCall(expect_same_inverse(stored, A, true));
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
  PetscCall(expect_same_inverse(lent, A, false));
  KSP ksp;
  PetscCall(create_solver(lent, &ksp, NULL, "-pc_dhif_compression scaled -pc_dhif_tol 1e-12 -pc_dhif_leaf_size 8"));
  PetscCall(expect_solution(ksp, 2));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&lent));
  PetscCall(PetscFree3(starts, columns, values));
  return MatDestroy(&A);
}

static PetscErrorCode cubic(SNES snes, Vec x, Vec f, void *A)
{
  (void)snes;
  PetscCall(VecPointwiseMult(f, x, x));
  PetscCall(VecPointwiseMult(f, f, x));
  return MatMultAdd(A, x, f, f);
}

/* A colouring holds pointers into the Jacobian's own arrays, through every Newton step. */
static PetscErrorCode coloured_jacobian(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 7, 6, 5);
  Mat     A, J;
  Vec     wanted, b, x;
  SNES    snes;
  p.components = 2;
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(MatConvert(A, MATBAIJ, MAT_INITIAL_MATRIX, &J));
  PetscCall(random_vector(A, 0, &wanted));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(cubic(NULL, wanted, b, A));
  PetscCall(use_options("-pc_type dhif -snes_rtol 1e-10 -snes_error_if_not_converged -snes_fd_color_use_mat"));
  PetscCall(SNESCreate(c->comm, &snes));
  PetscCall(SNESSetFunction(snes, NULL, cubic, A));
  PetscCall(SNESSetJacobian(snes, J, J, SNESComputeJacobianDefaultColor, NULL));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, b, x));
  PetscCall(expect_close("the solution", x, wanted, 1e-7));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&wanted));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&J));
  return MatDestroy(&A);
}

/* Cholesky takes an AIJ matrix with nothing under its diagonal for the symmetric one, as MUMPS does. */
static PetscErrorCode upper_triangle(Case *c)
{
  Mat      A, upper;
  KSP      ksp;
  PC       pc;
  PetscInt first, end;
  PetscCall(create_matrix(c, true, SHUFFLED, &A));
  PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, &upper));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt           count;
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscCall(MatGetRow(A, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++)
      if (columns[k] >= row) PetscCall(MatSetValue(upper, row, columns[k], values[k], INSERT_VALUES));
    PetscCall(MatRestoreRow(A, row, &count, &columns, &values));
  }
  PetscCall(assemble(upper));
  PetscCall(create_solver(upper, &ksp, &pc, "-pc_type cholesky -pc_factor_mat_solver_type dhif"));
  PetscCall(expect_inverse_of(A, pc));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&upper));
  return MatDestroy(&A);
}

/* From PETSc 3.23 on, a submatrix may have its ghost columns out of order. This reverses them by hand. */
static PetscErrorCode unsorted_ghosts(Case *c)
{
  Problem         p = grid_problem(c, c->seed % 2 ? DOMINANT : NONSYMMETRIC, 7, 6, 5);
  Mat             A, P, other;
  KSP             ksp;
  PC              pc;
  PetscInt        rows, count;
  const PetscInt *ghosts, *starts, *columns;
  PetscBool       done;
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &P));
  PetscCall(MatMPIAIJGetSeqAIJ(P, NULL, &other, &ghosts));
  PetscCall(MatGetSize(other, NULL, &count));
  for (PetscInt k = 0; k < count / 2; k++) {
    PetscInt *own = (PetscInt *)ghosts, held = own[k];
    own[k]             = own[count - 1 - k];
    own[count - 1 - k] = held;
  }
  PetscCall(MatGetRowIJ(other, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done));
  for (PetscInt k = 0; k < starts[rows]; k++) ((PetscInt *)columns)[k] = count - 1 - columns[k];
  PetscCall(MatRestoreRowIJ(other, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done));
  PetscCall(create_solver(P, &ksp, &pc, "-pc_dhif_tol 0"));
  PetscCall(expect_inverse_of(A, pc));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&P));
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
    {"uneven_blocks", uneven_blocks, 2, ALL_RANKS},
    {"sell", sell, 6, ROTATING_RANKS},
    {"unassembled", unassembled, 6, ROTATING_RANKS},
    {"dense", dense, 3, ROTATING_RANKS},
    {"nest", nest, 6, ROTATING_RANKS},
    {"loaded", loaded, 3, ROTATING_RANKS},
    {"lent_arrays", lent_arrays, 2, ALL_RANKS},
    {"coloured_jacobian", coloured_jacobian, 3, ROTATING_RANKS},
    {"upper_triangle", upper_triangle, 6, ROTATING_RANKS},
    {"unsorted_ghosts", unsorted_ghosts, 2, ALL_RANKS},
    {"matrix_free_operator", matrix_free_operator, 3, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
