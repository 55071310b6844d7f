/* Holds Schur complements, sparse right-hand sides, the inverse's entries, null spaces and MUMPS's figures to dense
   computations in complex arithmetic. Run by `scripts/test-other-petsc complex`, on 1 to 3 ranks. */
#include "cubes.h"

static const char        direct[]    = "-pc_type cholesky -pc_factor_mat_solver_type dhif";
static const char *const schedules[] = {"", "-pc_dhif_threads 2 -pc_dhif_leaf_size 16", "-pc_dhif_group_rows 20"};

typedef enum { AS_BUILT, DEFINITE, REAL_VALUES } Change;

static Mat build_changed(MPI_Comm comm, Problem problem, Change change)
{
  Mat A = build(comm, problem);
  if (change == DEFINITE) OK(MatShift(A, 13));
  if (change == REAL_VALUES) OK(MatRealPart(A));
  return A;
}

/* A⁻¹ by LAPACK, on every rank. */
typedef struct {
  PetscInt     size;
  PetscScalar *entries; /* by columns */
  double       largest;
} Inverse;

#define AT(inverse, i, j) (inverse).entries[(j) * (inverse).size + (i)]

static Inverse invert(Problem problem, Change change)
{
  Inverse inverse;
  Mat     A = build_changed(PETSC_COMM_SELF, problem, change), identity, solution;
  OK(MatConvert(A, MATSEQDENSE, MAT_INPLACE_MATRIX, &A));
  OK(MatGetSize(A, &inverse.size, NULL));
  OK(PetscCalloc1(inverse.size * inverse.size, &inverse.entries));
  OK(MatCreateSeqDense(PETSC_COMM_SELF, inverse.size, inverse.size, inverse.entries, &solution));
  OK(MatDuplicate(solution, MAT_COPY_VALUES, &identity));
  OK(MatShift(identity, 1));
  OK(MatLUFactor(A, NULL, NULL, NULL));
  OK(MatMatSolve(A, identity, solution));
  inverse.largest = 0;
  for (PetscInt k = 0; k < inverse.size * inverse.size; k++)
    inverse.largest = fmax(inverse.largest, PetscAbsScalar(inverse.entries[k]));
  OK(MatDestroy(&A));
  OK(MatDestroy(&identity));
  OK(MatDestroy(&solution));
  return inverse;
}

/* Unlike fmax(), this keeps a NaN. */
static double worse(double error, PetscScalar difference)
{
  return error >= PetscAbsScalar(difference) || isnan(error) ? error : PetscAbsScalar(difference);
}

static PetscInt marked_row(PetscInt k, PetscInt rows)
{
  return (37 * k + 5) % rows;
}

/* The complement's inverse is the marked rows' block of A⁻¹. Gives the largest entry of their product less I. */
static double schur_error(Mat A, Inverse inverse, MatFactorType type)
{
  const PetscInt     count = inverse.size / 9;
  PetscInt           rows[count];
  PetscMPIInt        rank, ranks;
  IS                 marked;
  Mat                F, S;
  MatFactorInfo      info;
  const PetscScalar *values;
  double             error = 0;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  const PetscInt first = count * rank / ranks, end = count * (rank + 1) / ranks;
  for (PetscInt k = 0; k < count; k++) rows[k] = marked_row(k, inverse.size);
  OK(ISCreateGeneral(PETSC_COMM_WORLD, end - first, rows + first, PETSC_COPY_VALUES, &marked));
  OK(MatFactorInfoInitialize(&info));
  OK(MatGetFactor(A, MATSOLVERDHIF, type, &F));
  OK(MatFactorSetSchurIS(F, marked));
  OK(type == MAT_FACTOR_LU ? MatLUFactorSymbolic(F, A, NULL, NULL, &info)
                           : MatCholeskyFactorSymbolic(F, A, NULL, &info));
  OK(type == MAT_FACTOR_LU ? MatLUFactorNumeric(F, A, &info) : MatCholeskyFactorNumeric(F, A, &info));
  OK(MatFactorCreateSchurComplement(F, &S, NULL));
  OK(MatDenseGetArrayRead(S, &values));
  for (PetscInt i = 0; i < count && rank == 0; i++)
    for (PetscInt j = 0; j < count; j++) {
      PetscScalar sum = -(i == j);
      for (PetscInt k = 0; k < count; k++) sum += values[k * count + i] * AT(inverse, rows[k], rows[j]);
      error = worse(error, sum);
    }
  OK(MatDenseRestoreArrayRead(S, &values));
  OK(MatDestroy(&S));
  OK(MatDestroy(&F));
  OK(ISDestroy(&marked));
  return error;
}

enum { COLUMNS = 11 };

/* Column j of B has this one entry, in the row marked_row(j). */
static PetscScalar load(PetscInt j)
{
  return phase(noise(j, 7));
}

