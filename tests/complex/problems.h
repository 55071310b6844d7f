/* Small complex matrices of each kind, and dense arithmetic on every rank to compare with. */
#include "support.h"
#include <petscdmda.h>

typedef enum {
  REAL_DEFINITE,
  REAL_GENERAL,
  DEFINITE, /* Hermitian, as are the next two */
  NEGATIVE,
  INDEFINITE,
  SYMMETRIC,
  DIRICHLET, /* symmetric, but for rows that hold only a complex diagonal */
  TURNED,    /* i times a Hermitian definite one */
  GENERAL,
  SINGULAR_REAL, /* each of these has one null vector */
  SINGULAR_HERMITIAN,
  SINGULAR_GENERAL,
  KINDS
} Kind;

static const char *const kind_names[] = {"real definite", "real general",  "definite",           "negative",
                                         "indefinite",    "symmetric",     "dirichlet",          "turned",
                                         "general",       "singular real", "singular hermitian", "singular general"};

/* The grid has an odd number of points, so that a negative definite matrix has a negative determinant. */
enum { NX = 7, NY = 5, NZ = 5, N = NX * NY * NZ, DIRICHLET_ROWS = NY * NZ };

/* The entry between neighbouring points, or on the diagonal, where the point's weights have this sum. */
static PetscScalar entry(Kind kind, PetscInt i, PetscInt j, double sum)
{
  const double      laplacian = i == j ? sum : -weight(i, j), identity = i == j, side = (i < j) - (i > j);
  const PetscScalar magnetic = laplacian * phase(0.1 * side * weight(i, j));
  const PetscScalar gauged   = i == j ? sum : laplacian * phase(noise(i, 0) - noise(j, 0));
  const PetscScalar wave     = laplacian * phase(0.02 * weight(i, j)) + identity * (-2 + PETSC_i * noise(i, 1));
  switch (kind) {
  case REAL_DEFINITE: return laplacian + 0.1 * identity;
  case REAL_GENERAL: return (laplacian + 0.3 * side + identity) * (i == 3 ? -1 : 1);
  case DEFINITE: return magnetic + 0.1 * identity;
  case NEGATIVE: return -magnetic - 0.1 * identity;
  case INDEFINITE: return magnetic - 2.5 * identity;
  case SYMMETRIC: return phase(0.3) * wave;
  case DIRICHLET: return i % NX == 0 ? identity * phase(noise(i, 2)) : wave;
  case TURNED: return PETSC_i * (magnetic + 0.1 * identity);
  case GENERAL: return phase(noise(i, 3)) * (magnetic + 0.4 * side + identity * (1 + PETSC_i));
  case SINGULAR_REAL: return laplacian;
  case SINGULAR_HERMITIAN: return gauged;
  default: return (1 + noise(i, 4)) * phase(noise(i, 3)) * gauged;
  }
}

/* On a DMDA, or else with no rows on the first of several ranks. */
static Mat assemble(Kind kind, PetscBool on_grid)
{
  Mat         A;
  AO          order = NULL;
  DM          grid  = NULL;
  PetscInt    first, end;
  PetscMPIInt rank, ranks;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  if (on_grid) {
    OK(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, NX, NY,
                    NZ, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, NULL, &grid));
    OK(DMSetUp(grid));
    OK(DMCreateMatrix(grid, &A));
    OK(DMDAGetAO(grid, &order));
  } else {
    const PetscInt rows = ranks == 1 ? N : rank == 0 ? 0 : N * rank / (ranks - 1) - N * (rank - 1) / (ranks - 1);
    OK(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, N, N, 7, NULL, 7, NULL, &A));
  }
  OK(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt sizes[] = {NX, NY, NZ}, steps[] = {1, NX, NX * NY};
    PetscInt       points[7] = {row}, count = 1;
    PetscScalar    values[7];
    double         sum = 0;
    if (order) OK(AOPetscToApplication(order, 1, points));
    const PetscInt i = points[0];
    for (int d = 0; d < 3; d++) {
      if (i / steps[d] % sizes[d] > 0) points[count++] = i - steps[d];
      if (i / steps[d] % sizes[d] < sizes[d] - 1) points[count++] = i + steps[d];
    }
    for (PetscInt k = 1; k < count; k++) sum += weight(i, points[k]);
    for (PetscInt k = 0; k < count; k++) values[k] = entry(kind, i, points[k], sum);
    if (order) OK(AOApplicationToPetsc(order, count, points));
    OK(MatSetValues(A, 1, &row, count, points, values, INSERT_VALUES));
  }
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  OK(DMDestroy(&grid));
  return A;
}

