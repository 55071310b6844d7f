/* AIJ copies of the other formats, which leave the user's matrix as it was and act as its MatMult() does. */
#include "shim.h"
#include <petsc/private/matimpl.h>

/* Multiplies the entries on the diagonal by a half, and those under it by 0. The columns of a parallel matrix's second
   block stand for the global ones in `numbers`. */
static PetscErrorCode halve_block(Mat block, PetscInt first, const PetscInt *numbers)
{
  PetscInt        rows;
  const PetscInt *starts, *columns;
  PetscScalar    *values;
  PetscBool       done;
  PetscCall(MatGetRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done));
  PetscCall(MatSeqAIJGetArray(block, &values));
  for (PetscInt row = 0; row < rows; row++)
    for (PetscInt k = starts[row]; k < starts[row + 1]; k++) {
      const PetscInt column = numbers ? numbers[columns[k]] : first + columns[k];
      if (column <= first + row) values[k] = column == first + row ? 0.5 * values[k] : 0;
    }
  PetscCall(MatSeqAIJRestoreArray(block, &values));
  return MatRestoreRowIJ(block, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done);
}

int DHIFShimMirrorUpper(Mat aij, Mat original)
{
  Mat             own = aij, others = NULL, lower;
  const PetscInt *numbers = NULL;
  PetscInt        first;
  PetscBool       is_parallel, is_known, is_hermitian;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)aij, MATMPIAIJ, &is_parallel));
  if (is_parallel) PetscCall(MatMPIAIJGetSeqAIJ(aij, &own, &others, &numbers));
  PetscCall(MatGetOwnershipRange(aij, &first, NULL));
  PetscCall(halve_block(own, first, NULL));
  if (others) PetscCall(halve_block(others, first, numbers));
  PetscCall(MatTranspose(aij, MAT_INITIAL_MATRIX, &lower));
  PetscCall(MatIsHermitianKnown(original, &is_known, &is_hermitian));
  if (is_known && is_hermitian) PetscCall(MatConjugate(lower));
  PetscCall(MatAXPY(aij, 1, lower, DIFFERENT_NONZERO_PATTERN));
  return MatDestroy(&lower);
}

/* A nest like this one, of AIJ blocks. */
static PetscErrorCode nest_of_copies(Mat nest, Mat *copy)
{
  PetscInt down, across;
  Mat    **blocks, *copies;
  IS      *rows, *columns;
  PetscCall(MatNestGetSubMats(nest, &down, &across, &blocks));
  PetscCall(PetscCalloc3(down * across, &copies, down, &rows, across, &columns));
  PetscCall(MatNestGetISs(nest, rows, columns));
  for (PetscInt k = 0; k < down * across; k++) {
    Mat       block = blocks[k / across][k % across];
    PetscBool is_aij;
    if (!block) continue;
    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)block, &is_aij, MATSEQAIJ, MATMPIAIJ, ""));
    if (is_aij) PetscCall(PetscObjectReference((PetscObject)(copies[k] = block)));
    else PetscCall(DHIFShimCopyToAIJ(block, &copies[k]));
  }
  PetscCall(MatCreateNest(PetscObjectComm((PetscObject)nest), down, rows, across, columns, copies, copy));
  for (PetscInt k = 0; k < down * across; k++) PetscCall(MatDestroy(&copies[k]));
  return PetscFree3(copies, rows, columns);
}

/* An unassembled matrix like this one, with AIJ on each rank. */
static PetscErrorCode with_local_copy(Mat unassembled, Mat *copy)
{
  Mat local, aij;
  PetscCall(MatDuplicate(unassembled, MAT_COPY_VALUES, copy));
  PetscCall(MatISGetLocalMat(*copy, &local));
  PetscCall(DHIFShimCopyToAIJ(local, &aij));
  PetscCall(MatISRestoreLocalMat(*copy, &local));
  PetscCall(MatISSetLocalMat(*copy, aij));
  return MatDestroy(&aij);
}

/* MatConvert() takes a parallel SELL matrix apart, and fails on a duplicate of one. So this copies the two sequential blocks
   with which its data begin. */
static PetscErrorCode copy_parallel_sell(Mat sell, Mat *aij)
{
  Mat            *blocks = (Mat *)sell->data, own, copies[2];
  PetscInt        first, rows, ghost_count, *lengths, *numbers;
  const PetscInt *ghosts;
  PetscCall(MatGetDiagonalBlock(sell, &own));
  PetscCheck(blocks[0] == own, PETSC_COMM_SELF, PETSC_ERR_SUP, "DHIF cannot read this PETSc's SELL matrices; use AIJ");
  PetscCall(MatGetGhosts(sell, &ghost_count, &ghosts));
  PetscCall(MatGetLocalSize(sell, &rows, NULL));
  PetscCall(PetscMalloc2(2 * rows, &lengths, PetscMax(rows, ghost_count), &numbers));
  for (int b = 0; b < 2; b++) {
    PetscCall(MatConvert(blocks[b], MATSEQAIJ, MAT_INITIAL_MATRIX, &copies[b]));
    for (PetscInt row = 0, length; row < rows; row++) {
      PetscCall(MatGetRow(copies[b], row, &length, NULL, NULL));
      lengths[b * rows + row] = length;
      PetscCall(MatRestoreRow(copies[b], row, &length, NULL, NULL));
    }
  }
  PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)sell), rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, 0, lengths, 0,
                         lengths + rows, aij));
  PetscCall(MatGetOwnershipRange(*aij, &first, NULL));
  for (int b = 0; b < 2; b++) {
    for (PetscInt row = 0, length; row < rows; row++) {
      const PetscInt    *columns, number = first + row;
      const PetscScalar *values;
      PetscCall(MatGetRow(copies[b], row, &length, &columns, &values));
      for (PetscInt k = 0; k < length; k++) numbers[k] = b ? ghosts[columns[k]] : first + columns[k];
      PetscCall(MatSetValues(*aij, 1, &number, length, numbers, values, INSERT_VALUES));
      PetscCall(MatRestoreRow(copies[b], row, &length, &columns, &values));
    }
    PetscCall(MatDestroy(&copies[b]));
  }
  PetscCall(PetscFree2(lengths, numbers));
  PetscCall(MatAssemblyBegin(*aij, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*aij, MAT_FINAL_ASSEMBLY);
}

