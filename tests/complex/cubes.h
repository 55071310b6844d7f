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

/* |A x - b| / |b| for a b in the range, with A or with its transpose. */
static inline double apply_residual(PC pc, Mat A, PetscBool transposed)
{
  Vec       x = random_vector(A, 0), b = random_vector(A, 1), image = random_vector(A, 2);
  PetscReal size, left;
  OK((transposed ? MatMultTranspose : MatMult)(A, x, b));
  OK((transposed ? PCApplyTranspose : PCApply)(pc, b, x));
  OK((transposed ? MatMultTranspose : MatMult)(A, x, image));
  OK(VecAXPY(image, -1, b));
  OK(VecNorm(b, NORM_2, &size));
  OK(VecNorm(image, NORM_2, &left));
  OK(VecDestroy(&x));
  OK(VecDestroy(&b));
  OK(VecDestroy(&image));
  return left / size;
}

/* The same for five columns at once. */
static inline double block_residual(PC pc, Mat A)
{
  Mat       X, B, image;
  PetscInt  rows;
  PetscReal size, left;
  OK(MatGetLocalSize(A, &rows, NULL));
  OK(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, 5, NULL, &X));
  OK(MatSetRandom(X, NULL));
  OK(MatMatMult(A, X, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &B));
  OK(PCMatApply(pc, B, X));
  OK(MatMatMult(A, X, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &image));
  OK(MatAXPY(image, -1, B, SAME_NONZERO_PATTERN));
  OK(MatNorm(B, NORM_FROBENIUS, &size));
  OK(MatNorm(image, NORM_FROBENIUS, &left));
  OK(MatDestroy(&X));
  OK(MatDestroy(&B));
  OK(MatDestroy(&image));
  return left / size;
}

static inline void expect_solves(PC pc, Mat A, double bound)
{
  NEAR(apply_residual(pc, A, PETSC_FALSE), bound);
  NEAR(apply_residual(pc, A, PETSC_TRUE), bound);
  NEAR(block_residual(pc, A), bound);
  expect_in_view(pc, "complex arithmetic");
}
