/* Matrices that take the exact factorization down each of its paths, and factors made by hand. A specimen is one such
   matrix with its dense copy. Every function but the draws is collective. */
#pragma once
#include "solver.h"

/* Both counts are odd, so that a family meets another of 1 to 4 ranks each time that the seeds come round to it. */
typedef enum {
  POSITIVE_DEFINITE,
  NEGATIVE_DEFINITE,
  SADDLE_POINT,
  WEAK_SYMMETRIC, /* a diagonal too small to pivot on, so that pivots are 2×2 or delayed */
  GENERAL,
  WEAK_GENERAL, /* rows are interchanged */
  SHIFTED_ROWS, /* the large entries lie off the diagonal, so that rows are matched */
  KEPT_COLUMNS, /* Dirichlet rows, whose columns stay */
  STORED_ZEROS, /* Dirichlet rows, whose columns hold zeros */
  DISCONNECTED,
  UNEVEN_UNITS, /* rows and columns scaled by 1e-8 to 1e8 */
  FAMILIES
} Family;

typedef enum {
  CONSTANTS, /* a Neumann problem, of one component or of several that are not coupled */
  REGIONS,
  ONE_REGION_HELD, /* by a Dirichlet row, while two others float */
  MASKED_CELLS,
  SCALED_NEUMANN, /* nonsymmetric: the left null vector is not the right one, and neither is constant */
  ZERO_ROWS,      /* of a nonsymmetric matrix, whose columns stay */
  ZERO_COLUMNS,
  REPEATED_CONSTRAINTS,
  RIGID_BODY,
  SINGULAR_FAMILIES
} SingularFamily;

/* A = diag(row_units) · plain · diag(column_units). */
typedef struct {
  Mat     A;
  Dense   plain;
  double *row_units, *column_units;
  bool    is_symmetric;
} Specimen;

/* A nonsingular matrix. A quarter of them have a separator of 108 rows, which takes more than one panel. */
PetscErrorCode create_specimen(Case *c, Family family, Specimen *s);

/* A singular matrix, and its nullity by LAPACK. */
PetscErrorCode create_singular_specimen(Case *c, SingularFamily family, Specimen *s, PetscInt *nullity);

/* The specimen of an AIJ matrix, which it takes over. */
PetscErrorCode adopt_specimen(Mat A, Specimen *s);

PetscErrorCode destroy_specimen(Specimen *s);

/* Options that draw a leaf size, and may spread all but the smallest fronts or start threads. */
const char *draw_schedule(Case *c);

/* Options that draw one of the ways for a PC to run DHIF, with exact factors or loose ones. */
const char *draw_pc(Case *c, const Specimen *s);

/* Cholesky for most symmetric matrices, else LU. */
MatFactorType draw_factor_type(Case *c, const Specimen *s);

/* The symbolic step and the numeric one, on a matrix from MatGetFactor(). */
PetscErrorCode analyse_and_factor(Mat F, Mat A);

/* The numeric step alone. */
PetscErrorCode factor_again(Mat F, Mat A);

/* MatGetFactor() and both steps. */
PetscErrorCode create_factor(Mat A, MatFactorType type, Mat *F);

/* Expects MatSolve() and MatSolveTranspose() to leave a residual of rounding's size, for right-hand sides in range. */
PetscErrorCode expect_factor_solves(const Specimen *s, Mat F);

/* A dense matrix with A's rows, full of a value that shows if a solve reads or leaves any of it. */
PetscErrorCode create_solution_block(Mat A, PetscInt columns, Mat *X);