static double solve_error(PetscErrorCode (*solve)(Mat, Mat, Mat), Mat F, Mat B, Inverse inverse)
{
  Mat                X;
  PetscInt           first, end;
  const PetscScalar *values;
  double             error = 0;
  OK(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, inverse.size, COLUMNS, NULL, &X));
  OK(MatSetRandom(X, NULL));
  OK(solve(F, B, X));
  OK(MatGetOwnershipRange(X, &first, &end));
  OK(MatDenseGetArrayRead(X, &values));
  for (PetscInt j = 0; j < COLUMNS; j++)
    for (PetscInt i = first, k = marked_row(j, inverse.size); i < end; i++) {
      const PetscScalar wanted = load(j) * (solve == MatMatSolveTranspose ? AT(inverse, k, i) : AT(inverse, i, k));
      error                    = worse(error, values[j * (end - first) + i - first] - wanted);
    }
  OK(MatDenseRestoreArrayRead(X, &values));
  OK(MatDestroy(&X));
  return error / inverse.largest;
}

static void expect_blocks(Mat F, Inverse inverse)
{
  Mat rows, virtual_transpose, sparse, dense;
  OK(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, COLUMNS, inverse.size, 1, NULL, 1, NULL, &rows));
  for (PetscInt j = 0; j < COLUMNS; j++) OK(MatSetValue(rows, j, marked_row(j, inverse.size), load(j), INSERT_VALUES));
  OK(MatAssemblyBegin(rows, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(rows, MAT_FINAL_ASSEMBLY));
  OK(MatCreateTranspose(rows, &virtual_transpose));
  OK(MatTranspose(rows, MAT_INITIAL_MATRIX, &sparse));
  OK(MatConvert(sparse, MATDENSE, MAT_INITIAL_MATRIX, &dense));
  NEAR(solve_error(MatMatSolve, F, sparse, inverse), 1e-9);
  NEAR(solve_error(MatMatSolve, F, virtual_transpose, inverse), 1e-9);
  NEAR(solve_error(MatMatSolveTranspose, F, dense, inverse), 1e-9);
  NEAR(solve_error(MatMatSolveTranspose, F, sparse, inverse), 1e-9);
  NEAR(solve_error(MatMatTransposeSolve, F, rows, inverse), 1e-9);
  OK(MatDestroy(&virtual_transpose));
  OK(MatDestroy(&rows));
  OK(MatDestroy(&sparse));
  OK(MatDestroy(&dense));
}

