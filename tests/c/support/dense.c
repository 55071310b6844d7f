#include "dense.h"
#include "problem.h"
#include <petscblaslapack.h>

PetscErrorCode dense_zeros(PetscInt size, Dense *M)
{
  M->size = size;
  return PetscCalloc1((size_t)size * size, &M->entries);
}

PetscErrorCode dense_copy(Dense M, Dense *copy)
{
  PetscCall(dense_zeros(M.size, copy));
  return PetscArraycpy(copy->entries, M.entries, (size_t)M.size * M.size);
}

PetscErrorCode dense_destroy(Dense *M)
{
  return PetscFree(M->entries);
}

PetscErrorCode dense_from_matrix(Mat A, Dense *copy)
{
  PetscInt size, first, end;
  PetscCall(MatGetSize(A, &size, NULL));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(dense_zeros(size, copy));
  for (PetscInt row = first; row < end; row++) {
    PetscInt           count;
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscCall(MatGetRow(A, row, &count, &columns, &values));
    for (PetscInt i = 0; i < count; i++) AT(*copy, row, columns[i]) = values[i];
    PetscCall(MatRestoreRow(A, row, &count, &columns, &values));
  }
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, copy->entries, (int)(size * size), MPI_DOUBLE, MPI_SUM, comm));
  return PETSC_SUCCESS;
}

PetscErrorCode dense_to_matrix(Dense M, Mat model, Mat *A)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)model);
  PetscInt first, end, longest = 0;
  PetscCall(MatGetOwnershipRange(model, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt count = 0;
    for (PetscInt column = 0; column < M.size; column++) count += AT(M, row, column) != 0;
    longest = PetscMax(longest, count);
  }
  PetscCall(MatCreateAIJ(comm, end - first, end - first, M.size, M.size, longest, NULL, longest, NULL, A));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt column = 0; column < M.size; column++)
      if (AT(M, row, column) != 0) PetscCall(MatSetValue(*A, row, column, AT(M, row, column), INSERT_VALUES));
  return assemble(*A);
}

PetscErrorCode dense_from_pc(PC pc, Dense *inverse)
{
  Mat      A, identity, image;
  PetscInt size, first, end;
  PetscCall(PCGetOperators(pc, NULL, &A));
  PetscCall(MatGetSize(A, &size, NULL));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatCreateDense(PetscObjectComm((PetscObject)A), end - first, end - first, size, size, NULL, &identity));
  for (PetscInt row = first; row < end; row++) PetscCall(MatSetValue(identity, row, row, 1, INSERT_VALUES));
  PetscCall(assemble(identity));
  PetscCall(MatDuplicate(identity, MAT_DO_NOT_COPY_VALUES, &image));
  PetscCall(PCMatApply(pc, identity, image));
  PetscCall(dense_from_matrix(image, inverse));
  PetscCall(MatDestroy(&image));
  return MatDestroy(&identity);
}

PetscErrorCode dense_inverse(Mat A, Dense *inverse, double *condition)
{
  Dense copy;
  PetscCall(dense_from_matrix(A, &copy));
  PetscCall(dense_invert(copy, inverse, condition));
  return dense_destroy(&copy);
}

PetscErrorCode dense_invert(Dense M, Dense *inverse, double *condition)
{
  Dense     copy;
  Mat       factors, identity, solution;
  PetscReal norm, inverse_norm;
  PetscCall(dense_copy(M, &copy));
  PetscCall(dense_zeros(copy.size, inverse));
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, copy.size, copy.size, copy.entries, &factors));
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, copy.size, copy.size, inverse->entries, &solution));
  PetscCall(MatDuplicate(solution, MAT_COPY_VALUES, &identity));
  PetscCall(MatShift(identity, 1));
  PetscCall(MatNorm(factors, NORM_1, &norm));
  PetscCall(MatLUFactor(factors, NULL, NULL, NULL));
  PetscCall(MatMatSolve(factors, identity, solution));
  PetscCall(MatNorm(solution, NORM_1, &inverse_norm));
  if (condition) *condition = norm * inverse_norm;
  PetscCall(MatDestroy(&identity));
  PetscCall(MatDestroy(&solution));
  PetscCall(MatDestroy(&factors));
  return dense_destroy(&copy);
}

