/* Seeded matrices on grids. An entry depends on the natural numbers of its row and column alone (component
   fastest, then x, y, z), so a problem is the same in every layout and on any rank count. */
#pragma once
#include "harness.h"

typedef enum {
  DOMINANT,     /* a symmetric, diagonally dominant M-matrix */
  DEFINITE,     /* symmetric positive definite, with couplings of both signs and no dominance */
  NEGATIVE,     /* minus a DOMINANT matrix */
  NONSYMMETRIC, /* an M-matrix whose links weigh differently in the two directions */
  INDEFINITE,   /* a Laplacian shifted into its spectrum */
  SADDLE,       /* [K Bᵀ; B 0], where the last of two or more components is the multiplier */
  NEUMANN       /* a Laplacian whose rows sum to zero */
} Kind;

typedef enum {
  NO_DIRICHLET,
  DIRICHLET_ROWS, /* their columns stay, so the matrix is symmetric only once they are peeled */
  DIRICHLET_ROWS_AND_COLUMNS
} Dirichlet;

typedef struct {
  uint64_t  seed;
  Kind      kind;
  Dirichlet dirichlet;
  PetscInt  dimensions, points[3], components, stencil_width;
  bool      periodic[3], box_stencil;
  bool      uncoupled; /* no entries between different components */
  bool      walls;     /* two planes without links cut the x axis into three regions */
  bool      masked;    /* a tenth of the rows, and their columns, are all zero */
  double    contrast;  /* the range of the coefficients */
} Problem;

/* How a matrix without a DM is laid out. The flags combine. */
enum { IN_ORDER = 0, SHUFFLED = 1, EMPTY_RANK = 2 };

/* One component and a star stencil on nx × ny × nz points; an axis of 0 points is absent. */
Problem grid_problem(const Case *c, Kind kind, PetscInt nx, PetscInt ny, PetscInt nz);

/* Any shape, stencil and boundary, with about `rows` rows at most. A DMDA on the case's ranks can hold it. */
Problem random_problem(Case *c, Kind kind, PetscInt rows);

/* Lengthens the x axis, if the grid is too small for a DMDA on this many ranks. */
void make_room_for(Problem *p, int ranks);

/* Collective. The matrix of a DMDA, with random ownership ranges. */
PetscErrorCode assemble_on_dmda(MPI_Comm comm, const Problem *p, Mat *A);

/* Collective. An AIJ matrix with no DM, with random ownership ranges. */
PetscErrorCode assemble_plain(MPI_Comm comm, const Problem *p, int layout, Mat *A);

/* Collective. Hands the grid coordinates of A's points to a PC. */
PetscErrorCode give_coordinates(const Problem *p, Mat A, PC pc);

/* Collective. Ends an assembly. */
PetscErrorCode assemble(Mat A);

/* Collective. Adds to one entry, inside the nonzero pattern or not. */
PetscErrorCode add_to_entry(Mat A, PetscInt row, PetscInt column, PetscScalar value);

/* Collective. A vector for A with entries in [-1/2, 1/2) that follow the natural numbering, where A has one. */
PetscErrorCode random_vector(Mat A, uint64_t seed, Vec *x);

/* Collective. A dense block of such vectors, with padding between its columns. */
PetscErrorCode random_block(Mat A, PetscInt columns, Mat *X);

/* Collective. All of x in the natural numbering, as a sequential vector on every rank. */
PetscErrorCode gather_natural(Mat A, Vec x, Vec *all);