/* On A's pattern, with or without an entry outside it. */
static double entries_error(PC pc, Mat A, Inverse inverse, PetscBool reaches_outside)
{
  Mat      entries;
  PetscInt first, end;
  double   error = 0;
  OK(MatDuplicate(A, MAT_COPY_VALUES, &entries));
  OK(MatSetOption(entries, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (reaches_outside) OK(MatSetValue(entries, 1, inverse.size - 2, 1, INSERT_VALUES));
  OK(MatAssemblyBegin(entries, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(entries, MAT_FINAL_ASSEMBLY));
  OK(PCDHIFGetInverseEntries(pc, entries));
  OK(MatGetOwnershipRange(entries, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt           count;
    const PetscInt    *columns;
    const PetscScalar *values;
    OK(MatGetRow(entries, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) error = worse(error, values[k] - AT(inverse, row, columns[k]));
    OK(MatRestoreRow(entries, row, &count, &columns, &values));
  }
  OK(MatDestroy(&entries));
  return error / inverse.largest;
}

#if defined(PETSC_HAVE_MUMPS)
/* MUMPS's form of the determinant agrees with DHIF's own, which exact.c holds to LAPACK. */
static void expect_determinant(PC pc, Mat F)
{
  PetscReal log_abs, angle, real, imaginary;
  PetscInt  exponent;
  OK(MatMumpsGetRinfog(F, 12, &real));
  OK(MatMumpsGetRinfog(F, 13, &imaginary));
  OK(MatMumpsGetInfog(F, 34, &exponent));
  OK(PCDHIFGetComplexLogDeterminant(pc, &log_abs, &angle));
  NEAR(PetscAbsScalar((real + PETSC_i * imaginary) / PetscExpComplex(log_abs - exponent * log(2) + PETSC_i * angle) -
                      1),
       1e-9);
}
#endif

static void nonsingular(Problem problem, Change change)
{
  Inverse inverse = invert(problem, change);
  Mat     A       = build_changed(PETSC_COMM_WORLD, problem, change), F;
  for (size_t k = 0; k < sizeof schedules / sizeof *schedules; k++) {
    PC pc = set_up(A, problem, direct, schedules[k]);
    if (change != AS_BUILT) strcat(present_case, change == DEFINITE ? ", made definite" : ", its real part");
    OK(PCFactorGetMatrix(pc, &F));
    NEAR(schur_error(A, inverse, k == 1 ? MAT_FACTOR_LU : MAT_FACTOR_CHOLESKY), 1e-7);
    NEAR(entries_error(pc, A, inverse, PETSC_FALSE), 1e-9);
    NEAR(entries_error(pc, A, inverse, PETSC_TRUE), 1e-9);
    expect_blocks(F, inverse);
#if defined(PETSC_HAVE_MUMPS)
    expect_determinant(pc, F);
#endif
    OK(PCDestroy(&pc));
  }
  OK(MatDestroy(&A));
  OK(PetscFree(inverse.entries));
}

/* |A x - b|, or |A x| without a b. */
static double residual(Mat A, Vec x, Vec b)
{
  Vec       image;
  PetscReal size;
  OK(VecDuplicate(x, &image));
  OK(MatMult(A, x, image));
  if (b) OK(VecAXPY(image, -1, b));
  OK(VecNorm(image, NORM_2, &size));
  OK(VecDestroy(&image));
  return size;
}

static void expect_null_space(PC pc, Mat A, PetscInt nullity)
{
  MatNullSpace space;
  PetscInt     count;
  const Vec   *vectors;
  OK(PCDHIFCreateNullSpace(pc, &space));
  OK(MatNullSpaceGetVecs(space, NULL, &count, &vectors));
  EXPECT(count == nullity, "%d null vectors", (int)count);
  for (PetscInt i = 0; i < count; i++) {
    NEAR(residual(A, vectors[i], NULL), 1e-9);
    for (PetscInt j = 0; j <= i; j++) {
      PetscScalar product;
      OK(VecDot(vectors[i], vectors[j], &product));
      NEAR(PetscAbsScalar(product - (i == j)), 1e-12);
    }
  }
  OK(MatNullSpaceDestroy(&space));
}

static void singular(Mat A, Problem problem)
{
  for (size_t k = 0; k < sizeof schedules / sizeof *schedules; k++) {
    PC        pc = set_up(A, problem, direct, schedules[k]);
    Vec       x = random_vector(A, 0), b = random_vector(A, 1), solution = random_vector(A, 2);
    Mat       F;
    PetscReal size;
    expect_null_space(pc, A, problem.nullity);
    OK(VecScale(b, 1e-4));
    OK(MatMultAdd(A, x, b, b));
    OK(PCFactorGetMatrix(pc, &F));
    REFUSED(MatSolve(F, b, solution), "outside its range");
    OK(PCDestroy(&pc));

    pc = set_up(A, problem, direct, k ? "-mat_mumps_icntl_24 1" : "-pc_dhif_accept_inconsistent");
    OK(PCFactorGetMatrix(pc, &F));
    OK(MatSolve(F, b, x));
    OK(VecNorm(x, NORM_INFINITY, &size));
    NEAR(size, 1e3);
    NEAR(residual(A, x, b), 0.05);
    OK(PCDestroy(&pc));

    pc = set_up(A, problem, direct, "-mat_mumps_icntl_24 1 -mat_mumps_icntl_25 1");
    OK(PCFactorGetMatrix(pc, &F));
    OK(MatSolve(F, b, x));
    OK(VecNorm(x, NORM_2, &size));
    NEAR(residual(A, x, NULL) / size, 1e-9);
    OK(PCDestroy(&pc));
    OK(VecDestroy(&x));
    OK(VecDestroy(&b));
    OK(VecDestroy(&solution));
  }
  OK(MatDestroy(&A));
}

/* A real matrix whose rows sum to zero. */
static Mat with_constant_null_vector(Problem problem)
{
  problem.nullity = 0;
  Mat A           = build_changed(PETSC_COMM_WORLD, problem, REAL_VALUES);
  Vec sums        = random_vector(A, 0);
  OK(MatGetRowSum(A, sums));
  OK(VecScale(sums, -1));
  OK(MatDiagonalSet(A, sums, ADD_VALUES));
  OK(VecDestroy(&sums));
  return A;
}

int main(int argc, char **argv)
{
  int provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  OK(PCDHIFRegister());
  for (Structure structure = 0; structure < STRUCTURES; structure++) {
    const Problem repeated = {structure, 6, 0.5, 3}, balanced = {structure, 6, 1, 1};
    nonsingular((Problem){structure, 6, 10, 0}, AS_BUILT);
    nonsingular((Problem){structure, 6, 0.5, 0}, REAL_VALUES);
    /* A plane of this cube takes more than one panel. */
    nonsingular((Problem){structure, structure == SHUFFLED ? 6 : 10, 0.1, 0}, AS_BUILT);
    singular(build(PETSC_COMM_WORLD, repeated), repeated);
    if (structure != SHUFFLED) singular(with_constant_null_vector(balanced), balanced);
  }
  nonsingular((Problem){HERMITIAN, 8, 0.1, 0}, DEFINITE);
  PetscCall(PetscFinalize());
  MPI_Finalize();
  return failures > 0;
}