static void gather(Vec x, PetscScalar all[N])
{
  const PetscScalar *own;
  PetscInt           first, end;
  OK(VecGetOwnershipRange(x, &first, &end));
  OK(VecGetArrayRead(x, &own));
  for (PetscInt i = 0; i < N; i++) all[i] = i >= first && i < end ? own[i - first] : 0;
  OK(VecRestoreArrayRead(x, &own));
  MPI_Allreduce(MPI_IN_PLACE, all, 2 * N, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
}

/* |x - wanted| / |wanted| */
static double distance(Vec x, const PetscScalar wanted[N])
{
  PetscScalar all[N];
  double      error = 0, size = 0;
  gather(x, all);
  for (PetscInt i = 0; i < N; i++) {
    error += pow(PetscAbsScalar(all[i] - wanted[i]), 2);
    size += pow(PetscAbsScalar(wanted[i]), 2);
  }
  return sqrt(error / size);
}

static double distance_between(Vec x, Vec wanted)
{
  PetscScalar all[N];
  gather(wanted, all);
  return distance(x, all);
}

typedef struct {
  PetscScalar inverse[N][N], phase;
  double      log_determinant;
  /* Of a Hermitian matrix: its negative eigenvalues. */
  PetscInt negatives;
} Dense;

/* By Gauss and Jordan, in place. Without pivoting, the pivots of a Hermitian matrix have its eigenvalues' signs. These
   matrices lose few digits that way, and the arithmetic is in long double. */
static void invert(Mat A, Dense *dense)
{
  static long double _Complex a[N][N];
  Vec         unit, column;
  PetscScalar all[N];
  OK(MatCreateVecs(A, &unit, &column));
  for (PetscInt j = 0; j < N; j++) {
    OK(VecZeroEntries(unit));
    OK(VecSetValue(unit, j, 1, INSERT_VALUES));
    OK(VecAssemblyBegin(unit));
    OK(VecAssemblyEnd(unit));
    OK(MatMult(A, unit, column));
    gather(column, all);
    for (PetscInt i = 0; i < N; i++) a[i][j] = all[i];
  }
  dense->phase           = 1;
  dense->log_determinant = 0;
  dense->negatives       = 0;
  for (PetscInt k = 0; k < N; k++) {
    const long double _Complex pivot = a[k][k];
    dense->phase *= (PetscScalar)(pivot / cabsl(pivot));
    dense->log_determinant += (double)logl(cabsl(pivot));
    dense->negatives += creall(pivot) < 0;
    a[k][k] = 1;
    for (PetscInt j = 0; j < N; j++) a[k][j] /= pivot;
    for (PetscInt i = 0; i < N; i++) {
      const long double _Complex multiple = a[i][k];
      if (i == k || multiple == 0) continue;
      a[i][k] = 0;
      for (PetscInt j = 0; j < N; j++) a[i][j] -= multiple * a[k][j];
    }
  }
  for (PetscInt i = 0; i < N * N; i++) dense->inverse[i / N][i % N] = (PetscScalar)a[i / N][i % N];
  OK(VecDestroy(&unit));
  OK(VecDestroy(&column));
}

/* The relative error of x as the solution for b, of the matrix or of its transpose. */
static double solve_error(const Dense *dense, PetscBool transposed, Vec b, Vec x)
{
  PetscScalar all[N], wanted[N] = {0};
  gather(b, all);
  for (PetscInt i = 0; i < N; i++)
    for (PetscInt j = 0; j < N; j++) wanted[i] += (transposed ? dense->inverse[j][i] : dense->inverse[i][j]) * all[j];
  return distance(x, wanted);
}