/* A new array of M's eigenvalues, from the least, or else of its singular values, from the greatest. */
static PetscErrorCode spectrum(Dense M, bool eigenvalues, double **values)
{
  PetscBLASInt n = (PetscBLASInt)M.size, length = 100 * n, one = 1, info;
  double      *work;
  Dense        copy;
  PetscCall(dense_copy(M, &copy));
  PetscCall(PetscMalloc1(n, values));
  PetscCall(PetscMalloc1(length, &work));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  if (eigenvalues) LAPACKsyev_("N", "L", &n, copy.entries, &n, *values, work, &length, &info);
  else LAPACKgesvd_("N", "N", &n, &n, copy.entries, &n, *values, NULL, &one, NULL, &one, work, &length, &info);
  PetscCall(PetscFPTrapPop());
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK failed");
  PetscCall(dense_destroy(&copy));
  return PetscFree(work);
}

PetscErrorCode dense_nullity(Dense M, PetscInt *nullity)
{
  double *values;
  PetscCall(spectrum(M, false, &values));
  *nullity = 0;
  for (PetscInt i = 0; i < M.size; i++) *nullity += values[i] <= 1e-12 * values[0];
  return PetscFree(values);
}

PetscErrorCode dense_negatives(Dense M, PetscInt *negatives)
{
  double *values;
  PetscCall(spectrum(M, true, &values));
  *negatives = 0;
  for (PetscInt i = 0; i < M.size; i++) *negatives += values[i] < 0;
  return PetscFree(values);
}

PetscErrorCode dense_multiply(Dense M, bool transposed, Vec x, Vec *y)
{
  PetscInt           first, end;
  const PetscScalar *local;
  PetscScalar       *whole, *product;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(PetscCalloc1(M.size, &whole));
  PetscCall(VecGetArrayRead(x, &local));
  PetscCall(PetscArraycpy(whole + first, local, end - first));
  PetscCall(VecRestoreArrayRead(x, &local));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, whole, (int)M.size, MPI_DOUBLE, MPI_SUM, PetscObjectComm((PetscObject)x)));
  PetscCall(VecDuplicate(x, y));
  PetscCall(VecGetArray(*y, &product));
  for (PetscInt i = first; i < end; i++) {
    double sum = 0;
    for (PetscInt j = 0; j < M.size; j++) sum += (transposed ? AT(M, j, i) : AT(M, i, j)) * whole[j];
    product[i - first] = sum;
  }
  PetscCall(VecRestoreArray(*y, &product));
  return PetscFree(whole);
}

PetscErrorCode dense_diagonal(Dense M, Vec model, Vec *diagonal)
{
  PetscInt     first, end;
  PetscScalar *values;
  PetscCall(VecDuplicate(model, diagonal));
  PetscCall(VecGetOwnershipRange(model, &first, &end));
  PetscCall(VecGetArray(*diagonal, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = AT(M, i, i);
  return VecRestoreArray(*diagonal, &values);
}

double dense_largest(Dense M)
{
  double largest = 0;
  for (size_t k = 0; k < (size_t)M.size * M.size; k++) largest = fmax(largest, fabs(M.entries[k]));
  return largest;
}

double dense_asymmetry(Dense M)
{
  double difference = 0, norm = 0;
  for (PetscInt j = 0; j < M.size; j++)
    for (PetscInt i = 0; i < M.size; i++) {
      difference += PetscSqr(AT(M, i, j) - AT(M, j, i));
      norm += PetscSqr(AT(M, i, j));
    }
  return sqrt(difference / norm);
}

/* One step of Gaussian elimination, on the pivot (k, k). */
static void eliminate(Dense M, PetscInt k)
{
  for (PetscInt j = k + 1; j < M.size; j++) {
    double multiplier = AT(M, k, j) / AT(M, k, k);
    for (PetscInt i = k + 1; i < M.size; i++) AT(M, i, j) -= multiplier * AT(M, i, k);
  }
}

bool dense_is_positive_definite(Dense M)
{
  for (PetscInt k = 0; k < M.size; k++) {
    if (!(AT(M, k, k) > 0)) return false;
    eliminate(M, k);
  }
  return true;
}

double dense_log_determinant(Dense M, double *sign)
{
  double sum = 0;
  *sign      = 1;
  for (PetscInt k = 0; k < M.size; k++) {
    PetscInt pivot = k;
    for (PetscInt i = k; i < M.size; i++)
      if (fabs(AT(M, i, k)) > fabs(AT(M, pivot, k))) pivot = i;
    for (PetscInt j = k; j < M.size; j++) {
      double held     = AT(M, k, j);
      AT(M, k, j)     = AT(M, pivot, j);
      AT(M, pivot, j) = held;
    }
    if ((pivot != k) != (AT(M, k, k) < 0)) *sign = -*sign;
    sum += log(fabs(AT(M, k, k)));
    eliminate(M, k);
  }
  return sum;
}
