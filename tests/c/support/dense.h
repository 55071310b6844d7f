/* The independent answers: small square matrices that every rank holds whole, in PETSc's numbering. */
#pragma once
#include "harness.h"

typedef struct {
  PetscInt size;
  double  *entries; /* by columns */
} Dense;

#define AT(M, row, column) (M).entries[(size_t)(column) * (M).size + (row)]

PetscErrorCode dense_zeros(PetscInt size, Dense *M);
PetscErrorCode dense_copy(Dense M, Dense *copy);

/* Collective. An AIJ matrix, laid out like `model`, that stores M's nonzero entries. */
PetscErrorCode dense_to_matrix(Dense M, Mat model, Mat *A);

/* Collective. A copy of an AIJ or dense matrix. */
PetscErrorCode dense_from_matrix(Mat A, Dense *copy);

/* Collective. The matrix of F⁻¹, from one PCMatApply on the identity. */
PetscErrorCode dense_from_pc(PC pc, Dense *inverse);

/* Collective. A⁻¹ by LAPACK, and A's condition number in the 1-norm unless that pointer is NULL. */
PetscErrorCode dense_inverse(Mat A, Dense *inverse, double *condition);

/* The same for a dense matrix. */
PetscErrorCode dense_invert(Dense M, Dense *inverse, double *condition);

/* The number of singular values under 1e-12 of the largest. */
PetscErrorCode dense_nullity(Dense M, PetscInt *nullity);

/* The number of a symmetric matrix's negative eigenvalues. */
PetscErrorCode dense_negatives(Dense M, PetscInt *negatives);

PetscErrorCode dense_destroy(Dense *M);

/* Collective. A new vector that holds M x, or Mᵀ x. */
PetscErrorCode dense_multiply(Dense M, bool transposed, Vec x, Vec *y);

/* Collective. A new vector, laid out like `model`, that holds M's diagonal. */
PetscErrorCode dense_diagonal(Dense M, Vec model, Vec *diagonal);

/* The largest modulus of an entry. */
double dense_largest(Dense M);

/* ‖M − Mᵀ‖/‖M‖ in the Frobenius norm. */
double dense_asymmetry(Dense M);

/* Whether a symmetric matrix is positive definite. Overwrites it. */
bool dense_is_positive_definite(Dense M);

/* log |det M| and the determinant's sign. Overwrites M. */
double dense_log_determinant(Dense M, double *sign);
