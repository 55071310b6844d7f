/* Complex matrices that are hard to pivot in, and PCs on them. */
#include "support.h"

typedef enum { HERMITIAN, COMPLEX_SYMMETRIC, NEITHER, SHUFFLED, STRUCTURES } Structure;

static const char *const structure_names[] = {"Hermitian", "complex symmetric", "neither", "shuffled"};

/* Seven-point couplings with random phases on a cube, and a diagonal that may be too small to pivot on. */
typedef struct {
  Structure structure;
  PetscInt  side;
  double    diagonal;
  /* The last rows and columns repeat the first ones, times a phase. */
  PetscInt nullity;
} Problem;

static PetscScalar coupling(Problem problem, PetscInt i, PetscInt j)
{
  const PetscInt low = PetscMin(i, j), high = PetscMax(i, j);
  const double   turns = problem.structure == HERMITIAN           ? ((i < j) - (i > j)) * noise(low + 1, high)
                         : problem.structure == COMPLEX_SYMMETRIC ? noise(low + 1, high)
                                                                  : noise(i + 1, j);
  return (i == j ? problem.diagonal * (noise(i, 5) < 0.3 ? -1 : 1) : 1) * weight(i, j) * phase(turns);
}

static void add(Mat A, Problem problem, PetscInt i, PetscInt j)
{
  const PetscInt    points = problem.side * problem.side * problem.side;
  const PetscInt    row    = problem.structure == SHUFFLED ? (7 * i + 3) % points : i;
  const PetscScalar left = phase(0.1), right = problem.structure == HERMITIAN ? PetscConj(left) : left;
  for (int again = 0; again <= (i < problem.nullity); again++) {
    for (int across = 0; across <= (j < problem.nullity); across++) {
      const PetscScalar value = (again ? left : 1) * coupling(problem, i, j) * (across ? right : 1);
      OK(MatSetValue(A, again ? points + i : row, across ? points + j : j, value, INSERT_VALUES));
    }
  }
}

static Mat build(MPI_Comm comm, Problem problem)
{
  const PetscInt side = problem.side, points = side * side * side, rows = points + problem.nullity;
  Mat            A;
  PetscMPIInt    rank;
  MPI_Comm_rank(comm, &rank);
  OK(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, rows, rows, 14, NULL, 14, NULL, &A));
  for (PetscInt i = 0; i < points && rank == 0; i++) {
    add(A, problem, i, i);
    for (PetscInt step = 1; step < points; step *= side) {
      if (i / step % side > 0) add(A, problem, i, i - step);
      if (i / step % side < side - 1) add(A, problem, i, i + step);
    }
  }
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return A;
}

static PC set_up(Mat A, Problem problem, const char *options, const char *further)
{
  PC pc;
  snprintf(present_case, sizeof present_case, "%s, side %d, diagonal %g, nullity %d, %s %s",
           structure_names[problem.structure], (int)problem.side, problem.diagonal, (int)problem.nullity, options,
           further);
  OK(PetscOptionsClear(NULL));
  OK(PetscOptionsInsertString(NULL, options));
  OK(PetscOptionsInsertString(NULL, further));
  OK(PCCreate(PETSC_COMM_WORLD, &pc));
  OK(PCSetOperators(pc, A, A));
  OK(PCSetFromOptions(pc));
  OK(PCSetUp(pc));
  return pc;
}