/* MatMult() of SBAIJ ignores the lower part of each diagonal block, but MatConvert() copies it, in parallel over the upper
   part too. So this copies the stored rows. To get them takes a flag, which is set on a duplicate. */
static PetscErrorCode copy_sbaij(Mat sbaij, Mat *aij)
{
  Mat                source;
  PetscInt           first, end, *own, *others;
  const PetscInt    *columns;
  const PetscScalar *values;
  PetscCall(MatDuplicate(sbaij, MAT_COPY_VALUES, &source));
  PetscCall(MatGetRowUpperTriangular(source));
  PetscCall(MatGetOwnershipRange(source, &first, &end));
  PetscCall(PetscCalloc2(end - first, &own, end - first, &others));
  for (PetscInt row = first, length; row < end; row++) {
    PetscCall(MatGetRow(source, row, &length, &columns, NULL));
    for (PetscInt k = 0; k < length; k++) (columns[k] >= first && columns[k] < end ? own : others)[row - first]++;
    PetscCall(MatRestoreRow(source, row, &length, &columns, NULL));
  }
  PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)sbaij), end - first, end - first, PETSC_DETERMINE, PETSC_DETERMINE, 0, own, 0,
                         others, aij));
  PetscCall(PetscFree2(own, others));
  for (PetscInt row = first, length; row < end; row++) {
    PetscCall(MatGetRow(source, row, &length, &columns, &values));
    PetscCall(MatSetValues(*aij, 1, &row, length, columns, values, INSERT_VALUES));
    PetscCall(MatRestoreRow(source, row, &length, &columns, &values));
  }
  PetscCall(MatDestroy(&source));
  PetscCall(MatAssemblyBegin(*aij, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*aij, MAT_FINAL_ASSEMBLY));
  return DHIFShimMirrorUpper(*aij, sbaij);
}

/* MatConvert() takes a parallel BAIJ matrix apart, and frees storage that a MatFDColoring may point to, so it gets a
   duplicate. */
int DHIFShimCopyToAIJ(Mat matrix, Mat *aij)
{
  Mat       source = NULL;
  PetscBool is_nest, is_unassembled, is_taken_apart, is_upper, is_parallel_sell;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)matrix, MATMPISELL, &is_parallel_sell));
  if (is_parallel_sell) return copy_parallel_sell(matrix, aij);
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)matrix, &is_upper, MATSEQSBAIJ, MATMPISBAIJ, ""));
  if (is_upper) return copy_sbaij(matrix, aij);
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATNEST, &is_nest));
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATIS, &is_unassembled));
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)matrix, MATMPIBAIJ, &is_taken_apart));
  if (is_nest) PetscCall(nest_of_copies(matrix, &source));
  if (is_unassembled) PetscCall(with_local_copy(matrix, &source));
  if (is_taken_apart) PetscCall(MatDuplicate(matrix, MAT_COPY_VALUES, &source));
  PetscCall(MatConvert(source ? source : matrix, MATAIJ, MAT_INITIAL_MATRIX, aij));
  return MatDestroy(&source);
}

int DHIFShimWithZeros(Mat aij, int64_t count, const uint64_t *positions, Mat *wider)
{
  PetscInt *rows, *columns, local, size;
  Mat       zeros;
  PetscCall(PetscMalloc2(count, &rows, count, &columns));
  for (int64_t k = 0; k < count; k++) rows[k] = (PetscInt)positions[2 * k], columns[k] = (PetscInt)positions[2 * k + 1];
  PetscCall(MatGetLocalSize(aij, &local, NULL));
  PetscCall(MatGetSize(aij, &size, NULL));
  PetscCall(MatCreate(PetscObjectComm((PetscObject)aij), &zeros));
  PetscCall(MatSetSizes(zeros, local, local, size, size));
  PetscCall(MatSetType(zeros, MATAIJ));
  PetscCall(MatSetPreallocationCOO(zeros, count, rows, columns));
  PetscCall(PetscFree2(rows, columns));
  PetscCall(MatZeroEntries(zeros));
  PetscCall(MatAssemblyBegin(zeros, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(zeros, MAT_FINAL_ASSEMBLY));
  /* This way round, no option of the program's matrix can have the zeros dropped. */
  PetscCall(MatAXPY(zeros, 1, aij, DIFFERENT_NONZERO_PATTERN));
  *wider = zeros;
  return 0;
}
