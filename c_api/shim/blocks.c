/* Solves with a factored matrix for blocks of right-hand sides in any format, and for single entries of the inverse. */
#include "shim.h"
#include <petsc/private/matimpl.h>
#include <petscsf.h>

/* The columns of the inverse that are solved for together. */
#define COLUMNS 32

static PetscErrorCode is_dense(Mat matrix, PetscBool *answer)
{
  return PetscObjectBaseTypeCompareAny((PetscObject)matrix, answer, MATSEQDENSE, MATMPIDENSE, "");
}

int DHIFShimTransposed(Mat matrix, Mat *inner)
{
  PetscBool is_transpose;
  Vec       x, y, z;
  PetscReal difference, size;
  *inner = NULL;
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, "transpose", &is_transpose));
  if (!is_transpose) return 0;
  PetscCall(MatTransposeGetMat(matrix, inner));
  /* Later versions of PETSc keep a scaling or a shift in the wrapper. */
  PetscCall(MatCreateVecs(*inner, &y, &x));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(VecSetRandom(x, NULL));
  PetscCall(MatMult(matrix, x, y));
  PetscCall(MatMultTranspose(*inner, x, z));
  PetscCall(VecNorm(z, NORM_INFINITY, &size));
  PetscCall(VecAXPY(z, -1, y));
  PetscCall(VecNorm(z, NORM_INFINITY, &difference));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscCheck(!(difference > 1e-12 * size), PetscObjectComm((PetscObject)matrix), PETSC_ERR_SUP,
             "DHIF: the transposed matrix has been scaled or shifted; change the matrix under it instead");
  return 0;
}

/* Writes the stored entries of `source`, or of its transpose, to a dense matrix of zeros. The layouts may differ. */
static PetscErrorCode expand(Mat source, int32_t is_transposed, Mat dense)
{
  for (PetscInt row = source->rmap->rstart; row < source->rmap->rend; row++) {
    PetscInt           count;
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscCall(MatGetRow(source, row, &count, &columns, &values));
    if (is_transposed) PetscCall(MatSetValues(dense, count, columns, 1, &row, values, INSERT_VALUES));
    else PetscCall(MatSetValues(dense, 1, &row, count, columns, values, INSERT_VALUES));
    PetscCall(MatRestoreRow(source, row, &count, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(dense, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(dense, MAT_FINAL_ASSEMBLY);
}

int DHIFShimDenseSides(Mat B, int32_t is_transposed, Mat X, Mat *dense)
{
  const MPI_Comm comm = PetscObjectComm((PetscObject)X);
  PetscBool      has_array, is_sparse;
  Mat            inner;
  PetscCall(is_dense(X, &has_array));
  PetscCheck(has_array, comm, PETSC_ERR_SUP, "DHIF: the solutions are a matrix of type %s; give a dense one", ((PetscObject)X)->type_name);
  PetscCall(DHIFShimTransposed(B, &inner));
  if (inner) return DHIFShimDenseSides(inner, !is_transposed, X, dense);
  PetscCall(is_dense(B, &has_array));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)B, &is_sparse, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCheck(has_array || is_sparse, comm, PETSC_ERR_SUP,
             "DHIF: right-hand sides of type %s are not supported; give a dense or an AIJ matrix, or the transpose of one",
             ((PetscObject)B)->type_name);
  const PetscInt rows = is_transposed ? B->cmap->N : B->rmap->N, columns = is_transposed ? B->rmap->N : B->cmap->N;
  PetscCheck(rows == X->rmap->N && columns == X->cmap->N, comm, PETSC_ERR_ARG_SIZ,
             "DHIF: the right-hand sides are %" PetscInt_FMT " by %" PetscInt_FMT ", and the solutions %" PetscInt_FMT " by %" PetscInt_FMT,
             rows, columns, X->rmap->N, X->cmap->N);
  if (has_array && !is_transposed) {
    /* Some versions of PETSc let the solutions overwrite the right-hand sides. */
    if (B == X) return MatDuplicate(B, MAT_COPY_VALUES, dense);
    *dense = B;
    return PetscObjectReference((PetscObject)B);
  }
  PetscCall(MatCreateDense(comm, X->rmap->n, X->cmap->n, rows, columns, NULL, dense));
  return expand(B, is_transposed, *dense);
}

/* Reads `count` entries of the dense X on any ranks. Entry k is in row rows[k] and column columns[k], and goes to
   values[places[k]]. */
static PetscErrorCode fetch(Mat X, PetscInt count, const PetscInt *rows, const PetscInt *columns, PetscInt *places, PetscScalar *values)
{
  PetscSF            forest;
  PetscSFNode       *sources;
  const PetscScalar *entries;
  PetscCall(PetscMalloc1(count, &sources));
  for (PetscInt k = 0; k < count; k++) {
    PetscMPIInt owner;
    PetscCall(PetscLayoutFindOwnerIndex(X->rmap, rows[k], &owner, &sources[k].index));
    sources[k].rank = owner;
    sources[k].index += columns[k] * (X->rmap->range[owner + 1] - X->rmap->range[owner]);
  }
  PetscCall(PetscSFCreate(PetscObjectComm((PetscObject)X), &forest));
  PetscCall(PetscSFSetGraph(forest, X->rmap->n * X->cmap->N, count, places, PETSC_COPY_VALUES, sources, PETSC_OWN_POINTER));
  PetscCall(MatDenseGetArrayRead(X, &entries));
  PetscCall(PetscSFBcastBegin(forest, MPIU_SCALAR, entries, values, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(forest, MPIU_SCALAR, entries, values, MPI_REPLACE));
  PetscCall(MatDenseRestoreArrayRead(X, &entries));
  return PetscSFDestroy(&forest);
}

int DHIFShimSolveForEntries(Mat factor, int64_t count, const uint64_t *positions, double *values)
{
  const MPI_Comm comm = PetscObjectComm((PetscObject)factor);
  PetscInt      *rows, *columns, *places, done = 0;
  Mat            B, X;
  PetscCall(PetscMalloc3(count, &rows, count, &columns, count, &places));
  for (PetscInt k = 0; k < count; k++) places[k] = k, columns[k] = (PetscInt)positions[2 * k + 1];
  PetscCall(PetscSortIntWithArray((PetscInt)count, columns, places));
  for (PetscInt k = 0; k < count; k++) rows[k] = (PetscInt)positions[2 * places[k]];
  PetscCall(MatCreateDense(comm, factor->rmap->n, PETSC_DECIDE, factor->rmap->N, COLUMNS, NULL, &B));
  PetscCall(MatCreateDense(comm, factor->rmap->n, PETSC_DECIDE, factor->rmap->N, COLUMNS, NULL, &X));
  for (PetscInt width = COLUMNS; width == COLUMNS;) {
    /* Each turn takes the lowest column that some rank still wants. From then on, `columns` count those of B. */
    const PetscInt first = done;
    PetscCall(MatZeroEntries(B));
    for (width = 0; width < COLUMNS; width++) {
      PetscInt column = done < count ? columns[done] : factor->cmap->N;
      PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &column, 1, MPIU_INT, MPI_MIN, comm));
      if (column == factor->cmap->N) break;
      while (done < count && columns[done] == column) columns[done++] = width;
      if (column >= B->rmap->rstart && column < B->rmap->rend) PetscCall(MatSetValue(B, column, width, 1, INSERT_VALUES));
    }
    PetscCall(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
    PetscCall(MatMatSolve(factor, B, X));
    PetscCall(fetch(X, done - first, rows + first, columns + first, places + first, (PetscScalar *)values));
  }
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  return PetscFree3(rows, columns, places);
}
